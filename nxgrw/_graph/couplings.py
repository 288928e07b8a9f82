"""Couplings that were not computed: estimating them, and writing dimers to compute them from."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import networkx as nx

from nxgrw._base import checks
from nxgrw._base.argument_types import Length, RateLaw, Seed
from nxgrw._base.doubts import gathering_doubts, refuse
from nxgrw._base.errors import InputError
from nxgrw._base.files import PathLike
from nxgrw._graph.conversion import to_graph, to_whole_material
from nxgrw._io.atoms.options import AtomOptions
from nxgrw._io.tables.options import AtomKeywords
from nxgrw._physics.couplings.estimates import with_estimates
from nxgrw._physics.couplings.near_pairs import with_pairs_within
from nxgrw._physics.rates.computing import with_changes

if TYPE_CHECKING:
    import pandas as pd


def estimate_couplings(
    G: nx.Graph, *, cutoff: Length | None = None, law: RateLaw | None = None, seed: Seed = None
) -> nx.DiGraph:
    r"""Draw the couplings that were not computed, from those that were.

    Each arc that has no ``coupling``, or is ``estimated`` already, gets one draw and
    ``estimated=True``. A result on the new graph is for that draw, and warns of it.
    `data_uncertainty` gives an interval over many draws, and the pairs most worth computing. To
    enter a pair that has been computed since, set its ``coupling`` and delete its ``estimated``.

    Parameters
    ----------
    G : networkx.Graph
        A material with positions, and 20 or more known couplings.
    cutoff : float or str, optional
        Pairs within this distance (nm) that have no arc get one each way, with the median λ of
        their species' pairs. An arc with a coupling of 0 counts as known.
    law : str or callable, optional
        The rate law. It is needed only if the rates came from a function, which a graph cannot
        store.
    seed : int, random.Random or numpy.random.Generator, optional
        For the random numbers. By default they differ on every call.

    Returns
    -------
    networkx.DiGraph
        A new graph. If it has energies and λ, its rates follow under the conditions of `G`.

    Raises
    ------
    InputError
        If too few couplings are known, or none at the lengths that are needed.

    See Also
    --------
    data_uncertainty, write_dimers

    Notes
    -----
    A pair at the distance :math:`d` takes the coupling of one of the 20 known pairs :math:`k` that
    are most like it, along a line that is fitted to them all:

    .. math::

       \ln |J| = \ln |J_k| + b \, (d - d_k).

    Each draw gives the known pairs new random weights [1]_, so the error of that law counts too.
    Each pair of species has its own law, if it has enough known pairs. Cross-validation chooses
    between the distance of the centres, their vector, and the distance of the nearest atoms if the
    graph was read from atoms with ``estimate_couplings=True``.

    References
    ----------
    .. [1] D. B. Rubin, Ann. Statist. 9, 130 (1981).

    Examples
    --------
    >>> import nxgrw
    >>> G = nxgrw.lattice((5, 5, 5), periodic=True)
    >>> G.remove_edges_from([(i, j) for i, j in G.edges if min(i, j) > 9])
    >>> film = estimate_couplings(G, cutoff=1.5, seed=0)
    >>> G.size(), film.size(), sum(1 for *_, mark in film.edges(data="estimated") if mark)
    (310, 2250, 1940)
    """
    material = to_whole_material(G, uses_rates=False)
    if material.couplings is None and material.rates is not None:
        raise InputError("the arcs have rates but no couplings, so none can be estimated")
    had_rates = material.rates is not None
    if cutoff is not None:
        material = with_pairs_within(material, checks.parameter("cutoff", cutoff))
    film = with_estimates(material, seed)
    if (
        had_rates
        or law is not None
        or (film.energies is not None and film.reorganizations is not None)
    ):
        film = with_changes(film, law=law)
    return to_graph(film)


def write_dimers(
    topology: PathLike,
    trajectory: PathLike | None = None,
    *,
    pairs: Iterable[tuple[Hashable, Hashable]] | pd.Series | pd.DataFrame,
    folder: PathLike,
    frame: int | None = None,
    group_by: str | int | None = None,
    masses: Mapping[str, float | str] | None = None,
    sites: PathLike | pd.DataFrame | None = None,
    **options: Unpack[AtomKeywords],
) -> Path:
    """Write pairs of molecules as XYZ files, for a quantum-chemical calculation of their couplings.

    Each file has the first molecule's atoms and then the second's, in Å. Both are whole, and the
    second is at its image next to the first. The comment line says how many atoms each has. The
    film must have all its atoms: united atoms and beads give no molecule to compute.

    Beside the files is a table with an empty column ``coupling (eV)``. Fill it in, and give it to
    `read_morphology` with any earlier ones. No file is ever overwritten: the first table in a
    folder is ``pairs.csv``, and the next ``pairs_2.csv``.

    Parameters
    ----------
    topology, trajectory : str or path
        The files of atoms, as for `read_morphology`.
    pairs : iterable of pairs, pandas.Series or pandas.DataFrame
        The molecules' numbers, such as ``result.pairs_worth_computing.head(100)``. A table has the
        columns ``i`` and ``j``, and may name another image than the nearest by ``dx, dy, dz``.
    folder : str or path
        It is made if it does not exist.
    frame, group_by, masses, sites : optional
        As in `read_morphology`. Give `sites` if that table numbers the molecules from 0, and the
        file does not.
    **options : dict
        The other options of `read_morphology`.

    Returns
    -------
    pathlib.Path
        The table to fill in.

    Raises
    ------
    InputError
        If a molecule or an atom's element is not certain, or the folder has another dimer under the
        name of one of these. Nothing is written then.

    See Also
    --------
    estimate_couplings, data_uncertainty
    """
    from nxgrw._io.atoms.dimers import asked_for, write_dimer_files
    from nxgrw._io.atoms.molecules import open_morphology

    # The pairs are given, so nothing is estimated.
    checks.optional("estimate_couplings", options.pop("estimate_couplings", None))
    given: dict[str, Any] = dict(options)
    settings = AtomOptions(group_by=group_by, masses=masses, has_tables=True, **given)
    with open_morphology(topology, trajectory, settings) as reader, gathering_doubts() as doubts:
        molecules = reader.read(frame)
        arcs = asked_for(molecules, pairs, sites, settings)
    refuse(doubts)
    return write_dimer_files(molecules, arcs, folder)
