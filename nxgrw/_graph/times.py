"""When carriers arrive: expected times, their distribution, and samples."""

from __future__ import annotations

import networkx as nx
from numpy.typing import ArrayLike

from nxgrw._base.argument_types import Nodes, RateLaw, Seed
from nxgrw._graph.conversion import Weight, to_material
from nxgrw._transport import dynamics, flight, hitting, monte_carlo
from nxgrw._transport.experiment import set_up
from nxgrw._transport.notes import noted, noted_flight
from nxgrw._transport.results import with_caveats


@with_caveats
def hitting_times(
    G: nx.Graph,
    sinks: Nodes | None = None,
    *,
    carriers: int = 1,
    permittivity: float | None = None,
    law: RateLaw | None = None,
    weight: Weight = "rate",
    rtol: float = 1e-6,
    method: str = "auto",
) -> hitting.TimesByNode:
    r"""Compute the expected time until a carrier first reaches a sink, from every node or state.

    Parameters
    ----------
    G : networkx.Graph
        The sites, with a rate (1/s) on each arc.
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
    method : str
        The solver, as in `time_of_flight`.

    Returns
    -------
    TimesByNode
        The times (s) by node, or by `frozenset` of nodes for several carriers, with their proven
        ``error_bound``. A time is infinite where arrival is not certain.

    Raises
    ------
    InputError
        For a negative, NaN or missing rate, an unknown node, or no sinks.
    TooLargeError
        At once, if the states do not fit in memory.
    AccuracyError
        If no solver reaches `rtol`.

    See Also
    --------
    time_of_flight : The mean over the sources, and the mobility.

    Notes
    -----
    A state :math:`s` is a set of occupied sites, and :math:`\omega_{st}` the rate of the hop that
    leads to the state :math:`t`. The times are 0 where a carrier is on a sink. Elsewhere they solve
    [1]_ [2]_

    .. math::

       \sum_t \omega_{st} (\tau_s - \tau_t) = 1.

    References
    ----------
    .. [1] J. R. Norris, *Markov Chains* (Cambridge University Press, 1997), section 3.3.
    .. [2] Z. Chen, P. van der Hoorn and B. Baumeier, arXiv:2405.15836 (2024).

    Examples
    --------
    >>> G = nx.DiGraph([(0, 1, {"rate": 2.0}), (1, 2, {"rate": 4.0})])
    >>> dict(hitting_times(G, [2]))
    {0: 0.75, 1: 0.25, 2: 0.0}
    """
    material = to_material(G, weight)
    times = hitting.hitting_times(material, sinks, carriers, rtol, method, permittivity, law)
    return noted(times, material)


@with_caveats
def time_of_flight(
    G: nx.Graph,
    sources: Nodes | None = None,
    sinks: Nodes | None = None,
    *,
    carriers: int = 1,
    permittivity: float | None = None,
    law: RateLaw | None = None,
    weight: Weight = "rate",
    rtol: float = 1e-6,
    method: str = "auto",
) -> flight.TimeOfFlight:
    r"""Compute the time until the first carrier has crossed the film, and the mobility.

    Every way to place the carriers on the sources is a start; for just one start, pass exactly
    `carriers` sources. Sources with no path to a sink are left out, with a warning.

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
    method : str
        "auto" chooses a solver, and falls back by itself. "elimination", "relaxation", "multigrid",
        "aggregation", "spectral" and "qmr", which is the paper's, force one.

    Returns
    -------
    TimeOfFlight
        The time (s), the mobility (cm²/(V s)) and a proven bound on their relative error.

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
    hitting_times : The time from each start.
    material_mobility : An estimate for the infinite material.

    Notes
    -----
    With the expected time :math:`\tau_s` from each of the :math:`N` starts, the distance :math:`L`
    from the sources to the sinks and the field :math:`F` [1]_,

    .. math::

       \tau = \Bigl(\frac{1}{N} \sum_s \frac{1}{\tau_s}\Bigr)^{-1}, \qquad \mu = \frac{L}{\tau F}.

    If the field drops under 3 kT across the film, diffusion carries the charge. There is then a
    time and no mobility, and a caveat says so.

    References
    ----------
    .. [1] Z. Chen, P. van der Hoorn and B. Baumeier, arXiv:2405.15836 (2024).

    Examples
    --------
    >>> import nxgrw
    >>> G = nxgrw.lattice((8, 8, 8))
    >>> nxgrw.set_rates(G, field=5e7)
    >>> result = time_of_flight(G)
    >>> f"{result.tau:.5g} s, {result.mobility:.4g} cm²/(V s)"
    '1.3692e-12 s, 1.023 cm²/(V s)'
    """
    material = to_material(G, weight)
    experiment = set_up(material, sources, sinks, carriers, permittivity, law)
    return noted_flight(flight.time_of_flight(experiment, rtol, method), experiment)


