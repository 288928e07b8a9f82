"""Plots of the periodic bulk."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nxgrw._base.errors import InputError
from nxgrw._transport.box.steady import SteadyState
from nxgrw.plots._canvas import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def mobility_against_direction(result: SteadyState, *, ax: Axes | None = None) -> Axes:
    """Draw the mobility along a weak field as that turns in the xy, xz and yz planes.

    Parameters
    ----------
    result : SteadyState
        From `nxgrw.steady_state` with no field.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    tensor = result.mobility_tensor
    if tensor is None:
        raise InputError(
            "there is no mobility tensor to plot: it needs no field, a temperature, and rates in "
            "detailed balance"
        )
    ax = axes(ax)
    angles = np.linspace(0, 2 * np.pi, 721)
    turning = np.array([np.cos(angles), np.sin(angles)])
    for plane, style in (((0, 1), "-"), ((0, 2), "--"), ((1, 2), ":")):
        along = np.einsum("at,ab,bt->t", turning, tensor[np.ix_(plane, plane)], turning)
        first, second = ("xyz"[axis] for axis in plane)
        ax.plot(*(along * turning), style, label=f"{first} across, {second} up")
    ax.set_aspect("equal", "datalim")
    ax.grid(alpha=0.3)
    ax.set(xlabel="mobility (cm²/(V s))", ylabel="mobility (cm²/(V s))")
    ax.set_title("mobility along the field, by its direction", fontsize="medium")
    ax.legend(fontsize="small")
    return ax
