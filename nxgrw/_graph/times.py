"""When carriers arrive: expected times, their distribution, and samples."""

from typing import Any

import networkx as nx

from nxgrw._graph.conversion import Weight, to_material
from nxgrw._transport import dynamics, flight, hitting, monte_carlo
from nxgrw._transport.experiment import set_up


def hitting_times(
    G: nx.Graph,
    sinks: Any = None,
    *,
    carriers: int = 1,
    permittivity: float | None = None,
    law: Any = None,
    weight: Weight = "rate",
    rtol: float = 1e-6,
    method: str = "auto",
) -> hitting.TimesByNode:
    """The expected time (s) until a carrier first reaches a sink, from every node or state.

    Parameters
    ----------
    sinks
        Nodes; by default those whose `role` is "sink".
    carriers
        How many carriers walk at once, never two on a site.
    permittivity, law
        The relative permittivity with which carriers repel; by default they do not. It needs the
        energies and couplings behind the rates, and their `law` if that was a function.
    weight
        The arc attribute that holds the rate, a function of (tail, head, attributes), or None for
        a rate of 1 on every arc.
    rtol
        The relative error to prove, from 1e-13 up.
    method
        "auto" chooses, and falls back by itself. "elimination", "relaxation", "multigrid",
        "aggregation" and "spectral" force a route. "qmr" is the paper's solver: it alone may
        exceed `rtol`, and then warns.

    Returns
    -------
    TimesByNode
        A read-only mapping by node, or by `frozenset` of nodes for several carriers, with
        `.error_bound` and `.method`. The time is `inf` where arrival is not certain.

    Raises
    ------
    InputError
        For a negative, NaN or missing rate, an unknown node, or no sinks.
    TooLargeError
        At once, if the states do not fit in memory.
    AccuracyError
        If no route proves `rtol`.

    Examples
    --------
    >>> G = nx.DiGraph([(0, 1, {"rate": 2.0}), (1, 2, {"rate": 4.0})])
    >>> dict(hitting_times(G, [2]))
    {0: 0.75, 1: 0.25, 2: 0.0}
    """
    material = to_material(G, weight, physics=permittivity is not None)
    return hitting.hitting_times(material, sinks, carriers, rtol, method, permittivity, law)


def time_of_flight(
    G: nx.Graph,
    sources: Any = None,
    sinks: Any = None,
    *,
    carriers: int = 1,
    permittivity: float | None = None,
    law: Any = None,
    weight: Weight = "rate",
    rtol: float = 1e-6,
    method: str = "auto",
) -> flight.TimeOfFlight:
    """The time until the first of the carriers crosses from sources to sinks, and the mobility.

    Every way to place the carriers on the sources is a start; for just one, pass exactly
    `carriers` sources. Sources with no path to a sink are left out, with a warning. The options
    are those of `hitting_times`.

    Raises
    ------
    InputError
        As `hitting_times`; and if sources overlap the sinks, there are more carriers than
        sources, or a dead end makes the time infinite.
    TooLargeError, AccuracyError

    Examples
    --------
    >>> import nxgrw
    >>> G = nxgrw.lattice((8, 8, 8))
    >>> nxgrw.set_rates(G, field=5e7)
    >>> result = time_of_flight(G)
    >>> f"{result.tau:.5g} s, {result.mobility:.4g} cm²/(V s)"
    '1.3692e-12 s, 1.023 cm²/(V s)'
    """
    material = to_material(G, weight, physics=permittivity is not None)
    return flight.time_of_flight(
        set_up(material, sources, sinks, carriers, permittivity, law), rtol, method
    )


def master_equation(
    G: nx.Graph,
    sources: Any = None,
    sinks: Any = None,
    *,
    carriers: int = 1,
    permittivity: float | None = None,
    law: Any = None,
    weight: Weight = "rate",
    rtol: float = 1e-4,
) -> dynamics.MasterEquation:
    """The mean time of flight from the eigendecomposition of the master equation.

    This is the paper's independent check: it calls none of the solvers behind `time_of_flight`.

    Raises
    ------
    TooLargeError
        Above 4,000 states.
    AccuracyError
        If the system is too stiff for the result to be within `rtol`.
    InputError

    Examples
    --------
    >>> import nxgrw
    >>> f"{master_equation(nxgrw.lattice((8, 4, 4))).tau_mean:.6g}"
    '1.13672e-11'
    """
    material = to_material(G, weight, physics=permittivity is not None)
    return dynamics.master_equation(
        set_up(material, sources, sinks, carriers, permittivity, law), rtol
    )


def transient(
    G: nx.Graph,
    sources: Any = None,
    sinks: Any = None,
    *,
    carriers: int = 1,
    permittivity: float | None = None,
    law: Any = None,
    times: Any = None,
    weight: Weight = "rate",
    rtol: float = 1e-6,
) -> dynamics.Transient:
    """Survival, arrival density and photocurrent against time, with no sampling noise.

    `times` (s) defaults to a logarithmic axis from before the first hop to after the last arrival.

    Raises
    ------
    AccuracyError
        If the estimated error exceeds `rtol`.
    InputError, TooLargeError

    Examples
    --------
    >>> result = transient(nx.DiGraph([(0, 1, {"rate": 1.0})]), [0], [1])
    >>> round(result.quantile(0.5), 6)
    0.693147
    """
    material = to_material(G, weight, physics=permittivity is not None)
    return dynamics.transient(
        set_up(material, sources, sinks, carriers, permittivity, law), times, rtol
    )


def kinetic_monte_carlo(
    G: nx.Graph,
    sources: Any = None,
    sinks: Any = None,
    *,
    carriers: int = 1,
    permittivity: float | None = None,
    law: Any = None,
    runs: int = 1000,
    seed: Any = None,
    max_steps: int = monte_carlo.MAX_STEPS,
    weight: Weight = "rate",
) -> monte_carlo.MonteCarlo:
    """Sample the time of first arrival, for any number of carriers.

    A seed gives the same samples whatever the number of threads. A run that needs more than
    `max_steps` hops is cut off. It warns of such runs, and when a few runs dominate the mean.
    With a `permittivity`, a hop takes a time in proportion to the number of carriers.

    Raises
    ------
    InputError

    Examples
    --------
    >>> import nxgrw
    >>> result = kinetic_monte_carlo(nxgrw.lattice((8, 8, 8)), runs=4000, seed=0)
    >>> abs(result.tau_mean - 1.1367e-11) < 3 * result.standard_error
    True
    """
    material = to_material(G, weight, physics=permittivity is not None)
    experiment = set_up(material, sources, sinks, carriers, permittivity, law)
    return monte_carlo.kinetic_monte_carlo(experiment, runs, seed, max_steps)
