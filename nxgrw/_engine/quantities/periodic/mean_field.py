"""Many carriers in a periodic cell, each feeling only the mean occupation p of its neighbours.

Newton's method solves the balance of every site i,

    Σ_j [ω_ij·p_i·(1 − p_j) − ω_ji·p_j·(1 − p_i)] = 0,

for the logits ln[p/(1 − p)]. A constraint on the filling picks one of its solutions. The Jacobian
is a transposed chain, so the usual routes apply. Each pair's affinity, the logarithm of its flow
one way over the other, is carried along beside the logits: a net flow then keeps its digits where
the two flows agree to twenty.

Z. G. Yu, D. L. Smith, A. Saxena, R. L. Martin and A. R. Bishop, Phys. Rev. B 63, 085202 (2001);
J. Cottaar and P. A. Bobbert, Phys. Rev. B 74, 115204 (2006), on the error of mean field.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import kernel
from nxgrw._base.errors import AccuracyError, TooLargeError
from nxgrw._base.progress import Progress
from nxgrw._base.threads import in_threads
from nxgrw._engine.chains.anchor import anchor_at
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.doubledouble import ROUNDOFF, two_sum
from nxgrw._engine.chains.winding import (
    Pairs,
    list_hops,
    percolates_along,
    unwound,
    winding_directions,
)
from nxgrw._engine.proof.corrector import Corrector, StoppingCriteria
from nxgrw._engine.routes.aggregation import Aggregation
from nxgrw._engine.routes.elimination.factors import Elimination, plan_elimination

#: From the logits to the logarithm of the carriers counted over those wanted. It must rise.
FillingConstraint = Callable[[Floats], float]

# Newton steps in all stages together. An ordinary box takes four to seven.
_MOST_STEPS = 200
# A stage of the field gets this many steps, and is passed once a step is this small.
_STAGE_STEPS, _NEAR = 25, 0.3
# No step leaves less than this share of an occupation or a vacancy.
_LEAST_SHARE = 0.02
# The stride between stages shrinks by the first after a failure and grows by the second after a
# success, as is usual in continuation. Below the third the drive is making no headway.
_SHRINK, _GROW, _LEAST_STRIDE = 3, 1.5, 1e-3
# Below this step the Jacobian is kept.
_KEEP_JACOBIAN = 0.02
# The affinities are logarithms of rates, so rounding leaves about this much in any flow.
_LEAST_FLOOR = 1e-12
# Sites from which aggregation beats elimination, and the most work to spend on the latter.
_WORTH_ITERATING = 800
_MOST_OPERATIONS = 3e11


class MeanField(NamedTuple):
    logits: Floats
    #: The net flow through each pair, and the sum of flow times vector.
    flows: Floats
    current: Floats
    #: d ln(current)/d(constraint) among the solutions.
    slope: float
    #: The last step's largest change in a logit, or its relative change in the current.
    last_change: float
    steps: int


def shift_to_fill(logits: Floats, constraint: FillingConstraint) -> float:
    """What to add to all logits for the count to be right."""
    if (first := constraint(logits)) == 0:
        return 0.0
    # A count rises no faster than the exponential of the shift.
    near, far = 0.0, -1.5 * first
    while np.sign(constraint(logits + far)) == np.sign(first):
        near, far = far, 3 * far
        if abs(far) > 1e6:
            raise AccuracyError("no filling of the sites gives this density")
    return float(scipy.optimize.brentq(lambda s: constraint(logits + s), near, far, xtol=1e-14))


def density_constraint(density: float) -> FillingConstraint:
    """For a mean occupation of `density`. In logits, so that a nearly full box keeps its digits."""

    def constraint(logits: Floats) -> float:
        # Whole sites are counted apart from the few carriers and holes that place the Fermi level
        # within a gap, which would otherwise be lost in the sum.
        wanted, is_full = density * len(logits), logits > 0
        minority = scipy.special.expit(-np.abs(logits))
        surplus = (is_full.sum() - wanted) + (minority[~is_full].sum() - minority[is_full].sum())
        if abs(surplus) < min(wanted, len(logits) - wanted) / 2:
            return math.log1p(surplus / wanted) - math.log1p(-surplus / (len(logits) - wanted))
        filled, empty = (scipy.special.expit(sign * logits).mean() + 1e-320 for sign in (1, -1))
        return math.log(filled) - math.log(empty) - math.log(density) + math.log1p(-density)

    return constraint


def mean_field(
    pairs: Pairs,
    start: Floats,
    constraint: FillingConstraint,
    direction: Floats | None,
    rtol: float,
) -> MeanField:
    """From the logits `start`, best those of equilibrium, for an irreducible chain."""
    with np.errstate(all="ignore"), Progress("mean field", unit="steps") as progress:
        newton = _Newton(
            pairs, start + shift_to_fill(start, constraint), constraint, direction, progress
        )
        reached, stride = 0.0, 1.0
        while newton.steps < _MOST_STEPS and stride > _LEAST_STRIDE:
            # Where Newton's method strays, the drive is raised by stages.
            stage, saved = min(reached + stride, 1.0), newton.state()
            if not newton.converge(stage, _NEAR if stage < 1 else rtol / 10):
                newton.restore(saved)
                stride = (stage - reached) / _SHRINK
            elif stage == 1:
                return _checked(newton.result(), newton.rounding_floor(), rtol)
            else:
                reached, stride = stage, _GROW * stride
    raise AccuracyError(
        f"the mean-field equation did not converge in {newton.steps} steps; try a weaker field, a "
        "higher temperature or a larger rtol, or sample with bulk_monte_carlo"
    )


def _checked(solved: MeanField, rounding_floor: float, rtol: float) -> MeanField:
    if not rounding_floor <= max(rtol, _LEAST_FLOOR):
        raise AccuracyError(
            "the mean-field equation cannot be resolved: rounding in its fastest currents swamps "
            "its slowest; try a higher temperature, or sample with bulk_monte_carlo"
        )
    return solved._replace(last_change=max(solved.last_change, rounding_floor, _LEAST_FLOOR))


class _Newton:
    def __init__(
        self,
        pairs: Pairs,
        logits: Floats,
        constraint: FillingConstraint,
        direction: Floats | None,
        progress: Progress,
    ) -> None:
        self._pairs, self._logits, self._constraint = pairs, logits, constraint
        self._direction, self._progress = direction, progress
        backward = np.maximum(pairs.backward, pairs.forward * 1e-200)
        self._drives = np.log(pairs.forward / backward) + (
            logits[pairs.tails] - logits[pairs.heads]
        )
        self._rates = self._full_rates = np.array([pairs.forward, backward])
        self._affinities, self._stage = np.zeros(len(backward)), 0.0
        p, q = self._occupations()
        ends = Arcs(pairs.size, pairs.tails, pairs.heads, pairs.forward)
        hops = list_hops(ends, pairs.steps, pairs.basis)
        hops = unwound(hops, pairs.forward * p[pairs.tails] * q[pairs.heads])[0]
        self._winding = np.flatnonzero(hops.steps.any(axis=1))
        self._vectors, ways = hops.steps[self._winding] @ pairs.basis, winding_directions(hops)
        self._vectors *= percolates_along(ways, np.eye(3))
        if direction is not None and not percolates_along(ways, direction[:, None])[0]:
            self._vectors[:] = 0.0
        self._jacobian: _Jacobian | None = None
        self._change, self._failures, self.steps = math.inf, 0, 0

    def state(self) -> tuple[Floats, Floats, float]:
        return self._logits, self._affinities, self._stage

    def restore(self, state: tuple[Floats, Floats, float]) -> None:
        self._logits, self._affinities, self._stage = state
        self._failures += 1

    def _occupations(self) -> tuple[Floats, Floats]:
        return scipy.special.expit(self._logits), scipy.special.expit(-self._logits)

    def _flows(self, logits: Floats, affinities: Floats) -> Floats:
        p, q = scipy.special.expit(logits), scipy.special.expit(-logits)
        return _net_flows(self._pairs.tails, self._pairs.heads, self._rates, p, q, affinities)

    def _current(self, flows: Floats) -> float:
        current = flows[self._winding] @ self._vectors
        if self._direction is None:
            return float(np.linalg.norm(current))
        return float(current @ self._direction)

    def _moved(self, step: Floats) -> tuple[Floats, Floats]:
        rises = step[self._pairs.tails] - step[self._pairs.heads]
        return self._logits + step, self._affinities + rises

    def converge(self, stage: float, tolerance: float) -> bool:
        """With this share of each pair's drive."""
        self._affinities = self._affinities + (stage - self._stage) * self._drives
        self._stage, self._jacobian = stage, None
        self._rates = self._full_rates * np.exp(np.outer([-0.5, 0.5], (1 - stage) * self._drives))
        flows, self._change = self._flows(self._logits, self._affinities), math.inf
        for _ in range(_STAGE_STEPS):
            self.steps += 1
            before, previous = self._current(flows), self._change
            try:
                step = self._step(flows)
            except (AccuracyError, np.linalg.LinAlgError):
                return False
            if not np.isfinite(step).all():
                return False
            self._logits, self._affinities = self._moved(step)
            self._logits += (shift := shift_to_fill(self._logits, self._constraint))
            flows = self._flows(self._logits, self._affinities)
            self._change = largest = float(np.abs(step + shift).max())
            if stage == 1 and (after := self._current(flows)) != before:
                self._change = max(largest, abs(after - before) / max(abs(after), abs(before)))
            self._progress.note(f"change {self._change:.0e}")
            self._progress.advance()
            if self._change <= tolerance:
                return True
            if largest > _KEEP_JACOBIAN or self._change > previous / 5:
                self._jacobian = None
        return False

    def _step(self, flows: Floats) -> Floats:
        pairs, (p, q) = self._pairs, self._occupations()
        surplus, self._surplus_rounding = _surplus(pairs.size, pairs.tails, pairs.heads, flows)
        if self._jacobian is None:
            # A failure that a gentler stage has not cured may be the iteration's.
            self._jacobian = _Jacobian(pairs, self._rates, p, q, self._failures > 1)
        particular, self._neutral = self._jacobian.solve(surplus)
        step = particular - self._neutral * (self._rise(particular) / self._rise(self._neutral))
        # Exact for p where that is small, and for 1 − p where that is.
        kept = np.maximum([q * step, -p * step], _LEAST_SHARE - 1)
        return np.log1p(kept[0]) - np.log1p(kept[1])

    def _rise(self, step: Floats) -> float:
        """The derivative of the constraint along a step."""
        small = 1e-4 / (np.abs(step).max() or 1.0)
        above, below = (self._constraint(self._logits + sign * small * step) for sign in (1, -1))
        return (above - below) / (2 * small)

    def rounding_floor(self) -> float:
        """How far the logits can be off with no step to show it.

        A current that circles within a cluster leaves rounding in its sites' balances, and a weak
        link to the other sites magnifies that.
        """
        if self._jacobian is None:
            return 0.0
        return self._jacobian.largest_response(self._surplus_rounding)

    def result(self) -> MeanField:
        flows, nudge = self._flows(self._logits, self._affinities), 1e-3 * self._neutral
        slope = 1.0
        if current := self._current(flows):
            # The step's own small errors would show in the affinities of fast pairs.
            fuller = self._current(self._flows(self._logits + nudge, self._affinities))
            slope = (fuller / current - 1) / self._rise(nudge)
        total = flows[self._winding] @ self._vectors
        return MeanField(self._logits, flows, total, slope, self._change, self.steps)


