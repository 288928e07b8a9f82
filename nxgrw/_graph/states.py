"""The graph of states of several carriers, and graphs as matrices."""

import itertools
import math
from collections.abc import Hashable
from typing import Any

import networkx as nx
import scipy.sparse

from nxgrw._base import checks
from nxgrw._base.errors import InputError
from nxgrw._base.memory import spell_count
from nxgrw._engine.chains import state_arcs
from nxgrw._graph.conversion import Weight, require_graph_memory, to_material
from nxgrw._physics.material import SINK, SOURCE
from nxgrw._physics.repulsion import repulsion_of


def state_graph(
    G: nx.Graph,
    carriers: int,
    *,
    permittivity: float | None = None,
    law: Any = None,
    weight: Weight = "rate",
) -> nx.DiGraph:
    """The graph on which `carriers` that exclude each other are one walker.

    Nodes are `frozenset`s of sites. Their `role` is "sink" if any carrier is on a sink, "source"
    if all are on sources, and else "bulk". Arcs move one carrier to a vacant site, at its `rate`.
    With a `permittivity` that rate includes their repulsion, as in `hitting_times`. The solvers do
    not need this graph: pass them `carriers=` instead.

    Raises
    ------
    InputError, TooLargeError

    Examples
    --------
    >>> G = nx.path_graph(5)
    >>> nx.set_edge_attributes(G, 1.0, "rate")
    >>> G.nodes[4]["role"] = "sink"
    >>> states = state_graph(G, 2)
    >>> len(states), sum(role == "sink" for _, role in states.nodes(data="role"))
    (10, 4)
    """
    material = to_material(G, weight, physics=permittivity is not None)
    arcs = material.arcs()
    if checks.count("carriers", carriers) > arcs.size:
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
    states = list(map(frozenset, itertools.combinations(material.ids, carriers)))
    product = nx.DiGraph(carriers=int(carriers))
    product.add_nodes_from(
        (state, {"role": "sink" if state & sinks else "source" if state <= sources else "bulk"})
        for state in states
    )
    hops = (
        state_arcs(arcs, carriers, repulsion_of(material, carriers, permittivity, law))
        .matrix()
        .tocoo()
    )
    product.add_edges_from(
        (states[i], states[j], {"rate": rate})
        for i, j, rate in zip(hops.row.tolist(), hops.col.tolist(), hops.data.tolist(), strict=True)
    )
    return product


def rate_matrix(
    G: nx.Graph, *, weight: Weight = "rate"
) -> tuple[scipy.sparse.csr_array, list[Hashable]]:
    """The off-diagonal rates, from row to column, and the nodes in the matrix's order.

    >>> matrix, nodes = rate_matrix(nx.DiGraph([("a", "b", {"rate": 2.0})]))
    >>> matrix.toarray().tolist(), nodes
    ([[0.0, 2.0], [0.0, 0.0]], ['a', 'b'])
    """
    material = to_material(G, weight)
    return material.arcs().matrix(), list(material.ids)


def generator_matrix(
    G: nx.Graph, *, weight: Weight = "rate"
) -> tuple[scipy.sparse.csr_array, list[Hashable]]:
    """As `rate_matrix`, with a diagonal that makes each row sum to zero.

    That sum rounds small rates away, which is why no solver here starts from it.
    """
    rates, nodes = rate_matrix(G, weight=weight)
    return scipy.sparse.csr_array(rates - scipy.sparse.diags_array(rates.sum(axis=1))), nodes
