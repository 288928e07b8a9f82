"""The drift of one walker on a periodic chain, with a proof; and its diffusion, with checks.

For any χ of the cell problem, let g_i = Σ_j ω_ij·e_ij be the drift of site i. With the
occupation p,

    v = Σ p_i·g_i    exactly,        D = ½ Σ p_i·ω_ij·e_ij·e_ijᵀ    for the right χ.

If every p_i is within a relative δ, then v is within δ·Σ p_i·|g_i − v|. So the proof improves χ
until the g_i are nearly equal. Nothing so simple bounds D, which is improved until it has settled.

B. Derrida, "Velocity and diffusion constant of a periodic one-dimensional hopping model", J. Stat.
Phys. 31, 433 (1983), has both for a ring.
"""

import math
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Mask
from nxgrw._base.errors import AccuracyError
from nxgrw._base.progress import Progress
from nxgrw._engine.chains.doubledouble import UNIT
from nxgrw._engine.chains.winding import Hops, leads_along, unwound, ways_around
from nxgrw._engine.proof.corrector import Corrector, Effort, Stalled
from nxgrw._engine.quantities.periodic.cell_problem import MOST_LAYERS, CellProblem, Moments
from nxgrw._engine.quantities.periodic.stationary import (
    FINEST_DRIFT,
    VECTOR_ROUNDING,
    Occupation,
    Stationary,
    find_occupation,
)
from nxgrw._engine.routes.solver import SMALLEST_RTOL

# These three are part of the proof. NumPy's pairwise sums round by less than the first, the second
# is more than an occupation can lose to underflow, and the third covers the bound's own arithmetic.
_SUMMING = 100 * UNIT
_UNDERFLOW = 1e-280
_SAFETY = 1.02
# With no field, a drift counts as zero below this share of the speed of diffusion over one hop.
_UNNOTICED = 1e-12

# The rest only decide when to stop improving χ, and how hard to try.
# The sites' drifts are level once their scatter times χ is below this share of the diffusion.
_LEVEL = 1e-3
# From this many sites on, the first-order error of the diffusion averages out.
_FEW_SITES = 1000
# A diffusion that changes by under this many times rtol needs only a rough layer to confirm it.
_NEARLY_SETTLED = 1e3
# The factor by which a solve cuts its error: in a rough layer; and otherwise, as a share of rtol.
_ROUGH, _FINE = 1e-2, 1e-4


def drifting(
    hops: Hops, direction: Floats | None, rtol: float, drift_only: bool = False
) -> Stationary:
    """For any irreducible chain, with the drift proven along the unit vector `direction`.

    With no direction it is proven as a whole. The diffusion is NaN if it does not settle.
    With `drift_only` it means nothing, and nor does the velocity across `direction`.
    """
    occupation = find_occupation(hops.arcs, rtol / 4)
    hops = unwound(hops, occupation.values[hops.arcs.tails] * hops.arcs.rates)[0]
    drift = _Drift(hops, direction, max(rtol, FINEST_DRIFT), drift_only)
    with suppress(AccuracyError):
        return drift.follow(occupation)
    with suppress(AccuracyError):
        likeliest = int(occupation.values.argmax())
        return drift.follow(find_occupation(hops.arcs, SMALLEST_RTOL, likeliest))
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
    #: Σ p_i·|g_i − mean|.
    scatter: Floats
    #: A proven bound on the error of `mean`.
    errors: Floats
    #: By site, a bound on what is left to correct, rounding included.
    imbalance: Floats
    diffusion: Floats


def _site_drifts(moments: Moments, occupation: Occupation) -> _SiteDrifts:
    """The proof."""
    weights = occupation.values
    # The mean is taken in two passes, so that its rounding scales with the scatter alone.
    rough_mean = weights @ moments.drift
    residual = (moments.drift - rough_mean) + moments.drift_low
    remainder = np.ascontiguousarray(residual.T * weights).sum(axis=1)
    mean, deviations = rough_mean + remainder, residual - remainder
    scatter = weights @ (np.abs(residual) + np.abs(moments.drift_low))
    from_occupation = (occupation.bound + _SUMMING) * scatter
    errors = from_occupation + weights @ moments.rounding
    errors += VECTOR_ROUNDING * np.abs(mean)
    errors += _UNDERFLOW * np.abs(residual).sum(axis=0)
    imbalance = np.abs(deviations) + moments.rounding + from_occupation
    diffusion = np.tensordot(weights, moments.spread, 1)
    return _SiteDrifts(mean, deviations, scatter, _SAFETY * errors, imbalance, diffusion)


