"""The values that options take, from their text."""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any

from nxgrw._cli.field_units import in_volts_per_metre

WITH_UNIT = re.compile(r"[-+]?\.?\d[-+\d.eE,x]*\s*(a|å|ang|angstrom|nm|pm|um|µm|mm|cm|bohr)", re.I)
WITH_EV = re.compile(r"[-+]?\.?\d[-+\d.eE]*\s*m?eV")
PERCENT = re.compile(r"(\.?\d[-+\d.eE]*)\s*%")
_NUMBER = re.compile(r"[-+]?\.?\d[-+\d.]*([eE][-+]?\d+)?")
# A longer range is a typing error.
_MOST_VALUES = 10**6


def typed(convert: Callable[[str], Any], expected: str) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            return convert(text)
        except (ValueError, OverflowError):
            raise argparse.ArgumentTypeError(f"expected {expected}, not {text!r}") from None

    return parse


def split(text: str, kind: Callable[[str], Any], lengths: Sequence[int]) -> list[Any]:
    values = [kind(part) for part in re.split(r"[x×,\s]+", text.strip().lower())]
    if len(values) not in lengths:
        raise ValueError
    return values


def field_of(text: str) -> float | list[float]:
    values = split(in_volts_per_metre(text), float, (1, 3))
    return values if len(values) == 3 else values[0]


def length_of(text: str) -> float | str:
    """A number of nm, or text with a unit, which the readers convert."""
    try:
        return float(text)
    except ValueError:
        if not WITH_UNIT.fullmatch(text.strip()):
            raise
        return text


def _energies(text: str) -> list[float]:
    """As `_floats`, in eV, with units as in `_in_our_unit`."""
    return _floats(_in_our_unit(text, WITH_EV, energy_of))


def _shares(text: str) -> list[float]:
    """As `_floats`, with percent as in `_in_our_unit`."""

    def share_of(percent: str) -> float:
        return float(f"{float(percent.rstrip('% ')) / 100:.12g}")

    return _floats(_in_our_unit(text, PERCENT, share_of))


def _share(text: str) -> float:
    (share,) = _shares(text)
    return share


def _lengths(text: str) -> list[float]:
    """As `_floats`, in nm, with units as in `_in_our_unit`."""
    # Only now, since it imports SciPy.
    from nxgrw._base.units import in_nm

    return _floats(_in_our_unit(text, WITH_UNIT, lambda length: in_nm("it", length)))


def _in_our_unit(text: str, with_unit: re.Pattern[str], convert: Callable[[str], float]) -> str:
    """Numbers and ranges of them, with their units multiplied in.

    A unit that is named once holds for a whole range and, at the end, for a whole list. Any other
    bare number is in our unit. It is refused if the numbers would rise only with the others' unit.

    >>> _in_our_unit("0.1,0.5,1%", PERCENT, lambda text: float(text[:-1]) / 100)
    '0.001,0.005,0.01'
    """

    def unit_in(part: str) -> str:
        named = [piece for piece in part.split(":") if with_unit.fullmatch(piece)]
        return _NUMBER.sub("", named[-1], count=1) if named else ""

    parts = text.split(",")
    units = [unit_in(part) for part in parts]
    if not any(units):
        return text
    last_unit = next(unit for unit in reversed(units) if unit)
    is_named_once = sum(bool(with_unit.fullmatch(piece)) for piece in re.split("[,:]", text)) == 1
    if is_named_once and units[-1]:
        units = [last_unit] * len(parts)

    def ends(part: str, unit: str) -> list[float]:
        """A number, or the start and stop of a range."""
        pieces = [
            piece if with_unit.fullmatch(piece) else piece + unit for piece in part.split(":")[:2]
        ]
        return [convert(p) if with_unit.fullmatch(p) else float(p) for p in pieces]

    def rises(units: list[str]) -> bool:
        values = [value for pair in zip(parts, units, strict=True) for value in ends(*pair)]
        return values == sorted(set(values))

    if not rises(units) and rises([unit or last_unit for unit in units]):
        raise argparse.ArgumentTypeError(
            f"the units in {text} are unclear; name one on each number"
        )
    converted = []
    for part, unit in zip(parts, units, strict=True):
        rest = [piece.removesuffix(unit) for piece in part.split(":")[2:]]
        converted.append(":".join([*map(repr, ends(part, unit)), *rest]))
    return ",".join(converted)


