"""Matrix-free conjugate gradients for several carriers in detailed balance.

The preconditioner is the diagonal plus the inverse for independent walkers in the slow modes.
"""

import copy
import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.compiling import kernel
from nxgrw._base.progress import Progress
from nxgrw._base.threads import in_threads, over_range, serial_blas
from nxgrw._engine.chains.states import sum_over_carriers
from nxgrw._engine.proof.corrector import Effort
from nxgrw._engine.proof.system import System
from nxgrw._engine.routes.spectral.jams import Jams
from nxgrw._engine.routes.spectral.matrixfree import StateMatrix, fill_diagonal
from nxgrw._engine.routes.spectral.modes import SlowModes, mode_count, slowest_modes

_MOST_ITERATIONS = 600
_WORTH_BLAS_THREADS = 1000
# Give up when this many iterations bring no tenfold gain.
_PATIENCE = 50
# Once the residual is within this factor of the goal, Jacobi sweeps try to finish.
_NEARLY_THERE = 3e3
_DAMPING = 0.9
# They go on while each leaves less than this share of it.
_WORTH_A_SWEEP = 0.85
# Sums are taken in pieces of this length, so that they do not depend on the thread count.
_PIECE = 1 << 17


class Spectral:
    name = "spectral"

    def __init__(self, system: System, log_weights: Floats) -> None:
        self._chain = chain = system.chain
        self._system = system
        self._matrix = StateMatrix(chain, system.table)
        self._decay = 0.0
        weights, rates, modes = self._one_walker(system, log_weights)
        self._modes = SlowModes(system.table, weights, rates, modes)
        self._jams = Jams(chain, system.table, weights, rates, modes)
        self._weights = np.exp(sum_over_carriers(log_weights, system.carriers)) * system.active
        self._totals = totals = np.empty(system.size)
        over_range(
            lambda a, b: fill_diagonal(chain, system.table, totals, a, b),
            system.size,
            system.arc_count,
        )

    @staticmethod
    def _one_walker(system: System, log_weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Its weights, and the rates and shapes of its slow modes."""
        chain, weights = system.chain, np.exp(log_weights)
        # Stuck sites would give zero eigenvalues; a slow exit stands in, for the modes only.
        leaking = chain.with_decay(
            system.stuck * chain.rates.min(initial=chain.total_rates().max())
        )
        with serial_blas if chain.size < _WORTH_BLAS_THREADS else nullcontext():
            return weights, *slowest_modes(
                leaking, weights, mode_count(chain.size, system.carriers)
            )

    def _precondition(self, residual: Floats, size: float, result: Floats) -> None:
        self._modes.apply(residual, size, self._decay, result)
        self._jams.add(residual, self._decay, result)

    def with_decay(self, rate: float) -> "Spectral":
        """The solver for A + rate, which has the same modes."""
        shifted = copy.copy(self)
        shifted._decay, shifted._totals = rate, self._totals + rate
        shifted._chain = self._system.chain.with_decay(rate / self._system.carriers)
        return shifted

    def solve(self, rhs: Floats, transposed: bool = False, effort: Effort | None = None) -> Floats:
        effort = effort or Effort()
        with serial_blas:
            if not transposed:
                return self._iterate(rhs.copy(), effort.reduction, effort.goal)
            # Detailed balance: Aᵀ = W A W⁻¹.
            weights = np.where(self._system.active, self._weights, 1.0)
            goal = None if effort.goal is None else effort.goal / weights
            return weights * self._iterate(rhs / weights, effort.reduction, goal)

    def _pieces(self, function: Callable[..., Any], factor: float, *vectors: Floats) -> Floats:
        size = self._system.size
        return np.array(
            in_threads(
                lambda a, b: function(factor, *(vector[a:b] for vector in vectors)),
                np.append(np.arange(0, size, _PIECE), size),
                size,
            )
        )

    def _apply(self, vector: Floats, image: Floats) -> None:
        self._matrix.apply(self._chain, vector, image)

    def _iterate(self, residual: Floats, reduction: float, goal: Floats | None) -> Floats:
        system, weights = self._system, self._weights
        x, direction, image, improved = (np.zeros(system.size) for _ in range(4))
        if goal is None:
            goal = np.full(system.size, 1e-300)
        residual *= system.active
        moved = (x, residual, direction, image, goal, weights)
        size = float(np.abs(residual).max())
        first = previous = step = best = 0.0
        best_at, smoothed = 0, False
        with Progress("iterating", unit="iterations") as progress:
            for iteration in range(_MOST_ITERATIONS if size else 0):
                self._precondition(residual, size, improved)
                energy, overlap = self._pieces(
                    _add_diagonal, 0.0, improved, residual, self._totals, image, weights
                ).sum(axis=0)
                first = first or energy
                # This energy is blind to rarely occupied states, so go two digits further.
                if not energy > (reduction / 100) ** 2 * first or not math.isfinite(energy):
                    break
                if iteration == 0 or energy < best / 100:
                    best, best_at = energy, iteration
                elif iteration > best_at + _PATIENCE:
                    break
                # Polak–Ribière's form tolerates the rounding of a single-precision preconditioner.
                memory = -step * overlap / previous if previous else 0.0
                self._pieces(_turn, memory, direction, improved)
                self._apply(direction, image)
                step = energy / self._pieces(_inner, 0.0, direction, image, weights).sum()
                size, excess = self._pieces(_move, step, *moved).max(axis=0)
                previous = energy
                progress.advance()
                if 1 < excess <= _NEARLY_THERE and not smoothed:
                    size, excess = self._smooth(excess, *moved)
                    previous, smoothed = 0.0, True
                if excess <= 1:
                    break
        return x

    def _smooth(self, excess: float, *moved: Floats) -> tuple[float, float]:
        """Jacobi sweeps, for as long as they pay; `moved` and the result are those of `_move`.

        The last of the residual sits on rarely occupied states, which conjugate gradients neglect.
        Carriers leave those at once, so a sweep settles them.
        """
        _, residual, direction, image, _, weights = moved
        while True:
            self._pieces(_divide, 0.0, direction, residual, self._totals, weights)
            self._apply(direction, image)
            before = excess
            size, excess = self._pieces(_move, _DAMPING, *moved).max(axis=0)
            if not 1 < excess < _WORTH_A_SWEEP * before:
                return size, excess


@kernel
def _divide(_: float, result: Floats, residual: Floats, totals: Floats, weights: Floats) -> float:
    for i in range(len(result)):
        result[i] = residual[i] / totals[i] if weights[i] > 0 else 0.0
    return 0.0


@kernel
def _add_diagonal(
    _: float, improved: Floats, residual: Floats, totals: Floats, image: Floats, weights: Floats
) -> tuple[float, float]:
    energy, overlap = 0.0, 0.0
    for i in range(len(improved)):
        improved[i] = value = improved[i] + residual[i] / totals[i] if weights[i] > 0 else 0.0
        energy += weights[i] * value * residual[i]
        overlap += weights[i] * value * image[i]
    return energy, overlap


@kernel
def _turn(memory: float, direction: Floats, improved: Floats) -> float:
    for i in range(len(direction)):
        direction[i] = improved[i] + memory * direction[i]
    return 0.0


@kernel
def _inner(_: float, first: Floats, second: Floats, weights: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += weights[i] * first[i] * second[i]
    return total


@kernel
def _move(
    step: float,
    x: Floats,
    residual: Floats,
    direction: Floats,
    image: Floats,
    goal: Floats,
    weights: Floats,
) -> tuple[float, float]:
    """Take the step; return the largest residual, and its largest ratio to the goal."""
    size, excess = 0.0, 0.0
    for i in range(len(x)):
        if weights[i] > 0:
            x[i] += step * direction[i]
            residual[i] -= step * image[i]
            size = max(size, abs(residual[i]))
            excess = max(excess, abs(residual[i]) / goal[i])
    return size, excess
