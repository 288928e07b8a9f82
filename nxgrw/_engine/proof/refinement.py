"""Iterative refinement, ending in a proof.

A⁻¹ has no negative entry. So with the residual r = b − A·x, in every component

    |x − A⁻¹·b| ≤ A⁻¹·|r|.

If |r| ≤ ε·b for a positive b, the right side is at once ε times the solution. Otherwise it is
bounded by any *supersolution*, a v with A·v ≥ |r|, which a second solve finds and its own residual
verifies. The exact |r| is not known, so the proofs use its *majorant*: an upper bound that covers
the rounding in computing it.

A. Berman and R. J. Plemmons, "Nonnegative Matrices in the Mathematical Sciences" (SIAM, 1994),
chapter 6; S. M. Rump, "Verification methods", Acta Numer. 19, 287 (2010), section 10.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.memory import require_memory
from nxgrw._base.progress import Progress
from nxgrw._base.threads import side_by_side
from nxgrw._engine.chains.doubledouble import ROUNDOFF, accumulate, renormalise
from nxgrw._engine.proof.corrector import (
    BEST_REDUCTION,
    Corrector,
    Factors,
    InPlace,
    StoppingCriteria,
)
from nxgrw._engine.proof.system import System, is_broadcast

#: Covers rounding the solution to one double, and holding exit rates in two.
FINAL_ROUNDING = 8 * ROUNDOFF
# A round must cut the residual by this factor, or the route has stalled.
_LEAST_GAIN = 30
# A working route gains many digits a round, so a dozen cover the 32 of two doubles.
_MOST_ROUNDS = 12
# If |b − A·x| is below this share of b, then A·2x ≥ b: twice a rough solution is a supersolution.
_SUPERSOLUTION_RTOL = 0.4
# The vectors that a solve holds at once, unless it is for the hitting times.
_BYTES_PER_STATE = 12 * 8
# The residual that rounding to two doubles leaves, relative to rate times solution.
_NOISE = 4 * ROUNDOFF**2
# A component counts as at least this large, so that one can divide by it.
_SMALLEST_SIZE = 1e-290


class Solution(NamedTuple):
    """values + low, of which `values` alone is within the relative error `bound`."""

    values: Floats
    low: Floats
    bound: float
    method: str


class _Refined(NamedTuple):
    """values + low, and the majorant of its residual."""

    values: Floats
    low: Floats
    majorant: Floats


def residual_bound(system: System, majorant: Floats, rhs: Floats) -> float:
    """The relative error proven by a residual, for a right-hand side that is positive."""
    ratio = float(np.max(majorant / rhs, where=system.active, initial=0.0))
    if math.isnan(ratio):
        return math.inf
    return ratio * (1 + FINAL_ROUNDING) + FINAL_ROUNDING


def prove(
    system: System, corrector: Corrector, rhs: Floats, rtol: float, transposed: bool
) -> Solution:
    """Solve for rhs ≥ 0, aiming at `rtol`. The caller must check the bound that was reached."""
    is_positive = bool(np.all(rhs > 0, where=system.active))
    is_for_hitting_times = is_positive and is_broadcast(rhs) and not transposed
    if not is_for_hitting_times:
        require_memory(_BYTES_PER_STATE * system.size, f"solving for {system}", system.alternative)

    if isinstance(corrector, Factors):
        # Factors carry a bound of their own. Refining helps where that is too wide.
        direct = _eliminate(system, corrector, rhs, transposed, is_positive)
        if direct.bound <= rtol:
            return direct
        refined = _prove_by_refining(system, corrector, rhs, rtol, transposed, is_positive)
        return direct if direct.bound < refined.bound else refined
    if is_positive:
        return _prove_by_refining(system, corrector, rhs, rtol, transposed, is_positive)
    # Where b has zeros, no residual is within a share of it.
    quick = _prove_by_early_supersolution(system, corrector, rhs, rtol, transposed)
    if quick.bound <= rtol:
        return quick
    return _prove_by_refining(system, corrector, rhs, rtol, transposed, is_positive, start=quick)


def _prove_by_refining(
    system: System,
    corrector: Corrector,
    rhs: Floats,
    rtol: float,
    transposed: bool,
    is_positive: bool,
    start: Solution | None = None,
) -> Solution:
    """By |r| ≤ ε·b where that will do, and otherwise by a supersolution for the last residual."""
    goal = rtol if is_positive else 0.0
    values, low, majorant = _refine(system, corrector, rhs, goal, transposed, start)
    bound = residual_bound(system, majorant, rhs) if is_positive else math.inf
    if bound > rtol and np.isfinite(majorant).all():
        errors = _supersolution(system, corrector, values, majorant, transposed)
        bound = min(bound, _relative_bound(system, errors, values, is_positive))
    return Solution(values, low, bound, corrector.name)


def _prove_by_early_supersolution(
    system: System, corrector: Corrector, rhs: Floats, rtol: float, transposed: bool
) -> Solution:
    """Find the supersolution while the solution is still being corrected.

    A residual is roughly in proportion to the `profile`, each state's rate times its value. If
    A·v ≥ profile and |r| ≤ ε·profile, the error is at most ε·v. That mostly suffices, in under half
    the time of refining to the last digit first.
    """
    x = corrector.solve(rhs * system.active, transposed)
    low = np.zeros(system.size)
    if not np.isfinite(x).all():
        return Solution(np.zeros(system.size), low, math.inf, corrector.name)
    sizes = _sizes(system, x)
    profile = system.total_rates() * sizes

    def correct(reduction: float) -> None:
        residual = system.residual(rhs, x, low, transposed).values
        criteria = StoppingCriteria(max(reduction, BEST_REDUCTION), scale=_sizes(system, x))
        accumulate(x, low, corrector.solve(residual, transposed, criteria))

    # Each of these two may run in a thread, which does not inherit NumPy's error state.
    def correct_twice() -> Any:
        with np.errstate(all="ignore"):
            correct(BEST_REDUCTION)
            correct(rtol)

    def solve_for_profile() -> Any:
        with np.errstate(all="ignore"):
            return _refine(system, corrector, profile, _SUPERSOLUTION_RTOL, transposed, scale=sizes)

    # Several carriers' routes keep all threads busy by themselves.
    work = system.arc_count if system.carriers == 1 else 0
    _, response = side_by_side([correct_twice, solve_for_profile], work)
    if not residual_bound(system, response.majorant, profile) <= _SUPERSOLUTION_RTOL:
        return Solution(x, low, math.inf, corrector.name)

    def residual_in_roundoffs() -> float:
        """ε/ROUNDOFF. Unscaled, the bound's own allowance for a rounding would swamp it."""
        majorant = system.residual(rhs, x, low, transposed).majorant
        return residual_bound(system, majorant / ROUNDOFF, profile)

    previous = math.inf
    while True:
        roundoffs = residual_in_roundoffs()
        # ε·v, where the supersolution v is twice the rough response.
        errors = 2 * ROUNDOFF * roundoffs * response.values
        bound = _relative_bound(system, errors, x, is_positive=False)
        is_gaining = roundoffs < previous / _LEAST_GAIN
        if bound <= rtol or not is_gaining:
            return Solution(x, low, bound, corrector.name)
        previous = roundoffs
        # With two digits to spare.
        correct(1e-2 * rtol / bound)


