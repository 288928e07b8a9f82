"""What every estimate for the infinite material begins and ends with."""

import math
from typing import Any, NamedTuple

import numpy as np

from nxgrw._base import checks
from nxgrw._base.errors import InputError
from nxgrw._base.hints import RateLaw, Seed, Widths
from nxgrw._physics.data_errors.stated import DataErrors
from nxgrw._physics.energies.density_of_states import LEAST_SAMPLE, fit_density_of_states
from nxgrw._physics.energies.energy_fit import check_dipolar
from nxgrw._physics.energies.guests import Guests
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import with_verified_law
from nxgrw._transport.box.bulk import Components
from nxgrw._transport.material.interval import FEW_SITES, Part, rare_species, rare_species_error
from nxgrw._transport.material.plan import Plan
from nxgrw._transport.material.sample import PURPOSE, Sample, Stated

#: The default standard error of the sampling. A small box's own statistics are less certain.
PRECISION = 0.15
# An interval whose ends differ by more than this factor is of little use to anyone.
_WIDEST_USEFUL = 30


class Request(NamedTuple):
    """The user's arguments, unchecked, as `material_mobility` describes them."""

    sigma: Widths | None = None
    law: RateLaw | None = None
    correlated: str | None = None
    precision: float = PRECISION
    seed: Seed = 0
    errors: DataErrors | None = None
    guests: Guests | None = None

    def stated(self) -> Stated:
        is_dipolar = check_dipolar(self.correlated)
        guests = self.guests if self.guests and self.guests.share else None
        return Stated(self.sigma, is_dipolar, self.errors or DataErrors(), guests)


def check_precision(precision: float) -> float:
    if not 0 < checks.finite("precision", precision) <= 1:
        raise InputError(f"precision is a relative error above 0 and up to 1, not {precision!r}")
    return float(precision)


def components_of(material: Material, law: RateLaw | None) -> Components:
    """The components of the film's box. A `law` that is given must be that of its rates."""
    material.located(PURPOSE)
    if not any(material.cell.periodic):
        raise InputError(f"{PURPOSE} needs a periodic material with its cell; use it before slab")
    if law is not None:
        with_verified_law(material, law, "an estimate with it would be of another material")
    components = Components(material, PURPOSE)
    if len(components) > 1:
        for bulk in components:
            _require_a_sample(bulk.part, len(components))
    return components


def _require_a_sample(part: Material, components: int) -> None:
    """Each component is a material of its own, so it must tell its own disorder."""
    states = fit_density_of_states(part, PURPOSE)
    if states.widths.any() and LEAST_SAMPLE * states.copies <= part.size < FEW_SITES:
        raise InputError(
            f"the film falls into {components:,} components that no coupling joins, and that of "
            f"site {part.ids[0]!r} has too few sites ({part.size}) to stand for a disordered "
            "material. Give the couplings between them, however weak, since those decide how far "
            "a carrier runs in each; for this box as it is, use steady_state"
        )


def error_from_rare_species(sample: Sample, slope: float) -> Part:
    noise = sample.per_ev**2 * sample.states.excess
    error = rare_species_error(sample.count, sample.estimated, sample.level, slope, noise)
    if error.down + error.up < math.log(_WIDEST_USEFUL):
        return Part(error)
    fullest = int(np.where(rare_species(sample.count), sample.carriers, -1.0).argmax())
    caveat = (
        f"the film has too few sites of {sample.states.name_of(fullest)} "
        f"({sample.states.counts[fullest]}) to tell their depth, which leaves "
        f"{(error.down + error.up) / math.log(10):.1f} decades open. If you know their share and "
        "depth, give the host alone with guests= and guest_depth= (--guests, --guest-depth)"
    )
    return Part(error, [caveat])


def guest_fields(sample: Sample, guests: Guests | None) -> dict[str, Any]:
    """Of a result, in eV."""
    if guests is None or sample.guests is None:
        return {}
    width = (
        float(sample.states.widths[sample.guests.host]) if guests.width is None else guests.width
    )
    return {"guests": guests.share, "guest_depth": guests.depth, "guest_sigma": width}


def assumption_of(sample: Sample, plan: Plan) -> str:
    text = "the material has no energies but those of the box"
    if sample.guests is not None:
        text += " and the guests"
    if sample.is_disordered:
        text = "the density of states keeps a Gaussian tail below the box's lowest sites"
    clauses = [text]
    if sample.excess is not None:
        clauses.append("the energies' errors are independent and as large as stated")
    if plan.is_mixture:
        clauses.append("the species are mixed at random")
    if sample.guests is not None:
        host = "the host"
        if len(sample.states.names) > 1:
            host = sample.states.name_of(sample.guests.host)
        clauses.append(f"the guests' depth is measured from {host}")
        clauses.append("they take the place, couplings and λ of molecules at random")
    if sample.is_dipolar and sample.model.has_tail:
        clauses.append("the energies' correlation goes on as 1/r")
    if sample.density:
        clauses.append("carriers interact only by exclusion, in mean field")
    *first, last = clauses
    return ", ".join([*first, f"and {last}"]) if first else last
