"""Files of atoms, with tables of pairs and of sites beside them, in any order."""

import copy
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

from nxgrw._base.errors import InputError
from nxgrw._io.atoms.formats import TRAJECTORIES, format_of
from nxgrw._io.atoms.options import AtomOptions
from nxgrw._io.tables.options import Purpose
from nxgrw._physics.material import Material
from nxgrw._sources.source import BY_TEXT, Given, Source, file_digest

if TYPE_CHECKING:
    from nxgrw._io.atoms.molecules import MorphologyReader
    from nxgrw._io.tables.numbering import Molecules

# Of two files that could each be the topology, the one that comes first here says more.
_TOPOLOGIES = ("TPR", "DATA", "PSF", "PRMTOP", "PARM7", "TOP", "GRO", "PDB")


class _Files(NamedTuple):
    topology: Path
    trajectory: Path | None
    tables: list[Path]


class Morphology(Source):
    description = "a file of atoms"
    turn = BY_TEXT
    accepted = Source.accepted | (set(AtomOptions.__dataclass_fields__) - {"has_tables"})
    has_frames = True
    _reader: "MorphologyReader | None" = None

    @classmethod
    def recognise(cls, given: Given) -> _Files | None:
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
        return _Files(atoms[0], atoms[1] if len(atoms) > 1 else None, tables)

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
        from nxgrw._io.tables.reading import read_table_files, sort_table_files

        tables = self.origin.tables
        options = self._settings
        molecules = self.molecules(frame)
        sites, pairs = sort_table_files(tables, options) if tables else (None, [])
        return read_table_files(sites, pairs, options, purpose, molecules)

    def fingerprint(self, loaded: Material | None) -> list[str]:
        topology, trajectory, tables = self.origin
        return sorted(file_digest(file) for file in (topology, trajectory, *tables) if file)
