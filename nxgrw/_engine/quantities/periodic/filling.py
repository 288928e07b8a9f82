"""Constraints on how many carriers a box holds, in the logits ln[p/(1 − p)] of its sites."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import AccuracyError

#: From the logits to the logarithm of the carriers counted over those wanted. It must rise.
FillingConstraint = Callable[[Floats], float]


def shift_to_fill(logits: Floats, constraint: FillingConstraint) -> float:
    """What to add to all logits for the count to be right: a shift of the Fermi level, in kT."""
    unshifted = constraint(logits)
    if unshifted == 0:
        return 0.0
    # Bracket the root. A count rises no faster than the exponential of the shift.
    near = 0.0
    far = -1.5 * unshifted
    while np.sign(constraint(logits + far)) == np.sign(unshifted):
        near = far
        far *= 3
        if abs(far) > 1e6:
            raise AccuracyError("no filling of the sites gives this density")
    root = scipy.optimize.brentq(lambda shift: constraint(logits + shift), near, far, xtol=1e-14)
    return float(root)


def density_constraint(density: float) -> FillingConstraint:
    """For a mean occupation of `density`. In logits, so that a nearly full box keeps its digits."""

    def constraint(logits: Floats) -> float:
        wanted_carriers = density * len(logits)
        wanted_vacancies = len(logits) - wanted_carriers
        # Whole sites are counted apart from the few carriers and vacancies that place the Fermi
        # level within a gap, which would otherwise be lost in the sum.
        is_full = logits > 0
        minority = scipy.special.expit(-np.abs(logits))
        in_whole_sites = is_full.sum() - wanted_carriers
        surplus = in_whole_sites + (minority[~is_full].sum() - minority[is_full].sum())
        if abs(surplus) < min(wanted_carriers, wanted_vacancies) / 2:
            return math.log1p(surplus / wanted_carriers) - math.log1p(-surplus / wanted_vacancies)
        # Far from the density the plain means will do. The addend keeps their logarithms finite.
        filled = scipy.special.expit(logits).mean() + 1e-320
        empty = scipy.special.expit(-logits).mean() + 1e-320
        return math.log(filled) - math.log(empty) - math.log(density) + math.log1p(-density)

    return constraint
