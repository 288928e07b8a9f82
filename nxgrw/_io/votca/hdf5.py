"""VOTCA-XTP's state.hdf5."""

import functools
import io
import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nxgrw._base.errors import Error, InputError
from nxgrw._base.files import PathLike
from nxgrw._base.progress import Progress
from nxgrw._io.content import check_size, is_compressed, read_bytes
from nxgrw._io.votca.frame import FrameNumbers, StateFrame

if TYPE_CHECKING:
    import h5py

# VOTCA's own values, so that our rates and positions equal the ones it prints.
_BOHR = 0.052917721092
_HARTREE = 27.21138602
_VOTCA_MASSES = {"H": 1.00794, "C": 12.0107, "S": 32.066}
_ATOM_FIELDS = ("element", "pos.x", "pos.y", "pos.z")
# The environment's and the molecule's parts of a site energy; λ on discharging and on charging.
_ENERGY_TERMS = ("site_eng", "U_xX_nN", "U_nX_nN", "U_xN_xX")


def _open(path: PathLike) -> "h5py.File":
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
def _opened(path: PathLike) -> Iterator["h5py.File"]:
    try:
        with _open(path) as file:
            if "frames" not in file:
                held = ", ".join(map(repr, itertools.islice(file, 5))) or "nothing"
                raise InputError(
                    f"{path} is an HDF5 file, but neither a VOTCA state file, which has 'frames', "
                    f"nor H5MD: it holds {held}. Save its sites and pairs as tables"
                )
            yield file
    except Error:
        raise
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path} is a truncated or damaged HDF5 file ({error})") from error
    except (KeyError, ValueError, IndexError, TypeError, AttributeError) as error:
        # h5py and NumPy both name what they did not find.
        named = re.search(r"'([^']+)'|field of name (\S+)", " ".join(map(str, error.args)))
        lacking = f"it lacks {named[1] or named[2]!r}" if named else "its layout is another"
        raise InputError(
            f"{path} is not a complete VOTCA state file: {lacking}. Each frame needs its box, its "
            "segments with their atoms and energies, and the neighbour list's couplings"
        ) from error


def _read(path: PathLike, dataset: "h5py.Dataset") -> np.ndarray:
    check_size(path, dataset.size * dataset.dtype.itemsize, 4)
    return np.asarray(dataset[()])


def _text(value: object) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


@functools.cache
def _mass(stored: bytes | str) -> float:
    element = _text(stored)
    if element in _VOTCA_MASSES:
        return _VOTCA_MASSES[element]
    import periodictable

    return float(periodictable.elements.symbol(element.strip().capitalize()).mass)


def frames(path: PathLike) -> FrameNumbers:
    with _opened(path) as file:
        listed = [int(step) for step in _read(path, file["frames"]).ravel()]
        names = [name for name in file if re.fullmatch(r"frame_-?\d+", name)]
    groups = {int(name.removeprefix("frame_")) for name in names}
    if groups <= set(listed):
        return FrameNumbers(listed, listed)
    return FrameNumbers(sorted({*groups, *listed}), listed)


class _Layout(NamedTuple):
    stored_type: "h5py.h5t.TypeID"
    dtype: np.dtype
    memory_type: "h5py.h5t.TypeID"


