"""The frames of a .gro file, of which MDAnalysis reads only the first."""

import re
from collections.abc import Iterator

import numpy as np

from nxgrw._io.atoms.records import Frame
from nxgrw._io.atoms.text_frames import TextFrames
from nxgrw._physics.geometry.cell import GRO_ORDER

# The names and numbers of an atom and its residue take this many characters.
_NAMES = 20


class GroFrames(TextFrames):
    def _lines_left(self, lines: Iterator[bytes]) -> int:
        next(lines)
        return int(next(lines)) + 1

    def _parse(self, lines: list[str]) -> Frame:
        # In a huge box the numbers, which have five decimals, touch.
        numbers = re.sub(r"(\.\d{5})(?=\d+\.)", r"\1 ", lines[-1]).split()
        rows = lines[2:-1]
        box = np.array(numbers, float)
        # The precision is the writer's choice, and shows in how far apart the points are.
        point = rows[0].index(".", _NAMES)
        width = rows[0].index(".", point + 1) - point
        cells = [slice(_NAMES + axis * width, _NAMES + (axis + 1) * width) for axis in range(3)]
        positions = np.array([[float(row[cell]) for cell in cells] for row in rows])
        if len(box) not in (3, 9):
            raise ValueError(f"its box has {len(box)} numbers, not 3 or 9")
        vectors = np.pad(box, (0, 9 - len(box)))[GRO_ORDER]
        return Frame(positions, vectors, unit=1.0)
