"""A periodic box, taken as a sample of an infinite material: the estimator's first stage.

What the user states of the material enters here, in the place of what would be fitted.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Mask
from nxgrw._base.errors import AccuracyError, InputError
from nxgrw._base.hints import Widths
from nxgrw._physics.data_errors.stated import DataErrors
from nxgrw._physics.energies.density_of_states import (
    LEAST_SAMPLE,
    DensityOfStates,
    fit_density_of_states,
    stated_widths,
)
from nxgrw._physics.energies.energy_fit import EnergyFit
from nxgrw._physics.energies.energy_model import EnergyModel
from nxgrw._physics.energies.guests import Guests, host_species
from nxgrw._transport.box.bulk import Bulk
from nxgrw._transport.material.caveats import Findings, estimated_couplings, examine, few_sites
from nxgrw._transport.material.counting import AddedGuests, IdealCount
from nxgrw._transport.material.statistics import Statistics

PURPOSE = "an estimate for the material"
FEW_ENERGIES = f"the box has under {LEAST_SAMPLE} energies of its own"
STATE_THE_WIDTH = "state the width as true_sigma= (--true-sigma), with 0 for a crystal"


class Stated(NamedTuple):
    """What the user knows of the material and of the data."""

    #: The true width of all species, or a mapping for some.
    sigma: Widths | None = None
    is_dipolar: bool = False
    errors: DataErrors = DataErrors()
    guests: Guests | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """The ideal `count` and its Fermi `level` are in kT.

    That level gives `filling` carriers per site: the `density` or, for 0, a negligible one. A
    flight meets the traps that a density of `rarest_traps` would fill, so it takes that.
    """

    bulk: Bulk
    density: float
    #: For a flight: the share of the sites that its deepest traps are. Else 0.
    rarest_traps: float
    is_dipolar: bool
    #: By site of the bulk's part: the variance that errors add to its energy.
    excess: Floats | None
    #: The box's energies, with the material's widths.
    states: DensityOfStates
    #: By species, whether the width is the box's and not the user's.
    estimated: Mask
    #: From the box's eV to kT.
    per_ev: float
    #: Of the film's own species. The `level` is that with the `guests` among them.
    count: IdealCount
    guests: AddedGuests | None
    filling: float
    level: float
    findings: Findings
    #: Fits the correlation once, when it is first needed. At rest it seldom is, and takes long.
    fitted: Callable[[], EnergyFit]

    @property
    def energies(self) -> Floats:
        """The box's own, in kT."""
        return self.per_ev * np.asarray(self.bulk.part.energies)

    @property
    def blended(self) -> IdealCount:
        return self.count.with_guests(self.guests)

    @property
    def carriers(self) -> Floats:
        """By species of the film."""
        return self.count.by_species(self.level)

    @property
    def model(self) -> EnergyModel:
        return self.fitted().model._replace(widths=self.states.widths)

    @property
    def origin(self) -> float:
        """The commonest species' mean energy, from which those of new boxes are measured."""
        return float(self.count.means[self.count.sites.argmax()])

    def statistics(self, is_mixture: bool = False) -> Statistics:
        count = self.count._replace(means=self.count.means - self.origin)
        is_flight = bool(self.rarest_traps)
        return Statistics(
            count, self.model, self.density, self.filling, is_mixture, is_flight, self.guests
        )

    @property
    def is_disordered(self) -> bool:
        return bool(self.blended.widths.any())

    @property
    def may_be_a_crystal(self) -> bool:
        """Whether a width was fitted to so few energies that they may be those of a unit cell."""
        has_fitted_width = (self.estimated & (self.states.widths > 0)).any()
        return bool(has_fitted_width) and self.bulk.part.size < LEAST_SAMPLE * self.findings.copies

    @property
    def growth(self) -> float:
        """How many times a grown film outnumbers its seed, whose errors it keeps; else 0."""
        part = self.bulk.part
        return float(part.size / part.extras.get("grown_from", math.inf))


def sample_of(bulk: Bulk, density: float, stated: Stated, rarest_traps: float = 0.0) -> Sample:
    part = bulk.part
    variances = stated.errors.excess_variances(bulk.material)[bulk.kept]
    excess = variances if variances.any() else None
    states = fit_density_of_states(part, PURPOSE, stated.sigma, excess)
    if not bulk.thermal_energy:
        raise InputError(f"{PURPOSE} needs the temperature; call set_rates")
    estimated = np.ones(len(states.names), bool)
    estimated[list(stated_widths(states.names, stated.sigma))] = False
    findings = examine(part, states, estimated, not density, stated.is_dipolar)

    @functools.cache
    def fitted() -> EnergyFit:
        return EnergyFit(part, PURPOSE, stated.sigma, stated.is_dipolar, excess)

    # A correlation hides some of the variance in the box's mean, and a 1/r tail much of it. At
    # rest the first is left, since it is under σ's error and nothing else needs the fit.
    is_redrawn = bulk.direction is not None or excess is not None or stated.guests is not None
    needs_fit = stated.is_dipolar or (is_redrawn and states.widths.any())
    widths = (fitted().model if needs_fit else states).widths.copy()
    # One site tells no width, and that of the commonest species is a better guess than none.
    widths[(states.counts == 1) & estimated] = widths[states.counts.argmax()]
    states = dataclasses.replace(states, widths=widths)

    per_ev = part.conditions.scale / bulk.thermal_energy
    count = IdealCount(states.counts, per_ev * states.means, per_ev * widths)
    guests = _in_thermal_units(stated.guests, count, per_ev)
    blended = count.with_guests(guests)
    energies = per_ev * np.asarray(part.energies)
    filling = density or rarest_traps or _negligible_density(blended, energies)
    level = blended.fermi_level(filling)
    caveats = (
        *findings.caveats,
        *few_sites(states, estimated, count.by_species(level)),
        *estimated_couplings(part),
    )
    return Sample(
        bulk=bulk,
        density=density,
        rarest_traps=rarest_traps,
        is_dipolar=stated.is_dipolar,
        excess=excess,
        states=states,
        estimated=estimated,
        per_ev=per_ev,
        count=count,
        guests=guests,
        filling=filling,
        level=level,
        findings=findings._replace(caveats=caveats),
        fitted=fitted,
    )


def _in_thermal_units(
    guests: Guests | None, count: IdealCount, per_ev: float
) -> AddedGuests | None:
    if guests is None:
        return None
    width = None if guests.width is None else per_ev * guests.width
    host = host_species(count.sites, count.means)
    return AddedGuests(guests.share, per_ev * guests.depth, width, host)


def _negligible_density(count: IdealCount, energies: Floats) -> float:
    """One at which even the deepest states that matter are all but empty."""
    # One carrier sits at mean − σ², within a few σ; and e⁻³⁰ is nothing beside 1.
    deepest_ideal = (count.means - count.widths * (count.widths + 5)).min()
    level = min(energies.min(), deepest_ideal) - 30
    log_carriers = np.logaddexp.reduce(count.dilute_logs()) + level
    log_density = log_carriers - math.log(len(energies))
    if log_density < -600:
        raise AccuracyError("the dilute mobility is too small for a double; give a density")
    return math.exp(log_density)
