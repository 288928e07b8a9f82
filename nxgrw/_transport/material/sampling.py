"""Solving boxes with new energies until their mean is precise: Eq. (20) of docs/theory.md."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError
from nxgrw._base.progress import Progress
from nxgrw._base.threads import in_batches
from nxgrw._transport.material.arrangement import CurrentPath
from nxgrw._transport.material.interval import NORMAL_95
from nxgrw._transport.material.statistics import Statistics

#: Fewer boxes give no usable standard error.
LEAST_BOXES = 4
# Sampling gives up once a sample whose boxes scatter this many times their mean would be done.
_HOPELESS_SCATTER = 3
# Hours of work.
_MOST_BOXES = 100_000


class Solved(NamedTuple):
    #: What the ensemble needs of this box for its mean.
    summary: Any
    path: CurrentPath


class Pooled(NamedTuple):
    log_mobility: float
    #: By box: what it adds to `log_mobility`, times the number of boxes.
    influences: Floats
    #: d ln(current)/d(log odds of the density).
    slope: float
    #: How far `log_mobility` may be off in a way that more boxes would not show.
    bias: float = 0.0

    @property
    def half_width(self) -> float:
        """Of Student's 95 % interval."""
        boxes = len(self.influences)
        standard_error = self.influences.std(ddof=1) / math.sqrt(boxes)
        return float(scipy.special.stdtrit(boxes - 1, 0.975) * standard_error)


class Ensemble(Protocol):
    """The boxes of one structure, with energies of one statistics."""

    least_boxes: int

    def varied(self, statistics: Statistics) -> "Ensemble":
        """The same for other statistics."""

    def solve(self, random: np.random.Generator, like: Any = None) -> Solved:
        """One box. It repeats the choices in `like`, the summary of a box with the same noise."""

    def pool(self, boxes: list[Any]) -> Pooled:
        """The mean over these summaries."""


class Sampler:
    """Box number n is the same whatever the threads, and whatever is sampled before it."""

    def __init__(self, ensemble: Ensemble, seed: int) -> None:
        self._ensemble = ensemble
        self._seed = seed
        self.summaries: list[Any] = []
        #: Of the first boxes alone, since each is as large as the box.
        self.paths: list[CurrentPath] = []

    def _random(self, number: int) -> np.random.Generator:
        return np.random.default_rng((self._seed, number))

    def run(self, precision: float) -> Pooled:
        """Until the interval is that of this standard error, or that seems hopeless."""
        wanted = self._ensemble.least_boxes
        most = min(_HOPELESS_SCATTER / precision, math.sqrt(_MOST_BOXES)) ** 2
        with Progress("sampling", unit="boxes") as progress:
            while True:
                self._add_boxes(wanted, progress)
                pooled = self._ensemble.pool(self.summaries)
                error = pooled.half_width / NORMAL_95
                progress.note(f"error {error:.0%}, aiming at {precision:.0%}")
                if error <= precision or wanted >= most:
                    return pooled
                _check_attainable(precision, error, wanted)
                # In pairs, and by at most a half, since the error is itself uncertain.
                growth = min((error / precision) ** 2, 1.5)
                wanted = 2 * math.ceil(growth * wanted / 2)

    def _add_boxes(self, wanted: int, progress: Progress) -> None:
        def solve(number: int) -> Solved:
            return self._ensemble.solve(self._random(number))

        for solved in in_batches(solve, range(len(self.summaries), wanted), progress):
            self.summaries.append(solved.summary)
            if len(self.paths) < self._ensemble.least_boxes:
                self.paths.append(solved.path)

    def effects_of(self, variations: list[Statistics]) -> Floats:
        """Of each on ln(mobility). The first boxes' own noise is used again, so that it cancels."""
        # With the noise cancelled, under half the least sample will do.
        boxes = self._ensemble.least_boxes // 2 - 1
        ensembles = [self._ensemble.varied(statistics) for statistics in variations]

        def solve(task: int) -> Any:
            variation, number = divmod(task, boxes)
            return ensembles[variation].solve(self._random(number), self.summaries[number]).summary

        tasks = range(boxes * len(ensembles))
        with Progress("varying the statistics", len(tasks), "boxes") as progress:
            summaries = list(in_batches(solve, tasks, progress))
        varied = [
            ensemble.pool(summaries[number * boxes : (number + 1) * boxes]).log_mobility
            for number, ensemble in enumerate(ensembles)
        ]
        return np.array(varied) - self._ensemble.pool(self.summaries[:boxes]).log_mobility


def _check_attainable(precision: float, error: float, boxes: int) -> None:
    finest = error * math.sqrt(boxes / _MOST_BOXES)
    if precision < finest:
        raise InputError(
            f"a precision of {precision:g} would take over {_MOST_BOXES:,} boxes of this material; "
            f"ask for {2 * finest:.1g} or more"
        )
