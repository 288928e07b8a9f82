"""Kinetic Monte Carlo: hop by hop, or from block to block of sites."""
