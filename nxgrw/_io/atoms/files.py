"""Opening a file of atoms: by MDAnalysis, or by our own reader where it would lose something."""

import itertools
import re
import shutil
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import cached_property, partial, reduce
from pathlib import Path
from typing import Any

import numpy as np

from nxgrw._base.errors import InputError
from nxgrw._base.files import PathLike, existing_file
from nxgrw._io import content
from nxgrw._io.atoms import amber, cell_records, damage, lammps
from nxgrw._io.atoms.formats import TRAJECTORIES, format_by_suffix, format_of
from nxgrw._io.atoms.gromacs import GroFrames
from nxgrw._io.atoms.h5md import H5mdFrames
from nxgrw._io.atoms.hoomd import GsdFrames
from nxgrw._io.atoms.library import LibraryFrames, Repair, opened_reader, quiet, topology_of
from nxgrw._io.atoms.records import Frames, Topology
from nxgrw._io.atoms.xyz import XyzFrames
from nxgrw._io.cif import refuse_cif

_TEXT_READERS = {"LAMMPSDUMP": lammps.Dump, "GRO": GroFrames, "XYZ": XyzFrames}
_BINARY_READERS = {"GSD": GsdFrames, "H5MD": H5mdFrames, "NCDF": amber.NetcdfFrames}
_OWN_READERS = _TEXT_READERS | _BINARY_READERS
_LIKE_PDB = ("PDB", "PQR", "PDBQT")
_TEXT_FORMATS = (*_TEXT_READERS, *_LIKE_PDB, "DATA", "INPCRD", "MOL2", "MDCRD")
# What other programs write, into what MDAnalysis can parse.
_RESPELLINGS: dict[str, Callable[[str], str]] = {
    "DATA": lambda text: lammps.without_label_sections(lammps.with_plain_box(text)),
    # A structure with no name.
    "MOL2": partial(re.sub, r"(@<TRIPOS>MOLECULE *\n) *\n", r"\1****\n"),
    # A box with spaces between its columns.
    "MDCRD": partial(re.sub, r"(?m)^(.{4}\.\d{3}) (.{4}\.\d{3}) (.{4}\.\d{3})$", r"\1\2\3"),
}
# MDAnalysis 2.10 reads a .tpr's coordinates ten times too small, and earlier versions not at all.
_READS_TPR = (2, 11)


