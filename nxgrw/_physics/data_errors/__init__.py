"""Errors in the data: what the user states, and the true films that the data then allow."""
