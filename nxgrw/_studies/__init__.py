"""Sweeps and ensembles."""
