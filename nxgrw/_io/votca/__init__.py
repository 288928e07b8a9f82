"""VOTCA's state files."""
