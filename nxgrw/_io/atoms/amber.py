"""Amber's restart files in text, whose box MDAnalysis drops, and its NetCDF files.

MDAnalysis reads no restart in NetCDF, and drops a trajectory's unit, origin and open directions.
The layout is that of "AMBER NetCDF Trajectory/Restart Convention", version 1.0.
"""

import sys
from contextlib import ExitStack

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._base.units import NM_PER_ANGSTROM, size_of
from nxgrw._io import content
from nxgrw._io.atoms.damage import Unreadable
from nxgrw._io.atoms.records import Frame, shortest_decimals, vectors_from_angles
from nxgrw._physics.geometry.cell import make_cell

# Characters of each number.
_WIDTH = 12
# By CDF-5's code for each: NumPy's, and its size in bytes.
_FURTHER_TYPES = {b"\0\0\0\x09": ("I", 4), b"\0\0\0\x0a": ("q", 8), b"\0\0\0\x0b": ("Q", 8)}
# LAMMPS may write only one of these: whole molecules, plain ones, or fractions of the cell.
_COORDINATES = ("unwrapped_coordinates", "coordinates", "scaled_coordinates")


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


class _Cdf5File(scipy.io.netcdf_file):
    """CDF-5, which LAMMPS writes, is SciPy's CDF-2 with 64 bits for every count in its header."""

    def __init__(self, path: str, mmap: bool) -> None:
        # It also has more types of integer, and LAMMPS writes its count of steps as one of them.
        sys.modules[scipy.io.netcdf_file.__module__].TYPEMAP.update(_FURTHER_TYPES)
        super().__init__(path, mmap=mmap)

    def _unpack_int(self) -> int:
        # Set as usual, this would become an attribute of the file.
        self.__dict__["version_byte"] = 2
        return int(self._unpack_int64())


class NetcdfFrames:
    """A restart is a trajectory of one frame, whose arrays have no index for it."""

    def __init__(self, path: str, resources: ExitStack) -> None:
        is_cdf5 = content.read_start(path, 4) == b"CDF\x05"
        opener = _Cdf5File if is_cdf5 else scipy.io.netcdf_file
        self._file = resources.enter_context(opener(path, mmap=True))
        found = [name for name in _COORDINATES if name in self._file.variables]
        if not found:
            raise Unreadable("it has no coordinates; in LAMMPS, dump id, x, y and z")
        self._positions = found[0]
        self._is_unwrapped = found[0].startswith("unwrapped")

    def __len__(self) -> int:
        shape = self._file.variables[self._positions].shape
        return int(shape[0]) if len(shape) == 3 else 1

    def __getitem__(self, index: int) -> Frame:
        variables = self._file.variables
        is_scaled = self._positions.startswith("scaled")
        in_units = "cell_lengths" if is_scaled else self._positions
        stated = getattr(variables[in_units], "units", b"angstrom").decode()
        # LAMMPS writes "lj" here for reduced units.
        unit = size_of(stated, "length")
        positions = self._numbers(self._positions, index)
        if "id" in variables:
            positions = positions[np.argsort(self._numbers("id", index), kind="stable")]
        style = None if unit else stated
        frame = Frame(positions, unit=unit, units_style=style, is_unwrapped=self._is_unwrapped)
        if "cell_lengths" not in variables:
            return frame
        lengths = self._numbers("cell_lengths", index)
        vectors = vectors_from_angles(lengths, self._numbers("cell_angles", index))
        origin = self._numbers("cell_origin", index) if "cell_origin" in variables else None
        if is_scaled:
            frame = frame._replace(
                positions=positions @ vectors + (0 if origin is None else origin)
            )
        return frame._replace(vectors=vectors, origin=origin)

    def _numbers(self, name: str, index: int) -> Floats:
        variable = self._file.variables[name]
        values = np.array(variable[index] if "frame" in variable.dimensions else variable[:])
        values = (
            values.astype(float) if name in (self._positions, "id") else shortest_decimals(values)
        )
        return values * float(getattr(variable, "scale_factor", 1.0))
