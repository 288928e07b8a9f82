"""The mobility of the infinite material, estimated from one periodic box of it.

With no disorder in the energies, the box's own mobility serves (`no_disorder`). At rest, its own
network does, if it is long enough (`at_rest`). Otherwise larger boxes are built from its structure
and given new energies (`redrawn`). So they are for a random blend, with new species (`mixture`).
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from nxgrw._base import checks
from nxgrw._base.errors import InputError, warn
from nxgrw._engine.chains import Pairs
from nxgrw._physics.data_errors.stated import DataErrors
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.energies.energy_fit import check_dipolar
from nxgrw._physics.material import Material
from nxgrw._transport.box.bulk import periodic_bulk, warn_of_no_path
from nxgrw._transport.box.filling import check_density, fill_box, paired
from nxgrw._transport.material.at_rest import (
    estimate_from_own_energies,
    fill_to_ideal_level,
    require_equilibrium,
)
from nxgrw._transport.material.interval import (
    RTOL,
    HalfWidths,
    Outcome,
    combined,
    interval_around,
    rare_species_error,
)
from nxgrw._transport.material.mixture import unit_of_mixture
from nxgrw._transport.material.no_disorder import estimate_from_own_arrangement, is_ordered
from nxgrw._transport.material.redrawn import Unit, estimate_from_redrawn_boxes
from nxgrw._transport.material.result import PARTS, MaterialMobility
from nxgrw._transport.material.sample import PURPOSE, Sample
from nxgrw._transport.material.shape import shape_of

#: The default standard error of the sampling. A small box's own statistics are less certain.
PRECISION = 0.15


def check_precision(precision: Any) -> float:
    if not 0 < checks.finite("precision", precision) <= 1:
        raise InputError(f"precision is a relative error above 0 and up to 1, not {precision!r}")
    return float(precision)


def material_mobility(
    material: Material,
    density: Any,
    sigma: Any,
    law: Any = None,
    correlated: Any = None,
    precision: float = PRECISION,
    seed: Any = 0,
    errors: DataErrors | None = None,
) -> MaterialMobility:
    density = check_density("density", density)
    dipolar = check_dipolar(correlated)
    precision = check_precision(precision)
    random = generator(seed)
    material.located(PURPOSE)
    if not any(material.cell.periodic):
        raise InputError(f"{PURPOSE} needs a periodic material with its cell; use it before slab")

    bulk = periodic_bulk(material, PURPOSE)
    excess = None if errors is None else errors.excess_variances(material)[bulk.kept]
    sample = Sample(bulk, density, sigma, dipolar, excess if np.any(excess) else None)
    outcome, box_mobility = _estimate(sample, law, precision, random)

    # The interval, with the part that a rare species adds.
    caveats = [*sample.findings.caveats, *outcome.caveats]
    parts = dict.fromkeys(PARTS, HalfWidths()) | outcome.parts
    if outcome.mobility:
        noise = sample.per_ev**2 * sample.states.excess
        rare = rare_species_error(
            sample.count, sample.estimated, sample.level, outcome.slope, noise
        )
        parts["energies"] = combined(parts["energies"], rare)
    else:
        warn_of_no_path(bulk)
    low, high = interval_around(outcome.mobility, combined(*parts.values()))
    for caveat in caveats:
        warn(caveat)

    return MaterialMobility(
        mobility=outcome.mobility,
        interval=(0.0 if sample.findings.heavy_tail else low, high),
        box_mobility=box_mobility,
        sigma=sample.states.by_name(sample.states.widths),
        fermi_level=sample.level * (bulk.thermal_energy or 0.0) if density else None,
        transport_energy=outcome.transport_energy,
        density=density,
        density_cm3=bulk.per_cubic_centimetre(density),
        assumption=_assumption(sample),
        caveats=caveats,
        uncertainty={name: part.factor for name, part in parts.items()},
        boxes=outcome.boxes,
    )


class _Mobilities(NamedTuple):
    of_material: Outcome
    #: Of the box as it is.
    of_box: float


def _estimate(
    sample: Sample, law: Any, precision: float, random: np.random.Generator
) -> _Mobilities:
    """The choice among the three ways."""
    bulk = sample.bulk
    pairs = paired(bulk)
    if bulk.direction is None:
        require_equilibrium(pairs, -sample.energies)
    mixture = unit_of_mixture(sample, law)
    sample.is_mixture = mixture is not None
    # With errors in them, the box's own energies are not the material's.
    has_errors = sample.excess is not None
    needs_energies = sample.is_disordered or has_errors
    if needs_energies and not sample.is_mixture:
        sample.check_threshold(bulk.part, sample.states.labels)
        if bulk.direction is None and not has_errors:
            return _estimate_at_rest(sample, pairs, law, precision, random)

    filled = fill_box(bulk, pairs, sample.filling, RTOL)
    box_mobility = filled.mobility(bulk) or 0.0
    if box_mobility and (mixture or needs_energies):
        unit = mixture or Unit(sample, law)
        outcome = estimate_from_redrawn_boxes(sample, unit, precision, random)
    elif box_mobility and not is_ordered(bulk.hops.arcs):
        sample.check_threshold(bulk.part, sample.states.labels)
        outcome = estimate_from_own_arrangement(sample, filled)
    else:
        outcome = Outcome(box_mobility, {}, 1.0, filled.transport_energy(bulk))
    return _Mobilities(outcome, box_mobility)


def _estimate_at_rest(
    sample: Sample, pairs: Pairs, law: Any, precision: float, random: np.random.Generator
) -> _Mobilities:
    """From the box's own energies, unless it is too short for its stacks."""
    bulk = sample.bulk
    filled = fill_to_ideal_level(sample, pairs)
    if filled.tensor is None or not filled.tensor.any():
        return _Mobilities(Outcome(0.0, {}, 1.0, None), 0.0)
    if sample.density:
        box_mobility = fill_box(bulk, pairs, sample.density, RTOL).mobility(bulk) or 0.0
    else:
        # The current is the same, and only the count of carriers differs.
        held = float(scipy.special.expit(filled.logits).mean())
        box_mobility = (filled.mobility(bulk) or 0.0) * sample.filling / held

    shape = shape_of(bulk, filled.tensor)
    if shape.is_chain or shape.is_too_short:
        try:
            unit = Unit(sample, law)
        except InputError as error:
            sample.findings.caveats.append(
                "it conducts far better one way than another, so the box is too short and too "
                f"fast, and it cannot be lengthened: {error}"
            )
        else:
            # One box's energies can favour a direction by chance, which the structure does not.
            film = unit.shape.of_cell(bulk.part.cell)
            if film.is_chain or film.is_too_short:
                outcome = estimate_from_redrawn_boxes(sample, unit, precision, random)
                return _Mobilities(outcome, box_mobility)
    return _Mobilities(estimate_from_own_energies(sample, filled, shape), box_mobility)


def _assumption(sample: Sample) -> str:
    text = "the material has no energies but those of the box"
    if sample.is_disordered:
        text = "the density of states keeps a Gaussian tail below the box's lowest sites"
    if sample.excess is not None:
        text += ", the energies' errors are independent and as large as stated"
    if sample.is_mixture:
        text += ", the species are mixed at random"
    if sample.is_dipolar and sample.model.has_tail:
        text += ", the energies' correlation goes on as 1/r"
    if sample.density:
        text += ", and carriers interact only by exclusion, in mean field"
    return text
