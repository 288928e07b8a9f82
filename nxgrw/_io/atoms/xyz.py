"""XYZ files, plain and extended. MDAnalysis drops the cell and the columns of extended ones."""

import re
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import periodictable

from nxgrw._base.errors import InputError
from nxgrw._io.atoms.records import Frame, Topology
from nxgrw._io.atoms.text_frames import TextFrames, fortran_number, numbers_in, words_in

# A key may be in quotes. So may a value, or in braces, or in brackets that may nest.
_QUOTED = r'"((?:[^"\\]|\\.)*)"'
_SETTING = re.compile(
    rf"""(?:{_QUOTED}|([^\s="]+))\s*=\s*"""
    rf"""(?:{_QUOTED}|'([^']*)'|\{{([^}}]*)}}|\[((?:[^][]|\[[^][]*])*)]|(\S+))"""
)
_PLAIN = "species:S:1:pos:R:3"
# As LAMMPS, ASE and OVITO name these columns.
_MOLECULE = ("mol", "molecule", "molid", "moleculeid", "moleculeidentifier", "residuenumbers")
_ID = ("id", "ids", "atomid", "particleidentifier")
_ELEMENT = ("species", "element")
_ATOMIC_NUMBER = ("z", "numbers")


def _settings(comment: str) -> dict[str, str]:
    found = _SETTING.findall(comment)
    return {(quoted or bare).lower(): "".join(values) for quoted, bare, *values in found}


def _columns(comment: str) -> dict[str, int]:
    """Where each property begins."""
    parts = _settings(comment).get("properties", _PLAIN).split(":")
    # Each has a name, a type and a width.
    names = [re.sub("[-_]", "", name.lower()) for name in parts[::3]]
    starts = np.cumsum([0, *map(int, parts[2::3])]).tolist()
    return dict(zip(names, starts, strict=False))


def _numbers(text: str | None) -> np.ndarray | None:
    if text is None:
        return None
    return np.array(list(map(fortran_number, re.findall(r"[^][\s,]+", text))))


def _column(comment: str, rows: list[str], names: tuple[str, ...]) -> np.ndarray | None:
    """The words of the first of these properties that the file has."""
    columns = _columns(comment)
    for name in names:
        if name in columns:
            return words_in(rows, columns[name])
    return None


def _in_order_of_ids(comment: str, rows: list[str]) -> list[str]:
    """Parallel programs write each frame's atoms in another order."""
    ids = _column(comment, rows, _ID)
    if ids is None or len(set(ids)) < len(rows) or not all(map(str.isdecimal, ids)):
        return rows
    return [rows[atom] for atom in np.argsort(ids.astype(np.int64)).tolist()]


class XyzFrames(TextFrames):
    def _lines_left(self, lines: Iterator[bytes]) -> int:
        return int(next(lines)) + 1

    def _parse(self, lines: list[str]) -> Frame:
        comment = lines[1]
        rows = _in_order_of_ids(comment, lines[2:])
        self._check_order(comment, rows)
        settings = _settings(comment)
        first = _columns(comment)["pos"]
        positions = numbers_in(rows, [first, first + 1, first + 2])
        vectors = _numbers(settings.get("lattice"))
        if vectors is None:
            return Frame(positions, origin=_numbers(settings.get("origin")))
        flags = re.findall(r"\w+", settings.get("pbc", "T T T"))
        periodic = tuple(flag[0] in "Tt1" for flag in np.broadcast_to(flags, 3))
        return Frame(positions, vectors.reshape(3, 3), _numbers(settings.get("origin")), periodic)

    @cached_property
    def _first_frame(self) -> tuple[str, list[str]]:
        _, comment, *rows = self._lines(0)
        return comment, _in_order_of_ids(comment, rows)

    def _check_order(self, comment: str, rows: list[str]) -> None:
        """The topology is that of the first frame, so every frame must list its atoms alike."""
        for names in (_ELEMENT + _ATOMIC_NUMBER, _MOLECULE):
            own = _column(comment, rows, names)
            first = _column(*self._first_frame, names)
            if own is None or first is None or len(own) != len(first):
                continue
            if (own != first).any():
                raise InputError(
                    f"{self._name} lists its atoms in another order in a later frame; write it "
                    "sorted, or with a column id"
                )

    def topology(self) -> Topology:
        comment, rows = self._first_frame

        def column(*names: str) -> np.ndarray | None:
            return _column(comment, rows, names)

        numbers = column(*_MOLECULE)
        masses = column("masses", "mass")
        numbers = None if numbers is None else numbers.astype(np.int64)
        elements = column(*_ELEMENT)
        atomic_numbers = column(*_ATOMIC_NUMBER)
        if elements is None and atomic_numbers is not None:
            elements = np.array([periodictable.elements[int(z)].symbol for z in atomic_numbers])
        return Topology(
            len(rows),
            residues=numbers,
            residue_numbers=numbers,
            residue_names=column("residuenames", "resname"),
            masses=None if masses is None else np.array(list(map(fortran_number, masses))),
            elements=elements,
            names=column("type") if elements is None else elements,
        )
