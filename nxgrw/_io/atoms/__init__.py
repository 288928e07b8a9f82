"""Molecular-dynamics files, through MDAnalysis (the `md` extra)."""
