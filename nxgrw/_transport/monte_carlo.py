"""Statistics of kinetic Monte Carlo runs."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from nxgrw._base import checks
from nxgrw._base.argument_types import Seed
from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.errors import warn
from nxgrw._engine.quantities import sample
from nxgrw._physics.energies.disorder import generator
from nxgrw._transport import repelling_runs
from nxgrw._transport.experiment import Experiment
from nxgrw._transport.results import Result
from nxgrw._transport.summary import Caption, Rows, quantity

#: The default for one run, so that a carrier that is trapped cannot hold up the rest for ever.
MAX_STEPS = 10**8
# Of an exponential sample, the longest hundredth holds about 6 % of the time. With over this share,
# a few runs dominate.
_DOMINANT_SHARE = 0.3
# Under a hundred runs the longest one stands for that hundredth, and holds more by chance.
_DOMINANT_SHARE_OF_ONE = 0.6


@dataclass(frozen=True, eq=False)
class MonteCarlo(Result):
    """The result of `kinetic_monte_carlo`.

    Attributes
    ----------
    tau_mean, standard_error : float
        The mean time of first arrival and its standard error (s). Both are NaN if any run was cut
        off, since the runs that finish are the fast ones.
    tau_at_least : float
        The mean with each cut-off run counted up to where it stopped; else equal to `tau_mean`.
    runs, cut_off : int
        How many runs there were, and how many used up `max_steps`.
    times, steps, arrived : ndarray
        For each run: the time at its end (s), its number of hops, and whether a carrier arrived.
    carriers : int
        How many carriers walk at once.
    """

    tau_mean: float
    standard_error: float
    tau_at_least: float
    runs: int
    cut_off: int
    carriers: int
    times: Floats = field(repr=False)
    steps: Ints = field(repr=False)
    arrived: Mask = field(repr=False)

    def _caption(self) -> Caption:
        return Caption("Monte Carlo flights: sampled, not proven", is_proven=False)

    def _rows(self) -> Rows:
        unknown = f"unknown; about {self.tau_at_least:.3g} s or more"
        return {
            "mean time": quantity(self.tau_mean, "s", unknown),
            "standard error": quantity(self.standard_error, "s (sampled, not proven)"),
            "runs": f"{self.runs:,}, with {self.cut_off:,} cut off",
            "hops per run": f"{self.steps.mean():,.0f} on average, {self.steps.max():,} at most",
        }


def kinetic_monte_carlo(
    experiment: Experiment, runs: int, seed: Seed, max_steps: int
) -> MonteCarlo:
    runs = checks.parameter("runs", runs)
    budget = checks.parameter("max_steps", max_steps)
    walk = experiment.walk
    run = None
    if experiment.repulsion is not None:
        run = repelling_runs.flights(experiment.repulsion, experiment.sinks, walk.carriers)
    times, steps, arrived = sample(
        walk, experiment.sources, runs, generator(seed), min(budget, 2**62), run
    )
    mean = float(times.mean())
    cut_off = int(runs - arrived.sum())
    standard_error = math.nan
    if cut_off:
        warn(
            f"{cut_off} of {runs} runs were cut off at {budget:,} steps, so the mean is unknown "
            f"(about {mean:.3g} s or more); raise max_steps, or use time_of_flight"
        )
    elif runs > 1:
        _warn_if_a_few_dominate(times)
        # In units of the mean, so that the squares stay in range.
        standard_error = mean * float((times / mean).std(ddof=1)) / math.sqrt(runs)
    return MonteCarlo(
        tau_mean=math.nan if cut_off else mean,
        standard_error=standard_error,
        tau_at_least=mean,
        runs=runs,
        cut_off=cut_off,
        carriers=experiment.walk.carriers,
        times=times,
        steps=steps,
        arrived=arrived,
    )


def _warn_if_a_few_dominate(times: Floats) -> None:
    runs = len(times)
    if runs < 10:
        return
    few = math.ceil(runs / 100)
    share = np.sort(times)[-few:].sum() / times.sum()
    if share > (_DOMINANT_SHARE if runs >= 100 else _DOMINANT_SHARE_OF_ONE):
        warn(
            f"a few runs dominate the mean: {few} of {runs} hold {share:.0%} of all the time, "
            "so it and its standard error are unreliable; use more runs, or time_of_flight"
        )
