"""Graphs from a model, from tables and from files."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import networkx as nx

from nxgrw._base import checks
from nxgrw._base.argument_types import Energy, Length, Seed
from nxgrw._base.files import PathLike
from nxgrw._graph.conversion import to_graph, to_whole_material
from nxgrw._io.tables import writing
from nxgrw._physics.energies.disorder import Disorder
from nxgrw._physics.lattice import (
    ALQ3_COUPLING,
    ALQ3_CUTOFF,
    ALQ3_DECAY_LENGTH,
    ALQ3_REORGANIZATION,
    ALQ3_SPACING,
    build_lattice,
    coupling_decay,
)
from nxgrw._physics.rates.computing import with_changes

if TYPE_CHECKING:
    import pandas as pd


def lattice(
    shape: Sequence[int] = (8, 8, 8),
    *,
    sigma: Energy = 0.0,
    correlated: bool | str = False,
    seed: Seed = None,
    periodic: bool | Sequence[bool] = (False, True, True),
    distribution: str = "gaussian",
    mean_energy: Energy = Disorder.mean_energy,
    spacing: Length = ALQ3_SPACING,
    cutoff: Length = ALQ3_CUTOFF,
    coupling: Energy = ALQ3_COUPLING,
    decay_length: Length = ALQ3_DECAY_LENGTH,
    reorganization: Energy = ALQ3_REORGANIZATION,
    correlation_neighbours: tuple[int, int] = Disorder.neighbours,
    correlation_weights: tuple[float, float, float] = Disorder.weights,
    carrier_type: str = "hole",
) -> nx.DiGraph:
    r"""Build the paper's simple cubic model of Alq3.

    Nodes are 0 … n−1, x slowest and z fastest. Where x is not periodic, its first layer is the
    sources and its last the sinks.

    Parameters
    ----------
    shape : sequence of three ints
        The number of sites along x, y and z.
    sigma : float or str
        The standard deviation of the site energies (eV). Alq3 has 0.19.
    correlated : bool or "dipolar"
        How drawn energies correlate: not at all, by the paper's moving averages, or as in a film of
        randomly oriented dipoles.
    seed : int, random.Random or numpy.random.Generator, optional
        For the random numbers. By default they differ on every call.
    periodic : bool or three bools
        Which axes repeat.
    distribution : {"gaussian", "exponential"}
        The shape of the density of states. The exponential has its tail toward low energies.
    mean_energy : float or str
        The mean of the site energies (eV).
    spacing : float or str
        The lattice constant a (nm).
    cutoff : float or str
        The distance up to which sites are joined (nm).
    coupling : float or str
        J₀, the coupling of nearest neighbours (eV).
    decay_length : float or str
        The distance ℓ over which J² falls by a factor of e (nm).
    reorganization : float or str
        The reorganization energy λ (eV).
    correlation_neighbours : tuple of two ints
        Over how many of the nearest other sites the two moving averages run.
    correlation_weights : tuple of three floats
        The shares of the variance from a site's own noise and from those two averages.
    carrier_type : {"hole", "electron"}
        The carrier, which sets the sign of its charge.

    Returns
    -------
    networkx.DiGraph
        The lattice, with Marcus rates at 300 K and no field.

    Raises
    ------
    InputError
        For a bad value, or a cutoff that reaches two images of a site.
    TooLargeError
        If the graph does not fit in memory.

    Notes
    -----
    Sites at the distance :math:`r` have the coupling :math:`J^2 = J_0^2 \exp[-(r - a)/\ell]` [1]_.
    The energies are those of the Gaussian disorder model [2]_, or of random dipoles [3]_.

    References
    ----------
    .. [1] Z. Chen, P. van der Hoorn and B. Baumeier, arXiv:2405.15836 (2024).
    .. [2] H. Bässler, Phys. Status Solidi B 175, 15 (1993).
    .. [3] S. V. Novikov and A. V. Vannikov, J. Phys. Chem. 99, 14573 (1995).

    Examples
    --------
    >>> G = lattice((4, 4, 4), sigma=0.1, seed=0)
    >>> len(G), G.nodes[0]["role"], G.out_degree(20)
    (64, 'source', 18)
    """
    disorder = Disorder(
        checks.parameter("sigma", sigma),
        correlated,
        distribution,
        checks.parameter("mean_energy", mean_energy),
        correlation_neighbours,
        correlation_weights,
    )
    decay = coupling_decay(coupling, checks.parameter("spacing", spacing), decay_length)
    material = build_lattice(
        shape, disorder, seed, periodic, cutoff, decay, reorganization, carrier_type
    )
    return to_graph(with_changes(material))


def to_pandas(G: nx.Graph) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Convert a material to tables, from which `from_pandas` rebuilds it.

    Parameters
    ----------
    G : networkx.Graph
        A material: sites with positions and energies, and arcs with couplings.

    Returns
    -------
    tuple of two pandas.DataFrame
        The sites and the arcs, with a row for each. The graph's own attributes travel in the first
        one's ``attrs``.

    Examples
    --------
    >>> sites, pairs = to_pandas(lattice((3, 3, 3)))
    >>> list(pairs.columns)
    ['i', 'j', 'rate', 'coupling', 'reorganization', 'dx', 'dy', 'dz']
    """
    return writing.to_frames(to_whole_material(G))


def write_tables(G: nx.Graph, sites: PathLike, pairs: PathLike) -> None:
    """Write a material to files, from which `read_tables` rebuilds it.

    Parameters
    ----------
    G : networkx.Graph
        A material: sites with positions and energies, and arcs with couplings.
    sites : str or path
        The file for the sites: .csv or .tsv, either also with .gz, or .parquet.
    pairs : str or path
        The file for the arcs.

    Raises
    ------
    InputError
        For another suffix, or a place that cannot be written.
    """
    writing.write_table_files(to_whole_material(G), sites, pairs)
