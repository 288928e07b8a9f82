"""Which atoms form a molecule, and the signs that a file marks them otherwise than it seems to."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from nxgrw._base import checks
from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.errors import InputError
from nxgrw._io.atoms.records import Topology
from nxgrw._physics.geometry.cell import Cell, pairs_within

CHOOSE = 'choose with group_by="bonds", "residue" or the number of atoms in a molecule (--group-by)'
# Atoms are bonded within this many times the sum of their covalent radii. Hydrogen bonds begin
# at about 1.6 times.
_BONDED = 1.2
# nm. Atoms of unknown elements belong together within this, or 1.3 times their usual distance.
_LONGEST_BOND = 0.25
# Fewer like pieces may be an ion pair or a dimer that is meant to be one site.
_COPIES = 3


def links(pairs: Ints, size: int) -> scipy.sparse.csr_array:
    entries = (np.ones(len(pairs)), pairs.T.astype(np.int32))
    return scipy.sparse.coo_array(entries, (size, size)).tocsr()


def _pieces(pairs: Ints, size: int) -> Ints:
    return connected_components(links(pairs, size), directed=False)[1]  # type: ignore[no-any-return]


def _ranks(labels: Ints) -> Ints:
    return np.unique(labels, return_inverse=True)[1]


def bonds_by_distance(positions: Floats, radii: Floats, cell: Cell) -> Ints:
    known = np.flatnonzero(np.isfinite(radii))
    if len(known) < 2:
        return np.zeros((0, 2), np.int64)
    first, second, steps = pairs_within(cell, positions[known], 2 * _BONDED * radii[known].max())
    pairs = known[np.column_stack((first, second))]
    return pairs[np.linalg.norm(steps, axis=1) < _BONDED * radii[pairs].sum(axis=1)]


def molecules_of(name: str, topology: Topology, group_by: Any) -> Ints:
    """Each atom's molecule, from 0. By default the file's, or a residue and those bonded to it."""
    size, bonds, residues = topology.size, topology.bonds, topology.residues
    if group_by is not None and not isinstance(group_by, str):
        if size % checks.count("group_by", group_by):
            raise InputError(f"{name} has {size:,} atoms, which is no multiple of {group_by}")
        return np.arange(size) // int(group_by)
    if (
        group_by is not None
        and checks.one_of("group_by", group_by, ("bonds", "residue")) == "bonds"
    ):
        return _pieces(bonds, size)
    if group_by is None and topology.molecules is not None:
        return _ranks(topology.molecules)
    unmarked = residues is None or (np.ptp(residues) == 0 and topology.residue_names is None)
    if residues is None or (unmarked and not len(bonds)):
        if len(bonds) and group_by is None:
            return _pieces(bonds, size)
        raise InputError(
            f"{name} does not say which atoms form a molecule; give a topology with it, or {CHOOSE}"
        )
    residues = _ranks(residues)
    if group_by == "residue":
        return residues
    if len(bonds) and not residues.any():
        return _pieces(bonds, size)
    return _pieces(residues[bonds], int(residues.max()) + 1)[residues]


def copies_within(
    owners: Ints, bonds: Ints, positions: Floats, cell: Cell
) -> tuple[int, int] | None:
    """A molecule that is several like pieces with nothing between them, and how many."""
    sizes = np.bincount(owners)
    # One molecule of each of the largest sizes stands for the rest.
    for molecule in np.unique(sizes, return_index=True)[1][::-1][:10].tolist():
        if len(atoms := np.flatnonzero(owners == molecule)) < 2 * _COPIES:
            break
        inside = np.searchsorted(atoms, bonds[(owners[bonds] == molecule).all(axis=1)])
        if len(inside) < len(atoms) / 2:
            inside = _touching(positions[atoms], cell)
        counts = np.bincount(np.bincount(_pieces(inside, len(atoms))))
        copies = int(counts[2:].max(initial=0))
        if copies >= _COPIES and copies * (counts[2:].argmax() + 2) >= len(atoms) / 2:
            return molecule, copies
    return None


def _touching(positions: Floats, cell: Cell) -> Ints:
    nearest = scipy.spatial.KDTree(positions).query(positions, [2])[0]
    reach = max(_LONGEST_BOND, 1.3 * float(np.median(nearest)))
    return np.column_stack(pairs_within(cell, positions, reach)[:2])


def joined_residues(owners: Ints, positions: Floats, radii: Floats, cell: Cell) -> int | None:
    """The number of molecules, if many residues are a bond's length from the next in the file."""

    def joins(atoms: slice) -> Ints:
        ends = owners[atoms][bonds_by_distance(positions[atoms], radii[atoms], cell)]
        return np.unique(np.sort(ends[ends[:, 0] != ends[:, 1]]), axis=0)

    some = slice(5000)
    in_turn = np.count_nonzero(np.diff(joins(some)) == 1)
    if in_turn < max(len(np.unique(owners[some])) / 4, 2):
        return None
    return int(_pieces(joins(slice(None)), int(owners.max()) + 1).max()) + 1
