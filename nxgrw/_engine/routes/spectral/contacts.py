"""Two carriers close enough to block each other's hops, which independent walkers miss.

In a real film the molecules form tight clusters, and two carriers in one of them move quite unlike
two free ones. With S the few states in which the carriers soonest meet, this adds

    A_SS⁻¹ − D_SS⁻¹

to the preconditioner: an exact solve on S, in place of the diagonal's. It is a step of the additive
Schwarz method: A. Toselli and O. Widlund, Domain Decomposition Methods (Springer, 2005), ch. 2.
"""

from typing import Any

import numpy as np
import scipy.sparse

from nxgrw._base.arrays import Floats, Ints
from nxgrw._engine.chains.chain import Chain

# This many pairs a site are solved together. On a real film that halves the iterations, and twice
# as many gain little more.
_PAIRS_PER_SITE = 2
# As a share of the diagonal. It keeps the factors positive where rounding drowns the way out.
_RIDGE = 1e-13


def close_pairs(chain: Chain) -> tuple[Ints, Ints, Ints, scipy.sparse.csr_array]:
    """The ranks of the closest pairs, their upper and lower sites, and A restricted to them.

    Closeness is the chance that one carrier, alone, lands on the other's site in three hops.
    """
    rates, totals = chain.matrix().tocsr(copy=True), chain.total_rates()
    rates.sum_duplicates()
    hops = scipy.sparse.diags_array(1 / np.maximum(totals, 1e-300)) @ rates
    # Rare hops bring no pair close, and would fill the products.
    hops.data[hops.data < 1e-2] = 0
    hops.eliminate_zeros()
    meetings = hops + hops @ (hops + hops @ hops)
    meetings = scipy.sparse.tril(meetings.maximum(meetings.T), -1, "coo")
    closest = np.argsort(-meetings.data, kind="stable")[: _PAIRS_PER_SITE * chain.size]
    upper, lower = (ends[closest].astype(np.int64) for ends in (meetings.row, meetings.col))
    escapes = chain.exits[upper] + chain.exits[lower]
    moves = scipy.sparse.csr_array((len(upper),) * 2)
    # Each pair's number from 1, by its two sites in either order.
    numbers = scipy.sparse.csr_array((np.arange(1, len(upper) + 1), (upper, lower)), rates.shape)
    numbers = numbers + numbers.T
    for mover, stayer in ((upper, lower), (lower, upper)):
        arcs = rates[mover].tocoo()
        free = arcs.col != stayer[arcs.row]
        pair, target, rate = arcs.row[free], arcs.col[free], arcs.data[free]
        escapes += np.bincount(pair, rate, len(upper))
        if len(pair):
            reached = numbers[target, stayer[pair]] - 1
            inside = reached >= 0
            moves += scipy.sparse.csr_array(
                (rate[inside], (pair[inside], reached[inside])), moves.shape
            )
    kept = np.flatnonzero(escapes > 0)
    matrix = scipy.sparse.csr_array(scipy.sparse.diags_array(escapes) - moves)[kept][:, kept]
    upper, lower = upper[kept], lower[kept]
    return upper * (upper - 1) // 2 + lower, upper, lower, matrix


class Contacts:
    """It acts only with a decay, in a transient's steps. For hitting times it saves no products."""

    _diagonal: Floats
    _factors: Any

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._ranks: Ints = np.zeros(0, np.int64)

    def with_decay(self, rate: float) -> "Contacts":
        from scipy.sparse.linalg import splu

        shifted = Contacts(self._chain)
        shifted._ranks, _, _, matrix = close_pairs(self._chain)
        if len(shifted._ranks):
            matrix = (matrix + scipy.sparse.diags_array(rate + _RIDGE * matrix.diagonal())).tocsc()
            shifted._diagonal = matrix.diagonal()
            shifted._factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        return shifted

    def add(self, residual: Floats, result: Floats) -> None:
        if len(self._ranks):
            part = residual[self._ranks]
            result[self._ranks] += self._factors.solve(part) - part / self._diagonal
