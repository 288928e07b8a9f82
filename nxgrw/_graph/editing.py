"""Changing a material graph: its rates, electrodes, energies, species and size."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import networkx as nx

from nxgrw._base.errors import InputError, warn
from nxgrw._base.hints import RateLaw, Seed
from nxgrw._graph.conversion import (
    Listing,
    contradictions,
    directed_copy,
    list_graph,
    to_graph,
    to_whole_material,
    warn_of,
    with_users_attributes,
)
from nxgrw._io.attributes import CONDITION_KEYS, OWN_KEYS, READING, attributes_of, edited_field
from nxgrw._io.units import in_nm
from nxgrw._physics import completion
from nxgrw._physics.constants import AXES
from nxgrw._physics.diagnostics import summarise
from nxgrw._physics.energies import growth
from nxgrw._physics.energies.disorder import Disorder
from nxgrw._physics.energies.energy_fit import check_dipolar
from nxgrw._physics.energies.guests import checked_guests, with_guests
from nxgrw._physics.geometry.electrodes import cut_open
from nxgrw._physics.material import ROLES, Material
from nxgrw._physics.rates.computing import Field, with_changes, with_rates
from nxgrw._physics.rates.consistency import IN_BALANCE, with_balance_noted
from nxgrw._physics.rates.laws import Marcus
from nxgrw._transport.hopping_limit import hopping_note


def require_directed(G: nx.Graph) -> None:
    if isinstance(G, nx.Graph) and not G.is_directed():
        raise InputError("rates differ by direction, so they need a DiGraph; use G.to_directed()")


def list_for_rates(G: nx.Graph) -> Listing:
    """For work that replaces the rates, so that the old ones do not matter."""
    require_directed(G)
    listing = list_graph(G)
    if len(set(map(id, listing.arc_data))) < len(listing.arc_data):
        raise InputError(
            "some arcs share their attributes, as in a view of an undirected graph, so they cannot "
            "have rates of their own; use G.copy()"
        )
    warn_of(listing.doubts)
    return listing


def store_rates(G: nx.Graph, listing: Listing, material: Material) -> None:
    stored = attributes_of(with_balance_noted(material))
    for attributes, rate in zip(listing.arc_data, material.arcs().rates.tolist(), strict=True):
        attributes["rate"] = rate
    keys = (*CONDITION_KEYS, IN_BALANCE)
    for key in keys:
        G.graph.pop(key, None)
    G.graph.update({key: value for key, value in stored.items() if key in keys})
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
    temperature: float | None = None,
    field: Field | None = None,
    law: RateLaw | None = None,
    disorder_scale: float | None = None,
) -> None:
    r"""Rewrite every arc's rate in place, for a temperature, a field and a rate law.

    A condition that is left out goes back to its default, with a warning if the graph had another
    value. After an error the graph is unchanged.

    Parameters
    ----------
    G : networkx.DiGraph
        A material: sites with positions and energies, and arcs with couplings.
    temperature : float, default 300
        In K.
    field : float or three floats, default 0
        In V/m. A number pushes the carrier along the transport axis toward the sinks, whatever its
        charge. Three numbers are the physical field vector.
    law : str or callable, default "marcus"
        "marcus", "miller-abrahams" or "marcus-levich-jortner"; a `MillerAbrahams` or
        `MarcusLevichJortner` with other parameters; or a function ``f(delta_g, coupling,
        reorganization, temperature)`` of arrays in eV that returns 1/s. ΔG is positive uphill.
    disorder_scale : float, default 1
        The factor k on all differences of site energy.

    Raises
    ------
    InputError
        For T ≤ 0, λ ≤ 0, or a missing or NaN energy, coupling or position.

    See Also
    --------
    Marcus, MillerAbrahams, MarcusLevichJortner

    Notes
    -----
    A hop from :math:`i` to :math:`j` along the vector :math:`d_{ij}` costs [1]_

    .. math::

       \Delta G = k (\varepsilon_j - \varepsilon_i) - q F \cdot d_{ij}.

    References
    ----------
    .. [1] Z. Chen, P. van der Hoorn and B. Baumeier, arXiv:2405.15836 (2024).

    Examples
    --------
    >>> import nxgrw
    >>> G = nxgrw.lattice((3, 3, 3))
    >>> set_rates(G, field=5e7)
    >>> round(G.edges[0, 9]["rate"] / G.edges[9, 0]["rate"], 2)
    6.92
    """
    listing = list_for_rates(G)
    asked = {
        "temperature": temperature,
        "field": field,
        "law": law,
        "disorder_scale": disorder_scale,
    }
    given: dict[str, Any] = {name: value for name, value in asked.items() if value is not None}
    material = with_rates(listing.material, **given)
    left_out = [name for name in asked if name not in given]
    _warn_of_resets(listing.material, material, left_out)
    store_rates(G, listing, material)


def _warn_of_resets(before: Material, after: Material, left_out: list[str]) -> None:
    def in_words(value: object) -> str:
        return repr(value.name if value == Marcus() else value)

    resets = []
    for name in left_out:
        old = getattr(before.conditions, name)
        new = getattr(after.conditions, name)
        if old is not None and old != new:
            resets.append(f"{name} from {in_words(old)} to {in_words(new)}")
    if resets:
        warn(
            f"set_rates resets what is left out: {', and '.join(resets)}. Pass the old value to "
            "keep it, or the new one to confirm"
        )


def draw_energies(
    G: nx.DiGraph,
    sigma: float,
    *,
    correlated: bool | str = False,
    distribution: str = "gaussian",
    seed: Seed = None,
    law: RateLaw | None = None,
) -> None:
    """Replace the site energies by random ones, in place, and update the rates.

    The energies have the mean 0 and are drawn as in `lattice`. The temperature, field and rate law
    stay the graph's.

    Parameters
    ----------
    G : networkx.DiGraph
        Sites with positions, and arcs with couplings.
    sigma : float
        The standard deviation of the energies (eV).
    correlated : bool or "dipolar"
        How drawn energies correlate: not at all, by the paper's moving averages, or as in a film of
        randomly oriented dipoles.
    distribution : {"gaussian", "exponential"}
        The shape of the density of states. The exponential has its tail toward low energies.
    seed : int, random.Random or numpy.random.Generator, optional
        For the random numbers. By default they differ on every call.
    law : str or callable, optional
        The rate law. It is needed only if the rates came from a function, which a graph cannot
        store.

    Raises
    ------
    InputError
        For a bad value, or a graph that lacks what its rates need.
    """
    listing = list_for_rates(G)
    warn_of(edited_field(listing.material, G.graph))
    disorder = Disorder(sigma, correlated, distribution, mean_energy=0.0)
    material = with_changes(completion.with_disorder(listing.material, disorder, seed), law=law)
    store_rates(G, listing, material)
    for attributes in listing.arc_data:
        attributes.pop("energy_difference", None)
    energies = [] if material.energies is None else material.energies.tolist()
    nx.set_node_attributes(G, dict(zip(material.ids, energies, strict=True)), "energy")


def slab(G: nx.Graph, axis: str = "x", *, thickness: float | str = 0.5) -> nx.DiGraph:
    """Cut a periodic box open, and put sources and sinks on its two faces.

    Sites are wrapped into the cell, and the arcs through the cut face are dropped. The other rates
    are kept, so set a field after cutting.

    Parameters
    ----------
    G : networkx.Graph
        A material with positions.
    axis : {"x", "y", "z"}
        The direction of flight. In a triclinic cell these name the cell vectors, and height is
        along the normal of the other two.
    thickness : float or str
        Sources lie within this distance (nm) of the lowest site, and sinks within it of the
        highest.

    Returns
    -------
    networkx.DiGraph
        A new graph. An undirected edge becomes an arc each way, and a multigraph stays one.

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
    cut, listing = directed_copy(G)
    film, kept = cut_open(listing.material, axis, in_nm("thickness", thickness))
    arcs = zip(listing.arc_data, kept, strict=True)
    # By the identity of their attributes, which tells parallel arcs apart.
    dropped = {id(data) for data, keep in arcs if not keep}
    edges = cut.edges(keys=True, data=True) if cut.is_multigraph() else cut.edges(data=True)
    cut.remove_edges_from([tuple(edge) for *edge, data in edges if id(data) in dropped])
    roles = [] if film.roles is None else film.roles.tolist()
    for node, position, role in zip(film.ids, film.located("slab").tolist(), roles, strict=True):
        cut.nodes[node].update(zip(AXES, position, strict=True), role=ROLES[role])
    cut.graph.update({k: v for k, v in attributes_of(film).items() if k in OWN_KEYS})
    return cut


