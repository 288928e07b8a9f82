"""The long-time occupation, drift and diffusion of one walker on a closed, periodic chain."""

import math
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from nxgrw._base.arrays import Floats, Ints, Mask, sum_by
from nxgrw._base.errors import AccuracyError
from nxgrw._base.progress import Progress
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.doubledouble import UNIT
from nxgrw._engine.chains.winding import (
    Hops,
    Pairs,
    busiest_tree,
    leads_along,
    pair_up,
    sum_along,
    unwound,
    ways_around,
)
from nxgrw._engine.proof.corrector import Corrector, Effort, Stalled
from nxgrw._engine.proof.system import System
from nxgrw._engine.quantities.moments import compound
from nxgrw._engine.quantities.periodic.cell_problem import MOST_LAYERS, Shifts
from nxgrw._engine.quantities.periodic.network import conductivity
from nxgrw._engine.quantities.walk import Walk
from nxgrw._engine.routes.solver import SMALLEST_RTOL, Solver

#: Drift and diffusion are proven no further than this, whatever the occupation is.
FINEST_DRIFT = 1e-10
# Rates that miss detailed balance by less than this do so by rounding.
_BALANCED = 1e-11
_FEW_SITES = 1000
# Covers hop vectors and cell vectors that are rounded apart.
_VECTOR_ROUNDING = 1e-14


class Stationary(NamedTuple):
    """`motion_bound` is for the drift along the direction asked for, or at rest the diffusion."""

    occupation: Floats
    bound: float
    velocity: Floats
    diffusion: Floats
    motion_bound: float


def largest_class(arcs: Arcs) -> Mask:
    """The largest set of sites that can all reach each other."""
    labels = connected_components(arcs.matrix(), connection="strong")[1]
    return labels == np.bincount(labels).argmax()


class _Occupation(NamedTuple):
    values: Floats
    bound: float
    solver: Solver | None
    sites: Ints


def likeliest_site(arcs: Arcs) -> int:
    """A guess from a few steps of the walk. A site that is merely hard to leave would not do."""
    size, tails, heads, rates = arcs
    totals = sum_by(tails, rates * (tails != heads), size)
    arriving, dwell = arcs.matrix().T, np.ones(size)
    for _ in range(8):
        dwell = np.sqrt(dwell * (arriving @ dwell / totals))
        dwell = np.maximum(dwell / dwell.max(), 1e-100)
    return int(dwell.argmax())


def _occupation(arcs: Arcs, rtol: float, anchor: int | None = None) -> _Occupation:
    """One site is made a sink: the time spent elsewhere between two visits is the occupation."""
    size, tails, heads, rates = arcs
    if size == 1:
        return _Occupation(np.ones(1), 0.0, None, np.zeros(0, np.int64))
    is_anchor = np.arange(size) == (likeliest_site(arcs) if anchor is None else anchor)
    walk = Walk(arcs, is_anchor)
    solver = Solver(System(walk.chain, np.zeros(size - 1, bool)), many_solves=True)
    leaving = np.flatnonzero(is_anchor[tails])
    supply = sum_by(heads[leaving], rates[leaving], size)[walk.sites]
    solution = solver.solve(supply, rtol, transposed=True)
    dwell = np.ones(size)
    dwell[walk.sites] = np.maximum(solution.values, 0.0)
    bound = compound(solution.bound, 1.01 * solution.bound, 200 * UNIT)
    return _Occupation(dwell / dwell.sum(), bound, solver, walk.sites)


def _mismatch(pairs: Pairs, weights: Floats) -> float:
    """How far the flows each way differ, at most, as a share of either."""
    ratios = weights[pairs.tails] / weights[pairs.heads] * (pairs.forward / pairs.backward)
    return float(np.abs(np.log(ratios)).max(initial=0.0)) * 1.01 + 8 * UNIT


