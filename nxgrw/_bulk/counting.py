"""The ideal density of states: the carriers that it holds, and new boxes that are drawn from it."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._engine import quantities
from nxgrw._physics.energies.energy_model import EnergyModel

# How many carriers the infinite material holds in equilibrium: Eq. (12) of docs/theory.md.
#
# The sites that conduct are common, and a small box has them. The sites that hold the carriers are
# rare, so they are counted over each species' ideal Gaussian instead. Energies here are in kT.

# In widths: how far the quadrature goes below where the carriers sit, and above the mean. The
# Gaussian has under 1e-10 of its weight beyond either.
_BELOW_CARRIERS = 6.5
_TOP = 7.0
#: This many of anything are a fair sample of it, good to a fifth.
FAIR_SAMPLE = 25
# A species with a smaller share of the carriers at rest has hardly any in a field either.
_NOTABLE_CARRIERS = 1e-4
# The host's share where all sites are guests. It holds no carrier, and yet has a logarithm.
_NO_HOST = 1e-200


@functools.cache
def _legendre(order: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(order)


def _quadrature(width: float) -> tuple[Floats, Floats]:
    """Points z and weights for a mean over the standard normal law, down past z = −width.

    The Fermi function's edge is 1/width wide, so a wider Gaussian gets more points.
    """
    bottom = -width - _BELOW_CARRIERS
    points, weights = _legendre(24 + int((_TOP - bottom) * (1 + width / 3)))
    scores = bottom + (points + 1) * (_TOP - bottom) / 2
    density = np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
    return scores, density * weights * (_TOP - bottom) / 2


class AddedGuests(NamedTuple):
    """Guests that replace a `share` of the sites, with their energies in kT.

    Their `depth` is below the mean of the species `host`, whose `width` is theirs if None.
    """

    share: float
    depth: float
    width: float | None
    host: int

    def is_rarer(self, species: int) -> Mask:
        """A mask over so many species: the guests, which are last, or above a half the others."""
        return (np.arange(species) == species - 1) == (self.share <= 0.5)


class IdealCount(NamedTuple):
    """The ideal density of states: each species' number of sites, mean energy and width."""

    sites: Ints | Floats
    means: Floats
    widths: Floats

    def with_guests(self, guests: AddedGuests | None) -> "IdealCount":
        """The count with the guests as its last species, placed by their host's mean and width."""
        if guests is None:
            return self
        left = max(1 - guests.share, _NO_HOST)
        width = self.widths[guests.host] if guests.width is None else guests.width
        return IdealCount(
            sites=np.append(left * self.sites, guests.share * self.sites.sum()),
            means=np.append(self.means, self.means[guests.host] - guests.depth),
            widths=np.append(self.widths, width),
        )

    def _by_score(self, species: int, level: float) -> tuple[Floats, Floats]:
        """Points z, and the carriers that one species holds at each."""
        scores, weights = _quadrature(float(self.widths[species]))
        filled = scipy.special.expit(level - self.means[species] - self.widths[species] * scores)
        return scores, self.sites[species] * weights * filled

    def by_species(self, level: float) -> Floats:
        """The carriers that each species holds at this Fermi level."""
        carriers = np.empty(len(self.sites))
        for species in range(len(self.sites)):
            _, by_score = self._by_score(species, level)
            carriers[species] = by_score.sum()
        return carriers

    def are_traps(self, level: float) -> Mask:
        """The species with a notable share of the carriers, above their share of the sites."""
        carriers = self.by_species(level)
        shares = carriers / carriers.sum()
        return shares > np.maximum(self.sites / self.sites.sum(), _NOTABLE_CARRIERS)  # type: ignore[no-any-return]

    def dilute_logs(self) -> Floats:
        """The logarithm of `by_species`, less the level, where all sites are nearly empty."""
        return np.log(self.sites) - self.means + self.widths**2 / 2

    def log_odds(self, level: float) -> float:
        """The log odds ln[c/(1 − c)] of the carriers per site c, at this Fermi level."""
        share = min(max(self.by_species(level).sum() / self.sites.sum(), 1e-320), 1 - 1e-15)
        return math.log(share) - math.log1p(-share)

    def rise(self, level: float) -> float:
        """The derivative of `log_odds` by the Fermi level."""
        # Σ p·(1 − p)
        can_rise = 0.0
        for species, (mean, width) in enumerate(zip(self.means, self.widths, strict=True)):
            scores, carriers = self._by_score(species, level)
            can_rise += carriers @ scipy.special.expit(mean + width * scores - level)
        held = self.by_species(level).sum()
        return float(can_rise / held / (1 - held / self.sites.sum()))

    def holding_share(self, level: float) -> float:
        """The share of the sites that in effect hold the carriers: ⟨p⟩²/⟨p²⟩.

        It is about the density where the deepest sites are full, and exp(−σ²) where none is.
        """
        log_sums = np.empty((2, len(self.sites)))
        for species, width in enumerate(self.widths.tolist()):
            scores, weights = _quadrature(2 * width)
            log_filled = scipy.special.log_expit(level - self.means[species] - width * scores)
            log_sites = np.log(self.sites[species] * weights + 1e-320)
            for power in (1, 2):
                log_sums[power - 1, species] = np.logaddexp.reduce(log_sites + power * log_filled)
        log_sum, log_sum_of_squares = np.logaddexp.reduce(log_sums, axis=1)
        log_share = 2 * log_sum - log_sum_of_squares - math.log(self.sites.sum())
        return math.exp(max(log_share, -600))

    def fermi_level(self, density: float) -> float:
        start = float(self.means @ self.sites / self.sites.sum())
        wanted = math.log(density) - math.log1p(-density)

        def constraint(levels: Floats) -> float:
            return self.log_odds(levels.item()) - wanted

        return start + quantities.shift_to_fill(np.array([start]), constraint)

    def influences(self, level: float, labels: Ints, residuals: Floats) -> tuple[Floats, Floats]:
        """What each site adds to `log_odds`, through its species' mean and width: Eq. (14).

        Of n sites, one with the residual r moves the mean by σ·r/n, and ln σ by (r² − 1)/(2n). The
        count answers to those with the carriers' mean z/σ and their mean z² − 1.
        """
        through_mean, through_width = np.zeros((2, len(labels)))
        for species in np.flatnonzero(self.widths).tolist():
            scores, carriers = self._by_score(species, level)
            own = residuals[labels == species]
            sites = self.sites[species]
            through_mean[labels == species] = (carriers @ scores) * own / sites
            on_log_width = (own**2 - 1) / (2 * sites)
            through_width[labels == species] = (carriers @ (scores**2 - 1)) * on_log_width
        carriers = self.by_species(level).sum()
        total = carriers * (1 - carriers / self.sites.sum())
        return through_mean / total, through_width / total


