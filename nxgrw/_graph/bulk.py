"""The periodic bulk: the box as it is, and the material that it samples.

The temperature, field and rate law are the graph's, from `set_rates`.
"""

from collections.abc import Mapping
from typing import Any

import networkx as nx

from nxgrw._graph.conversion import Weight, to_material
from nxgrw._transport.bulk import material, sampled, steady


def steady_state(
    G: nx.Graph, *, density: float | None = None, weight: Weight = "rate", rtol: float = 1e-6
) -> steady.SteadyState:
    """The drift mobility, diffusion and occupations of this periodic box, or unit cell.

    With no field it gives the mobility tensor. For one carrier these are proven. With a `density`,
    in carriers per site, they are those of the mean-field master equation. Sites cut off from the
    largest component are left out, with a warning.

    A small box of a disordered material is much faster than the material: see `material_mobility`.

    Raises
    ------
    InputError
        If the material is not periodic along the field, or has a dead end.
    AccuracyError, TooLargeError

    Examples
    --------
    >>> import nxgrw
    >>> G = nxgrw.lattice((4, 4, 4), periodic=True)
    >>> nxgrw.set_rates(G, field=5e7)
    >>> round(steady_state(G).mobility, 3), round(steady_state(G, density=0.5).mobility, 3)
    (0.998, 0.499)
    """
    return steady.steady_state(to_material(G, weight, physics=True), rtol, density)


def material_mobility(
    G: nx.Graph,
    *,
    density: float = 0.0,
    sigma: float | Mapping[str, float] | None = None,
    law: Any = None,
    correlated: str | None = None,
    precision: float = material.PRECISION,
    seed: Any = 0,
) -> material.MaterialMobility:
    """Estimate the mobility of the infinite material from one periodic box of it.

    The current comes from the box, and the number of carriers from a Gaussian density of states
    for each species. It warns where the box contradicts that, or is too small.

    Parameters
    ----------
    density
        Carriers per site; 0 is the dilute limit.
    sigma
        The true width of the site energies (eV), or a mapping from species to theirs. By default
        it is estimated, which widens the interval.
    law
        Needed in a field if the rates came from a function.

    Raises
    ------
    InputError
        If the graph is not periodic, lacks energies, or has rates that are not theirs.
    AccuracyError, TooLargeError

    Examples
    --------
    >>> import nxgrw
    >>> result = material_mobility(nxgrw.lattice((12, 12, 12), sigma=0.19, seed=0, periodic=True))
    >>> result.interval[0] < 3.3e-10 < result.interval[1] < result.box_mobility
    True
    """
    return material.material_mobility(
        to_material(G, physics=True), density, sigma, law, correlated, precision, seed
    )


def bulk_monte_carlo(
    G: nx.Graph,
    *,
    carriers: int = 1,
    permittivity: float | None = None,
    law: Any = None,
    hops: int = sampled.HOPS,
    seed: Any = None,
    weight: Weight = "rate",
) -> sampled.BulkMonteCarlo:
    """Sample the drift mobility of carriers that exclude each other in the periodic box.

    The `hops` are shared among independent runs, whose scatter gives the standard error. Each
    first equilibrates, and it warns where that or the sampling looks incomplete. A seed gives the
    same result whatever the number of threads. `permittivity` and `law` are as in `hitting_times`.

    Raises
    ------
    InputError
        As `steady_state`; and with no field, or no vacant site.

    Examples
    --------
    >>> import nxgrw
    >>> G = nxgrw.lattice((4, 4, 4), periodic=True)
    >>> nxgrw.set_rates(G, field=5e7)
    >>> result = bulk_monte_carlo(G, carriers=22, hops=200_000, seed=0)
    >>> abs(result.mobility - 0.998 * 42 / 63) < 3 * result.standard_error
    True
    """
    return sampled.bulk_monte_carlo(
        to_material(G, weight, physics=True), carriers, hops, seed, permittivity, law
    )
