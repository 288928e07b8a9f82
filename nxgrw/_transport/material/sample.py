"""A periodic box, taken as a sample of an infinite material."""

import dataclasses
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nxgrw._base.errors import AccuracyError, InputError
from nxgrw._physics.energies.density_of_states import (
    LEAST_SAMPLE,
    fit_density_of_states,
    stated_widths,
)
from nxgrw._physics.energies.energy_model import EnergyFit, EnergyModel
from nxgrw._transport.box.bulk import Bulk
from nxgrw._transport.material.caveats import examine, few_sites
from nxgrw._transport.material.counting import IdealCount
from nxgrw._transport.material.interval import Reach

PURPOSE = "material_mobility"
#: For the box's own equations: far below any interval.
RTOL = 1e-7


class Outcome(NamedTuple):
    """An estimate, with the `parts` of its interval by name."""

    mobility: float
    parts: dict[str, Reach]
    #: d ln(current)/d(log odds of the density).
    slope: float
    transport_energy: float | None
    boxes: int = 0


class Sample:
    """`energies`, the ideal `count` and its Fermi `level` are in kT.

    That level gives `filling` carriers per site: the density or, for 0, a negligible one.
    """

    def __init__(self, bulk: Bulk, density: float, sigma: Any, dipolar: bool) -> None:
        self.bulk, self.density, self._sigma, self._dipolar = bulk, density, sigma, dipolar
        states = fit_density_of_states(bulk.part, PURPOSE, sigma)
        if not bulk.thermal_energy:
            raise InputError(f"{PURPOSE} needs the temperature; call set_rates")
        self.per_ev = bulk.part.conditions.scale / bulk.thermal_energy
        #: By species, whether the width is the box's and not the user's.
        self.estimated = ~np.isin(
            np.arange(len(states.names)), list(stated_widths(states.names, sigma))
        )
        self.findings = examine(bulk.part, states, self.estimated, not density, dipolar)
        # A 1/r tail has much of its variance beyond the box. Others have less than σ's error.
        widths = (self.fit.model if dipolar else states).widths.copy()
        # One site tells no width, and that of the commonest species is a better guess than none.
        widths[(states.counts == 1) & self.estimated] = widths[states.counts.argmax()]
        self.states = dataclasses.replace(states, widths=widths)
        self.energies = self.per_ev * np.asarray(bulk.part.energies)
        self.count = IdealCount(states.counts, self.per_ev * states.means, self.per_ev * widths)
        self.filling = density or self._negligible_density()
        self.level = self.count.fermi_level(self.filling)
        self.findings.caveats.extend(
            few_sites(self.states, self.estimated, self.count.by_species(self.level))
        )

    @cached_property
    def fit(self) -> EnergyFit:
        return EnergyFit(self.bulk.part, PURPOSE, self._sigma, self._dipolar)

    @property
    def model(self) -> EnergyModel:
        """The correlation is fitted only where it is needed."""
        if self._dipolar or self.bulk.direction is not None:
            return self.fit.model._replace(widths=self.states.widths)
        return EnergyModel(self.states, self.states.widths, [], 1.0, None)

    @property
    def is_disordered(self) -> bool:
        return bool(self.count.widths.any())

    @property
    def is_crystal(self) -> bool:
        """With no disorder of any kind, so that the box is the material."""
        if self.is_disordered:
            return False
        size, tails, _, rates = self.bulk.hops.arcs
        kinds = np.unique(np.log(np.bincount(tails, rates, size)).round(6))
        return size < LEAST_SAMPLE or len(kinds) <= size / 2

    @property
    def growth(self) -> float:
        """How many times a grown film outnumbers its seed, whose errors it keeps; else 0."""
        part = self.bulk.part
        return float(part.size / part.extras.get("grown_from", math.inf))

    def _negligible_density(self) -> float:
        """One at which even the deepest states that matter are all but empty."""
        count = self.count
        # One carrier sits at mean − σ², within a few σ; and e⁻³⁰ is nothing beside 1.
        level = (
            min(self.energies.min(), (count.means - count.widths * (count.widths + 5)).min()) - 30
        )
        log_density = (
            np.logaddexp.reduce(count.dilute_logs()) + level - math.log(len(self.energies))
        )
        if log_density < -600:
            raise AccuracyError("the dilute mobility is too small for a double; give a density")
        return math.exp(log_density)
