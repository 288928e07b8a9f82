"""Drawing large boxes with new energies, and solving them until their mean is precise."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Mask
from nxgrw._base.errors import InputError
from nxgrw._base.progress import Progress
from nxgrw._base.threads import in_batches
from nxgrw._bulk.anisotropy import CurrentPath
from nxgrw._bulk.counting import FAIR_SAMPLE, BoxRecipe
from nxgrw._bulk.interval import NORMAL_95
from nxgrw._bulk.request import PURPOSE
from nxgrw._bulk.supercell import DiluteState, LargeBox
from nxgrw._bulk.wells import PlainBox, WellChoice, Wells
from nxgrw._physics.energies.random_field import RandomField

# Drawing new boxes, plain or with wells. What is then solved on them is a `BoxQuantity`'s job.
#
# Carriers can sit on sites too rare for any box. Then some sites far apart are made deep, each with
# the well that its correlation gives it: Eqs. (21) and (22) of docs/theory.md. What those hold,
# times how rare they are, is what a plain box lacks.
#
# R. J. Adler, J. H. Blanchet and J. Liu, "Efficient Monte Carlo for high excursions of Gaussian
# random fields", Ann. Appl. Probab. 22, 1167 (2012).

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
# Wide wells get large boxes, of which so many sites in all are enough to start with.
_ENOUGH_SITES = 500_000
# A flight depends on the traps of one narrow range of depths, of which fewer sites have too few.
_LEAST_SITES_FOR_A_FLIGHT = 190_000


class PlantedWells(NamedTuple):
    """The `wells` for a plain box, which make these `changes` to its energies."""

    wells: Wells
    changes: Floats
    #: The plain box's sites that count. The wells stand for the others.
    is_shallow: Mask
    #: The plain box's steady state, which guided the choice.
    steady: DiluteState
    #: How many more guests the wells should stand for than, by chance, their weights add up to.
    missing_guests: float = 0.0

    @property
    def crowding(self) -> float:
        """The distance in kT by which the wells' rims together move a typical site's energy."""
        return abs(float(np.median(self.changes)))

    def log_occupation(self, box: LargeBox, rates: Floats) -> Floats:
        """The log occupations with the wells' `rates`, in the units of the `steady` occupations."""
        log_plain = np.log(self.steady.occupation)
        log_planted = np.log(box.occupation(rates, log_plain - self.changes))
        # A typical site lies outside all wells, and is as full as it was.
        return log_planted - np.median(log_planted - log_plain)  # type: ignore[no-any-return]


class DrawnBox(NamedTuple):
    """One new box, with its `energies` in kT and without the wells."""

    energies: Floats
    planted: PlantedWells | None = None


def _even(boxes: float) -> int:
    """The nearest even number, which suits two threads."""
    return 2 * round(boxes / 2)


def _least_boxes(box: LargeBox, statistics: BoxRecipe) -> int:
    sites = _LEAST_SITES_FOR_A_FLIGHT if statistics.needs_every_depth else 0
    least = max(_even(sites / box.size), _LEAST_BOXES)
    guests = statistics.guests
    if guests is None or min(guests.share, 1 - guests.share) < _CLUSTERING_SHARE:
        return least
    return max(least, _LEAST_BOXES_WITH_CLUSTERS)


class PlainBoxes:
    """New boxes with no wells, for a material at rest or with enough sites that hold carriers."""

    def __init__(self, box: LargeBox, statistics: BoxRecipe) -> None:
        self.box = box
        self.statistics = statistics
        # In a field the time has a long tail, which a few boxes would miss: from a chain's slowest
        # steps, and from a mixture's dead ends.
        is_driven = box.bulk.direction is not None
        has_long_tail = is_driven and (box.shape.is_chain or statistics.is_mixture)
        self.least_boxes = FAIR_SAMPLE if has_long_tail else _least_boxes(box, statistics)
        material = box.material
        self.field = RandomField(material.cell, material.located(PURPOSE), statistics.model)

    def varied(self, statistics: BoxRecipe) -> "PlainBoxes":
        return PlainBoxes(self.box, statistics)

    def draw(self, random: np.random.Generator, wells: Wells | None = None) -> DrawnBox:
        scores = self.field.values(self.field.noise(random))
        labels = self.statistics.species(self.box.labels, random).labels
        return DrawnBox(self.statistics.energies(labels, scores))


class BoxesAtThreshold(PlainBoxes):
    """New boxes whose guests barely percolate, at rest.

    Quartiles take more boxes than a mean does.
    """

    def __init__(self, box: LargeBox, statistics: BoxRecipe) -> None:
        super().__init__(box, statistics)
        self.least_boxes = 2 * _LEAST_BOXES_WITH_CLUSTERS

    def varied(self, statistics: BoxRecipe) -> "BoxesAtThreshold":
        return BoxesAtThreshold(self.box, statistics)


class BoxesWithWells:
    def __init__(self, box: LargeBox, statistics: BoxRecipe, spacing: float) -> None:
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
        if statistics.model.terms:
            boxes = min(boxes, _ENOUGH_SITES / box.size)
        self.least_boxes = max(_even(boxes), _least_boxes(box, statistics))

    def varied(self, statistics: BoxRecipe) -> "BoxesWithWells":
        return BoxesWithWells(self.box, statistics, self._spacing)

    def draw(self, random: np.random.Generator, wells: Wells | None = None) -> DrawnBox:
        """A new box with its wells.

        Any `wells` that are given are those of a box with the same noise, to be planted again.
        """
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
        return DrawnBox(energies, PlantedWells(wells, changes, is_shallow, steady, missing_guests))


