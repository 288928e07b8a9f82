"""How site energies correlate with distance."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints, Mask, sum_by
from nxgrw._physics.energies.density_of_states import DensityOfStates
from nxgrw._physics.material import Material

_MOST_PAIRS = 1_000_000
# In mean distances between sites.
_FURTHEST = 10.0
_BIN = 0.25
# In bins. It keeps a lattice's shells off their edges.
_BIN_OFFSET = 0.37


class Correlogram(NamedTuple):
    """By bin of distance: its mean distance, its mean product of residuals, and its pairs."""

    distances: Floats
    correlations: Floats
    pairs: Ints


def neighbour_correlation(material: Material, states: DensityOfStates) -> float:
    """Between the ends of the shortest arcs; 0 unless it is beyond doubt."""
    stride = 1 + len(material.tails) // 1_000_000
    part = material.take_arcs(slice(None, None, stride))
    usable = (
        (part.tails < part.heads) & states.disordered[part.tails] & states.disordered[part.heads]
    )
    if not usable.any():
        return 0.0
    lengths = np.linalg.norm(part.steps("a correlation")[usable], axis=1)
    near = np.flatnonzero(usable)[lengths <= np.quantile(lengths, 0.3) + 1e-9]
    first, second = states.residuals[part.tails[near]], states.residuals[part.heads[near]]
    correlation = float(first @ second / (np.sqrt((first @ first) * (second @ second)) or 1.0))
    return correlation if abs(correlation) * math.sqrt(len(near)) > 4.5 else 0.0


def mean_spacing(material: Material) -> float:
    return float(abs(np.linalg.det(material.cell.vectors)) / material.size) ** (1 / 3)


class PairBins:
    """The pairs among `chosen` sites by distance, out to half the periodic cell.

    Of a large film, a sample of the pairs is used.
    """

    def __init__(self, material: Material, chosen: Mask) -> None:
        cell, spacing, sites = material.cell, mean_spacing(material), np.flatnonzero(chosen)
        reach = min(float(np.median(cell.widths())) / 2, _FURTHEST * spacing)
        points, owners = cell.with_images(material.located("a correlation")[sites], reach)
        tree = scipy.spatial.KDTree(points)
        shuffled, parts, done = np.random.default_rng(0).permutation(len(sites)), [], -1
        # Near pairs are few and matter most, so more sites are sampled for them.
        for radius in (reach / 3, reach):
            around = min(4.2 * (radius / spacing) ** 3 + 1, len(points))
            centres = shuffled[: int(_MOST_PAIRS / around) + 1]
            near = scipy.spatial.KDTree(points[centres])
            found = near.sparse_distance_matrix(tree, radius, output_type="ndarray")
            first, second = sites[centres[found["i"]]], sites[owners[found["j"]]]
            bins = (found["v"] / (_BIN * spacing) + _BIN_OFFSET).astype(np.int64)
            last = int(radius / (_BIN * spacing) + _BIN_OFFSET) - (radius < reach)
            kept, done = (first != second) & (bins > done) & (bins <= last), last
            parts.append((bins[kept], found["v"][kept], first[kept], second[kept]))
        self._bins, distances, self._first, self._second = map(
            np.concatenate, zip(*parts, strict=True)
        )
        self._counts = np.bincount(self._bins)
        self._distances = self._means(distances)

    def _means(self, by_pair: Floats) -> Floats:
        filled = self._counts > 0
        return sum_by(self._bins, by_pair, len(filled))[filled] / self._counts[filled]

    def correlogram(self, residuals: Floats) -> Correlogram:
        products = self._means(residuals[self._first] * residuals[self._second])
        return Correlogram(self._distances, products, self._counts[self._counts > 0])


def correlogram(material: Material, states: DensityOfStates) -> Correlogram:
    return PairBins(material, states.disordered).correlogram(states.residuals)


def correlation_length(measured: Correlogram) -> float:
    """The distance from which the correlation is below a tenth."""
    weak = (measured.correlations < 0.1) & (measured.pairs >= 200)
    return float(measured.distances[weak.argmax() if weak.any() else -1])
