"""The distribution exp(−Aᵀ·t)·p over about a decade of time, by shift-and-invert Arnoldi.

A window has a Krylov space of (1 + delay·Aᵀ)⁻¹, in which motion that is faster than its *delay* is
just an eigenvalue near zero: stiffness costs nothing. It is valid from one delay after its origin,
when that motion has died away. With the orthonormal basis V of that space, and H the inverse above
in that basis,

    exp(−Aᵀ·t)·p ≈ ‖p‖·V·exp(−G·t)·e₁,    where the *generator* is G = (H⁻¹ − 1)/delay.

J. van den Eshof and M. Hochbruck, "Preconditioning Lanczos approximations to the matrix
exponential", SIAM J. Sci. Comput. 27, 1438 (2006), also for the accuracy that each solve needs.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from nxgrw._base.arrays import Floats
from nxgrw._engine.chains.doubledouble import ROUNDOFF
from nxgrw._engine.quantities.exponential import exponentials
from nxgrw._engine.quantities.resolvent import Resolvent
from nxgrw._engine.routes.krylov import orthogonalise

#: A step stores one vector of all states, so a window that needs more is shortened instead.
MOST_STEPS = 60
#: In delays: how long a window is.
SPAN = 30
#: Rows of the observables.
SURVIVAL, TIME_LEFT, DISTANCE_LEFT = range(3)
# In delays: the times at which a window's convergence is judged.
_PROBES = np.geomspace(1, SPAN, 7)
# A window goes on for up to so many pairs of steps to bring the current's error under this share.
_TRIES_FOR_CURRENT = 6
_CURRENT_ERROR = 1e-2
# A step that adds less to the Krylov space has added only rounding.
_NOTHING_NEW = 1e-14
# Rounding alone leaves about this much in a window.
_LEAST_CHANGE = 1e-13
# Rounding moves the decay rate of a mode that hardly decays by up to this, in inverse delays.
_RATE_ROUNDING = 40 * ROUNDOFF
# A solve is this many times more accurate than the window, since the errors of all of them add.
_SOLVE_MARGIN = 100
_ROUGHEST_SOLVE = 1e-4


@dataclass(frozen=True)
class Window:
    """Until `end`, the observables are readout · exp(−generator·(t − origin)) · initial."""

    origin: float
    end: float
    generator: Floats
    initial: Floats
    readout: Floats
    #: About the most by which the summed velocity is off, at each of the probes.
    velocity_errors: Floats | None = None

    def velocity_error(self, times: Floats) -> Floats:
        if self.velocity_errors is None:
            return np.zeros(len(times))
        probes = self.origin + (self.end - self.origin) * _PROBES / SPAN
        return np.interp(times, probes, self.velocity_errors)

    def state(self, times: Floats) -> Floats:
        elapsed = (times - self.origin)[:, None, None]
        return exponentials(-elapsed * self.generator) @ self.initial

    def survival_integral(self, begin: float) -> float:
        size = len(self.initial)
        span = self.end - begin
        augmented = np.zeros((size + 1, size + 1))
        augmented[:size, :size] = -span * self.generator
        (initial,) = self.state(np.array([begin]))
        augmented[:size, size] = initial
        # The last column of this exponential is the mean of the state over the span.
        mean_state = exponentials(augmented[None])[0, :size, size]
        return span * float(self.readout[SURVIVAL] @ mean_state)


class Converged(NamedTuple):
    window: Window
    #: The window's own coordinates, as columns in those of the `basis`.
    modes: Floats
    basis: Floats
    #: Estimated, in the survival and in the share of the mean time that is left.
    error: float

    def distributions(self, times: Floats) -> Floats:
        return (self.window.state(times) @ self.modes.T) @ self.basis


class _Arnoldi:
    """An orthonormal basis of the Krylov space, and the resolvent and observables in it."""

    def __init__(self, start: Floats, observables: Floats) -> None:
        self.length = float(np.linalg.norm(start))
        self.steps = 0
        #: The length of what the last step added to the space.
        self.remainder = 1.0
        self.basis = np.empty((MOST_STEPS + 1, len(start)))
        self.basis[0] = start / self.length
        self._observables = observables
        self._hessenberg = np.zeros((MOST_STEPS + 1, MOST_STEPS))
        self._readout = np.empty((len(observables), MOST_STEPS))

    @property
    def readout(self) -> Floats:
        return self._readout[:, : self.steps]

    def extend(self, resolvent: Resolvent, accuracy: float) -> None:
        last = self.steps
        self.steps += 1
        self._readout[:, last] = self._observables @ self.basis[last]
        vector = resolvent.apply(self.basis[last], accuracy)
        self._hessenberg[: self.steps, last] = orthogonalise(vector, self.basis[: self.steps])
        self.remainder = float(np.linalg.norm(vector))
        self._hessenberg[self.steps, last] = self.remainder
        self.basis[self.steps] = vector / (self.remainder or 1.0)

    def window(self, origin: float, delay: float) -> tuple[Window, Floats]:
        """The window that the space gives so far, and its modes."""
        modes, generator, initial = _slow_part(self._hessenberg[: self.steps, : self.steps])
        end = origin + delay * _PROBES[-1]
        readout = self.readout @ modes
        return Window(origin, end, generator / delay, self.length * initial, readout), modes


class _Step(NamedTuple):
    """The window that the Krylov space gives so far, and how far it is from the one before."""

    window: Window
    modes: Floats
    #: The largest relative change in the distribution or an observable, at any probe.
    change: float
    #: By probe.
    survival: Floats
    velocities: Floats
    velocity_changes: Floats


class _Approximations:
    """Ever better windows, from a Krylov space that grows by two steps at a time."""

    def __init__(self, arnoldi: _Arnoldi, origin: float, delay: float, sizes: Floats) -> None:
        """`sizes` are what the observables' changes are measured against."""
        self._arnoldi = arnoldi
        self._origin = origin
        self._delay = delay
        self._sizes = sizes
        # What the last window gave at the probes.
        self._coordinates = np.zeros((len(_PROBES), MOST_STEPS))
        self._velocities = np.zeros(len(_PROBES))

    def each(self, resolvent: Resolvent, tolerance: float, states: int) -> Iterator[_Step]:
        arnoldi = self._arnoldi
        change = 1.0
        while arnoldi.steps < MOST_STEPS:
            # Later vectors enter with ever smaller weights, so they need less accuracy.
            accuracy = min(tolerance / (_SOLVE_MARGIN * min(change, 1.0)), _ROUGHEST_SOLVE)
            arnoldi.extend(resolvent, accuracy)
            if not math.isfinite(arnoldi.remainder):
                return
            if arnoldi.remainder < _NOTHING_NEW or arnoldi.steps == states:
                # The space holds the exact solution.
                yield self._judged()._replace(change=0.0, velocity_changes=np.zeros(len(_PROBES)))
                return
            if arnoldi.steps % 2 == 0:
                step = self._judged()
                change = step.change
                if len(step.window.initial):
                    yield step

    def _judged(self) -> _Step:
        arnoldi = self._arnoldi
        window, modes = arnoldi.window(self._origin, self._delay)
        states = window.state(self._origin + self._delay * _PROBES)
        coordinates = self._coordinates[:, : arnoldi.steps]
        moved = states @ modes.T - coordinates
        coordinates += moved
        in_observables = np.abs(moved @ arnoldi.readout.T) / self._sizes
        in_distribution = np.linalg.norm(moved, axis=1) / arnoldi.length
        change = max(in_distribution.max(), in_observables.max(), 1e-16)

        velocities = states @ (window.readout[-1] @ window.generator)
        velocity_changes = np.abs(velocities - self._velocities)
        self._velocities = velocities
        survival = states @ window.readout[SURVIVAL]
        return _Step(window, modes, change, survival, velocities, velocity_changes)


