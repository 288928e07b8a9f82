"""The matrix of several carriers, applied without being stored.

    (A x)_s = Σ_{i in s} [exit_i·x_s + Σ_{j not in s} ω_ij·(x_s − x_{s − i + j})]

Hold all carriers still but two: a mover on any site i, and one on a site v below the rest. Their
values form a *panel* X[i, v], and the mover's hops are a sparse matrix times that dense one. Panels
are copied out of the packed states a few columns at a time, so that this product runs in the cache
and on whole vector registers.

A state's values lie at its *rank*: the carrier in place p from the lowest, on the site s, adds
C(s, p) to it, for p = 1, 2, … With three carriers:

    sites   {0,1,2}  {0,1,3}  {0,2,3}  {1,2,3}  {0,1,4}  {0,2,4}  {1,2,4}  {0,3,4}
    rank     0+0+0    0+0+1    0+1+1    1+1+1    0+0+4    0+1+4    1+1+4    0+3+4

The lowest carrier adds just its site, so states that differ only in that lie side by side. Hold one
carrier on site 4, and take the row i = 2: the states {v, 2, 4} have the ranks 5 + v. That 5 is the
row's rank. Where v is above i the two change places, and {i, v, 4} is at i plus the rank of row v.
"""

import math
from functools import partial

import numpy as np

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import inline, kernel
from nxgrw._base.threads import in_threads, thread_count
from nxgrw._engine.chains.chain import Chain, arcs_of
from nxgrw._engine.chains.states import advance, unrank

# Columns of a panel. With a thousand sites it then takes half a megabyte.
_WIDTH = 64
# Hops between two chances for Ctrl-C to be felt.
_WORK_PER_PIECE = 3e8


class StateMatrix:
    """A for the carriers that `table` counts, on a chain of sites."""

    def __init__(self, chain: Chain, table: Ints) -> None:
        self._table = table
        self._lowest_target, self._end_of_targets = _range_of_targets(chain)
        carriers = len(table) - 1
        self._work = len(chain.rates) * math.comb(chain.size, carriers - 1)

        # A task is one block of columns for one set of the other carriers.
        blocks = math.ceil(chain.size / _WIDTH)
        pieces = max(4 * thread_count(), int(self._work / _WORK_PER_PIECE))
        # Passes are split by the mover's place among the carriers, from the lowest, so that no two
        # threads add to one state. Each has a first and a last place.
        if carriers == 2:
            self._passes = [(0, 0), (1, 1)]
            cuts = np.linspace(0, blocks, pieces + 1)
        else:
            self._passes = [(0, 1), *((place, place) for place in range(2, carriers))]
            sets_of_others = math.comb(chain.size, carriers - 2)
            cuts = blocks * np.linspace(0, sets_of_others, pieces + 1).round()
        self._cuts = np.unique(cuts.astype(np.int64))

    def apply(self, chain: Chain, x: Floats, result: Floats) -> None:
        """`chain` may have other exits than at first."""
        result[:] = 0.0
        layout = (self._table, self._lowest_target, self._end_of_targets)
        for first_place, last_place in self._passes:
            task = partial(_add_hops, chain, *layout, first_place, last_place, x, result)
            in_threads(task, self._cuts, self._work)


def _range_of_targets(chain: Chain) -> tuple[Ints, Ints]:
    """The sites a:b, and all their targets, lie in lowest[a]:end[b]."""
    lowest = np.arange(chain.size + 1)
    np.minimum.at(lowest, chain.tails(), chain.targets)
    end = np.arange(chain.size + 1)
    np.maximum.at(end, chain.tails() + 1, chain.targets.astype(np.int64) + 1)
    return np.minimum.accumulate(lowest[::-1])[::-1].copy(), np.maximum.accumulate(end)


