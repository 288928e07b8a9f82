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

# Each correction of the differences across arcs gains about a dozen digits.
_MOST_CORRECTIONS = 8
# They are done once what they leave unbalanced is at rounding.
_BALANCED = 1e-13
# Iteration resolves values down to about this share of the largest.
_NEGLIGIBLE = 1e-30


class Gradient(NamedTuple):
    """`by_rate` is ∂ ln τ / ∂ ln rate for each arc."""

    tau: float
    by_rate: Floats


class PairFlows(NamedTuple):
    """Each pair's lower and upper site, and the net flow from the first to the second."""

    lower: Ints
    upper: Ints
    flows: Floats


class WidestPath(NamedTuple):
    sites: Ints
    #: The place of its narrowest arc along it, and that arc's flux.
    bottleneck: int
    flux: float


def _uniform(size: int, starts: Ints) -> Floats:
    supply = np.zeros(size)
    supply[starts] = 1 / len(starts)
    return supply


def _by_site(walk: Walk, by_state: Floats) -> Floats:
    """For one carrier, with 0 on the sinks."""
    values = np.zeros(len(walk.numbering))
    values[walk.sites] = by_state
    return values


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
        self.walk = walk
        self.sources = sources
        self.rtol = rtol
        self.system, self.starts = walk.start_from(sources, lossy=True)
        lender = None if like is None else like.solver
        self.solver: Solver = Solver(self.system, many_solves=True, like=lender)

    def starting_at(self, source: int) -> "Passage":
        """One carrier from one of the sources, with the same solver."""
        passage = copy.copy(self)
        vars(passage).pop("dwell", None)
        passage.sources = np.array([source])
        passage.starts = self.walk.ranks_on(passage.sources, 1)
        return passage

    @cached_property
    def times(self) -> Solution:
        return self.solver.solve(np.ones(self.system.size), max(self.rtol / 10, 4e-14))

    @cached_property
    def dwell(self) -> Solution:
        """The expected time spent in each state."""
        supply = _uniform(self.system.size, self.starts)
        return solve_small_values(self.solver, supply, self.rtol / 2, True)


def time_spent(passage: Passage) -> tuple[Floats, float]:
    """The expected time for which each site is occupied, and its relative error bound.

    The clock stops at the first arrival, or once there can be none.
    """
    walk = passage.walk
    system = passage.system
    solution = passage.dwell
    times = np.zeros(len(walk.numbering))
    values = np.maximum(solution.values, 0.0) * system.active
    times[walk.sites] = sum_by_site(values, walk.chain.size, walk.carriers)
    return times, compound(solution.bound, 2 * ROUNDOFF)


def arrivals(passage: Passage, arcs: Arcs) -> tuple[Floats, float]:
    """By site, the probability that the first arrival is on it; and its relative error bound."""
    system = passage.system
    if isinstance(system, InteractingSystem):
        departures = system.departures
        dwell = np.maximum(passage.dwell.values, 0.0) * system.active
        bound = passage.dwell.bound
        heads = arcs.heads[departures.arcs]
        flows = dwell[departures.states] * departures.rates
    else:
        times, bound = time_spent(passage)
        heads = arcs.heads
        flows = times[arcs.tails] * arcs.rates
    ones = np.ones(len(flows))
    sums, _ = grouped_dot(heads.astype(np.int64), arcs.size, flows, ones, np.zeros(len(flows)))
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
    walk = passage.walk
    zeros = np.zeros(len(walk.numbering))

    def refine(_: Corrector) -> Floats:
        values = across(zeros, zeros)
        residual = unbalanced(values)[walk.sites]
        imbalance = math.inf
        start: Solution | None = solution
        for _round in range(_MOST_CORRECTIONS):
            correction = passage.solver.solve_signed(residual, transposed, start)
            start = None
            high = _by_site(walk, correction.values)
            low = _by_site(walk, correction.low)
            improved = values + across(high, low)
            residual = unbalanced(improved)[walk.sites]
            remaining = float(np.sum(weights * np.abs(residual)))
            if not remaining < imbalance / 2:
                break
            values = improved
            imbalance = remaining
            if imbalance < _BALANCED:
                break
        if not imbalance <= passage.rtol:
            raise Stalled(
                "the carrier hops back and forth too often for net flows to be resolved: they "
                f"balance only to {imbalance:.1e}"
            )
        return values

    return passage.solver.attempt(refine)


def net_flux(passage: Passage, arcs: Arcs) -> Arcs:
    """The expected crossings i → j less those j → i, on the arcs where that is positive."""
    lower, upper, flux = pair_flows(passage, arcs)
    tails = np.where(flux > 0, lower, upper)
    heads = np.where(flux > 0, upper, lower)
    carries = flux != 0
    return Arcs(arcs.size, tails[carries], heads[carries], np.abs(flux[carries]))


def pair_flows(passage: Passage, arcs: Arcs) -> PairFlows:
    """The expected net crossings."""
    supply = _uniform(arcs.size, passage.sources)
    # Parallel arcs stay apart until their flows have been set against the reverse ones.
    pair, lower, upper = _number_pairs(arcs.size, arcs.tails, arcs.heads)
    signed = arcs.rates * np.sign(arcs.heads - arcs.tails)

    def across(dwell: Floats, low: Floats) -> Floats:
        flux, _ = grouped_dot(pair, len(lower), signed, dwell[arcs.tails], low[arcs.tails])
        return flux

    def unbalanced(flux: Floats) -> Floats:
        return supply + sum_by(upper, flux, arcs.size) - sum_by(lower, flux, arcs.size)

    flux = _differences(passage, passage.dwell, True, across, unbalanced, weights=1.0)
    return PairFlows(lower, upper, flux)


