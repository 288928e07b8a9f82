"""Detecting detailed balance from the rates alone."""

from typing import Any

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.compiling import inline, kernel
from nxgrw._engine.chains.chain import Chain, arcs_of

# It steers only the choice of solver; no bound depends on it.
_TOLERANCE = 1e-8


def log_equilibrium(chain: Chain) -> Floats | None:
    """ln π with π_i·ω_ij = π_j·ω_ji on every arc and a maximum of 0, or None if there is none."""
    logs = _integrate(chain)
    return logs if np.isfinite(logs).all() and _mismatch(chain, logs) < _TOLERANCE else None


@inline
def _gather(chain: Chain, i: Any, sums: Floats) -> None:
    """Parallel arcs add. Whoever takes a sum sets it back to 0."""
    for arc in arcs_of(chain.starts, i):
        sums[chain.targets[arc]] += chain.rates[arc]


@kernel
def _integrate(chain: Chain) -> Floats:
    """Sum ln(ω_ij/ω_ji) along breadth-first trees."""
    starts, targets, rates, exits, _ = chain
    logs, forth = np.zeros(len(exits)), np.zeros(len(exits))
    seen, queue = np.zeros(len(exits), np.bool_), np.empty(len(exits), np.int64)
    for root in range(len(exits)):
        if seen[root]:
            continue
        seen[root], queue[0] = True, root
        done, queued, highest = 0, 1, 0.0
        while done < queued:
            i = queue[done]
            done += 1
            highest = max(highest, logs[i])
            _gather(chain, i, forth)
            for arc in arcs_of(starts, i):
                j = targets[arc]
                if not seen[j]:
                    back = 0.0
                    for other in arcs_of(starts, j):
                        back += rates[other] * (targets[other] == i)
                    logs[j] = logs[i] + (np.log(forth[j]) - np.log(back))
                    seen[j], queue[queued] = True, j
                    queued += 1
                forth[j] = 0.0
        for member in range(queued):
            logs[queue[member]] -= highest
    return logs


@kernel
def _mismatch(chain: Chain, logs: Floats) -> float:
    """In balance, the log flows of a site's arcs out and in cancel, however pairs are weighted.

    Scrambled weights keep errors from cancelling too, and no arc's reverse need be looked up.
    """
    starts, targets = chain.starts, chain.targets
    forth, flows, weights = np.zeros(len(logs)), np.zeros(len(logs)), np.zeros(len(logs))
    for i in range(len(logs)):
        _gather(chain, i, forth)
        for arc in arcs_of(starts, i):
            j = np.int64(targets[arc])
            if forth[j] > 0:
                weight = 1 + ((i + 1) * (j + 1) * 0x9E3779B1 >> 16 & 1023) / 1024
                flow = weight * (np.log(forth[j]) + (logs[i] - logs[j]) / 2)
                flows[i], weights[i], forth[j] = flows[i] + flow, weights[i] + weight, 0.0
                flows[j], weights[j] = flows[j] - flow, weights[j] - weight
    worst = 0.0
    for i in range(len(logs)):
        worst = max(worst, abs(flows[i]), abs(weights[i]))
    return worst
