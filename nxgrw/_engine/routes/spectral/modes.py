"""The exact inverse for independent walkers, within the slowest modes of one walker."""

import math

import numpy as np
import scipy.linalg

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import kernel
from nxgrw._base.threads import in_threads, thread_count
from nxgrw._engine.chains.chain import Chain

_TILE_ROWS = 256
_TILE_COLUMNS = 256


def mode_count(sites: int, carriers: int) -> int:
    """A share of the modes, but so few that no stage outgrows the state vector.

    Real films need about a sixth. Past some 150 modes, or with more carriers, a mode costs more
    than the iterations that it saves.
    """
    room = max(2 * math.comb(sites, carriers), 10**5)
    wanted = max(min(sites / 6, 150), sites / 16) if carriers == 2 else sites / 12
    count = min(max(round(wanted), 12), sites)
    while count > 1 and any(
        count**done * math.comb(sites, carriers - done) > room for done in range(1, carriers + 1)
    ):
        count -= 1
    return count


def slowest_modes(chain: Chain, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """The smallest eigenvalues of A, and their eigenvectors, orthonormal under `weights`."""
    root = np.sqrt(weights)
    symmetric = chain.matrix().toarray()
    symmetric *= -root[:, None]
    symmetric /= root
    np.fill_diagonal(symmetric, chain.total_rates())
    vectors = scipy.linalg.eigh(symmetric.T, subset_by_index=(0, count - 1), overwrite_a=True)[1]
    modes = vectors / root[:, None]
    # The dense solver finds the subspace, but drowns slow rates in the rounding of fast ones.
    # Singular values of the differences across arcs keep twice as many decades.
    tails, heads = chain.tails(), chain.targets
    triangle = np.sqrt(weights * chain.exits)[:, None] * modes
    for arcs in np.array_split(np.flatnonzero(tails < heads), 1 + len(tails) // 20_000):
        conductances = np.sqrt(weights[tails[arcs]] * chain.rates[arcs])
        differences = conductances[:, None] * (modes[tails[arcs]] - modes[heads[arcs]])
        triangle = np.linalg.qr(np.vstack((triangle, differences)), "r")
    _, singular, rotation = np.linalg.svd(triangle)
    return singular**2, modes @ rotation.T


class SlowModes:
    """Maps a residual to U^⊗k (Σλ)⁻¹ (Uᵀ W)^⊗k of it, on packed states.

    Contracting each state's sites in descending order and then symmetrising the small core
    equals contracting the full symmetric array, at 1/k! of the cost.
    """

    def __init__(self, table: Ints, weights: Floats, rates: Floats, modes: Floats) -> None:
        self._table = table
        self._carriers = len(table) - 1
        self._cuts = {level: self._column_cuts(level) for level in range(2, len(table))}
        self._right = modes.astype(np.float32)
        self._left = (modes * weights[:, None]).astype(np.float32)
        self._core_rates = rates
        for _ in range(1, self._carriers):
            self._core_rates = np.add.outer(self._core_rates, rates)

    def apply(self, residual: Floats, size: float, decay: float, result: Floats) -> None:
        """`size` is about that of the residual, which keeps single precision in range."""
        count = self._right.shape[1]
        stage = residual[None, :]
        for level in range(self._carriers, 1, -1):
            stage = self._contract(stage, level, 1 / size if level == self._carriers else 1.0)
        core = (stage @ self._left).reshape((count,) * self._carriers).astype(float)
        for axis in range(1, self._carriers):
            core = core + sum(core.swapaxes(earlier, axis) for earlier in range(axis))
        core = self._solve_core(core, decay)
        largest = np.abs(core).max() or 1.0
        stage = (core / largest).astype(self._right.dtype).reshape(-1, count) @ self._right.T
        for level in range(2, self._carriers):
            shape = (len(stage) // count, self._table[level, -1])
            stage = self._expand(stage, level, 1.0, np.empty(shape, stage.dtype))
        self._expand(stage, self._carriers, size * largest, result[None, :])

    def _solve_core(self, core: Floats, decay: float) -> Floats:
        return core / (self._core_rates + decay)

    def _column_cuts(self, level: int) -> Ints:
        """Column ranges of equal work; a column's work is the number of sites above it."""
        ends = self._table[level - 1, :-1]
        work = np.concatenate(([0], np.cumsum(np.diff(ends) * np.arange(len(ends) - 1, 0, -1))))
        marks = np.linspace(0, work[-1], 4 * thread_count() + 1)
        tiles = np.ceil(np.interp(marks, work, ends) / _TILE_COLUMNS).astype(np.int64)
        return np.unique(np.minimum(np.append(0, tiles) * _TILE_COLUMNS, ends[-1]))

    def _contract(self, stage: Floats, level: int, factor: float) -> Floats:
        count = self._left.shape[1]
        result = np.zeros((len(stage) * count, self._table[level - 1, -1]), self._left.dtype)
        in_threads(
            lambda a, b: _contract(self._table, level, self._left, factor, stage, result, a, b),
            self._cuts[level],
            stage.size * count / 16,
        )
        return result

    def _expand(self, stage: Floats, level: int, factor: float, result: Floats) -> Floats:
        in_threads(
            lambda a, b: _expand(self._table, level, self._right, factor, stage, result, a, b),
            self._cuts[level],
            result.size * self._right.shape[1] / 16,
        )
        return result


# The states with highest site `top` begin at offsets[top], and their other sites run through
# the first lengths[top] states of one carrier less: a ragged matrix, multiplied tile by tile.


@kernel
def _contract(
    table: Ints,
    level: int,
    modes: Floats,
    factor: float,
    packed: Floats,
    result: Floats,
    first: int,
    stop: int,
) -> None:
    offsets, lengths = table[level], table[level - 1]
    sites, count = modes.shape
    for batch in range(len(packed)):
        for left in range(first, stop, _TILE_COLUMNS):
            width = min(_TILE_COLUMNS, stop - left)
            for top in range(np.searchsorted(lengths, left + 1), sites, _TILE_ROWS):
                tile = np.zeros((min(_TILE_ROWS, sites - top), width), modes.dtype)
                for row in range(len(tile)):
                    source = packed[batch, offsets[top + row] + left :]
                    for j in range(min(width, lengths[top + row] - left)):
                        tile[row, j] = factor * source[j]
                product = np.dot(modes[top : top + len(tile)].T, tile)
                for mode in range(count):
                    target = result[batch * count + mode, left:]
                    for j in range(width):
                        target[j] += product[mode, j]


@kernel
def _expand(
    table: Ints,
    level: int,
    modes: Floats,
    factor: float,
    stage: Floats,
    packed: Floats,
    first: int,
    stop: int,
) -> None:
    offsets, lengths = table[level], table[level - 1]
    sites, count = modes.shape
    for batch in range(len(packed)):
        for left in range(first, stop, _TILE_COLUMNS):
            width = min(_TILE_COLUMNS, stop - left)
            columns = stage[batch * count : (batch + 1) * count, left : left + width].copy()
            for top in range(np.searchsorted(lengths, left + 1), sites, _TILE_ROWS):
                tile = np.dot(modes[top : top + _TILE_ROWS], columns)
                for row in range(len(tile)):
                    target = packed[batch, offsets[top + row] + left :]
                    for j in range(min(width, lengths[top + row] - left)):
                        target[j] = factor * tile[row, j]
