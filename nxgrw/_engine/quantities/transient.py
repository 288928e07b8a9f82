"""The distribution exp(−Aᵀ·t)·p over many decades of time, by shift-and-invert Arnoldi.

Time is cut into windows of about a decade. Each has a Krylov space of (1 + γ·Aᵀ)⁻¹ with γ on
its own scale, where faster motion is just an eigenvalue near zero: stiffness costs nothing.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._base.memory import require_memory
from nxgrw._base.progress import Progress
from nxgrw._base.threads import serial_blas
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.doubledouble import UNIT
from nxgrw._engine.chains.states import sum_over_carriers
from nxgrw._engine.proof.corrector import Corrector, Stalled
from nxgrw._engine.proof.system import USE_SAMPLING, InteractingSystem, System
from nxgrw._engine.quantities.exponential import exponentials
from nxgrw._engine.quantities.moments import compound, mean
from nxgrw._engine.quantities.resolvent import Resolvent
from nxgrw._engine.quantities.walk import Walk
from nxgrw._engine.routes.krylov import orthogonalise
from nxgrw._engine.routes.solver import Solver

_MOST_STEPS = 60
_MOST_WINDOWS = 400
_MOST_SETBACKS = 5
# A window serves from one `lead` after its origin, once fast leftovers have died, to this many.
_REACH = 30
_PROBES = np.geomspace(1, _REACH, 7)
# A window goes on for up to this many steps to bring the current's error under this share.
_STEPS_FOR_CURRENT, _CURRENT_ERROR = 12, 1e-2
# Rounding alone leaves about this much in a window.
_LEAST_CHANGE = 1e-13
# Rows of the observables.
_SURVIVAL, _TIME_LEFT, _DISTANCE_LEFT = range(3)


@dataclass(frozen=True)
class _Window:
    """Until `end`, the observables are readout · exp(−generator·(t − origin)) · initial."""

    origin: float
    end: float
    generator: Floats
    initial: Floats
    readout: Floats
    #: About the most by which the summed velocity is off, at each of the probes.
    doubts: Floats | None = None

    def doubt(self, times: Floats) -> Floats | float:
        probes = self.origin + (self.end - self.origin) * _PROBES / _REACH
        return 0.0 if self.doubts is None else np.interp(times, probes, self.doubts)

    def state(self, times: Floats) -> Floats:
        elapsed = (times - self.origin)[:, None, None]
        return exponentials(-elapsed * self.generator) @ self.initial

    def survival_integral(self, begin: float) -> float:
        size, span = len(self.initial), self.end - begin
        augmented = np.zeros((size + 1, size + 1))
        augmented[:size, :size] = -span * self.generator
        augmented[:size, size] = self.state(np.array([begin]))[0]
        return span * float(self.readout[_SURVIVAL] @ exponentials(augmented[None])[0, :size, size])


@dataclass(frozen=True)
class Evolution:
    windows: list[_Window]
    tau_mean: float
    tau_bound: float
    survival_integral: float
    distance: float | None
    error_estimate: float

    def at(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Survival, arrival density and the summed velocity; zero once nothing is left.

        The velocity is NaN where it cannot be told from its error.
        """
        curves = np.zeros((3, len(times)))
        owners = np.searchsorted([window.end for window in self.windows], times)
        with serial_blas:
            for index in np.unique(owners[owners < len(self.windows)]):
                window, chosen = self.windows[index], owners == index
                states = window.state(times[chosen]).T
                losses = window.readout @ window.generator @ states
                curves[0, chosen] = window.readout[_SURVIVAL] @ states
                unresolved = np.abs(losses[-1]) < window.doubt(times[chosen])
                gone = curves[0, chosen] < 100 * self.error_estimate
                losses[-1, unresolved] = np.where(gone, 0.0, np.nan)[unresolved]
                curves[1:, chosen] = losses[_SURVIVAL], losses[-1]
        return np.clip(curves[0], 0, 1), np.maximum(curves[1], 0), curves[2]


