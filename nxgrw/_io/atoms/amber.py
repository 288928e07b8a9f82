"""Amber's restart files in text, whose box MDAnalysis drops, and its NetCDF files.

MDAnalysis reads no restart in NetCDF, and drops a trajectory's unit, origin and open directions.
The layout is that of "AMBER NetCDF Trajectory/Restart Convention", version 1.0.
"""

from pathlib import Path

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._base.lengths import NM_PER_ANGSTROM
from nxgrw._io.atoms.records import Frame, shortest_decimals, vectors_from_angles
from nxgrw._io.units import unit_factor
from nxgrw._physics.geometry.cell import make_cell

# Characters of each number.
_WIDTH = 12


def read_restart(text: str) -> Frame:
    """Positions, then perhaps as many velocities, then perhaps a box."""
    _, counts, *lines = text.rstrip().split("\n")
    size = 3 * int(counts.split()[0])
    # The columns have a fixed width, and the numbers in them may touch.
    cells = []
    for line in lines:
        cells += [line[k : k + _WIDTH] for k in range(0, len(line.rstrip()), _WIDTH)]
    numbers = np.array(cells, float)
    positions = numbers[:size].reshape(size // 3, 3)
    rest = numbers[size:]
    # Velocities, if there are any, are as many numbers as the positions.
    box = rest[size:] if len(rest) >= size else rest
    vectors = make_cell(box).vectors if len(box) and box[:3].all() else None
    return Frame(positions, vectors, unit=NM_PER_ANGSTROM)


class NetcdfFrames:
    """A restart is a trajectory of one frame, whose arrays have no index for it."""

    def __init__(self, path: Path) -> None:
        self._file = scipy.io.netcdf_file(path, mmap=True)

    def close(self) -> None:
        self._file.close()

    def __len__(self) -> int:
        shape = self._file.variables["coordinates"].shape
        return int(shape[0]) if len(shape) == 3 else 1

    def read(self, index: int) -> Frame:
        variables = self._file.variables
        stated = getattr(variables["coordinates"], "units", b"angstrom").decode()
        # LAMMPS writes "lj" here for reduced units.
        unit = unit_factor(stated, "x")
        frame = Frame(
            self._numbers("coordinates", index), unit=unit, units_style=None if unit else stated
        )
        if "cell_lengths" not in variables:
            return frame
        lengths = self._numbers("cell_lengths", index)
        vectors = vectors_from_angles(lengths, self._numbers("cell_angles", index))
        origin = self._numbers("cell_origin", index) if "cell_origin" in variables else None
        return frame._replace(vectors=vectors, origin=origin)

    def _numbers(self, name: str, index: int) -> Floats:
        variable = self._file.variables[name]
        values = np.array(variable[index] if "frame" in variable.dimensions else variable[:])
        values = values.astype(float) if name == "coordinates" else shortest_decimals(values)
        return values * float(getattr(variable, "scale_factor", 1.0))
