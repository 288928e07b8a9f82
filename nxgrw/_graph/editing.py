"""Changing a material graph: its rates, electrodes, energies, species and size."""

from collections.abc import Iterable, Sequence
from typing import Any

import networkx as nx

from nxgrw._base.errors import InputError
from nxgrw._graph.conversion import Listing, list_graph, to_graph, to_whole_material
from nxgrw._io.attributes import CONDITION_KEYS, OWN_KEYS, attributes_of
from nxgrw._io.units import in_nm
from nxgrw._physics import completion, growth
from nxgrw._physics.constants import AXES
from nxgrw._physics.diagnostics import summarise
from nxgrw._physics.disorder import Disorder
from nxgrw._physics.electrodes import cut_open
from nxgrw._physics.energy_model import check_dipolar
from nxgrw._physics.material import ROLES, Material
from nxgrw._physics.rates import Field, with_changes, with_rates


def _list_for_rates(G: nx.Graph) -> Listing:
    listing = list_graph(G, physics=True)
    if not G.is_directed():
        raise InputError("rates differ by direction, so they need a DiGraph; use G.to_directed()")
    return listing


def _store_rates(G: nx.Graph, listing: Listing, material: Material) -> None:
    for attributes, rate in zip(listing.arc_data, material.arcs().rates.tolist(), strict=True):
        attributes["rate"] = rate
    for key in CONDITION_KEYS:
        G.graph.pop(key, None)
    G.graph.update({k: v for k, v in attributes_of(material).items() if k in CONDITION_KEYS})
    _forget_conversions(G)


def _forget_conversions(G: nx.Graph) -> None:
    """NetworkX keeps each backend's copy of a graph, and does not see edits of its attributes.

    A view shares its attributes with the graph behind it, which has a cache of its own.
    """
    graph: Any = G
    while graph is not None:
        getattr(graph, "__networkx_cache__", {}).clear()
        graph = getattr(graph, "_graph", None)


def set_rates(
    G: nx.DiGraph,
    *,
    temperature: float = 300.0,
    field: Field = 0.0,
    law: Any = "marcus",
    disorder_scale: float = 1.0,
) -> None:
    """Rewrite every arc's `rate` in place. After an error the graph is unchanged.

    A hop i → j costs ΔG = disorder_scale·(ε_j − ε_i) − q·F·d_ij.

    Parameters
    ----------
    temperature
        In K.
    field
        In V/m. A number pushes the carrier along the transport axis toward the sinks, whatever
        its charge. Three numbers are the physical field vector.
    law
        "marcus", "miller-abrahams" or "marcus-levich-jortner"; a `MillerAbrahams` or
        `MarcusLevichJortner` with other parameters; or a function
        ``f(delta_g, coupling, reorganization, temperature)`` of arrays in eV that returns 1/s.

    Raises
    ------
    InputError
        For T ≤ 0, λ ≤ 0, or a missing or NaN energy, coupling or position.

    Examples
    --------
    >>> import nxgrw
    >>> G = nxgrw.lattice((3, 3, 3))
    >>> set_rates(G, field=5e7)
    >>> round(G.edges[0, 9]["rate"] / G.edges[9, 0]["rate"], 2)
    6.92
    """
    listing = _list_for_rates(G)
    _store_rates(G, listing, with_rates(listing.material, temperature, field, law, disorder_scale))


def draw_energies(
    G: nx.DiGraph,
    sigma: float,
    *,
    correlated: bool | str = False,
    distribution: str = "gaussian",
    seed: Any = None,
    law: Any = None,
) -> None:
    """Replace the site energies by random ones, in place, and update the rates.

    The energies have mean 0 and are drawn as in `lattice`. The temperature, field and law stay
    the graph's; `law` is needed only if that was a function.
    """
    listing = _list_for_rates(G)
    disorder = Disorder(sigma, correlated, distribution, mean_energy=0.0)
    material = with_changes(completion.with_disorder(listing.material, disorder, seed), law=law)
    _store_rates(G, listing, material)
    for attributes in listing.arc_data:
        attributes.pop("energy_difference", None)
    energies = [] if material.energies is None else material.energies.tolist()
    nx.set_node_attributes(G, dict(zip(material.ids, energies, strict=True)), "energy")


