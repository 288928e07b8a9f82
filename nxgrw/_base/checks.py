"""Validation of scalar arguments."""

import math
import numbers
from collections.abc import Collection

import numpy as np

from nxgrw._base.errors import InputError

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
