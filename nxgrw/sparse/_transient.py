"""The distribution exp(−Aᵀ·t)·p over many decades of time, by shift-and-invert Arnoldi.

Time is cut into windows of about a decade. Each has a Krylov space of (1 + γ·Aᵀ)⁻¹ with γ on
its own scale, where faster motion is just an eigenvalue near zero: stiffness costs nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._base.errors import AccuracyError
from nxgrw._base.memory import require_memory
from nxgrw._base.progress import Progress
from nxgrw._base.threads import serial_blas
from nxgrw.sparse._aggregation import Aggregation
from nxgrw.sparse._corrector import Corrector, Effort
from nxgrw.sparse._elimination import Elimination
from nxgrw.sparse._krylov import orthogonalise
from nxgrw.sparse._moments import compound, mean
from nxgrw.sparse._solver import Solver
from nxgrw.sparse._spectral import Spectral
from nxgrw.sparse._states import sum_over_carriers
from nxgrw.sparse._system import USE_SAMPLING
from nxgrw.sparse._walk import Arcs, Walk

_MOST_STEPS = 60
_MOST_WINDOWS = 400
# A window serves from one `lead` after its origin, once fast leftovers have died, to this many.
_REACH = 30
_PROBES = np.geomspace(1, _REACH, 7)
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

    def state(self, times: Floats) -> Floats:
        elapsed = (times - self.origin)[:, None, None]
        return scipy.linalg.expm(-elapsed * self.generator) @ self.initial

    def survival_integral(self, begin: float) -> float:
        size, span = len(self.initial), self.end - begin
        augmented = np.zeros((size + 1, size + 1))
        augmented[:size, :size] = -span * self.generator
        augmented[:size, size] = self.state(np.array([begin]))[0]
        return span * float(self.readout[_SURVIVAL] @ scipy.linalg.expm(augmented)[:size, size])


@dataclass(frozen=True)
class Evolution:
    windows: list[_Window]
    tau_mean: float
    tau_bound: float
    survival_integral: float
    distance: float | None
    error_estimate: float

    def at(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Survival, arrival density and the summed velocity; zero once nothing is left."""
        curves = np.zeros((3, len(times)))
        owners = np.searchsorted([window.end for window in self.windows], times)
        with serial_blas:
            for index in np.unique(owners[owners < len(self.windows)]):
                window, chosen = self.windows[index], owners == index
                states = window.state(times[chosen]).T
                losses = window.readout @ window.generator @ states
                curves[0, chosen] = window.readout[_SURVIVAL] @ states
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
    observables = [system.active.astype(float), times.values / tau]
    if heights is not None:
        observables.append(
            _distance_left(walk, arcs, solver, heights, observables[1], tau, tolerance)
        )
    stepper = _Stepper(solver, np.array(observables), tolerance)

    distribution = np.zeros(system.size)
    distribution[starts] = 1 / len(starts)
    windows: list[_Window] = []
    basis = distribution[None, :]
    lead, now, integral, error = 0.1 / system.total_rates().max(), 0.0, 0.0, 0.0
    decades = max(math.log10(20 * times.values.max() / lead), 1.0)
    with serial_blas, Progress("transient", round(decades), "decades") as progress:
        for _ in range(_MOST_WINDOWS):
            origin = now - lead if windows else 0.0
            if windows:
                distribution = windows[-1].state(np.array([origin]))[0] @ basis
            if (attempt := stepper.span(distribution, origin, lead)) is None:
                lead /= 6
                continue
            window, basis, change = attempt
            windows.append(window)
            integral += window.survival_integral(now)
            error += change
            progress.advance(
                math.floor(math.log10(window.end)) - math.floor(math.log10(now or lead))
            )
            now = window.end
            left = window.readout @ window.state(np.array([now]))[0]
            if np.abs(left[[_SURVIVAL, _TIME_LEFT]]).max() < tolerance / 100:
                break
            lead *= _REACH / 2 if len(basis) < 0.6 * _MOST_STEPS else 1
        else:
            error = math.inf
    # The integral is checked against a time that has a proof.
    error = max(error, abs(integral / tau - 1) + times.bound)
    if not error <= rtol:
        raise AccuracyError(
            f"the transient's estimated error is {error:.1e}, above rtol={rtol:g}; try a larger "
            "rtol, or sample with kinetic_monte_carlo"
        )
    distance = None if heights is None else mean(observables[_DISTANCE_LEFT][starts])
    return Evolution(windows, tau, compound(times.bound), float(integral), distance, float(error))


