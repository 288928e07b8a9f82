"""Arrival as a function of time: the dense master equation, and sparse transients."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy
from numpy.typing import ArrayLike

from nxgrw._base import checks
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import AccuracyError, InputError, TooLargeError, warn
from nxgrw._engine.quantities import (
    Evolution,
    Survival,
    evolve,
    solve_master_equation,
    time_spent_before,
)
from nxgrw._engine.routes import check_request
from nxgrw._physics.geometry.electrodes import open_heights
from nxgrw._transport.experiment import Experiment
from nxgrw._transport.flight import drop_across, length_and_field
from nxgrw._transport.kink import SMOOTH, Kink, find_kink, kink_fields, kink_rows, long_hop
from nxgrw._transport.results import Result
from nxgrw._transport.summary import Caption, Rows, quantity

# Enough for a smooth plot.
_POINTS_PER_DECADE = 40
_SHOWN_QUANTILES = (0.01, 0.1, 0.5, 0.9, 0.99)
# Rounding in the windows leaves about this much.
_SMALLEST_TRANSIENT_RTOL = 1e-10
# The slopes of a rougher current are not to be trusted.
_ROUGHEST_FOR_A_KINK = 1e-3
# A quantile is given only if it lies this many estimated errors away from 0 and from 1.
_QUANTILE_MARGIN = 10


def check_times(times: ArrayLike | None) -> Floats:
    try:
        values = np.array(times, float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not (np.isfinite(values) & (values >= 0)).all():
        raise InputError("times must be a sequence of finite numbers of seconds, none negative")
    return values


@dataclass(frozen=True)
class MasterEquation(Result):
    """The result of `master_equation`.

    Attributes
    ----------
    tau_mean : float
        The mean time of first arrival (s).
    error_bound : float
        A proven bound on its relative error.
    """

    tau_mean: float
    error_bound: float
    _survival: Survival = dataclasses.field(repr=False, compare=False)

    def _caption(self) -> Caption:
        return Caption("Master equation: proven, for this film", is_proven=True)

    def _rows(self) -> Rows:
        return {
            "mean time": quantity(self.tau_mean, "s"),
            "error bound": self._bound(self.error_bound),
        }

    def survival(self, times: ArrayLike) -> Floats:
        """Compute the probability that no carrier has arrived yet.

        Parameters
        ----------
        times : array_like
            In s.

        Returns
        -------
        ndarray
            One for each time.
        """
        return self._survival.at(check_times(times))


def master_equation(experiment: Experiment, rtol: float) -> MasterEquation:
    check_request(rtol)
    return MasterEquation(*solve_master_equation(experiment.walk, experiment.sources, rtol))


@dataclass(frozen=True, eq=False)
class Transient(Result):
    """The result of `transient`. Everything ends with the first arrival.

    Attributes
    ----------
    times, survival, density : ndarray
        Times (s), the probability that no carrier has arrived, and the density of arrivals (1/s).
    current, displacement : ndarray or None, float or None
        The mean velocity per carrier toward the sinks (nm/s) and its integral over all time (nm).
        Both are None without positions. The current in amperes is e · carriers · current / L. At
        any `rtol` it is NaN where its estimated error is over a tenth of it; but once the survival
        is down to its own error, and under 1e-4, it is rough or 0.
    tau_mean, error_bound : float
        The mean arrival time (s) and its proven relative error.
    survival_integral, error_estimate : float
        The integral of the computed survival (s), and an estimate, not a proof, of the error in the
        survival and of the relative error in its integral.
    transit_time, slopes : float or None, tuple or None
        Where the tangents to the current before and after its kink cross on logarithmic axes (s),
        as an experimenter reads it, and their two slopes. A reading, with no error bound.
    mobility, dispersive : float or None, bool or None
        length / (transit_time · field) in cm²/(V s), and whether the current lacks a plateau.
    no_kink : str or None
        Why those four are None, if they are.
    carriers : int
        How many carriers walk at once.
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
    transit_time: float | None
    slopes: tuple[float, float] | None
    mobility: float | None
    dispersive: bool | None
    no_kink: str | None
    _evolution: Evolution = dataclasses.field(repr=False)
    _kink: Kink | None = dataclasses.field(repr=False)

    def _caption(self) -> Caption:
        return Caption(
            "Transient: the mean time is proven, and the curves are estimates", is_proven=False
        )

    def _quantiles(self) -> dict[float, float]:
        resolved = (
            p for p in _SHOWN_QUANTILES if min(p, 1 - p) > _QUANTILE_MARGIN * self.error_estimate
        )
        return {share: self.quantile(share) for share in resolved}

    def _rows(self) -> Rows:
        rows = {
            "mean time": quantity(self.tau_mean, "s"),
            "error bound": self._bound(self.error_bound),
            **{f"{p:.0%} arrived by": quantity(time, "s") for p, time in self._quantiles().items()},
            "mean displacement": quantity(self.displacement, "nm"),
            "error of the curves": f"{self.error_estimate:.1e} (estimated)",
        }
        return rows | kink_rows(self, digits=3)

    def quantile(self, probability: float) -> float:
        """Find the time by which a carrier has arrived with a given probability.

        Parameters
        ----------
        probability : float
            Between 0 and 1.

        Returns
        -------
        float
            In s.
        """
        margin = _QUANTILE_MARGIN * max(self.error_estimate, 1e-12)
        if not margin <= checks.finite("probability", probability) <= 1 - margin:
            raise InputError(
                f"probability must lie between {margin:.1e} and 1 − {margin:.1e}, where the "
                f"transient resolves it, not {probability!r}"
            )
        return _quantile(self._evolution, probability)


