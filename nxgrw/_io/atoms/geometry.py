"""A frame's positions and cell in nm, from its own file, from the topology and from the user."""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Mask
from nxgrw._base.checks import box_in_nm
from nxgrw._base.doubts import doubt, option
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._io.atoms.files import AtomFile
from nxgrw._io.atoms.formats import CHECKED
from nxgrw._io.atoms.length_unit import MOST_ATOMS, NAME_THE_UNIT, LengthUnits
from nxgrw._io.atoms.options import AtomOptions
from nxgrw._io.atoms.records import ALL_PERIODIC, Frame
from nxgrw._physics.geometry.cell import OPEN_SPACE, Cell, make_cell, three_flags

# nm. Along a direction with no period, the atoms take up their own extent and this much more.
_OPEN_MARGIN = 1.0


class Geometry(NamedTuple):
    """In nm, with the cell's corner at 0."""

    positions: Floats
    #: The cell that may have cut molecules, and the one that the user wants for transport.
    of_file: Cell
    cell: Cell
    is_unwrapped: bool = False


class FramePlacer:
    """Turns the frames of one trajectory into geometries."""

    def __init__(
        self,
        structure: AtomFile,
        structures_frame: Frame | None,
        coordinates: AtomFile,
        options: AtomOptions,
    ) -> None:
        """`structures_frame` is the topology's own, where the coordinates are in another file."""
        self._structure = structure
        self._structures_frame = structures_frame
        self._coordinates = coordinates
        self._options = options
        self._units = LengthUnits(structure, structures_frame, options)
        self._box = None if options.box is None else make_cell(box_in_nm(options.box))

    def geometry_of(self, read: Frame) -> Geometry:
        """In nm, with what the frame lacks from the topology, and then the user's box."""
        frame = _scaled(read, self._units.of_coordinates(self._coordinates, read))
        source = self._coordinates if _has_cell(frame) else self._structure
        known = self._structures_frame
        if known is not None:
            known = _scaled(known, self._units.of_structure(read))
            frame = _filled_in(frame, known)
        self._check_sources(frame, source)
        if self._box is not None:
            frame = frame._replace(vectors=self._box.vectors)
        positions = frame.positions if frame.origin is None else frame.positions - frame.origin

        if frame.vectors is None or not _has_cell(frame):
            return Geometry(positions, OPEN_SPACE, OPEN_SPACE)
        # A vector of zeros stands for an open axis.
        has_length = np.linalg.norm(frame.vectors, axis=1) > 0
        periodic = has_length & (frame.periodic or ALL_PERIODIC)
        cell = make_cell(_completed(frame.vectors, has_length, positions), periodic)
        self._check_density(positions, cell, self._units.is_fixed(self._coordinates, read))
        geometry = self._with_wanted_periods(positions, cell, has_length)
        return geometry._replace(is_unwrapped=read.is_unwrapped)

    def _with_wanted_periods(self, positions: Floats, cell: Cell, has_length: Mask) -> Geometry:
        if self._options.periodic is None:
            return Geometry(positions, cell, cell)
        wanted = three_flags(self._options.periodic)
        if (wanted & ~has_length).any():
            raise InputError(
                f"{self._coordinates.path} has no cell vector along "
                f"{'xyz'[(wanted & ~has_length).argmax()]}, so it cannot repeat that way; give the "
                "whole cell with box= (--box)"
            )
        either = tuple(a or b for a, b in zip(wanted, cell.periodic, strict=True))
        return Geometry(positions, Cell(cell.vectors, either), Cell(cell.vectors, wanted))

    def _check_density(self, positions: Floats, cell: Cell, unit_is_fixed: bool) -> None:
        """Lengths in the wrong unit pack the atoms a thousand times too closely."""
        # Along an open axis the atoms may reach beyond the cell.
        extents = np.ptp(cell.fractions(positions), axis=0) + _OPEN_MARGIN / cell.widths()
        stretch = np.where(cell.periodic, 1.0, np.maximum(extents, 1.0)).prod()
        density = len(positions) / (stretch * abs(np.linalg.det(cell.vectors)))
        if density <= MOST_ATOMS:
            return
        problem = f"{self._coordinates.path} would have {density:,.0f} atoms per nm³, so its"
        if unit_is_fixed or "length" in (self._options.units or {}):
            raise InputError(
                f"{problem} numbers are not in the unit that is stated, or its box is wrong"
            )
        raise InputError(
            f"{problem} unit of length or its box is not what it seems; {NAME_THE_UNIT}"
        )

    def _check_sources(self, frame: Frame, source: AtomFile) -> None:
        """`source` is the file from which the cell came."""
        path = self._coordinates.path
        uses_cell = self._box is None and _has_cell(frame)
        unchecked = [self._coordinates, source] if uses_cell else [self._coordinates]
        for file in dict.fromkeys(unchecked):
            if file.format not in CHECKED:
                warn(
                    f"{file.path} is in the format {file.format}, whose cell and unit of length "
                    "are unchecked; compare those that nxgrw info prints with your own",
                    DataWarning,
                )
        if not uses_cell:
            return
        group = source.space_group()
        confirm = option(box=_as_box(np.asarray(frame.vectors)))
        if group:
            doubt(
                f"{source.path} has the space group {group}, so it lists only part of its cell; "
                f"expand it to P 1 first or, if it is whole, confirm its cell with {confirm}"
            )
        if source is not self._coordinates:
            doubt(
                f"{path} has no cell, and the volume may have changed since {source.path}; give "
                f"the frame's own in nm, or confirm that one with {confirm}"
            )
        if frame.lacks_angles:
            doubt(
                f"{path} has the lengths of its cell but no angles; give those after the lengths, "
                f"or confirm right angles with {confirm}"
            )


