"""The mobility of plain boxes.

Each gives a mobility, and the material's is their harmonic mean: Eq. (19) of docs/theory.md.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import AccuracyError
from nxgrw._engine import quantities
from nxgrw._transport.box.filling import fill_at_rest, fill_driven, paired
from nxgrw._transport.material.arrangement import CurrentPath
from nxgrw._transport.material.boxes import Boxes, Drawn
from nxgrw._transport.material.large_box import BOX_RTOL
from nxgrw._transport.material.sampling import Pooled, Solved

# At the threshold: how far the middle half's mean may be from a far wider box's, over its range.
_SHARE_OF_SPREAD = 1 / 3


class BoxMobility(NamedTuple):
    mobility: float
    #: d ln(current)/d(log odds of the density).
    slope: float


class PlainMobility:
    def __init__(self, boxes: Boxes) -> None:
        self._box = boxes.box
        self._statistics = boxes.statistics
        self._count = boxes.statistics.blended
        self._level = self._count.fermi_level(boxes.statistics.filling)

    def solve(self, drawn: Drawn) -> Solved:
        energies = drawn.energies
        if self._box.bulk.direction is None:
            return self._at_rest(energies)
        if self._statistics.density:
            return self._in_mean_field(energies)
        return self._dilute(energies)

    def _at_rest(self, energies: Floats) -> Solved:
        """Eq. (13)."""
        bulk = self._box.with_energies(energies)
        filling = self._statistics.filling
        filled = fill_at_rest(bulk, paired(bulk), self._level - energies, filling, BOX_RTOL)
        slope = filled.slope / self._count.rise(self._level)
        return _solved(filled.mobility(bulk), slope, energies, filled.shares, filled.powers)

    def _in_mean_field(self, energies: Floats) -> Solved:
        bulk = self._box.with_energies(energies)
        density = self._statistics.density
        start = self._level - energies
        held = density
        if self._statistics.guests is not None:
            # Where carriers just fill the guests, a box with one more of them would be far slower.
            # So each box holds its own due, whose mean is the density.
            held = float(scipy.special.expit(start).mean())
        constraint = quantities.density_constraint(held)
        filled = fill_driven(bulk, paired(bulk), start, constraint, density, 10 * BOX_RTOL)
        occupation = scipy.special.expit(filled.logits)
        return _solved(filled.mobility(bulk), filled.slope, energies, filled.shares, occupation)

    def _dilute(self, energies: Floats) -> Solved:
        steady = self._box.dilute(energies)
        mobility = steady.velocity * self._box.bulk.mobility_per_velocity
        return _solved(mobility, 1.0, energies, steady.shares, steady.occupation)

    def pool(self, boxes: list[BoxMobility]) -> Pooled:
        slownesses = np.array([1 / box.mobility for box in boxes])
        return Pooled(
            log_value=-math.log(slownesses.mean()),
            influences=1 - slownesses / slownesses.mean(),
            slope=float(np.mean([box.slope for box in boxes])),
        )


class MobilityAtThreshold(PlainMobility):
    """The guests join up across some boxes and not across others, and those differ by decades.

    In the material a carrier walks round the slow ones, so their times do not add. The mean of the
    middle half is taken: Eq. (35). Its error is that of J. W. Tukey and D. H. McLaughlin, Sankhyā A
    25, 331 (1963).
    """

    def pool(self, boxes: list[BoxMobility]) -> Pooled:
        logs = np.log([box.mobility for box in boxes])
        left_out = len(logs) // 4
        middle = np.sort(logs)[left_out : len(logs) - left_out]
        winsorized = logs.clip(middle[0], middle[-1])
        bias = _SHARE_OF_SPREAD * float(middle[-1] - middle[0])
        return Pooled(
            log_value=float(middle.mean()),
            influences=(winsorized - winsorized.mean()) * len(logs) / len(middle),
            slope=float(np.mean([box.slope for box in boxes])),
            bias=bias,
            finest_useful=bias / 2,
        )


def _solved(
    mobility: float | None,
    slope: float,
    energies: Floats,
    shares: Floats | None,
    delays: Floats | None,
) -> Solved:
    if not mobility or mobility < 0 or shares is None or delays is None:
        raise AccuracyError("a sampled box carries no current")
    path = CurrentPath(shares, delays / delays.sum(), float(shares @ energies))
    return Solved(BoxMobility(mobility, slope), path)
