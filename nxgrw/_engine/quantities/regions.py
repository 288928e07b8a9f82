"""Sets of sites that hold a walker far longer than an ordinary part of the chain would.

With θ_i the time spent on site i, an arc is crossed f_ij = θ_i·ω_ij times. Joining sites along the
arcs, the busiest first, gives a tree of nested sets (single linkage). A set of n sites with the
time T, and with B arcs out that are crossed X times in all, has the

    retention = (T/n)·ω̄ / (X/B),

where ω̄ is the chain's typical rate for one arc. That is its dwell T/X over the dwell of a set of
the same shape in a uniform chain. The regions are the sets that beat all those within them.

Z. Chen, P. van der Hoorn and B. Baumeier, arXiv:2411.07136, find traps by spectral clustering. This
needs no eigenvectors, whose small eigenvalues rounding spoils, and no count of clusters.
"""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._base.compiling import kernel
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.doubledouble import UNIT, add_value

# A trap retains this many times more than the median site's set does: a barrier of 3 kT for one
# site, and of 1.5 kT for several, which chance brings together less often.
_LEAST_FOR_ONE, _LEAST_FOR_SEVERAL = np.exp(3.0), np.exp(1.5)
NO_REGION = -1


class _Tree(NamedTuple):
    """By set: the sites first, and then each union in turn. Roots have the parent −1."""

    parents: Ints
    sites: Floats
    times: Floats
    #: The arcs that leave the set, and how often those are crossed.
    arcs_out: Floats
    exits: Floats
    #: How often the arcs within it are crossed, and the weakest link that joins it.
    hops: Floats
    weakest_link: Floats


def find_regions(arcs: Arcs, times: Floats) -> Ints:
    """By site, its region's number from 0, by falling time; or `NO_REGION`."""
    real = (arcs.tails != arcs.heads) & (arcs.rates > 0) & (times[arcs.tails] > 0)
    size, (tails, heads, rates) = arcs.size, (column[real] for column in arcs[1:])
    visited, flows = times > 0, times[tails] * rates
    degrees = np.bincount(tails, minlength=size)
    typical_rate = float(np.median((sum_by(tails, rates, size) / degrees.clip(1))[visited]))
    # Carriers that leave a well mostly fall straight back, so the arcs to its rim are busy too.
    # They link less for joining sites of unlike times.
    ends = times[tails], times[heads]
    links = flows * np.sqrt(np.minimum(*ends) / np.maximum(*ends))
    # To an eighth of an octave, which a radix sort does in one pass.
    busiest_first = np.argsort(-(links.view(np.int64) >> 49).astype(np.int16), kind="stable")
    parents, sums = _link(times, tails, heads, flows, links, busiest_first)
    tree = _Tree(parents, *sums)
    tree.weakest_link[:size] = times * typical_rate
    with np.errstate(all="ignore"):
        flow_out = tree.exits / tree.arcs_out
        retention = tree.times / tree.sites * typical_rate / flow_out
        strongest_out = np.where(tree.parents >= 0, tree.weakest_link[tree.parents], flow_out)
        # How much busier its weakest link is than its arcs out.
        sharpness = tree.weakest_link / np.sqrt(strongest_out) / np.sqrt(flow_out)
    # Most of a film is no trap in it, and several sites are one only if it goes to and fro there.
    eligible = (tree.sites == 1) | ((tree.sites <= visited.sum() / 2) & (tree.hops >= tree.exits))
    # A sharp edge counts in a set's favour, which keeps the rim of a well out of it. It counts only
    # by its logarithm, so that a smooth well still wins over the sites at its bottom.
    scores = np.where(eligible, np.nan_to_num(retention * np.log2(1 + sharpness), posinf=0.0), 0.0)
    chosen = _choose(tree.parents, scores)[:size]
    ordinary = max(float(np.nanmedian(retention[chosen[visited]])), 1.0)
    least = np.multiply(ordinary, np.where(tree.sites == 1, _LEAST_FOR_ONE, _LEAST_FOR_SEVERAL))
    traps = np.unique(chosen[visited & (retention >= least)[chosen]])
    numbers = np.full(len(scores), NO_REGION)
    numbers[traps[np.argsort(-tree.times[traps], kind="stable")]] = np.arange(len(traps))
    return numbers[chosen]


@kernel
def _link(
    times: Floats, tails: Ints, heads: Ints, flows: Floats, links: Floats, busiest_first: Ints
) -> tuple[Ints, Floats]:
    """Kruskal's algorithm. Paths are not compressed, so that they tell when two sites met."""
    size, total = len(times), 2 * len(times)
    parents, sums = np.full(total, -1), np.zeros((7, total))
    sites, set_times, arcs_out, exits = sums[0], sums[1], sums[2], sums[3]
    hops, weakest, exits_low = sums[4], sums[5], sums[6]
    sites[:size], set_times[:size] = 1.0, times
    # By site: the site that it was put under, the set that this made, and the set that it leads.
    leaders, joined_in, leads = np.arange(size), np.full(size, total), np.arange(size)
    count = size
    for arc in busiest_first:
        i, j, flow = np.int64(tails[arc]), np.int64(heads[arc]), flows[arc]
        arcs_out[i] += 1
        exits[i], exits_low[i] = add_value(exits[i], exits_low[i], flow, 0.0)
        if times[j] <= 0:
            continue
        met = -1
        while i != j and (leaders[i] != i or leaders[j] != j):
            if joined_in[i] < joined_in[j]:
                met, i = joined_in[i], leaders[i]
            else:
                met, j = joined_in[j], leaders[j]
        if i != j:
            if sites[leads[i]] < sites[leads[j]]:
                i, j = j, i
            met, count = count, count + 1
            parents[leads[i]], parents[leads[j]] = met, met
            sites[met], weakest[met] = sites[leads[i]] + sites[leads[j]], links[arc]
            leaders[j], joined_in[j], leads[i] = i, met, met
        # From the set in which its ends met, the arc is inside.
        arcs_out[met] -= 1
        hops[met] += flow
        exits[met], exits_low[met] = add_value(exits[met], exits_low[met], -flow, 0.0)
    for child in range(count):
        parent = parents[child]
        if parent >= 0:
            set_times[parent] += set_times[child]
            arcs_out[parent] += arcs_out[child]
            hops[parent] += hops[child]
            high, low = add_value(exits[parent], exits_low[parent], exits[child], exits_low[child])
            exits[parent], exits_low[parent] = high, low
        # Below the rounding of the difference, the exits are only known to be very few.
        exits[child] = max(exits[child], 1e3 * UNIT**2 * hops[child])
    return parents[:count], sums[:6, :count].copy()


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
