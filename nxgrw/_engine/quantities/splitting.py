"""The committor, or splitting probability. It solves A·q = the rates into the target."""

import numpy as np

from nxgrw._base.arrays import Floats, Mask, sum_by
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.doubledouble import ROUNDOFF
from nxgrw._engine.quantities.moments import compound
from nxgrw._engine.quantities.passage import solve_small_values
from nxgrw._engine.quantities.walk import Walk
from nxgrw._engine.routes.cost import Use
from nxgrw._engine.routes.solver import Solver


def committor(arcs: Arcs, origin: Mask, target: Mask, rtol: float) -> tuple[Floats, float]:
    """The probability of reaching `target` before `origin`, and its relative error bound."""
    # Sites that can reach `target` only through `origin`, or never, join it at probability 0.
    blocked = arcs._replace(rates=np.where(origin[arcs.tails], 0.0, arcs.rates))
    towards = Walk(blocked, target)
    lost = origin.copy()
    lost[towards.sites[towards.stuck]] = True
    walk = Walk(arcs, lost | target)
    into_target = np.where(target[arcs.heads], arcs.rates, 0.0)
    rhs = sum_by(arcs.tails, into_target, arcs.size)[walk.sites]
    system, _ = walk.start_from(walk.sites)
    solution = solve_small_values(
        Solver(system, use=Use(solves=3)), rhs, rtol / 2, transposed=False
    )
    probabilities = target.astype(float)
    probabilities[walk.sites] = np.clip(solution.values, 0.0, 1.0)
    # The right-hand side rounds once for each arc of a site.
    most_arcs = np.bincount(arcs.tails, minlength=1).max()
    return probabilities, compound(solution.bound, ROUNDOFF * most_arcs)
