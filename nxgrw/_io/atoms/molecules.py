"""From atoms to one site a molecule."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, Mask, first_members, sum_by
from nxgrw._base.doubts import doubt, option
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._base.files import PathLike
from nxgrw._io.atoms import grouping, whole
from nxgrw._io.atoms.damage import Unreadable
from nxgrw._io.atoms.files import AtomFile
from nxgrw._io.atoms.geometry import FramePlacer, Geometry
from nxgrw._io.atoms.masses import Masses, listing, masses_of
from nxgrw._io.atoms.options import AtomOptions
from nxgrw._io.atoms.records import Frame, Frames
from nxgrw._io.tables.numbering import Molecules
from nxgrw._physics.geometry.cell import Cell
from nxgrw._physics.geometry.shapes import Shapes
from nxgrw._physics.material import Material

_STATE_MASSES = 'state any with masses={"NAME": "Ir"} (--mass NAME=Ir)'


class _Sites(NamedTuple):
    """What is the same in every frame. `owners`, `parents` and `weights` are by atom."""

    ids: list[int]
    species: np.ndarray | None
    owners: Ints
    parents: Ints
    weights: Floats
    bonds: Ints
    whole_count: int | None


@contextmanager
def open_morphology(
    topology: PathLike, trajectory: PathLike | None, options: AtomOptions
) -> Iterator["MorphologyReader"]:
    with ExitStack() as resources:
        structure = AtomFile(topology, resources)
        coordinates = structure if trajectory is None else AtomFile(trajectory, resources)
        yield MorphologyReader(structure, coordinates, options)


def _finite_frame(frames: Frames, index: int) -> Frame:
    frame = frames[index]
    for lengths in (frame.positions, frame.vectors, frame.origin):
        if lengths is not None and not np.isfinite(lengths).all():
            raise Unreadable(f"the coordinates or the cell of frame {index} are not finite")
    return frame


class MorphologyReader:
    """The topology is read once, and a frame when it is asked for."""

    def __init__(self, structure: AtomFile, coordinates: AtomFile, options: AtomOptions) -> None:
        self._structure = structure
        self._coordinates = coordinates
        self._options = options
        self._name = str(structure.path)
        self._topology = structure.topology()
        if not self._topology.size:
            raise InputError(f"{self._name} has no atoms")
        self._masses = masses_of(self._topology, options.masses)
        frames = coordinates.frames(self._topology.size)
        if frames is None:
            reason = ""
            if coordinates.format == "TPR":
                reason = " that this MDAnalysis reads rightly (2.11 does)"
            raise InputError(
                f"{coordinates.path} has no coordinates{reason}; give a trajectory with it"
            )
        self._frames = frames
        own = None if structure is coordinates else structure.frames(self._topology.size)
        with structure.explained():
            self._structures_frame = _finite_frame(own, len(own) - 1) if own else None
        self._placer = FramePlacer(structure, self._structures_frame, coordinates, options)
        self._sites: _Sites | None = None
        self._size = self._topology.size
        #: The atoms that are in molecules.
        self._atoms: Mask | slice = slice(None)

    def __len__(self) -> int:
        return len(self._frames)

    def read(self, frame: int | None) -> Molecules:
        positions, of_file, cell, is_unwrapped = self._geometry(frame)
        if self._sites is None:
            self._leave_out_free_atoms(positions, of_file)
            self._sites = self._find_sites(positions[self._atoms], of_file)
        sites = self._sites
        for message in self._structure.doubts:
            doubt(message)
        if sites.whole_count:
            doubt(
                f"{self._name} marks {len(sites.ids):,} residues, but they are bonded into "
                f"{sites.whole_count:,} molecules; for a site each, pass "
                f"{option(group_by='bonds')} (molecules) or {option(group_by='residue')}"
            )
        positions = whole.made_whole(
            positions[self._atoms], sites.owners, sites.bonds, sites.parents, of_file, is_unwrapped
        )
        torn = whole.torn_molecule(positions, sites.owners, sites.bonds, of_file)
        if torn is not None:
            state = "is wrong" if all(of_file.periodic) else "is missing, or has a wall there"
            raise InputError(
                f"{self._coordinates.path}: molecule {sites.ids[torn]} lies in pieces far apart, "
                f"so the periodic cell {state}; give it with box= (--box)"
            )
        count = len(sites.ids)
        none = np.zeros(0, np.int32)
        centres = np.column_stack(
            [sum_by(sites.owners, sites.weights * x, count) for x in positions.T]
        )
        material = Material(
            sites.ids, none, none, of_file.wrap(centres), species=sites.species, cell=cell
        )
        # A point that is known to have no mass is a virtual site, and no atom.
        is_atom = (sites.weights > 0) | self._masses.guesses.astype(bool)
        symbols = np.where(is_atom, self._masses.symbols.astype(object), None)  # type: ignore[call-overload]
        offsets = positions - centres[sites.owners]
        shapes = Shapes(sites.owners, offsets, symbols, self._masses.unsure_names)
        return Molecules(self._name, material, shapes, sites.whole_count)

    def _geometry(self, frame: int | None) -> Geometry:
        index = -1 if frame is None else frame
        count = len(self)
        path = self._coordinates.path
        is_whole_number = isinstance(index, int | np.integer) and not isinstance(index, bool)
        if not is_whole_number or not -count <= index < count:
            raise InputError(f"{path} has no frame {frame!r}; its frames are 0 to {count - 1}")
        with self._coordinates.explained():
            read = _finite_frame(self._frames, int(index) % count)
            if len(read.positions) != self._size:
                raise InputError(
                    f"frame {index % count} of {path} has {len(read.positions):,} atoms, where "
                    f"{self._name} has {self._size:,}"
                )
            return self._placer.geometry_of(read)

    def _leave_out_free_atoms(self, positions: Floats, cell: Cell) -> None:
        numbers = self._topology.residue_numbers
        is_lammps = self._structure.format in ("DATA", "LAMMPSDUMP")
        if not is_lammps or numbers is None or self._options.group_by not in (None, "residue"):
            return
        if numbers.all() or not numbers.any():
            return
        is_free = grouping.free_atoms(self._topology, positions, cell)
        if is_free.any():
            warn(
                f"{self._name}: {is_free.sum():,} atoms have the molecule 0, which in LAMMPS means "
                f"none, and are left out. To make sites of them, {grouping.CHOOSE}",
                DataWarning,
            )
            self._atoms = ~is_free
            self._topology = self._topology.of_atoms(~is_free)
            self._masses = Masses(*(column[~is_free] for column in self._masses))

    def _find_sites(self, positions: Floats, cell: Cell) -> _Sites:
        topology = self._topology
        group_by = self._options.group_by
        radii = self._masses.radii
        if isinstance(group_by, str) and group_by == "bonds" and not len(topology.bonds):
            if np.isnan(radii[self._masses.values > 0]).any() or not self._masses.values.all():
                raise InputError(
                    f"{self._name} has no bonds, nor the elements to find them by; {_STATE_MASSES}"
                    ", or give group_by the number of atoms in a molecule"
                )
            topology = topology._replace(bonds=grouping.bonds_by_distance(positions, radii, cell))
        owners = grouping.molecules_of(self._name, topology, group_by)
        first_owners, second_owners = owners[topology.bonds].T
        bonds = topology.bonds[first_owners == second_owners]
        firsts = first_members(owners)
        ids = self._numbers(firsts)
        whole_count = None
        if group_by is None:
            whole_count = self._check_grouping(owners, ids, positions, cell)
        parents = whole.parent_atoms(owners, bonds)
        weights = self._weights(owners, ids)
        return _Sites(ids, self._species(firsts), owners, parents, weights, bonds, whole_count)

    def _check_grouping(
        self, owners: Ints, ids: list[int], positions: Floats, cell: Cell
    ) -> int | None:
        """The number of molecules, if the file seems to mark only parts of them."""
        bonds = self._topology.bonds
        found = grouping.copies_within(owners, bonds, positions, cell)
        if found is not None:
            raise InputError(
                f"{self._name}: what it marks as molecule {ids[found.molecule]} is "
                f"{found.pieces:,} separate molecules; {grouping.CHOOSE}"
            )
        if len(bonds):
            return None
        return grouping.joined_residues(owners, positions, self._masses.radii, cell)

    def _weights(self, owners: Ints, ids: list[int]) -> Floats:
        """Each atom's share of its molecule's mass. A molecule of one bead needs none."""
        alone = np.bincount(owners)[owners] == 1
        masses = np.where(alone, 1.0, self._masses.values)
        guesses = self._masses.guesses[~alone]
        if self._topology.residue_names is None and not masses[~alone].any() and len(guesses):
            advice = "give a data file as the topology, or masses= (--mass TYPE=MASS)"
            warn(f"{self._name} has no masses, so all atoms count alike; {advice}", DataWarning)
            return 1 / np.bincount(owners)[owners]

        totals = sum_by(owners, masses, len(ids))
        guessed = listing(guesses)
        if not totals.all():
            raise InputError(
                f"{self._name}: molecule {ids[totals.argmin()]} has no mass that is known "
                f"({guessed}); {_STATE_MASSES}"
            )
        if guessed:
            warn(
                f"{self._name} has no masses, so they were guessed from names that are ambiguous "
                f"({guessed}); {_STATE_MASSES}",
                DataWarning,
            )
        return masses / totals[owners]

    def _residue_count(self) -> int:
        residues = self._topology.residues
        return 0 if residues is None else len(np.unique(residues))

    def _numbers(self, firsts: Ints) -> list[int]:
        """The residues' numbers where each molecule is one and they differ; else from 1."""
        if self._topology.residue_numbers is not None:
            numbers = self._topology.residue_numbers[firsts].tolist()
            if self._residue_count() == len(set(numbers)) == len(firsts):
                return list(numbers)
        return list(range(1, len(firsts) + 1))

    def _species(self, firsts: Ints) -> np.ndarray | None:
        names = self._topology.residue_names
        if self._topology.molecule_names is not None and self._residue_count() > len(firsts):
            names = self._topology.molecule_names
        return None if names is None else np.array(names[firsts].tolist(), object)
