"""Where the current runs: the expected net crossings of each pair, θ_i·ω_ij − θ_j·ω_ji."""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._base.compiling import kernel
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.doubledouble import grouped_dot
from nxgrw._engine.quantities.passage import Passage, refined_differences, uniform_supply


class PairFlows(NamedTuple):
    """Each pair's lower and upper site, and the net flow from the first to the second."""

    lower: Ints
    upper: Ints
    flows: Floats


def net_flux(passage: Passage, arcs: Arcs) -> Arcs:
    """The expected crossings i → j less those j → i, on the arcs where that is positive."""
    lower, upper, flux = pair_flows(passage, arcs)
    tails = np.where(flux > 0, lower, upper)
    heads = np.where(flux > 0, upper, lower)
    carries = flux != 0
    return Arcs(arcs.size, tails[carries], heads[carries], np.abs(flux[carries]))


def pair_flows(passage: Passage, arcs: Arcs) -> PairFlows:
    """The expected net crossings."""
    supply = uniform_supply(arcs.size, passage.sources)
    # Parallel arcs stay apart until their flows have been set against the reverse ones.
    pair, lower, upper = _number_pairs(arcs.size, arcs.tails, arcs.heads)
    signed = arcs.rates * np.sign(arcs.heads - arcs.tails)

    def across(dwell: Floats, low: Floats) -> Floats:
        flux, _ = grouped_dot(pair, len(lower), signed, dwell[arcs.tails], low[arcs.tails])
        return flux

    def unbalanced(flux: Floats) -> Floats:
        return supply + sum_by(upper, flux, arcs.size) - sum_by(lower, flux, arcs.size)

    flux = refined_differences(
        passage, passage.dwell, transposed=True, across=across, unbalanced=unbalanced, weights=1.0
    )
    return PairFlows(lower, upper, flux)


@kernel
def _number_pairs(size: int, tails: Ints, heads: Ints) -> tuple[Ints, Ints, Ints]:
    """Each arc's unordered pair, and each pair's lower and upper site."""
    # The arcs by their lower site, as linked lists.
    last_arc = np.full(size, -1)
    previous_arc = np.empty(len(tails), np.int64)
    for arc in range(len(tails)):
        site = min(tails[arc], heads[arc])
        previous_arc[arc] = last_arc[site]
        last_arc[site] = arc

    pairs = np.empty(len(tails), np.int64)
    lower = np.empty(len(tails), np.int64)
    upper = np.empty(len(tails), np.int64)
    # By upper site, its latest pair. Before `first`, that is with another lower site.
    numbers = np.full(size, -1)
    count = 0
    for site in range(size):
        first = count
        arc = last_arc[site]
        while arc >= 0:
            other = max(tails[arc], heads[arc])
            if numbers[other] < first:
                numbers[other] = count
                lower[count] = site
                upper[count] = other
                count += 1
            pairs[arc] = numbers[other]
            arc = previous_arc[arc]
    return pairs, lower[:count], upper[:count]
