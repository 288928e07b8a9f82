"""A large film from a small one: its structure repeated, with fresh energies of its statistics.

The correlation is a sum of Gaussians in the distance, and of ripples where the data demand them.
No weight is negative, so some random field has it. That is drawn on a grid by Fourier transform.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._base.memory import require_memory
from nxgrw._base.threads import thread_count
from nxgrw._physics.cell import Cell
from nxgrw._physics.completion import tile
from nxgrw._physics.correlation import Correlogram, correlogram, mean_spacing, neighbour_correlation
from nxgrw._physics.density_of_states import LEAST_SAMPLE, DensityOfStates, fit_density_of_states
from nxgrw._physics.disorder import generator
from nxgrw._physics.material import Material

# In mean distances between sites: the grid's step, and the shortest Gaussian's width.
_GRID, _SHORTEST = 0.4, 0.55
# In the same unit: a ripple's width, and its wave numbers.
_RIPPLE_WIDTH, _RIPPLES = 1.0, np.array([3.5, 4.5, 5.5])
# Far pairs are many, but err together, and must not outweigh the near ones.
_LEAST_NOISE = 0.005
# A fall in χ² that noise alone hardly gives.
_SIGNIFICANT = 16.0
# From here on, no correlation between neighbours is evidence enough of none at all.
_LARGE_FILM = 5_000


class EnergyModel(NamedTuple):
    """Each row of `shapes`, a width and a wave number, has its share `weights` of the variance.

    The rest is each site's own.
    """

    states: DensityOfStates
    widths: Floats
    shapes: Floats
    weights: Floats
    grid: float
    measured: Correlogram | None

    def correlation(self, distances: Floats) -> Floats:
        return _kernels(distances, self.shapes, self.grid) @ self.weights

    def summary(self) -> dict[str, Any]:
        """In plain values. The fitted correlation is the material's, and so above the box's."""
        states, measured = self.states, self.measured
        rows = zip(
            states.names,
            states.counts.tolist(),
            states.means.tolist(),
            self.widths.tolist(),
            strict=True,
        )
        curve = None
        if measured is not None:
            curve = {
                "distance": measured.distances.tolist(),
                "measured": measured.correlations.tolist(),
                "fitted": self.correlation(measured.distances).tolist(),
            }
        return {
            "species": [
                dict(zip(("name", "sites", "mean", "sigma"), row, strict=True)) for row in rows
            ],
            "correlation": curve,
        }


def _power(numbers: Floats, length: float, ripple: float) -> Floats:
    """The spectrum of a Gaussian times sin(ripple·r)/r, up to a factor."""
    peak = np.exp((numbers - ripple) ** 2 * (-(length**2) / 2))
    return peak * -np.expm1(numbers * (-2 * ripple * length**2)) / numbers if ripple else peak


def _kernels(distances: Floats, shapes: Floats, grid: float) -> Floats:
    """By distance, each shape's correlation as the grid blurs it."""
    kernels = np.empty((len(distances), len(shapes)))
    for column, (length, ripple) in enumerate(shapes.tolist()):
        numbers = np.linspace(0, ripple + 6 / length, 400)[1:]
        power = numbers**2 * _power(numbers, length, ripple)
        blurred = power * np.exp(-((numbers * grid) ** 2) / 12) / power.sum()
        kernels[:, column] = np.sinc(np.outer(distances, numbers) / math.pi) @ blurred
    return kernels


def fit_energies(material: Material, purpose: str) -> EnergyModel:
    states = fit_density_of_states(material, purpose)
    independent = EnergyModel(states, states.widths, np.zeros((0, 2)), np.zeros(0), 1.0, None)
    count = states.disordered.sum()
    if count < LEAST_SAMPLE or not any(material.cell.periodic) or material.positions is None:
        return independent
    if count > _LARGE_FILM and len(material.tails) and not neighbour_correlation(material, states):
        return independent
    measured, spacing = correlogram(material, states), mean_spacing(material)
    # A box cannot tell a correlation as long as itself from a shift of its mean.
    lengths = _SHORTEST * spacing * 1.35 ** np.arange(12.0)
    lengths = lengths[lengths <= measured.distances.max(initial=0) / 2]
    ripples = [(_RIPPLE_WIDTH * spacing, number / spacing) for number in _RIPPLES]
    shapes = np.array([*((length, 0.0) for length in lengths), *ripples])
    # Subtracting the box's mean took the variance of that mean off every correlation.
    lost = (
        (2 * math.pi * shapes[:, 0] ** 2) ** 1.5 * (shapes[:, 1] == 0) / spacing**3 / material.size
    )
    certainty = (2 / measured.pairs + _LEAST_NOISE**2) ** -0.5
    design = (_kernels(measured.distances, shapes, _GRID * spacing) - lost) * certainty[:, None]
    target = (measured.correlations + 1 / count) * certainty
    weights, misfit = np.zeros(len(shapes)), target @ target
    for columns in (len(lengths), len(shapes)) if len(lengths) else ():
        fitted = _fit(design[:, :columns], target, 1 - lost[:columns])
        if (left := np.sum((design[:, :columns] @ fitted - target) ** 2)) < misfit - _SIGNIFICANT:
            weights[:columns], misfit = fitted, left
    variance, used = 1 + float(weights @ lost), weights > 0
    widths, shares = states.widths * math.sqrt(variance), weights / max(variance, weights.sum())
    return EnergyModel(states, widths, shapes[used], shares[used], _GRID * spacing, measured)


def _fit(design: Floats, target: Floats, variances: Floats) -> Floats:
    """The best weights whose `variances` sum to at most 1. One more unknown takes up the rest."""
    firmly = 100 * np.abs(design).max()
    whole = np.vstack((np.pad(design, ((0, 0), (0, 1))), firmly * np.append(variances, 1)))
    return scipy.optimize.nnls(whole, np.append(target, firmly), maxiter=1000)[0][:-1]


def grow(material: Material, copies: Any, seed: Any) -> Material:
    """The larger film, without rates."""
    if not any(material.cell.periodic):
        raise InputError("grow needs a periodic material with its cell; use it before slab")
    random, model = generator(seed), fit_energies(material, "grow")
    states = model.states
    if states.widths.any() and states.disordered.sum() < LEAST_SAMPLE:
        warn(
            f"{states.disordered.sum()} energies are too few for statistics; for a crystal use "
            "repeat, and for disorder of a known width draw_energies (--sigma)",
            DataWarning,
        )
    film = tile(material.replace(rates=None), copies)
    normal = math.sqrt(max(1 - model.weights.sum(), 0.0)) * random.standard_normal(film.size)
    if len(model.weights):
        normal += _random_field(film.cell, film.located("grow"), model, random)
    labels = np.tile(states.labels, film.size // material.size)
    extras = {"grown_from": material.size} | material.extras
    return film.replace(
        energies=states.means[labels] + model.widths[labels] * normal, extras=extras
    )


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
