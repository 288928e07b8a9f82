"""The long-time drift and diffusion of one walker on a closed, periodic chain."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from nxgrw._base.arrays import Floats, Mask, sum_by
from nxgrw._base.errors import AccuracyError
from nxgrw.sparse._doubledouble import UNIT, accumulate, grouped_dot
from nxgrw.sparse._moments import compound
from nxgrw.sparse._solver import Solver
from nxgrw.sparse._system import System
from nxgrw.sparse._walk import Arcs, Walk


class Stationary(NamedTuple):
    occupation: Floats
    bound: float
    velocity: Floats
    diffusion: Floats


def largest_class(arcs: Arcs) -> Mask:
    """The largest set of sites that can all reach each other."""
    labels = connected_components(arcs.matrix(), connection="strong")[1]
    return labels == np.bincount(labels).argmax()


def stationary(arcs: Arcs, steps: Floats, rtol: float) -> Stationary:
    """For an irreducible chain whose arcs move the walker by `steps`.

    One site is made a sink: the time spent elsewhere between two visits to it is the occupation.
    """
    size, tails, heads, rates = arcs
    anchor = np.arange(size) == sum_by(tails, rates, size).argmin()
    walk = Walk(arcs, anchor)
    system = System(walk.chain, walk.stuck)
    solver = Solver(system, many_solves=True)
    supply = sum_by(heads, rates * anchor[tails], size)[walk.sites]
    solution = solver.solve(supply, rtol / 4, transposed=True, polish=True)
    leak = system.residual(supply, solution.values, solution.low, True)[1].sum()
    dwell, low = anchor.astype(float), np.zeros(size)
    dwell[walk.sites], low[walk.sites] = solution.values, solution.low
    total = dwell.sum()
    occupation = np.maximum(dwell, 0.0) / total

    velocity, corrected, force_error, reach = np.empty(3), np.empty_like(steps), 0.0, 0.0
    one_group, no_low = np.zeros(size, np.int64), np.zeros(len(rates))
    for axis in range(3):
        # Fast hops to and fro cancel, so each site's drift is kept in two doubles.
        drift, drift_low = grouped_dot(
            tails.astype(np.int64), size, rates, steps[:, axis].copy(), no_low
        )
        flow = grouped_dot(one_group, 1, dwell, drift, drift_low)[0][0] + low @ drift
        velocity[axis] = flow / total
        # The corrector χ, with A·χ = drift − velocity, makes position + χ a martingale plus v·t.
        rhs, rhs_low = drift.copy(), drift_low.copy()
        accumulate(rhs, rhs_low, np.full(size, -velocity[axis]))
        corrector, residual = solver.solve_signed(rhs[walk.sites], rhs_low[walk.sites])
        shift, shift_low = np.zeros(size), np.zeros(size)
        shift[walk.sites], shift_low[walk.sites] = corrector.values, corrector.low
        corrected[:, axis] = (
            steps[:, axis] + (shift[heads] - shift[tails]) + (shift_low[heads] - shift_low[tails])
        )
        force_error = max(force_error, occupation[walk.sites] @ np.abs(residual))
        reach = max(reach, np.abs(shift).max())
    diffusion = (corrected.T * (occupation[tails] * rates)) @ corrected / 2
    # What the residuals could move, against what the walker really does: its diffusion or, where
    # no path leads around the cell, its rarest hop.
    rarest = (occupation[tails] * rates)[rates > 0].min() * (steps**2).max()
    if not (force_error + leak / total * reach) * reach <= rtol * max(np.trace(diffusion), rarest):
        raise AccuracyError(
            "the carrier hops back and forth too often for its drift to be resolved; try a higher "
            "temperature"
        )
    return Stationary(
        occupation, compound(solution.bound, 1.01 * solution.bound, 200 * UNIT), velocity, diffusion
    )
