"""Error-free transformations: sums and products with their rounding errors.

A number *in two doubles* (double-double) is the exact sum high + low, which has about 32 digits.

T. Ogita, S. M. Rump and S. Oishi, "Accurate sum and dot product", SIAM J. Sci. Comput. 26, 1955
(2005), algorithms 3.1 and 3.5.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import inline, kernel

#: The unit roundoff of a double.
ROUNDOFF = 2.0**-53
#: NumPy sums in pairs, so a term of any sum passes through fewer roundings than this.
SUM_ROUNDINGS = 100
#: A bound that is worked out to first order in small errors holds in full once it is this much
#: wider. That also covers the rounding of its own arithmetic.
HIGHER_ORDERS = 1.01


@intrinsic
def _fused_multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


@inline
def two_sum(a: float, b: float) -> tuple[float, float]:
    """The rounded sum, and exactly what it lacks."""
    total = a + b
    b_part = total - a
    return total, (a - (total - b_part)) + (b - b_part)


@inline
def two_product(a: float, b: float) -> tuple[float, float]:
    """The rounded product, and exactly what it lacks."""
    product = a * b
    return product, _fused_multiply_add(a, b, -product)  # type: ignore[call-arg]


@inline
def add_value(high: float, low: float, value: float, value_low: float) -> tuple[float, float]:
    """Add value + value_low to high + low."""
    total, error = two_sum(high, value)
    return two_sum(total, error + (low + value_low))


@inline
def add_product(
    high: float, low: float, running_bound: float, factor: float, value: float, value_low: float
) -> tuple[float, float, float]:
    """Add factor·(value + value_low) to high + low.

    `running_bound` adds up the size of every result that was rounded, so ROUNDOFF times it bounds
    the error.
    """
    product, product_error = two_product(factor, value)
    high, sum_error = two_sum(high, product)
    small = factor * value_low
    errors = product_error + sum_error
    addend = small + errors
    low += addend
    running_bound += abs(small) + abs(errors) + abs(addend) + abs(low)
    return high, low, running_bound


@kernel
def accumulate(high: Floats, low: Floats, correction: Floats) -> None:
    """Add `correction` to the two-double vector high + low, in place."""
    for i in range(len(high)):
        high[i], low[i] = add_value(high[i], low[i], correction[i], 0.0)


@kernel
def renormalise(high: Floats, low: Floats) -> None:
    """Make `high` the nearest double to high + low, in place and with the same sum."""
    for i in range(len(high)):
        high[i], low[i] = two_sum(high[i], low[i])


@kernel
def grouped_dot(
    groups: Ints, count: int, factors: Floats, values: Floats, values_low: Floats
) -> tuple[Floats, Floats]:
    """Σ factor·(value + value_low) within each group, in two doubles."""
    high = np.zeros(count)
    low = np.zeros(count)
    for i in range(len(groups)):
        group = groups[i]
        total, rest, _ = add_product(
            high[group], low[group], 0.0, factors[i], values[i], values_low[i]
        )
        high[group], low[group] = two_sum(total, rest)
    return high, low