class AtomFile:
    """One file, which stays open until `resources` is closed."""

    def __init__(self, path: PathLike, resources: ExitStack) -> None:
        self.path = existing_file(path)
        self._resources = resources
        self.format = format_of(self.path) or format_by_suffix(self.path)
        start = content.read_start(self.path)
        if self.format == "TOP" and not start.startswith(b"%VERSION"):
            raise InputError(f"{path} seems to be a GROMACS topology; give its .tpr or .gro file")
        refuse_cif(self.path)
        #: About its topology. They are reported with each frame, beside the frame's own.
        self.doubts: list[str] = []

    def explained(self) -> AbstractContextManager[None]:
        return damage.explained(self.path, self.format)

    def topology(self) -> Topology:
        with self.explained():
            if hasattr(_OWN_READERS.get(self.format), "topology"):
                return self._own_reader.topology()  # type: ignore[no-any-return]
            if self.format in TRAJECTORIES:
                raise InputError(f"{self.path} has only coordinates; give a topology with it")
            with quiet() as library:
                parser = library.topology.core.get_parser_for(self._stand_in, format=self.format)
                with parser(self._stand_in) as opened:
                    atoms = library.Universe(opened.parse(**self._columns), to_guess=()).atoms
                topology = topology_of(atoms)
            if self.format == "DATA":
                self.doubts += lammps.check_counts(str(self.path), self._text, topology)
                if "resid" not in self._columns["atom_style"]:
                    return topology._replace(residues=None, residue_numbers=None)
            if self.format in _LIKE_PDB:
                topology = self._with_chain_ends(topology)
                # These formats have no count of atoms that would show it.
                ending = self._pdb.ending
                if ending == "within a line" or (
                    ending == "open" and topology.ends_within_residue()
                ):
                    self.doubts.append(
                        f"{self.path} ends within its last residue, so it may be cut short; if it "
                        "is whole, close it with a line END"
                    )
            return topology

    def frames(self, size: int) -> Frames | None:
        """None if the format has no coordinates that can be read."""
        with self.explained():
            if self.format in _OWN_READERS:
                return self._own_reader  # type: ignore[no-any-return]
            if self.format == "INPCRD":
                return [amber.read_restart(self._text)]
            with quiet() as library:
                version = tuple(map(int, library.__version__.split(".")[:2]))
                if self.format == "TPR" and version < _READS_TPR:
                    return None
                try:
                    kind = library.coordinates.core.get_reader_for(self._stand_in, self.format)
                except ValueError:
                    if self.format in library._PARSERS:
                        return None
                    raise
                reader = opened_reader(kind, self._stand_in, n_atoms=size, **self._columns)
            self._resources.callback(reader.close)
            return LibraryFrames(reader, self._repair())

    def _repair(self) -> Repair | None:
        """What puts back into each frame the parts of the cell that MDAnalysis drops or guesses."""
        if self.format == "DATA":
            return lambda frame, _: lammps.with_data_header(frame, self._text)
        if self.format in _LIKE_PDB:
            return lambda frame, index: frame._replace(vectors=self._pdb.cells[index])
        if self.format == "CONFIG":
            return lambda frame, _: cell_records.with_config_header(frame, self._text)
        if self.format == "MOL2":
            cells = cell_records.mol2_cells(self._text)
            return lambda frame, index: frame._replace(vectors=cells[index])
        if self.format == "MDCRD":
            return lambda frame, _: frame._replace(lacks_angles=frame.vectors is not None)
        return None

    def space_group(self) -> str | None:
        """That of a crystal of which only the asymmetric unit is listed."""
        if self.format == "MOL2":
            return cell_records.mol2_space_group(self._text)
        return self._pdb.space_group if self.format in _LIKE_PDB else None

    @cached_property
    def _pdb(self) -> cell_records.PdbRecords:
        with content.uncompressed(self._plain_text) as stream:
            return cell_records.pdb_records(stream)

    @cached_property
    def _text(self) -> str:
        text = content.read_text(self.path).text
        return lammps.plain_data(text) if self.format == "DATA" else text

    @cached_property
    def _columns(self) -> dict[str, str]:
        return {"atom_style": lammps.atom_columns(self._text)} if self.format == "DATA" else {}

    @cached_property
    def _own_reader(self) -> Any:
        if self.format in _BINARY_READERS:
            return _BINARY_READERS[self.format](self._stand_in, self._resources)
        stream = self._resources.enter_context(content.uncompressed(self._plain_text))
        return _TEXT_READERS[self.format](str(self.path), stream)

    def _scratch_file(self) -> Path:
        folder = self._resources.enter_context(tempfile.TemporaryDirectory(prefix="nxgrw-"))
        return Path(folder, "atoms")

    @cached_property
    def _plain_text(self) -> Path:
        """The file, or a copy in ASCII: its columns are counted in characters."""
        start = content.read_start(self.path)
        plain = self.path
        if self.format in _RESPELLINGS:
            plain = self._in_ascii(_RESPELLINGS[self.format](self._text))
        elif not start.isascii() or re.search(rb"\0|\r(?!\n|$)", start):
            plain = self._in_ascii(self._text)
        respellings = []
        if self.format in ("PDB", "PDBQT") and self._has_alternates(plain):
            respellings.append(cell_records.with_likeliest_alternates)
        if self.format == "PDB" and self._ends_frames_with_end(plain):
            respellings.append(cell_records.with_pdb_models)
        if respellings:
            plain = self._in_ascii(reduce(lambda text, step: step(text), respellings, self._text))
        return plain

    @staticmethod
    def _has_alternates(plain: Path) -> bool:
        """Whether the first frame gives an atom several places, as a disordered crystal's does."""
        with content.uncompressed(plain) as stream:
            first = itertools.takewhile(lambda line: not line.startswith(b"END"), stream)
            return any(
                line.startswith((b"ATOM", b"HETATM")) and line[16:17].strip() for line in first
            )

    def _in_ascii(self, text: str) -> Path:
        copy = self._scratch_file()
        copy.write_bytes(text.encode("ascii", "replace"))
        return copy

    @staticmethod
    def _ends_frames_with_end(plain: Path) -> bool:
        """As VMD and CP2K do, where others have models."""
        with content.uncompressed(plain) as stream:
            records = (line[:6].strip() for line in stream)
            first = next((name for name in records if name in (b"END", b"ENDMDL", b"MODEL")), None)
            return first != b"MODEL" and any(name in (b"ATOM", b"HETATM") for name in records)

    @cached_property
    def _stand_in(self) -> str:
        """A path that MDAnalysis can read, and may write beside."""
        source = self._plain_text if self.format in _TEXT_FORMATS else self.path
        stand_in = self._scratch_file()
        with source.open("rb") as raw:
            # It takes gzip and bzip2 for text, and no other compression.
            streamed = self.format in _TEXT_FORMATS and not raw.read(6).startswith(b"\xfd7zXZ")
        if content.is_compressed(source) and not streamed:
            with content.uncompressed(source) as stream, stand_in.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
            return str(stand_in)
        # It leaves an index beside some trajectories, and inputs' folders are not ours to write in.
        try:
            stand_in.symlink_to(source.resolve())
        except OSError:
            return str(source)
        return str(stand_in)

    def _with_chain_ends(self, topology: Topology) -> Topology:
        """A TER record ends a molecule, even if the next one has the same residue number."""
        cells, _, chains, _ = self._pdb
        if len(cells) > 1 and self.format != "PDB":
            raise InputError(f"{self.path} has several models; keep one, or give a PDB")
        if topology.residues is None or len(chains) != topology.size:
            return topology
        return topology._replace(residues=np.array(chains) * topology.size + topology.residues)
