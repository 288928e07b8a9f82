"""Errors in the data: the true films that they allow, and how far they move a result."""

from __future__ import annotations

import networkx as nx

from nxgrw._base.argument_types import Energy, EnergyError, RateLaw, Seed
from nxgrw._graph.conversion import copy_of, keeping_caveats, to_material
from nxgrw._graph.editing import list_for_rates, require_directed, store_rates
from nxgrw._physics.data_errors.films import PlausibleFilms
from nxgrw._physics.data_errors.stated import data_errors
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.rates.computing import with_changes, with_verified_law
from nxgrw._transport.notes import noted
from nxgrw._transport.results import with_caveats
from nxgrw._transport.uncertainty import draws
from nxgrw._transport.uncertainty.result import DataUncertainty


@keeping_caveats
def plausible_film(
    G: nx.DiGraph,
    *,
    energy_error: EnergyError = 0.0,
    coupling_error: float = 0.0,
    reorganization_error: Energy = 0.0,
    error_model: str = "classical",
    law: RateLaw | None = None,
    seed: Seed = None,
) -> nx.DiGraph:
    r"""Draw one true film, given computed data with these standard errors.

    Couplings from `estimate_couplings` are drawn again. The copies in a film from `repeat` share
    one draw. The rates follow under the graph's conditions.

    Parameters
    ----------
    G : networkx.DiGraph
        A material: sites with positions and energies, and arcs with couplings.
    energy_error : float or mapping
        Of the site energies (eV). A mapping has one for every node, and 0 for those known exactly.
    coupling_error : float
        Of ln J, so 0.2 is about 20 %. Both arcs of a pair share it.
    reorganization_error : float or str
        Of λ (eV). A λ that is one number for a species has one error for all of it, and any other
        has one for each pair.
    error_model : {"classical", "berkson"}
        Whether the energies were computed, and scatter about the true ones; or were predicted by a
        regression, so that the true ones scatter about them.
    law : str or callable, optional
        The rate law. It is needed only if the rates came from a function, which a graph cannot
        store.
    seed : int, random.Random or numpy.random.Generator, optional
        For the random numbers. By default they differ on every call.

    Returns
    -------
    networkx.DiGraph
        A new graph.

    Raises
    ------
    InputError
        If the error exceeds the energies' own spread, or the graph has rates that are not those of
        its energies and couplings.

    See Also
    --------
    data_uncertainty : The spread of a result over many such films.

    Notes
    -----
    Computed energies :math:`y` are wider than the true ones, so the error is taken out and not
    added again. With the covariance :math:`C` that is fitted to the film and the errors' variances
    :math:`S`, the true energies are normal [1]_, with the mean and covariance

    .. math::

       \bar y + K (y - \bar y), \qquad K S, \qquad \text{where } K = C (C + S)^{-1}.

    References
    ----------
    .. [1] R. J. Carroll, D. Ruppert, L. A. Stefanski and C. M. Crainiceanu, "Measurement Error in
       Nonlinear Models", 2nd ed., Chapman & Hall (2006), chapter 2.

    Examples
    --------
    >>> import numpy as np
    >>> import nxgrw
    >>> G = nxgrw.lattice((12, 12, 12), sigma=0.1, seed=0)
    >>> film = plausible_film(G, energy_error=0.06, seed=0)
    >>> f"{np.std([energy for _, energy in film.nodes(data='energy')]):.2f} eV"
    '0.08 eV'
    """
    errors = data_errors(energy_error, coupling_error, reorganization_error, error_model)
    random = generator(seed)
    require_directed(G)
    drawn = copy_of(G)
    listing = list_for_rates(drawn)
    material = listing.material.replace(rates=None)
    if listing.material.rates is not None:
        consequence = "errors in the data cannot change them"
        material = with_verified_law(to_material(drawn, is_estimate=True), law, consequence)
    film = with_changes(PlausibleFilms(material, errors).draw(random), law=law)

    store_rates(drawn, listing, film)
    if errors.has_energy_error and film.energies is not None:
        by_node = dict(zip(film.ids, film.energies.tolist(), strict=True))
        nx.set_node_attributes(drawn, by_node, "energy")
    return drawn


@with_caveats
def data_uncertainty(
    G: nx.DiGraph,
    *,
    energy_error: EnergyError = 0.0,
    coupling_error: float = 0.0,
    reorganization_error: Energy = 0.0,
    error_model: str = "classical",
    measure: str = "tof",
    carriers: int = 1,
    samples: int = draws.SAMPLES,
    law: RateLaw | None = None,
    seed: Seed = 0,
) -> DataUncertainty:
    """Estimate how far errors in the data move the mobility, and which molecules cause that.

    It solves many films from `plausible_film`, on all cores. Couplings from `estimate_couplings`
    count as errors, and need no argument.

    Parameters
    ----------
    G : networkx.DiGraph
        A film with sources and sinks or, for ``measure="steady"``, a periodic box.
    energy_error, coupling_error, reorganization_error : float
        The standard errors, as in `plausible_film`: in eV, in ln J and in eV. That of the energies
        may be a mapping by node.
    error_model : {"classical", "berkson"}
        Whether the energies were computed, or predicted by a regression.
    measure : {"tof", "steady"}
        The mobility of `time_of_flight` or that of `steady_state`. With no field, these are the
        time itself and the mean over directions.
    carriers : int
        How many carriers are in a flight.
    samples : int
        How many films are drawn.
    law : str or callable, optional
        The rate law. It is needed only if the rates came from a function, which a graph cannot
        store.
    seed : int, random.Random or numpy.random.Generator, optional
        A seed gives the same result whatever the number of threads.

    Returns
    -------
    DataUncertainty
        The median and 95 % interval, and the shares of the variance. It is not a proof.

    Raises
    ------
    InputError
        As `plausible_film` and the measure do.
    AccuracyError
        If a draw cannot be solved.

    See Also
    --------
    plausible_film, sensitivities

    Notes
    -----
    Errors are taken to be normal and independent, and the true energies of each species to be
    Gaussian. An error that all molecules share cancels in the energies, and is left out of the
    couplings. Sampling such errors was proposed in [1]_.

    References
    ----------
    .. [1] Z. Chen, P. van der Hoorn and B. Baumeier, arXiv:2503.22356 (2025).

    Examples
    --------
    >>> import nxgrw
    >>> G = nxgrw.lattice((5, 5, 5), sigma=0.1, seed=0)
    >>> nxgrw.set_rates(G, field=5e7)
    >>> result = data_uncertainty(G, energy_error=0.02, coupling_error=0.1, samples=50)
    >>> result.interval[0] < result.as_given < result.interval[1], result.shares["energy"] > 0.9
    (True, True)
    """
    errors = data_errors(energy_error, coupling_error, reorganization_error, error_model)
    material = to_material(G, is_estimate=True)
    result = draws.data_uncertainty(material, errors, measure, carriers, samples, seed, law)
    return noted(result, material if measure == "tof" else material.replace(roles=None))
