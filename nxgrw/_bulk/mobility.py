"""The mobility of the infinite material: of plain boxes, of boxes with wells, and the estimate."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base import checks
from nxgrw._base.arrays import Floats, sum_by
from nxgrw._base.errors import AccuracyError, collecting_warnings, warn
from nxgrw._bulk.anisotropy import CurrentPath
from nxgrw._bulk.chains import with_no_mobility
from nxgrw._bulk.counting import BoxRecipe
from nxgrw._bulk.interval import HalfWidths, ValueWithInterval, combined, interval_around
from nxgrw._bulk.new_boxes import solve_host, solve_new_boxes
from nxgrw._bulk.own_box import estimate_from_own_arrangement, estimate_from_own_energies
from nxgrw._bulk.own_traps import trap_error
from nxgrw._bulk.plan import (
    AsItIs,
    NewBoxes,
    OwnArrangement,
    OwnEnergies,
    Plan,
    plan_for,
)
from nxgrw._bulk.request import Request
from nxgrw._bulk.result import (
    PARTS,
    MaterialMobility,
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
from nxgrw._bulk.sampling import (
    Boxes,
    BoxesAtThreshold,
    BoxesWithWells,
    BoxQuantity,
    DrawnBox,
    MeanOverBoxes,
    PlainBoxes,
    QuantityOf,
    SolvedBox,
)
from nxgrw._bulk.supercell import BOX_RTOL, box_without_traps
from nxgrw._bulk.wells import STEP
from nxgrw._engine import quantities
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.material import Material
from nxgrw._transport.box.bulk import Bulk, Components, warn_of_no_path
from nxgrw._transport.box.filling import fill_at_rest, fill_box, fill_driven, paired
from nxgrw._transport.results import with_caveats

# The mobility of plain boxes.
#
# Each gives a mobility, and the material's is their harmonic mean: Eq. (19) of docs/theory.md.

# At the threshold: how far the middle half's mean may be from a far wider box's, over its range.
_SHARE_OF_SPREAD = 1 / 3


class BoxMobility(NamedTuple):
    mobility: float
    #: d ln(current)/d(log odds of the density).
    slope: float


class PlainMobility:
    def __init__(self, boxes: Boxes) -> None:
        self._box = boxes.box
        self._statistics = boxes.statistics
        self._count = boxes.statistics.blended
        self._level = self._count.fermi_level(boxes.statistics.filling)

    def solve(self, drawn: DrawnBox) -> SolvedBox:
        energies = drawn.energies
        if self._box.bulk.direction is None:
            return self._at_rest(energies)
        if self._statistics.density:
            return self._in_mean_field(energies)
        return self._dilute(energies)

    def _at_rest(self, energies: Floats) -> SolvedBox:
        """The box's mobility with no field: Eq. (13)."""
        bulk = self._box.with_energies(energies)
        filling = self._statistics.filling
        filled = fill_at_rest(bulk, paired(bulk), self._level - energies, filling, BOX_RTOL)
        slope = filled.slope / self._count.rise(self._level)
        return _solved(filled.mobility(bulk), slope, energies, filled.shares, filled.powers)

    def _in_mean_field(self, energies: Floats) -> SolvedBox:
        bulk = self._box.with_energies(energies)
        density = self._statistics.density
        start = self._level - energies
        held = density
        if self._statistics.guests is not None:
            # Where carriers just fill the guests, a box with one more of them would be far slower.
            # So each box holds its own due, whose mean is the density.
            held = float(scipy.special.expit(start).mean())
        constraint = quantities.density_constraint(held)
        filled = fill_driven(bulk, paired(bulk), start, constraint, density, 10 * BOX_RTOL)
        occupation = scipy.special.expit(filled.logits)
        return _solved(filled.mobility(bulk), filled.slope, energies, filled.shares, occupation)

    def _dilute(self, energies: Floats) -> SolvedBox:
        steady = self._box.dilute(energies)
        mobility = steady.velocity * self._box.bulk.mobility_per_velocity
        return _solved(mobility, 1.0, energies, steady.shares, steady.occupation)

    def pool(self, boxes: list[BoxMobility]) -> MeanOverBoxes:
        slownesses = np.array([1 / box.mobility for box in boxes])
        return MeanOverBoxes(
            log_value=-math.log(slownesses.mean()),
            influences=1 - slownesses / slownesses.mean(),
            slope=float(np.mean([box.slope for box in boxes])),
        )


