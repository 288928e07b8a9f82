"""Why a film has its mobility. Results are keyed by node or arc, for NetworkX to take further.

The options and the errors raised are those of `time_of_flight`, and
carriers start uniformly on the sources.
"""

from __future__ import annotations

import networkx as nx
import numpy as np

from nxgrw._base import checks
from nxgrw._base.argument_types import Nodes, RateLaw
from nxgrw._graph.conversion import Weight, keeping_caveats, to_material
from nxgrw._transport import analysis
from nxgrw._transport.experiment import set_up
from nxgrw._transport.notes import noted, noted_flight
from nxgrw._transport.resistors import resistors
from nxgrw._transport.results import SiteValues, with_caveats


@with_caveats
def time_spent(
    G: nx.Graph,
    sources: Nodes | None = None,
    sinks: Nodes | None = None,
    *,
    carriers: int = 1,
    permittivity: float | None = None,
    law: RateLaw | None = None,
    weight: Weight = "rate",
    rtol: float = 1e-6,
) -> analysis.TimeSpent:
    r"""Compute the expected time for which each site is occupied until the first arrival.

    Parameters
    ----------
    G : networkx.Graph
        The sites, with a rate (1/s) on each arc.
    sources : iterable of nodes, optional
        Where the carriers start. By default the nodes whose ``role`` is "source".
    sinks : iterable of nodes, optional
        Where a flight ends. By default the nodes whose ``role`` is "sink".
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
    rtol : float
        The relative error to prove, from 1e-13 up.

    Returns
    -------
    TimeSpent
        The times (s) by node, with a proven bound. They sum to `carriers` times the mean time of
        flight. Its ``traps(count)`` ranks the sites.

    Raises
    ------
    InputError
        For a negative, NaN or missing rate, an unknown node, missing or overlapping electrodes, or
        a dead end that makes the time infinite.
    TooLargeError
        At once, if the states do not fit in memory.
    AccuracyError
        If no solver reaches `rtol`.

    See Also
    --------
    trap_regions : Traps that consist of several sites.

    Notes
    -----
    With :math:`p` uniform on the starts and :math:`A` the matrix of `hitting_times`, the times
    spent in the states solve :math:`A^T \theta = p` [1]_.

    References
    ----------
    .. [1] J. R. Norris, *Markov Chains* (Cambridge University Press, 1997), section 3.3.

    Examples
    --------
    >>> G = nx.DiGraph([(0, 1, {"rate": 4.0}), (1, 2, {"rate": 1.0})])
    >>> time_spent(G, [0], [2]).traps(1)
    [Trap(node=1, time=1.0, share=0.8)]
    """
    material = to_material(G, weight)
    experiment = set_up(material, sources, sinks, carriers, permittivity, law)
    return noted_flight(analysis.Analysis(experiment, rtol).time_spent, experiment)


@with_caveats
def trap_regions(
    G: nx.Graph,
    sources: Nodes | None = None,
    sinks: Nodes | None = None,
    *,
    count: int = 5,
    weight: Weight = "rate",
    rtol: float = 1e-6,
) -> list[analysis.TrapRegion]:
    r"""Find the sets of sites that trap a carrier.

    A carrier in a cluster of deep sites hops within it many times before it leaves. No single one
    of them need stand out in `time_spent`.

    Parameters
    ----------
    G : networkx.Graph
        The sites, with a rate (1/s) on each arc.
    sources : iterable of nodes, optional
        Where the carriers start. By default the nodes whose ``role`` is "source".
    sinks : iterable of nodes, optional
        Where a flight ends. By default the nodes whose ``role`` is "sink".
    count : int
        The most regions to return.
    weight : str, callable or None
        The arc attribute that holds the rate, a function of (tail, head, attributes), or None for a
        rate of 1 on every arc.
    rtol : float
        The relative error to prove, from 1e-13 up.

    Returns
    -------
    list of TrapRegion
        Regions that do not overlap, by falling time spent. A film with no traps has none.

    Raises
    ------
    InputError
        For a negative, NaN or missing rate, an unknown node, missing or overlapping electrodes, or
        a dead end that makes the time infinite.
    TooLargeError
        At once, if the states do not fit in memory.
    AccuracyError
        If no solver reaches `rtol`.

    Notes
    -----
    Sites are joined along the arcs, the most often crossed first. Take a set of :math:`n` sites
    with the time spent :math:`T`, whose :math:`B` outgoing arcs are crossed :math:`X` times. Its
    retention is

    .. math::

       R = \frac{(T/n) \, \bar\omega}{X/B},

    where :math:`\bar\omega` is a typical rate: its dwell time over that of the same shape in a
    uniform film. A region is a set that retains a carrier better than any set within it, and whose
    time is shared by a fair part of its sites. So where basins nest, it is the core. Chen et al.
    [1]_ find such regions by spectral clustering.

    References
    ----------
    .. [1] Z. Chen, P. van der Hoorn and B. Baumeier, arXiv:2411.07136 (2024).
    """
    count = checks.count("count", count)
    experiment = set_up(to_material(G, weight), sources, sinks, 1)
    return noted_flight(analysis.Analysis(experiment, rtol).trap_regions(count), experiment)