def equilibrium(pairs: Pairs) -> Floats | None:
    """The occupation that balances every pair to rounding, if there is one."""
    if not pairs.backward.all():
        return None
    with np.errstate(all="ignore"):
        tree = busiest_tree(pairs.size, pairs.tails, pairs.heads, np.ones(len(pairs.tails)))
        rises = np.log(pairs.forward / pairs.backward)[:, None]
        logs = sum_along(tree, pairs.heads, rises)[:, 0]
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        return weights if _mismatch(pairs, weights) < _BALANCED else None


def at_rest(hops: Hops, rtol: float) -> Stationary | None:
    """For an irreducible chain in detailed balance; None for any other."""
    pairs = pair_up(hops)
    if (weights := equilibrium(pairs)) is None:
        return None
    # By the matrix-tree theorem, a change in every rate moves the occupation 2n times as much.
    bound = compound(math.expm1(2 * pairs.size * _mismatch(pairs, weights)), 200 * UNIT)
    if bound > rtol / 4:
        weights, bound = _occupation(hops.arcs, rtol / 8)[:2]
    goal = max(rtol, FINEST_DRIFT)
    tensor, proven = conductivity(pairs, weights[pairs.tails] * pairs.forward, goal / 4)[:2]
    if tensor.any():
        proven = compound(proven, bound, _mismatch(pairs, weights), _VECTOR_ROUNDING)
    return Stationary(weights, bound, np.zeros(3), tensor, proven)


def drifting(
    hops: Hops, direction: Floats | None, rtol: float, drift_only: bool = False
) -> Stationary:
    """For any irreducible chain, with the drift proven along the unit vector `direction`.

    With no direction it is proven as a whole. The diffusion is NaN if it does not settle.
    With `drift_only` it means nothing, and nor does the velocity across `direction`.
    """
    occupation = _occupation(hops.arcs, rtol / 4)
    hops = unwound(hops, occupation.values[hops.arcs.tails] * hops.arcs.rates)[0]
    drift = _Drift(hops, direction, max(rtol, FINEST_DRIFT), drift_only)
    with suppress(AccuracyError):
        return drift.follow(occupation)
    with suppress(AccuracyError):
        likeliest = int(occupation.values.argmax())
        return drift.follow(_occupation(hops.arcs, SMALLEST_RTOL, likeliest))
    if drift.proven is None:
        raise AccuracyError(
            "the drift is too small beside the hops back and forth to be proven; try a stronger "
            "field or none, a higher temperature or a larger rtol"
        )
    return drift.proven._replace(diffusion=np.full((3, 3), math.nan))


def _corrector_error(solver: Corrector, occupation: _Occupation, imbalance: Floats) -> Floats:
    """By axis, the most diffusion that the error δ in χ can have by itself.

    That is Σ p·ω·(δ_j − δ_i)²/2 = Σ p·δ·r, where r is the residual, and |δ| ≤ A⁻¹·|r|.
    """
    sites = occupation.sites
    weights = occupation.values[sites]
    rough = Effort(1e-1, scale=np.ones(len(sites)))
    residuals = imbalance[sites].T.copy()
    return np.array([(weights * r) @ np.abs(solver.solve(r, False, rough)) for r in residuals])


