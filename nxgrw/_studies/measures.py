"""What a sweep can measure: each quantity's columns, and one point of it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from nxgrw._physics.material import Material
from nxgrw._sources.film import Electrodes
from nxgrw._transport.box.bulk import mean_over_directions
from nxgrw._transport.box.steady import steady_state
from nxgrw._transport.dynamics import transient
from nxgrw._transport.experiment import set_up
from nxgrw._transport.flight import time_of_flight
from nxgrw._transport.material.mobility import material_mobility
from nxgrw._transport.material.result import PARTS

Row = dict[str, Any]


class Measure(NamedTuple):
    electrodes: Electrodes
    results: tuple[str, ...]
    #: From a material with rates, a point and the sweep's options, to the results.
    solve: Callable[[Material, Row, Row], Row]


def _time_of_flight(material: Material, point: Row, options: Row) -> Row:
    experiment = set_up(material, None, None, point["carriers"], point.get("permittivity"))
    return vars(time_of_flight(experiment, options["rtol"], "auto"))


def _steady(material: Material, point: Row, options: Row) -> Row:
    result = steady_state(material, options["rtol"], point["density"], mobility_only=True)
    if result.mobility_tensor is None:
        return vars(result)
    return vars(result) | {"mobility": mean_over_directions(result.mobility_tensor)}


def _material(material: Material, point: Row, options: Row) -> Row:
    result = material_mobility(
        material,
        point["density"],
        options["sigma"],
        correlated=options.get("correlated"),
        precision=options["sampling"]["precision"],
        # Realisations get samples of their own, so that their scatter includes the sampling's.
        seed=options["sampling"]["seed"] + (point["seed"] or 0),
    )
    low, high = result.interval
    sigma = result.sigma if isinstance(result.sigma, float) else None
    parts = {f"uncertainty_{name}": factor for name, factor in result.uncertainty.items()}
    return vars(result) | parts | {"mobility_low": low, "mobility_high": high, "sigma": sigma}


def _transient(material: Material, point: Row, options: Row) -> Row:
    experiment = set_up(material, None, None, point["carriers"], point.get("permittivity"))
    # The kink is read off the solution itself, so the curves are wanted at no time.
    result = transient(experiment, [], options["rtol"])
    before, after = result.slopes or (None, None)
    return vars(result) | {"slope_before": before, "slope_after": after}


_LEVELS = ("fermi_level", "transport_energy")
MEASURES = {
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
    "transient": Measure(
        Electrodes.NEEDED,
        (
            "transit_time",
            "mobility",
            "slope_before",
            "slope_after",
            "dispersive",
            "no_kink",
            "tau_mean",
        ),
        _transient,
    ),
}