class _Jacobian:
    """The chain on which a small change in the occupations moves, with one site held fixed."""

    def __init__(self, pairs: Pairs, rates: Floats, p: Floats, q: Floats, direct: bool) -> None:
        self._capacities = capacities = p * q
        self._neutral: Floats | None = None
        self._corrector: Corrector | None = None
        if pairs.size == 1:
            return
        tails, heads = np.append(pairs.tails, pairs.heads), np.append(pairs.heads, pairs.tails)
        linear = rates.ravel() * q[heads] + rates[::-1].ravel() * p[heads]
        anchor = int(capacities.argmax())
        chain, self._sites, supply = anchor_at(Arcs(pairs.size, tails, heads, linear), anchor)
        self._supply = supply * capacities[anchor]
        if direct or pairs.size < _WORTH_ITERATING:
            with suppress(TooLargeError):
                self._corrector = Elimination(chain, plan_elimination(chain, _MOST_OPERATIONS))
        if self._corrector is None:
            self._corrector = Aggregation(chain, capacities[self._sites])

    def solve(self, surplus: Floats) -> tuple[Floats, Floats]:
        """The change in the logits that removes `surplus`, and one that keeps every balance."""
        if (corrector := self._corrector) is None:
            return np.zeros(1), np.ones(1)
        sites, scale = self._sites, self._capacities[self._sites]
        # A rough solve will not do: most of the surplus cancels between close neighbours.
        sides = [surplus[sites]] if self._neutral is not None else [surplus[sites], self._supply]

        def solve_one(index: int, _: int) -> Floats:
            change = np.full(len(surplus), float(index))
            with np.errstate(all="ignore"):
                solved = corrector.solve(sides[index], True, StoppingCriteria(scale=scale))
            change[sites] = solved / scale
            return change

        changes = in_threads(solve_one, range(len(sides) + 1), 100 * len(sites))
        if self._neutral is None:
            self._neutral = changes[1] / np.abs(changes[1]).max()
        return changes[0], self._neutral

    def largest_response(self, surplus: Floats) -> float:
        """About the largest change in a logit that a surplus ≥ 0 can call for."""
        if self._corrector is None:
            return 0.0
        scale = self._capacities[self._sites]
        solved = self._corrector.solve(
            surplus[self._sites], True, StoppingCriteria(1e-2, scale=scale)
        )
        return float(np.abs(solved / scale).max())


