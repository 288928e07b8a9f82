"""Cutting a film open, and measuring along its transport axis."""

import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.errors import InputError
from nxgrw._physics.constants import AXES
from nxgrw._physics.material import BULK, MISMATCH, SINK, SOURCE, Material

# nm. Keeps a lattice plane that lies exactly `thickness` deep in one piece.
_TOLERANCE = 1e-9
_REPEAT = "repeat the cell along that axis, with repeat (--repeat)"


def axis_normal(material: Material) -> Floats:
    if material.axis is None:
        return np.array([1.0, 0.0, 0.0])
    return material.cell.normal(AXES.index(material.axis))


def transport_direction(material: Material) -> Floats:
    """The unit vector along the transport axis that points from the sources to the sinks."""
    normal = axis_normal(material)
    sources = material.with_role(SOURCE)
    sinks = material.with_role(SINK)
    if material.positions is None or not sources.any() or not sinks.any():
        return normal
    source_centre = material.positions[sources].mean(axis=0)
    sink_centre = material.positions[sinks].mean(axis=0)
    rise = (sink_centre - source_centre) @ normal
    return -normal + 0.0 if rise < -_TOLERANCE else normal


def crossing_arcs(material: Material, positions: Floats, axis: int) -> Mask:
    """The arcs that leave through one face along `axis` and come back through the other."""
    normal = material.cell.normal(axis)
    heights = positions @ normal
    gap = heights[material.heads] - heights[material.tails] - material.steps("slab") @ normal
    return np.abs(gap) > material.cell.widths()[axis] / 2


def open_heights(material: Material) -> Floats | None:
    """Each site's height along the transport axis, if that is known and no arc wraps around."""
    positions = material.known_positions
    if positions is None:
        return None
    axis = AXES.index(material.axis or "x")
    if material.cell.periodic[axis] and crossing_arcs(material, positions, axis).any():
        return None
    return positions @ axis_normal(material)


def travel(heights: Floats, sources: Ints, sinks: Mask) -> float | None:
    """The signed distance from the sources' mean height to the nearest sink, if all lie one way."""
    rises = heights[sinks] - heights[sources].mean()
    if rises.min() > _TOLERANCE:
        return float(rises.min())
    if rises.max() < -_TOLERANCE:
        return float(rises.max())
    return None


def separating_axis(material: Material) -> str | None:
    """The axis along which the widest gap parts all sources from all sinks, if any does."""
    sources = material.with_role(SOURCE)
    sinks = material.with_role(SINK)
    if material.positions is None or not sources.any() or not sinks.any():
        return None
    gaps = {}
    for index, axis in enumerate(AXES):
        heights = material.positions @ material.cell.normal(index)
        sinks_above = heights[sinks].min() - heights[sources].max()
        sinks_below = heights[sources].min() - heights[sinks].max()
        gaps[axis] = max(sinks_above, sinks_below)
    if max(gaps.values()) > 0:
        return max(gaps, key=gaps.__getitem__)
    return None


def _wrapped_at_gap(material: Material, positions: Floats, axis: int) -> Floats:
    """Into the cell; or, if a layer of vacuum parts the film from its image, into one piece."""
    cell = material.cell
    along = np.arange(3) == axis
    positions = cell.wrap(positions, along)
    width = cell.widths()[axis]
    heights = positions @ cell.normal(axis)
    rises = material.steps("slab") @ cell.normal(axis)
    order = np.argsort(heights, kind="stable")
    # How high any arc reaches that begins at or below each site, from this cell or the one below.
    tops = heights.copy()
    lower_ends = np.where(rises > 0, material.tails, material.heads)
    np.maximum.at(tops, lower_ends, heights[lower_ends] + np.abs(rises))
    covered = np.maximum(np.maximum.accumulate(tops[order]), tops.max() - width)
    gaps = heights[order[1:]] - covered[:-1]
    if not len(gaps) or gaps.max() <= MISMATCH:
        return positions
    below = heights <= heights[order[gaps.argmax()]]
    return positions + np.outer(below, cell.vectors[axis])


def cut_open(material: Material, axis: str, thickness: float) -> tuple[Material, Mask]:
    """The slab, and which of the material's arcs it keeps."""
    index = AXES.index(checks.parameter("axis", axis))
    thickness = checks.non_negative("thickness", thickness)
    positions = material.located("slab")
    cell = material.cell
    kept = np.ones(len(material.tails), bool)
    if cell.periodic[index]:
        width = cell.widths()[index]
        longest_rise = np.abs(material.steps("slab") @ cell.normal(index)).max(initial=0)
        if longest_rise > width - _TOLERANCE:
            raise InputError(
                f"the cell is too thin for a slab: one hop spans its {width:.3g} nm along {axis}. "
                f"First {_REPEAT}"
            )
        # A cell that no arc wraps around is open already, wherever its sites lie.
        if crossing_arcs(material, positions, index).any():
            positions = _wrapped_at_gap(material, positions, index)
            kept = ~crossing_arcs(material, positions, index)
        cell = cell.with_periodic(cell.periodic & (np.arange(3) != index))

    heights = positions @ cell.normal(index)
    sources = heights <= heights.min() + thickness + _TOLERANCE
    sinks = heights >= heights.max() - thickness - _TOLERANCE
    both = sources & sinks
    if both.any():
        thicken = f", or first {_REPEAT}" if material.cell.periodic[index] else ""
        raise InputError(
            f"sources overlap the sinks, at site {material.ids[both.argmax()]!r}: the film is "
            f"{np.ptp(heights):.3g} nm thick along {axis} and each electrode takes {thickness:g} "
            f"nm. Use a smaller thickness or another axis{thicken}"
        )
    roles = np.select([sources, sinks], [SOURCE, SINK], BULK).astype(np.int8)
    film = material.take_arcs(kept) if not kept.all() else material
    return film.replace(positions=positions, roles=roles, cell=cell, axis=axis), kept
