"""Expected hitting times of all states."""

from dataclasses import dataclass

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._engine.quantities.walk import Walk
from nxgrw._engine.routes.solver import Solver, check_request


@dataclass(frozen=True, eq=False)
class HittingTimes:
    """By site or state, with a proven bound on the relative error of each, and the route."""

    times: Floats
    error_bound: float
    method: str


def solve_walk(walk: Walk, rtol: float, method: str) -> HittingTimes:
    check_request(rtol, method)
    system = walk.system(walk.carriers)
    solution = Solver(system, method).solve(system.ones(), rtol)
    by_rank = np.where(system.active, solution.values, np.inf)
    if walk.carriers == 1:
        times = np.zeros(len(walk.numbering))
        times[walk.sites] = by_rank
    else:
        # The order of itertools.combinations; see `Walk`.
        times = by_rank[::-1].copy()
    return HittingTimes(times, solution.bound, solution.method)
