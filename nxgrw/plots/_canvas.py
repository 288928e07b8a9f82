"""Axes to draw on, and figures saved to files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from nxgrw._base.errors import InputError, import_extra
from nxgrw._base.files import PathLike, check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        if not isinstance(ax, import_extra("matplotlib.axes", "plot").Axes):
            raise InputError(f"ax must be one of Matplotlib's axes, not {ax!r}")
        return ax
    _, new = import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")
    return new


def check_figure_path(path: PathLike) -> None:
    backends = import_extra("matplotlib.backend_bases", "plot")
    formats = backends.FigureCanvasBase.get_supported_filetypes()
    if check_writable(path).suffix.lower().lstrip(".") not in formats:
        raise InputError(f"cannot draw {path}: end its name in .png, .pdf or .svg")


@contextmanager
def saved_panels(path: PathLike, count: int = 1) -> Iterator[Sequence["Axes"]]:
    """A row of axes, written atomically to `path` afterwards. It needs no display."""
    size = (6.4, 4.8) if count == 1 else (4.6 * count, 4.0)
    figure = import_extra("matplotlib.figure", "plot").Figure(size, layout="constrained")
    (row,) = figure.subplots(1, count, squeeze=False)
    yield row
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=150)
