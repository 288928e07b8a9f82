"""Arcs between sites, as the layers above hand them over."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from nxgrw._base.arrays import Floats, Ints
from nxgrw._engine.chains.chain import build_chain
from nxgrw._engine.chains.interacting import Interaction, interacting_chain
from nxgrw._engine.chains.states import binomial_table, product_chain


class Arcs(NamedTuple):
    """Checked rates between `size` sites. Parallel arcs add, and loops do nothing."""

    size: int
    tails: Ints
    heads: Ints
    rates: Floats

    def matrix(self) -> scipy.sparse.csr_array:
        """The off-diagonal rates, in canonical form."""
        is_hop = (self.tails != self.heads) & (self.rates > 0)
        entries = (self.rates[is_hop], (self.tails[is_hop], self.heads[is_hop]))
        # Given entries, csr_array in SciPy 1.13.0 leaves parallel ones apart.
        return scipy.sparse.coo_array(entries, shape=(self.size, self.size)).tocsr()


def first_bad_rate(rates: Floats) -> int | None:
    bad = ~((rates >= 0) & (rates < math.inf))
    return int(bad.argmax()) if bad.any() else None


def state_arcs(arcs: Arcs, carriers: int, interaction: Interaction | None = None) -> Arcs:
    """The arcs between all states, sinks or not, numbered as by itertools.combinations."""
    # With the sites reversed, that order is the one of descending ranks.
    numbering = np.arange(arcs.size)[::-1].copy()
    total = math.comb(arcs.size, carriers)
    if interaction is None:
        chain = build_chain(arcs.tails, arcs.heads, arcs.rates, numbering)
        product = product_chain(chain, binomial_table(arcs.size, carriers), np.ones(total, bool))
    else:
        product, _ = interacting_chain(arcs.tails, arcs.heads, numbering, carriers, interaction)
    tails = total - 1 - product.tails()
    heads = total - 1 - product.targets.astype(np.int64)
    return Arcs(total, tails, heads, product.rates)