@kernel
def _add_hops(
    chain: Chain,
    table: Ints,
    lowest_target: Ints,
    end_of_targets: Ints,
    first_place: int,
    last_place: int,
    x: Floats,
    result: Floats,
    first: int,
    stop: int,
) -> None:
    """The tasks first:stop, for the movers whose place among the carriers is in this range.

    A panel has the columns left:right, and the mover is on its rows top:bottom.
    """
    size = len(chain.exits)
    other_count = len(table) - 3
    blocks = (size + _WIDTH - 1) // _WIDTH
    panel = np.zeros((size, _WIDTH))
    images = np.zeros((size, _WIDTH))
    row_ranks = np.empty(size, np.int64)
    vacant = np.ones(size, np.bool_)
    # After the others, a site beyond all.
    others = np.full(other_count + 1, size)
    for task in range(first, stop):
        unrank(table, task // blocks, others[:other_count])
        left = task % blocks * _WIDTH
        right = min(left + _WIDTH, others[0])
        if first_place == 0:
            top = 0
        elif first_place == 1:
            top = left + 1
        else:
            top = others[first_place - 2] + 1
        bottom = right - 1 if last_place == 0 else others[last_place - 1]
        if left >= right or top >= bottom:
            continue

        # Copy the panel out, and let the mover hop.
        for site in others[:other_count]:
            vacant[site] = False
        _rank_rows(table, others, row_ranks)
        _gather(
            x, row_ranks, vacant, left, right, lowest_target[top], end_of_targets[bottom], panel
        )
        _hop(chain, vacant, left, right, top, bottom, panel, images)
        for site in others[:other_count]:
            vacant[site] = True

        # Add the images back: those with the mover below v, and those with it above.
        if first_place == 0:
            for v in range(left, right):
                line = result[row_ranks[v] :]
                for i in range(v):
                    line[i] += images[i, v - left]
        if last_place > 0:
            for i in range(max(top, left + 1), bottom):
                line = result[row_ranks[i] + left :]
                image = images[i]
                for column in range(min(right, i) - left):
                    line[column] += image[column]


@inline
def _rank_rows(table: Ints, others: Ints, row_ranks: Ints) -> None:
    """The state of the `others`, i and a lowest site v has the rank row_ranks[i] + v.

    table[p, s] is C(s, p), and the last of the `others` is a site beyond all.
    """
    # While i is below them all, it is in place 2, and the others follow from place 3.
    place_of_i = 2
    from_others = 0
    for number in range(len(others) - 1):
        from_others += table[place_of_i + 1 + number, others[number]]

    passed = 0
    for i in range(len(row_ranks)):
        if i == others[passed]:
            # From here on i is above this carrier, so the two change places.
            from_others -= table[place_of_i + 1, i]
            from_others += table[place_of_i, i]
            place_of_i += 1
            passed += 1
        row_ranks[i] = from_others + table[place_of_i, i]


@kernel
def _gather(
    x: Floats,
    row_ranks: Ints,
    vacant: np.ndarray,
    left: int,
    right: int,
    top: int,
    bottom: int,
    panel: Floats,
) -> None:
    """Copy x into the panel's rows top:bottom: first where i < v, then where i > v."""
    for v in range(max(left, top + 1), right):
        line = x[row_ranks[v] :]
        for i in range(np.uint64(top), np.uint64(min(v, bottom))):
            panel[i, np.uint64(v - left)] = line[i]
    for i in range(max(top, left + 1), bottom):
        if vacant[i]:
            start = np.uint64(row_ranks[i] + left)
            for column in range(np.uint64(min(right, i) - left)):
                panel[i, column] = x[start + column]


@kernel
def _hop(
    chain: Chain,
    vacant: np.ndarray,
    left: int,
    right: int,
    top: int,
    bottom: int,
    panel: Floats,
    images: Floats,
) -> None:
    """One carrier's A on the panel's rows top:bottom. Differences keep the slow rates."""
    starts, targets, rates, exits, _ = chain
    width = np.uint64(right - left)
    flat_panel = panel.reshape(-1)
    flat_images = images.reshape(-1)
    four_rows = np.zeros(4, np.uint64)
    four_rates = np.zeros(4)
    for i in range(top, bottom):
        own = np.uint64(i * _WIDTH)
        for column in range(width):
            flat_images[own + column] = exits[i] * flat_panel[own + column]
        arc = starts[i]
        end = starts[i + 1]
        while arc < end:
            # Four hops at a time. A blocked one goes to the mover's own row, and adds nothing.
            for slot in range(4):
                four_rows[slot] = own
                four_rates[slot] = 0.0
                if arc < end:
                    j = np.int64(targets[arc])
                    if vacant[j]:
                        four_rows[slot] = j * _WIDTH
                        four_rates[slot] = rates[arc]
                        # In that column the target is occupied, so the hop must add nothing.
                        if left <= j < right:
                            panel[j, j - left] = panel[i, j - left]
                arc += 1
            # Read once, so that the loop below runs on whole vector registers.
            row_a = four_rows[0]
            row_b = four_rows[1]
            row_c = four_rows[2]
            row_d = four_rows[3]
            rate_a = four_rates[0]
            rate_b = four_rates[1]
            rate_c = four_rates[2]
            rate_d = four_rates[3]
            for column in range(width):
                here = flat_panel[own + column]
                hop_a = rate_a * (here - flat_panel[row_a + column])
                hop_b = rate_b * (here - flat_panel[row_b + column])
                hop_c = rate_c * (here - flat_panel[row_c + column])
                hop_d = rate_d * (here - flat_panel[row_d + column])
                flat_images[own + column] += (hop_a + hop_b) + (hop_c + hop_d)


@kernel
def fill_diagonal(chain: Chain, table: Ints, diagonal: Floats, first: int, stop: int) -> None:
    """Each state's total rate, summed over the hops that are not blocked."""
    starts, targets, rates, exits, _ = chain
    state = np.empty(len(table) - 1, np.int64)
    unrank(table, first, state)
    # 1 or 0: a factor is quicker than a branch.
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
