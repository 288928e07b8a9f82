"""XYZ files, plain and extended. MDAnalysis drops the cell and the columns of extended ones."""

import re
from collections.abc import Iterator

import numpy as np

from nxgrw._io.atoms.records import Frame, Topology
from nxgrw._io.atoms.text_frames import TextFrames, numbers_in, words_in

_SETTING = re.compile(r"""(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|(\S+))""")
_PLAIN = "species:S:1:pos:R:3"
# As LAMMPS, ASE and OVITO name these columns.
_MOLECULE = ("mol", "molecule", "molid", "moleculeid", "moleculeidentifier", "residuenumbers")


def _settings(comment: str) -> dict[str, str]:
    return {key.lower(): "".join(values) for key, *values in _SETTING.findall(comment)}


def _columns(comment: str) -> dict[str, int]:
    """Where each property begins."""
    parts = _settings(comment).get("properties", _PLAIN).split(":")
    starts = np.cumsum([0, *map(int, parts[2::3])]).tolist()
    return dict(
        zip((re.sub("[-_]", "", name.lower()) for name in parts[::3]), starts, strict=False)
    )


def _numbers(text: str | None) -> np.ndarray | None:
    return None if text is None else np.array(re.findall(r"[-+.\deE]+", text), float)


class XyzFrames(TextFrames):
    def _lines_left(self, lines: Iterator[bytes]) -> int:
        return int(next(lines)) + 1

    def _parse(self, lines: list[str]) -> Frame:
        settings, first = _settings(lines[1]), _columns(lines[1])["pos"]
        vectors, periodic = _numbers(settings.get("lattice")), None
        if vectors is not None:
            vectors = vectors.reshape(3, 3)
            flags = re.findall(r"\w+", settings.get("pbc", "T T T"))
            periodic = tuple(flag[0] in "Tt1" for flag in np.broadcast_to(flags, 3))
        positions = numbers_in(lines[2:], [first, first + 1, first + 2])
        return Frame(positions, vectors, _numbers(settings.get("origin")), periodic)

    def topology(self) -> Topology:
        _, comment, *rows = self._lines(0)
        columns = _columns(comment)

        def column(*names: str) -> np.ndarray | None:
            return next((words_in(rows, columns[name]) for name in names if name in columns), None)

        numbers, masses = column(*_MOLECULE), column("masses", "mass")
        numbers = None if numbers is None else numbers.astype(np.int64)
        return Topology(
            len(rows),
            residues=numbers,
            residue_numbers=numbers,
            residue_names=column("residuenames", "resname"),
            masses=None if masses is None else masses.astype(float),
            elements=column("species", "element"),
            names=column("species", "element", "type"),
        )
