"""Hops in a periodic cell, and how they wind around it.

Moving a site changes no drift and no diffusion. So the sites are moved until the hops of a spanning
tree have no length. Only a hop that closes a path around the cell then keeps one, its *winding*.
With the busiest hops in the tree, fast hops to and fro, which would cancel to twenty digits, never
enter a sum.
"""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Index, Ints, Mask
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
        tails = np.concatenate((self.tails, self.heads))
        heads = np.concatenate((self.heads, self.tails))
        arcs = Arcs(self.size, tails, heads, np.concatenate((forward, backward)))
        return list_hops(arcs, np.concatenate((self.steps, -self.steps)), self.basis)


class Tree(NamedTuple):
    """A spanning tree: its sites, parents first, and each one's parent and arc to it."""

    order: Ints
    parents: Ints
    arcs: Ints


class Unwound(NamedTuple):
    """Hops whose steps are their windings, and the tree on which those are 0."""

    hops: Hops
    tree: Tree


def list_hops(arcs: Arcs, steps: Floats, basis: Floats) -> Hops:
    """It copies the arrays only if they need sorting or have rates of 0."""
    size, tails, heads, rates = arcs
    is_sorted = (tails[1:] >= tails[:-1]).all()
    if not (is_sorted and rates.all()):
        chosen = np.flatnonzero(rates)
        chosen = chosen[np.argsort(tails[chosen], kind="stable")]
        tails = tails[chosen]
        heads = heads[chosen]
        rates = rates[chosen]
        steps = steps[chosen]
    tails = np.require(tails, np.int32, ("C_CONTIGUOUS", "WRITEABLE"))
    heads = np.require(heads, np.int32, ("C_CONTIGUOUS", "WRITEABLE"))
    starts = np.searchsorted(tails, np.arange(size + 1, dtype=np.int32))
    return Hops(Arcs(size, tails, heads, rates), starts, np.ascontiguousarray(steps), basis)


def closing_tolerance(steps: Floats) -> float:
    """Up to this length, a sum of these steps counts as 0."""
    return _CLOSED * float(max(steps.max(initial=0), -steps.min(initial=0)))


def pair_up(hops: Hops) -> Pairs:
    """Parallel arcs with the same vector add."""
    size, tails, heads, rates = hops.arcs
    tolerance = closing_tolerance(hops.steps)
    first, forward, backward = _match(hops.starts, heads, rates, hops.steps, tolerance)
    return Pairs(
        size,
        tails[first],
        heads[first],
        forward[first],
        backward[first],
        hops.steps[first],
        hops.basis,
    )


@inline
def _alike(steps: Floats, arc: int, other: int, sign: int, tolerance: float) -> bool:
    return (
        abs(steps[arc, 0] - sign * steps[other, 0]) <= tolerance
        and abs(steps[arc, 1] - sign * steps[other, 1]) <= tolerance
        and abs(steps[arc, 2] - sign * steps[other, 2]) <= tolerance
    )


@kernel
def _match(
    starts: Ints, heads: Ints, rates: Floats, steps: Floats, tolerance: float
) -> tuple[Mask, Floats, Floats]:
    """By arc: whether it is the first of its pair, and if so the pair's rates each way."""
    first = np.zeros(len(rates), np.bool_)
    taken = np.zeros(len(rates), np.bool_)
    forward = np.zeros(len(rates))
    backward = np.zeros(len(rates))
    for i in range(len(starts) - 1):
        for arc in range(starts[i], starts[i + 1]):
            if taken[arc]:
                continue
            first[arc] = True
            j = heads[arc]
            for other in range(arc, starts[i + 1]):
                if heads[other] == j and _alike(steps, arc, other, 1, tolerance):
                    taken[other] = True
                    forward[arc] += rates[other]
            for other in range(starts[j], starts[j + 1]):
                if (
                    heads[other] == i
                    and not taken[other]
                    and _alike(steps, arc, other, -1, tolerance)
                ):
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
def root_of(roots: Ints, site: Index) -> Index:
    """In a union-find forest, whose paths it halves on the way."""
    while roots[site] != site:
        roots[site] = roots[roots[site]]
        site = roots[site]
    return site


