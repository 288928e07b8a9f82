"""A film seen from the side, with its traps and current paths."""

from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from nxgrw._base import checks
from nxgrw._graph.conversion import to_material
from nxgrw._physics.constants import AXES
from nxgrw._transport import analysis
from nxgrw._transport.experiment import Experiment, set_up
from nxgrw.plots._canvas import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def film(
    G: nx.Graph, *, ax: "Axes | None" = None, traps: int = 5, pathways: int = 3, regions: int = 5
) -> "Axes":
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
    experiment = set_up(to_material(G, physics=True), None, None, 1)
    found = analysis.Analysis(experiment, 1e-6)
    worst, paths = (
        found.time_spent.traps(traps),
        found.pathways(checks.count("pathways", pathways, 0)),
    )
    return draw_film(
        axes(ax), experiment, worst, paths, found.trap_regions(checks.count("regions", regions, 0))
    )


def draw_film(
    ax: Any,
    experiment: Experiment,
    traps: list[analysis.Trap],
    paths: list[analysis.Pathway],
    regions: list[analysis.TrapRegion],
) -> Any:
    material = experiment.material
    along = AXES.index(material.axis or "x")
    across = (along + 1) % 3
    positions = material.cell.wrap(material.located("a figure"))
    points = np.column_stack((positions @ material.cell.normal(along), positions[:, across]))
    places = {site: place for place, site in enumerate(material.ids)}
    size = float(np.clip(6000 / material.size, 0.5, 20))
    ax.scatter(*points.T, s=size, color="0.8", linewidths=0, rasterized=material.size > 5000)
    ax.scatter(*points[experiment.sources].T, s=size, color="lightskyblue", label="sources")
    ax.scatter(*points[experiment.sinks].T, s=size, color="0.35", label="sinks")
    for rank, path in enumerate(paths):
        sites = [places[node] for node in path.nodes]
        jumps = np.diff(positions[sites], axis=0)
        hops = material.cell.nearest_image(jumps)
        line = points[sites]
        style = {
            "color": f"C{(2, 1, 4, 5, 6, 8, 9)[rank % 7]}",
            "linewidth": 0.8 + 2 * path.flux / paths[0].flux,
        }
        # A hop through a periodic face is drawn as a stub on each side.
        wraps = np.flatnonzero(np.abs(jumps - hops)[:, across] > 1e-6)
        for hop in wraps:
            stub = np.array([line[hop + 1, 0] - line[hop, 0], hops[hop, across]]) / 2
            for start, end in (
                (line[hop], line[hop] + stub),
                (line[hop + 1] - stub, line[hop + 1]),
            ):
                ax.plot(*np.transpose([start, end]), **style)
        broken = np.insert(line, wraps + 1, np.nan, axis=0)
        ax.plot(*broken.T, label=f"path {rank + 1}: {path.flux:.1%} of the flux", **style)
    if members := [places[node] for region in regions for node in region.nodes]:
        ring = {"facecolors": "none", "edgecolors": "darkviolet", "linewidths": 1.2}
        ax.scatter(*points[members].T, s=2 * size + 20, zorder=4, label="trap regions", **ring)
    spots = points[[places[trap.node] for trap in traps]]
    areas = [25 + 500 * trap.share for trap in traps]
    ax.scatter(
        *spots.T, s=areas, color="crimson", alpha=0.6, zorder=3, label="traps: share of time"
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
    ax.set(xlabel=f"{AXES[along]} (nm)", ylabel=f"{AXES[across]} (nm)")
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3, fontsize="small", frameon=False
    )
    return ax
