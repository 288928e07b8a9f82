"""A film that one can turn, drawn with Plotly."""

from __future__ import annotations

import html
import itertools
import math
from typing import TYPE_CHECKING, Any, Literal

import networkx as nx
import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.errors import InputError, import_extra
from nxgrw._base.files import PathLike, replacing
from nxgrw._graph.conversion import to_material
from nxgrw._physics.geometry.cell import OPEN_SPACE, Cell
from nxgrw._physics.material import ROLES, SINK, SOURCE, Material
from nxgrw._transport import analysis
from nxgrw._transport.experiment import set_up

if TYPE_CHECKING:
    import plotly.graph_objects as go

#: More points make a browser slow to turn the film, and hide each other.
MOST_SITES = 20_000
_REGION_COLOURS = ("#d62728", "#e377c2", "#8c564b", "#ff7f0e", "#9467bd")
_PATH_COLOURS = ("#000000", "#1f77b4", "#17becf", "#7f7f7f")
_ELECTRODES = {SOURCE: ("sources", "#6baed6"), SINK: ("sinks", "#525252")}


def film_3d(
    G: nx.Graph,
    *,
    color: Literal["energy", "time_spent"] | None = None,
    regions: int = 5,
    pathways: int = 3,
    max_sites: int = MOST_SITES,
) -> go.Figure:
    """Draw a film in three dimensions, with its trap regions, pathways and electrodes.

    Hovering over a site shows its id and values. A film with no sources and sinks shows only its
    sites. This needs the ``plotly`` extra.

    Parameters
    ----------
    G : networkx.Graph
        A film with positions and rates, usually from `nxgrw.slab`.
    color : {"energy", "time_spent"}, optional
        What the sites show at first; buttons switch between the two. By default the energy, if
        the film has one.
    regions : int
        The most trap regions to mark.
    pathways : int
        The most pathways to draw. A hop through a periodic face is a stub on each side.
    max_sites : int
        A larger film is thinned out at random, and its title says so. The sites of the regions
        and pathways always stay.

    Returns
    -------
    plotly.graph_objects.Figure
        Call its ``show()``, or ``write_html(path)`` for a file that opens offline.

    Examples
    --------
    >>> import nxgrw
    >>> figure = nxgrw.plots.film_3d(nxgrw.lattice((6, 6, 6), sigma=0.1, seed=0))
    >>> figure.data[0].name
    'sites'
    """
    import_extra("plotly.graph_objects", "plotly")
    regions = checks.count("regions", regions, 0)
    pathways = checks.count("pathways", pathways, 0)
    material = to_material(G)
    material.located("a figure")
    times = None
    traps = []
    paths = []
    if material.with_role(SOURCE).any() and material.with_role(SINK).any():
        found = analysis.Analysis(set_up(material, None, None, 1), 1e-6)
        traps = found.trap_regions(regions)
        paths = found.pathways(pathways)
        times = found.times
    return draw_film_3d(material, times, traps, paths, color, checks.count("max_sites", max_sites))


def save_html(figure: go.Figure, path: PathLike) -> None:
    """With Plotly's script inside, so that it opens offline."""
    with replacing(path) as temporary:
        figure.write_html(temporary, include_plotlyjs=True, config={"displaylogo": False})


def draw_film_3d(
    material: Material,
    times: Floats | None,
    regions: list[analysis.TrapRegion],
    paths: list[analysis.Pathway],
    color: str | None = None,
    max_sites: int = MOST_SITES,
) -> go.Figure:
    go = import_extra("plotly.graph_objects", "plotly")
    positions = material.cell.wrap(material.located("a figure"))
    places = {site: place for place, site in enumerate(material.ids)}
    members = [np.array([places[node] for node in region.nodes]) for region in regions]
    routes = [np.array([places[node] for node in path.nodes]) for path in paths]
    shown = _thinned(material.size, [*members, *routes], max_sites)
    size = float(np.clip(45 / len(shown) ** (1 / 3), 1.8, 7))
    colourings = _colourings(material, times, shown)
    first = _first_colouring(colourings, color)

    def points(name: str, sites: Ints, marker: dict[str, Any], **options: Any) -> Any:
        texts = [_hover(material, times, site) for site in sites.tolist()]
        return go.Scatter3d(
            **_xyz(positions[sites]),
            name=name,
            mode="markers",
            marker=marker,
            text=texts,
            hoverinfo="text",
            **options,
        )

    # The sites, and the electrodes among them.
    traces = [
        points("sites", shown, {"size": size, "opacity": 0.7, **colourings.get(first or "", {})})
    ]
    for role, (name, colour) in _ELECTRODES.items():
        sites = shown[material.with_role(role)[shown]]
        if len(sites):
            marker = {"size": size + 1, "color": colour, "symbol": "square-open"}
            traces.append(points(name, sites, marker))

    # What the analysis has found.
    for rank, (region, sites) in enumerate(zip(regions, members, strict=True)):
        marker = {"size": 2 * size + 2, "color": _REGION_COLOURS[rank % len(_REGION_COLOURS)]}
        traces.append(points(f"region {rank + 1}: {region.share:.1%} of the time", sites, marker))
    for rank, (path, sites) in enumerate(zip(paths, routes, strict=True)):
        line = {
            "width": 3 + 5 * path.flux / paths[0].flux,
            "color": _PATH_COLOURS[rank % len(_PATH_COLOURS)],
        }
        name = f"path {rank + 1}: {path.flux:.1%} of the flux"
        traces.append(_lines(go, _broken_at_faces(positions[sites], material.cell), name, line))

    if material.cell is not OPEN_SPACE:
        traces.append(_lines(go, _edges(material.cell), "cell", {"width": 1, "color": "#aaaaaa"}))
    return go.Figure(traces, _layout(material.size, len(shown), colourings, first))


