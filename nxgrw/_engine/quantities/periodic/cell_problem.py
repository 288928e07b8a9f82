"""The cell problem of homogenisation, for a periodic chain.

Move each site i by χ_i. That changes no drift and no diffusion, but it changes the step of a hop to
e_ij = d_ij + χ_j − χ_i. The cell problem asks for the χ with which every site has the same drift:

    Σ_j ω_ij·e_ij = v    for all i.

Books call χ the corrector; in this package that word means a linear solver. χ is kept as a list of
corrections that are never added up, since its differences across fast hops lie far below its last
digit.

G. A. Pavliotis and A. M. Stuart, "Multiscale Methods: Averaging and Homogenization" (Springer,
2008), chapters 12 and 13.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.compiling import kernel
from nxgrw._base.threads import over_range, side_by_side
from nxgrw._engine.chains.chain import arcs_of
from nxgrw._engine.chains.doubledouble import ROUNDOFF, add_product, two_sum
from nxgrw._engine.chains.winding import Hops, root_of
from nxgrw._engine.proof.corrector import Corrector, StoppingCriteria

#: A correction gains several digits, and this many cover the range of rates that can be proven.
MOST_CORRECTIONS = 12
# Values of χ that agree this closely differ by rounding alone.
_NOISE = 1e-13


class Moments(NamedTuple):
    """By site and basis vector, for the corrected steps e = step + χ_head − χ_tail."""

    #: Σ rate·e in two doubles, and a bound on its rounding.
    drift: Floats
    drift_low: Floats
    rounding: Floats
    #: Σ rate·e·eᵀ/2.
    spread: Floats


class CellProblem:
    """χ so far, which starts at 0."""

    def __init__(self, hops: Hops, sites: Ints, moving: Mask) -> None:
        """χ is solved for on `sites`, along the basis vectors that are `moving`."""
        self._hops = hops
        self._sites = sites
        self._axes = np.flatnonzero(moving)
        self.corrections = np.zeros((hops.arcs.size, 3, 0))

    def moments(self, corrected: Floats | None = None) -> Moments:
        """It also fills `corrected` with e, if that is given."""
        size = self._hops.arcs.size
        hops = self._hops
        moments = Moments(
            np.zeros((size, 3)), np.zeros((size, 3)), np.zeros((size, 3)), np.zeros((size, 3, 3))
        )
        steps = np.empty((0, 3)) if corrected is None else corrected
        fill = partial(_sum_moments, hops, self.corrections, moments, steps)
        over_range(fill, size, 20 * len(hops.steps))
        return moments

    def improve(self, corrector: Corrector, residual: Floats, reduction: float) -> None:
        """Add the correction that takes `residual` off the drifts."""
        correction = np.zeros((3, len(residual)))
        sites = self._sites
        criteria = StoppingCriteria(reduction, scale=np.ones(len(sites)))

        def solve(axis: int) -> None:
            with np.errstate(all="ignore"):
                correction[axis, sites] = corrector.solve(
                    residual[sites, axis], transposed=False, criteria=criteria
                )
            _merge_equal_neighbours(self._hops.arcs.tails, self._hops.arcs.heads, correction[axis])

        side_by_side(
            [partial(solve, axis) for axis in self._axes.tolist()], 10 * len(self._hops.steps)
        )
        self.corrections = np.concatenate((self.corrections, correction.T[:, :, None]), axis=2)


@kernel
def _merge_equal_neighbours(tails: Ints, heads: Ints, shift: Floats) -> None:
    """Give neighbours one value where only rounding parts them, which a fast hop would magnify."""
    roots = np.arange(len(shift))
    for arc in range(len(tails)):
        i = np.int64(tails[arc])
        j = np.int64(heads[arc])
        if abs(shift[j] - shift[i]) <= _NOISE * abs(shift[i]):
            roots[root_of(roots, i)] = root_of(roots, j)
    for site in range(len(shift)):
        shift[site] = shift[root_of(roots, site)]


@kernel
def _sum_moments(
    hops: Hops, corrections: Floats, moments: Moments, corrected: Floats, first: int, stop: int
) -> None:
    heads = hops.arcs.heads
    rates = hops.arcs.rates
    steps = hops.steps
    drift, drift_low, rounding, spread = moments
    step = np.empty(3)
    for i in range(first, stop):
        for arc in arcs_of(hops.starts, i):
            j = np.uint64(heads[arc])
            rate = rates[arc]
            for k in range(3):
                # e in two doubles, and how much those have lost.
                high = float(steps[arc, k])
                low = 0.0
                lost = 0.0
                for number in range(corrections.shape[2]):
                    rise, rise_low = two_sum(corrections[j, k, number], -corrections[i, k, number])
                    high, carried = two_sum(high, rise)
                    low, error = two_sum(low, rise_low)
                    low, other_error = two_sum(low, carried)
                    lost += abs(error) + abs(other_error)
                step[k], low = two_sum(high, low)

                drift[i, k], drift_low[i, k], running_bound = add_product(
                    drift[i, k], drift_low[i, k], 0.0, rate, step[k], low
                )
                # The factor 2 covers the rounding of this sum itself.
                rounding[i, k] += 2 * (ROUNDOFF * running_bound + rate * lost)
                if len(corrected):
                    corrected[arc, k] = step[k]
            for a in range(3):
                for b in range(3):
                    spread[i, a, b] += 0.5 * rate * step[a] * step[b]