@kernel
def _surplus(size: int, tails: Ints, heads: Ints, flows: Floats) -> tuple[Floats, Floats]:
    """Each site's inflow less its outflow, summed in two doubles; and the rounding in that.

    In plain doubles, a large current through a site would drown the small ones that fill it.
    """
    high, low, rounding = np.zeros(size), np.zeros(size), np.zeros(size)
    for pair in range(len(flows)):
        if tails[pair] != heads[pair]:
            for site, flow in ((heads[pair], flows[pair]), (tails[pair], -flows[pair])):
                high[site], error = two_sum(high[site], flow)
                low[site], lost = two_sum(low[site], error)
                rounding[site] += abs(lost)
    surplus = high + low
    return surplus, rounding + ROUNDOFF * np.abs(surplus)


@kernel
def _net_flows(
    tails: np.ndarray, heads: np.ndarray, rates: Floats, p: Floats, q: Floats, affinities: Floats
) -> Floats:
    flows = np.empty(len(tails))
    for pair in range(len(tails)):
        i, j, affinity = tails[pair], heads[pair], affinities[pair]
        if affinity > 0:
            flows[pair] = -rates[0, pair] * p[i] * q[j] * math.expm1(-affinity)
        else:
            flows[pair] = rates[1, pair] * p[j] * q[i] * math.expm1(affinity)
    return flows
