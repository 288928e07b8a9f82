"""Drawing new boxes, plain or with wells. What is then solved on them is a `Quantity`'s job.

Carriers can sit on sites too rare for any box. Then some sites far apart are made deep, each with
the well that its correlation gives it: Eqs. (21) and (22) of docs/theory.md. What those hold, times
how rare they are, is what a plain box lacks.

R. J. Adler, J. H. Blanchet and J. Liu, "Efficient Monte Carlo for high excursions of Gaussian
random fields", Ann. Appl. Probab. 22, 1167 (2012).
"""

import math
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Mask
from nxgrw._physics.energies.random_field import RandomField
from nxgrw._transport.material.counting import FAIR_SAMPLE
from nxgrw._transport.material.large_box import Dilute, LargeBox
from nxgrw._transport.material.sample import PURPOSE
from nxgrw._transport.material.statistics import Statistics
from nxgrw._transport.material.well_choice import PlainBox, WellChoice, Wells

# Fewer boxes give no usable standard error.
_LEAST_BOXES = 4
# Above this share, guests form clusters. What those hold has a long tail, which four boxes miss.
_CLUSTERING_SHARE = 0.03
_LEAST_BOXES_WITH_CLUSTERS = 8
# In mean distances between sites. Longer waves of the energies are left as they were drawn, which
# keeps a well from reaching its neighbours.
_LONGEST_WAVE = 2.0
# What a well holds has a long tail, and a short sample that has not met it looks precise.
_LEAST_WELLS = 300
# A flight depends on the traps of one narrow range of depths, of which fewer sites have too few.
_LEAST_SITES_FOR_A_FLIGHT = 190_000


class Planted(NamedTuple):
    """The `wells` for a plain box, which make these `changes` to its energies."""

    wells: Wells
    changes: Floats
    #: The plain box's sites that count. The wells stand for the others.
    is_shallow: Mask
    #: The plain box's steady state, which guided the choice.
    steady: Dilute
    #: How many more guests the wells should stand for than, by chance, their weights add up to.
    missing_guests: float = 0.0

    @property
    def crowding(self) -> float:
        """In kT: how far the wells' rims together move a typical site. A lone well's would not."""
        return abs(float(np.median(self.changes)))

    def log_occupation(self, box: LargeBox, rates: Floats) -> Floats:
        """With the wells, which give these `rates`, and in the units of the `steady` one."""
        log_plain = np.log(self.steady.occupation)
        log_planted = np.log(box.occupation(rates, log_plain - self.changes))
        # A typical site lies outside all wells, and is as full as it was.
        return log_planted - np.median(log_planted - log_plain)  # type: ignore[no-any-return]


class Drawn(NamedTuple):
    """One box. Its `energies` are in kT, and without the wells."""

    energies: Floats
    planted: Planted | None = None


def _even(boxes: float) -> int:
    """That suits two threads."""
    return 2 * round(boxes / 2)


def _least_boxes(box: LargeBox, statistics: Statistics) -> int:
    sites = _LEAST_SITES_FOR_A_FLIGHT if statistics.needs_every_depth else 0
    least = max(_even(sites / box.size), _LEAST_BOXES)
    guests = statistics.guests
    if guests is None or min(guests.share, 1 - guests.share) < _CLUSTERING_SHARE:
        return least
    return max(least, _LEAST_BOXES_WITH_CLUSTERS)


class PlainBoxes:
    """For a material at rest, or with enough sites that hold the carriers."""

    def __init__(self, box: LargeBox, statistics: Statistics) -> None:
        self.box = box
        self.statistics = statistics
        # In a field the time has a long tail, which a few boxes would miss: from a chain's slowest
        # steps, and from a mixture's dead ends.
        is_driven = box.bulk.direction is not None
        has_long_tail = is_driven and (box.shape.is_chain or statistics.is_mixture)
        self.least_boxes = FAIR_SAMPLE if has_long_tail else _least_boxes(box, statistics)
        material = box.material
        self.field = RandomField(material.cell, material.located(PURPOSE), statistics.model)

    def varied(self, statistics: Statistics) -> "PlainBoxes":
        return PlainBoxes(self.box, statistics)

    def draw(self, random: np.random.Generator, wells: Wells | None = None) -> Drawn:
        scores = self.field.values(self.field.noise(random))
        labels = self.statistics.species(self.box.labels, random).labels
        return Drawn(self.statistics.energies(labels, scores))


class BoxesAtThreshold(PlainBoxes):
    """For guests that barely percolate, at rest. Quartiles take more boxes than a mean does."""

    def __init__(self, box: LargeBox, statistics: Statistics) -> None:
        super().__init__(box, statistics)
        self.least_boxes = 2 * _LEAST_BOXES_WITH_CLUSTERS

    def varied(self, statistics: Statistics) -> "BoxesAtThreshold":
        return BoxesAtThreshold(self.box, statistics)


class BoxesWithWells:
    def __init__(self, box: LargeBox, statistics: Statistics, spacing: float) -> None:
        self.box = box
        self.statistics = statistics
        self._spacing = spacing
        material = box.material
        self.field = RandomField(material.cell, material.located(PURPOSE), statistics.model)
        self._short_waves, self._long_waves = self.field.split(_LONGEST_WAVE * spacing)
        self._short_width = math.sqrt(self._short_waves.variance)
        self._choice = WellChoice(box, statistics, self._short_waves)
        # Where a box has room for only a few wells, its boxes' own scatter must tell the rest.
        boxes = min(_LEAST_WELLS / self._choice.usual_count, 10 * _LEAST_BOXES)
        self.least_boxes = max(_even(boxes), _least_boxes(box, statistics))

    def varied(self, statistics: Statistics) -> "BoxesWithWells":
        return BoxesWithWells(self.box, statistics, self._spacing)

    def draw(self, random: np.random.Generator, wells: Wells | None = None) -> Drawn:
        """`wells` are those of a box with the same noise, to be planted again."""
        statistics = self.statistics
        hosts, labels = statistics.species(self.box.labels, random)

        # The plain box.
        noise = self._short_waves.noise(random)
        short = self._short_waves.values(noise)
        scores = short + self._long_waves.values(self._long_waves.noise(random))
        energies = statistics.energies(labels, scores)
        steady = self.box.dilute(energies)
        depths = -short / self._short_width

        # Its wells: Eq. (21).
        if wells is None:
            plain = PlainBox(hosts, labels, energies, depths, steady.occupation)
            wells = self._choice.draw(plain, random)
        amounts = (depths[wells.sites] - wells.depths) / self._short_width
        scores += self._short_waves.covariances(noise.offset, wells.sites, amounts)
        planted_labels = labels.copy()
        planted_labels[wells.sites] = statistics.replaced(hosts[wells.sites], wells.is_guest)
        changes = statistics.energies(planted_labels, scores) - energies

        is_shallow = depths < self._choice.cuts[labels]
        missing_guests = self._choice.deep_guests - wells.weights[wells.is_guest].sum()
        return Drawn(energies, Planted(wells, changes, is_shallow, steady, missing_guests))


Boxes = PlainBoxes | BoxesWithWells
