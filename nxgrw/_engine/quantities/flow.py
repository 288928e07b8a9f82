"""Where the time goes and where the current runs: solves with the transposed matrix."""

import copy
import heapq
import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from nxgrw._base.arrays import Floats, Ints, Mask, sum_by
from nxgrw._base.compiling import kernel
from nxgrw._base.errors import AccuracyError, TooLargeError, warn
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.doubledouble import ROUNDOFF, grouped_dot
from nxgrw._engine.chains.states import sum_by_site, sum_of_rises
from nxgrw._engine.proof.corrector import Corrector, Stalled
from nxgrw._engine.proof.refinement import Solution
from nxgrw._engine.proof.system import InteractingSystem
from nxgrw._engine.quantities.moments import compound, mean
from nxgrw._engine.quantities.walk import Walk
from nxgrw._engine.routes.solver import Solver

_MOST_CORRECTIONS = 8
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


def solve_small_values(solver: Solver, rhs: Floats, rtol: float, transposed: bool) -> Solution:
    """Iteration cannot resolve hundreds of decades, and a large film is beyond elimination."""
    try:
        return solver.solve(rhs, rtol, transposed)
    except (AccuracyError, TooLargeError):
        system = copy.copy(solver.system)
        system.negligible = _NEGLIGIBLE
        solver.start_over(system)
        solution = solver.solve(rhs, rtol, transposed)
    warn(f"values below {_NEGLIGIBLE} of the largest are bounded only relative to that level")
    return solution


class Passage:
    """Carriers from a uniform start, with one solver for all that is asked about them."""

    def __init__(
        self, walk: Walk, sources: Ints, rtol: float, like: "Passage | None" = None
    ) -> None:
        self.walk, self.sources, self.rtol = walk, sources, rtol
        self.system, self.starts = walk.start_from(sources, lossy=True)
        lender = None if like is None else like.solver
        self.solver: Solver = Solver(self.system, many_solves=True, like=lender)

    def starting_at(self, source: int) -> "Passage":
        """One carrier from one of the sources, with the same solver."""
        passage = copy.copy(self)
        passage.__dict__.pop("dwell", None)
        passage.sources = np.array([source])
        passage.starts = self.walk.ranks_on(passage.sources, 1)
        return passage

    @cached_property
    def times(self) -> Solution:
        return self.solver.solve(np.ones(self.system.size), max(self.rtol / 10, 4e-14))

    @cached_property
    def dwell(self) -> Solution:
        supply = _uniform(self.system.size, self.starts)
        return solve_small_values(self.solver, supply, self.rtol / 2, True)


def time_spent(passage: Passage) -> tuple[Floats, float]:
    """The expected time for which each site is occupied, and its relative error bound.

    The clock stops at the first arrival, or once there can be none.
    """
    walk, system, solution = passage.walk, passage.system, passage.dwell
    times = np.zeros(len(walk.numbering))
    values = np.maximum(solution.values, 0.0) * system.active
    times[walk.sites] = sum_by_site(values, walk.chain.size, walk.carriers)
    return times, compound(solution.bound, 2 * ROUNDOFF)


def arrivals(passage: Passage, arcs: Arcs) -> tuple[Floats, float]:
    """By site, the probability that the first arrival is on it; and its relative error bound."""
    if isinstance(system := passage.system, InteractingSystem):
        states, taken, rates, _ = system.departures
        dwell, bound = np.maximum(passage.dwell.values, 0.0) * system.active, passage.dwell.bound
        heads, flows = arcs.heads[taken], dwell[states] * rates
    else:
        times, bound = time_spent(passage)
        heads, flows = arcs.heads, times[arcs.tails] * arcs.rates
    sums = grouped_dot(heads.astype(np.int64), arcs.size, flows, np.ones(len(flows)), 0 * flows)[0]
    return sums, compound(bound, 4 * ROUNDOFF)


def _differences(
    passage: Passage,
    solution: Solution,
    transposed: bool,
    across: Callable[[Floats, Floats], Floats],
    unbalanced: Callable[[Floats], Floats],
    weights: Floats | float,
) -> Floats:
    """Refine the differences of a solution across arcs, and not the solution itself.

    In a deep trap they are 30 digits below it. `across` takes them from a solution in two doubles,
    and `unbalanced` gives the residual that they leave, which is solved for in turn.
    """
    walk, none = passage.walk, np.zeros(len(passage.walk.numbering))

    def refine(_: Corrector) -> Floats:
        values, leak = across(none, none), math.inf
        residual = unbalanced(values)[walk.sites]
        for done in range(_MOST_CORRECTIONS):
            layer = passage.solver.solve_signed(residual, transposed, None if done else solution)
            improved = values + across(*_by_site(walk, layer))
            residual = unbalanced(improved)[walk.sites]
            left = float(np.sum(weights * np.abs(residual)))
            if not left < leak / 2:
                break
            values, leak = improved, left
            if leak < 1e-13:
                break
        if not leak <= passage.rtol:
            raise Stalled(
                "the carrier hops back and forth too often for net flows to be resolved: they "
                f"balance only to {leak:.1e}"
            )
        return values

    return passage.solver.attempt(refine)


