"""The long-time occupation of one walker on a closed, periodic chain, and its diffusion at rest.

The occupation is proportional to the time spent on each site between two visits to one of them,
the anchor (see `chains.anchor`).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from nxgrw._base.arrays import Floats, Ints, Mask, sum_by
from nxgrw._engine.chains.anchor import anchor_at
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.chain import check_total_rates
from nxgrw._engine.chains.doubledouble import HIGHER_ORDERS, ROUNDOFF, SUM_ROUNDINGS
from nxgrw._engine.chains.winding import (
    Hops,
    Pairs,
    maximum_spanning_tree,
    pair_up,
    sum_along,
)
from nxgrw._engine.proof.system import System
from nxgrw._engine.quantities.moments import compound
from nxgrw._engine.quantities.periodic.network import conductivity
from nxgrw._engine.routes.cost import Use
from nxgrw._engine.routes.solver import Solver

#: Drift and diffusion are proven no further than this, whatever the occupation is.
FINEST_DRIFT = 1e-10
# Rates that miss detailed balance by less than this do so by rounding.
_BALANCED = 1e-11
# Steps of the walk that suffice to tell a deep site.
_GUESSING_STEPS = 8
# The bounds that rest on the occupation are worked out to first order in its error. `HIGHER_ORDERS`
# covers the rest while that error is below this, so no solve for it is any rougher.
_ROUGHEST_OCCUPATION = 5e-3
# The rounding in dividing by a sum, with as much again to spare.
_NORMALISING = 2 * SUM_ROUNDINGS * ROUNDOFF
#: Covers hop vectors and cell vectors that are rounded apart.
VECTOR_ROUNDING = 1e-14


class Stationary(NamedTuple):
    """`motion_bound` is for the drift along the direction asked for, or at rest the diffusion."""

    occupation: Floats
    bound: float
    velocity: Floats
    diffusion: Floats
    motion_bound: float


def largest_class(arcs: Arcs) -> Mask:
    """The largest set of sites that can all reach each other.

    Of several, it is the one with the fastest hops, so that the sites' order does not decide.
    """
    count, labels = connected_components(arcs.matrix(), connection="strong")
    sizes = np.bincount(labels)
    largest = np.flatnonzero(sizes == sizes.max())
    if len(largest) == 1:
        return labels == largest[0]
    inside = labels[arcs.tails] == labels[arcs.heads]
    total_rates = sum_by(labels[arcs.tails[inside]], arcs.rates[inside], count)
    return labels == largest[total_rates[largest].argmax()]


class Occupation(NamedTuple):
    """With its relative `bound`, and the `solver` for the `sites` other than the anchor."""

    values: Floats
    bound: float
    solver: Solver | None
    sites: Ints


def likeliest_site(arcs: Arcs) -> int:
    """A guess from a few steps of the walk. A site that is merely hard to leave would not do."""
    size, tails, heads, rates = arcs
    totals = sum_by(tails, np.where(tails != heads, rates, 0.0), size)
    arriving = arcs.matrix().T
    dwell = np.ones(size)
    for _ in range(_GUESSING_STEPS):
        # Half a Jacobi step, in the logarithm. A whole one would swing between two sublattices.
        dwell = np.sqrt(dwell * (arriving @ dwell / totals))
        dwell = np.maximum(dwell / dwell.max(), 1e-100)
    return int(dwell.argmax())


def find_occupation(arcs: Arcs, rtol: float, anchor: int | None = None) -> Occupation:
    """The times between two visits to the `anchor`, by default a likely site, over their sum."""
    if arcs.size == 1:
        return Occupation(np.ones(1), 0.0, None, np.zeros(0, np.int64))
    if anchor is None:
        anchor = likeliest_site(arcs)
    chain, sites, supply = anchor_at(arcs, anchor)
    check_total_rates(chain)
    # The drift and the diffusion follow, with the same solver.
    solver = Solver(System(chain), use=Use(solves=7))
    solution = solver.solve(supply, min(rtol, _ROUGHEST_OCCUPATION), transposed=True)
    dwell = np.ones(arcs.size)
    dwell[sites] = np.maximum(solution.values, 0.0)
    # Dividing by the sum adds the error once more, and the sum's own rounding.
    bound = compound(solution.bound, HIGHER_ORDERS * solution.bound, _NORMALISING)
    return Occupation(dwell / dwell.sum(), bound, solver, sites)


def _mismatch(pairs: Pairs, weights: Floats) -> float:
    """How far the flows each way differ, at most, as a share of either."""
    ratios = weights[pairs.tails] / weights[pairs.heads] * (pairs.forward / pairs.backward)
    largest_log = float(np.abs(np.log(ratios)).max(initial=0.0))
    # From a logarithm to a share, and the roundings in the ratios.
    return largest_log * HIGHER_ORDERS + 8 * ROUNDOFF


def equilibrium(pairs: Pairs) -> Floats | None:
    """The occupation that balances every pair to rounding, if there is one."""
    if not pairs.backward.all():
        return None
    with np.errstate(all="ignore"):
        # Any spanning tree fixes the weights. Every other pair then tests them.
        tree = maximum_spanning_tree(
            pairs.size, pairs.tails, pairs.heads, np.ones(len(pairs.tails))
        )
        rises = np.log(pairs.forward / pairs.backward)[:, None]
        logs = sum_along(tree, pairs.heads, rises)[:, 0]
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        return weights if _mismatch(pairs, weights) < _BALANCED else None


def at_rest(hops: Hops, rtol: float) -> Stationary | None:
    """For an irreducible chain in detailed balance; None for any other."""
    pairs = pair_up(hops)
    weights = equilibrium(pairs)
    if weights is None:
        return None
    # By the matrix-tree theorem, a change in every rate moves the occupation 2n times as much.
    bound = compound(math.expm1(2 * pairs.size * _mismatch(pairs, weights)), _NORMALISING)
    # Where that is too wide, the occupation is solved for as in a field.
    if bound > rtol / 4:
        occupation = find_occupation(hops.arcs, rtol / 8)
        weights = occupation.values
        bound = occupation.bound

    # The diffusion is the conductivity of the conductances p_i·ω_ij.
    goal = max(rtol, FINEST_DRIFT)
    network = conductivity(pairs, weights[pairs.tails] * pairs.forward, goal / 4)
    tensor = network.tensor
    proven = network.bound
    if tensor.any():
        proven = compound(proven, bound, _mismatch(pairs, weights), VECTOR_ROUNDING)
    return Stationary(weights, bound, np.zeros(3), tensor, proven)