@keeping_caveats
def resistor_network(G: nx.Graph, *, density: float = 0.0, weight: Weight = "rate") -> nx.Graph:
    r"""Build the film's network of resistors, for NetworkX's electrical algorithms.

    Parameters
    ----------
    G : networkx.Graph
        A film whose rates are in detailed balance, with no field.
    density : float
        Carriers per site. With 0 the network is that of one carrier.
    weight : str, callable or None
        The arc attribute that holds the rate, a function of (tail, head, attributes), or None for a
        rate of 1 on every arc.

    Returns
    -------
    networkx.Graph
        The same nodes. Edges have ``conductance`` (1/s), ``resistance`` (s) and, where known,
        ``dx``, ``dy`` and ``dz`` from the earlier node to the later. It is a ``MultiGraph`` if a
        pair has several images.

    Raises
    ------
    InputError
        If there is a field, or the rates are not in detailed balance.

    Notes
    -----
    With the equilibrium occupations :math:`p`, the conductance is the rate of hops either way [1]_
    [2]_,

    .. math::

       g_{ij} = \omega_{ij} \, p_i (1 - p_j),

    or :math:`\omega_{ij} p_i` for one carrier. Multiply it by :math:`e^2/kT` for siemens.

    References
    ----------
    .. [1] A. Miller and E. Abrahams, Phys. Rev. 120, 745 (1960).
    .. [2] V. Ambegaokar, B. I. Halperin and J. S. Langer, Phys. Rev. B 4, 2612 (1971).
    """
    material = to_material(G, weight)
    first, second, conductances, steps = resistors(material, density)
    columns = {"conductance": conductances, "resistance": 1 / np.maximum(conductances, 1e-308)}
    if steps is not None:
        # Each vector leads from the earlier node to the later, as NetworkX lists an edge.
        steps = np.where((first > second)[:, None], -steps, steps) + 0.0
        columns |= zip(("dx", "dy", "dz"), steps.T, strict=True)

    lower = np.minimum(first, second).astype(np.int64)
    pair_keys = lower * material.size + np.maximum(first, second)
    has_parallel_edges = len(np.unique(pair_keys)) < len(pair_keys)
    network = nx.MultiGraph() if has_parallel_edges else nx.Graph()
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


@keeping_caveats
def net_flux(
    G: nx.Graph,
    sources: Nodes | None = None,
    sinks: Nodes | None = None,
    *,
    weight: Weight = "rate",
    rtol: float = 1e-6,
) -> nx.DiGraph:
    r"""Compute how often one carrier crosses each pair, forward less backward.

    Parameters
    ----------
    G : networkx.Graph
        The sites, with a rate (1/s) on each arc.
    sources : iterable of nodes, optional
        Where the carriers start. By default the nodes whose ``role`` is "source".
    sinks : iterable of nodes, optional
        Where a flight ends. By default the nodes whose ``role`` is "sink".
    weight : str, callable or None
        The arc attribute that holds the rate, a function of (tail, head, attributes), or None for a
        rate of 1 on every arc.
    rtol : float
        The relative error to which the balance equations must hold. That is a check, not a proof.

    Returns
    -------
    networkx.DiGraph
        The same nodes. Each pair has the one arc whose ``flux`` is positive. The flux is conserved
        at every bulk node, and a total of 1 reaches the sinks.

    Raises
    ------
    InputError
        For a negative, NaN or missing rate, an unknown node, missing or overlapping electrodes, or
        a dead end that makes the time infinite.
    TooLargeError
        At once, if the states do not fit in memory.
    AccuracyError
        If no solver reaches `rtol`.

    Notes
    -----
    With the times :math:`\theta` of `time_spent`, the flux is :math:`f_{ij} = \theta_i \omega_{ij}
    - \theta_j \omega_{ji}` [1]_.

    References
    ----------
    .. [1] P. Metzner, C. Schütte and E. Vanden-Eijnden, Multiscale Model. Simul. 7, 1192 (2009).

    Examples
    --------
    >>> G = nx.Graph([(0, 1, {"rate": 4.0}), (1, 2, {"rate": 1.0})])
    >>> list(net_flux(G, [0], [2]).edges(data="flux"))
    [(0, 1, 1.0), (1, 2, 1.0)]
    """
    material = to_material(G, weight)
    experiment = set_up(material, sources, sinks, 1)
    _, tails, heads, values = analysis.Analysis(experiment, rtol).net_flux
    flux = nx.DiGraph()
    flux.add_nodes_from(G.nodes(data=True))
    flux.add_edges_from(
        (material.ids[i], material.ids[j], {"flux": value})
        for i, j, value in zip(tails.tolist(), heads.tolist(), values.tolist(), strict=True)
    )
    return flux


