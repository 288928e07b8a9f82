"""Plots of sweeps."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nxgrw._base import checks
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError
from nxgrw._base.parameters import heading_of
from nxgrw._physics.energies.guests import GUEST_AXES
from nxgrw._studies import statistics
from nxgrw._studies.conditions import checked_table, conditions_of, varied, with_a_mobility
from nxgrw._studies.poole_frenkel import PooleFrenkel
from nxgrw._studies.poole_frenkel import poole_frenkel as fit_poole_frenkel
from nxgrw._transport.summary import MOBILITY
from nxgrw.plots._canvas import axes
from nxgrw.plots._legend import BAND, as_text, explain_band, explain_mark, show_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

_SERIES = {
    "carrier_type": "{}s",
    "axis": "along {}",
    "carriers": "$N_c$ = {}",
    "density": "{:.3g} per site",
    "guests": "{:.3g} guests a site",
    "guest_depth": "{:g} eV deep",
    "permittivity": "$\\epsilon_r$ = {:g}",
    "length": "{:g} nm",
    "disorder_scale": "k = {:g}",
    "temperature": "{:g} K",
    "trial_sigma": "σ = {:.3g} eV",
}
# Shares that span a greater factor get a logarithmic axis.
_LINEAR_SHARES = 25


class Naming:
    """The words for one sweep's curves: the user's label, and the unit of the field."""

    def __init__(self, label: str | None, field_unit: str) -> None:
        self._label = as_text(label)
        #: In V/m.
        self.field_size = checks.parameter(
            "field", f"1 {checks.parameter('field_unit', field_unit)}"
        )
        self._field_unit = field_unit.replace("um", "µm")

    @property
    def root_of_field(self) -> str:
        return rf"$\sqrt{{F}}$ ($\sqrt{{\mathrm{{{self._field_unit}}}}}$)"

    def of(self, conditions: dict[str, Any]) -> str:
        words = [self._label, *(self._of_one(name, value) for name, value in conditions.items())]
        return ", ".join(filter(None, words))

    def _of_one(self, name: str, value: Any) -> str:
        if name == "permittivity" and pd.isna(value):
            return "no repulsion"
        if name == "field":
            return f"{value / self.field_size:.3g} {self._field_unit}"
        if name in _SERIES:
            return _SERIES[name].format(value)
        return as_text(value if isinstance(value, str) else f"{name} = {value}")


def _series(table: pd.DataFrame, along: str, naming: Naming) -> Iterator[tuple[str, pd.DataFrame]]:
    """A labelled part of the table for each set of the other conditions."""
    others = varied(table, along)
    if not others:
        yield naming.of({}), table
        return
    for values, part in table.groupby(others, dropna=False, observed=True):
        part.attrs = table.attrs
        yield naming.of(dict(zip(others, values, strict=True))), part


def _draw_means(ax: Axes, x: Floats, summary: pd.DataFrame, label: str, line: str) -> ColorType:
    mean = summary["mean"].to_numpy()
    error = summary["standard_error"].fillna(0).to_numpy()
    # With heavy tails the error nears the mean, and the bar would run off a logarithmic axis.
    bars = np.array([np.minimum(error, 0.9 * mean), error])
    ax.set_yscale("log")
    drawn = ax.errorbar(
        x, mean, bars, marker="o", markersize=4, linestyle=line, capsize=2, label=label or None
    )
    markers, *_ = drawn
    return markers.get_color()


def _shade_interval(ax: Axes, x: Floats, table: pd.DataFrame, colour: ColorType) -> None:
    bands = {}
    if statistics.is_of_draws(table):
        bands["95 % of the draws"] = statistics.draw_intervals(table).T
    if "mobility_low" in table:
        ends = [statistics.ensemble(table, f"mobility_{end}")["mean"] for end in ("low", "high")]
        bands["one box's 95 % interval"] = np.array(ends)
    for meaning, (low, high) in bands.items():
        # A lone point has no band, and named points have nothing between them.
        if len(x) == 1 or x.dtype == object:
            ax.vlines(x, low, high, color=colour, alpha=BAND, linewidth=12)
        else:
            ax.fill_between(x, low, high, color=colour, alpha=BAND, linewidth=0)
        explain_band(ax, meaning)


def _mark_dispersive(ax: Axes, x: Floats, table: pd.DataFrame, colour: ColorType) -> None:
    """With an open circle, where most realisations are."""
    if "dispersive" not in table:
        return
    is_marked = statistics.dispersive_shares(table) > 0.5
    if not is_marked.any():
        return
    means = statistics.ensemble(table)["mean"].to_numpy()
    style: dict[str, Any] = {
        "marker": "o",
        "markerfacecolor": "white",
        "markersize": 7,
        "linestyle": "none",
    }
    ax.plot(x[is_marked], means[is_marked], color=colour, zorder=3, **style)
    explain_mark(ax, "the photocurrent is dispersive", **style)


def _label_mobility(ax: Axes) -> None:
    ax.set_ylabel(f"mobility ({MOBILITY})")
    show_legend(ax)


def poole_frenkel(
    table: pd.DataFrame,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    field_unit: str = "V/m",
    fit: bool = True,
) -> Axes:
    """Draw a sweep's mean mobility against √F, with its errors.

    If the seeds are draws for errors in the data, a band holds 95 % of them. An estimate has its
    interval as a band, and a dispersive photocurrent's point is an open circle. Where there is a
    row for no field, the fit goes on to it as a dotted line.

    Parameters
    ----------
    table : pandas.DataFrame
        The rows of `nxgrw.sweep`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    label : str, optional
        The sweep's name in the legend, so that several can share one `ax`.
    field_unit : {"V/m", "V/cm", "kV/cm", "MV/cm", "V/um"}
        The unit in which fields are shown.
    fit : bool
        Whether to add the line of `nxgrw.poole_frenkel`, where that holds.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    usable = _rows_with_a_mobility(table, "field")
    usable = usable[usable["field"] >= 0]
    if not (usable["field"] > 0).any():
        raise InputError(
            "there is no mobility to plot: it needs a field toward the sinks, which for a flight "
            "drops 3 kT or more across the film"
        )
    checks.flag("fit", fit)
    naming = Naming(label, field_unit)
    ax = axes(ax)
    for name, part in _series(usable, "field", naming):
        fields = statistics.ensemble(part)["field"].to_numpy()
        roots = np.sqrt(fields / naming.field_size)
        is_driven = fields > 0
        law = _law_that_holds(part) if fit else None
        colour = _draw_curve(ax, part, roots, name, "none" if law else "-")
        if law:
            ax.plot(roots[is_driven], law.mobility(fields[is_driven]), color=colour)
            if fields[0] == 0:
                beyond = law.mobility(fields[:2], extrapolate=True)
                ax.plot(roots[:2], beyond, ":", color=colour)
    ax.set_xlabel(naming.root_of_field)
    _label_mobility(ax)
    return ax