@kernel
def _span(
    size: int, tails: Ints, heads: Ints, strongest_first: Ints, root: int
) -> tuple[Ints, Ints, Ints]:
    # Kruskal's algorithm. Each site gets a linked list of the tree's arcs that touch it.
    roots = np.arange(size)
    last_entry = np.full(size, -1)
    previous_entry = np.empty(2 * size, np.int64)
    entry_arc = np.empty(2 * size, np.int64)
    count = 0
    for arc in strongest_first:
        a = root_of(roots, np.int64(tails[arc]))
        b = root_of(roots, np.int64(heads[arc]))
        if a != b:
            roots[max(a, b)] = min(a, b)
            for site in (tails[arc], heads[arc]):
                entry_arc[count] = arc
                previous_entry[count] = last_entry[site]
                last_entry[site] = count
                count += 1

    # A breadth-first search from the root tells parents from children.
    order = np.zeros(size, np.int64)
    parents = np.full(size, -1)
    arcs = np.full(size, -1)
    order[0] = root
    queued = 1
    for place in range(size):
        site = order[place]
        entry = last_entry[site]
        while entry >= 0:
            link = entry_arc[entry]
            if link != arcs[site]:
                # The link's other end.
                child = tails[link] + heads[link] - site
                parents[child] = site
                arcs[child] = link
                order[queued] = child
                queued += 1
            entry = previous_entry[entry]
    return order, parents, arcs


@kernel
def sum_along(tree: Tree, heads: Ints, values: Floats) -> Floats:
    """The potentials whose rise along each of the tree's arcs is that arc's row of `values`."""
    sums = np.zeros((len(tree.order), values.shape[1]))
    for site in tree.order[1:]:
        arc = tree.arcs[site]
        parent = tree.parents[site]
        sign = 1.0 if heads[arc] == site else -1.0
        for k in range(values.shape[1]):
            sums[site, k] = sums[parent, k] + sign * values[arc, k]
    return sums


def unwound(hops: Hops, flows: Floats, root: int = 0) -> Unwound:
    """The same hops with steps that are 0 on the tree of the greatest `flows`."""
    size, tails, heads, _ = hops.arcs
    tree = maximum_spanning_tree(size, tails, heads, flows, root)
    places = sum_along(tree, heads, hops.steps)
    windings = _windings(hops, places, closing_tolerance(hops.steps))
    return Unwound(hops._replace(steps=windings), tree)


@kernel
def _windings(hops: Hops, places: Floats, tolerance: float) -> Floats:
    windings = np.empty_like(hops.steps)
    heads = hops.arcs.heads
    for i in range(hops.arcs.size):
        for arc in arcs_of(hops.starts, i):
            for k in range(3):
                winding = hops.steps[arc, k] - (places[heads[arc], k] - places[i, k])
                windings[arc, k] = winding if abs(winding) > tolerance else 0.0
    return windings


def winding_directions(unwound_hops: Hops) -> Floats:
    """The unit vectors of the closed paths that lead around the cell."""
    steps = unwound_hops.steps
    vectors = steps[(steps[:, 0] != 0) | (steps[:, 1] != 0) | (steps[:, 2] != 0)]
    vectors = vectors @ unwound_hops.basis
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def percolates_along(windings: Floats, directions: Floats) -> Mask:
    """For each column of unit `directions`, whether one of the `windings` advances along it."""
    return (np.abs(windings @ directions) > 1e-12).any(axis=0)


def percolates(windings: Floats, direction: Floats | None) -> bool:
    """Along one unit vector or, with none, in any direction."""
    if direction is None:
        return len(windings) > 0
    return bool(percolates_along(windings, direction[:, None]).all())
