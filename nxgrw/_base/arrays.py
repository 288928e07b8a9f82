"""Array type aliases and helpers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
#: Kernels index with NumPy's integers as well as Python's.
Index = int | np.integer[Any]
#: Whatever picks some of an array's rows.
Selection = Ints | Mask | slice


def sum_by(groups: Ints, values: Floats, count: int) -> Floats:
    """The sum of `values` in each of `count` groups."""
    return np.bincount(groups, values, count).astype(float, copy=False)


def group_numbers(keys: np.ndarray) -> Ints:
    """For each key, or each row of keys, its number among the distinct ones in rising order."""
    _, numbers = np.unique(keys, axis=0 if keys.ndim > 1 else None, return_inverse=True)
    return numbers.ravel()


def first_members(labels: np.ndarray) -> Ints:
    """For each distinct label, in rising order, where it first occurs."""
    _, places = np.unique(labels, return_index=True)
    return places