def net_flux(passage: Passage, arcs: Arcs) -> Arcs:
    """The expected crossings i → j less those j → i, on the arcs where that is positive."""
    lower, upper, flux = pair_flows(passage, arcs)
    tails, heads = np.where(flux > 0, lower, upper), np.where(flux > 0, upper, lower)
    return Arcs(arcs.size, tails[flux != 0], heads[flux != 0], np.abs(flux[flux != 0]))


def pair_flows(passage: Passage, arcs: Arcs) -> tuple[Ints, Ints, Floats]:
    """Each pair's lower and upper site, and the net crossings from the first to the second."""
    supply = _uniform(arcs.size, passage.sources)
    # Parallel arcs stay apart until their flows have been set against the reverse ones.
    pair, lower, upper = _number_pairs(arcs.size, arcs.tails, arcs.heads)
    signed = arcs.rates * np.sign(arcs.heads - arcs.tails)

    def across(dwell: Floats, low: Floats) -> Floats:
        return grouped_dot(pair, len(lower), signed, dwell[arcs.tails], low[arcs.tails])[0]

    def unbalanced(flux: Floats) -> Floats:
        return supply + sum_by(upper, flux, arcs.size) - sum_by(lower, flux, arcs.size)

    return lower, upper, _differences(passage, passage.dwell, True, across, unbalanced, 1.0)


@kernel
def _number_pairs(size: int, tails: Ints, heads: Ints) -> tuple[Ints, Ints, Ints]:
    """Each arc's unordered pair, and each pair's lower and upper site."""
    latest, earlier = np.full(size, -1), np.empty(len(tails), np.int64)
    for arc in range(len(tails)):
        site = min(tails[arc], heads[arc])
        earlier[arc], latest[site] = latest[site], arc
    pairs, ends = np.empty(len(tails), np.int64), np.empty((2, len(tails)), np.int64)
    numbers, count = np.full(size, -1), 0
    for site in range(size):
        arc, first = latest[site], count
        while arc >= 0:
            other = max(tails[arc], heads[arc])
            if numbers[other] < first:
                numbers[other], ends[0, count], ends[1, count] = count, site, other
                count += 1
            pairs[arc], arc = numbers[other], earlier[arc]
    return pairs, ends[0, :count], ends[1, :count]


def time_gradient(passage: Passage, arcs: Arcs, harmonic: bool) -> Gradient:
    """From the times τ and one adjoint solve θ: ∂τ/∂ ln ω_ij = θ_i·ω_ij·(τ_j − τ_i)."""
    system, starts, first = passage.system, passage.starts, passage.times.values[passage.starts]
    tau = 1 / mean(1 / first) if harmonic else mean(first)
    supply = _uniform(system.size, starts)
    if harmonic:
        supply[starts] *= (tau / first) ** 2
    adjoint = solve_small_values(passage.solver, supply, passage.rtol / 10, True)
    if passage.walk.carriers > 1:
        return Gradient(tau, _gains_of_several(passage, arcs, adjoint.values) / tau)
    shares = _by_site(passage.walk, adjoint)[0] / tau

    def across(times: Floats, low: Floats) -> Floats:
        _, tails, heads, rates = arcs
        return rates * ((times[heads] - times[tails]) + (low[heads] - low[tails]))

    def unbalanced(gains: Floats) -> Floats:
        return 1 + sum_by(arcs.tails, gains, arcs.size)

    gains = _differences(
        passage, passage.times, False, across, unbalanced, shares[passage.walk.sites]
    )
    return Gradient(tau, shares[arcs.tails] * gains)


def _gains_of_several(passage: Passage, arcs: Arcs, adjoint: Floats) -> Floats:
    """∂τ/∂ ln ω by arc, for carriers that only exclude each other."""
    system, numbering = passage.system, passage.walk.numbering
    times = passage.solver.solve_signed(np.ones(system.size), False, passage.times)
    tails, heads = numbering[arcs.tails], numbering[arcs.heads]
    order = np.argsort(tails, kind="stable")
    starts = np.searchsorted(tails[order], np.arange(system.chain.size + 1))
    weights = adjoint * system.active
    rises = np.empty(len(order))
    rises[order] = sum_of_rises(
        system.table, starts, heads[order], weights, times.values, times.low
    )
    return arcs.rates * rises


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
    solution = solve_small_values(Solver(system, many_solves=True), rhs, rtol / 2, False)
    probabilities = target.astype(float)
    probabilities[walk.sites] = np.clip(solution.values, 0.0, 1.0)
    return probabilities, compound(
        solution.bound, ROUNDOFF * np.bincount(arcs.tails, minlength=1).max()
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
