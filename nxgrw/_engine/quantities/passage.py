"""Where the time goes on the way to a sink: solves with the transposed matrix."""

import copy
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.errors import AccuracyError, TooLargeError, warn
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.doubledouble import ROUNDOFF, grouped_dot
from nxgrw._engine.chains.states import sum_by_site
from nxgrw._engine.proof.corrector import Corrector, Stalled
from nxgrw._engine.proof.refinement import Solution
from nxgrw._engine.proof.system import InteractingSystem, System
from nxgrw._engine.quantities.moments import compound
from nxgrw._engine.quantities.walk import Walk
from nxgrw._engine.routes.cost import Use
from nxgrw._engine.routes.solver import Solver

# Each correction of the differences across arcs gains about a dozen digits.
_MOST_CORRECTIONS = 8
# They are done once what they leave unbalanced is at rounding.
_BALANCED = 1e-13
# The times that derivatives start from are proven no further than this, which rounding allows.
_FINEST_TIMES = 4e-14
# Iteration resolves values down to about this share of the largest.
_NEGLIGIBLE = 1e-30
# For a remark: the share of carriers that may start anywhere, and the relative error.
_TRACE = 1e-4
_ROUGH = 0.05


def uniform_supply(size: int, starts: Ints) -> Floats:
    supply = np.zeros(size)
    supply[starts] = 1 / len(starts)
    return supply


def on_all_sites(walk: Walk, by_state: Floats) -> Floats:
    """For one carrier, with 0 on the sinks."""
    values = np.zeros(len(walk.numbering))
    values[walk.sites] = by_state
    return values


def solve_small_values(solver: Solver, rhs: Floats, rtol: float, transposed: bool) -> Solution:
    """Iteration cannot resolve hundreds of decades, and a large film is beyond elimination."""
    try:
        return solver.solve(rhs, rtol, transposed)
    except (AccuracyError, TooLargeError):
        system = copy.copy(solver.system)
        system.negligible = _NEGLIGIBLE
        solver.start_over(system)
        solution = solver.solve(rhs, rtol, transposed)
    warn(f"values below {_NEGLIGIBLE} of the largest are bounded only relative to that level")
    return solution


def time_spent_before(walk: Walk, sources: Ints, time: float) -> Floats:
    """Roughly, by state of one carrier: ∫ p(t)·exp(−t/`time`) dt."""
    chain = walk.chain.with_decay(1 / time)
    # A trace of a start everywhere spares proving the values of sites that are hardly reached.
    supply = uniform_supply(chain.size, walk.numbering[sources]) + _TRACE / chain.size
    return Solver(System(chain), use=Use(solves=2)).solve(supply, _ROUGH, transposed=True).values


class Passage:
    """Carriers from a uniform start, with one solver for all that is asked about them."""

    def __init__(
        self,
        walk: Walk,
        sources: Ints,
        rtol: float,
        like: "Passage | None" = None,
        solves: float = 4,
    ) -> None:
        """The `solves` are as `Use` counts them. The default is for the times and the dwell."""
        self.walk = walk
        self.sources = sources
        self.rtol = rtol
        self.system, self.starts = walk.start_from(sources, lossy=True)
        lender = None if like is None else like.solver
        self.solver: Solver = Solver(self.system, use=Use(solves), like=lender)

    def starting_at(self, source: int) -> "Passage":
        """One carrier from one of the sources, with the same solver."""
        passage = copy.copy(self)
        vars(passage).pop("dwell", None)
        passage.sources = np.array([source])
        passage.starts = self.walk.ranks_on(passage.sources, 1)
        return passage

    @cached_property
    def times(self) -> Solution:
        """The expected time from each state."""
        return self.solver.solve(np.ones(self.system.size), max(self.rtol / 10, _FINEST_TIMES))

    @cached_property
    def dwell(self) -> Solution:
        """The expected time spent in each state."""
        supply = uniform_supply(self.system.size, self.starts)
        return solve_small_values(self.solver, supply, self.rtol / 2, transposed=True)


def time_spent(passage: Passage) -> tuple[Floats, float]:
    """The expected time for which each site is occupied, and its relative error bound.

    The clock stops at the first arrival, or once there can be none.
    """
    walk = passage.walk
    system = passage.system
    solution = passage.dwell
    times = np.zeros(len(walk.numbering))
    values = np.maximum(solution.values, 0.0) * system.active
    times[walk.sites] = sum_by_site(values, walk.chain.size, walk.carriers)
    # A site's sum over its states is compensated, and rounds twice.
    return times, compound(solution.bound, 2 * ROUNDOFF)


def arrivals(passage: Passage, arcs: Arcs) -> tuple[Floats, float]:
    """By site, the probability that the first arrival is on it; and its relative error bound."""
    system = passage.system
    if isinstance(system, InteractingSystem):
        departures = system.departures
        dwell = np.maximum(passage.dwell.values, 0.0) * system.active
        bound = passage.dwell.bound
        heads = arcs.heads[departures.arcs]
        flows = dwell[departures.states] * departures.rates
    else:
        times, bound = time_spent(passage)
        heads = arcs.heads
        flows = times[arcs.tails] * arcs.rates
    ones = np.ones(len(flows))
    sums, _ = grouped_dot(heads.astype(np.int64), arcs.size, flows, ones, np.zeros(len(flows)))
    # Each flow's product rounds, and so does its sum in two doubles on becoming one.
    return sums, compound(bound, 4 * ROUNDOFF)


def refined_differences(
    passage: Passage,
    solution: Solution,
    transposed: bool,
    across: Callable[[Floats, Floats], Floats],
    unbalanced: Callable[[Floats], Floats],
    weights: Floats | float,
) -> Floats:
    """Refine the differences of a solution across arcs, and not the solution itself.

    In a deep trap they are 30 digits below it. `across` takes them from a solution in two doubles,
    and `unbalanced` gives the residual that they leave, which is solved for in turn.
    """
    walk = passage.walk
    zeros = np.zeros(len(walk.numbering))

    def refine(_: Corrector) -> Floats:
        # From no differences at all, whose residual is the right-hand side that `solution` solves.
        values = across(zeros, zeros)
        residual = unbalanced(values)[walk.sites]
        imbalance = math.inf
        start: Solution | None = solution
        for _round in range(_MOST_CORRECTIONS):
            # Solve for what is unbalanced, and add the differences of that.
            correction = passage.solver.solve_signed(residual, transposed, start)
            start = None
            high = on_all_sites(walk, correction.values)
            low = on_all_sites(walk, correction.low)
            improved = values + across(high, low)

            # Keep them only if they at least halve the imbalance.
            residual = unbalanced(improved)[walk.sites]
            remaining = float(np.sum(weights * np.abs(residual)))
            if not remaining < imbalance / 2:
                break
            values = improved
            imbalance = remaining
            if imbalance < _BALANCED:
                break
        if not imbalance <= passage.rtol:
            raise Stalled(
                "the carrier hops back and forth too often for net flows to be resolved: they "
                f"balance only to {imbalance:.1e}"
            )
        return values

    return passage.solver.attempt(refine)
