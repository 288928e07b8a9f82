"""The periodic bulk: the box as it is, and the material that it samples.

The temperature, field and rate law are the graph's, from `set_rates`.
"""

from __future__ import annotations

import networkx as nx
from numpy.typing import ArrayLike

from nxgrw._base import checks
from nxgrw._base.argument_types import Energy, EnergyError, RateLaw, Seed, StatedWidths
from nxgrw._base.errors import recording_warnings
from nxgrw._base.parameters import PRECISION
from nxgrw._bulk import mobility
from nxgrw._bulk.photocurrent.transient import (
    MaterialTransient,
    transient_through,
    trapping_of,
)
from nxgrw._bulk.request import checked_request
from nxgrw._bulk.result import MaterialMobility
from nxgrw._graph.conversion import Weight, to_material
from nxgrw._physics.data_errors.stated import data_errors
from nxgrw._physics.energies.guests import checked_guests
from nxgrw._transport.box import sampled, steady
from nxgrw._transport.dynamics import check_times
from nxgrw._transport.notes import noted_box
from nxgrw._transport.results import remarked, with_caveats


def steady_state(
    G: nx.Graph, *, density: float | None = None, weight: Weight = "rate", rtol: float = 1e-6
) -> steady.SteadyState:
    r"""Compute the drift mobility, diffusion and occupations of a periodic box or unit cell.

    With no field it gives the mobility tensor. Every component that leads around the cell counts,
    by its share of their sites, and other sites are left out with a caveat. A small box of a
    disordered material is much faster than the material.

    Parameters
    ----------
    G : networkx.Graph
        A periodic box or unit cell. Its temperature, field and rate law are those from `set_rates`.
    density : float, optional
        Carriers per site, in mean field. By default there is one carrier, and the result is proven.
    weight : str, callable or None
        The arc attribute that holds the rate, a function of (tail, head, attributes), or None for a
        rate of 1 on every arc.
    rtol : float
        The relative error to prove, from 1e-13 up.

    Returns
    -------
    SteadyState
        The mobility (cm²/(V s)), and the rest.

    Raises
    ------
    InputError
        If the material is not periodic along the field, or has a dead end.
    TooLargeError
        At once, if the states do not fit in memory.
    AccuracyError
        If no solver reaches `rtol`.

    See Also
    --------
    material_mobility : An estimate for the infinite material.

    Notes
    -----
    The occupations solve the master equation in mean field [1]_; for one carrier [2]_ the factors
    :math:`1 - p` are absent. With the hop vectors :math:`d_{ij}`, the field :math:`F` and the
    charge's sign :math:`q`,

    .. math::

       \sum_j \bigl[\omega_{ij} p_i (1 - p_j) - \omega_{ji} p_j (1 - p_i)\bigr] = 0, \qquad \mu =
       \frac{q \sum_{ij} \omega_{ij} p_i (1 - p_j) \, d_{ij} \cdot F}{F^2 \sum_i p_i}.

    References
    ----------
    .. [1] Z. G. Yu, D. L. Smith, A. Saxena, R. L. Martin and A. R. Bishop, Phys. Rev. B 63, 085202
       (2001).
    .. [2] B. Derrida, J. Stat. Phys. 31, 433 (1983).

    Examples
    --------
    >>> import nxgrw
    >>> G = nxgrw.lattice((4, 4, 4), periodic=True)
    >>> nxgrw.set_rates(G, field=5e7)
    >>> round(steady_state(G).mobility, 3), round(steady_state(G, density=0.5).mobility, 3)
    (0.998, 0.499)
    """
    with recording_warnings() as caveats:
        material = to_material(G, weight)
        result = steady.steady_state(material, rtol, density)
    # The occupation is a result too, and may be passed on alone.
    remarked(noted_box([result, result.occupation], material), caveats=tuple(caveats))
    return result


