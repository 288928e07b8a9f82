"""Which atoms form a molecule, and the signs that a file marks them otherwise than it seems to."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from nxgrw._base.arrays import Floats, Ints, Mask, first_members, group_numbers
from nxgrw._base.errors import InputError
from nxgrw._io.atoms.records import Topology
from nxgrw._physics.geometry.cell import Cell, median_neighbour_distance, pairs_within

CHOOSE = 'choose with group_by="bonds", "residue" or the number of atoms in a molecule (--group-by)'
# Atoms are bonded within this many times the sum of their covalent radii. Hydrogen bonds begin
# at about 1.6 times.
_BONDED = 1.2
# nm. Atoms of unknown elements belong together within this, or so many times their usual distance.
_LONGEST_BOND = 0.25
_TOUCHING = 1.3
# Fewer like pieces may be an ion pair or a dimer that is meant to be one site.
_COPIES = 3


def links(pairs: Ints, size: int) -> scipy.sparse.csr_array:
    entries = (np.ones(len(pairs)), pairs.T.astype(np.int32))
    return scipy.sparse.coo_array(entries, (size, size)).tocsr()


def connected_pieces(pairs: Ints, size: int) -> Ints:
    _, pieces = connected_components(links(pairs, size), directed=False)
    return pieces  # type: ignore[no-any-return]


def bonds_by_distance(positions: Floats, radii: Floats, cell: Cell) -> Ints:
    known = np.flatnonzero(np.isfinite(radii))
    if len(known) < 2:
        return np.zeros((0, 2), np.int64)
    first, second, steps = pairs_within(cell, positions[known], 2 * _BONDED * radii[known].max())
    pairs = known[np.column_stack((first, second))]
    return pairs[np.linalg.norm(steps, axis=1) < _BONDED * radii[pairs].sum(axis=1)]


def molecules_of(name: str, topology: Topology, group_by: str | int | None) -> Ints:
    """Each atom's molecule, from 0. By default the file's, or a residue and those bonded to it."""
    size = topology.size
    bonds = topology.bonds
    residues = topology.residues

    # By a count of atoms, by bonds, or as the file says.
    if group_by is not None and not isinstance(group_by, str):
        if size % group_by:
            raise InputError(f"{name} has {size:,} atoms, which is no multiple of {group_by}")
        return np.arange(size) // int(group_by)
    if group_by == "bonds":
        return connected_pieces(bonds, size)
    if group_by is None and topology.molecules is not None:
        return group_numbers(topology.molecules)

    # The rest needs residues. One unnamed residue for all atoms is what a file with none gets.
    unmarked = residues is None or (np.ptp(residues) == 0 and topology.residue_names is None)
    if residues is None or (unmarked and not len(bonds)):
        if len(bonds) and group_by is None:
            return connected_pieces(bonds, size)
        raise InputError(
            f"{name} does not say which atoms form a molecule; give a topology with it, or {CHOOSE}"
        )
    residues = group_numbers(residues)
    if group_by == "residue":
        return residues
    if len(bonds) and not residues.any():
        return connected_pieces(bonds, size)
    molecule_of_residue = connected_pieces(residues[bonds], int(residues.max()) + 1)
    return molecule_of_residue[residues]


def free_atoms(topology: Topology, positions: Floats, cell: Cell) -> Mask:
    """Those of LAMMPS's molecule 0, which means none; unless they are one, counted from 0."""
    numbers = np.asarray(topology.residue_numbers)
    is_free = numbers == 0
    part = topology.of_atoms(is_free)
    if part.size == 1:
        is_molecule = len(np.unique(numbers)) == len(numbers)
    elif len(topology.bonds):
        is_molecule = not connected_pieces(part.bonds, part.size).any()
    else:
        _, sizes = np.unique(numbers[~is_free], return_counts=True)
        pieces = connected_pieces(_touching(positions[is_free], cell), part.size)
        is_molecule = part.size in sizes and not pieces.any()
    return is_free & (not is_molecule)


class Copies(NamedTuple):
    molecule: int
    pieces: int


def copies_within(owners: Ints, bonds: Ints, positions: Floats, cell: Cell) -> Copies | None:
    """A molecule that is several like pieces with nothing between them."""
    # One molecule of each of the largest sizes stands for the rest.
    largest_first = first_members(np.bincount(owners))[::-1]
    for molecule in largest_first[:10].tolist():
        atoms = np.flatnonzero(owners == molecule)
        if len(atoms) < 2 * _COPIES:
            break
        # Its bonds, by its own numbering of the atoms. With too few, distances stand in.
        is_inside = (owners[bonds] == molecule).all(axis=1)
        inside = np.searchsorted(atoms, bonds[is_inside])
        if len(inside) < len(atoms) / 2:
            inside = _touching(positions[atoms], cell)
        # Pieces of one size are taken to be copies.
        piece_sizes = np.bincount(connected_pieces(inside, len(atoms)))
        pieces_by_size = np.bincount(piece_sizes[piece_sizes > 1], minlength=1)
        usual_size = int(pieces_by_size.argmax())
        copies = int(pieces_by_size[usual_size])
        if copies >= _COPIES and copies * usual_size >= len(atoms) / 2:
            return Copies(molecule, copies)
    return None


def _touching(positions: Floats, cell: Cell) -> Ints:
    cutoff = max(_LONGEST_BOND, _TOUCHING * median_neighbour_distance(positions, positions))
    first, second, _ = pairs_within(cell, positions, cutoff)
    return np.column_stack((first, second))


def joined_residues(owners: Ints, positions: Floats, radii: Floats, cell: Cell) -> int | None:
    """The number of molecules, if many residues are a bond's length from the next in the file."""

    def joins(atoms: slice) -> Ints:
        """The pairs of residues that these atoms bond, each once."""
        bonds = bonds_by_distance(positions[atoms], radii[atoms], cell)
        ends = owners[atoms][bonds]
        between_residues = ends[:, 0] != ends[:, 1]
        return np.unique(np.sort(ends[between_residues]), axis=0)

    # The first atoms tell, in a fraction of the time.
    some = slice(5000)
    in_turn = np.count_nonzero(np.diff(joins(some)) == 1)
    if in_turn < max(len(np.unique(owners[some])) / 4, 2):
        return None
    residues = int(owners.max()) + 1
    molecules = connected_pieces(joins(slice(None)), residues)
    return int(molecules.max()) + 1
