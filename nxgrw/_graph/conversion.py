"""Between NetworkX graphs and materials.

Every function that takes a graph lists it here, so this is where its attributes are checked against
each other.
"""

import dataclasses
import functools
import gc
import math
import numbers
import operator
import struct
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, compress, repeat, starmap
from typing import Any, NamedTuple, ParamSpec

import networkx as nx
import numpy as np

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.doubts import refuse
from nxgrw._base.errors import InputError, record_warning, recording_warnings, warn
from nxgrw._base.memory import require_memory
from nxgrw._graph.records import records_of
from nxgrw._io.attributes import (
    arc_columns,
    attributes_of,
    site_columns,
    with_attributes,
)
from nxgrw._io.text import native
from nxgrw._physics.constants import AXES
from nxgrw._physics.couplings.marks import ESTIMATED, MARKS, warn_of_one_draw
from nxgrw._physics.energies.guests import REPLACES
from nxgrw._physics.geometry.vectors import direct_edges, mend_arcs
from nxgrw._physics.material import ROLES, Material, caveats_attribute, caveats_in
from nxgrw._physics.rates.computing import RATE_CHECK, is_builtin, lost_hops
from nxgrw._physics.rates.consistency import with_rates_examined, with_usable_rates
from nxgrw._physics.rates.laws import OWN_RATES

#: An arc attribute's name, a function of (tail, head, attributes), or None for 1 on every arc.
Weight = str | Callable[[Any, Any, dict[str, Any]], float] | None
_Arguments = ParamSpec("_Arguments")
_STEP = ("dx", "dy", "dz")
_SITE_NUMBERS = (*AXES, "energy")
_SITE_KEYS = (*_SITE_NUMBERS, "role", "species")
_ARC_KEYS = ("rate", "coupling", "reorganization", *_STEP, "energy_difference")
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


def _all_numbers(data: Sequence[dict[str, Any]], keys: Sequence[Any]) -> dict[Any, Floats]:
    """In one pass, a column for each key; none unless every item has a number for every key."""
    if not data or not keys:
        return {}
    values = map(operator.itemgetter(*keys), data)
    pack = struct.Struct(f"{len(keys)}d").pack
    try:
        packed = b"".join(starmap(pack, values) if len(keys) > 1 else map(pack, values))
    except (KeyError, struct.error, OverflowError):
        return {}
    rows = np.frombuffer(packed).reshape(-1, len(keys))
    return {key: column.copy() for key, column in zip(keys, rows.T, strict=True)}


def _columns(data: Sequence[dict[str, Any]], keys: Sequence[str]) -> dict[str, Floats]:
    """For each of the keys that some item has, with NaN in its gaps."""
    columns = _all_numbers(data, [key for key in keys if data and key in data[0]])
    if sum(map(len, data)) == len(columns) * len(data):
        return columns
    for key in keys:
        if key not in columns and any(map(operator.contains, data, repeat(key))):
            values = [attributes.get(key) for attributes in data]
            if any(value is not None for value in values):
                columns[key] = _numbers(values)
    return columns


def _vectors(columns: dict[str, Floats], keys: Sequence[str]) -> Floats | None:
    """A component that no item has is zero, so a chain needs only x."""
    given = [columns[key] for key in keys if key in columns]
    if not given:
        return None
    zeros = np.zeros_like(given[0])
    return np.column_stack([columns.get(key, zeros) for key in keys])


def _objects(data: Sequence[dict[str, Any]], key: str) -> np.ndarray:
    values = [attributes.get(key) for attributes in data]
    has_numpys = any(issubclass(kind, np.generic) for kind in set(map(type, values)))
    return np.fromiter(map(native, values) if has_numpys else values, object, len(data))


def _extras(data: Sequence[dict[str, Any]], known: Sequence[str]) -> dict[str, np.ndarray]:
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


def _marks(arcs: list[dict[str, Any]], columns: int) -> dict[str, np.ndarray]:
    """Our own further attributes. Arcs with no more attributes than the `columns` have none."""
    if sum(map(len, arcs)) == columns * len(arcs):
        return {}
    marks = _columns(arcs, [RATE_CHECK])
    if any(map(operator.contains, arcs, repeat(ESTIMATED))):
        marks |= {mark: _objects(arcs, mark) for mark in MARKS}
    return marks


def list_graph(G: nx.Graph, for_new_rates: bool = False) -> Listing:
    """The graph as columns, with its vectors mended. Its doubts are left to the callers below."""
    if not isinstance(G, nx.Graph):
        raise InputError(f"expected a NetworkX graph, not a {type(G).__name__}")
    ids: list[Hashable] = list(G)
    tails, heads, arcs = _moving_arcs(G, ids)
    sites = [attributes for _, attributes in G.nodes(data=True)]
    by_site = _columns(sites, _SITE_NUMBERS)
    by_arc = _columns(arcs, _ARC_KEYS)
    species = _objects(sites, "species")
    has_placed_guests = any(map(operator.contains, sites, repeat(REPLACES)))
    material = Material(
        ids,
        tails,
        heads,
        positions=_vectors(by_site, AXES),
        energies=by_site.get("energy"),
        roles=_roles(ids, sites),
        species=species if any(name is not None for name in species) else None,
        rates=by_arc.get("rate"),
        couplings=by_arc.get("coupling"),
        reorganizations=by_arc.get("reorganization"),
        displacements=_vectors(by_arc, _STEP),
        energy_differences=by_arc.get("energy_difference"),
        site_extras={REPLACES: _objects(sites, REPLACES)} if has_placed_guests else {},
        arc_extras=_marks(arcs, len(by_arc)),
    )
    material = with_attributes(material, G.graph, "the graph", for_new_rates)
    for caveat in material.caveats:
        record_warning(caveat)
    if G.is_directed():
        return Listing(mend_arcs(material), arcs)
    material, mirrored = direct_edges(material)
    return Listing(material, arcs + list(compress(arcs, mirrored)))