def _as_box(vectors: Floats) -> list[float]:
    """Three lengths if those say it all, and otherwise the three vectors."""
    lengths = vectors.diagonal()
    numbers = lengths if np.allclose(vectors, np.diag(lengths), atol=1e-9) else vectors.ravel()
    return [round(number, 7) + 0.0 for number in numbers.tolist()]


def _has_cell(frame: Frame) -> bool:
    """Writers mark a missing cell, or a direction with no period, by vectors of zeros."""
    return frame.vectors is not None and bool(frame.vectors.any())


def _scaled(frame: Frame, unit: float) -> Frame:
    return frame._replace(
        positions=unit * frame.positions,
        vectors=None if frame.vectors is None else unit * frame.vectors,
        origin=None if frame.origin is None else unit * frame.origin,
    )


def _filled_in(frame: Frame, known: Frame) -> Frame:
    """With what it lacks of its cell taken from the topology's."""
    frame = frame._replace(
        periodic=frame.periodic or known.periodic,
        origin=known.origin if frame.origin is None else frame.origin,
    )
    if known.vectors is None or not _has_cell(known):
        return frame
    if frame.vectors is None or not _has_cell(frame):
        return frame._replace(vectors=known.vectors)
    known_lengths = np.linalg.norm(known.vectors, axis=1, keepdims=True)
    if frame.lacks_angles and known_lengths.all():
        lengths = np.linalg.norm(frame.vectors, axis=1, keepdims=True)
        return frame._replace(vectors=known.vectors * lengths / known_lengths, lacks_angles=False)
    return frame


def _completed(vectors: Floats, has_length: Mask, positions: Floats) -> Floats:
    """Each missing vector becomes one that is normal to the others, and spans the atoms."""
    vectors = vectors.copy()
    for axis in np.flatnonzero(~has_length):
        # Its rows are x, y and z, less their parts along the vectors so far.
        across = np.eye(3) - np.linalg.pinv(vectors) @ vectors
        lengths = np.linalg.norm(across, axis=1)
        # As near to this vector's own axis as the others allow.
        chosen = axis if lengths[axis] > lengths.max() / 2 else lengths.argmax()
        normal = np.round(across[chosen] / lengths[chosen], 15) + 0.0
        vectors[axis] = normal * (np.ptp(positions @ normal) + _OPEN_MARGIN)
    return vectors
