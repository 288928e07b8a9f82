"""Errors in couplings and reorganization energies. Both arcs of a pair share theirs."""

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints, group_numbers, sum_by
from nxgrw._base.errors import InputError
from nxgrw._physics.energies.guests import structure_labels
from nxgrw._physics.material import Material

# eV. Reorganization energies that differ by less are one number.
_SAME = 1e-9
# A draw moves λ by under this share of itself, so that it stays positive.
_MOST_CHANGE = 0.95


class ReorganizationErrors:
    """A λ that is one number for a species was computed once, and has one error for all of it.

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
        """By arc, what is added to λ."""
        of_species = self._truncated_normal(self._species, random)
        of_pairs = self._truncated_normal(int(self._pairs.max(initial=0)) + 1, random)
        shared = (of_species[self._from] + of_species[self._to]) / 2
        return np.where(self._is_by_pair, of_pairs[self._pairs], shared)

    def _truncated_normal(self, count: int, random: np.random.Generator) -> Floats:
        tail = scipy.special.ndtr(-self._limit)
        return self._error * scipy.special.ndtri(random.uniform(tail, 1 - tail, count))  # type: ignore[no-any-return]

    def variances(self, slopes: Floats) -> tuple[Floats, Floats]:
        """Of a quantity with these `slopes` by each arc's λ: the parts by pair, and by site.

        The sites of a species get equal parts of what its one error gives.
        """
        by_pair = np.bincount(self._pairs, np.where(self._is_by_pair, slopes, 0.0))
        halves = np.where(self._is_by_pair, 0.0, slopes / 2)
        by_species = sum_by(self._from, halves, self._species)
        by_species += sum_by(self._to, halves, self._species)
        by_site = (by_species**2 / np.bincount(self._labels))[self._labels]
        return self._error**2 * by_pair**2, self._error**2 * by_site