@with_caveats
def material_mobility(
    G: nx.Graph,
    *,
    density: float = 0.0,
    true_sigma: StatedWidths | None = None,
    law: RateLaw | None = None,
    correlated: str | None = None,
    precision: float = PRECISION,
    seed: Seed = 0,
    energy_error: EnergyError = 0.0,
    error_model: str = "classical",
    guests: float | str | None = None,
    guest_depth: Energy | None = None,
    guest_sigma: Energy | None = None,
    traps: bool = True,
) -> MaterialMobility:
    r"""Estimate the mobility of the infinite material from one periodic box of it.

    The estimate assumes a Gaussian density of states for each species, beside the traps that the
    film itself shows. It warns where the box contradicts that, or is too small.

    Parameters
    ----------
    G : networkx.Graph
        A periodic box or unit cell. Its temperature, field and rate law are those from `set_rates`.
    density : float
        Carriers per site; 0 is the dilute limit.
    true_sigma : float or mapping, optional
        The true width of the site energies (eV), or one for each species. By default it is
        estimated, which widens the interval.
    law : str or callable, optional
        The rate law. It is needed only if the rates came from a function, which a graph cannot
        store.
    correlated : "dipolar", optional
        States that the film is polar, so that the correlation of its energies falls as 1/r. A box
        is too small to show that by itself.
    precision : float
        The relative standard error at which sampling stops, where boxes are sampled: in a field,
        and for stacks, layers, chains and blends. The time grows as its inverse square.
    seed : int, random.Random or numpy.random.Generator, optional
        For that sampling.
    energy_error : float or mapping
        The standard error of the site energies (eV), as in `plausible_film`. The estimate is then
        for the true energies' width and correlation.
    error_model : {"classical", "berkson"}
        Whether the energies were computed, and so are too wide; or were predicted by a regression,
        and are too narrow.
    guests : float or str, optional
        The share of the sites, from 0 to 1, that guests replace at random. They keep those sites'
        couplings and λ. The share and the depth are exact, however few guests a box would have.
    guest_depth : float or str, optional
        How far the guests' mean energy lies below the host's (eV). Negative for a scatterer. Of
        several species, the host is the lowest that has half as many sites as the commonest.
    guest_sigma : float or str, optional
        The width of the guests' energies (eV). By default the host's.
    traps : bool
        Whether sites that lie too deep for their species' Gaussian count as traps, at their own
        depths. False takes all sites as Gaussian.

    Returns
    -------
    MaterialMobility
        The mobility (cm²/(V s)) with a 95 % interval and its assumptions. It is not a proof.

    Raises
    ------
    InputError
        If the graph is not periodic, lacks energies, or has rates that are not theirs; if its
        energies contradict `true_sigma`; or if they have an exponential tail and no `density`.
    TooLargeError
        At once, if the states do not fit in memory.
    AccuracyError
        If a box cannot be solved, or none carries a current.

    See Also
    --------
    steady_state : The box as it is.

    Notes
    -----
    The sites that conduct are common, but those that hold the carriers are too rare for a small
    box. With no field, the mobility is therefore the conductivity of the box's resistor network
    [1]_ over the carriers in the ideal density of states. In a field, or if the box is too short
    for its stacks, its structure is repeated and given new energies; a random blend gets new
    species too. Where even those large boxes lack the sites that hold the carriers, deep wells are
    planted in them, and weighted by how rare they are [2]_.

    The manual's page on theory has the details.

    References
    ----------
    .. [1] V. Ambegaokar, B. I. Halperin and J. S. Langer, Phys. Rev. B 4, 2612 (1971).
    .. [2] R. J. Adler, J. H. Blanchet and J. Liu, Ann. Appl. Probab. 22, 1167 (2012).

    Examples
    --------
    >>> import nxgrw
    >>> result = material_mobility(nxgrw.lattice((12, 12, 12), sigma=0.19, seed=0, periodic=True))
    >>> result.interval[0] < 3.3e-10 < result.interval[1] < result.box_mobility
    True
    """
    errors = data_errors(energy_error, error_model=error_model)
    request = checked_request(true_sigma, correlated, precision, seed, law, errors, traps)
    request = request.with_guests(checked_guests(guests, guest_depth, guest_sigma))
    material = to_material(G, is_estimate=True)
    result = mobility.material_mobility(material, density, request)
    return noted_box(result, material)


