"""What is measured on each draw, with its derivatives."""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, sum_by
from nxgrw._base.errors import InputError
from nxgrw._engine import quantities
from nxgrw._physics.material import Material
from nxgrw._transport.box.bulk import Bulk, Components, mean_over_directions
from nxgrw._transport.box.steady import motion_in
from nxgrw._transport.experiment import Experiment, set_up
from nxgrw._transport.flight import flight_of

# Of each draw's value, and of its derivatives. Both are far below the scatter between draws.
_RTOL = 1e-6
_SLOPE_RTOL = 1e-3


class Measured(NamedTuple):
    #: "mobility" or "tau".
    quantity: str
    value: float
    #: ∂ ln(value)/∂ ln(rate) by arc. Only squares are used, so the sign is left open.
    by_rate: Floats
    #: By site: what ∂ ln(value)/∂ε has besides, through the occupations at rest. In 1/eV.
    by_energy: Floats | float = 0.0


class FlightMeasure:
    """Of films that differ only in their rates. The first one's order of elimination serves all."""

    def __init__(self, carriers: int) -> None:
        self._carriers = carriers
        self._first: quantities.Passage | None = None

    def measure(self, material: Material) -> Measured:
        experiment = set_up(material, None, None, self._carriers)
        passage = quantities.Passage(experiment.walk, experiment.sources, 10 * _RTOL, self._first)
        # Several carriers' solver is too large to keep.
        if self._first is None and self._carriers == 1:
            self._first = passage
        return _flight(experiment, passage)


def _flight(experiment: Experiment, passage: quantities.Passage) -> Measured:
    arrival = quantities.arrival_from(passage.times, passage.starts)
    flight = flight_of(experiment, arrival, _RTOL)
    passage.rtol = _SLOPE_RTOL
    by_rate = quantities.time_gradient(passage, experiment.arcs, harmonic=True).by_rate
    if flight.mobility is None:
        return Measured("tau", flight.tau, by_rate)
    return Measured("mobility", flight.mobility, by_rate)


def measure_box(material: Material) -> Measured:
    """Along the field or, with none, the mean over directions."""
    components = Components(material, "steady_state")
    mobility = 0.0
    by_rate = np.zeros(len(material.tails))
    by_energy = np.zeros(material.size)
    for share, bulk in zip(components.shares, components, strict=True):
        own = share * _mobility_of(bulk)
        if own:
            own_by_rate, own_by_energy = _log_derivatives(bulk)
            mobility += own
            by_rate += own * own_by_rate
            by_energy += own * own_by_energy
    if not mobility > 0:
        raise InputError(f"the box's mobility is {mobility:g}, so it has no relative error")
    return Measured("mobility", float(mobility), by_rate / mobility, by_energy / mobility)


def _mobility_of(bulk: Bulk) -> float:
    motion = motion_in(bulk, _RTOL, mobility_only=True)
    tensor = motion.mobility_tensor(bulk)
    mobility = motion.mobility(bulk) if tensor is None else mean_over_directions(tensor)
    if mobility is None:
        raise InputError(
            "the box has no mobility: it needs a field, or a temperature and rates in detailed "
            "balance"
        )
    return mobility


def _log_derivatives(bulk: Bulk) -> tuple[Floats, Floats | float]:
    """The `by_rate` and `by_energy` of one component's mobility, over the whole material."""
    material = bulk.material
    shares, occupation = quantities.motion_shares(bulk.hops, bulk.direction, _SLOPE_RTOL)
    # The hops are the arcs that have a rate within the kept sites, in the order of their tails.
    is_hop = bulk.kept[material.tails] & bulk.kept[material.heads] & (material.arcs().rates > 0)
    arcs = np.flatnonzero(is_hop)
    by_rate = np.zeros(len(is_hop))
    by_rate[arcs[np.argsort(material.tails[arcs], kind="stable")]] = shares
    if bulk.direction is not None:
        return by_rate, 0.0

    # Raising a site empties it by Boltzmann's factor, and fills all the others.
    by_log_occupation = sum_by(material.tails, by_rate, material.size)
    by_log_occupation[bulk.kept] -= occupation
    per_ev = material.conditions.scale / (bulk.thermal_energy or np.inf)
    return by_rate, -per_ev * by_log_occupation
