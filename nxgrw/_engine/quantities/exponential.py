"""Matrix exponentials that stay accurate where rates are nearly equal."""

import math

import numpy as np
import scipy.linalg

from nxgrw._base.arrays import Floats
from nxgrw._base.progress import Progress
from nxgrw._engine.chains.chain import Chain

# For a duration of at most 1, the terms after these are below rounding.
_TAYLOR_TERMS = 18


def exponentials(matrices: Floats) -> Floats:
    """exp of each matrix in a stack.

    While SciPy squares a triangular matrix, it recomputes entries from differences of the diagonal,
    and those cancel. So it gets only matrices that need no squaring.
    """
    norms = np.abs(matrices).sum(axis=1).max(axis=1, initial=0.0)
    _, exponents = np.frexp(norms)
    squarings = np.maximum(exponents, 0)
    powers = scipy.linalg.expm(np.ldexp(matrices, -squarings[:, None, None]))
    for done in range(squarings.max(initial=0)):
        unfinished = powers[squarings > done]
        powers[squarings > done] = unfinished @ unfinished
    return powers


def survival_by_squaring(chain: Chain, start: Floats, times: Floats) -> Floats:
    """The sum of start·exp(−A·t), from dense probabilities that are only added and multiplied.

    This is uniformisation: A. Jensen, Skand. Aktuarietidskr. 36, 87 (1953).
    """
    size = chain.size
    # The last state stands for the sinks.
    totals = np.append(chain.total_rates(), 0.0)
    # A power of two, so that a time's binary digits say which squares it needs.
    _, exponent = math.frexp(totals.max())
    step = math.ldexp(1.0, -exponent - 1)
    hop = np.diag(1 - step * totals)
    hop[:size] += step * np.column_stack((chain.matrix().toarray(), chain.exits))
    steps, fractions = np.divmod(np.minimum(times, 1e300 * step) / step, 1.0)

    def evolve(rows: Floats, duration: Floats | float) -> Floats:
        term = rows
        total = rows.copy()
        for order in range(1, _TAYLOR_TERMS):
            term = term @ hop * (duration / order)
            total += term
        return total * np.exp(-duration)

    # Each time's fraction of a step by the series, and its whole steps by repeated squaring.
    rows = evolve(np.tile(np.append(start, 0.0), (len(times), 1)), fractions[:, None])
    square = evolve(np.eye(size + 1), 1.0)
    _, doublings = math.frexp(steps.max(initial=0))
    with Progress("survival", doublings, "doublings") as progress:
        while steps.any() and square[:size, :size].any():
            # Rounding must not leak probability, or it would outrun the slowest escape.
            square /= square.sum(axis=1, keepdims=True)
            steps, odd = np.divmod(steps, 2)
            rows[odd > 0] = rows[odd > 0] @ square
            square = square @ square
            # Their products would be subnormal, which is slow.
            square[square < 1e-150] = 0.0
            progress.advance()
    return np.where(steps > 0, 0.0, rows[:, :size].sum(axis=1))
