"""How well a least-squares fit determines each of its parameters.

One parameter is moved, and the others are fitted again, until the misfit has risen by what the data
allow. Unlike a covariance matrix, this holds where the model is far from linear in them.

D. M. Bates and D. G. Watts, "Nonlinear Regression Analysis and Its Applications", Wiley (1988),
chapter 6.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy

from nxgrw._base.arrays import Floats

# The least and the greatest first step, for parameters that are logarithms.
_FIRST_STEPS = (1e-9, 0.3)
# Of each end's distance from the best fit.
_RTOL = 0.01


class LeastSquares:
    def __init__(self, residuals: Callable[[Floats], Floats], bounds: Floats) -> None:
        """`bounds` has a row of the parameters' least values, and one of their greatest."""
        self.residuals = residuals
        self.bounds = bounds

    def misfit(self, parameters: Floats) -> float:
        return float(np.sum(self.residuals(parameters) ** 2))

    def fit(self, start: Floats, fixed: int | None = None) -> Floats:
        is_free = np.arange(len(start)) != fixed

        def completed(free: Floats) -> Floats:
            parameters = start.copy()
            parameters[is_free] = free
            return parameters

        best = scipy.optimize.least_squares(
            lambda free: self.residuals(completed(free)),
            start[is_free],
            bounds=self.bounds[:, is_free],
        )
        return completed(best.x)

    def ranges(self, minima: list[Floats], most_misfit: float) -> Floats:
        """As `bounds`: each parameter's extremes over the fits that have no greater misfit."""
        distinct: list[Floats] = []
        for minimum in minima:
            is_new = not any(np.allclose(minimum, other, atol=1e-3) for other in distinct)
            if is_new and self.misfit(minimum) <= most_misfit:
                distinct.append(minimum)
        parameters = range(self.bounds.shape[1])
        lows = [min(self._end(x, k, -1, most_misfit) for x in distinct) for k in parameters]
        highs = [max(self._end(x, k, 1, most_misfit) for x in distinct) for k in parameters]
        return np.array([lows, highs])

    def _end(self, minimum: Floats, parameter: int, sign: int, most_misfit: float) -> float:
        lowest, highest = self.bounds[:, parameter]
        room = abs((highest if sign > 0 else lowest) - minimum[parameter])
        last_allowed = minimum

        def excess(distance: float) -> float:
            nonlocal last_allowed
            moved = last_allowed.copy()
            moved[parameter] = minimum[parameter] + sign * distance
            moved = self.fit(moved.clip(*self.bounds), fixed=parameter)
            rise = self.misfit(moved) - most_misfit
            if rise <= 0:
                last_allowed = moved
            return rise

        # Double the distance until it is too far, and then bisect.
        allowed = 0.0
        distance = float(np.clip(math.sqrt(most_misfit - self.misfit(minimum)) / 10, *_FIRST_STEPS))
        while excess(min(distance, room)) <= 0:
            if distance >= room:
                return float(minimum[parameter] + sign * room)
            allowed = distance
            distance *= 2
        distance = min(distance, room)
        while distance - allowed > max(_RTOL * distance, _FIRST_STEPS[0]):
            middle = (allowed + distance) / 2
            if excess(middle) <= 0:
                allowed = middle
            else:
                distance = middle
        return float(minimum[parameter] + sign * distance)