class MobilityAtThreshold(PlainMobility):
    """The mobility of boxes across which guests join up by chance, and which differ by decades.

    In the material a carrier walks round the slow ones, so their times do not add. The mean of the
    middle half is taken: Eq. (27). Its error is that of J. W. Tukey and D. H. McLaughlin, Sankhyā A
    25, 331 (1963).
    """

    def pool(self, boxes: list[BoxMobility]) -> MeanOverBoxes:
        logs = np.log([box.mobility for box in boxes])
        left_out = len(logs) // 4
        middle = np.sort(logs)[left_out : len(logs) - left_out]
        winsorized = logs.clip(middle[0], middle[-1])
        bias = _SHARE_OF_SPREAD * float(middle[-1] - middle[0])
        return MeanOverBoxes(
            log_value=float(middle.mean()),
            influences=(winsorized - winsorized.mean()) * len(logs) / len(middle),
            slope=float(np.mean([box.slope for box in boxes])),
            bias=bias,
            finest_useful=bias / 2,
        )


def _solved(
    mobility: float | None,
    slope: float,
    energies: Floats,
    shares: Floats | None,
    delays: Floats | None,
) -> SolvedBox:
    if not mobility or mobility < 0 or shares is None or delays is None:
        raise AccuracyError("a sampled box carries no current")
    path = CurrentPath(shares, delays / delays.sum(), float(shares @ energies))
    return SolvedBox(BoxMobility(mobility, slope), path)


# The mobility of boxes with wells: Eq. (23) of docs/theory.md.
#
# The plain box gives the current, and the carriers on its ordinary sites. It is solved again with
# its wells, for the rest.
#
# Carriers are so few that no path is blocked. So one carrier's occupation is in proportion to each
# site's odds p/(1 − p), and one common factor sets the density.


class TrapHistogram(NamedTuple):
    """The shares of a box's sites at each log odds, when it carries 1 nm/s a site."""

    log_odds: Floats
    shares: Floats
    crowding: float


def _has_full_guests(statistics: BoxRecipe) -> bool:
    """Whether over half of the guests hold a carrier, at rest."""
    if statistics.guests is None:
        return False
    count = statistics.blended
    carriers = count.by_species(count.fermi_level(statistics.filling))
    return bool(2 * carriers[-1] > count.sites[-1])


class TrappedMobility:
    def __init__(self, boxes: Boxes) -> None:
        self._box = boxes.box
        self._filling = boxes.statistics.filling
        self._has_full_guests = _has_full_guests(boxes.statistics)

    def solve(self, drawn: DrawnBox) -> SolvedBox:
        assert drawn.planted is not None
        box = self._box
        energies = drawn.energies
        wells, changes, is_shallow, plain, missing_guests = drawn.planted

        log_plain = np.log(plain.occupation)
        log_planted = drawn.planted.log_occupation(box, box.rates(energies + changes))

        # The odds of the sites above the cut and of the wells, for a unit current.
        log_odds = np.concatenate((log_plain[is_shallow], log_planted[wells.sites]))
        weights = np.concatenate((np.ones(is_shallow.sum()), wells.weights))
        if self._has_full_guests and wells.is_guest.any():
            # The few free carriers are what the guests leave over, so their number must be exact.
            log_odds = np.append(log_odds, np.median(log_planted[wells.sites[wells.is_guest]]))
            weights = np.append(weights, missing_guests)
        log_odds -= math.log(plain.velocity / box.size)
        # As a histogram, so that a box's summary is small.
        steps, places = np.unique(np.rint(log_odds / STEP), return_inverse=True)
        shares = sum_by(places, weights / box.size, len(steps))
        traps = TrapHistogram(STEP * steps, shares, drawn.planted.crowding)
        path = CurrentPath(plain.shares, plain.occupation, float(plain.shares @ energies))
        return SolvedBox(traps, path)

    def pool(self, boxes: list[TrapHistogram]) -> MeanOverBoxes:
        filling = self._filling
        log_odds = np.concatenate([box.log_odds for box in boxes])
        shares = np.concatenate([box.shares for box in boxes])

        # The one current at which all boxes together hold the density.
        def constraint(logits: Floats) -> float:
            log_filled = scipy.special.log_expit(logits)
            log_count = scipy.special.logsumexp(log_filled, b=shares / len(boxes))
            return float(log_count) - math.log(filling)

        log_current = quantities.shift_to_fill(log_odds, constraint)

        # Each box's share of the carriers tells how far it pulls the mean.
        carriers = shares * scipy.special.expit(log_odds + log_current) / filling
        vacancies = scipy.special.expit(-log_odds - log_current)
        slope = carriers.sum() / (carriers @ vacancies)
        owners = np.repeat(np.arange(len(boxes)), [len(box.shares) for box in boxes])
        log_velocity = log_current - math.log(filling)
        return MeanOverBoxes(
            log_value=log_velocity + math.log(self._box.bulk.mobility_per_velocity),
            influences=slope * (1 - sum_by(owners, carriers, len(boxes))),
            slope=float(slope),
            bias=float(np.mean([box.crowding for box in boxes])),
        )


