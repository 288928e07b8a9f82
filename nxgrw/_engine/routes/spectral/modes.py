"""The exact inverse for independent walkers, within the slowest modes of one walker.

With A·u_m = λ_m·u_m for one walker, k that did not exclude each other would have the modes
u_a ⊗ u_b ⊗ … with the rates λ_a + λ_b + …. This is the fast diagonalisation of R. E. Lynch,
J. R. Rice and D. H. Thomas, Numer. Math. 6, 185 (1964), kept to the modes that the diagonal misses.
"""

import copy
import functools
import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import kernel
from nxgrw._base.threads import in_threads, over_range, serial_blas, thread_count
from nxgrw._engine.chains.chain import Chain
from nxgrw._engine.proof.system import System

# A tile of the packed states, in single precision, then stays in a core's own cache.
_TILE_ROWS = 256
_TILE_COLUMNS = 128
# Sites from which a dense eigenproblem gains from threads.
_WORTH_BLAS_THREADS = 1000
# Arcs whose differences are factored at once, which bounds the memory.
_ARCS_AT_ONCE = 20_000
# So few cost nothing.
_LEAST_MODES = 12


class Modes(NamedTuple):
    """The columns of `shapes` are orthonormal under `weights`. `diagonals` are their means of D."""

    weights: Floats
    rates: Floats
    shapes: Floats
    diagonals: Floats

    def slowest(self, count: int) -> "Modes":
        chosen = np.argsort(self.rates, kind="stable")[:count]
        return Modes(
            self.weights, self.rates[chosen], self.shapes[:, chosen], self.diagonals[chosen]
        )


def gains(rates: Floats, diagonals: Floats, decay: float) -> Floats:
    """What a mode's inverse has beyond that of the diagonal."""
    return np.maximum(1 / (rates + decay) - 1 / (diagonals + decay), 0.0)


def one_walker(system: System, log_weights: Floats, count: int) -> Modes:
    chain = system.chain
    weights = np.exp(log_weights)
    # Stuck sites would give zero eigenvalues; a slow exit stands in, for the modes only.
    slowest_rate = chain.rates.min(initial=chain.total_rates().max())
    leaking = chain.with_decay(np.where(system.stuck, slowest_rate, 0.0))
    with serial_blas if chain.size < _WORTH_BLAS_THREADS else nullcontext():
        rates, shapes = slowest_modes(leaking, weights, count)
    diagonals = (weights * leaking.total_rates()) @ shapes**2
    return Modes(weights, rates, shapes, diagonals)


def mode_count(sites: int, carriers: int) -> int:
    """A share of the modes, but so few that no stage outgrows the state vector.

    Real films need a sixth for two carriers and a quarter for three. Past some 150 or 200 modes,
    or with more carriers, a mode costs more than the iterations that it saves.
    """
    if carriers == 2:
        wanted = max(min(sites / 6, 150), sites / 16)
    elif carriers == 3:
        wanted = min(sites / 4, 200)
    else:
        wanted = sites / 12
    count = min(max(round(wanted), _LEAST_MODES), sites)

    def largest_stage(count: int) -> int:
        """A stage has some of the carriers in modes, and the rest on sites."""
        stages = range(1, carriers + 1)
        return max(count**done * math.comb(sites, carriers - done) for done in stages)

    room = max(2 * math.comb(sites, carriers), 10**5)
    while count > 1 and largest_stage(count) > room:
        count -= 1
    return count


