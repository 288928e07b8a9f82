"""The conductivity of a periodic network of conductances c_ij, between two bounds.

Along one axis, and with the steps e_ij = d_ij + χ_j − χ_i of the cell problem,

    conductivity = min over χ of Σ_pairs c_ij·e_ij².

So any χ gives too much (Dirichlet's principle). It gives too much by at most the power Σ f²/c of
any flow f that carries off the currents which χ leaves unbalanced (see `thomson`).

P. G. Doyle and J. L. Snell, "Random Walks and Electric Networks" (MAA, 1984), section 1.3.5.
"""

import math
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.errors import AccuracyError
from nxgrw._base.progress import Progress
from nxgrw._engine.chains.anchor import anchor_at
from nxgrw._engine.chains.binning import EXPONENTS, magnitude_bins
from nxgrw._engine.chains.doubledouble import HIGHER_ORDERS, ROUNDOFF, SUM_ROUNDINGS
from nxgrw._engine.chains.winding import (
    Hops,
    Pairs,
    Tree,
    percolates_along,
    unwound,
    winding_directions,
)
from nxgrw._engine.proof.corrector import BEST_REDUCTION, Corrector, Stalled
from nxgrw._engine.proof.system import System
from nxgrw._engine.quantities.periodic.cell_problem import MOST_CORRECTIONS, CellProblem
from nxgrw._engine.quantities.periodic.thomson import tree_power
from nxgrw._engine.routes.cost import Use
from nxgrw._engine.routes.solver import Solver

# For the solver alone, no link is weaker than this share of the bottleneck.
_WEAKEST = 1e-18
# Far above underflow, as a share of the greatest conductance.
_SMALLEST = 1e-280
# To this tolerance, iteration solved boxes with deep guests 3 to 5 times faster than factors.
_ROUGH = 1e-4


class Conductivity(NamedTuple):
    """Each entry (a, b) of `tensor` is within bound·√(tensor_aa·tensor_bb)."""

    tensor: Floats
    bound: float
    #: If asked for: both ways of each pair, and their flows under a unit slope along x, y and z.
    hops: Hops | None = None
    flows: Floats | None = None


def conductivity(
    pairs: Pairs, conductances: Floats, rtol: float, detailed: bool = False
) -> Conductivity:
    """The least Σ conductance·e·eᵀ over the pairs, where e is the step plus a potential's rise."""
    unit = float(conductances.max()) or 1.0
    scaled = np.maximum(conductances / unit, _SMALLEST)
    given = pairs.as_hops(scaled, scaled)
    hops, tree = unwound(given, given.arcs.rates)
    size, tails, _, rates = hops.arcs

    # By basis vector, the strongest link that closes a path around the cell.
    winds = hops.steps != 0
    bottlenecks = np.array([rates[winds[:, k]].max(initial=0.0) for k in range(3)])
    if not bottlenecks.any():
        return Conductivity(np.zeros((3, 3)), 0.0)
    weakest = _WEAKEST * bottlenecks[bottlenecks > 0].min()
    if weakest < _SMALLEST:
        raise AccuracyError("the rates span more than a double holds; try a higher temperature")

    # The solver sees no link weaker than that. The bounds use the true ones.
    floored = hops.arcs._replace(rates=np.maximum(rates, weakest))
    anchored = anchor_at(floored, int(tails[rates.argmax()]))
    network = _Network(hops, tree, anchored.sites, bottlenecks > 0, rtol)
    if size == 1:
        tensor, bound, corrected = network.bracket(None)
    else:
        # Each axis takes two or three solves, or a few iterations if a rough tensor will do.
        solver = Solver(System(anchored.chain), use=Use(solves=0.5 if rtol >= _ROUGH else 8))
        tensor, bound, corrected = solver.attempt(network.bracket)
    if not detailed:
        return Conductivity(tensor * unit, bound)
    flows = (unit * rates)[:, None] * corrected @ hops.basis
    return Conductivity(tensor * unit, bound, given, flows)


class _Bracket(NamedTuple):
    tensor: Floats
    bound: float
    #: The steps e.
    corrected: Floats


class _Network(NamedTuple):
    hops: Hops
    tree: Tree
    sites: Ints
    #: By basis vector, whether any path winds along it.
    moving: Mask
    rtol: float

    def bracket(self, corrector: Corrector | None) -> _Bracket:
        """Improve χ until the bounds meet."""
        hops = self.hops
        cell = CellProblem(hops, self.sites, self.moving)
        corrected = np.empty(hops.steps.shape)
        open_axes = percolates_along(winding_directions(hops), np.eye(3))
        best = math.inf
        with Progress("proving the tensor", unit="rounds") as progress:
            for _ in range(MOST_CORRECTIONS):
                # The upper bound for this χ, and how far below it the lower one lies.
                moments = cell.moments(corrected)
                upper = np.ascontiguousarray(moments.spread.T).sum(axis=2)
                residual = moments.drift + moments.drift_low
                gap = self._gap(upper, residual, moments.rounding, corrected)

                # From basis vectors to x, y and z. Adding 0 turns a negative zero positive.
                tensor = hops.basis.T @ upper @ hops.basis * np.outer(open_axes, open_axes) + 0.0
                # The gap is a squared norm, so its roots add over the basis vectors.
                errors = (np.sqrt(gap) @ np.abs(hops.basis)) ** 2
                share = float(np.max(errors[open_axes] / np.abs(tensor.diagonal()[open_axes])))
                # The true entry is at least 1 − share times ours.
                bound = HIGHER_ORDERS * share / (1 - share) if share < 0.5 else math.inf
                if bound <= self.rtol:
                    return _Bracket(tensor, bound, corrected)

                best = min(best, bound)
                progress.advance()
                if corrector is None or not np.isfinite(residual).all():
                    break
                # The gap is quadratic in the error of χ.
                reduction = max(1e-3 * math.sqrt(self.rtol), BEST_REDUCTION)
                cell.improve(corrector, residual, reduction)
        raise Stalled(f"it proved the tensor to {best:.1e}, short of {self.rtol:.1e}")

    def _gap(self, upper: Floats, residual: Floats, rounding: Floats, corrected: Floats) -> Floats:
        """By basis vector, the upper bound less the lower."""
        rates = self.hops.arcs.rates
        tree_arcs = self.tree.arcs
        bins = magnitude_bins(rates)
        uncertainty = rounding + ROUNDOFF * np.abs(residual) + 1e-300
        # Summing rounds once for each arc of a site, and then over all sites.
        roundings = np.diff(self.hops.starts).max() + SUM_ROUNDINGS
        gap = ROUNDOFF * roundings * upper.diagonal()
        for k in np.flatnonzero(self.moving):
            # What leaves a branch of the tree crosses only links no stronger than the branch's own.
            flows_up_to_bin = np.bincount(bins, rates * np.abs(corrected[:, k]), EXPONENTS).cumsum()
            gap[k] += HIGHER_ORDERS * tree_power(
                self.tree,
                rates[tree_arcs],
                residual[:, k].copy(),
                uncertainty[:, k].copy(),
                flows_up_to_bin[bins[tree_arcs]],
            )
        return gap
