"""The kinds of input that a film can come from, in the order in which they are recognised.

All are imported to recognise an input, so each imports its reader late.
"""

import copy
import numbers
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from nxgrw._base import checks
from nxgrw._base.argument_types import Seed
from nxgrw._base.errors import InputError
from nxgrw._base.files import PathLike
from nxgrw._io.atoms.formats import TRAJECTORIES, format_of, is_h5md
from nxgrw._io.atoms.options import AtomOptions
from nxgrw._io.tables.options import AtomKeywords, FilmKeywords, Purpose, TableOptions
from nxgrw._io.votca import state
from nxgrw._physics.constants import AXES
from nxgrw._physics.energies.disorder import Disorder
from nxgrw._physics.lattice import (
    ALQ3_COUPLING,
    ALQ3_CUTOFF,
    ALQ3_DECAY_LENGTH,
    ALQ3_REORGANIZATION,
    ALQ3_SPACING,
    build_lattice,
    coupling_decay,
)
from nxgrw._physics.material import Material
from nxgrw._physics.pairs import with_directions
from nxgrw._sources.source import (
    Given,
    Source,
    file_digest,
)

if TYPE_CHECKING:
    from nxgrw._io.atoms.molecules import MorphologyReader
    from nxgrw._io.tables.numbering import Molecules


class Graph(Source):
    """A NetworkX graph."""

    description = "a graph"

    @classmethod
    def recognise(cls, given: Given) -> Material | None:
        # Whoever has a graph has imported NetworkX.
        networkx = sys.modules.get("networkx")
        if networkx is None or not isinstance(given.value, networkx.Graph):
            return None
        from nxgrw._graph.conversion import to_whole_material

        return to_whole_material(given.value)

    def load(self, frame: int | None, purpose: Purpose) -> Material:
        material: Material = self.origin
        return material


class Lattice(Source):
    """The paper's lattice, by its shape."""

    description = "a lattice"
    accepted = frozenset(
        ("carrier_type", "periodic", "cutoff", "coupling", "decay_length", "reorganization")
    )
    is_data = False
    finds_pairs = True
    mean_energy = Disorder.mean_energy

    @classmethod
    def recognise(cls, given: Given) -> tuple[Any, ...] | None:
        is_shape = given.items and all(isinstance(item, numbers.Real) for item in given.items)
        return tuple(given.items) if is_shape else None

    def load(self, frame: int | None, purpose: Purpose) -> None:
        """Load nothing, since a lattice is built for each seed quicker than it is sent anywhere."""

    def realise(
        self, loaded: Material | None, disorder: Disorder | None, seed: Seed, axis: str | None
    ) -> Material:
        options = self.options
        return build_lattice(
            self.origin,
            disorder or Disorder(),
            seed,
            periodic=options.get("periodic", [name != axis for name in AXES]),
            cutoff=options.get("cutoff", ALQ3_CUTOFF),
            decay=coupling_decay(
                options.get("coupling", ALQ3_COUPLING),
                ALQ3_SPACING,
                options.get("decay_length", ALQ3_DECAY_LENGTH),
            ),
            reorganization=options.get("reorganization", ALQ3_REORGANIZATION),
            carrier_type=options.get("carrier_type", "hole"),
        )

    def fingerprint(self, loaded: Material | None) -> list[Any]:
        return list(self.origin)

    def for_workers(self) -> Self:
        return self


class GraphML(Source):
    """A GraphML file."""

    description = "a GraphML file"
    accepted = frozenset({"carrier_type", "directed"})

    @classmethod
    def recognise(cls, given: Given) -> Path | None:
        return given.files[0] if given.containers == ["graphml"] else None

    def load(self, frame: int | None, purpose: Purpose) -> Material:
        from nxgrw._graph.graphml import read_graphml

        material = read_graphml(self.origin)
        if self.options.get("carrier_type", material.carrier_type) != material.carrier_type:
            raise InputError(
                f"{self.origin} holds the energies and rates of {material.carrier_type}s"
            )
        if "directed" in self.options:
            material = with_directions(material, self.options["directed"])
        return material


class StateFile(Source):
    """A state file of VOTCA."""

    description = "a VOTCA state file"
    has_frames = True
    accepted = frozenset({"carrier_type"})

    @classmethod
    def recognise(cls, given: Given) -> Path | None:
        if given.containers == ["sqlite"]:
            return given.files[0]
        # A trajectory in H5MD is an HDF5 file too.
        if given.containers == ["hdf5"] and not is_h5md(given.files[0]):
            return given.files[0]
        return None

    def frames(self) -> list[int]:
        return state.votca_frames(self.origin)

    def default_frame(self) -> int:
        return state.default_frame(self.origin)

    def load(self, frame: int | None, purpose: Purpose) -> Material:
        carrier_type = self.options.get("carrier_type", "hole")
        return state.read_state(self.origin, carrier_type, frame, purpose)

    def file_of_pairs(self) -> Path:
        return Path(self.origin)

    def fingerprint(self, loaded: Material | None) -> str:
        return file_digest(self.origin)


# Of two files that could each be the topology, the one that comes first here says more.
_TOPOLOGIES = ("TPR", "DATA", "PSF", "PRMTOP", "PARM7", "TOP", "GRO", "PDB")


class NamedTables(NamedTuple):
    """Files or data frames, of which a reader's caller has said which is which."""

    sites: Any
    #: None, one or a list.
    pairs: Any


class AtomFiles(NamedTuple):
    topology: PathLike
    trajectory: PathLike | None
    tables: list[Path] | NamedTables


