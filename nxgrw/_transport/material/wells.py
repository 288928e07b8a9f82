"""Random energies with a planted well, and the weight that undoes the planting.

A carrier spends its time in wells that one box in a million has. So every box is given one, and
counts for as little as such a box is rare: Eqs. (17) and (18) of docs/theory.md.

R. J. Adler, J. H. Blanchet and J. Liu, "Efficient Monte Carlo for high excursions of Gaussian
random fields", Ann. Appl. Probab. 22, 1167 (2012).
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints
from nxgrw._physics.energies.random_field import Noise, RandomField
from nxgrw._physics.geometry.cell import Cell
from nxgrw._transport.material.counting import IdealCount

# In widths. A box of some hundred sites has shallower wells by itself.
_FIRST_DEPTH = 3
# A species that holds less than this share of the carriers needs no wells.
_NEGLIGIBLE = 1e-4


class Well(NamedTuple):
    """A well `depth` widths deep, on a site of one species. A depth of 0 is a plain box."""

    species: int
    depth: float


def wells_for(count: IdealCount, level: float | None) -> list[Well]:
    """Down to one width below where the carriers sit: at σ/kT, or at the Fermi `level`."""
    held = scipy.special.softmax(count.dilute_logs()) if level is None else count.by_species(level)
    wells = [Well(0, 0.0)]
    for species in np.flatnonzero((held > _NEGLIGIBLE * held.sum()) & (count.widths > 0)).tolist():
        depth = width = float(count.widths[species])
        if level is not None:
            depth = min(depth, (count.means[species] - level) / width)
        # Of n sites, the lowest lies about √(2 ln n) deep.
        natural = math.sqrt(2 * math.log(count.sites[species]))
        first = min(_FIRST_DEPTH, max(math.floor(natural), 1))
        wells += [Well(species, float(t)) for t in range(first, math.floor(depth + 1) + 1)]
    return wells


class Planting:
    """Energies in units of each species' width, on sites whose species are `labels`."""

    def __init__(self, field: RandomField, labels: Ints, wells: list[Well]) -> None:
        self.field, self._wells = field, wells
        self._members = {well.species: np.flatnonzero(labels == well.species) for well in wells}

    def choose_site(self, well: Well, random: np.random.Generator) -> int:
        return int(random.choice(self._members[well.species]))

    def scores(self, noise: Noise, well: Well, site: int) -> Floats:
        """Eq. (17)."""
        return self.field.values(noise) - well.depth * self.field.covariances(noise, site)

    def weight(self, scores: Floats) -> float:
        """Eq. (18): the box's true probability over that with which any of the wells gives it."""
        logs = []
        for species, depth in self._wells:
            tilts = -depth * scores[self._members[species]] - depth**2 * self.field.variance / 2
            logs.append(tilts.max() + math.log(np.exp(tilts - tilts.max()).mean()))
        return len(logs) * math.exp(-np.logaddexp.reduce(logs))


def noise_around(
    site: int, noise: Noise, large: RandomField, cell: Cell, positions: Floats, copies: Ints
) -> Noise:
    """From the noise of `copies` of a cell, that of the one cell that is centred on `site`.

    A small and a large box then have the same well in the same surroundings, and their difference
    shows the effect of size with little scatter.
    """
    fractions, size = cell.fractions(positions), len(positions)
    nearest = np.rint(fractions[site] - fractions).astype(np.int64)
    copy = np.ravel_multi_index(tuple(nearest.T), tuple(copies), mode="wrap")
    own = noise.own[copy * size + np.arange(size)]
    if large.mesh is None:
        return noise._replace(own=own)
    windows = []
    for centre, points, count in zip(
        large.grid_cells(noise)[site], large.mesh.shape, copies, strict=True
    ):
        first, length = centre - points // count // 2, points // count
        windows.append((first + (np.arange(length) - first) % length) % points)
    return Noise(own, noise.grid[np.ix_(*windows)], noise.offset)
