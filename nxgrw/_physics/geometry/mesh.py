"""A regular grid over a cell, for fields that are made by Fourier transform."""

import itertools
import math

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._base.memory import require_memory
from nxgrw._physics.geometry.cell import Cell

# Points per axis with which 1/k² is averaged over one cell of the reciprocal lattice.
_SUBDIVISIONS = 8


class Mesh:
    """Along an open axis it covers the sites and `margin` nm, which keeps the two faces apart."""

    def __init__(self, cell: Cell, positions: Floats, step: float, margin: float) -> None:
        fractions = cell.fractions(positions)
        is_open = ~np.array(cell.periodic)
        stretch = np.where(is_open, np.ptp(fractions, axis=0) + margin / cell.widths(), 1)
        self.cell = Cell(cell.vectors * stretch[:, None], (True, True, True))
        counts = np.linalg.norm(self.cell.vectors, axis=1) / step
        shape = np.array([scipy.fft.next_fast_len(max(round(n), 1), True) for n in counts])
        self.shape: tuple[int, ...] = tuple(shape.tolist())
        self.size = math.prod(self.shape)
        self.volume = abs(np.linalg.det(self.cell.vectors))
        require_memory(24 * self.size, "drawing correlated energies", "use a smaller film")
        #: Each site's position, in steps.
        self.coordinates = fractions / stretch * shape
        #: The reciprocal vectors, as rows.
        self.waves = 2 * math.pi * np.linalg.inv(self.cell.vectors).T
        x, y, z = np.ix_(*(np.fft.fftfreq(n, 1 / n).astype(np.float32) for n in self.shape))
        #: The waves of a real transform, by how often they fit along each cell vector.
        self.orders = (x, y, z[..., : self.shape[2] // 2 + 1])

    def squared_wave_numbers(self) -> Floats:
        metric = (self.waves @ self.waves.T).astype(np.float32)
        orders = self.orders
        axes = itertools.product(range(3), repeat=2)
        return sum(metric[a, b] * orders[a] * orders[b] for a, b in axes if metric[a, b])  # type: ignore[return-value]

    def multiplicities(self) -> Floats:
        """A real transform keeps one of each pair of opposite waves."""
        last = self.orders[2]
        is_own_opposite = (last == 0) | (2 * np.abs(last) == self.shape[2])
        return np.where(is_own_opposite, 1, 2).astype(np.float32)

    def coulomb_spectrum(self, squares: Floats) -> Floats:
        """1/k², without the mean.

        In a long thin cell, the waves along it would get far more than their due: they stand for
        all the waves around them, most of which are shorter. So they get the mean over those.
        """
        spectrum = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
        longest = 2 * math.pi / self.cell.widths().min()
        # Points that fill one cell of the reciprocal lattice evenly.
        offsets = (np.indices((_SUBDIVISIONS,) * 3).reshape(3, -1).T + 0.5) / _SUBDIVISIONS - 0.5
        for place in np.argwhere((squares > 0) & (squares < 0.5 * longest**2)):
            order = [self.orders[axis].ravel()[place[axis]] for axis in range(3)]
            around = (order + offsets) @ self.waves
            spectrum[tuple(place)] = np.mean(1 / (around**2).sum(axis=1))
        return spectrum
