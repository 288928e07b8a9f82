"""Kinetic Monte Carlo in the periodic box, with exact exclusion."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._base.errors import AccuracyError, InputError, warn
from nxgrw._base.memory import spell_count
from nxgrw._engine import quantities
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.material import Material
from nxgrw._physics.rates.repulsion import repulsion_of
from nxgrw._transport import repelling_runs
from nxgrw._transport.box.bulk import Bulk, periodic_bulk
from nxgrw._transport.results import Result
from nxgrw._transport.summary import MOBILITY, Rows, quantity

HOPS = 10**7
_MOST_HOPS = 10**15
_RUNS = 32
# A run spends one part in this many of its hops on equilibrating.
_PARTS = 5
_NEAR_EQUILIBRIUM, _ANYWHERE = slice(0, None, 2), slice(1, None, 2)
# Two groups of 16 like runs pass each of these all but about once in a thousand times: Student's t
# for their means, and Fisher's F for their variances.
_MOST_DEVIATION, _MOST_ERROR_RATIO = 4.5, 2.6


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

    def _standing(self) -> tuple[str, bool]:
        return "Monte Carlo in the box: sampled, not proven", False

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
    seed: Any,
    permittivity: Any = None,
    law: Any = None,
) -> BulkMonteCarlo:
    carriers, random = checks.count("carriers", carriers), generator(seed)
    hops = checks.large_count("hops", hops, _RUNS * _PARTS)
    if hops > _MOST_HOPS:
        raise InputError(
            f"{spell_count(hops)} hops would take years; ask for at most {_MOST_HOPS:.0e}"
        )
    each = hops // _RUNS
    bulk = periodic_bulk(material, "bulk_monte_carlo")
    if (direction := bulk.direction) is None:
        raise InputError("bulk_monte_carlo samples a drift, so it needs a field; call set_rates")
    size, tails, heads, _ = bulk.hops.arcs
    if carriers >= max(size, 2):
        raise InputError(f"{carriers} carriers leave no vacant site among {size}")
    advances = bulk.vectors(tails, heads, bulk.hops.steps) @ direction
    starts, burn_in = _starts(bulk, carriers, random), each // _PARTS
    repulsion = repulsion_of(bulk.part, carriers, permittivity, law)
    run = None if repulsion is None else repelling_runs.periodic_runs(repulsion, carriers)
    tallies = quantities.sample_around(
        bulk.hops, advances, starts, burn_in, each - burn_in, random, run
    )
    if not np.isfinite(tallies.times).all():
        raise AccuracyError("the carriers froze: every rate open to them is too small for a double")
    # Runs that are still looking for the traps would pull the mean up, so they are left out.
    settled = _starts_agree(tallies)
    counted = slice(None) if settled else _NEAR_EQUILIBRIUM
    velocity, error = _drift(tallies.advances[counted], tallies.times[counted])
    unsettled = "runs from different starts disagree: they have not equilibrated"
    if doubt := _doubt(bulk, tallies, carriers) if settled else unsettled:
        warn(f"{doubt}, so the mobility and its standard error are unreliable; use more hops")
    unit = (bulk.mobility(direction) or 0.0) / carriers
    return BulkMonteCarlo(
        unit * velocity, unit * error, carriers, carriers / size, each * _RUNS, _RUNS
    )


def _starts(bulk: Bulk, carriers: int, random: np.random.Generator) -> Ints:
    """The even runs start near equilibrium and the odd ones anywhere, so that they can disagree."""
    energies, thermal = bulk.energies, bulk.thermal_energy
    logs = np.zeros(bulk.part.size) if energies is None or not thermal else -energies / thermal
    keys = (random.gumbel(size=len(logs)) + logs * (run % 2 == 0) for run in range(_RUNS))
    return np.array([np.argpartition(-key, carriers - 1)[:carriers] for key in keys])


def _drift(advances: Floats, times: Floats) -> tuple[float, float]:
    """The ratio of the sums, and its standard error."""
    velocity = advances.sum() / times.sum()
    scatter = (advances - velocity * times).std(ddof=1)
    return float(velocity), float(scatter / times.mean() / math.sqrt(len(times)))


def _starts_agree(tallies: quantities.PeriodicRuns) -> bool:
    """Whether the two kinds of run have one drift and one scatter.

    Equilibrated runs are alike, so the smaller of the two errors holds for both. The larger must
    not be used: a few runs that have missed a trap inflate it, and would hide behind it.
    """
    (first, first_error), (second, second_error) = (
        _drift(tallies.advances[kind], tallies.times[kind])
        for kind in (_NEAR_EQUILIBRIUM, _ANYWHERE)
    )
    rounding = 1e-12 * abs(first)
    smaller, larger = sorted((first_error + rounding, second_error + rounding))
    return (
        abs(first - second) <= _MOST_DEVIATION * math.sqrt(2) * smaller
        and larger <= _MOST_ERROR_RATIO * smaller
    )


def _doubt(bulk: Bulk, tallies: quantities.PeriodicRuns, carriers: int) -> str | None:
    size, tails, _, rates = bulk.hops.arcs
    if tallies.times.max() > 6 * tallies.times.mean():
        return "a few runs hold most of the time"
    if (1 / sum_by(tails, rates, size))[
        ~tallies.entered
    ].sum() > 0.01 * carriers * tallies.times.sum():
        return "some deep traps were never entered"
    if np.median(tallies.advances) < carriers * np.abs(bulk.hops.basis @ bulk.direction).max():
        return "in a run, a carrier drifts less than the length of the box"
    return None
