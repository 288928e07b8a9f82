"""γ·(γ + Aᵀ)⁻¹: where a distribution is after a random time of mean 1/γ.

It conserves probability, so the sum of a residual bounds that of the error. A large system is
solved only on the states that the carriers visit, and what leaks out of those counts as error too.
"""

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._engine.proof.corrector import BEST_REDUCTION, Corrector, Stalled, StoppingCriteria
from nxgrw._engine.proof.system import System
from nxgrw._engine.quantities.projection import Layers, whole
from nxgrw._engine.routes.aggregation import Aggregation
from nxgrw._engine.routes.backbone import Backbone
from nxgrw._engine.routes.elimination.factors import Elimination, plan_elimination
from nxgrw._engine.routes.spectral.iteration import Spectral

# A step is refined while its error is over this multiple of the accuracy asked for.
_GOOD_MISS = 10
# It is refused if it stays over this one. Any miss enters the error estimate.
_WORST_MISS = 30
_MOST_ROUNDS = 3
# The spectral route's own estimate of its error is good to about this factor.
_ERROR_MARGIN = 0.2
# States from which it pays to solve on only some of them.
_WORTH_PROJECTING = 5_000


class Resolvent:
    def __init__(self, system: System, unshifted: Corrector, start: Floats, audited: float) -> None:
        """A step that asks for an accuracy below `audited` is *audited*.

        Its whole residual is then checked, and not only that it conserves probability.
        """
        self._system = system
        self._unshifted = unshifted
        self._audited = audited
        self._rate = 0.0
        self._layers: Layers | None = None
        if system.size > _WORTH_PROJECTING and not isinstance(unshifted, Spectral):
            self._layers = Layers(system, start)
        self._backbone = None
        if isinstance(unshifted, Backbone):
            self._backbone = unshifted.rates
            unshifted.free_factors()
        self._part = whole(system)
        self._shifted: Corrector | None = None
        #: The worst error since `decay_at`, in units of the accuracy asked for; 0 if exact.
        self.inexactness = 0.0

    def decay_at(self, rate: float, start: Floats, accuracy: float) -> None:
        """For a window that begins with the distribution `start`."""
        previous = self._part
        if self._layers is not None:
            # The front does not come back. Before the first window there is none.
            reached = previous.stop if self._rate else 0
            negligible = accuracy * np.abs(start).sum() / 10
            self._part = self._layers.project(*self._layers.holding(start, negligible, reached))
        if rate != self._rate or self._part.system is not previous.system:
            self._shifted = None
        self._rate = rate
        self.inexactness = 0.0

    def apply(self, vector: Floats, accuracy: float) -> Floats:
        """The set of states is widened until no more than `accuracy` leaks out of it."""
        allowed = max(accuracy, 1e-12) * np.abs(vector).sum()
        while self._part.system is not self._system:
            solution = self._solve_or_widen(vector, accuracy, allowed)
            if solution is not None:
                return self._rate * solution
        return self._rate * self._solve(vector, accuracy, allowed) * self._system.active

    def _solve_or_widen(self, vector: Floats, accuracy: float, allowed: float) -> Floats | None:
        """None if more than is `allowed` leaks out of the present set."""
        assert self._layers is not None
        part = self._part
        within = self._solve(vector[part.states], accuracy, allowed)
        left_out = np.abs(vector).sum() - np.abs(vector[part.states]).sum()
        backward = left_out + part.backward @ np.abs(within)
        forward = part.forward @ np.abs(within)
        if not backward + forward <= allowed:
            self._shifted = None
            self._part = self._layers.widened(part, backward > allowed / 2)
            return None
        self.inexactness = max(self.inexactness, (backward + forward) / allowed)
        solution = np.zeros(len(vector))
        solution[part.states] = within
        return solution

    def _solve(self, vector: Floats, accuracy: float, allowed: float) -> Floats:
        """(γ + Aᵀ)⁻¹·vector on the present set. Where a backbone stalls, aggregation goes on."""
        try:
            if self._shifted is None:
                self._shifted = self._shift()
                self._exits = self._part.system.exit_rates()
                self._totals = self._part.system.total_rates()
            if isinstance(self._shifted, Elimination):
                return self._shifted.solve(vector, transposed=True)
            return self._iterate(self._shifted, vector, accuracy, allowed)
        except Stalled:
            if self._backbone is None:
                raise
        self._backbone = None
        self._shifted = None
        return self._solve(vector, accuracy, allowed)

    def _shift(self) -> Corrector:
        if isinstance(self._unshifted, Spectral):
            return self._unshifted.with_decay(self._rate)
        part = self._part
        chain = part.system.explicit.with_decay(self._rate)
        if isinstance(self._unshifted, Elimination):
            if part.system is self._system:
                return Elimination(chain, self._unshifted.fronts)
            return Elimination(chain, plan_elimination(chain))
        if self._backbone is None:
            return Aggregation(chain)
        return Backbone(chain, self._backbone[part.states][:, part.states])

    def _iterate(
        self, shifted: Corrector, vector: Floats, accuracy: float, allowed: float
    ) -> Floats:
        """An iteration's own measure of its error can be far off, so its answer is checked."""
        system = self._part.system
        is_audited = accuracy < self._audited
        solution = np.zeros(system.size)
        residual = vector
        aim = accuracy
        for _ in range(_MOST_ROUNDS):
            criteria = self._criteria(shifted, aim, accuracy, allowed)
            solution += shifted.solve(residual, transposed=True, criteria=criteria) * system.active

            # What leaves in all must be what was supplied. Rounding never swamps that, as it does a
            # residual where the walk is stiff.
            error = abs((self._exits + self._rate) @ solution - vector.sum())
            if is_audited or error > _GOOD_MISS * allowed:
                rhs = vector - self._rate * solution
                residual = system.residual(
                    rhs, solution, np.zeros(system.size), transposed=True
                ).values
            if is_audited:
                rounding = 1e-13 * self._totals @ np.abs(solution)
                error = max(error, np.abs(residual).sum() - rounding)
            if error <= _GOOD_MISS * allowed:
                break
            # Another round, on the residual.
            aim = accuracy / 100 if isinstance(shifted, Spectral) else allowed / error
        if not error <= _WORST_MISS * allowed:
            raise Stalled(
                f"a step of the transient missed its accuracy {error / allowed:.1e} times"
            )
        self.inexactness = max(self.inexactness, error / allowed, 1.0)
        return solution

    def _criteria(
        self, shifted: Corrector, aim: float, accuracy: float, allowed: float
    ) -> StoppingCriteria:
        """Each route measures its error in its own way, so each is asked for `aim` in its own."""
        is_audited = accuracy < self._audited
        if isinstance(shifted, Spectral):
            # An audit judges the residual, most of which is fast and does no harm.
            summed = 0.0 if is_audited else _ERROR_MARGIN * aim / accuracy * allowed / self._rate
            return StoppingCriteria(1e-20, goal=np.full(1, aim), summed_error=summed)
        if isinstance(shifted, Backbone):
            # Its iteration knows its own error well, though not the residual that is audited.
            reduction = aim / 3 if is_audited else 2 * aim
            return StoppingCriteria(max(reduction, BEST_REDUCTION))
        return StoppingCriteria(
            max(aim / 10, BEST_REDUCTION), scale=np.ones(self._part.system.size)
        )
