"""The steady states of many periodic boxes that have the same hops and differ in their rates.

These are samples for an estimate, so nothing is proven and no diffusion is found. One site is the
anchor, and the time spent on each other site between two visits to it is the occupation.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, sum_by
from nxgrw._base.errors import AccuracyError, TooLargeError
from nxgrw._engine.chains.chain import ABSORBING, Chain, build_chain
from nxgrw._engine.chains.winding import Hops, unwound
from nxgrw._engine.proof.corrector import Effort
from nxgrw._engine.proof.system import System
from nxgrw._engine.routes.aggregation import Aggregation
from nxgrw._engine.routes.elimination.factors import Elimination, plan_elimination
from nxgrw._engine.routes.elimination.fronts import Fronts
from nxgrw._engine.routes.solver import Solver

# Per site: elimination beats iteration up to about this many operations.
_WORTH_ELIMINATING = 2e5
_MOST_PLANNED = 5_000
# An iteration is trusted once a further correction moves no occupation by more than this share.
_SETTLED, _MOST_CORRECTIONS = 1e-4, 6


class Steady(NamedTuple):
    """Up to one common factor: the occupations, and the sum of flow times vector over all hops."""

    occupation: Floats
    current: Floats


class SharedPattern:
    """The order of elimination is found once, for all the rates that `hops` may be given."""

    def __init__(self, hops: Hops) -> None:
        self._hops, size = hops, hops.arcs.size
        self._fronts: Fronts | None = None
        if 1 < size <= _MOST_PLANNED:
            with suppress(TooLargeError):
                chain = self._chain(np.ones(len(hops.steps)), 0)
                self._fronts = plan_elimination(chain, _WORTH_ELIMINATING * size)

    def _chain(self, rates: Floats, anchor: int) -> Chain:
        size, tails, heads, _ = self._hops.arcs
        numbering = np.arange(size) - (np.arange(size) > anchor)
        numbering[anchor] = ABSORBING
        return build_chain(tails, heads, rates, numbering)

    def solve(self, rates: Floats, guess: Floats) -> Steady:
        """`guess` is roughly proportional to the occupation."""
        arcs = self._hops.arcs._replace(rates=rates)
        with np.errstate(all="ignore"):
            # Any anchor serves elimination, but iteration needs one that is often visited.
            anchor = (
                0
                if self._fronts
                else int(sum_by(arcs.tails, guess[arcs.tails] * rates, arcs.size).argmax())
            )
            chain, leaving = self._chain(rates, anchor), arcs.tails == anchor
            supply = np.delete(sum_by(arcs.heads[leaving], rates[leaving], arcs.size), anchor)
            if self._fronts:
                times = Elimination(chain, self._fronts).solve(supply, transposed=True)
            else:
                times = _iterate(chain, supply, np.delete(guess, anchor))
        occupation = np.insert(times, anchor, 1.0)
        if not (np.isfinite(occupation).all() and occupation.min() > 0):
            raise AccuracyError("the occupations exceed the range of a double")
        occupation /= occupation.max()
        flows = occupation[arcs.tails] * rates
        hops = unwound(self._hops._replace(arcs=arcs), flows)[0]
        return Steady(occupation, flows @ hops.steps @ hops.basis)


def _iterate(chain: Chain, supply: Floats, guess: Floats) -> Floats:
    with suppress(AccuracyError):
        hierarchy = Aggregation(chain, guess)
        times = hierarchy.solve(supply, True, Effort(1e-6, scale=guess))
        for _ in range(_MOST_CORRECTIONS):
            effort = Effort(1e-2, scale=np.abs(times) + 1e-290)
            change = hierarchy.solve(supply - chain.apply(times, True), True, effort)
            times += change
            if (np.abs(change) < _SETTLED * times).all():
                return times
    solver = Solver(System(chain, np.zeros(chain.size, bool)), many_solves=True)
    return solver.solve(supply, _SETTLED**2, transposed=True).values
