"""What NetworkX calls for `backend="nxgrw"`. Meanings, defaults and exceptions are NetworkX's.

Numba is imported only once a function runs, so a call that is left to NetworkX costs nothing.
"""

import inspect
import math
from collections.abc import Hashable, Iterable, Mapping
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, TypeAlias

import networkx as nx
import numpy as np
import scipy
from numpy.typing import DTypeLike

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._engine import quantities

if TYPE_CHECKING:
    from nxgrw._engine.chains import Arcs

# Every value is proven to this, or to a PageRank's `tol` down to the finest.
_RTOL = 1e-9
_FINEST_RTOL = 1e-12
# From this many nodes NetworkX's dense or edge-by-edge solves take seconds.
_MANY_NODES = 1000
# From this ratio of the weights they lose half their digits.
_WIDE_WEIGHTS = 1e8


class _Handle:
    """Stands for the user's graph, which is read when a function runs, and so is never stale."""

    __networkx_backend__ = "nxgrw"

    def __init__(self, graph: nx.Graph) -> None:
        self.graph = graph

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "graph"), name)


_Graph: TypeAlias = nx.Graph | _Handle


def convert_from_nx(graph: nx.Graph, *_: object, **__: object) -> _Handle:
    return _Handle(graph)


def convert_to_nx(result: Any, **_: object) -> Any:
    return result.graph if isinstance(result, _Handle) else result


def _graph_of(given: _Graph) -> nx.Graph:
    graph = convert_to_nx(given)
    # There is nothing to keep, and NetworkX would warn at each later call that it has kept it.
    cache = getattr(graph, "__networkx_cache__", None) or {}
    cache.get("backends", {}).pop("nxgrw", None)
    return graph


def _are_weights(values: Iterable[Any]) -> bool:
    values = list(values)
    if any(issubclass(kind, str | bytes | complex) for kind in set(map(type, values))):
        return False
    try:
        weights = np.array(values, float)
    except (TypeError, ValueError, OverflowError):
        return False
    return weights.ndim == 1 and bool(((weights >= 0) & (weights < math.inf)).all())


def _by_node(G: nx.Graph, values: Mapping[Hashable, float]) -> list[float]:
    """As NetworkX reads them: from anything that has `get`, such as a pandas Series."""
    return [values.get(node, 0) for node in G]


