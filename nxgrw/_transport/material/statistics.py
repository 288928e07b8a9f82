"""The statistics of a material, from which new boxes of it are drawn."""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._physics.energies.energy_model import EnergyModel
from nxgrw._transport.material.counting import AddedGuests, IdealCount


class Arrangement(NamedTuple):
    """By site of a new box: the film's own species, and those with the guests in their places."""

    hosts: Ints
    labels: Ints


class Statistics(NamedTuple):
    """What new boxes are drawn from. The `ideal` count has the film's own species, in kT."""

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
        """With the guests, if there are any, as the last species."""
        return self.ideal.with_guests(self.guests)

    def labels(self, given: Ints, random: np.random.Generator) -> Ints:
        """The film's species on a new box's sites. A small change in the shares changes few."""
        if not self.is_mixture:
            return given
        limits = np.cumsum(self.ideal.sites[:-1]) / self.ideal.sites.sum()
        ranks = (random.permutation(len(given)) + 0.5) / len(given)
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
        """By species of the `blended` count, how many of a new box's sites are of it."""
        sites = np.bincount(given, minlength=len(self.ideal.sites)).astype(float)
        if self.is_mixture:
            sites = len(given) * self.ideal.sites / self.ideal.sites.sum()
        return self.ideal._replace(sites=sites).with_guests(self.guests).sites.astype(float)

    def energies(self, labels: Ints, scores: Floats) -> Floats:
        count = self.blended
        return count.means[labels] + count.widths[labels] * scores
