"""What MDAnalysis reads, as our own records."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from nxgrw._base.errors import import_extra
from nxgrw._io.atoms.records import Frame, Topology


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


def topology_of(atoms: Any) -> Topology:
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

    def __init__(self, reader: Any) -> None:
        self._reader = reader
        with quiet():
            self._count = len(reader)

    def __len__(self) -> int:
        return self._count

    def read(self, index: int) -> Frame:
        with quiet():
            step = self._reader[index]
        vectors = step.triclinic_dimensions
        # It keeps single precision; the shortest decimals that fit are the file's own.
        if vectors is not None:
            vectors = np.array(vectors.astype(np.float32).astype(str), float)
        return Frame(step.positions.astype(float), vectors)