@with_caveats
def pathways(
    G: nx.Graph,
    sources: Nodes | None = None,
    sinks: Nodes | None = None,
    *,
    count: int = 5,
    weight: Weight = "rate",
    rtol: float = 1e-6,
) -> list[analysis.Pathway]:
    """Find the paths from sources to sinks that carry most of one carrier's net flux.

    Parameters
    ----------
    G : networkx.Graph
        The sites, with a rate (1/s) on each arc.
    sources : iterable of nodes, optional
        Where the carriers start. By default the nodes whose ``role`` is "source".
    sinks : iterable of nodes, optional
        Where a flight ends. By default the nodes whose ``role`` is "sink".
    count : int
        The most paths to return.
    weight : str, callable or None
        The arc attribute that holds the rate, a function of (tail, head, attributes), or None for a
        rate of 1 on every arc.
    rtol : float
        The relative error to which the balance equations must hold. That is a check, not a proof.

    Returns
    -------
    list of Pathway
        The strongest first, each with its bottleneck.

    Raises
    ------
    InputError
        For a negative, NaN or missing rate, an unknown node, missing or overlapping electrodes, or
        a dead end that makes the time infinite.
    TooLargeError
        At once, if the states do not fit in memory.
    AccuracyError
        If no solver reaches `rtol`.

    Notes
    -----
    The path whose narrowest arc in `net_flux` is widest is taken, its flux is subtracted, and so on
    [1]_.

    References
    ----------
    .. [1] P. Metzner, C. Schütte and E. Vanden-Eijnden, Multiscale Model. Simul. 7, 1192 (2009).

    Examples
    --------
    >>> G = nx.DiGraph([(0, 1, {"rate": 3.0}), (0, 2, {"rate": 1.0})])
    >>> pathways(G, [0], [1, 2], count=1)
    [Pathway(nodes=[0, 1], flux=0.75, bottleneck=(0, 1))]
    """
    count = checks.count("count", count)
    experiment = set_up(to_material(G, weight), sources, sinks, 1)
    return noted_flight(analysis.Analysis(experiment, rtol).pathways(count), experiment)


@with_caveats
def sink_probabilities(
    G: nx.Graph,
    sources: Nodes | None = None,
    sinks: Nodes | None = None,
    *,
    carriers: int = 1,
    permittivity: float | None = None,
    law: RateLaw | None = None,
    weight: Weight = "rate",
    rtol: float = 1e-6,
) -> SiteValues:
    r"""Compute the probability that the first arrival is at each sink.

    Parameters
    ----------
    G : networkx.Graph
        The sites, with a rate (1/s) on each arc.
    sources : iterable of nodes, optional
        Where the carriers start. By default the nodes whose ``role`` is "source".
    sinks : iterable of nodes, optional
        Where a flight ends. By default the nodes whose ``role`` is "sink".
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
    rtol : float
        The relative error to prove, from 1e-13 up.

    Returns
    -------
    SiteValues
        By sink, with a proven bound. Where dead ends may keep the carriers for good, the values sum
        to less than 1.

    Raises
    ------
    InputError
        For a negative, NaN or missing rate, an unknown node, or missing or overlapping electrodes.
    TooLargeError
        At once, if the states do not fit in memory.
    AccuracyError
        If no solver reaches `rtol`.

    Notes
    -----
    For one carrier and the sink :math:`j` it is :math:`\sum_i \theta_i \omega_{ij}`, with the times
    :math:`\theta` of `time_spent`.

    Examples
    --------
    >>> G = nx.DiGraph([(0, "sink", {"rate": 1.0}), (0, "dead end", {"rate": 3.0})])
    >>> dict(sink_probabilities(G, [0], ["sink"]))
    {'sink': 0.25}
    """
    material = to_material(G, weight)
    experiment = set_up(material, sources, sinks, carriers, permittivity, law, certain=False)
    return noted_flight(analysis.Analysis(experiment, rtol).sink_probabilities(), experiment)


