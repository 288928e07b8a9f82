"""The mobility of the infinite material, estimated from one periodic box of it."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import scipy

from nxgrw._base import checks
from nxgrw._base.errors import InputError, warn
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.energies.energy_model import check_dipolar
from nxgrw._physics.material import Material
from nxgrw._transport.box.bulk import periodic_bulk, warn_of_no_path
from nxgrw._transport.box.filling import check_density, fill_box, paired
from nxgrw._transport.material.at_rest import estimate_at_rest
from nxgrw._transport.material.in_a_field import estimate_in_a_field
from nxgrw._transport.material.interval import Reach, combined, interval_around, rare_species_reach
from nxgrw._transport.material.sample import PURPOSE, RTOL, Outcome, Sample
from nxgrw._transport.results import Result
from nxgrw._transport.summary import MOBILITY, Rows, filling_rows

PRECISION = 0.15
_PARTS_IN_WORDS = {
    "sampling": ("sampling", "a smaller precision narrows it"),
    "box_size": ("the box's size", "a smaller precision or a larger film narrows it"),
    "structure": ("this one structure", "only a larger film narrows it"),
    "energies": ("the fitted energies", "a larger film narrows it, or stating sigma"),
}
#: The parts of the interval.
PARTS = tuple(_PARTS_IN_WORDS)


@dataclass(frozen=True, eq=False)
class MaterialMobility(Result):
    """The result of `material_mobility`: an estimate, and not a proof.

    Attributes
    ----------
    mobility, interval : float, tuple
        In cm²/(V s): along the field, or a third of the tensor's trace without one; and the low and
        high ends of its 95 % interval, if the `assumption` holds.
    box_mobility : float
        The same quantity for this box as it is, from `steady_state`.
    sigma : Any
        The width of the density of states (eV), given or estimated; by species for a blend.
    fermi_level, transport_energy : float or None
        In eV, as in `SteadyState`, for the ideal density of states. A dilute material has no Fermi
        level.
    density, density_cm3 : float or None
        The carriers per site and per cm³.
    assumption, caveats : str, list
        What the estimate rests on, and each reason to doubt it here. Caveats are warnings too.
    uncertainty : dict
        The factor by which each cause alone would widen the interval: "sampling", "box_size",
        "structure" and "energies".
    boxes : int
        How many boxes were sampled; 0 with no field.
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
    uncertainty: dict[str, float] = dataclasses.field(default_factory=dict)
    boxes: int = 0

    def _standing(self) -> tuple[str, bool]:
        return "The material's mobility: an estimate, not a proof", False

    def _rows(self) -> Rows:
        (low, high), estimate = self.interval, f"about {self.mobility:.2g} {MOBILITY}"
        widths = self.sigma if isinstance(self.sigma, dict) else {None: self.sigma}
        named = (f"{w:.4g} eV" + f" ({name})" * (name is not None) for name, w in widths.items())
        rows = {
            "material's mobility": f"{estimate}: an estimate, not a proof",
            "95 % interval": f"{low:.2g} to {high:.2g}"
            + ", but see the caveats" * bool(self.caveats),
        }
        for name, (label, remedy) in _PARTS_IN_WORDS.items():
            if (factor := self.uncertainty.get(name, 1.0)) >= 1.005:
                rows[f"  from {label}"] = f"a factor of {factor:.3g}; {remedy}"
        rows["this box's mobility"] = f"{self.box_mobility:.3g} {MOBILITY}"
        if self.boxes:
            rows["boxes sampled"] = f"{self.boxes:,}"
        rows |= {
            "sigma": ", ".join(named),
            **filling_rows(self),
            "it assumes that": self.assumption,
        }
        return rows | {f"caveat {k}": caveat for k, caveat in enumerate(self.caveats, 1)}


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
) -> MaterialMobility:
    density, dipolar = check_density("density", density), check_dipolar(correlated)
    precision, random = check_precision(precision), generator(seed)
    material.located(PURPOSE)
    if not any(material.cell.periodic):
        raise InputError(f"{PURPOSE} needs a periodic material with its cell; use it before slab")
    sample = Sample(periodic_bulk(material, PURPOSE), density, sigma, dipolar)
    outcome, box_mobility = _estimate(sample, law, precision, random)
    bulk, caveats = sample.bulk, sample.findings.caveats
    parts = dict.fromkeys(PARTS, Reach()) | outcome.parts
    if outcome.mobility:
        rare = rare_species_reach(sample.count, sample.estimated, sample.level, outcome.slope)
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
        uncertainty={name: reach.factor for name, reach in parts.items()},
        boxes=outcome.boxes,
    )


def _estimate(sample: Sample, law: Any, precision: float, seed: Any) -> tuple[Outcome, float]:
    """For the material; and the mobility of the box as it is."""
    bulk, pairs = sample.bulk, paired(sample.bulk)
    if bulk.direction is None:
        outcome, filled = estimate_at_rest(sample, pairs)
        if sample.density and sample.is_disordered:
            return outcome, fill_box(bulk, pairs, sample.density, RTOL).mobility(bulk) or 0.0
        # The current is the same, and only the count of carriers differs.
        held = float(scipy.special.expit(filled.logits).mean())
        return outcome, (filled.mobility(bulk) or 0.0) * sample.filling / held
    filled = fill_box(bulk, pairs, sample.filling, RTOL)
    box_mobility = filled.mobility(bulk) or 0.0
    if not box_mobility or sample.is_crystal:
        return Outcome(box_mobility, {}, 1.0, filled.transport_energy(bulk)), box_mobility
    return estimate_in_a_field(sample, law, precision, seed), box_mobility


def _assumption(sample: Sample) -> str:
    text = "the material has no energies but those of the box"
    if sample.is_disordered:
        text = "the density of states keeps a Gaussian tail below the box's lowest sites"
    if sample.model.has_tail:
        text += ", the energies' correlation goes on as 1/r"
    return text + ", and carriers interact only by exclusion, in mean field" * bool(sample.density)
