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


class BoxMobility(NamedTuple):
    mobility: float
    #: d ln(current)/d(log odds of the density).
    slope: float


class PlainMobility:
    def __init__(self, boxes: Boxes) -> None:
        self._box = boxes.box
        self._statistics = boxes.statistics
        self._level = boxes.statistics.ideal.fermi_level(boxes.statistics.filling)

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
        slope = filled.slope / self._statistics.ideal.rise(self._level)
        return _solved(filled.mobility(bulk), slope, energies, filled.shares, filled.powers)

    def _in_mean_field(self, energies: Floats) -> Solved:
        bulk = self._box.with_energies(energies)
        density = self._statistics.density
        start = self._level - energies
        constraint = quantities.density_constraint(density)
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
