"""Kinetic Monte Carlo in the periodic box, with exact exclusion."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base import checks
from nxgrw._base.argument_types import RateLaw, Seed
from nxgrw._base.arrays import Floats, Ints, Mask, sum_by
from nxgrw._base.errors import AccuracyError, InputError, TooLargeError, warn
from nxgrw._base.memory import spell_count
from nxgrw._base.parameters import SAMPLED_PRECISION, SAMPLERS
from nxgrw._engine import quantities
from nxgrw._engine.quantities import Runs, Sampler
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.material import Material
from nxgrw._physics.rates.repulsion import Repulsion, repulsion_of
from nxgrw._transport import repelling_runs
from nxgrw._transport.box.bulk import Bulk, Components
from nxgrw._transport.results import Result
from nxgrw._transport.summary import MOBILITY, Caption, Rows, quantity

# More would take years.
_MOST_HOPS = 10**15
# Enough for a standard error that is itself good to an eighth.
_RUNS = 32
# A run spends one part in this many of its hops on equilibrating.
_PARTS = 5
# On the way to a precision, a run first makes so many steps, and so many more for each carrier.
_FIRST_STEPS = 2_000
_FIRST_STEPS_PER_CARRIER = 50
# It then grows by a factor between these. Short stretches keep the part that is discarded small.
_LEAST_GROWTH = 1.2
_MOST_GROWTH = 2.0
# The work of one carrier's occupation for each arc, in plain hops.
_WORK_PER_ARC = 25
# Where the even and the odd runs start.
_NEAR_EQUILIBRIUM = slice(0, None, 2)
_ANYWHERE = slice(1, None, 2)
# Two groups of 16 like runs pass each of these all but about once in a thousand times: Student's t
# for their means, and Fisher's F for their variances.
_MOST_DEVIATION = 4.5
_MOST_ERROR_RATIO = 2.6
# Every run makes as many hops, so one that lasts this many times the mean has met a rare trap.
_LONGEST_RUN = 6
# One visit to each site that was never entered may add no more than this share to the time.
_MOST_UNSEEN_TIME = 0.01
# The one doubt that leaves a mobility. With any other, what rules the mean was hardly sampled.
_UNSETTLED = "runs from different starts disagree, and only those from near equilibrium count"
# In a box of several components: a crowd with under this share of a component's carriers is not
# sampled, and a doubt about under this share of all carriers is the tests' own false alarms.
_RARE_CROWD = 1e-5
_NOTABLE_SHARE = 0.02


@dataclass(frozen=True)
class BulkMonteCarlo(Result):
    """The result of `bulk_monte_carlo`.

    Attributes
    ----------
    mobility, standard_error : float
        The carriers' mean drift along the field, over the field, in cm²/(V s). Both are NaN if the
        runs are too short to have sampled the box and its traps.
    carriers, density : int, float
        Their number, and that per site.
    hops, runs : int
        All steps made, those for equilibrating included, and the independent runs that made them.
    method : str
        "hops", or "blocks", whose steps are the attempts to hop out of a block.
    """

    mobility: float
    standard_error: float
    carriers: int
    density: float
    hops: int
    runs: int
    method: str

    def _caption(self) -> Caption:
        return Caption("Monte Carlo in the box: sampled, not proven", is_proven=False)

    def _rows(self) -> Rows:
        error = self.standard_error
        between = " between blocks" if self.method == "blocks" else ""
        return {
            "mobility": quantity(self.mobility, MOBILITY),
            "standard error": "unknown"
            if math.isnan(error)
            else f"{error:.2g} {MOBILITY} (sampled, not proven)",
            "carriers": f"{self.carriers:,}, or {self.density:.3g} per site",
            "hops": f"{self.hops:,}{between}, in {self.runs} runs",
        }


class _Goal(NamedTuple):
    """So many `hops` in all runs, or else a `precision`."""

    hops: int | None
    precision: float
    method: str

    def first_steps(self, carriers: int, share: float) -> int:
        """Of each run of a crowd of so many `carriers`, which has this `share` of all."""
        if self.hops is None:
            return math.ceil(share * _FIRST_STEPS) + _FIRST_STEPS_PER_CARRIER * carriers
        return max(round(share * self.hops) // _RUNS, _PARTS)


def _checked_goal(hops: int | None, precision: float | None, method: str) -> _Goal:
    if hops is not None:
        if precision is not None:
            raise InputError("give hops (--hops) or a precision (--precision), and not both")
        hops = checks.large_count("hops", hops, _RUNS * _PARTS)
        if hops > _MOST_HOPS:
            raise InputError(
                f"{spell_count(hops)} hops would take years; ask for at most {_MOST_HOPS:.0e}"
            )
    precision = checks.optional("precision", precision) or SAMPLED_PRECISION
    return _Goal(hops, precision, checks.one_of("method", method, SAMPLERS))


def bulk_monte_carlo(
    material: Material,
    carriers: int,
    hops: int | None,
    precision: float | None,
    method: str,
    seed: Seed,
    permittivity: float | None = None,
    law: RateLaw | None = None,
) -> BulkMonteCarlo:
    carriers = checks.parameter("carriers", carriers)
    random = generator(seed)
    goal = _checked_goal(hops, precision, method)

    components = Components(material, "bulk_monte_carlo")
    bulk = components.whole
    if bulk.direction is None:
        raise InputError("bulk_monte_carlo samples a drift, so it needs a field; call set_rates")
    size = bulk.part.size
    if carriers >= max(size, 2):
        raise InputError(f"{carriers} carriers leave no vacant site among {size}")
    repulsion = repulsion_of(bulk.part, carriers, permittivity, law)
    if repulsion is not None and len(components) > 1:
        raise InputError(
            f"the box falls into {len(components):,} components that no hop joins, and carriers "
            "that repel are sampled in one only; give that one, or leave out permittivity"
        )

    all_weights = 0.0
    crowds = []
    for component in components:
        for count, weight in _crowds(component.part.size, size, carriers):
            # Carriers that fill a component stand still, and only count in the weights.
            if not count == component.part.size > 1:
                crowds.append(_Crowd(component, count, goal, weight, random, repulsion))
            all_weights += weight
    shares = np.array([crowd.weight for crowd in crowds]) / all_weights
    drift = _run_to(goal, shares, crowds)
    _warn_of(drift, goal)
    unit = bulk.mobility_per_velocity if drift.doubt in (None, _UNSETTLED) else math.nan
    return BulkMonteCarlo(
        mobility=unit * drift.velocity,
        standard_error=unit * drift.error,
        carriers=carriers,
        density=carriers / size,
        hops=sum(crowd.hops for crowd in crowds),
        runs=_RUNS * len(crowds),
        method="blocks" if any(c.sampler.method == "blocks" for c in crowds) else "hops",
    )


def _crowds(sites: int, all_sites: int, carriers: int) -> list[tuple[int, float]]:
    """How many carriers a component of so many `sites` may get, when they are placed at random.

    With each number goes the share of all carriers that are expected in such a crowd there.
    """
    if sites == all_sites:
        return [(carriers, 1.0)]
    counts = np.arange(1, min(sites, carriers) + 1)
    shares = scipy.stats.hypergeom.pmf(counts, all_sites, sites, carriers) * counts / carriers
    matters = shares > _RARE_CROWD * shares.sum()
    return list(zip(counts[matters].tolist(), shares[matters].tolist(), strict=True))


class _Drift(NamedTuple):
    """Per carrier, in nm/s."""

    velocity: float
    error: float
    doubt: str | None = None

    def shortfall(self, precision: float) -> float:
        """How many times as long the runs must be for this relative `precision`."""
        return (self.error / (precision * self.velocity)) ** 2 if self.velocity else math.inf


def _run_to(goal: _Goal, shares: Floats, crowds: list[_Crowd]) -> _Drift:
    """The drift of all, once the runs have reached the goal or used up the budget."""
    while True:
        drifts = [crowd.drift() for crowd in crowds]
        drift = _Drift(
            velocity=float(shares @ [drift.velocity for drift in drifts]),
            error=math.hypot(*(shares * [drift.error for drift in drifts])),
            doubt=_gravest_doubt(shares, drifts),
        )
        shortfall = drift.shortfall(goal.precision)
        if goal.hops is not None or (shortfall <= 1 and drift.doubt is None):
            return drift
        wanted = max(shortfall, _MOST_GROWTH if drift.doubt else _LEAST_GROWTH)
        work = sum(crowd.work for crowd in crowds)
        growth = quantities.affordable_growth(work, wanted, _MOST_GROWTH)
        if growth == 1:
            return drift
        for crowd in crowds:
            crowd.grow(growth, wanted)


def _gravest_doubt(shares: Floats, drifts: list[_Drift]) -> str | None:
    """Of those that concern many carriers."""
    doubts = dict.fromkeys(drift.doubt for drift in drifts if drift.doubt)
    notable = [d for d in doubts if shares @ [own.doubt == d for own in drifts] >= _NOTABLE_SHARE]
    return min(notable, key=lambda doubt: doubt == _UNSETTLED, default=None)


def _warn_of(drift: _Drift, goal: _Goal) -> None:
    advice = "use more hops"
    if goal.hops is None:
        advice = f"more would take the work of over {quantities.MOST_WORK:.0e} hops, so give hops"
    if drift.doubt == _UNSETTLED:
        warn(f"{drift.doubt}, so the standard error is unreliable; {advice}")
    elif drift.doubt:
        warn(f"{drift.doubt}, so the runs are unreliable and the mobility is unknown; {advice}")
    elif goal.hops is None and drift.shortfall(goal.precision) > 1:
        warn(f"the runs fall short of a precision of {goal.precision:g}; {advice}")


class _Tallies(NamedTuple):
    """By run: its time, and the carriers' summed advance. By site: whether it was sampled."""

    times: Floats
    advances: Floats
    entered: Mask