def evolve(walk: Walk, arcs: Arcs, sources: Ints, heights: Floats | None, rtol: float) -> Evolution:
    """Follow a uniform start until what is left no longer matters to the mean time."""
    states = math.comb(walk.chain.size, walk.carriers)
    require_memory(8 * (2 * _MOST_STEPS + 30) * states, "the transient", USE_SAMPLING)
    system, starts = walk.start_from(sources)
    solver, tolerance = Solver(system, many_solves=True), rtol / 30
    times = solver.solve(np.ones(system.size), tolerance)
    tau = mean(times.values[starts])
    observables, distance, noise = [system.active.astype(float), times.values / tau], None, 0.0
    if heights is not None:
        left, noise = _distance_left(walk, arcs, solver, heights, tolerance)
        observables.append(left)
        distance = mean(left[starts])
    start = np.bincount(starts, minlength=system.size) / len(starts)

    def follow(corrector: Corrector) -> Evolution:
        stepper = _Stepper(system, corrector, np.array(observables), tolerance, noise)
        windows, integral, error = stepper.cover(start, 20 * times.values.max())
        # The integral is checked against a time that has a proof.
        error = max(error, abs(integral / tau - 1) + times.bound)
        if not error <= rtol:
            raise Stalled(f"the transient's estimated error is {error:.1e}, above rtol={rtol:g}")
        return Evolution(windows, tau, compound(times.bound), integral, distance, float(error))

    return solver.attempt(follow)


def _distance_left(
    walk: Walk,
    arcs: Arcs,
    solver: Solver,
    heights: Floats,
    rtol: float,
) -> tuple[Floats, float]:
    """For each state, how far the carriers will still move in all; and the rounding in that."""
    heights = heights - heights.min()
    length, system = heights.max() or 1.0, solver.system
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
        into_sink, exits = walk.numbering[arcs.heads] < 0, walk.chain.exits
        landing = sum_by(arcs.tails, arcs.rates * heights[arcs.heads] * into_sink, arcs.size)
        others = np.maximum(summed(exits) * now - summed(exits * own), 0.0)
        rhs = summed(landing[walk.sites] + length * exits) + others
    # A cold film's current is a tiny change in this, so it is refined as far as it goes.
    final = solver.solve_signed(rhs, start=solver.solve(rhs, rtol)).values
    return (final - length - now) * system.active, 8 * UNIT * length * (walk.carriers + 1)


