"""How many carriers the infinite material holds, given the occupations of one box.

The sites that conduct are common, and a small box has them. The sites that hold the carriers are
rare, so they are counted over the ideal density of states instead.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints
from nxgrw._physics.density_of_states import DensityOfStates
from nxgrw._physics.material import Material
from nxgrw._physics.rates import compute_rates

# The tail is this many of the lowest sites, but begins 2 to 3 widths below the mean. Above it, a
# site's neighbours have adjusted to its energy.
_TAIL_SITES, _TAIL_SHARES = 80, (0.00135, 0.0228)
# They have a little within it too, and large boxes put that error at this many times its share.
_TAIL_ERROR = 1.5
_MOST_SURROUNDINGS = 1500


class _Nodes(NamedTuple):
    """Depths in widths from a species' mean, and the number of sites that each stands for."""

    depths: Floats
    sites: Floats


def _nodes(top: float, reduced: float, sites: int) -> _Nodes:
    """Up to `top`, and down past where one carrier sits. `reduced` is σ/kT."""
    bottom = min(-reduced - 6.5, top - 3)
    points, weights = np.polynomial.legendre.leggauss(24 + int((top - bottom) * (1 + reduced / 3)))
    depths = bottom + (points + 1) * (top - bottom) / 2
    density = np.exp(-(depths**2) / 2) / math.sqrt(2 * math.pi)
    return _Nodes(depths, sites * density * weights * (top - bottom) / 2)


class Count:
    """At rest, where every site has the Fermi–Dirac occupation of its energy."""

    #: The relative error of this way of counting.
    systematic_error = 0.0

    def __init__(
        self,
        states: DensityOfStates,
        reduced_widths: Floats,
        reduced_energies: Floats,
        density: float,
    ) -> None:
        """Energies and widths are in kT."""
        self._states, self._widths, self._energies = states, reduced_widths, reduced_energies
        self._density, self._size = density, len(states.labels)
        self._means = np.bincount(states.labels, reduced_energies) / states.counts
        self._as_they_are = reduced_widths[states.labels] == 0
        self._nodes = {
            species: _nodes(self._top(species), reduced_widths[species], states.counts[species])
            for species in np.flatnonzero(reduced_widths).tolist()
        }

    def _top(self, species: int) -> float:
        return 7.0

    def _occupations(self, species: int, logits: Floats) -> Floats:
        """At each node: a row for each of the surroundings in which a site there may lie."""
        level = logits[0] + self._energies[0]
        energies = self._means[species] + self._widths[species] * self._nodes[species].depths
        return scipy.special.expit(level - energies)[None, :]

    def _ideal(self, logits: Floats) -> dict[int, Floats]:
        """The carriers at each node."""
        return {
            species: self._occupations(species, logits).mean(axis=0) * nodes.sites
            for species, nodes in self._nodes.items()
        }

    def carriers(self, logits: Floats) -> float:
        ideal = sum(counts.sum() for counts in self._ideal(logits).values())
        return float(ideal + scipy.special.expit(logits[self._as_they_are]).sum())

    def excess(self, logits: Floats) -> float:
        share = min(max(self.carriers(logits) / self._size, 1e-320), 1 - 1e-15)
        return math.log(share / self._density) - math.log((1 - share) / (1 - self._density))

    def influences(self, logits: Floats, estimated: np.ndarray) -> tuple[Floats, Floats]:
        """What each site adds to `excess`: through its species' mean and count, and its width."""
        states = self._states
        direct, by_width = self._own_parts(logits), np.zeros(self._size)
        for species, carriers in self._ideal(logits).items():
            members, depths = states.labels == species, self._nodes[species].depths
            residuals = states.residuals[members]
            direct[members] += carriers @ depths * residuals / len(residuals)
            if estimated[species]:
                by_width[members] = (
                    carriers @ (depths**2 - 1) * (residuals**2 - 1) / (2 * len(residuals))
                )
        total = self._size * self._density * (1 - self._density)
        return direct / total, by_width / total

    def _own_parts(self, logits: Floats) -> Floats:
        return np.zeros(self._size)


class _Surroundings(NamedTuple):
    """By tail site and node: the rates from and to each neighbour, and a lift in logit."""

    sites: Ints
    inward: scipy.sparse.csr_array
    outward: scipy.sparse.csr_array
    lifts: Floats


