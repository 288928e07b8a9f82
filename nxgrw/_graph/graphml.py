"""GraphML files as materials, for the commands and sweeps."""

import io
from collections.abc import Iterable
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from nxgrw._base.errors import InputError
from nxgrw._base.files import PathLike, replacing
from nxgrw._graph.conversion import list_graph, to_graph, with_users_attributes
from nxgrw._io.content import read_bytes
from nxgrw._io.text import plain_value
from nxgrw._physics.material import Material


def read_graphml(path: PathLike) -> Material:
    data = read_bytes(path, memory_factor=15)
    try:
        G = nx.read_graphml(io.BytesIO(data.lstrip()))
    except (ParseError, nx.NetworkXError, ValueError, KeyError, TypeError, LookupError) as error:
        raise InputError(f"{path} is truncated or not valid GraphML ({error})") from error
    _apply_defaults(G.graph.get("node_default"), G.nodes(data=True))
    _apply_defaults(G.graph.get("edge_default"), G.edges(data=True))
    material = with_users_attributes(G, list_graph(G))
    numbers = [plain_value(str(node)) for node in material.ids]
    if all(type(number) is int for number in numbers) and len(set(numbers)) == len(numbers):
        return material.replace(ids=numbers)
    return material


def _apply_defaults(defaults: dict[str, Any] | None, items: Iterable[Any]) -> None:
    """NetworkX reads a file's defaults, but does not give them to its nodes and edges."""
    if defaults:
        for *_, attributes in items:
            attributes.update(defaults | attributes)


def write_graphml(material: Material, path: PathLike) -> None:
    G = to_graph(material)
    if len(set(map(str, G))) < len(G):
        raise InputError(f"cannot write {path}: two nodes would have the same name as text")
    with replacing(path) as temporary:
        try:
            nx.write_graphml(G, temporary)
        except (nx.NetworkXError, TypeError, ValueError) as error:
            raise InputError(f"cannot write {path}: {error}") from error
