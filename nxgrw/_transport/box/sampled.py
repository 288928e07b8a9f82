"""Kinetic Monte Carlo in the periodic box, with exact exclusion."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base import checks
from nxgrw._base.argument_types import RateLaw, Seed
from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._base.errors import AccuracyError, InputError, warn
from nxgrw._base.memory import spell_count
from nxgrw._engine import quantities
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.material import Material
from nxgrw._physics.rates.repulsion import Repulsion, repulsion_of
from nxgrw._transport import repelling_runs
from nxgrw._transport.box.bulk import Bulk, Components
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
        error = self.standard_error
        return {
            "mobility": quantity(self.mobility, MOBILITY),
            "standard error": "unknown"
            if math.isnan(error)
            else f"{error:.2g} {MOBILITY} (sampled, not proven)",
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
    carriers = checks.parameter("carriers", carriers)
    random = generator(seed)
    hops = checks.large_count("hops", hops, _RUNS * _PARTS)
    if hops > _MOST_HOPS:
        raise InputError(
            f"{spell_count(hops)} hops would take years; ask for at most {_MOST_HOPS:.0e}"
        )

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

    weights = []
    drifts = []
    for component in components:
        for count, weight in _crowds(component.part.size, size, carriers):
            own_hops = max(round(weight * hops), _RUNS * _PARTS)
            weights.append(weight)
            drifts.append(_sample(component, count, own_hops, random, repulsion))
    shares = np.array(weights) / sum(weights)
    is_known = _heed_doubts(shares, drifts)
    unit = bulk.mobility_per_velocity if is_known else math.nan
    return BulkMonteCarlo(
        mobility=unit * float(shares @ [drift.velocity for drift in drifts]),
        standard_error=unit * math.hypot(*(shares * [drift.error for drift in drifts])),
        carriers=carriers,
        density=carriers / size,
        hops=sum(drift.hops for drift in drifts),
        runs=_RUNS * sum(drift.hops > 0 for drift in drifts),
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
    hops: int = 0
    doubt: str | None = None


def _sample(
    bulk: Bulk, carriers: int, hops: int, random: np.random.Generator, repulsion: Repulsion | None
) -> _Drift:
    """The drift in one component."""
    size, tails, heads, _ = bulk.hops.arcs
    if carriers == size > 1:
        return _Drift(0.0, 0.0)
    hops_per_run = hops // _RUNS
    advances = bulk.vectors(tails, heads, bulk.hops.steps) @ bulk.direction
    starts = _starts(bulk, carriers, random)
    burn_in = hops_per_run // _PARTS
    run = None if repulsion is None else repelling_runs.periodic_runs(repulsion, carriers)
    tallies = quantities.sample_around(
        bulk.hops, advances, starts, burn_in, hops_per_run - burn_in, random, run
    )
    if not np.isfinite(tallies.times).all():
        raise AccuracyError("the carriers froze: every rate open to them is too small for a double")

    # Runs that are still looking for the traps would pull the mean up, so they are left out.
    is_settled = _starts_agree(tallies)
    drift = _drift(tallies, slice(None) if is_settled else _NEAR_EQUILIBRIUM)
    doubt = _why_unreliable(bulk, tallies, carriers, is_settled)
    return _Drift(drift.velocity / carriers, drift.error / carriers, hops_per_run * _RUNS, doubt)


def _heed_doubts(shares: Floats, drifts: list[_Drift]) -> bool:
    """Warn of the doubts that concern many carriers, and return whether there is a mobility."""
    is_known = True
    for doubt in dict.fromkeys(drift.doubt for drift in drifts if drift.doubt):
        if shares @ [drift.doubt == doubt for drift in drifts] < _NOTABLE_SHARE:
            continue
        if doubt == _UNSETTLED:
            warn(f"{doubt}, so the standard error is unreliable; use more hops")
        else:
            is_known = False
            warn(f"{doubt}, so the runs are unreliable and the mobility is unknown; use more hops")
    return is_known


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


def _why_unreliable(
    bulk: Bulk, tallies: quantities.PeriodicRuns, carriers: int, is_settled: bool
) -> str | None:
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
