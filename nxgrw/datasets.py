"""Real films to try nxgrw on. This is the only part of the package that uses the network.

A file is downloaded on first use, checked against its hash and kept in the user's cache folder, or
in the folder that the environment variable ``NXGRW_CACHE`` names.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from nxgrw._base.errors import InputError
from nxgrw._base.files import check_writable, replacing

if TYPE_CHECKING:
    import networkx as nx

__all__ = ["thiophene", "thiophene_file"]


class _Remote(NamedTuple):
    name: str
    url: str
    sha256: str


_THIOPHENE = _Remote(
    "thiophene.hdf5",
    "https://raw.githubusercontent.com/votca/votca/5bc75320f2db39a85c7fb44f5cee0395b052205c"
    "/xtp-tutorials/LAMMPS/KMC_Thiophene/state.hdf5",
    "6e6f8be0681eb9370094a9b6d87f874f82c26e779bab6ed6c36c37e4967efb40",
)
# In seconds, for a server that does not answer.
_TIMEOUT = 30


def _cached(remote: _Remote) -> Path:
    """Where the file is kept, whether or not it is there yet."""
    import pooch

    folder = os.environ.get("NXGRW_CACHE") or pooch.os_cache("nxgrw")
    return Path(folder).expanduser() / remote.name


def _fetch(remote: _Remote) -> Path:
    import pooch

    path = _cached(remote)
    if not path.is_file():
        _download(remote, path)
    elif pooch.file_hash(str(path)) != remote.sha256:
        # It may be a file that the user put there, so it is not replaced.
        raise InputError(
            f"{path} is not the expected file, since its SHA-256 hash differs; remove it, or "
            f"replace it by {remote.url}"
        )
    return path


def _download(remote: _Remote, path: Path) -> None:
    """Not by `pooch.retrieve`, which leaves a file that only its owner can read."""
    import pooch

    advice = (
        f"Get the file another way and save it as {path}, or set NXGRW_CACHE to a folder that has "
        f"{path.name}"
    )

    def failure(cause: str) -> InputError:
        return InputError(f"could not download {remote.url} into {path.parent} ({cause}). {advice}")

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        check_writable(path)
    except (OSError, InputError) as error:
        raise failure("that folder cannot be written") from error
    with replacing(path) as temporary:
        try:
            pooch.HTTPDownloader(timeout=_TIMEOUT)(remote.url, str(temporary), None)
        except OSError as error:
            raise failure(type(error).__name__) from error
        if pooch.file_hash(str(temporary)) != remote.sha256:
            raise failure("its hash was wrong")


def thiophene_file() -> Path:
    """Fetch the VOTCA state file of the thiophene film.

    Returns
    -------
    pathlib.Path
        The file in the cache, for `nxgrw.Film` or `nxgrw.read_votca`.

    Raises
    ------
    InputError
        If it is not in the cache and cannot be downloaded. The message says where to put it.

    See Also
    --------
    thiophene : The same film as a graph, and where it comes from.
    """
    return _fetch(_THIOPHENE)


def thiophene(*, carrier_type: str = "hole") -> nx.DiGraph:
    """Load a periodic film of 1,000 thiophene molecules, with couplings and site energies.

    The film was made by the VOTCA developers for their tutorial [1]_ [2]_, and is under the
    Apache-2.0 licence. It is downloaded on first use.

    Parameters
    ----------
    carrier_type : {"hole", "electron"}
        Whose energies and couplings to take.

    Returns
    -------
    networkx.DiGraph
        The periodic box, with Marcus rates at 300 K and no field.

    Raises
    ------
    InputError
        If it is not in the cache and cannot be downloaded. The message says where to put it.

    References
    ----------
    .. [1] https://github.com/votca/votca, ``xtp-tutorials/LAMMPS/KMC_Thiophene/state.hdf5``.
    .. [2] V. Rühle et al., "Microscopic simulations of charge transport in disordered organic
       semiconductors", J. Chem. Theory Comput. 7, 3335 (2011).
    """
    from nxgrw._sources.readers import read_votca

    return read_votca(thiophene_file(), carrier_type=carrier_type)
