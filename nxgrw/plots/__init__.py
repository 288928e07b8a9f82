"""Figures, with Matplotlib (the `plot` extra). Each function draws on `ax`, and returns it."""

from nxgrw.plots._bulk import mobility_against_direction
from nxgrw.plots._curves import histogram, poole_frenkel, time_against_disorder, transient
from nxgrw.plots._film import film

__all__ = [
    "film",
    "histogram",
    "mobility_against_direction",
    "poole_frenkel",
    "time_against_disorder",
    "transient",
]
