"""What energies with known errors tell of their true variance: Eq. (34) of docs/theory.md.

A site with the error s scatters by σ² + s², and counts with the weight w = 1/(σ² + s²). The mean is
integrated out, which gives the restricted likelihood. H. D. Patterson and R. Thompson, Biometrika
58, 545 (1971).
"""

import math

import numpy as np
import scipy

from nxgrw._base.arrays import Floats

# In standard errors of the variance: how far its distribution is tabulated. The upper tail is long.
_BELOW = 6
_ABOVE = 12
_POINTS = 200


class WidthLikelihood:
    """For the `energies` of one species, two or more, with these squared `errors`."""

    def __init__(self, energies: Floats, squared_errors: Floats) -> None:
        # Sites with the same error enter by three sums.
        self._squared_errors, groups = np.unique(squared_errors, return_inverse=True)
        self._counts = np.bincount(groups)
        self._means = np.bincount(groups, energies) / self._counts
        self._squares = np.bincount(groups, (energies - self._means[groups]) ** 2)
        self._greatest = float(np.ptp(energies)) ** 2

    def _log(self, variance: float) -> float:
        weights = 1 / (variance + self._squared_errors)
        of_groups = self._counts * weights
        mean = np.average(self._means, weights=of_groups)
        misfit = weights @ self._squares + of_groups @ (self._means - mean) ** 2
        return float(self._counts @ np.log(weights) - math.log(of_groups.sum()) - misfit) / 2

    def _standard_error(self, variance: float) -> float:
        """From Fisher's information."""
        return math.sqrt(2 / (self._counts @ (variance + self._squared_errors) ** -2.0))

    def likeliest(self, least: float) -> float:
        """The variance, from `least` on."""
        if self._greatest <= least:
            return least
        found = scipy.optimize.minimize_scalar(
            lambda log_variance: -self._log(math.exp(log_variance)),
            bounds=(math.log(least), math.log(self._greatest)),
            method="bounded",
        )
        return math.exp(found.x)

    def distribution(self, likeliest: float, least: float) -> tuple[Floats, Floats]:
        """Probabilities, and the variances that are not exceeded with those.

        The prior is Jeffreys's: H. Jeffreys, Proc. R. Soc. A 186, 453 (1946).
        """
        error = self._standard_error(likeliest)
        low = max(likeliest - _BELOW * error, least)
        variances = np.linspace(low, likeliest + _ABOVE * error, _POINTS)
        logs = np.array([self._log(v) - math.log(self._standard_error(v)) for v in variances])
        sums = scipy.integrate.cumulative_trapezoid(np.exp(logs - logs.max()), initial=0)
        return sums / sums[-1], variances
