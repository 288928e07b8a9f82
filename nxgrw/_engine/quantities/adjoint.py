"""How the time of flight answers to each rate, by the adjoint method."""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, sum_by
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.states import sum_of_rises
from nxgrw._engine.quantities.moments import mean
from nxgrw._engine.quantities.passage import (
    Passage,
    on_all_sites,
    refined_differences,
    solve_small_values,
    uniform_supply,
)


class Gradient(NamedTuple):
    """`by_rate` is ∂ ln τ / ∂ ln rate for each arc."""

    tau: float
    by_rate: Floats


def time_gradient(passage: Passage, arcs: Arcs, harmonic: bool) -> Gradient:
    """From the times τ and one adjoint solve θ: ∂τ/∂ ln ω_ij = θ_i·ω_ij·(τ_j − τ_i)."""
    system = passage.system
    starts = passage.starts
    from_starts = passage.times.values[starts]
    tau = 1 / mean(1 / from_starts) if harmonic else mean(from_starts)
    supply = uniform_supply(system.size, starts)
    if harmonic:
        # The derivative of the harmonic mean by each start's time.
        supply[starts] *= (tau / from_starts) ** 2
    adjoint = solve_small_values(passage.solver, supply, passage.rtol / 10, transposed=True)
    if passage.walk.carriers > 1:
        return Gradient(tau, _slopes_of_several(passage, arcs, adjoint.values) / tau)

    # For one carrier the slopes ω_ij·(τ_j − τ_i) are refined themselves.
    shares = on_all_sites(passage.walk, adjoint.values) / tau

    def across(times: Floats, low: Floats) -> Floats:
        _, tails, heads, rates = arcs
        return rates * ((times[heads] - times[tails]) + (low[heads] - low[tails]))

    def unbalanced(slopes: Floats) -> Floats:
        """The residual of A·τ = 1, which says that each site's slopes add up to −1."""
        return 1 + sum_by(arcs.tails, slopes, arcs.size)

    weights = shares[passage.walk.sites]
    slopes = refined_differences(
        passage,
        passage.times,
        transposed=False,
        across=across,
        unbalanced=unbalanced,
        weights=weights,
    )
    return Gradient(tau, shares[arcs.tails] * slopes)


def _slopes_of_several(passage: Passage, arcs: Arcs, adjoint: Floats) -> Floats:
    """∂τ/∂ ln ω by arc, for carriers that only exclude each other."""
    system = passage.system
    numbering = passage.walk.numbering
    times = passage.solver.solve_signed(np.ones(system.size), transposed=False, start=passage.times)
    tails = numbering[arcs.tails]
    heads = numbering[arcs.heads]
    order = np.argsort(tails, kind="stable")
    starts = np.searchsorted(tails[order], np.arange(system.chain.size + 1))
    weights = adjoint * system.active
    rises = np.empty(len(order))
    rises[order] = sum_of_rises(
        system.table, starts, heads[order], weights, times.values, times.low
    )
    return arcs.rates * rises
