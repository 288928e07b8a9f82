"""VOTCA-XTP's state.hdf5."""

import functools
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from nxgrw._base.errors import Error, InputError
from nxgrw._base.files import PathLike
from nxgrw._base.progress import Progress
from nxgrw._io.content import check_size, is_compressed, read_bytes
from nxgrw._io.votca.frame import Frame

# VOTCA's own values, so that our rates and positions equal the ones it prints.
_BOHR = 0.052917721092
_HARTREE = 27.21138602
_VOTCA_MASSES = {"H": 1.00794, "C": 12.0107, "S": 32.066}


def _open(path: PathLike) -> Any:
    import h5py

    if is_compressed(path):
        return h5py.File(io.BytesIO(read_bytes(path, 2)), "r")
    try:
        # Without a lock, so that files on read-only and network mounts open.
        return h5py.File(path, "r", locking=False)
    except OSError:
        # HDF5 insists on the same locking as the caller's, who may have the file open.
        return h5py.File(path, "r")


@contextmanager
def _opened(path: PathLike) -> Iterator[Any]:
    try:
        with _open(path) as file:
            yield file
    except Error:
        raise
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path} is a truncated or damaged HDF5 file ({error})") from error
    except (KeyError, ValueError, IndexError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not a complete VOTCA state file ({error})") from error


def _read(path: PathLike, dataset: Any) -> np.ndarray:
    check_size(path, dataset.size * dataset.dtype.itemsize, 4)
    return np.asarray(dataset[()])


def _text(value: Any) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


@functools.cache
def _mass(stored: Any) -> float:
    if (element := _text(stored)) in _VOTCA_MASSES:
        return _VOTCA_MASSES[element]
    import periodictable

    return float(periodictable.elements.symbol(element.strip().capitalize()).mass)


def frames(path: PathLike) -> tuple[list[int], list[int]]:
    """All steps, and those in the file's own list, where VOTCA enters only the first."""
    with _opened(path) as file:
        listed = [int(step) for step in _read(path, file["frames"]).ravel()]
        groups = {int(name[6:]) for name in file if re.fullmatch(r"frame_-?\d+", name)}
        return listed if groups <= set(listed) else sorted({*groups, *listed}), listed


def _segments(path: PathLike, parent: Any, terms: list[str]) -> Iterator[tuple[Any, ...]]:
    """Each one's id, type, centre and `terms`. h5py's own objects take far longer."""
    from h5py import h5a, h5d, h5g, h5s, h5t

    layouts: list[tuple[Any, np.dtype, Any]] = []

    def read(source: Any, *selection: Any) -> np.ndarray:
        stored, count = source.get_type(), source.get_space().get_simple_extent_npoints()
        if (layout := next((known for known in layouts if known[0] == stored), None)) is None:
            dtype = stored.dtype
            if dtype.names:
                dtype = np.dtype(
                    [(name, dtype[name]) for name in ("element", "pos.x", "pos.y", "pos.z")]
                )
            layouts.append(layout := (stored, dtype, h5t.py_create(dtype)))
        if count > 1000:
            check_size(path, count * layout[1].itemsize, 4)
        source.read(*selection, values := np.zeros(count, layout[1]), mtype=layout[2])
        return values

    with Progress("reading segments", parent.get_num_objs(), "segments") as progress:
        members: list[bytes] = []
        parent.links.iterate(members.append)
        for member in members:
            group = h5g.open(parent, member)
            atoms = read(h5d.open(group, b"atoms"), h5s.ALL, h5s.ALL)
            masses = np.array([_mass(element) for element in atoms["element"].tolist()])
            total = masses.sum() or np.nan
            centre = [masses @ atoms[f"pos.{axis}"] / total for axis in "xyz"]
            site, kind, *values = (
                read(h5a.open(group, name.encode()))[0] for name in ("id", "type", *terms)
            )
            yield int(site), _text(kind), *centre, *values
            progress.advance()


def read_frame(path: PathLike, step: int, carrier: str) -> Frame:
    names = [f"{term}_{carrier}" for term in ("site_eng", "U_xX_nN", "U_nX_nN", "U_xN_xX")]
    with _opened(path) as file:
        frame = file[f"frame_{step}"]
        segments = list(_segments(path, frame["segments"].id, names))
        segments.sort()
        numbers = np.array([segment[2:] for segment in segments], float).reshape(-1, 7)
        listed = "neighborlist/pairs" in frame
        pairs = _read(path, frame["neighborlist/pairs"]).ravel() if listed else None

        def columns(*wanted: str) -> np.ndarray:
            if pairs is None:
                return np.zeros((0, len(wanted)))
            return np.column_stack([pairs[name] for name in wanted])

        return Frame(
            box=_read(path, frame["box"]).reshape(3, 3) * _BOHR,
            ids=np.array([segment[0] for segment in segments], np.int64),
            species=np.array([segment[1] for segment in segments], object),
            positions=numbers[:, :3] * _BOHR,
            energies=(numbers[:, 3] + numbers[:, 4]) * _HARTREE,
            discharging=numbers[:, 5] * _HARTREE,
            charging=numbers[:, 6] * _HARTREE,
            pairs=columns("Seg1Id", "Seg2Id").astype(np.int64),
            steps=columns("delta_Rx", "delta_Ry", "delta_Rz") * _BOHR,
            squared_couplings=columns(f"jeff2{carrier}")[:, 0] * _HARTREE**2,
            outer_reorganizations=columns(f"lambda0{carrier}")[:, 0] * _HARTREE,
        )
