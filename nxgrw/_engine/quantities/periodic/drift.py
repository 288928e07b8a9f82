"""The drift and the diffusion of one walker on a periodic chain, each with a proof.

For any χ of the cell problem, let g_i = Σ_j ω_ij·e_ij be the drift of site i. With the
occupation p,

    v = Σ p_i·g_i    exactly,        D = ½ Σ p_i·ω_ij·e_ij·e_ijᵀ    for the right χ.

If every p_i is within a relative δ, then v is within δ·Σ p_i·|g_i − v|. So the proof improves χ
until the g_i are nearly equal.

√D is a norm of the steps e. An error ξ in χ therefore moves it by at most the root of

    E = ½ Σ p_i·ω_ij·(ξ_j − ξ_i)² = −Σ p_i·ξ_i·(g_i − v).

By Cauchy and Schwarz, E is at most the power that the currents p_i·(g_i − v) dissipate in the
conductances (p_i·ω_ij + p_j·ω_ji)/2, and Thomson's principle bounds that. Currents that cancel
within a cluster then do not count against the weak link by which it hangs.

B. Derrida, "Velocity and diffusion constant of a periodic one-dimensional hopping model", J. Stat.
Phys. 31, 433 (1983), has both for a ring.
"""

import math
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import AccuracyError
from nxgrw._base.progress import Progress
from nxgrw._engine.chains.doubledouble import ROUNDOFF, SUM_ROUNDINGS
from nxgrw._engine.chains.winding import (
    Hops,
    Tree,
    percolates,
    percolates_along,
    unwound,
    winding_directions,
)
from nxgrw._engine.proof.corrector import BEST_REDUCTION, Corrector, Stalled
from nxgrw._engine.quantities.periodic.cell_problem import MOST_CORRECTIONS, CellProblem, Moments
from nxgrw._engine.quantities.periodic.stationary import (
    FINEST_DRIFT,
    VECTOR_ROUNDING,
    Occupation,
    Stationary,
    find_occupation,
)
from nxgrw._engine.quantities.periodic.thomson import tree_power
from nxgrw._engine.routes.solver import SMALLEST_RTOL

# The next three are part of the proof. A sum over the sites rounds by less than this.
_SUMMING = SUM_ROUNDINGS * ROUNDOFF
# More than an occupation can lose to underflow.
_UNDERFLOW = 1e-280
# Covers the bound's own arithmetic, and weighting it with our occupation in place of the true one.
_SAFETY = 1.02
# With no field, a drift counts as zero below this share of the speed of diffusion over one hop.
_UNNOTICED = 1e-12

# These only decide how far a solve cuts its error. The first solve: to this share of rtol.
_FIRST_SOLVE = 1e-4
# A later one: to this share of what the bounds still lack.
_LATER_SOLVE = 1e-2


def drifting(
    hops: Hops, direction: Floats | None, rtol: float, drift_only: bool = False
) -> Stationary:
    """For any irreducible chain, with the drift proven along the unit vector `direction`.

    With no direction it is proven as a whole. The diffusion is NaN if it cannot be proven.
    With `drift_only` it means nothing, and nor does the velocity across `direction`.
    """
    occupation = find_occupation(hops.arcs, rtol / 4)
    likeliest = int(occupation.values.argmax())
    flows = occupation.values[hops.arcs.tails] * hops.arcs.rates
    hops, tree = unwound(hops, flows, root=likeliest)
    drift = _Drift(hops, tree, direction, max(rtol, FINEST_DRIFT), drift_only)
    # First with an occupation that is good to about rtol; then with the best there is.
    with suppress(AccuracyError):
        return drift.follow(occupation)
    with suppress(AccuracyError):
        return drift.follow(find_occupation(hops.arcs, SMALLEST_RTOL, likeliest))
    # The drift may have had its proof on the way, though the diffusion had none.
    if drift.proven is None:
        raise AccuracyError(
            "the drift is too small beside the hops back and forth to be proven; try a stronger "
            "field or none, a higher temperature or a larger rtol"
        )
    return drift.proven._replace(diffusion=np.full((3, 3), math.nan))


class _SiteDrifts(NamedTuple):
    """The g_i for one χ. Everything is by basis vector."""

    mean: Floats
    #: g_i − mean, by site.
    deviations: Floats
    #: A proven bound on the error of `mean`.
    errors: Floats
    #: By site, a bound on the error of `deviations`.
    uncertainty: Floats
    diffusion: Floats


def _site_drifts(moments: Moments, occupation: Occupation) -> _SiteDrifts:
    """The proof of the drift."""
    weights = occupation.values
    # The mean is taken in two passes, so that its rounding scales with the scatter alone.
    rough_mean = weights @ moments.drift
    residual = (moments.drift - rough_mean) + moments.drift_low
    remainder = np.ascontiguousarray(residual.T * weights).sum(axis=1)
    mean = rough_mean + remainder
    deviations = residual - remainder

    # δ·Σ p_i·|g_i − v|, and what rounding and underflow add to it.
    magnitudes = np.abs(residual) + np.abs(moments.drift_low)
    errors = (occupation.bound + _SUMMING) * (weights @ magnitudes) + weights @ moments.rounding
    errors += _UNDERFLOW * np.abs(residual).sum(axis=0)
    # A deviation errs by its own few roundings, and by the mean's error.
    own_rounding = moments.rounding + 4 * ROUNDOFF * magnitudes
    uncertainty = own_rounding + errors
    errors += VECTOR_ROUNDING * np.abs(mean)

    diffusion = np.ascontiguousarray(moments.spread.T * weights).sum(axis=2)
    return _SiteDrifts(mean, deviations, _SAFETY * errors, uncertainty, diffusion)


