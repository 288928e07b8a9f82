"""Why a film has its mobility. Results are keyed by node or arc, for NetworkX to take further.

The options and the errors raised are those of `time_of_flight`, and
carriers start uniformly on the sources.
"""

from typing import Any

import networkx as nx
import numpy as np

from nxgrw._base import checks
from nxgrw._graph.conversion import Weight, to_material
from nxgrw._transport import analysis
from nxgrw._transport.experiment import set_up
from nxgrw._transport.resistors import resistors
from nxgrw._transport.results import SiteValues


def time_spent(
    G: nx.Graph,
    sources: Any = None,
    sinks: Any = None,
    *,
    carriers: int = 1,
    permittivity: float | None = None,
    law: Any = None,
    weight: Weight = "rate",
    rtol: float = 1e-6,
) -> analysis.TimeSpent:
    """The expected time (s) spent on each site; it sums to carriers × `tau_mean`.

    The mapping's `traps(count)` ranks the sites.

    >>> G = nx.DiGraph([(0, 1, {"rate": 4.0}), (1, 2, {"rate": 1.0})])
    >>> time_spent(G, [0], [2]).traps(1)
    [Trap(node=1, time=1.0, share=0.8)]
    """
    material = to_material(G, weight, physics=permittivity is not None)
    return analysis.Analysis(
        set_up(material, sources, sinks, carriers, permittivity, law), rtol
    ).time_spent


def trap_regions(
    G: nx.Graph,
    sources: Any = None,
    sinks: Any = None,
    *,
    count: int = 5,
    weight: Weight = "rate",
    rtol: float = 1e-6,
) -> list[analysis.TrapRegion]:
    """Find the sets of sites that trap a carrier."""
    count = checks.count("count", count)
    experiment = set_up(to_material(G, weight), sources, sinks, 1)
    return analysis.Analysis(experiment, rtol).trap_regions(count)


def resistor_network(G: nx.Graph, *, density: float = 0.0, weight: Weight = "rate") -> nx.Graph:
    """Build the film's network of resistors."""
    material = to_material(G, weight, physics=True)
    first, second, conductances, steps = resistors(material, density)
    # Each vector leads from the earlier node to the later, as NetworkX lists an edge.
    columns = {"conductance": conductances, "resistance": 1 / np.maximum(conductances, 1e-308)}
    if steps is not None:
        steps = np.where((first > second)[:, None], -steps, steps) + 0.0
        columns |= zip(("dx", "dy", "dz"), steps.T, strict=True)
    ends = np.minimum(first, second).astype(np.int64) * material.size + np.maximum(first, second)
    network = nx.MultiGraph() if len(np.unique(ends)) < len(ends) else nx.Graph()
    network.graph.update(G.graph)
    network.add_nodes_from(G.nodes(data=True))
    rows = zip(
        first.tolist(), second.tolist(), *(c.tolist() for c in columns.values()), strict=True
    )
    network.add_edges_from(
        (material.ids[i], material.ids[j], dict(zip(columns, values, strict=True)))
        for i, j, *values in rows
    )
    return network


def net_flux(
    G: nx.Graph,
    sources: Any = None,
    sinks: Any = None,
    *,
    weight: Weight = "rate",
    rtol: float = 1e-6,
) -> nx.DiGraph:
    """A graph of the same nodes whose arcs have `flux`: one carrier's net expected crossings.

    Each pair keeps the direction in which that is positive. The flux is conserved at every bulk
    node, to `rtol` of the total of 1 that reaches the sinks.

    >>> G = nx.Graph([(0, 1, {"rate": 4.0}), (1, 2, {"rate": 1.0})])
    >>> list(net_flux(G, [0], [2]).edges(data="flux"))
    [(0, 1, 1.0), (1, 2, 1.0)]
    """
    material = to_material(G, weight)
    _, tails, heads, values = analysis.Analysis(set_up(material, sources, sinks, 1), rtol).net_flux
    flux = nx.DiGraph()
    flux.add_nodes_from(G.nodes(data=True))
    flux.add_edges_from(
        (material.ids[i], material.ids[j], {"flux": value})
        for i, j, value in zip(tails.tolist(), heads.tolist(), values.tolist(), strict=True)
    )
    return flux


def pathways(
    G: nx.Graph,
    sources: Any = None,
    sinks: Any = None,
    *,
    count: int = 5,
    weight: Weight = "rate",
    rtol: float = 1e-6,
) -> list[analysis.Pathway]:
    """The `count` paths that carry most net flux, strongest first, each with its bottleneck.

    The path whose narrowest arc is widest is taken, its flux is subtracted, and so on.

    >>> G = nx.DiGraph([(0, 1, {"rate": 3.0}), (0, 2, {"rate": 1.0})])
    >>> pathways(G, [0], [1, 2], count=1)
    [Pathway(nodes=[0, 1], flux=0.75, bottleneck=(0, 1))]
    """
    count = checks.count("count", count)
    experiment = set_up(to_material(G, weight), sources, sinks, 1)
    return analysis.Analysis(experiment, rtol).pathways(count)


def sink_probabilities(
    G: nx.Graph,
    sources: Any = None,
    sinks: Any = None,
    *,
    carriers: int = 1,
    permittivity: float | None = None,
    law: Any = None,
    weight: Weight = "rate",
    rtol: float = 1e-6,
) -> SiteValues:
    """For each sink, the probability that the first arrival is there.

    Where dead ends may keep the carriers for good, the values sum to less than 1.

    >>> G = nx.DiGraph([(0, "sink", {"rate": 1.0}), (0, "dead end", {"rate": 3.0})])
    >>> dict(sink_probabilities(G, [0], ["sink"]))
    {'sink': 0.25}
    """
    material = to_material(G, weight, physics=permittivity is not None)
    experiment = set_up(material, sources, sinks, carriers, permittivity, law, certain=False)
    return analysis.Analysis(experiment, rtol).sink_probabilities()


def committor(
    G: nx.Graph, origin: Any, target: Any, *, weight: Weight = "rate", rtol: float = 1e-6
) -> SiteValues:
    """For each node, the probability that a carrier there reaches `target` before `origin`.

    >>> G = nx.path_graph(5)
    >>> nx.set_edge_attributes(G, 1.0, "rate")
    >>> round(committor(G, [0], [4])[1], 12)
    0.25
    """
    return analysis.committor(to_material(G, weight), origin, target, rtol)


def sensitivities(
    G: nx.Graph,
    sources: Any = None,
    sinks: Any = None,
    *,
    mean: str = "harmonic",
    law: Any = None,
    rtol: float = 1e-6,
) -> analysis.Sensitivities:
    """The derivatives of ln τ by every site energy, every ln J and every ln rate, for one carrier.

    τ is `tau`, or `tau_mean` with ``mean="arithmetic"``. A graph with rates but no couplings gets
    only the last. `law` is needed only if the rates came from a function.

    Raises
    ------
    InputError
        Also if the rates are stale: not those of the graph's energies and couplings.

    Examples
    --------
    >>> import nxgrw
    >>> result = sensitivities(nxgrw.lattice((4, 4, 4), sigma=0.1, seed=0))
    >>> round(sum(result.rate.values()), 9)
    -1.0
    """
    experiment = set_up(to_material(G, physics=True), sources, sinks, 1)
    return analysis.Analysis(experiment, rtol).sensitivities(mean, law)
