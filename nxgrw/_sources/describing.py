"""The summary of a graph or of files, which lists their doubts and refuses none."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import networkx as nx

from nxgrw._base.errors import collecting_warnings
from nxgrw._base.files import PathLike
from nxgrw._graph.conversion import list_graph, with_users_attributes
from nxgrw._io.attributes import READING
from nxgrw._physics.diagnostics import summarise
from nxgrw._physics.material import Material
from nxgrw._physics.rates.consistency import with_rates_examined
from nxgrw._sources.film import Electrodes, Film, as_film
from nxgrw._transport.notes import notes_on


def describe(G: nx.Graph | Film | PathLike | Sequence[PathLike]) -> dict[str, Any]:
    """Summarise a material, and list what looks suspicious in it.

    Parameters
    ----------
    G : networkx.Graph, Film, path or sequence of paths
        A material; or files, as on the command line. A `Film` gives them with their options. The
        doubts for which a reader would refuse them are listed as ``suspicious``.

    Returns
    -------
    dict
        Counts, the cell, components and the spread of each quantity. ``energy_statistics`` is what
        `grow` would use. ``missing_tail`` is None unless the box lacks the deep sites that would
        hold one carrier. It then has the ``factor`` by which that makes the box too fast, and about
        the ``sites_needed`` to have one such site. ``estimated_couplings`` counts any, and
        says what they are predicted from. ``caveats`` and ``notes`` are those that its
        results would have from the film itself. For a graph from tables that nxgrw did not write,
        ``reading`` says what became of their columns.

    Examples
    --------
    >>> import nxgrw
    >>> describe(nxgrw.lattice((4, 4, 4)))["components"]
    1
    """
    with collecting_warnings():
        material = with_rates_examined(_of_graph(G) if isinstance(G, nx.Graph) else _of_files(G))
    return summarise(material) | {"notes": notes_on(material), "reading": material.reading}


def _of_graph(G: nx.Graph) -> Material:
    material = with_users_attributes(G, list_graph(G))
    try:
        return material.replace(reading=dict(json.loads(G.graph[READING])))
    except (KeyError, TypeError, ValueError):
        return material


def _of_files(film: Film | PathLike | Sequence[PathLike]) -> Material:
    film = as_film(film)._but(admits_doubts=True)
    return film._realise(film._load(None, needs_rates=False), 0, None, Electrodes.IF_ASKED)
