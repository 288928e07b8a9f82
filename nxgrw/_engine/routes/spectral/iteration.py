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
from functools import cached_property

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


class Spectral(InPlace):
    name = "spectral"

    def __init__(self, system: System, log_weights: Floats) -> None:
        self._system, self._chain = system, system.chain
        chain, table = system.chain, system.table
        count = mode_count(chain.size, system.carriers)
        self._matrix = StateMatrix(chain, table)
        self._weights = Weights.of_sites(table, log_weights)
        # A jammed pair is combined with every mode of the third carrier.
        walker = one_walker(system, log_weights, chain.size if system.carriers == 3 else count)
        self._modes = SlowModes(table, walker.slowest(count))
        self._jams = Contacts(chain) if system.carriers == 2 else Jams(chain, table, walker)
        totals = np.empty(system.size)
        over_range(
            lambda a, b: fill_diagonal(chain, table, totals, a, b), system.size, system.arc_count
        )
        self._set_diagonal(totals)

    def _set_diagonal(self, totals: Floats) -> None:
        """`_holding` is D⁻¹, and 0 on the states left out. Single precision does for it."""
        holding = np.divide(1, totals, out=totals, where=self._system.active) * self._system.active
        rates = self._chain.rates
        fits = len(rates) and 1 / _SINGLE_RANGE < rates.min() <= rates.max() < _SINGLE_RANGE
        self._holding = (
            holding.astype(np.float32) if fits and holding.max() < _SINGLE_RANGE else holding
        )

    def _precondition(self, residual: Floats, size: float, result: Floats) -> None:
        """All but the diagonal's part."""
        self._modes.apply(residual, size, result)
        self._jams.add(residual, result)

    def _apply(self, vector: Floats, image: Floats) -> None:
        self._matrix.apply(self._chain, vector, image)

    def with_decay(self, rate: float) -> "Spectral":
        """The solver for A + rate, which has the same modes."""
        shifted = copy.copy(self)
        shifted._chain = self._chain.with_decay(rate / self._system.carriers)
        shifted._holding = (self._holding / (1 + rate * self._holding.astype(float))).astype(
            self._holding.dtype
        )
        shifted._modes, shifted._jams = self._modes.with_decay(rate), self._jams.with_decay(rate)
        return shifted

    @cached_property
    def state_weights(self) -> Floats:
        return self._weights.by_state()

    def solve(
        self, rhs: Floats, transposed: bool = False, criteria: StoppingCriteria | None = None
    ) -> Floats:
        criteria, x = criteria or StoppingCriteria(), np.zeros(len(rhs))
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
        over_states, holding = self._weights.over_states, self._holding
        direction, image, z = (np.zeros(len(x)) for _ in range(3))
        goal = np.full(1, 1e-300) if criteria.goal is None else criteria.goal
        residual *= self._system.active
        moved = x, residual, direction, image, holding, goal
        size = max(residual.max(), -residual.min())
        enough = previous = alpha = best = 0.0
        best_at, smoothed = 0, False
        for iteration in range(_MOST_ITERATIONS if size else 0):
            self._precondition(residual, size, z)
            sums = over_states(vectors.add_diagonal, z, residual, holding, image)
            energy, overlap, summed_error = sums.sum(axis=0)
            enough = enough or (criteria.reduction / _ENERGY_MARGIN) ** 2 * energy
            if not enough < energy < math.inf or summed_error < criteria.summed_error:
                break
            if iteration == 0 or energy < best / 100:
                best, best_at = energy, iteration
            elif iteration > best_at + _PATIENCE:
                break
            over_states(
                vectors.turn, direction, z, -alpha * overlap / previous if previous else 0.0
            )
            self._apply(direction, image)
            alpha, previous = energy / over_states(vectors.inner, direction, image).sum(), energy
            size, ratio = over_states(vectors.move, alpha, *moved).max(axis=0)
            progress.report(math.sqrt(energy / enough) if criteria.goal is None else ratio)
            if 1 < ratio <= _NEARLY_THERE and not smoothed:
                size, ratio = self._smooth(ratio, moved)
                previous, smoothed = 0.0, True
            if ratio <= 1:
                break

    def _smooth(self, ratio: float, moved: tuple[Floats, ...]) -> tuple[float, float]:
        """Jacobi sweeps, for as long as they pay; `moved` and the result are those of `move`.

        The last of the residual sits on rarely occupied states, which conjugate gradients neglect.
        Carriers leave those at once, so a sweep settles them.
        """
        _, residual, direction, image, holding, _ = moved
        while True:
            self._weights.over_states(vectors.jacobi, direction, residual, holding)
            self._apply(direction, image)
            before = ratio
            size, ratio = self._weights.over_states(vectors.move, _DAMPING, *moved).max(axis=0)
            if not 1 < ratio < _WORTH_A_SWEEP * before:
                return size, ratio
