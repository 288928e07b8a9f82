"""Deep wells that are planted in a box, where they stand for sites too rare for it."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints, Mask, sum_by
from nxgrw._bulk.counting import FAIR_SAMPLE, BoxRecipe
from nxgrw._bulk.request import PURPOSE
from nxgrw._bulk.supercell import LargeBox
from nxgrw._physics.energies.random_field import RandomField
from nxgrw._physics.geometry.cell import Cell

# Random sites that keep their distance, each with the chance that it had of being drawn.
#
# Every site has a clock that rings at a random time, at the rate q_i. A site is drawn if it rings
# before the time T, and before all others near it. With Q_i the sum of their rates and its own, the
# chance of that is
#
#     P_i = (q_i/Q_i)·[1 − exp(−Q_i·T)].
#
# B. Matérn, "Spatial Variation", 2nd ed., Springer (1986), section 3.6.

# By the time T, a neighbourhood has had about this many rings, so few are left without a site.
_RINGS = 3


class SpacedSites:
    def __init__(self, cell: Cell, positions: Floats, metric: Floats) -> None:
        """Prepare to draw sites whose distance, with the vector times `metric`, is 1 or more."""
        self._size = len(positions)
        cell = Cell(cell.vectors @ metric, cell.periodic)
        # Along a vector much shorter than that, all of a site's images are as near as it is.
        repeats = cell.periodic & (np.linalg.norm(cell.vectors, axis=1) > 0.3)
        points = cell.wrap(positions @ metric)
        searched = cell.with_periodic(repeats)
        self._points, self._owners = searched.with_images(points, 1.0)
        self._tree = scipy.spatial.KDTree(self._points)
        probes = np.linspace(0, self._size - 1, 10).astype(np.int64)
        #: About how many sites are drawn at a time.
        self.usual_count = self._size / np.mean([len(near) for near in self._near(probes)])

    def _near(self, sites: Ints) -> list[Ints]:
        # Just short of 1, so that a lattice's shell is not cut by rounding.
        found = self._tree.query_ball_point(self._points[sites], 0.9999)
        return [np.unique(self._owners[points]) for points in found]

    def draw(self, rates: Floats, random: np.random.Generator) -> tuple[Ints, Floats]:
        """A draw of sites, and the chance that each had of being drawn."""
        rates = rates * (_RINGS * self.usual_count / rates.sum())
        with np.errstate(divide="ignore", over="ignore"):
            times = random.exponential(size=self._size) / rates
        rung = np.flatnonzero(times < 1)
        sites = []
        chances = []
        for site, near in zip(rung.tolist(), self._near(rung), strict=True):
            if times[site] <= times[near].min():
                total = rates[near].sum()
                sites.append(site)
                chances.append(rates[site] / total * -np.expm1(-total))
        return np.array(sites, np.int64), np.array(chances)


# Which sites of a box are made deep, and how deep: Eq. (22) of docs/theory.md.
#
# The deepest sites of a species are too rare for a box, so wells stand for them. A well is drawn in
# three steps: its site; whether it is a guest or that site's own species; and its depth. Each step
# prefers what holds many carriers, and the well's weight undoes that preference.
#
# A depth is counted downward, in widths of the part of the energies that is planted.
#
# A. B. Owen, "Monte Carlo theory, methods and examples" (2013), chapter 9, on importance sampling.

# In hops, the least distance between two wells, at which about one site in a hundred has one.
_LEAST_DISTANCE = 2.5
# In kT: the depth that the wells would have if they were spread over all sites. The estimate may be
# off by as much, and its time is in inverse proportion.
_MOST_CROWDING = 0.12
# Where both have wells, neither the guests nor the host get a smaller share of them. What they hold
# at rest is only a guide to what matters in a field, or to a thin film.
_LEAST_SHARE_OF_WELLS = 0.2
# A species with a smaller share of the carriers loses too few with its deepest sites to matter.
_NOTABLE_TAIL = 0.01
# For a flight, this share of the wells is drawn whatever they hold. On thiophene that halves the
# scatter between boxes at 100 nm, and leaves that at 10 µm as it is.
_FOR_THIN_FILMS = 0.5
#: In widths and in kT: the step of the depths, and that to which a site's odds are rounded.
STEP = 0.02


class Wells(NamedTuple):
    sites: Ints
    depths: Floats
    #: For how many of a box's sites each stands.
    weights: Floats
    is_guest: Mask


class PlainBox(NamedTuple):
    """A box without wells that has been solved. All is by site."""

    #: The film's own species, and those with the guests in their places.
    hosts: Ints
    labels: Ints
    energies: Floats
    depths: Floats
    occupation: Floats


class _Depths(NamedTuple):
    """The depths of one species' wells, with their true probabilities and those for drawing."""

    values: Floats
    true: Floats
    drawn: Floats
    #: The logarithm of how much a site of this species is preferred.
    log_importance: float