def refine_signed(
    system: System, corrector: Corrector, rhs: Floats, transposed: bool, start: Solution | None
) -> Solution:
    """Solve for a right-hand side of either sign as far as two doubles go, with no proof."""
    values, low, _ = _refine(system, corrector, rhs, 0.0, transposed, start, signed=True)
    return Solution(values, low, math.inf, corrector.name)


def _refine(
    system: System,
    corrector: Corrector,
    rhs: Floats,
    rtol: float,
    transposed: bool,
    start: Solution | None = None,
    signed: bool = False,
    scale: Floats | None = None,
) -> _Refined:
    """Correct until the residual is within `rtol` of rhs, is rounding noise, or stops falling."""
    if start is None:
        x, low = np.zeros((2, system.size))
    else:
        x, low = np.array([start.values, start.low])
    goal = None
    if rtol:
        goal = 0.5 * rtol * (rhs[:1] if is_broadcast(rhs) else rhs)
    criteria = StoppingCriteria(goal=goal, scale=scale)
    residual = rhs * system.active
    previous_noise = math.inf
    with Progress(f"refining ({corrector.name})", unit="rounds") as progress:
        for rounds_done in range(_MOST_ROUNDS):
            # Three carriers' vectors are gigabytes, so each is freed as soon as it has served.
            majorant: Floats = np.zeros(0)
            if rounds_done or start is None:
                _correct(corrector, residual, transposed, criteria, x, low)
            del residual
            residual, majorant = system.residual(rhs, x, low, transposed)

            bound = residual_bound(system, majorant, rhs) if rtol else math.inf
            progress.note(f"error bound {bound:.0e}")
            progress.advance()
            if bound <= rtol:
                break
            noise = _noise(system, residual, x, signed)
            if not _NOISE < noise < previous_noise / _LEAST_GAIN:
                break
            previous_noise = noise
            if not rtol:
                criteria = StoppingCriteria(scale=_sizes(system, x, signed))
    return _Refined(x, low, majorant)


