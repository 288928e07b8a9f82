"""Changing a material graph: its rates, electrodes, energies, species and size."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from typing import Any

import networkx as nx

from nxgrw._base import checks
from nxgrw._base.argument_types import Energy, RateLaw, Seed
from nxgrw._base.doubts import refuse
from nxgrw._base.errors import InputError
from nxgrw._graph.conversion import (
    Listing,
    directed_copy,
    keeping_caveats,
    list_graph,
    to_graph,
    to_whole_material,
)
from nxgrw._io.attributes import CONDITION_KEYS, OWN_KEYS, attributes_of
from nxgrw._physics import completion
from nxgrw._physics.constants import AXES
from nxgrw._physics.energies import growth
from nxgrw._physics.energies.disorder import Disorder
from nxgrw._physics.energies.energy_fit import check_dipolar
from nxgrw._physics.energies.guests import checked_guests, with_guests
from nxgrw._physics.geometry.electrodes import cut_open
from nxgrw._physics.material import CAVEATS, ROLES, Material
from nxgrw._physics.pairs import DIRECTED, with_directions
from nxgrw._physics.rates.computing import (
    IN_BALANCE,
    RATE_CHECK,
    Field,
    with_changes,
    with_field_following,
    with_rates,
    with_verified_law,
)


def require_directed(G: nx.Graph) -> None:
    if isinstance(G, nx.Graph) and not G.is_directed():
        raise InputError("rates differ by direction, so they need a DiGraph; use G.to_directed()")


def list_for_rates(G: nx.Graph) -> Listing:
    """For work that replaces the rates, so that the old ones do not matter."""
    require_directed(G)
    listing = list_graph(G, for_new_rates=True)
    if len(set(map(id, listing.arc_data))) < len(listing.arc_data):
        raise InputError(
            "some arcs share their attributes, as in a view of an undirected graph, so they cannot "
            "have rates of their own; use G.copy()"
        )
    refuse(listing.material.doubts)
    return listing


def store_rates(G: nx.Graph, listing: Listing, material: Material) -> None:
    """Write the `material`'s rates and conditions into `G`, and any new J or λ."""
    columns = {"rate": material.arcs().rates, RATE_CHECK: material.arc_extras.get(RATE_CHECK)}
    if material.couplings is not listing.material.couplings:
        columns["coupling"] = material.couplings
    if material.reorganizations is not listing.material.reorganizations:
        columns["reorganization"] = material.reorganizations
    for key, column in columns.items():
        if column is not None:
            for attributes, value in zip(listing.arc_data, column.tolist(), strict=True):
                attributes[key] = value
        elif key in listing.material.arc_extras:
            for attributes in listing.arc_data:
                attributes.pop(key, None)

    keys = (*CONDITION_KEYS, IN_BALANCE, DIRECTED, CAVEATS)
    for key in keys:
        G.graph.pop(key, None)
    G.graph.update({key: value for key, value in attributes_of(material).items() if key in keys})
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
    directed: bool | None = None,
) -> None:
    r"""Rewrite every arc's rate in place, for a temperature, a field and a rate law.

    A condition that is left out stays as the graph records it, or gets its default if the graph has
    none. After an error the graph is unchanged.

    Parameters
    ----------
    G : networkx.DiGraph
        A material: sites with positions and energies, and arcs with couplings.
    temperature : float, default 300
        In K.
    field : float, str or three of them, default 0
        In V/m, or with a unit. One value pushes the carrier along the transport axis toward the
        sinks, whatever its charge, and turns with that axis in `slab`. Three are the physical field
        vector.
    law : str or callable, default "marcus"
        "marcus", "miller-abrahams" or "marcus-levich-jortner"; a `MillerAbrahams` or
        `MarcusLevichJortner` with other parameters; or a function ``f(delta_g, coupling,
        reorganization, temperature)`` of arrays in eV that returns 1/s. ΔG is positive uphill.
    disorder_scale : float, default 1
        The factor k on all differences of site energy.
    directed : bool, default False
        Whether each direction of a pair keeps a coupling of its own. Otherwise two that are within
        a factor of 1.5 are replaced by their mean, with a caveat.

    Raises
    ------
    InputError
        For T ≤ 0, λ ≤ 0, or a missing or NaN energy, coupling or position; for a pair whose two
        couplings are further apart; or for a law that favours hops uphill.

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
    material = with_directions(listing.material, directed)
    store_rates(G, listing, with_rates(material, temperature, field, law, disorder_scale))


def draw_energies(
    G: nx.DiGraph,
    sigma: Energy,
    *,
    correlated: bool | str = False,
    distribution: str = "gaussian",
    seed: Seed = None,
    law: RateLaw | None = None,
) -> None:
    """Replace the site energies by random ones, in place, and update the rates.

    They are drawn as in `lattice`. Each species of a blend keeps its mean energy, and a film of one
    species gets the mean 0. The temperature, field and rate law stay the graph's.

    Parameters
    ----------
    G : networkx.DiGraph
        Sites with positions, and arcs with couplings.
    sigma : float or str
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
    disorder = Disorder(checks.parameter("sigma", sigma), correlated, distribution, mean_energy=0.0)
    material = with_changes(completion.with_disorder(listing.material, disorder, seed), law=law)
    store_rates(G, listing, material)
    for attributes in listing.arc_data:
        attributes.pop("energy_difference", None)
    energies = [] if material.energies is None else material.energies.tolist()
    nx.set_node_attributes(G, dict(zip(material.ids, energies, strict=True)), "energy")


