"""The Gaussian density of states of each species, as it is fitted to a film."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nxgrw._base.argument_types import Widths
from nxgrw._base.arrays import Floats, Index, Ints, Mask, sum_by
from nxgrw._base.errors import InputError
from nxgrw._physics.energies.width_likelihood import WidthLikelihood
from nxgrw._physics.material import Material

#: Fewer sites are a unit cell or a toy, and not a sample of a disordered material.
LEAST_SAMPLE = 30
#: In eV. A smaller spread is rounding.
NO_SPREAD = 1e-9
# The true width is taken to be at least this share of the error, where a sample's spread is less.
_LEAST_TRUE_WIDTH = 0.1
# Predicted energies tell of the shape if they lack at most this much more of the variance than the
# better ones do.
_MOST_LACKING = 0.25
# In standard errors of a variance.
_BEYOND_DOUBT = 4


class Traps(NamedTuple):
    """The `sites` that lie too deep for a Gaussian, deepest first. All is by trap, and in eV."""

    sites: Ints
    #: Below the mean of the host's other sites.
    depths: Floats
    #: The energies that they are counted at. Traps of nearly one depth share theirs.
    levels: Floats
    #: Among the film's species: the trap's own, and that whose Gaussian it lies below.
    groups: Ints
    hosts: Ints
    #: How many sites that Gaussian expects so deep; 0 for a species that is all traps.
    expected: Floats

    def by_node(self, material: Material) -> dict[Hashable, float]:
        """Their depths."""
        nodes = (material.ids[site] for site in self.sites.tolist())
        return dict(zip(nodes, self.depths.tolist(), strict=True))


_NO_SITES = np.zeros(0, np.int64)
NO_TRAPS = Traps(_NO_SITES, np.zeros(0), np.zeros(0), _NO_SITES, _NO_SITES, np.zeros(0))


@dataclass(frozen=True, eq=False)
class DensityOfStates:
    """By species, and `labels` says which each site is. `residuals` are in units of `widths`.

    The traps of one level count as a species of guests. Those come last, under their sites' name.
    """

    names: list[str | None]
    labels: Ints
    counts: Ints
    means: Floats
    widths: Floats
    residuals: Floats
    #: The variance that errors add to the given energies; negative if those lack it.
    excess: Floats
    #: The same by site.
    site_excess: Floats
    #: By site, how much it tells beside others of its species. They are 1 on average.
    weights: Floats
    #: For traps the species of their host, and for any other species itself.
    hosts: Ints

    @property
    def is_trap(self) -> Mask:
        return self.hosts != np.arange(len(self.hosts))  # type: ignore[no-any-return]

    @property
    def kinds(self) -> Ints:
        """A number for each species. All traps share one or, if they are few, take their hosts'."""
        if self.counts[self.is_trap].sum() < LEAST_SAMPLE:
            return self.hosts
        return np.where(self.is_trap, (~self.is_trap).sum(), self.hosts)

    @property
    def given_widths(self) -> Floats:
        """Of the energies with their errors."""
        return np.sqrt(np.maximum(self.widths**2 + self.excess, 0.0))

    def as_given(self) -> "DensityOfStates":
        """With the errors left in."""
        if not self.excess.any():
            return self
        widths = np.where(self.given_widths < NO_SPREAD**0.5, 0.0, self.given_widths)
        # A species whose true width is 0 has no residuals to tell of.
        widths[self.widths == 0] = 0.0
        scales = self.widths / np.where(widths > 0, widths, np.inf)
        residuals = self.residuals * scales[self.labels]
        return replace(
            self,
            widths=widths,
            residuals=residuals,
            excess=np.zeros_like(self.excess),
            site_excess=self.site_excess - self.excess[self.labels],
        )

    def scores(self, species: Index) -> Floats:
        """Its residuals, each in units of the spread that the site has with its own error."""
        own = self.labels == species
        width = self.widths[species]
        excess = self.site_excess[own]
        of_better_sites = min(np.quantile(excess, 0.75), 0.0)
        tells = (excess >= of_better_sites - _MOST_LACKING * width**2) & (excess > -(width**2))
        return self.residuals[own][tells] / np.sqrt(1 + excess[tells] / width**2)  # type: ignore[no-any-return]

    def by_name(self, values: Floats) -> Widths:
        """A number for one species, a dictionary for several. Traps yield to their host."""
        named: dict[str | None, float] = {}
        for name, value in zip(self.names, values.tolist(), strict=True):
            named.setdefault(name, value)
        return float(values[0]) if len(named) == 1 else named

    def whose(self, species: Index) -> str:
        """For a message, to follow "the energies". It is empty where there is one species."""
        return f" of {self.name_of(species)}" if len(set(self.names)) > 1 else ""

    def name_of(self, species: Index) -> str:
        """For a message."""
        if self.is_trap[species]:
            return "the traps"
        name = self.names[species]
        return "the species with no name" if name is None else repr(name)

    @property
    def disordered(self) -> Mask:
        """The sites of the species that have a width, less the traps."""
        return ((self.widths > 0) & ~self.is_trap)[self.labels]

    @property
    def copies(self) -> int:
        """How often the film repeats its energies; 0 if they have no width."""
        _, repeats = np.unique(self.residuals[self.disordered], return_counts=True)
        return int(np.gcd.reduce(repeats))


class Species(NamedTuple):
    names: list[str | None]
    #: By site, the place of its species among the `names`.
    labels: Ints


def species_labels(material: Material) -> Species:
    if material.species is None:
        return Species([None], np.zeros(material.size, np.int64))
    listed = material.species.tolist()
    places = {name: place for place, name in enumerate(dict.fromkeys(listed))}
    labels = np.fromiter(map(places.__getitem__, listed), np.int64, len(listed))
    return Species([None if name is None else str(name) for name in places], labels)


