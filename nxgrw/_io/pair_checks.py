"""Rows of pairs that repeat, contradict each other, or do not fit the geometry."""

import numpy as np

from nxgrw._base.arrays import Ints
from nxgrw._base.errors import DataWarning, warn
from nxgrw._io.cells import Table
from nxgrw._physics.material import Material

# nm: far above rounding in a file, far below a wrong sign, unit or image.
_MISMATCH = 0.05


def _pair(material: Material, row: int) -> str:
    return f"the pair {material.ids[material.tails[row]]!r}, {material.ids[material.heads[row]]!r}"


def reverse_rows(listed: Material, table: Table) -> Ints:
    """For each row, the one that lists it backwards, or −1."""
    keys = listed.arc_keys()
    if not len(keys):
        return keys
    order = np.argsort(keys, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(keys[order]) == 0)):
        earliest = repeats[order[repeats + 1].argmin()]
        first, again = order[earliest], order[earliest + 1]
        raise table.error(
            again, f"{_pair(listed, again)} is a duplicate of row {table.rows[first]}"
        )
    backwards = listed.arc_keys(backwards=True)
    reverse = order[np.minimum(np.searchsorted(keys[order], backwards), len(keys) - 1)]
    reverse[keys[reverse] != backwards] = -1
    later = (reverse >= 0) & (reverse < np.arange(len(keys)))
    if (steps := listed.displacements) is not None:
        clash = later & (np.abs(steps + steps[reverse]).max(axis=1) > _MISMATCH)
        if clash.any():
            row = int(clash.argmax())
            raise table.error(
                row,
                f"{_pair(listed, row)} contradicts row {table.rows[reverse[row]]}: dx, dy, dz must "
                "be opposite on the way back",
            )
    if listed.couplings is not None:
        sizes = np.abs(listed.couplings)
        if (uneven := later & ~np.isclose(sizes, sizes[reverse], rtol=1e-3, atol=0)).any():
            row = int(uneven.argmax())
            problem = (
                f"{_pair(listed, row)} has another coupling than its reverse in row "
                f"{table.rows[reverse[row]]}; each is used for its own direction"
            )
            warn(str(table.error(row, problem)), DataWarning)
    return reverse


def check_geometry(listed: Material, table: Table, declared_open: bool) -> None:
    """Refuse pairs that wrap around a box other than the one given."""
    positions, cell = listed.located("pairs"), listed.cell
    separations = positions[listed.heads] - positions[listed.tails]
    advice = "give the periodic box with box= (--box)"
    if any(cell.periodic):
        advice = "check that the box is right, and in nm"
    if listed.displacements is not None:
        gaps = np.abs(cell.nearest_image(listed.displacements - separations)).max(axis=1)
        if (gaps > _MISMATCH).any():
            row = int((gaps > _MISMATCH).argmax())
            raise table.error(
                row,
                f"dx, dy, dz of {_pair(listed, row)} do not lead from the first site to the "
                f"second; if it wraps around the cell, {advice}",
            )
        return
    if (declared_open and not any(cell.periodic)) or listed.size < 4 or not len(separations):
        return
    steps = np.abs(cell.nearest_image(separations))
    lengths, extents = np.linalg.norm(steps, axis=1), np.ptp(positions, axis=0)
    spanning = ((steps > 0.6 * extents) & (steps > 0.7 * lengths[:, None])).any(axis=1)
    others = lengths[~spanning & (lengths > 0)]
    if not spanning.any() or not len(others):
        return
    # Wrapped pairs stand apart: they span the sample, with no pairs of middling length.
    apart = lengths[spanning].min() >= 2 * others.max() or (
        lengths[spanning].min() > 2.5 * np.median(others)
        and spanning.sum() > ((others > 0.4 * extents.max()) & (others < 0.6 * extents.max())).sum()
    )
    if apart:
        row = int(spanning.argmax())
        raise table.error(
            row,
            f"{_pair(listed, row)} is {lengths[row]:.3g} nm apart, against a typical "
            f"{np.median(others):.3g} nm, so it seems to wrap around the sample; {advice}, or "
            "pass periodic=False (--periodic none) if it is real",
        )
