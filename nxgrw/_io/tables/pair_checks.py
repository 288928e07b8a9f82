"""Rows of pairs that repeat, contradict each other, or do not fit the geometry."""

import numpy as np

from nxgrw._base.arrays import Ints
from nxgrw._base.doubts import doubt, is_a_command, option
from nxgrw._io.tables.table import Table
from nxgrw._physics.constants import AXES
from nxgrw._physics.geometry.box_fit import better_box
from nxgrw._physics.geometry.cell import Cell
from nxgrw._physics.geometry.misplaced import misplaced_sites
from nxgrw._physics.material import MISMATCH, Material

_GIVE_BOX = "give the periodic box with box= (--box)"
_NAME_IMAGES = "name each image with the columns na, nb, nc or dx, dy, dz"
# nm: the rounding of a table's positions.
_EQUALLY_NEAR = 2e-3
# A table of all pairs has some that span half the box. With under this share of the near pairs'
# coupling, it does not matter which way they go.
_NEGLIGIBLE = 0.01


def _pair(material: Material, row: int) -> str:
    return f"the pair {material.ids[material.tails[row]]!r}, {material.ids[material.heads[row]]!r}"


def _image_labels(listed: Material) -> Ints:
    """For each row, a number that tells the images of one pair apart; its reverse has the same."""
    labels = np.zeros(len(listed.tails), np.int64)
    steps = listed.displacements
    if steps is None:
        return labels
    images = listed.images()
    if images is None:
        if not listed.has_parallel_arcs() and (listed.tails != listed.heads).all():
            return labels
        # With no cell the vectors themselves, in pm, tell the images apart.
        images = np.rint(steps * 1e3).astype(np.int64)  # type: ignore[assignment]
    return np.where(listed.tails > listed.heads, -1, 1) * _as_one_number(images)


def _as_one_number(triples: Ints) -> Ints:
    """Opposite triples get opposite numbers."""
    base = 2 * int(np.abs(triples).max()) + 1
    return triples @ np.array([base * base, base, 1], np.int64)


def reverse_rows(listed: Material, table: Table) -> Ints:
    """For each row, the one that lists it backwards, or −1."""
    if not len(listed.tails):
        return np.zeros(0, np.int64)
    keys, backwards = row_keys(listed)
    order = np.argsort(keys, kind="stable")
    _refuse_duplicates(listed, table, keys, order)
    reverse = order[np.minimum(np.searchsorted(keys[order], backwards), len(keys) - 1)]
    reverse[keys[reverse] != backwards] = -1
    _compare_with_reverses(listed, table, reverse)
    return reverse


def row_keys(listed: Material) -> tuple[Ints, Ints]:
    """One number for each row's sites and image, and the number that its reverse would have."""
    keys = listed.arc_keys()
    backwards = listed.arc_keys(backwards=True)
    labels = _image_labels(listed)
    if not labels.any():
        return keys, backwards
    turned = np.where(listed.tails == listed.heads, -labels, labels)
    kinds, ranks = np.unique(np.concatenate((labels, turned)), return_inverse=True)
    own_ranks, turned_ranks = ranks.reshape(2, -1)
    return keys * len(kinds) + own_ranks, backwards * len(kinds) + turned_ranks


def _refuse_duplicates(listed: Material, table: Table, keys: Ints, order: Ints) -> None:
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    if not len(repeats):
        return
    # The first row of the file that repeats another.
    earliest = repeats[order[repeats + 1].argmin()]
    first = order[earliest]
    again = order[earliest + 1]
    problem = f"{_pair(listed, again)} is a duplicate of row {table.rows[first]}"
    if listed.displacements is None:
        problem += f"; if it is another image, {_NAME_IMAGES}"
    raise table.error(again, problem)


def _compare_with_reverses(listed: Material, table: Table, reverse: Ints) -> None:
    """`reverse` is by row: the row of the way back, or −1."""
    is_second = (reverse >= 0) & (reverse < np.arange(len(reverse)))
    steps = listed.displacements
    if steps is not None:
        clash = is_second & (np.abs(steps + steps[reverse]).max(axis=1) > MISMATCH)
        if clash.any():
            row = int(clash.argmax())
            raise table.error(
                row,
                f"{_pair(listed, row)} contradicts row {table.rows[reverse[row]]}: dx, dy, dz must "
                f"be opposite on the way back; if it is another image, {_GIVE_BOX}",
            )