Boxes = PlainBoxes | BoxesWithWells


# Solving boxes with new energies until their mean is precise: Eq. (20) of docs/theory.md.

# Sampling gives up once a sample whose boxes scatter this many times their mean would be done.
_HOPELESS_SCATTER = 3
# Hours of work.
_MOST_BOXES = 100_000


class SolvedBox(NamedTuple):
    #: What the quantity needs of this box for its mean.
    summary: Any
    path: CurrentPath


class MeanOverBoxes(NamedTuple):
    log_value: float
    #: By box: what it adds to `log_value`, times the number of boxes.
    influences: Floats
    #: d ln(current)/d(log odds of the density).
    slope: float
    #: How far `log_value` may be off in a way that more boxes would not show.
    bias: float = 0.0
    #: A standard error below which more boxes would tell nothing new.
    finest_useful: float = 0.0

    @property
    def half_width(self) -> float:
        """The half width of Student's 95 % interval for the mean."""
        boxes = len(self.influences)
        standard_error = self.influences.std(ddof=1) / math.sqrt(boxes)
        return float(scipy.special.stdtrit(boxes - 1, 0.975) * standard_error)


class BoxQuantity(Protocol):
    """A quantity that is solved on each box, and pooled over boxes to one positive value."""

    def solve(self, drawn: DrawnBox) -> SolvedBox: ...

    def pool(self, boxes: list[Any]) -> MeanOverBoxes:
        """The mean over these summaries."""


#: It is asked again for boxes with other statistics.
QuantityOf = Callable[[Boxes], BoxQuantity]
#: A quantity's own `pool`, or another reading of the same summaries.
Pool = Callable[[list[Any]], MeanOverBoxes]


class VariedBoxes(NamedTuple):
    """The summaries of the first boxes: as they were sampled, and with each of some variations."""

    plain: list[Any]
    variations: list[list[Any]]

    def effects(self, pool: Pool) -> Floats:
        """The effect of each variation on the logarithm of the pooled value."""
        logs = [pool(summaries).log_value for summaries in self.variations]
        return np.array(logs) - pool(self.plain).log_value


@dataclasses.dataclass(frozen=True, eq=False)
class SampledBoxes:
    """The boxes that were solved so far, with their mean.

    Box number n is the same whatever the threads, and whatever is sampled before it.
    """

    boxes: Boxes
    quantity_of: QuantityOf
    seed: int
    summaries: list[Any]
    pooled: MeanOverBoxes
    #: Of the first boxes alone, since each is as large as the box.
    paths: list[CurrentPath]
    wells: list[Wells | None]

    def varied(self, variations: list[BoxRecipe], most_boxes: int = _MOST_BOXES) -> VariedBoxes:
        """The first boxes, solved again with each variation.

        Their noise is used again, so that it cancels.
        """
        # With the noise cancelled, under half the least sample will do.
        count = min(self.boxes.least_boxes // 2 - 1, most_boxes)
        varied = [self.boxes.varied(statistics) for statistics in variations]
        quantities = [self.quantity_of(boxes) for boxes in varied]

        def solve(task: int) -> Any:
            variation, number = divmod(task, count)
            drawn = varied[variation].draw(_random(self.seed, number), self.wells[number])
            return quantities[variation].solve(drawn).summary

        tasks = range(count * len(varied))
        with Progress("varying the statistics", len(tasks), "boxes") as progress:
            summaries = list(in_batches(solve, tasks, progress))
        by_variation = [summaries[first : first + count] for first in tasks[::count]]
        return VariedBoxes(self.summaries[:count], by_variation)


def _random(seed: int, number: int) -> np.random.Generator:
    return np.random.default_rng((seed, number))


def sample_boxes(
    boxes: Boxes, quantity_of: QuantityOf, precision: float, seed: int
) -> SampledBoxes:
    """Solve boxes until their mean has this standard error, or that seems hopeless."""
    quantity = quantity_of(boxes)

    def solve(number: int) -> tuple[SolvedBox, Wells | None]:
        drawn = boxes.draw(_random(seed, number))
        return quantity.solve(drawn), None if drawn.planted is None else drawn.planted.wells

    summaries: list[Any] = []
    paths: list[CurrentPath] = []
    wells = []
    wanted = boxes.least_boxes
    most = min(_HOPELESS_SCATTER / precision, math.sqrt(_MOST_BOXES)) ** 2
    with Progress("sampling", unit="boxes") as progress:
        while True:
            for solved, planted in in_batches(solve, range(len(summaries), wanted), progress):
                summaries.append(solved.summary)
                if len(paths) < boxes.least_boxes:
                    paths.append(solved.path)
                    wells.append(planted)
            pooled = quantity.pool(summaries)
            error = pooled.half_width / NORMAL_95
            progress.note(f"error {error:.0%}, aiming at {precision:.0%}")
            if error <= max(precision, pooled.finest_useful) or wanted >= most:
                return SampledBoxes(boxes, quantity_of, seed, summaries, pooled, paths, wells)
            _check_attainable(precision, error, wanted)
            # In pairs, and by at most a half, since the error is itself uncertain.
            growth = min((error / precision) ** 2, 1.5)
            wanted = 2 * math.ceil(growth * wanted / 2)


def _check_attainable(precision: float, error: float, boxes: int) -> None:
    finest = error * math.sqrt(boxes / _MOST_BOXES)
    if precision < finest:
        raise InputError(
            f"a precision of {precision:g} would take over {_MOST_BOXES:,} boxes of this material; "
            f"ask for {2 * finest:.1g} or more"
        )
