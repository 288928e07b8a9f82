"""The true films that a computed one allows."""

import numpy as np

from nxgrw._base.arrays import Floats, Ints, group_numbers
from nxgrw._base.errors import InputError
from nxgrw._physics.couplings.estimates import CouplingEstimates
from nxgrw._physics.couplings.marks import has_estimates
from nxgrw._physics.data_errors.arcs import ReorganizationErrors
from nxgrw._physics.data_errors.copies import first_copy, original_energies, original_pairs
from nxgrw._physics.data_errors.energies import PURPOSE, TrueEnergies
from nxgrw._physics.data_errors.stated import DataErrors
from nxgrw._physics.energies.density_of_states import site_energies
from nxgrw._physics.material import Material


class PlausibleFilms:
    def __init__(self, material: Material, errors: DataErrors) -> None:
        if material.couplings is None:
            raise InputError(
                "the arcs have no couplings, so errors in the data cannot change their rates"
            )
        self.material = material
        self.errors = errors
        #: By site, the first site whose energy is from the same calculation; mostly itself.
        self.originals = original_energies(material)
        #: By site. Copies have the least that is stated for any of them.
        self.energy_errors = _least_among_copies(errors.energy_by_site(material), self.originals)
        #: By arc, the number of its pair, which copies share.
        self.pairs = original_pairs(material)
        self.reorganization: ReorganizationErrors | None = None
        if errors.reorganization:
            self.reorganization = ReorganizationErrors(material, self.pairs, errors.reorganization)
        self.estimates = CouplingEstimates(material) if has_estimates(material) else None
        self._true_energies: TrueEnergies | None = None
        if self.energy_errors.any():
            site_energies(material, PURPOSE)
            if errors.model == "classical":
                sites, one_copy = first_copy(material, self.originals)
                self._true_energies = TrueEnergies(one_copy, self.energy_errors[sites])

    def draw(self, random: np.random.Generator) -> Material:
        """Without rates. One kind of error does not change the numbers that another draws."""
        seeds = random.integers(2**62, size=3).tolist()
        for_energies, for_couplings, for_reorganizations = map(np.random.default_rng, seeds)
        film = self.material.replace(rates=None)
        if self.estimates is not None:
            film = film.replace(couplings=self.estimates.draw(np.random.default_rng(seeds)))
        if self._true_energies is not None:
            film = film.replace(
                energies=self._true_energies.draw(for_energies)[group_numbers(self.originals)]
            )
        elif self.energy_errors.any():
            # In Berkson's model the truth scatters about the prediction.
            scatter = self.energy_errors * for_energies.standard_normal(film.size)[self.originals]
            film = film.replace(energies=site_energies(film, PURPOSE) + scatter)
        if self.errors.coupling:
            logs = for_couplings.normal(0, self.errors.coupling, self.pairs.max(initial=0) + 1)
            film = film.replace(couplings=film.couplings * np.exp(logs)[self.pairs])
        if self.reorganization is not None:
            changes = self.reorganization.draw(for_reorganizations)
            film = film.replace(reorganizations=film.reorganizations + changes)
        return film


def _least_among_copies(errors: Floats, originals: Ints) -> Floats:
    least = errors.copy()
    np.minimum.at(least, originals, errors)
    return least[originals]
