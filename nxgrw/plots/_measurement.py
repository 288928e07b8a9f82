"""The figure of a fit to a measurement."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nxgrw._base.errors import InputError
from nxgrw._studies.measurement.fit import MeasurementFit
from nxgrw._studies.measurement.grid import AXES, set_points
from nxgrw._transport.summary import MOBILITY
from nxgrw.plots._canvas import axes
from nxgrw.plots._legend import explain_mark, show_legend
from nxgrw.plots._sweeps import Naming

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With more curves than this, the legend names only some, evenly spread.
_MOST_NAMED = 6


def measurement_fit(
    fit: MeasurementFit,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    field_unit: str = "V/m",
) -> Axes:
    """Draw a measurement as points, its fit as solid lines, and the film as given as dashed ones.

    They are drawn against √F or, if fewer fields than temperatures were measured, against 1/T².

    Parameters
    ----------
    fit : MeasurementFit
        From `nxgrw.fit_measurement`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    label : str, optional
        The measurement's name in the legend, so that several can share one `ax`.
    field_unit : {"V/m", "V/cm", "kV/cm", "MV/cm", "V/um"}
        The unit in which fields are shown.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    if not isinstance(fit, MeasurementFit):
        raise InputError(f"expected the result of fit_measurement, not a {type(fit).__name__}")
    naming = Naming(label, field_unit)
    table = fit.table
    conditions = table.filter(list(AXES)).apply(set_points)
    if conditions["field"].nunique() >= conditions["temperature"].nunique():
        along, xlabel = "field", naming.root_of_field
        x = np.sqrt(table["field"] / naming.field_size)
    else:
        along, xlabel = "temperature", "(1000 K / T)²"
        x = (1000 / table["temperature"]) ** 2

    ax = axes(ax)
    others = conditions.drop(columns=along)
    curves = table.assign(x=x).groupby([others[name] for name in others])
    for number, (values, points) in enumerate(curves):
        is_named = number % -(-len(curves) // _MOST_NAMED) == 0
        name = naming.of(dict(zip(others, values, strict=True))) if is_named else None
        _draw_points(ax, points.sort_values("x"), name)
    explain_mark(ax, "measured", marker="o", markersize=5, linestyle="none")
    explain_mark(ax, f"fit: σ = {fit.sigma:.3g} eV, J × {fit.coupling_factor:.2g}", marker="_")
    explain_mark(ax, f"film as given: σ = {fit.film_sigma:.3g} eV", linestyle="--", marker="+")
    ax.set(xlabel=xlabel, ylabel=f"mobility ({MOBILITY})", yscale="log")
    show_legend(ax)
    return ax


def _draw_points(ax: Axes, points: pd.DataFrame, name: str | None) -> None:
    x = points["x"]
    errors = points.get("mobility_error")
    markers, *_ = ax.errorbar(x, points["mobility"], errors, fmt="o", markersize=5, label=name)
    # The markers show a curve that has only one point.
    ax.plot(x, points["fitted"], "-_", color=markers.get_color())
    ax.plot(x, points["as_given"], "--+", color=markers.get_color(), linewidth=1)