# The mobility of the infinite material, estimated from one periodic box of it.
#
# Data flows one way: the film gives a `FilmStatistics`, that a `Plan`, and that an
# `ValueWithInterval`. Each stage returns its own caveats, and changes nothing that it is given.

_QUANTITIES: dict[type, QuantityOf] = {
    PlainBoxes: PlainMobility,
    BoxesAtThreshold: MobilityAtThreshold,
    BoxesWithWells: TrappedMobility,
}


def _mobility_of(boxes: Boxes) -> BoxQuantity:
    return _QUANTITIES[type(boxes)](boxes)


@with_caveats
def material_mobility(material: Material, density: float, request: Request) -> MaterialMobility:
    density = checks.parameter("density", density)
    random = generator(request.seed)
    components = components_of(material, request.law)
    estimates = [_of_one_component(bulk, density, request, random) for bulk in components]
    result = estimates[0] if len(estimates) == 1 else _together(components, estimates)
    if not (result.mobility or result.box_mobility):
        warn_of_no_path(components.whole)
    return result


def _together(components: Components, estimates: list[MaterialMobility]) -> MaterialMobility:
    """The estimate for several components, each of which counts by its sites.

    The ends of their intervals add, as if they erred alike.
    """
    mobilities = [estimate.mobility for estimate in estimates]
    low, high = components.mean([estimate.interval for estimate in estimates]).tolist()
    fullest = estimates[int((components.shares * mobilities).argmax())]
    mobility = float(components.mean(mobilities))
    traps = [trap for estimate in estimates for trap in estimate.traps.items()]
    faster = None
    if any(estimate.faster_without_traps for estimate in estimates):
        of_hosts = [each.mobility * (each.faster_without_traps or 1.0) for each in estimates]
        faster = float(components.mean(of_hosts)) / mobility
    return dataclasses.replace(
        fullest,
        mobility=mobility,
        traps=dict(sorted(traps, key=lambda trap: -trap[1])),
        faster_without_traps=faster,
        interval=(low, high),
        box_mobility=float(components.mean([estimate.box_mobility for estimate in estimates])),
        density_cm3=components.whole.per_cubic_centimetre(fullest.density),
        boxes=sum(estimate.boxes for estimate in estimates),
        solved=f"each of {len(estimates):,} components; for the chief one, {fullest.solved}",
    )


def _of_one_component(
    bulk: Bulk, density: float, request: Request, random: np.random.Generator
) -> MaterialMobility:
    sample = statistics_of(bulk, density, request)
    if not sample.may_be_a_crystal:
        return _of_sample(sample, request, random)

    # So few energies are most likely a unit cell's. The interval covers the other reading too.
    widths = np.where(sample.estimated, 0.0, sample.states.widths)
    ordered = statistics_of(bulk, density, request._replace(sigma=sample.states.by_name(widths)))
    crystal = _of_sample(ordered, request, random)
    with collecting_warnings():
        low, high = _of_sample(sample, request, random).interval
    warn(
        f"{FEW_ENERGIES}, and is taken for a crystal's cell. The interval also covers a sample of "
        f"disorder; {STATE_THE_WIDTH}"
    )
    interval = (min(low, crystal.interval[0]), max(high, crystal.interval[1]))
    return dataclasses.replace(crystal, interval=interval)