def host_species(sites: Ints | Floats, means: Floats) -> int:
    """That from which a depth is measured: of the common species, the one that carriers prefer.

    A species is common if it has at least half as many `sites` as the commonest.
    """
    return int(np.where(2 * sites >= sites.max(), means, np.inf).argmin())


def _with_traps_apart(species: Species, traps: Traps) -> tuple[Species, Ints]:
    """The species with one more for each level of traps, and the host of each."""
    if not len(traps.sites):
        return species, np.arange(len(species.names))
    levels = np.column_stack((traps.groups, traps.levels))
    _, firsts, kinds = np.unique(levels, axis=0, return_index=True, return_inverse=True)
    labels = species.labels.copy()
    labels[traps.sites] = len(species.names) + kinds.ravel()
    names = [*species.names, *(species.names[group] for group in traps.groups[firsts])]
    hosts = np.append(np.arange(len(species.names)), traps.hosts[firsts])
    # A species that is all traps has no site left.
    kept, labels = np.unique(labels, return_inverse=True)
    return Species([names[place] for place in kept], labels), np.searchsorted(kept, hosts[kept])


def site_energies(material: Material, purpose: str) -> Floats:
    energies = material.energies
    if energies is None or material.energy_differences is not None or np.isnan(energies).any():
        raise InputError(f"{purpose} needs the energy of every site, and no energy_difference")
    return energies


def fit_density_of_states(
    material: Material,
    purpose: str,
    sigma: Widths | None = None,
    excess: Floats | None = None,
    traps: Traps = NO_TRAPS,
) -> DensityOfStates:
    """`sigma` is the true width of all species, or a mapping for some. The others' is estimated.

    `excess` is by site: the variance that errors have added to its energy, which is taken out.
    """
    energies = site_energies(material, purpose).copy()
    energies[traps.sites] = traps.levels
    (names, labels), hosts = _with_traps_apart(species_labels(material), traps)
    counts = np.bincount(labels)
    means = sum_by(labels, energies, len(names)) / counts
    deviations = energies - means[labels]
    variances = sum_by(labels, deviations**2, len(names)) / np.maximum(counts - 1, 1)
    site_excess = np.zeros(len(labels)) if excess is None else excess
    # The traps' levels are free of errors, though predicted ones still lack their variance.
    site_excess = site_excess.copy()
    site_excess[traps.sites] = np.minimum(site_excess[traps.sites], 0.0)
    added = sum_by(labels, site_excess, len(names)) / counts
    widths = np.sqrt(np.maximum(variances - added, _LEAST_TRUE_WIDTH**2 * added))
    stated = stated_widths(names, sigma)
    widths[list(stated)] = list(stated.values())

    # Where errors differ, each site counts by what it tells.
    weights = np.ones(len(labels))
    for species in range(len(names) if site_excess.max() > 0 else 0):
        own = labels == species
        squared_errors = site_excess[own]
        if np.ptp(squared_errors) == 0:
            continue
        if species not in stated:
            likelihood = WidthLikelihood(energies[own], squared_errors)
            widths[species] = math.sqrt(likelihood.likeliest(least_variance(squared_errors)))
        variance = max(widths[species], NO_SPREAD) ** 2
        precisions = 1 / (variance + squared_errors)
        weights[own] = precisions / precisions.mean()
        means[species] = np.average(energies[own], weights=precisions)
        added[species] = np.average(squared_errors, weights=precisions)

    widths[widths < NO_SPREAD] = 0.0
    residuals = (energies - means[labels]) / np.where(widths > 0, widths, np.inf)[labels]
    return DensityOfStates(
        names, labels, counts, means, widths, residuals, added, site_excess, weights, hosts
    )


def least_variance(squared_errors: Floats) -> float:
    """That energies with these errors are taken to have. With exact ones it is as good as 0."""
    return max(_LEAST_TRUE_WIDTH**2 * float(squared_errors.min()), (NO_SPREAD / 2) ** 2)


def require_spread(material: Material, purpose: str, excess: Floats, traps: Traps) -> None:
    """Refuse errors that alone would spread the energies more than they are.

    A few sites beside a commoner species may be that narrow by chance, and a few large errors
    only make their own sites count less.
    """
    given = fit_density_of_states(material, purpose, traps=traps)
    is_sample = (given.counts >= min(LEAST_SAMPLE, given.counts.max())) & ~given.is_trap
    for species in np.flatnonzero(is_sample).tolist():
        squared_errors = excess[given.labels == species]
        usual = min(squared_errors.mean(), np.median(squared_errors))
        variance = given.widths[species] ** 2
        # Better sites tell the width even where the others are a little narrow by chance.
        by_chance = 1 + _BEYOND_DOUBT * math.sqrt(2 / len(squared_errors))
        if squared_errors.min() <= variance and usual <= by_chance * variance:
            continue
        raise InputError(
            f"an energy_error of {math.sqrt(usual):.3g} eV exceeds the spread of the "
            f"energies{given.whose(species)} themselves, {given.widths[species]:.3g} eV. Check its "
            'unit; or, if a model predicted them, use error_model="berkson" (--error-model berkson)'
        )


def stated_widths(names: list[str | None], sigma: Widths | None) -> dict[int, float]:
    if not isinstance(sigma, Mapping):
        sigma = {} if sigma is None else dict.fromkeys(names, sigma)
    for name in sigma:
        if name not in names:
            raise InputError(f"true_sigma names {name!r}, but the species are {names}")
    widths = {names.index(name): sigma[name] for name in sigma}
    return {place: width if width >= NO_SPREAD else 0.0 for place, width in widths.items()}
