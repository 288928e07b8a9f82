"""The choice of what is solved for a sample's material: the estimator's second stage.

It rests on the sample's statistics, and on one solve of the film's own box.
"""

from collections.abc import Sequence
from typing import NamedTuple

import scipy

from nxgrw._base.errors import InputError
from nxgrw._base.hints import RateLaw
from nxgrw._engine.chains import Pairs
from nxgrw._transport.box.filling import Filled, fill_box, paired
from nxgrw._transport.material.at_rest import fill_to_ideal_level, require_equilibrium
from nxgrw._transport.material.box_plan import NewBoxes, plan_boxes
from nxgrw._transport.material.boxes import BoxesWithWells
from nxgrw._transport.material.interval import RTOL
from nxgrw._transport.material.mixture import mixing_of, require_species_for_energies
from nxgrw._transport.material.no_disorder import is_ordered
from nxgrw._transport.material.sample import Sample
from nxgrw._transport.material.shape import Shape, shape_of
from nxgrw._transport.material.strands import long_strands
from nxgrw._transport.material.threshold import near_threshold
from nxgrw._transport.material.unit import Unit, unit_of

_NO_PATH = "no path leads around it"


class AsItIs(NamedTuple):
    """The box's mobility is the material's."""

    transport_energy: float | None


class OwnArrangement(NamedTuple):
    """So it is here, but other arrangements of the same molecules would differ."""

    filled: Filled


class OwnEnergies(NamedTuple):
    """The box's network, `filled` to the material's Fermi level."""

    filled: Filled
    shape: Shape


class Plan(NamedTuple):
    way: AsItIs | OwnArrangement | OwnEnergies | NewBoxes
    #: Why this way. It follows "since".
    reason: str
    #: Of the film's box as it is.
    box_mobility: float
    caveats: Sequence[str] = ()
    #: Whether the species are taken to be mixed at random.
    is_mixture: bool = False

    def in_words(self) -> str:
        return f"{self._way_in_words()}, since {self.reason}"

    def _way_in_words(self) -> str:
        if isinstance(self.way, OwnEnergies):
            return "the film's own box, at the material's Fermi level"
        if not isinstance(self.way, NewBoxes):
            return "the film's own box"
        boxes = self.way.boxes
        has_new_species = self.is_mixture or boxes.statistics.guests is not None
        new = "species and energies" if has_new_species else "energies"
        wells = ", and planted wells" if isinstance(boxes, BoxesWithWells) else ""
        return f"boxes of {boxes.box.size:,} sites with new {new}{wells}"


def plan_for(sample: Sample, law: RateLaw | None) -> Plan:
    plan = _choose_way(sample, law)
    if isinstance(plan.way, AsItIs):
        return plan
    strands = long_strands(sample.bulk.part, _provides_for_stacks(plan.way))
    return plan._replace(caveats=(*plan.caveats, *strands))


def _provides_for_stacks(way: OwnArrangement | OwnEnergies | NewBoxes) -> bool:
    if isinstance(way, OwnArrangement):
        # With no disorder, a straight stack is the same however long it is.
        return True
    shape = way.shape if isinstance(way, OwnEnergies) else way.unit.shape
    return shape.is_chain or bool(shape.long_axes.any())


def _choose_way(sample: Sample, law: RateLaw | None) -> Plan:
    bulk = sample.bulk
    pairs = paired(bulk)
    if bulk.direction is None:
        require_equilibrium(pairs, -sample.energies)

    mixing = mixing_of(sample, law)
    if mixing.unit is not None:
        return _for_a_mixture(sample, pairs, mixing.unit)

    # With errors in them, the box's own energies are not the material's.
    has_errors = sample.excess is not None
    if sample.guests is not None:
        require_species_for_energies(sample)
        plan = _with_new_energies(sample, pairs, law, "the film's own box has no guests")
    elif has_errors:
        plan = _with_new_energies(sample, pairs, law, "the box's own energies have errors")
    elif not sample.is_disordered:
        plan = _without_disorder(sample, pairs)
    elif bulk.direction is None:
        plan = _at_rest(sample, pairs, law)
    else:
        plan = _with_new_energies(sample, pairs, law, "one box has too few deep sites")

    # The film's own arrangement of its species serves, so its chance matters.
    threshold = mixing.caveats
    is_a_sample = has_errors or sample.is_disordered or isinstance(plan.way, OwnArrangement)
    if is_a_sample and not threshold:
        states = sample.states
        threshold = near_threshold(bulk.part, [states.labels], states, sample.carriers)
    return plan._replace(caveats=(*threshold, *plan.caveats))


def _solve_own_box(sample: Sample, pairs: Pairs) -> tuple[Filled, float]:
    """And its mobility."""
    filled = fill_box(sample.bulk, pairs, sample.filling, RTOL)
    return filled, filled.mobility(sample.bulk) or 0.0


def _for_a_mixture(sample: Sample, pairs: Pairs, unit: Unit) -> Plan:
    filled, mobility = _solve_own_box(sample, pairs)
    if not mobility:
        return Plan(AsItIs(filled.transport_energy(sample.bulk)), _NO_PATH, 0.0, is_mixture=True)
    boxes = plan_boxes(sample, unit, is_mixture=True)
    return Plan(boxes, "one box of a blend has few of its paths", mobility, is_mixture=True)


def _with_new_energies(sample: Sample, pairs: Pairs, law: RateLaw | None, reason: str) -> Plan:
    filled, mobility = _solve_own_box(sample, pairs)
    if not mobility:
        return Plan(AsItIs(filled.transport_energy(sample.bulk)), _NO_PATH, 0.0)
    return Plan(plan_boxes(sample, unit_of(sample, law), is_mixture=False), reason, mobility)


def _without_disorder(sample: Sample, pairs: Pairs) -> Plan:
    filled, mobility = _solve_own_box(sample, pairs)
    if mobility and not is_ordered(sample.bulk.hops.arcs):
        return Plan(OwnArrangement(filled), "each species has one energy", mobility)
    reason = "it is a crystal" if mobility else _NO_PATH
    return Plan(AsItIs(filled.transport_energy(sample.bulk)), reason, mobility)


def _at_rest(sample: Sample, pairs: Pairs, law: RateLaw | None) -> Plan:
    """From the box's own energies, unless it is too short for its stacks."""
    bulk = sample.bulk
    filled = fill_to_ideal_level(sample, pairs)
    if filled.tensor is None or not filled.tensor.any():
        return Plan(AsItIs(None), _NO_PATH, 0.0)
    if sample.density:
        _, mobility = _solve_own_box(sample, pairs)
    else:
        # The current is the same, and only the count of carriers differs.
        held = float(scipy.special.expit(filled.logits).mean())
        mobility = (filled.mobility(bulk) or 0.0) * sample.filling / held

    shape = shape_of(bulk, filled.tensor)
    own = Plan(OwnEnergies(filled, shape), "at rest deep sites need only be counted", mobility)
    if not (shape.is_chain or shape.is_too_short):
        return own
    try:
        unit = unit_of(sample, law)
    except InputError as error:
        caveat = (
            "it conducts far better one way than another, so the box is too short and too "
            f"fast, and it cannot be lengthened: {error}"
        )
        return own._replace(caveats=(caveat,))
    # One box's energies can favour a direction by chance, which the structure does not.
    film = unit.shape.of_cell(bulk.part.cell)
    if not (film.is_chain or film.is_too_short):
        return own
    boxes = plan_boxes(sample, unit, is_mixture=False)
    return Plan(boxes, "the film is too short along the way that it conducts", mobility)