class WindowSolver:
    """A window passes two tests in turn.

    First the survival must settle, or the window is too long. Then, if there is a current, it may
    take a few more steps for that. A current that is still rough only gets a larger error.
    """

    def __init__(
        self,
        resolvent: Resolvent,
        states: int,
        observables: Floats,
        tolerance: float,
        distance_rounding: float,
    ) -> None:
        """`distance_rounding` is that of the observable `DISTANCE_LEFT`, if there is one."""
        self._resolvent = resolvent
        self._states = states
        self._observables = observables
        self._has_current = len(observables) > DISTANCE_LEFT
        self._tolerance = tolerance
        self._distance_rounding = distance_rounding

    def solve(self, start: Floats, origin: float, delay: float) -> Converged | None:
        """From the distribution `start` at `origin`; None if the window is too long to converge."""
        tolerance = self._tolerance
        self._resolvent.decay_at(1 / delay, start, tolerance / _SOLVE_MARGIN)
        arnoldi = _Arnoldi(start, self._observables)
        sizes = self._sizes(start)
        approximations = _Approximations(arnoldi, origin, delay, sizes)
        steps = approximations.each(self._resolvent, tolerance, self._states)

        # The first test: the survival.
        settled = (step for step in steps if step.change <= tolerance)
        converged = None
        for step in itertools.islice(settled, 1 + _TRIES_FOR_CURRENT):
            error = max(step.change, self._least_change) * sizes[:DISTANCE_LEFT].max()
            converged = Converged(step.window, step.modes, arnoldi.basis[: arnoldi.steps], error)
            if not self._has_current:
                break
            # The second test: the current.
            floor = self._velocity_floor(sizes, delay)
            converged = converged._replace(window=_with_velocity_errors(step, floor, sizes[-1]))
            if not self._has_rough_current(step, floor):
                break
        return converged

    def _has_rough_current(self, step: _Step, floor: Floats) -> bool:
        """At any probe at which carriers are left."""
        is_rough = step.velocity_changes > _CURRENT_ERROR * np.abs(step.velocities) + floor
        return bool((is_rough & (step.survival > self._tolerance)).any())

    def _sizes(self, start: Floats) -> Floats:
        """By observable, what its changes are measured against."""
        magnitudes = np.abs(self._observables)
        sizes = magnitudes @ np.abs(start) + 1e-300
        # The distance that is left can be 0 by chance.
        sizes[DISTANCE_LEFT:] += 1e-3 * magnitudes[-1].max() * sizes[SURVIVAL]
        return sizes

    @property
    def _least_change(self) -> float:
        """What no further step removes: rounding, or the error of the solves."""
        return max(_LEAST_CHANGE, self._tolerance * self._resolvent.inexactness / 10)

    def _velocity_floor(self, sizes: Floats, delay: float) -> Floats:
        """By probe, the error of the velocity that no further step removes."""
        distance = self._distance_rounding * sizes[SURVIVAL] + self._least_change / 10 * sizes[-1]
        return (distance / _PROBES + _RATE_ROUNDING * sizes[-1]) / delay


