"""The spectral route for two carriers that interact, whose matrix is stored.

Their slow motions are still about products of one walker's slow modes. But the interaction weighs
each pair of places differently, which mixes the modes of one carrier for each mode of the other.
So each of those gets a block of its own.
"""

from functools import partial

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.threads import over_range
from nxgrw._engine.chains.chain import Chain, apply_rows
from nxgrw._engine.chains.states import sum_over_carriers
from nxgrw._engine.proof.system import InteractingSystem
from nxgrw._engine.routes.spectral.iteration import Spectral
from nxgrw._engine.routes.spectral.modes import Modes, SlowModes, mode_count, one_walker
from nxgrw._engine.routes.spectral.vectors import Weights

# Keeps a block invertible where the weights leave two modes alike.
_RIDGE = 1e-6
# Bounds the memory of the products of modes.
_SITES_AT_ONCE = 64


class InteractingPair(Spectral):
    def __init__(self, system: InteractingSystem, log_weights: Floats, site_logs: Floats) -> None:
        alone = system.without_interaction
        self._system = system
        self._chain = system.chain
        walker = one_walker(alone, site_logs, mode_count(alone.chain.size, 2))
        # By state, the factor by which the interaction changes its weight.
        logs = log_weights - sum_over_carriers(site_logs, 2)
        highest = logs.max(where=system.active, initial=-np.inf)
        self._ratios = np.exp(logs - highest) * system.active
        self._weights = Weights.of_states(np.exp(log_weights))
        self._set_diagonal(system.chain.total_rates())
        blocks = _blocks(alone.chain, walker.weights, walker.shapes, self._ratios)
        self._modes = _BlockModes(alone.table, walker, blocks)

    def _precondition(self, residual: Floats, size: float, result: Floats) -> None:
        self._modes.apply(residual * self._ratios, size, result)

    def _apply(self, vector: Floats, image: Floats) -> None:
        chain = self._system.chain
        over_range(partial(apply_rows, chain, vector, image), chain.size, len(chain.rates))


class _BlockModes(SlowModes):
    def __init__(self, table: np.ndarray, walker: Modes, blocks: Floats) -> None:
        super().__init__(table, walker)
        # To a diagonal of 1, so that one ridge suits every mode.
        diagonals = np.einsum("baa->ba", blocks)
        scales = np.maximum(diagonals, 1e-280) ** -0.5
        ridged = blocks * scales[:, :, None] * scales[:, None, :] + _RIDGE * np.eye(len(scales))
        self._scales = scales
        self._inverses = np.linalg.inv(ridged)

    def _solve_core(self, core: Floats) -> Floats:
        scaled = (core * self._scales)[:, :, None]
        half = (self._inverses @ scaled)[:, :, 0] * self._scales / 2
        return half + half.T


def _blocks(chain: Chain, weights: Floats, modes: Floats, ratios: Floats) -> Floats:
    """For each mode of one carrier, the energy of the other's modes with each other.

    The energy of u with v is ⟨u, A·v⟩: over the pairs, the conductance times both differences.
    """
    size, count = modes.shape
    # The interaction's factor, by the two carriers' sites.
    by_places = np.zeros((size, size))
    by_places[np.tril_indices(size, -1)] = ratios
    by_places += by_places.T

    # By mode: its weighted difference across each arc, and its square and its energy by site.
    tails = chain.tails()
    heads = chain.targets
    slopes = np.sqrt(weights[tails] * chain.rates / 2)[:, None] * (modes[tails] - modes[heads])
    masses = weights[:, None] * modes**2
    energies = chain.exits[:, None] * masses
    np.add.at(energies, tails, slopes**2)

    # What the other carrier, in each mode, weighs at each site; and what its own hops add.
    presence = by_places @ masses
    hopping = by_places @ energies
    resting = weights[:, None] * (chain.exits[:, None] * presence + hopping)

    blocks = np.zeros((count, count * count))
    for first in range(0, size, _SITES_AT_ONCE):
        part = slice(first, first + _SITES_AT_ONCE)
        rows = (slopes[chain.starts[site] : chain.starts[site + 1]] for site in range(size)[part])
        slope_products = np.array([(row.T @ row).ravel() for row in rows])
        blocks += presence[part].T @ slope_products
        mode_products = modes[part, :, None] * modes[part, None, :]
        blocks += resting[part].T @ mode_products.reshape(-1, count**2)
        del slope_products, mode_products
    return blocks.reshape(count, count, count)