def energy_of(text: str) -> float:
    """A number of eV, or one with a unit."""
    try:
        return float(text)
    except ValueError:
        # Only now, since it imports SciPy.
        from nxgrw._base.units import in_ev

        return float(in_ev("it", text))


def _energy_as_given(text: str) -> float | str:
    """As `energy_of`, but text with a unit stays text, so that a reader knows it was named."""
    value = energy_of(text)
    return value if _NUMBER.fullmatch(text.strip()) else text


def _floats(text: str) -> list[float]:
    values = []
    for part in text.split(","):
        values += _range(part) if ":" in part else [float(part)]
    return values


def _range(text: str) -> list[float]:
    """START:STOP:COUNT, with even steps or, after :log, even ratios."""
    start_text, stop_text, count_text = text.removesuffix(":log").split(":")
    start = float(start_text)
    stop = float(stop_text)
    count = int(count_text)
    if not 2 <= count <= _MOST_VALUES:
        raise ValueError
    if not text.endswith(":log"):
        exact = [start + (stop - start) * k / (count - 1) for k in range(count)]
    elif start * stop > 0:
        exact = [start * (stop / start) ** (k / (count - 1)) for k in range(count)]
    else:
        raise ValueError
    # Rounded, so that 0.3 from a range is the same point as 0.3 typed out.
    return [float(f"{value:.12g}") for value in exact]


def ints_of(text: str) -> list[int]:
    values: list[int] = []
    for part in text.split(","):
        first, _, last = part.partition("..")
        if not 0 <= int(last or first) - int(first) <= _MOST_VALUES:
            raise ValueError
        values += range(int(first), int(last or first) + 1)
    return values


def _widths(text: str) -> float | dict[str, float]:
    if "=" not in text:
        return energy_of(text)
    return {name: energy_of(width) for name, width in map(_assignment, text.split(","))}


def _assignment(text: str) -> tuple[str, str]:
    name, value = text.split("=", 1)
    return name.strip(), value.strip()


def _mass(text: str) -> tuple[str, float | str]:
    name, value = _assignment(text)
    return name, value if value.isalpha() else float(value)


def periodic_of(text: str) -> list[bool]:
    if not re.fullmatch("none|[xyz,]+", text):
        raise ValueError
    return [axis in text for axis in "xyz"]


TRIPLE = typed(lambda text: split(text, int, (3,)), "three whole numbers such as 8x8x8")
FLOATS = typed(_floats, "numbers, or START:STOP:COUNT[:log]")
FIELDS = typed(lambda text: _floats(in_volts_per_metre(text)), "numbers, or START:STOP:COUNT[:log]")
INTS = typed(ints_of, "whole numbers, or FIRST..LAST")
LENGTH = typed(length_of, "a length such as 0.5, 0.5nm or 5A")
LENGTHS = typed(_lengths, "lengths such as 100 or 1um, or START:STOP:COUNT[:log]")
ENERGY = typed(energy_of, "an energy such as 0.2, 0.2eV or 200meV")
ENERGY_AS_GIVEN = typed(_energy_as_given, "an energy such as 0.2, 0.2eV or 200meV")
ENERGIES = typed(_energies, "energies such as 0.2 or 200meV, or START:STOP:COUNT[:log]")
SHARE = typed(_share, "a share such as 0.01 or 1%")
SHARES = typed(_shares, "shares such as 0.01 or 1%, or START:STOP:COUNT[:log]")
COUNT = typed(lambda text: int(float(text)), "a number")
WIDTHS = typed(_widths, "a width in eV, or SPECIES=WIDTH,…")
ASSIGNMENT = typed(_assignment, "NAME=VALUE")
MASS = typed(_mass, "NAME=MASS or NAME=ELEMENT")
GROUPING = typed(
    lambda text: text if text in ("bonds", "residue") else int(text), "bonds, residue or a number"
)
