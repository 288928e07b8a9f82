"""How site energies correlate with distance."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints, Mask, sum_by
from nxgrw._physics.energies.density_of_states import LEAST_SAMPLE, DensityOfStates
from nxgrw._physics.geometry.cell import Cell
from nxgrw._physics.geometry.extent import Extent
from nxgrw._physics.material import Material

# More pairs take seconds, and add nothing to a correlogram.
_MOST_PAIRS = 1_000_000
# How far out it is measured, in mean distances between sites, for one, two and three dimensions.
_FURTHEST = {1: 30.0, 2: 15.0, 3: 10.0}
# In the same unit. Half of a narrower cell is too short to fit a correlation over.
_SLENDER = 7.5
# The width of a bin of distances, in the film's resolution.
_BIN = 0.25
# A cube this many radii wide is as large as a sphere.
_CUBE_PER_RADIUS = 4.2 ** (1 / 3)
# In bins. It keeps a lattice's shells off their edges.
_BIN_OFFSET = 0.37
# In standard errors. Independent energies do not correlate more than this by chance.
_BEYOND_DOUBT = 4.5
#: A correlation below this counts as none. The correlation length is where it falls to that.
WEAK_CORRELATION = 0.1
# With fewer pairs than this, a bin's noise exceeds that.
_LEAST_PAIRS = 200
# The shortest arcs are this share of all. On a cubic lattice with 18 neighbours, that is the
# first shell.
_SHORTEST_SHARE = 0.3


class Correlogram(NamedTuple):
    """By bin of distance: its mean distance, its mean product of residuals, and its pairs."""

    distances: Floats
    correlations: Floats
    pairs: Ints


class PairCorrelation(NamedTuple):
    correlation: float
    #: What independent energies do not reach.
    noise: float
    distance: float


def neighbour_correlation(material: Material, states: DensityOfStates) -> float:
    """Between the ends of the shortest arcs; 0 unless it is beyond doubt."""
    pairs = _disordered_pairs(material, states)
    if not len(pairs.tails):
        return 0.0
    lengths = np.linalg.norm(pairs.steps("a correlation"), axis=1)
    is_short = lengths <= np.quantile(lengths, _SHORTEST_SHARE) + 1e-9
    found = _across(pairs.take_arcs(is_short), states)
    return found.correlation if abs(found.correlation) > found.noise else 0.0


def strong_pairs(material: Material, states: DensityOfStates) -> PairCorrelation | None:
    """Across the pairs that have about the greatest coupling of one of their sites."""
    pairs = _disordered_pairs(material, states)
    if pairs.couplings is None or pairs.positions is None or len(pairs.tails) < LEAST_SAMPLE:
        return None
    couplings = np.nan_to_num(np.abs(pairs.couplings))
    greatest = np.zeros(material.size)
    for ends in (pairs.tails, pairs.heads):
        np.maximum.at(greatest, ends, couplings)
    is_strong = couplings >= 0.99 * np.minimum(greatest[pairs.tails], greatest[pairs.heads])
    return _across(pairs.take_arcs(is_strong), states)


def _disordered_pairs(material: Material, states: DensityOfStates) -> Material:
    """One arc of each pair whose sites both have a width; of a large film, a sample."""
    stride = 1 + len(material.tails) // _MOST_PAIRS
    arcs = material.take_arcs(slice(None, None, stride))
    have_widths = states.disordered[arcs.tails] & states.disordered[arcs.heads]
    return arcs.take_arcs(have_widths & (arcs.tails < arcs.heads))


def _across(pairs: Material, states: DensityOfStates) -> PairCorrelation:
    at_tails = states.weights[pairs.tails]
    at_heads = states.weights[pairs.heads]
    first = at_tails * states.residuals[pairs.tails]
    second = at_heads * states.residuals[pairs.heads]
    scale = math.sqrt((first @ first) * (second @ second)) or 1.0
    # Well-known sites may lie side by side, which is no correlation of their energies.
    scale *= np.mean(at_tails * at_heads) / (at_tails.mean() * at_heads.mean())
    lengths = np.linalg.norm(pairs.steps("a correlation"), axis=1)
    return PairCorrelation(
        correlation=float(first @ second / scale),
        noise=_BEYOND_DOUBT / math.sqrt(len(first)),
        distance=float(np.median(lengths)),
    )


class _BinnedPairs(NamedTuple):
    bins: Ints
    distances: Floats
    first: Ints
    second: Ints


class _PairSearch:
    """Finds the pairs among the `chosen` sites, out to the distance `furthest`."""

    def __init__(self, material: Material, extent: Extent, chosen: Mask) -> None:
        cell = material.cell
        self.furthest = _furthest(cell, extent)
        self._extent = extent
        self._film_size = material.size
        self._bin_width = _BIN * extent.resolution
        self._sites = np.flatnonzero(chosen)
        positions = material.located("a correlation")[self._sites]
        # Which sites are sampled must not depend on the order in which they are listed.
        by_place = np.lexsort(positions.T[::-1])
        self._shuffled = by_place[np.random.default_rng(0).permutation(len(by_place))]

        # Across a narrow cell a site meets many images of one neighbour, so only the pairs that lie
        # along it show how the correlation falls.
        narrow = extent.flat | (cell.widths() < 0.9 * self.furthest)
        normals = np.array([cell.normal(axis) for axis in range(3)])
        self._narrow_normals = normals[narrow & ~extent.flat]
        # The sites of a chain that lies on a face of the cell must end up side by side.
        positions = cell.wrap(positions - _origin(cell, positions, narrow))
        searched = cell.with_periodic(cell.periodic & ~narrow)
        self._points, self._owners = searched.with_images(positions, self.furthest)
        self._tree = scipy.spatial.KDTree(self._points)

    def bin_of(self, distance: float) -> int:
        return int(distance / self._bin_width + _BIN_OFFSET)

    def pairs(self, radius: float, first_bin: int, stop_bin: int) -> _BinnedPairs:
        """Those in these bins, around as many sites as give about `_MOST_PAIRS` within `radius`."""
        points = self._points
        around = self._film_size * self._extent.share_within(_CUBE_PER_RADIUS * radius) + 1
        centres = self._shuffled[: int(_MOST_PAIRS / min(around, len(points))) + 1]
        around_centres = scipy.spatial.KDTree(points[centres])
        found = around_centres.sparse_distance_matrix(self._tree, radius, output_type="ndarray")
        first = self._sites[centres[found["i"]]]
        second = self._sites[self._owners[found["j"]]]
        distances = found["v"]
        bins = (distances / self._bin_width + _BIN_OFFSET).astype(np.int64)

        kept = (first != second) & (bins >= first_bin) & (bins < stop_bin)
        for normal in self._narrow_normals:
            heights = points @ normal
            across = heights[found["j"]] - heights[centres[found["i"]]]
            # Under half a spacing across: within one row or layer.
            kept &= np.abs(across) < 0.45 * self._extent.spacing
        return _BinnedPairs(bins[kept], distances[kept], first[kept], second[kept])


class PairBins:
    """The pairs among `chosen` sites by distance, out to half the periodic cell.

    Of a large film, a sample of the pairs is used.
    """

    def __init__(self, material: Material, extent: Extent, chosen: Mask) -> None:
        search = _PairSearch(material, extent, chosen)
        # Near pairs are few and matter most, so more sites are sampled for them.
        near_radius = search.furthest / 3
        first_far_bin = search.bin_of(near_radius)
        near = search.pairs(near_radius, 0, first_far_bin)
        far = search.pairs(search.furthest, first_far_bin, search.bin_of(search.furthest) + 1)
        self._pairs = _BinnedPairs(*map(np.concatenate, zip(near, far, strict=True)))
        self._counts = np.bincount(self._pairs.bins)
        self._distances = self._means(self._pairs.distances)

    def _means(self, by_pair: Floats) -> Floats:
        filled = self._counts > 0
        return sum_by(self._pairs.bins, by_pair, len(filled))[filled] / self._counts[filled]

    def _mean_products(self, by_site: Floats) -> Floats:
        return self._means(by_site[self._pairs.first] * by_site[self._pairs.second])

    def within(self, radius: float) -> Mask:
        """The correlogram's bins up to this distance, and at least its first."""
        return self._distances <= max(radius, self._distances[0])  # type: ignore[no-any-return]

    def nearest(self, radius: float) -> tuple[Ints, Ints]:
        """The two sites of each pair in the bins `within` this distance."""
        is_near = self._pairs.bins <= np.flatnonzero(self._counts)[self.within(radius)].max()
        return self._pairs.first[is_near], self._pairs.second[is_near]

    def correlogram(self, states: DensityOfStates) -> Correlogram:
        products = self._mean_products(states.weights * states.residuals)
        if np.ptp(states.weights):
            products /= self._mean_products(states.weights)
        return Correlogram(self._distances, products, self._counts[self._counts > 0])


def _furthest(cell: Cell, extent: Extent) -> float:
    """Half the cell's usual width or, if it is slender, half its length."""
    widths = cell.widths()[~extent.flat]
    usual = float(np.median(widths))
    is_slender = usual < min(widths.max() / 2, _SLENDER * extent.spacing)
    width = float(widths.max()) if is_slender else usual
    return min(width / 2, _FURTHEST[extent.dimensions] * extent.spacing)


def _origin(cell: Cell, positions: Floats, axes: Mask) -> Floats:
    """The corner of a cell that has the first site in its middle, along these `axes`."""
    return ((cell.fractions(positions[0]) - 0.5) * axes) @ cell.vectors


def correlogram(material: Material, extent: Extent, states: DensityOfStates) -> Correlogram:
    return PairBins(material, extent, states.disordered).correlogram(states)


def correlation_length(measured: Correlogram) -> float:
    """The distance from which the correlation is weak."""
    weak = (measured.correlations < WEAK_CORRELATION) & (measured.pairs >= _LEAST_PAIRS)
    return float(measured.distances[weak.argmax() if weak.any() else -1])
