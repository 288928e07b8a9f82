"""A frame's unit and cell, from its own file, from the topology and from the user."""

import math
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._io.atoms.files import AtomFile
from nxgrw._io.atoms.lammps import NM_PER_LENGTH
from nxgrw._io.atoms.options import AtomOptions
from nxgrw._io.atoms.records import ALL_PERIODIC, Frame
from nxgrw._io.units import in_nm, unit_factor
from nxgrw._physics.cell import OPEN_SPACE, Cell, make_cell, three_flags

_NM_PER_ANGSTROM = 0.1
_LAMMPS = ("DATA", "LAMMPSDUMP")
# Per nm³. Diamond has 176.
_MOST_ATOMS = 400
_NAME_THE_UNIT = 'name it with units={"length": "nm"} (--unit length=nm)'


class Geometry(NamedTuple):
    """In nm, with the cell's corner at 0."""

    positions: Floats
    #: The cell that may have cut molecules, and the one that the user wants for transport.
    uncut: Cell
    cell: Cell


def geometry_of(
    frame: Frame,
    structures: Frame | None,
    structure: AtomFile,
    coordinates: AtomFile,
    options: AtomOptions,
    first: bool,
) -> Geometry:
    """`structures` is the topology's own frame. Only the `first` frame that is read warns."""
    style = frame.units_style or (structures and structures.units_style)
    unit = _unit(coordinates, structure, style or None, options)
    vectors, periodic = _vectors(frame, unit), frame.periodic
    origin = None if frame.origin is None else unit * frame.origin
    source = coordinates
    if structures is not None:
        its_unit = _unit(structure, structure, style or None, options)
        periodic = periodic or structures.periodic
        if origin is None and structures.origin is not None:
            origin = its_unit * structures.origin
        if vectors is None and (vectors := _vectors(structures, its_unit)) is not None:
            source = structure
    if options.box is not None:
        vectors = make_cell(in_nm("box", options.box)).vectors
    elif vectors is not None and first:
        _check_source(source, coordinates)
    positions = unit * frame.positions - (0.0 if origin is None else origin)
    if vectors is None:
        return Geometry(positions, OPEN_SPACE, OPEN_SPACE)
    if (density := len(positions) / abs(np.linalg.det(vectors))) > _MOST_ATOMS:
        raise InputError(
            f"{coordinates.path} would have {density:,.0f} atoms per nm³, so its unit of length or "
            f"its box is not what it seems; {_NAME_THE_UNIT}"
        )
    cell = make_cell(vectors, periodic or ALL_PERIODIC)
    if options.periodic is None:
        return Geometry(positions, cell, cell)
    wanted = three_flags(options.periodic)
    either = tuple(a or b for a, b in zip(wanted, cell.periodic, strict=True))
    return Geometry(positions, Cell(vectors, either), Cell(vectors, wanted))


def _vectors(frame: Frame, unit: float) -> Floats | None:
    vectors = frame.vectors
    return None if vectors is None or not np.linalg.det(vectors) else unit * vectors


def _check_source(source: AtomFile, coordinates: AtomFile) -> None:
    if group := source.space_group():
        raise InputError(
            f"{source.path} has the space group {group}, so it lists only part of its cell; expand "
            "it to P 1 first or, if it is whole, confirm its cell with box= (--box)"
        )
    if source is not coordinates:
        warn(
            f"{coordinates.path} has no cell, so that of {source.path} is used; if the volume has "
            "changed since, pass box= (--box)",
            DataWarning,
        )


def _unit(file: AtomFile, structure: AtomFile, style: str | None, options: AtomOptions) -> float:
    """In nm. LAMMPS writes its own formats and DCD in the units of the simulation."""
    asked = (options.units or {}).get("length")
    given = None if asked is None else unit_factor(asked, "x") or in_nm("the unit of length", asked)
    is_free = file.format in (*_LAMMPS, "XYZ") or (
        file.format == "DCD" and structure.format in _LAMMPS
    )
    if not is_free:
        return _NM_PER_ANGSTROM
    if style not in NM_PER_LENGTH:
        if style is not None and given is None:
            raise InputError(
                f"{file.path} is in units {style}, which has no unit of length; name one, as in "
                'units={"length": "0.35nm"} (--unit length=0.35nm)'
            )
        return given or _NM_PER_ANGSTROM
    if given and not options.has_tables and not math.isclose(given, NM_PER_LENGTH[style]):
        raise InputError(f"{file.path} is in units {style}, which contradicts the unit {asked}")
    return NM_PER_LENGTH[style]
