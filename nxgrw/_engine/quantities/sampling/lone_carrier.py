"""What the proven solution for one carrier tells a sampler of many, before any run is made.

With θ_i the time that a flight spends on the site i, and τ_i the time left from there, flights have
the mean Σ θ_i and the mean square 2·Σ θ_i·τ_i. So the site acts as a trap that catches the share
q_i = θ_i/τ_i of the carriers, for an exponential time with the mean τ_i. A sample's own scatter
says nothing about the traps that it has hardly met, and this does.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints
from nxgrw._engine.chains.anchor import anchor_at
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.proof.system import System
from nxgrw._engine.quantities.passage import uniform_supply
from nxgrw._engine.quantities.periodic.stationary import likeliest_site
from nxgrw._engine.quantities.walk import Walk
from nxgrw._engine.routes.cost import Use
from nxgrw._engine.routes.solver import Solver

# The relative error of the solves.
_ROUGH = 0.01
# Sites that hold under this share of the greatest time need no digits.
_NEGLIGIBLE = 1e-12
# A sample's scatter tells that of the traps which it has met so often, or in a tenth of its runs.
_WELL_SAMPLED = 30
# In means. A longer delay is as hopeless as this one, whose square is still a double.
_LONGEST_DELAY = 1e150
# More carriers than this are never all held at once by rare traps.
_MOST_HELD = 16


def _rough_solver(system: System) -> Solver:
    system.negligible = _NEGLIGIBLE
    return Solver(system, use=Use(solves=2))


def relative_occupation(arcs: Arcs) -> Floats:
    """By site of a closed chain: one carrier's time there, between two visits to a likely site."""
    dwell = np.ones(arcs.size)
    if arcs.size > 1:
        chain, sites, supply = anchor_at(arcs, likeliest_site(arcs))
        dwell[sites] = _rough_solver(System(chain)).solve(supply, _ROUGH, transposed=True).values
    return dwell.clip(np.finfo(float).tiny)


class RareTraps(NamedTuple):
    """The longest delays first: the chance of each in one run, and its mean length."""

    chances: Floats
    delays: Floats

    @property
    def usual_delay(self) -> float:
        """That which half of the runs meet."""
        return float(np.interp(0.5, np.cumsum(self.chances), self.delays))

    def beyond(self, mean: float) -> RareDelays:
        """Only what a delay adds to the `mean` of a run can be missed."""
        excess = (self.delays.clip(max=_LONGEST_DELAY * mean) / mean - 1).clip(0)
        terms = (self.chances, self.chances * excess, 2 * self.chances * excess**2)
        return RareDelays(*(np.append(0.0, np.cumsum(term)) for term in terms))


class RareDelays(NamedTuple):
    """Summed over the longest delays: their chance, and their part of the mean and mean square.

    All times are in units of the mean, so that the squares stay in range.
    """

    chances: Floats
    means: Floats
    squares: Floats

    def missed(self, runs: float) -> float:
        """What the delays add to the mean that so many runs should not meet once."""
        return float(np.interp(1 / runs, self.chances, self.means))

    def error(self, runs: float) -> float:
        """The error in the mean of so many runs, from the delays that they meet seldom or never.

        It is the root of missed² + Σ 2·q_i·τ_i²/runs over the seldom ones: equation 42.
        """
        often = min(max(runs / 10, 1), _WELL_SAMPLED)
        seldom = np.diff(np.interp([1 / runs, often / runs], self.chances, self.squares))[0]
        return math.sqrt(self.missed(runs) ** 2 + max(seldom, 0.0) / runs)


class LoneCarrier:
    """One carrier's flight from a uniform start, by the sites of the walk's chain."""

    def __init__(self, walk: Walk, sources: Ints) -> None:
        # A carrier that is stuck has left the flight, as if it had arrived.
        chain = walk.chain.with_decay(walk.stuck * walk.chain.total_rates().max())
        starts = walk.numbering[sources]
        solver = _rough_solver(System(chain, sources=starts))
        self.remaining = solver.solve(np.ones(chain.size), _ROUGH).values
        supply = uniform_supply(chain.size, starts)
        self.dwell = solver.solve(supply, _ROUGH, transposed=True).values.clip(0)
        self.mean = float(self.dwell.sum())
        self._can_get_stuck = bool(self.dwell[walk.stuck].any())

    @property
    def relative_deviation(self) -> float:
        mean_square = 2 * (self.dwell / self.mean) @ (self.remaining / self.mean)
        return math.sqrt(max(mean_square - 1, _ROUGH**2))

    def traps_of_the_mean(self, carriers: int) -> RareTraps:
        """For the mean of so many carriers' arrivals. A trap holds one at a time."""
        chances, delays = self._traps
        return RareTraps((carriers * chances).clip(max=1), delays / carriers)

    def traps_of_the_first(self, carriers: int) -> RareTraps:
        """For the first arrival, which is late only if every carrier has a trap of its own."""
        chances, delays = self._traps
        # Where the others can get stuck for good, the last free one decides.
        held = 1 if self._can_get_stuck else min(carriers, _MOST_HELD)
        # By trap: the chance that it holds one carrier, and that longer traps hold all the others.
        joint = chances
        for count in range(2, held + 1):
            joint = count * chances * np.append(0.0, np.cumsum(joint)[:-1]).clip(max=1)
        # The first to get free ends the delay.
        others_rate = np.cumsum(chances / delays) / np.cumsum(chances)
        others = 0 if self._can_get_stuck else carriers - 1
        return RareTraps(joint, 1 / (1 / delays + others * others_rate))

    @cached_property
    def _traps(self) -> RareTraps:
        visited = np.flatnonzero(self.dwell > _NEGLIGIBLE * self.dwell.max())
        visited = visited[np.argsort(-self.remaining[visited], kind="stable")]
        return RareTraps(self.dwell[visited] / self.remaining[visited], self.remaining[visited])
