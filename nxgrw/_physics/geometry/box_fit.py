"""Finding the periodic box from pairs alone: the one that makes their long members short.

In a uniform film a pair with the step d crosses a face with a probability in proportion to its
height h across that face. So the pairs inside the box say what mean step the crossing ones should
have, Σ h·d / Σ |h|, and the difference from their actual mean is the error of that cell vector.
This is length-biased sampling: D. R. Cox, "Some sampling problems in technology", in "New
Developments in Survey Sampling" (Wiley, 1969), p. 506.
"""

from typing import Any, NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Mask
from nxgrw._physics.geometry.cell import Cell
from nxgrw._physics.material import MISMATCH, Material

# This many pairs give a mean step to better than a percent.
_SAMPLE = 20_000
# A better cell changes which pairs cross, so the fit is repeated.
_ROUNDS = 6
# The first rounds take the median, since some pairs are then still wrapped wrongly.
_ROBUST_ROUNDS = 2
# A fit that shrinks the volume to this share in one round has collapsed.
_COLLAPSED = 0.2
# A pair is too long if it exceeds this quantile of those inside by this factor.
_LONGEST_QUANTILE = 0.999
_LONGEST_MARGIN = 1.05
# No cutoff explains pairs that are longer still by this factor.
_FAR_TOO_LONG = 1.8
# At least this share of the crossing pairs must have been too long.
_LEAST_STRETCHED = 0.1
# The new box must cut that share by this factor.
_LEAST_IMPROVEMENT = 3
# As a share of the box's width: the height below which a pair lies flat.
_FLAT = 0.01
# That above which it would be about as short unwrapped.
_AMBIGUOUS = 0.4
# The number of crossing pairs over that expected. It is wide, since films are not uniform.
_FEWEST_CROSSING = 0.3
_MOST_CROSSING = 4
# Overruling a box that was given takes at least this many pairs inside.
_LEAST_INSIDE = 20
# Crossing pairs are like the others if their mean coupling comes within this many standard errors
# of this share of the others'.
_STANDARD_ERRORS = 4
_ALIKE = 0.85


class BetterBox(NamedTuple):
    """A `cell` that makes the `arc` `after` nm long in place of `before`."""

    cell: Cell
    arc: int
    before: float
    after: float


class _Fit(NamedTuple):
    """By pair: the whole cell vectors by which it wraps, and its step after that."""

    cell: Cell
    images: Floats
    steps: Floats

    def heights(self, axis: int) -> Floats:
        return self.steps @ self.cell.normal(axis)

    def crossing(self, axis: int) -> Mask:
        return self.images[:, axis] != 0  # type: ignore[no-any-return]

    @property
    def inside(self) -> Mask:
        return np.asarray(~self.images.any(axis=1))


def _wrapped(cell: Cell, separations: Floats) -> _Fit:
    images = cell.nearest_whole_cells(separations)
    return _Fit(cell, images, separations - images @ cell.vectors)


def _refined(cell: Cell, separations: Floats) -> _Fit:
    for round_number in range(_ROUNDS):
        fit = _wrapped(cell, separations)
        average: Any = np.median if round_number < _ROBUST_ROUNDS else np.mean
        vectors = cell.vectors.copy()
        for axis in range(3):
            crossing = fit.crossing(axis)
            heights = np.where(fit.inside, fit.heights(axis), 0.0)
            if crossing.any() and np.abs(heights).max() > MISMATCH:
                # A pair that wraps by one cell vector runs against it, hence the sum.
                wrapped = fit.steps[crossing] * np.sign(fit.images[crossing, axis, None])
                expected = heights @ fit.steps / np.abs(heights).sum()
                vectors[axis] += average(wrapped, axis=0) + expected
        if abs(np.linalg.det(vectors)) < _COLLAPSED * abs(np.linalg.det(cell.vectors)):
            break
        cell = Cell(vectors, cell.periodic)
    return _wrapped(cell, separations)


