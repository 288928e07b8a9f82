"""Symmetric over-relaxation inside BiCGSTAB: next to no set-up, for films without deep traps.

With each row divided by its total rate, A = 1 − L − U, where L and U hold the probabilities of the
hops to lower and to higher states. BiCGSTAB iterates on (1 − ωL)⁻¹·ωA·(1 − ωU)⁻¹.

H. A. van der Vorst, SIAM J. Sci. Stat. Comput. 13, 631 (1992), for BiCGSTAB;
S. C. Eisenstat, SIAM J. Sci. Stat. Comput. 2, 1 (1981), for that product in one pass.
"""

import itertools
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import kernel
from nxgrw._base.progress import Convergence
from nxgrw._base.threads import serial_blas
from nxgrw._engine.chains.chain import Chain, arcs_of
from nxgrw._engine.proof.corrector import Stalled, StoppingCriteria

# ω. An ordered lattice would like it nearer 2, and a strong field nearer 1.
_OVER_RELAXATION = 1.3
# The residual may rise for this many iterations.
_GRACE = 40
# It must then fall tenfold in every so many.
_ITERATIONS_PER_DECADE = 10


class _Triangle(NamedTuple):
    """The probabilities of the hops to lower states, or of those to higher ones, by row."""

    starts: Ints
    targets: Ints
    probabilities: Floats


class OverRelaxation:
    """For A alone, and not Aᵀ."""

    name = "relaxation"

    def __init__(self, chain: Chain) -> None:
        self._scale = _OVER_RELAXATION / chain.total_rates()
        self._lower = _Triangle(*_triangle(chain, self._scale, upper=False))
        self._upper = _Triangle(*_triangle(chain, self._scale, upper=True))

    def _apply(self, vector: Floats) -> Floats:
        """Eisenstat's form, which passes over each arc once."""
        swept = _sweep(self._upper, vector, backward=True)
        return swept + _sweep(self._lower, vector + (_OVER_RELAXATION - 2) * swept, backward=False)

    def solve(
        self, rhs: Floats, transposed: bool = False, criteria: StoppingCriteria | None = None
    ) -> Floats:
        """It stalls as soon as a multigrid hierarchy looks the cheaper way."""
        criteria = criteria or StoppingCriteria()
        residual = _sweep(self._lower, rhs * self._scale, backward=False)
        # In these units, squares stay in range.
        unit = np.abs(residual).max() or 1.0
        residual /= unit
        goal: Floats | float = criteria.reduction
        if criteria.goal is not None:
            goal = np.maximum(goal, criteria.goal * self._scale / unit)
        with serial_blas, Convergence("iterating") as progress:
            x = self._bicgstab(residual, goal, progress)
        return unit * _sweep(self._upper, x, backward=True)

    def _bicgstab(self, residual: Floats, goal: Floats | float, progress: Convergence) -> Floats:
        """With van der Vorst's ρ, α and β. His ω is `damping`. It overwrites `residual`."""
        x = np.zeros(len(residual))
        shadow = residual.copy()
        direction = residual.copy()
        rho = shadow @ residual
        first_square = rho
        least_square = rho
        for iteration in itertools.count():
            distance = float((np.abs(residual) / goal).max())
            if distance <= 1:
                break
            progress.report(distance)
            least_square = min(least_square, residual @ residual)
            if not least_square <= first_square * _pace(iteration) ** 2:
                raise Stalled(f"it stalled after {iteration} iterations")

            # A step of the biconjugate gradients.
            image = self._apply(direction)
            alpha = rho / (shadow @ image)
            if not np.isfinite(alpha):
                break
            residual -= alpha * image

            # The stabilising step, which minimises the residual along its own image.
            smoothed = self._apply(residual)
            damping = (smoothed @ residual) / (smoothed @ smoothed or 1.0)
            x += alpha * direction + damping * residual
            residual -= damping * smoothed

            # The next direction.
            previous_rho = rho
            rho = shadow @ residual
            beta = rho / previous_rho * alpha / damping
            direction = residual + beta * (direction - damping * image)
        return x


def _pace(iteration: int) -> float:
    """The share of the first residual that may be left."""
    return 10.0 ** (-max(iteration - _GRACE, 0) / _ITERATIONS_PER_DECADE)


@kernel
def _triangle(chain: Chain, scale: Floats, upper: bool) -> tuple[Ints, Ints, Floats]:
    starts, targets, rates, _, _ = chain
    ends = np.zeros(len(starts), np.int64)
    kept = np.empty(len(rates) + 1, np.uint32)
    probabilities = np.empty(len(rates) + 1)
    end = 0
    for i in range(len(scale)):
        for arc in arcs_of(starts, i):
            kept[end] = targets[arc]
            probabilities[end] = rates[arc] * scale[i]
            # Every arc is written, and the next overwrites one from the other triangle: no branch.
            end += (targets[arc] > i) == upper
        ends[i + 1] = end
    return ends, kept[:end], probabilities[:end]


@kernel
def _sweep(triangle: _Triangle, rhs: Floats, backward: bool) -> Floats:
    starts, targets, probabilities = triangle
    x = np.empty(len(rhs))
    for step in range(len(rhs)):
        i = len(rhs) - 1 - step if backward else step
        total = rhs[i]
        for arc in arcs_of(starts, i):
            total += probabilities[arc] * x[targets[arc]]
        x[i] = total
    return x
