"""Where the time goes and where the current runs: solves with the transposed matrix."""

import copy
import heapq
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from nxgrw._base.arrays import Floats, Ints, Mask, sum_by
from nxgrw._base.compiling import kernel
from nxgrw._base.errors import AccuracyError, TooLargeError, warn
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.doubledouble import UNIT, grouped_dot
from nxgrw._engine.chains.states import sum_by_site
from nxgrw._engine.proof.refinement import Solution
from nxgrw._engine.quantities.moments import compound, mean
from nxgrw._engine.quantities.walk import Walk
from nxgrw._engine.routes.solver import Solver

_MOST_LAYERS = 8
_NEGLIGIBLE = 1e-30


class Gradient(NamedTuple):
    """`by_rate` is ∂ ln τ / ∂ ln rate for each arc."""

    tau: float
    by_rate: Floats


def _uniform(size: int, starts: Ints) -> Floats:
    supply = np.zeros(size)
    supply[starts] = 1 / len(starts)
    return supply


def _by_site(walk: Walk, solution: Solution) -> tuple[Floats, Floats]:
    both = np.zeros((2, len(walk.numbering)))
    both[:, walk.sites] = solution.values, solution.low
    return both[0], both[1]


def _solve_small_values(solver: Solver, rhs: Floats, rtol: float, transposed: bool) -> Solution:
    """Iteration cannot resolve hundreds of decades, and a large film is beyond elimination."""
    try:
        return solver.solve(rhs, rtol, transposed)
    except (AccuracyError, TooLargeError):
        system = copy.copy(solver.system)
        system.negligible = _NEGLIGIBLE
        solution = Solver(system, many_solves=True).solve(rhs, rtol, transposed)
    warn(f"values below {_NEGLIGIBLE} of the largest are bounded only relative to that level")
    return solution


def time_spent(walk: Walk, sources: Ints, rtol: float) -> tuple[Floats, float]:
    """The expected time for which each site is occupied, and its relative error bound.

    The clock stops at the first arrival, or once there can be none.
    """
    system, starts = walk.start_from(sources, lossy=True)
    solver = Solver(system, many_solves=True)
    solution = _solve_small_values(solver, _uniform(system.size, starts), rtol / 2, True)
    times = np.zeros(len(walk.numbering))
    values = np.maximum(solution.values, 0.0) * system.active
    times[walk.sites] = sum_by_site(values, walk.chain.size, walk.carriers)
    return times, compound(solution.bound, 2 * UNIT)


def _differences(
    solver: Solver,
    walk: Walk,
    transposed: bool,
    across: Callable[[Floats, Floats], Floats],
    unbalanced: Callable[[Floats], Floats],
    weights: Floats | float,
    rtol: float,
) -> Floats:
    """Refine the differences of a solution across arcs, and not the solution itself.

    In a deep trap they are 30 digits below it. `across` takes them from a solution in two doubles,
    and `unbalanced` gives the residual that they leave, which is solved for in turn.
    """
    none = np.zeros(len(walk.numbering))
    values = across(none, none)
    residual, leak = unbalanced(values)[walk.sites], math.inf
    for _ in range(_MOST_LAYERS):
        layer = solver.solve_signed(residual, np.zeros(len(residual)), transposed)[0]
        with np.errstate(all="ignore"):
            improved = values + across(*_by_site(walk, layer))
            residual = unbalanced(improved)[walk.sites]
            left = float(np.sum(weights * np.abs(residual)))
        if not left < leak / 2:
            break
        values, leak = improved, left
        if leak < 1e-13:
            break
    if not leak <= rtol:
        raise AccuracyError(
            "the carrier hops back and forth too often for net flows to be resolved (they balance "
            f"only to {leak:.1e}); try a higher temperature"
        )
    return values


def net_flux(walk: Walk, arcs: Arcs, sources: Ints, rtol: float) -> Arcs:
    """The expected crossings i → j less those j → i, on the arcs where that is positive."""
    system, starts = walk.start_from(sources)
    solver = Solver(system, many_solves=True)
    # This settles on a route that works.
    solver.solve(_uniform(system.size, starts), rtol, transposed=True)
    supply = _uniform(arcs.size, sources)
    # Parallel arcs stay apart until their flows have been set against the reverse ones.
    ends = np.sort([arcs.tails, arcs.heads], axis=0).astype(np.int64)
    keys, pair = np.unique(ends[0] * arcs.size + ends[1], return_inverse=True)
    lower, upper = np.divmod(keys, arcs.size)
    signed = arcs.rates * np.sign(arcs.heads - arcs.tails)

    def across(dwell: Floats, low: Floats) -> Floats:
        return grouped_dot(pair, len(keys), signed, dwell[arcs.tails], low[arcs.tails])[0]

    def unbalanced(flux: Floats) -> Floats:
        return supply + sum_by(upper, flux, arcs.size) - sum_by(lower, flux, arcs.size)

    flux = _differences(solver, walk, True, across, unbalanced, 1.0, rtol)
    tails, heads = np.where(flux > 0, lower, upper), np.where(flux > 0, upper, lower)
    return Arcs(arcs.size, tails[flux != 0], heads[flux != 0], np.abs(flux[flux != 0]))


