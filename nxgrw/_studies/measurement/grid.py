"""A small grid of estimates at trial widths, from which ln μ follows at any measured point.

ln μ is smooth in 1/T, √F and ln L, so a polynomial through a few values of each serves any number
of points. It is nearly linear in σ², so a parabola through three widths serves those between them.

H. Bässler, Phys. Status Solidi B 175, 15 (1993), for these variables.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from nxgrw._base.arrays import Floats
from nxgrw._bulk.interval import NORMAL_95


class _Axis(NamedTuple):
    """The variable in which ln μ is smooth, and the way back from it."""

    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]


AXES = {
    "temperature": _Axis(np.reciprocal, np.reciprocal),
    "field": _Axis(np.sqrt, np.square),
    "length": _Axis(np.log, np.exp),
}
_NODES = 3
# Fields that span over this factor get one more, since μ levels off in weak and in strong ones.
_WIDE_FIELDS = 5
# Values within this share of each other are one condition, whose reading drifts: 1.5 K at 300 K.
_DRIFT = 0.005
# Where a node has no mobility, many polynomials fit. Each degree is then this much less likely.
_PER_DEGREE = 0.1
# An interval that is open counts as this factor.
_OPEN = 1e4
# In ln μ: the standard error of the polynomial between the nodes.
_INTERPOLATION_ERROR = 0.02


def set_points(readings: pd.Series) -> pd.Series:
    """The readings, with one value for those that only drift about it: their median."""
    lowest = -np.inf
    groups = {}
    for reading in np.unique(readings).tolist():
        if reading > lowest + _DRIFT * reading:
            lowest = reading
        groups[reading] = lowest
    return readings.groupby(readings.map(groups)).transform("median")


def nodes_for(points: pd.DataFrame) -> dict[str, list[float]]:
    """By axis, the values to solve at: the measured ones if they are few, or else evenly spread."""
    nodes = {}
    for name, axis in AXES.items():
        if name not in points:
            continue
        values = np.unique(set_points(points[name]))
        count = _NODES + int(name == "field" and values[-1] > _WIDE_FIELDS * values[0])
        if len(values) > count:
            first, last = axis.forward(np.array([points[name].min(), points[name].max()], float))
            values = axis.back(np.linspace(first, last, count))
        # Rounded, so that a rerun finds its rows in a stored sweep.
        nodes[name] = [float(f"{value:.9g}") for value in values]
    return nodes


class AtOneWidth(NamedTuple):
    """The model at the measured points. A point whose nearest node has no mobility has NaN."""

    logs: Floats
    #: Its errors are this matrix times independent numbers of variance 1. The first column is the
    #: error that all points share.
    error_modes: Floats


def interpolated(rows: pd.DataFrame, points: pd.DataFrame) -> AtOneWidth:
    """From the `rows` of one width, which are a whole grid."""
    names = [name for name in AXES if name in points]
    at_nodes, at_points = _coordinates(rows, points, names)
    is_solved = (rows["mobility"] > 0).to_numpy()
    nearest = ((at_points[:, None] - at_nodes) ** 2).sum(axis=2).argmin(axis=1)
    solved = rows[is_solved]

    degrees = np.array(list(itertools.product(*(range(rows[name].nunique()) for name in names))))
    of_nodes, of_points = (
        np.power(_PER_DEGREE * places[:, None], degrees).prod(axis=2)
        for places in (at_nodes[is_solved], at_points)
    )
    weights = of_points @ np.linalg.pinv(of_nodes)
    logs = np.log(solved["mobility"].to_numpy())

    # The nodes err together by their whole intervals, and each by its own sampling besides.
    with np.errstate(divide="ignore"):
        ends = np.log(solved[["mobility_low", "mobility_high"]].to_numpy())
    together = np.abs(ends - logs[:, None]).max(axis=1, initial=0.0).clip(max=np.log(_OPEN))
    apart = np.log(solved["uncertainty_sampling"].to_numpy()).clip(max=np.log(_OPEN))
    apart = np.hypot(apart / NORMAL_95, _INTERPOLATION_ERROR)
    modes = np.column_stack((weights @ together / NORMAL_95, weights * apart))
    return AtOneWidth(np.where(is_solved[nearest], weights @ logs, np.nan), modes)


def _coordinates(rows: pd.DataFrame, points: pd.DataFrame, names: list[str]) -> list[Floats]:
    """Of the nodes and of the points, scaled so that the nodes run from −1 to 1."""
    places = [
        np.column_stack([AXES[name].forward(table[name].to_numpy(float)) for name in names])
        for table in (rows, points)
    ]
    low, high = places[0].min(axis=0), places[0].max(axis=0)
    half_spans = np.where(high > low, (high - low) / 2, np.inf)
    return [(own - (low + high) / 2) / half_spans for own in places]


def between_widths(widths: Floats, logs: Floats, sigmas: Floats) -> Floats:
    """A row of ln μ for each of the `sigmas`, from those at three rising `widths`.

    Beyond the widths it goes on as a straight line in σ².
    """
    squares = sigmas[:, None] ** 2
    within = squares.clip(widths[0] ** 2, widths[-1] ** 2)
    parabola = np.vander(within.ravel(), 3) @ np.linalg.solve(np.vander(widths**2, 3), logs)
    slopes = (logs[-1] - logs[0]) / (widths[-1] ** 2 - widths[0] ** 2)
    return parabola + (squares - within) * slopes  # type: ignore[no-any-return]
