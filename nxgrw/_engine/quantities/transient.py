"""The distribution exp(−Aᵀ·t)·p over many decades of time, one `window` after another."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._base.memory import require_memory
from nxgrw._base.progress import Progress
from nxgrw._base.threads import serial_blas
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.doubledouble import ROUNDOFF
from nxgrw._engine.chains.states import sum_over_carriers
from nxgrw._engine.proof.corrector import Corrector, Stalled
from nxgrw._engine.proof.system import InteractingSystem, use_sampling
from nxgrw._engine.quantities.moments import compound, mean
from nxgrw._engine.quantities.resolvent import Resolvent
from nxgrw._engine.quantities.walk import Walk
from nxgrw._engine.quantities.window import (
    DISTANCE_LEFT,
    MOST_STEPS,
    SPAN,
    SURVIVAL,
    Window,
    WindowSolver,
)
from nxgrw._engine.routes.cost import Use
from nxgrw._engine.routes.solver import Solver

# The errors of about this many windows add up.
_WINDOWS_IN_RTOL = 30
_MOST_WINDOWS = 400
# A window that does not converge is tried again, so many times, and each time this much shorter.
_MOST_TRIES = 5
_SHORTER = 6.0
# A velocity is given only if its estimated error is under this share of it.
_RESOLVED = 0.1
# Once the survival is this near its error, and this small, an unresolved velocity is given as 0.
_NEAR_ERROR = 100
_ALL_BUT_GONE = 1e-4
# A dozen windows, each with a matrix of its own and a dozen rough solves.
_USE = Use(solves=45, matrices=12)


class Curves(NamedTuple):
    survival: Floats
    density: Floats
    #: Summed over the carriers; NaN where it cannot be told from its error.
    velocity: Floats


@dataclass(frozen=True)
class Evolution:
    windows: list[Window]
    tau_mean: float
    tau_bound: float
    survival_integral: float
    distance: float | None
    error_estimate: float

    def at(self, times: Floats) -> Curves:
        """All are zero once nothing is left."""
        survival, density, velocity, error = np.zeros((4, len(times)))
        owners = np.searchsorted([window.end for window in self.windows], times)
        with serial_blas:
            for index in np.unique(owners[owners < len(self.windows)]):
                window = self.windows[index]
                chosen = owners == index
                states = window.state(times[chosen]).T
                losses = window.readout @ window.generator @ states
                survival[chosen] = window.readout[SURVIVAL] @ states
                density[chosen] = losses[SURVIVAL]
                velocity[chosen] = losses[-1]
                error[chosen] = window.velocity_error(times[chosen])

        is_gone = survival < min(_NEAR_ERROR * self.error_estimate, _ALL_BUT_GONE)
        velocity[is_gone & (error > np.abs(velocity))] = 0.0
        velocity[~is_gone & (error > _RESOLVED * np.abs(velocity))] = np.nan
        return Curves(np.clip(survival, 0, 1), np.maximum(density, 0), velocity)


def evolve(walk: Walk, arcs: Arcs, sources: Ints, heights: Floats | None, rtol: float) -> Evolution:
    """Follow a uniform start until what is left no longer matters to the mean time."""
    states = math.comb(walk.chain.size, walk.carriers)
    require_memory(8 * (2 * MOST_STEPS + 30) * states, "the transient", use_sampling(walk.carriers))
    system, starts = walk.start_from(sources)
    solver = Solver(system, use=_USE)
    tolerance = rtol / _WINDOWS_IN_RTOL
    times = solver.solve(np.ones(system.size), tolerance)
    tau = mean(times.values[starts])

    # By state: 1, the share of the mean time that is left, and the distance that is left.
    observables = np.array([system.active, times.values / tau])
    distance = None
    rounding = 0.0
    if heights is not None:
        left, rounding = _distance_left(walk, arcs, solver, heights, tolerance)
        observables = np.vstack((observables, left))
        distance = mean(left[starts])

    start = np.bincount(starts, minlength=system.size) / len(starts)
    # Shorter than any state's holding time, so that the first window is valid from the start.
    first_delay = 0.1 / system.total_rates().max()
    decades = max(math.log10(20 * times.values.max() / first_delay), 1.0)

    def follow(corrector: Corrector) -> Evolution:
        resolvent = Resolvent(system, corrector, start, audited=tolerance / 50)
        stepper = WindowSolver(resolvent, system.active.sum(), observables, tolerance, rounding)
        with serial_blas, Progress("transient", round(decades), "decades") as progress:
            windows, integral, error = _march(stepper, start, first_delay, tolerance, progress)
        # The integral is checked against a time that has a proof.
        error = max(error, abs(integral / tau - 1) + times.bound)
        if not error <= rtol:
            raise Stalled(f"the transient's estimated error is {error:.1e}, above rtol={rtol:g}")
        return Evolution(windows, tau, compound(times.bound), integral, distance, float(error))

    return solver.attempt(follow)


class _Marched(NamedTuple):
    windows: list[Window]
    survival_integral: float
    #: Summed over the windows; infinite if one of them did not converge.
    error: float


def _march(
    solver: WindowSolver, start: Floats, delay: float, tolerance: float, progress: Progress
) -> _Marched:
    """One window after another, until nothing is left."""
    windows: list[Window] = []
    now = 0.0
    integral = 0.0
    error = 0.0
    shortenings = _SHORTER ** np.arange(_MOST_TRIES)
    # By try, the next window's origin and the distribution there.
    origins = np.zeros(_MOST_TRIES)
    distributions = np.broadcast_to(start, (_MOST_TRIES, len(start)))
    while len(windows) < _MOST_WINDOWS:
        # Solve the next window, shortened until it converges.
        for attempt, shortening in enumerate(shortenings):
            converged = solver.solve(distributions[attempt], origins[attempt], delay / shortening)
            if converged is not None:
                break
        else:
            return _Marched(windows, integral, math.inf)
        delay /= shortening
        window = converged.window
        windows.append(window)
        integral += window.survival_integral(now)
        error += converged.error
        progress.advance(math.floor(math.log10(window.end)) - math.floor(math.log10(now or delay)))
        now = window.end

        # Stop once neither the survival nor the time still to come matters.
        (final_state,) = window.state(np.array([now]))
        left = np.abs(window.readout @ final_state)
        if left[:DISTANCE_LEFT].max() < tolerance / 100:
            return _Marched(windows, integral, error + left[SURVIVAL])

        # A packet that drifts takes many steps, and its next window can be no longer.
        if len(window.initial) < 0.6 * MOST_STEPS:
            delay *= SPAN / 2
        # A window is valid from one delay after its origin, so it starts that far back.
        origins = now - delay / shortenings
        distributions = converged.distributions(origins)
        # Its basis is most of the memory.
        del converged
    return _Marched(windows, integral, math.inf)


def _distance_left(
    walk: Walk,
    arcs: Arcs,
    solver: Solver,
    heights: Floats,
    rtol: float,
) -> tuple[Floats, float]:
    """For each state, how far the carriers will still move in all; and the rounding in that."""
    heights = heights - heights.min()
    length = heights.max() or 1.0
    system = solver.system
    own = heights[walk.sites]

    def summed(values: Floats) -> Floats:
        return sum_over_carriers(values, walk.carriers)

    # The rate at which the walk ends, times the sum of the heights then. Adding `length` to that
    # keeps it from being zero.
    now = summed(own)
    if isinstance(system, InteractingSystem):
        states, taken, rates, _ = system.departures
        last_step = heights[arcs.heads[taken]] - heights[arcs.tails[taken]]
        rhs = sum_by(states, rates * (now[states] + last_step + length), system.size)
    else:
        exits = walk.chain.exits
        into_sink = np.where(walk.numbering[arcs.heads] < 0, arcs.rates, 0.0)
        landing = sum_by(arcs.tails, into_sink * heights[arcs.heads], arcs.size)
        others = np.maximum(summed(exits) * now - summed(exits * own), 0.0)
        rhs = summed(landing[walk.sites] + length * exits) + others
    # A cold film's current is a tiny change in this, so it is refined as far as it goes.
    final = solver.solve_signed(rhs, start=solver.solve(rhs, rtol)).values
    return (final - length - now) * system.active, 8 * ROUNDOFF * length * (walk.carriers + 1)
