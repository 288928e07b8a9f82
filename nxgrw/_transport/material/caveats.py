"""The signs that a box's energies or species do not support an estimate for the material."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Mask
from nxgrw._physics.couplings.marks import estimates_in_words
from nxgrw._physics.energies.correlation import (
    WEAK_CORRELATION,
    correlation_length,
    correlogram,
    neighbour_correlation,
)
from nxgrw._physics.energies.density_of_states import LEAST_SAMPLE, DensityOfStates
from nxgrw._physics.geometry.extent import extent_of
from nxgrw._physics.material import Material
from nxgrw._transport.material.interval import FEW_SITES
from nxgrw._transport.material.shape import LEAST_WIDTH

# In standard errors. Gaussian energies pass this all but once in some thousands.
_BEYOND_DOUBT = 4.0
# Correlation C divides the sites that count for the skewness by Σ_j C_ij³. That is about 1 plus
# this times the cube of the correlation between neighbours, for the paper's correlated lattice.
_CORRELATED_NEIGHBOURS = 40
# The kurtosis of n Gaussian numbers has a long upper tail, which adds about this over √n standard
# errors to the threshold.
_KURTOSIS_SKEW = 40
# The width of fewer sites is uncertain by a factor of 3 or more.
_LEAST_FOR_A_WIDTH = 5
# A species matters if it holds more than this share of the carriers.
_NOTABLE_SHARE = 0.01
# In standard errors: a width that is this far from the stated one contradicts it.
_CONTRADICTS = 5


class Findings(NamedTuple):
    caveats: Sequence[str]
    correlation_length: float
    #: Whether the low tail is heavier than a Gaussian's.
    heavy_tail: bool
    #: How often the box repeats its energies.
    copies: int


def examine(
    part: Material, true_states: DensityOfStates, estimated: Mask, dilute: bool, dipolar: bool
) -> Findings:
    states = true_states.as_given()
    caveats: list[str] = []
    if not states.widths.any():
        return Findings(caveats, correlation_length=0.0, heavy_tail=False, copies=1)

    # The size of the sample.
    copies = states.copies
    if copies > 1:
        caveats.append(
            f"the box repeats its energies {copies} times, so it is no better a sample than one "
            "copy; use that, or grow"
        )
    caveats.extend(too_few_sites(part.size // copies, "state true_sigma=0 if this is a crystal"))

    # Its width beside the correlation.
    neighbours = neighbour_correlation(part, states)
    length = 0.0
    if neighbours > WEAK_CORRELATION:
        extent = extent_of(part.cell, part.located("a correlation"))
        length = correlation_length(correlogram(part, extent, states))
        width = part.cell.widths()[part.cell.periodic & ~extent.flat].min(initial=math.inf)
        if width < LEAST_WIDTH * length and not dipolar:
            caveats.append(
                f"the box is {width:.3g} nm wide, near the correlation length of its energies "
                f"({length:.2g} nm), and understates both; use one over "
                f"{LEAST_WIDTH} times as wide as that or, for a polar film, "
                'correlated="dipolar" (--dipolar)'
            )

    # The distribution of each species' energies.
    heavy_tail = False
    redundancy = copies * (1 + _CORRELATED_NEIGHBOURS * max(neighbours, 0) ** 3)
    for species in np.flatnonzero((states.widths > 0) & (states.counts >= LEAST_SAMPLE)):
        can_test_width = not estimated[species] and not length
        problem = _distribution_problem(
            true_states.scores(species), states.widths[species], redundancy, dilute, can_test_width
        )
        if problem is not None:
            whose = f" of {states.name_of(species)}" if len(states.names) > 1 else ""
            caveats.append(f"the energies{whose} {problem.words}")
            heavy_tail = heavy_tail or problem.heavy_tail
    return Findings(caveats, length, heavy_tail, copies)


class _Problem(NamedTuple):
    #: They follow "the energies".
    words: str
    heavy_tail: bool = False


def _distribution_problem(
    scores: Floats, width: float, redundancy: float, dilute: bool, can_test_width: bool
) -> _Problem | None:
    """`redundancy` is how many sites count as one independent sample."""
    independent = len(scores) / redundancy
    spread = scores.std()
    if spread == 0:
        return _Problem("have no spread, which contradicts the sigma given")
    departure = _departure_from_gaussian((scores - scores.mean()) / spread, independent, dilute)
    if departure is not None:
        return departure
    if can_test_width and _contradicts(spread, independent):
        return _Problem(
            f"spread by {spread * width:.3g} eV, which contradicts true_sigma={width:g}"
        )
    return None


def _contradicts(spread: float, sites: float) -> bool:
    """`spread` is in units of the stated width. Its logarithm's standard error is 1/√(2n)."""
    return abs(math.log(spread)) > _CONTRADICTS / math.sqrt(2 * sites)


def _departure_from_gaussian(scores: Floats, sites: float, dilute: bool) -> _Problem | None:
    """Of n Gaussian numbers, the skewness has the variance 6/n, and the excess kurtosis 24/n."""
    skew = np.mean(scores**3)
    kurtosis = np.mean(scores**4) - 3
    lopsided = abs(skew) > _BEYOND_DOUBT * math.sqrt(6 / sites)
    peaked = kurtosis > (_BEYOND_DOUBT + _KURTOSIS_SKEW / math.sqrt(sites)) * math.sqrt(24 / sites)
    flat = kurtosis < -_BEYOND_DOUBT * math.sqrt(24 / sites)
    if not (lopsided or peaked or flat):
        return None
    heavy = bool(skew < 0 if lopsided else peaked)
    advice = "label each kind of site with its species, or use steady_state with a density"
    if heavy and dilute:
        advice = f"an exponential tail has no dilute limit, so give a density; {advice}"
    words = (
        f"are not Gaussian (skewness {skew:.2g}, excess kurtosis {kurtosis:.2g}), which "
        f"contradicts the assumed tail: {advice}"
    )
    return _Problem(words, heavy)


def few_sites(states: DensityOfStates, estimated: Mask, carriers: Floats) -> list[str]:
    """For each species that holds carriers on too few sites to tell its width."""
    scarce = (states.counts < min(_LEAST_FOR_A_WIDTH, states.counts.max())) & (states.widths > 0)
    is_notable = carriers > _NOTABLE_SHARE * carriers.sum()
    caveats = []
    for species in np.flatnonzero(scarce & estimated & is_notable):
        count = states.counts[species]
        sites = "1 site" if count == 1 else f"{count} sites"
        caveats.append(
            f"{states.name_of(species)} holds {carriers[species] / carriers.sum():.0%} of the "
            f"carriers, but its {sites} cannot tell the width of its energies; state that with "
            "true_sigma= (--true-sigma), or use a box with more of them"
        )
    return caveats


def too_few_sites(sites: int, if_ordered: str) -> list[str]:
    if sites >= FEW_SITES:
        return []
    these = "1 site is" if sites == 1 else f"{sites} sites are"
    return [
        f"{these} too few to stand for a disordered material; use a thousand or more, or "
        f"{if_ordered}"
    ]


def estimated_couplings(part: Material) -> list[str]:
    estimates = estimates_in_words(part)
    if estimates is None:
        return []
    return [
        f"{estimates}, and the interval is for one draw of them; the seeds of a sweep (nxgrw sweep "
        "--seed 1..20) show how far other draws differ"
    ]
