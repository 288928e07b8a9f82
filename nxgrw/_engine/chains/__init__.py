"""Arcs, chains and the states of several carriers."""

from nxgrw._engine.chains.arcs import Arcs, first_bad_rate, state_arcs
from nxgrw._engine.chains.doubledouble import ROUNDOFF
from nxgrw._engine.chains.interacting import Interaction
from nxgrw._engine.chains.winding import (
    Hops,
    Pairs,
    list_hops,
    pair_up,
    unwound,
    winding_directions,
)

__all__ = [
    "ROUNDOFF",
    "Arcs",
    "Hops",
    "Interaction",
    "Pairs",
    "first_bad_rate",
    "list_hops",
    "pair_up",
    "state_arcs",
    "unwound",
    "winding_directions",
]