@with_caveats
def material_transient(
    G: nx.Graph,
    *,
    length: float | str,
    times: ArrayLike | None = None,
    true_sigma: StatedWidths | None = None,
    law: RateLaw | None = None,
    correlated: str | None = None,
    precision: float = PRECISION,
    seed: Seed = 0,
    energy_error: EnergyError = 0.0,
    error_model: str = "classical",
    guests: float | str | None = None,
    guest_depth: Energy | None = None,
    guest_sigma: Energy | None = None,
    traps: bool = True,
) -> MaterialTransient:
    r"""Estimate the photocurrent through a thick, infinitely wide film, from one periodic box.

    This is the time-of-flight experiment. Carriers start on random sites next to one electrode, as
    light makes them, and are too few to meet. The film is not built, so any thickness takes the
    same time. The assumptions and the warnings are those of `material_mobility`.

    Parameters
    ----------
    G : networkx.Graph
        A periodic box or unit cell. Its temperature, field and rate law are those from `set_rates`.
    length : float or str
        The film's thickness along the field: in nm, or with a unit, as in ``"1um"``.
    times : array_like, optional
        In s. By default a logarithmic axis over all that the estimate covers.
    true_sigma : float or mapping, optional
        The true width of the site energies (eV), or one for each species. By default it is
        estimated, which widens the interval.
    law : str or callable, optional
        The rate law, if the rates came from a function.
    correlated : "dipolar", optional
        States that the film is polar, so that the correlation of its energies falls as 1/r.
    precision : float
        The relative standard error of the median time at which sampling stops.
    seed : int, random.Random or numpy.random.Generator, optional
        For that sampling.
    energy_error : float or mapping
        The standard error of the site energies (eV), as in `material_mobility`.
    error_model : {"classical", "berkson"}
        Whether the energies were computed, or were predicted by a regression.
    guests, guest_depth, guest_sigma : float or str, optional
        The share, depth (eV) and width (eV) of guests in the film, as in `material_mobility`.
    traps : bool
        Whether the film's own traps are found and kept, as in `material_mobility`.

    Returns
    -------
    MaterialTransient
        The curves, the quantiles and the kink, with 95 % intervals. It is not a proof.

    Raises
    ------
    InputError
        If the graph is not periodic, has no field or no path along it, or has rates that are not
        those of its energies; or if the film is under four hops thick.
    AccuracyError
        If a box cannot be solved.

    See Also
    --------
    transient : One film as it is.
    material_mobility : The limit of a very thick film.
    sweep : Several lengths, from the same solves.

    Notes
    -----
    In a periodic box, let :math:`1/\kappa(s)` be the Laplace transform of the mean velocity of
    carriers that start evenly on all sites. As in multiple trapping [1]_, the time to travel a
    distance :math:`L` then has the transform :math:`\exp(-L\kappa)`. Traps add to
    :math:`\kappa`, so it is averaged over the boxes and wells of `material_mobility`. The
    manual's page on theory has the details.

    References
    ----------
    .. [1] J. Noolandi, Phys. Rev. B 16, 4466 (1977).

    Examples
    --------
    >>> import nxgrw
    >>> crystal = nxgrw.lattice((4, 4, 4), periodic=True)
    >>> nxgrw.set_rates(crystal, field=5e7)
    >>> result = material_transient(crystal, length="1um")
    >>> print(f"{result.quantile(0.5):.2g} s", result.dispersive)
    2e-10 s False
    """
    nanometres = checks.parameter("length", length)
    times = None if times is None else check_times(times)
    errors = data_errors(energy_error, error_model=error_model)
    request = checked_request(true_sigma, correlated, precision, seed, law, errors, traps)
    request = request.with_guests(checked_guests(guests, guest_depth, guest_sigma))
    material = to_material(G, is_estimate=True)
    trapping = trapping_of(material, nanometres, request)
    return noted_box(transient_through(trapping, nanometres, times), material)


@with_caveats
def bulk_monte_carlo(
    G: nx.Graph,
    *,
    carriers: int = 1,
    permittivity: float | None = None,
    law: RateLaw | None = None,
    hops: int | None = None,
    precision: float | None = None,
    method: str = "auto",
    seed: Seed = None,
    weight: Weight = "rate",
) -> sampled.BulkMonteCarlo:
    r"""Sample the drift mobility of carriers that exclude each other in a periodic box.

    The scatter of 32 independent runs of kinetic Monte Carlo [1]_ gives the standard error. Each
    run first equilibrates. By default they go on until the error is 2 %. Where they have not
    sampled the box and its traps, the mobility is NaN.

    Parameters
    ----------
    G : networkx.Graph
        A periodic box or unit cell. Its temperature, field and rate law are those from `set_rates`.
    carriers : int
        How many carriers walk at once, never two on a site.
    permittivity : float, optional
        The relative permittivity with which the carriers repel; by default they do not. It needs
        the energies and couplings behind the rates.
    law : str or callable, optional
        The rate law. It is needed only if the rates came from a function, which a graph cannot
        store.
    hops : int, optional
        The number of steps in all runs together, in place of a `precision`.
    precision : float, default 0.02
        The relative standard error to reach. If it would take more work than 1e10 plain hops, the
        sampling stops early and warns.
    method : {"auto", "blocks", "hops"}
        As in `kinetic_monte_carlo`.
    seed : int, random.Random or numpy.random.Generator, optional
        A seed gives the same result whatever the number of threads.
    weight : str, callable or None
        The arc attribute that holds the rate, a function of (tail, head, attributes), or None for a
        rate of 1 on every arc.

    Returns
    -------
    BulkMonteCarlo
        The mobility (cm²/(V s)) and its standard error.

    Raises
    ------
    InputError
        If the material is not periodic along the field, has a dead end, or has no field or no
        vacant site.

    Notes
    -----
    It is :math:`\mu = \Delta x / (k \, t \, F)`, for :math:`k` carriers that together move
    :math:`\Delta x` along the field :math:`F` in the time :math:`t`.

    References
    ----------
    .. [1] D. T. Gillespie, J. Comput. Phys. 22, 403 (1976).

    Examples
    --------
    >>> import nxgrw
    >>> G = nxgrw.lattice((4, 4, 4), periodic=True)
    >>> nxgrw.set_rates(G, field=5e7)
    >>> result = bulk_monte_carlo(G, carriers=22, hops=200_000, seed=0)
    >>> abs(result.mobility - 0.998 * 42 / 63) < 3 * result.standard_error
    True
    """
    material = to_material(G, weight)
    result = sampled.bulk_monte_carlo(
        material, carriers, hops, precision, method, seed, permittivity, law
    )
    return noted_box(result, material)