def check_own_images(listed: Material, table: Table) -> None:
    """A site paired with itself is a hop only if the row says to which image."""
    idle = ~listed.moving_arcs()
    if listed.couplings is not None:
        idle &= listed.couplings != 0
    if idle.any() and listed.displacements is None and (any(listed.cell.periodic) or idle.all()):
        row = int(idle.argmax())
        problem = f"{_pair(listed, row)} joins a site to itself; in a crystal, {_NAME_IMAGES}"
        if idle.all():
            raise table.error(row, problem)
        doubt(f"{table.error(row, problem)}; otherwise delete such rows")


def check_geometry(listed: Material, table: Table, declared_open: bool) -> None:
    """Refuse pairs that wrap around a box other than the one given."""
    positions = listed.located("pairs")
    cell = listed.cell
    separations = positions[listed.heads] - positions[listed.tails]
    advice = "give the exact periodic box"
    if any(cell.periodic):
        advice = "check that the box is right, in nm, and with its skew if it is triclinic"
    if listed.displacements is not None:
        gaps = np.abs(cell.nearest_image(listed.displacements - separations)).max(axis=1)
        if (gaps > MISMATCH).any():
            row = int((gaps > MISMATCH).argmax())
            raise table.error(
                row,
                f"dx, dy, dz of {_pair(listed, row)} do not lead from the first site to the "
                "second; if it wraps around the cell, "
                f"{advice if any(cell.periodic) else _GIVE_BOX}",
            )
        return
    if declared_open and not any(cell.periodic):
        return
    found = better_box(listed)
    if found is not None:
        problem = (
            f"{_pair(listed, found.arc)} is {found.before:.3g} nm apart, and seems to wrap around "
            f"the sample: it is {found.after:.3g} nm in a box of about {_as_options(found.cell)}. "
            f"{advice.capitalize()}; if such pairs are real, give dx, dy, dz or "
            f"{_as_periodic((False,) * 3)}"
        )
        doubt(str(table.error(found.arc, problem)))


def check_nearest_images(listed: Material, table: Table) -> None:
    """Refuse a pair that names no image and has two nearest ones. In a crystal both are meant."""
    cell = listed.cell
    steps = listed.steps("pairs")
    lengths = np.linalg.norm(steps, axis=1)
    is_long = lengths > cell.widths().min() / 2 - _EQUALLY_NEAR
    if listed.couplings is not None and len(lengths) and np.isfinite(listed.couplings).all():
        sizes = np.abs(listed.couplings)
        is_long &= sizes > _NEGLIGIBLE * np.median(sizes[lengths <= np.quantile(lengths, 0.1)])
    rows = np.flatnonzero(is_long)
    for shift in cell.shifts()[1:]:
        is_tie = np.linalg.norm(steps[rows] + shift, axis=1) < lengths[rows] + _EQUALLY_NEAR
        if is_tie.any():
            # Misplaced sites would be the cause, and have a doubt of their own.
            if not misplaced_sites(listed):
                row = int(rows[is_tie.argmax()])
                problem = f"{_pair(listed, row)} has two images that are equally near"
                doubt(
                    f"{table.error(row, problem)}; list each in a row of its own, and "
                    f"{_NAME_IMAGES}"
                )
            return


def _as_options(cell: Cell) -> str:
    lengths = cell.vectors.diagonal()
    skewed = (np.abs(cell.vectors - np.diag(lengths)) > 0.015 * np.abs(lengths).max()).any()
    numbers = cell.vectors.ravel() if skewed else lengths
    box = option(box=[round(number, 2) + 0.0 for number in numbers.tolist()])
    return box if all(cell.periodic) else f"{box} with {_as_periodic(cell.periodic)}"


def _as_periodic(flags: tuple[bool, ...]) -> str:
    axes = "".join(axis for axis, repeats in zip(AXES, flags, strict=True) if repeats)
    return option(periodic=(axes or "none") if is_a_command() else any(flags) and list(flags))
