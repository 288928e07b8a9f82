"""The unit of length of a file of atoms: its own, the user's, or the usual one."""

import math

import numpy as np

from nxgrw._base.checks import in_our_unit
from nxgrw._base.doubts import doubt, option
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._base.units import NM_PER_ANGSTROM, size_of
from nxgrw._io.atoms.files import AtomFile
from nxgrw._io.atoms.lammps import NM_PER_LENGTH
from nxgrw._io.atoms.options import AtomOptions
from nxgrw._io.atoms.records import Frame

NAME_THE_UNIT = 'name it with units={"length": "nm"} (--unit length=nm)'
#: Per nm³. Diamond has 176.
MOST_ATOMS = 400
# These programs write DCD in the units of the simulation, where all others write Å.
_ANY_UNIT_IN_DCD = ("DATA", "LAMMPSDUMP", "GSD")
# Where the other formats state no unit, it is Å by custom.
_NO_CUSTOM = ("GSD", "H5MD")
_USUAL_UNITS = {"Å": NM_PER_ANGSTROM, "nm": 1.0}
# Two cells of one film differ in volume by less than this factor. Å and nm make it 1,000.
_SAME_FILM = 4.0


class LengthUnits:
    """For the frames of one topology and its trajectory."""

    def __init__(self, structure: AtomFile, structures_frame: Frame | None, options: AtomOptions):
        self._structure = structure
        self._structures_frame = structures_frame
        self._has_tables = options.has_tables
        self._asked = (options.units or {}).get("length")
        self._given = None
        if self._asked is not None:
            size = size_of(self._asked, "length")
            self._given = size or in_our_unit("the unit of length", self._asked, "length")

    def is_fixed(self, file: AtomFile, frame: Frame) -> bool:
        return self._fixed(file, frame) is not None

    def of_coordinates(self, file: AtomFile, frame: Frame) -> float:
        """In nm."""
        fixed = self._fixed(file, frame)
        if fixed is not None:
            if self._contradicts(fixed):
                doubt(f"{file.path} has a unit of its own, so leave out the unit {self._asked}")
            return fixed
        style = frame.units_style
        if style is None and self._structures_frame is not None:
            style = self._structures_frame.units_style
        if style is not None:
            return self._of_style(file, style)
        if self._given is not None:
            return float(self._given)
        return self._assumed(file, frame) if file.format in _NO_CUSTOM else NM_PER_ANGSTROM

    def of_structure(self, coordinates: Frame) -> float:
        """That of the topology's own frame, which may learn its units style from the other."""
        frame = self._structures_frame
        assert frame is not None
        style = frame.units_style or coordinates.units_style
        return frame.unit or self.of_coordinates(self._structure, frame._replace(units_style=style))

    def _fixed(self, file: AtomFile, frame: Frame) -> float | None:
        if file.format == "DCD" and self._structure.format in _ANY_UNIT_IN_DCD:
            return None
        return frame.unit

    def _contradicts(self, unit: float) -> bool:
        """With tables, the user's unit may be meant for those alone."""
        given = self._given
        return given is not None and not self._has_tables and not math.isclose(given, unit)

    def _of_style(self, file: AtomFile, style: str) -> float:
        if style in NM_PER_LENGTH:
            if self._contradicts(NM_PER_LENGTH[style]):
                raise InputError(
                    f"{file.path} is in units {style}, which contradicts the unit {self._asked}"
                )
            return NM_PER_LENGTH[style]
        if self._given is None:
            raise InputError(
                f"{file.path} is in units {style}, which has no unit of length; name one, as in "
                'units={"length": "0.35nm"} (--unit length=0.35nm)'
            )
        return float(self._given)

    def _assumed(self, file: AtomFile, frame: Frame) -> float:
        """The usual unit with which the cell is the topology's; failing that, a doubt."""
        known = self._structures_frame
        if file is not self._structure and known is not None:
            volume = _volume(known) * self.of_structure(frame) ** 3
            for name, unit in _USUAL_UNITS.items():
                if volume / _SAME_FILM < _volume(frame) * unit**3 < volume * _SAME_FILM:
                    warn(
                        f"{file.path} states no unit of length, so it is read in {name}, which "
                        f"fits the cell of {self._structure.path}",
                        DataWarning,
                    )
                    return unit
        as_nm, as_angstrom = (option(units={"length": name}) for name in ("nm", "angstrom"))
        doubt(f"{file.path} states no unit of length; name it with {as_nm}, or {as_angstrom}")
        # The reading goes on in the unit in which the atoms are not packed impossibly closely.
        is_dense = len(frame.positions) > MOST_ATOMS * _volume(frame) * NM_PER_ANGSTROM**3 > 0
        return 1.0 if is_dense else NM_PER_ANGSTROM


def _volume(frame: Frame) -> float:
    return 0.0 if frame.vectors is None else abs(float(np.linalg.det(frame.vectors)))
