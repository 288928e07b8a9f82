"""Field strengths on the command line, in the units that experiments use."""

import argparse
import re

from nxgrw._base.units import ANGSTROMS_PER_METRE

_VOLTS = {"V": 1.0, "v": 1.0, "kV": 1e3, "KV": 1e3, "kv": 1e3, "MV": 1e6}
_ANGSTROM = 1 / ANGSTROMS_PER_METRE
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "nm": 1e-9, "A": _ANGSTROM, "Å": _ANGSTROM}
# The micro sign and the Greek letter look alike.
_METRES |= dict.fromkeys(("um", "\u00b5m", "\u03bcm"), 1e-6)
#: Anything that is meant as a unit of field, known or not.
FIELD_UNIT = re.compile(r"\s*([kKmMG]?[Vv])\s*/\s*([^\W\d]+)")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
# V/m. Films break down here, so a bare number that a borrowed unit takes so far was meant as V/m.
_BREAKDOWN = 1e9


def in_volts_per_metre(text: str) -> str:
    """Numbers and ranges of them, with their units multiplied in.

    A unit that is named once holds for a whole range and, at the end, for a whole list.

    >>> in_volts_per_metre("100,200 kV/cm"), in_volts_per_metre("1V/um:0.5MV/cm:4:log")
    ('10000000,20000000', '1000000:50000000:4:log')
    """
    if not FIELD_UNIT.search(text):
        return text
    # The command line joins a unit that stands apart to its number by a comma.
    text = re.sub(rf",(?={FIELD_UNIT.pattern})", "", text)
    parts = text.split(",")
    shared = None
    if not any(map(_factors, parts[:-1])):
        shared, *_ = _factors(parts[-1])
    return ",".join(_converted(part, shared) for part in parts)


def _factors(text: str) -> list[float]:
    factors = []
    for unit in FIELD_UNIT.finditer(text):
        volts, length = unit.groups()
        if volts not in _VOLTS or length not in _METRES:
            raise argparse.ArgumentTypeError(
                f"{unit[0].strip()!r} is not a unit that we know; use V/m, V/cm, kV/cm, MV/cm or "
                "V/µm, with that letter case"
            )
        factors.append(_VOLTS[volts] / _METRES[length])
    return factors


def _converted(part: str, shared: float | None) -> str:
    """One number, or one range."""
    borrowed = next(iter(_factors(part)), shared)
    pieces = part.split(":")
    strengths = [f"{_strength(piece, borrowed):.15g}" for piece in pieces[:2]]
    return ":".join(strengths + [FIELD_UNIT.sub("", piece) for piece in pieces[2:]])


def _strength(text: str, borrowed: float | None) -> float:
    number = FIELD_UNIT.sub("", text).strip()
    if not _NUMBER.fullmatch(number):
        raise ValueError
    value = float(number)
    own = _factors(text)
    if own:
        return value * own[0]
    if value == 0:
        return 0.0
    if borrowed is None or abs(value * borrowed) >= _BREAKDOWN:
        raise argparse.ArgumentTypeError(f"the unit of {number} is unclear; name it on each number")
    return value * borrowed
