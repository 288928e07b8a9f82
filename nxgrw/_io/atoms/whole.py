"""Putting together the molecules that the faces of a periodic cell have cut.

Each atom goes to the image that is nearest to its parent in a tree. Bonds give that tree. Without
them any tree will do for a molecule under half as long as the cell. A longer one needs the tree of
nearest neighbours, unless it is whole as the file has it.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial import KDTree

from nxgrw._base.arrays import Floats, Ints, Mask, first_members, group_numbers
from nxgrw._io.atoms.grouping import connected_pieces, links
from nxgrw._physics.geometry.cell import OPEN_SPACE, Cell

# nm. No bond is as long, not even between the beads of a coarse model.
_TORN = 1.2
# An atom's bonded neighbours are among so many of its nearest.
_NEIGHBOURS = 8
# Image flags are wrong if a run began with cut molecules. So a file that says that a molecule is
# whole is believed only until its widest gap is this many times what it need be.
_BELIEVED = 3.0
_ROUNDING = 1e-6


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


def made_whole(
    positions: Floats, owners: Ints, bonds: Ints, parents: Ints, cell: Cell, is_unwrapped: bool
) -> Floats:
    """`parents` are those of `parent_atoms`. The file may say that it `is_unwrapped`."""
    joined = _at_nearest_images(positions, parents, cell)
    pieces_by_molecule = np.bincount(owners[first_members(connected_pieces(bonds, len(owners)))])
    is_doubtful = _extents(cell.fractions(joined) * cell.periodic, owners) >= 0.5
    if is_unwrapped:
        is_doubtful |= _extents(joined - positions, owners) > _ROUNDING
    doubtful: Mask = (is_doubtful & (pieces_by_molecule > 1))[owners]
    if not doubtful.any():
        return joined

    # Those molecules alone, by nearest neighbours within the cell and without it.
    given = positions[doubtful]
    molecules = group_numbers(owners[doubtful])
    own_bonds = (np.cumsum(doubtful) - 1)[bonds[doubtful[bonds[:, 0]]]]
    tree, least_gaps = _nearest_neighbours(given, molecules, own_bonds, cell)
    _, gaps_as_given = _nearest_neighbours(given, molecules, own_bonds, OPEN_SPACE)
    is_whole = gaps_as_given <= (_BELIEVED if is_unwrapped else 1 + _ROUNDING) * least_gaps
    mended = _at_nearest_images(given, parent_atoms(molecules, tree), cell)
    joined[doubtful] = np.where(is_whole[molecules, None], given, mended)
    return joined


def _extents(values: Floats, owners: Ints) -> Floats:
    """By molecule, the widest range of any of the three columns."""
    order = np.argsort(owners, kind="stable")
    starts = first_members(owners[order])
    ranges = np.maximum.reduceat(values[order], starts) - np.minimum.reduceat(values[order], starts)
    return ranges.max(axis=1)


def _nearest_neighbours(
    positions: Floats, owners: Ints, bonds: Ints, cell: Cell
) -> tuple[Ints, Floats]:
    """The links of each molecule's shortest spanning tree; and by molecule, the longest of them."""
    size = len(owners)
    points, atoms = cell.with_images(positions, cell.widths() / 4)
    # A fourth coordinate keeps the molecules apart.
    points = np.column_stack((points, 2 * np.linalg.norm(np.ptp(points, axis=0)) * owners[atoms]))
    _, nearest = KDTree(points).query(points[:size], min(_NEIGHBOURS + 1, len(points)))
    # With the atom listed before, no molecule is left in pieces.
    partners = np.column_stack((atoms[nearest], parent_atoms(owners, bonds[:0])))
    pairs = np.column_stack((np.repeat(np.arange(size), partners.shape[1]), partners.ravel()))
    pairs = np.vstack((bonds, pairs[owners[pairs[:, 0]] == owners[pairs[:, 1]]]))
    first, second = pairs.T

    def lengths(first: Ints, second: Ints) -> Floats:
        return np.linalg.norm(cell.nearest_image(positions[first] - positions[second]), axis=1)

    # Bonds come first, and no weight may be 0. Each pair is listed once, or its weights would add.
    weights = _ROUNDING + lengths(first, second) * (np.arange(len(pairs)) >= len(bonds))
    once = first_members(first * size + second)
    ends = (first[once].astype(np.int32), second[once].astype(np.int32))
    tree = minimum_spanning_tree(coo_array((weights[once], ends), (size, size)).tocsr()).tocoo()
    longest = np.zeros(owners.max() + 1)
    np.maximum.at(longest, owners[tree.row], lengths(tree.row, tree.col))
    return np.column_stack((tree.row, tree.col)), longest


def _at_nearest_images(positions: Floats, parents: Ints, cell: Cell) -> Floats:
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