def _quantile(evolution: Evolution, probability: float) -> float:
    def excess(log_time: float) -> float:
        return float(evolution.at(np.exp([log_time])).survival[0]) - (1 - probability)

    # These bracket every quantile: nothing has arrived at the first, and all has at the second.
    earliest = math.log(evolution.windows[0].end) - 40
    latest = math.log(evolution.windows[-1].end) + 1
    return math.exp(scipy.optimize.brentq(excess, earliest, latest, xtol=1e-12))


def read_kink(
    experiment: Experiment,
    heights: Floats | None,
    current: Callable[[Floats], Floats],
    quantile: Callable[[float], float],
) -> Kink | str:
    """The kink in a film's photocurrent, or why there is none. It warns if the film is narrow."""
    length, field = length_and_field(experiment)
    if heights is None or length is None:
        return "there is no current: it needs positions along an open axis"
    _, tails, heads, _ = experiment.arcs
    # The length of a long hop along the axis, from a sample of the arcs.
    some = slice(None, None, 1 + len(tails) // 10**5)
    hop = long_hop(heights[heads[some]] - heights[tails[some]])
    temperature = experiment.material.conditions.temperature
    drop = None if field is None else drop_across(length, field, temperature or None)
    found = find_kink(current, quantile, length / (hop or length), drop)
    if isinstance(found, Kink) or found == SMOOTH:
        _warn_if_narrow(experiment, found, quantile(0.5))
    return found


def heights_toward_sinks(experiment: Experiment) -> Floats | None:
    heights = open_heights(experiment.material)
    if heights is None:
        return None
    is_downward = heights[experiment.sinks].mean() < heights[experiment.sources].mean()
    return -heights if is_downward else heights


def _default_times(evolution: Evolution) -> Floats:
    # The first window is 30 delays long, so this begins at a tenth of one, before the first hop.
    first, last = np.log10([evolution.windows[0].end / 300, evolution.windows[-1].end])
    # A drifting packet arrives within a fraction of a decade, and needs a finer grid.
    decades_of_arrival = math.log10(_quantile(evolution, 0.84) / _quantile(evolution, 0.16))
    points = (last - first) * max(_POINTS_PER_DECADE, 8 / decades_of_arrival)
    return np.logspace(first, last, math.ceil(points))


def transient(experiment: Experiment, times: ArrayLike | None, rtol: float) -> Transient:
    if not _SMALLEST_TRANSIENT_RTOL <= checks.parameter("rtol", rtol) <= 1e-2:
        raise InputError(f"a transient's rtol must be from 1e-10 to 1e-2, not {rtol!r}")
    if times is not None:
        times = check_times(times)
    heights = heights_toward_sinks(experiment)
    evolution = evolve(experiment.walk, experiment.arcs, experiment.sources, heights, rtol)
    if times is None:
        times = _default_times(evolution)
    curves = evolution.at(times)

    carriers = experiment.walk.carriers
    found: Kink | str = "the transient is too rough; use a smaller rtol"
    if heights is None or evolution.error_estimate <= _ROUGHEST_FOR_A_KINK:
        found = read_kink(
            experiment,
            heights,
            lambda times: evolution.at(times).velocity / carriers,
            partial(_quantile, evolution),
        )
    return Transient(
        times=times,
        survival=curves.survival,
        density=curves.density,
        current=None if heights is None else curves.velocity / carriers,
        displacement=None if evolution.distance is None else evolution.distance / carriers,
        tau_mean=evolution.tau_mean,
        error_bound=evolution.tau_bound,
        survival_integral=evolution.survival_integral,
        error_estimate=evolution.error_estimate,
        carriers=carriers,
        **kink_fields(found, *length_and_field(experiment)),
        _evolution=evolution,
    )


# Lattices and thiophene with fewer traps than this scattered by a factor of 1.1 to 6 between seeds,
# and those with more by 1.1 or less.
_FEWEST_TRAPS = 100
# Sites that hold the carriers are traps only if they are under this share of all.
_RARE = 0.1
# A wide film's current never rises. Rounding and its electrodes tilt a plateau by less than this.
_RISING_SLOPE = 0.1


def _warn_if_narrow(experiment: Experiment, kink: Kink | str, median: float) -> None:
    """Warn if a film's photocurrent cannot stand for that of a wide film of its material.

    A film with no periodic side is meant as it is, and so are carriers that meet.
    """
    if experiment.walk.carriers > 1 or not any(experiment.material.cell.periodic):
        return
    reason = _few_traps(experiment, kink.time if isinstance(kink, Kink) else median)
    if isinstance(kink, Kink) and kink.slopes[0] > _RISING_SLOPE:
        reason = "its current rises before the kink"
    if reason:
        warn(
            f"this film is too narrow to stand for a wide one: {reason}, and another sample would "
            "differ. For the experiment, use material_transient on the periodic box (--length)"
        )


def _few_traps(experiment: Experiment, time: float) -> str | None:
    try:
        held = time_spent_before(experiment.walk, experiment.sources, time)
    except (AccuracyError, TooLargeError):
        # A remark is not worth the result.
        return None
    shares = held / held.sum()
    traps = 1 / (shares @ shares)
    if traps >= min(_FEWEST_TRAPS, _RARE * len(held)):
        return None
    return f"about {traps:.0f} of its {len(held):,} sites hold the carriers as they cross"