class _RawReader:
    """Reads through h5py's low level. Its usual objects take far longer than a segment's data."""

    def __init__(self, path: PathLike) -> None:
        self._path = path
        self._layouts: list[_Layout] = []
        self._numbers: dict[bytes, np.ndarray] = {}

    def number(self, group: "h5py.h5g.GroupID", name: bytes) -> float:
        """An attribute's. Asking for its type and shape would take twice as long as reading it."""
        from h5py import h5a, h5t

        attribute = h5a.open(group, name)
        try:
            attribute.read(self._numbers[name], mtype=h5t.NATIVE_DOUBLE)
        except (KeyError, TypeError):
            # It is the first of its name, or of another shape than the last.
            self._numbers[name] = np.zeros(attribute.shape)
            attribute.read(self._numbers[name], mtype=h5t.NATIVE_DOUBLE)
        return float(self._numbers[name].item(0))

    def read(
        self, source: "h5py.h5d.DatasetID | h5py.h5a.AttrID", *selection: object
    ) -> np.ndarray:
        layout = self._layout_of(source.get_type())
        count = source.get_space().get_simple_extent_npoints()
        # The check itself is slow, and no molecule is so large.
        if count > 1000:
            check_size(self._path, count * layout.dtype.itemsize, 4)
        values = np.zeros(count, layout.dtype)
        source.read(*selection, values, mtype=layout.memory_type)
        return values

    def _layout_of(self, stored_type: "h5py.h5t.TypeID") -> _Layout:
        for layout in self._layouts:
            if layout.stored_type == stored_type:
                return layout
        from h5py import h5t

        dtype = stored_type.dtype
        if dtype.names:
            dtype = np.dtype([(name, dtype[name]) for name in _ATOM_FIELDS])
        self._layouts.append(_Layout(stored_type, dtype, h5t.py_create(dtype)))
        return self._layouts[-1]


class _Segment(NamedTuple):
    """In bohr and hartree."""

    id: int
    kind: str
    centre: list[float]
    #: Those of `_ENERGY_TERMS`.
    energies: list[float]


def _segments(path: PathLike, parent: "h5py.Group", carrier: str) -> Iterator[_Segment]:
    from h5py import h5a, h5d, h5g, h5s

    reader = _RawReader(path)

    terms = [f"{term}_{carrier}".encode() for term in _ENERGY_TERMS]
    with Progress("reading segments", parent.get_num_objs(), "segments") as progress:
        members: list[bytes] = []
        parent.links.iterate(members.append)
        for member in members:
            group = h5g.open(parent, member)
            atoms = reader.read(h5d.open(group, b"atoms"), h5s.ALL, h5s.ALL)
            masses = np.array([_mass(element) for element in atoms["element"].tolist()])
            total = masses.sum() or np.nan
            yield _Segment(
                id=int(reader.number(group, b"id")),
                kind=_text(reader.read(h5a.open(group, b"type"))[0]),
                centre=[masses @ atoms[f"pos.{axis}"] / total for axis in "xyz"],
                energies=[reader.number(group, term) for term in terms],
            )
            progress.advance()


def read_frame(path: PathLike, step: int, carrier: str) -> StateFrame:
    with _opened(path) as file:
        frame = file[f"frame_{step}"]
        segments = sorted(_segments(path, frame["segments"].id, carrier))
        centres = np.array([segment.centre for segment in segments], float).reshape(-1, 3)
        energies = np.array([segment.energies for segment in segments], float).reshape(-1, 4)
        external, internal, discharging, charging = energies.T
        listed = "neighborlist/pairs" in frame
        pairs = _read(path, frame["neighborlist/pairs"]).ravel() if listed else None

        def columns(*wanted: str) -> np.ndarray:
            if pairs is None:
                return np.zeros((0, len(wanted)))
            return np.column_stack([pairs[name] for name in wanted])

        return StateFrame(
            box=_read(path, frame["box"]).reshape(3, 3) * _BOHR,
            ids=np.array([segment.id for segment in segments], np.int64),
            species=np.array([segment.kind for segment in segments], object),
            positions=centres * _BOHR,
            external_energies=external * _HARTREE,
            internal_energies=internal * _HARTREE,
            discharging=discharging * _HARTREE,
            charging=charging * _HARTREE,
            pairs=columns("Seg1Id", "Seg2Id").astype(np.int64),
            steps=columns("delta_Rx", "delta_Ry", "delta_Rz") * _BOHR,
            squared_couplings=columns(f"jeff2{carrier}")[:, 0] * _HARTREE**2,
            outer_reorganizations=columns(f"lambda0{carrier}")[:, 0] * _HARTREE,
        )
