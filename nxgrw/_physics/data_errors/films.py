"""The true films that a computed one allows, given the errors of its data."""

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints, first_members, group_numbers, sum_by
from nxgrw._base.errors import InputError
from nxgrw._physics.completion import copies_recorded, original_sites
from nxgrw._physics.couplings.estimates import CouplingEstimates, seeds_of_a_draw
from nxgrw._physics.couplings.marks import has_estimates
from nxgrw._physics.data_errors.energies import PURPOSE, TrueEnergies
from nxgrw._physics.data_errors.stated import DataErrors
from nxgrw._physics.energies.density_of_states import site_energies
from nxgrw._physics.energies.guests import structure_labels
from nxgrw._physics.geometry.cell import Cell
from nxgrw._physics.material import Material
from nxgrw._physics.pairs import pair_numbers

# The copies in a repeated film. Each datum was computed once, so its copies share its error.


def original_energies(material: Material) -> Ints:
    """Each site's original: the first at its place in a copy of the cell that has its energy."""
    places = original_sites(material)
    if _has_no_copies(places) or material.energies is None:
        return np.arange(material.size)
    groups = group_numbers(np.column_stack((places, np.nan_to_num(material.energies))))
    return first_members(groups)[groups]


def first_copy(material: Material, originals: Ints) -> tuple[Ints, Material]:
    """The sites that are their own `originals`, and the film of those alone."""
    is_original = originals == np.arange(material.size)
    sites = np.flatnonzero(is_original)
    if is_original.all():
        return sites, material
    part = material.keep_sites(is_original)
    # Where some energies were changed after repeating, the sites do not fit into one cell.
    is_one_cell = len(sites) == original_sites(material).max() + 1
    return sites, part.replace(cell=_first_cell(material)) if is_one_cell else part


def original_pairs(material: Material) -> Ints:
    """A number for each arc, which it shares with its way back and with the copies of both."""
    places = original_sites(material)
    if _has_no_copies(places):
        return pair_numbers(material)
    firsts = first_members(places)
    folded = Material(
        ids=range(len(firsts)),
        tails=places[material.tails],
        heads=places[material.heads],
        positions=material.located("a repeated film")[firsts],
        displacements=material.steps("a repeated film"),
        cell=_first_cell(material).with_periodic(np.ones(3, bool)),
    )
    return pair_numbers(folded)


def _has_no_copies(places: Ints) -> bool:
    return int(places.max(initial=-1)) + 1 == len(places)


def _first_cell(material: Material) -> Cell:
    cell = material.cell
    return Cell(cell.vectors / copies_recorded(material)[:, None], cell.periodic)


# Errors in couplings and reorganization energies. Both arcs of a pair share theirs.

# eV. Reorganization energies that differ by less are one number.
_SAME = 1e-9
# A draw moves λ by under this share of itself, so that it stays positive.
_MOST_CHANGE = 0.95


class ReorganizationErrors:
    """The errors of λ, by pair or by species.

    A λ that is one number for a species was computed once, and has one error for all of it.

    A hop between two such species gets the mean of their errors. Any other λ has one by pair.
    """

    def __init__(self, material: Material, pairs: Ints, error: float) -> None:
        values = material.reorganizations
        if values is None or not np.isfinite(values).all():
            raise InputError("reorganization_error needs the reorganization energy of every arc")
        least = float(values.min(initial=np.inf))
        if error > least / 2:
            raise InputError(
                f"reorganization_error is {error:g} eV, which is over half the least λ "
                f"({least:.3g} eV), so λ could be negative; check its unit"
            )
        self._error = error
        self._limit = _MOST_CHANGE * least / error
        self._pairs = pairs
        self._labels = structure_labels(material)
        self._species = int(self._labels.max()) + 1
        self._from = self._labels[material.tails]
        self._to = self._labels[material.heads]
        # Does λ vary among the hops from one species to another?
        kinds = group_numbers(self._from * self._species + self._to)
        means = np.bincount(kinds, values) / np.bincount(kinds)
        varies = np.bincount(kinds, np.abs(values - means[kinds]) > _SAME) > 0
        # Both arcs of a pair must be treated alike, or detailed balance would be lost.
        self._is_by_pair = (np.bincount(pairs, varies[kinds]) > 0)[pairs]

    def draw(self, random: np.random.Generator) -> Floats:
        """One draw of what is added to each arc's λ."""
        of_species = self._truncated_normal(self._species, random)
        of_pairs = self._truncated_normal(int(self._pairs.max(initial=0)) + 1, random)
        shared = (of_species[self._from] + of_species[self._to]) / 2
        return np.where(self._is_by_pair, of_pairs[self._pairs], shared)

    def _truncated_normal(self, count: int, random: np.random.Generator) -> Floats:
        tail = scipy.special.ndtr(-self._limit)
        return self._error * scipy.special.ndtri(random.uniform(tail, 1 - tail, count))  # type: ignore[no-any-return]

    def variances(self, slopes: Floats) -> tuple[Floats, Floats]:
        """The variance of a quantity with these `slopes` by each arc's λ, by pair and by site.

        The sites of a species get equal parts of what its one error gives.
        """
        by_pair = np.bincount(self._pairs, np.where(self._is_by_pair, slopes, 0.0))
        halves = np.where(self._is_by_pair, 0.0, slopes / 2)
        by_species = sum_by(self._from, halves, self._species)
        by_species += sum_by(self._to, halves, self._species)
        by_site = (by_species**2 / np.bincount(self._labels))[self._labels]
        return self._error**2 * by_pair**2, self._error**2 * by_site


# The true films that a computed one allows.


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
        """One true film, without rates.

        One kind of error does not change the numbers that another draws.
        """
        seeds = seeds_of_a_draw(random)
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
