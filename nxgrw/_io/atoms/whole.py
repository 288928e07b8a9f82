"""Putting together the molecules that the faces of a periodic cell have cut."""

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from nxgrw._base.arrays import Floats, Ints
from nxgrw._io.atoms.grouping import links
from nxgrw._physics.geometry.cell import Cell

# nm. No bond is as long, not even between the beads of a coarse model.
_TORN = 1.2


def anchors(owners: Ints, bonds: Ints) -> Ints:
    """For each atom, one that it is bonded to or, failing that, the one listed before it."""
    size, order = len(owners), np.argsort(owners, kind="stable")
    parents = np.arange(size)
    follows = owners[order[1:]] == owners[order[:-1]]
    parents[order[1:][follows]] = order[:-1][follows]
    if len(bonds):
        pieces = connected_components(links(bonds, size), directed=False)[1]
        roots = np.unique(pieces, return_index=True)[1]
        joined = np.vstack((bonds, np.column_stack((roots, np.full(len(roots), size)))))
        found = breadth_first_order(links(joined, size + 1), size, directed=False)[1][:size]
        parents = np.where(found == size, parents, found)
    return parents


def made_whole(positions: Floats, parents: Ints, cell: Cell) -> Floats:
    """Each atom at the image that is nearest to its anchor."""
    gaps = positions - positions[parents]
    shifts = cell.nearest_image(gaps) - gaps
    while (parents != parents[parents]).any():
        shifts, parents = shifts + shifts[parents], parents[parents]
    return positions + shifts


def torn_molecule(positions: Floats, owners: Ints, bonds: Ints, cell: Cell) -> int | None:
    """One that is still in pieces, as with a cell that is missing or wrong."""
    lengths = np.linalg.norm(
        cell.nearest_image(positions[bonds[:, 0]] - positions[bonds[:, 1]]), axis=1
    )
    if len(bonds) and lengths.max() > max(_TORN, 4 * np.median(lengths)):
        return int(owners[bonds[lengths.argmax(), 0]])
    for axis in np.flatnonzero(~np.array(cell.periodic)).tolist():
        heights = positions @ cell.normal(axis)
        order = np.lexsort((heights, owners))
        gaps = np.diff(heights[order]) * (np.diff(owners[order]) == 0)
        if owners.max() > 1 and gaps.max() > max(_TORN, np.ptp(heights) / 2):
            return int(owners[order[gaps.argmax()]])
    return None
