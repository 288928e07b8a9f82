"""Iterative refinement, ending in a proof.

A⁻¹ has no negative entry. So with the residual r = b − A·x, in every component

    |x − A⁻¹·b| ≤ A⁻¹·|r|.

If |r| ≤ ε·b for a positive b, the right side is at once ε times the solution. Otherwise it is
bounded by any v with A·v ≥ |r|, which a second solve finds and its own residual verifies.

A. Berman and R. J. Plemmons, "Nonnegative Matrices in the Mathematical Sciences" (SIAM, 1994),
chapter 6; S. M. Rump, "Verification methods", Acta Numer. 19, 287 (2010), section 10.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.memory import require_memory
from nxgrw._base.progress import Progress
from nxgrw._base.threads import in_threads
from nxgrw._engine.chains.doubledouble import ROUNDOFF, accumulate, renormalise
from nxgrw._engine.proof.corrector import Corrector, Factors, InPlace, StoppingCriteria
from nxgrw._engine.proof.system import USE_SAMPLING, System

#: Covers rounding the solution to one double, and holding exit rates in two.
FINAL_ROUNDING = 8 * ROUNDOFF
# A round must cut the residual by this factor, or the route has stalled.
# A working route gains many digits a round, so a dozen cover the 32 of two doubles.
_LEAST_GAIN = 30
_MOST_ROUNDS = 12
# A solve that only bounds an error needs a residual below this share: twice its result is then a v.
_BOUNDING = 0.4
# The vectors that a solve holds at once, unless it is for the hitting times.
_BYTES_PER_STATE = 12 * 8
# The residual that rounding to two doubles leaves, relative to rate times solution.
_NOISE = 4 * ROUNDOFF**2


class Solution(NamedTuple):
    """values + low, of which `values` alone is within the relative error `bound`."""

    values: Floats
    low: Floats
    bound: float
    method: str


def residual_bound(system: System, ceiling: Floats, rhs: Floats) -> float:
    """The relative error proven by a residual, for a right-hand side that is positive."""
    ratio = float(np.max(ceiling / rhs, where=system.active, initial=0.0))
    return math.inf if math.isnan(ratio) else ratio * (1 + FINAL_ROUNDING) + FINAL_ROUNDING


def prove(
    system: System, corrector: Corrector, rhs: Floats, rtol: float, transposed: bool
) -> Solution:
    """Solve for rhs ≥ 0, aiming at `rtol`. The caller must check the bound that was reached."""
    positive = bool(np.all(rhs > 0, where=system.active))
    if transposed or not positive or rhs.strides[0]:
        require_memory(_BYTES_PER_STATE * system.size, f"solving for {system}", USE_SAMPLING)
    direct = None
    if isinstance(corrector, Factors):
        direct = _eliminate(system, corrector, rhs, transposed, positive)
        if direct.bound <= rtol:
            return direct
    start = None
    if direct is None and not positive:
        start = _with_even_ceiling(system, corrector, rhs, rtol, transposed)
        if start.bound <= rtol:
            return start
    refined, ceiling = _refine(system, corrector, rhs, rtol if positive else 0.0, transposed, start)
    if positive:
        refined = refined._replace(bound=residual_bound(system, ceiling, rhs))
    if refined.bound > rtol and np.isfinite(ceiling).all():
        errors = _error_ceiling(system, corrector, refined.values, ceiling, transposed)
        bound = _relative(system, errors, refined.values, positive)
        refined = refined._replace(bound=min(refined.bound, bound))
    if direct is not None and direct.bound < refined.bound and refined.bound > rtol:
        return direct
    return refined


def _with_even_ceiling(
    system: System, corrector: Corrector, rhs: Floats, rtol: float, transposed: bool
) -> Solution:
    """A few corrections, and beside them a solve that bounds any residual of their shape.

    That mostly suffices, in under half the time of refining to the last digit first.
    """
    x, low = corrector.solve(rhs * system.active, transposed), np.zeros(system.size)
    if not np.isfinite(x).all():
        return Solution(np.zeros(system.size), low, math.inf, corrector.name)
    sizes = _sizes(system, x)
    shape = system.total_rates() * sizes

    def correct(reduction: float) -> None:
        residual = system.residual(rhs, x, low, transposed)[0]
        criteria = StoppingCriteria(
            max(reduction, StoppingCriteria().reduction), scale=_sizes(system, x)
        )
        accumulate(x, low, corrector.solve(residual, transposed, criteria))

    def either(which: int, _: int) -> Any:
        with np.errstate(all="ignore"):
            if which:
                return _refine(system, corrector, shape, _BOUNDING, transposed, scale=sizes)
            correct(0.0)
            return correct(rtol)

    # Several carriers' routes keep all threads busy by themselves.
    reach, remaining = in_threads(either, range(3), system.arc_count * (system.carriers == 1))[1]
    bound = previous = math.inf
    while residual_bound(system, remaining, shape) <= _BOUNDING:
        # In units of a rounding, or the bound's own allowance for one would swamp it.
        share = residual_bound(
            system, system.residual(rhs, x, low, transposed)[1] / ROUNDOFF, shape
        )
        bound = _relative(system, 2 * ROUNDOFF * share * reach.values, x, False)
        if bound <= rtol or not share < previous / _LEAST_GAIN:
            break
        previous = share
        correct(1e-2 * rtol / bound)
    return Solution(x, low, bound, corrector.name)


def refine_signed(
    system: System, corrector: Corrector, rhs: Floats, transposed: bool, start: Solution | None
) -> Solution:
    """Solve for a right-hand side of either sign as far as two doubles go, with no proof."""
    return _refine(system, corrector, rhs, 0.0, transposed, start, signed=True)[0]


def _refine(
    system: System,
    corrector: Corrector,
    rhs: Floats,
    rtol: float,
    transposed: bool,
    start: Solution | None = None,
    signed: bool = False,
    scale: Floats | None = None,
) -> tuple[Solution, Floats]:
    """Correct until the residual is within `rtol` of rhs, is rounding noise, or stops falling.

    Returns the solution, and a ceiling on the magnitude of its residual.
    """
    x, low = np.zeros((2, system.size)) if start is None else np.array([start.values, start.low])
    # A right-hand side that is one number, broadcast, takes no memory; nor need its goal.
    wanted = rhs[:1] if not rhs.strides[0] else rhs
    criteria = StoppingCriteria(goal=0.5 * rtol * wanted if rtol else None, scale=scale)
    residual, previous = rhs * system.active, math.inf
    with Progress(f"refining ({corrector.name})", unit="rounds") as progress:
        for done in range(_MOST_ROUNDS):
            if done or start is None:
                # The last one's memory is needed for the solve.
                ceiling: Floats = np.zeros(0)
                _correct(corrector, residual, transposed, criteria, x, low)
            del residual
            residual, ceiling = system.residual(rhs, x, low, transposed)
            bound = residual_bound(system, ceiling, rhs) if rtol else math.inf
            progress.note(f"error bound {bound:.0e}")
            progress.advance()
            if bound <= rtol:
                break
            noise = _noise(system, residual, x, signed)
            if not _NOISE < noise < previous / _LEAST_GAIN:
                break
            previous = noise
            if not rtol:
                criteria = StoppingCriteria(scale=_sizes(system, x, signed))
    return Solution(x, low, math.inf, corrector.name), ceiling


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
    scale = system.total_rates() if system.carriers > 1 else system.total_rates().copy()
    scale *= _sizes(system, x, signed)
    return float(np.abs(np.divide(residual, scale, out=scale), out=scale).max())


def _sizes(system: System, values: Floats, signed: bool = False) -> Floats:
    """A `signed` solution may pass through 0, so all its components count as the largest."""
    sizes = np.abs(values)
    floor = (1.0 if signed else system.negligible) * sizes.max() + 1e-290
    return np.maximum(sizes, floor, out=sizes)


def _relative(system: System, errors: Floats, values: Floats, positive: bool) -> float:
    """Turn bounds on absolute errors into one on the error relative to the true values."""
    sizes = np.abs(values) if positive else _sizes(system, values)
    ratio = float(np.max(errors / sizes, where=system.active, initial=0.0)) + FINAL_ROUNDING
    return ratio / (1 - ratio) * (1 + FINAL_ROUNDING) if ratio < 0.5 else math.inf


def _eliminate(
    system: System, factors: Factors, rhs: Floats, transposed: bool, positive: bool
) -> Solution:
    values = factors.solve(rhs * system.active, transposed)
    underflow = factors.underflow_residual(values.max())
    errors = factors.relative_error * values
    errors += 2 * underflow * factors.solve(np.ones(system.size), transposed)
    bound = _relative(system, errors, values, positive)
    return Solution(values, np.zeros(system.size), bound, factors.name)


def _error_ceiling(
    system: System, corrector: Corrector, values: Floats, ceiling: Floats, transposed: bool
) -> Floats:
    """An upper bound on A⁻¹·ceiling."""
    if isinstance(corrector, Factors):
        # The result is used only if it is below `values`, so their size bounds the underflow.
        lifted = ceiling + corrector.underflow_residual(np.abs(values).max())
        return corrector.solve(lifted, transposed) * (1 + 2 * corrector.relative_error)
    # Lifting the ceiling to the noise level makes it smooth enough to solve for.
    lifted = ceiling + _NOISE * system.total_rates() * _sizes(system, values)
    errors, remaining = _refine(system, corrector, lifted, _BOUNDING, transposed)
    if residual_bound(system, remaining, lifted) <= _BOUNDING:
        return 2 * errors.values
    return np.full(system.size, math.inf)