def _first_colouring(colourings: dict[str, Any], asked: str | None) -> str | None:
    if asked is None:
        return next(iter(colourings), None)
    if checks.one_of("color", asked, ("energy", "time_spent")) not in colourings:
        lacking = "site energies" if asked == "energy" else "sources and sinks; cut it with slab"
        raise InputError(f"the film cannot be coloured by {asked}: it has no {lacking}")
    return asked


def _thinned(size: int, essential: list[Ints], most: int) -> Ints:
    if size <= most:
        return np.arange(size)
    sample = np.random.default_rng(0).choice(size, most, replace=False)
    return np.unique(np.concatenate([sample, *essential]))


def _colourings(material: Material, times: Floats | None, shown: Ints) -> dict[str, dict[str, Any]]:
    values = {}
    if material.energies is not None:
        values["energy"] = material.energies[shown], "energy (eV)", "Viridis"
    if times is not None:
        floor = times[times > 0].min()
        values["time_spent"] = np.log10(times[shown].clip(floor)), "log₁₀ time (s)", "Hot"
    return {
        name: {
            "color": numbers.tolist(),
            "colorscale": scale,
            "reversescale": name == "time_spent",
            "colorbar": {"title": {"text": title}, "len": 0.6},
        }
        for name, (numbers, title, scale) in values.items()
    }


def _as_text(value: object) -> str:
    """Plotly reads tags in a label, and a user's names must stay as they are."""
    text = str(value)
    return html.escape(text if text.isprintable() else ascii(text), quote=False)


def _hover(material: Material, times: Floats | None, site: int) -> str:
    lines = [f"site {_as_text(material.ids[site])}"]
    if material.species is not None and material.species[site] is not None:
        lines.append(f"species {_as_text(material.species[site])}")
    if material.energies is not None:
        lines.append(f"energy {material.energies[site]:.4f} eV")
    if times is not None:
        lines.append(f"time spent {times[site]:.3g} s")
    if material.roles is not None and material.roles[site]:
        lines.append(ROLES[material.roles[site]])
    return "<br>".join(lines)


def _xyz(points: Floats) -> dict[str, list[float | None]]:
    """NaN breaks a line."""
    columns = (
        [None if math.isnan(x) else x for x in column] for column in points.T.round(4).tolist()
    )
    return dict(zip("xyz", columns, strict=True))


def _lines(go: Any, points: Floats, name: str, line: dict[str, Any]) -> Any:
    return go.Scatter3d(**_xyz(points), name=name, mode="lines", line=line, hoverinfo="skip")


def _broken_at_faces(points: Floats, cell: Cell) -> Floats:
    jumps = np.diff(points, axis=0)
    line = [points[0]]
    for start, end, jump, hop in zip(
        points, points[1:], jumps, cell.nearest_image(jumps), strict=False
    ):
        if np.abs(jump - hop).max() > 1e-6:
            line += [start + hop / 2, np.full(3, np.nan), end - hop / 2]
        line.append(end)
    return np.array(line)


def _edges(cell: Cell) -> Floats:
    corners = np.array(list(itertools.product((0.0, 1.0), repeat=3)))
    points = []
    for start, end in itertools.combinations(corners, 2):
        if np.abs(start - end).sum() == 1:
            points += [start, end, np.full(3, np.nan)]
    return np.array(points) @ cell.vectors


def _layout(size: int, shown: int, colourings: dict[str, Any], first: str | None) -> dict[str, Any]:
    title = f"{size:,} sites"
    if shown < size:
        title = f"Thinned out: {shown:,} of {size:,} sites are shown"
    buttons = [
        {
            "label": name.replace("_", " "),
            "method": "restyle",
            "args": [{f"marker.{key}": [value] for key, value in marker.items()}, [0]],
        }
        for name, marker in colourings.items()
    ]
    menus = []
    if first and len(buttons) > 1:
        menu = {"type": "buttons", "direction": "right", "x": 1, "y": 1, "buttons": buttons}
        menus.append(menu | {"active": list(colourings).index(first)})
    return {
        "title": {"text": title},
        "template": "plotly_white",
        "margin": {"l": 0, "r": 0, "t": 50, "b": 0},
        "legend": {"x": 0, "y": 1, "itemsizing": "constant"},
        "scene": {
            "aspectmode": "data",
            **{f"{a}axis": {"title": {"text": f"{a} (nm)"}} for a in "xyz"},
        },
        "updatemenus": menus,
    }
