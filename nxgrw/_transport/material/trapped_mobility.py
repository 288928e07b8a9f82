"""The mobility of boxes with wells: Eq. (23) of docs/theory.md.

The plain box gives the current, and the carriers on its ordinary sites. It is solved again with its
wells, for the rest.

Carriers are so few that no path is blocked. So one carrier's occupation is in proportion to each
site's odds p/(1 − p), and one common factor sets the density.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, sum_by
from nxgrw._engine import quantities
from nxgrw._transport.material.arrangement import CurrentPath
from nxgrw._transport.material.boxes import Boxes, Drawn
from nxgrw._transport.material.sampling import Pooled, Solved
from nxgrw._transport.material.statistics import Statistics
from nxgrw._transport.material.well_choice import STEP


class Traps(NamedTuple):
    """A box that carries the current 1 nm/s a site has these shares of its sites at these odds."""

    log_odds: Floats
    shares: Floats
    crowding: float


def _has_full_guests(statistics: Statistics) -> bool:
    """Whether over half of them hold a carrier, at rest."""
    if statistics.guests is None:
        return False
    count = statistics.blended
    carriers = count.by_species(count.fermi_level(statistics.filling))
    return bool(2 * carriers[-1] > count.sites[-1])


class TrappedMobility:
    def __init__(self, boxes: Boxes) -> None:
        self._box = boxes.box
        self._filling = boxes.statistics.filling
        self._has_full_guests = _has_full_guests(boxes.statistics)

    def solve(self, drawn: Drawn) -> Solved:
        assert drawn.planted is not None
        box = self._box
        energies = drawn.energies
        wells, changes, is_shallow, plain, missing_guests = drawn.planted

        log_plain = np.log(plain.occupation)
        log_planted = drawn.planted.log_occupation(box, box.rates(energies + changes))

        # The odds of the sites above the cut and of the wells, for a unit current.
        log_odds = np.concatenate((log_plain[is_shallow], log_planted[wells.sites]))
        weights = np.concatenate((np.ones(is_shallow.sum()), wells.weights))
        if self._has_full_guests and wells.is_guest.any():
            # The few free carriers are what the guests leave over, so their number must be exact.
            log_odds = np.append(log_odds, np.median(log_planted[wells.sites[wells.is_guest]]))
            weights = np.append(weights, missing_guests)
        log_odds -= math.log(plain.velocity / box.size)
        # As a histogram, so that a box's summary is small.
        steps, places = np.unique(np.rint(log_odds / STEP), return_inverse=True)
        shares = sum_by(places, weights / box.size, len(steps))
        traps = Traps(STEP * steps, shares, drawn.planted.crowding)
        path = CurrentPath(plain.shares, plain.occupation, float(plain.shares @ energies))
        return Solved(traps, path)

    def pool(self, boxes: list[Traps]) -> Pooled:
        filling = self._filling
        log_odds = np.concatenate([box.log_odds for box in boxes])
        shares = np.concatenate([box.shares for box in boxes])

        # The one current at which all boxes together hold the density.
        def constraint(logits: Floats) -> float:
            log_filled = scipy.special.log_expit(logits)
            log_count = scipy.special.logsumexp(log_filled, b=shares / len(boxes))
            return float(log_count) - math.log(filling)

        log_current = quantities.shift_to_fill(log_odds, constraint)

        # Each box's share of the carriers tells how far it pulls the mean.
        carriers = shares * scipy.special.expit(log_odds + log_current) / filling
        vacancies = scipy.special.expit(-log_odds - log_current)
        slope = carriers.sum() / (carriers @ vacancies)
        owners = np.repeat(np.arange(len(boxes)), [len(box.shares) for box in boxes])
        log_velocity = log_current - math.log(filling)
        return Pooled(
            log_value=log_velocity + math.log(self._box.bulk.mobility_per_velocity),
            influences=slope * (1 - sum_by(owners, carriers, len(boxes))),
            slope=float(slope),
            bias=float(np.mean([box.crowding for box in boxes])),
        )