@with_caveats
def master_equation(
    G: nx.Graph,
    sources: Nodes | None = None,
    sinks: Nodes | None = None,
    *,
    carriers: int = 1,
    permittivity: float | None = None,
    law: RateLaw | None = None,
    weight: Weight = "rate",
    rtol: float = 1e-4,
) -> dynamics.MasterEquation:
    r"""Compute the mean time of flight from the eigenvectors of the master equation.

    This is the paper's independent check [1]_. It calls none of the solvers behind
    `time_of_flight`.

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
    MasterEquation
        The mean time (s) with a proven bound, and the survival probability.

    Raises
    ------
    InputError
        For a negative, NaN or missing rate, an unknown node, missing or overlapping electrodes, or
        a dead end that makes the time infinite.
    TooLargeError
        Above 4,000 states.
    AccuracyError
        If the system is too stiff for the result to be within `rtol`.

    Notes
    -----
    The probabilities of the states obey :math:`dp/dt = -A^T p`, where :math:`A` is the matrix of
    `hitting_times`. The mean time is

    .. math::

       \bar\tau = \int_0^\infty \sum_s p_s(t) \, dt.

    References
    ----------
    .. [1] Z. Chen, P. van der Hoorn and B. Baumeier, arXiv:2405.15836 (2024).

    Examples
    --------
    >>> import nxgrw
    >>> f"{master_equation(nxgrw.lattice((8, 4, 4))).tau_mean:.6g}"
    '1.13672e-11'
    """
    material = to_material(G, weight)
    experiment = set_up(material, sources, sinks, carriers, permittivity, law)
    return noted_flight(dynamics.master_equation(experiment, rtol), experiment)


@with_caveats
def transient(
    G: nx.Graph,
    sources: Nodes | None = None,
    sinks: Nodes | None = None,
    *,
    carriers: int = 1,
    permittivity: float | None = None,
    law: RateLaw | None = None,
    times: ArrayLike | None = None,
    weight: Weight = "rate",
    rtol: float = 1e-6,
) -> dynamics.Transient:
    r"""Compute the photocurrent and the distribution of arrival times, with no sampling noise.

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
    times : array_like, optional
        When to evaluate the curves (s). By default on a logarithmic axis, from before the first hop
        to after the last arrival.
    weight : str, callable or None
        The arc attribute that holds the rate, a function of (tail, head, attributes), or None for a
        rate of 1 on every arc.
    rtol : float
        The error allowed in the survival probability. It is estimated, not proven.

    Returns
    -------
    Transient
        The curves, and the transit time that an experimenter would read off the current's kink
        [1]_.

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
    The distribution :math:`p(t) = \exp(-A^T t)\,p(0)` is followed by the shift-and-invert Arnoldi
    method [2]_. With :math:`\Delta x_{st}` the step of a hop toward the sinks, the survival and the
    current of :math:`k` carriers are

    .. math::

       S = \sum_s p_s, \qquad v = \frac{1}{k} \sum_{s,t} p_s \, \omega_{st} \, \Delta x_{st}.

    References
    ----------
    .. [1] H. Scher and E. W. Montroll, Phys. Rev. B 12, 2455 (1975).
    .. [2] J. van den Eshof and M. Hochbruck, SIAM J. Sci. Comput. 27, 1438 (2006).

    Examples
    --------
    >>> result = transient(nx.DiGraph([(0, 1, {"rate": 1.0})]), [0], [1])
    >>> round(result.quantile(0.5), 6)
    0.693147
    """
    material = to_material(G, weight)
    experiment = set_up(material, sources, sinks, carriers, permittivity, law)
    return noted_flight(dynamics.transient(experiment, times, rtol), experiment)