@kernel
def _number_pairs(size: int, tails: Ints, heads: Ints) -> tuple[Ints, Ints, Ints]:
    """Each arc's unordered pair, and each pair's lower and upper site."""
    # The arcs by their lower site, as linked lists.
    last_arc = np.full(size, -1)
    previous_arc = np.empty(len(tails), np.int64)
    for arc in range(len(tails)):
        site = min(tails[arc], heads[arc])
        previous_arc[arc] = last_arc[site]
        last_arc[site] = arc

    pairs = np.empty(len(tails), np.int64)
    lower = np.empty(len(tails), np.int64)
    upper = np.empty(len(tails), np.int64)
    # By upper site, its latest pair. Before `first`, that is with another lower site.
    numbers = np.full(size, -1)
    count = 0
    for site in range(size):
        first = count
        arc = last_arc[site]
        while arc >= 0:
            other = max(tails[arc], heads[arc])
            if numbers[other] < first:
                numbers[other] = count
                lower[count] = site
                upper[count] = other
                count += 1
            pairs[arc] = numbers[other]
            arc = previous_arc[arc]
    return pairs, lower[:count], upper[:count]


def time_gradient(passage: Passage, arcs: Arcs, harmonic: bool) -> Gradient:
    """From the times τ and one adjoint solve θ: ∂τ/∂ ln ω_ij = θ_i·ω_ij·(τ_j − τ_i)."""
    system = passage.system
    starts = passage.starts
    from_starts = passage.times.values[passage.starts]
    tau = 1 / mean(1 / from_starts) if harmonic else mean(from_starts)
    supply = _uniform(system.size, starts)
    if harmonic:
        supply[starts] *= (tau / from_starts) ** 2
    adjoint = solve_small_values(passage.solver, supply, passage.rtol / 10, True)
    if passage.walk.carriers > 1:
        return Gradient(tau, _slopes_of_several(passage, arcs, adjoint.values) / tau)
    shares = _by_site(passage.walk, adjoint.values) / tau

    def across(times: Floats, low: Floats) -> Floats:
        _, tails, heads, rates = arcs
        return rates * ((times[heads] - times[tails]) + (low[heads] - low[tails]))

    def unbalanced(slopes: Floats) -> Floats:
        return 1 + sum_by(arcs.tails, slopes, arcs.size)

    weights = shares[passage.walk.sites]
    slopes = _differences(passage, passage.times, False, across, unbalanced, weights)
    return Gradient(tau, shares[arcs.tails] * slopes)


def _slopes_of_several(passage: Passage, arcs: Arcs, adjoint: Floats) -> Floats:
    """∂τ/∂ ln ω by arc, for carriers that only exclude each other."""
    system = passage.system
    numbering = passage.walk.numbering
    times = passage.solver.solve_signed(np.ones(system.size), False, passage.times)
    tails = numbering[arcs.tails]
    heads = numbering[arcs.heads]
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
    blocked = arcs._replace(rates=np.where(origin[arcs.tails], 0.0, arcs.rates))
    towards = Walk(blocked, target)
    lost = origin.copy()
    lost[towards.sites[towards.stuck]] = True
    walk = Walk(arcs, lost | target)
    into_target = np.where(target[arcs.heads], arcs.rates, 0.0)
    rhs = sum_by(arcs.tails, into_target, arcs.size)[walk.sites]
    system, _ = walk.start_from(walk.sites)
    solution = solve_small_values(Solver(system, many_solves=True), rhs, rtol / 2, False)
    probabilities = target.astype(float)
    probabilities[walk.sites] = np.clip(solution.values, 0.0, 1.0)
    # The right-hand side rounds once for each arc of a site.
    most_arcs = np.bincount(arcs.tails, minlength=1).max()
    return probabilities, compound(solution.bound, ROUNDOFF * most_arcs)


def widest_paths(flux: Arcs, sources: Ints, sinks: Mask, count: int) -> list[WidestPath]:
    """Peel off, one after another, the path whose narrowest arc is widest."""
    remaining = scipy.sparse.csr_array(
        (flux.rates, (flux.tails, flux.heads)), (flux.size, flux.size)
    )
    tails = np.repeat(np.arange(flux.size), np.diff(remaining.indptr))
    paths: list[WidestPath] = []
    while len(paths) < count:
        used = _widest_path(
            remaining.indptr, remaining.indices, remaining.data, tails, sources, sinks
        )
        if not len(used):
            break
        narrowest = int(remaining.data[used].argmin())
        width = float(remaining.data[used[narrowest]])
        remaining.data[used] -= width
        sites = np.append(tails[used], remaining.indices[used[-1]])
        paths.append(WidestPath(sites, narrowest, width))
    return paths


@kernel
def _widest_path(
    starts: Ints, heads: Ints, flux: Floats, tails: Ints, sources: Ints, sinks: Mask
) -> Ints:
    """Its arcs, by Dijkstra's algorithm with the least flux so far in place of the distance."""
    widths = np.zeros(len(sinks))
    arc_into = np.full(len(sinks), -1)
    queue = [(-np.inf, np.int64(source)) for source in sources]
    heapq.heapify(queue)
    for source in sources:
        widths[source] = np.inf
    while queue:
        negated, site = heapq.heappop(queue)
        if sinks[site]:
            used = []
            while arc_into[site] >= 0:
                used.append(arc_into[site])
                site = tails[arc_into[site]]
            return np.array(used[::-1])
        if -negated == widths[site]:
            for arc in range(starts[site], starts[site + 1]):
                width = min(widths[site], flux[arc])
                if width > widths[heads[arc]]:
                    widths[heads[arc]] = width
                    arc_into[heads[arc]] = arc
                    heapq.heappush(queue, (-width, np.int64(heads[arc])))
    return arc_into[:0]
