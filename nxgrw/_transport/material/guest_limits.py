"""Where large boxes with new guests fall short: at the guests' threshold, and behind rare barriers.

Equations are those of docs/theory.md.
"""

import math
from enum import Enum, auto

import numpy as np

from nxgrw._transport.box.filling import fill_at_rest, paired
from nxgrw._transport.material.boxes import PlainBoxes
from nxgrw._transport.material.counting import FAIR_SAMPLE
from nxgrw._transport.material.interval import HalfWidths, Part
from nxgrw._transport.material.large_box import BOX_RTOL, LargeBox, rates_with
from nxgrw._transport.material.sample import Sample
from nxgrw._transport.material.statistics import Statistics
from nxgrw._transport.material.threshold import barely_percolating
from nxgrw._transport.material.unit import Unit, box_at_rest

# So many boxes are tried. Where they conduct within this factor of each other, disorder or weak
# couplings have blurred the threshold.
_TRIALS = 6
_ALIKE = 4.0
# In ln(mobility). Barriers that may add more than this to the resistance get a caveat.
_NOTABLE_BARRIERS = 0.2

AT_THE_THRESHOLD = (
    "at this share the sites that conduct barely percolate, so boxes differ by decades and the "
    "interval may not hold; compare with shares a few percent above and below"
)


class Threshold(Enum):
    """Whether chance decides if the guests, or the hosts between scatterers, join up in a box."""

    FAR = auto()
    #: It does, but the boxes that were tried conduct alike.
    BLURRED = auto()
    SHARP = auto()


def threshold_in(sample: Sample, box: LargeBox, statistics: Statistics) -> Threshold:
    if statistics.guests is None or box.shape.is_chain:
        return Threshold.FAR
    random = np.random.default_rng(0)
    count = sample.blended
    filling = count.by_species(sample.level) / count.sites
    arrangements = [statistics.species(box.labels, random).labels for _ in range(_TRIALS)]
    if barely_percolating(box.material, arrangements, filling) is None:
        return Threshold.FAR
    boxes = PlainBoxes(box, statistics)
    mobilities = []
    for _ in range(_TRIALS):
        energies = boxes.draw(random).energies + sample.origin
        bulk = box_at_rest(sample, box.material, energies)
        filled = fill_at_rest(bulk, paired(bulk), sample.level - energies, sample.filling, BOX_RTOL)
        mobilities.append(filled.mobility(bulk) or 0.0)
    return Threshold.SHARP if max(mobilities) > _ALIKE * min(mobilities) else Threshold.BLURRED


def unseen_barriers(sample: Sample, unit: Unit, sites: int) -> Part:
    """From guests so rare that all the `sites` that were solved had too few: Eq. (36).

    In the bulk a carrier walks round one. In a stack or a chain it cannot.
    """
    guests = sample.guests
    if guests is None:
        return Part()
    share = min(guests.share, 1 - guests.share)
    if not 0 < share * sites < FAIR_SAMPLE:
        return Part()

    # How many times slower the hop into the rarer kind is, and the way round it.
    step = -guests.depth if guests.share <= 0.5 else guests.depth
    level = np.zeros(unit.material.size)
    usual, entering = (
        rates_with(unit.material, sample.bulk.thermal_energy, level, cost).sum()
        for cost in (0.0, step)
    )
    _, across, along = np.linalg.eigvalsh(unit.tensor)
    ease = max(entering / usual, across / along, np.finfo(float).tiny)

    # Each barrier is two such hops. Twice as much again allows for the disorder.
    down = math.log1p(4 * share / ease)
    caveats = []
    if down > _NOTABLE_BARRIERS:
        caveats.append(
            f"{share:.2g} of the sites block their stacks or chain, and the boxes had too few of "
            "them; take a greater share, since 1/mobility rises in proportion to it"
        )
    return Part(HalfWidths(down=down), caveats)
