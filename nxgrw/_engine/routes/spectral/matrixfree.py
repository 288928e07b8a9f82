"""The matrix of several carriers, applied without being stored.

    (A x)_s = Σ_{i in s} [exit_i·x_s + Σ_{j not in s} ω_ij·(x_s − x_{s − i + j})]

Hold all carriers still but two: a mover on any site i, and one on a site v below the rest. Their
values form a *panel* X[i, v], and the mover's hops are a sparse matrix times that dense one. Panels
are copied out of the packed states a few columns at a time, so that this product runs in the cache
and on whole vector registers.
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


class StateMatrix:
    """A for the carriers that `table` counts, on a chain of sites."""

    def __init__(self, chain: Chain, table: Ints) -> None:
        self._table, size, carriers = table, chain.size, len(table) - 1
        # The lowest site that the sites from s on hop to; one past the highest for those below s.
        lowest, highest = np.arange(size + 1), np.arange(size + 1)
        np.minimum.at(lowest, chain.tails(), chain.targets)
        np.maximum.at(highest, chain.tails() + 1, chain.targets.astype(np.int64) + 1)
        self._reach = np.array(
            [np.minimum.accumulate(lowest[::-1])[::-1], np.maximum.accumulate(highest)]
        )
        self._work = len(chain.rates) * math.comb(size, carriers - 1)
        blocks, others = -(-size // _WIDTH), math.comb(size, carriers - 2)
        # A task is one block of columns for one set of the others. Passes are split by the mover's
        # place among the carriers, so that no two threads add to one state.
        pieces = max(4 * thread_count(), int(self._work / 3e8))
        if carriers == 2:
            self._passes, self._cuts = [(0, 0), (1, 1)], np.linspace(0, blocks, pieces + 1)
        else:
            self._passes = [(0, 1), *((place, place) for place in range(2, carriers))]
            self._cuts = blocks * np.linspace(0, others, pieces + 1).round()
        self._cuts = np.unique(self._cuts.astype(np.int64))

    def apply(self, chain: Chain, x: Floats, result: Floats) -> None:
        """`chain` may have other exits than at first."""
        result[:] = 0.0
        for places in self._passes:
            in_threads(
                partial(_add_hops, chain, self._table, self._reach, *places, x, result),
                self._cuts,
                self._work,
            )


@kernel
def _add_hops(
    chain: Chain,
    table: Ints,
    reach: Ints,
    first_place: int,
    last_place: int,
    x: Floats,
    result: Floats,
    first: int,
    stop: int,
) -> None:
    """For the movers whose place among the carriers, from the lowest, is in this range."""
    size, count = len(chain.exits), len(table) - 3
    blocks = -(-size // _WIDTH)
    panel, images = np.zeros((size, _WIDTH)), np.zeros((size, _WIDTH))
    lines, vacant = np.empty(size, np.int64), np.ones(size, np.bool_)
    # After the others, a site beyond all.
    others = np.full(count + 1, size)
    for task in range(first, stop):
        unrank(table, task // blocks, others[:count])
        left = task % blocks * _WIDTH
        right = min(left + _WIDTH, others[0])
        top = (
            0 if first_place == 0 else left + 1 if first_place == 1 else others[first_place - 2] + 1
        )
        bottom = right - 1 if last_place == 0 else others[last_place - 1]
        if left >= right or top >= bottom:
            continue
        for site in others[:count]:
            vacant[site] = False
        _find_lines(table, others, lines)
        _gather(x, lines, vacant, left, right, reach[0, top], reach[1, bottom], panel)
        _hop(chain, vacant, left, right, top, bottom, panel, images)
        if first_place == 0:
            for v in range(left, right):
                line = result[lines[v] :]
                for i in range(v):
                    line[i] += images[i, v - left]
        for i in range(max(top, left + 1), bottom if last_place else 0):
            line, image = result[lines[i] + left :], images[i]
            for column in range(min(right, i) - left):
                line[column] += image[column]
        for site in others[:count]:
            vacant[site] = True


@inline
def _find_lines(table: Ints, others: Ints, lines: Ints) -> None:
    """The state of the `others`, i and a lowest site v has the rank lines[i] + v."""
    rest, below = 0, 0
    for p in range(len(others) - 1):
        rest += table[p + 3, others[p]]
    for site in range(len(lines)):
        if site == others[below]:
            rest += table[below + 2, site] - table[below + 3, site]
            below += 1
        lines[site] = rest + table[below + 2, site]


@kernel
def _gather(
    x: Floats,
    lines: Ints,
    vacant: np.ndarray,
    left: int,
    right: int,
    top: int,
    bottom: int,
    panel: Floats,
) -> None:
    for v in range(max(left, top + 1), right):
        line = x[lines[v] :]
        for i in range(np.uint64(top), np.uint64(min(v, bottom))):
            panel[i, np.uint64(v - left)] = line[i]
    for i in range(max(top, left + 1), bottom):
        if vacant[i]:
            start = np.uint64(lines[i] + left)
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
    width, flat, out = np.uint64(right - left), panel.reshape(-1), images.reshape(-1)
    rows, speeds = np.zeros(4, np.uint64), np.zeros(4)
    for i in range(top, bottom):
        own = np.uint64(i * _WIDTH)
        for column in range(width):
            out[own + column] = exits[i] * flat[own + column]
        arc, end = starts[i], starts[i + 1]
        while arc < end:
            # Four hops at a time. A blocked one goes to the mover's own row, and adds nothing.
            for count in range(4):
                rows[count], speeds[count] = own, 0.0
                if arc < end:
                    j = np.int64(targets[arc])
                    if vacant[j]:
                        rows[count], speeds[count] = j * _WIDTH, rates[arc]
                        if left <= j < right:
                            panel[j, j - left] = panel[i, j - left]
                arc += 1
            a, b, c, d = rows[0], rows[1], rows[2], rows[3]
            p, q, r, s = speeds[0], speeds[1], speeds[2], speeds[3]
            for column in range(width):
                here = flat[own + column]
                out[own + column] += (
                    p * (here - flat[a + column]) + q * (here - flat[b + column])
                ) + (r * (here - flat[c + column]) + s * (here - flat[d + column]))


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
