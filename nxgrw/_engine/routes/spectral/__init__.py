"""Conjugate gradients for several carriers, with no stored matrix."""
