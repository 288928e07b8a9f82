"""Detecting detailed balance from the rates alone."""

import numpy as np

from nxgrw._base.arrays import Floats, Index
from nxgrw._base.compiling import inline, kernel
from nxgrw._engine.chains.chain import Chain, arcs_of

# It steers only the choice of solver; no bound depends on it.
_TOLERANCE = 1e-8


def log_equilibrium(chain: Chain) -> Floats | None:
    """ln π with π_i·ω_ij = π_j·ω_ji on every arc and a maximum of 0, or None if there is none."""
    logs = _integrate(chain)
    if np.isfinite(logs).all() and _mismatch(chain, logs) < _TOLERANCE:
        return logs
    return None


@inline
def _sum_rates_from(chain: Chain, i: Index, sums: Floats) -> None:
    """By target, since parallel arcs add. Whoever takes a sum sets it back to 0."""
    for arc in arcs_of(chain.starts, i):
        sums[chain.targets[arc]] += chain.rates[arc]


@inline
def _rate_between(chain: Chain, tail: Index, head: Index) -> float:
    total = 0.0
    for arc in arcs_of(chain.starts, tail):
        if chain.targets[arc] == head:
            total += chain.rates[arc]
    return total


@inline
def _scrambled_weight(i: Index, j: Index) -> float:
    """From 1 to 2, and the same either way: ten bits of Knuth's multiplicative hash."""
    hashed = (i + 1) * (j + 1) * 0x9E3779B1
    return 1 + ((hashed >> 16) & 1023) / 1024  # type: ignore[return-value]


@kernel
def _integrate(chain: Chain) -> Floats:
    """Sum ln(ω_ij/ω_ji) along breadth-first trees."""
    size = len(chain.exits)
    logs = np.zeros(size)
    # By target, the rate from the site in hand.
    forward = np.zeros(size)
    seen = np.zeros(size, np.bool_)
    queue = np.empty(size, np.int64)
    for root in range(size):
        if seen[root]:
            continue

        # Search the part that is connected to this root.
        seen[root] = True
        queue[0] = root
        queued = 1
        done = 0
        highest = 0.0
        while done < queued:
            i = queue[done]
            done += 1
            highest = max(highest, logs[i])
            _sum_rates_from(chain, i, forward)
            for arc in arcs_of(chain.starts, i):
                j = chain.targets[arc]
                if not seen[j]:
                    backward = _rate_between(chain, j, i)
                    logs[j] = logs[i] + (np.log(forward[j]) - np.log(backward))
                    seen[j] = True
                    queue[queued] = j
                    queued += 1
                forward[j] = 0.0
        # Each connected part has its own maximum of 0.
        for member in range(queued):
            logs[queue[member]] -= highest
    return logs


@kernel
def _mismatch(chain: Chain, logs: Floats) -> float:
    """In balance, the log flows of a site's arcs out and in cancel, however pairs are weighted.

    Scrambled weights keep errors from cancelling too, and no arc's reverse need be looked up.
    """
    forward = np.zeros(len(logs))
    net_flows = np.zeros(len(logs))
    # An arc that has no reverse leaves its weight here.
    net_weights = np.zeros(len(logs))
    for i in range(len(logs)):
        _sum_rates_from(chain, i, forward)
        for arc in arcs_of(chain.starts, i):
            j = np.int64(chain.targets[arc])
            if forward[j] > 0:
                weight = _scrambled_weight(i, j)
                flow = weight * (np.log(forward[j]) + (logs[i] - logs[j]) / 2)
                net_flows[i] += flow
                net_flows[j] -= flow
                net_weights[i] += weight
                net_weights[j] -= weight
                forward[j] = 0.0
    worst = 0.0
    for i in range(len(logs)):
        worst = max(worst, abs(net_flows[i]), abs(net_weights[i]))
    return worst
