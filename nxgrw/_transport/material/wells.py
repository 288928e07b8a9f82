"""Boxes in a field whose carriers sit on sites too rare for any box: Eqs. (21) to (23).

Equations are those of docs/theory.md. A plain box gives the current, and the carriers on its
ordinary sites. Then some sites far apart are made deep, each with the well that its correlation
gives it, and the box is solved again. What those hold, times how rare they are, is the rest.

Carriers are so few that no path is blocked. So one carrier's occupation is in proportion to each
site's odds p/(1 − p), and one common factor sets the density.

R. J. Adler, J. H. Blanchet and J. Liu, "Efficient Monte Carlo for high excursions of Gaussian
random fields", Ann. Appl. Probab. 22, 1167 (2012).
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, sum_by
from nxgrw._engine import quantities
from nxgrw._physics.energies.random_field import RandomField
from nxgrw._transport.material.arrangement import CurrentPath
from nxgrw._transport.material.large_box import LargeBox
from nxgrw._transport.material.sample import PURPOSE
from nxgrw._transport.material.sampling import LEAST_BOXES, Pooled, Solved
from nxgrw._transport.material.statistics import Statistics
from nxgrw._transport.material.well_choice import STEP, WellChoice, Wells

# In mean distances between sites. Longer waves of the energies are left as they were drawn, which
# keeps a well from reaching its neighbours.
_LONGEST_WAVE = 2.0
# What a well holds has a long tail, and a short sample that has not met it looks precise.
_LEAST_WELLS = 300


class Traps(NamedTuple):
    """A box that carries the current 1 nm/s a site has these shares of its sites at these odds."""

    log_odds: Floats
    shares: Floats
    wells: Wells
    #: In kT: how far the wells' rims together move a typical site. A lone well's would not.
    crowding: float


class BoxesWithWells:
    def __init__(self, box: LargeBox, statistics: Statistics, spacing: float) -> None:
        self._box = box
        self._statistics = statistics
        self._spacing = spacing
        material = box.material
        self.field = RandomField(material.cell, material.located(PURPOSE), statistics.model)
        self._short_waves, self._long_waves = self.field.split(_LONGEST_WAVE * spacing)
        self._short_width = math.sqrt(self._short_waves.variance)
        self._choice = WellChoice(box, statistics, self._short_waves)
        # Where a box has room for only a few wells, its boxes' own scatter must tell the rest.
        boxes = np.clip(_LEAST_WELLS / self._choice.usual_count, LEAST_BOXES, 10 * LEAST_BOXES)
        # An even number suits two threads.
        self.least_boxes = 2 * round(boxes / 2)

    def varied(self, statistics: Statistics) -> "BoxesWithWells":
        return BoxesWithWells(self._box, statistics, self._spacing)

    def solve(self, random: np.random.Generator, like: Traps | None = None) -> Solved:
        box = self._box
        labels = self._statistics.labels(box.labels, random)
        widths = self._statistics.ideal.widths[labels]

        # The plain box.
        noise = self._short_waves.noise(random)
        short = self._short_waves.values(noise)
        long = self._long_waves.values(self._long_waves.noise(random))
        energies = self._statistics.energies(labels, short + long)
        plain = box.dilute(energies)
        log_plain = np.log(plain.occupation)
        depths = -short / self._short_width

        # The same with wells: Eq. (21).
        if like is None:
            wells = self._choice.draw(labels, energies, plain.occupation, depths, random)
        else:
            wells = like.wells
        amounts = (depths[wells.sites] - wells.depths) / self._short_width
        changes = widths * self._short_waves.covariances(noise.offset, wells.sites, amounts)
        log_planted = np.log(box.occupation(box.rates(energies + changes), log_plain - changes))
        # A typical site lies outside all wells, and is as full as it was.
        log_planted -= np.median(log_planted - log_plain)

        # The odds of the sites above the cut and of the wells, for a unit current.
        is_shallow = depths < self._choice.cuts[labels]
        log_odds = np.concatenate((log_plain[is_shallow], log_planted[wells.sites]))
        weights = np.concatenate((np.ones(is_shallow.sum()), wells.weights))
        log_odds -= math.log(plain.velocity / box.size)
        # As a histogram, so that a box's summary is small.
        steps, places = np.unique(np.rint(log_odds / STEP), return_inverse=True)
        shares = sum_by(places, weights / box.size, len(steps))
        traps = Traps(STEP * steps, shares, wells, abs(float(np.median(changes))))
        path = CurrentPath(plain.shares, plain.occupation, float(plain.shares @ energies))
        return Solved(traps, path)

    def pool(self, boxes: list[Traps]) -> Pooled:
        """Eq. (23)."""
        filling = self._statistics.filling
        log_odds = np.concatenate([box.log_odds for box in boxes])
        shares = np.concatenate([box.shares for box in boxes])
        log_shares = np.log(shares / len(boxes) + np.finfo(float).tiny)

        # The one current at which all boxes together hold the density.
        def constraint(logits: Floats) -> float:
            log_count = scipy.special.logsumexp(log_shares + scipy.special.log_expit(logits))
            return float(log_count) - math.log(filling)

        log_current = quantities.shift_to_fill(log_odds, constraint)

        # Each box's share of the carriers tells how far it pulls the mean.
        carriers = shares * scipy.special.expit(log_odds + log_current) / filling
        vacancies = scipy.special.expit(-log_odds - log_current)
        slope = carriers.sum() / (carriers @ vacancies)
        owners = np.repeat(np.arange(len(boxes)), [len(box.shares) for box in boxes])
        log_velocity = log_current - math.log(filling)
        return Pooled(
            log_mobility=log_velocity + math.log(self._box.bulk.mobility_per_velocity),
            influences=slope * (1 - sum_by(owners, carriers, len(boxes))),
            slope=float(slope),
            bias=float(np.mean([box.crowding for box in boxes])),
        )