def to_material(G: nx.Graph, weight: Weight = "rate", *, is_estimate: bool = False) -> Material:
    """The graph for work on its rates, which must all be there and agree with its other data.

    Work that `is_estimate` deals with estimated couplings itself.
    """
    listing = list_graph(G)
    material = listing.material
    is_rate = isinstance(weight, str) and weight == "rate"
    if not is_rate or material.rates is None or np.isnan(material.rates).any():
        material = material.replace(rates=_weights(listing, weight))
    if not is_rate and not _has_the_laws_rates(material, listing):
        conditions = dataclasses.replace(material.conditions, law=OWN_RATES)
        material = material.replace(conditions=conditions)
    material = with_usable_rates(material)
    if is_builtin(material.conditions.law):
        for caveat in lost_hops(material):
            warn(caveat)
    if not is_estimate:
        warn_of_one_draw(material, "data_uncertainty gives an interval")
    return material


def _has_the_laws_rates(material: Material, listing: Listing) -> bool:
    """Whether another weight only repeats the graph's rates, and those follow from its law."""
    is_same = np.array_equal(np.asarray(material.rates), np.asarray(listing.material.rates))
    return is_same and not with_rates_examined(material).doubts


def keeping_caveats(build: Callable[_Arguments, nx.Graph]) -> Callable[_Arguments, nx.Graph]:
    """Make a function that returns a new graph store its warnings in that graph."""

    @functools.wraps(build)
    def build_with_caveats(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> nx.Graph:
        with recording_warnings() as messages:
            G = build(*arguments, **options)
        G.graph.update(caveats_attribute([*caveats_in(G.graph), *messages]))
        return G

    return build_with_caveats


def _weights(listing: Listing, weight: Weight) -> Floats:
    material, arcs = listing
    values: list[Any]
    if not (callable(weight) or isinstance(weight, Hashable)):
        raise InputError(f"weight must name an attribute, or be a function or None, not {weight!r}")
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
    return rates


def with_users_attributes(G: nx.Graph, listing: Listing) -> Material:
    return listing.material.replace(
        site_extras=_extras([attributes for _, attributes in G.nodes(data=True)], _SITE_KEYS),
        arc_extras=_extras(listing.arc_data, _ARC_KEYS),
    )


def to_whole_material(G: nx.Graph, uses_rates: bool = True) -> Material:
    """The graph with whatever it has, the user's own attributes included."""
    material = with_users_attributes(G, list_graph(G))
    if uses_rates:
        return with_usable_rates(material)
    refuse(material.doubts)
    return material


def directed_copy(G: nx.Graph) -> tuple[nx.DiGraph, Listing]:
    """A new graph, with an arc each way for an edge and its vectors mended; and its listing."""
    listing = list_graph(G)
    with_usable_rates(listing.material)
    if G.is_directed():
        copy = copy_of(G)
        if type(G) is nx.DiGraph:
            listing = listing._replace(arc_data=_moving_arcs(copy, list(G))[2])
        else:
            # Any other kind of copy may list its arcs in another order.
            listing = list_graph(copy)
        _store_vectors(listing)
        return copy, listing

    material = listing.material
    listing = listing._replace(arc_data=list(map(dict, listing.arc_data)))
    _store_vectors(listing)
    copy = nx.MultiDiGraph() if G.is_multigraph() or material.has_parallel_arcs() else nx.DiGraph()
    copy.graph.update(G.graph)
    copy.add_nodes_from(G.nodes(data=True))
    arcs = zip(material.tails.tolist(), material.heads.tolist(), listing.arc_data, strict=True)
    copy.add_edges_from((material.ids[i], material.ids[j], data) for i, j, data in arcs)
    return copy, list_graph(copy)


def _store_vectors(listing: Listing) -> None:
    """Write the vectors that were turned round into the graph."""
    steps = listing.material.displacements
    stored = _vectors(_columns(listing.arc_data, _STEP), _STEP)
    if steps is None or stored is None:
        return
    is_changed = (steps != stored).any(axis=1) & np.isfinite(stored).all(axis=1)
    for attributes, step in zip(
        compress(listing.arc_data, is_changed), steps[is_changed].tolist(), strict=True
    ):
        for key, component in zip(_STEP, step, strict=True):
            if key in attributes:
                attributes[key] = component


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
    else:
        add_new_arcs(G, edges)
    return G


@_collector_paused()
def copy_of(G: nx.Graph) -> nx.Graph:
    """As `G.copy()`, and for a plain `DiGraph` in a third of the time, with its arcs in order."""
    if type(G) is not nx.DiGraph:
        return G.copy()
    copy = nx.DiGraph()
    copy.graph.update(G.graph)
    copy.add_nodes_from(G.nodes(data=True))
    rows = dict(G.adjacency())
    add_new_arcs(copy, ((i, j, dict(data)) for i in G for j, data in rows[i].items()))
    return copy


def add_new_arcs(G: nx.DiGraph, arcs: Iterable[tuple[Hashable, Hashable, dict[str, Any]]]) -> None:
    """Between nodes that it has. `add_edges_from` would check and copy each, in twice the time."""
    successors = G._succ
    predecessors = G._pred
    for tail, head, attributes in arcs:
        successors[tail][head] = predecessors[head][tail] = attributes
