"""Numbering the states of several carriers, and the explicit product chain.

A state is an ascending list of sites s_0 < s_1 < …; its rank is Σ_p C(s_p, p + 1), the
colexicographic order. With one carrier a state's rank is its site.
"""

import math
from functools import partial

import numpy as np

from nxgrw._base.arrays import Floats, Index, Ints, Mask
from nxgrw._base.compiling import inline, kernel
from nxgrw._base.threads import over_range
from nxgrw._engine.chains.chain import Chain, arcs_of
from nxgrw._engine.chains.doubledouble import add_value, two_sum

#: In place of a rank, for a hop onto an occupied site.
BLOCKED = -1


def binomial_table(sites: int, carriers: int) -> Ints:
    """table[p, s] = C(s, p), capped where it is too large for any rank to use."""
    table = np.zeros((carriers + 1, sites + 1), np.int64)
    table[0] = 1
    cap = 2**62 // (sites + 1)
    for p in range(1, carriers + 1):
        table[p, 1:] = np.minimum(np.cumsum(table[p - 1, :-1]), cap)
    return table


@inline
def unrank(table: Ints, rank: int, state: Ints) -> None:
    """Fill `state` with the sites of that rank: the highest first, each by bisection."""
    for p in range(len(state), 0, -1):
        low = p - 1
        high = table.shape[1] - 1
        while high - low > 1:
            middle = (low + high) // 2
            if table[p, middle] <= rank:
                low = middle
            else:
                high = middle
        state[p - 1] = low
        rank -= table[p, low]


@inline
def advance(state: Ints) -> None:
    """Step to the state of the next rank."""
    p = 0
    while p + 1 < len(state) and state[p] + 1 == state[p + 1]:
        state[p] = p
        p += 1
    state[p] += 1


@inline
def rank_after_hop(table: Ints, state: Ints, mover: int, site: Index) -> int:
    """The rank once carrier `mover` is on `site`, or `BLOCKED`."""
    rank = 0
    carriers_below = 0
    position = 1
    for p in range(len(state)):
        if p != mover:
            other = state[p]
            if other == site:
                return BLOCKED
            if other < site:
                carriers_below += 1
                rank += table[position, other]
            else:
                rank += table[position + 1, other]
            position += 1
    return rank + table[carriers_below + 1, site]


@inline
def rank_without(table: Ints, state: Ints, leaver: int) -> int:
    """The rank, among the states of one carrier less, once carrier `leaver` is gone."""
    rank = 0
    for p in range(leaver):
        rank += table[p + 1, state[p]]
    for p in range(leaver + 1, len(state)):
        rank += table[p, state[p]]
    return rank


def ranks_among(table: Ints, sites: Ints) -> Ints:
    """The ranks, ascending, of all states that lie wholly on `sites`."""
    carriers = len(table) - 1
    sites = np.sort(sites).astype(np.int64)
    # One carrier's rank is its site, which spares compiling the kernel.
    return sites if carriers == 1 else _ranks_among(table, sites, math.comb(len(sites), carriers))


@kernel
def _ranks_among(table: Ints, sites: Ints, total: int) -> Ints:
    ranks = np.zeros(total, np.int64)
    state = np.arange(len(table) - 1)
    for i in range(total):
        for p in range(len(state)):
            ranks[i] += table[p + 1, sites[state[p]]]
        advance(state)
    return ranks


def sum_over_carriers(values: Floats, carriers: int) -> Floats:
    """For every state, the sum of `values` over its sites."""
    sums = values
    for level in range(2, carriers + 1):
        # The states whose highest site is `top` are the first few of one carrier less.
        tops = range(level - 1, len(values) - (carriers - level))
        by_top = [sums[: math.comb(top, level - 1)] + values[top] for top in tops]
        sums = np.concatenate(by_top)
    return sums


@kernel
def sum_by_site(values: Floats, sites: int, carriers: int) -> Floats:
    """For every site, the sum of `values` over the states that occupy it."""
    sums = np.zeros(sites)
    lost = np.zeros(sites)
    state = np.arange(carriers)
    for value in values:
        for site in state:
            sums[site], error = two_sum(sums[site], value)
            lost[site] += error
        advance(state)
    return sums + lost


@kernel
def sum_over_departures(table: Ints, exits: Floats, fewer: Floats, total: int) -> Floats:
    """For every state, Σ over its sites of the exit rate times `fewer` at the state left behind."""
    sums = np.zeros(total)
    state = np.arange(len(table) - 1)
    for i in range(total):
        for leaver in range(len(state)):
            if exits[state[leaver]] > 0:
                sums[i] += exits[state[leaver]] * fewer[rank_without(table, state, leaver)]
        advance(state)
    return sums


