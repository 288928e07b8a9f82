"""The spectrum of traps in one box, and the flight times from many boxes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Mask
from nxgrw._base.errors import AccuracyError
from nxgrw._bulk.anisotropy import CurrentPath
from nxgrw._bulk.photocurrent.spectrum import Flight, Spectrum, fit_spectrum, mean_spectrum
from nxgrw._bulk.sampling import Boxes, DrawnBox, MeanOverBoxes, PlantedWells, SolvedBox
from nxgrw._bulk.supercell import BOX_RTOL, LargeBox
from nxgrw._engine.quantities import DecayingWalk, SharedPattern
from nxgrw._transport.box.bulk import Bulk

# The spectrum of one box's traps: Eqs. (36) and (38) of docs/theory.md.
#
# Its ordinary sites are solved at a series of s. Each planted well is given one release time.

# Between one s and the next. With one solve a decade, a chain's last carriers came 8 % early.
_RATIO = math.sqrt(10)
# Boxes with fewer wells are many, and scatter by far more than that, so they take the wide ratio.
_FEW_WELLS = 25
_WIDE_RATIO = 10.0
# In kT. Boxes with wider energies take it too, since their spectrum is smooth over decades. On cold
# lattices that changed no time by over 2 %.
_WIDE_DISORDER = 6.0
# In hops: the series starts where carriers travel at least this far before they decay.
_FIRST_TRAVEL = 10.0
# It ends where they travel less than this, which is still well above a box's chance displacement.
_LEAST_TRAVEL = 0.3
# And the other way, where κ/s is this near its steady value.
_STEADY = 5e-3
# Each way. No film that a double can hold needs more.
_MOST_SOLVES = 120
# A site is part of a well if planting lowered it by this share of the centre's fall.
_IN_THE_WELL = 0.15
# Wells that take carriers at the same time compete for them, which made κ up to 22 % too large. So
# they are probed in so many groups, and what is left of that is extrapolated away.
_GROUPS = 4
# In sites. It is more than any well's cross-section, so each is first probed above its own s.
_CROSS_SECTION = 300.0
# The s·τ at which a release time is measured: the well is then down to a third.
_PROBE = 2.0
# A well that empties by less releases sooner than that s can tell.
_LEAST_DEPLETION = 0.1


class BoxTraps(NamedTuple):
    spectrum: Spectrum
    crowding: float = 0.0


def traps_of(box: LargeBox, drawn: DrawnBox, hop: float) -> SolvedBox:
    energies, planted = drawn
    steady = box.dilute(energies) if planted is None else planted.steady
    walk = box.decaying(box.rates(energies), steady.occupation)
    is_counted = np.ones(box.size, bool) if planted is None else planted.is_shallow
    has_few_wells = planted is not None and len(planted.wells.sites) < _FEW_WELLS
    is_smooth = planted is not None and _is_widely_spread(energies) and not box.shape.is_chain
    ratio = _WIDE_RATIO if has_few_wells or is_smooth else _RATIO
    traps = BoxTraps(_spectrum_of_sites(walk, is_counted, hop, ratio))
    if planted is not None and len(planted.wells.sites):
        release_times, held = _probe_wells(box, energies, planted, hop)
        spectrum = traps.spectrum.with_traps(release_times, held * planted.wells.weights)
        traps = BoxTraps(spectrum, planted.crowding)
    path = CurrentPath(steady.shares, steady.occupation, float(steady.shares @ energies))
    return SolvedBox(traps, path)


def _is_widely_spread(energies: Floats) -> bool:
    """By their lowest third, so that the distant levels of a blend do not count as a width."""
    # A Gaussian has one width between these shares.
    lowest, third = np.quantile(energies, (0.076, 1 / 3))
    return bool(third - lowest > _WIDE_DISORDER)


def _probe_wells(
    box: LargeBox, energies: Floats, planted: PlantedWells, hop: float
) -> tuple[Floats, Floats]:
    """Each well's release time, and what its centre adds to the steady κ/s."""
    centres = planted.wells.sites
    rates = box.rates(energies + planted.changes)
    occupation = np.exp(planted.log_occupation(box, rates))
    held = occupation[centres] / planted.steady.velocity
    walk = box.decaying(rates, occupation)

    owners = box.nearest_of(centres)
    falls = np.abs(planted.changes)
    is_in_well = falls >= _IN_THE_WELL * falls[centres][owners]

    def depletions(decays: Floats) -> Floats:
        """Each well's s·τ by Eq. (38), where carriers decay in it at its own s."""
        slownesses = walk.slownesses(is_in_well * decays[owners], walk.steady)
        return np.maximum(walk.steady[centres] / slownesses[centres] - 1, _LEAST_DEPLETION)

    # All wells at once give rough times, at which a few at a time are then probed.
    decays = _CROSS_SECTION / (held * box.size * hop)
    decays *= _PROBE / depletions(decays)
    in_a_group = np.empty(len(centres))
    groups = np.arange(len(centres)) % _GROUPS
    for group in np.unique(groups):
        is_probed = groups == group
        in_a_group[is_probed] = depletions(is_probed * decays)[is_probed]

    # From all the wells, through one group, to a lone one.
    rivals_in_all = len(centres) - 1
    rivals_in_a_group = float(np.mean(np.bincount(groups)[groups] - 1))
    alone = in_a_group
    if rivals_in_a_group:
        per_rival = np.log(in_a_group / depletions(decays)).mean() / (
            rivals_in_all - rivals_in_a_group
        )
        alone = in_a_group * np.exp(per_rival * rivals_in_a_group)
    return alone / decays, held


