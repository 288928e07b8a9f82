"""How site energies correlate with distance."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._physics.density_of_states import DensityOfStates
from nxgrw._physics.material import Material

_MOST_PAIRS = 1_000_000
# In mean distances between sites.
_FURTHEST = 10.0
_BIN = 0.25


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


def correlogram(material: Material, states: DensityOfStates) -> Correlogram:
    """Out to half the periodic cell. Of a large film, a sample of the sites is used."""
    cell, spacing = material.cell, mean_spacing(material)
    reach = min(float(np.median(cell.widths())) / 2, _FURTHEST * spacing)
    sites = np.flatnonzero(states.disordered)
    points, owners = cell.with_images(material.located("a correlation")[sites], reach)
    residuals, tree = states.residuals[sites], scipy.spatial.KDTree(points)
    shuffled, parts, done = np.random.default_rng(0).permutation(len(sites)), [], -1
    # Near pairs are few and matter most, so more sites are sampled for them.
    for radius in (reach / 3, reach):
        around = min(4.2 * (radius / spacing) ** 3 + 1, len(points))
        centres = shuffled[: int(_MOST_PAIRS / around) + 1]
        near = scipy.spatial.KDTree(points[centres])
        found = near.sparse_distance_matrix(tree, radius, output_type="ndarray")
        first, second = centres[found["i"]], owners[found["j"]]
        # The offset keeps a lattice's shells off the edges of the bins.
        bins = (found["v"] / (_BIN * spacing) + 0.37).astype(np.int64)
        last = int(radius / (_BIN * spacing) + 0.37) - (radius < reach)
        kept, done = (first != second) & (bins > done) & (bins <= last), last
        parts.append((bins[kept], found["v"][kept], (residuals[first] * residuals[second])[kept]))
    bins, distances, products = map(np.concatenate, zip(*parts, strict=True))
    counts = np.bincount(bins)
    filled = np.flatnonzero(counts)
    sums = np.array([sum_by(bins, values, len(counts))[filled] for values in (distances, products)])
    return Correlogram(sums[0] / counts[filled], sums[1] / counts[filled], counts[filled])


def correlation_length(measured: Correlogram) -> float:
    """The distance from which the correlation is below a tenth."""
    weak = (measured.correlations < 0.1) & (measured.pairs >= 200)
    return float(measured.distances[weak.argmax() if weak.any() else -1])
