"""Which sites of a box are made deep, and how deep: Eq. (22) of docs/theory.md.

Both are drawn by about how many carriers such a well holds, and a weight undoes that preference.

A. B. Owen, "Monte Carlo theory, methods and examples" (2013), chapter 9, on importance sampling.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._physics.energies.random_field import RandomField
from nxgrw._transport.material.counting import FAIR_SAMPLE
from nxgrw._transport.material.large_box import LargeBox
from nxgrw._transport.material.sample import PURPOSE
from nxgrw._transport.material.spacing import SpacedSites
from nxgrw._transport.material.statistics import Statistics

# In hops, the least distance between two wells, at which about one site in a hundred has one.
_LEAST_DISTANCE = 2.5
# In kT: the depth that the wells would have if they were spread over all sites. The estimate may be
# off by as much, and its time is in inverse proportion.
_MOST_CROWDING = 0.12
#: In widths and in kT: the step of the depths, and that to which a site's odds are rounded.
STEP = 0.02


class Wells(NamedTuple):
    sites: Ints
    #: In widths of the part of the energies that is planted.
    depths: Floats
    #: For how many of a box's sites each stands.
    weights: Floats


class _Depths(NamedTuple):
    """Of one species' wells: their true probabilities, and those with which they are drawn."""

    values: Floats
    true: Floats
    drawn: Floats


class WellChoice:
    def __init__(self, box: LargeBox, statistics: Statistics, planted: RandomField) -> None:
        """The wells are in the part `planted` of the energies."""
        self._box = box
        self._statistics = statistics
        self._planted = planted
        self._planted_width = math.sqrt(planted.variance)
        self._counts = statistics.sites_in(box.labels)
        self._plan_below(FAIR_SAMPLE)
        # A few wells sample the shallower traps worse than the plain box's own sites do.
        if statistics.needs_every_depth and self.usual_count < 2 * FAIR_SAMPLE:
            self._plan_below(max(self.usual_count / 2, 1.0))

    def _plan_below(self, deepest: float) -> None:
        """The wells stand for about so many of a box's `deepest` sites of each species."""
        shares = np.minimum(deepest / self._counts.clip(1), 1 - 1e-6)
        #: By species: the depth down to which the plain box's own sites count.
        self.cuts = np.where(
            self._statistics.ideal.widths > 0, -scipy.special.ndtri(shares), np.inf
        )
        self._depths, self._importances = self._plan_depths()
        material = self._box.material
        self._sites = SpacedSites(material.cell, material.located(PURPOSE), self._exclusion())

    @property
    def usual_count(self) -> float:
        """Of the wells in a box."""
        candidates = self._counts[self._importances > 0].sum()
        return float(min(self._sites.usual_count, candidates))

    def _plan_depths(self) -> tuple[dict[int, _Depths], Floats]:
        """By species: the depths, and how much its sites are preferred.

        A field makes the wells that matter shallower than at rest, by an unknown amount. So they
        are drawn by the root of what they hold at rest, which is a wider distribution.
        """
        count = self._statistics.ideal
        level = count.fermi_level(self._statistics.filling)
        tables = {}
        log_importances = np.full(len(count.sites), -np.inf)
        for species in np.flatnonzero(count.widths).tolist():
            width = self._planted_width * count.widths[species]
            cut = self.cuts[species]
            depths = np.arange(cut + STEP / 2, max(width, cut) + 5, STEP)
            log_true = math.log(STEP / math.sqrt(2 * math.pi)) - depths**2 / 2
            log_held = scipy.special.log_expit(level - count.means[species] + width * depths)
            log_roots = (log_true + log_held) / 2
            drawn = scipy.special.softmax(log_roots)
            tables[species] = _Depths(depths, np.exp(log_true), drawn)
            log_importances[species] = scipy.special.logsumexp(log_roots)
        return tables, scipy.special.softmax(log_importances)

    def _typical_depths(self) -> Floats:
        """By species; 0 for one that has no wells."""
        typical = np.zeros(len(self.cuts))
        for species, depths in self._depths.items():
            typical[species] = depths.values @ depths.drawn
        return typical

    def _exclusion(self) -> Floats:
        """A vector times this matrix is shorter than 1 if two wells that far apart would meet."""
        box = self._box
        material = self._box.material
        species = int(self._importances.argmax())
        depth = self._typical_depths()[species] * self._statistics.ideal.widths[species]
        # Each well gets as many sites around it as dilute it to the crowding that is allowed.
        well = self._planted.covariances(np.zeros(3), np.array([0]), np.ones(1))
        volume = well[1:].clip(0).sum() * depth / self._planted_width
        sites = min(int(volume / _MOST_CROWDING), box.size - 1)
        positions = material.located(PURPOSE)
        separations = material.cell.nearest_image(positions - positions[0])
        radius = np.partition(np.linalg.norm(separations, axis=1), sites)[sites]

        # About the same share of the sites has a well in a chain, a monolayer and the bulk.
        dimensions = int(box.shape.percolating.sum())
        least_hops = _LEAST_DISTANCE ** (3 / dimensions)

        # A deep site can block its stack, so along that wells are runs apart, and not hops.
        runs = 1 / np.linalg.norm(box.shape.metric, axis=0)
        stretches = np.maximum(runs / np.sort(runs)[-2], 1)
        distances = least_hops * box.shape.hop * stretches
        return box.shape.metric * runs / np.maximum(distances, radius)  # type: ignore[no-any-return]

    def draw(
        self,
        labels: Ints,
        energies: Floats,
        occupation: Floats,
        depths: Floats,
        random: np.random.Generator,
    ) -> Wells:
        """For a plain box that has been solved, whose sites lie at these `depths`."""
        held = self._held_if_deep(labels, energies, occupation, depths)
        usual = np.bincount(labels, held) / np.bincount(labels).clip(1)
        # Half by that guess and half evenly, so that a wrong guess at most doubles the variance.
        preferences = self._importances[labels] * (1 + held / usual[labels])
        sites, chances = self._sites.draw(preferences, random)
        # Their depths. Each weight undoes the preference for its site, and then that for its depth.
        chosen = np.zeros(len(sites))
        weights = 1 / chances
        for species, table in self._depths.items():
            own = np.flatnonzero(labels[sites] == species)
            # One number from each of as many equal parts of [0, 1), which lowers the variance.
            strata = (random.permutation(len(own)) + random.random(len(own))) / max(len(own), 1)
            places = np.searchsorted(table.drawn.cumsum()[:-1], strata)
            chosen[own] = table.values[places]
            weights[own] *= table.true[places] / table.drawn[places]
        return Wells(sites, chosen, weights)

    def _held_if_deep(
        self, labels: Ints, energies: Floats, occupation: Floats, depths: Floats
    ) -> Floats:
        """Each site's inflow over its outflow, if it alone were deep and disturbed no other.

        This finds the few places, such as dead ends, where a deep site holds the most.
        """
        box = self._box
        tails = box.material.tails
        heads = box.material.heads
        widths = self._planted_width * self._statistics.ideal.widths
        changes = widths[labels] * (depths - self._typical_depths()[labels])
        arriving = occupation[tails] * box.rates(energies, changes[heads])
        leaving = box.rates(energies, -changes[tails])
        inflow = sum_by(heads, arriving, box.size)
        outflow = sum_by(tails, leaving, box.size)
        tiny = np.finfo(float).tiny
        log_held = np.log(inflow + tiny) - np.log(outflow + tiny)
        return np.exp(log_held - log_held.max()) + tiny  # type: ignore[no-any-return]
