"""What MDAnalysis reads, as our own records."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from nxgrw._base.errors import import_extra
from nxgrw._base.units import NM_PER_ANGSTROM
from nxgrw._io.atoms.records import Frame, Topology, shortest_decimals

if TYPE_CHECKING:
    from MDAnalysis import AtomGroup
    from MDAnalysis.coordinates.base import ProtoReader

#: Puts back what MDAnalysis dropped from the frame with this index.
Repair = Callable[[Frame, int], Frame]


@contextmanager
def quiet() -> Iterator[Any]:
    """MDAnalysis without its warnings: what matters among them, we say ourselves."""
    # Its import puts filters of its own ahead of ours.
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("ignore")
        library = import_extra("MDAnalysis", "md")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield library


def opened_reader(kind: type["ProtoReader"], path: str, **options: Any) -> "ProtoReader":
    reader = object.__new__(kind)
    try:
        kind.__init__(reader, path, **options)
    except Exception:
        # Its destructor would close a file that it never opened, and print a traceback.
        reader.close = lambda: None
        raise
    return reader


def topology_of(atoms: "AtomGroup") -> Topology:
    def column(name: str) -> Any:
        return np.asarray(getattr(atoms, name)) if hasattr(atoms, name) else None

    has_bonds = hasattr(atoms, "bonds") and len(atoms.bonds)
    names = column("names")
    return Topology(
        len(atoms),
        bonds=np.asarray(atoms.bonds.indices if has_bonds else np.zeros((0, 2)), np.int64),
        residues=atoms.resindices.astype(np.int64),
        residue_numbers=column("resids"),
        residue_names=column("resnames"),
        molecules=column("molnums"),
        molecule_names=column("moltypes"),
        masses=column("masses"),
        elements=column("elements"),
        names=column("types") if names is None else names,
    )


class LibraryFrames:
    """The frames of one of MDAnalysis's readers."""

    def __init__(self, reader: "ProtoReader", repair: Repair | None = None) -> None:
        self._reader = reader
        self._repair = repair
        with quiet():
            self._count = len(reader)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> Frame:
        with quiet():
            step = self._reader[index]
        vectors = step.triclinic_dimensions
        if vectors is not None:
            vectors = shortest_decimals(vectors.astype(np.float32))
        frame = Frame(step.positions.astype(float), vectors, unit=NM_PER_ANGSTROM)
        return frame if self._repair is None else self._repair(frame, index)
