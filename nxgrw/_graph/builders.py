"""Graphs from a model, from tables and from files."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import networkx as nx

from nxgrw._base import checks
from nxgrw._base.errors import InputError
from nxgrw._base.files import PathLike
from nxgrw._graph.conversion import to_graph, to_whole_material
from nxgrw._io.atoms.options import AtomOptions
from nxgrw._io.tables import containers, writing
from nxgrw._io.tables import reading as tables
from nxgrw._io.tables.options import TableOptions
from nxgrw._io.tofet import parts as tofet
from nxgrw._io.votca import state as votca
from nxgrw._physics.completion import with_disorder
from nxgrw._physics.disorder import Disorder
from nxgrw._physics.lattice import ALQ3_COUPLING, ALQ3_REORGANIZATION, CouplingDecay, build_lattice
from nxgrw._physics.material import Material
from nxgrw._physics.rates import with_changes

if TYPE_CHECKING:
    import pandas as pd


def lattice(
    shape: Sequence[int] = (8, 8, 8),
    *,
    sigma: float = 0.0,
    correlated: bool | str = False,
    seed: Any = None,
    periodic: bool | Sequence[bool] = (False, True, True),
    distribution: str = "gaussian",
    mean_energy: float = -0.76,
    spacing: float = 1.0,
    cutoff: float = 1.5,
    coupling: float = ALQ3_COUPLING,
    decay_length: float = 1.0,
    reorganization: float = ALQ3_REORGANIZATION,
    correlation_neighbours: tuple[int, int] = (9, 280),
    correlation_weights: tuple[float, float, float] = (0.2, 0.4, 0.4),
    carrier_type: str = "hole",
) -> nx.DiGraph:
    """The paper's simple cubic model of Alq3, with Marcus rates at 300 K and no field.

    Nodes are 0 … n−1, x slowest and z fastest. Where x is open, its first layer is the sources
    and its last the sinks.

    Parameters
    ----------
    sigma, mean_energy, distribution
        The standard deviation and mean of the site energies (eV), and their shape: "gaussian", or
        "exponential" with its tail toward low energies. Alq3 has sigma = 0.19.
    correlated, correlation_neighbours, correlation_weights
        Whether to mix each site's own noise with moving averages over two numbers of nearest
        other sites, and the three shares of the variance.
    spacing, cutoff
        The lattice constant, and the distance up to which sites are joined (nm).
    coupling, decay_length, reorganization
        J² = coupling²·exp(−(r − spacing)/decay_length), and λ (eV, nm).

    Raises
    ------
    InputError
        For a bad value, or a cutoff that reaches two images of a site.
    TooLargeError

    Examples
    --------
    >>> G = lattice((4, 4, 4), sigma=0.1, seed=0)
    >>> len(G), G.nodes[0]["role"], G.out_degree(20)
    (64, 'source', 18)
    """
    disorder = Disorder(
        sigma, correlated, distribution, mean_energy, correlation_neighbours, correlation_weights
    )
    decay = CouplingDecay(coupling, checks.positive("spacing", spacing), decay_length)
    material = build_lattice(
        shape, disorder, seed, periodic, spacing, cutoff, decay, reorganization, carrier_type
    )
    return to_graph(with_changes(material))


def _finish(
    material: Material,
    sigma: float | None,
    correlated: bool | str,
    seed: Any,
    with_rates: bool = True,
) -> nx.DiGraph:
    if sigma is not None:
        material = with_disorder(material, Disorder(sigma, correlated, mean_energy=0.0), seed)
    elif correlated:
        raise InputError(f"correlated={correlated!r} draws energies, and needs sigma=")
    return to_graph(with_changes(material) if with_rates else material)


def from_pandas(
    sites: "pd.DataFrame | None",
    pairs: "pd.DataFrame | None" = None,
    *,
    box: Any = None,
    periodic: bool | Sequence[bool] | None = None,
    carrier_type: str | None = None,
    columns: Mapping[str, Any] | None = None,
    units: Mapping[str, str] | None = None,
    reorganization: float | None = None,
    directed: bool | None = None,
    cutoff: float | str | None = None,
    coupling: float | None = None,
    coupling_distance: float | str | None = None,
    decay_length: float | str | None = None,
    sigma: float | None = None,
    correlated: bool | str = False,
    seed: Any = None,
) -> nx.DiGraph:
    """A graph from a table of sites and a table of pairs, either of which may be None.

    Sites have `id, x, y, z, energy` and optionally `role` and `species`. Pairs have
    `i, j, coupling, reorganization` and optionally `dx, dy, dz`; or just `i, j, rate`. In a
    crystal's unit cell, `dx, dy, dz` or the whole cell vectors `na, nb, nc` name the image of `j`.
    docs/data.md lists the other names and units that are recognised.

    Parameters
    ----------
    box, periodic
        The cell in nm (one length; three; those and three angles; three vectors as rows; or a
        .gro file's nine numbers), and which axes repeat (all, if there is a box). Any length may
        be text with a unit, such as "5A".
    columns
        Our name to the table's header, such as ``{"coupling": "V_eff"}``.
    units
        "length", "energy" or one of our column names to a unit, such as ``{"length": "Å"}``.
    reorganization
        One λ (eV) for all pairs.
    directed
        True if each row is one arc. By default a pair that is listed once goes both ways.
    cutoff, coupling, coupling_distance, decay_length
        Without pairs: join sites within `cutoff`, with
        J² = coupling²·exp(−(r − coupling_distance)/decay_length). `coupling_distance` defaults to
        the shortest pair's.
    sigma, correlated, seed
        Draw Gaussian site energies, in place of any in the table.

    Raises
    ------
    InputError
        Naming the row and column at fault.

    Examples
    --------
    >>> import pandas as pd
    >>> sites = pd.DataFrame({"id": ["a", "b"], "x [Å]": [0, 8], "y [Å]": 0, "z [Å]": 0, "eps": 0})
    >>> pairs = pd.DataFrame({"site1": ["a"], "site2": ["b"], "J (meV)": [5], "lambda": [0.2]})
    >>> arc = from_pandas(sites, pairs).edges["b", "a"]
    >>> arc["coupling"], arc["dx"]
    (0.005, -0.8)
    """
    options = TableOptions(
        box=box,
        periodic=periodic,
        carrier_type=carrier_type,
        columns=columns,
        units=units,
        reorganization=reorganization,
        directed=directed,
        cutoff=cutoff,
        coupling=coupling,
        coupling_distance=coupling_distance,
        decay_length=decay_length,
    )
    site_table = None if sites is None else containers.from_frame(sites, "the sites table")
    pair_table = None if pairs is None else containers.from_frame(pairs, "the pairs table")
    return _finish(tables.from_tables(site_table, pair_table, options), sigma, correlated, seed)


def read_tables(
    sites: PathLike | None,
    pairs: PathLike | None = None,
    *,
    box: Any = None,
    sigma: float | None = None,
    correlated: bool | str = False,
    seed: Any = None,
    **options: Any,
) -> nx.DiGraph:
    """A graph from files of sites and pairs: delimited text (also gzipped), xlsx or Parquet.

    It takes every option of `from_pandas`, and two for text: `encoding`, for a legacy code page
    other than Windows-1252, and `decimal`, where a comma could mark decimals or thousands. For a
    file with no header, `columns` maps our names to column numbers from 0.

    Raises
    ------
    InputError, TooLargeError
    """
    material = tables.read_table_files(sites, pairs, TableOptions(box=box, **options))
    return _finish(material, sigma, correlated, seed)


def read_morphology(
    topology: PathLike,
    trajectory: PathLike | None = None,
    *,
    frame: int | None = None,
    group_by: str | int | None = None,
    masses: Mapping[str, float | str] | None = None,
    pairs: "PathLike | pd.DataFrame | None" = None,
    sites: "PathLike | pd.DataFrame | None" = None,
    sigma: float | None = None,
    correlated: bool | str = False,
    seed: Any = None,
    **options: Any,
) -> nx.DiGraph:
    """A graph of molecules from any file of atoms that MDAnalysis reads (the `md` extra).

    Each molecule is made whole and becomes a site at its centre of mass, with its residue name as
    its species. The cell is the file's. Without couplings and energies the graph has no rates.

    Parameters
    ----------
    frame
        An index into the trajectory, from 0; by default the last.
    pairs, sites
        Tables, as for `read_tables`, that name molecules by their numbers in the file. Tables that
        have a molecule 0 where the file has none count from 0, and so do the nodes then.
    sigma, correlated, seed, **options
        As in `read_tables`.

    Raises
    ------
    InputError
        Also if the tables' numbering does not fit the geometry.
    MissingExtraError
    """
    from nxgrw._io.atoms.molecules import open_morphology

    has_tables = sites is not None or pairs is not None
    settings = AtomOptions(group_by=group_by, masses=masses, has_tables=has_tables, **options)
    with open_morphology(topology, trajectory, settings) as reader:
        molecules = reader.read(frame)
    coupled = pairs is not None or options.get("coupling") is not None
    material = tables.read_table_files(sites, pairs, settings, coupled, molecules)
    return _finish(material, sigma, correlated, seed, coupled)


def to_pandas(G: nx.Graph) -> "tuple[pd.DataFrame, pd.DataFrame]":
    """The tables of sites and of arcs, one row each, from which `from_pandas` rebuilds `G`.

    The graph's own attributes travel in `sites.attrs`.

    >>> sites, pairs = to_pandas(lattice((3, 3, 3)))
    >>> list(pairs.columns)
    ['i', 'j', 'rate', 'coupling', 'reorganization', 'dx', 'dy', 'dz']
    """
    return writing.to_frames(to_whole_material(G))


def write_tables(G: nx.Graph, sites: PathLike, pairs: PathLike) -> None:
    """Write files from which `read_tables` rebuilds `G`: .csv or .tsv (also .gz), .parquet."""
    writing.write_table_files(to_whole_material(G), sites, pairs)


def read_votca(
    path: PathLike, *, carrier_type: str = "hole", frame: int | None = None
) -> nx.DiGraph:
    """The periodic graph in a VOTCA state file, HDF5 or SQLite, at 300 K and no field.

    `frame` is one of `votca_frames(path)`, by default the last that the file lists. Pairs with
    J = 0 are no arcs.

    Raises
    ------
    InputError
        If the file is missing, truncated or not a state file, or has no couplings or no λ.
    """
    return to_graph(with_changes(votca.read_state(path, carrier_type, frame)))


def read_tofet(
    xyz: PathLike,
    edge: PathLike,
    sim: PathLike | None = None,
    *,
    reorganization: float | None = None,
) -> nx.DiGraph:
    """The graph in ToFeT's files, along z, at the first temperature and field of the .sim file.

    Without `sim` and `reorganization`, the one .sim file beside `xyz` is used.

    Raises
    ------
    InputError
    """
    return to_graph(with_changes(tofet.read_parts(xyz, edge, sim, reorganization)))
