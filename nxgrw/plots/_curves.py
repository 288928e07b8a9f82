"""Plots of transients and samples."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Floats, Mask
from nxgrw._base.errors import InputError
from nxgrw._bulk.photocurrent.transient import MaterialTransient
from nxgrw._transport.dynamics import Transient
from nxgrw._transport.kink import Kink
from nxgrw._transport.monte_carlo import MonteCarlo
from nxgrw._transport.sampled_transient import RESOLVED, SampledTransient
from nxgrw.plots._canvas import axes
from nxgrw.plots._legend import BAND, as_text, explain_band, explain_mark, show_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

AnyTransient = Transient | MaterialTransient | SampledTransient
# About what is left in an estimate's curves by their way back from the Laplace transform.
_INVERSION_ERROR = 1e-6
_CURVES = {
    "current": "current, as mean velocity (nm/s)",
    "survival": "survival probability",
    "density": "arrival-time density (1/s)",
}


def transient(
    result: AnyTransient,
    *,
    ax: Axes | None = None,
    quantity: str = "current",
    label: str | None = None,
) -> Axes:
    """Draw a transient on logarithmic axes, with the mean time marked, or an estimate's median.

    The current gets the tangents that cross at its transit time, if it has one. A sample has its
    median marked and two standard errors shaded, and is left out where it is not resolved.

    Parameters
    ----------
    result : Transient, MaterialTransient or SampledTransient
        From `nxgrw.transient`, `nxgrw.material_transient` or `nxgrw.kinetic_monte_carlo`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    quantity : {"current", "survival", "density"}
        Which curve.
    label : str, optional
        For the legend.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    values = getattr(result, checks.one_of("quantity", quantity, _CURVES))
    label = as_text(label)
    if values is None:
        raise InputError(
            "there is no current to plot: the graph has no positions along an open axis"
        )
    ax = axes(ax)
    band = None
    if isinstance(result, SampledTransient):
        errors = getattr(result, f"{quantity}_standard_error")
        shown = errors < RESOLVED * values
        band = np.where(shown, [values - 2 * errors, values + 2 * errors], np.nan)
        marked: float | None = result._median
        meaning = "the median time, sampled"
    elif isinstance(result, Transient):
        shown = _is_above_the_noise(values, result.times, quantity, result.error_estimate)
        marked = result.tau_mean
        meaning = "the mean time"
    else:
        shown = _is_above_the_noise(values, result.times, quantity, _INVERSION_ERROR)
        # Its mean time rests on traps that no carrier may meet.
        marked = result._quantiles().get(0.5)
        meaning = "the median time, an estimate"
    (line,) = ax.loglog(result.times, np.where(shown, values, np.nan), label=label or None)
    if band is not None:
        ax.fill_between(result.times, *band, color=line.get_color(), alpha=BAND, linewidth=0)
        explain_band(ax, "two standard errors")
    if quantity == "current" and result._kink is not None:
        _draw_kink(ax, result._kink, line.get_color())
    if marked:
        ax.axvline(marked, color=line.get_color(), linestyle=":", linewidth=1)
        explain_mark(ax, meaning, linestyle=":", linewidth=1)
    ax.set(xlabel="time (s)", ylabel=_CURVES[quantity])
    show_legend(ax)
    return ax


def _is_above_the_noise(values: Floats, times: Floats, quantity: str, error: float) -> Mask:
    """Where an estimated `error` can tell a curve from zero, on the scale of each decade."""
    per_decade = values if quantity == "survival" else values * times
    # The current is NaN already where its own error swamps it.
    noise = max(error, 1e-8) * (1e-2 if quantity == "current" else 10)
    return (per_decade > noise * np.nanmax(per_decade, initial=0)) & (times > 0)  # type: ignore[no-any-return]


def _draw_kink(ax: Axes, kink: Kink, colour: ColorType) -> None:
    # The tangents must not widen the axis.
    ax.set_ylim(ax.get_ylim())
    # In decades around the kink: the first tangent lies mostly before it, and the second after.
    spans = ((-4, 0.5), (-0.5, 2))
    for slope, span in zip(kink.slopes, spans, strict=True):
        ratios = 10.0 ** (np.array(span) / max(abs(slope) / 2, 1))
        ax.plot(kink.time * ratios, kink.current * ratios**slope, "k--", linewidth=0.7)
    ax.plot(kink.time, kink.current, "o", color=colour, markeredgecolor="black")


def histogram(
    result: MonteCarlo, *, ax: Axes | None = None, quantity: str = "times", bins: int = 60
) -> Axes:
    """Draw the distribution of the Monte Carlo runs that arrived, with their mean.

    Parameters
    ----------
    result : MonteCarlo
        From `nxgrw.kinetic_monte_carlo`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    quantity : {"times", "steps"}
        Their times, or their numbers of steps.
    bins : int
        How many logarithmic bins.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    checks.one_of("quantity", quantity, ("times", "steps"))
    values = getattr(result, quantity)[result.arrived]
    if not len(values):
        raise InputError("there is nothing to plot: every run was cut off")
    ax = axes(ax)
    edges = np.geomspace(values.min() * 0.99, values.max() * 1.01, checks.count("bins", bins) + 1)
    if quantity == "steps":
        edges = np.unique(np.append(np.floor(edges).clip(1), values.max() + 1)) - 0.5
    counts, _ = np.histogram(values, edges)
    ax.stairs(counts / result.runs / np.diff(np.log10(edges)), edges, fill=True)
    ax.axvline(values.mean(), color="black", linestyle=":", linewidth=1, label="the mean")
    show_legend(ax)
    steps = "hops" if result.method == "hops" else "hops between blocks"
    label = "time of flight (s)" if quantity == "times" else steps
    ax.set(
        xscale="log",
        yscale="log",
        xlabel=label,
        ylabel="share of runs per decade",
    )
    if result.cut_off:
        ax.set_title(f"{result.cut_off} of {result.runs} runs were cut off", fontsize="medium")
    return ax
