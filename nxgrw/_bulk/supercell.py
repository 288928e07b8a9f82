"""The cell that a film's structure repeats, and the large boxes that are built from it."""

import dataclasses
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

from nxgrw._base.argument_types import RateLaw
from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._base.errors import AccuracyError, InputError
from nxgrw._bulk.anisotropy import Anisotropy, anisotropy_of, resting_tensor
from nxgrw._bulk.request import PURPOSE
from nxgrw._bulk.sample import FilmStatistics
from nxgrw._engine import quantities
from nxgrw._engine.chains import list_hops
from nxgrw._physics.completion import tile
from nxgrw._physics.energies.density_of_states import LEAST_SAMPLE
from nxgrw._physics.geometry.periodicity import repeat_unit
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import compute_rates, with_verified_law
from nxgrw._transport.box.bulk import Bulk, periodic_bulk
from nxgrw._transport.box.filling import fill_driven, paired

# A box that is sized to the physics: copies of the film's structure, with new site energies.

#: Of each box's equations: far below any precision that sampling reaches.
BOX_RTOL = 1e-3


class DiluteState(NamedTuple):
    """The steady state of one carrier. Its `occupation` and `shares` of the current sum to 1."""

    occupation: Floats
    #: Along the field, in nm/s.
    velocity: float
    shares: Floats


class LargeBox:
    """A large box's positions, couplings and conditions, which takes energies in kT."""

    def __init__(self, unit: Material, labels: Ints, shape: Anisotropy, copies: Ints) -> None:
        """Repeat the `unit`, whose sites have the species `labels`."""
        material = tile(unit.replace(cell=shape.cell), copies.tolist())
        material = material.take_arcs(np.argsort(material.tails, kind="stable"))
        material = material.replace(rates=np.ones(len(material.tails)))
        # A chain that closes only after two cells falls into two chains when it is repeated.
        kept = quantities.largest_class(material.arcs())
        self.material = material if kept.all() else material.keep_sites(kept)
        self.size = self.material.size
        self.shape = shape
        #: By site, the unit's site that it is a copy of.
        self.origins = np.flatnonzero(kept) % unit.size
        self.labels = labels[self.origins]
        self.bulk = periodic_bulk(self.material, PURPOSE)

    @cached_property
    def _pattern(self) -> quantities.SharedPattern:
        return quantities.SharedPattern(self.bulk.hops)

    @cached_property
    def _advances(self) -> Floats:
        """The advance of each hop along the field, in nm."""
        return self.material.steps(PURPOSE) @ self.bulk.direction

    @cached_property
    def _links(self) -> scipy.sparse.csr_array:
        return self.material.arcs().matrix()

    def rates(self, energies: Floats, extra_costs: Floats | float = 0.0) -> Floats:
        return rates_with(self.material, self.bulk.thermal_energy, energies, extra_costs)

    def with_energies(self, energies: Floats) -> Bulk:
        hops = self.bulk.hops
        arcs = hops.arcs._replace(rates=self.rates(energies))
        return self.bulk._replace(hops=list_hops(arcs, hops.steps, hops.basis))

    def occupation(self, rates: Floats, log_guess: Floats, rtol: float = 10 * BOX_RTOL) -> Floats:
        """The steady occupations of one carrier in the field."""
        guess = np.exp(log_guess - log_guess.max())
        return self._pattern.occupation(rates, guess, rtol)

    def decaying(self, rates: Floats, occupation: Floats) -> quantities.DecayingWalk:
        direction = self.bulk.direction
        assert direction is not None
        return quantities.DecayingWalk(
            self._pattern, rates, occupation, self._advances, direction, self.bulk.drive
        )

    def nearest_of(self, sites: Ints) -> Ints:
        """The place in `sites` of the one that is the fewest hops from each site."""
        *_, nearest = dijkstra(
            self._links, indices=sites, min_only=True, return_predecessors=True, unweighted=True
        )
        places = np.zeros(self.size, np.int64)
        places[sites] = np.arange(len(sites))
        return places[nearest]  # type: ignore[no-any-return]

    def dilute(self, energies: Floats) -> DiluteState:
        rates = self.rates(energies)
        # In a weak field the current is a small difference between large flows.
        rtol = BOX_RTOL * min(self.bulk.drive * self.shape.hop, 1.0)
        occupation = self.occupation(rates, -energies, rtol)
        tails = self.material.tails
        heads = self.material.heads
        flows = occupation[tails] * rates
        velocity = float(self._pattern.current(flows) @ self.bulk.direction)
        if not velocity > 0:
            raise AccuracyError("a sampled box carries no current along the field")
        currents = flows * self._advances
        by_site = sum_by(tails, currents, self.size) + sum_by(heads, currents, self.size)
        return DiluteState(occupation, velocity, by_site / (2 * velocity))


