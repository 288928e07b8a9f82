"""The slow motion that independent walkers miss: one carrier roaming while the rest are jammed.

Two carriers that fill a trap of two sites block each other's only fast hop. They then sit still
although neither site is slow, so no product of slow modes describes them.
"""

import math

import numpy as np

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import kernel
from nxgrw._engine.chains.chain import Chain
from nxgrw._engine.chains.states import rank_after_hop, sum_over_carriers, unrank
from nxgrw._engine.routes.spectral.matrixfree import fill_diagonal

# Carriers are jammed when blocking leaves them less than this share of their total rate.
_JAMMED = 0.5
# The states that get this correction, as a share of all, so that it stays cheap.
_MOST_STATES = 0.05


class Jams:
    """For each jam, the one-walker inverse in the slow modes on the states that contain it."""

    def __init__(
        self, chain: Chain, table: Ints, weights: Floats, rates: Floats, modes: Floats
    ) -> None:
        others = len(table) - 2
        escapes = np.empty(math.comb(chain.size, others))
        fill_diagonal(chain, table[:-1], escapes, 0, len(escapes))
        jammed = np.flatnonzero(escapes < _JAMMED * sum_over_carriers(chain.total_rates(), others))
        most = int(_MOST_STATES * table[-1, -1] / chain.size)
        slowest = jammed[np.argsort(escapes[jammed])[:most]]
        self._ranks = _states_containing(table, slowest)
        self._rates = escapes[slowest, None] + rates
        self._right, self._left = modes, modes * weights[:, None]

    def add(self, residual: Floats, decay: float, result: Floats) -> None:
        if len(self._ranks):
            amplitudes = np.where(self._ranks >= 0, residual[self._ranks], 0.0) @ self._left
            _scatter(self._ranks, (amplitudes / (self._rates + decay)) @ self._right.T, result)


@kernel
def _states_containing(table: Ints, jams: Ints) -> Ints:
    """The rank of each jam plus each site; negative where the site is part of the jam."""
    ranks = np.empty((len(jams), table.shape[1] - 1), np.int64)
    state = np.empty(len(table) - 1, np.int64)
    for row in range(len(jams)):
        unrank(table, jams[row], state[:-1])
        for site in range(ranks.shape[1]):
            ranks[row, site] = rank_after_hop(table, state, len(state) - 1, site)
    return ranks


@kernel
def _scatter(ranks: Ints, values: Floats, result: Floats) -> None:
    for row in range(len(ranks)):
        for site in range(ranks.shape[1]):
            if ranks[row, site] >= 0:
                result[ranks[row, site]] += values[row, site]