def slowest_modes(chain: Chain, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """The smallest eigenvalues of A, and their eigenvectors, orthonormal under `weights`."""
    root = np.sqrt(weights)
    symmetric = chain.matrix().toarray()
    symmetric *= -root[:, None]
    symmetric /= root
    np.fill_diagonal(symmetric, chain.total_rates())
    _, vectors = scipy.linalg.eigh(symmetric.T, subset_by_index=(0, count - 1), overwrite_a=True)
    modes = vectors / root[:, None]

    # The dense solver finds the subspace, but drowns slow rates in the rounding of fast ones.
    # Singular values of the differences across arcs keep twice as many decades.
    tails = chain.tails()
    heads = chain.targets
    triangle = np.sqrt(weights * chain.exits)[:, None] * modes
    for arcs in np.array_split(np.flatnonzero(tails < heads), 1 + len(tails) // _ARCS_AT_ONCE):
        root_conductances = np.sqrt(weights[tails[arcs]] * chain.rates[arcs])
        differences = root_conductances[:, None] * (modes[tails[arcs]] - modes[heads[arcs]])
        triangle = np.linalg.qr(np.vstack((triangle, differences)), "r")
    _, singular, rotation = np.linalg.svd(triangle)
    return singular**2, modes @ rotation.T


class SlowModes:
    """Maps a residual to U^⊗k (Σλ)⁻¹ (Uᵀ W)^⊗k of it, on packed states.

    Contracting each state's sites in descending order and then symmetrising the small core
    equals contracting the full symmetric array, at 1/k! of the cost.
    """

    def __init__(self, table: Ints, walker: Modes) -> None:
        self._table = table
        self._walker = walker
        self._carriers = len(table) - 1
        self._cuts = {level: self._column_cuts(level) for level in range(2, len(table))}
        self._right = np.ascontiguousarray(walker.shapes, np.float32)
        self._left = np.ascontiguousarray(walker.shapes * walker.weights[:, None], np.float32)
        self._gains = self._gains_at(0.0)

    def _gains_at(self, decay: float) -> Floats:
        def summed_over_carriers(by_mode: Floats) -> Floats:
            return functools.reduce(np.add.outer, [by_mode] * self._carriers)

        rates = summed_over_carriers(self._walker.rates)
        diagonals = summed_over_carriers(self._walker.diagonals)
        return gains(rates, diagonals, decay)

    def with_decay(self, rate: float) -> "SlowModes":
        shifted = copy.copy(self)
        shifted._gains = self._gains_at(rate)
        return shifted

    def apply(self, residual: Floats, size: float, result: Floats) -> None:
        """`size` is about that of the residual, which keeps single precision in range."""
        count = self._right.shape[1]
        carriers = self._carriers

        # From sites to modes, one carrier at a time.
        stage = residual[None, :]
        for level in range(carriers, 1, -1):
            factor = 1 / size if level == carriers else 1.0
            stage = self._contract(stage, level, factor)
        core = product(stage, self._left).reshape((count,) * carriers)

        # Sum over all orders of the carriers, and divide by the rates.
        for axis in range(1, carriers):
            swapped = (core.swapaxes(earlier, axis) for earlier in range(axis))
            core = sum(swapped, core)
        core = self._solve_core(core)
        largest = max(core.max(), -core.min()) or 1.0
        core = np.divide(core, largest, out=np.empty(core.shape, np.float32))

        # Back from modes to sites.
        stage = product(core.reshape(-1, count), self._right.T)
        for level in range(2, carriers):
            shape = (len(stage) // count, self._table[level, -1])
            stage = self._expand(stage, level, 1.0, np.empty(shape, stage.dtype))
        self._expand(stage, carriers, size * largest, result[None, :])

    def _solve_core(self, core: Floats) -> Floats:
        return core * self._gains

    def _column_cuts(self, level: int) -> Ints:
        """Column ranges of equal work; a column's work is the number of sites above it."""
        ends = self._table[level - 1, :-1]
        sites_above = np.arange(len(ends) - 1, 0, -1)
        work = np.concatenate(([0], np.cumsum(np.diff(ends) * sites_above)))
        marks = np.linspace(0, work[-1], 4 * thread_count() + 1)
        tiles = np.ceil(np.interp(marks, work, ends) / _TILE_COLUMNS).astype(np.int64)
        return np.unique(np.minimum(np.append(0, tiles) * _TILE_COLUMNS, ends[-1]))

    def _contract(self, stage: Floats, level: int, factor: float) -> Floats:
        count = self._left.shape[1]
        result = np.zeros((len(stage) * count, self._table[level - 1, -1]), self._left.dtype)
        self._in_threads(_contract, level, self._left, factor, stage, result, packed=stage)
        return result

    def _expand(self, stage: Floats, level: int, factor: float, result: Floats) -> Floats:
        self._in_threads(_expand, level, self._right, factor, stage, result, packed=result)
        return result

    def _in_threads(
        self, operation: Callable[..., None], level: int, *arguments: Any, packed: Floats
    ) -> None:
        """Share out the rows of `packed`, or the columns if it has only one."""
        run = functools.partial(operation, self._table, level, *arguments)
        cuts = self._cuts[level]
        work = packed.size * self._right.shape[1] / 16
        if len(packed) == 1:
            in_threads(lambda first, stop: run(0, 1, first, stop), cuts, work)
        else:
            over_range(lambda first, stop: run(first, stop, 0, int(cuts[-1])), len(packed), work)


def product(left: Floats, right: Floats) -> Floats:
    """left @ right, in our own threads: those of BLAS would spin while the kernels run."""
    result = np.empty((len(left), right.shape[1]), left.dtype)
    cuts = [*range(0, len(left), _TILE_ROWS), len(left)]
    work = result.size * len(right) / 64
    in_threads(lambda a, b: np.matmul(left[a:b], right, out=result[a:b]), cuts, work)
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
    first_batch: int,
    stop_batch: int,
    first: int,
    stop: int,
) -> None:
    offsets = table[level]
    lengths = table[level - 1]
    sites, count = modes.shape
    for batch in range(first_batch, stop_batch):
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
    first_batch: int,
    stop_batch: int,
    first: int,
    stop: int,
) -> None:
    offsets = table[level]
    lengths = table[level - 1]
    sites, count = modes.shape
    for batch in range(first_batch, stop_batch):
        for left in range(first, stop, _TILE_COLUMNS):
            width = min(_TILE_COLUMNS, stop - left)
            columns = stage[batch * count : (batch + 1) * count, left : left + width].copy()
            for top in range(np.searchsorted(lengths, left + 1), sites, _TILE_ROWS):
                tile = np.dot(modes[top : top + _TILE_ROWS], columns)
                for row in range(len(tile)):
                    target = packed[batch, offsets[top + row] + left :]
                    for j in range(min(width, lengths[top + row] - left)):
                        target[j] = factor * tile[row, j]