def _agree(diffusion: Floats, earlier: Floats, rtol: float) -> bool:
    sizes = np.sqrt(np.abs(diffusion.diagonal()))
    return bool((np.abs(diffusion - earlier) <= rtol * np.outer(sizes, sizes)).all())


def _is_level(cell: CellProblem, drifts: _SiteDrifts) -> bool:
    """Tells a diffusion that has settled from one that a failed iteration left as it was."""
    reach = np.abs(cell.layers.sum(axis=2)).max(axis=0)
    return bool((drifts.scatter * reach <= _LEVEL * drifts.diffusion.diagonal()).all())


def _has_small_error(
    corrector: Corrector, occupation: Occupation, drifts: _SiteDrifts, rtol: float
) -> Mask:
    """By axis, whether the error δ in χ adds little to the diffusion.

    By itself it adds Σ p·ω·(δ_j − δ_i)²/2 = Σ p·δ·r, where r is the imbalance and |δ| ≤ A⁻¹·|r|.
    Its cross term with χ is at worst the root of that, which a crystal's few hops can come to.
    """
    sites = occupation.sites
    weights, rough = occupation.values[sites], Effort(1e-1, scale=np.ones(len(sites)))
    residuals = drifts.imbalance[sites].T.copy()
    added = np.array([(weights * r) @ np.abs(corrector.solve(r, False, rough)) for r in residuals])
    allowed = max(rtol**2, SMALLEST_RTOL) if len(occupation.values) < _FEW_SITES else rtol
    return added <= allowed * drifts.diffusion.diagonal()


class _Drift:
    """Improves χ, a layer at a time, until the drift is proven and the diffusion has settled."""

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

    def follow(self, occupation: Occupation) -> Stationary:
        if occupation.solver is None:
            return self._refine(occupation, None)
        return occupation.solver.attempt(partial(self._refine, occupation))

    def _refine(self, occupation: Occupation, corrector: Corrector | None) -> Stationary:
        cell = CellProblem(self._hops, occupation.sites, self._moving)
        earlier = np.full((3, 3), math.inf)
        with Progress("proving the drift", unit="rounds") as progress, np.errstate(all="ignore"):
            for layer in range(MOST_LAYERS):
                drifts = _site_drifts(cell.moments(), occupation)
                result = self._in_space(drifts, occupation)
                if result.motion_bound <= self._rtol:
                    self.proven = result
                    if self._drift_only or corrector is None or not self._moving.any():
                        return result
                    if (
                        _agree(result.diffusion, earlier, self._rtol)
                        and (corrector.name == "elimination" or _is_level(cell, drifts))
                        and _has_small_error(corrector, occupation, drifts, self._rtol)[
                            self._moving
                        ].all()
                    ):
                        return result
                if corrector is None or not np.isfinite(drifts.deviations).all():
                    break
                cell.improve(corrector, drifts.deviations, self._reduction(layer, result, earlier))
                earlier = result.diffusion
                progress.advance()
        raise Stalled("the drift and diffusion did not settle")

    def _reduction(self, layer: int, result: Stationary, earlier: Floats) -> float:
        """Where the diffusion has all but settled, a rough layer shows what is left."""
        is_near = _agree(result.diffusion, earlier, _NEARLY_SETTLED * self._rtol)
        if layer == 1 or (layer == 2 and is_near and result.motion_bound <= self._rtol):
            return _ROUGH
        return max(_FINE * self._rtol, Effort().reduction)

    def _in_space(self, drifts: _SiteDrifts, occupation: Occupation) -> Stationary:
        """From basis vectors to x, y and z. Adding 0 turns a negative zero positive."""
        basis, is_open = self._hops.basis, self._open_axes
        diffusion = basis.T @ drifts.diffusion @ basis * np.outer(is_open, is_open) + 0.0
        velocity = drifts.mean @ basis * is_open + 0.0
        bound = self._bound(velocity, drifts.errors, drifts.diffusion)
        return Stationary(occupation.values, occupation.bound, velocity, diffusion, bound)

    def _bound(self, velocity: Floats, errors: Floats, diffusion: Floats) -> float:
        if self._blocked:
            return 0.0
        basis, direction = self._hops.basis, self._direction
        if direction is None:
            # No relative bound exists for a drift that vanishes by symmetry.
            unnoticed = _UNNOTICED * np.trace(diffusion) / np.abs(self._hops.steps).max()
            size = max(np.linalg.norm(velocity), unnoticed / self._rtol * np.linalg.norm(basis))
            error = np.linalg.norm(errors @ np.abs(basis))
        else:
            size, error = abs(velocity @ direction), errors @ np.abs(basis) @ np.abs(direction)
        return float(error / (size - error)) if size > 2 * error else math.inf
