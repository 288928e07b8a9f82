"""A film seen from the side, with its traps and current paths."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Floats
from nxgrw._graph.conversion import to_material
from nxgrw._physics.constants import AXES
from nxgrw._transport import analysis
from nxgrw._transport.experiment import Experiment, set_up
from nxgrw.plots._canvas import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# Matplotlib's cycle without its blue, red and grey, which the electrodes and traps have.
_PATH_COLOURS = ("C2", "C1", "C4", "C5", "C6", "C8", "C9")


def film(
    G: nx.Graph, *, ax: Axes | None = None, traps: int = 5, pathways: int = 3, regions: int = 5
) -> Axes:
    """Draw a slab from the side, with its worst traps and the strongest paths of the current.

    Parameters
    ----------
    G : networkx.Graph
        A film with positions, rates, sources and sinks.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    traps : int
        The most single sites to mark.
    pathways : int
        The most pathways to draw.
    regions : int
        The most trap regions to mark.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    experiment = set_up(to_material(G), None, None, 1)
    found = analysis.Analysis(experiment, 1e-6)
    worst = found.time_spent.traps(traps)
    paths = found.pathways(checks.count("pathways", pathways, 0))
    basins = found.trap_regions(checks.count("regions", regions, 0))
    return draw_film(axes(ax), experiment, worst, paths, basins)


def draw_film(
    ax: Axes,
    experiment: Experiment,
    traps: list[analysis.Trap],
    paths: list[analysis.Pathway],
    regions: list[analysis.TrapRegion],
) -> Axes:
    """From the side: the sites and electrodes, then the paths, and on top the traps."""
    material = experiment.material
    along = AXES.index(material.axis or "x")
    across = (along + 1) % 3
    positions = material.cell.wrap(material.located("a figure"))
    points = np.column_stack((positions @ material.cell.normal(along), positions[:, across]))
    places = {site: place for place, site in enumerate(material.ids)}

    # The markers share a fixed area.
    size = float(np.clip(6000 / material.size, 0.5, 20))
    x, y = points.T
    ax.scatter(x, y, s=size, color="0.8", linewidths=0, rasterized=material.size > 5000)
    ax.scatter(
        x[experiment.sources], y[experiment.sources], s=size, color="lightskyblue", label="sources"
    )
    ax.scatter(x[experiment.sinks], y[experiment.sinks], s=size, color="0.35", label="sinks")

    for rank, path in enumerate(paths):
        sites = [places[node] for node in path.nodes]
        hops = material.cell.nearest_image(np.diff(positions[sites], axis=0))
        style = {
            "color": _PATH_COLOURS[rank % len(_PATH_COLOURS)],
            "linewidth": 0.8 + 2 * path.flux / paths[0].flux,
        }
        label = f"path {rank + 1}: {path.flux:.1%} of the flux"
        _draw_path(ax, points[sites], hops[:, across], label, style)

    members = [places[node] for region in regions for node in region.nodes]
    if members:
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": "darkviolet", "linewidths": 1.2}
        ax.scatter(x[members], y[members], s=2 * size + 20, zorder=4, label="trap regions", **ring)
    _draw_traps(ax, points[[places[trap.node] for trap in traps]], traps)

    ax.set(xlabel=f"{AXES[along]} (nm)", ylabel=f"{AXES[across]} (nm)")
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3, fontsize="small", frameon=False
    )
    return ax


def _draw_path(ax: Axes, line: Floats, rises: Floats, label: str, style: dict[str, Any]) -> None:
    """`rises` are the hops' true steps up the page. One through a face is a stub on each side."""
    runs, drawn_rises = np.diff(line, axis=0).T
    wraps = np.flatnonzero(np.abs(drawn_rises - rises) > 1e-6)
    for hop in wraps:
        stub = np.array([runs[hop], rises[hop]]) / 2
        ax.plot(*np.transpose([line[hop], line[hop] + stub]), **style)
        ax.plot(*np.transpose([line[hop + 1] - stub, line[hop + 1]]), **style)
    broken = np.insert(line, wraps + 1, np.nan, axis=0)
    ax.plot(*broken.T, label=label, **style)


def _draw_traps(ax: Axes, spots: Floats, traps: list[analysis.Trap]) -> None:
    areas = [25 + 500 * trap.share for trap in traps]
    ax.scatter(
        spots[:, 0],
        spots[:, 1],
        s=areas,
        color="crimson",
        alpha=0.6,
        zorder=3,
        label="traps: share of time",
    )
    for trap, spot, area in zip(traps, spots, areas, strict=True):
        text = ax.annotate(
            f"{trap.node} ({trap.share:.0%})",
            spot,
            (0, 2 + area**0.5 / 2),
            textcoords="offset points",
            ha="center",
            fontsize="small",
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1},
        )
        text.set(parse_math=False, usetex=False)
