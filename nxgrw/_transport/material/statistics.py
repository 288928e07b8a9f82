"""The statistics of a material, from which new boxes of it are drawn."""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints
from nxgrw._physics.energies.energy_model import EnergyModel
from nxgrw._transport.material.counting import IdealCount


class Statistics(NamedTuple):
    """What new boxes are drawn from. The `ideal` count has their energies, in kT."""

    ideal: IdealCount
    model: EnergyModel
    density: float
    #: The density or, for 0, a negligible one.
    filling: float
    #: Whether the species are dealt out afresh, in the shares of the `ideal` count.
    is_mixture: bool = False
    #: Whether shallow traps matter too, as they do to a flight, and not only the deepest.
    needs_every_depth: bool = False

    def labels(self, given: Ints, random: np.random.Generator) -> Ints:
        """The species of a new box's sites. A small change in the shares changes only a few."""
        if not self.is_mixture:
            return given
        limits = np.cumsum(self.ideal.sites[:-1]) / self.ideal.sites.sum()
        ranks = (random.permutation(len(given)) + 0.5) / len(given)
        return np.searchsorted(limits, ranks)

    def sites_in(self, given: Ints) -> Floats:
        """By species, how many of a new box's sites are of it."""
        if self.is_mixture:
            return len(given) * self.ideal.sites / self.ideal.sites.sum()  # type: ignore[no-any-return]
        return np.bincount(given, minlength=len(self.ideal.sites)).astype(float)

    def energies(self, labels: Ints, scores: Floats) -> Floats:
        return self.ideal.means[labels] + self.ideal.widths[labels] * scores
