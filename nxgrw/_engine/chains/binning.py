"""Sorting by order of magnitude, where that is all that matters and a full sort is too slow."""

import numpy as np

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import kernel

#: The values of a double's binary exponent.
EXPONENTS = 2048
_MANTISSA_BITS = 52


def magnitude_bins(values: Floats, mantissa_bits: int = 0) -> Ints:
    """For each value ≥ 0, a bin whose number rises with it. A factor of 2 has 2^mantissa_bits bins.

    The bits of such a double sort as its value does. So its exponent and its first
    `mantissa_bits`, of which up to 4 fit, number the bins without taking a logarithm.
    """
    bits = np.ascontiguousarray(values).view(np.int64)
    return (bits >> (_MANTISSA_BITS - mantissa_bits)).astype(np.int16)


def highest_bin_first(bins: Ints) -> Ints:
    """The indices by falling bin. Ties keep their order, and so their neighbours in the cache."""
    highest = int(bins.max(initial=0))
    lowest = int(bins.min(initial=0))
    return _counting_sort(bins, highest, highest - lowest + 1)


@kernel
def _counting_sort(bins: Ints, highest: int, count: int) -> Ints:
    next_place = np.zeros(count + 1, np.int64)
    for number in bins:
        next_place[highest - number + 1] += 1
    for depth in range(count):
        next_place[depth + 1] += next_place[depth]
    order = np.empty(len(bins), np.uint32)
    for index in range(len(bins)):
        depth = highest - bins[index]
        order[next_place[depth]] = index
        next_place[depth] += 1
    return order
