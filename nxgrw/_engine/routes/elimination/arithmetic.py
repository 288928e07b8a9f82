"""Arithmetic that kernels can do in doubles or in double-double, chosen by their arrays' type.

A double-double is kept in a complex number, as a container only: the value is real + imag. The
errors stated hold for operands that are not negative.

M. Joldes, J.-M. Muller and V. Popescu, ACM Trans. Math. Softw. 44, 15 (2017).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from nxgrw._base.arrays import Floats
from nxgrw._base.compiling import inline, kernel
from nxgrw._engine.chains.doubledouble import ROUNDOFF, two_product, two_sum

DOUBLE_DOUBLE = np.complex128
#: Above the relative error of one double-double sum, product or quotient.
DOUBLE_DOUBLE_ROUNDOFF = 64 * ROUNDOFF**2


def _unless_double_double(precise: Callable[..., Any]) -> Callable[..., Any]:
    """In kernels, `precise` replaces the decorated function if the first argument is complex."""

    def register(plain: Callable[..., Any]) -> Callable[..., Any]:
        @overload(plain, strict=False, jit_options={"error_model": "numpy"})
        def choose(*arguments: types.Type) -> Callable[..., Any]:
            kind = getattr(arguments[0], "dtype", arguments[0])
            return precise if isinstance(kind, types.Complex) else plain

        return plain

    return register


@inline
def _normalised(high: float, low: float) -> complex:
    total = high + low
    return complex(total, low - (total - high))


def _precise_plus(a: complex, b: complex) -> complex:
    total, error = two_sum(a.real, b.real)
    return _normalised(total, error + (a.imag + b.imag))


@_unless_double_double(_precise_plus)
def plus(a: complex, b: complex) -> complex:
    return a + b


def _precise_times(a: complex, b: complex) -> complex:
    product, error = two_product(a.real, b.real)
    return _normalised(product, error + (a.real * b.imag + a.imag * b.real))


@_unless_double_double(_precise_times)
def times(a: complex, b: complex) -> complex:
    return a * b


def _precise_over(a: complex, b: complex) -> complex:
    quotient = a.real / b.real
    product, error = two_product(quotient, b.real)
    remainder = ((a.real - product) - error) + (a.imag - quotient * b.imag)
    return _normalised(quotient, remainder / b.real)


@_unless_double_double(_precise_over)
def over(a: complex, b: complex) -> complex:
    return a / b


def _precise_sum(row: Floats) -> complex:
    total = 0j
    for j in range(len(row)):
        total = plus(total, row[j])
    return total


@_unless_double_double(_precise_sum)
def sum_of(row: Floats) -> float:
    """Within two roundings in doubles; in double-double, one for each term."""
    total = 0.0
    errors = 0.0
    for j in range(len(row)):
        total, error = two_sum(total, row[j])
        errors += error
    return total + errors


@kernel
def add_multiple(row: Floats, factor: complex, addend: Floats) -> None:
    for j in range(len(row)):
        row[j] = plus(row[j], times(addend[j], factor))


def _precise_matrix_product(left: Floats, right: Floats, result: Floats) -> None:
    for i in range(left.shape[0]):
        result[i] = 0
        for k in range(left.shape[1]):
            if left[i, k] != 0:
                add_multiple(result[i], left[i, k], right[k])


@_unless_double_double(_precise_matrix_product)
def matrix_product(left: Floats, right: Floats, result: Floats) -> None:
    np.dot(left, right, result)