class _Crowd:
    """The runs of so many carriers in one component, which can go on from where they are."""

    def __init__(
        self,
        bulk: Bulk,
        carriers: int,
        goal: _Goal,
        weight: float,
        random: np.random.Generator,
        repulsion: Repulsion | None,
    ) -> None:
        self._bulk = bulk
        self._carriers = carriers
        self._random = random
        self._sites = _starts(bulk, carriers, random)
        # The stretches that count, each with the steps that came before it.
        self._stretches: list[tuple[int, _Tallies]] = []
        # The time that all runs together seem to need, once some are made.
        self._time_needed = 0.0
        self._first_steps = goal.first_steps(carriers, weight)
        self._quickest = self._choice(goal.method, repulsion)
        #: The share of all carriers that are in such a crowd.
        self.weight = weight
        #: Of all runs.
        self.hops = 0
        self.work = 0.0
        self._start_with(self._quickest())

    def _start_with(self, sampler: Sampler) -> None:
        self.sampler = sampler
        # Of one run, with this sampler.
        self._steps = 0
        self._stretches = []
        burn_in = self._first_steps // _PARTS
        self._go_on(burn_in)
        self._go_on(self._first_steps - burn_in)

    def grow(self, growth: float, wanted: float) -> None:
        """By one factor, on the way to another. So long a job may pay for other blocks."""
        needed = wanted * sum(tallies.times.sum() for _, tallies in self._stretches)
        # It never falls, so that the choice cannot swing to and fro.
        self._time_needed = max(self._time_needed, needed)
        # Another sampler starts over, which pays only while most of the job lies ahead.
        if wanted >= _MOST_GROWTH and (quickest := self._quickest()) is not self.sampler:
            self._start_with(quickest)
        else:
            self._go_on(math.ceil((growth - 1) * self._steps))

    def _choice(self, method: str, repulsion: Repulsion | None) -> Callable[[], Sampler]:
        bulk = self._bulk
        _, tails, heads, rates = bulk.hops.arcs
        advances = bulk.vectors(tails, heads, bulk.hops.steps) @ bulk.direction
        if repulsion is not None:
            sampler = repelling_runs.periodic_runs(repulsion, self._carriers, advances)
            return lambda: sampler
        job = quantities.Job(
            course=quantities.course_around(bulk.hops, advances),
            carriers=self._carriers,
            runs=self._trial_runs,
            multiple=self._multiple,
            occupancy=lambda _: self._occupancy,
            preparation=_WORK_PER_ARC * len(rates),
        )
        return quantities.Race(job, method).winner

    def _trial_runs(self, count: int, steps: int, random: np.random.Generator) -> Runs:
        sites = self._sites[_NEAR_EQUILIBRIUM][:count]
        return quantities.runs_in_a_box(self._bulk.part.size, sites, steps, random)

    def _multiple(self, trial: Runs) -> float:
        if not self._time_needed:
            return _RUNS * self._first_steps / int(trial.steps.sum())
        return self._time_needed / (len(trial.times) * float(np.median(trial.times)))

    @cached_property
    def _occupancy(self) -> Floats:
        """One carrier's, filled up as Fermi and Dirac's."""
        size = self._bulk.part.size
        try:
            logits = np.log(quantities.relative_occupation(self._bulk.hops.arcs))
        except (AccuracyError, TooLargeError):
            logits = _log_weights(self._bulk)
        constraint = quantities.density_constraint(min(self._carriers / size, 0.5))
        return scipy.special.expit(logits + quantities.shift_to_fill(logits, constraint))

    def _go_on(self, steps: int) -> None:
        runs = quantities.runs_in_a_box(self._bulk.part.size, self._sites, steps, self._random)
        quantities.make(self.sampler, runs)
        if not np.isfinite(runs.times).all():
            raise AccuracyError(
                "the carriers froze: every rate open to them is too small for a double"
            )
        self._sites = runs.sites
        self._stretches.append((self._steps, _Tallies(runs.times, runs.advances, runs.entered)))
        self._steps += steps
        self.hops += _RUNS * steps
        self.work += self.sampler.work(runs)
        self._stretches = [pair for pair in self._stretches if pair[0] >= self._steps // _PARTS]

    def drift(self) -> _Drift:
        times, advances, entered = zip(*(tallies for _, tallies in self._stretches), strict=True)
        tallies = _Tallies(np.sum(times, 0), np.sum(advances, 0), np.any(entered, 0))
        # Runs that are still looking for the traps would pull the mean up, so they are left out.
        is_settled = _starts_agree(tallies)
        drift = _drift(tallies, slice(None) if is_settled else _NEAR_EQUILIBRIUM)
        doubt = _why_unreliable(self._bulk, tallies, self._carriers, is_settled)
        return _Drift(drift.velocity / self._carriers, drift.error / self._carriers, doubt)


def _log_weights(bulk: Bulk) -> Floats:
    """Boltzmann's, where the energies are known."""
    energies = bulk.energies
    thermal = bulk.thermal_energy
    return np.zeros(bulk.part.size) if energies is None or not thermal else -energies / thermal


def _starts(bulk: Bulk, carriers: int, random: np.random.Generator) -> Ints:
    """The even runs start near equilibrium and the odd ones anywhere, so that they can disagree."""
    log_weights = _log_weights(bulk)
    starts = []
    for run in range(_RUNS):
        # The sites with the highest of such keys are a draw without replacement.
        keys = random.gumbel(size=len(log_weights))
        if run % 2 == 0:
            keys += log_weights
        starts.append(np.argpartition(-keys, carriers - 1)[:carriers])
    return np.array(starts)


def _drift(tallies: _Tallies, runs: slice) -> _Drift:
    """The ratio of the sums over these `runs`, and its standard error."""
    advances = tallies.advances[runs]
    times = tallies.times[runs]
    velocity = advances.sum() / times.sum()
    scatter = (advances - velocity * times).std(ddof=1)
    return _Drift(float(velocity), float(scatter / times.mean() / math.sqrt(len(times))))


def _starts_agree(tallies: _Tallies) -> bool:
    """Whether the two kinds of run have one drift and one scatter.

    Equilibrated runs are alike, so the smaller of the two errors holds for both. The larger must
    not be used: a few runs that have missed a trap inflate it, and would hide behind it.
    """
    first = _drift(tallies, _NEAR_EQUILIBRIUM)
    second = _drift(tallies, _ANYWHERE)
    rounding = 1e-12 * abs(first.velocity)
    smaller, larger = sorted((first.error + rounding, second.error + rounding))
    drifts_agree = abs(first.velocity - second.velocity) <= _MOST_DEVIATION * math.sqrt(2) * smaller
    return drifts_agree and larger <= _MOST_ERROR_RATIO * smaller


def _why_unreliable(bulk: Bulk, tallies: _Tallies, carriers: int, is_settled: bool) -> str | None:
    size, tails, _, rates = bulk.hops.arcs
    if tallies.times.max() > _LONGEST_RUN * tallies.times.mean():
        return "a few runs hold most of the time"
    holding_times = 1 / sum_by(tails, rates, size)
    unseen_time = holding_times[~tallies.entered].sum()
    if unseen_time > _MOST_UNSEEN_TIME * carriers * tallies.times.sum():
        return "some deep traps were never entered"
    box_length = np.abs(bulk.hops.basis @ bulk.direction).max()
    if np.median(tallies.advances) < carriers * box_length:
        return "in a run, a carrier drifts less than the length of the box"
    return None if is_settled else _UNSETTLED
