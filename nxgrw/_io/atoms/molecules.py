"""From atoms to one site a molecule."""

import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._base.errors import DataWarning, Error, InputError, import_extra, warn
from nxgrw._base.files import PathLike, existing_file
from nxgrw._io import content
from nxgrw._io.atoms.formats import format_of, suffix_of
from nxgrw._physics.cell import OPEN_SPACE, Cell, make_cell
from nxgrw._physics.material import Material

_NM_PER_ANGSTROM = 0.1
_TEXT_FORMATS = ("GRO", "PDB", "DATA", "LAMMPSDUMP")


def _readable(path: PathLike, folder: Path) -> tuple[str, str]:
    """A path that MDAnalysis can read and may write beside, and its format."""
    file = existing_file(path)
    name, stand_in = (
        format_of(file) or suffix_of(file).upper(),
        folder / str(len(list(folder.iterdir()))),
    )
    start = content.read_start(file)
    if name in _TEXT_FORMATS and (not start.isascii() or b"\0" in start or b"\r" in start):
        # Its columns are counted in characters, and it knows only UTF-8.
        stand_in.write_bytes(content.read_text(file)[0].encode("ascii", "replace"))
    elif name not in _TEXT_FORMATS and content.is_compressed(file):
        stand_in.write_bytes(content.read_bytes(file, 1))
    else:
        # It leaves an index beside some trajectories, and inputs' folders are not ours to write in.
        try:
            stand_in.symlink_to(file.resolve())
        except OSError:
            stand_in = file
    return str(stand_in), name


@contextmanager
def _opened(topology: PathLike, trajectory: PathLike | None) -> Iterator[Any]:
    with warnings.catch_warnings(), tempfile.TemporaryDirectory(prefix="nxgrw-") as folder:
        # What matters among its many warnings, we say ourselves.
        warnings.filterwarnings("ignore")
        library = import_extra("MDAnalysis", "md")
        structure, structure_format = _readable(topology, Path(folder))
        frames, frames_format = (
            (structure, structure_format)
            if trajectory is None
            else _readable(trajectory, Path(folder))
        )
        if structure_format == "DATA":
            _require_molecules(topology)
        universe = None
        try:
            universe = library.Universe(
                structure,
                *(() if trajectory is None else (frames,)),
                topology_format=structure_format,
                format=frames_format,
                to_guess=(),
            )
            if getattr(universe, "_trajectory", None) is None:
                raise InputError(f"{topology} has no coordinates; give a trajectory with it")
            yield universe
        except Error:
            raise
        except Exception as error:
            files = " with ".join(str(file) for file in (topology, trajectory) if file is not None)
            reason = " ".join(str(error).split())[:200] or type(error).__name__
            raise InputError(f"{files} cannot be read as atoms ({reason})") from error
        finally:
            if getattr(universe, "_trajectory", None) is not None:
                universe.trajectory.close()  # type: ignore[union-attr]


def _require_molecules(data_file: PathLike) -> None:
    """MDAnalysis takes any LAMMPS data file to have a column of molecules."""
    if style := re.search(r"^Atoms\s*#\s*(atomic|charge)", content.read_text(data_file)[0], re.M):
        raise InputError(f"{data_file} has atom_style {style[1]}, which names no molecules")


def frame_count(topology: PathLike, trajectory: PathLike | None) -> int:
    with _opened(topology, trajectory) as universe:
        return len(universe.trajectory)


def read_molecules(topology: PathLike, trajectory: PathLike | None, frame: Any) -> Material:
    """The centres of mass, species and cell, with no arcs. Ids are the file's numbers."""
    with _opened(topology, trajectory) as universe:
        count, atoms = len(universe.trajectory), universe.atoms
        index = -1 if frame is None else frame
        if (
            isinstance(index, bool)
            or not isinstance(index, int | np.integer)
            or not -count <= index < count
        ):
            raise InputError(
                f"{trajectory or topology} has no frame {frame!r}; its frames are 0 to {count - 1}"
            )
        cell = _cell(universe.trajectory[int(index)])
        bonds = _bonds(universe)
        owners = _owners(topology, atoms, bonds)
        masses, guessed = _masses(universe)
        positions = _whole(atoms.positions.astype(float) * _NM_PER_ANGSTROM, owners, bonds, cell)
        firsts = np.unique(owners, return_index=True)[1]
        ids, species = _numbers(atoms, firsts), _species(atoms, firsts)
    if guessed:
        warn(f"{topology} has no masses, so {guessed}", DataWarning)
    if not (totals := sum_by(owners, masses, len(ids))).all():
        raise InputError(f"{topology}: molecule {ids[totals.argmin()]} has no mass that is known")
    centres = np.column_stack([sum_by(owners, masses * along, len(ids)) for along in positions.T])
    none = np.zeros(0, np.int32)
    return Material(
        ids, none, none, cell.wrap(centres / totals[:, None]), species=species, cell=cell
    )


