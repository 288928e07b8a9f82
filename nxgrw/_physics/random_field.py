"""Correlated Gaussian energies on a grid."""

import math

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._base.memory import require_memory
from nxgrw._base.threads import thread_count
from nxgrw._physics.cell import Cell
from nxgrw._physics.energy_model import EnergyModel, _power


def _random_field(
    cell: Cell, positions: Floats, model: EnergyModel, random: np.random.Generator
) -> Floats:
    fractions, closed = cell.fractions(positions), ~np.array(cell.periodic)
    # Along an open axis, room keeps the two faces from feeling each other.
    stretch = np.where(
        closed, np.ptp(fractions, axis=0) + 4 * model.shapes[:, 0].max() / cell.widths(), 1
    )
    vectors = cell.vectors * stretch[:, None]
    steps = np.linalg.norm(vectors, axis=1) / model.grid
    shape = [scipy.fft.next_fast_len(max(round(count), 1), True) for count in steps]
    require_memory(24 * math.prod(shape), "drawing correlated energies", "use fewer copies")
    waves = 2 * math.pi * np.linalg.inv(vectors).T
    orders = np.ix_(*(np.fft.fftfreq(count, 1 / count).astype(np.float32) for count in shape))
    orders = (*orders[:2], orders[2][..., : shape[2] // 2 + 1])
    metric = (waves @ waves.T).astype(np.float32)
    squares = sum(
        metric[a, b] * orders[a] * orders[b] for a in range(3) for b in range(3) if metric[a, b]
    )
    # A real transform keeps one of each pair of waves.
    twice = np.where((orders[2] == 0) | (2 * np.abs(orders[2]) == shape[2]), 1, 2).astype(
        np.float32
    )
    spectrum = np.zeros_like(squares)
    numbers = np.sqrt(np.maximum(squares, 1e-12))
    for (length, ripple), weight in zip(model.shapes.tolist(), model.weights, strict=True):
        power = _power(numbers, length, ripple)
        spectrum += power * np.float32(weight * math.prod(shape) / (power * twice).sum(dtype=float))
    noise = scipy.fft.rfftn(random.standard_normal(shape, np.float32), workers=thread_count())
    noise *= np.sqrt(spectrum)
    field = scipy.fft.irfftn(noise, shape, overwrite_x=True, workers=thread_count())
    places = np.floor(fractions / stretch * shape + random.random(3)).astype(np.int64) % shape
    return field[tuple(places.T)]
