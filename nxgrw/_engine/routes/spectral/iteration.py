"""Preconditioned conjugate gradients for several carriers in detailed balance, with no matrix.

Detailed balance makes A symmetric in the inner product of the equilibrium weights W. The
preconditioner is a sum of three parts,

    M⁻¹ = D⁻¹ + (independent walkers in their slow modes) + (carriers in each other's way),

where D is A's diagonal. The second is rounded to single precision, so the directions are updated by
the flexible formula of Polak and Ribière.

M. R. Hestenes and E. Stiefel, J. Res. Natl. Bur. Stand. 49, 409 (1952);
Y. Notay, "Flexible conjugate gradients", SIAM J. Sci. Comput. 22, 1444 (2000).
"""

import copy
import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.progress import Convergence
from nxgrw._base.threads import over_range, serial_blas
from nxgrw._engine.proof.corrector import InPlace, StoppingCriteria
from nxgrw._engine.proof.system import System
from nxgrw._engine.routes.spectral import vectors
from nxgrw._engine.routes.spectral.contacts import Contacts
from nxgrw._engine.routes.spectral.jams import Jams
from nxgrw._engine.routes.spectral.matrixfree import StateMatrix, fill_diagonal
from nxgrw._engine.routes.spectral.modes import SlowModes, mode_count, one_walker
from nxgrw._engine.routes.spectral.vectors import Weights

# The real film takes about 120.
_MOST_ITERATIONS = 600
# Give up when this many iterations bring no tenfold gain.
_PATIENCE = 50
# Once the residual is within this factor of the goal, Jacobi sweeps try to finish.
_NEARLY_THERE = 3e3
# Just under 1, or a sweep would only swap the errors of two sites that are tightly coupled.
_DAMPING = 0.9
# The sweeps go on while each leaves less than this share of the residual.
_WORTH_A_SWEEP = 0.85
# The energy norm is blind to rarely occupied states, so it must fall this much further than asked.
_ENERGY_MARGIN = 100
# Well inside the range of single precision.
_SINGLE_RANGE = 1e30


class _Gain(NamedTuple):
    """Where the error last fell tenfold, and so its energy a hundredfold."""

    iteration: int
    energy: float


class _Vectors(NamedTuple):
    """Those of one iteration, in the order in which `vectors.take_step` takes them."""

    x: Floats
    residual: Floats
    direction: Floats
    #: A·direction.
    image: Floats
    holding: Floats
    goal: Floats


