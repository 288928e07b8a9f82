"""Finding the periodic box from pairs alone: the one that makes their long members short.

A pair crosses a face in proportion to its length across that face. So the pairs inside the box
say how long the crossing ones should be, and the difference is the error of the box.
"""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Mask
from nxgrw._physics.cell import Cell
from nxgrw._physics.material import MISMATCH, Material

_SAMPLE = 20_000
_ROUNDS = 6


class BetterBox(NamedTuple):
    """A `cell` that makes the `arc` `after` nm long in place of `before`."""

    cell: Cell
    arc: int
    before: float
    after: float


class _Fit(NamedTuple):
    cell: Cell
    turns: Floats
    steps: Floats

    def heights(self, axis: int) -> Floats:
        return self.steps @ self.cell.normal(axis)


def _wrapped(cell: Cell, separations: Floats) -> _Fit:
    turns = np.rint(cell.fractions(separations)) * cell.periodic
    return _Fit(cell, turns, separations - turns @ cell.vectors)


def _refined(cell: Cell, separations: Floats) -> _Fit:
    for attempt in range(_ROUNDS):
        fit, vectors = _wrapped(cell, separations), cell.vectors.copy()
        for axis in range(3):
            crossing, heights = fit.turns[:, axis] != 0, fit.heights(axis)
            inside = heights * ~fit.turns.any(axis=1)
            if crossing.any() and np.abs(inside).max() > MISMATCH:
                outward = fit.steps[crossing] * np.sign(fit.turns[crossing, axis, None])
                centre = np.mean(outward, axis=0) if attempt > 1 else np.median(outward, axis=0)
                vectors[axis] += centre + inside @ fit.steps / np.abs(inside).sum()
        if abs(np.linalg.det(vectors)) < 0.2 * abs(np.linalg.det(cell.vectors)):
            break
        cell = Cell(vectors, cell.periodic)
    return _wrapped(cell, separations)


def better_box(material: Material) -> BetterBox | None:
    """A box that fits the pairs much better than the material's own cell, if there is one."""
    positions, given, count = material.located("pairs"), material.cell, len(material.tails)
    if material.size < 4 or not count:
        return None
    arcs = np.sort(np.random.default_rng(0).choice(count, min(count, _SAMPLE), replace=False))
    separations = positions[material.heads[arcs]] - positions[material.tails[arcs]]
    before = np.linalg.norm(given.nearest_image(separations), axis=1)
    couplings = None if material.couplings is None else np.abs(material.couplings[arcs])
    as_given, extents = _wrapped(given, separations), np.ptp(positions, axis=0)
    used, spans = np.asarray(as_given.turns.any(axis=0)), np.abs(as_given.steps)
    guessed = ~used & (spans.max(axis=0) > 0.5 * extents + MISMATCH)
    vectors = np.where(used[:, None], given.vectors, np.diag(extents + 1))
    for axis in np.flatnonzero(guessed):
        vectors[axis, axis] = np.median(spans[spans[:, axis] > spans[:, axis].max() / 2, axis])
    if abs(np.linalg.det(vectors)) < 1e-9:
        return None
    fit = _refined(Cell(vectors, tuple((used | guessed).tolist())), separations)
    verdicts = [_wraps(fit, axis, before, couplings, bool(used[axis])) for axis in range(3)]
    if not any(verdicts):
        return None
    fit = _wrapped(Cell(fit.cell.vectors, tuple((used | verdicts).tolist())), separations)
    after = np.linalg.norm(fit.steps, axis=1)
    worst = int((before - after).argmax())
    return BetterBox(fit.cell, int(arcs[worst]), float(before[worst]), float(after[worst]))


def _wraps(fit: _Fit, axis: int, before: Floats, couplings: Floats | None, was_given: bool) -> bool:
    """Whether the pairs that cross this face were too long, and now look like all the others."""
    crossing: Mask = fit.turns[:, axis] != 0
    inside, after = ~fit.turns.any(axis=1), np.linalg.norm(fit.steps, axis=1)
    shares = np.abs(fit.heights(axis)) / fit.cell.widths()[axis]
    if not crossing.any() or not (shares[inside] > 0.01).any():
        return False
    longest = 1.05 * np.quantile(after[inside], 0.999) + MISMATCH / 2
    stretched = np.mean(before[crossing] > longest)
    glaring = np.median(before[crossing]) >= 1.8 * longest
    if stretched < 0.1 or np.mean(after[crossing] > longest) > stretched / 3:
        return False
    if glaring and not was_given:
        return True
    # A long cutoff in an open sample gives most pairs of middling length; a crystal's small cell
    # may truly have its longest pairs across a face.
    expected = np.sum(shares[inside] / (1 - shares[inside]))
    middling = (shares > 0.4).sum() > 0.5 * (crossing & (shares <= 0.4)).sum()
    if middling or not 0.3 * expected <= crossing.sum() <= 4 * expected + 3:
        return False
    if was_given and inside.sum() < max(2 * crossing.sum() / 3, 20):
        return False
    if couplings is None:
        return True
    # Pairs that are truly long couple more weakly than the short ones.
    alike = np.average(couplings[inside], weights=shares[inside])
    scatter = couplings[crossing].std() / np.sqrt(crossing.sum())
    return bool(couplings[crossing].mean() + 4 * scatter > 0.85 * alike)
