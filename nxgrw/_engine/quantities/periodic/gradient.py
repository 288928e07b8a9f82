"""How one walker's drift and diffusion answer to each rate. Nothing here is proven.

With the occupation p and the corrected steps e of the cell problem,

    ∂v/∂ ln ω_ij = p_i·ω_ij·e_ij.

At rest D = ½ Σ p_i·ω_ij·e_ij² is a minimum over the steps, so to first order they do not change,
and each term is the derivative by the logarithm of its own p_i·ω_ij.

P. J. Schweitzer, "Perturbation theory and finite Markov chains", J. Appl. Probab. 5, 401 (1968).
"""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._engine.chains.winding import Hops, unwound
from nxgrw._engine.proof.corrector import BEST_REDUCTION, Corrector, Stalled
from nxgrw._engine.quantities.periodic.cell_problem import MOST_CORRECTIONS, CellProblem
from nxgrw._engine.quantities.periodic.stationary import find_occupation


class MotionShares(NamedTuple):
    #: Each hop's share of the drift along a direction, or of the trace of the diffusion.
    by_hop: Floats
    occupation: Floats


def motion_shares(hops: Hops, direction: Floats | None, rtol: float) -> MotionShares:
    """Of the drift along `direction`; with none, of the diffusion of a chain in balance."""
    occupation = find_occupation(hops.arcs, rtol / 100)
    weights = occupation.values
    flows = weights[hops.arcs.tails] * hops.arcs.rates
    hops = unwound(hops, flows, root=int(weights.argmax())).hops
    moving = np.abs(hops.steps).max(axis=0) > 0
    if direction is not None:
        moving &= np.abs(hops.basis) @ np.abs(direction) > 0

    def converge(corrector: Corrector | None) -> Floats:
        cell = CellProblem(hops, occupation.sites, moving)
        corrected = np.empty(hops.steps.shape)
        previous = np.zeros(len(flows))
        for _ in range(MOST_CORRECTIONS):
            moments = cell.moments(corrected)
            steps = corrected @ hops.basis
            if direction is None:
                terms = flows * (steps**2).sum(axis=1)
            else:
                terms = flows * (steps @ direction)
            if corrector is None or np.abs(terms - previous).sum() <= rtol * abs(terms.sum()):
                return terms / terms.sum()  # type: ignore[no-any-return]
            previous = terms
            drifts = moments.drift + moments.drift_low
            cell.improve(corrector, drifts - weights @ drifts, BEST_REDUCTION)
        raise Stalled("the derivatives of the motion did not converge")

    solver = occupation.solver
    by_hop = converge(None) if solver is None else solver.attempt(converge)
    return MotionShares(by_hop, weights)