def drop_species(G: nx.Graph, species: str | Iterable[str]) -> nx.DiGraph:
    """Leave out the molecules of one or more species, such as an inert host.

    Parameters
    ----------
    G : networkx.Graph
        A material whose nodes have a ``species``.
    species : str or iterable of str
        Those to leave out.

    Returns
    -------
    networkx.DiGraph
        A new graph.

    Raises
    ------
    InputError
        If the graph has no such species.
    """
    rest, listing = directed_copy(G)
    material = listing.material
    kept = completion.sites_without(material, species)
    rest.remove_nodes_from(node for node, keep in zip(material.ids, kept, strict=True) if not keep)
    return rest


def repeat(G: nx.Graph, copies: Sequence[int]) -> nx.DiGraph:
    """Repeat a periodic cell along its three vectors, with the same energies in each copy.

    The first copy keeps its nodes. In the others whole numbers run on, and any other node becomes
    the text "node#copy". A crystal's hops to other images become ordinary arcs.

    Parameters
    ----------
    G : networkx.Graph
        A periodic material.
    copies : sequence of three ints
        The number of cells along each cell vector.

    Returns
    -------
    networkx.DiGraph
        A new graph.

    See Also
    --------
    grow : The same with fresh energies.

    Examples
    --------
    >>> import nxgrw
    >>> len(repeat(nxgrw.lattice((3, 3, 3), periodic=True), (4, 1, 1)))
    108
    """
    return to_graph(completion.tile(to_whole_material(G), copies))


