"""Cutting the sites into small blocks, within which nearly all futile hops stay.

Blocks are merged across the busiest arcs first. An arc is as busy as its rate times the time for
which its tail is occupied. The arcs that merged a block give its sites a Boltzmann weight π and a
place x along the axis. A hop i → j is then *inner*, and never taken, as far as

- it advances by x_j − x_i, so that it does not wind around the cell, and
- it is in detailed balance: its inner rate is min(ω_ij, ω_ji·π_j/π_i).

Whatever is left of any rate counts as a hop out of the block, even if it leads back into it. So any
blocks give the exact process, for any rates.
"""

import math
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Index, Ints
from nxgrw._base.compiling import inline, kernel
from nxgrw._engine.chains.binning import highest_bin_first, magnitude_bins
from nxgrw._engine.chains.chain import arcs_of
from nxgrw._engine.chains.winding import closing_tolerance
from nxgrw._engine.quantities.sampling.runs import ARRIVED, Course

#: The rows of `Blocks.totals` and `Blocks.sums`: the hops out of a block, and all hops.
OUTWARD = 0
ALL = 1
# A rate that misses detailed balance by less than this share does so by rounding.
_BALANCED = 1e-11
# Arcs are sorted to an eighth of an octave.
_MANTISSA_BITS = 3


class Blocks(NamedTuple):
    #: By block: how many sites it has, and which.
    sizes: Ints
    members: Ints
    #: By site: its block, its bit in that block's mask of occupied sites, ln π, and x.
    block: Ints
    bit: Ints
    levels: Floats
    places: Floats
    #: By site, and by the bit of a site in its block: the inner rate.
    inner: Floats
    #: The hops of site i are starts[i]:starts[i + 1]. The last leads to the sinks.
    starts: Ints
    targets: Ints
    #: By hop: its advance less the change in x.
    windings: Floats
    #: A site's rates summed up to each of its hops, and by site their totals.
    sums: Floats
    totals: Floats


def busiest_arcs(course: Course, occupancy: Floats) -> Ints:
    """The arcs in the order in which they merge blocks."""
    chain = course.chain
    return highest_bin_first(magnitude_bins(occupancy[chain.tails()] * chain.rates, _MANTISSA_BITS))


def cut_into_blocks(course: Course, busiest: Ints, most: int) -> Blocks:
    """Blocks of at most so many sites."""
    chain = course.chain
    tolerance = closing_tolerance(course.advances)
    leaders, levels, places = _merge(course, chain.tails(), busiest, most, tolerance)
    _, block, sizes = np.unique(leaders, return_inverse=True, return_counts=True)
    order = np.argsort(block, kind="stable")
    bit = np.empty(chain.size, np.int64)
    bit[order] = np.arange(chain.size) - (np.cumsum(sizes) - sizes)[block[order]]
    # A short row is filled up with its block's first site.
    members = np.repeat(order[np.cumsum(sizes) - sizes, None], sizes.max(), axis=1)
    members[block, bit] = np.arange(chain.size)
    hops = len(chain.rates) + chain.size
    blocks = Blocks(
        sizes=sizes,
        members=members,
        block=block,
        bit=bit,
        levels=levels,
        places=places,
        inner=np.zeros((chain.size, sizes.max())),
        starts=chain.starts + np.arange(chain.size + 1),
        targets=np.full(hops, ARRIVED, np.int32),
        windings=np.empty(hops),
        sums=np.empty((2, hops)),
        totals=np.empty((2, chain.size)),
    )
    _split_rates(course, blocks, tolerance)
    return blocks


@inline
def _rate_of(course: Course, tail: Index, head: Index, advance: float, tolerance: float) -> float:
    """The sum of the parallel arcs that have this advance."""
    chain = course.chain
    total = 0.0
    for arc in arcs_of(chain.starts, tail):
        if chain.targets[arc] == head and abs(course.advances[arc] - advance) <= tolerance:
            total += chain.rates[arc]
    return total


@kernel
def _merge(
    course: Course, tails: Ints, busiest: Ints, most: int, tolerance: float
) -> tuple[Ints, Floats, Floats]:
    """By site: the site that leads its block, ln π, and x."""
    size = len(course.exit_advances)
    targets = course.chain.targets
    leaders = np.arange(size)
    # Each block's sites form a ring.
    following = np.arange(size)
    sizes = np.ones(size, np.int64)
    levels = np.zeros(size)
    places = np.zeros(size)
    for arc in busiest:
        i = np.int64(tails[arc])
        j = np.int64(targets[arc])
        leader = leaders[i]
        other = leaders[j]
        if leader == other or sizes[leader] + sizes[other] > most:
            continue
        advance = course.advances[arc]
        backward = _rate_of(course, j, i, -advance, tolerance)
        if backward == 0:
            continue
        forward = _rate_of(course, i, j, advance, tolerance)
        rise = levels[i] + (math.log(forward) - math.log(backward)) - levels[j]
        shift = places[i] + advance - places[j]
        site = j
        for _ in range(sizes[other]):
            leaders[site] = leader
            levels[site] += rise
            places[site] += shift
            site = following[site]
        sizes[leader] += sizes[other]
        following[i], following[j] = following[j], following[i]
    return leaders, levels, places


@kernel
def _split_rates(course: Course, blocks: Blocks, tolerance: float) -> None:
    """Fill in the inner rates, and the hops with what is left."""
    starts, targets, rates, exits, _ = course.chain
    _, _, block, bit, levels, places, inner, _, hop_targets, windings, sums, totals = blocks

    # The rates between the sites of a block that do not wind.
    direct = np.zeros(inner.shape)
    for i in range(len(exits)):
        for arc in range(starts[i], starts[i + 1]):
            j = targets[arc]
            winding = course.advances[arc] + places[i] - places[j]
            hop_targets[arc + i] = j
            windings[arc + i] = winding if abs(winding) > tolerance else 0.0
            if block[j] == block[i] and windings[arc + i] == 0:
                direct[i, bit[j]] += rates[arc]

    for i in range(len(exits)):
        outward = whole = 0.0
        for arc in range(starts[i], starts[i + 1]):
            j = targets[arc]
            left = 1.0
            if block[j] == block[i] and windings[arc + i] == 0:
                forward = direct[i, bit[j]]
                balanced = direct[j, bit[i]] * math.exp(levels[j] - levels[i])
                # A weight beyond the range of a double gives NaN or 0 here, and no inner rate.
                if balanced > 0:
                    is_balanced = balanced > forward * (1 - _BALANCED)
                    inner[i, bit[j]] = forward if is_balanced else balanced
                left -= inner[i, bit[j]] / forward
            outward += left * rates[arc]
            whole += rates[arc]
            sums[OUTWARD, arc + i] = outward
            sums[ALL, arc + i] = whole
        last = starts[i + 1] + i
        windings[last] = course.exit_advances[i] + places[i]
        totals[OUTWARD, i] = sums[OUTWARD, last] = outward + exits[i]
        totals[ALL, i] = sums[ALL, last] = whole + exits[i]