class Spectral(InPlace):
    name = "spectral"

    def __init__(self, system: System, log_weights: Floats) -> None:
        self._system = system
        self._chain = system.chain
        chain = system.chain
        table = system.table
        count = mode_count(chain.size, system.carriers)
        self._matrix = StateMatrix(chain, table)
        self._weights = Weights.of_sites(table, log_weights)
        # A jammed pair is combined with every mode of the third carrier.
        walker = one_walker(system, log_weights, chain.size if system.carriers == 3 else count)
        self._modes = SlowModes(table, walker.slowest(count))
        self._blocking = Contacts(chain) if system.carriers == 2 else Jams(chain, table, walker)
        totals = np.empty(system.size)
        over_range(partial(fill_diagonal, chain, table, totals), system.size, system.arc_count)
        self._set_diagonal(totals)

    def _set_diagonal(self, totals: Floats) -> None:
        """`_holding` is D⁻¹, and 0 on the states left out. Single precision does for it."""
        holding = np.divide(1, totals, out=totals, where=self._system.active) * self._system.active
        rates = self._chain.rates
        rates_fit = (
            len(rates) > 0 and 1 / _SINGLE_RANGE < rates.min() <= rates.max() < _SINGLE_RANGE
        )
        if rates_fit and holding.max() < _SINGLE_RANGE:
            holding = holding.astype(np.float32)
        self._holding = holding

    def _precondition(self, residual: Floats, size: float, result: Floats) -> None:
        """All but the diagonal's part."""
        self._modes.apply(residual, size, result)
        self._blocking.add(residual, result)

    def _apply(self, vector: Floats, image: Floats) -> None:
        self._matrix.apply(self._chain, vector, image)

    def with_decay(self, rate: float) -> "Spectral":
        """The solver for A + rate, which has the same modes."""
        shifted = copy.copy(self)
        shifted._chain = self._chain.with_decay(rate / self._system.carriers)
        holding = self._holding / (1 + rate * self._holding.astype(float))
        shifted._holding = holding.astype(self._holding.dtype)
        shifted._modes = self._modes.with_decay(rate)
        shifted._blocking = self._blocking.with_decay(rate)
        return shifted

    @cached_property
    def state_weights(self) -> Floats:
        return self._weights.by_state()

    def solve(
        self, rhs: Floats, transposed: bool = False, criteria: StoppingCriteria | None = None
    ) -> Floats:
        criteria = criteria or StoppingCriteria()
        x = np.zeros(len(rhs))
        if not transposed:
            self.add_solution(rhs.copy(), criteria, x)
            return x
        # Detailed balance: Aᵀ = W·A·W⁻¹.
        weights = np.where(self._system.active, self.state_weights, 1.0)
        goal = None if criteria.goal is None else criteria.goal / weights
        self.add_solution(rhs / weights, criteria._replace(goal=goal), x)
        return weights * x

    def add_solution(self, residual: Floats, criteria: StoppingCriteria, x: Floats) -> None:
        with serial_blas, Convergence("iterating") as progress:
            self._iterate(residual, criteria, x, progress)

    def _iterate(
        self, residual: Floats, criteria: StoppingCriteria, x: Floats, progress: Convergence
    ) -> None:
        residual *= self._system.active
        largest_residual = max(residual.max(), -residual.min())
        if not largest_residual:
            return
        over_states = self._weights.over_states
        direction = np.zeros(len(x))
        image = np.zeros(len(x))
        z = np.zeros(len(x))
        goal = np.full(1, 1e-300) if criteria.goal is None else criteria.goal
        current = _Vectors(x, residual, direction, image, self._holding, goal)

        alpha = 0.0
        # Zero restarts the directions.
        previous_energy = 0.0
        energy_goal = 0.0
        last_gain = _Gain(0, math.inf)
        has_smoothed = False
        for iteration in range(_MOST_ITERATIONS):
            # z = M⁻¹·residual is about the error, and ⟨z, residual⟩ its energy.
            self._precondition(residual, largest_residual, z)
            sums = over_states(vectors.add_diagonal, z, residual, self._holding, image)
            energy, overlap, summed_error = sums.sum(axis=0)

            # Stop if the error is small enough, or no longer falls.
            if iteration == 0:
                energy_goal = (criteria.reduction / _ENERGY_MARGIN) ** 2 * energy
            if not energy_goal < energy < math.inf or summed_error < criteria.summed_error:
                break
            if energy < last_gain.energy / 100:
                last_gain = _Gain(iteration, energy)
            elif iteration > last_gain.iteration + _PATIENCE:
                break

            # Step along the next direction.
            # Polak and Ribière's ⟨z, r − r_before⟩ is −α·⟨z, image⟩.
            beta = -alpha * overlap / previous_energy if previous_energy else 0.0
            over_states(vectors.update_direction, direction, z, beta)
            self._apply(direction, image)
            alpha = energy / over_states(vectors.inner, direction, image).sum()
            previous_energy = energy
            largest_residual, distance = self._take_step(alpha, current)
            progress.report(math.sqrt(energy / energy_goal) if criteria.goal is None else distance)

            if 1 < distance <= _NEARLY_THERE and not has_smoothed:
                largest_residual, distance = self._smooth(distance, current)
                previous_energy = 0.0
                has_smoothed = True
            if distance <= 1:
                break

    def _take_step(self, length: float, current: _Vectors) -> tuple[float, float]:
        """The largest residual afterwards, and the distance: its largest ratio to the goal."""
        stretches = self._weights.over_states(vectors.take_step, length, *current)
        largest_residual, distance = stretches.max(axis=0)
        return largest_residual, distance

    def _smooth(self, distance: float, current: _Vectors) -> tuple[float, float]:
        """Jacobi sweeps, for as long as they pay. The result is that of `_take_step`.

        The last of the residual sits on rarely occupied states, which conjugate gradients neglect.
        Carriers leave those at once, so a sweep settles them.
        """
        _, residual, direction, image, holding, _ = current
        while True:
            self._weights.over_states(vectors.jacobi_direction, direction, residual, holding)
            self._apply(direction, image)
            before = distance
            largest_residual, distance = self._take_step(_DAMPING, current)
            if not 1 < distance < _WORTH_A_SWEEP * before:
                return largest_residual, distance
