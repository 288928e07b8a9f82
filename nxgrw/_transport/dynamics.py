"""Arrival as a function of time: the dense master equation, and sparse transients."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from nxgrw._base import checks
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError
from nxgrw._engine.quantities import Evolution, Survival, evolve, solve_master_equation
from nxgrw._engine.routes import check_request
from nxgrw._physics.electrodes import open_heights
from nxgrw._transport.experiment import Experiment
from nxgrw._transport.results import Result

_POINTS_PER_DECADE = 40
_SMALLEST_TRANSIENT_RTOL = 1e-10


def _times(times: Any) -> Floats:
    try:
        values = np.array(times, float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not (np.isfinite(values) & (values >= 0)).all():
        raise InputError("times must be a sequence of finite numbers of seconds, none negative")
    return values


@dataclass(frozen=True)
class MasterEquation(Result):
    """`tau_mean` (s) from the time-dependent solution, within the relative `error_bound`."""

    tau_mean: float
    error_bound: float
    _survival: Survival = dataclasses.field(repr=False, compare=False)

    def survival(self, times: Any) -> Floats:
        """The probability that no carrier has arrived by each of `times` (s)."""
        return self._survival.at(_times(times))


def master_equation(experiment: Experiment, rtol: float) -> MasterEquation:
    check_request(rtol)
    return MasterEquation(*solve_master_equation(experiment.walk, experiment.sources, rtol))


@dataclass(frozen=True, eq=False)
class Transient(Result):
    """The result of `transient`. Everything ends with the first arrival.

    Attributes
    ----------
    times, survival, density
        Times (s), the probability that no carrier has arrived, and the density of arrivals (1/s).
    current, displacement
        The mean velocity per carrier toward the sinks (nm/s) and its integral over all time (nm).
        Both are None without positions. The current in amperes is e · carriers · current / L.
        It is NaN at times when it is too small to tell from its error.
    tau_mean, error_bound
        The mean arrival time (s) and its proven relative error.
    survival_integral, error_estimate
        The integral of the computed survival (s), and an estimate, not a proof, of the error in
        the survival and of the relative error in its integral.
    """

    times: Floats = dataclasses.field(repr=False)
    survival: Floats = dataclasses.field(repr=False)
    density: Floats = dataclasses.field(repr=False)
    current: Floats | None = dataclasses.field(repr=False)
    displacement: float | None
    tau_mean: float
    error_bound: float
    survival_integral: float
    error_estimate: float
    carriers: int
    _evolution: Evolution = dataclasses.field(repr=False)

    def quantile(self, probability: float) -> float:
        """The time (s) by which a carrier has arrived with this probability."""
        margin = 10 * max(self.error_estimate, 1e-12)
        if not margin <= checks.finite("probability", probability) <= 1 - margin:
            raise InputError(
                f"probability must lie between {margin:.1e} and 1 − {margin:.1e}, where the "
                f"transient resolves it, not {probability!r}"
            )
        return _quantile(self._evolution, probability)


def _quantile(evolution: Evolution, probability: float) -> float:
    def excess(log_time: float) -> float:
        return float(evolution.at(np.exp([log_time]))[0][0]) - (1 - probability)

    first, last = evolution.windows[0].end, evolution.windows[-1].end
    return math.exp(
        scipy.optimize.brentq(excess, math.log(first) - 40, math.log(last) + 1, xtol=1e-12)
    )


def transient(experiment: Experiment, times: Any, rtol: float) -> Transient:
    if not _SMALLEST_TRANSIENT_RTOL <= checks.positive("rtol", rtol) <= 1e-2:
        raise InputError(f"a transient's rtol must be from 1e-10 to 1e-2, not {rtol!r}")
    times = None if times is None else _times(times)
    heights, carriers = open_heights(experiment.material), experiment.walk.carriers
    if (
        heights is not None
        and heights[experiment.sinks].mean() < heights[experiment.sources].mean()
    ):
        heights = -heights
    evolution = evolve(experiment.walk, experiment.arcs, experiment.sources, heights, rtol)
    if times is None:
        first, last = np.log10([evolution.windows[0].end / 300, evolution.windows[-1].end])
        # A drifting packet arrives within a fraction of a decade, and needs a finer grid.
        width = math.log10(_quantile(evolution, 0.84) / _quantile(evolution, 0.16))
        points = (last - first) * max(_POINTS_PER_DECADE, 8 / width)
        times = np.logspace(first, last, math.ceil(points))
    survival, density, velocity = evolution.at(times)
    return Transient(
        times=times,
        survival=survival,
        density=density,
        current=None if heights is None else velocity / carriers,
        displacement=None if evolution.distance is None else evolution.distance / carriers,
        tau_mean=evolution.tau_mean,
        error_bound=evolution.tau_bound,
        survival_integral=evolution.survival_integral,
        error_estimate=evolution.error_estimate,
        carriers=carriers,
        _evolution=evolution,
    )