# The statistics of a material, from which new boxes of it are drawn.


class Arrangement(NamedTuple):
    """The species on a new box's sites: the film's own, and those with the guests in place."""

    hosts: Ints
    labels: Ints


class BoxRecipe(NamedTuple):
    """The statistics from which new boxes are drawn.

    The `ideal` count has the film's own species, in kT.
    """

    ideal: IdealCount
    model: EnergyModel
    density: float
    #: The density or, for 0, a negligible one.
    filling: float
    #: Whether the species are dealt out afresh, in the shares of the `ideal` count.
    is_mixture: bool = False
    #: Whether shallow traps matter too, as they do to a flight, and not only the deepest.
    needs_every_depth: bool = False
    guests: AddedGuests | None = None

    @property
    def blended(self) -> IdealCount:
        """The ideal count with the guests, if there are any, as its last species."""
        return self.ideal.with_guests(self.guests)

    def labels(self, given: Ints, random: np.random.Generator) -> Ints:
        """The film's species on a new box's sites. A small change in the shares changes few."""
        if not self.is_mixture:
            return given
        limits = np.cumsum(self.ideal.sites[:-1]) / self.ideal.sites.sum()
        # The number of a rare species is rounded up or down at random, so that its mean is exact.
        offset = random.random() if self.ideal.sites.min() < FAIR_SAMPLE else 0.5
        ranks = (random.permutation(len(given)) + offset) / len(given)
        return np.searchsorted(limits, ranks)

    def species(self, given: Ints, random: np.random.Generator) -> Arrangement:
        hosts = self.labels(given, random)
        if self.guests is None:
            return Arrangement(hosts, hosts)
        # Their number is rounded up or down at random, so that its mean is exact.
        ranks = random.permutation(len(given)) + random.random()
        return Arrangement(hosts, self.replaced(hosts, ranks < self.guests.share * len(given)))

    def replaced(self, labels: Ints, is_guest: Mask) -> Ints:
        """The `labels`, with the guests' own where a site `is_guest`."""
        return np.where(is_guest, len(self.ideal.sites), labels)

    def sites_in(self, given: Ints) -> Floats:
        """The number of a new box's sites that are of each species of the `blended` count."""
        sites = np.bincount(given, minlength=len(self.ideal.sites)).astype(float)
        if self.is_mixture:
            sites = len(given) * self.ideal.sites / self.ideal.sites.sum()
        return self.ideal._replace(sites=sites).with_guests(self.guests).sites.astype(float)

    def energies(self, labels: Ints, scores: Floats) -> Floats:
        count = self.blended
        return count.means[labels] + count.widths[labels] * scores
