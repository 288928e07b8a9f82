"""What a sweep can measure: each quantity's columns, and one point of it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nxgrw._base import checks
from nxgrw._base.argument_types import Seed
from nxgrw._base.errors import InputError
from nxgrw._base.parameters import RTOL
from nxgrw._bulk.mobility import material_mobility
from nxgrw._bulk.photocurrent.transient import (
    MaterialTransient,
    Trapping,
    reach_for,
    transient_through,
    trapping_of,
)
from nxgrw._bulk.request import Request
from nxgrw._bulk.result import FLIGHT_PARTS, PARTS, MaterialMobility
from nxgrw._physics.energies.disorder import seed_of_frame
from nxgrw._physics.energies.guests import Guests, guests_in
from nxgrw._physics.material import Material
from nxgrw._sources.film import Electrodes
from nxgrw._transport.box.bulk import mean_over_directions
from nxgrw._transport.box.steady import steady_state
from nxgrw._transport.dynamics import transient
from nxgrw._transport.experiment import set_up
from nxgrw._transport.flight import time_of_flight
from nxgrw._transport.kink import HasKink
from nxgrw._transport.monte_carlo import MAX_STEPS, kinetic_monte_carlo

Row = dict[str, Any]


class Settings(NamedTuple):
    """What all points of a sweep share. An estimate has a `request`, and a solve an `rtol`."""

    rtol: float = RTOL
    request: Request | None = None
    #: The guests of one point, whose width is that of all.
    guests: Guests | None = None
    #: For Monte Carlo: its precision and its seed.
    sampling: tuple[float, int] | None = None

    def guests_at(self, point: Row) -> Guests | None:
        placed = guests_in(point)
        return placed and self.guests and placed._replace(width=self.guests.width)

    def request_at(self, point: Row, material: Material) -> Request:
        assert self.request is not None
        assert isinstance(self.request.seed, int)
        seed = _seed_at(self.request.seed, point, material)
        request = self.request._replace(seed=seed, trial_sigma=point.get("trial_sigma"))
        return request._replace(solves_host=False).with_guests(self.guests_at(point))

    def identity(self) -> Row:
        """The settings as a stored sweep records them."""
        identity: Row = {"rtol": self.rtol}
        if (request := self.request) is not None:
            sampling = {"precision": request.precision, "seed": request.seed}
            identity = {"sigma": request.sigma, "sampling": sampling}
            if request.is_dipolar:
                identity["correlated"] = "dipolar"
        if self.sampling is not None:
            identity = {"sampling": dict(zip(("precision", "seed"), self.sampling, strict=True))}
        if self.guests is not None:
            identity["guests"] = {"sigma": self.guests.width}
        return identity


def _seed_at(seed: int, point: Row, material: Material) -> Seed:
    """Realisations get samples of their own, so that their scatter includes the sampling's."""
    return seed_of_frame(seed + (point["seed"] or 0), material.frame)


def _as_solved(solved: Row, point: Row) -> Row:
    return solved


class Measure(NamedTuple):
    electrodes: Electrodes
    results: tuple[str, ...]
    #: From a material with rates, a point and the sweep's settings, to the results.
    solve: Callable[[Material, Row, Settings], Any]
    #: For points that differ only in length, and share what `solve` gives: from that to each one's.
    read: Callable[[Any, Row], Row] = _as_solved

    @property
    def is_estimate(self) -> bool:
        return "mobility_low" in self.results

    @property
    def is_sampled(self) -> bool:
        return "mobility_standard_error" in self.results


def _time_of_flight(material: Material, point: Row, settings: Settings) -> Row:
    experiment = set_up(material, None, None, point["carriers"], point.get("permittivity"))
    return vars(time_of_flight(experiment, settings.rtol, "auto"))


def _steady(material: Material, point: Row, settings: Settings) -> Row:
    result = steady_state(material, settings.rtol, point["density"], mobility_only=True)
    if result.mobility_tensor is None:
        return vars(result)
    return vars(result) | {"mobility": mean_over_directions(result.mobility_tensor)}