@with_caveats
def committor(
    G: nx.Graph, origin: Nodes, target: Nodes, *, weight: Weight = "rate", rtol: float = 1e-6
) -> SiteValues:
    r"""Compute the probability that a carrier reaches one set of sites before another.

    Parameters
    ----------
    G : networkx.Graph
        The sites, with a rate (1/s) on each arc.
    origin : iterable of nodes
        The sites on which the probability is 0.
    target : iterable of nodes
        The sites on which it is 1.
    weight : str, callable or None
        The arc attribute that holds the rate, a function of (tail, head, attributes), or None for a
        rate of 1 on every arc.
    rtol : float
        The relative error to prove, from 1e-13 up.

    Returns
    -------
    SiteValues
        By node, the probability of reaching `target` before `origin`, with a proven bound.

    Raises
    ------
    InputError
        For a bad rate, an unknown node, or sets that overlap.
    TooLargeError
        At once, if the states do not fit in memory.
    AccuracyError
        If no solver reaches `rtol`.

    Notes
    -----
    On all other sites it solves :math:`\sum_j \omega_{ij} (q_i - q_j) = 0` [1]_.

    References
    ----------
    .. [1] P. Metzner, C. Schütte and E. Vanden-Eijnden, Multiscale Model. Simul. 7, 1192 (2009).

    Examples
    --------
    >>> G = nx.path_graph(5)
    >>> nx.set_edge_attributes(G, 1.0, "rate")
    >>> round(committor(G, [0], [4])[1], 12)
    0.25
    """
    material = to_material(G, weight)
    return noted(analysis.committor(material, origin, target, rtol), material)


@with_caveats
def sensitivities(
    G: nx.Graph,
    sources: Nodes | None = None,
    sinks: Nodes | None = None,
    *,
    mean: str = "harmonic",
    weight: Weight = "rate",
    law: RateLaw | None = None,
    rtol: float = 1e-6,
) -> analysis.Sensitivities:
    r"""Compute how one carrier's time of flight depends on every energy, coupling and rate.

    A graph with rates but no couplings gets only the derivatives by the rates.

    Parameters
    ----------
    G : networkx.Graph
        The sites, with a rate (1/s) on each arc.
    sources : iterable of nodes, optional
        Where the carriers start. By default the nodes whose ``role`` is "source".
    sinks : iterable of nodes, optional
        Where a flight ends. By default the nodes whose ``role`` is "sink".
    mean : {"harmonic", "arithmetic"}
        Whether τ is ``tau`` or ``tau_mean``.
    weight : str, callable or None
        The arc attribute that holds the rate, a function of (tail, head, attributes), or None for a
        rate of 1 on every arc. Only "rate" follows from the energies and couplings, so any other
        gets only the derivatives by the rates.
    law : str or callable, optional
        The rate law. It is needed only if the rates came from a function, which a graph cannot
        store.
    rtol : float
        The relative error to which the balance equations must hold. That is a check, not a proof.

    Returns
    -------
    Sensitivities
        The derivatives of ln τ by each site energy (1/eV), ln J and ln rate.

    Raises
    ------
    InputError
        As for `time_of_flight`, and if the rates are not those of the graph's energies and
        couplings.
    TooLargeError
        At once, if the states do not fit in memory.
    AccuracyError
        If no solver reaches `rtol`.

    Notes
    -----
    All come from one more solve, for the times spent :math:`\theta`. For the arithmetic mean,

    .. math::

       \frac{\partial \tau}{\partial \ln \omega_{ij}} = \theta_i \, \omega_{ij} (\tau_j - \tau_i).

    Examples
    --------
    >>> import nxgrw
    >>> result = sensitivities(nxgrw.lattice((4, 4, 4), sigma=0.1, seed=0))
    >>> round(sum(result.rate.values()), 9)
    -1.0
    """
    material = to_material(G, weight)
    if not (isinstance(weight, str) and weight == "rate"):
        material = material.with_rates_alone()
    experiment = set_up(material, sources, sinks, 1)
    return noted_flight(analysis.Analysis(experiment, rtol).sensitivities(mean, law), experiment)
