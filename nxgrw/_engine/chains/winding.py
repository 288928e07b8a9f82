"""Hops in a periodic cell, and how they wind around it.

Moving a site changes no drift and no diffusion. So the sites are moved until the busiest hops have
no length, and only the hops that close a path around the cell keep one. Fast hops to and fro, which
would cancel to twenty digits, then never enter a sum.
"""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.compiling import inline, kernel
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.binning import highest_bin_first, magnitude_bins
from nxgrw._engine.chains.chain import arcs_of

# Vectors that cancel to this share of the longest one were meant to cancel.
_CLOSED = 1e-9


class Hops(NamedTuple):
    """Arcs with positive rates, sorted by tail, that move the walker by `steps` @ `basis`."""

    arcs: Arcs
    starts: Ints
    steps: Floats
    basis: Floats


class Pairs(NamedTuple):
    """Each hop together with its way back, whose rate may be 0."""

    size: int
    tails: Ints
    heads: Ints
    forward: Floats
    backward: Floats
    steps: Floats
    basis: Floats

    def as_hops(self, forward: Floats, backward: Floats) -> Hops:
        ends = np.concatenate((self.tails, self.heads)), np.concatenate((self.heads, self.tails))
        arcs = Arcs(self.size, *ends, np.concatenate((forward, backward)))
        return list_hops(arcs, np.concatenate((self.steps, -self.steps)), self.basis)


class Tree(NamedTuple):
    """A spanning tree: its sites, parents first, and each one's parent and arc to it."""

    order: Ints
    parents: Ints
    arcs: Ints


def list_hops(arcs: Arcs, steps: Floats, basis: Floats) -> Hops:
    size, tails, heads, rates = arcs
    if not (rates.all() and (tails[1:] >= tails[:-1]).all()):
        chosen = np.flatnonzero(rates)
        chosen = chosen[np.argsort(tails[chosen], kind="stable")]
        tails, heads, rates, steps = tails[chosen], heads[chosen], rates[chosen], steps[chosen]
    tails, heads = (np.require(ends, np.int32, ("C", "W")) for ends in (tails, heads))
    starts = np.searchsorted(tails, np.arange(size + 1, dtype=np.int32))
    return Hops(Arcs(size, tails, heads, rates), starts, np.ascontiguousarray(steps), basis)


def _slack(steps: Floats) -> float:
    return _CLOSED * float(max(steps.max(initial=0), -steps.min(initial=0)))


def pair_up(hops: Hops) -> Pairs:
    """Parallel arcs with the same vector add."""
    size, tails, heads, rates = hops.arcs
    first, forward, backward = _match(hops.starts, heads, rates, hops.steps, _slack(hops.steps))
    return Pairs(
        size, tails[first], heads[first], forward[first], backward[first], hops.steps[first],
        hops.basis,
    )  # fmt: skip


@inline
def _alike(steps: Floats, arc: int, other: int, sign: int, slack: float) -> bool:
    return (
        abs(steps[arc, 0] - sign * steps[other, 0]) <= slack
        and abs(steps[arc, 1] - sign * steps[other, 1]) <= slack
        and abs(steps[arc, 2] - sign * steps[other, 2]) <= slack
    )


@kernel
def _match(
    starts: Ints, heads: Ints, rates: Floats, steps: Floats, slack: float
) -> tuple[Mask, Floats, Floats]:
    first, taken = np.zeros(len(rates), np.bool_), np.zeros(len(rates), np.bool_)
    forward, backward = np.zeros(len(rates)), np.zeros(len(rates))
    for i in range(len(starts) - 1):
        for arc in range(starts[i], starts[i + 1]):
            if taken[arc]:
                continue
            first[arc], j = True, heads[arc]
            for other in range(arc, starts[i + 1]):
                if heads[other] == j and _alike(steps, arc, other, 1, slack):
                    taken[other] = True
                    forward[arc] += rates[other]
            for other in range(starts[j], starts[j + 1]):
                if heads[other] == i and not taken[other] and _alike(steps, arc, other, -1, slack):
                    taken[other] = True
                    backward[arc] += rates[other]
    return first, forward, backward


