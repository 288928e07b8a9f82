"""The estimate of a thick, wide film's photocurrent: `material_transient`."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nxgrw._base import checks
from nxgrw._base.argument_types import Widths
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError, warn
from nxgrw._bulk.interval import HalfWidths, combined, interval_around
from nxgrw._bulk.new_boxes import BoxResults, solve_host, solve_new_boxes
from nxgrw._bulk.own_box import estimate_from_own_arrangement
from nxgrw._bulk.own_traps import TrapError, trap_error
from nxgrw._bulk.photocurrent.spectrum import Flight, Spectrum, mean_spectrum, spreading_length
from nxgrw._bulk.photocurrent.traps import ArrivalTime, BoxTraps, FlightTimes, own_spectrum
from nxgrw._bulk.plan import AsItIs, NewBoxes, OwnArrangement, Plan, plan_for
from nxgrw._bulk.request import Request
from nxgrw._bulk.result import (
    FLIGHT_PARTS,
    Estimate,
    assumption_of,
    error_from_rare_species,
    few_traps,
    guest_fields,
)
from nxgrw._bulk.sample import (
    FEW_ENERGIES,
    STATE_THE_WIDTH,
    FilmStatistics,
    components_of,
    statistics_of,
)
from nxgrw._bulk.sampling import QuantityOf
from nxgrw._bulk.supercell import box_without_traps
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.material import Material
from nxgrw._transport.box.bulk import Bulk, Components
from nxgrw._transport.box.steady import motion_in
from nxgrw._transport.kink import LEAST_HOPS, Kink, find_kink, kink_fields, kink_rows, long_hop
from nxgrw._transport.results import with_caveats
from nxgrw._transport.summary import Caption, Rows

# From one periodic box to the traps of its material, which serve flights of many lengths.
#
# The sample, the plan, the boxes and the interval are those of the material's mobility.

# In nm: one sample of boxes serves every film up to this thickness. Thicker ones need deeper wells,
# and each further sample serves films up to so many times thicker.
_USUAL_REACH = 2e4
_FURTHER_REACH = 1e3
# The sampling aims at the median times through these shares of its reach: 100 nm and 1 µm.
_AIMED_AT = (1 / 200, 1 / 20)
# A flight of L hops is shaped by the traps that one carrier in ten meets. Their share of the sites
# is this over L.
_TRAPS_MET = 0.1
# For each trap that a carrier meets on its way, it passes about so many: under 1 where it diffuses
# to and fro, and more where a deep trap is slow to take it. The interval covers all of these.
_CAPTURES = (0.1, 1.0, 10.0)
# In hops. Through a thinner film there is no flight to speak of.
_THINNEST = 4
# In ln(time), at 95 %: what multiple trapping leaves out however thick the film is, which is the
# spread between paths; and, in hops, how far off the electrodes may in effect be.
_FORMULA_ERROR = 0.05
_ELECTRODES_ERROR = 4.0
# Shares of the carriers, and how much later in ln(time) those may come. In dispersive films, the
# time for nine in ten was 7 to 14 % shorter than in Monte Carlo, while the median agreed.
_LAST_CARRIERS_ERROR = ((0.5, 0.9), (0.0, 0.15))
# In ln(time). A box 8 stacks wide made the last carriers 18 % later than one of 5. If that falls as
# one over the cross-section, so much is still missing.
_FEW_STACKS_ERROR = 0.12
# Copies of one component agree to this, even after rounding in a file.
_SAME_MOBILITY = 1e-4


def reach_for(length: float) -> float:
    """The thickest film of those that share their boxes with this one."""
    reach = _USUAL_REACH
    while reach < length:
        reach *= _FURTHER_REACH
    return reach


@dataclasses.dataclass(frozen=True, eq=False)
class Trapping:
    """How long the material holds its carriers, and how surely: any flight follows from it."""

    spectrum: Spectrum
    #: In nm: a long hop along the field, and ℓ.
    hop: float
    spreading: float
    #: In V/m, and in kT per nm.
    field: float
    drive: float
    #: Of new boxes, if any were solved; and the parts of the interval that are not theirs.
    survey: BoxResults | None
    parts: dict[str, HalfWidths]
    has_heavy_tail: bool
    sigma: Widths
    guest_fields: dict[str, Any]
    #: The film's own traps by node, what they leave open, and the spectrum without them.
    traps: dict[Hashable, float]
    of_traps: TrapError
    host_spectrum: Spectrum | None
    assumption: str
    solved: str
    caveats: list[str]

    def flight(self, length: float) -> Flight:
        _require_hops(length, self.hop)
        return Flight(self.spectrum, length, self.spreading)

    def half_widths(self, length: float, probability: float) -> dict[str, HalfWidths]:
        """The half widths from each cause, for the speed of that share of the carriers."""
        parts = dict.fromkeys(FLIGHT_PARTS, HalfWidths())
        if self.survey:
            parts |= self.survey.outcome(
                ArrivalTime(length, self.spreading, probability).pool
            ).parts
        for name, part in self.parts.items():
            parts[name] = combined(parts[name], part)
        off_by = math.hypot(_FORMULA_ERROR, _ELECTRODES_ERROR * self.hop / length)
        too_early = float(np.interp(probability, *_LAST_CARRIERS_ERROR))
        parts["formula"] = HalfWidths(down=math.hypot(off_by, too_early), up=off_by)

        # A flight is as slow as a density that just fills the traps which it does not meet.
        others = combined(*parts.values())
        unmet = -math.log(probability) * self.hop / length
        ends = [self.of_traps.half_widths(min(unmet * f, 0.5), others) for f in _CAPTURES]
        return parts | {"traps": HalfWidths(*np.max(ends, axis=0).tolist())}

    def faster_without_traps(self, length: float, probability: float) -> float | None:
        if self.host_spectrum is None:
            return None
        flight = self.flight(length)
        of_host = flight._replace(spectrum=self.host_spectrum)
        return flight.quantile(probability) / of_host.quantile(probability)

    def caveats_at(self, length: float) -> list[str]:
        caveats = list(self.caveats)
        hops = length / self.hop
        if hops < LEAST_HOPS:
            caveats.append(
                f"the film is only {hops:.0f} hops thick, so its electrodes matter as much as its "
                "traps; compare with transient on a wide grown film"
            )
        return caveats


def _require_hops(length: float, hop: float) -> None:
    if length < _THINNEST * hop:
        raise InputError(
            f"length is in nm, and {length:g} is under {_THINNEST} hops of {hop:.2g} nm; for so "
            "thin a film use transient on a slab"
        )


def _hop_and_spreading(bulk: Bulk) -> tuple[float, float]:
    _, tails, heads, rates = bulk.hops.arcs
    advances = np.abs(bulk.vectors(tails, heads, bulk.hops.steps) @ bulk.direction)
    if not advances.any():
        raise _no_path()
    step = float(rates @ advances**2 / (rates @ advances))
    return max(long_hop(advances), step), spreading_length(bulk.drive, step)


def _no_path() -> InputError:
    return InputError(
        "no path of hops leads around the cell along the field, so no carrier arrives"
    )


def _one_for_all(components: Components) -> Bulk:
    """The component that stands for the film, which any others must be copies of."""
    first, *others = components
    if not others:
        return first
    first_mobility, *mobilities = (
        motion_in(bulk, _SAME_MOBILITY / 10, mobility_only=True).mobility(bulk)
        for bulk in (first, *others)
    )
    if not np.allclose(mobilities, first_mobility, rtol=_SAME_MOBILITY, atol=0):  # type: ignore[arg-type]
        raise InputError(
            f"the film falls into {len(components):,} components that no coupling joins, and each "
            "has a transit time of its own; give them one at a time, or the couplings between them"
        )
    return first


def _spectrum_of(boxes: list[BoxTraps], gain: float) -> Spectrum:
    """The mean spectrum of new boxes, with the `gain` from waves that are longer than those."""
    spectrum = mean_spectrum([box.spectrum for box in boxes])
    return spectrum.faster_by(math.exp(gain)) if gain else spectrum


def _without_traps(
    sample: FilmStatistics,
    plan: Plan,
    request: Request,
    flight_times: QuantityOf,
    hop: float,
    random: np.random.Generator,
) -> Spectrum | None:
    """The spectrum of the host alone; None if the film has no law that gives its rates."""
    if isinstance(plan.way, NewBoxes):
        sampled, gain = solve_host(sample.without_traps(), plan.way, flight_times, random)
        return _spectrum_of(sampled.summaries, gain)
    bulk = box_without_traps(sample, request.law)
    return None if bulk is None else own_spectrum(bulk, hop)


def trapping_of(material: Material, length: float, request: Request) -> Trapping:
    """The material's trapping, which is the same for every `length` of one reach."""
    random = generator(request.seed)
    components = components_of(material, request.law)
    if components.whole.direction is None:
        raise InputError("a time of flight needs a field; give one to set_rates (--field)")
    reach = reach_for(length)
    # With hops of a nanometre. This only guides the depths at which wells are drawn.
    sample = statistics_of(_one_for_all(components), 0.0, request, rarest_traps=_TRAPS_MET / reach)
    if sample.may_be_a_crystal:
        raise InputError(
            f"{FEW_ENERGIES}, which may be a crystal's or a sample of disorder; {STATE_THE_WIDTH}"
        )
    bulk = sample.bulk
    hop, spreading = _hop_and_spreading(bulk)
    _require_hops(length, hop)
    plan = plan_for(sample, request.law)
    if not plan.box_mobility:
        raise _no_path()

    way = plan.way
    survey = None
    rare = error_from_rare_species(sample, slope=1.0)
    parts = {"energies": rare.half_widths, "structure": plan.lack.half_widths}
    caveats = [*sample.findings.caveats, *plan.lack.caveats, *rare.caveats]
    arrivals = [ArrivalTime(share * reach, spreading, 0.5) for share in _AIMED_AT]
    flight_times = partial(FlightTimes, hop, arrivals)
    if isinstance(way, NewBoxes):
        survey = solve_new_boxes(sample, way, flight_times, request.precision, random)
        spectrum = _spectrum_of(survey.summaries, survey.gain)
        caveats += survey.caveats
        if way.unit.shape.long_axes.any() and not way.unit.shape.is_chain:
            parts["box_size"] = HalfWidths(down=_FEW_STACKS_ERROR)
    else:
        spectrum = own_spectrum(bulk, hop)
    if isinstance(way, OwnArrangement):
        own = estimate_from_own_arrangement(sample, way.filled)
        parts |= own.parts | {"structure": combined(parts["structure"], own.parts["structure"])}
        caveats += own.caveats

    host_spectrum = None
    if len(sample.traps.sites) and request.solves_host:
        host_spectrum = _without_traps(sample, plan, request, flight_times, hop, random)

    return Trapping(
        spectrum=spectrum,
        hop=hop,
        spreading=spreading,
        field=float(np.linalg.norm(bulk.field)),
        drive=bulk.drive,
        survey=survey,
        parts=parts,
        has_heavy_tail=sample.findings.heavy_tail,
        sigma=sample.states.by_name(sample.states.widths),
        guest_fields=guest_fields(sample, request.guests),
        traps=sample.traps.by_node(bulk.part),
        of_traps=TrapError() if isinstance(way, AsItIs) else trap_error(sample),
        host_spectrum=host_spectrum,
        assumption=f"{assumption_of(sample, plan)}, and carriers are too few to meet",
        solved=plan.in_words(),
        caveats=caveats,
    )