def _named(tables: list[Path] | NamedTables, options: TableOptions) -> NamedTables:
    """The tables as sites and pairs. Files in any order are told apart by their headers."""
    from nxgrw._io.tables.reading import sort_table_files

    if isinstance(tables, NamedTables):
        return tables
    return NamedTables(*sort_table_files(tables, options)) if tables else NamedTables(None, None)


class Morphology(Source):
    """Files of atoms, with tables of pairs and of sites beside them, in any order."""

    description = "a file of atoms"
    accepted = frozenset(FilmKeywords.__annotations__)
    finds_pairs = True
    has_frames = True
    _reader: "MorphologyReader | None" = None

    @classmethod
    def recognise(cls, given: Given) -> AtomFiles | None:
        formats = {file: format_of(file) for file in given.files}

        def rank(file: Path) -> tuple[bool, int]:
            name = formats[file]
            place = _TOPOLOGIES.index(name) if name in _TOPOLOGIES else len(_TOPOLOGIES)
            return name in TRAJECTORIES, place

        atoms = sorted((file for file in formats if formats[file]), key=rank)
        if not atoms:
            return None
        tables = [file for file in formats if file not in atoms]
        if len(atoms) > 2:
            raise InputError("give one topology, and at most one trajectory")
        return AtomFiles(atoms[0], atoms[1] if len(atoms) > 1 else None, tables)

    @contextmanager
    def opened(self) -> Iterator[Self]:
        with self._reading() as reader:
            opened = copy.copy(self)
            opened._reader = reader
            yield opened

    @property
    def _settings(self) -> AtomOptions:
        return AtomOptions(has_tables=bool(self.origin.tables), **self.options)

    def _reading(self) -> AbstractContextManager["MorphologyReader"]:
        from nxgrw._io.atoms.molecules import open_morphology

        if self._reader is not None:
            return nullcontext(self._reader)
        return open_morphology(self.origin.topology, self.origin.trajectory, self._settings)

    def frames(self) -> list[int]:
        with self._reading() as reader:
            return list(range(len(reader)))

    def default_frame(self) -> int:
        return self.frames()[-1]

    def molecules(self, frame: int | None) -> "Molecules":
        with self._reading() as reader:
            return reader.read(frame)

    def load(self, frame: int | None, purpose: Purpose) -> Material:
        from nxgrw._io.tables.reading import read_table_files

        options = self._settings
        molecules = self.molecules(frame)
        return read_table_files(*_named(self.origin.tables, options), options, purpose, molecules)

    def has_couplings(self) -> bool:
        from nxgrw._io.tables.reading import listed

        _, pairs = _named(self.origin.tables, self._settings)
        return bool(listed(pairs)) or "coupling" in self.options

    def fingerprint(self, loaded: Material | None) -> list[str]:
        topology, trajectory, tables = self.origin
        return sorted(file_digest(file) for file in (topology, trajectory, *tables) if file)


class ToFeT(Source):
    """ToFeT's .xyz, .edge and .sim files, in any order."""

    description = "ToFeT's files"
    accepted = frozenset({"reorganization"})

    @classmethod
    def recognise(cls, given: Given) -> tuple[Path, Path, Path | None] | None:
        from nxgrw._io.tofet.parts import part_of

        files = zip(given.files, given.containers, strict=True)
        parts = [part_of(file) if container == "text" else None for file, container in files]
        if "xyz" not in parts:
            return None
        if parts.count(None) != 1 or parts.count("xyz") > 1 or parts.count("sim") > 1:
            raise InputError("ToFeT's input is one .xyz file, one .edge file and its .sim file")
        by_part = dict(zip(parts, given.files, strict=True))
        return by_part["xyz"], by_part[None], by_part.get("sim")

    def load(self, frame: int | None, purpose: Purpose) -> Material:
        from nxgrw._io.tofet.parts import read_parts

        xyz, edge, sim = self.origin
        reorganization = checks.optional("reorganization", self.options.get("reorganization"))
        return read_parts(xyz, edge, sim, reorganization)

    def file_of_pairs(self) -> Path:
        return Path(self.origin[1])


class Tables(Source):
    """Tables of sites and of pairs, in either order."""

    description = "tables"
    accepted = frozenset(AtomKeywords.__annotations__)
    finds_pairs = True

    @classmethod
    def recognise(cls, given: Given) -> list[Path] | None:
        return given.files or None

    def load(self, frame: int | None, purpose: Purpose) -> Material:
        from nxgrw._io.tables.reading import read_table_files

        options = TableOptions(**self.options)
        return read_table_files(*_named(self.origin, options), options, purpose)


class DataFrames(Tables):
    """Tables that are in memory. Only `from_pandas` gives them."""

    def load(self, frame: int | None, purpose: Purpose) -> Material:
        from nxgrw._io.tables.containers import from_frame
        from nxgrw._io.tables.reading import from_tables, listed

        sites, pairs = self.origin
        site_table = None if sites is None else from_frame(sites, "the sites table")
        pair_tables = [from_frame(table, "the pairs table") for table in listed(pairs)]
        return from_tables(site_table, pair_tables, TableOptions(**self.options), purpose)


#: What is in memory comes first, then what has a signature, then text. Anything may be a table.
FORMATS = (Graph, Lattice, GraphML, StateFile, Morphology, ToFeT, Tables)


def recognise(value: Any, options: Mapping[str, Any]) -> Source:
    """The source for what the user gave: the first of the formats that takes it."""
    given = Given(value)
    for kind in FORMATS:
        origin = kind.recognise(given)
        if origin is not None:
            return kind(origin, options)
    raise InputError("expected a lattice's shape, a graph or some files, and got nothing")
