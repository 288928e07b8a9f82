"""Finding the periodic box from pairs alone: the one that makes their long members short.

In a uniform film a pair with the step d crosses a face with a probability in proportion to its
height h across that face. So the pairs inside the box say what mean step the crossing ones should
have, Σ h·d / Σ |h|, and the difference from their actual mean is the error of that cell vector.
This is length-biased sampling: D. R. Cox, "Some sampling problems in technology", in "New
Developments in Survey Sampling" (Wiley, 1969), p. 506.
"""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Mask
from nxgrw._physics.geometry.cell import Cell
from nxgrw._physics.material import MISMATCH, Material

# This many pairs give a mean step to better than a percent.
_SAMPLE = 20_000
# A better cell changes which pairs cross, so the fit is repeated. The first rounds take the median,
# since some pairs are then still wrapped wrongly.
_ROUNDS, _ROBUST_ROUNDS = 6, 2
# A fit that shrinks the volume to this share in one round has collapsed.
_COLLAPSED = 0.2
# A pair is too long if it exceeds this quantile of those inside by this factor; glaringly so, if by
# the last factor more, which no cutoff explains.
_LONGEST_QUANTILE, _LONGEST_MARGIN, _GLARING = 0.999, 1.05, 1.8
# At least this share of the crossing pairs must have been too long, and the new box must cut that
# by this factor.
_LEAST_STRETCHED, _LEAST_CURE = 0.1, 3
# As shares of the box's width: the height below which a pair lies flat, and that above which it
# would be about as short unwrapped.
_FLAT, _MIDDLING = 0.01, 0.4
# The number of crossing pairs over that expected. It is wide, since films are not uniform.
_FEWEST_CROSSING, _MOST_CROSSING = 0.3, 4
# Overruling a box that was given takes at least this many pairs inside.
_LEAST_INSIDE = 20
# Crossing pairs are like the others if their mean coupling comes within this many standard errors
# of this share of the others'.
_STANDARD_ERRORS, _ALIKE = 4, 0.85


class BetterBox(NamedTuple):
    """A `cell` that makes the `arc` `after` nm long in place of `before`."""

    cell: Cell
    arc: int
    before: float
    after: float


class _Fit(NamedTuple):
    """By pair: the whole cell vectors by which it wraps, and its step after that."""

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
                centre = (
                    np.mean(outward, axis=0)
                    if attempt >= _ROBUST_ROUNDS
                    else np.median(outward, axis=0)
                )
                vectors[axis] += centre + inside @ fit.steps / np.abs(inside).sum()
        if abs(np.linalg.det(vectors)) < _COLLAPSED * abs(np.linalg.det(cell.vectors)):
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
    # Pairs that span over half the sample suggest a face that nobody declared periodic.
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
    if not crossing.any() or not (shares[inside] > _FLAT).any():
        return False
    longest = _LONGEST_MARGIN * np.quantile(after[inside], _LONGEST_QUANTILE) + MISMATCH / 2
    stretched = np.mean(before[crossing] > longest)
    glaring = np.median(before[crossing]) >= _GLARING * longest
    if stretched < _LEAST_STRETCHED or np.mean(after[crossing] > longest) > stretched / _LEAST_CURE:
        return False
    if glaring and not was_given:
        return True
    # A long cutoff in an open sample gives most pairs of middling length; a crystal's small cell
    # may truly have its longest pairs across a face.
    expected = np.sum(shares[inside] / (1 - shares[inside]))
    middling = (shares > _MIDDLING).sum() > 0.5 * (crossing & (shares <= _MIDDLING)).sum()
    if (
        middling
        or not _FEWEST_CROSSING * expected <= crossing.sum() <= _MOST_CROSSING * expected + 3
    ):
        return False
    if was_given and inside.sum() < max(2 * crossing.sum() / 3, _LEAST_INSIDE):
        return False
    if couplings is None:
        return True
    # Pairs that are truly long couple more weakly than the short ones.
    alike = np.average(couplings[inside], weights=shares[inside])
    scatter = couplings[crossing].std() / np.sqrt(crossing.sum())
    return bool(couplings[crossing].mean() + _STANDARD_ERRORS * scatter > _ALIKE * alike)