@with_caveats
def kinetic_monte_carlo(
    G: nx.Graph,
    sources: Nodes | None = None,
    sinks: Nodes | None = None,
    *,
    carriers: int = 1,
    permittivity: float | None = None,
    law: RateLaw | None = None,
    runs: int | None = None,
    precision: float | None = None,
    transit: bool = False,
    method: str = "auto",
    seed: Seed = None,
    max_steps: int = monte_carlo.MAX_STEPS,
    weight: Weight = "rate",
) -> monte_carlo.MonteCarlo:
    r"""Sample the flights of any number of carriers, with exact exclusion.

    The standard error allows for the rare traps that the runs have hardly met, which one carrier's
    proven solution shows. Where runs are cut off, or too few for those traps, the mean is NaN.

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
    runs : int, optional
        The number of independent flights. By default 1,000, or more where rare traps need them.
    precision : float, optional
        A relative standard error to reach, in place of `runs`: that of `tau_transit` with
        `transit`, and otherwise that of `tau_mean`. If it would take more work than 1e10 plain
        hops, the sampling stops early and warns.
    transit : bool
        Whether a run goes on until every carrier has arrived, which gives the photocurrent.
    method : {"auto", "blocks", "hops"}
        "hops" takes every hop. "blocks" solves small blocks of sites, and samples only the hops
        between them. Both are exact, and "auto" takes the quicker. Carriers that repel always hop,
        and the cost of a hop then grows in proportion to their number.
    seed : int, random.Random or numpy.random.Generator, optional
        A seed gives the same samples whatever the number of threads.
    max_steps : int
        A run that needs more steps is cut off.
    weight : str, callable or None
        The arc attribute that holds the rate, a function of (tail, head, attributes), or None for a
        rate of 1 on every arc.

    Returns
    -------
    MonteCarlo
        The mean times (s) and the mobility with their standard errors, and each run's times.

    Raises
    ------
    InputError
        For a negative, NaN or missing rate, an unknown node, missing or overlapping electrodes, or
        a dead end that makes the time infinite.

    Notes
    -----
    From a state with the total rate :math:`\Omega_s = \sum_t \omega_{st}`, the wait is exponential
    with the mean :math:`1/\Omega_s`, and the next state is :math:`t` with the probability
    :math:`\omega_{st}/\Omega_s` [1]_. The blocks are a form of first-passage Monte Carlo [2]_.

    References
    ----------
    .. [1] D. T. Gillespie, J. Comput. Phys. 22, 403 (1976).
    .. [2] T. Opplestrup et al., Phys. Rev. Lett. 97, 230602 (2006).

    Examples
    --------
    >>> import nxgrw
    >>> result = kinetic_monte_carlo(nxgrw.lattice((8, 8, 8)), runs=4000, seed=0)
    >>> abs(result.tau_mean - 1.1367e-11) < 3 * result.standard_error
    True
    """
    material = to_material(G, weight)
    experiment = set_up(material, sources, sinks, carriers, permittivity, law)
    result = monte_carlo.kinetic_monte_carlo(
        experiment, runs, precision, transit, method, seed, max_steps
    )
    return noted_flight(result, experiment)
