"""Files of atoms, with tables of pairs and of sites beside them, in any order."""

from pathlib import Path
from typing import Any, NamedTuple

from nxgrw._base.errors import InputError
from nxgrw._io.atoms.formats import TRAJECTORIES, format_of
from nxgrw._io.tables.options import TableOptions
from nxgrw._physics.material import Material
from nxgrw._sources.source import BY_TEXT, Given, Source, file_digest

# Of two files that could each be the topology, the one that comes first here says more.
_TOPOLOGIES = ("TPR", "DATA", "PSF", "PRMTOP", "PARM7", "TOP", "GRO", "PDB")


class _Files(NamedTuple):
    topology: Path
    trajectory: Path | None
    tables: list[Path]


class Morphology(Source):
    description = "a file of atoms"
    turn = BY_TEXT
    accepted = Source.accepted | set(TableOptions.__dataclass_fields__)

    @classmethod
    def recognise(cls, given: Given) -> _Files | None:
        formats = {file: format_of(file) for file in given.files}

        def rank(file: Path) -> tuple[bool, int]:
            name = formats[file]
            return name in TRAJECTORIES, (*_TOPOLOGIES, name).index(name)

        if not (atoms := sorted((file for file in formats if formats[file]), key=rank)):
            return None
        tables = [file for file in formats if file not in atoms]
        if len(atoms) > 2 or len(tables) > 2:
            raise InputError("give one topology, and at most one trajectory and two tables")
        return _Files(atoms[0], atoms[1] if len(atoms) > 1 else None, tables)

    def frames(self) -> list[int]:
        from nxgrw._io.atoms.molecules import frame_count

        return list(range(frame_count(*self.origin[:2])))

    def default_frame(self) -> int:
        return self.frames()[-1]

    def load(self, frame: int | None, complete: bool) -> Material:
        from nxgrw._io.atoms.molecules import read_molecules
        from nxgrw._io.tables.reading import Molecules, read_table_files, sort_table_files

        (topology, trajectory, tables), options = self.origin, TableOptions(**self.options)
        molecules = Molecules(str(topology), read_molecules(topology, trajectory, frame))
        sites, pairs = sort_table_files(tables, options) if tables else (None, None)
        return read_table_files(sites, pairs, options, complete, molecules)

    def fingerprint(self, loaded: Any) -> list[str]:
        topology, trajectory, tables = self.origin
        return sorted(file_digest(file) for file in (topology, trajectory, *tables) if file)
