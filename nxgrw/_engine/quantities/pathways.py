"""The strongest paths of a net flux, from the sources to the sinks."""

import heapq
from typing import NamedTuple

import numpy as np
import scipy.sparse

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.compiling import kernel
from nxgrw._engine.chains.arcs import Arcs


class WidestPath(NamedTuple):
    sites: Ints
    #: The place of its narrowest arc along it, and that arc's flux.
    bottleneck: int
    flux: float


def widest_paths(flux: Arcs, sources: Ints, sinks: Mask, count: int) -> list[WidestPath]:
    """Peel off, one after another, the path whose narrowest arc is widest."""
    remaining = scipy.sparse.csr_array(
        (flux.rates, (flux.tails, flux.heads)), (flux.size, flux.size)
    )
    tails = np.repeat(np.arange(flux.size), np.diff(remaining.indptr))
    paths: list[WidestPath] = []
    while len(paths) < count:
        used = _widest_path(
            remaining.indptr, remaining.indices, remaining.data, tails, sources, sinks
        )
        if not len(used):
            break
        narrowest = int(remaining.data[used].argmin())
        width = float(remaining.data[used[narrowest]])
        remaining.data[used] -= width
        sites = np.append(tails[used], remaining.indices[used[-1]])
        paths.append(WidestPath(sites, narrowest, width))
    return paths


@kernel
def _widest_path(
    starts: Ints, heads: Ints, flux: Floats, tails: Ints, sources: Ints, sinks: Mask
) -> Ints:
    """Its arcs. The sites are reached one by one, always by the widest arc that leads to a new one.

    Many paths share the widest bottleneck. This picks one by the fluxes alone, where Dijkstra's
    algorithm would pick by the sites' numbers.
    """
    is_reached = np.zeros(len(sinks), np.bool_)
    arc_into = np.full(len(sinks), -1)
    # Entries are the negated flux, since a heap gives its least first; the site; and the arc to it.
    queue = [(-np.inf, np.int64(source), np.int64(-1)) for source in sources]
    heapq.heapify(queue)
    while queue:
        _, site, arc_to_site = heapq.heappop(queue)
        if is_reached[site]:
            continue
        is_reached[site] = True
        arc_into[site] = arc_to_site
        if sinks[site]:
            # Trace the path back to its source.
            used = []
            while arc_into[site] >= 0:
                used.append(arc_into[site])
                site = tails[arc_into[site]]
            return np.array(used[::-1])
        for arc in range(starts[site], starts[site + 1]):
            if flux[arc] > 0 and not is_reached[heads[arc]]:
                heapq.heappush(queue, (-flux[arc], np.int64(heads[arc]), np.int64(arc)))
    return arc_into[:0]
