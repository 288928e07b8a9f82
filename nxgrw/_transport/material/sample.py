"""A periodic box, taken as a sample of an infinite material."""

import dataclasses
import math
from functools import cached_property
from typing import Any

import numpy as np

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.errors import AccuracyError, InputError
from nxgrw._physics.constants import METRES_PER_NM
from nxgrw._physics.energies.density_of_states import (
    fit_density_of_states,
    stated_widths,
)
from nxgrw._physics.energies.energy_fit import EnergyFit
from nxgrw._physics.energies.energy_model import EnergyModel
from nxgrw._physics.material import Material
from nxgrw._transport.box.bulk import Bulk
from nxgrw._transport.material.caveats import examine, few_sites, near_threshold
from nxgrw._transport.material.counting import IdealCount
from nxgrw._transport.material.statistics import Statistics

PURPOSE = "material_mobility"


def drive_of(bulk: Bulk) -> float:
    """The field's strength, in kT per nm."""
    return float(np.linalg.norm(bulk.field)) * METRES_PER_NM / (bulk.thermal_energy or math.inf)


class Sample:
    """`energies`, the ideal `count` and its Fermi `level` are in kT.

    That level gives `filling` carriers per site: the density or, for 0, a negligible one.
    """

    def __init__(
        self, bulk: Bulk, density: float, sigma: Any, dipolar: bool, excess: Floats | None = None
    ) -> None:
        """`excess` is by site of the bulk's part: the variance that errors add to its energy."""
        self.bulk = bulk
        self.density = density
        self._sigma = sigma
        self.is_dipolar = dipolar
        self.excess = excess
        states = fit_density_of_states(bulk.part, PURPOSE, sigma, excess)
        if not bulk.thermal_energy:
            raise InputError(f"{PURPOSE} needs the temperature; call set_rates")
        self.per_ev = bulk.part.conditions.scale / bulk.thermal_energy
        #: By species, whether the width is the box's and not the user's.
        self.estimated = np.ones(len(states.names), bool)
        self.estimated[list(stated_widths(states.names, sigma))] = False
        self.findings = examine(bulk.part, states.as_given(), self.estimated, not density, dipolar)

        # A correlation hides some of the variance in the box's mean, and a 1/r tail much of it. At
        # rest the first is left, since it is under σ's error and nothing else needs the fit.
        is_redrawn = bulk.direction is not None or excess is not None
        is_fitted = dipolar or (is_redrawn and states.widths.any())
        widths = (self.fit.model if is_fitted else states).widths.copy()
        # One site tells no width, and that of the commonest species is a better guess than none.
        widths[(states.counts == 1) & self.estimated] = widths[states.counts.argmax()]
        self.states = dataclasses.replace(states, widths=widths)

        self.energies = self.per_ev * np.asarray(bulk.part.energies)
        self.count = IdealCount(states.counts, self.per_ev * states.means, self.per_ev * widths)
        self.filling = density or self._negligible_density()
        self.level = self.count.fermi_level(self.filling)
        #: By species.
        self.carriers = self.count.by_species(self.level)
        self.findings.caveats.extend(few_sites(self.states, self.estimated, self.carriers))
        #: Whether new boxes get their species afresh. It is set once that is found to be sound.
        self.is_mixture = False
        self.is_near_threshold = False

    def check_threshold(self, material: Material, labels: Ints) -> None:
        """Add a caveat, once, if the species that hold the carriers barely percolate there."""
        if self.is_near_threshold:
            return
        caveats = near_threshold(material, labels, self.states, self.carriers)
        self.findings.caveats.extend(caveats)
        self.is_near_threshold = bool(caveats)

    @cached_property
    def fit(self) -> EnergyFit:
        return EnergyFit(self.bulk.part, PURPOSE, self._sigma, self.is_dipolar, self.excess)

    @property
    def model(self) -> EnergyModel:
        return self.fit.model._replace(widths=self.states.widths)

    @property
    def origin(self) -> float:
        """The commonest species' mean energy, from which those of new boxes are measured."""
        return float(self.count.means[self.count.sites.argmax()])

    @property
    def statistics(self) -> Statistics:
        count = self.count._replace(means=self.count.means - self.origin)
        return Statistics(count, self.model, self.density, self.filling, self.is_mixture)

    @property
    def is_disordered(self) -> bool:
        return bool(self.count.widths.any())

    @property
    def growth(self) -> float:
        """How many times a grown film outnumbers its seed, whose errors it keeps; else 0."""
        part = self.bulk.part
        return float(part.size / part.extras.get("grown_from", math.inf))

    def _negligible_density(self) -> float:
        """One at which even the deepest states that matter are all but empty."""
        count = self.count
        # One carrier sits at mean − σ², within a few σ; and e⁻³⁰ is nothing beside 1.
        deepest_ideal = (count.means - count.widths * (count.widths + 5)).min()
        level = min(self.energies.min(), deepest_ideal) - 30
        log_carriers = np.logaddexp.reduce(count.dilute_logs()) + level
        log_density = log_carriers - math.log(len(self.energies))
        if log_density < -600:
            raise AccuracyError("the dilute mobility is too small for a double; give a density")
        return math.exp(log_density)
