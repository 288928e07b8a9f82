"""The choice of what is solved for a material: the film's own box, or which new ones."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.argument_types import RateLaw
from nxgrw._base.errors import InputError
from nxgrw._bulk.anisotropy import LEAST_WIDTH, Anisotropy, anisotropy_of, long_strands
from nxgrw._bulk.chains import has_queues
from nxgrw._bulk.counting import FAIR_SAMPLE
from nxgrw._bulk.interval import RTOL, HalfWidths, IntervalPart
from nxgrw._bulk.own_box import (
    couplings_error,
    fill_to_ideal_level,
    is_ordered,
    require_equilibrium,
)
from nxgrw._bulk.percolation import AT_THE_THRESHOLD, near_threshold, scatter_at_threshold
from nxgrw._bulk.request import PURPOSE
from nxgrw._bulk.sample import FilmStatistics
from nxgrw._bulk.sampling import Boxes, BoxesAtThreshold, BoxesWithWells, PlainBoxes
from nxgrw._bulk.supercell import LargeBox, RepeatCell, conduction_at_rest, repeat_cell_of
from nxgrw._engine.chains import Pairs
from nxgrw._physics.energies.density_of_states import fit_density_of_states
from nxgrw._physics.geometry.mixing import is_randomly_mixed, is_testable_blend
from nxgrw._transport.box.filling import Filled, fill_box, paired

# Which new boxes stand for the material: how large they are, and whether they need wells.

# A smaller box is too fast.
_LEAST_SITES = 8_000
# For a flight along stacks or layers. In a box five stacks wide its last carriers were 20 % early.
_LEAST_SITES_ALONG_STACKS = 32_000
# Where sites two spacings apart correlate by more than this, a well meets its own images in the
# least box. For a correlation of 0.2 that was 10 % too fast, and one of so many sites 5 %.
_FAR_CORRELATION = 0.15
_SITES_FOR_WIDE_WELLS = 32_000
# One percent below the threshold, guests join up across one box of 8,000 sites in six.
_SITES_AT_THE_THRESHOLD = 32_000
# Where boxes near it conduct within this factor of each other, disorder or weak couplings have
# blurred the threshold.
_ALIKE = 4.0
# A larger one takes many seconds.
_MOST_SITES = 40_000


class NewBoxes(NamedTuple):
    """The plan to solve `boxes` that are copies of the `unit`, each with new energies."""

    unit: RepeatCell
    boxes: Boxes
    #: What even these boxes are too small to show.
    lack: IntervalPart = IntervalPart()


def plan_boxes(sample: FilmStatistics, unit: RepeatCell, is_mixture: bool) -> NewBoxes:
    """The new boxes to solve: plain ones if an affordable size holds enough carriers, or wells."""
    # Twice a fair sample, since those sites hold unequal shares. At a density it is 25 carriers.
    needed = 2 * FAIR_SAMPLE / sample.blended.holding_share(sample.level)
    is_flight_along_stacks = sample.rarest_traps and unit.shape.long_axes.any()
    least = _LEAST_SITES_ALONG_STACKS if is_flight_along_stacks else _LEAST_SITES
    has_wells = False
    if has_queues(sample, unit):
        sites = sample.bulk.part.size
    elif _has_rare_guests(sample, least):
        sites = _MOST_SITES if unit.shape.is_chain else least
        has_wells = True
    elif unit.shape.is_chain:
        # Its barriers matter as much as its traps, and its sites cost little.
        sites = _MOST_SITES
    elif sample.bulk.direction is None:
        sites = _LEAST_SITES
    elif needed <= _MOST_SITES or not sample.is_disordered:
        sites = max(math.ceil(min(needed, _MOST_SITES)), least)
    else:
        sites = _SITES_FOR_WIDE_WELLS if _has_wide_wells(sample) else least
        has_wells = True
    box = large_box(sample, unit, sites)
    statistics = sample.statistics(is_mixture)
    scatter = scatter_at_threshold(sample, box, statistics)
    is_sharp = scatter is not None and scatter > math.log(_ALIKE)
    if scatter is not None and sample.bulk.direction is None:
        # A mixture's share is so uncertain that a larger box would tell no more.
        if is_sharp and not is_mixture:
            box = large_box(sample, unit, _SITES_AT_THE_THRESHOLD)
        return NewBoxes(unit, BoxesAtThreshold(box, statistics))
    lack = IntervalPart()
    if scatter is not None and is_sharp:
        lack = IntervalPart(HalfWidths.symmetric(scatter), [AT_THE_THRESHOLD])
    if has_wells:
        spacing = sample.fitted().extent.spacing
        return NewBoxes(unit, BoxesWithWells(box, statistics, spacing), lack)
    return NewBoxes(unit, PlainBoxes(box, statistics), lack)


def _has_wide_wells(sample: FilmStatistics) -> bool:
    """Whether the energies correlate far. A 1/r tail has a correction of its own."""
    (correlation,) = sample.model.correlation(np.array([2 * sample.fitted().extent.spacing]))
    return bool(correlation > _FAR_CORRELATION) and not sample.model.has_tail


def boxes_without_traps(host: FilmStatistics, planned: NewBoxes) -> Boxes:
    """The new boxes for the `host` alone, in the place of those `planned` for it with its traps."""
    unit = dataclasses.replace(planned.unit, labels=host.states.hosts[planned.unit.labels])
    is_mixture = planned.boxes.statistics.is_mixture and len(host.count.sites) > 1
    return plan_boxes(host, unit, is_mixture).boxes


def _has_rare_guests(sample: FilmStatistics, sites: int) -> bool:
    """Whether guests hold carriers in a field, and a box of so many `sites` has too few of both."""
    if sample.guests is None or sample.bulk.direction is None:
        return False
    count = sample.blended
    is_rarer = sample.guests.is_rarer(len(count.sites))
    share = count.sites[is_rarer].sum() / count.sites.sum()
    are_few = max(share, sample.density) * sites < FAIR_SAMPLE / 2
    return bool(are_few and count.are_traps(sample.level)[is_rarer].any())


def large_box(sample: FilmStatistics, unit: RepeatCell, sites: int = _LEAST_SITES) -> LargeBox:
    """A box of at least so many `sites`, and wide enough for the energies' correlation."""
    lengths = [term.length for term in sample.model.terms if not term.tail]
    film_width = sample.bulk.part.cell.widths().max()
    width = min(LEAST_WIDTH * max(lengths, default=0.0), film_width)
    size = unit.material.size
    copies = unit.shape.copies(width, sites / size, _MOST_SITES / size)
    return LargeBox(unit.material, unit.labels, unit.shape, copies)