@kernel
def sum_of_rises(
    table: Ints, starts: Ints, heads: Ints, weights: Floats, values: Floats, low: Floats
) -> Floats:
    """For every arc, Σ over the states that can take it of weight × the rise in values + low.

    The arcs of site i are starts[i]:starts[i + 1]. A negative head is an exit, where values are 0.
    """
    sums = np.zeros(len(heads))
    state = np.arange(len(table) - 1)
    for i in range(len(weights)):
        for mover in range(len(state)):
            for arc in range(starts[state[mover]], starts[state[mover] + 1]):
                if heads[arc] < 0:
                    sums[arc] -= weights[i] * values[i]
                    continue
                rank = rank_after_hop(table, state, mover, np.int64(heads[arc]))
                if rank != BLOCKED:
                    rise = (values[rank] - values[i]) + (low[rank] - low[i])
                    sums[arc] += weights[i] * rise
        advance(state)
    return sums


@kernel
def reachable_states(chain: Chain, table: Ints, seeds: Ints, total: int) -> Mask:
    """The states that hops lead to from the ranks `seeds`, these included."""
    starts = chain.starts
    targets = chain.targets
    found = np.zeros(total, np.bool_)
    stack = np.empty(total, np.int64)
    depth = len(seeds)
    for i in range(depth):
        found[seeds[i]] = True
        stack[i] = seeds[i]
    state = np.empty(len(table) - 1, np.int64)
    while depth:
        depth -= 1
        unrank(table, stack[depth], state)
        for mover in range(len(state)):
            for arc in arcs_of(starts, state[mover]):
                rank = rank_after_hop(table, state, mover, np.int64(targets[arc]))
                if rank != BLOCKED and not found[rank]:
                    found[rank] = True
                    stack[depth] = rank
                    depth += 1
    return found


def product_arc_count(chain: Chain, carriers: int) -> int:
    """Each arc can be taken with the other carriers anywhere but on its two ends."""
    return len(chain.rates) * math.comb(max(chain.size - 2, 0), carriers - 1)


def product_chain(chain: Chain, table: Ints, active: Mask) -> Chain:
    """The chain of all states. One that is not `active` gets no arcs and a quick exit."""
    carriers = len(table) - 1
    total = len(active)
    work = product_arc_count(chain, carriers)
    exits = np.where(active, 0.0, chain.total_rates().max())
    starts = np.zeros(total + 1, np.int64)
    product = Chain(starts, np.empty(0, np.uint32), np.empty(0), exits, np.zeros(total))
    # Two passes: one to size the rows, and one to fill them.
    over_range(partial(_count_hops, chain, table, active, product), total, work)
    np.cumsum(starts, out=starts)
    product = product._replace(targets=np.empty(starts[-1], np.uint32), rates=np.empty(starts[-1]))
    over_range(partial(_store_hops, chain, table, active, product), total, work)
    return product


@kernel
def _count_hops(
    chain: Chain, table: Ints, active: Mask, product: Chain, first: int, stop: int
) -> None:
    """Put each state's number of hops in the `product`'s next start, and sum its exits."""
    starts, targets, _, exits, exits_low = chain
    counts, _, _, high, low = product
    state = np.empty(len(table) - 1, np.int64)
    unrank(table, first, state)
    for i in range(first, stop):
        if active[i]:
            count = 0
            for mover in range(len(state)):
                site = state[mover]
                high[i], low[i] = add_value(high[i], low[i], exits[site], exits_low[site])
                for arc in arcs_of(starts, site):
                    if rank_after_hop(table, state, mover, np.int64(targets[arc])) != BLOCKED:
                        count += 1
            counts[i + 1] = count
        advance(state)


@kernel
def _store_hops(
    chain: Chain, table: Ints, active: Mask, product: Chain, first: int, stop: int
) -> None:
    starts, targets, rates, _, _ = chain
    product_starts, product_targets, product_rates, _, _ = product
    state = np.empty(len(table) - 1, np.int64)
    unrank(table, first, state)
    for i in range(first, stop):
        if active[i]:
            slot = product_starts[i]
            for mover in range(len(state)):
                for arc in arcs_of(starts, state[mover]):
                    rank = rank_after_hop(table, state, mover, np.int64(targets[arc]))
                    if rank != BLOCKED:
                        product_targets[slot] = rank
                        product_rates[slot] = rates[arc]
                        slot += 1
        advance(state)
