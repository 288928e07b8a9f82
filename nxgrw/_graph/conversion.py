"""Between NetworkX graphs and materials."""

import array
import gc
import math
import numbers
import operator
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, compress, repeat
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.errors import InputError
from nxgrw._base.memory import require_memory
from nxgrw._graph.records import records_of
from nxgrw._io.attributes import arc_columns, attributes_of, site_columns, with_attributes
from nxgrw._io.text import native
from nxgrw._physics.constants import AXES
from nxgrw._physics.material import MISMATCH, ROLES, Material, mirror

#: An arc attribute's name, a function of (tail, head, attributes), or None for 1 on every arc.
Weight = str | Callable[[Any, Any, dict[str, Any]], float] | None
_STEP = ("dx", "dy", "dz")
_SITE_KEYS = {*AXES, "energy", "role", "species"}
_ARC_KEYS = {"rate", "coupling", "reorganization", *_STEP, "energy_difference"}
# Of a DiGraph, with an arc's usual attributes.
_BYTES_PER_ARC = 700


class Listing(NamedTuple):
    """A graph's material, and the attribute dictionary behind each of its arcs."""

    material: Material
    arc_data: list[dict[str, Any]]


def _numbers(values: Sequence[Any]) -> Floats:
    """NaN for whatever is not a real number."""
    try:
        if set(map(type, values)) <= {float, int, np.float64}:
            return np.array(values, float)
        return np.array([float(v) if isinstance(v, numbers.Real) else math.nan for v in values])
    except OverflowError:
        raise InputError("the graph holds a number too large for a double") from None


def _all_numbers(data: Sequence[dict[str, Any]], keys: Sequence[Any]) -> Floats | None:
    """In one pass, a column for each key; None unless every item has a number for every key."""
    values = map(operator.itemgetter(*keys), data)
    try:
        flat = array.array("d", chain.from_iterable(values) if len(keys) > 1 else values)
    except (KeyError, TypeError, OverflowError):
        return None
    return np.frombuffer(flat).reshape(-1, len(keys)) if data else None


def _column(data: Sequence[dict[str, Any]], key: str) -> Floats | None:
    whole = _all_numbers(data, [key])
    if whole is not None:
        return whole[:, 0]
    if not any(map(operator.contains, data, repeat(key))):
        return None
    values = [attributes.get(key) for attributes in data]
    return None if all(value is None for value in values) else _numbers(values)


def _vectors(data: Sequence[dict[str, Any]], keys: Sequence[str]) -> Floats | None:
    """A component that no item has is zero, so a chain needs only x."""
    whole = _all_numbers(data, keys)
    if whole is not None:
        return whole
    columns = [_column(data, key) for key in keys]
    if all(column is None for column in columns):
        return None
    return np.column_stack([np.zeros(len(data)) if c is None else c for c in columns])


def _objects(data: Sequence[dict[str, Any]], key: str) -> np.ndarray:
    return np.fromiter((native(attributes.get(key)) for attributes in data), object, len(data))


def _extras(data: Sequence[dict[str, Any]], known: set[str]) -> dict[str, np.ndarray]:
    keys = dict.fromkeys(key for attributes in data for key in attributes if key not in known)
    return {key: _objects(data, key) for key in keys}


def list_arcs(G: nx.Graph, ids: list[Hashable]) -> tuple[Ints, Ints, list[dict[str, Any]]]:
    """Tails, heads and attributes."""
    places = {node: place for place, node in enumerate(ids)}
    adjacency = dict(G.adjacency())
    rows = list(map(adjacency.__getitem__, ids))
    tails = np.repeat(np.arange(len(ids), dtype=np.int32), list(map(len, rows)))
    heads = np.fromiter(map(places.__getitem__, chain.from_iterable(rows)), np.int32, len(tails))
    arcs = list(chain.from_iterable(row.values() for row in rows))
    if G.is_multigraph():
        counts = list(map(len, arcs))
        tails = np.repeat(tails, counts)
        heads = np.repeat(heads, counts)
        arcs = list(chain.from_iterable(parallel.values() for parallel in arcs))
    return tails, heads, arcs


def _moving_arcs(G: nx.Graph, ids: list[Hashable]) -> tuple[Ints, Ints, list[dict[str, Any]]]:
    """Without the loops that go nowhere."""
    tails, heads, arcs = list_arcs(G, ids)
    kept = tails != heads
    if kept.all():
        return tails, heads, arcs
    kept[~kept] = [any(map(arcs[loop].get, _STEP)) for loop in np.flatnonzero(~kept)]
    return tails[kept], heads[kept], list(compress(arcs, kept))


def _roles(ids: list[Hashable], sites: list[dict[str, Any]]) -> Ints | None:
    names = [attributes.get("role") for attributes in sites]
    for node, role in zip(ids, names, strict=True):
        if role is not None and role not in ROLES:
            raise InputError(f"site {node!r} has the role {role!r}, not 'source', 'bulk' or 'sink'")
    if not any(names):
        return None
    return np.array([ROLES.index(name or "bulk") for name in names], np.int8)


