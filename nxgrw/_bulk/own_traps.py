"""What a film's few traps leave open: how many there are, how deep, and whether they are traps.

Traps slow a material by lowering its Fermi level, and ln μ falls by as many kT as that level does.
So the populations of traps that could have given those seen are drawn, and each gets its level.
Energies here are in kT, and the equations are those of docs/theory.md.

Each trap that was seen gets an exponential weight (D. B. Rubin, Ann. Stat. 9, 130 (1981)). For the
slow end, one more such weight goes to traps that are deeper than all of those. Where all have one
depth, these are the exact limits for a Poisson count (F. Garwood, Biometrika 28, 437 (1936)).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._bulk.counting import IdealCount
from nxgrw._bulk.interval import NORMAL_95, HalfWidths, combined, log_filling
from nxgrw._bulk.request import PURPOSE
from nxgrw._bulk.sample import FilmStatistics
from nxgrw._physics.energies.density_of_states import Traps, fit_density_of_states
from nxgrw._physics.energies.traps import traps_in

# Shares of false alarms, as in `traps_in`. A trap at the first is one beyond doubt, and a site that
# passes the second is none. Of 1,000 sites, a lone one is in doubt from 4.05 to 4.55 widths down.
_SURE = 0.0025
_POSSIBLE = 0.025
# Enough for the ends of an interval to a few percent of its width.
_DRAWS = 1000
# So many of the deepest traps tell how fast their number falls with depth.
_TELLING = 20
# Traps scatter as their surroundings make the host's sites do. So their width is taken to be at
# most this many times the host's, within these limits in eV; or this many times their seen one.
_WIDEST_OVER_HOST = 1.2
_WIDEST = (0.05, 0.1)
_WIDEST_OVER_SEEN = 1.5
# In standard deviations of the other traps. A doubtful one so much shallower is the host's tail.
_APART = 3.0
# The points of the tail that was not seen, and how many widths they go beyond its carriers.
_TAIL_POINTS = 40
_TAIL_END = 4.0
# ln of the carriers a site that stand for the dilute limit. No trap that matters is that rare.
_DILUTE = -400.0
# The range of the search for the Fermi level, and the halvings that bring it to 1e-4 kT.
_LEVELS = (-2000.0, 500.0)
_HALVINGS = 25


class _Population(NamedTuple):
    """Draws of the traps' energies and of their shares of the sites, with a row for each draw."""

    energies: Floats
    log_shares: Floats


class _Group(NamedTuple):
    """The traps of one species: as they were seen, and as drawn for each end of the interval."""

    seen: _Population
    drawn: _Population
    #: Those below the deepest one seen, which count for the slow end.
    unseen: _Population


class _Reading(NamedTuple):
    """One choice of which sites are traps, with the Gaussians that are fitted to the others."""

    gaussians: IdealCount
    #: The same, with the fitted widths at the high end of their interval.
    widened: IdealCount
    groups: list[_Group]

    def level_with(self, gaussians: IdealCount, log_density: float) -> float:
        """The Fermi level with the traps as seen."""
        return _fermi_levels(gaussians, [group.seen for group in self.groups], log_density).item()

    def levels(self, log_density: float) -> tuple[float, HalfWidths]:
        """That level, and how far below and above it the material's may lie."""
        level = self.level_with(self.gaussians, log_density)
        drawn = [group.drawn for group in self.groups]
        unseen = [group.unseen for group in self.groups]
        lowest = np.quantile(_fermi_levels(self.gaussians, drawn + unseen, log_density), 0.025)
        highest = np.quantile(_fermi_levels(self.gaussians, drawn, log_density), 0.975)
        return level, HalfWidths(max(level - float(lowest), 0.0), max(float(highest) - level, 0.0))


class TrapError(NamedTuple):
    #: The estimate's own reading comes first. There is none if no site may be a trap.
    readings: Sequence[_Reading] = ()

    def half_widths(self, density: float, others: HalfWidths) -> HalfWidths:
        """The interval's part for the traps, at this `density`, beside all its `others`.

        With those it covers the whole interval of every reading.
        """
        if not self.readings:
            return HalfWidths()
        log_density = math.log(density) if density else _DILUTE
        own, *rivals = self.readings
        level, part = own.levels(log_density)
        down, up = combined(part, others)
        for rival in rivals:
            its_level, its_part = rival.levels(log_density)
            of_width = its_level - rival.level_with(rival.widened, log_density)
            whole = combined(its_part, others, HalfWidths.symmetric(of_width))
            down = max(down, level - its_level + whole.down)
            up = max(up, its_level - level + whole.up)
        return HalfWidths(_beyond(down, others.down, part.down), _beyond(up, others.up, part.up))