class _Drift:
    """For any χ the drift is the mean of the sites' corrected drifts, whose scatter bounds it."""

    def __init__(self, hops: Hops, direction: Floats | None, rtol: float, drift_only: bool) -> None:
        self._hops, self._direction, self._rtol = hops, direction, rtol
        ways = ways_around(hops)
        self._moving = np.array([hops.steps[:, k].any() for k in range(3)])
        self._drift_only = drift_only and direction is not None
        if self._drift_only:
            self._moving &= np.abs(hops.basis) @ np.abs(direction) > 0  # type: ignore[arg-type]
        self._open_axes = leads_along(ways, np.eye(3))
        self._blocked = not len(ways) or (
            direction is not None and not leads_along(ways, direction[:, None])[0]
        )
        #: The last result whose drift had its proof, whatever its diffusion.
        self.proven: Stationary | None = None

    def follow(self, occupation: _Occupation) -> Stationary:
        if occupation.solver is None:
            return self._refine(occupation, None)
        return occupation.solver.attempt(partial(self._refine, occupation))

    def _refine(self, occupation: _Occupation, corrector: Corrector | None) -> Stationary:
        shifts = Shifts(self._hops, occupation.sites, self._moving)
        weights, basis, before = occupation.values, self._hops.basis, np.full((3, 3), math.inf)
        with Progress("proving the drift", unit="rounds") as progress, np.errstate(all="ignore"):
            for layer in range(MOST_LAYERS):
                moments = shifts.moments()
                mean = weights @ moments.drift
                residual = (moments.drift - mean) + moments.drift_low
                remainder = np.ascontiguousarray(residual.T * weights).sum(axis=1)
                scatter = weights @ (np.abs(residual) + np.abs(moments.drift_low))
                errors = (occupation.bound + 100 * UNIT) * scatter + weights @ moments.rounding
                errors += _VECTOR_ROUNDING * np.abs(mean + remainder)
                errors += 1e-280 * np.abs(residual).sum(axis=0)
                spread = np.tensordot(weights, moments.spread, 1)
                diffusion = basis.T @ spread @ basis * np.outer(self._open_axes, self._open_axes)
                velocity = (mean + remainder) @ basis * self._open_axes + 0.0
                bound = self._bound(velocity, 1.02 * errors, spread)
                result = Stationary(weights, occupation.bound, velocity, diffusion + 0.0, bound)
                if self._drift_only and bound <= self._rtol:
                    return result
                sizes = np.sqrt(np.abs(diffusion.diagonal()))
                change, scale = np.abs(diffusion - before), np.outer(sizes, sizes)
                settled = (change <= self._rtol * scale).all()
                if corrector is not None and corrector.name != "elimination":
                    # An iteration that gives up also leaves the diffusion as it was.
                    reach = np.abs(shifts.layers.sum(axis=2)).max(axis=0)
                    settled &= (scatter * reach <= 1e-3 * spread.diagonal()).all()
                if corrector is not None and settled:
                    # So do layers that rounding has levelled, however wrong they are.
                    imbalance = np.abs(residual - remainder) + moments.rounding
                    imbalance += (occupation.bound + 100 * UNIT) * scatter
                    # It enters the diffusion by its root at worst, which a crystal's few hops can
                    # come to. In a film's many, that first-order part averages out.
                    allowed = max(self._rtol**2, 1e-13) if len(weights) < _FEW_SITES else self._rtol
                    doubt = _corrector_error(corrector, occupation, imbalance)
                    settled &= (doubt <= allowed * spread.diagonal())[self._moving].all()
                if bound <= self._rtol:
                    self.proven = result
                    if settled or corrector is None or not self._moving.any():
                        return result
                if corrector is None or not np.isfinite(residual).all():
                    break
                # Where the diffusion has all but settled, a rough layer shows what is left.
                near = (change <= 1e3 * self._rtol * scale).all()
                rough = layer == 1 or (layer == 2 and near and bound <= self._rtol)
                before, reduction = diffusion, 1e-2 if rough else max(1e-4 * self._rtol, 1e-11)
                shifts.improve(corrector, residual - remainder, reduction)
                progress.advance()
        raise Stalled("the drift and diffusion did not settle")

    def _bound(self, velocity: Floats, errors: Floats, spread: Floats) -> float:
        if self._blocked:
            return 0.0
        basis, direction = self._hops.basis, self._direction
        if direction is None:
            # No relative bound exists for a drift that vanishes by symmetry.
            unnoticed = 1e-12 * np.trace(spread) / np.abs(self._hops.steps).max()
            size = max(np.linalg.norm(velocity), unnoticed / self._rtol * np.linalg.norm(basis))
            error = np.linalg.norm(errors @ np.abs(basis))
        else:
            size, error = abs(velocity @ direction), errors @ np.abs(basis) @ np.abs(direction)
        return float(error / (size - error)) if size > 2 * error else math.inf
