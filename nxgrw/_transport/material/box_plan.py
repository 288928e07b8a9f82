"""Which new boxes stand for the material: how large they are, and whether they need wells."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from nxgrw._transport.material.boxes import Boxes, BoxesAtThreshold, BoxesWithWells, PlainBoxes
from nxgrw._transport.material.counting import FAIR_SAMPLE
from nxgrw._transport.material.guest_limits import AT_THE_THRESHOLD, Threshold, threshold_in
from nxgrw._transport.material.large_box import LargeBox
from nxgrw._transport.material.sample import Sample
from nxgrw._transport.material.shape import LEAST_WIDTH
from nxgrw._transport.material.unit import Unit

# A smaller box is too fast.
_LEAST_SITES = 8_000
# For a flight along stacks or layers. In a box five stacks wide its last carriers were 20 % early.
_LEAST_SITES_ALONG_STACKS = 32_000
# One percent below the threshold, guests join up across one box of 8,000 sites in six.
_SITES_AT_THE_THRESHOLD = 32_000
# A larger one takes many seconds.
_MOST_SITES = 40_000


class NewBoxes(NamedTuple):
    """The `boxes` are copies of the `unit`, each with new energies."""

    unit: Unit
    boxes: Boxes
    caveats: Sequence[str] = ()


def plan_boxes(sample: Sample, unit: Unit, is_mixture: bool) -> NewBoxes:
    """Plain ones if any that we can afford has enough of the sites that hold the carriers."""
    # Twice a fair sample, since those sites hold unequal shares. At a density it is 25 carriers.
    needed = 2 * FAIR_SAMPLE / sample.blended.holding_share(sample.level)
    is_flight_along_stacks = sample.rarest_traps and unit.shape.long_axes.any()
    least = _LEAST_SITES_ALONG_STACKS if is_flight_along_stacks else _LEAST_SITES
    has_wells = False
    if has_queues(sample, unit):
        sites = sample.bulk.part.size
    elif _has_rare_traps(sample, least):
        sites = _MOST_SITES if unit.shape.is_chain else least
        has_wells = True
    elif unit.shape.is_chain:
        # Its barriers matter as much as its traps, and its sites cost little.
        sites = _MOST_SITES
    elif sample.bulk.direction is None:
        sites = _LEAST_SITES
    elif needed <= _MOST_SITES:
        sites = max(math.ceil(needed), least)
    else:
        sites = least
        has_wells = True
    box = large_box(sample, unit, sites)
    statistics = sample.statistics(is_mixture)
    threshold = threshold_in(sample, box, statistics)
    if threshold is not Threshold.FAR and sample.bulk.direction is None:
        if threshold is Threshold.SHARP:
            box = large_box(sample, unit, _SITES_AT_THE_THRESHOLD)
        return NewBoxes(unit, BoxesAtThreshold(box, statistics))
    caveats = [AT_THE_THRESHOLD] if threshold is Threshold.SHARP else []
    if has_wells:
        spacing = sample.fitted().extent.spacing
        return NewBoxes(unit, BoxesWithWells(box, statistics, spacing), caveats)
    return NewBoxes(unit, PlainBoxes(box, statistics), caveats)


def _has_rare_traps(sample: Sample, sites: int) -> bool:
    """Whether guests hold carriers in a field, and a box of so many `sites` has too few of both."""
    if sample.guests is None or sample.bulk.direction is None:
        return False
    count = sample.blended
    is_rarer = sample.guests.is_rarer(len(count.sites))
    share = count.sites[is_rarer].sum() / count.sites.sum()
    are_few = max(share, sample.density) * sites < FAIR_SAMPLE / 2
    return bool(are_few and count.are_traps(sample.level)[is_rarer].any())


def has_queues(sample: Sample, unit: Unit) -> bool:
    return unit.shape.is_chain and bool(sample.density) and sample.bulk.direction is not None


def large_box(sample: Sample, unit: Unit, sites: int = _LEAST_SITES) -> LargeBox:
    """Of at least so many `sites`, and wide enough for the energies' correlation."""
    lengths = [term.length for term in sample.model.terms if not term.tail]
    film_width = sample.bulk.part.cell.widths().max()
    width = min(LEAST_WIDTH * max(lengths, default=0.0), film_width)
    size = unit.material.size
    copies = unit.shape.copies(width, sites / size, _MOST_SITES / size)
    return LargeBox(unit.material, unit.labels, unit.shape, copies)
