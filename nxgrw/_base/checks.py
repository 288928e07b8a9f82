"""Checks of arguments, which return them as plain numbers in our units."""

import math
import numbers
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from nxgrw._base.errors import InputError
from nxgrw._base.parameters import PARAMETERS
from nxgrw._base.units import DIMENSIONS, number_and_unit, value_of

# No quantity in our units comes near this or its inverse, and products of a few still fit a double.
_LARGEST = 1e50


def finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if abs(float(value)) > _LARGEST:
        raise InputError(f"{name} is {value!r}, which is beyond any physical value; check its unit")
    return float(value)


def positive(name: str, value: object) -> float:
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {value!r}")
    if number < 1 / _LARGEST:
        raise InputError(f"{name} is {value!r}, which is below any physical value; check its unit")
    return number


def non_negative(name: str, value: object) -> float:
    number = finite(name, value)
    if number < 0:
        raise InputError(f"{name} must not be negative, but is {value!r}")
    return number


def count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def flag(name: str, value: object) -> bool:
    """Any text is true in Python, "no" too, so only truth values and 0 and 1 are taken."""
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def array(name: str, values: object) -> np.ndarray:
    """One finite number or an array of them, as floats."""
    given = np.asarray(values)
    if given.dtype.kind not in "iuf" or not np.isfinite(given).all():
        raise InputError(f"{name} must be a finite number or an array of them, not {values!r}")
    return given.astype(float)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def large_count(name: str, value: object, least: int = 1) -> int:
    """People write these as 1e6."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return count(name, value, least)


def in_our_unit(name: str, value: object, dimension: str) -> Any:
    """The value with any text in it converted. All else is passed on, for its user to check."""
    if isinstance(value, list | tuple):
        return [in_our_unit(name, part, dimension) for part in value]
    if not isinstance(value, str):
        return value
    converted = value_of(value, dimension)
    if converted is None:
        raise InputError(f"{name} must be {DIMENSIONS[dimension].expected}, not {value!r}")
    return converted


def parameter(name: str, value: object, called: str | None = None) -> Any:
    """One value of a parameter, checked and converted as its row in `PARAMETERS` says.

    >>> parameter("sigma", "100meV"), parameter("axis", "z")
    (0.1, 'z')
    """
    row = PARAMETERS[name]
    called = called or name
    if row.choices:
        return one_of(called, value, row.choices)
    if row.kind in ("whole", "large"):
        check = count if row.kind == "whole" else large_count
        return check(called, value, least=int(row.sign == "positive"))
    if row.kind in ("flag", "yes or no"):
        return flag(called, value)
    if row.kind in DIMENSIONS:
        value = in_our_unit(called, value, row.kind)
    signs = {"finite": finite, "positive": positive, "non_negative": non_negative}
    number = signs[row.sign](called, value)
    if row.limit and not row.limit.holds(number):
        raise InputError(f"{called} {row.limit.words}, not {value!r}")
    return number


def optional(name: str, value: object) -> Any:
    """As `parameter`, but None stays None."""
    return None if value is None else parameter(name, value)


def box_in_nm(box: object) -> Any:
    """A cell's numbers, with its lengths converted. Of six, the last three are angles."""
    if not isinstance(box, list | tuple):
        return in_our_unit("box", box, "length")
    lengths = list(box[:3] if len(box) == 6 else box)
    units = _units_in(lengths)
    if len(units) == 1 and _units_in(lengths[-1:]):
        # "30,30,60A" names its unit once.
        lengths[:-1] = [f"{length}{units[0]}" for length in lengths[:-1]]
    elif units and len(units) < sum(length not in (0, "0") for length in lengths):
        raise InputError(f"the box {box!r} names a unit for only some of its lengths")
    return in_our_unit("the box", lengths, "length") + list(box[len(lengths) :])


def _units_in(values: Sequence[object]) -> list[str]:
    quantities = (number_and_unit(value) for value in values if isinstance(value, str))
    return [unit for _, unit in filter(None, quantities) if unit]
