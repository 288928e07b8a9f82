"""A flight's times from many boxes' traps, and how far each box pulls them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nxgrw._transport.material.boxes import Boxes, Drawn
from nxgrw._transport.material.flight.curves import Flight
from nxgrw._transport.material.flight.spectrum import mean_spectrum
from nxgrw._transport.material.flight.traps import BoxTraps, traps_of
from nxgrw._transport.material.sampling import Pooled, Solved

# The weight that a box gains to show its pull: far above the inversion's error, and still linear.
_NUDGE = 1e-3


class Arrival(NamedTuple):
    """Of a share `probability` of the carriers, after `length` nm. Its value is 1/time."""

    length: float
    spreading: float
    probability: float

    def pool(self, boxes: list[BoxTraps]) -> Pooled:
        mean = mean_spectrum([box.spectrum for box in boxes])
        flight = Flight(mean, self.length, self.spreading)
        times = np.array([flight.quantile(self.probability)])
        nudged = [mean_spectrum([mean, box.spectrum], (1 - _NUDGE, _NUDGE)) for box in boxes]
        survivals = np.concatenate([flight._replace(spectrum=s).survival(times) for s in nudged])
        # So many more carriers are still on their way, of those that arrive per unit of ln t.
        delays = (survivals - flight.survival(times)) / (times * flight.density(times))
        return Pooled(
            log_value=-math.log(times.item()),
            influences=-delays / _NUDGE,
            slope=1.0,
            bias=float(np.mean([box.crowding for box in boxes])),
        )


class Flights(NamedTuple):
    """The quantity that is sampled. It is as precise as the worst of the `arrivals`."""

    hop: float
    arrivals: Sequence[Arrival]
    boxes: Boxes

    def solve(self, drawn: Drawn) -> Solved:
        return traps_of(self.boxes.box, drawn, self.hop)

    def pool(self, boxes: list[BoxTraps]) -> Pooled:
        pooled = [arrival.pool(boxes) for arrival in self.arrivals]
        return max(pooled, key=lambda each: each.half_width)