@keeping_caveats
def slab(
    G: nx.Graph, axis: str = "x", *, thickness: float | str = 0.5, law: RateLaw | None = None
) -> nx.DiGraph:
    """Cut a periodic box open, and put sources and sinks on its two faces.

    Sites are wrapped into the cell, and the arcs through the cut face are dropped. A field that
    was given as a number turns to the new axis, and the rates follow. A vector stays as it is.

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
    law : str or callable, optional
        The rate law. It is needed only if the field turns and the rates came from a function, which
        a graph cannot store.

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
    box = listing.material
    if law is not None:
        box = with_verified_law(box, law, "they cannot follow the field")
    film, kept = cut_open(box, axis, checks.parameter("thickness", thickness))
    film = with_field_following(box, film)
    if film.rates is None and box.rates is not None:
        film = with_rates(film)
        store_rates(cut, Listing(box, list(compress(listing.arc_data, kept))), film)
    # By the identity of their attributes, which tells parallel arcs apart.
    dropped = set(map(id, compress(listing.arc_data, ~kept)))
    tails = [box.ids[tail] for tail in set(box.tails[~kept].tolist())]
    edges = cut.edges(tails, data=True, **{"keys": True} if cut.is_multigraph() else {})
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
    traps: bool = True,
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
    traps : bool
        Whether sites that lie too deep for their species' Gaussian keep their energies. Each copy
        of one goes to a random site of its species. False takes all sites as Gaussian.

    Returns
    -------
    networkx.DiGraph
        A new graph.

    Raises
    ------
    InputError
        If the graph is not periodic, lacks energies, or is a crystal with a few different ones.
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
    seeks_traps = checks.parameter("traps", traps)
    return _with_new_energies(
        G, lambda film: growth.grow(film, copies, seed, is_dipolar, seeks_traps), law
    )


def blend(
    G: nx.Graph,
    *,
    guests: float | str,
    guest_depth: Energy,
    guest_sigma: Energy | None = None,
    law: RateLaw | None = None,
    seed: Seed = None,
) -> nx.DiGraph:
    """Replace a share of the molecules, at random, by guests of the species "guest".

    A guest keeps its site's node, position, couplings and λ. The rates follow under the graph's
    conditions. In a graph with no species, the other sites become "host". A guest's
    ``replaces`` is the species that its site had. It warns where there are fewer than 20 guests or
    hosts.

    Parameters
    ----------
    G : networkx.Graph
        A material with site energies.
    guests : float or str
        The share of the sites, from 0 to 1. Their number is rounded to the nearest.
    guest_depth : float or str
        How far the guests' mean energy lies below the host's (eV). Negative for a scatterer. Of
        several species, the host is the lowest that has half as many sites as the commonest.
    guest_sigma : float or str, optional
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
        If the graph lacks energies or couplings, has a species "guest" already, or is too small for
        one guest.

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
    if added is None:
        raise InputError("a blend needs the share of its guests, guests=")
    return _with_new_energies(G, lambda material: with_guests(material, added, seed), law)


def _with_new_energies(
    G: nx.Graph, change: Callable[[Material], Material], law: RateLaw | None
) -> nx.DiGraph:
    """A new graph, which has rates if `G` has or a `law` is given."""
    material = to_whole_material(G, uses_rates=False)
    if material.couplings is None and material.rates is not None:
        raise InputError("the arcs have rates but no couplings, so new energies cannot change them")
    film = change(material)
    if material.rates is None and law is None:
        return to_graph(film)
    return to_graph(with_changes(film, law=law))
