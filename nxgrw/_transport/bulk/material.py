"""The mobility of the infinite material: the current of one box, over the ideal count."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, sum_by
from nxgrw._base.errors import AccuracyError, InputError, warn
from nxgrw._engine import quantities
from nxgrw._engine.chains import Pairs
from nxgrw._physics.density_of_states import (
    LEAST_SAMPLE,
    DensityOfStates,
    fit_density_of_states,
    stated_widths,
)
from nxgrw._physics.material import Material
from nxgrw._physics.rates import with_verified_law
from nxgrw._transport.bulk.box import Bulk, periodic_bulk, warn_of_no_path
from nxgrw._transport.bulk.caveats import Findings, examine
from nxgrw._transport.bulk.counting import Count, DrivenCount
from nxgrw._transport.bulk.filling import (
    Filled,
    check_density,
    fill_at_rest,
    fill_box,
    fill_driven,
    paired,
)
from nxgrw._transport.bulk.scatter import scatter_of
from nxgrw._transport.results import Result

_RTOL = 1e-7
_LEAST_TAIL_SITES = 20
_PURPOSE = "material_mobility"


@dataclass(frozen=True, eq=False)
class MaterialMobility(Result):
    """The result of `material_mobility`: an estimate, and not a proof.

    Attributes
    ----------
    mobility, interval
        In cm²/(V s): along the field, or a third of the tensor's trace without one; and the low
        and high ends of its 95 % interval, if the `assumption` holds.
    box_mobility
        The same quantity for this box as it is, from `steady_state`.
    sigma
        The width of the density of states (eV), given or estimated; by species for a blend.
    fermi_level, transport_energy
        In eV, as in `SteadyState`, for the ideal density of states. A dilute material has no
        Fermi level.
    density, density_cm3
        The carriers per site and per cm³.
    assumption, caveats
        What the estimate rests on, and each reason to doubt it here. Caveats are warnings too.
    """

    mobility: float
    interval: tuple[float, float]
    box_mobility: float
    sigma: Any
    fermi_level: float | None
    transport_energy: float | None
    density: float
    density_cm3: float | None
    assumption: str
    caveats: list[str]


def material_mobility(
    material: Material, density: Any, sigma: Any, law: Any = None
) -> MaterialMobility:
    density = check_density("density", density)
    material.located(_PURPOSE)
    if not any(material.cell.periodic):
        raise InputError(f"{_PURPOSE} needs a periodic material with its cell; use it before slab")
    bulk = periodic_bulk(material, _PURPOSE)
    states = fit_density_of_states(bulk.part, _PURPOSE, sigma)
    if not (thermal := bulk.thermal_energy):
        raise InputError(f"{_PURPOSE} needs the temperature; call set_rates")
    estimated = ~np.isin(np.arange(len(states.names)), list(stated_widths(states.names, sigma)))
    scale, driven = bulk.part.conditions.scale / thermal, bulk.direction is not None
    energies, widths = scale * np.asarray(bulk.part.energies), scale * states.widths
    filling = density or _dilute(states, energies, widths)
    pairs, start = paired(bulk), energies.mean() - energies
    at_rest = Count(states, widths, energies, filling)
    level = quantities.shift_to_fill(start, at_rest.excess)
    findings = examine(bulk.part, states, estimated, driven, not density)
    count, caveats = at_rest, findings.caveats
    if not driven:
        _require_equilibrium(pairs, start)
        filled = fill_at_rest(bulk, pairs, start + level, filling, _RTOL)
        rise = (at_rest.excess(start + level + 1e-4) - at_rest.excess(start + level)) / 1e-4
        filled = filled._replace(slope=filled.slope / rise)
    elif not widths.any():
        filled = fill_box(bulk, pairs, filling, _RTOL)
    else:
        part = with_verified_law(bulk.part, law, "the rates of deeper sites are unknown")
        count = DrivenCount(part, states, thermal, filling)
        filled = fill_driven(bulk, pairs, start, count.excess, filling, _RTOL)
        if (tail := count.scarce_tail(filled.logits)) is not None and tail < _LEAST_TAIL_SITES:
            caveats.append(
                f"in a field the estimate rests on the tail sites, and about {tail:.0f} are too "
                f"few; use a box {_LEAST_TAIL_SITES * 1.5 / tail:.0f} times as large (see grow)"
            )
    mobility = filled.mobility(bulk) or 0.0
    if density and widths.any():
        box_mobility = fill_box(bulk, pairs, density, _RTOL).mobility(bulk) or 0.0
    else:
        box_mobility = mobility * filling / float(scipy.special.expit(filled.logits).mean())
    low = high = mobility
    if not mobility:
        warn_of_no_path(bulk)
    elif widths.any() or not _is_crystal(bulk):
        factor = _uncertainty(bulk, filled, count, estimated, findings)
        low, high = (0.0 if findings.heavy_tail else mobility / factor), mobility * factor
    for caveat in caveats:
        warn(caveat)
    return MaterialMobility(
        mobility=mobility,
        interval=(low, high),
        box_mobility=box_mobility,
        sigma=states.by_name(states.widths),
        fermi_level=float((energies.mean() + level) * thermal) if density else None,
        transport_energy=filled.transport_energy(bulk),
        density=density,
        density_cm3=bulk.per_cubic_centimetre(density),
        assumption=_assumption(bool(widths.any()), bool(density)),
        caveats=caveats,
    )


def _dilute(states: DensityOfStates, energies: Floats, widths: Floats) -> float:
    """A density at which even the deepest states that matter are all but empty. Energies in kT."""
    means = np.bincount(states.labels, energies) / states.counts
    level = min(energies.min(), (means - widths * (widths + 5)).min()) - 30
    logs = np.log(states.counts / len(energies)) + level - means + widths**2 / 2
    if (dilute := np.logaddexp.reduce(logs)) < -600:
        raise AccuracyError("the dilute mobility is too small for a double; give a density")
    return math.exp(dilute)


def _assumption(disordered: bool, crowded: bool) -> str:
    tail = "the density of states keeps a Gaussian tail below the box's lowest sites"
    text = tail if disordered else "the material has no energies but those of the box"
    return text + ", and carriers interact only by exclusion, in mean field" * crowded


def _require_equilibrium(pairs: Pairs, logits: Floats) -> None:
    with np.errstate(all="ignore"):
        drives = np.log(pairs.forward / pairs.backward) + logits[pairs.tails] - logits[pairs.heads]
    if not np.abs(drives[np.minimum(pairs.forward, pairs.backward) > 1e-290]).max(initial=0) < 1e-4:
        raise InputError(
            "with no field the rates must be in detailed balance with the site energies, and are "
            "not; call set_rates, and give each pair one λ for both directions"
        )


def _is_crystal(bulk: Bulk) -> bool:
    size, tails, _, rates = bulk.hops.arcs
    kinds = np.unique(np.log(sum_by(tails, rates, size)).round(6))
    return size < LEAST_SAMPLE or len(kinds) <= size / 2


def _uncertainty(
    bulk: Bulk, filled: Filled, count: Count, estimated: np.ndarray, findings: Findings
) -> float:
    """The factor either way that covers 95 % of the boxes."""
    tensor = np.outer(bulk.field, bulk.field) if filled.tensor is None else filled.tensor
    direct, by_width = (
        -filled.slope * influence for influence in count.influences(filled.logits, estimated)
    )
    found = None
    if filled.shares is not None and findings.copies == 1:
        found = scatter_of(
            bulk.part, tensor, filled.shares, direct + by_width, findings.correlation_length
        )
    if found is None:
        if findings.copies == 1:
            findings.caveats.append("the box is too thin to show its own scatter; use a wider one")
        return math.inf
    # A grown film knows its width no better than the film that it was grown from.
    known_from = bulk.part.extras.get("grown_from", math.inf)
    variance = found.variance + by_width @ by_width * bulk.part.size / known_from
    variance += count.systematic_error**2
    reach = scipy.special.stdtrit(found.freedom, 0.975) * math.sqrt(variance)
    # A few waves can miss what the width's own standard error shows.
    return math.exp(min(max(reach, 1.96 * np.linalg.norm(by_width)), 700))
