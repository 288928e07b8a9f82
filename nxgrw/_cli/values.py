"""The values that flags take, from their text: one, a list or a range, with or without units."""

import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from nxgrw._base.units import DIMENSIONS, number_and_unit, value_of

# A longer range is a typing error.
_MOST_VALUES = 10**6
# V/m. Films break down here, so a bare number that a borrowed unit takes so far was meant as V/m.
_BREAKDOWN = 1e9
# Anything that is meant as a unit of field, known or not.
_FIELD_UNIT = re.compile(r"[kKmMG]?[Vv]\s*/\s*[^\W\d]+")
_RANGES = "or START:STOP:COUNT[:log]"


# Lists and ranges of numbers.


class _Range(NamedTuple):
    """A range START:STOP:COUNT, with even steps or, after :log, even ratios; or one number."""

    #: Each as a number and a unit, which may be empty.
    ends: list[tuple[str, str]]
    size: int
    is_logarithmic: bool
    #: All that it names, also after its count.
    units: list[str]

    @classmethod
    def from_text(cls, text: str) -> "_Range":
        before, log, last_unit = text.partition(":log")
        words = [number_and_unit(word) or ("", "") for word in before.split(":")]
        if not all(number for number, _ in words) or len(words) not in ((3,) if log else (1, 3)):
            raise ValueError
        size = int(words[-1][0]) if len(words) == 3 else 1
        if len(words) == 3 and not 2 <= size <= _MOST_VALUES:
            raise ValueError
        units = [unit for _, unit in [*words, ("", last_unit)] if unit]
        return cls(words[:2], size, bool(log), units)

    def end_values(self, borrowed: str, dimension: str | None) -> list[float]:
        """The ends in our unit. One with no unit takes the range's, or else the `borrowed` one."""
        unit_of_all = self.units[-1] if self.units else borrowed
        values = [_value(number, unit or unit_of_all, dimension) for number, unit in self.ends]
        for (number, unit), value in zip(self.ends, values, strict=True):
            if dimension == "field" and unit_of_all and not unit and abs(value) >= _BREAKDOWN:
                raise _unclear(number)
        return values

    def values(self, borrowed: str, dimension: str | None) -> list[float]:
        start, *rest = self.end_values(borrowed, dimension)
        if not rest:
            return [start]
        (stop,) = rest
        last = self.size - 1
        if not self.is_logarithmic:
            exact = [start + (stop - start) * k / last for k in range(self.size)]
        elif start * stop > 0:
            exact = [start * (stop / start) ** (k / last) for k in range(self.size)]
        else:
            raise ValueError
        # Rounded, so that 0.3 from a range is the same point as 0.3 typed out.
        return [float(f"{value:.12g}") for value in exact]


def _value(number: str, unit: str, dimension: str | None) -> float:
    if not unit:
        return float(number)
    if dimension is None:
        raise ValueError
    value = value_of(f"{number} {unit}", dimension)
    if value is None:
        expected = DIMENSIONS[dimension].expected
        raise ArgumentTypeError(f"{unit!r} is not a unit that we know for {expected}")
    return value


def _unclear(number: str) -> ArgumentTypeError:
    return ArgumentTypeError(f"the unit of {number} is unclear; name one on each number")


def _numbers(text: str, dimension: str | None = None) -> list[float]:
    """The values of a list of numbers and ranges, in our unit.

    A unit that is named once holds for a whole range and, at the end, for a whole list.

    >>> _numbers("0.1,0.5,1%", "share"), _numbers("1V/um:0.1MV/cm:2:log", "field")
    ([0.001, 0.005, 0.01], [1000000.0, 10000000.0])
    """
    # A unit that stands apart belongs to the number before it.
    joined = re.sub(r"[,\s]+(?=[^\d\s.,+-])", "", text.strip())
    ranges = [_Range.from_text(part) for part in re.split(r"[,\s]+", joined)]
    units = [unit for part in ranges for unit in part.units]
    borrowed = units[0] if len(units) == 1 and ranges[-1].units else ""
    if units and not borrowed:
        _check_bare_numbers(ranges, units[-1], dimension)
    return [value for part in ranges for value in part.values(borrowed, dimension)]


def _check_bare_numbers(ranges: list[_Range], unit: str, dimension: str | None) -> None:
    """Refuse a number with no unit that seems to be meant in the `unit` of the others.

    It seems so if only then the numbers rise, and always for a field. Any other is in our unit.
    """

    def rises(borrowed: str) -> bool:
        ends = [value for part in ranges for value in part.end_values(borrowed, dimension)]
        return ends == sorted(set(ends))

    bare = [number for part in ranges if not part.units for number, _ in part.ends if float(number)]
    if bare and (dimension == "field" or (not rises("") and rises(unit))):
        raise _unclear(bare[0])


def _whole_numbers(text: str) -> list[int]:
    values: list[int] = []
    for part in text.split(","):
        first, _, last = part.partition("..")
        if not 0 <= int(last or first) - int(first) <= _MOST_VALUES:
            raise ValueError
        values += range(int(first), int(last or first) + 1)
    return values