def _correct(
    corrector: Corrector,
    residual: Floats,
    transposed: bool,
    criteria: StoppingCriteria,
    x: Floats,
    low: Floats,
) -> None:
    """Add the solution for `residual`, which is used up, to x + low."""
    if isinstance(corrector, InPlace) and not transposed:
        corrector.add_solution(residual, criteria, low)
        renormalise(x, low)
    else:
        accumulate(x, low, corrector.solve(residual, transposed, criteria))


def _noise(system: System, residual: Floats, x: Floats, signed: bool) -> float:
    """The largest residual, relative to its state's rate times its value."""
    # Summing the rates takes two vectors for a moment, so it comes first. The rest is in place.
    rates = system.total_rates()
    ratios = _sizes(system, x, signed)
    ratios *= rates
    np.divide(residual, ratios, out=ratios)
    return float(np.abs(ratios, out=ratios).max())


def _sizes(system: System, values: Floats, signed: bool = False) -> Floats:
    """A `signed` solution may pass through 0, so all its components count as the largest."""
    sizes = np.abs(values)
    least_share = 1.0 if signed else system.negligible
    floor = least_share * sizes.max() + _SMALLEST_SIZE
    return np.maximum(sizes, floor, out=sizes)


def _relative_bound(system: System, errors: Floats, values: Floats, is_positive: bool) -> float:
    """Turn bounds on absolute errors into one on the error relative to the true values."""
    sizes = np.abs(values) if is_positive else _sizes(system, values)
    ratio = float(np.max(errors / sizes, where=system.active, initial=0.0)) + FINAL_ROUNDING
    if not ratio < 0.5:
        return math.inf
    # The true value is at least 1 − ratio times ours.
    return ratio / (1 - ratio) * (1 + FINAL_ROUNDING)


def _eliminate(
    system: System, factors: Factors, rhs: Floats, transposed: bool, is_positive: bool
) -> Solution:
    """With the bound that the factors carry, and what underflow may add to it."""
    values = factors.solve(rhs * system.active, transposed)
    underflow = factors.underflow_residual(values.max())
    errors = factors.relative_error * values
    # A⁻¹ of that residual. The factor 2 covers the error of this solve.
    errors += 2 * underflow * factors.solve(np.ones(system.size), transposed)
    bound = _relative_bound(system, errors, values, is_positive)
    return Solution(values, np.zeros(system.size), bound, factors.name)


def _supersolution(
    system: System, corrector: Corrector, values: Floats, majorant: Floats, transposed: bool
) -> Floats:
    """An upper bound on A⁻¹·majorant, and so on the error of `values`."""
    if isinstance(corrector, Factors):
        # The result is used only if it is below `values`, so their size bounds the underflow.
        lifted = majorant + corrector.underflow_residual(np.abs(values).max())
        return corrector.solve(lifted, transposed) * (1 + 2 * corrector.relative_error)
    # Lifting the majorant to the noise level makes it smooth enough to solve for.
    lifted = majorant + _NOISE * system.total_rates() * _sizes(system, values)
    rough = _refine(system, corrector, lifted, _SUPERSOLUTION_RTOL, transposed)
    if residual_bound(system, rough.majorant, lifted) <= _SUPERSOLUTION_RTOL:
        return 2 * rough.values
    return np.full(system.size, math.inf)
