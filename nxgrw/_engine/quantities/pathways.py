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
    """Its arcs, by Dijkstra's algorithm with the least flux so far in place of the distance."""
    widths = np.zeros(len(sinks))
    arc_into = np.full(len(sinks), -1)
    # A heap gives its least entry first, so the widths are negated.
    queue = [(-np.inf, np.int64(source)) for source in sources]
    heapq.heapify(queue)
    for source in sources:
        widths[source] = np.inf
    while queue:
        negated, site = heapq.heappop(queue)
        if sinks[site]:
            # Trace the path back to its source.
            used = []
            while arc_into[site] >= 0:
                used.append(arc_into[site])
                site = tails[arc_into[site]]
            return np.array(used[::-1])
        # Any other entry is stale: a wider path to the site has been found since.
        if -negated == widths[site]:
            for arc in range(starts[site], starts[site + 1]):
                width = min(widths[site], flux[arc])
                if width > widths[heads[arc]]:
                    widths[heads[arc]] = width
                    arc_into[heads[arc]] = arc
                    heapq.heappush(queue, (-width, np.int64(heads[arc])))
    return arc_into[:0]