def better_box(material: Material) -> BetterBox | None:
    """A box that fits the pairs much better than the material's own cell, if there is one."""
    positions = material.located("pairs")
    given = material.cell
    count = len(material.tails)
    if material.size < 4 or not count:
        return None
    arcs = np.sort(np.random.default_rng(0).choice(count, min(count, _SAMPLE), replace=False))
    separations = positions[material.heads[arcs]] - positions[material.tails[arcs]]
    before = np.linalg.norm(given.nearest_image(separations), axis=1)
    couplings = None if material.couplings is None else np.abs(material.couplings[arcs])

    # Start from the given vectors that some pair crosses, and from a guess at the others.
    as_given = _wrapped(given, separations)
    used = np.asarray(as_given.images.any(axis=0))
    spans = np.abs(as_given.steps)
    extents = np.ptp(positions, axis=0)
    # Pairs that span over half the sample suggest a face that nobody declared periodic.
    guessed = ~used & (spans.max(axis=0) > 0.5 * extents + MISMATCH)
    vectors = np.where(used[:, None], given.vectors, np.diag(extents + 1))
    for axis in np.flatnonzero(guessed):
        along = spans[:, axis]
        vectors[axis, axis] = np.median(along[along > along.max() / 2])
    if abs(np.linalg.det(vectors)) < 1e-9:
        return None

    # Fit, and keep the faces that the pairs bear out.
    fit = _refined(Cell(vectors, tuple((used | guessed).tolist())), separations)
    verdicts = [_wraps(fit, axis, before, couplings, bool(used[axis])) for axis in range(3)]
    if not any(verdicts):
        return None
    fit = _wrapped(fit.cell.with_periodic(used | verdicts), separations)
    after = np.linalg.norm(fit.steps, axis=1)
    worst = int((before - after).argmax())
    return BetterBox(fit.cell, int(arcs[worst]), float(before[worst]), float(after[worst]))


def _wraps(fit: _Fit, axis: int, before: Floats, couplings: Floats | None, was_given: bool) -> bool:
    """Whether the pairs that cross this face were too long, and now look like all the others."""
    crossing = fit.crossing(axis)
    inside = fit.inside
    shares = np.abs(fit.heights(axis)) / fit.cell.widths()[axis]
    if not crossing.any() or not (shares[inside] > _FLAT).any():
        return False

    # Their lengths.
    after = np.linalg.norm(fit.steps, axis=1)
    longest = _LONGEST_MARGIN * np.quantile(after[inside], _LONGEST_QUANTILE) + MISMATCH / 2
    stretched_before = np.mean(before[crossing] > longest)
    stretched_after = np.mean(after[crossing] > longest)
    is_improved = stretched_after <= stretched_before / _LEAST_IMPROVEMENT
    if stretched_before < _LEAST_STRETCHED or not is_improved:
        return False
    if not was_given and np.median(before[crossing]) >= _FAR_TOO_LONG * longest:
        return True

    # Their number. A long cutoff in an open sample gives most pairs an ambiguous length; a
    # crystal's small cell may truly have its longest pairs across a face.
    is_ambiguous = shares > _AMBIGUOUS
    if is_ambiguous.sum() > 0.5 * (crossing & ~is_ambiguous).sum():
        return False
    expected = np.sum(shares[inside] / (1 - shares[inside]))
    if not _FEWEST_CROSSING * expected <= crossing.sum() <= _MOST_CROSSING * expected + 3:
        return False
    if was_given and inside.sum() < max(2 * crossing.sum() / 3, _LEAST_INSIDE):
        return False

    # Their couplings. Pairs that are truly long couple more weakly than the short ones.
    if couplings is None:
        return True
    alike = np.average(couplings[inside], weights=shares[inside])
    scatter = couplings[crossing].std() / np.sqrt(crossing.sum())
    return bool(couplings[crossing].mean() + _STANDARD_ERRORS * scatter > _ALIKE * alike)