# The result of `material_transient`, and how it is read off the material's traps.

# The first and the last share of the carriers, which the sampled traps no longer describe.
_UNRESOLVED = 1e-3
_SHOWN_QUANTILES = (0.1, 0.5, 0.9)
# Enough for a smooth plot: by decade, and over the arrivals, which may take far less than one.
_POINTS_PER_DECADE = 20
_POINTS_OF_ARRIVAL = 80
# The kink has the interval of the carriers that arrive as it passes, within these shares.
_AT_THE_KINK = (0.1, 0.7)


@dataclass(frozen=True, eq=False)
class MaterialTransient(Estimate):
    """The result of `material_transient`: an estimate, and not a proof.

    Attributes
    ----------
    length : float
        The film's thickness (nm).
    times, survival, density, current : ndarray
        Times (s), the share of the carriers that has not arrived, the density of arrivals (1/s) and
        the carriers' mean velocity (nm/s). The curves are NaN before the carriers' first few hops,
        and once all but a thousandth have arrived.
    transit_time, slopes, mobility, dispersive, no_kink : float, tuple, float, bool, str
        The kink, as in `Transient`. Each may be None.
    interval : tuple or None
        The low and high ends of the `mobility`'s 95 % interval, if the `assumption` holds.
    uncertainty : dict
        The factor by which each cause alone would widen that interval or, with no kink, the median
        time's: those of `MaterialMobility`, and "formula".
    assumption, caveats, boxes, solved : str, tuple, int, str
        As in `MaterialMobility`.
    sigma, guests, guest_depth, guest_sigma : float
        Likewise; a blend's `sigma` is a dict.
    traps, faster_without_traps : dict, float or None
        Likewise. The factor is for the carriers that arrive at the kink or, with none, the median.
    """

    length: float
    times: Floats = dataclasses.field(repr=False)
    survival: Floats = dataclasses.field(repr=False)
    density: Floats = dataclasses.field(repr=False)
    current: Floats = dataclasses.field(repr=False)
    transit_time: float | None
    slopes: tuple[float, float] | None
    mobility: float | None
    dispersive: bool | None
    no_kink: str | None
    interval: tuple[float, float] | None
    uncertainty: dict[str, float]
    sigma: Widths
    assumption: str
    boxes: int
    solved: str
    _trapping: Trapping = dataclasses.field(repr=False)
    _kink: Kink | None = dataclasses.field(repr=False)
    guests: float = 0.0
    guest_depth: float = 0.0
    guest_sigma: float | None = None
    traps: dict[Hashable, float] = dataclasses.field(default_factory=dict)
    faster_without_traps: float | None = None

    def _caption(self) -> Caption:
        return Caption("A wide film's photocurrent: an estimate, not a proof", is_proven=False)

    def _quantiles(self) -> dict[float, float]:
        flight = self._trapping.flight(self.length)
        times = {share: flight.quantile(share) for share in _SHOWN_QUANTILES}
        return {share: time for share, time in times.items() if time >= flight.earliest}

    def _value_rows(self, doubts: str) -> Rows:
        rows = {"film": f"{self.length:g} nm thick and infinitely wide: an estimate, not a proof"}
        for share, time in self._quantiles().items():
            early, late = self.quantile_interval(share)
            interval = f"95 % interval {early:.2g} to {late:.2g}"
            rows[f"{share:.0%} arrived by"] = f"about {time:.2g} s ({interval})"
        rows |= kink_rows(self, digits=2)
        if self.interval is None:
            rows["the median's interval"] = "has these parts"
        return rows | self._interval_rows(doubts)

    def quantile(self, probability: float) -> float:
        """Estimate the time by which a share of the carriers has arrived.

        Parameters
        ----------
        probability : float
            From 0.001 to 0.999.

        Returns
        -------
        float
            In s.
        """
        if not _UNRESOLVED <= checks.finite("probability", probability) <= 1 - _UNRESOLVED:
            raise InputError(
                f"probability must lie between {_UNRESOLVED} and {1 - _UNRESOLVED}, where the "
                f"estimate resolves it, not {probability!r}"
            )
        flight = self._trapping.flight(self.length)
        time = flight.quantile(probability)
        if time < flight.earliest:
            raise InputError(
                f"a share of {probability:g} arrives before {flight.earliest:.2g} s, where the "
                "estimate begins; use a thicker film, a stronger field, or transient on a slab"
            )
        return time

    def quantile_interval(self, probability: float) -> tuple[float, float]:
        """Give the 95 % interval of `quantile`, if the `assumption` holds.

        Parameters
        ----------
        probability : float
            From 0.001 to 0.999.

        Returns
        -------
        tuple of float
            The early and the late end, in s.
        """
        speed = 1 / self.quantile(probability)
        parts = self._trapping.half_widths(self.length, probability)
        slow, fast = interval_around(speed, combined(*parts.values()))
        is_bounded = slow and not self._trapping.has_heavy_tail
        return 1 / fast, 1 / slow if is_bounded else math.inf


