"""A function of time from its Laplace transform, by Euler summation of the Bromwich integral.

    f(t) ≈ (e^(A/2)/t) · Σ_k (−1)^k · Re F((A + 2πik)/(2t)),    with half the term k = 0.

J. Abate and W. Whitt, "Numerical inversion of Laplace transforms of probability distributions",
ORSA J. Comput. 7, 36 (1995).
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import AccuracyError

Complexes = NDArray[np.complex128]
Transform = Callable[[Complexes], Complexes]

# A. The sum is off by e^(−A)·f(3t), and its rounding grows as e^(A/2).
_DAMPING = 20.0
# Enough for a function that changes over a good part of t. A sharp front needs t over its width.
_FEWEST_TERMS = 16
_MOST_TERMS = 2**17
# Values of s in one call of the transform, which bounds its memory. A power of two, like the terms.
_BATCH = 4096


def invert_laplace(transform: Transform, times: Floats, tolerances: Floats | float) -> Floats:
    """At `times` above 0. The terms are doubled until that changes less than the `tolerances`."""
    tolerances = np.broadcast_to(tolerances, times.shape)
    terms = _FEWEST_TERMS
    values = _euler_sum(transform, times, terms)
    unsettled = np.arange(len(times))
    while len(unsettled):
        terms *= 2
        if terms > _MOST_TERMS:
            raise AccuracyError("the curve is too sharp to be found from its Laplace transform")
        finer = _euler_sum(transform, times[unsettled], terms)
        is_settled = np.abs(finer - values[unsettled]) <= tolerances[unsettled]
        values[unsettled] = finer
        unsettled = unsettled[~is_settled]
    return values


def _euler_sum(transform: Transform, times: Floats, terms: int) -> Floats:
    weights = _weights(terms)
    sums = np.zeros(len(times))
    columns = min(terms, _BATCH)
    rows = _BATCH // columns
    for row, column in itertools.product(range(0, len(times), rows), range(0, terms, columns)):
        numbers = np.arange(column, column + columns)
        points: Any = (_DAMPING / 2 + 1j * math.pi * numbers) / times[row : row + rows, None]
        sums[row : row + rows] += transform(points).real @ weights[numbers]
    return math.exp(_DAMPING / 2) / times * sums


@functools.cache
def _weights(terms: int) -> Floats:
    """Of the terms, in the binomial mean over the later half of the partial sums."""
    averaged = terms // 2
    weights = np.ones(terms)
    weights[0] = 0.5
    weights[-averaged:] = scipy.special.bdtrc(np.arange(averaged), averaged, 0.5)
    weights[1::2] *= -1
    return weights