def _beyond(whole: float, others: float, own: float) -> float:
    """The half width that gives the `whole` with the `others`. At an open end it is the `own`."""
    return own if math.isinf(others) else math.sqrt(max(whole**2 - others**2, 0.0))


def trap_error(sample: FilmStatistics) -> TrapError:
    """The readings of the film's deepest sites, from which the interval follows at any density."""
    if not (sample.seeks_traps and sample.per_ev):
        return TrapError()
    part = sample.bulk.part
    sure, possible = (
        traps_in(part, PURPOSE, sample.stated, sample.excess, false_alarms)
        for false_alarms in (_SURE, _POSSIBLE)
    )
    # Each choice holds the stricter ones, so its number of traps tells it.
    choices = {len(traps.sites): traps for traps in (sample.traps, sure, possible)}
    if not any(choices):
        return TrapError()
    return TrapError([_reading(sample, traps, sure) for traps in choices.values()])


def _reading(sample: FilmStatistics, traps: Traps, sure: Traps) -> _Reading:
    part = sample.bulk.part
    # The Gaussians move as far as the box's own fit does with this choice of traps.
    usual, states = (
        fit_density_of_states(part, PURPOSE, sample.stated, sample.excess, chosen)
        for chosen in (sample.traps, traps)
    )
    hosts = np.flatnonzero(~states.is_trap)
    changes = sample.per_ev * (states.widths[hosts] - usual.widths[hosts])
    widths = (sample.count.widths[hosts] + changes).clip(0)
    means = sample.per_ev * states.means[hosts] - sample.origin
    count = IdealCount(states.counts[hosts] / part.size, means, widths)
    errors = sample.estimated[hosts] * np.sqrt(_repeats(sample) / (2 * states.counts[hosts]))
    widened = count._replace(widths=widths * (1 + NORMAL_95 * errors))

    random = np.random.default_rng(0)
    groups = []
    for species in np.unique(traps.groups):
        own = np.flatnonzero(traps.groups == species)[:: _repeats(sample)]
        host_width = states.widths[states.hosts[states.labels[traps.sites[own[0]]]]]
        # Below a trap that is in doubt there is only the Gaussian's tail, which is counted.
        is_sure = np.isin(traps.sites[own], sure.sites).any()
        widest = np.clip(_WIDEST_OVER_HOST * host_width, *_WIDEST) if is_sure else 0.0
        groups.append(_group(sample, Traps(*(column[own] for column in traps)), widest, random))
    return _Reading(count.with_guests(sample.guests), widened.with_guests(sample.guests), groups)


def _repeats(sample: FilmStatistics) -> int:
    """How many times a film that was repeated or grown has each of its traps."""
    return max(sample.findings.copies, round(sample.growth), 1)


def _group(
    sample: FilmStatistics, traps: Traps, widest: float, random: np.random.Generator
) -> _Group:
    """The draws for one species' `traps`, which are at most `widest` eV wide unless seen wider."""
    # Stated guests replace some of them.
    left = max(1 - (sample.guests.share if sample.guests else 0.0), 1e-200)
    log_share = math.log(left * _repeats(sample) / sample.bulk.part.size)
    levels, counts = np.unique(traps.levels, return_counts=True)
    levels = sample.per_ev * levels - sample.origin
    weights = random.gamma(counts, size=(_DRAWS, len(counts)))

    # The errors of the traps that hold most carriers move them all.
    noise = 0.0 if sample.excess is None else max(float(sample.excess[traps.sites].mean()), 0.0)
    error = sample.per_ev * math.sqrt(noise)
    held = scipy.special.softmax(np.log(counts) - levels)
    shifts = random.normal(0, error * math.sqrt(held**2 @ (1 / counts)), (_DRAWS, 1))

    scatters = np.zeros(_DRAWS)
    if widest:
        energies = _without_strays(sample.energies[traps.sites], traps.expected / _repeats(sample))
        scatters = _scatters(energies, error, sample.per_ev * widest, random)
    return _Group(
        seen=_Population(levels[None], np.log(counts)[None] + log_share),
        drawn=_Population(levels + shifts, np.log(weights) + log_share),
        unseen=_unseen(levels[0] + shifts, weights.sum(axis=1), scatters, log_share, random),
    )


