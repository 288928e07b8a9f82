"""Two carriers close enough to block each other's hops, which independent walkers miss.

In a real film the molecules form tight clusters, and two carriers in one of them move quite unlike
two free ones. With S the few states in which the carriers soonest meet, this adds

    A_SS⁻¹ − D_SS⁻¹

to the preconditioner: an exact solve on S, in place of the diagonal's. It is a step of the additive
Schwarz method: A. Toselli and O. Widlund, Domain Decomposition Methods (Springer, 2005), ch. 2.
"""

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from nxgrw._base.arrays import Floats, Ints
from nxgrw._engine.chains.chain import Chain

# This many pairs a site are solved together. On a real film that halves the iterations, and twice
# as many gain little more.
_PAIRS_PER_SITE = 2
# A hop with less than this probability brings no pair close, and would fill the products.
_RARE_HOP = 1e-2
# As a share of the diagonal. It keeps the factors positive where rounding drowns the way out.
_RIDGE = 1e-13


class ClosePairs(NamedTuple):
    #: Of the states.
    ranks: Ints
    #: Each state's two sites.
    upper: Ints
    lower: Ints
    #: A, restricted to those states.
    matrix: scipy.sparse.csr_array


def close_pairs(chain: Chain) -> ClosePairs:
    rates = chain.matrix().tocsr(copy=True)
    rates.sum_duplicates()
    upper, lower = _closest_sites(rates, chain.total_rates())
    count = len(upper)

    # Each pair's number from 1, by its two sites in either order.
    numbers = scipy.sparse.csr_array((np.arange(1, count + 1), (upper, lower)), rates.shape)
    numbers = numbers + numbers.T
    # Each state's total rate, and its rates to the other close pairs. Either carrier may move.
    escapes = chain.exits[upper] + chain.exits[lower]
    moves = scipy.sparse.csr_array((count, count))
    for mover, stayer in ((upper, lower), (lower, upper)):
        arcs = rates[mover].tocoo()
        is_free = arcs.col != stayer[arcs.row]
        pair = arcs.row[is_free]
        target = arcs.col[is_free]
        rate = arcs.data[is_free]
        escapes += np.bincount(pair, rate, count)
        if len(pair):
            reached = numbers[target, stayer[pair]] - 1
            inside = reached >= 0
            entries = (rate[inside], (pair[inside], reached[inside]))
            moves += scipy.sparse.csr_array(entries, moves.shape)

    # A pair that cannot move would make the matrix singular.
    kept = np.flatnonzero(escapes > 0)
    matrix = scipy.sparse.csr_array(scipy.sparse.diags_array(escapes) - moves)
    upper = upper[kept]
    lower = lower[kept]
    ranks = upper * (upper - 1) // 2 + lower
    return ClosePairs(ranks, upper, lower, matrix[kept][:, kept])


def _closest_sites(rates: scipy.sparse.csr_array, totals: Floats) -> tuple[Ints, Ints]:
    """Closeness is the chance that one carrier, alone, lands on the other's site in three hops."""
    hops = scipy.sparse.diags_array(1 / np.maximum(totals, 1e-300)) @ rates
    hops.data[hops.data < _RARE_HOP] = 0
    hops.eliminate_zeros()
    meetings = hops + hops @ (hops + hops @ hops)
    meetings = scipy.sparse.tril(meetings.maximum(meetings.T), -1, "coo")
    closest = np.argsort(-meetings.data, kind="stable")[: _PAIRS_PER_SITE * len(totals)]
    return meetings.row[closest].astype(np.int64), meetings.col[closest].astype(np.int64)


class Contacts:
    """It acts only with a decay, in a transient's steps. For hitting times it saves no products."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._factors: scipy.sparse.linalg.SuperLU | None = None
        self._diagonal: Floats = np.zeros(0)

    @cached_property
    def _pairs(self) -> ClosePairs:
        return close_pairs(self._chain)

    def with_decay(self, rate: float) -> "Contacts":
        from scipy.sparse.linalg import splu

        matrix = self._pairs.matrix
        # Copied once the pairs are found, so that every decay shares them.
        shifted = copy.copy(self)
        if matrix.shape[0]:
            matrix = (matrix + scipy.sparse.diags_array(rate + _RIDGE * matrix.diagonal())).tocsc()
            shifted._diagonal = matrix.diagonal()
            shifted._factors = splu(
                matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
            )
        return shifted

    def add(self, residual: Floats, result: Floats) -> None:
        if self._factors is None:
            return
        ranks = self._pairs.ranks
        part = residual[ranks]
        result[ranks] += self._factors.solve(part) - part / self._diagonal
