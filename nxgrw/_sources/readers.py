"""Graphs from tables and from files. Each reader names a format, and returns its `Film`'s graph."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Unpack

import networkx as nx

from nxgrw._base.argument_types import Box, Energy, Seed
from nxgrw._base.files import PathLike
from nxgrw._io.tables.options import AtomKeywords, TableKeywords
from nxgrw._sources.film import Film
from nxgrw._sources.formats import (
    AtomFiles,
    DataFrames,
    Morphology,
    NamedTables,
    StateFile,
    Tables,
    ToFeT,
)
from nxgrw._sources.source import Source

if TYPE_CHECKING:
    import pandas as pd


def _graph_of(
    source: Source,
    sigma: Energy | None = None,
    correlated: bool | str = False,
    seed: Seed = None,
    frame: int | None = None,
) -> nx.DiGraph:
    film = Film(source, sigma=sigma, correlated=correlated)
    film._require_use_of_tail()
    return film.graph(seed, frame=frame)


def from_pandas(
    sites: pd.DataFrame | None,
    pairs: pd.DataFrame | Sequence[pd.DataFrame] | None = None,
    *,
    box: Box | None = None,
    periodic: bool | Sequence[bool] | None = None,
    carrier_type: str | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    units: Mapping[str, str] | None = None,
    reorganization: Energy | None = None,
    directed: bool | None = None,
    cutoff: float | str | None = None,
    coupling: Energy | None = None,
    coupling_distance: float | str | None = None,
    decay_length: float | str | None = None,
    estimate_couplings: bool = False,
    sigma: Energy | None = None,
    correlated: bool | str = False,
    seed: Seed = None,
) -> nx.DiGraph:
    """Build a material from a table of sites and a table of pairs.

    The manual's page on your own data lists the other column names and the units that are
    recognised.

    Parameters
    ----------
    sites : pandas.DataFrame or None
        With the columns ``id, x, y, z, energy`` (nm, eV), and optionally ``role`` and ``species``.
    pairs : pandas.DataFrame or a list of them, optional
        With ``i, j, coupling, reorganization`` (eV) and optionally ``dx, dy, dz``; or just ``i, j,
        rate``. In a crystal's unit cell, ``dx, dy, dz`` or the whole cell vectors ``na, nb, nc``
        name the image of ``j``.
    box : float, str or sequence, optional
        The cell in nm: one length; three; those and three angles; three vectors as rows; or a .gro
        file's nine numbers. Any length may be text with a unit, such as "5A".
    periodic : bool or three bools, optional
        Which axes repeat. By default all, if there is a box.
    carrier_type : {"hole", "electron"}, optional
        The carrier, which sets the sign of its charge.
    columns : mapping, optional
        From our name for a column to the table's header, such as ``{"coupling": "t"}``. None
        says that no column is that quantity.
    units : mapping, optional
        From "length", "energy" or one of our column names to a unit, such as ``{"length": "Å"}``.
        "energy" is for J and λ too, and "site_energy" for the sites alone.
    reorganization : float or str, optional
        One λ (eV) for all pairs. Like the other energies it may have a unit, as in "200meV".
    directed : bool, optional
        True if each row is one arc. By default a pair that is listed once goes both ways.
    cutoff : float or str, optional
        Without a table of pairs, or with `estimate_couplings`: join the sites within this distance
        (nm).
    coupling : float or str, optional
        J (eV) of those pairs at `coupling_distance`.
    coupling_distance : float or str, optional
        In nm. By default the shortest pair's distance.
    decay_length : float or str, optional
        The distance (nm) over which J² falls by a factor of e.
    estimate_couplings : bool
        Whether to draw the couplings of empty cells, and of the pairs within `cutoff` that the
        table lacks, as `nxgrw.estimate_couplings` does.
    sigma : float or str, optional
        Draw Gaussian site energies with this standard deviation (eV), in place of any that were
        read.
    correlated : bool or "dipolar"
        How drawn energies correlate: not at all, by the paper's moving averages, or as in a film of
        randomly oriented dipoles.
    seed : int, random.Random or numpy.random.Generator, optional
        For the random numbers. By default they differ on every call.

    Returns
    -------
    networkx.DiGraph
        The material, with Marcus rates at 300 K and no field unless the input says otherwise.

    Raises
    ------
    InputError
        It names the row and column at fault, or every doubt and the option that settles it.

    See Also
    --------
    read_tables : The same from files.
    to_pandas : The way back.

    Examples
    --------
    >>> import pandas as pd
    >>> sites = pd.DataFrame({"id": ["a", "b"], "x [Å]": [0, 8], "y [Å]": 0, "z [Å]": 0, "eps": 0})
    >>> pairs = pd.DataFrame({"site1": ["a"], "site2": ["b"], "J (meV)": [5], "lambda": [0.2]})
    >>> arc = from_pandas(sites, pairs).edges["b", "a"]
    >>> arc["coupling"], arc["dx"]
    (0.005, -0.8)
    """
    options = AtomKeywords(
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
        estimate_couplings=estimate_couplings,
    )
    return _graph_of(DataFrames(NamedTables(sites, pairs), options), sigma, correlated, seed)


def read_tables(
    sites: PathLike | None,
    pairs: PathLike | Sequence[PathLike] | None = None,
    *,
    box: Box | None = None,
    sigma: Energy | None = None,
    correlated: bool | str = False,
    seed: Seed = None,
    **options: Unpack[TableKeywords],
) -> nx.DiGraph:
    """Read a material from files of sites and pairs.

    The files may be delimited text (also gzipped), xlsx or Parquet, with the columns of
    `from_pandas`.

    Parameters
    ----------
    sites : str, path or None
        The file of sites.
    pairs : str, path or a list of them, optional
        The file of pairs, or several.
    box : float, str or sequence, optional
        The cell in nm: one length; three; those and three angles; three vectors as rows; or a .gro
        file's nine numbers. Any length may be text with a unit, such as "5A".
    sigma : float or str, optional
        Draw Gaussian site energies with this standard deviation (eV), in place of any that were
        read.
    correlated : bool or "dipolar"
        How drawn energies correlate: not at all, by the paper's moving averages, or as in a film of
        randomly oriented dipoles.
    seed : int, random.Random or numpy.random.Generator, optional
        For the random numbers. By default they differ on every call.
    **options : dict
        The other options of `from_pandas`, and two for text: ``encoding``, for a legacy code page
        other than Windows-1252, and ``decimal``, where a comma could mark decimals or thousands.
        For a file with no header, ``columns`` maps our names to column numbers from 0.

    Returns
    -------
    networkx.DiGraph
        The material, with Marcus rates at 300 K and no field unless the input says otherwise.

    Raises
    ------
    InputError
        It names the file, row and column at fault.
    TooLargeError
        If the graph does not fit in memory.
    """
    source = Tables(NamedTables(sites, pairs), {"box": box, **options})
    return _graph_of(source, sigma, correlated, seed)


def read_morphology(
    topology: PathLike,
    trajectory: PathLike | None = None,
    *,
    frame: int | None = None,
    group_by: str | int | None = None,
    masses: Mapping[str, float | str] | None = None,
    pairs: PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame] | None = None,
    sites: PathLike | pd.DataFrame | None = None,
    sigma: Energy | None = None,
    correlated: bool | str = False,
    seed: Seed = None,
    **options: Unpack[AtomKeywords],
) -> nx.DiGraph:
    """Read molecules from a file of atoms, such as a snapshot of molecular dynamics.

    Each molecule is made whole across the periodic faces and becomes a site at its centre of mass.
    The cell is the file's. This needs the ``md`` extra, which is MDAnalysis [1]_ and gsd.

    Parameters
    ----------
    topology : str or path
        The file that says which atoms there are.
    trajectory : str or path, optional
        The file with their positions, if that is another.
    frame : int, optional
        An index into the trajectory, from 0. By default the last.
    group_by : str or int, optional
        What makes a molecule: "bonds", "residue", or a number of atoms. By default the file's own.
    masses : mapping, optional
        From an atom's type or name to its mass (u) or its element, where the file does not tell.
    pairs : str, path, pandas.DataFrame or a list of them, optional
        Couplings, as for `read_tables`, which name the molecules by their numbers in the file. A
        table that has a molecule 0 where the file has none counts from 0, and so do the nodes then.
    sites : str, path or pandas.DataFrame, optional
        Site energies, numbered in the same way.
    sigma : float or str, optional
        Draw Gaussian site energies with this standard deviation (eV), in place of any that were
        read.
    correlated : bool or "dipolar"
        How drawn energies correlate: not at all, by the paper's moving averages, or as in a film of
        randomly oriented dipoles.
    seed : int, random.Random or numpy.random.Generator, optional
        For the random numbers. By default they differ on every call.
    **options : dict
        The other options of `read_tables`.

    Returns
    -------
    networkx.DiGraph
        The molecules. Without couplings and energies it has no rates.

    Raises
    ------
    InputError
        If the file leaves the molecules or their masses in doubt, or the tables' numbering does not
        fit the geometry.
    MissingExtraError
        Without MDAnalysis.

    References
    ----------
    .. [1] N. Michaud-Agrawal, E. J. Denning, T. B. Woolf and O. Beckstein, J. Comput. Chem. 32,
       2319 (2011).
    """
    has_tables = sites is not None or pairs is not None
    files = AtomFiles(topology, trajectory, NamedTables(sites, pairs) if has_tables else [])
    source = Morphology(files, {"group_by": group_by, "masses": masses, **options})
    return _graph_of(source, sigma, correlated, seed, frame)


def read_votca(
    path: PathLike,
    *,
    carrier_type: str = "hole",
    frame: int | None = None,
    sigma: Energy | None = None,
    correlated: bool | str = False,
    seed: Seed = None,
) -> nx.DiGraph:
    """Read the periodic material in a state file of VOTCA [1]_.

    Parameters
    ----------
    path : str or path
        The state file, in HDF5 or SQLite.
    carrier_type : {"hole", "electron"}
        Whose energies and couplings to take.
    frame : int, optional
        One of `votca_frames`. By default the last that the file lists.
    sigma, correlated, seed : optional
        To draw site energies in place of the file's, as in `read_tables`.

    Returns
    -------
    networkx.DiGraph
        The box, with Marcus rates at 300 K and no field. Pairs with J = 0 are no arcs.

    Raises
    ------
    InputError
        If the file is missing, truncated or not a state file, or has no couplings or no λ; or if it
        lacks site energies, and there is no `sigma`.

    References
    ----------
    .. [1] V. Rühle et al., J. Chem. Theory Comput. 7, 3335 (2011).
    """
    source = StateFile(path, {"carrier_type": carrier_type})
    return _graph_of(source, sigma, correlated, seed, frame)


def read_tofet(
    xyz: PathLike,
    edge: PathLike,
    sim: PathLike | None = None,
    *,
    reorganization: Energy | None = None,
) -> nx.DiGraph:
    """Read a film from the input files of ToFeT.

    Parameters
    ----------
    xyz : str or path
        The file of sites.
    edge : str or path
        The file of pairs.
    sim : str or path, optional
        The file of settings. Without it and `reorganization`, the one .sim file beside `xyz` is
        used.
    reorganization : float or str, optional
        One λ (eV) for all pairs. Like the other energies it may have a unit, as in "200meV".

    Returns
    -------
    networkx.DiGraph
        The film along z, at the first temperature and field of the settings.

    Raises
    ------
    InputError
        It names the file and line at fault.
    """
    return _graph_of(ToFeT((xyz, edge, sim), {"reorganization": reorganization}))
