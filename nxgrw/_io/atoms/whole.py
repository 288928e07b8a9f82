"""Putting together the molecules that the faces of a periodic cell have cut."""

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from nxgrw._base.arrays import Floats, Ints, first_members
from nxgrw._io.atoms.grouping import connected_pieces, links
from nxgrw._physics.geometry.cell import Cell

# nm. No bond is as long, not even between the beads of a coarse model.
_TORN = 1.2


def parent_atoms(owners: Ints, bonds: Ints) -> Ints:
    """For each atom, one that it is bonded to or, failing that, the one listed before it."""
    size = len(owners)
    order = np.argsort(owners, kind="stable")
    parents = np.arange(size)
    follows = owners[order[1:]] == owners[order[:-1]]
    parents[order[1:][follows]] = order[:-1][follows]
    if len(bonds):
        # One search covers all bonded pieces, from an extra atom joined to the first of each.
        roots = first_members(connected_pieces(bonds, size))
        extra = size
        joined = np.vstack((bonds, np.column_stack((roots, np.full(len(roots), extra)))))
        _, predecessors = breadth_first_order(links(joined, size + 1), extra, directed=False)
        parents = np.where(predecessors[:size] == extra, parents, predecessors[:size])
    return parents


def made_whole(positions: Floats, parents: Ints, cell: Cell) -> Floats:
    """Each atom at the image that is nearest to its parent."""
    gaps = positions - positions[parents]
    shifts = cell.nearest_image(gaps) - gaps
    # Sum the shifts up each chain of parents, doubling the stride every round.
    while (parents != parents[parents]).any():
        shifts = shifts + shifts[parents]
        parents = parents[parents]
    return positions + shifts


def torn_molecule(positions: Floats, owners: Ints, bonds: Ints, cell: Cell) -> int | None:
    """One that is still in pieces, as with a cell that is missing or wrong."""
    # A bond that is far too long.
    first, second = bonds.T
    lengths = np.linalg.norm(cell.nearest_image(positions[first] - positions[second]), axis=1)
    if len(bonds) and lengths.max() > max(_TORN, 4 * np.median(lengths)):
        return int(owners[first[lengths.argmax()]])

    # Or a gap of half the film between its atoms, along an axis that is not periodic.
    for axis in np.flatnonzero(~np.array(cell.periodic)).tolist():
        heights = positions @ cell.normal(axis)
        order = np.lexsort((heights, owners))
        is_within_molecule = np.diff(owners[order]) == 0
        gaps = np.where(is_within_molecule, np.diff(heights[order]), 0.0)
        if owners.max() > 1 and gaps.max() > max(_TORN, np.ptp(heights) / 2):
            return int(owners[order[gaps.argmax()]])
    return None