def _arguments(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
    call = inspect.signature(getattr(backend, name)).bind(*args, **kwargs)
    call.apply_defaults()
    return call.arguments | {"G": convert_to_nx(call.arguments["G"])}


def can_run(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool | str:
    """True, or why not."""
    try:
        given = _arguments(name, args, kwargs)
    except TypeError as error:
        return str(error)
    G = given["G"]
    weight = given["weight"]
    if callable(weight):
        return "a weight must be the name of an attribute"
    if "current_flow" in name and G.is_multigraph():
        return "NetworkX does not define the current through parallel edges"
    if name == "pagerank":
        if not 0 <= given["alpha"] < 1:
            return "alpha must be from 0 to below 1"
        for key in ("personalization", "dangling"):
            if given[key] is not None and not _are_weights(_by_node(G, given[key])):
                return f"{key} must be finite and not negative"
    if weight is not None and not _are_weights(w for *_, w in G.edges(data=weight, default=1)):
        return "weights must be finite numbers and not negative"
    return True


def should_run(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool | str:
    """For a backend that has priority but was not named: True where we do better, or why not."""
    given = _arguments(name, args, kwargs)
    G = given["G"]
    if name == "pagerank":
        # Each step of the power iteration shrinks its change, of at most 2, by alpha or more.
        last_change = 2 * float(given["alpha"]) ** max(given["max_iter"] - 1, 0)
        if last_change < len(G) * given["tol"]:
            return "NetworkX's power iteration is sure to converge"
        return True
    if len(G) >= _MANY_NODES:
        return True
    if given["weight"] is not None:
        weights = np.array([w for *_, w in G.edges(data=given["weight"], default=1)], float)
        if weights.any() and weights.max() > _WIDE_WEIGHTS * weights[weights > 0].min():
            return True
    return "NetworkX is quick and accurate on a small graph with like weights"


def _arcs(G: nx.Graph, weight: str | None, inverted: bool = False) -> "Arcs":
    """An undirected edge is an arc each way, and a self-loop one arc."""
    from nxgrw._engine.chains import Arcs
    from nxgrw._graph.conversion import list_arcs

    tails, heads, attributes = list_arcs(G, list(G))
    if weight is None:
        return Arcs(len(G), tails, heads, np.ones(len(tails)))
    if not inverted:
        return Arcs(len(G), tails, heads, np.array([a.get(weight, 1) for a in attributes], float))
    values = np.array([a[weight] for a in attributes], float)
    if not values.all():
        raise ZeroDivisionError(f"an edge has the {weight} 0, which cannot be inverted")
    return Arcs(len(G), tails, heads, 1 / values)


def _is_connected(arcs: "Arcs") -> bool:
    count, _ = scipy.sparse.csgraph.connected_components(arcs.matrix(), directed=False)
    return bool(count == 1)


def _require_connected(network: "Arcs", message: str) -> None:
    if not _is_connected(network):
        if _is_connected(network._replace(rates=np.ones(len(network.rates)))):
            raise NotImplementedError("edges of weight 0 cut the network in two")
        raise nx.NetworkXError(message)


def resistance_distance(
    G: _Graph,
    nodeA: Hashable = None,
    nodeB: Hashable = None,
    weight: str | None = None,
    invert_weight: bool = True,
) -> Any:
    G = _graph_of(G)
    if not len(G):
        raise nx.NetworkXError("the graph has no nodes")
    network = _arcs(G, weight, invert_weight)
    nodes = list(G)
    _require_connected(network, "the graph is not connected")
    given = [node for node in (nodeA, nodeB) if node is not None]
    unknown = [node for node in given if node not in G]
    if unknown:
        raise nx.NetworkXError(f"the node {unknown[0]!r} is not in the graph")
    numbers = {node: place for place, node in enumerate(nodes)}
    places = [numbers[node] for node in given]
    if len(places) == 2:
        return quantities.resistance(network, places[0], places[1], _RTOL)
    if places:
        return dict(zip(nodes, quantities.resistances_to(network, places[0]).tolist(), strict=True))
    rows = zip(nodes, quantities.all_resistances(network), strict=True)
    return {node: dict(zip(nodes, row.tolist(), strict=True)) for node, row in rows}


def pagerank(
    G: _Graph,
    alpha: float = 0.85,
    personalization: Mapping[Hashable, float] | None = None,
    max_iter: int = 100,
    tol: float = 1.0e-6,
    nstart: Mapping[Hashable, float] | None = None,
    weight: str | None = "weight",
    dangling: Mapping[Hashable, float] | None = None,
) -> dict[Hashable, float]:
    G = _graph_of(G)
    if not len(G):
        return {}

    def distribution(name: str, shares: Mapping[Hashable, float]) -> Floats:
        values = np.array(_by_node(G, shares), float)
        if not values.any():
            raise ZeroDivisionError(f"{name} is 0 on every node")
        return values / values.sum()

    restart = np.full(len(G), 1 / len(G))
    if personalization is not None:
        restart = distribution("personalization", personalization)
    if max_iter < 1:
        raise nx.PowerIterationFailedConvergence(max_iter)
    from_dead_ends = restart if dangling is None else distribution("dangling", dangling)
    rtol = min(max(float(tol), _FINEST_RTOL), _RTOL)
    ranks = quantities.pagerank(_arcs(G, weight), float(alpha), restart, from_dead_ends, rtol)
    return dict(zip(G, ranks.tolist(), strict=True))


def _currents(
    G: nx.Graph,
    sources: Iterable[Hashable],
    targets: Iterable[Hashable],
    normalized: bool,
    weight: str | None,
    solver: str,
) -> tuple[Ints, Ints, Floats, float]:
    """Each edge's ends and half its summed current, and NetworkX's divisor."""
    if not len(G):
        raise nx.NetworkXPointlessConcept("the graph has no nodes")
    network = _arcs(G, weight)
    places = {node: place for place, node in enumerate(G)}
    _require_connected(network, "the graph is not connected")
    if solver not in ("full", "lu", "cg"):
        raise KeyError(solver)
    starts = np.array([places[node] for node in sources], np.int64)
    ends = np.array([places[node] for node in targets], np.int64)
    lower, upper, currents = quantities.summed_currents(network, starts, ends, _RTOL)
    divisor = (len(G) - 1.0) * (len(G) - 2.0) if normalized else 2.0
    return lower, upper, currents / 2, divisor


def current_flow_betweenness_centrality_subset(
    G: _Graph,
    sources: Iterable[Hashable],
    targets: Iterable[Hashable],
    normalized: bool = True,
    weight: str | None = None,
    dtype: DTypeLike = float,
    solver: str = "lu",
) -> dict[Hashable, float]:
    G = _graph_of(G)
    lower, upper, halves, divisor = _currents(G, sources, targets, normalized, weight, solver)
    through = sum_by(lower, halves, len(G)) + sum_by(upper, halves, len(G))
    offset = 1.0 / (2 - len(G))
    return {node: value / divisor + offset for node, value in zip(G, through.tolist(), strict=True)}


def edge_current_flow_betweenness_centrality_subset(
    G: _Graph,
    sources: Iterable[Hashable],
    targets: Iterable[Hashable],
    normalized: bool = True,
    weight: str | None = None,
    dtype: DTypeLike = float,
    solver: str = "lu",
) -> dict[tuple[Hashable, Hashable], float]:
    G = _graph_of(G)
    lower, upper, halves, divisor = _currents(G, sources, targets, normalized, weight, solver)
    # NetworkX names an edge with its ends in this order.
    ranks = {node: k for k, node in enumerate(nx.utils.reverse_cuthill_mckee_ordering(G))}
    nodes = list(G)

    def key(u: Hashable, v: Hashable) -> tuple[Hashable, Hashable]:
        return (u, v) if ranks[u] <= ranks[v] else (v, u)

    betweenness = {key(u, v): 0.0 for u, v in G.edges}
    for i, j, half in zip(lower.tolist(), upper.tolist(), halves.tolist(), strict=True):
        betweenness[key(nodes[i], nodes[j])] = half / divisor
    return betweenness


def on_start_tests(items: Iterable[Any]) -> None:
    """For NetworkX's own suite, under NETWORKX_TEST_BACKEND=nxgrw."""
    import pytest

    for item in items:
        if item.name == "test_resistance_distance_neg_weight":
            item.add_marker(pytest.mark.xfail(reason="a negative resistance is no random walk"))


#: NetworkX takes every attribute for a function that we offer, so it must not see this module's.
backend = SimpleNamespace(
    can_run=can_run,
    should_run=should_run,
    convert_from_nx=convert_from_nx,
    convert_to_nx=convert_to_nx,
    on_start_tests=on_start_tests,
    resistance_distance=resistance_distance,
    pagerank=pagerank,
    current_flow_betweenness_centrality_subset=current_flow_betweenness_centrality_subset,
    edge_current_flow_betweenness_centrality_subset=edge_current_flow_betweenness_centrality_subset,
)