def _without_strays(energies: Floats, expected: Floats) -> Floats:
    """The `energies` in rising order, less the last ones if the host's tail has strayed in."""
    count = max(int((expected <= _SURE).sum()), 1)
    while count < len(energies):
        deeper = energies[:count]
        if energies[count] - deeper.mean() > _APART * deeper.std():
            break
        count += 1
    return energies[:count]


def _scatters(energies: Floats, error: float, widest: float, random: np.random.Generator) -> Floats:
    """Draws of the width of a Gaussian whose deepest sites are at these rising `energies`.

    Its prior is even, up to the `widest` or beyond what was seen: Eq. (30).
    """
    count = len(energies)
    if count == 1:
        return widest * random.random(_DRAWS)
    telling = min(count, _TELLING)
    # Blom's places for the sites of a sample, in widths.
    places = scipy.special.ndtri((np.arange(1, count + 1) - 0.375) / (count + 0.25))
    seen = (
        energies.std(ddof=1)
        if telling == count
        else energies[:telling].std() / places[:telling].std()
    )
    # A tail's spacings are exponential, and tell half as much as a whole sample's.
    freedom = (telling - 1) / (1 if telling == count else 2)

    # On a grid that is even in ln(width), the even prior is the width itself.
    widest = max(widest, _WIDEST_OVER_SEEN * seen)
    widths = np.geomspace(widest / 1000, widest, 400)
    variances = widths**2 + error**2
    logs = np.log(widths) - freedom * (np.log(variances) + seen**2 / variances) / 2
    return random.choice(widths, _DRAWS, p=scipy.special.softmax(logs))


def _unseen(
    deepest: Floats, seen: Floats, widths: Floats, log_share: float, random: np.random.Generator
) -> _Population:
    """The traps below the `deepest` one seen: the tail of a Gaussian, by Eq. (31).

    The draws have these `widths`, and weights of the traps that were `seen`.
    """
    weights = random.exponential(size=_DRAWS)
    whole = (weights + seen)[:, None]
    widths = widths[:, None]
    # In widths below the Gaussian's mean. One carrier sits as many widths down as a width is in kT.
    start = -scipy.special.ndtri(weights[:, None] / whole)
    end = np.maximum(start, widths) + _TAIL_END
    edges = start + (end - start) * np.linspace(0, 1, _TAIL_POINTS + 1)
    log_below = scipy.special.log_ndtr(-edges)
    log_between = log_below[:, :-1] + np.log(-np.expm1(np.diff(log_below, axis=1)))
    middles = (edges[:, :-1] + edges[:, 1:]) / 2
    return _Population(
        deepest - widths * (middles - start), log_share + np.log(whole) + log_between
    )


def _fermi_levels(gaussians: IdealCount, groups: list[_Population], log_density: float) -> Floats:
    """The level of each draw of the `groups`, or one level if those are as seen: Eq. (12)."""
    # The Gaussians are the same in every draw. Far below them they hold carriers as e^level.
    _, means, widths = gaussians
    grid = np.linspace(
        (means - widths * (widths + 6)).min() - 10, (means + 6 * widths).max() + 10, 300
    )
    by_species = [
        math.log(share) + log_filling(grid - mean, np.full(len(grid), width))
        for share, mean, width in zip(*gaussians, strict=True)
    ]
    over_level = np.logaddexp.reduce(by_species) - grid

    draws = len(groups[0].energies) if groups else 1
    low, high = (np.full(draws, end) for end in _LEVELS)
    for _ in range(_HALVINGS):
        levels = (low + high) / 2
        with np.errstate(over="ignore"):
            held = np.exp(levels + np.interp(levels, grid, over_level) - log_density)
            for energies, log_shares in groups:
                log_held = log_shares + scipy.special.log_expit(levels[:, None] - energies)
                held += np.exp(log_held - log_density).sum(axis=1)
        high = np.where(held > 1, levels, high)
        low = np.where(held > 1, low, levels)
    return (low + high) / 2