def slab(G: nx.Graph, axis: str = "x", *, thickness: float | str = 0.5) -> nx.DiGraph:
    """A new graph, cut open along `axis`, with sources and sinks on its two faces.

    Sites are wrapped into the cell and the arcs through its face are dropped. Sources lie within
    `thickness` (nm) of the lowest site and sinks within that of the highest. In a triclinic cell
    "x", "y" and "z" name the cell vectors, and height is along the normal of the other two.
    The rates are kept, so set a field after cutting.

    Raises
    ------
    InputError
        If positions are missing, or the film is too thin: `repeat` it first.

    Examples
    --------
    >>> import nxgrw
    >>> film = slab(nxgrw.lattice((4, 5, 4), periodic=True), "y")
    >>> nxgrw.time_of_flight(film).length
    4.0
    """
    material = list_graph(G, physics=True).material
    film, kept = cut_open(material, axis, in_nm("thickness", thickness))
    cut = G.copy()
    dropped = {
        id(data) for data, keep in zip(list_graph(cut).arc_data, kept, strict=True) if not keep
    }
    edges = cut.edges(keys=True, data=True) if cut.is_multigraph() else cut.edges(data=True)
    cut.remove_edges_from([edge[:-1] for edge in edges if id(edge[-1]) in dropped])
    roles = [] if film.roles is None else film.roles.tolist()
    for node, position, role in zip(film.ids, film.located("slab").tolist(), roles, strict=True):
        cut.nodes[node].update(zip(AXES, position, strict=True), role=ROLES[role])
    cut.graph.update({k: v for k, v in attributes_of(film).items() if k in OWN_KEYS})
    return cut


def drop_species(G: nx.Graph, species: str | Iterable[str]) -> nx.DiGraph:
    """A new graph without the molecules of one or more species, such as an inert host."""
    material = list_graph(G, physics=True).material
    kept = completion.sites_without(material, species)
    rest = G.copy()
    rest.remove_nodes_from(node for node, keep in zip(material.ids, kept, strict=True) if not keep)
    return rest


def repeat(G: nx.Graph, copies: Sequence[int]) -> nx.DiGraph:
    """A new graph of a periodic cell repeated along its three vectors, for a thicker film.

    The first copy keeps its nodes. In the others whole numbers run on, and any other node becomes
    the text "node#copy". A crystal's hops to other images become ordinary arcs.

    >>> import nxgrw
    >>> len(repeat(nxgrw.lattice((3, 3, 3), periodic=True), (4, 1, 1)))
    108
    """
    return to_graph(completion.tile(to_whole_material(G), copies))


def grow(
    G: nx.Graph,
    copies: Sequence[int],
    *,
    seed: Any = None,
    law: Any = None,
    correlated: str | None = None,
) -> nx.DiGraph:
    """A larger periodic film: `repeat`, with fresh energies of the film's own statistics.

    They are Gaussian, with each species' mean and width and the film's correlation with distance,
    corrected for the size of its box; `describe` shows them. The rates follow under the graph's
    conditions. `law` is needed only if that was a function.

    Raises
    ------
    InputError
        If the graph is not periodic, or lacks energies.
    TooLargeError
        A `Film` and the commands grow films in arrays, in a tenth of the memory.

    Examples
    --------
    >>> import nxgrw
    >>> G = grow(nxgrw.lattice((5, 5, 5), sigma=0.1, periodic=True, seed=0), (4, 1, 1), seed=0)
    >>> len({energy for _, energy in G.nodes(data="energy")})
    500
    """
    material = to_whole_material(G)
    if material.couplings is None and material.rates is not None:
        raise InputError("the arcs have rates but no couplings, so new energies cannot change them")
    film = growth.grow(material, copies, seed, check_dipolar(correlated))
    return to_graph(film if material.rates is None else with_changes(film, law=law))


def describe(G: nx.Graph) -> dict[str, Any]:
    """Counts, cell, components, the spread of each quantity, and a list of what is suspicious.

    `energy_statistics` is what `grow` would use. `missing_tail` is None unless the box lacks the
    deep sites that would hold one carrier; it then has the `factor` by which that makes the box
    too fast, and about the `sites_needed` to have one such site.

    >>> import nxgrw
    >>> describe(nxgrw.lattice((4, 4, 4)))["components"]
    1
    """
    return summarise(to_whole_material(G))
