"""A film's site energies, under the statistics that were fitted to them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nxgrw._base import checks
from nxgrw._physics.energies.density_of_states import Traps
from nxgrw._physics.energies.energy_fit import fit_energies
from nxgrw._physics.energies.energy_model import EnergyModel
from nxgrw.plots._canvas import axes

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes


def energies(G: nx.Graph, *, ax: Axes | None = None, quantity: str = "distribution") -> Axes:
    """Draw the statistics of a film's site energies, with the fit that `nxgrw.grow` uses.

    Parameters
    ----------
    G : networkx.Graph
        A material: sites with positions and energies, and arcs with couplings.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    quantity : {"distribution", "correlation"}
        Each species' density of states with the film's traps, or the correlation against distance.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    from nxgrw._graph.conversion import to_whole_material

    draw = {"distribution": draw_distribution, "correlation": draw_correlation}
    checks.one_of("quantity", quantity, draw)
    return draw[quantity](
        axes(ax), fit_energies(to_whole_material(G, uses_rates=False), "a plot of energies")
    )


def draw_distribution(ax: Axes, model: EnergyModel) -> Axes:
    states = model.states
    hosts = np.flatnonzero(~states.is_trap).tolist()
    others = "the other sites" if states.is_trap.any() else "all sites"
    lone_sites = []
    for species in hosts:
        name = states.names[species]
        mean = states.means[species]
        width = model.widths[species]
        colour = f"C{species % 10}"
        unnamed = others if len(hosts) == 1 else "not named"
        label = f"{name or unnamed}: σ = {width:.3g} eV"
        # Matplotlib takes $ for mathematics, and hides a label that starts with _.
        label = label.replace("$", r"\$").lstrip("_")
        if not width:
            ax.axvline(mean, color=colour, label=label)
            continue
        values = mean + states.widths[species] * states.residuals[states.labels == species]
        counts, edges = np.histogram(values, int(np.clip(len(values) ** 0.5, 5, 60)))
        ax.stairs(counts / np.diff(edges), edges, fill=True, alpha=0.35, color=colour)
        lone_sites.append(1 / (edges[1] - edges[0]))
        grid = np.linspace(edges[0] - width / 2, edges[-1] + width / 2, 200)
        gaussian = np.exp(-(((grid - mean) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
        ax.plot(grid, len(values) * gaussian, color=colour, label=label)
    if len(model.traps.sites):
        _draw_traps(ax, model.traps)
    ax.set(
        xlabel="site energy (eV)",
        ylabel="sites per eV",
        yscale="log" if model.widths.any() else "linear",
    )
    if lone_sites:
        # A Gaussian falls by many decades toward an outlier, where it expects no site at all.
        ax.set_ylim(min(lone_sites) / 10, 2 * ax.dataLim.ymax)
    ax.legend(fontsize="small")
    return ax


def _draw_traps(ax: Axes, traps: Traps) -> None:
    """A tick for each, at the foot of the axes, since a lone one is lost in a histogram."""
    label = f"1 trap, {traps.depths[0]:.2g} eV deep"
    if len(traps.sites) > 1:
        label = f"{len(traps.sites):,} traps, up to {traps.depths.max():.2g} eV deep"
    heights = np.full(len(traps.sites), 0.05)
    style = {"color": "black", "markersize": 14, "transform": ax.get_xaxis_transform()}
    ax.plot(traps.levels, heights, "|", label=label, **style)  # type: ignore[arg-type]


def draw_correlation(ax: Axes, model: EnergyModel) -> Axes:
    ax.axhline(0, color="0.7", linewidth=0.5)
    ax.set(xlabel="distance (nm)", ylabel="correlation of site energies")
    measured = model.measured
    if measured is None:
        ax.set_title("no correlation was found", fontsize="medium")
        return ax
    distances, correlations, pairs = (column[measured.pairs >= 20] for column in measured)
    ax.errorbar(distances, correlations, np.sqrt(2 / pairs), fmt="o", markersize=3, label="the box")
    grid = np.linspace(distances.min(initial=1), distances.max(initial=1), 200)
    ax.plot(grid, model.correlation(grid), label="fitted, for the material")
    ax.legend(fontsize="small")
    return ax