def _with_velocity_errors(step: _Step, floor: Floats, distance: float) -> Window:
    """`distance` is the size of the one that is left."""
    # The last change passes through zero here and there, so its neighbours count too.
    padded = np.pad(step.velocity_changes, 1)
    nearby = np.maximum(step.velocity_changes, np.maximum(padded[:-2], padded[2:]))
    # The generator's fast rates cancel in a slow velocity, and leave their rounding.
    cancelled = ROUNDOFF * np.abs(step.window.generator).max(initial=0) * distance
    return replace(step.window, velocity_errors=3 * nearby + (floor + cancelled))


def _slow_part(hessenberg: Floats) -> tuple[Floats, Floats, Floats]:
    """Split off the modes that die at once: a basis, generator and start vector for the rest.

    Rounding can put a fast mode on the wrong side of zero, where it would grow without bound.
    """

    def is_slow(real: float, imaginary: float) -> bool:
        # The eigenvalue h stands for the rate 1/h − 1, in inverse delays. It must be under 1e4 in
        # size, and may not grow faster than 0.1.
        square = real * real + imaginary * imaginary
        return square > 1e-8 and real > 0.9 * square

    form, rotation, count = scipy.linalg.schur(hessenberg, sort=is_slow)
    slow = form[:count, :count]
    initial = rotation[0, :count]
    if 0 < count < len(form):
        # The modes are not orthogonal, so the fast ones hold a part of the slow ones' start.
        coupling = scipy.linalg.solve_sylvester(slow, -form[count:, count:], form[:count, count:])
        initial = initial + coupling @ rotation[0, count:]
    return rotation[:, :count], np.linalg.inv(slow) - np.eye(count), initial