def _error_power(hops: Hops, tree: Tree, occupation: Occupation, drifts: _SiteDrifts) -> Floats:
    """The proof of the diffusion: by basis vector, a bound on E."""
    weights = occupation.values
    # Too little conductance only widens the bound, so each arc of the tree stands for its pair.
    tree_arcs = tree.arcs
    conductances = weights[hops.arcs.tails[tree_arcs]] * hops.arcs.rates[tree_arcs] / 2
    conductances *= 1 - occupation.bound
    no_flow_limits = np.full(len(weights), math.inf)
    powers = np.zeros(3)
    for k in range(3):
        currents = weights * drifts.deviations[:, k]
        uncertainties = (occupation.bound + ROUNDOFF) * np.abs(currents)
        uncertainties += (1 + occupation.bound) * weights * drifts.uncertainty[:, k]
        powers[k] = tree_power(tree, conductances, currents, uncertainties, no_flow_limits)
    return _SAFETY * powers


class _Drift:
    """Improves χ, a correction at a time, until the drift and the diffusion are proven."""

    def __init__(
        self, hops: Hops, tree: Tree, direction: Floats | None, rtol: float, drift_only: bool
    ) -> None:
        self._hops = hops
        self._tree = tree
        self._direction = direction
        self._rtol = rtol
        windings = winding_directions(hops)
        self._moving = np.array([hops.steps[:, k].any() for k in range(3)])
        self._drift_only = drift_only and direction is not None
        if drift_only and direction is not None:
            self._moving &= np.abs(hops.basis) @ np.abs(direction) > 0
        self._open_axes = percolates_along(windings, np.eye(3))
        self._is_blocked = not percolates(windings, direction)
        #: The last result whose drift had its proof, whatever its diffusion.
        self.proven: Stationary | None = None

    def follow(self, occupation: Occupation) -> Stationary:
        if occupation.solver is None:
            return self._refine(occupation, None)
        return occupation.solver.attempt(partial(self._refine, occupation))

    def _refine(self, occupation: Occupation, corrector: Corrector | None) -> Stationary:
        cell = CellProblem(self._hops, occupation.sites, self._moving)
        with Progress("proving the drift", unit="rounds") as progress, np.errstate(all="ignore"):
            for round_number in range(MOST_CORRECTIONS):
                drifts = _site_drifts(cell.moments(), occupation)
                result = self._in_space(drifts, occupation)
                bound = result.motion_bound
                if bound <= self._rtol:
                    self.proven = result
                if not self._drift_only:
                    bound = max(bound, self._diffusion_bound(drifts, occupation, result.diffusion))
                if bound <= self._rtol:
                    return result
                if corrector is None or not np.isfinite(drifts.deviations).all():
                    break
                cell.improve(corrector, drifts.deviations, self._reduction(round_number, bound))
                progress.advance()
        raise Stalled("the drift and diffusion could not be proven")

    def _reduction(self, round_number: int, bound: float) -> float:
        if round_number == 0:
            return max(_FIRST_SOLVE * self._rtol, BEST_REDUCTION)
        return max(_LATER_SOLVE * self._rtol / bound, BEST_REDUCTION)

    def _diffusion_bound(
        self, drifts: _SiteDrifts, occupation: Occupation, diffusion: Floats
    ) -> float:
        """On the error of each entry (a, b) of `diffusion`, relative to √(D_aa·D_bb)."""
        is_open = self._open_axes
        if not is_open.any():
            return 0.0
        to_axes = np.abs(self._hops.basis)[:, is_open]
        sizes = np.sqrt(diffusion.diagonal()[is_open])
        powers = _error_power(self._hops, self._tree, occupation, drifts)
        # By axis, how far the error in χ can move √D.
        root_error = np.sqrt(powers) @ to_axes / sizes
        # In a skewed cell an entry is a difference of larger ones, whose rounding it inherits.
        cancellation = (np.sqrt(drifts.diffusion.diagonal()) @ to_axes / sizes) ** 2
        rounding = _SUMMING + ROUNDOFF * np.diff(self._hops.starts).max()
        # A root that is off by the share s has a square that is off by s·(2 + s).
        from_chi = root_error * (2 + root_error)
        share = np.max(from_chi + rounding * cancellation) + occupation.bound
        # The true entry is at least 1 − share times ours.
        return float(_SAFETY * share / (1 - share)) if share < 0.5 else math.inf

    def _in_space(self, drifts: _SiteDrifts, occupation: Occupation) -> Stationary:
        """From basis vectors to x, y and z. Adding 0 turns a negative zero positive."""
        basis = self._hops.basis
        is_open = self._open_axes
        diffusion = basis.T @ drifts.diffusion @ basis * np.outer(is_open, is_open) + 0.0
        velocity = drifts.mean @ basis * is_open + 0.0
        bound = self._drift_bound(velocity, drifts.errors, drifts.diffusion)
        return Stationary(occupation.values, occupation.bound, velocity, diffusion, bound)

    def _drift_bound(self, velocity: Floats, errors: Floats, diffusion: Floats) -> float:
        """On the relative error of the velocity: along the direction, or else as a whole."""
        if self._is_blocked:
            return 0.0
        basis = self._hops.basis
        direction = self._direction
        if direction is None:
            # No relative bound exists for a drift that vanishes by symmetry.
            unnoticed = _UNNOTICED * np.trace(diffusion) / np.abs(self._hops.steps).max()
            size = max(np.linalg.norm(velocity), unnoticed / self._rtol * np.linalg.norm(basis))
            error = np.linalg.norm(errors @ np.abs(basis))
        else:
            size = abs(velocity @ direction)
            error = errors @ np.abs(basis) @ np.abs(direction)
        return float(error / (size - error)) if size > 2 * error else math.inf
