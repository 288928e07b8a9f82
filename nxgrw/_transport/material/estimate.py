"""What every estimate for the infinite material begins and ends with."""

from typing import Any, NamedTuple

from nxgrw._base import checks
from nxgrw._base.errors import InputError
from nxgrw._physics.data_errors.stated import DataErrors
from nxgrw._physics.energies.energy_fit import check_dipolar
from nxgrw._physics.material import Material
from nxgrw._transport.box.bulk import Bulk, periodic_bulk
from nxgrw._transport.material.interval import HalfWidths, rare_species_error
from nxgrw._transport.material.plan import Plan
from nxgrw._transport.material.sample import PURPOSE, Sample, Stated

#: The default standard error of the sampling. A small box's own statistics are less certain.
PRECISION = 0.15


class Request(NamedTuple):
    """The user's arguments, unchecked, as `material_mobility` describes them."""

    sigma: Any = None
    law: Any = None
    correlated: Any = None
    precision: Any = PRECISION
    seed: Any = 0
    errors: DataErrors | None = None

    def stated(self) -> Stated:
        return Stated(self.sigma, check_dipolar(self.correlated), self.errors or DataErrors())


def check_precision(precision: Any) -> float:
    if not 0 < checks.finite("precision", precision) <= 1:
        raise InputError(f"precision is a relative error above 0 and up to 1, not {precision!r}")
    return float(precision)


def box_of(material: Material) -> Bulk:
    material.located(PURPOSE)
    if not any(material.cell.periodic):
        raise InputError(f"{PURPOSE} needs a periodic material with its cell; use it before slab")
    return periodic_bulk(material, PURPOSE)


def error_from_rare_species(sample: Sample, slope: float) -> HalfWidths:
    noise = sample.per_ev**2 * sample.states.excess
    return rare_species_error(sample.count, sample.estimated, sample.level, slope, noise)


def assumption_of(sample: Sample, plan: Plan) -> str:
    text = "the material has no energies but those of the box"
    if sample.is_disordered:
        text = "the density of states keeps a Gaussian tail below the box's lowest sites"
    if sample.excess is not None:
        text += ", the energies' errors are independent and as large as stated"
    if plan.is_mixture:
        text += ", the species are mixed at random"
    if sample.is_dipolar and sample.model.has_tail:
        text += ", the energies' correlation goes on as 1/r"
    if sample.density:
        text += ", and carriers interact only by exclusion, in mean field"
    return text