def time_gradient(walk: Walk, arcs: Arcs, sources: Ints, harmonic: bool, rtol: float) -> Gradient:
    """From the times τ and one adjoint solve θ: ∂τ/∂ ln ω_ij = θ_i·ω_ij·(τ_j − τ_i)."""
    system, starts = walk.start_from(sources)
    solver = Solver(system, many_solves=True)
    first = solver.solve(np.ones(system.size), rtol / 10).values[starts]
    tau = 1 / mean(1 / first) if harmonic else mean(first)
    supply = _uniform(system.size, starts)
    if harmonic:
        supply[starts] *= (tau / first) ** 2
    shares = _by_site(walk, solver.solve(supply, rtol / 10, transposed=True))[0] / tau

    def across(times: Floats, low: Floats) -> Floats:
        _, tails, heads, rates = arcs
        return rates * ((times[heads] - times[tails]) + (low[heads] - low[tails]))

    def unbalanced(gains: Floats) -> Floats:
        return 1 + sum_by(arcs.tails, gains, arcs.size)

    gains = _differences(solver, walk, False, across, unbalanced, shares[walk.sites], rtol)
    return Gradient(tau, shares[arcs.tails] * gains)


def committor(arcs: Arcs, origin: Mask, target: Mask, rtol: float) -> tuple[Floats, float]:
    """The probability of reaching `target` before `origin`, and its relative error bound."""
    # Sites that can reach `target` only through `origin`, or never, join it at probability 0.
    blocked = arcs._replace(rates=arcs.rates * ~origin[arcs.tails])
    towards = Walk(blocked, target)
    lost = origin.copy()
    lost[towards.sites[towards.stuck]] = True
    walk = Walk(arcs, lost | target)
    rhs = sum_by(arcs.tails, arcs.rates * target[arcs.heads], arcs.size)[walk.sites]
    system, _ = walk.start_from(walk.sites)
    solution = _solve_small_values(Solver(system, many_solves=True), rhs, rtol / 2, False)
    probabilities = target.astype(float)
    probabilities[walk.sites] = np.clip(solution.values, 0.0, 1.0)
    return probabilities, compound(
        solution.bound, UNIT * np.bincount(arcs.tails, minlength=1).max()
    )


def widest_paths(
    flux: Arcs, sources: Ints, sinks: Mask, count: int
) -> list[tuple[Ints, int, float]]:
    """Peel off the path whose narrowest arc is widest: its sites, that arc's place, its flux."""
    left = scipy.sparse.csr_array((flux.rates, (flux.tails, flux.heads)), (flux.size, flux.size))
    tails = np.repeat(np.arange(flux.size), np.diff(left.indptr))
    paths: list[tuple[Ints, int, float]] = []
    while len(paths) < count:
        used = _widest_path(left.indptr, left.indices, left.data, tails, sources, sinks)
        if not len(used):
            break
        narrowest = int(left.data[used].argmin())
        width = float(left.data[used[narrowest]])
        left.data[used] -= width
        paths.append((np.append(tails[used], left.indices[used[-1]]), narrowest, width))
    return paths


@kernel
def _widest_path(
    starts: Ints, heads: Ints, flux: Floats, tails: Ints, sources: Ints, sinks: Mask
) -> Ints:
    widths, via = np.zeros(len(sinks)), np.full(len(sinks), -1)
    queue = [(-np.inf, np.int64(source)) for source in sources]
    heapq.heapify(queue)
    for source in sources:
        widths[source] = np.inf
    while queue:
        negated, site = heapq.heappop(queue)
        if sinks[site]:
            used = []
            while via[site] >= 0:
                used.append(via[site])
                site = tails[via[site]]
            return np.array(used[::-1])
        if -negated == widths[site]:
            for arc in range(starts[site], starts[site + 1]):
                width = min(widths[site], flux[arc])
                if width > widths[heads[arc]]:
                    widths[heads[arc]], via[heads[arc]] = width, arc
                    heapq.heappush(queue, (-width, np.int64(heads[arc])))
    return via[:0]
