"""Site energies with a given correlation, in units of their width: Eq. (11) of docs/theory.md.

White noise on a grid is filtered by the root of the spectrum, and each site takes the value of its
grid cell. C. R. Dietrich and G. N. Newsam, SIAM J. Sci. Comput. 18, 1088 (1997).
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.threads import thread_count
from nxgrw._physics.energies.energy_model import EnergyModel
from nxgrw._physics.geometry.cell import Cell
from nxgrw._physics.geometry.extent import thicknesses_of
from nxgrw._physics.geometry.mesh import Mesh

# Along an open axis: the room between the faces, in the longest correlation length.
_MARGIN = 4
# Threads slow a smaller transform down.
_WORTH_THREADS = 500_000


class Noise(NamedTuple):
    """Independent standard normal numbers: by site, and by grid cell if there is a grid."""

    own: Floats
    grid: Floats
    #: Of the grid, in steps. It is random so that a lattice and the grid do not beat.
    offset: Floats


class RandomField:
    """Without `mean`, it lacks the part of the variance that shifts the whole cell."""

    def __init__(
        self,
        cell: Cell,
        positions: Floats,
        model: EnergyModel,
        mean: bool = True,
        shape: Ints | None = None,
    ) -> None:
        self._size, self._own_share, self.mesh = len(positions), model.own_share, None
        #: Of one site's value. It is below 1 by the waves that are too long for the cell.
        self.variance = self._own_share
        if not model.terms:
            return
        margin = _MARGIN * max(term.length for term in model.terms)
        self.mesh = mesh = Mesh(
            _without_vacuum(cell, positions, model.grid), positions, model.grid, margin, shape
        )
        squares, twice = mesh.squared_wave_numbers(), mesh.multiplicities()
        self._spectrum, numbers = np.zeros_like(squares), np.sqrt(np.maximum(squares, 1e-12))
        for term in model.terms:
            if term.tail:
                power = np.exp(squares * (-(term.length**2) / 2)) * mesh.coulomb_spectrum(squares)
                total = mesh.volume / (4 * math.pi * term.tail_length)
            else:
                power = term.spectrum(numbers)
                total = (power * twice).sum(dtype=float)
            self._spectrum += power * np.float32(term.weight * mesh.size / total)
        self._spectrum[0, 0, 0] *= mean
        self.variance += float((self._spectrum * twice).sum(dtype=float)) / mesh.size

    def noise(self, random: np.random.Generator) -> Noise:
        own = random.standard_normal(self._size)
        if self.mesh is None:
            return Noise(own, np.zeros(0), np.zeros(3))
        return Noise(own, random.standard_normal(self.mesh.shape, np.float32), random.random(3))

    def values(self, noise: Noise) -> Floats:
        values = math.sqrt(self._own_share) * noise.own
        if self.mesh is not None:
            workers = thread_count() if self.mesh.size > _WORTH_THREADS else 1
            waves = scipy.fft.rfftn(noise.grid, workers=workers)
            waves *= np.sqrt(self._spectrum)
            field = scipy.fft.irfftn(waves, self.mesh.shape, overwrite_x=True, workers=workers)
            values += field[tuple(self.grid_cells(noise).T)]
        return values

    def grid_cells(self, noise: Noise) -> Ints:
        assert self.mesh is not None
        return np.floor(self.mesh.coordinates + noise.offset).astype(np.int64) % self.mesh.shape

    def covariances(self, noise: Noise, site: int) -> Floats:
        """Of every site's value with that of `site`, exactly as drawn at this noise's offset."""
        column = np.zeros(self._size)
        if self.mesh is not None:
            cells = self.grid_cells(noise)
            column += self._by_separation[tuple(((cells - cells[site]) % self.mesh.shape).T)]
        column[site] += self._own_share
        return column

    @cached_property
    def _by_separation(self) -> Floats:
        assert self.mesh is not None
        return scipy.fft.irfftn(self._spectrum, self.mesh.shape)  # type: ignore[no-any-return]


def _without_vacuum(cell: Cell, positions: Floats, step: float) -> Cell:
    """One step thick, and at right angles, along the axes on which all sites lie in one plane."""
    flat = thicknesses_of(cell, positions) < step
    if flat.all() or not flat.any():
        return cell
    vectors = cell.vectors.copy()
    vectors[flat] = step * scipy.linalg.null_space(vectors[~flat]).T
    return Cell(vectors, tuple((cell.periodic | flat).tolist()))