def _law_that_holds(table: pd.DataFrame) -> PooleFrenkel | None:
    try:
        law = fit_poole_frenkel(table)
    except InputError:
        return None
    return law if law.worst_factor <= statistics.MOST_MISFIT else None


def _rows_with_a_mobility(table: pd.DataFrame, along: str) -> pd.DataFrame:
    """Without the sets of conditions whose mean is 0, which a logarithmic axis cannot show."""
    table = checked_table(table, along, "mobility")
    return with_a_mobility(table, conditions_of(table))


def _mobility_against(
    table: pd.DataFrame,
    name: str,
    transform: Callable[[Floats], Floats],
    ax: Axes | None,
    naming: Naming,
) -> Axes:
    usable = _rows_with_a_mobility(table, name)
    usable = usable[usable[name] > 0]
    if usable.empty:
        raise InputError(f"there is no mobility to plot at any {name} above 0")
    ax = axes(ax)
    for label, part in _series(usable, name, naming):
        _draw_curve(ax, part, transform(statistics.ensemble(part)[name].to_numpy()), label)
    _label_mobility(ax)
    return ax


def _draw_curve(ax: Axes, part: pd.DataFrame, x: Floats, label: str, line: str = "-") -> ColorType:
    """One series with all its marks. Returns its colour."""
    colour = _draw_means(ax, x, statistics.ensemble(part), label, line)
    _shade_interval(ax, x, part, colour)
    _mark_dispersive(ax, x, part, colour)
    return colour


def mobility_against_guests(
    table: pd.DataFrame,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    field_unit: str = "V/m",
    along: str = "guests",
) -> Axes:
    """Draw a sweep's mean mobility against the guests' share or depth, with its minimum marked.

    An estimate has its interval as a band. On a logarithmic axis, a share of 0 is a dotted line.

    Parameters
    ----------
    table : pandas.DataFrame
        The rows of `nxgrw.sweep`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    label : str, optional
        The sweep's name in the legend, so that several can share one `ax`.
    field_unit : {"V/m", "V/cm", "kV/cm", "MV/cm", "V/um"}
        The unit in which fields are shown.
    along : {"guests", "guest_depth"}
        The horizontal axis.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    usable = _rows_with_a_mobility(table, checks.one_of("along", along, GUEST_AXES))
    if usable.empty:
        raise InputError("there is no mobility to plot")
    shares = usable.loc[usable["guests"] > 0, "guests"]
    is_logarithmic = along == "guests" and shares.max() > _LINEAR_SHARES * shares.min()
    naming = Naming(label, field_unit)
    ax = axes(ax)
    for name, part in _series(usable, along, naming):
        is_off_axis = is_logarithmic & (part["guests"] == 0)
        summary = statistics.ensemble(part[~is_off_axis])
        x = summary[along].to_numpy()
        colour = _draw_curve(ax, part[~is_off_axis], x, name)
        _mark_minimum(ax, x, summary["mean"].to_numpy(), colour)
        if is_off_axis.any():
            ax.axhline(
                statistics.ensemble(part[is_off_axis])["mean"].item(), color=colour, linestyle=":"
            )
    ax.set(xscale="log" if is_logarithmic else "linear", xlabel=heading_of(along))
    if is_logarithmic and len(shares) < len(usable):
        explain_mark(ax, "the host alone", linestyle=":")
    _label_mobility(ax)
    return ax


def _mark_minimum(ax: Axes, x: Floats, means: Floats, colour: ColorType) -> None:
    """Unless the lowest point is at an end of the curve, which may then fall further."""
    lowest = int(means.argmin()) if len(means) else 0
    if 0 < lowest < len(means) - 1:
        ax.annotate(
            f"lowest: {means[lowest]:.2g} at {x[lowest]:.2g}",
            (x[lowest], means[lowest]),
            xytext=(-25, 70),
            textcoords="offset points",
            horizontalalignment="center",
            fontsize="small",
            color=colour,
            arrowprops={"arrowstyle": "->", "color": colour},
        )


def mobility_against_density(
    table: pd.DataFrame,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    field_unit: str = "V/m",
) -> Axes:
    """Draw a sweep's mean mobility against the carriers per site, on logarithmic axes.

    Parameters
    ----------
    table : pandas.DataFrame
        The rows of `nxgrw.sweep`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    label : str, optional
        The sweep's name in the legend, so that several can share one `ax`.
    field_unit : {"V/m", "V/cm", "kV/cm", "MV/cm", "V/um"}
        The unit in which fields are shown.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    ax = _mobility_against(table, "density", np.asarray, ax, Naming(label, field_unit))
    ax.set(xscale="log", xlabel="carriers per site")
    return ax


