"""The signs that a box's energies do not support an estimate for the material."""

import math
from typing import NamedTuple

import numpy as np

from nxgrw._physics.correlation import correlation_length, correlogram, neighbour_correlation
from nxgrw._physics.density_of_states import LEAST_SAMPLE, DensityOfStates
from nxgrw._physics.material import Material

_LEAST_SITES = 200
_LEAST_CORRELATION_LENGTHS = 5
# In standard errors. Gaussian energies pass this all but once in some thousands.
_BEYOND_DOUBT = 4.0


class Findings(NamedTuple):
    caveats: list[str]
    correlation_length: float
    #: Whether the low tail is heavier than a Gaussian's.
    heavy_tail: bool
    #: How often the box repeats its energies.
    copies: int


def examine(
    part: Material, states: DensityOfStates, estimated: np.ndarray, driven: bool, dilute: bool
) -> Findings:
    caveats: list[str] = []
    if not states.widths.any():
        return Findings(caveats, 0.0, False, 1)
    repeats = np.unique(states.residuals[states.disordered], return_counts=True)[1]
    if (copies := int(np.gcd.reduce(repeats))) > 1:
        caveats.append(
            f"the box repeats its energies {copies} times, so it is no better a sample than one "
            "copy; use that, or grow"
        )
    if part.size < _LEAST_SITES * copies:
        caveats.append(
            f"{part.size // copies} sites are too few to stand for a disordered material; use a "
            "thousand or more, or sigma=0 if this is a crystal"
        )
    neighbours, length = neighbour_correlation(part, states), 0.0
    if neighbours > 0.1:
        length = correlation_length(correlogram(part, states))
        if (
            width := part.cell.widths()[list(part.cell.periodic)].min()
        ) < _LEAST_CORRELATION_LENGTHS * length:
            caveats.append(
                f"the box is {width:.3g} nm wide, near the correlation length of its energies "
                f"({length:.2g} nm), and understates both; use one over "
                f"{_LEAST_CORRELATION_LENGTHS} times as wide as that"
            )
        if driven:
            caveats.append(
                f"the energies are correlated ({neighbours:.2f} between neighbours), so a field "
                "tilts whole traps and this estimate does not hold; use no field, or steady_state "
                "with a density on a box that has hundreds of carriers (see grow)"
            )
    heavy_tail = False
    for species in np.flatnonzero((states.widths > 0) & (states.counts >= LEAST_SAMPLE)):
        residuals = states.residuals[states.labels == species]
        whose = (
            "the energies"
            if len(states.names) == 1
            else f"the energies of {states.names[species]!r}"
        )
        independent = len(residuals) / copies / (1 + 40 * max(neighbours, 0) ** 3)
        if (spread := residuals.std()) == 0:
            caveats.append(f"{whose} have no spread, which contradicts the sigma given")
            continue
        skew, kurtosis = np.mean((residuals / spread) ** 3), np.mean((residuals / spread) ** 4) - 3
        lopsided = abs(skew) > _BEYOND_DOUBT * math.sqrt(6 / independent)
        # The kurtosis of a small sample has a long upper tail of its own.
        peaked = kurtosis > (_BEYOND_DOUBT + 40 / math.sqrt(independent)) * math.sqrt(
            24 / independent
        )
        flat = kurtosis < -_BEYOND_DOUBT * math.sqrt(24 / independent)
        if lopsided or peaked or flat:
            heavy = (lopsided and skew < 0) or (peaked and not lopsided)
            heavy_tail |= bool(heavy)
            advice = "label each kind of site with its species, or use steady_state with a density"
            if heavy and dilute:
                advice = f"an exponential tail has no dilute limit, so give a density; {advice}"
            caveats.append(
                f"{whose} are not Gaussian (skewness {skew:.2g}, excess kurtosis {kurtosis:.2g}), "
                f"which contradicts the assumed tail: {advice}"
            )
        elif (
            not estimated[species]
            and not length
            and abs(math.log(spread)) > 5 / math.sqrt(2 * independent)
        ):
            caveats.append(
                f"{whose} spread by {spread * states.widths[species]:.3g} eV, which contradicts "
                f"sigma={states.widths[species]:g}"
            )
    return Findings(caveats, length, heavy_tail, copies)
