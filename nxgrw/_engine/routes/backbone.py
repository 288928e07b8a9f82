"""GMRES, preconditioned by the exact factors of the chain's backbone.

A real film is nearly a tree. In detailed balance a pair has the conductance π_i·ω_ij, and most
pairs are bypassed by a path that conducts better all the way. Without those the matrix is much the
same, and its factors are hardly larger than itself.

M. Bern, J. R. Gilbert, B. Hendrickson, N. Nguyen and S. Toledo, "Support-graph preconditioners",
SIAM J. Matrix Anal. Appl. 27, 930 (2006).
"""

import math
from functools import cached_property, partial

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.compiling import kernel
from nxgrw._engine.chains.chain import Chain, hops_from
from nxgrw._engine.chains.winding import root_of
from nxgrw._engine.proof.corrector import Stalled, StoppingCriteria
from nxgrw._engine.proof.system import System
from nxgrw._engine.routes.krylov import minimise_error
from nxgrw._engine.routes.sparse_lu import SparseLU

# A pair is dropped if it has under this share of the conductance of each pair of some bypass. A
# larger share gives smaller factors and more iterations; from 0.45 to 0.7 the time is the same.
_BYPASSED = 0.7
# Arcs a state. Beyond this the factors fill in, and aggregation is quicker.
_MOST_ARCS = 3.2
# States in a film's cross-section. In a wider film they fill in too.
_WIDEST = 4_000
# Iterations for Aᵀ. They converge at a steady rate, so a longer basis gains less than it costs.
# Those for the times, which are measured by state, first stagnate and need the usual one.
_RESTART = 14


def backbone_of(system: System) -> scipy.sparse.csr_array:
    """The rates of its arcs, for one carrier. It stalls where that would be of no use."""
    chain = system.explicit
    log_weights = system.log_weights
    if log_weights is None:
        raise Stalled("the rates are not in detailed balance")
    layers = hops_from(chain, np.flatnonzero(chain.exits * system.active))
    if np.bincount(layers[layers >= 0]).max() > _WIDEST:
        raise Stalled("the film is too wide")

    # Each pair once, from its lower state, and of those the ones with no bypass.
    tails = chain.tails()
    heads = chain.targets.view(np.int32)
    upward = tails < heads
    tails = tails[upward]
    heads = heads[upward]
    rates = chain.rates[upward]
    kept = _not_bypassed(chain.size, tails, heads, log_weights[tails] + np.log(rates))
    if 2 * kept.sum() > _MOST_ARCS * chain.size:
        raise Stalled("too many pairs conduct alike")

    # Detailed balance gives the rates back.
    tails = tails[kept]
    heads = heads[kept]
    forward = rates[kept]
    backward = forward * np.exp(log_weights[tails] - log_weights[heads])
    rates = np.concatenate((forward, backward))
    rows = np.concatenate((tails, heads))
    columns = np.concatenate((heads, tails))
    return scipy.sparse.csr_array((rates, (rows, columns)), (chain.size, chain.size))


def _not_bypassed(size: int, tails: Ints, heads: Ints, log_conductances: Floats) -> Mask:
    order = np.argsort(-log_conductances)
    return _kruskal(size, tails, heads, log_conductances, order, math.log(_BYPASSED))


@kernel
def _kruskal(
    size: int, tails: Ints, heads: Ints, log_conductances: Floats, order: Ints, log_share: float
) -> Mask:
    """By pair, whether the pairs that conduct far better leave its ends apart."""
    roots = np.arange(size)
    kept = np.zeros(len(tails), np.bool_)
    joined = 0
    for pair in order:
        # Join the ends of every pair that conducts far better than this one.
        while log_conductances[order[joined]] + log_share > log_conductances[pair]:
            better = order[joined]
            first = root_of(roots, np.int64(tails[better]))
            roots[first] = root_of(roots, np.int64(heads[better]))
            joined += 1
        first = root_of(roots, np.int64(tails[pair]))
        kept[pair] = first != root_of(roots, np.int64(heads[pair]))
    return kept


class Backbone:
    name = "backbone"

    def __init__(self, chain: Chain, rates: scipy.sparse.csr_array) -> None:
        """`rates` are those of the chain's backbone."""
        self.rates = rates
        self._chain = chain

    @cached_property
    def _factors(self) -> SparseLU:
        diagonal = scipy.sparse.diags_array(self.rates.sum(axis=1) + self._chain.exits)
        return SparseLU(scipy.sparse.csr_array(diagonal - self.rates))

    def free_factors(self) -> None:
        """They are made again if they are needed."""
        vars(self).pop("_factors", None)

    def solve(
        self, rhs: Floats, transposed: bool = False, criteria: StoppingCriteria | None = None
    ) -> Floats:
        criteria = criteria or StoppingCriteria()
        if criteria.scale is None and not transposed:
            rough_times = self._factors.solve_in_place(np.ones(len(rhs)), transposed=False)
            criteria = criteria._replace(
                scale=np.maximum(rough_times, 1 / self._chain.total_rates())
            )
        cycle = partial(self._factors.solve_in_place, transposed=transposed)
        restart = _RESTART if transposed else None
        return minimise_error(self._chain, cycle, rhs, transposed, criteria, restart)
