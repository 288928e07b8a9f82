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
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import kernel
from nxgrw._base.errors import AccuracyError, TooLargeError
from nxgrw._base.progress import Progress
from nxgrw._base.threads import side_by_side
from nxgrw._engine.chains.anchor import anchor_at
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.doubledouble import ROUNDOFF, two_sum
from nxgrw._engine.chains.winding import (
    Pairs,
    list_hops,
    percolates,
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
# A stage of the field gets this many steps.
_STAGE_STEPS = 25
# One before the last is passed once a step is this small.
_NEAR = 0.3
# No step leaves less than this share of an occupation or a vacancy.
_LEAST_SHARE = 0.02
# The stride between stages shrinks after a failure and grows after a success, by the factors usual
# in continuation.
_SHRINK = 3
_GROW = 1.5
# Below this stride the drive is making no headway.
_LEAST_STRIDE = 1e-3
# Below this step the Jacobian is kept.
_KEEP_JACOBIAN = 0.02
# The affinities are logarithms of rates, so rounding leaves about this much in any flow.
_LEAST_FLOOR = 1e-12
# Sites from which aggregation beats elimination.
_WORTH_ITERATING = 800
# The most work to spend on an elimination: some ten seconds.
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
    """What to add to all logits for the count to be right: a shift of the Fermi level, in kT."""
    unshifted = constraint(logits)
    if unshifted == 0:
        return 0.0
    # Bracket the root. A count rises no faster than the exponential of the shift.
    near = 0.0
    far = -1.5 * unshifted
    while np.sign(constraint(logits + far)) == np.sign(unshifted):
        near = far
        far *= 3
        if abs(far) > 1e6:
            raise AccuracyError("no filling of the sites gives this density")
    root = scipy.optimize.brentq(lambda shift: constraint(logits + shift), near, far, xtol=1e-14)
    return float(root)


def density_constraint(density: float) -> FillingConstraint:
    """For a mean occupation of `density`. In logits, so that a nearly full box keeps its digits."""

    def constraint(logits: Floats) -> float:
        wanted_carriers = density * len(logits)
        wanted_vacancies = len(logits) - wanted_carriers
        # Whole sites are counted apart from the few carriers and vacancies that place the Fermi
        # level within a gap, which would otherwise be lost in the sum.
        is_full = logits > 0
        minority = scipy.special.expit(-np.abs(logits))
        in_whole_sites = is_full.sum() - wanted_carriers
        surplus = in_whole_sites + (minority[~is_full].sum() - minority[is_full].sum())
        if abs(surplus) < min(wanted_carriers, wanted_vacancies) / 2:
            return math.log1p(surplus / wanted_carriers) - math.log1p(-surplus / wanted_vacancies)
        filled = scipy.special.expit(logits).mean() + 1e-320
        empty = scipy.special.expit(-logits).mean() + 1e-320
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
        logits = start + shift_to_fill(start, constraint)
        newton = _Newton(pairs, logits, constraint, direction, progress)
        # Where Newton's method strays, the drive is raised by stages, as shares of the whole.
        reached = 0.0
        stride = 1.0
        while newton.steps < _MOST_STEPS and stride > _LEAST_STRIDE:
            stage = min(reached + stride, 1.0)
            saved = newton.state()
            if not newton.converge(stage, _NEAR if stage < 1 else rtol / 10):
                newton.restore(saved)
                stride = (stage - reached) / _SHRINK
            elif stage == 1:
                return _checked(newton.result(), newton.rounding_floor(), rtol)
            else:
                reached = stage
                stride *= _GROW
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


def _relative_change(before: float, after: float) -> float:
    if after == before:
        return 0.0
    return abs(after - before) / max(abs(after), abs(before))


class _Newton:
    def __init__(
        self,
        pairs: Pairs,
        logits: Floats,
        constraint: FillingConstraint,
        direction: Floats | None,
        progress: Progress,
    ) -> None:
        self._pairs = pairs
        self._logits = logits
        self._constraint = constraint
        self._direction = direction
        self._progress = progress
        self._jacobian: _Jacobian | None = None
        self._change = math.inf
        self._failures = 0
        self.steps = 0

        # At stage 0 the `logits` balance every pair. A pair's drive is its affinity at stage 1.
        backward = np.maximum(pairs.backward, pairs.forward * 1e-200)
        logit_drops = logits[pairs.tails] - logits[pairs.heads]
        self._drives = np.log(pairs.forward / backward) + logit_drops
        self._full_rates = np.array([pairs.forward, backward])
        self._rates = self._full_rates
        self._affinities = np.zeros(len(backward))
        self._stage = 0.0

        # The current is summed over the pairs that wind around the cell.
        p, q = self._occupations()
        arcs = Arcs(pairs.size, pairs.tails, pairs.heads, pairs.forward)
        hops = list_hops(arcs, pairs.steps, pairs.basis)
        hops = unwound(hops, pairs.forward * p[pairs.tails] * q[pairs.heads]).hops
        windings = winding_directions(hops)
        self._winding = np.flatnonzero(hops.steps.any(axis=1))
        self._vectors = hops.steps[self._winding] @ pairs.basis
        self._vectors *= percolates_along(windings, np.eye(3))
        if not percolates(windings, direction):
            self._vectors[:] = 0.0

    def state(self) -> tuple[Floats, Floats, float]:
        return self._logits, self._affinities, self._stage

    def restore(self, state: tuple[Floats, Floats, float]) -> None:
        self._logits, self._affinities, self._stage = state
        self._failures += 1

    def _occupations(self) -> tuple[Floats, Floats]:
        """p and q = 1 − p, each with its own digits."""
        return scipy.special.expit(self._logits), scipy.special.expit(-self._logits)

    def _flows(self, logits: Floats, affinities: Floats) -> Floats:
        p = scipy.special.expit(logits)
        q = scipy.special.expit(-logits)
        return _net_flows(self._pairs.tails, self._pairs.heads, self._rates, p, q, affinities)

    def _current(self, flows: Floats) -> float:
        current = flows[self._winding] @ self._vectors
        if self._direction is None:
            return float(np.linalg.norm(current))
        return float(current @ self._direction)

    def _move(self, step: Floats) -> float:
        """Take a step, and meet the constraint again. Returns the largest change in a logit."""
        drops = step[self._pairs.tails] - step[self._pairs.heads]
        self._affinities = self._affinities + drops
        self._logits = self._logits + step
        shift = shift_to_fill(self._logits, self._constraint)
        self._logits += shift
        return float(np.abs(step + shift).max())

    def converge(self, stage: float, tolerance: float) -> bool:
        """With this share of each pair's drive."""
        self._affinities = self._affinities + (stage - self._stage) * self._drives
        self._stage = stage
        self._jacobian = None
        self._rates = self._full_rates * np.exp(np.outer([-0.5, 0.5], (1 - stage) * self._drives))
        flows = self._flows(self._logits, self._affinities)
        self._change = math.inf
        for _ in range(_STAGE_STEPS):
            self.steps += 1
            current_before = self._current(flows)
            previous_change = self._change
            try:
                step = self._step(flows)
            except (AccuracyError, np.linalg.LinAlgError):
                return False
            if not np.isfinite(step).all():
                return False
            largest = self._move(step)
            flows = self._flows(self._logits, self._affinities)

            self._change = largest
            if stage == 1:
                self._change = max(largest, _relative_change(current_before, self._current(flows)))
            self._progress.note(f"change {self._change:.0e}")
            self._progress.advance()
            if self._change <= tolerance:
                return True
            if largest > _KEEP_JACOBIAN or self._change > previous_change / 5:
                self._jacobian = None
        return False

    def _step(self, flows: Floats) -> Floats:
        pairs = self._pairs
        p, q = self._occupations()
        surplus, self._surplus_rounding = _surplus(pairs.size, pairs.tails, pairs.heads, flows)
        if self._jacobian is None:
            # A failure that a gentler stage has not cured may be the iteration's.
            self._jacobian = _Jacobian(pairs, self._rates, p, q, self._failures > 1)
        particular, self._neutral = self._jacobian.solve(surplus)
        # Add so much of the neutral change that the constraint is kept.
        amount = self._slope_along(particular) / self._slope_along(self._neutral)
        step = particular - self._neutral * amount
        # The step is taken in p where that is small, and in q where that is: it is exact there.
        change_in_p = np.maximum(q * step, _LEAST_SHARE - 1)
        change_in_q = np.maximum(-p * step, _LEAST_SHARE - 1)
        return np.log1p(change_in_p) - np.log1p(change_in_q)

    def _slope_along(self, step: Floats) -> float:
        """The derivative of the constraint along a step."""
        small = 1e-4 / (np.abs(step).max() or 1.0)
        above = self._constraint(self._logits + small * step)
        below = self._constraint(self._logits - small * step)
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
        flows = self._flows(self._logits, self._affinities)
        nudge = 1e-3 * self._neutral
        current = self._current(flows)
        slope = 1.0
        if current:
            # The step's own small errors would show in the affinities of fast pairs.
            fuller = self._current(self._flows(self._logits + nudge, self._affinities))
            slope = (fuller / current - 1) / self._slope_along(nudge)
        total = flows[self._winding] @ self._vectors
        return MeanField(self._logits, flows, total, slope, self._change, self.steps)


class _Jacobian:
    """The chain on which a small change in the occupations moves, with one site held fixed."""

    def __init__(self, pairs: Pairs, rates: Floats, p: Floats, q: Floats, direct: bool) -> None:
        capacities = p * q
        self._capacities = capacities
        self._neutral: Floats | None = None
        self._corrector: Corrector | None = None
        if pairs.size == 1:
            return
        tails = np.append(pairs.tails, pairs.heads)
        heads = np.append(pairs.heads, pairs.tails)
        # ∂(net flow)/∂p of the tail, for both ways of each pair.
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
        corrector = self._corrector
        if corrector is None:
            return np.zeros(1), np.ones(1)
        sites = self._sites
        scale = self._capacities[sites]

        def change_for(rhs: Floats, at_anchor: float) -> Floats:
            change = np.full(len(surplus), at_anchor)
            # A rough solve will not do: most of the surplus cancels between close neighbours.
            with np.errstate(all="ignore"):
                solved = corrector.solve(rhs, True, StoppingCriteria(scale=scale))
            change[sites] = solved / scale
            return change

        if self._neutral is not None:
            return change_for(surplus[sites], 0.0), self._neutral
        tasks = [partial(change_for, surplus[sites], 0.0), partial(change_for, self._supply, 1.0)]
        particular, neutral = side_by_side(tasks, 100 * len(sites))
        self._neutral = neutral / np.abs(neutral).max()
        return particular, self._neutral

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
    high = np.zeros(size)
    low = np.zeros(size)
    rounding = np.zeros(size)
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
    tails: Ints, heads: Ints, rates: Floats, p: Floats, q: Floats, affinities: Floats
) -> Floats:
    """The larger of a pair's two flows, times 1 − exp(−|affinity|)."""
    flows = np.empty(len(tails))
    for pair in range(len(tails)):
        i = tails[pair]
        j = heads[pair]
        affinity = affinities[pair]
        if affinity > 0:
            flows[pair] = -rates[0, pair] * p[i] * q[j] * math.expm1(-affinity)
        else:
            flows[pair] = rates[1, pair] * p[j] * q[i] * math.expm1(affinity)
    return flows