def rates_with(
    material: Material, thermal: float | None, energies: Floats, extra_costs: Floats | float = 0.0
) -> Floats:
    """The rates for these energies, with `extra_costs` added to each hop's ΔG, both in kT."""
    assert thermal is not None
    conditions = dataclasses.replace(material.conditions, disorder_scale=1.0)
    material = material.replace(energies=thermal * energies, conditions=conditions)
    return compute_rates(material, thermal * extra_costs)


# The smallest part of a film's structure that repeats, from which large boxes are built.

# In kT per nm. The response is linear below this field, and rounding would blur a weaker one.
_WEAKEST_FIELD = 1e-4


@dataclasses.dataclass(frozen=True, eq=False)
class RepeatCell:
    """The smallest part of a film's structure that repeats.

    Its `tensor` and `shape` are those at rest, with each site at its species' mean energy.
    """

    material: Material
    #: By site, its species in the sample.
    labels: Ints
    tensor: Floats
    shape: Anisotropy
    #: The sites of the film that are no copies of others.
    independent_sites: int

    @property
    def is_crystal(self) -> bool:
        return self.material.size < LEAST_SAMPLE

    def without_species(self, label: int) -> "RepeatCell":
        """The repeat cell of a mixture's bare structure, whose sites all have this `label`.

        Its shape is still the blend's.
        """
        bare = repeat_unit(self.material.replace(species=None))
        labels = np.full(bare.size, label)
        shape = self.shape.of_cell(bare.cell)
        return dataclasses.replace(self, material=bare, labels=labels, shape=shape)


def repeat_cell_of(sample: FilmStatistics, law: RateLaw | None) -> RepeatCell:
    part = with_verified_law(sample.bulk.part, law, "the rates of other energies are unknown")
    part = part.take_arcs((part.couplings != 0) | (part.arcs().rates > 0))
    part = part.replace(ids=range(part.size), rates=None, site_extras={}, arc_extras={})
    part = part.replace(species=sample.states.labels)
    material = repeat_unit(_with_resolvable_field(part, sample.bulk))
    labels = np.asarray(material.species)

    tensor, shape = conduction_at_rest(sample, material, labels)
    return RepeatCell(material, labels, tensor, shape, material.size)


def conduction_at_rest(
    sample: FilmStatistics, material: Material, labels: Ints
) -> tuple[Floats, Anisotropy]:
    """The material's tensor and anisotropy at rest, with each site at its species' mean energy."""
    energies = sample.count.means[labels]
    at_rest = box_at_rest(sample, material, energies)
    tensor = resting_tensor(at_rest, sample.level - energies)
    return tensor, anisotropy_of(at_rest, tensor)


def box_at_rest(sample: FilmStatistics, material: Material, energies: Floats) -> Bulk:
    """The material as a box with no field, and with these `energies` in kT."""
    no_field = dataclasses.replace(material.conditions, field=(0.0, 0.0, 0.0))
    return _with_energies(sample, material.replace(conditions=no_field), energies)


def box_without_traps(sample: FilmStatistics, law: RateLaw | None) -> Bulk | None:
    """The film's own box, with each trap at its host's mean energy; None for rates alone."""
    try:
        part = with_verified_law(sample.bulk.part, law, "the rates of other energies are unknown")
    except InputError:
        return None
    states = sample.states
    of_hosts = states.means[states.hosts[states.labels]]
    energies = np.where(states.is_trap[states.labels], of_hosts, np.asarray(part.energies))
    return _with_energies(sample, part.replace(energies=energies), sample.per_ev * energies)


def dead_ends(sample: FilmStatistics, unit: RepeatCell) -> Floats:
    """Each site's share of the carriers, beyond what is usual for its species.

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


def _with_energies(sample: FilmStatistics, material: Material, energies: Floats) -> Bulk:
    rates = rates_with(material, sample.bulk.thermal_energy, energies - sample.origin)
    return periodic_bulk(material.replace(rates=rates), PURPOSE)


def _with_resolvable_field(part: Material, bulk: Bulk) -> Material:
    if bulk.direction is None:
        return part
    field = bulk.field * max(_WEAKEST_FIELD / bulk.drive, 1.0)
    conditions = dataclasses.replace(part.conditions, field=tuple(field.tolist()))
    return part.replace(conditions=conditions)
