"""The slow motion that independent walkers miss: one carrier roaming while the rest are jammed.

Two carriers in a tight cluster block each other's fast hops. They then leave it at a rate that is
neither's own, so no product of one walker's modes describes them. For a set of such groups of
k − 1 carriers, with the modes φ_g and rates λ_g of A restricted to that set, this adds

    Σ_{g, m} (φ_g ⊗ u_m)·(φ_g ⊗ u_m)ᵀ·W · [1/(λ_g + λ_m) − 1/(d_g + d_m)]

to the preconditioner, where u_m are one walker's modes. The d are the modes' mean diagonals, and
take off what the diagonal part of the preconditioner does already.
"""

import copy
import math

import numpy as np
import scipy.linalg

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import kernel
from nxgrw._engine.chains.chain import Chain
from nxgrw._engine.chains.states import rank_after_hop, sum_over_carriers, unrank
from nxgrw._engine.routes.spectral.contacts import close_pairs
from nxgrw._engine.routes.spectral.matrixfree import fill_diagonal
from nxgrw._engine.routes.spectral.modes import Modes, gains, product

# Carriers are jammed when blocking leaves them less than this share of their total rate.
_JAMMED = 0.5
# The states that get this correction, as a share of all, so that it stays cheap.
_MOST_STATES = 0.05
# A dense eigenvalue is known to about this share of the largest.
_RESOLVED = 1e-15


class Jams:
    def __init__(self, chain: Chain, table: Ints, walker: Modes) -> None:
        self._walker = walker
        self._mixing: Modes | None = None
        carriers = len(table) - 1
        if carriers == 3:
            groups, self._mixing = _pair_modes(chain, walker.weights)
            self._rates = self._mixing.rates
            self._diagonals = self._mixing.diagonals
        else:
            # Larger groups are too many to mix, so each is a mode by itself.
            groups, self._rates = _most_jammed(chain, table)
            self._diagonals = self._rates
        self._ranks = _states_containing(table, groups)
        self._gains = self._gains_at(0.0)

    def _gains_at(self, decay: float) -> Floats:
        rates = np.add.outer(self._rates, self._walker.rates)
        return gains(rates, np.add.outer(self._diagonals, self._walker.diagonals), decay)

    def with_decay(self, rate: float) -> "Jams":
        shifted = copy.copy(self)
        shifted._gains = self._gains_at(rate)
        return shifted

    def add(self, residual: Floats, result: Floats) -> None:
        if not len(self._ranks):
            return
        walker = self._walker
        mixing = self._mixing
        # To the modes: those of the roaming carrier, and those of the jam where it has several.
        gathered = np.where(self._ranks >= 0, residual[self._ranks], 0.0) * walker.weights
        amplitudes = product(gathered, walker.shapes)
        if mixing is None:
            amplitudes *= self._gains
        else:
            mixed = product(mixing.shapes.T, mixing.weights[:, None] * amplitudes)
            amplitudes = product(mixing.shapes, mixed * self._gains)
        # And back to the states.
        _scatter(self._ranks, product(amplitudes, walker.shapes.T), result)


def _most_jammed(chain: Chain, table: Ints) -> tuple[Ints, Floats]:
    """The ranks of the slowest jams of all carriers but one, and their rates of escape."""
    group_size = len(table) - 2
    escapes = np.empty(math.comb(chain.size, group_size))
    fill_diagonal(chain, table[:-1], escapes, 0, len(escapes))
    unblocked = sum_over_carriers(chain.total_rates(), group_size)
    jammed = np.flatnonzero(escapes < _JAMMED * unblocked)
    # Each is part of about as many states as there are sites.
    most = int(_MOST_STATES * table[-1, -1] / chain.size)
    slowest = jammed[np.argsort(escapes[jammed])[:most]]
    return slowest, escapes[slowest]


def _pair_modes(chain: Chain, weights: Floats) -> tuple[Ints, Modes]:
    """The ranks of the closest pairs, and the modes of two carriers on those."""
    ranks, upper, lower, matrix = close_pairs(chain)
    pair_weights = weights[upper] * weights[lower]
    root = np.sqrt(pair_weights)
    symmetric = matrix.toarray() * root[:, None] / root
    if len(ranks):
        values, vectors = scipy.linalg.eigh(symmetric)
    else:
        values = np.zeros(0)
        vectors = np.zeros((0, 0))
    values = np.maximum(values, _RESOLVED * values.max(initial=0))
    diagonals = matrix.diagonal() @ vectors**2
    return ranks, Modes(pair_weights, values, vectors / root[:, None], diagonals)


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