def grow(
    G: nx.Graph,
    copies: Sequence[int],
    *,
    seed: Seed = None,
    law: RateLaw | None = None,
    correlated: str | None = None,
) -> nx.DiGraph:
    """Make a larger periodic film, with fresh energies that have the film's own statistics.

    Positions and couplings repeat. The rates follow under the graph's conditions.

    Parameters
    ----------
    G : networkx.Graph
        A periodic material with site energies.
    copies : sequence of three ints
        The number of cells along each cell vector.
    seed : int, random.Random or numpy.random.Generator, optional
        For the random numbers. By default they differ on every call.
    law : str or callable, optional
        The rate law. It is needed only if the rates came from a function, which a graph cannot
        store.
    correlated : "dipolar", optional
        States that the film is polar, so that the correlation of its energies falls as 1/r beyond
        the box.

    Returns
    -------
    networkx.DiGraph
        A new graph.

    Raises
    ------
    InputError
        If the graph is not periodic, or lacks energies.
    TooLargeError
        If the graph does not fit in memory. A `Film` and the commands grow films in arrays, in a
        tenth of the memory.

    Notes
    -----
    The energies are a Gaussian random field, drawn by Fourier filtering [1]_. It has each species'
    mean and width and the film's correlation with distance, corrected for the size of the box.
    `describe` shows these.

    References
    ----------
    .. [1] C. R. Dietrich and G. N. Newsam, SIAM J. Sci. Comput. 18, 1088 (1997).

    Examples
    --------
    >>> import nxgrw
    >>> G = grow(nxgrw.lattice((5, 5, 5), sigma=0.1, periodic=True, seed=0), (4, 1, 1), seed=0)
    >>> len({energy for _, energy in G.nodes(data="energy")})
    500
    """
    is_dipolar = check_dipolar(correlated)
    return _with_new_energies(G, lambda film: growth.grow(film, copies, seed, is_dipolar), law)


