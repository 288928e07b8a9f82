"""The signs that a box's energies do not support an estimate for the material."""

import math
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Mask
from nxgrw._physics.energies.correlation import (
    correlation_length,
    correlogram,
    neighbour_correlation,
)
from nxgrw._physics.energies.density_of_states import LEAST_SAMPLE, DensityOfStates
from nxgrw._physics.geometry.extent import extent_of
from nxgrw._physics.material import Material

# A smaller box has no room for the network that conducts.
_LEAST_SITES = 200
# A box that is fewer correlation lengths wide takes part of a well for its own mean.
_LEAST_CORRELATION_LENGTHS = 5
# In standard errors. Gaussian energies pass this all but once in some thousands.
_BEYOND_DOUBT = 4.0
# Correlation C divides the sites that count for the skewness by Σ_j C_ij³. That is about 1 plus
# this times the cube of the correlation between neighbours, for the paper's correlated lattice.
_CORRELATED_NEIGHBOURS = 40
# The kurtosis of n Gaussian numbers has a long upper tail, which adds about this over √n standard
# errors to the threshold.
_KURTOSIS_SKEW = 40
# The width of fewer sites is uncertain by a factor of 3 or more. It matters if they may hold this
# share of the carriers.
_LEAST_FOR_A_WIDTH, _NOTABLE_SHARE = 5, 0.01
# The distance between conducting paths, over the box's width. Well-connected films of a thousand
# sites have 0.1 to 0.17. Coverage fell below 95 % from 0.16 where many sites were cut off, and
# from 0.24 for guests that conduct among themselves.
_FINE, _COARSE, _VERY_COARSE, _CUT_OFF = 0.08, 0.15, 0.21, 0.1


class Findings(NamedTuple):
    caveats: list[str]
    correlation_length: float
    #: Whether the low tail is heavier than a Gaussian's.
    heavy_tail: bool
    #: How often the box repeats its energies.
    copies: int


def examine(
    part: Material, states: DensityOfStates, estimated: Mask, dilute: bool, dipolar: bool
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
        extent = extent_of(part.cell, part.located("a correlation"))
        length = correlation_length(correlogram(part, extent, states))
        width = part.cell.widths()[part.cell.periodic & ~extent.flat].min(initial=math.inf)
        if width < _LEAST_CORRELATION_LENGTHS * length and not dipolar:
            caveats.append(
                f"the box is {width:.3g} nm wide, near the correlation length of its energies "
                f"({length:.2g} nm), and understates both; use one over "
                f"{_LEAST_CORRELATION_LENGTHS} times as wide as that or, for a polar film, "
                'correlated="dipolar" (--dipolar)'
            )
    heavy_tail, redundancy = False, copies * (1 + _CORRELATED_NEIGHBOURS * max(neighbours, 0) ** 3)
    for species in np.flatnonzero((states.widths > 0) & (states.counts >= LEAST_SAMPLE)):
        residuals = states.residuals[states.labels == species]
        whose = "the energies" + f" of {states.names[species]!r}" * (len(states.names) > 1)
        independent = len(residuals) / redundancy
        if (spread := residuals.std()) == 0:
            caveats.append(f"{whose} have no spread, which contradicts the sigma given")
        elif shape := _departure_from_gaussian(residuals / spread, independent, dilute):
            caveats.append(f"{whose} {shape[0]}")
            heavy_tail |= shape[1]
        elif not (estimated[species] or length) and _contradicts(spread, independent):
            caveats.append(
                f"{whose} spread by {spread * states.widths[species]:.3g} eV, which contradicts "
                f"sigma={states.widths[species]:g}"
            )
    return Findings(caveats, length, heavy_tail, copies)


def _contradicts(spread: float, sites: float) -> bool:
    """Whether a width in units of the stated one is five standard errors from 1."""
    return abs(math.log(spread)) > 5 / math.sqrt(2 * sites)


def _departure_from_gaussian(scores: Floats, sites: float, dilute: bool) -> tuple[str, bool] | None:
    """In words, and whether the low tail is the heavier for it.

    Of n Gaussian numbers, the skewness has the variance 6/n, and the excess kurtosis 24/n.
    """
    skew, kurtosis = np.mean(scores**3), np.mean(scores**4) - 3
    lopsided = abs(skew) > _BEYOND_DOUBT * math.sqrt(6 / sites)
    peaked = kurtosis > (_BEYOND_DOUBT + _KURTOSIS_SKEW / math.sqrt(sites)) * math.sqrt(24 / sites)
    flat = kurtosis < -_BEYOND_DOUBT * math.sqrt(24 / sites)
    if not (lopsided or peaked or flat):
        return None
    heavy = bool(skew < 0 if lopsided else peaked)
    advice = "label each kind of site with its species, or use steady_state with a density"
    if heavy and dilute:
        advice = f"an exponential tail has no dilute limit, so give a density; {advice}"
    return (
        f"are not Gaussian (skewness {skew:.2g}, excess kurtosis {kurtosis:.2g}), which "
        f"contradicts the assumed tail: {advice}"
    ), heavy


def few_sites(states: DensityOfStates, estimated: Mask, carriers: Floats) -> list[str]:
    """For each species that holds carriers on too few sites to tell its width."""
    scarce = (states.counts < min(_LEAST_FOR_A_WIDTH, states.counts.max())) & (states.widths > 0)
    return [
        f"{states.names[k]!r} holds {carriers[k] / carriers.sum():.0%} of the carriers, but its "
        f"{states.counts[k]} site{'s' * int(states.counts[k] > 1)} cannot tell the width of its "
        "energies; state that with sigma= (--true-sigma), or use a box with more of them"
        for k in np.flatnonzero(scarce & estimated & (carriers > _NOTABLE_SHARE * carriers.sum()))
    ]


def near_percolation(kept: Mask, coarseness: float, of_structure: bool) -> list[str]:
    """If the paths that conduct are so far apart that a box holds only a few.

    `coarseness` is their distance over the box's width. Unless it is `of_structure` alone, it may
    come from the energies, whose effect the interval covers; so sites must be cut off as well.
    """
    is_fragmented = coarseness > _COARSE and 1 - kept.mean() > _CUT_OFF
    if not (is_fragmented or (of_structure and coarseness > _VERY_COARSE)):
        return []
    return [
        f"the sites that conduct barely percolate: their paths are {coarseness:.0%} of the box "
        "apart, so other boxes can differ by more than the interval, and most are too fast; use "
        f"an independent box {max(coarseness / _FINE, 2):.0f} times as wide, or compare several"
    ]
