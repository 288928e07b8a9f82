"""The statistics of a film's site energies."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._physics.correlation import Correlogram, correlogram, mean_spacing, neighbour_correlation
from nxgrw._physics.density_of_states import LEAST_SAMPLE, DensityOfStates, fit_density_of_states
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
