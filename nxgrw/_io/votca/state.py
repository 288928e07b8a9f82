"""VOTCA state files of either container: what their columns mean."""

from __future__ import annotations

import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Mask
from nxgrw._base.doubts import doubt, is_a_command, option
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._base.files import PathLike
from nxgrw._io import content
from nxgrw._io.tables.options import Purpose
from nxgrw._io.votca import hdf5, sqlite
from nxgrw._io.votca.frame import StateFrame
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


def read_state(path: PathLike, carrier_type: str, frame: int | None, purpose: Purpose) -> Material:
    """The material of one frame, without rates."""
    checks.parameter("carrier_type", carrier_type)
    frame = default_frame(path) if frame is None else _existing_frame(path, frame)
    reader = _READERS[_container(path)]
    state = reader.read_frame(path, frame, carrier_type[0])
    _check_segments(path, state)
    coupled = _coupled_pairs(path, state, carrier_type)
    tails, heads = np.searchsorted(state.ids, state.pairs[coupled]).T.astype(np.int32)
    material = mirror(
        Material(
            state.ids.tolist(),
            tails,
            heads,
            positions=state.positions,
            energies=state.external_energies + state.internal_energies,
            species=state.species,
            couplings=np.sqrt(state.squared_couplings[coupled]),
            displacements=state.steps[coupled],
            cell=make_cell(state.box.T) if state.box.any() else OPEN_SPACE,
            carrier_type=carrier_type,
        )
    )
    # XTP 2022.1 subtracts the outer part on the way back, which breaks detailed balance; we add it.
    outer = np.tile(state.outer_reorganizations[coupled], 2)
    reorganizations = state.discharging[material.tails] + state.charging[material.heads] + outer
    if not reorganizations.any():
        raise InputError(
            f"{path} has no {carrier_type} reorganization energies: λ is 0 for every pair. "
            "Compute the internal energies first"
        )
    material = material.replace(reorganizations=reorganizations)

    # VOTCA stores the energies that it has not computed as 0.
    if state.external_energies.any():
        return _with_uncomputed_marked(path, material, state.external_energies == 0, purpose)
    if not purpose.draws_energies:
        (other,) = set(CHARGES) - {carrier_type}
        lack = f"{path} has no site energies for {carrier_type}s"
        if reader.read_frame(path, frame, other[0]).external_energies.any():
            doubt(f"{lack}, though it has them for {other}s; {_draw_them()}")
        else:
            warn(f"{lack}, so the film has no energetic disorder; {_draw_them()}", DataWarning)
    return material


def _draw_them() -> str:
    return f"compute them, or draw all with their width in eV, as in {option(sigma=0.1)}"


def _with_uncomputed_marked(
    path: PathLike, material: Material, is_lacking: Mask, purpose: Purpose
) -> Material:
    """With NaN for the energies that are lacking, which are a doubt."""
    species = np.asarray(material.species)
    # A solvent has neither energies nor couplings.
    takes_part = ~is_lacking | np.isin(np.arange(material.size), material.tails)
    is_lacking = is_lacking & np.isin(species.astype(str), species[takes_part].astype(str))
    counted = is_lacking & ~np.isin(species.astype(str), list(purpose.excluded))
    if counted.any() and not purpose.draws_energies:
        advice = _draw_them()
        name = species[counted.argmax()]
        if is_a_command() and is_lacking[species == name].all():
            advice += f", or leave out a species with {option(exclude=name)}"
        doubt(
            f"{path}: {counted.sum():,} of {material.size:,} segments have a site "
            f"energy for {material.carrier_type}s of exactly 0, which is VOTCA's mark for one that "
            f"was not computed (the first is {material.ids[counted.argmax()]}); {advice}"
        )
    return material.replace(energies=np.where(is_lacking, np.nan, np.asarray(material.energies)))


def _existing_frame(path: PathLike, frame: int) -> int:
    frames = votca_frames(path)
    if frame not in frames:
        shown = ", ".join(map(str, frames[:10]))
        if len(frames) > 10:
            shown += " …"
        raise InputError(f"{path} has no frame {frame!r}; its frames are {shown}")
    return int(frame)


def _check_segments(path: PathLike, state: StateFrame) -> None:
    ids = state.ids.tolist()
    if not ids or len(set(ids)) < len(ids):
        raise InputError(f"{path} has no segments, or two with the same id")
    energies = state.external_energies + state.internal_energies
    for values, what in ((state.positions, "position"), (energies, "energy")):
        finite = np.isfinite(values).reshape(len(ids), -1).all(axis=1)
        if not finite.all():
            raise InputError(f"{path}: segment {ids[finite.argmin()]} has a NaN {what}")


def _coupled_pairs(path: PathLike, state: StateFrame, carrier_type: str) -> Mask:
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
