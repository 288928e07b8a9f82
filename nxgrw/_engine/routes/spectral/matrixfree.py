"""The matrix of several carriers, applied without being stored.

States that differ only in their lowest site are consecutive: a *line*. A hop of any other
carrier maps a line onto another, so most of the work is whole-array arithmetic.
"""

import numpy as np

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import inline, kernel
from nxgrw._engine.chains.chain import Chain, arcs_of
from nxgrw._engine.chains.states import advance, unrank


def furthest_targets(chain: Chain) -> Ints:
    """For each s, one past the highest site that a site below s hops to."""
    furthest = np.zeros(chain.size + 1, np.int64)
    np.maximum.at(furthest, chain.tails() + 1, chain.targets.astype(np.int64) + 1)
    return np.maximum.accumulate(furthest)


@inline
def _add_flow(line: Floats, rate: float, own: Floats, x: Floats, other: int, count: int) -> None:
    # Unsigned indices let this vectorise without the cost of making slices.
    for a in range(np.uint64(count)):
        line[a] += rate * (own[a] - x[np.uint64(other) + a])


@kernel
def apply_product(
    chain: Chain, table: Ints, furthest: Ints, x: Floats, result: Floats, first: int, stop: int
) -> None:
    """result = A·x on the lines that begin at ranks first:stop."""
    starts, targets, rates, exits, _ = chain
    state = np.empty(len(table) - 1, np.int64)
    unrank(table, first, state)
    others = state[1:]
    base = first - state[0]
    if state[0] > 0:
        base += others[0]
        advance(others)
    vacant, values = np.ones(len(exits)), np.zeros(len(exits))
    while base < stop:
        length = others[0]
        if length > 0:
            own, line = x[base : base + length], result[base : base + length]
            others_exit = 0.0
            for site in others:
                vacant[site] = 0.0
                others_exit += exits[site]

            # The lowest carrier hops: gather x for every site it can land on.
            for a in range(length):
                values[a] = own[a]
            passed, rest = 0, base
            for site in range(length, furthest[length]):
                if vacant[site]:
                    values[site] = x[rest + table[passed + 1, site]]
                else:
                    rest += table[passed + 1, site] - table[passed + 2, site]
                    passed += 1
            for a in range(length):
                here = own[a]
                total = (exits[a] + others_exit) * here
                for arc in arcs_of(starts, a):
                    total += rates[arc] * vacant[targets[arc]] * (here - values[targets[arc]])
                line[a] = total

            # Another carrier hops to `site`.
            for mover in range(len(others)):
                for arc in arcs_of(starts, others[mover]):
                    site, rate = int(np.int64(targets[arc])), rates[arc]
                    if not vacant[site]:
                        continue
                    rest, below, position = 0, 0, 2
                    for p in range(len(others)):
                        if p != mover:
                            below += others[p] < site
                            rest += table[position + (others[p] > site), others[p]]
                            position += 1
                    _add_flow(line, rate, own, x, rest + table[below + 2, site], min(length, site))
                    for a in range(np.uint64(site + 1), np.uint64(length)):
                        line[a] += rate * (own[a] - x[np.uint64(rest + table[2, a] + site)])

            for site in others:
                vacant[site] = 1.0
        base += length
        advance(others)


@kernel
def fill_diagonal(chain: Chain, table: Ints, diagonal: Floats, first: int, stop: int) -> None:
    """Each state's total rate, summed over the hops that are not blocked."""
    starts, targets, rates, exits, _ = chain
    state = np.empty(len(table) - 1, np.int64)
    unrank(table, first, state)
    vacant = np.ones(len(exits))
    for i in range(first, stop):
        total = 0.0
        for site in state:
            vacant[site] = 0.0
        for site in state:
            total += exits[site]
            for arc in arcs_of(starts, site):
                total += rates[arc] * vacant[targets[arc]]
        for site in state:
            vacant[site] = 1.0
        diagonal[i] = total
        advance(state)
