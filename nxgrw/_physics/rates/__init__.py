"""Hopping rates: the laws, and what they are applied to."""
