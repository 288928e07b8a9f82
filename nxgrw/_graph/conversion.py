"""Between NetworkX graphs and materials."""

import math
import numbers
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError
from nxgrw._base.memory import require_memory
from nxgrw._io.attributes import arc_columns, attributes_of, site_columns, with_attributes
from nxgrw._io.text import native
from nxgrw._physics.constants import AXES
from nxgrw._physics.material import MISMATCH, ROLES, Material, mirror

#: An arc attribute's name, a function of (tail, head, attributes), or None for 1 on every arc.
Weight = str | Callable[[Any, Any, dict[str, Any]], float] | None
_STEP = ("dx", "dy", "dz")
_SITE_KEYS = {*AXES, "energy", "role", "species"}
_ARC_KEYS = {"rate", "coupling", "reorganization", *_STEP, "energy_difference"}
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


def _column(data: Sequence[dict[str, Any]], key: str) -> Floats | None:
    values = [attributes.get(key) for attributes in data]
    return None if all(value is None for value in values) else _numbers(values)


def _vectors(data: Sequence[dict[str, Any]], keys: Sequence[str]) -> Floats | None:
    """A component that no item has is zero, so a chain needs only x."""
    columns = [_column(data, key) for key in keys]
    if all(column is None for column in columns):
        return None
    return np.column_stack([np.zeros(len(data)) if c is None else c for c in columns])


def _objects(data: Sequence[dict[str, Any]], key: str) -> np.ndarray:
    return np.fromiter((native(attributes.get(key)) for attributes in data), object, len(data))


def _extras(data: Sequence[dict[str, Any]], known: set[str]) -> dict[str, np.ndarray]:
    keys = dict.fromkeys(key for attributes in data for key in attributes if key not in known)
    return {key: _objects(data, key) for key in keys}


def list_graph(G: nx.Graph, physics: bool = False) -> Listing:
    """Everything but the rates; without `physics`, only what locates the sites and arcs."""
    if not isinstance(G, nx.Graph):
        raise InputError(f"expected a NetworkX graph, not a {type(G).__name__}")
    ids: list[Hashable] = list(G)
    places = {node: place for place, node in enumerate(ids)}
    tails, heads, arcs = [], [], []
    multigraph = G.is_multigraph()
    for node, neighbours in G.adjacency():
        tail = places[node]
        for other, entry in neighbours.items():
            head = places[other]
            for attributes in entry.values() if multigraph else (entry,):
                if head != tail or any(map(attributes.get, _STEP)):
                    tails.append(tail)
                    heads.append(head)
                    arcs.append(attributes)
    sites = [attributes for _, attributes in G.nodes(data=True)]
    named = [attributes.get("role") for attributes in sites]
    for node, role in zip(ids, named, strict=True):
        if role is not None and role not in ROLES:
            raise InputError(f"site {node!r} has the role {role!r}, not 'source', 'bulk' or 'sink'")
    material = Material(
        ids,
        np.array(tails, np.int32),
        np.array(heads, np.int32),
        positions=_vectors(sites, AXES),
        roles=np.array([ROLES.index(r or "bulk") for r in named], np.int8) if any(named) else None,
    )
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
    steps, positions = _vectors(arcs, _STEP), material.positions
    loops = np.flatnonzero(material.tails == material.heads)
    if steps is None or (positions is None and not len(loops)):
        return Listing(material, arcs)
    steps[material.tails > material.heads] *= -1
    if positions is not None:
        separations = positions[material.heads] - positions[material.tails]
        forth, back = (
            np.abs(material.cell.nearest_image(separations - sign * steps)).max(axis=1) <= MISMATCH
            for sign in (1, -1)
        )
        steps[back & ~forth] *= -1
        steps[~back & ~forth & (material.tails != material.heads)] = np.nan
    # NetworkX lists a loop once, and it too goes both ways.
    both = mirror(material.replace(displacements=steps), loops)
    return Listing(both, arcs + [arcs[loop] for loop in loops])


def to_material(G: nx.Graph, weight: Weight = "rate", physics: bool = False) -> Material:
    """The graph with its rates, which must all be there."""
    material, arcs = list_graph(G, physics)
    values: list[Any]
    if weight is None:
        values = [1.0] * len(arcs)
    elif callable(weight):
        ends = zip(material.tails.tolist(), material.heads.tolist(), arcs, strict=True)
        values = [weight(material.ids[i], material.ids[j], data) for i, j, data in ends]
    else:
        values = [attributes.get(weight) for attributes in arcs]
    rates = _numbers(values)
    if (unusable := np.isnan(rates)).any():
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


def _records(columns: dict[str, np.ndarray], count: int) -> Iterator[dict[str, Any]]:
    """One at a time, since NetworkX keeps a copy of each."""
    if not columns:
        return ({} for _ in range(count))
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    if all(c.dtype != object and np.isfinite(c).all() for c in columns.values()):
        return (dict(zip(columns, row, strict=True)) for row in rows)
    return (
        {k: v for k, v in zip(columns, row, strict=True) if v is not None and v == v}
        for row in rows
    )


def to_graph(material: Material) -> nx.DiGraph:
    """A `DiGraph`; a `MultiDiGraph` if the material has parallel arcs."""
    size, arcs = material.size, len(material.tails)
    require_graph_memory(
        size,
        arcs,
        f"a NetworkX graph of {size:,} sites and {arcs:,} arcs",
        "the command line and sweep work on arrays, in a tenth of that",
    )
    G = nx.MultiDiGraph() if material.has_parallel_arcs() else nx.DiGraph()
    G.graph.update(attributes_of(material))
    ids = list(material.ids)
    G.add_nodes_from(zip(ids, _records(site_columns(material), size), strict=True))
    ends = (map(ids.__getitem__, column.tolist()) for column in (material.tails, material.heads))
    G.add_edges_from(zip(*ends, _records(arc_columns(material), arcs), strict=True))
    return G
