"""Which new boxes stand for the material: how large they are, and whether they need wells."""

import math
from typing import NamedTuple

from nxgrw._transport.material.boxes import Boxes, BoxesWithWells, PlainBoxes
from nxgrw._transport.material.counting import FAIR_SAMPLE
from nxgrw._transport.material.large_box import LargeBox
from nxgrw._transport.material.sample import Sample
from nxgrw._transport.material.shape import LEAST_WIDTH
from nxgrw._transport.material.unit import Unit

# A smaller box is too fast.
_LEAST_SITES = 8_000
# For a flight along stacks or layers. In a box five stacks wide its last carriers were 20 % early.
_LEAST_SITES_ALONG_STACKS = 32_000
# A larger one takes many seconds.
_MOST_SITES = 40_000


class NewBoxes(NamedTuple):
    """The `boxes` are copies of the `unit`, each with new energies."""

    unit: Unit
    boxes: Boxes


def plan_boxes(sample: Sample, unit: Unit, is_mixture: bool) -> NewBoxes:
    """Plain ones if any that we can afford has enough of the sites that hold the carriers."""
    # Twice a fair sample, since those sites hold unequal shares. At a density it is 25 carriers.
    needed = 2 * FAIR_SAMPLE / sample.count.holding_share(sample.level)
    is_flight_along_stacks = sample.rarest_traps and unit.shape.long_axes.any()
    least = _LEAST_SITES_ALONG_STACKS if is_flight_along_stacks else _LEAST_SITES
    has_wells = False
    if has_queues(sample, unit):
        sites = sample.bulk.part.size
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
    if has_wells:
        return NewBoxes(unit, BoxesWithWells(box, statistics, sample.fitted().extent.spacing))
    return NewBoxes(unit, PlainBoxes(box, statistics))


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
