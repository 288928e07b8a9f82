"""The room that the sites take up in their cell, of which a chain or a monolayer fills little."""

from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Mask
from nxgrw._physics.geometry.cell import Cell, median_neighbour_distance

# A gap is vacuum if it is this many times as wide as neighbours are apart, and a quarter of the
# cell. Sites are crowded into stacks or sheets if their mean spacing is as much wider.
_WIDE = 1.5
# A film is flat along an axis if it is thinner than this share of its neighbours' distance, which
# takes in a zigzag chain and leaves out a bilayer.
_THIN = 0.9
# Enough for the median distance between neighbours.
_SAMPLED_SITES = 1000


class Extent(NamedTuple):
    #: The axes along which there is only one layer of sites.
    flat: Mask
    #: Along the other axes, in nm. Their product is the film's length, area or volume.
    sides: Floats
    #: The length, or the root of the area or volume, per site.
    spacing: float
    #: That spacing, or the distance between neighbours where they are much closer.
    resolution: float

    @property
    def dimensions(self) -> int:
        return len(self.sides)

    def share_within(self, side: float) -> float:
        """The share of the sites that a cube of this side holds."""
        return float(np.minimum(side / self.sides, 1).prod())


def extent_of(cell: Cell, positions: Floats) -> Extent:
    widths = cell.widths()
    thicknesses = thicknesses_of(cell, positions)
    neighbours = _neighbour_distance(cell, positions)
    flat = thicknesses < _THIN * neighbours
    if flat.all():
        return Extent(flat, np.zeros(0), neighbours, neighbours)

    # The cell's vectors along the other axes, cut down to what the sites fill.
    has_vacuum = widths - thicknesses > np.maximum(_WIDE * neighbours, widths / 4)
    filled = np.where(has_vacuum, thicknesses + neighbours, widths)[~flat]
    vectors = cell.vectors[~flat] * (filled / widths[~flat])[:, None]
    # The length, area or volume that those vectors span.
    measure = float(np.prod(scipy.linalg.svdvals(vectors)))
    sides = filled * (measure / filled.prod()) ** (1 / len(filled))
    spacing = (measure / len(positions)) ** (1 / len(filled))
    is_crowded = spacing > _WIDE * neighbours
    return Extent(flat, sides, spacing, neighbours if is_crowded else spacing)


def thicknesses_of(cell: Cell, positions: Floats) -> Floats:
    """Along each axis, that of the thinnest slab which holds all sites."""
    fractions = cell.fractions(positions)
    wrapped = np.sort(fractions % 1, axis=0)
    widest_gaps = np.diff(wrapped, axis=0, append=wrapped[:1] + 1).max(axis=0)
    return cell.widths() * np.where(cell.periodic, 1 - widest_gaps, np.ptp(fractions, axis=0))


def _neighbour_distance(cell: Cell, positions: Floats) -> float:
    """The usual distance to a site's second neighbour, since the first may be its dimer's half."""
    points = cell.wrap(positions)
    sample = points[:: 1 + len(points) // _SAMPLED_SITES]
    distance = median_neighbour_distance(points, sample, rank=2)
    if 0 < distance < np.inf:
        return distance
    return float(abs(np.linalg.det(cell.vectors)) / len(points)) ** (1 / 3)