def _distance_left(
    walk: Walk,
    arcs: Arcs,
    solver: Solver,
    heights: Floats,
    time_left: Floats,
    tau: float,
    rtol: float,
) -> Floats:
    """For each state, how far the carriers will still move in all."""
    heights = heights - heights.min()
    length, system = heights.max() or 1.0, solver.system
    into_sink = walk.numbering[arcs.heads] < 0
    landing = sum_by(arcs.tails, arcs.rates * heights[arcs.heads] * into_sink, arcs.size)
    exits, own = walk.chain.exits, heights[walk.sites]

    def summed(values: Floats) -> Floats:
        return sum_over_carriers(values, walk.carriers)

    now = summed(own)
    others = np.maximum(summed(exits) * now - summed(exits * own), 0.0)
    # Adding a multiple of the time makes the right-hand side positive, and its proof cheap.
    final = solver.solve(summed(landing[walk.sites]) + others + length / tau, rtol).values
    return (final - length * time_left - now) * system.active


class _Stepper:
    def __init__(self, solver: Solver, observables: Floats, tolerance: float) -> None:
        self._system, self._unshifted = solver.system, solver.corrector()
        self._observables, self._tolerance = observables, tolerance

    def _resolvent(self, rate: float) -> Callable[[Floats, float], Floats]:
        system, corrector = self._system, self._unshifted
        shifted: Corrector
        if isinstance(corrector, Spectral):
            shifted = corrector.with_decay(rate)
        elif isinstance(corrector, Elimination):
            shifted = Elimination(system.explicit.with_decay(rate), corrector.fronts)
        else:
            shifted = Aggregation(system.explicit.with_decay(rate))
        ones = np.ones(system.size)

        def apply(vector: Floats, accuracy: float) -> Floats:
            # The resolvent conserves probability, so the residual's sum bounds the error's.
            if isinstance(shifted, Spectral):
                effort = Effort(reduction=1e-20, goal=accuracy * ones)
            else:
                effort = Effort(reduction=accuracy / 10, scale=ones)
            return rate * shifted.solve(vector, True, effort) * system.active

        return apply

    def span(
        self, start: Floats, origin: float, lead: float
    ) -> tuple[_Window, Floats, float] | None:
        """A window, its basis and its estimated error; None if it is too long to converge."""
        resolve = self._resolvent(1 / lead)
        length = float(np.linalg.norm(start))
        basis = np.empty((_MOST_STEPS + 1, len(start)))
        basis[0] = start / length
        hessenberg = np.zeros((_MOST_STEPS + 1, _MOST_STEPS))
        readout = np.empty((len(self._observables), _MOST_STEPS))
        sizes = np.abs(self._observables) @ np.abs(start) + 1e-300
        sizes[_DISTANCE_LEFT:] += 1e-3 * np.abs(self._observables[-1]).max() * sizes[_SURVIVAL]
        previous, change = np.zeros((len(_PROBES), _MOST_STEPS)), 1.0
        for steps in range(1, _MOST_STEPS + 1):
            readout[:, steps - 1] = self._observables @ basis[steps - 1]
            # Later vectors enter with ever smaller weights, so they need less accuracy.
            vector = resolve(
                basis[steps - 1], min(self._tolerance / (100 * min(change, 1.0)), 1e-4)
            )
            hessenberg[:steps, steps - 1] = orthogonalise(vector, basis[:steps])
            hessenberg[steps, steps - 1] = remainder = np.linalg.norm(vector)
            if not math.isfinite(remainder):
                return None
            exhausted = remainder < 1e-14 or steps == self._system.active.sum()
            if exhausted or steps % 2 == 0:
                slow, generator, initial = _slow_part(hessenberg[:steps, :steps])
                window = _Window(
                    origin,
                    origin + _REACH * lead,
                    generator / lead,
                    length * initial,
                    readout[:, :steps] @ slow,
                )
                states = window.state(origin + lead * _PROBES) @ slow.T
                moved = states - previous[:, :steps]
                previous[:, :steps] = states
                observed = np.abs(moved @ readout[:, :steps].T) / sizes
                change = max(np.linalg.norm(moved, axis=1).max() / length, observed.max(), 1e-16)
                if exhausted or (change <= self._tolerance and len(initial)):
                    error = 0.0 if exhausted else change * sizes[:_DISTANCE_LEFT].max()
                    return window, slow.T @ basis[:steps], error
            basis[steps] = vector / remainder
        return None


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
