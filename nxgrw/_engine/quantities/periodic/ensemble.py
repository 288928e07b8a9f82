"""The steady states of many periodic boxes that have the same hops and differ in their rates.

These are samples for an estimate, so nothing is proven and no diffusion is found. The occupation is
the time spent on each site between two visits to an anchor (see `chains.anchor`).
"""

from contextlib import suppress

import numpy as np

from nxgrw._base.arrays import Floats, sum_by
from nxgrw._base.errors import AccuracyError, TooLargeError
from nxgrw._engine.chains.anchor import anchor_at
from nxgrw._engine.chains.chain import Chain
from nxgrw._engine.chains.winding import Hops, unwound
from nxgrw._engine.proof.corrector import StoppingCriteria
from nxgrw._engine.proof.system import System
from nxgrw._engine.routes.aggregation import Aggregation
from nxgrw._engine.routes.elimination.factors import Elimination, plan_elimination
from nxgrw._engine.routes.elimination.fronts import Fronts
from nxgrw._engine.routes.solver import Solver

# Per site: elimination beats iteration up to about this many operations.
_WORTH_ELIMINATING = 2e5
# Each correction cuts the error by this factor. A guess that is decades off needs three or four.
_REDUCTION = 1e-3
_MOST_CORRECTIONS = 10


class SharedPattern:
    """The order of elimination is found once, for all the rates that `hops` may be given."""

    def __init__(self, hops: Hops, is_slender: bool) -> None:
        """Only a long, thin box is worth that search."""
        self._hops = hops
        self._fronts: Fronts | None = None
        if is_slender:
            with suppress(TooLargeError):
                chain = anchor_at(hops.arcs._replace(rates=np.ones(len(hops.steps))), 0).chain
                self._fronts = plan_elimination(chain, _WORTH_ELIMINATING * hops.arcs.size)

    def occupation(self, rates: Floats, guess: Floats, rtol: float) -> Floats:
        """To about `rtol` on each site. `guess` is roughly in proportion to it."""
        arcs = self._hops.arcs._replace(rates=rates)
        with np.errstate(all="ignore"):
            if self._fronts:
                anchor = 0
                chain, _, supply = anchor_at(arcs, anchor)
                times = Elimination(chain, self._fronts).solve(supply, transposed=True)
            else:
                # Any anchor serves elimination, but iteration needs one that is often visited.
                visits = sum_by(arcs.tails, guess[arcs.tails] * rates, arcs.size)
                anchor = int(visits.argmax())
                chain, sites, supply = anchor_at(arcs, anchor)
                times = _iterate(chain, supply, guess[sites] / guess[anchor], rtol)
        occupation = np.insert(times, anchor, 1.0)
        if not (np.isfinite(occupation).all() and occupation.min() > 0):
            raise AccuracyError("the occupations exceed the range of a double")
        occupation /= occupation.max()
        return occupation / occupation.sum()

    def current(self, flows: Floats) -> Floats:
        """The sum of flow times vector over all hops."""
        hops = unwound(self._hops, flows).hops
        return flows @ hops.steps @ hops.basis


def _iterate(chain: Chain, supply: Floats, guess: Floats, rtol: float) -> Floats:
    """An iteration is trusted once a further correction moves no time by more than `rtol`."""
    with suppress(AccuracyError):
        hierarchy = Aggregation(chain, guess)
        times = guess.copy()
        for _ in range(_MOST_CORRECTIONS):
            criteria = StoppingCriteria(_REDUCTION, scale=np.abs(times) + 1e-290)
            residual = supply - chain.apply(times, transposed=True)
            change = hierarchy.solve(residual, transposed=True, criteria=criteria)
            times += change
            # An iteration that breaks down returns no change at all.
            if change.any() and (np.abs(change) < rtol * times).all():
                return times
    solver = Solver(System(chain), many_solves=True)
    return solver.solve(supply, rtol, transposed=True).values