def maximum_spanning_tree(
    size: int, tails: Ints, heads: Ints, weights: Floats, root: int = 0
) -> Tree:
    """Of connected sites. No arc across a cut has twice the weight of the tree's arc there."""
    strongest_first = highest_bin_first(magnitude_bins(weights))
    return Tree(*_span(size, tails, heads, strongest_first, root))


@inline
def root_of(roots: Ints, site: int) -> int:
    while roots[site] != site:
        roots[site] = roots[roots[site]]
        site = roots[site]
    return site


@kernel
def _span(
    size: int, tails: Ints, heads: Ints, descending: Ints, root: int
) -> tuple[Ints, Ints, Ints]:
    roots, latest = np.arange(size), np.full(size, -1)
    earlier, joined, count = np.empty(2 * size, np.int64), np.empty(2 * size, np.int64), 0
    for place in range(len(descending)):
        arc = descending[place]
        a, b = root_of(roots, np.int64(tails[arc])), root_of(roots, np.int64(heads[arc]))  # type: ignore[arg-type]
        if a != b:
            roots[max(a, b)] = min(a, b)
            for site in (tails[arc], heads[arc]):
                earlier[count], joined[count], latest[site] = latest[site], arc, count
                count += 1

    order, parents, arcs = np.zeros(size, np.int64), np.full(size, -1), np.full(size, -1)
    order[0] = root
    queued = 1
    for place in range(size):
        site = order[place]
        entry = latest[site]
        while entry >= 0:
            link = joined[entry]
            if link != arcs[site]:
                other = tails[link] + heads[link] - site
                order[queued], parents[other], arcs[other] = other, site, link
                queued += 1
            entry = earlier[entry]
    return order, parents, arcs


@kernel
def sum_along(tree: Tree, heads: Ints, values: Floats) -> Floats:
    """The potentials whose rise along each of the tree's arcs is that arc's row of `values`."""
    sums = np.zeros((len(tree.order), values.shape[1]))
    for site in tree.order[1:]:
        arc, parent = tree.arcs[site], tree.parents[site]
        sign = 1.0 if heads[arc] == site else -1.0
        for k in range(values.shape[1]):
            sums[site, k] = sums[parent, k] + sign * values[arc, k]
    return sums


def unwound(hops: Hops, flows: Floats, root: int = 0) -> tuple[Hops, Tree]:
    """The same hops with steps that are 0 on the tree of the greatest `flows`."""
    size, tails, heads, _ = hops.arcs
    tree = maximum_spanning_tree(size, tails, heads, flows, root)
    places = sum_along(tree, heads, hops.steps)
    return hops._replace(steps=_windings(hops, places, _slack(hops.steps))), tree


@kernel
def _windings(hops: Hops, places: Floats, slack: float) -> Floats:
    windings, heads = np.empty_like(hops.steps), hops.arcs.heads
    for i in range(hops.arcs.size):
        for arc in arcs_of(hops.starts, i):
            for k in range(3):
                winding = hops.steps[arc, k] - (places[heads[arc], k] - places[i, k])
                windings[arc, k] = winding if abs(winding) > slack else 0.0
    return windings


def winding_directions(unwound_hops: Hops) -> Floats:
    """The unit vectors of the closed paths that lead around the cell."""
    steps = unwound_hops.steps
    vectors = steps[(steps[:, 0] != 0) | (steps[:, 1] != 0) | (steps[:, 2] != 0)]
    vectors = vectors @ unwound_hops.basis
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def percolates_along(ways: Floats, directions: Floats) -> Mask:
    """For each column of unit `directions`, whether some way around the cell advances along it."""
    return (np.abs(ways @ directions) > 1e-12).any(axis=0)
