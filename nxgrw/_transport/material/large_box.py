"""A box that is sized to the physics: copies of the film's structure, with new site energies."""

import dataclasses
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._base.errors import AccuracyError
from nxgrw._engine import quantities
from nxgrw._engine.chains import list_hops
from nxgrw._physics.completion import tile
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import compute_rates
from nxgrw._transport.box.bulk import Bulk, periodic_bulk
from nxgrw._transport.material.sample import PURPOSE
from nxgrw._transport.material.shape import Shape

#: Of each box's equations: far below any precision that sampling reaches.
BOX_RTOL = 1e-3


class Dilute(NamedTuple):
    """The steady state of one carrier. Its `occupation` and `shares` of the current sum to 1."""

    occupation: Floats
    #: Along the field, in nm/s.
    velocity: float
    shares: Floats


class LargeBox:
    """Positions, couplings and conditions. The energies that it takes are in kT."""

    def __init__(self, unit: Material, labels: Ints, shape: Shape, copies: Ints) -> None:
        """`labels` are the species of the sites of the `unit` that is repeated."""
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
        is_slender = self.shape.is_chain or int(self.shape.long_axes.sum()) == 1
        return quantities.SharedPattern(self.bulk.hops, is_slender)

    @cached_property
    def _advances(self) -> Floats:
        """Of each hop along the field, in nm."""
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
        """Of one carrier in the field."""
        guess = np.exp(log_guess - log_guess.max())
        return self._pattern.occupation(rates, guess, rtol)

    def decaying(self, rates: Floats, occupation: Floats) -> quantities.DecayingWalk:
        direction = self.bulk.direction
        assert direction is not None
        return quantities.DecayingWalk(self._pattern, rates, occupation, self._advances, direction)

    def nearest_of(self, sites: Ints) -> Ints:
        """By site, the place in `sites` of the one that is the fewest hops from it."""
        *_, nearest = dijkstra(
            self._links, indices=sites, min_only=True, return_predecessors=True, unweighted=True
        )
        places = np.zeros(self.size, np.int64)
        places[sites] = np.arange(len(sites))
        return places[nearest]  # type: ignore[no-any-return]

    def dilute(self, energies: Floats) -> Dilute:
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
        return Dilute(occupation, velocity, by_site / (2 * velocity))


def rates_with(
    material: Material, thermal: float | None, energies: Floats, extra_costs: Floats | float = 0.0
) -> Floats:
    """For these energies, and with `extra_costs` added to each hop's ΔG. Both are in kT."""
    assert thermal is not None
    conditions = dataclasses.replace(material.conditions, disorder_scale=1.0)
    material = material.replace(energies=thermal * energies, conditions=conditions)
    return compute_rates(material, thermal * extra_costs)