def is_value_of(kind: str, token: str) -> bool:
    """Whether a word after a flag is more of its value, and not a file or another flag."""
    if kind == "field":
        if _FIELD_UNIT.fullmatch(token):
            return True
        token = _FIELD_UNIT.sub("", token)
    dimension = "length" if kind == "box" else kind if kind in DIMENSIONS else None

    def is_quantity(word: str) -> bool:
        number, unit = number_and_unit(word) or ("", "")
        has_known_unit = unit and dimension and value_of(word, dimension) is not None
        return bool(number and (not unit or has_known_unit))

    first, *rest = re.split(r"[,:x]|\.\.", token.replace(":log", ""))
    return is_quantity(first) and all(map(is_quantity, filter(None, rest)))


# Single values.


def _quantity(text: str, dimension: str) -> float | str:
    """A number, or checked text with a unit. It stays text, so that a reader knows it was named."""
    if value_of(text, dimension) is None:
        raise ValueError
    _, unit = number_and_unit(text) or ("", "")
    return text if unit else float(text)


def _field(text: str) -> float | list[float]:
    values = _numbers(text, "field")
    if ":" in text or len(values) not in (1, 3):
        raise ValueError
    return values if len(values) == 3 else values[0]


def _several(text: str, kind: Callable[[str], Any], sizes: Sequence[int]) -> list[Any]:
    values = [kind(part) for part in re.split(r"[x×,\s]+", text.strip().lower())]
    if len(values) not in sizes:
        raise ValueError
    return values


def _entry(text: str, kind: Callable[[str], Any] = str) -> dict[str, Any]:
    name, value = text.split("=", 1)
    return {name.strip(): kind(value.strip())}


def _column(header: str) -> str | int | None:
    if header.isdecimal():
        return int(header)
    return None if header.lower() == "none" else header


def _widths(text: str) -> float | str | dict[str, float | str]:
    energy = partial(_quantity, dimension="energy")
    if "=" not in text:
        return energy(text)
    return dict(item for part in text.split(",") for item in _entry(part, energy).items())


def _axes(text: str) -> list[bool]:
    if not re.fullmatch("none|[xyz,]+", text):
        raise ValueError
    return [axis in text for axis in "xyz"]


class _Grammar(NamedTuple):
    convert: Callable[[str], Any]
    expected: str

    def parse(self, text: str) -> Any:
        try:
            return self.convert(text)
        except (ValueError, OverflowError):
            raise ArgumentTypeError(f"expected {self.expected}, not {text!r}") from None


# By the kind of a parameter, or by its name.
_ONE = {
    **{
        name: _Grammar(partial(_quantity, dimension=name), dimension.expected)
        for name, dimension in DIMENSIONS.items()
    },
    "field": _Grammar(_field, "one finite number or three"),
    "number": _Grammar(float, "a number"),
    "numbers": _Grammar(_numbers, f"numbers, {_RANGES}"),
    "whole": _Grammar(int, "a whole number"),
    "large": _Grammar(lambda text: int(float(text)), "a number"),
    "triple": _Grammar(lambda text: _several(text, int, (3,)), "three whole numbers such as 8x8x8"),
    "box": _Grammar(
        lambda text: _several(text, partial(_quantity, dimension="length"), (1, 3, 6, 9)),
        "1, 3, 6 or 9 numbers",
    ),
    "axes": _Grammar(_axes, "axes such as yz, or none"),
    "grouping": _Grammar(
        lambda text: text if text in ("bonds", "residue") else int(text),
        "bonds, residue or a number",
    ),
    "masses": _Grammar(
        partial(_entry, kind=lambda mass: mass if mass.isalpha() else float(mass)),
        "NAME=MASS or NAME=ELEMENT",
    ),
    "columns": _Grammar(partial(_entry, kind=_column), "NAME=VALUE"),
    "units": _Grammar(_entry, "NAME=VALUE"),
    "true_sigma": _Grammar(_widths, "a width in eV, or SPECIES=WIDTH,…"),
}
_SWEPT = {
    **{
        name: _Grammar(partial(_numbers, dimension=name), f"numbers, {_RANGES}")
        for name in DIMENSIONS
    },
    "number": _ONE["numbers"],
    "whole": _Grammar(_whole_numbers, "whole numbers, or FIRST..LAST"),
    "text": _Grammar(lambda text: text.split(","), "a list"),
    "frame": _Grammar(
        lambda text: text if text == "all" else _whole_numbers(text), "whole numbers, or 'all'"
    ),
}


def parser_of(name: str, kind: str, is_swept: bool) -> Callable[[str], Any] | None:
    """The function that turns a flag's text into its value. None where the text is the value."""
    grammars = _SWEPT if is_swept else _ONE
    grammar = grammars.get(name, grammars.get(kind))
    return None if grammar is None else grammar.parse
