"""γ·(γ + Aᵀ)⁻¹: where a distribution is after a random time of mean 1/γ.

It conserves probability, so the sum of a residual bounds that of the error.
"""

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.compiling import kernel
from nxgrw._engine.chains.chain import Chain, arcs_of
from nxgrw._engine.proof.corrector import Corrector, Effort, Stalled
from nxgrw._engine.proof.system import System
from nxgrw._engine.routes.aggregation import Aggregation
from nxgrw._engine.routes.elimination.factors import Elimination
from nxgrw._engine.routes.spectral.iteration import Spectral

# A step is refined while its error is over the first of these multiples of the accuracy asked
# for, and refused if it stays over the second. Any miss enters the error estimate.
_GOOD_MISS, _WORST_MISS = 10, 30
_MOST_ROUNDS = 3
# The spectral route's own estimate of its error is good to about this factor.
_ERROR_MARGIN = 0.2
# States from which Gauss–Seidel on a few of them beats a solve on all.
_WORTH_PUSHING = 5_000
# Passes over the arcs, about what one solve by a route costs.
_PUSHING_BUDGET = 25


class Resolvent:
    def __init__(self, system: System, unshifted: Corrector, audited: float) -> None:
        """Steps that ask for an accuracy below `audited` have their whole residual checked."""
        self._system, self._unshifted, self._audited = system, unshifted, audited
        self._pushing = system.size > _WORTH_PUSHING and not isinstance(unshifted, Spectral)
        self._rate, self._exits = 0.0, system.exit_rates()
        self._totals_at_rest = system.total_rates()
        self._shifted: Corrector | None = None
        #: The worst error since `decay_at`, in units of the accuracy asked for; 0 if exact.
        self.inexactness = 0.0

    def decay_at(self, rate: float) -> None:
        if rate != self._rate:
            self._rate, self._shifted = rate, None
            if self._pushing:
                self._totals = self._system.explicit.total_rates() + rate
        self.inexactness = 0.0

    def apply(self, vector: Floats, accuracy: float) -> Floats:
        system = self._system
        if self._pushing:
            # At early times the carriers are still near the sources, and soon decay.
            solution, allowed = np.zeros(system.size), accuracy * np.abs(vector).sum()
            if _push(system.explicit, self._totals, vector.copy(), solution, allowed):
                self.inexactness = max(self.inexactness, 1.0)
                return self._rate * solution * system.active
            self._pushing = False
        shifted = self._shifted = self._shifted or self._shift()
        if isinstance(shifted, Elimination):
            return self._rate * shifted.solve(vector, True) * system.active
        return self._rate * self._iterate(shifted, vector, accuracy)

    def _shift(self) -> Corrector:
        if isinstance(self._unshifted, Spectral):
            return self._unshifted.with_decay(self._rate)
        chain = self._system.explicit.with_decay(self._rate)
        if isinstance(self._unshifted, Elimination):
            return Elimination(chain, self._unshifted.fronts)
        return Aggregation(chain)

    def _iterate(self, shifted: Corrector, vector: Floats, accuracy: float) -> Floats:
        """An iteration's own measure of its error can be far off, so its answer is checked."""
        system, allowed = self._system, max(accuracy, 1e-12) * np.abs(vector).sum()
        is_audited = accuracy < self._audited
        solution = np.zeros(system.size)
        residual, aim = vector, accuracy
        for _ in range(_MOST_ROUNDS):
            if isinstance(shifted, Spectral):
                # An audit judges the residual, most of which is fast and does no harm.
                summed = (
                    0.0 if is_audited else _ERROR_MARGIN * aim / accuracy * allowed / self._rate
                )
                effort = Effort(1e-20, goal=np.full(1, aim), summed_error=summed)
            else:
                # Beyond this the products' own rounding is all that is left to iterate on.
                effort = Effort(max(aim / 10, Effort().reduction), scale=np.ones(system.size))
            solution += shifted.solve(residual, True, effort) * system.active
            # Rounding swamps a residual where the walk is stiff, but never what leaves in all.
            leak = abs((self._exits + self._rate) @ solution - vector.sum())
            if is_audited or leak > _GOOD_MISS * allowed:
                rhs, no_low = vector - self._rate * solution, np.zeros(system.size)
                residual = system.residual(rhs, solution, no_low, True)[0]
            if is_audited:
                rounding = 1e-13 * self._totals_at_rest @ np.abs(solution)
                leak = max(leak, np.abs(residual).sum() - rounding)
            if leak <= _GOOD_MISS * allowed:
                break
            aim = accuracy / 100 if isinstance(shifted, Spectral) else allowed / leak
        if not leak <= _WORST_MISS * allowed:
            raise Stalled(f"a step of the transient missed its accuracy {leak / allowed:.1e} times")
        self.inexactness = max(self.inexactness, leak / allowed, 1.0)
        return solution


@kernel
def _push(chain: Chain, totals: Floats, residual: Floats, x: Floats, allowed: float) -> bool:
    """Gauss–Seidel on the states that matter; whether the residual's sum fell to `allowed`."""
    starts, targets, rates, _, _ = chain
    size, work, backward = len(x), 0, False
    while work < _PUSHING_BUDGET * len(rates):
        for step in range(size):
            i = size - 1 - step if backward else step
            if abs(residual[i]) * size > allowed:
                change = residual[i] / totals[i]
                x[i] += change
                residual[i] = 0.0
                for arc in arcs_of(starts, i):
                    residual[targets[arc]] += rates[arc] * change
                work += starts[i + 1] - starts[i]
        left, work, backward = 0.0, work + size, not backward
        for value in residual:
            left += abs(value)
        if left <= allowed:
            return True
    return False