def blend(
    G: nx.Graph,
    *,
    guests: float,
    guest_depth: float,
    guest_sigma: float | None = None,
    law: RateLaw | None = None,
    seed: Seed = None,
) -> nx.DiGraph:
    """Replace a share of the molecules, at random, by guests of the species "guest".

    A guest keeps its site's node, position, couplings and λ. The rates follow under the graph's
    conditions. In a graph with no species, the other sites become "host". It warns where that
    leaves fewer than 20 of either kind.

    Parameters
    ----------
    G : networkx.Graph
        A material with site energies.
    guests : float
        The share of the sites, from 0 to 1. Their number is rounded to the nearest.
    guest_depth : float
        How far the guests' mean energy lies below the host's (eV). Negative for a scatterer. Of
        several species, the host is the lowest that has half as many sites as the commonest.
    guest_sigma : float, optional
        The width of the guests' energies (eV). By default the host's. Each guest is as many widths
        from its mean as its site was, so the energies keep their correlation.
    law : str or callable, optional
        The rate law. It is needed only if the rates came from a function, which a graph cannot
        store.
    seed : int, random.Random or numpy.random.Generator, optional
        For the random numbers. By default they differ on every call.

    Returns
    -------
    networkx.DiGraph
        A new graph.

    Raises
    ------
    InputError
        If the graph lacks energies or couplings, or has a species "guest" already.

    See Also
    --------
    material_mobility : The infinite blend, for any share, from the same three numbers.

    Examples
    --------
    >>> import nxgrw
    >>> G = blend(nxgrw.lattice((10, 5, 5), sigma=0.05, seed=0), guests=0.1, guest_depth=0.3)
    >>> sum(species == "guest" for _, species in G.nodes(data="species"))
    25
    """
    added = checked_guests(guests, guest_depth, guest_sigma)
    return _with_new_energies(G, lambda material: with_guests(material, added, seed), law)


def _with_new_energies(
    G: nx.Graph, change: Callable[[Material], Material], law: RateLaw | None
) -> nx.DiGraph:
    """A new graph, which has rates if `G` has."""
    material = to_whole_material(G, uses_rates=False)
    if material.couplings is None and material.rates is not None:
        raise InputError("the arcs have rates but no couplings, so new energies cannot change them")
    film = change(material)
    if material.rates is None:
        return to_graph(film)
    return to_graph(with_balance_noted(with_changes(film, law=law)))


def describe(G: nx.Graph) -> dict[str, Any]:
    """Summarise a material, and list what looks suspicious in it.

    Parameters
    ----------
    G : networkx.Graph
        A material: sites with positions and energies, and arcs with couplings.

    Returns
    -------
    dict
        Counts, the cell, components and the spread of each quantity. ``energy_statistics`` is what
        `grow` would use. ``missing_tail`` is None unless the box lacks the deep sites that would
        hold one carrier. It then has the ``factor`` by which that makes the box too fast, and about
        the ``sites_needed`` to have one such site. ``estimated_couplings`` counts any, and
        says what they are predicted from. ``notes`` says where the couplings are too
        strong for hopping. For a graph from tables that nxgrw did not write, ``reading`` says what
        became of their columns.

    Examples
    --------
    >>> import nxgrw
    >>> describe(nxgrw.lattice((4, 4, 4)))["components"]
    1
    """
    listing = list_graph(G)
    facts = summarise(with_users_attributes(G, listing))
    note = hopping_note(listing.material)
    return facts | {
        "suspicious": contradictions(G, listing) + facts["suspicious"],
        "notes": [note] if note else [],
        "reading": _reading_of(G),
    }


def _reading_of(G: nx.Graph) -> Any:
    try:
        return json.loads(G.graph[READING])
    except (KeyError, TypeError, ValueError):
        return None