# A blend whose species are mixed at random, so that large boxes can get new arrangements of them.
#
# One small box of a blend has few of the paths that conduct, and hardly any of the long dead ends
# in which a field traps the carriers. Repeating it adds neither.


def mixture_cell(sample: FilmStatistics, law: RateLaw | None) -> RepeatCell | None:
    """The structure without its species; None if the film's own arrangement has to serve."""
    kinds = sample.states.kinds
    if not is_testable_blend(np.bincount(kinds[sample.states.labels])):
        return None
    if _has_energies_of_structure(sample):
        return None
    try:
        unit = repeat_cell_of(sample, law)
    except InputError:
        # Rates without a law tell nothing of other arrangements.
        return None
    if not is_randomly_mixed(unit.material.replace(species=kinds[unit.labels])):
        return None

    bare = unit.without_species(int(sample.carriers.argmax()))
    if not bare.shape.long_axes.any():
        return bare
    # The film's guests may join up one way by chance, and then look like stacks.
    tensor, shape = conduction_at_rest(sample, bare.material, bare.labels)
    return dataclasses.replace(bare, tensor=tensor, shape=shape)


def _has_energies_of_structure(sample: FilmStatistics) -> bool:
    """Whether a species whose stated width is 0 has energies that differ, as its structure."""
    has_spread = fit_density_of_states(sample.bulk.part, PURPOSE, traps=sample.traps).widths > 0
    return sample.excess is None and bool((has_spread & (sample.states.widths == 0)).any())


def require_species_for_energies(sample: FilmStatistics) -> None:
    if _has_energies_of_structure(sample):
        raise InputError(
            "with true_sigma=0 the sites of one species must have one energy for guests to "
            "replace them; give each kind of site its own species"
        )


# The choice of what is solved for a sample's material: the estimator's second stage.
#
# It rests on the sample's statistics, and on one solve of the film's own box.

_NO_PATH = "no path leads around it"


class AsItIs(NamedTuple):
    """The plan to take the box's mobility for the material's, with no interval."""

    transport_energy: float | None


class OwnArrangement(NamedTuple):
    """The plan to take the box's mobility, with an interval for other arrangements of it."""

    filled: Filled


class OwnEnergies(NamedTuple):
    """The plan to take the box's own network, `filled` to the material's Fermi level."""

    filled: Filled
    shape: Anisotropy


