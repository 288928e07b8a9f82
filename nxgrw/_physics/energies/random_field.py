"""Site energies with a given correlation, in units of their width: Eq. (11) of docs/theory.md.

White noise on a grid is filtered by the root of the spectrum, and each site takes the value of its
grid cell. C. R. Dietrich and G. N. Newsam, SIAM J. Sci. Comput. 18, 1088 (1997).
"""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.threads import thread_count
from nxgrw._physics.energies.energy_model import EnergyModel, Term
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
    def __init__(self, cell: Cell, positions: Floats, model: EnergyModel) -> None:
        self._size = len(positions)
        self._own_share = model.own_share
        self.mesh: Mesh | None = None
        #: Of one site's value. It is below 1 by the waves that are too long for the cell.
        self.variance = self._own_share
        if not model.terms:
            return
        margin = _MARGIN * max(term.length for term in model.terms)
        self.mesh = Mesh(
            _without_vacuum(cell, positions, model.grid), positions, model.grid, margin
        )
        self._spectrum = _spectrum_on(self.mesh, model.terms)
        self.variance += self._variance_of(self._spectrum)

    def _variance_of(self, spectrum: Floats) -> float:
        assert self.mesh is not None
        return float((spectrum * self.mesh.multiplicities()).sum(dtype=float)) / self.mesh.size

    def split(self, length: float) -> tuple["RandomField", "RandomField"]:
        """Two fields whose sum is this one: the waves shorter than about `length`, and the rest."""
        short = copy.copy(self)
        long = copy.copy(self)
        long._own_share = 0.0
        long.variance = 0.0
        if self.mesh is not None:
            smoothing = np.exp(self.mesh.squared_wave_numbers() * (-(length**2) / 2))
            long._spectrum = self._spectrum * smoothing
            long.variance = self._variance_of(long._spectrum)
            short._spectrum = self._spectrum * (1 - smoothing)
            short.variance = self.variance - long.variance
        return short, long

    def noise(self, random: np.random.Generator) -> Noise:
        own = random.standard_normal(self._size)
        if self.mesh is None:
            return Noise(own, np.zeros(0), np.zeros(3))
        return Noise(own, random.standard_normal(self.mesh.shape, np.float32), random.random(3))

    def values(self, noise: Noise) -> Floats:
        values = math.sqrt(self._own_share) * noise.own
        if self.mesh is not None:
            field = self._filtered(noise.grid, np.sqrt(self._spectrum))
            values += field[self._grid_cells(noise.offset)]
        return values

    def covariances(self, offset: Floats, sites: Ints, amounts: Floats) -> Floats:
        """Of each site's value with Σ amount·value over `sites`, on a grid with this `offset`."""
        by_site = np.zeros(self._size)
        by_site[sites] = amounts
        return self.covariance_matrix(offset)(by_site)

    def covariance_matrix(self, offset: Floats) -> Callable[[Floats], Floats]:
        """Its product with a vector by site, on a grid with this `offset`."""
        if self.mesh is None:
            return lambda vector: self._own_share * vector
        shape = self.mesh.shape
        size = self.mesh.size
        cells = np.ravel_multi_index(self._grid_cells(offset), shape)

        def product(vector: Floats) -> Floats:
            grid = np.bincount(cells, vector, size).astype(np.float32).reshape(shape)
            return self._own_share * vector + self._filtered(grid, self._spectrum).ravel()[cells]

        return product

    def _filtered(self, grid: Floats, gains: Floats) -> Floats:
        workers = thread_count() if grid.size > _WORTH_THREADS else 1
        waves = scipy.fft.rfftn(grid, workers=workers)
        waves *= gains
        return scipy.fft.irfftn(waves, grid.shape, overwrite_x=True, workers=workers)  # type: ignore[no-any-return]

    def _grid_cells(self, offset: Floats) -> tuple[Ints, ...]:
        assert self.mesh is not None
        cells = np.floor(self.mesh.coordinates + offset).astype(np.int64) % self.mesh.shape
        return tuple(cells.T)


def _spectrum_on(mesh: Mesh, terms: list[Term]) -> Floats:
    squares = mesh.squared_wave_numbers()
    numbers = np.sqrt(np.maximum(squares, 1e-12))
    spectrum = np.zeros_like(squares)
    for term in terms:
        if term.tail:
            power = np.exp(squares * (-(term.length**2) / 2)) * mesh.coulomb_spectrum(squares)
            # That of infinite space, so the cell lacks its longest waves.
            total = mesh.volume / (4 * math.pi * term.tail_length)
        else:
            power = term.spectrum(numbers)
            total = (power * mesh.multiplicities()).sum(dtype=float)
        spectrum += power * np.float32(term.weight * mesh.size / total)
    return spectrum


def _without_vacuum(cell: Cell, positions: Floats, step: float) -> Cell:
    """One step thick, and at right angles, along the axes on which all sites lie in one plane."""
    flat = thicknesses_of(cell, positions) < step
    if flat.all() or not flat.any():
        return cell
    vectors = cell.vectors.copy()
    vectors[flat] = step * scipy.linalg.null_space(vectors[~flat]).T
    return Cell(vectors, tuple((cell.periodic | flat).tolist()))
