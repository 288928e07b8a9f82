"""Detecting detailed balance from the rates alone."""

import numpy as np

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import kernel
from nxgrw._engine.chains.chain import Chain, arcs_of

# It steers only the choice of solver; no bound depends on it.
_TOLERANCE = 1e-9


def log_equilibrium(chain: Chain) -> Floats | None:
    """ln π with π_i·ω_ij = π_j·ω_ji on every arc and a maximum of 0, or None if there is none."""
    matrix = chain.matrix()
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    back = matrix.tocsc()
    if not (
        np.array_equal(matrix.indptr, back.indptr) and np.array_equal(matrix.indices, back.indices)
    ):
        return None
    log_ratios = np.log(back.data, out=back.data)
    log_ratios -= np.log(matrix.data)
    logs, mismatch = _integrate(matrix.indptr.astype(np.int64), matrix.indices, log_ratios)
    return logs if mismatch < _TOLERANCE else None


@kernel
def _integrate(starts: Ints, targets: Ints, log_ratios: Floats) -> tuple[Floats, float]:
    """Sum ln(ω_ji/ω_ij) along breadth-first trees, and find the worst mismatch off them."""
    size = len(starts) - 1
    logs = np.zeros(size)
    seen = np.zeros(size, np.bool_)
    queue = np.empty(size, np.int64)
    mismatch = 0.0
    for root in range(size):
        if seen[root]:
            continue
        seen[root], queue[0] = True, root
        done, queued, highest = 0, 1, 0.0
        while done < queued:
            i = queue[done]
            done += 1
            highest = max(highest, logs[i])
            for arc in arcs_of(starts, i):
                j, expected = targets[arc], logs[i] - log_ratios[arc]
                if seen[j]:
                    mismatch = max(mismatch, abs(logs[j] - expected))
                else:
                    seen[j], logs[j], queue[queued] = True, expected, j
                    queued += 1
        for member in range(queued):
            logs[queue[member]] -= highest
    return logs, mismatch
