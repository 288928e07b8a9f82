"""Hypothesis strategies and an exact solver, to validate your own models (the `testing` extra).

>>> import nxgrw
>>> from hypothesis import given, settings
>>> @settings(max_examples=5, deadline=None, derandomize=True, database=None)
... @given(rate_graphs(decades=30))
... def test_times_are_exact(G):
...     times = nxgrw.hitting_times(G)
...     for node, exact in exact_hitting_times(G).items():
...         assert abs(Fraction(times[node]) - exact) <= Fraction(times.error_bound) * exact
>>> test_times_are_exact()
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterable
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from nxgrw._base import checks
from nxgrw._base.errors import InputError, UnknownNodeError, import_extra
from nxgrw._graph.editing import set_rates

if TYPE_CHECKING:
    from hypothesis.strategies import DrawFn, SearchStrategy

__all__ = ["crystal_graphs", "exact_hitting_times", "material_graphs", "rate_graphs"]

_strategies = import_extra("hypothesis.strategies", "testing")


_TEMPERATURES = (250.0, 300.0, 200.0, 350.0, 400.0)


def _check_size(carriers: int, max_sites: int) -> None:
    if checks.count("max_sites", max_sites) <= checks.parameter("carriers", carriers):
        raise InputError(f"{carriers} carriers and a sink need max_sites of {carriers + 1} or more")


def _skeleton(
    draw: DrawFn, carriers: int, max_sites: int, connected: bool
) -> tuple[nx.DiGraph, list[Any]]:
    """Nodes with roles, and pairs (i, j) with i < j. Sources come first and sinks last."""
    size = draw(_strategies.integers(carriers + 1, max_sites))
    sinks = draw(_strategies.integers(1, min(2, size - carriers)))
    sources = draw(_strategies.integers(carriers, size - sinks))
    G = nx.DiGraph()
    G.add_nodes_from(range(sources), role="source")
    G.add_nodes_from(range(sources, size - sinks), role="bulk")
    G.add_nodes_from(range(size - sinks, size), role="sink")
    pairs = {
        pair for pair in itertools.combinations(range(size), 2) if draw(_strategies.booleans())
    }
    if connected:
        pairs |= {
            (site, draw(_strategies.integers(site + 1, size - 1))) for site in range(size - 1)
        }
    return G, sorted(pairs)


def rate_graphs(
    *,
    carriers: int = 1,
    max_sites: int = 7,
    decades: float = 4,
    reversible: bool = False,
    connected: bool = True,
) -> SearchStrategy[nx.DiGraph]:
    """Make a Hypothesis strategy for small graphs with roles and rates.

    Parameters
    ----------
    carriers : int
        The least number of sources.
    max_sites : int
        The most sites in a graph.
    decades : float
        The most powers of ten that the rates span.
    reversible : bool
        Whether the rates are in detailed balance.
    connected : bool
        Whether every site has a path to a sink. If not, expect dead ends.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        It draws a ``DiGraph``.
    """
    _check_size(carriers, max_sites)
    checks.non_negative("decades", decades)
    checks.flag("reversible", reversible)
    checks.flag("connected", connected)

    def build(draw: DrawFn) -> nx.DiGraph:
        G, pairs = _skeleton(draw, carriers, max_sites, connected)
        span = decades / (4 if reversible else 2)
        magnitudes = _strategies.floats(-span, span).map(lambda exponent: 10.0**exponent)
        # A pair's one flow, over each site's equilibrium weight, gives rates in detailed balance.
        weights = [draw(magnitudes) if reversible else 1.0 for _ in G]
        for i, j in pairs:
            rate = draw(magnitudes)
            if reversible or connected or draw(_strategies.booleans()):
                G.add_edge(i, j, rate=rate / weights[i])
            if reversible or draw(_strategies.booleans()):
                G.add_edge(j, i, rate=rate / weights[j] if reversible else draw(magnitudes))
        return G

    return _strategies.composite(build)()


def _number(draw: DrawFn, low: float, high: float) -> float:
    return float(draw(_strategies.floats(low, high, allow_subnormal=False)))


def material_graphs(
    *, carriers: int = 1, max_sites: int = 7, energy_range: float | str = 0.3
) -> SearchStrategy[nx.DiGraph]:
    """Make a Hypothesis strategy for small connected materials with Marcus rates.

    Parameters
    ----------
    carriers : int
        The least number of sources.
    max_sites : int
        The most sites in a graph.
    energy_range : float or str
        The site energies lie within this range (eV).

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        It draws a ``DiGraph`` with the whole schema, whose sinks lie beyond its sources along x.
        Its temperature is from 200 to 400 K.
    """
    _check_size(carriers, max_sites)
    span = checks.parameter("energy_range", energy_range)

    def build(draw: DrawFn) -> nx.DiGraph:
        number = partial(_number, draw)
        G, pairs = _skeleton(draw, carriers, max_sites, connected=True)
        G.graph.update(axis="x", carrier_type=draw(_strategies.sampled_from(("hole", "electron"))))
        for site, data in G.nodes(data=True):
            data.update(x=0.5 * site + number(0, 0.2), y=number(0, 1), z=number(0, 1))
            data["energy"] = number(-span / 2, span / 2)
        for pair in pairs:
            shared = {"coupling": 10 ** number(-3, -1.5), "reorganization": number(0.15, 0.5)}
            for i, j in (pair, pair[::-1]):
                step = {f"d{axis}": G.nodes[j][axis] - G.nodes[i][axis] for axis in "xyz"}
                G.add_edge(i, j, **shared, **step)
        # Hypothesis tries the first of each list first, and that should be no default.
        set_rates(G, temperature=draw(_strategies.sampled_from(_TEMPERATURES)))
        return G

    return _strategies.composite(build)()


def crystal_graphs(
    *, max_sites: int = 4, energy_range: float | str = 0.3
) -> SearchStrategy[nx.DiGraph]:
    """Make a Hypothesis strategy for triclinic unit cells with Marcus rates.

    Parameters
    ----------
    max_sites : int
        The most sites in a graph.
    energy_range : float or str
        The site energies lie within this range (eV).

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        It draws a ``MultiDiGraph``. Pairs have several images, sites hop to their own, and every
        supercell is connected.
    """
    checks.count("max_sites", max_sites)
    span = checks.parameter("energy_range", energy_range)

    def build(draw: DrawFn) -> nx.MultiDiGraph:
        number = partial(_number, draw)
        size = draw(_strategies.integers(1, max_sites))

        # A triclinic cell, and sites anywhere in it.
        vectors = np.diag([number(0.5, 1.2) for _ in range(3)])
        vectors[np.tril_indices(3, -1)] = [number(-0.25, 0.25) for _ in range(3)]
        positions = np.array([[number(0, 1) for _ in range(3)] for _ in range(size)]) @ vectors
        G = nx.MultiDiGraph(periodic_x=True, periodic_y=True, periodic_z=True)
        names = (f"cell_{vector}{axis}" for vector in "abc" for axis in "xyz")
        G.graph.update(zip(names, vectors.ravel().tolist(), strict=True))
        for site, (x, y, z) in enumerate(positions.tolist()):
            G.add_node(site, x=x, y=y, z=z, energy=number(-span / 2, span / 2))

        # Pairs as (i, j, image): a path through all sites, one across each face, and some more.
        sites = _strategies.integers(0, size - 1)
        shifts = _strategies.integers(-1, 1)
        pairs = {(site - 1, site, 0, 0, 0) for site in range(1, size)}
        for image in np.eye(3, dtype=int).tolist():
            pairs.add((*sorted((draw(sites), draw(sites))), *image))
        extra = _strategies.tuples(sites, sites, shifts, shifts, shifts)
        pairs |= draw(
            _strategies.sets(extra.filter(lambda row: row[0] < row[1]), max_size=size - 1)
        )

        for i, j, *image in sorted(pairs):
            step = positions[j] - positions[i] + image @ vectors
            shared = {"coupling": 10 ** number(-4, -1), "reorganization": number(0.15, 0.5)}
            for tail, head, vector in ((i, j, step), (j, i, -step)):
                dx, dy, dz = vector.tolist()
                G.add_edge(tail, head, dx=dx, dy=dy, dz=dz, **shared)
        set_rates(G)
        return G

    return _strategies.composite(build)()


def exact_hitting_times(
    G: nx.Graph, sinks: Iterable[Hashable] | None = None, *, carriers: int = 1, weight: str = "rate"
) -> dict[Hashable, Any]:
    """Compute hitting times in exact rational arithmetic, for up to dozens of states.

    It shares no code with the solvers.

    Parameters
    ----------
    G : networkx.Graph
        The sites, with a rate (1/s) on each arc.
    sinks : iterable of nodes, optional
        Where a flight ends. By default the nodes whose ``role`` is "sink".
    carriers : int
        How many carriers walk at once, never two on a site.
    weight : str
        The arc attribute that holds the rate.

    Returns
    -------
    dict
        What `nxgrw.hitting_times` approximates, as fractions or ``math.inf``.
    """
    if sinks is None:
        sinks = [node for node, role in G.nodes(data="role") if role == "sink"]
    ends = set(sinks) if isinstance(sinks, Iterable) else {sinks}
    for node in ends - set(G):
        raise UnknownNodeError(f"unknown node {node!r} among the sinks: it is not in the graph")
    states = _exact_state_graph(G, ends, checks.parameter("carriers", carriers), weight)

    def leading_to(targets: set[Any]) -> set[Any]:
        return targets.union(*(nx.ancestors(states, target) for target in targets))

    arrived = {state for state in states if state & ends}
    stuck = set(states) - leading_to(arrived)
    uncertain = leading_to(stuck)
    unknown = [state for state in states if state not in arrived | uncertain]
    times: dict[Any, Any] = {
        state: math.inf if state in uncertain else Fraction(0) for state in states
    }
    times.update(zip(unknown, _solve_exactly(states, unknown), strict=True))
    if carriers > 1:
        return times
    return {node: time for (node,), time in times.items()}


def _exact_state_graph(G: nx.Graph, sinks: set[Any], carriers: int, weight: str) -> nx.DiGraph:
    """It shares no code with the solvers, which it is there to check."""
    arcs = list(G.to_directed().edges(data=weight))
    for i, j, rate in arcs:
        if rate is None:
            raise InputError(
                f"the arc {i!r} → {j!r} is missing its rate (the attribute {weight!r})"
            )
    states = nx.DiGraph()
    states.add_nodes_from(map(frozenset, itertools.combinations(G, carriers)))
    for state in [state for state in states if not state & sinks]:
        for i, j, rate in arcs:
            if i in state and j not in state and rate > 0:
                after = state - {i} | {j}
                earlier = states.get_edge_data(state, after, {"rate": 0})["rate"]
                states.add_edge(state, after, rate=earlier + Fraction(rate))
    return states


def _solve_exactly(states: nx.DiGraph, unknown: list[Any]) -> list[Fraction]:
    """A·τ = 1 on the `unknown` states, by Gauss–Jordan elimination."""
    rows = []
    for state in unknown:
        entries = {other: -data["rate"] for other, data in states[state].items()}
        entries[state] = -sum(entries.values())
        rows.append([entries.get(other, Fraction(0)) for other in unknown] + [Fraction(1)])
    for k, pivot in enumerate(rows):
        pivot[:] = [entry / pivot[k] for entry in pivot]
        for row in rows:
            factor = row[k]
            if row is not pivot and factor:
                row[k:] = [a - factor * b for a, b in zip(row[k:], pivot[k:], strict=True)]
    return [row[-1] for row in rows]
