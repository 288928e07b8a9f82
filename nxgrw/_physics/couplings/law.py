"""Drawing unknown couplings from known ones: Eq. (35) of docs/theory.md.

ln|J| is a line in the distance, plus the residual of one of the known pairs that are most alike.
Each draw gives the known pairs new random weights, so that the law's own error counts too.

D. B. Rubin, "The Bayesian bootstrap", Ann. Statist. 9, 130 (1981).
D. B. Rubin and N. Schenker, J. Am. Stat. Assoc. 81, 366 (1986), on drawing what is missing.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints

#: An unknown pair takes its residual from one of so many known ones. Fewer make no law.
DONORS = 20
# nm. Pairs of one length, as on a lattice, are put in a random order by shifts of about this size.
_TIE_BREAK = 1e-6
# nm². Lengths that scatter less tell no slope.
_LEAST_VARIANCE = 1e-6


class Predictor(NamedTuple):
    """What is known of every pair. Pairs are alike if their `places`, one row each, are near."""

    in_words: str
    distances: Floats
    places: Floats
    #: It must cut the squared error of the predictions to this share, or it is not used.
    to_beat: float = 1.0


class Law:
    """From the pairs numbered `known`, for those that are `wanted`. `logs` is ln|J| by pair."""

    def __init__(self, predictor: Predictor, logs: Floats, known: Ints, wanted: Ints) -> None:
        self.predictor = predictor
        self.known = known
        self.wanted = wanted
        self._logs = logs[known]
        self._distances = predictor.distances[known]
        self._wanted_distances = predictor.distances[wanted]
        self._donors = _most_alike(predictor.places, known, wanted)

        residuals = self._logs - self._slope(np.ones(len(known))) * self._distances
        #: By wanted pair, that of its draws.
        self.variances: Floats = residuals[self._donors].var(axis=1)
        # The nearest to a known pair is itself, which is left out.
        others = _most_alike(predictor.places, known, known)[:, 1:]
        #: By known pair, how far its ln|J| is from what the others predict.
        self.errors: Floats = residuals - residuals[others].mean(axis=1)

    def _slope(self, weights: Floats) -> float:
        deviations = self._distances - np.average(self._distances, weights=weights)
        variance = np.average(deviations**2, weights=weights)
        if variance < _LEAST_VARIANCE:
            return 0.0
        return float(np.average(deviations * self._logs, weights=weights) / variance)

    def draw(self, random: np.random.Generator) -> Floats:
        """ln|J| of the wanted pairs."""
        weights = random.exponential(size=len(self.known))
        running = weights[self._donors].cumsum(axis=1)
        picks = running[:, -1] * random.random(len(running))
        donors = self._donors[np.arange(len(picks)), (running[:, :-1] < picks[:, None]).sum(axis=1)]
        further = self._wanted_distances - self._distances[donors]
        return self._logs[donors] + self._slope(weights) * further


def _most_alike(places: Floats, known: Ints, asking: Ints) -> Ints:
    """For each pair that is `asking`, a row of places in `known`."""
    places = places + _TIE_BREAK * np.random.default_rng(0).standard_normal(places.shape)
    points = places[known]
    if places.shape[1] > 1:
        # A vector and its opposite are one pair.
        points = np.vstack((points, -points))
    _, found = scipy.spatial.KDTree(points).query(places[asking], DONORS)
    return found.reshape(-1, DONORS) % len(known)  # type: ignore[no-any-return]


def best_law(predictors: list[Predictor], logs: Floats, known: Ints, wanted: Ints) -> Law:
    """By leave-one-out cross-validation."""
    laws = [Law(predictor, logs, known, wanted) for predictor in predictors]
    return min(laws, key=lambda law: np.mean(law.errors**2) / law.predictor.to_beat)


class Offset(NamedTuple):
    """How far the ln|J| of one kind of pair lies above the law of all pairs: a normal number."""

    mean: float
    deviation: float


def offset_from(errors: Floats, scatter: float, prior: float) -> Offset:
    """From a few `errors` of the law, which `scatter` so. Kinds differ by about `prior`."""
    noise = max(scatter, _TIE_BREAK) ** 2
    precision = 1 / prior**2 + len(errors) / noise
    return Offset(float(errors.sum()) / noise / precision, 1 / math.sqrt(precision))
