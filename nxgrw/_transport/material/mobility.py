"""The mobility of the infinite material, estimated from one periodic box of it.

Data flows one way: the film gives a `Sample`, that a `Plan`, and that an `Outcome`. Each stage
returns its own caveats, and changes nothing that it is given.
"""

import dataclasses

import numpy as np

from nxgrw._base.errors import collecting_warnings, warn
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.material import Material
from nxgrw._transport.box.bulk import Bulk, Components, warn_of_no_path
from nxgrw._transport.box.filling import check_density
from nxgrw._transport.material.at_rest import estimate_from_own_energies
from nxgrw._transport.material.box_plan import NewBoxes
from nxgrw._transport.material.boxes import BoxesAtThreshold, BoxesWithWells, PlainBoxes
from nxgrw._transport.material.estimate import (
    Request,
    assumption_of,
    check_precision,
    components_of,
    error_from_rare_species,
    guest_fields,
)
from nxgrw._transport.material.interval import HalfWidths, Outcome, combined, interval_around
from nxgrw._transport.material.no_disorder import estimate_from_own_arrangement
from nxgrw._transport.material.plain_mobility import MobilityAtThreshold, PlainMobility
from nxgrw._transport.material.plan import OwnArrangement, OwnEnergies, Plan, plan_for
from nxgrw._transport.material.redrawn import survey_boxes
from nxgrw._transport.material.result import PARTS, MaterialMobility
from nxgrw._transport.material.sample import FEW_ENERGIES, STATE_THE_WIDTH, Sample, sample_of
from nxgrw._transport.material.sampling import QuantityOf
from nxgrw._transport.material.trapped_mobility import TrappedMobility
from nxgrw._transport.results import with_caveats

_QUANTITIES: dict[type, QuantityOf] = {
    PlainBoxes: PlainMobility,
    BoxesAtThreshold: MobilityAtThreshold,
    BoxesWithWells: TrappedMobility,
}


@with_caveats
def material_mobility(material: Material, density: float, request: Request) -> MaterialMobility:
    density = check_density("density", density)
    precision = check_precision(request.precision)
    random = generator(request.seed)
    components = components_of(material, request.law)
    estimates = [
        _of_one_component(bulk, density, request, precision, random) for bulk in components
    ]
    result = estimates[0] if len(estimates) == 1 else _together(components, estimates)
    if not result.mobility:
        warn_of_no_path(components.whole)
    return result


def _together(components: Components, estimates: list[MaterialMobility]) -> MaterialMobility:
    """Each counts by its sites. The ends of their intervals add, as if they erred alike."""
    mobilities = [estimate.mobility for estimate in estimates]
    low, high = components.mean([estimate.interval for estimate in estimates]).tolist()
    fullest = estimates[int((components.shares * mobilities).argmax())]
    return dataclasses.replace(
        fullest,
        mobility=float(components.mean(mobilities)),
        interval=(low, high),
        box_mobility=float(components.mean([estimate.box_mobility for estimate in estimates])),
        density_cm3=components.whole.per_cubic_centimetre(fullest.density),
        boxes=sum(estimate.boxes for estimate in estimates),
        solved=f"each of {len(estimates):,} components; for the chief one, {fullest.solved}",
    )


def _of_one_component(
    bulk: Bulk, density: float, request: Request, precision: float, random: np.random.Generator
) -> MaterialMobility:
    stated = request.stated()
    sample = sample_of(bulk, density, stated)
    if not sample.may_be_a_crystal:
        return _of_sample(sample, request, precision, random)

    # So few energies are most likely a unit cell's. The interval covers the other reading too.
    widths = np.where(sample.estimated, 0.0, sample.states.widths)
    ordered = sample_of(bulk, density, stated._replace(sigma=sample.states.by_name(widths)))
    crystal = _of_sample(ordered, request, precision, random)
    with collecting_warnings():
        low, high = _of_sample(sample, request, precision, random).interval
    warn(
        f"{FEW_ENERGIES}, and is taken for a crystal's cell. The interval also covers a sample of "
        f"disorder; {STATE_THE_WIDTH}"
    )
    interval = (min(low, crystal.interval[0]), max(high, crystal.interval[1]))
    return dataclasses.replace(crystal, interval=interval)


def _of_sample(
    sample: Sample, request: Request, precision: float, random: np.random.Generator
) -> MaterialMobility:
    bulk = sample.bulk
    density = sample.density
    plan = plan_for(sample, request.law)
    outcome = _carry_out(plan, sample, precision, random)

    # The interval, with the part that a rare species adds.
    caveats = [*sample.findings.caveats, *plan.caveats, *outcome.caveats]
    parts = dict.fromkeys(PARTS, HalfWidths()) | outcome.parts
    if outcome.value:
        rare = error_from_rare_species(sample, outcome.slope)
        parts["energies"] = combined(parts["energies"], rare.half_widths)
        caveats += rare.caveats
    low, high = interval_around(outcome.value, combined(*parts.values()))
    for caveat in caveats:
        warn(caveat)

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
        solved=plan.in_words(),
        **guest_fields(sample, request.guests),
    )


def _carry_out(
    plan: Plan, sample: Sample, precision: float, random: np.random.Generator
) -> Outcome:
    way = plan.way
    if isinstance(way, NewBoxes):
        quantity = _QUANTITIES[type(way.boxes)]
        survey = survey_boxes(sample, way, quantity, precision, random)
        return survey.outcome(quantity(way.boxes).pool)
    if isinstance(way, OwnEnergies):
        return estimate_from_own_energies(sample, way.filled, way.shape)
    if isinstance(way, OwnArrangement):
        return estimate_from_own_arrangement(sample, way.filled)
    return Outcome(plan.box_mobility, {}, 1.0, way.transport_energy)
