"""The best σ and level, with the errors of the measurement and of the model: Eq. (43).

The equation is that of docs/theory.md. The intervals are those of the profile of χ².

D. M. Bates and D. G. Watts, "Nonlinear Regression Analysis and Its Applications", Wiley (1988).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._bulk.interval import NORMAL_95
from nxgrw._studies.comparison import ASSUMED_ERROR
from nxgrw._studies.measurement.trials import NARROWEST, WIDEST, Trials

# Data with honest errors miss their model by more than is allowed this seldom.
_FALSE_ALARMS = 0.002


class BestFit(NamedTuple):
    sigma: float
    sigma_interval: tuple[float, float]
    #: 2 ln g.
    level: float
    level_interval: tuple[float, float]
    #: The best σ, if the model may go on beyond the widths that were solved.
    unbounded_sigma: float
    #: Whether the points miss by more than their errors allow.
    misfits: bool

    @property
    def is_at_the_edge(self) -> bool:
        return self.sigma != self.unbounded_sigma


class _Profile(NamedTuple):
    """For each trial σ: the best level, and the χ² with it. The level's variance is one for all."""

    levels: Floats
    chi_squares: Floats
    level_variance: float


def _profile(misses: Floats, variances: Floats, modes: Floats) -> _Profile:
    """For the covariance diag(`variances`) + modes·modesᵀ, which is never built.

    Each mode is fitted like the level, but its amount squared is added to χ².
    """
    design = np.column_stack((np.ones(len(variances)), modes))
    weighted = design / variances[:, None]
    inverse = np.linalg.inv(design.T @ weighted + np.diag(np.arange(design.shape[1]) > 0))
    amounts = misses @ weighted @ inverse
    left = misses - amounts @ design.T
    chi_squares = left**2 @ (1 / variances) + (amounts[:, 1:] ** 2).sum(axis=1)
    return _Profile(amounts[:, 0], chi_squares, float(inverse[0, 0]))


def best_near(trials: Trials, rung: int) -> BestFit:
    usable = trials.usable(rung)
    points = trials.points[usable]
    widths = trials.widths_around(rung)
    # Steps of a fifth of a percent, and the ends of the range that is solved.
    sigmas = np.union1d(np.geomspace(NARROWEST / 4, 2 * WIDEST, 2400), widths)
    misses = np.log(points["mobility"].to_numpy()) - trials.logs_at(rung, sigmas)[:, usable]
    modes = trials.at(trials.width(rung)).error_modes[usable]
    relative = points.get("mobility_error", math.nan) / points["mobility"]
    variances = relative.where(relative > 0, ASSUMED_ERROR).to_numpy() ** 2

    # Points that scatter by more than their errors get a further one, which makes up for that.
    def least_chi_square(further: float) -> float:
        return float(_profile(misses, variances + further**2, modes).chi_squares.min())

    freedom = len(points) - 2
    chi_square = least_chi_square(0.0)
    misfits = freedom > 0 and scipy.special.chdtrc(freedom, chi_square) < _FALSE_ALARMS
    if 0 < freedom < chi_square:
        # No point misses by more than this, so χ² is then under 1 for each.
        most = 2 * np.ptp(misses, axis=1).min()
        further = scipy.optimize.brentq(lambda x: least_chi_square(x) - freedom, 0, most, xtol=1e-4)
        variances = variances + further**2
    quantile = scipy.special.stdtrit(freedom, 0.975) if misfits else NORMAL_95

    # The best fit leaves out the error that the points share, or it would not pass through them.
    closest = _profile(misses, variances, modes[:, 1:])
    is_solved = (widths[0] <= sigmas) & (sigmas <= widths[-1])
    best = int(np.where(is_solved, closest.chi_squares, np.inf).argmin())

    # The intervals hold all parameters whose χ² is within the quantile's square of the best's.
    profile = _profile(misses, variances, modes)
    room = quantile**2 - (profile.chi_squares - profile.chi_squares[best])
    allowed = room >= 0
    half_widths = np.sqrt(room[allowed] * profile.level_variance)
    levels = profile.levels[allowed]
    level = float(closest.levels[best])
    return BestFit(
        sigma=float(sigmas[best]),
        sigma_interval=(
            0.0 if allowed[0] else float(sigmas[allowed][0]),
            math.inf if allowed[-1] else float(sigmas[allowed][-1]),
        ),
        level=level,
        level_interval=(
            float((levels - half_widths).min(initial=level)),
            math.inf if allowed[-1] else float((levels + half_widths).max(initial=level)),
        ),
        unbounded_sigma=float(sigmas[closest.chi_squares.argmin()]),
        misfits=bool(misfits),
    )