class _Stepper:
    def __init__(
        self,
        system: System,
        corrector: Corrector,
        observables: Floats,
        tolerance: float,
        distance_noise: float,
    ) -> None:
        self._system, self._resolvent = system, Resolvent(system, corrector, tolerance / 50)
        self._observables, self._tolerance, self._noise = observables, tolerance, distance_noise

    def cover(self, start: Floats, horizon: float) -> tuple[list[_Window], float, float]:
        """The windows until nothing is left, the survival's integral, and the summed error."""
        windows: list[_Window] = []
        basis = start[None, :]
        lead, now, integral, error = 0.1 / self._system.total_rates().max(), 0.0, 0.0, 0.0
        decades, setbacks = max(math.log10(horizon / lead), 1.0), 0
        with serial_blas, Progress("transient", round(decades), "decades") as progress:
            while len(windows) < _MOST_WINDOWS and setbacks < _MOST_SETBACKS:
                origin = now - lead if windows else 0.0
                if windows:
                    start = windows[-1].state(np.array([origin]))[0] @ basis
                if (attempt := self._span(start, origin, lead)) is None:
                    lead, setbacks = lead / 6, setbacks + 1
                    continue
                window, basis, change = attempt
                windows.append(window)
                integral += window.survival_integral(now)
                error += change
                progress.advance(
                    math.floor(math.log10(window.end)) - math.floor(math.log10(now or lead))
                )
                now, setbacks = window.end, 0
                left = np.abs(window.readout @ window.state(np.array([now]))[0])
                if left[:_DISTANCE_LEFT].max() < self._tolerance / 100:
                    return windows, integral, error + left[_SURVIVAL]
                lead *= _REACH / 2 if len(basis) < 0.6 * _MOST_STEPS else 1
        return windows, integral, math.inf

    def _span(
        self, start: Floats, origin: float, lead: float
    ) -> tuple[_Window, Floats, float] | None:
        """A window, its basis and its estimated error; None if it is too long to converge."""
        self._resolvent.decay_at(1 / lead)
        length, probes = float(np.linalg.norm(start)), origin + lead * _PROBES
        basis = np.empty((_MOST_STEPS + 1, len(start)))
        basis[0] = start / length
        hessenberg = np.zeros((_MOST_STEPS + 1, _MOST_STEPS))
        readout = np.empty((len(self._observables), _MOST_STEPS))
        sizes = np.abs(self._observables) @ np.abs(start) + 1e-300
        sizes[_DISTANCE_LEFT:] += 1e-3 * np.abs(self._observables[-1]).max() * sizes[_SURVIVAL]
        previous, change = np.zeros((len(_PROBES), _MOST_STEPS)), 1.0
        found, velocities, extra_steps = None, np.zeros(len(_PROBES)), 0
        for steps in range(1, _MOST_STEPS + 1):
            readout[:, steps - 1] = self._observables @ basis[steps - 1]
            # Later vectors enter with ever smaller weights, so they need less accuracy.
            accuracy = min(self._tolerance / (100 * min(change, 1.0)), 1e-4)
            vector = self._resolvent.apply(basis[steps - 1], accuracy)
            hessenberg[:steps, steps - 1] = orthogonalise(vector, basis[:steps])
            hessenberg[steps, steps - 1] = remainder = np.linalg.norm(vector)
            if not math.isfinite(remainder):
                break
            exhausted = remainder < 1e-14 or steps == self._system.active.sum()
            if exhausted or steps % 2 == 0:
                slow, generator, initial = _slow_part(hessenberg[:steps, :steps])
                window = _Window(
                    origin,
                    probes[-1],
                    generator / lead,
                    length * initial,
                    readout[:, :steps] @ slow,
                )
                reduced = window.state(probes)
                moved = reduced @ slow.T - previous[:, :steps]
                previous[:, :steps] += moved
                observed = np.abs(moved @ readout[:, :steps].T) / sizes
                change = max(np.linalg.norm(moved, axis=1).max() / length, observed.max(), 1e-16)
                before, velocities = velocities, reduced @ (window.readout[-1] @ window.generator)
                if exhausted or (change <= self._tolerance and len(initial)):
                    wobble = np.abs(velocities - before) * (not exhausted)
                    window = replace(window, doubts=self._doubts(wobble, sizes, lead))
                    error = max(change * (not exhausted), self._least_change)
                    found = window, slow, error * sizes[:_DISTANCE_LEFT].max()
                    present = reduced @ window.readout[_SURVIVAL] > self._tolerance
                    floor = self._velocity_floor(sizes, lead)
                    blurred = present & (wobble > _CURRENT_ERROR * np.abs(velocities) + floor)
                    extra_steps += 2
                    if exhausted or not (self._noise and blurred.any()):
                        break
                    if extra_steps > _STEPS_FOR_CURRENT:
                        break
            if exhausted:
                break
            basis[steps] = vector / remainder
        return found and (found[0], found[1].T @ basis[: len(found[1])], found[2])

    @property
    def _least_change(self) -> float:
        """What no further step removes: rounding, or the error of the iterations."""
        return max(_LEAST_CHANGE, self._tolerance * self._resolvent.inexactness / 10)

    def _doubts(self, wobble: Floats, sizes: Floats, lead: float) -> Floats | None:
        if not self._noise:
            return None
        # The last change passes through zero here and there, so its neighbours count too.
        padded = np.pad(wobble, 1)
        nearby = np.maximum(wobble, np.maximum(padded[:-2], padded[2:]))
        return 3 * nearby + self._velocity_floor(sizes, lead)

    def _velocity_floor(self, sizes: Floats, lead: float) -> Floats:
        distance = self._noise * sizes[_SURVIVAL] + self._least_change / 10 * sizes[-1]
        return distance / (lead * _PROBES)


def _slow_part(hessenberg: Floats) -> tuple[Floats, Floats, Floats]:
    """Split off the modes that die at once: a basis, generator and start vector for the rest.

    Rounding can put a fast mode on the wrong side of zero, where it would grow without bound.
    """

    def is_slow(real: float, imaginary: float) -> bool:
        square = real * real + imaginary * imaginary
        return square > 1e-8 and real > 0.9 * square

    form, rotation, count = scipy.linalg.schur(hessenberg, sort=is_slow)
    slow, initial = form[:count, :count], rotation[0, :count]
    if 0 < count < len(form):
        coupling = scipy.linalg.solve_sylvester(slow, -form[count:, count:], form[:count, count:])
        initial = initial + coupling @ rotation[0, count:]
    return rotation[:, :count], np.linalg.inv(slow) - np.eye(count), initial
