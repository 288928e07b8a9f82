"""Sets of sites that hold a walker far longer than an ordinary part of the chain would.

With θ_i the time spent on site i, an arc is crossed f_ij = θ_i·ω_ij times. Joining sites along the
arcs, the busiest first, gives a tree of nested sets (single linkage). A set of n sites with the
time T, and with B arcs out that are crossed X times in all, has the

    retention = (T/n)·ω̄ / (X/B),

where ω̄ is the chain's typical rate for one arc. That is its dwell T/X over the dwell of a set of
the same shape in a uniform chain. The regions are the sets that beat all those within them.
Everything before a barrier is retained well too, so a set counts only if a fair share of its sites
hold its time.

Z. Chen, P. van der Hoorn and B. Baumeier, arXiv:2411.07136, find traps by spectral clustering. This
needs no eigenvectors, whose small eigenvalues rounding spoils, and no count of clusters.
"""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, Mask, sum_by
from nxgrw._base.compiling import kernel
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.binning import highest_bin_first
from nxgrw._engine.chains.doubledouble import ROUNDOFF, add_value

# A trap retains this many times more than an ordinary site's set does: a barrier of 3 kT for one
# site, and of 1.5 kT for several, which chance brings together less often.
_LEAST_FOR_ONE = np.exp(3.0)
_LEAST_FOR_SEVERAL = np.exp(1.5)
# The share of a region's sites that in effect hold its time, (Σθ)²/(n·Σθ²), is at least this. In a
# cluster whose energies scatter by 1.6 kT it is about so much.
_LEAST_PARTICIPATION = 0.08
# Links are compared to this share of an octave, so that rounding does not decide between equals.
_STEPS_PER_OCTAVE = 8
# In steps. It keeps round numbers of crossings off the edges between them.
_STEP_OFFSET = 0.37
NO_REGION = -1


class _Tree(NamedTuple):
    """By set: the sites first, and then each union in turn. Roots have the parent −1."""

    parents: Ints
    sites: Floats
    times: Floats
    squared_times: Floats
    #: The arcs that leave the set, and how often those are crossed.
    arcs_out: Floats
    exits: Floats
    #: How often the arcs within it are crossed, and the weakest link that joins it.
    hops: Floats
    weakest_link: Floats


def find_regions(arcs: Arcs, times: Floats) -> Ints:
    """By site, its region's number from 0, by falling time; or `NO_REGION`."""
    is_visited = times > 0
    # Parallel arcs add, and count as one.
    hops = arcs.matrix().tocoo()
    is_used = (hops.row != hops.col) & (hops.data > 0) & is_visited[hops.row]
    used = Arcs(arcs.size, hops.row[is_used], hops.col[is_used], hops.data[is_used])
    degrees = np.bincount(used.tails, minlength=arcs.size)
    mean_rates = sum_by(used.tails, used.rates, arcs.size) / degrees.clip(1)
    typical_rate = float(np.median(mean_rates[is_visited]))

    # Score each of the nested sets, and give each site the best one around it.
    tree = _single_linkage(used, times)
    with np.errstate(all="ignore"):
        flow_out = tree.exits / tree.arcs_out
        retention = tree.times / tree.sites * typical_rate / flow_out
        # A sharp edge counts in a set's favour, which keeps the rim of a well out of it. It counts
        # only by its logarithm, so that a smooth well still wins over the sites at its bottom.
        scores = retention * np.log2(1 + _sharpness(tree, flow_out, times * typical_rate))
        scores = np.where(_may_be_region(tree, is_visited), np.nan_to_num(scores, posinf=0.0), 0.0)
    chosen = _choose(tree.parents, scores)[: arcs.size]

    # Keep those that retain far more than an ordinary site's set. That is the lower quartile,
    # since half of a film may lie before a barrier.
    ordinary = max(float(np.nanquantile(retention[chosen[is_visited]], 0.25)), 1.0)
    least = np.multiply(ordinary, np.where(tree.sites == 1, _LEAST_FOR_ONE, _LEAST_FOR_SEVERAL))
    traps = np.unique(chosen[is_visited & (retention >= least)[chosen]])
    numbers = np.full(len(scores), NO_REGION)
    numbers[traps[np.argsort(-tree.times[traps], kind="stable")]] = np.arange(len(traps))
    return numbers[chosen]


def _single_linkage(arcs: Arcs, times: Floats) -> _Tree:
    flows = times[arcs.tails] * arcs.rates
    # Carriers that leave a well mostly fall straight back, so the arcs to its rim are busy too.
    # They link less for joining sites of unlike times.
    ends = times[arcs.tails], times[arcs.heads]
    links = flows * np.sqrt(np.minimum(*ends) / np.maximum(*ends))
    steps = np.floor(_STEPS_PER_OCTAVE * np.log2(links + np.finfo(float).tiny) + _STEP_OFFSET)
    busiest_first = highest_bin_first(steps.astype(np.int16))
    rounded_links = np.exp2(steps / _STEPS_PER_OCTAVE)
    # In units of the longest, so that the squares stay in range.
    squares = (times / times.max()) ** 2
    parents, sums = _link(
        times, squares, arcs.tails, arcs.heads, flows, rounded_links, busiest_first
    )
    return _Tree(parents, *sums)


