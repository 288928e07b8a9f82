"""ToFeT's input files."""
