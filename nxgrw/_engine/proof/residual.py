"""Residuals in double-double arithmetic with a bound on their own rounding: the proof.

    r_s = b_s − exit_s·x_s + Σ_t ω_st·(x_t − x_s)

Each sum and product is split into its rounded value and its exact error. `running_bound` adds up
the sizes of the few operations that still round, so one rounding of it bounds what they lose. These
kernels work from the sites' rates as given, and share nothing with the solvers but the numbering of
states.

T. Ogita, S. M. Rump and S. Oishi, "Accurate sum and dot product", SIAM J. Sci. Comput. 26, 1955
(2005); N. J. Higham, "Accuracy and Stability of Numerical Algorithms" (SIAM, 2002), section 3.3.
"""

import numpy as np

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.compiling import inline, kernel
from nxgrw._engine.chains.chain import Chain, arcs_of
from nxgrw._engine.chains.doubledouble import ROUNDOFF, add_product, two_sum
from nxgrw._engine.chains.states import BLOCKED, advance, rank_after_hop, unrank

# More than every product in one residual could lose to underflow.
_UNDERFLOW = 1e-300


@inline
def _round_and_bound(high: float, low: float, running_bound: float) -> tuple[float, float]:
    """The residual as one double, and an upper bound on its exact magnitude."""
    residual = high + low
    # The factor 2 covers the rounding of `running_bound` itself.
    magnitude = abs(residual) + 2 * ROUNDOFF * running_bound + _UNDERFLOW
    # This covers the roundings above, and its own.
    return residual, magnitude * (1 + 8 * ROUNDOFF)


@kernel
def forward_residual(
    chain: Chain,
    table: Ints,
    active: Mask,
    rhs: Floats,
    x: Floats,
    x_low: Floats,
    residual: Floats,
    majorant: Floats,
    first: int,
    stop: int,
) -> None:
    """residual = rhs − A·(x + x_low), and majorant ≥ its exact magnitude, on active states.

    An `rhs` of one number holds for all states.
    """
    starts, targets, rates, exits, exits_low = chain
    state = np.empty(len(table) - 1, np.int64)
    unrank(table, first, state)
    for i in range(first, stop):
        if active[i]:
            high = rhs[i if len(rhs) > 1 else 0]
            low = 0.0
            running_bound = 0.0
            own = x[i]
            own_low = x_low[i]
            for mover in range(len(state)):
                site = state[mover]
                # − exit·x_s
                if exits[site] > 0:
                    high, low, running_bound = add_product(
                        high, low, running_bound, -exits[site], own, own_low
                    )
                    high, low, running_bound = add_product(
                        high, low, running_bound, -exits_low[site], own, own_low
                    )
                # + ω·(x_t − x_s). The low parts of the difference round twice.
                for arc in arcs_of(starts, site):
                    j = rank_after_hop(table, state, mover, np.int64(targets[arc]))
                    if j != BLOCKED:
                        rise, rise_error = two_sum(x[j], -own)
                        rise_of_lows = x_low[j] - own_low
                        rise_low = rise_error + rise_of_lows
                        running_bound += rates[arc] * (abs(rise_of_lows) + abs(rise_low))
                        high, low, running_bound = add_product(
                            high, low, running_bound, rates[arc], rise, rise_low
                        )
            residual[i], majorant[i] = _round_and_bound(high, low, running_bound)
        advance(state)


@kernel
def transposed_residual(
    chain: Chain,
    arriving: Chain,
    table: Ints,
    active: Mask,
    rhs: Floats,
    x: Floats,
    x_low: Floats,
    residual: Floats,
    majorant: Floats,
    first: int,
    stop: int,
) -> None:
    """As `forward_residual`, for Aᵀ. `arriving` lists the arcs by head."""
    starts, targets, rates, exits, exits_low = chain
    arrival_starts, origins, arrival_rates, _, _ = arriving
    state = np.empty(len(table) - 1, np.int64)
    unrank(table, first, state)
    for i in range(first, stop):
        if active[i]:
            high = rhs[i if len(rhs) > 1 else 0]
            low = 0.0
            running_bound = 0.0
            own = x[i]
            own_low = x_low[i]
            for mover in range(len(state)):
                site = state[mover]
                # What flows out: by the exit, and by each hop that is not blocked.
                high, low, running_bound = add_product(
                    high, low, running_bound, -exits[site], own, own_low
                )
                high, low, running_bound = add_product(
                    high, low, running_bound, -exits_low[site], own, own_low
                )
                for arc in arcs_of(starts, site):
                    if rank_after_hop(table, state, mover, np.int64(targets[arc])) != BLOCKED:
                        high, low, running_bound = add_product(
                            high, low, running_bound, -rates[arc], own, own_low
                        )
                # What flows in.
                for arc in arcs_of(arrival_starts, site):
                    j = rank_after_hop(table, state, mover, np.int64(origins[arc]))
                    if j != BLOCKED and active[j]:
                        high, low, running_bound = add_product(
                            high, low, running_bound, arrival_rates[arc], x[j], x_low[j]
                        )
            residual[i], majorant[i] = _round_and_bound(high, low, running_bound)
        advance(state)
