"""The smallest part of a film's structure that repeats, from which large boxes are built."""

import copy
import dataclasses
from typing import Any

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._engine import quantities
from nxgrw._physics.energies.density_of_states import LEAST_SAMPLE, species_labels
from nxgrw._physics.geometry.periodicity import repeat_unit
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import with_verified_law
from nxgrw._transport.box.bulk import Bulk, periodic_bulk
from nxgrw._transport.box.filling import fill_driven, paired
from nxgrw._transport.material.large_box import BOX_RTOL, rates_with
from nxgrw._transport.material.sample import PURPOSE, Sample, drive_of
from nxgrw._transport.material.shape import resting_tensor, shape_of

# In kT per nm. The response is linear below this field, and rounding would blur a weaker one.
_WEAKEST_FIELD = 1e-4


class Unit:
    """Its `tensor` and `shape` are those at rest, with each site at its species' mean energy."""

    def __init__(self, sample: Sample, law: Any) -> None:
        self._sample = sample
        part = with_verified_law(sample.bulk.part, law, "the rates of other energies are unknown")
        part = part.take_arcs((part.couplings != 0) | (part.arcs().rates > 0))
        part = part.replace(ids=range(part.size), rates=None, site_extras={}, arc_extras={})
        self.material = repeat_unit(_with_resolvable_field(part, sample.bulk))
        names, labels = species_labels(self.material)
        self.labels = np.array([sample.states.names.index(name) for name in names])[labels]

        self._logits = sample.level - sample.count.means[self.labels]
        no_field = dataclasses.replace(part.conditions, field=(0.0, 0.0, 0.0))
        at_rest = self._without_disorder(self.material.replace(conditions=no_field))
        self.tensor = resting_tensor(at_rest, self._logits)
        self.shape = shape_of(at_rest, self.tensor)
        #: The sites of the film that are no copies of others.
        self.independent_sites = self.material.size

    def without_species(self) -> "Unit":
        """For a mixture. Its shape is the blend's, and its sites are of the fullest species."""
        sample = self._sample
        bare = copy.copy(self)
        bare.material = repeat_unit(self.material.replace(species=None))
        bare.labels = np.full(bare.material.size, sample.carriers.argmax())
        bare._logits = sample.level - sample.count.means[bare.labels]
        bare.shape = self.shape.of_cell(bare.material.cell)
        return bare

    @property
    def is_crystal(self) -> bool:
        return self.material.size < LEAST_SAMPLE

    def _without_disorder(self, material: Material) -> Bulk:
        energies = self._sample.statistics.ideal.means[self.labels]
        rates = rates_with(material, self._sample.bulk.thermal_energy, energies)
        return periodic_bulk(material.replace(rates=rates), PURPOSE)

    def dead_ends(self) -> Floats:
        """By site, its share of the carriers beyond what is usual for its species.

        A field drives carriers into dead ends, which belong to the arrangement.
        """
        sample = self._sample
        labels = self.labels
        bulk = self._without_disorder(self.material)
        constraint = quantities.density_constraint(sample.filling)
        filled = fill_driven(bulk, paired(bulk), self._logits, constraint, sample.filling, BOX_RTOL)
        occupation = scipy.special.expit(filled.logits) + np.finfo(float).tiny
        share_of_species = occupation / np.bincount(labels, occupation)[labels]
        even_share = 1 / np.bincount(labels)[labels]
        excess = share_of_species - even_share
        return excess * sample.carriers[labels] / sample.carriers.sum()  # type: ignore[no-any-return]


def _with_resolvable_field(part: Material, bulk: Bulk) -> Material:
    if bulk.direction is None:
        return part
    field = bulk.field * max(_WEAKEST_FIELD / drive_of(bulk), 1.0)
    conditions = dataclasses.replace(part.conditions, field=tuple(field.tolist()))
    return part.replace(conditions=conditions)
