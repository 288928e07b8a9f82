"""The time of flight, and the mobility that follows from it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.errors import warn
from nxgrw._engine import quantities
from nxgrw._engine.quantities import Walk
from nxgrw._engine.routes import check_request
from nxgrw._physics.constants import BOLTZMANN, METRES_PER_NM, MOBILITY_UNIT
from nxgrw._physics.geometry.electrodes import axis_normal, open_heights, travel
from nxgrw._physics.material import Material
from nxgrw._physics.rates.consistency import LACKS_ITS_FIELD, lacks_its_field
from nxgrw._physics.rates.laws import OWN_RATES
from nxgrw._transport.experiment import Experiment
from nxgrw._transport.results import Result, plain
from nxgrw._transport.summary import MOBILITY, Caption, Rows, quantity

#: In kT. Below this drop in potential, diffusion and not the field carries the charge.
LEAST_DROP = 3
_Numbers = TypeVar("_Numbers", float, Floats)


class _Request(NamedTuple):
    walk: Walk
    sources: Ints
    rtol: float


@dataclass(frozen=True)
class TimeOfFlight(Result):
    """The result of `time_of_flight`.

    Attributes
    ----------
    tau, tau_mean : float
        The harmonic and the arithmetic mean, over the source states, of the expected time until the
        first carrier arrives (s).
    length, field, mobility : float or None
        The distance travelled (nm), the field that pushes along it (V/m), and length / (tau ·
        field) in cm²/(V s). Each is None where it is unknown or undefined. There is no mobility
        where the field drops under 3 kT across the film.
    error_bound : float
        A proven bound on the relative error of `tau` and `tau_mean`, for the rates as given.
    method : str
        The route that gave the proof.
    sources, sinks, sources_left_out : int
        How many sites were used as each, and how many sources had no path to a sink.
    carriers : int
        How many carriers walk at once.
    temperature : float or None
        In K, if the graph has one.
    """

    tau: float
    tau_mean: float
    length: float | None
    mobility: float | None
    error_bound: float
    method: str
    carriers: int
    field: float | None
    temperature: float | None
    sources: int
    sinks: int
    sources_left_out: int
    _request: _Request = dataclasses.field(repr=False, compare=False)

    @cached_property
    def _std(self) -> quantities.Bounded:
        return quantities.standard_deviation(*self._request)

    @cached_property
    def _transit(self) -> quantities.Bounded:
        if self.carriers == 1:
            return quantities.Bounded(self.tau_mean, self.error_bound)
        return quantities.transit_time(*self._request)

    @property
    def tau_std(self) -> float:
        """The standard deviation of the first arrival (s). Solved for on first use, to `rtol`."""
        return self._std.value

    @property
    def tau_transit(self) -> float:
        """The mean time per carrier (s) when each that arrives is removed and the rest go on.

        Solved for on first use, to `rtol`. It is infinite if a carrier can get stuck for good.
        """
        return self._transit.value

    def _caption(self) -> Caption:
        return Caption("Time of flight: proven, for this film", is_proven=True)

    def _rows(self) -> Rows:
        return self._time_rows() | {
            "mobility": self._mobility_in_words(),
            "error bound": self._bound(self.error_bound, self.method),
            "length": quantity(self.length, "nm"),
            "field": quantity(self.field, "V/m"),
            "temperature": quantity(self.temperature, "K"),
            "carriers": str(self.carriers),
        }

    def _time_rows(self) -> Rows:
        return {
            "time of flight": quantity(self.tau, "s (harmonic mean over the starts)"),
            "mean time": quantity(self.tau_mean, "s"),
        }

    def _mobility_in_words(self, field_option: str = "") -> str:
        lacking = "positions along an open axis"
        if self.length:
            lacking = f"a field toward the sinks{field_option}"
        if self.length and self.field and self.field > 0:
            lacking = f"a field that drops {LEAST_DROP} kT or more across the film{field_option}"
        return quantity(self.mobility, MOBILITY, f"none: it needs {lacking}")

    def to_dict(self, *, std: bool = False, transit: bool = False) -> dict[str, Any]:
        """Convert the fields to plain values.

        Parameters
        ----------
        std : bool
            Whether to add ``tau_std`` and its bound.
        transit : bool
            Whether to add ``tau_transit`` and its bound.

        Returns
        -------
        dict
            By field name, ready for `json.dumps`. What is not finite becomes None.
        """
        values = super().to_dict()
        if checks.flag("std", std):
            values.update(tau_std=self._std.value, tau_std_error_bound=self._std.bound)
        if checks.flag("transit", transit):
            values.update(
                tau_transit=self._transit.value, tau_transit_error_bound=self._transit.bound
            )
        return dict(plain(values))


def length_and_field(experiment: Experiment) -> tuple[float | None, float | None]:
    """The distance from sources to sinks, and the field's push along it."""
    material = experiment.material
    heights = open_heights(material)
    distance = None if heights is None else travel(heights, experiment.sources, experiment.sinks)
    if distance is None:
        return None, None
    vector = material.conditions.field
    if vector is None:
        return abs(distance), None
    field = float(np.sign(distance) * material.charge * np.dot(vector, axis_normal(material)))
    # A sideways field leaves only rounding along a skewed axis.
    return abs(distance), field if abs(field) > 1e-12 * np.linalg.norm(vector) else 0.0


