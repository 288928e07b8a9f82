"""Kinetic Monte Carlo in the periodic box, with exact exclusion."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Ints, sum_by
from nxgrw._base.errors import AccuracyError, InputError, warn
from nxgrw._base.hints import RateLaw, Seed
from nxgrw._base.memory import spell_count
from nxgrw._engine import quantities
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.material import Material
from nxgrw._physics.rates.repulsion import repulsion_of
from nxgrw._transport import repelling_runs
from nxgrw._transport.box.bulk import Bulk, periodic_bulk
from nxgrw._transport.results import Result
from nxgrw._transport.summary import MOBILITY, Caption, Rows, quantity

#: The default, over all runs. It takes seconds.
HOPS = 10**7
# More would take years.
_MOST_HOPS = 10**15
# Enough for a standard error that is itself good to an eighth.
_RUNS = 32
# A run spends one part in this many of its hops on equilibrating.
_PARTS = 5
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


@dataclass(frozen=True)
class BulkMonteCarlo(Result):
    """The result of `bulk_monte_carlo`.

    Attributes
    ----------
    mobility, standard_error : float
        The carriers' mean drift along the field, over the field, in cm²/(V s).
    carriers, density : int, float
        Their number, and that per site.
    hops, runs : int
        All hops made, those for equilibrating included, and the independent runs that made them.
    """

    mobility: float
    standard_error: float
    carriers: int
    density: float
    hops: int
    runs: int

    def _caption(self) -> Caption:
        return Caption("Monte Carlo in the box: sampled, not proven", is_proven=False)

    def _rows(self) -> Rows:
        return {
            "mobility": quantity(self.mobility, MOBILITY),
            "standard error": f"{self.standard_error:.2g} {MOBILITY} (sampled, not proven)",
            "carriers": f"{self.carriers:,}, or {self.density:.3g} per site",
            "hops": f"{self.hops:,}, in {self.runs} runs",
        }


def bulk_monte_carlo(
    material: Material,
    carriers: int,
    hops: int,
    seed: Seed,
    permittivity: float | None = None,
    law: RateLaw | None = None,
) -> BulkMonteCarlo:
    carriers = checks.count("carriers", carriers)
    random = generator(seed)
    hops = checks.large_count("hops", hops, _RUNS * _PARTS)
    if hops > _MOST_HOPS:
        raise InputError(
            f"{spell_count(hops)} hops would take years; ask for at most {_MOST_HOPS:.0e}"
        )
    hops_per_run = hops // _RUNS
    bulk = periodic_bulk(material, "bulk_monte_carlo")
    direction = bulk.direction
    if direction is None:
        raise InputError("bulk_monte_carlo samples a drift, so it needs a field; call set_rates")
    size, tails, heads, _ = bulk.hops.arcs
    if carriers >= max(size, 2):
        raise InputError(f"{carriers} carriers leave no vacant site among {size}")

    advances = bulk.vectors(tails, heads, bulk.hops.steps) @ direction
    starts = _starts(bulk, carriers, random)
    burn_in = hops_per_run // _PARTS
    repulsion = repulsion_of(bulk.part, carriers, permittivity, law)
    run = None if repulsion is None else repelling_runs.periodic_runs(repulsion, carriers)
    tallies = quantities.sample_around(
        bulk.hops, advances, starts, burn_in, hops_per_run - burn_in, random, run
    )
    if not np.isfinite(tallies.times).all():
        raise AccuracyError("the carriers froze: every rate open to them is too small for a double")

    if _starts_agree(tallies):
        drift = _drift(tallies, slice(None))
        reason = _why_unreliable(bulk, tallies, carriers)
    else:
        # Runs that are still looking for the traps would pull the mean up, so they are left out.
        drift = _drift(tallies, _NEAR_EQUILIBRIUM)
        reason = "runs from different starts disagree: they have not equilibrated"
    if reason:
        warn(f"{reason}, so the mobility and its standard error are unreliable; use more hops")
    # The mobility that a summed velocity of 1 nm/s stands for.
    unit = (bulk.mobility(direction) or 0.0) / carriers
    return BulkMonteCarlo(
        mobility=unit * drift.velocity,
        standard_error=unit * drift.error,
        carriers=carriers,
        density=carriers / size,
        hops=hops_per_run * _RUNS,
        runs=_RUNS,
    )


def _starts(bulk: Bulk, carriers: int, random: np.random.Generator) -> Ints:
    """The even runs start near equilibrium and the odd ones anywhere, so that they can disagree."""
    energies = bulk.energies
    thermal = bulk.thermal_energy
    log_weights = np.zeros(bulk.part.size)
    if energies is not None and thermal:
        log_weights = -energies / thermal
    starts = []
    for run in range(_RUNS):
        # The sites with the highest of such keys are a draw without replacement.
        keys = random.gumbel(size=len(log_weights))
        if run % 2 == 0:
            keys += log_weights
        starts.append(np.argpartition(-keys, carriers - 1)[:carriers])
    return np.array(starts)


class _Drift(NamedTuple):
    velocity: float
    error: float


def _drift(tallies: quantities.PeriodicRuns, runs: slice) -> _Drift:
    """The ratio of the sums over these `runs`, and its standard error."""
    advances = tallies.advances[runs]
    times = tallies.times[runs]
    velocity = advances.sum() / times.sum()
    scatter = (advances - velocity * times).std(ddof=1)
    return _Drift(float(velocity), float(scatter / times.mean() / math.sqrt(len(times))))


def _starts_agree(tallies: quantities.PeriodicRuns) -> bool:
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


def _why_unreliable(bulk: Bulk, tallies: quantities.PeriodicRuns, carriers: int) -> str | None:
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
    return None