def _estimate_columns(result: MaterialMobility | MaterialTransient) -> Row:
    low, high = result.interval or (None, None)
    sigma = result.sigma if isinstance(result.sigma, float) else None
    parts = {f"uncertainty_{name}": factor for name, factor in result.uncertainty.items()}
    return parts | {"mobility_low": low, "mobility_high": high, "sigma": sigma}


def _slope_columns(result: HasKink) -> Row:
    before, after = result.slopes or (None, None)
    return {"slope_before": before, "slope_after": after}


def _material(material: Material, point: Row, settings: Settings) -> Row:
    result = material_mobility(material, point["density"], settings.request_at(point, material))
    return vars(result) | _estimate_columns(result)


def _trapping(material: Material, point: Row, settings: Settings) -> Trapping:
    return trapping_of(material, reach_for(point["length"]), settings.request_at(point, material))


def _material_transient(trapping: Trapping, point: Row) -> Row:
    result = transient_through(trapping, point["length"], np.zeros(0))
    median = {"median_time": result._quantiles().get(0.5)}
    return vars(result) | _estimate_columns(result) | _slope_columns(result) | median


def _transient(material: Material, point: Row, settings: Settings) -> Row:
    experiment = set_up(material, None, None, point["carriers"], point.get("permittivity"))
    # The kink is read off the solution itself, so the curves are wanted at no time.
    result = transient(experiment, [], settings.rtol)
    return vars(result) | _slope_columns(result)


def _monte_carlo(material: Material, point: Row, settings: Settings) -> Row:
    assert settings.sampling is not None
    precision, seed = settings.sampling
    result = kinetic_monte_carlo(
        set_up(material, None, None, point["carriers"], point.get("permittivity")),
        runs=None,
        precision=precision,
        transit=True,
        method="auto",
        seed=_seed_at(seed, point, material),
        max_steps=MAX_STEPS,
    )
    kink: Row = dict.fromkeys(_KINK) | {"no_kink": "runs were cut off"}
    if result.transient is not None:
        kink = vars(result.transient) | _slope_columns(result.transient)
    return kink | vars(result)


_KINK = ("transit_time", "mobility", "slope_before", "slope_after", "dispersive", "no_kink")
_LEVELS = ("fermi_level", "transport_energy")
_MEASURES = {
    "tof": Measure(
        Electrodes.NEEDED,
        ("tau", "tau_mean", "length", "mobility", "error_bound", "method"),
        _time_of_flight,
    ),
    "steady": Measure(
        Electrodes.NONE,
        ("density_cm3", "mobility", "mobility_error_bound", "equation_error", *_LEVELS),
        _steady,
    ),
    "material": Measure(
        Electrodes.NONE,
        (
            "density_cm3",
            "mobility",
            "mobility_low",
            "mobility_high",
            "box_mobility",
            "sigma",
            *_LEVELS,
            *(f"uncertainty_{name}" for name in PARTS),
        ),
        _material,
    ),
    "transient": Measure(Electrodes.NEEDED, (*_KINK, "tau_mean"), _transient),
    "kmc": Measure(
        Electrodes.NEEDED,
        (
            "tau_mean",
            "standard_error",
            "tau_transit",
            "tau_transit_standard_error",
            "length",
            "mobility",
            "mobility_standard_error",
            *(name for name in _KINK if name != "mobility"),
            "runs",
            "method",
        ),
        _monte_carlo,
    ),
}
_THROUGH_A_LENGTH = Measure(
    Electrodes.NONE,
    (
        *_KINK,
        "mobility_low",
        "mobility_high",
        "median_time",
        "sigma",
        *(f"uncertainty_{name}" for name in FLIGHT_PARTS),
    ),
    _trapping,
    _material_transient,
)


#: The columns that hold the results of any measure.
RESULTS = frozenset(name for m in (*_MEASURES.values(), _THROUGH_A_LENGTH) for name in m.results)


def measure_for(name: str, has_length: bool) -> Measure:
    measure = _MEASURES[checks.one_of("measure", name, _MEASURES)]
    if has_length and name != "transient":
        raise InputError('a length is for measure="transient" (--measure transient)')
    return _THROUGH_A_LENGTH if has_length else measure
