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
from nxgrw._engine.chains.states import (
    BLOCKED,
    advance,
    binomial_table,
    rank_after_hop,
    rank_without,
    unrank,
)

# Hops per call of the interaction, whose temporaries then stay in cache.
_CHUNK = 1 << 16
# Chunks between two reports of progress.
_CHUNKS_PER_BATCH = 64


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
    moves = _list_moves(tails, heads, numbering)
    table = binomial_table(len(moves.sites), carriers)
    total = math.comb(len(moves.sites), carriers)
    starts = _count_hops(moves, table, total)
    hop_count = starts[-1]
    chain = Chain(
        starts,
        np.empty(hop_count, np.uint32),
        np.empty(hop_count),
        np.zeros(total),
        np.zeros(total),
    )
    most_per_state = carriers * max(int(np.diff(moves.starts).max(initial=0)), 1)

    def fill(first: int, stop: int) -> Departures:
        states, arcs, ranks, others = _list_hops(moves, table, first, stop, most_per_state)
        rates = interaction(arcs, others) if len(arcs) else np.zeros(0)
        leaving = _store(chain, states, ranks, rates, first)
        return Departures(states[leaving], arcs[leaving], rates[leaving], ~ranks[leaving])

    cuts = np.append(np.arange(0, total, _CHUNK // most_per_state + 1), total)
    work = 10 * hop_count if interaction.thread_safe else 0
    # The empty part gives the arrays their types where there is no state.
    parts = [fill(0, 0)]
    with Progress("rates of the states", total, "states") as progress:
        for first in range(0, len(cuts) - 1, _CHUNKS_PER_BATCH):
            batch = cuts[first : first + _CHUNKS_PER_BATCH + 1]
            parts += in_threads(fill, batch, work)
            progress.advance(int(batch[-1] - batch[0]))
    departures = Departures(*map(np.concatenate, zip(*parts, strict=True)))
    return _without_zero_rates(chain), departures


def _list_moves(tails: Ints, heads: Ints, numbering: Ints) -> _Moves:
    sites = np.flatnonzero(numbering != ABSORBING)
    sites = sites[np.argsort(numbering[sites])]
    rows = numbering[tails]
    arcs = np.flatnonzero((rows != ABSORBING) & (tails != heads))
    arcs = arcs[np.argsort(rows[arcs], kind="stable")]
    starts = np.searchsorted(rows[arcs], np.arange(len(sites) + 1))
    return _Moves(starts, numbering[heads[arcs]], arcs, sites)


def _without_zero_rates(chain: Chain) -> Chain:
    if chain.rates.all():
        return chain
    kept = chain.rates > 0
    starts = np.append(0, np.cumsum(kept))[chain.starts]
    return chain._replace(starts=starts, targets=chain.targets[kept], rates=chain.rates[kept])


@kernel
def _count_hops(moves: _Moves, table: Ints, total: int) -> Ints:
    """Where each state's row starts. Hops onto a sink are exits, and take no place in it."""
    starts = moves.starts
    targets = moves.targets
    ends = np.zeros(total + 1, np.int64)
    state = np.arange(len(table) - 1)
    # 1 or 0, so that it can be counted. The last entry stands for every sink.
    vacant = np.ones(len(starts), np.int64)
    vacant[ABSORBING] = 0
    count = 0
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
    moves: _Moves, table: Ints, first: int, stop: int, most_per_state: int
) -> tuple[Ints, Ints, Ints, Ints]:
    """Each hop's state, arc, new rank and other sites.

    A hop onto a sink has a negative rank, and ~rank is that of the carriers left behind.
    """
    starts, targets, arcs, sites = moves
    carriers = len(table) - 1
    most = (stop - first) * most_per_state
    states = np.empty(most, np.int64)
    taken = np.empty(most, np.int64)
    ranks = np.empty(most, np.int64)
    others = np.empty((most, carriers - 1), np.int64)
    count = 0

    state = np.empty(carriers, np.int64)
    unrank(table, first, state)
    for i in range(first, stop):
        for mover in range(carriers):
            left_behind = rank_without(table, state, mover)
            for move in range(starts[state[mover]], starts[state[mover] + 1]):
                if targets[move] == ABSORBING:
                    rank = ~left_behind
                else:
                    rank = rank_after_hop(table, state, mover, targets[move])
                    if rank == BLOCKED:
                        continue
                states[count] = i
                taken[count] = arcs[move]
                ranks[count] = rank
                for p in range(carriers - 1):
                    other = p if p < mover else p + 1
                    others[count, p] = sites[state[other]]
                count += 1
        advance(state)
    return states[:count], taken[:count], ranks[:count], others[:count]


@kernel
def _store(chain: Chain, states: Ints, ranks: Ints, rates: Floats, first: int) -> Ints:
    """Enter the hops in the chain, and return which of them leave it."""
    starts, targets, stored_rates, exits, exits_low = chain
    slot = starts[first]
    leaving = np.empty(len(rates), np.int64)
    count = 0
    for hop in range(len(rates)):
        if ranks[hop] >= 0:
            targets[slot] = ranks[hop]
            stored_rates[slot] = rates[hop]
            slot += 1
        else:
            i = states[hop]
            leaving[count] = hop
            exits[i], exits_low[i] = add_value(exits[i], exits_low[i], rates[hop], 0.0)
            count += 1
    return leaving[:count]
