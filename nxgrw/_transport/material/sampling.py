"""Solving boxes with new energies until their mean is precise: Eq. (20) of docs/theory.md."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError
from nxgrw._base.progress import Progress
from nxgrw._base.threads import in_batches
from nxgrw._transport.material.arrangement import CurrentPath
from nxgrw._transport.material.boxes import Boxes, Drawn
from nxgrw._transport.material.interval import NORMAL_95
from nxgrw._transport.material.statistics import Statistics
from nxgrw._transport.material.well_choice import Wells

# Sampling gives up once a sample whose boxes scatter this many times their mean would be done.
_HOPELESS_SCATTER = 3
# Hours of work.
_MOST_BOXES = 100_000


class Solved(NamedTuple):
    #: What the quantity needs of this box for its mean.
    summary: Any
    path: CurrentPath


class Pooled(NamedTuple):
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
        """Of Student's 95 % interval."""
        boxes = len(self.influences)
        standard_error = self.influences.std(ddof=1) / math.sqrt(boxes)
        return float(scipy.special.stdtrit(boxes - 1, 0.975) * standard_error)


class Quantity(Protocol):
    """What is solved on each box, and how boxes are pooled to one positive value."""

    def solve(self, drawn: Drawn) -> Solved: ...

    def pool(self, boxes: list[Any]) -> Pooled:
        """The mean over these summaries."""


#: It is asked again for boxes with other statistics.
QuantityOf = Callable[[Boxes], Quantity]
#: A quantity's own `pool`, or another reading of the same summaries.
Pool = Callable[[list[Any]], Pooled]


class Varied(NamedTuple):
    """The summaries of the first boxes: as they were sampled, and with each of some variations."""

    plain: list[Any]
    variations: list[list[Any]]

    def effects(self, pool: Pool) -> Floats:
        """Of each variation on the logarithm."""
        logs = [pool(summaries).log_value for summaries in self.variations]
        return np.array(logs) - pool(self.plain).log_value


@dataclasses.dataclass(frozen=True, eq=False)
class Sampled:
    """Box number n is the same whatever the threads, and whatever is sampled before it."""

    boxes: Boxes
    quantity_of: QuantityOf
    seed: int
    summaries: list[Any]
    pooled: Pooled
    #: Of the first boxes alone, since each is as large as the box.
    paths: list[CurrentPath]
    wells: list[Wells | None]

    def varied(self, variations: list[Statistics], most_boxes: int = _MOST_BOXES) -> Varied:
        """The first boxes' noise is used again, so that it cancels."""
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
        return Varied(self.summaries[:count], by_variation)


def _random(seed: int, number: int) -> np.random.Generator:
    return np.random.default_rng((seed, number))


def sample_boxes(boxes: Boxes, quantity_of: QuantityOf, precision: float, seed: int) -> Sampled:
    """Until the interval is that of this standard error, or that seems hopeless."""
    quantity = quantity_of(boxes)

    def solve(number: int) -> tuple[Solved, Wells | None]:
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
                return Sampled(boxes, quantity_of, seed, summaries, pooled, paths, wells)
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