class DrivenCount(Count):
    """In a field: each of the box's tail sites is given every energy of the ideal tail in turn."""

    def __init__(
        self, part: Material, states: DensityOfStates, thermal: float, density: float
    ) -> None:
        scale = part.conditions.scale / thermal
        self._part, self._thermal = part, thermal
        share = float(np.clip(_TAIL_SITES / part.size, *_TAIL_SHARES))
        self._edge, self.systematic_error = float(scipy.special.ndtri(share)), _TAIL_ERROR * share
        # A rare, deep species lies among the others whatever its energy, so all of it is tail.
        self._lowest = float(np.quantile(scale * np.asarray(part.energies), share))
        super().__init__(states, scale * states.widths, scale * np.asarray(part.energies), density)
        self._surroundings = {}
        for species in self._nodes:
            members = np.flatnonzero(states.labels == species)
            in_tail = states.residuals[members] < self._top(species)
            self._as_they_are[members[~in_tail]] = True
            sites = (
                members[in_tail] if in_tail.any() else members[[states.residuals[members].argmin()]]
            )
            self._surroundings[species] = self._surround(
                species, sites[:: 1 + len(sites) // _MOST_SURROUNDINGS]
            )

    def _top(self, species: int) -> float:
        if self._states.counts[species] > self._size / 5:
            return self._edge
        return float(
            np.clip((self._lowest - self._means[species]) / self._widths[species], self._edge, 7)
        )

    def _surround(self, species: int, sites: Ints) -> _Surroundings:
        part, depths = self._part, self._nodes[species].depths
        places = np.full(part.size, -1)
        places[sites] = np.arange(len(sites))
        energies = self._means[species] + self._widths[species] * depths
        sides = []
        for own, other, sign in ((part.heads, part.tails, 1), (part.tails, part.heads, -1)):
            arcs = np.flatnonzero((places[own] >= 0) & (own != other))
            some = part.take_arcs(arcs)
            changes = (energies[:, None] - self._energies[own[arcs]]) * self._thermal
            rates = np.array([compute_rates(some, sign * change) for change in changes])
            sides.append((places[own[arcs]], other[arcs], rates))
        # Where rates underflow, detailed balance carries on from the last depth that has them.
        sound = np.all(
            [
                [np.bincount(rows, at, len(sites)).min() > 1e-200 for at in rates]
                for rows, _, rates in sides
            ],
            axis=0,
        )
        used = np.maximum(np.arange(len(depths)), sound.argmax())
        inward, outward = (
            scipy.sparse.coo_array(
                (
                    rates[used].ravel(),
                    (
                        (rows * len(used) + np.arange(len(used))[:, None]).ravel(),
                        np.tile(columns, len(used)),
                    ),
                ),
                shape=(len(sites) * len(used), part.size),
            ).tocsr()
            for rows, columns, rates in sides
        )
        return _Surroundings(sites, inward, outward, energies[used] - energies)

    def _occupations(self, species: int, logits: Floats) -> Floats:
        sites, inward, outward, lifts = self._surroundings[species]
        # Scaled, so that a dilute box's flows do not underflow.
        fullest = float(scipy.special.log_expit(logits.max()))
        filled = scipy.special.expit(logits) * math.exp(min(-fullest, 700))
        odds = np.log(inward @ filled + 1e-320) - np.log(
            outward @ scipy.special.expit(-logits) + 1e-320
        )
        return scipy.special.expit(odds.reshape(len(sites), -1) + (lifts + fullest))

    def _own_parts(self, logits: Floats) -> Floats:
        parts = scipy.special.expit(logits) * self._as_they_are
        for species, nodes in self._nodes.items():
            sites = self._surroundings[species].sites
            each = self._occupations(species, logits) @ nodes.sites
            parts[sites] += (each - each.mean()) / len(sites)
        return parts

    def scarce_tail(self, logits: Floats) -> float | None:
        """The fewest tail sites to be expected of a species whose tail holds many carriers."""
        enough = 0.1 * self.carriers(logits)
        tails = [
            self._nodes[k].sites.sum()
            for k, held in self._ideal(logits).items()
            if held.sum() > enough
        ]
        return float(min(tails)) if tails else None
