"""The smallest part of a film's structure that repeats, from which large boxes are built."""

import dataclasses

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.hints import RateLaw
from nxgrw._engine import quantities
from nxgrw._physics.energies.density_of_states import LEAST_SAMPLE, species_labels
from nxgrw._physics.geometry.periodicity import repeat_unit
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import with_verified_law
from nxgrw._transport.box.bulk import Bulk, periodic_bulk
from nxgrw._transport.box.filling import fill_driven, paired
from nxgrw._transport.material.large_box import BOX_RTOL, rates_with
from nxgrw._transport.material.sample import PURPOSE, Sample
from nxgrw._transport.material.shape import Shape, resting_tensor, shape_of

# In kT per nm. The response is linear below this field, and rounding would blur a weaker one.
_WEAKEST_FIELD = 1e-4


@dataclasses.dataclass(frozen=True, eq=False)
class Unit:
    """Its `tensor` and `shape` are those at rest, with each site at its species' mean energy."""

    material: Material
    #: By site, its species in the sample.
    labels: Ints
    tensor: Floats
    shape: Shape
    #: The sites of the film that are no copies of others.
    independent_sites: int

    @property
    def is_crystal(self) -> bool:
        return self.material.size < LEAST_SAMPLE

    def without_species(self, label: int) -> "Unit":
        """For a mixture. Its shape is the blend's, and all its sites have this `label`."""
        bare = repeat_unit(self.material.replace(species=None))
        labels = np.full(bare.size, label)
        shape = self.shape.of_cell(bare.cell)
        return dataclasses.replace(self, material=bare, labels=labels, shape=shape)

    def with_equal_links(self) -> "Unit":
        """With the shape of its network alone, so that its boxes are as many hops wide each way."""
        rates = np.ones(len(self.material.tails))
        bulk = periodic_bulk(self.material.replace(rates=rates), PURPOSE)
        tensor = resting_tensor(bulk, np.zeros(bulk.part.size))
        return dataclasses.replace(self, tensor=tensor, shape=shape_of(bulk, tensor))


def unit_of(sample: Sample, law: RateLaw | None) -> Unit:
    part = with_verified_law(sample.bulk.part, law, "the rates of other energies are unknown")
    part = part.take_arcs((part.couplings != 0) | (part.arcs().rates > 0))
    part = part.replace(ids=range(part.size), rates=None, site_extras={}, arc_extras={})
    material = repeat_unit(_with_resolvable_field(part, sample.bulk))
    names, own_labels = species_labels(material)
    labels = np.array([sample.states.names.index(name) for name in names])[own_labels]

    tensor, shape = conduction_at_rest(sample, material, labels)
    return Unit(material, labels, tensor, shape, material.size)


def conduction_at_rest(sample: Sample, material: Material, labels: Ints) -> tuple[Floats, Shape]:
    """Its tensor and the shape for that, with each site at its species' mean energy."""
    energies = sample.count.means[labels]
    at_rest = box_at_rest(sample, material, energies)
    tensor = resting_tensor(at_rest, sample.level - energies)
    return tensor, shape_of(at_rest, tensor)


def box_at_rest(sample: Sample, material: Material, energies: Floats) -> Bulk:
    """With these `energies`, in kT."""
    no_field = dataclasses.replace(material.conditions, field=(0.0, 0.0, 0.0))
    return _with_energies(sample, material.replace(conditions=no_field), energies)


def dead_ends(sample: Sample, unit: Unit) -> Floats:
    """By site of the `unit`, its share of the carriers beyond what is usual for its species.

    A field drives carriers into dead ends, which belong to the arrangement.
    """
    labels = unit.labels
    bulk = _with_energies(sample, unit.material, sample.count.means[labels])
    start = sample.level - sample.count.means[labels]
    constraint = quantities.density_constraint(sample.filling)
    filled = fill_driven(bulk, paired(bulk), start, constraint, sample.filling, BOX_RTOL)
    occupation = scipy.special.expit(filled.logits) + np.finfo(float).tiny
    share_of_species = occupation / np.bincount(labels, occupation)[labels]
    even_share = 1 / np.bincount(labels)[labels]
    excess = share_of_species - even_share
    carriers = sample.carriers
    return excess * carriers[labels] / carriers.sum()  # type: ignore[no-any-return]


def _with_energies(sample: Sample, material: Material, energies: Floats) -> Bulk:
    rates = rates_with(material, sample.bulk.thermal_energy, energies - sample.origin)
    return periodic_bulk(material.replace(rates=rates), PURPOSE)


def _with_resolvable_field(part: Material, bulk: Bulk) -> Material:
    if bulk.direction is None:
        return part
    field = bulk.field * max(_WEAKEST_FIELD / bulk.drive, 1.0)
    conditions = dataclasses.replace(part.conditions, field=tuple(field.tolist()))
    return part.replace(conditions=conditions)