def _of_sample(
    sample: FilmStatistics, request: Request, random: np.random.Generator
) -> MaterialMobility:
    bulk = sample.bulk
    density = sample.density
    plan = plan_for(sample, request.law)
    outcome = _carry_out(plan, sample, request.precision, random)

    # The interval, with the part that a rare species adds.
    caveats = [*sample.findings.caveats, *plan.lack.caveats, *outcome.caveats]
    parts = dict.fromkeys(PARTS, HalfWidths()) | outcome.parts
    low, high = 0.0, outcome.at_most
    if outcome.value:
        parts["structure"] = combined(parts["structure"], plan.lack.half_widths)
        rare = error_from_rare_species(sample, outcome.slope)
        parts["energies"] = combined(parts["energies"], rare.half_widths)
        caveats += rare.caveats
        if not isinstance(plan.way, AsItIs):
            parts["traps"] = trap_error(sample).half_widths(density, combined(*parts.values()))
            caveats += few_traps(len(sample.traps.sites), parts["traps"])
        low, high = interval_around(outcome.value, combined(*parts.values()))
    for caveat in caveats:
        warn(caveat)
    faster = None
    if len(sample.traps.sites) and request.solves_host and outcome.value:
        of_host = _without_traps(sample, plan, request, random)
        faster = of_host and of_host / outcome.value

    return MaterialMobility(
        mobility=outcome.value,
        interval=(0.0 if sample.findings.heavy_tail else low, high),
        box_mobility=plan.box_mobility,
        sigma=sample.states.by_name(sample.states.widths),
        fermi_level=sample.level * (bulk.thermal_energy or 0.0) if density else None,
        transport_energy=outcome.transport_energy,
        density=density,
        density_cm3=bulk.per_cubic_centimetre(density),
        assumption=assumption_of(sample, plan),
        uncertainty={name: part.factor for name, part in parts.items()},
        boxes=len(outcome.summaries),
        solved=plan.in_words() if outcome.value or not plan.box_mobility else "",
        **guest_fields(sample, request.guests),
        traps=sample.traps.by_node(bulk.part),
        faster_without_traps=faster,
    )


def _without_traps(
    sample: FilmStatistics, plan: Plan, request: Request, random: np.random.Generator
) -> float | None:
    """The mobility of the host alone; None if the film has no law that gives its rates."""
    host = sample.without_traps()
    if isinstance(plan.way, NewBoxes):
        sampled, gain = solve_host(host, plan.way, _mobility_of, random)
        return math.exp(sampled.pooled.log_value + gain)
    bulk = box_without_traps(sample, request.law)
    if bulk is None:
        return None
    if not isinstance(plan.way, OwnEnergies):
        return fill_box(bulk, paired(bulk), host.filling, BOX_RTOL).mobility(bulk)
    logits = host.level - sample.per_ev * np.asarray(bulk.part.energies)
    return fill_at_rest(bulk, paired(bulk), logits, host.filling, BOX_RTOL).mobility(bulk)


def _carry_out(
    plan: Plan, sample: FilmStatistics, precision: float, random: np.random.Generator
) -> ValueWithInterval:
    way = plan.way
    if isinstance(way, NewBoxes):
        if (stuck := with_no_mobility(sample, way.unit, plan.box_mobility)) is not None:
            return stuck
        survey = solve_new_boxes(sample, way, _mobility_of, precision, random)
        return survey.outcome(_mobility_of(way.boxes).pool)
    if isinstance(way, OwnEnergies):
        return estimate_from_own_energies(sample, way.filled, way.shape)
    if isinstance(way, OwnArrangement):
        return estimate_from_own_arrangement(sample, way.filled)
    return ValueWithInterval(plan.box_mobility, {}, 1.0, way.transport_energy)
