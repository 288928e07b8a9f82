"""The chain of the states of carriers whose rates depend on where the others are."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import kernel
from nxgrw._base.progress import Progress
from nxgrw._base.threads import in_threads
from nxgrw._engine.chains.chain import ABSORBING, Chain
from nxgrw._engine.chains.doubledouble import add_value
from nxgrw._engine.chains.states import advance, binomial_table, rank_after_hop, unrank

# Hops per call of the interaction, whose temporaries then stay in cache.
_CHUNK = 1 << 16


class Interaction(Protocol):
    #: Whether several threads may call it at once.
    thread_safe: bool

    def __call__(self, arcs: Ints, others: Ints) -> Floats:
        """The finite rate of each of `arcs` while the other carriers are on that row of sites."""


class Departures(NamedTuple):
    """Each hop onto a sink: from which state, by which arc, its rate, and the state left behind."""

    states: Ints
    arcs: Ints
    rates: Floats
    left_behind: Ints


class _Moves(NamedTuple):
    """The arcs by numbered tail, those into sinks too, and the site behind each number."""

    starts: Ints
    targets: Ints
    arcs: Ints
    sites: Ints


def interacting_chain(
    tails: Ints, heads: Ints, numbering: Ints, carriers: int, interaction: Interaction
) -> tuple[Chain, Departures]:
    """Over all states of the sites that `numbering` numbers, by rank."""
    sites = np.flatnonzero(numbering != ABSORBING)
    sites, rows = sites[np.argsort(numbering[sites])], numbering[tails]
    arcs = np.flatnonzero((rows != ABSORBING) & (tails != heads))
    arcs = arcs[np.argsort(rows[arcs], kind="stable")]
    starts = np.searchsorted(rows[arcs], np.arange(len(sites) + 1))
    moves, table = (
        _Moves(starts, numbering[heads[arcs]], arcs, sites),
        binomial_table(len(sites), carriers),
    )
    total = math.comb(len(sites), carriers)
    row_starts = _count_hops(moves, table, total)
    chain = Chain(
        row_starts,
        np.empty(row_starts[-1], np.uint32),
        np.empty(row_starts[-1]),
        np.zeros(total),
        np.zeros(total),
    )
    per_state = carriers * max(int(np.diff(starts).max(initial=0)), 1)

    def fill(first: int, stop: int) -> Departures:
        owners, taken, ranks, others = _list_hops(moves, table, first, stop, per_state)
        rates = interaction(taken, others) if len(taken) else np.zeros(0)
        leaving = _store(chain, owners, ranks, rates, first)
        return Departures(owners[leaving], taken[leaving], rates[leaving], ~ranks[leaving])

    cuts, parts = np.append(np.arange(0, total, _CHUNK // per_state + 1), total), [fill(0, 0)]
    with Progress("rates of the states", total, "states") as progress:
        for batch in range(0, len(cuts) - 1, 64):
            some = cuts[batch : batch + 65]
            parts += in_threads(fill, some, 10 * row_starts[-1] * interaction.thread_safe)
            progress.advance(int(some[-1] - some[0]))
    if not chain.rates.all():
        kept = chain.rates > 0
        ends = np.append(0, np.cumsum(kept))[row_starts]
        chain = chain._replace(starts=ends, targets=chain.targets[kept], rates=chain.rates[kept])
    return chain, Departures(*map(np.concatenate, zip(*parts, strict=True)))


@kernel
def _count_hops(moves: _Moves, table: Ints, total: int) -> Ints:
    starts, targets = moves.starts, moves.targets
    ends, state = np.zeros(total + 1, np.int64), np.arange(len(table) - 1)
    # The last entry stands for every sink.
    vacant = np.ones(len(starts), np.int64)
    vacant[ABSORBING] = count = 0
    for i in range(total):
        for site in state:
            vacant[site] = 0
        for site in state:
            for move in range(starts[site], starts[site + 1]):
                count += vacant[targets[move]]
        for site in state:
            vacant[site] = 1
        ends[i + 1] = count
        advance(state)
    return ends


@kernel
def _list_hops(
    moves: _Moves, table: Ints, first: int, stop: int, per_state: int
) -> tuple[Ints, Ints, Ints, Ints]:
    """Each hop's state, arc, new rank and other sites. Onto a sink, ~rank is the state left."""
    starts, targets, arcs, sites = moves
    most, state = (stop - first) * per_state, np.empty(len(table) - 1, np.int64)
    owners, taken, ranks = (
        np.empty(most, np.int64),
        np.empty(most, np.int64),
        np.empty(most, np.int64),
    )
    others, count = np.empty((most, len(state) - 1), np.int64), 0
    unrank(table, first, state)
    for i in range(first, stop):
        for mover in range(len(state)):
            left_behind = 0
            for p in range(len(state) - 1):
                left_behind += table[p + 1, state[p + (p >= mover)]]
            for move in range(starts[state[mover]], starts[state[mover] + 1]):
                rank = ~left_behind
                if targets[move] != ABSORBING:
                    rank = rank_after_hop(table, state, mover, targets[move])
                    if rank < 0:
                        continue
                owners[count], taken[count], ranks[count] = i, arcs[move], rank
                for p in range(len(state) - 1):
                    others[count, p] = sites[state[p + (p >= mover)]]
                count += 1
        advance(state)
    return owners[:count], taken[:count], ranks[:count], others[:count]


@kernel
def _store(chain: Chain, owners: Ints, ranks: Ints, rates: Floats, first: int) -> Ints:
    """Enter the hops in the chain, and return which of them leave it."""
    starts, targets, stored, high, low = chain
    slot, leaving, count = starts[first], np.empty(len(rates), np.int64), 0
    for hop in range(len(rates)):
        if ranks[hop] >= 0:
            targets[slot], stored[slot] = ranks[hop], rates[hop]
            slot += 1
        else:
            i, leaving[count] = owners[hop], hop
            high[i], low[i] = add_value(high[i], low[i], rates[hop], 0.0)
            count += 1
    return leaving[:count]
