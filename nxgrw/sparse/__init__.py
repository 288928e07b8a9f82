"""Markov chains as arrays: the solver without graphs or physics."""

from nxgrw.sparse._hitting import HittingTimes, hitting_times

__all__ = ["HittingTimes", "hitting_times"]