def list_graph(G: nx.Graph, physics: bool = False) -> Listing:
    """Everything but the rates; without `physics`, only what locates the sites and arcs."""
    if not isinstance(G, nx.Graph):
        raise InputError(f"expected a NetworkX graph, not a {type(G).__name__}")
    ids: list[Hashable] = list(G)
    tails, heads, arcs = _moving_arcs(G, ids)
    sites = [attributes for _, attributes in G.nodes(data=True)]
    roles = _roles(ids, sites)
    material = Material(ids, tails, heads, positions=_vectors(sites, AXES), roles=roles)
    material = with_attributes(material, G.graph, "the graph")
    if not G.is_directed():
        material, arcs = _directed(material, arcs)
    elif physics or material.cell.periodic[AXES.index(material.axis or "x")]:
        material = material.replace(displacements=_vectors(arcs, _STEP))
    if physics:
        species = _objects(sites, "species")
        material = material.replace(
            energies=_column(sites, "energy"),
            species=species if any(name is not None for name in species) else None,
            couplings=_column(arcs, "coupling"),
            reorganizations=_column(arcs, "reorganization"),
            energy_differences=_column(arcs, "energy_difference"),
        )
    return Listing(material, arcs)


def _directed(material: Material, arcs: list[dict[str, Any]]) -> Listing:
    """An undirected edge does not say which way its vector points, but the positions do."""
    steps = _vectors(arcs, _STEP)
    positions = material.positions
    loops = np.flatnonzero(material.tails == material.heads)
    if steps is None or (positions is None and not len(loops)):
        return Listing(material, arcs)
    steps[material.tails > material.heads] *= -1
    if positions is not None:
        separations = positions[material.heads] - positions[material.tails]

        def fits(vectors: Floats) -> Mask:
            gaps = material.cell.nearest_image(separations - vectors)
            return np.abs(gaps).max(axis=1) <= MISMATCH

        fits_forward = fits(steps)
        fits_backward = fits(-steps)
        steps[fits_backward & ~fits_forward] *= -1
        steps[~fits_backward & ~fits_forward & (material.tails != material.heads)] = np.nan
    # NetworkX lists a loop once, and it too goes both ways.
    both = mirror(material.replace(displacements=steps), loops)
    return Listing(both, arcs + [arcs[loop] for loop in loops])


def to_material(G: nx.Graph, weight: Weight = "rate", physics: bool = False) -> Material:
    """The graph with its rates, which must all be there."""
    material, arcs = list_graph(G, physics)
    whole = _all_numbers(arcs, [weight]) if isinstance(weight, str) else None
    if whole is not None and not np.isnan(whole).any():
        return material.replace(rates=whole[:, 0])
    values: list[Any]
    if weight is None:
        values = [1.0] * len(arcs)
    elif callable(weight):
        ends = zip(material.tails.tolist(), material.heads.tolist(), arcs, strict=True)
        values = [weight(material.ids[i], material.ids[j], data) for i, j, data in ends]
    else:
        values = [attributes.get(weight) for attributes in arcs]
    rates = _numbers(values)
    unusable = np.isnan(rates)
    if unusable.any():
        arc = int(unusable.argmax())
        if values[arc] is None:
            raise InputError(
                f"{material.arc_name(arc)} is missing its rate (the attribute {weight!r}); set it, "
                "call set_rates, or name another attribute with weight="
            )
        raise InputError(
            f"{material.arc_name(arc)} has the rate {values[arc]!r}: NaN, not a number"
        )
    return material.replace(rates=rates)


def to_whole_material(G: nx.Graph) -> Material:
    """The graph with whatever it has, the user's own attributes included."""
    material, arcs = list_graph(G, physics=True)
    return material.replace(
        rates=_column(arcs, "rate"),
        site_extras=_extras([attributes for _, attributes in G.nodes(data=True)], _SITE_KEYS),
        arc_extras=_extras(arcs, _ARC_KEYS),
    )


def require_graph_memory(nodes: int, arcs: int, what: str, alternative: str) -> None:
    require_memory(_BYTES_PER_ARC * (nodes + arcs), what, alternative)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """It would search the growing graph for cycles again and again."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


@_collector_paused()
def to_graph(material: Material) -> nx.DiGraph:
    """A `DiGraph`; a `MultiDiGraph` if the material has parallel arcs."""
    size = material.size
    arcs = len(material.tails)
    require_graph_memory(
        size,
        arcs,
        f"a NetworkX graph of {size:,} sites and {arcs:,} arcs",
        "the command line and sweep work on arrays, in a tenth of that",
    )
    G = nx.MultiDiGraph() if material.has_parallel_arcs() else nx.DiGraph()
    G.graph.update(attributes_of(material))
    nodes = np.fromiter(material.ids, object, size)
    G.add_nodes_from(zip(nodes, records_of(site_columns(material), size), strict=True))
    ends = (nodes[column].tolist() for column in (material.tails, material.heads))
    edges = zip(*ends, records_of(arc_columns(material), arcs), strict=True)
    if G.is_multigraph():
        G.add_edges_from(edges)
        return G
    # add_edges_from would check and copy each of these new dictionaries, in twice the time.
    successors = G._succ
    predecessors = G._pred
    for tail, head, attributes in edges:
        successors[tail][head] = predecessors[head][tail] = attributes
    return G
