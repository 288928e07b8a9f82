"""What every format of atoms is read into."""

from typing import NamedTuple, Protocol

import numpy as np

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._physics.geometry.cell import make_cell

ALL_PERIODIC = (True, True, True)


class Topology(NamedTuple):
    """Columns by atom. Those that the file lacks are None."""

    size: int
    #: Pairs of atoms.
    bonds: Ints = np.zeros((0, 2), np.int64)
    #: A label that the atoms of one residue share, and the number that the file gives it.
    residues: Ints | None = None
    residue_numbers: Ints | None = None
    residue_names: np.ndarray | None = None
    #: Where the format knows molecules as well as residues.
    molecules: Ints | None = None
    molecule_names: np.ndarray | None = None
    masses: Floats | None = None
    elements: np.ndarray | None = None
    #: Atoms' names or, where there are none, their types.
    names: np.ndarray | None = None

    def of_atoms(self, kept: Mask) -> "Topology":
        numbers = np.cumsum(kept) - 1
        bonds = numbers[self.bonds[kept[self.bonds].all(axis=1)]]
        _, _, *columns = self
        taken = [None if column is None else np.asarray(column)[kept] for column in columns]
        return Topology(int(kept.sum()), bonds, *taken)

    def ends_within_residue(self) -> bool:
        """Whether the last one has only the first few atoms of the one before, its namesake."""
        residues = self.residues
        if residues is None or not np.ptp(residues):
            return False
        atoms = np.column_stack((np.asarray(self.residue_names), np.asarray(self.names)))
        is_last = residues == residues[-1]
        last = atoms[is_last]
        before = atoms[residues == residues[~is_last][-1]]
        return len(last) < len(before) and np.array_equal(last, before[: len(last)])


class Frame(NamedTuple):
    """Lengths are in the file's own numbers. A vector of zeros is a direction with no period."""

    positions: Floats
    #: The cell vectors as rows, the corner that they start from, and which of them repeat.
    vectors: Floats | None = None
    origin: Floats | None = None
    periodic: tuple[bool, ...] | None = None
    #: LAMMPS's name for its set of units, where the file states it.
    units_style: str | None = None
    #: The unit of length in nm, where the format fixes it or the file states it.
    unit: float | None = None
    #: Whether the file has only the lengths of `vectors`.
    lacks_angles: bool = False
    #: Whether the file says that its molecules are whole.
    is_unwrapped: bool = False

    def with_images(self, flags: np.ndarray) -> "Frame":
        """Flags that are all 0 say nothing: programs that do not track images write those."""
        if self.vectors is None or not flags.any():
            return self
        return self._replace(positions=self.positions + flags @ self.vectors, is_unwrapped=True)


class Frames(Protocol):
    """An open trajectory. Reading its frames in order passes over the file once."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: int, /) -> Frame: ...


def shortest_decimals(values: np.ndarray) -> Floats:
    """Of numbers in single precision, the shortest decimals that fit are those that were meant."""
    return np.array(values.astype(str) if values.itemsize == 4 else values, float)


def vectors_from_angles(lengths: Floats, degrees: Floats) -> Floats:
    """With a along x and b in the xy plane. A length of 0 may come with angles of 0."""
    directions = make_cell([1, 1, 1, *np.where(degrees == 0, 90.0, degrees)]).vectors
    return lengths[:, None] * directions
