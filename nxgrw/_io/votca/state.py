"""VOTCA state files of either container: what their columns mean."""

import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Mask
from nxgrw._base.errors import InputError
from nxgrw._base.files import PathLike
from nxgrw._io import content
from nxgrw._io.votca import hdf5, sqlite
from nxgrw._io.votca.frame import Frame
from nxgrw._physics.constants import CHARGES
from nxgrw._physics.geometry.cell import OPEN_SPACE, make_cell
from nxgrw._physics.material import Material, mirror

_READERS = {"hdf5": hdf5, "sqlite": sqlite}


def _container(path: PathLike) -> str:
    kind = content.kind_of(path)
    if kind not in _READERS:
        raise InputError(f"{path} is not a VOTCA state file: it is neither HDF5 nor SQLite")
    return kind


def votca_frames(path: PathLike) -> list[int]:
    """List the frames in a VOTCA state file.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    list of int
        Their steps for HDF5, and their ids for SQLite.

    Raises
    ------
    InputError
        If it is no state file.
    """
    return list(_READERS[_container(path)].frames(path).present)


def default_frame(path: PathLike) -> int:
    """The last one that the file lists, which is the one that VOTCA has worked on."""
    found, listed = _READERS[_container(path)].frames(path)
    if not found:
        raise InputError(f"{path} holds no frames")
    return int((listed or found)[-1])


def read_state(path: PathLike, carrier_type: str, frame: int | None) -> Material:
    """The material of one frame, without rates."""
    checks.one_of("carrier_type", carrier_type, CHARGES)
    frame = default_frame(path) if frame is None else _existing_frame(path, frame)
    state = _READERS[_container(path)].read_frame(path, frame, carrier_type[0])
    _check_segments(path, state)
    coupled = _coupled_pairs(path, state, carrier_type)
    tails, heads = np.searchsorted(state.ids, state.pairs[coupled]).T.astype(np.int32)
    material = mirror(
        Material(
            state.ids.tolist(),
            tails,
            heads,
            positions=state.positions,
            energies=state.energies,
            species=state.species,
            couplings=np.sqrt(state.squared_couplings[coupled]),
            displacements=state.steps[coupled],
            cell=make_cell(state.box.T) if state.box.any() else OPEN_SPACE,
            carrier_type=carrier_type,
        )
    )
    # XTP subtracts the outer part on the way back, which breaks detailed balance; we add it.
    outer = np.tile(state.outer_reorganizations[coupled], 2)
    reorganizations = state.discharging[material.tails] + state.charging[material.heads] + outer
    if not reorganizations.any():
        raise InputError(
            f"{path} has no {carrier_type} reorganization energies: λ is 0 for every pair. "
            "Compute the internal energies first"
        )
    return material.replace(reorganizations=reorganizations)


def _existing_frame(path: PathLike, frame: int) -> int:
    frames = votca_frames(path)
    if frame not in frames:
        shown = ", ".join(map(str, frames[:10]))
        if len(frames) > 10:
            shown += " …"
        raise InputError(f"{path} has no frame {frame!r}; its frames are {shown}")
    return int(frame)


def _check_segments(path: PathLike, state: Frame) -> None:
    ids = state.ids.tolist()
    if not ids or len(set(ids)) < len(ids):
        raise InputError(f"{path} has no segments, or two with the same id")
    for values, what in ((state.positions, "position"), (state.energies, "energy")):
        finite = np.isfinite(values).reshape(len(ids), -1).all(axis=1)
        if not finite.all():
            raise InputError(f"{path}: segment {ids[finite.argmin()]} has a NaN {what}")


def _coupled_pairs(path: PathLike, state: Frame, carrier_type: str) -> Mask:
    bad = ~(state.squared_couplings >= 0)
    if bad.any():
        first, second = state.pairs[bad.argmax()]
        raise InputError(f"{path}: the pair {first}, {second} has a negative or NaN J²")
    coupled = state.squared_couplings > 0
    if not coupled.any():
        raise InputError(
            f"{path} has no {carrier_type} couplings: it has no pairs, or J² is 0 for all of them. "
            "Compute the transfer integrals first, or choose the other carrier type"
        )
    pairs = state.pairs[coupled]
    unknown = ~np.isin(pairs, state.ids)
    if unknown.any():
        raise InputError(f"{path}: a pair names segment {pairs[unknown][0]}, which is not there")
    return coupled