def _cell(step: Any) -> Cell:
    vectors = step.triclinic_dimensions
    if vectors is None or not np.linalg.det(vectors):
        return OPEN_SPACE
    # It keeps single precision; the shortest decimals that fit are the file's own.
    return make_cell(np.array(vectors.astype(np.float32).astype(str), float) * _NM_PER_ANGSTROM)


def _bonds(universe: Any) -> Ints:
    if not hasattr(universe.atoms, "bonds") or not len(universe.bonds):
        return np.zeros((0, 2), np.int64)
    return np.asarray(universe.bonds.indices, np.int64)


def _links(pairs: Ints, size: int) -> scipy.sparse.csr_array:
    return scipy.sparse.coo_array(
        (np.ones(len(pairs)), pairs.T.astype(np.int32)), (size, size)
    ).tocsr()


def _owners(topology: PathLike, atoms: Any, bonds: Ints) -> Ints:
    """Each atom's molecule: as the file says, or its residue and those bonded to that."""
    if hasattr(atoms, "molnums"):
        return np.unique(atoms.molnums, return_inverse=True)[1]
    groups = atoms.resindices if atoms.n_residues > 1 or not len(bonds) else np.arange(len(atoms))
    if atoms.n_residues == 1 and not len(bonds) and not hasattr(atoms, "resnames"):
        raise InputError(f"{topology} does not say which atoms form a molecule; give a topology")
    return connected_components(_links(groups[bonds], groups.max() + 1), directed=False)[1][groups]


def _masses(universe: Any) -> tuple[Floats, str | None]:
    """The masses, and how they were guessed if they were."""
    atoms = universe.atoms
    # A dump without them has them all as 1.
    if hasattr(atoms, "masses") and not (atoms.masses == 1).all():
        return np.nan_to_num(atoms.masses), None
    if not (hasattr(atoms, "elements") or hasattr(atoms, "names")):
        return np.ones(len(atoms)), "all atoms count alike; give a data file as the topology"
    guesser = import_extra("MDAnalysis.guesser.default_guesser", "md").DefaultGuesser(universe)
    elements = getattr(atoms, "elements", np.full(len(atoms), ""))
    names = getattr(atoms, "names", elements)
    kinds, which = np.unique(
        np.column_stack((elements, names)).astype(str), axis=0, return_inverse=True
    )
    guesses = [element or guesser.guess_atom_element(name) for element, name in kinds.tolist()]
    masses = np.nan_to_num([guesser.guess_atom_mass(guess) for guess in guesses])
    # Those that are neither hydrogen nor carbon are the likeliest to be wrong, so they come first.
    read = [
        f"{kinds[k, 1]} as {guesses[k] if masses[k] else 'massless'}"
        for k in np.argsort(np.isin(guesses, ("H", "C")), kind="stable")
    ]
    shown = ", ".join(read[:8]) + " …" * (len(read) > 8)
    return masses[which.ravel()], f"they were guessed from the atoms' names ({shown})"


def _whole(positions: Floats, owners: Ints, bonds: Ints, cell: Cell) -> Floats:
    """Put each atom beside one that it is bonded to or, failing that, the one listed before it."""
    size, order = len(owners), np.argsort(owners, kind="stable")
    parents = np.arange(size)
    follows = owners[order[1:]] == owners[order[:-1]]
    parents[order[1:][follows]] = order[:-1][follows]
    if len(bonds):
        roots = np.unique(
            connected_components(_links(bonds, size), directed=False)[1], return_index=True
        )[1]
        joined = np.vstack((bonds, np.column_stack((roots, np.full(len(roots), size)))))
        found = breadth_first_order(_links(joined, size + 1), size, directed=False)[1][:size]
        parents = np.where(found == size, parents, found)
    gaps = positions - positions[parents]
    shifts = cell.nearest_image(gaps) - gaps
    while (parents != parents[parents]).any():
        shifts, parents = shifts + shifts[parents], parents[parents]
    return positions + shifts


def _numbers(atoms: Any, firsts: Ints) -> list[int]:
    """The residues' numbers where each molecule is one and they differ; else from 1."""
    numbers = atoms.resids[firsts].tolist()
    if atoms.n_residues == len(set(numbers)) == len(firsts):
        return list(numbers)
    return list(range(1, len(firsts) + 1))


def _species(atoms: Any, firsts: Ints) -> np.ndarray | None:
    if hasattr(atoms, "moltypes") and atoms.n_residues > len(firsts):
        return np.array(atoms.moltypes[firsts], object)
    return np.array(atoms.resnames[firsts], object) if hasattr(atoms, "resnames") else None