def time_of_flight(experiment: Experiment, rtol: float, method: str) -> TimeOfFlight:
    check_request(rtol, method)
    arrival = quantities.first_arrival(experiment.walk, experiment.sources, rtol, method)
    return flight_of(experiment, arrival, rtol)


def drop_across(length: _Numbers, field: _Numbers, temperature: _Numbers | None) -> _Numbers:
    """The drop in potential over a length, in kT. An unknown temperature counts as 300 K."""
    thermal = BOLTZMANN * (300.0 if temperature is None else temperature)
    return field * length * METRES_PER_NM / thermal


def _why_no_mobility(material: Material, length: float, field: float) -> str | None:
    """Why L/(τF) is none, although there is a field along the film."""
    if field < 0:
        return f"the field ({field:.3g} V/m) pushes away from the sinks, so there is no mobility"
    drop = drop_across(length, field, material.conditions.temperature or None)
    if drop < LEAST_DROP:
        return (
            f"the field drops only {drop:.2g} kT across the film, so diffusion carries the charge "
            f"and there is a time but no mobility; that needs {LEAST_DROP} kT, from a stronger "
            "field or a thicker film, or else steady_state"
        )
    if material.conditions.law == OWN_RATES and lacks_its_field(material):
        return f"{LACKS_ITS_FIELD}, so there is a time but no mobility"
    return None


def mobility_of(experiment: Experiment, time: float) -> float | None:
    """L/(τF), if that is a mobility. It warns where a field along the film gives none."""
    length, field = length_and_field(experiment)
    if not (length and field):
        return None
    obstacle = _why_no_mobility(experiment.material, length, field)
    if obstacle:
        warn(obstacle)
        return None
    return MOBILITY_UNIT * length / (time * field)


def flight_of(
    experiment: Experiment, arrival: quantities.FirstArrival, rtol: float
) -> TimeOfFlight:
    length, field = length_and_field(experiment)
    return TimeOfFlight(
        tau=arrival.harmonic,
        tau_mean=arrival.arithmetic,
        length=length,
        mobility=mobility_of(experiment, arrival.harmonic),
        error_bound=arrival.bound,
        method=arrival.method,
        carriers=experiment.walk.carriers,
        field=field,
        temperature=experiment.material.conditions.temperature,
        sources=len(experiment.sources),
        sinks=int(experiment.sinks.sum()),
        sources_left_out=experiment.left_out,
        _request=_Request(experiment.walk, experiment.sources, rtol),
    )