class Plan(NamedTuple):
    way: AsItIs | OwnArrangement | OwnEnergies | NewBoxes
    #: Why this way. It follows "since".
    reason: str
    #: Of the film's box as it is.
    box_mobility: float
    #: What this one structure cannot show, however it is solved.
    lack: IntervalPart = IntervalPart()
    #: Whether the species are taken to be mixed at random.
    is_mixture: bool = False

    def lacking(self, more: IntervalPart) -> "Plan":
        return self._replace(lack=self.lack.beside(more))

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


def plan_for(sample: FilmStatistics, law: RateLaw | None) -> Plan:
    plan = _choose_way(sample, law)
    if plan.box_mobility:
        plan = plan.lacking(couplings_error(sample.bulk.part, law))
    if isinstance(plan.way, AsItIs):
        return plan
    return plan.lacking(long_strands(sample.bulk.part, _provides_for_stacks(plan.way)))


def _provides_for_stacks(way: OwnArrangement | OwnEnergies | NewBoxes) -> bool:
    if isinstance(way, OwnArrangement):
        # With no disorder, a straight stack is the same however long it is.
        return True
    shape = way.shape if isinstance(way, OwnEnergies) else way.unit.shape
    return shape.is_chain or bool(shape.long_axes.any())


def _choose_way(sample: FilmStatistics, law: RateLaw | None) -> Plan:
    bulk = sample.bulk
    pairs = paired(bulk)
    if bulk.direction is None:
        require_equilibrium(pairs, -sample.energies)

    bare = mixture_cell(sample, law)
    if bare is not None:
        return _for_a_mixture(sample, pairs, bare)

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
    is_a_sample = has_errors or sample.is_disordered or isinstance(plan.way, OwnArrangement)
    return plan.lacking(near_threshold(sample)) if is_a_sample else plan


def _solve_own_box(sample: FilmStatistics, pairs: Pairs) -> tuple[Filled, float]:
    """The film's own box at the sample's density, and its mobility."""
    filled = fill_box(sample.bulk, pairs, sample.filling, RTOL)
    return filled, filled.mobility(sample.bulk) or 0.0


def _for_a_mixture(sample: FilmStatistics, pairs: Pairs, unit: RepeatCell) -> Plan:
    filled, mobility = _solve_own_box(sample, pairs)
    if not mobility:
        return Plan(AsItIs(filled.transport_energy(sample.bulk)), _NO_PATH, 0.0, is_mixture=True)
    boxes = plan_boxes(sample, unit, is_mixture=True)
    return Plan(boxes, "one box of a blend has few of its paths", mobility, is_mixture=True)


def _with_new_energies(
    sample: FilmStatistics, pairs: Pairs, law: RateLaw | None, reason: str
) -> Plan:
    filled, mobility = _solve_own_box(sample, pairs)
    if not mobility:
        return Plan(AsItIs(filled.transport_energy(sample.bulk)), _NO_PATH, 0.0)
    return Plan(plan_boxes(sample, repeat_cell_of(sample, law), is_mixture=False), reason, mobility)


def _without_disorder(sample: FilmStatistics, pairs: Pairs) -> Plan:
    filled, mobility = _solve_own_box(sample, pairs)
    if mobility and not is_ordered(sample.bulk.hops.arcs):
        return Plan(OwnArrangement(filled), "each species has one energy", mobility)
    reason = "it is a crystal" if mobility else _NO_PATH
    return Plan(AsItIs(filled.transport_energy(sample.bulk)), reason, mobility)


def _at_rest(sample: FilmStatistics, pairs: Pairs, law: RateLaw | None) -> Plan:
    """The plan with no field: the box's own energies, unless it is too short for its stacks."""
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

    shape = anisotropy_of(bulk, filled.tensor)
    own = Plan(OwnEnergies(filled, shape), "at rest deep sites need only be counted", mobility)
    if not (shape.is_chain or shape.is_too_short):
        return own
    try:
        unit = repeat_cell_of(sample, law)
    except InputError as error:
        caveat = (
            "it conducts far better one way than another, so the box is too short and too "
            f"fast, and it cannot be lengthened: {error}"
        )
        return own.lacking(IntervalPart(HalfWidths(down=math.inf), [caveat]))
    # One box's energies can favour a direction by chance, which the structure does not.
    film = unit.shape.of_cell(bulk.part.cell)
    if not (film.is_chain or film.is_too_short):
        return own
    boxes = plan_boxes(sample, unit, is_mixture=False)
    return Plan(boxes, "the film is too short along the way that it conducts", mobility)