def _sharpness(tree: _Tree, flow_out: Floats, of_single_sites: Floats) -> Floats:
    """How much busier a set's weakest link is than its arcs out."""
    weakest = tree.weakest_link.copy()
    weakest[: len(of_single_sites)] = of_single_sites
    strongest_out = np.where(tree.parents >= 0, weakest[tree.parents], flow_out)
    return weakest / np.sqrt(strongest_out) / np.sqrt(flow_out)  # type: ignore[no-any-return]


def _may_be_region(tree: _Tree, is_visited: Mask) -> Mask:
    # Which sets arise on the way through equal links depends on the order of the arcs.
    is_complete = (tree.parents < 0) | (tree.weakest_link[tree.parents] < tree.weakest_link)
    is_part_of_film = tree.sites <= is_visited.sum() / 2
    goes_to_and_fro = tree.hops >= tree.exits
    relative_times = tree.times / tree.times[: len(is_visited)].max()
    is_shared = relative_times**2 >= _LEAST_PARTICIPATION * tree.sites * tree.squared_times
    return (tree.sites == 1) | (is_complete & is_part_of_film & goes_to_and_fro & is_shared)


@kernel
def _link(
    times: Floats,
    squares: Floats,
    tails: Ints,
    heads: Ints,
    flows: Floats,
    links: Floats,
    busiest_first: Ints,
) -> tuple[Ints, Floats]:
    """Kruskal's algorithm. Paths are not compressed, so that they tell when two sites met."""
    size = len(times)
    total = 2 * size
    parents = np.full(total, -1)
    # The fields of `_Tree` after its first.
    sums = np.zeros((7, total))
    sites = sums[0]
    set_times = sums[1]
    set_squares = sums[2]
    arcs_out = sums[3]
    exits = sums[4]
    hops = sums[5]
    weakest = sums[6]
    exits_low = np.zeros(total)
    sites[:size] = 1.0
    set_times[:size] = times
    set_squares[:size] = squares
    # A union-find forest. By site: the site that it was joined to, or itself if it is a root; the
    # set that this made; and, for a root, the set that it stands for.
    joined_to = np.arange(size)
    joined_in = np.full(size, total)
    own_set = np.arange(size)
    count = size
    for arc in busiest_first:
        i = np.int64(tails[arc])
        j = np.int64(heads[arc])
        flow = flows[arc]
        arcs_out[i] += 1
        exits[i], exits_low[i] = add_value(exits[i], exits_low[i], flow, 0.0)
        if times[j] <= 0:
            continue

        # Climb from both ends, the earlier union first, until they meet or both are roots.
        met = -1
        while i != j and (joined_to[i] != i or joined_to[j] != j):
            if joined_in[i] < joined_in[j]:
                met = joined_in[i]
                i = joined_to[i]
            else:
                met = joined_in[j]
                j = joined_to[j]
        if i != j:
            # They are in different sets: join the smaller to the larger.
            if sites[own_set[i]] < sites[own_set[j]]:
                i, j = j, i
            met = count
            count += 1
            parents[own_set[i]] = met
            parents[own_set[j]] = met
            sites[met] = sites[own_set[i]] + sites[own_set[j]]
            weakest[met] = links[arc]
            joined_to[j] = i
            joined_in[j] = met
            own_set[i] = met
        # From the set in which its ends met, the arc is inside.
        arcs_out[met] -= 1
        hops[met] += flow
        exits[met], exits_low[met] = add_value(exits[met], exits_low[met], -flow, 0.0)

    # Add each set to its parent.
    for child in range(count):
        parent = parents[child]
        if parent >= 0:
            set_times[parent] += set_times[child]
            set_squares[parent] += set_squares[child]
            arcs_out[parent] += arcs_out[child]
            hops[parent] += hops[child]
            high, low = add_value(exits[parent], exits_low[parent], exits[child], exits_low[child])
            exits[parent] = high
            exits_low[parent] = low
        # Below the rounding of the difference, the exits are only known to be very few.
        exits[child] = max(exits[child], 1e3 * ROUNDOFF**2 * hops[child])
    return parents[:count], sums[:, :count].copy()


@kernel
def _choose(parents: Ints, scores: Floats) -> Ints:
    """For each set, the largest one around it that beats every set within itself."""
    best_within = np.full(len(parents), -1.0)
    for child in range(len(parents)):
        parent = parents[child]
        if parent >= 0:
            best_within[parent] = max(best_within[parent], best_within[child], scores[child])
    chosen = np.full(len(parents), -1)
    for child in range(len(parents) - 1, -1, -1):
        if parents[child] >= 0 and chosen[parents[child]] >= 0:
            chosen[child] = chosen[parents[child]]
        elif scores[child] > best_within[child]:
            chosen[child] = child
    return chosen
