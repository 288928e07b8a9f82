"""The statistics of a film's site energies: each species' Gaussian, and their correlation.

The correlation, Eq. (8) of docs/theory.md, is a sum of terms whose spectra are not negative, so
that some random field has it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._physics.energies.correlation import (
    Correlogram,
)
from nxgrw._physics.energies.density_of_states import (
    NO_TRAPS,
    DensityOfStates,
    Traps,
)


class Term(NamedTuple):
    """A share `weight` of the variance, correlated over `length` (nm).

    It is a Gaussian in the distance r; that times sin(k·r)/(k·r), with a `wave_number` k; or, as a
    `tail`, erf(r/(√2·length))/r.
    """

    weight: float
    length: float
    wave_number: float = 0.0
    tail: bool = False

    def spectrum(self, numbers: Floats) -> Floats:
        """At these wave numbers, up to a factor."""
        peak = np.exp((numbers - self.wave_number) ** 2 * (-(self.length**2) / 2))
        if self.tail:
            return peak / numbers**2
        if self.wave_number:
            return peak * -np.expm1(numbers * (-2 * self.wave_number * self.length**2)) / numbers
        return peak

    def shape(self, distances: Floats, grid: float) -> Floats:
        """The correlation for a weight of 1, as a grid of this step blurs it."""
        if self.tail:
            blurred = math.sqrt(2 * self.length**2 + grid**2 / 3)
            return self.tail_length * scipy.special.erf(distances / blurred) / distances
        # The radial Fourier transform of the spectrum, which is negligible past six widths.
        numbers = np.linspace(0, self.wave_number + 6 / self.length, 400)[1:]
        power = numbers**2 * self.spectrum(numbers)
        blurred = power * np.exp(-((numbers * grid) ** 2) / 12) / power.sum()
        return np.sinc(np.outer(distances, numbers) / math.pi) @ blurred

    @property
    def tail_length(self) -> float:
        """Far away, a tail of weight 1 is this over r."""
        return self.length * math.sqrt(math.pi / 2)


class EnergyModel(NamedTuple):
    """The variance that the `terms` leave is each site's own. `widths` are the material's."""

    states: DensityOfStates
    widths: Floats
    terms: list[Term]
    grid: float
    measured: Correlogram | None
    #: The sites that the Gaussians and the correlation were not fitted to.
    traps: Traps = NO_TRAPS

    @property
    def own_share(self) -> float:
        return max(1 - float(np.sum([term.weight for term in self.terms])), 0.0)

    @property
    def has_tail(self) -> bool:
        return any(term.tail for term in self.terms)

    def correlation(self, distances: Floats) -> Floats:
        return shapes_of(self.terms, distances, self.grid) @ [term.weight for term in self.terms]

    def with_correlation_scaled(self, factor: float) -> "EnergyModel":
        """Each site's own share makes up for it."""
        terms = [term._replace(weight=term.weight * factor) for term in self.terms]
        return self._replace(terms=terms)

    def summary(self) -> dict[str, Any]:
        """In plain values. The fitted correlation is the material's, and so above the box's."""
        states = self.states
        columns = (
            states.names,
            states.counts.tolist(),
            states.means.tolist(),
            self.widths.tolist(),
            states.is_trap.tolist(),
        )
        species = [
            {"name": name, "sites": sites, "mean": mean, "sigma": sigma}
            for name, sites, mean, sigma, is_trap in zip(*columns, strict=True)
            if not is_trap
        ]
        # The commonest first, whatever the order of the sites.
        species.sort(key=lambda kind: (-kind["sites"], str(kind["name"])))
        curve = None
        if self.measured is not None:
            curve = {
                "distance": self.measured.distances.tolist(),
                "measured": self.measured.correlations.tolist(),
                "fitted": self.correlation(self.measured.distances).tolist(),
            }
        return {"species": species, "correlation": curve}


def shapes_of(terms: list[Term], distances: Floats, grid: float) -> Floats:
    """By distance and term."""
    shapes = np.empty((len(distances), len(terms)))
    for column, term in enumerate(terms):
        shapes[:, column] = term.shape(distances, grid)
    return shapes