def mobility_against_length(
    table: pd.DataFrame,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    field_unit: str = "V/m",
) -> Axes:
    """For nxgrw sweep, where only the thickness varies."""
    ax = _mobility_against(table, "length", np.asarray, ax, Naming(label, field_unit))
    ax.set(xscale="log", xlabel="thickness (nm)")
    return ax


def mobility_against_each(
    table: pd.DataFrame, *, along: str, ax: Axes | None = None, field_unit: str = "V/m"
) -> Axes:
    """For nxgrw sweep, where what varies has no plot of its own: the frame or the axis, say."""
    usable = _rows_with_a_mobility(table, "field")
    if usable.empty:
        raise InputError("there is no mobility to plot")
    # As a column of text, even a frame or a seed keeps its rows from being pooled.
    places, values = pd.factorize(usable[along], sort=True, use_na_sentinel=False)
    apart = usable.drop(columns=along).assign(place=[f"{place:09d}" for place in places])
    apart.attrs = table.attrs
    are_numbers = pd.api.types.is_numeric_dtype(values)
    x = np.asarray(values, float if are_numbers else object)
    ax = axes(ax)
    for name, part in _series(apart, "place", Naming(None, field_unit)):
        shown = statistics.ensemble(part)["place"].astype(int)
        _draw_curve(ax, part, x[shown], name, "-" if are_numbers else "none")
    if pd.api.types.is_integer_dtype(values):
        ax.locator_params("x", integer=True)
    ax.set_xlabel(heading_of(along))
    ax.margins(x=0.05 if are_numbers else 0.25)
    _label_mobility(ax)
    return ax


def mobility_against_temperature(
    table: pd.DataFrame,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    field_unit: str = "V/m",
) -> Axes:
    """Draw a sweep's mean mobility against 1/T², on which a Gaussian material gives a line.

    Parameters
    ----------
    table : pandas.DataFrame
        The rows of `nxgrw.sweep`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    label : str, optional
        The sweep's name in the legend, so that several can share one `ax`.
    field_unit : {"V/m", "V/cm", "kV/cm", "MV/cm", "V/um"}
        The unit in which fields are shown.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    ax = _mobility_against(
        table, "temperature", lambda kelvins: (1000 / kelvins) ** 2, ax, Naming(label, field_unit)
    )
    ax.set_xlabel("(1000 K / T)²")
    return ax


def time_against_disorder(
    table: pd.DataFrame,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    field_unit: str = "V/m",
    quantity: str = "tau",
) -> Axes:
    """Draw a sweep's mean time of flight against the disorder scale, with standard errors.

    Parameters
    ----------
    table : pandas.DataFrame
        The rows of `nxgrw.sweep`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    label : str, optional
        The sweep's name in the legend, so that several can share one `ax`.
    field_unit : {"V/m", "V/cm", "kV/cm", "MV/cm", "V/um"}
        The unit in which fields are shown.
    quantity : {"tau", "tau_mean"}
        Which time.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    checks.one_of("quantity", quantity, ("tau", "tau_mean"))
    table = checked_table(table, "disorder_scale", quantity)
    naming = Naming(label, field_unit)
    ax = axes(ax)
    for name, part in _series(table, "disorder_scale", naming):
        summary = statistics.ensemble(part, quantity)
        _draw_means(ax, summary["disorder_scale"].to_numpy(), summary, name, "-")
    ax.set(xlabel="disorder scale k", ylabel="time of flight (s)")
    show_legend(ax)
    return ax
