"""Chains, in which a carrier has no way round a slow step.

The mean time of a step adds up along the chain (B. Derrida, J. Stat. Phys. 31, 433 (1983)). With
Gaussian energies it is ruled by steps so rare that no box has them, and it may be infinite.
"""

import math

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._bulk.interval import NORMAL_95, HalfWidths, IntervalPart, ValueWithInterval
from nxgrw._bulk.request import PURPOSE
from nxgrw._bulk.sample import FilmStatistics
from nxgrw._bulk.supercell import LargeBox, RepeatCell, rates_with
from nxgrw._physics.rates.laws import Marcus, resolve_law

# In widths of a step's energy: those that are summed over. A rate still fits a double at the last.
_SCORES = np.linspace(-5, 25, 121)


def has_queues(sample: FilmStatistics, unit: RepeatCell) -> bool:
    return unit.shape.is_chain and bool(sample.density) and sample.bulk.direction is not None


def _step_widths(sample: FilmStatistics, unit: RepeatCell) -> Floats:
    """By arc, the standard deviation of the difference between its sites' energies, in kT."""
    material = unit.material
    widths = sample.count.widths[unit.labels]
    first, second = widths[material.tails], widths[material.heads]
    correlations = sample.model.correlation(np.linalg.norm(material.steps(PURPOSE), axis=1))
    return np.sqrt((first**2 + second**2 - 2 * correlations * first * second).clip(0))


def with_no_mobility(
    sample: FilmStatistics, unit: RepeatCell, of_box: float
) -> ValueWithInterval | None:
    """The value 0, for a single file of sites whose mean step takes for ever; else None.

    If a fitted width leaves that in doubt, the interval reaches up to the mobility `of_box`.
    """
    material = unit.material
    is_single_file = unit.shape.is_chain and np.bincount(material.tails).max() <= 2
    if not is_single_file or type(resolve_law(material.conditions.law)) is not Marcus:
        return None
    reorganizations = np.asarray(material.reorganizations) / sample.bulk.thermal_energy
    ratios = _step_widths(sample, unit) ** 2 / (2 * reorganizations)
    # A few sites cannot tell their species' width, and have an interval of their own.
    ends = unit.labels[[material.tails, material.heads]]
    ratios[(sample.rare & sample.estimated)[ends].any(axis=0)] = 0.0
    ratio = float(ratios.max())
    if ratio < 1:
        return None
    caveat = (
        f"an infinite chain with Marcus rates has no mobility once σ² ≥ λkT, and here σ² is "
        f"{ratio:.2g} λkT: the longer the chain, the slower its slowest step. Use time_of_flight "
        "on chains of the length that you have"
    )
    is_fitted = sample.estimated.any() or bool(sample.model.terms)
    sites = sample.count.sites[ends[:, ratios.argmax()]].min()
    is_in_doubt = is_fitted and ratio - 1 < NORMAL_95 * math.sqrt(2 / sites)
    return ValueWithInterval(0.0, {}, 1.0, None, caveats=[caveat], at_most=of_box * is_in_doubt)


def unseen_steps(
    sample: FilmStatistics, unit: RepeatCell, box: LargeBox, boxes: int, of_rare_steps: IntervalPart
) -> IntervalPart:
    """The interval's part for a chain's steps that are slower than any in so many `boxes`.

    It is needed only where the part `of_rare_steps` that those had is too large to hold.
    """
    if has_queues(sample, unit):
        caveat = (
            "on a chain the carriers queue behind the slowest step, so a longer one is slower "
            f"without limit, and this estimate is for {box.size:,} sites; use bulk_monte_carlo on "
            "chains of the length that you have"
        )
        return IntervalPart(HalfWidths(down=math.inf), [caveat])
    # A flight ends before it has met more steps than the boxes have.
    if not (unit.shape.is_chain and of_rare_steps.caveats) or sample.rarest_traps:
        return IntervalPart()

    means = sample.count.means[unit.labels] - sample.origin
    widths = _step_widths(sample, unit)
    thermal = sample.bulk.thermal_energy
    with np.errstate(divide="ignore"):
        log_waits = np.array(
            [-np.log(rates_with(unit.material, thermal, means, z * widths)) for z in _SCORES]
        )
    log_times = scipy.special.logsumexp(log_waits, axis=1) - _SCORES**2 / 2
    is_seen = -scipy.special.ndtri(1 / (boxes * box.size)) > _SCORES
    if not np.isfinite(log_times).all():
        return IntervalPart(HalfWidths(down=math.inf))
    down = scipy.special.logsumexp(log_times) - scipy.special.logsumexp(log_times[is_seen])
    return IntervalPart(HalfWidths(down=float(down)))
