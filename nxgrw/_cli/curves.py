"""The table and the figure of a photocurrent, whether it was solved for, estimated or sampled."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nxgrw import plots
from nxgrw._base.arrays import Floats
from nxgrw.plots._canvas import saved_panels

if TYPE_CHECKING:
    from nxgrw.plots._curves import AnyTransient

_UNITS = {"survival": "", "density": " (1/s)", "current": " (nm/s)"}


def curves_of(result: AnyTransient) -> dict[str, Floats]:
    """By heading, with the standard errors of a sample."""
    curves = {"time (s)": result.times}
    for name, unit in _UNITS.items():
        for field in (name, f"{name}_standard_error"):
            if (values := getattr(result, field, None)) is not None:
                curves[field + unit] = values
    return curves


def draw_curves(result: AnyTransient, path: str) -> None:
    shown = [name for name in _UNITS if getattr(result, name) is not None]
    with saved_panels(path, len(shown)) as panels:
        for name, panel in zip(shown, panels, strict=True):
            plots.transient(result, ax=panel, quantity=name)