def own_spectrum(bulk: Bulk, hop: float) -> Spectrum:
    """The spectrum of the traps in the film's own box."""
    assert bulk.direction is not None
    size, tails, heads, rates = bulk.hops.arcs
    pattern = SharedPattern(bulk.hops)
    occupation = pattern.occupation(rates, np.ones(size), BOX_RTOL**2)
    advances = bulk.vectors(tails, heads, bulk.hops.steps) @ bulk.direction
    walk = DecayingWalk(pattern, rates, occupation, advances, bulk.direction, bulk.drive)
    return _spectrum_of_sites(walk, np.ones(size, bool), hop, _RATIO)


def _spectrum_of_sites(walk: DecayingWalk, is_counted: Mask, hop: float, ratio: float) -> Spectrum:
    """The spectrum of the counted sites, by Eq. (36).

    Its s runs from where the carriers have hardly moved to where they are steady.
    """
    steady = float(walk.steady[is_counted].sum())
    first = 1 / (_FIRST_TRAVEL * hop * steady)
    by_rate: dict[float, float] = {}
    by_site = at_first = walk.steady
    for rate in first * ratio ** np.arange(_MOST_SOLVES):
        by_site = walk.slownesses(rate, by_site)
        # In a weak field the chance displacement can turn the current round.
        if not by_site.min() > 0:
            break
        by_rate[rate] = by_site[is_counted].sum()
        if rate == first:
            at_first = by_site
        if rate * by_site.sum() * hop * _LEAST_TRAVEL > 1:
            break
    by_site = at_first
    for rate in first / ratio ** np.arange(1, _MOST_SOLVES):
        by_site = walk.slownesses(rate, by_site)
        by_rate[rate] = by_site[is_counted].sum()
        if abs(by_rate[rate] / steady - 1) < _STEADY:
            break
    rates, slownesses = np.array(sorted(by_rate.items())).T
    if not slownesses.min() > 0:
        raise AccuracyError("a box carries no current along the field")
    return fit_spectrum(rates, slownesses, steady, hop)


# A flight's times from many boxes' traps, and how far each box pulls them.

# The weight that a box gains to show its pull: far above the inversion's error, and still linear.
_NUDGE = 1e-3


class ArrivalTime(NamedTuple):
    """The time by which a share `probability` of the carriers has crossed `length` nm.

    The value that is pooled is its inverse.
    """

    length: float
    spreading: float
    probability: float

    def pool(self, boxes: list[BoxTraps]) -> MeanOverBoxes:
        mean = mean_spectrum([box.spectrum for box in boxes])
        flight = Flight(mean, self.length, self.spreading)
        times = np.array([flight.quantile(self.probability)])
        nudged = [mean_spectrum([mean, box.spectrum], (1 - _NUDGE, _NUDGE)) for box in boxes]
        survivals = np.concatenate([flight._replace(spectrum=s).survival(times) for s in nudged])
        # So many more carriers are still on their way, of those that arrive per unit of ln t.
        delays = (survivals - flight.survival(times)) / (times * flight.density(times))
        return MeanOverBoxes(
            log_value=-math.log(times.item()),
            influences=-delays / _NUDGE,
            slope=1.0,
            bias=float(np.mean([box.crowding for box in boxes])),
        )


class FlightTimes(NamedTuple):
    """The flight times that boxes are sampled for, which are as precise as the worst of them."""

    hop: float
    arrivals: Sequence[ArrivalTime]
    boxes: Boxes

    def solve(self, drawn: DrawnBox) -> SolvedBox:
        return traps_of(self.boxes.box, drawn, self.hop)

    def pool(self, boxes: list[BoxTraps]) -> MeanOverBoxes:
        pooled = [arrival.pool(boxes) for arrival in self.arrivals]
        return max(pooled, key=lambda each: each.half_width)
