"""A closed chain, opened at one site.

A walker that never leaves has a singular matrix. Making one site, the *anchor*, a sink gives a
regular one: it is the grounded node of a resistor network. Between two visits to the anchor the
walker spends the times θ on the other sites, where Aᵀ·θ = `supply`.

J. R. Norris, "Markov Chains" (Cambridge University Press, 1997), theorem 3.5.2.
"""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.chain import ABSORBING, Chain, build_chain


class Anchored(NamedTuple):
    chain: Chain
    #: The site behind each of the chain's states: all but the anchor, in order.
    sites: Ints
    #: By state, the anchor's rate to it.
    supply: Floats


def anchor_at(arcs: Arcs, anchor: int) -> Anchored:
    sites = np.delete(np.arange(arcs.size), anchor)
    numbering = np.full(arcs.size, ABSORBING)
    numbering[sites] = np.arange(len(sites))
    chain = build_chain(arcs.tails, arcs.heads, arcs.rates, numbering)
    leaving = np.flatnonzero(arcs.tails == anchor)
    supply = sum_by(arcs.heads[leaving], arcs.rates[leaving], arcs.size)
    return Anchored(chain, sites, supply[sites])
