"""The graph of states of several carriers, and graphs as matrices."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable

import networkx as nx
import numpy as np
import scipy.sparse

from nxgrw._base import checks
from nxgrw._base.argument_types import RateLaw
from nxgrw._base.errors import InputError
from nxgrw._base.memory import spell_count
from nxgrw._engine.chains import state_arcs
from nxgrw._graph.conversion import (
    Weight,
    add_new_arcs,
    keeping_caveats,
    require_graph_memory,
    to_material,
)
from nxgrw._physics.material import SINK, SOURCE
from nxgrw._physics.rates.repulsion import repulsion_of


@keeping_caveats
def state_graph(
    G: nx.Graph,
    carriers: int,
    *,
    permittivity: float | None = None,
    law: RateLaw | None = None,
    weight: Weight = "rate",
) -> nx.DiGraph:
    """Build the graph on which carriers that exclude each other are one walker [1]_.

    The solvers do not need this graph: pass them `carriers` instead.

    Parameters
    ----------
    G : networkx.Graph
        The sites, with a rate (1/s) on each arc.
    carriers : int
        How many carriers walk at once, never two on a site.
    permittivity : float, optional
        The relative permittivity with which the carriers repel; by default they do not. It needs
        the energies and couplings behind the rates.
    law : str or callable, optional
        The rate law. It is needed only if the rates came from a function, which a graph cannot
        store.
    weight : str, callable or None
        The arc attribute that holds the rate, a function of (tail, head, attributes), or None for a
        rate of 1 on every arc.

    Returns
    -------
    networkx.DiGraph
        Its nodes are frozensets of sites. Their ``role`` is "sink" if any carrier is on a sink,
        "source" if all are on sources, and else "bulk". Each arc moves one carrier to a vacant
        site, at its ``rate``.

    Raises
    ------
    InputError
        If the carriers do not fit on the sites.
    TooLargeError
        At once, if the states do not fit in memory.

    References
    ----------
    .. [1] Z. Chen, P. van der Hoorn and B. Baumeier, arXiv:2405.15836 (2024).

    Examples
    --------
    >>> G = nx.path_graph(5)
    >>> nx.set_edge_attributes(G, 1.0, "rate")
    >>> G.nodes[4]["role"] = "sink"
    >>> states = state_graph(G, 2)
    >>> len(states), sum(role == "sink" for _, role in states.nodes(data="role"))
    (10, 4)
    """
    material = to_material(G, weight)
    arcs = material.arcs()
    if checks.parameter("carriers", carriers) > arcs.size:
        raise InputError(f"{carriers} carriers do not fit on {arcs.size} sites")
    total = math.comb(arcs.size, carriers)
    require_graph_memory(
        total,
        len(arcs.rates) * math.comb(max(arcs.size - 2, 0), carriers - 1) * 2 // 3,
        f"a graph of {spell_count(total)} states",
        "pass carriers= to time_of_flight, which builds no graph, or use kinetic_monte_carlo",
    )
    sources = set(itertools.compress(material.ids, material.with_role(SOURCE)))
    sinks = set(itertools.compress(material.ids, material.with_role(SINK)))
    states = np.fromiter(map(frozenset, itertools.combinations(material.ids, carriers)), object)

    def role_of(state: frozenset[Hashable]) -> str:
        if state & sinks:
            return "sink"
        return "source" if state <= sources else "bulk"

    product = nx.DiGraph(carriers=int(carriers))
    product.add_nodes_from((state, {"role": role_of(state)}) for state in states)
    repulsion = repulsion_of(material, carriers, permittivity, law)
    hops = state_arcs(arcs, carriers, repulsion).matrix().tocoo()
    ends = (states[column].tolist() for column in (hops.row, hops.col))
    add_new_arcs(product, zip(*ends, [{"rate": rate} for rate in hops.data.tolist()], strict=True))
    return product


def rate_matrix(
    G: nx.Graph, *, weight: Weight = "rate"
) -> tuple[scipy.sparse.csr_array, list[Hashable]]:
    """Convert the rates to a sparse matrix with no diagonal.

    Parameters
    ----------
    G : networkx.Graph
        The sites, with a rate (1/s) on each arc.
    weight : str, callable or None
        The arc attribute that holds the rate, a function of (tail, head, attributes), or None for a
        rate of 1 on every arc.

    Returns
    -------
    tuple of scipy.sparse.csr_array and list
        The matrix (1/s), from row to column, and the nodes in its order.

    Examples
    --------
    >>> matrix, nodes = rate_matrix(nx.DiGraph([("a", "b", {"rate": 2.0})]))
    >>> matrix.toarray().tolist(), nodes
    ([[0.0, 2.0], [0.0, 0.0]], ['a', 'b'])
    """
    material = to_material(G, weight)
    return material.arcs().matrix(), list(material.ids)


def generator_matrix(
    G: nx.Graph, *, weight: Weight = "rate"
) -> tuple[scipy.sparse.csr_array, list[Hashable]]:
    """Convert the rates to a sparse matrix whose rows sum to zero.

    The sum on the diagonal rounds small rates away, which is why no solver here starts from it.

    Parameters
    ----------
    G : networkx.Graph
        The sites, with a rate (1/s) on each arc.
    weight : str, callable or None
        The arc attribute that holds the rate, a function of (tail, head, attributes), or None for a
        rate of 1 on every arc.

    Returns
    -------
    tuple of scipy.sparse.csr_array and list
        The matrix (1/s), from row to column, and the nodes in its order.
    """
    rates, nodes = rate_matrix(G, weight=weight)
    return scipy.sparse.csr_array(rates - scipy.sparse.diags_array(rates.sum(axis=1))), nodes
