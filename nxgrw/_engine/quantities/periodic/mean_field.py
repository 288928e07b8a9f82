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
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import kernel
from nxgrw._base.errors import AccuracyError
from nxgrw._base.progress import Progress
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
from nxgrw._engine.quantities.periodic.filling import FillingConstraint, shift_to_fill
from nxgrw._engine.quantities.periodic.jacobian import Jacobian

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
# The Jacobian is kept below this step, for as long as each change is this many times the next.
_KEEP_JACOBIAN = 0.02
_LEAST_GAIN = 5
# A rate back counts as at least this share of the rate forward, so that every drive is finite.
_LEAST_BACKWARD = 1e-200
# The affinities are logarithms of rates, so rounding leaves about this much in any flow.
_LEAST_FLOOR = 1e-12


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
            saved = newton.checkpoint()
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


class _Checkpoint(NamedTuple):
    logits: Floats
    affinities: Floats
    stage: float


class _Newton:
    """Newton's method, at a *stage*: a share of the drive, from 0 in equilibrium to 1 in full."""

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
        self._jacobian: Jacobian | None = None
        self._change = math.inf
        self._failures = 0
        self.steps = 0

        # At stage 0 the `logits` balance every pair. A pair's drive is its affinity at stage 1.
        backward = np.maximum(pairs.backward, pairs.forward * _LEAST_BACKWARD)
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

    def checkpoint(self) -> _Checkpoint:
        return _Checkpoint(self._logits, self._affinities, self._stage)

    def restore(self, checkpoint: _Checkpoint) -> None:
        """After a stage that has failed."""
        self._logits, self._affinities, self._stage = checkpoint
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
        """Iterate with this share of each pair's drive. Returns whether the steps converged."""
        self._affinities = self._affinities + (stage - self._stage) * self._drives
        self._stage = stage
        self._jacobian = None
        # The drive that is left out comes half off the forward rate, and half onto the backward.
        left_out = (1 - stage) * self._drives
        self._rates = self._full_rates * np.exp(np.outer([-0.5, 0.5], left_out))
        flows = self._flows(self._logits, self._affinities)
        self._change = math.inf
        for _ in range(_STAGE_STEPS):
            # Take a step.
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

            # Judge it: by the logits, and at the last stage by the current too.
            self._change = largest
            if stage == 1:
                self._change = max(largest, _relative_change(current_before, self._current(flows)))
            self._progress.note(f"change {self._change:.0e}")
            self._progress.advance()
            if self._change <= tolerance:
                return True
            if largest > _KEEP_JACOBIAN or self._change > previous_change / _LEAST_GAIN:
                self._jacobian = None
        return False

    def _step(self, flows: Floats) -> Floats:
        pairs = self._pairs
        p, q = self._occupations()
        surplus, self._surplus_rounding = _surplus(pairs.size, pairs.tails, pairs.heads, flows)
        if self._jacobian is None:
            # A failure that a gentler stage has not cured may be the iteration's.
            self._jacobian = Jacobian(pairs, self._rates, p, q, direct=self._failures > 1)
        particular, self._null_vector = self._jacobian.solve(surplus)
        # Add so much of the null vector that the constraint is kept.
        amount = self._slope_along(particular) / self._slope_along(self._null_vector)
        step = particular - self._null_vector * amount
        # The step is taken in p where that is small, and in q where that is: it is exact there.
        change_in_p = np.maximum(q * step, _LEAST_SHARE - 1)
        change_in_q = np.maximum(-p * step, _LEAST_SHARE - 1)
        return np.log1p(change_in_p) - np.log1p(change_in_q)

    def _slope_along(self, step: Floats) -> float:
        """The derivative of the constraint along a step, by a central difference."""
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
        # The slope, from a finite difference along the solutions.
        nudge = 1e-3 * self._null_vector
        current = self._current(flows)
        slope = 1.0
        if current:
            # The step's own small errors would show in the affinities of fast pairs.
            fuller = self._current(self._flows(self._logits + nudge, self._affinities))
            slope = (fuller / current - 1) / self._slope_along(nudge)
        total = flows[self._winding] @ self._vectors
        return MeanField(self._logits, flows, total, slope, self._change, self.steps)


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
