"""Kinetic Monte Carlo flights: how many to make, and what they say."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nxgrw._base import checks
from nxgrw._base.argument_types import Seed
from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.errors import AccuracyError, InputError, TooLargeError, warn
from nxgrw._base.parameters import SAMPLERS
from nxgrw._engine import quantities
from nxgrw._engine.quantities import Flights, LoneCarrier, RareTraps, Runs, Sampler
from nxgrw._physics.energies.disorder import generator
from nxgrw._transport import repelling_runs
from nxgrw._transport.dynamics import heights_toward_sinks
from nxgrw._transport.experiment import Experiment
from nxgrw._transport.flight import length_and_field, mobility_of
from nxgrw._transport.results import Result
from nxgrw._transport.sampled_transient import SampledTransient, bin_edges, sampled_transient
from nxgrw._transport.summary import MOBILITY, Caption, Rows, quantity

#: The default for one run, so that a carrier that is trapped cannot hold up the rest for ever.
MAX_STEPS = 10**8
# By default, runs are added to the first 1,000 until rare traps leave at most this relative error.
_DEFAULT_TRAP_ERROR = 0.1
# On the way to a precision: the first runs, and the bounds on the factor by which they grow.
_FIRST_RUNS = 200
_LEAST_GROWTH = 1.05
_MOST_GROWTH = 16.0
# A trial in the race for the quickest sampler has this share of the runs, up to a limit.
_TRIAL_SHARE = 0.04
_TRIAL_SIZE = 8
# The work of storing a run, in plain hops. It keeps a precision from asking for over 1e8 runs.
_WORK_PER_RUN = 100
# With fewer runs, two standard errors of an exponential time hold under 90 % of the time.
_FEWEST_RUNS = 30
# A mean whose error is over this share of it may be wrong by any factor.
_MOST_ERROR = 0.35
_NO_TRAPS = RareTraps(np.zeros(1), np.zeros(1))


@dataclass(frozen=True, eq=False)
class MonteCarlo(Result):
    """The result of `kinetic_monte_carlo`.

    A mean and its standard error are NaN if any run was cut off, since the runs that finish are the
    fast ones, or if the runs are too few for the rare traps. Under 30 runs give no standard error.

    Attributes
    ----------
    tau_mean, standard_error : float
        The mean time of first arrival and its standard error (s).
    tau_at_least : float
        The plain mean of `times`, which is `tau_mean` wherever that is known.
    tau_transit, tau_transit_standard_error : float or None
        With `transit`, the mean time of arrival of all carriers and its standard error (s).
    mobility, mobility_standard_error : float or None
        length / (time · field) in cm²/(V s), where the time is `tau_transit` if there is one, and
        otherwise `tau_mean`. Both are None where `TimeOfFlight` has no mobility.
    length : float or None
        The distance travelled (nm).
    transient : SampledTransient or None
        With `transit`, the photocurrent, unless runs were cut off.
    runs, cut_off : int
        How many runs there were, and how many used up `max_steps`.
    times, steps, arrived : ndarray
        For each run: the time of its first arrival (s), or of its end if it had none; its number of
        steps; and whether it finished.
    arrivals : ndarray or None
        With `transit`, a row for each run with its carriers' times of arrival in order (s).
    carriers : int
        How many carriers walk at once.
    method : str
        "hops", or "blocks", whose steps are the attempts to hop out of a block.
    """

    tau_mean: float
    standard_error: float
    tau_at_least: float
    tau_transit: float | None
    tau_transit_standard_error: float | None
    mobility: float | None
    mobility_standard_error: float | None
    length: float | None
    runs: int
    cut_off: int
    carriers: int
    method: str
    times: Floats = field(repr=False)
    steps: Ints = field(repr=False)
    arrived: Mask = field(repr=False)
    arrivals: Floats | None = field(repr=False)
    transient: SampledTransient | None = field(repr=False)

    def _caption(self) -> Caption:
        return Caption("Monte Carlo flights: sampled, not proven", is_proven=False)

    def _rows(self) -> Rows:
        unknown = f"unknown; about {self.tau_at_least:.3g} s or more"
        first = "mean time" if self.tau_transit is None else "mean first arrival"
        rows = {
            first: quantity(self.tau_mean, "s", unknown),
            "standard error": quantity(self.standard_error, "s (sampled, not proven)"),
        }
        if self.tau_transit is not None:
            error = self.tau_transit_standard_error
            rows["mean arrival of all"] = _with_error(self.tau_transit, error, "s")
        if self.mobility is not None:
            rows["mobility"] = _with_error(self.mobility, self.mobility_standard_error, MOBILITY)
        if self.transient is not None:
            rows |= self.transient._rows()
        steps = "hops per run" if self.method == "hops" else "hops between blocks"
        return rows | {
            "runs": f"{self.runs:,}, with {self.cut_off:,} cut off",
            steps: f"{self.steps.mean():,.0f} on average, {self.steps.max():,} at most",
        }

    def to_dict(self) -> dict[str, Any]:
        """Convert the fields to plain values.

        Returns
        -------
        dict
            By field name, ready for `json.dumps`. What is not finite becomes None.
        """
        return super().to_dict() | {"transient": self.transient and self.transient.to_dict()}


def _with_error(value: float, error: float | None, unit: str) -> str:
    if math.isnan(value):
        return "unknown"
    return f"{value:.4g}{f' ± {error:.2g}' if error and error > 0 else ''} {unit}"


class _Goal(NamedTuple):
    """So many `runs` at first, and then as many as a `precision` needs, if there is one."""

    runs: int
    precision: float | None
    #: Whether that concerns only the error from rare traps.
    of_traps_alone: bool = False


_DEFAULT_GOAL = _Goal(1000, _DEFAULT_TRAP_ERROR, of_traps_alone=True)


def _checked_goal(runs: int | None, precision: float | None) -> _Goal:
    runs = checks.optional("runs", runs)
    precision = checks.optional("precision", precision)
    if runs is not None and precision is not None:
        raise InputError("give runs (--runs) or a precision (--precision), and not both")
    if runs is not None:
        return _Goal(runs, None)
    return _DEFAULT_GOAL if precision is None else _Goal(_FIRST_RUNS, precision)


class _Mean:
    """Of one time for each run. Its errors are relative."""

    def __init__(self, times: Floats, traps: RareTraps) -> None:
        self.times = times
        self.traps = traps
        self.runs = len(times)
        self.value = float(times.mean())
        self.delays = traps.beyond(self.value)
        self._deviation = float((times / self.value).std(ddof=1)) if self.runs > 1 else 0.0

    def error(self, runs: float, of_traps_alone: bool = False) -> float:
        """The standard error that so many runs have."""
        scatter = 0.0 if of_traps_alone else self._deviation / math.sqrt(runs)
        return math.hypot(scatter, self.delays.error(runs))

    def runs_for(self, goal: _Goal) -> float:
        if goal.precision is None:
            return goal.runs
        runs = float(max(self.runs, goal.runs))
        if self.error(runs, goal.of_traps_alone) <= goal.precision:
            return runs
        # More runs will find a longer mean, which allows a greater error.
        allowed = goal.precision * (1 + self.delays.missed(self.runs))
        runs *= _LEAST_GROWTH
        while self.error(runs, goal.of_traps_alone) > allowed:
            runs *= _LEAST_GROWTH
        return runs


class _Sampling:
    """The flights of one experiment, made in as many rounds as their goal needs."""

    def __init__(
        self, experiment: Experiment, transit: bool, max_steps: int, random: np.random.Generator
    ) -> None:
        self._experiment = experiment
        self._max_steps = max_steps
        self._random = random
        self._rounds: list[Runs] = []
        self._work = 0.0
        walk = experiment.walk
        self._lone = _lone_carrier(experiment)
        self._first_traps = self._mean_traps = _NO_TRAPS
        if self._lone is not None:
            self._first_traps = self._lone.traps_of_the_first(walk.carriers)
            self._mean_traps = self._lone.traps_of_the_mean(walk.carriers)
        self.heights = heights_toward_sinks(experiment) if transit else None
        self.edges = bin_edges(experiment, self._lone) if transit else np.array([np.inf])
        # Carriers that repel walk on the material's own sites, and the others on the chain's.
        sources = experiment.sources
        if experiment.repulsion is None:
            sources = walk.numbering[sources]
        wanted = walk.carriers if transit else 1
        self._flights = Flights(experiment.arcs.size, sources, walk.carriers, wanted, self.edges)

    def quickest_sampler(self, method: str, goal: _Goal) -> Sampler:
        experiment = self._experiment
        carriers = experiment.walk.carriers
        if experiment.repulsion is not None:
            return repelling_runs.flights(
                experiment.repulsion, carriers, experiment.sinks, self.heights
            )

        def trial_runs(count: int, steps: int, random: np.random.Generator) -> Runs:
            return self._flights.runs(count, min(steps, self._max_steps), random)

        def multiple(trial: Runs) -> float:
            finished = trial.arrivals[np.isfinite(trial.arrivals[:, -1])].mean(axis=1)
            if len(finished) < _TRIAL_SIZE / 2:
                return goal.runs / len(trial.times)
            return _Mean(finished, self._traps_of_the_goal).runs_for(goal) / len(finished)

        lone = self._lone
        job = quantities.Job(
            course=quantities.course_across(experiment.walk, experiment.arcs, self.heights),
            carriers=carriers,
            runs=trial_runs,
            multiple=multiple,
            trial_size=min(math.ceil(_TRIAL_SHARE * goal.runs), _TRIAL_SIZE),
            occupancy=self._occupancy,
            duration=math.inf if lone is None else lone.mean * self._flights.wanted**2 / carriers,
        )
        return quantities.Race(job, method).winner()

    def _occupancy(self, duration: float) -> Floats:
        """No site is occupied for longer than a run lasts."""
        walk = self._experiment.walk
        if self._lone is None:
            return np.ones(walk.chain.size)
        dwell = walk.carriers * self._lone.dwell
        return dwell if walk.carriers == 1 else dwell / (1 + dwell / duration)

    @property
    def _traps_of_the_goal(self) -> RareTraps:
        return self._first_traps if self._flights.wanted == 1 else self._mean_traps

    def _add(self, sampler: Sampler, count: int) -> None:
        runs = quantities.make(sampler, self._flights.runs(count, self._max_steps, self._random))
        self._rounds.append(runs)
        self._work += sampler.work(runs) + _WORK_PER_RUN * count

    def joined(self, name: str) -> Floats:
        """One of the fields of `Runs`, for all rounds."""
        return np.concatenate([getattr(runs, name) for runs in self._rounds])

    def first_arrival(self) -> _Mean:
        return _Mean(
            np.fmin(self.joined("arrivals")[:, 0], self.joined("times")), self._first_traps
        )

    def mean_arrival(self) -> _Mean:
        """Of all that a run waits for. It is NaN if a run was cut off."""
        return _Mean(self.joined("arrivals").mean(axis=1), self._traps_of_the_goal)

    def run_to(self, goal: _Goal, sampler: Sampler) -> None:
        """It warns if the goal is beyond the budget."""
        self._add(sampler, goal.runs)
        while math.isfinite((mean := self.mean_arrival()).value):
            needed = mean.runs_for(goal)
            growth = quantities.affordable_growth(self._work, needed / mean.runs, _MOST_GROWTH)
            if growth == 1:
                _remark_on_runs(goal, mean.runs, needed)
                return
            self._add(sampler, math.ceil((growth - 1) * mean.runs))


def _remark_on_runs(goal: _Goal, runs: int, needed: float) -> None:
    if goal == _DEFAULT_GOAL and runs > goal.runs:
        warn(
            f"a few runs in rare traps dominate the mean, so {runs:,} were made in place of "
            f"{goal.runs:,}"
        )
    elif goal != _DEFAULT_GOAL and needed > runs:
        warn(
            f"a precision of {goal.precision:g} needs about {needed:.1e} runs, which is the work "
            f"of over {quantities.MOST_WORK:.0e} hops, so the sampling stopped at {runs:,}; to go "
            "on, give runs (--runs)"
        )


def _lone_carrier(experiment: Experiment) -> LoneCarrier | None:
    try:
        return LoneCarrier(experiment.walk, experiment.sources)
    except (AccuracyError, TooLargeError) as error:
        warn(f"the standard error does not allow for traps that no run has met, since {error}")
        return None


def kinetic_monte_carlo(
    experiment: Experiment,
    runs: int | None,
    precision: float | None,
    transit: bool,
    method: str,
    seed: Seed,
    max_steps: int,
) -> MonteCarlo:
    goal = _checked_goal(runs, precision)
    checks.one_of("method", method, SAMPLERS)
    max_steps = checks.parameter("max_steps", max_steps)
    if checks.flag("transit", transit):
        _require_that_all_arrive(experiment)

    sampling = _Sampling(experiment, transit, max_steps, generator(seed))
    sampler = sampling.quickest_sampler(method, goal)
    sampling.run_to(goal, sampler)
    return _result(experiment, sampling, sampler.method, transit, max_steps)


def _require_that_all_arrive(experiment: Experiment) -> None:
    dead_end = experiment.walk.dead_end(experiment.sources, 1)
    if dead_end is not None:
        raise InputError(
            f"not every carrier arrives: site {experiment.material.ids[dead_end]!r} is a dead end "
            "with no path to a sink. Remove it, or leave out transit (--transit)"
        )


def _trusted(mean: _Mean, name: str) -> tuple[float, float]:
    """The mean and its standard error, or NaN for what the runs cannot tell."""
    has_error = mean.runs >= _FEWEST_RUNS
    error = mean.error(mean.runs)
    if not has_error:
        # So few runs may all be short by chance, which must not make an ordinary site a trap.
        usual = max(mean.value, mean.traps.usual_delay)
        error = mean.traps.beyond(usual).missed(_FEWEST_RUNS)
    if error > _MOST_ERROR:
        needed = mean.runs_for(_Goal(mean.runs, _DEFAULT_TRAP_ERROR))
        warn(
            f"a few runs in rare traps dominate {name}, so {mean.runs:,} runs leave it unknown; "
            f"it needs about {needed:.1e} runs, or time_of_flight"
        )
        return math.nan, math.nan
    return mean.value, error * mean.value if has_error else math.nan


def _result(
    experiment: Experiment, sampling: _Sampling, method: str, transit: bool, max_steps: int
) -> MonteCarlo:
    arrivals = sampling.joined("arrivals")
    arrived = np.isfinite(arrivals[:, -1])
    cut_off = int((~arrived).sum())
    first = sampling.first_arrival()
    tau_mean = standard_error = time = error = math.nan
    transient = None
    if cut_off:
        warn(
            f"{cut_off} of {len(arrived)} runs were cut off at {max_steps:,} steps, so the mean is "
            f"unknown (about {first.value:.3g} s or more); raise max_steps, or use time_of_flight"
        )
    else:
        tau_mean, standard_error = time, error = _trusted(first, "the mean time")
        if arrivals.shape[1] > 1:
            time, error = _trusted(sampling.mean_arrival(), "the mean arrival of all")
        if transit:
            moved = sampling.joined("moved").sum(axis=0)
            transient = sampled_transient(
                experiment, sampling.heights, sampling.edges, arrivals, moved
            )
    mobility = mobility_of(experiment, time)
    length, _ = length_and_field(experiment)
    return MonteCarlo(
        tau_mean=tau_mean,
        standard_error=standard_error,
        tau_at_least=first.value,
        tau_transit=time if transit else None,
        tau_transit_standard_error=error if transit else None,
        mobility=mobility,
        mobility_standard_error=None if mobility is None else mobility * error / time,
        length=length,
        runs=len(arrived),
        cut_off=cut_off,
        carriers=experiment.walk.carriers,
        method=method,
        times=first.times,
        steps=sampling.joined("steps"),
        arrived=arrived,
        arrivals=arrivals if transit else None,
        transient=transient,
    )
