"""About how long each route takes, from a chain's shape, the spread of its rates, and its use.

The figures are seconds on one machine, fitted to paths, sheets, cubes, films, stars and random
graphs, warm and cold. Only their ratios matter, and no result depends on them.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import TooLargeError
from nxgrw._engine.chains.chain import Chain, hops_from
from nxgrw._engine.routes.elimination.factors import require_room
from nxgrw._engine.routes.elimination.fronts import (
    ONE_FRONT,
    Fronts,
    one_front,
    outline_of,
    plan_fronts,
)


class _Price(NamedTuple):
    """Of one pass over a chain."""

    per_call: float
    per_state: float
    per_arc: float

    def of(self, states: float, arcs: float) -> float:
        return self.per_call + self.per_state * states + self.per_arc * arcs


_HIERARCHY = _Price(1.5e-3, 1.2e-6, 1e-8)
_MULTIGRID_SOLVE = _Price(2e-3, 2e-6, 1e-8)
_RELAXATION_STEP = _Price(4e-5, 4e-8, 5e-10)
# Fitted to transients of real films, in the same units as their eliminations.
_BACKBONE_SOLVE = _Price(0.0, 0.0, 1e-7)
# With factors, a solve takes about this share of the time of finding them.
_SOLVE_BY_FACTORS = 0.1
# Multigrid gets harder with the variance of ln(total rate) up to this, and then copes
_HARD_VARIANCE = 5
# until the deviation passes this, where it begins to stall.
_STALLING_DEVIATION = 4.5
# It takes twice as long for a chain that is this many hops deep, if its rates are spread.
_DEEP = 50
# Relaxation is sure to converge if it should take the fewer steps, and sure to stall at the more.
_SAFE_STEPS = 40
_HOPELESS_STEPS = 135
# It gives up after so many.
_STALLED_AFTER = 50


class Use(NamedTuple):
    """So many `solves` for the times, or their worth in others, with so many `matrices` in all.

    The matrices have one pattern. One solve with Aᵀ, to six digits, is worth three for the times.
    """

    solves: float = 1
    matrices: float = 1


class Costs:
    """For so many `carriers` on a `chain`, whose states are not listed for this."""

    def __init__(
        self, chain: Chain, use: Use, carriers: int = 1, states: int | None = None
    ) -> None:
        self._use = use
        self._outline = outline_of(chain)
        if states is not None and carriers > 1:
            self._outline = self._outline.of_several(carriers, states)
        self._depth = int(hops_from(chain, np.flatnonzero(chain.exits)).max(initial=0))
        self._deviation = _deviation_of_logs(chain.total_rates())

    @property
    def _factorings(self) -> float:
        return self._use.matrices + _SOLVE_BY_FACTORS * self._use.solves

    def elimination(self) -> float:
        """A guess, before any plan."""
        return self._outline.seconds(self._factorings)

    def aggregation(self) -> float:
        spread = min(self._deviation**2, _HARD_VARIANCE)
        # Less than one solve's worth ends before it can stall.
        if self._use.solves >= 1:
            spread += max(self._deviation - _STALLING_DEVIATION, 0) ** 2
        states = self._outline.states
        arcs = self._outline.arcs
        # With many neighbours, a state has a way around any weak link.
        sparseness = min(6 * states / max(arcs, 1), 1.5)
        hardness = 1 + 0.6 * spread * sparseness * (1 + self._depth / _DEEP)
        hierarchy = _HIERARCHY.of(states * (1 + spread / 2), arcs)
        solve = _MULTIGRID_SOLVE.of(states * hardness, arcs)
        return self._use.matrices * hierarchy + self._use.solves * solve

    def relaxation_pays(self) -> bool:
        """As a first try. If it stalls, its time is lost."""
        steps = (10 + self._depth) * (1 + self._deviation**2 / 2)
        converges = (_HOPELESS_STEPS - steps) / (_HOPELESS_STEPS - _SAFE_STEPS)
        attempt = min(steps, _STALLED_AFTER) * _RELAXATION_STEP.of(
            self._outline.states, self._outline.arcs
        )
        return attempt < min(converges, 1) * min(self.aggregation(), self.elimination())

    def backbone_pays(self) -> bool:
        """Ahead of elimination. A chain that has no thin backbone says so at once."""
        solve = _BACKBONE_SOLVE.of(self._outline.states, self._outline.arcs)
        return (
            self._deviation < _STALLING_DEVIATION and self._use.solves * solve < self.elimination()
        )

    def elimination_may_pay(self) -> bool:
        return self._outline.may_take_under(self.aggregation(), self._factorings)

    def fronts_that_pay(self, states: Chain) -> Fronts | None:
        """The plan for the chain of the `states`, if that proves quicker than aggregation."""
        return plan_fronts(states, self.aggregation(), self._factorings)


def fronts_that_pay(chain: Chain, use: Use) -> Fronts | None:
    """The plan of an elimination that beats aggregation and fits in memory, if there is one."""
    if chain.size <= ONE_FRONT:
        return one_front(chain.size)
    costs = Costs(chain, use)
    fronts = costs.fronts_that_pay(chain) if costs.elimination_may_pay() else None
    with suppress(TooLargeError):
        if fronts is not None:
            require_room(fronts)
        return fronts
    return None


def _deviation_of_logs(rates: Floats) -> float:
    moving = rates[rates > 0]
    return float(np.log(moving).std()) if len(moving) else 0.0
