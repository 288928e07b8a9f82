"""A legend: the user's labels, and after them what each kind of mark means."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from nxgrw._base.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The opacity of a band.
BAND = 0.2
# The `gid` of an artist that draws nothing, and only stands in the legend.
_KEY = "nxgrw key"


def as_text(label: str | None) -> str:
    """A user's label, which stays text. Matplotlib would hide one with a leading underscore."""
    if not isinstance(label, str | None):
        raise InputError(f"label must be text, not {label!r}")
    return (label or "").replace("$", r"\$").lstrip("_")


def explain_band(ax: Axes, meaning: str) -> None:
    explain_mark(ax, meaning, linewidth=8, alpha=2 * BAND, solid_capstyle="butt")


def explain_mark(ax: Axes, meaning: str, **style: Any) -> None:
    """Add a grey key to the legend, once for all the curves on these axes."""
    if not any(line.get_gid() == _KEY and line.get_label() == meaning for line in ax.lines):
        ax.plot([], [], color="grey", label=meaning, gid=_KEY, **style)


def show_legend(ax: Axes) -> None:
    keys = [line for line in ax.lines if line.get_gid() == _KEY]
    handles, _ = ax.get_legend_handles_labels()
    if handles:
        ax.legend(handles=[*(h for h in handles if h not in keys), *keys], fontsize="small")
