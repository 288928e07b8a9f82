"""Sparse elimination that never subtracts."""
