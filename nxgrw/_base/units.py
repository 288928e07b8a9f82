"""Units of length, energy and rate, as people write them."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from scipy import constants

from nxgrw._base.argument_types import Box, Length
from nxgrw._base.errors import InputError

ANGSTROMS_PER_NM = 10.0
NM_PER_ANGSTROM = 1 / ANGSTROMS_PER_NM
ANGSTROMS_PER_METRE = ANGSTROMS_PER_NM * 1e9
_QUANTITY = re.compile(
    r"\s*(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(?P<unit>.*?)\s*"
)
_ELECTRONVOLT = constants.electron_volt
_HARTREE = constants.value("Hartree energy in eV")
OUR_UNITS = {"length": "nm", "energy": "eV", "rate": "1/s"}
UNITS: dict[str, dict[str, float]] = {
    "length": {
        **dict.fromkeys(("nm", "nanometer", "nanometre"), 1.0),
        **dict.fromkeys(
            ("å", "a", "aa", "ang", "angstrom", "angstroem", "ångström"), NM_PER_ANGSTROM
        ),
        **dict.fromkeys(
            ("bohr", "a0", "au", "a.u.", "a.u"), constants.value("Bohr radius") / constants.nano
        ),
        **dict.fromkeys(("μm", "um"), 1e3),
        "pm": 1e-3,
        "m": 1e9,
    },
    "energy": {
        "ev": 1.0,
        "mev": 1e-3,
        **dict.fromkeys(("μev", "uev"), 1e-6),
        **dict.fromkeys(("hartree", "ha", "eh", "au", "a.u.", "a.u"), _HARTREE),
        **dict.fromkeys(("ry", "rydberg"), _HARTREE / 2),
        **dict.fromkeys(("cm-1", "1/cm"), 100 * constants.h * constants.c / _ELECTRONVOLT),
        "kj/mol": 1e3 / constants.N_A / _ELECTRONVOLT,
        "kcal/mol": 1e3 * constants.calorie / constants.N_A / _ELECTRONVOLT,
    },
    "rate": {
        **dict.fromkeys(("1/s", "s-1", "/s", "hz"), 1.0),
        **dict.fromkeys(("1/ns", "ns-1", "ghz"), 1e9),
        **dict.fromkeys(("1/ps", "ps-1", "thz"), 1e12),
        **dict.fromkeys(("1/fs", "fs-1"), 1e15),
    },
}
# For options alone: in a header, MM means molecular mechanics and cm a centre of mass.
_LONG_UNITS = {"mm": 1e6, "cm": 1e7}
DIMENSIONS = {
    **dict.fromkeys(("x", "y", "z", "dx", "dy", "dz"), "length"),
    **dict.fromkeys(("energy", "energy_difference", "coupling", "coupling_squared"), "energy"),
    **dict.fromkeys(("reorganization", "outer_reorganization"), "energy"),
    **dict.fromkeys(("rate", "reverse_rate"), "rate"),
}


def fold(text: str) -> str:
    folded = unicodedata.normalize("NFKC", text).casefold().replace("−", "-")
    return re.sub("[\u200b\ufeff]", "", folded).strip()


def unit_factor(unit: str, name: str) -> float | None:
    """What turns column `name`, given in `unit`, into nm, eV or 1/s; None for no such unit."""
    word = re.sub(r"[\s^*{}()\[\]_]", "", fold(unit))
    units = UNITS[DIMENSIONS[name]]
    is_squared = name == "coupling_squared"
    if is_squared:
        word = word.removesuffix("2")
    factor = units.get(word)
    # A plural, unless the word is so short that its s may mean seconds.
    if factor is None and len(word) > 4:
        factor = units.get(word.removesuffix("s"))
    if factor is None:
        return None
    return factor**2 if is_squared else factor


def is_unit(text: str) -> bool:
    return any(unit_factor(text, name) for name in ("x", "coupling_squared", "rate"))


def in_nm(name: str, value: Box | None) -> Any:
    """Anything but text is passed on as it is, for its user to check."""
    if isinstance(value, list | tuple):
        if name == "box":
            return _box_in_nm(value)
        return [in_nm(name, part) for part in value]
    return _converted(name, value, "x", "a length, such as 0.5 (nm), '0.5nm' or '5A'")


def in_ev(name: str, value: object) -> Any:
    return _converted(name, value, "energy", "an energy, such as 0.2 (eV) or '200meV'")


def _converted(name: str, value: object, like: str, expected: str) -> Any:
    if not isinstance(value, str):
        return value
    match = _QUANTITY.fullmatch(value)
    factor = unit_factor(match["unit"] or OUR_UNITS[DIMENSIONS[like]], like) if match else None
    if match and like == "x":
        factor = _LONG_UNITS.get(match["unit"], factor)
    if not match or not factor:
        raise InputError(f"{name} must be {expected}, not {value!r}")
    return float(match["number"]) * factor


def _box_in_nm(parts: Sequence[Length]) -> list[Any]:
    lengths = list(parts[:3] if len(parts) == 6 else parts)
    units = list(filter(None, map(_unit_in, lengths)))
    if len(units) == 1 and isinstance(lengths[-1], str) and lengths[-1].rstrip().endswith(units[0]):
        # "30,30,60A" names its unit once.
        lengths[:-1] = [f"{length}{units[0]}" for length in lengths[:-1]]
    elif units and len(units) < sum(length not in (0, "0") for length in lengths):
        raise InputError(f"the box {parts!r} names a unit for only some of its lengths")
    return [in_nm("the box", length) for length in lengths] + list(parts[len(lengths) :])


def _unit_in(length: object) -> str | None:
    match = _QUANTITY.fullmatch(length) if isinstance(length, str) else None
    return match["unit"] if match else None
