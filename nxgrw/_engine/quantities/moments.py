"""Statistics of the flight from a uniform start, each with its own bound."""

import math
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._base.errors import AccuracyError
from nxgrw._engine.chains.doubledouble import HIGHER_ORDERS, ROUNDOFF
from nxgrw._engine.chains.states import sum_over_departures
from nxgrw._engine.proof.refinement import FINAL_ROUNDING, Solution
from nxgrw._engine.proof.system import InteractingSystem
from nxgrw._engine.quantities.walk import Walk
from nxgrw._engine.routes.solver import SMALLEST_RTOL, Solver

# The standard deviation holds several solves' errors, magnified, so each is this much tighter.
_DEVIATION_MARGIN = 20


class Bounded(NamedTuple):
    value: float
    bound: float


class FirstArrival(NamedTuple):
    harmonic: float
    arithmetic: float
    bound: float
    method: str


def mean(values: Floats) -> float:
    """Within two roundings, however many values there are."""
    return math.fsum(values / len(values))


def compound(*bounds: float) -> float:
    """The relative error of a product, and of the few roundings in taking a mean."""
    return math.expm1(math.fsum(map(math.log1p, bounds))) * (1 + FINAL_ROUNDING) + FINAL_ROUNDING


def first_arrival(walk: Walk, sources: Ints, rtol: float, method: str) -> FirstArrival:
    system, starts = walk.start_from(sources)
    # Taking the means adds to the bound, so the solve leaves room for that.
    solution = Solver(system, method).solve(system.ones(), rtol - 4 * FINAL_ROUNDING)
    return arrival_from(solution, starts)


def arrival_from(solution: Solution, starts: Ints) -> FirstArrival:
    times = solution.values[starts]
    with np.errstate(divide="ignore"):
        harmonic = 1 / mean(1 / times)
    return FirstArrival(harmonic, mean(times), compound(solution.bound), solution.method)


def standard_deviation(walk: Walk, sources: Ints, rtol: float) -> Bounded:
    """From the second moment m, which solves A·m = 2τ."""
    system, starts = walk.start_from(sources)
    solver = Solver(system)
    tolerance = rtol / _DEVIATION_MARGIN
    while True:
        first = solver.solve(np.ones(system.size), tolerance)
        # In units of the mean, so that squares stay in range.
        unit = mean(first.values[starts])
        rhs = np.where(system.active, 2 * first.values / unit, 1.0)
        second = solver.solve(rhs, tolerance)
        # m/τ², which is 1 + variance/τ².
        moment = mean(second.values[starts]) / unit

        # That ratio holds the first solve's error three times, and a few roundings.
        ratio_bound = compound(second.bound, HIGHER_ORDERS * 3 * first.bound, 8 * ROUNDOFF)
        error = ratio_bound * HIGHER_ORDERS * moment
        # Subtracting 1 magnifies it. The root halves it again, which is left as a margin for the
        # higher orders at a loose rtol.
        relative_variance = moment - 1
        magnified = error / (relative_variance - error) if relative_variance > error else 1.0
        bound = compound(magnified, first.bound)
        if bound <= rtol:
            return Bounded(unit * math.sqrt(relative_variance), bound)
        if tolerance <= SMALLEST_RTOL / _DEVIATION_MARGIN:
            raise AccuracyError(f"the standard deviation is proven only to {bound:.1e}")
        # Again, as much tighter as the bound fell short.
        tolerance *= min(rtol / bound, 0.3)


def transit_time(walk: Walk, sources: Ints, rtol: float) -> Bounded:
    """The mean time per carrier, where one that arrives is removed and the rest go on.

    The sum T_k of the arrival times of k carriers solves A_k·T_k = k + Σ exit·T_(k−1).
    """
    if walk.dead_end(sources, 1) is not None:
        return Bounded(math.inf, 0.0)
    # T_0: with no carrier there is one state, and no time.
    totals = np.zeros(1)
    bound = 0.0
    for carriers in range(1, walk.carriers + 1):
        system = walk.system(carriers, sources)
        # Σ exit·T_(k−1) by state, and the most terms in one such sum.
        if isinstance(system, InteractingSystem):
            states, _, rates, left_behind = system.departures
            onward = sum_by(states, rates * totals[left_behind], system.size)
            terms = int(np.bincount(states).max())
        else:
            onward = sum_over_departures(system.table, walk.chain.exits, totals, system.size)
            terms = carriers
        solution = Solver(system).solve(carriers + onward, rtol / (2 * walk.carriers))
        totals = solution.values
        # Summing the right-hand side rounds once a term.
        bound = compound(bound, solution.bound, (terms + 2) * ROUNDOFF)
    starts = walk.ranks_on(sources, walk.carriers)
    return Bounded(mean(totals[starts]) / walk.carriers, bound)
