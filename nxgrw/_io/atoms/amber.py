"""Amber's restart files in text, whose box MDAnalysis drops."""

import numpy as np

from nxgrw._io.atoms.records import Frame
from nxgrw._physics.cell import make_cell

_WIDTH = 12


def read_restart(text: str) -> Frame:
    """Positions, then perhaps as many velocities, then perhaps a box."""
    _, counts, *lines = text.rstrip().split("\n")
    size = 3 * int(counts.split()[0])
    cells = (line[k : k + _WIDTH] for line in lines for k in range(0, len(line.rstrip()), _WIDTH))
    numbers = np.array(list(cells), float)
    positions, rest = numbers[:size].reshape(size // 3, 3), numbers[size:]
    box = rest[size:] if len(rest) >= size else rest
    return Frame(positions, make_cell(box).vectors if len(box) and box[:3].all() else None)
