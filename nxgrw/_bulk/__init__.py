"""Estimates for the infinite material, from one periodic box of it."""