class WellChoice:
    def __init__(self, box: LargeBox, statistics: BoxRecipe, planted: RandomField) -> None:
        """Prepare to choose wells in the part `planted` of the energies."""
        self._box = box
        self._statistics = statistics
        self._count = statistics.blended
        self._level = self._count.fermi_level(statistics.filling)
        self._planted = planted
        self._planted_width = math.sqrt(planted.variance)
        self._sites_by_species = statistics.sites_in(box.labels)
        self._plan_below(FAIR_SAMPLE)
        # A few wells sample the shallower traps worse than the plain box's own sites do.
        if statistics.needs_every_depth and self.usual_count < 2 * FAIR_SAMPLE:
            self._plan_below(max(self.usual_count / 2, 1.0))

    def _plan_below(self, deepest: float) -> None:
        """Let the wells stand for about so many of a box's `deepest` sites of each species."""
        has_wells = self._species_with_wells()
        shares = np.minimum(deepest / self._sites_by_species.clip(1), 1 - 1e-6)
        #: By species: the depth down to which the plain box's own sites count.
        self.cuts = np.where(has_wells, -scipy.special.ndtri(shares), np.inf)

        self._depths = {
            species: self._depths_of(species) for species in np.flatnonzero(has_wells).tolist()
        }
        log_importances = np.full(len(has_wells), -np.inf)
        for species, depths in self._depths.items():
            log_importances[species] = depths.log_importance
        self._importances = scipy.special.softmax(log_importances)
        self._share_of_guests = self._share_of_guest_wells()
        material = self._box.material
        self._sites = SpacedSites(material.cell, material.located(PURPOSE), self._exclusion())

    def _species_with_wells(self) -> Mask:
        """A mask of the species that get wells, which are those with a width.

        The rarer of host and guests needs none, but must hold carriers.
        """
        has_width = self._count.widths > 0
        guests = self._statistics.guests
        if guests is None:
            return has_width
        carriers = self._count.by_species(self._level)
        has_tail = has_width & (carriers > _NOTABLE_TAIL * carriers.sum())
        holds_carriers = has_tail | self._count.are_traps(self._level)
        chosen = np.where(guests.is_rarer(len(has_width)), holds_carriers, has_width)
        return chosen if chosen.any() else has_width

    def _depths_of(self, species: int) -> _Depths:
        """The depths that a species' wells are drawn from.

        A field makes the wells that matter shallower than at rest, by an unknown amount.

        So they are drawn by the root of what they hold at rest, which is a wider distribution.
        """
        width = self._planted_width * self._count.widths[species]
        cut = self.cuts[species]
        depths = np.arange(cut + STEP / 2, max(width, cut) + 5, STEP)
        log_true = math.log(STEP / math.sqrt(2 * math.pi)) - depths**2 / 2
        log_odds = self._level - self._count.means[species] + width * depths
        log_roots = (log_true + scipy.special.log_expit(log_odds)) / 2
        drawn = scipy.special.softmax(log_roots)
        if self._statistics.needs_every_depth:
            # A thin film's flight rests on the shallow wells, which hold little at this level.
            of_any_depth = scipy.special.softmax(log_true / 2)
            drawn = (1 - _FOR_THIN_FILMS) * drawn + _FOR_THIN_FILMS * of_any_depth
        return _Depths(depths, np.exp(log_true), drawn, scipy.special.logsumexp(log_roots))

    def _share_of_guest_wells(self) -> float:
        if self._statistics.guests is None or not self._importances[-1]:
            return 0.0
        if not self._importances[:-1].any():
            return 1.0
        worth = self._importances * np.sqrt(self._sites_by_species)
        share = worth[-1] / worth.sum()
        return float(np.clip(share, _LEAST_SHARE_OF_WELLS, 1 - _LEAST_SHARE_OF_WELLS))

    @property
    def usual_count(self) -> float:
        """The usual number of wells in a box."""
        if self._statistics.guests is not None:
            # Any site can be made a guest, or a host again.
            return float(self._sites.usual_count)
        candidates = self._sites_by_species[self._importances > 0].sum()
        return float(min(self._sites.usual_count, candidates))

    @property
    def deep_guests(self) -> float:
        """The mean number of guests for which a box's wells stand."""
        if not self._share_of_guests:
            return 0.0
        return float(self._sites_by_species[-1] * scipy.special.ndtr(-self.cuts[-1]))

    def _typical_depths(self) -> Floats:
        """The typical depth of each species' wells; 0 for one that has none."""
        typical = np.zeros(len(self.cuts))
        for species, depths in self._depths.items():
            typical[species] = depths.values @ depths.drawn
        return typical

    def _exclusion(self) -> Floats:
        """The matrix that makes a vector shorter than 1 if two wells that far apart would meet."""
        box = self._box
        # About the same share of the sites has a well in a chain, a monolayer and the bulk.
        dimensions = int(box.shape.percolating.sum())
        least_hops = _LEAST_DISTANCE ** (3 / dimensions)

        # A deep site can block its stack, so along that wells are runs apart, and not hops.
        runs = 1 / np.linalg.norm(box.shape.metric, axis=0)
        stretches = np.maximum(runs / np.sort(runs)[-2], 1)
        distances = np.maximum(least_hops * box.shape.hop * stretches, self._uncrowded_radius())
        return box.shape.metric * runs / distances  # type: ignore[no-any-return]

    def _uncrowded_radius(self) -> float:
        """The radius in nm that has enough sites to dilute one well to `_MOST_CROWDING`."""
        # Correlation lowers the sites around a well's centre. This is their sum, in kT.
        falls = self._typical_depths() * self._count.widths
        fall = falls[self._importances.argmax()]
        if self._statistics.guests is not None:
            # Those sites are mostly of the commonest species, whichever the centre is.
            fall = self._typical_depths().max() * self._count.widths[self._count.sites.argmax()]
        covariances = self._planted.covariances(np.zeros(3), np.array([0]), np.ones(1))
        rim = covariances[1:].clip(0).sum() * fall / self._planted_width

        sites = min(int(rim / _MOST_CROWDING), self._box.size - 1)
        material = self._box.material
        positions = material.located(PURPOSE)
        separations = material.cell.nearest_image(positions - positions[0])
        return float(np.partition(np.linalg.norm(separations, axis=1), sites)[sites])

    def draw(self, plain: PlainBox, random: np.random.Generator) -> Wells:
        # The sites.
        as_own, as_guest = self._preferences_by_species(plain.hosts)
        preferences = as_own + as_guest
        # Half by a guess and half evenly, so that a wrong guess at most doubles the variance.
        sites, chances = self._sites.draw(preferences * (1 + self._guess(plain)), random)
        weights = 1 / chances

        # Their species.
        is_guest = np.zeros(len(sites), bool)
        guests = self._statistics.guests
        if guests is not None:
            drawn = as_guest / preferences[sites]
            is_guest = _stratified(len(sites), random) < drawn
            true = np.where(is_guest, guests.share, 1 - guests.share)
            weights *= true / np.where(is_guest, drawn, 1 - drawn)
        labels = self._statistics.replaced(plain.hosts[sites], is_guest)

        # Their depths.
        depths = np.zeros(len(sites))
        for species, table in self._depths.items():
            own = np.flatnonzero(labels == species)
            places = np.searchsorted(table.drawn.cumsum()[:-1], _stratified(len(own), random))
            depths[own] = table.values[places]
            weights[own] *= table.true[places] / table.drawn[places]
        return Wells(sites, depths, weights, is_guest)

    def _preferences_by_species(self, hosts: Ints) -> tuple[Floats, float]:
        """The preferences for a well of each site's own species, and for a guest's on any site."""
        as_own = self._importances[hosts]
        if as_own.any():
            as_own = as_own * (1 - self._share_of_guests) / as_own.mean()
        return as_own, self._share_of_guests

    def _guess(self, plain: PlainBox) -> Floats:
        """How many times more each site would hold as a well than is usual for its species.

        That is its inflow over its outflow, if it alone were deep and disturbed no other. It finds
        the few places, such as dead ends, where a deep site holds the most.
        """
        box = self._box
        tails = box.material.tails
        heads = box.material.heads
        labels = self._statistics.replaced(plain.hosts, np.array(self._share_of_guests > 0.5))
        means = self._count.means
        widths = self._planted_width * self._count.widths
        changes = widths[plain.labels] * plain.depths - (widths * self._typical_depths())[labels]
        changes += means[labels] - means[plain.labels]

        arriving = plain.occupation[tails] * box.rates(plain.energies, changes[heads])
        leaving = box.rates(plain.energies, -changes[tails])
        inflow = sum_by(heads, arriving, box.size)
        outflow = sum_by(tails, leaving, box.size)
        tiny = np.finfo(float).tiny
        log_held = np.log(inflow + tiny) - np.log(outflow + tiny)
        held = np.exp(log_held - log_held.max()) + tiny
        usual = np.bincount(labels, held) / np.bincount(labels).clip(1)
        return held / usual[labels]  # type: ignore[no-any-return]


def _stratified(count: int, random: np.random.Generator) -> Floats:
    """One number from each of so many equal parts of [0, 1), which lowers the variance."""
    return (random.permutation(count) + random.random(count)) / max(count, 1)
