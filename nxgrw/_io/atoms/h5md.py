"""H5MD trajectories. MDAnalysis refuses those with no units, and drops a box's walls.

P. de Buyl, P. H. Colberg and F. Höfling, Comput. Phys. Commun. 185, 1546 (2014).
"""

from contextlib import ExitStack
from typing import Any

import h5py
import numpy as np

from nxgrw._base.checks import in_our_unit
from nxgrw._base.units import size_of
from nxgrw._io.atoms.damage import Unreadable
from nxgrw._io.atoms.records import Frame, shortest_decimals


class H5mdFrames:
    def __init__(self, path: str, resources: ExitStack) -> None:
        file = resources.enter_context(h5py.File(path, "r"))
        groups = [group for group in file["particles"].values() if "position" in group]
        if not groups:
            raise Unreadable("it has no positions")
        # Further groups are subsets of the particles, sampled for their own sake.
        self._particles = max(groups, key=lambda group: _values(group["position"]).shape[-2])

    def __len__(self) -> int:
        position = self._particles["position"]
        return len(position["value"]) if isinstance(position, h5py.Group) else 1

    def __getitem__(self, index: int) -> Frame:
        particles = self._particles
        positions = _in_frame(particles["position"], index).astype(float)
        if positions.shape[1] != 3:
            raise Unreadable(f"its positions have {positions.shape[1]} coordinates, not 3")
        if "id" in particles:
            positions = positions[np.argsort(_in_frame(particles["id"], index), kind="stable")]
        unit = _unit(particles["position"])
        box = particles.get("box")
        if box is None or "edges" not in box:
            return Frame(positions, unit=unit)
        edges = shortest_decimals(_in_frame(box["edges"], index))
        edge_unit = _unit(box["edges"])
        if unit and edge_unit:
            edges *= edge_unit / unit
        boundaries = box.attrs.get("boundary", ["periodic"] * 3)
        return Frame(
            positions,
            np.diag(edges) if edges.ndim == 1 else edges,
            periodic=tuple(_text(boundary) == "periodic" for boundary in boundaries),
            unit=unit or edge_unit,
        )


def _values(element: h5py.Group | h5py.Dataset) -> Any:
    """What changes in time is a group, with a row of values for each frame."""
    return element["value"] if isinstance(element, h5py.Group) else element


def _in_frame(element: h5py.Group | h5py.Dataset, index: int) -> np.ndarray:
    return np.asarray(element["value"][index] if isinstance(element, h5py.Group) else element)


def _text(value: str | bytes | np.ndarray) -> str:
    value = np.ravel(value)[0]
    return value.decode() if isinstance(value, bytes) else str(value)


def _unit(element: h5py.Group | h5py.Dataset) -> float | None:
    """In nm. The format allows a factor, as in "0.1 nm"."""
    stated = _text(_values(element).attrs.get("unit", ""))
    if not stated:
        return None
    return size_of(stated, "length") or float(in_our_unit("its unit of length", stated, "length"))
