"""Fitting a film to measured mobilities."""