@with_caveats
def transient_through(trapping: Trapping, length: float, times: Floats | None) -> MaterialTransient:
    flight = trapping.flight(length)
    latest = flight.quantile(1 - _UNRESOLVED)
    covered = partial(_within, flight.earliest, latest)
    if times is None:
        times = _default_times(flight, latest)
    current = partial(covered, flight.current)
    found = find_kink(current, flight.quantile, length / trapping.hop, trapping.drive * length)
    kink = kink_fields(found, length, trapping.field)

    share = 0.5
    if isinstance(found, Kink):
        share = float(np.clip(1 - flight.survival(np.array([found.time])).item(), *_AT_THE_KINK))
    parts = trapping.half_widths(length, share)
    interval = None
    if kink["mobility"]:
        low, high = interval_around(kink["mobility"], combined(*parts.values()))
        interval = (0.0 if trapping.has_heavy_tail else low, high)
    for caveat in (*trapping.caveats_at(length), *few_traps(len(trapping.traps), parts["traps"])):
        warn(caveat)

    return MaterialTransient(
        length=length,
        times=times,
        survival=covered(flight.survival, times),
        density=covered(flight.density, times),
        current=current(times),
        **kink,
        interval=interval,
        uncertainty={name: part.factor for name, part in parts.items()},
        sigma=trapping.sigma,
        assumption=trapping.assumption,
        boxes=len(trapping.survey.summaries) if trapping.survey else 0,
        solved=trapping.solved,
        **trapping.guest_fields,
        traps=trapping.traps,
        faster_without_traps=trapping.faster_without_traps(length, share),
        _trapping=trapping,
    )


def _within(first: float, last: float, curve: Callable[[Floats], Floats], times: Floats) -> Floats:
    values = np.full(len(times), np.nan)
    is_covered = (times >= first) & (times <= last)
    values[is_covered] = curve(times[is_covered])
    return values


def _default_times(flight: Flight, latest: float) -> Floats:
    if latest <= flight.earliest:
        return np.zeros(0)
    onset = max(flight.quantile(_UNRESOLVED), flight.earliest)
    points = math.ceil(_POINTS_PER_DECADE * math.log10(onset / flight.earliest))
    before = np.geomspace(flight.earliest, onset, points, endpoint=False)
    points = math.ceil(_POINTS_PER_DECADE * math.log10(latest / onset))
    return np.append(before, np.geomspace(onset, latest, max(points, _POINTS_OF_ARRIVAL)))
