"""Cutting a film open, and measuring along its transport axis."""

import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.errors import InputError
from nxgrw._physics.constants import AXES
from nxgrw._physics.geometry.cell import Cell
from nxgrw._physics.material import BULK, MISMATCH, SINK, SOURCE, Material

# nm. Keeps a lattice plane that lies exactly `thickness` deep in one piece.
_SLACK = 1e-9
_REPEAT = "repeat the cell along that axis, with repeat (--repeat)"


def axis_normal(material: Material) -> Floats:
    if material.axis is None:
        return np.array([1.0, 0.0, 0.0])
    return material.cell.normal(AXES.index(material.axis))


def transport_direction(material: Material) -> Floats:
    """The unit vector along the transport axis that points from the sources to the sinks."""
    normal = axis_normal(material)
    sources, sinks = material.with_role(SOURCE), material.with_role(SINK)
    if material.positions is None or not sources.any() or not sinks.any():
        return normal
    rise = (
        material.positions[sinks].mean(axis=0) - material.positions[sources].mean(axis=0)
    ) @ normal
    return -normal + 0.0 if rise < -_SLACK else normal


def crossing_arcs(material: Material, positions: Floats, axis: int) -> Mask:
    """The arcs that leave through one face along `axis` and come back through the other."""
    normal = material.cell.normal(axis)
    heights = positions @ normal
    gap = heights[material.heads] - heights[material.tails] - material.steps("slab") @ normal
    return np.abs(gap) > material.cell.widths()[axis] / 2


def open_heights(material: Material) -> Floats | None:
    """Each site's height along the transport axis, if that is known and no arc wraps around."""
    positions = material.positions
    if positions is None or not np.isfinite(positions).all():
        return None
    axis = AXES.index(material.axis or "x")
    if material.cell.periodic[axis] and crossing_arcs(material, positions, axis).any():
        return None
    return positions @ axis_normal(material)


def travel(heights: Floats, sources: Ints, sinks: Mask) -> float | None:
    """The signed distance from the sources' mean height to the nearest sink, if all lie one way."""
    rises = heights[sinks] - heights[sources].mean()
    if rises.min() > _SLACK:
        return float(rises.min())
    return float(rises.max()) if rises.max() < -_SLACK else None


def separating_axis(material: Material) -> str | None:
    """The first axis along which all sources lie on one side of all sinks."""
    sources, sinks = material.with_role(SOURCE), material.with_role(SINK)
    if material.positions is not None and sources.any() and sinks.any():
        gaps = {}
        for index, axis in enumerate(AXES):
            heights = material.positions @ material.cell.normal(index)
            near, far = heights[sources], heights[sinks]
            gaps[axis] = max(far.min() - near.max(), near.min() - far.max())
        if max(gaps.values()) > 0:
            return max(gaps, key=gaps.__getitem__)
    return None


def _wrapped_at_gap(material: Material, positions: Floats, axis: int) -> Floats:
    """Into the cell; or, if a layer of vacuum parts the film from its image, into one piece."""
    cell, along = material.cell, np.arange(3) == axis
    positions, width = cell.wrap(positions, along), cell.widths()[axis]
    heights, rises = positions @ cell.normal(axis), material.steps("slab") @ cell.normal(axis)
    order = np.argsort(heights, kind="stable")
    # How high any arc reaches that begins at or below each site, from this cell or the one below.
    reach, lower_ends = heights.copy(), np.where(rises > 0, material.tails, material.heads)
    np.maximum.at(reach, lower_ends, heights[lower_ends] + np.abs(rises))
    covered = np.maximum(np.maximum.accumulate(reach[order]), reach.max() - width)
    gaps = heights[order[1:]] - covered[:-1]
    if not len(gaps) or gaps.max() <= MISMATCH:
        return positions
    below = heights <= heights[order[gaps.argmax()]]
    return positions + below[:, None] * cell.vectors[axis]


def cut_open(material: Material, axis: str, thickness: float) -> tuple[Material, Mask]:
    """The slab, and which of the material's arcs it keeps."""
    index = AXES.index(checks.one_of("axis", axis, AXES))
    thickness = checks.non_negative("thickness", thickness)
    positions, cell = material.located("slab"), material.cell
    kept = np.ones(len(material.tails), bool)
    if cell.periodic[index]:
        along, width = np.arange(3) == index, cell.widths()[index]
        if np.abs(material.steps("slab") @ cell.normal(index)).max(initial=0) > width - _SLACK:
            raise InputError(
                f"the cell is too thin for a slab: one hop spans its {width:.3g} nm along {axis}. "
                f"First {_REPEAT}"
            )
        # A cell that no arc wraps around is open already, wherever its sites lie.
        if crossing_arcs(material, positions, index).any():
            positions = _wrapped_at_gap(material, positions, index)
            kept = ~crossing_arcs(material, positions, index)
        cell = Cell(cell.vectors, tuple((cell.periodic & ~along).tolist()))
    heights = positions @ cell.normal(index)
    sources = heights <= heights.min() + thickness + _SLACK
    sinks = heights >= heights.max() - thickness - _SLACK
    if (both := sources & sinks).any():
        thicken = f", or first {_REPEAT}" if material.cell.periodic[index] else ""
        raise InputError(
            f"sources overlap the sinks, at site {material.ids[both.argmax()]!r}: the film is "
            f"{np.ptp(heights):.3g} nm thick along {axis} and each electrode takes {thickness:g} "
            f"nm. Use a smaller thickness or another axis{thicken}"
        )
    roles = np.select([sources, sinks], [SOURCE, SINK], BULK).astype(np.int8)
    film = material.take_arcs(kept) if not kept.all() else material
    return film.replace(positions=positions, roles=roles, cell=cell, axis=axis), kept
