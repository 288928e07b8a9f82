"""Array type aliases and helpers, and the decorators for compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def sum_by(groups: Ints, values: Floats, count: int) -> Floats:
    """The sum of `values` in each of `count` groups."""
    return np.bincount(groups, values, count).astype(float, copy=False)


def kernel(function: _Function) -> _Function:
    """Compile and cache a function. No fast-math: the error bounds rely on IEEE rounding."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inline(function: _Function) -> _Function:
    """Compile a helper into the kernels that call it, sparing reference counts in hot loops."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))
