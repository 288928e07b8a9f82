"""The transit time as an experimenter reads it off a photocurrent on logarithmic axes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats

# The first tangent is fitted to the decades before this share has arrived. The second is fitted
# between the first two shares that show a bend.
_ONSET, _TAILS = 0.02, ((0.5, 0.9), (0.7, 0.98))
_LEAST_HOPS = 12
# In kT. Below this drop the current falls by diffusion, and a bend in it is no transit.
_LEAST_DROP = 10
_LEAST_BEND = 0.3
#: A current that falls faster than this power of time has no plateau.
DISPERSIVE_SLOPE = -0.2


class Kink(NamedTuple):
    time: float
    current: float
    slopes: tuple[float, float]


def find_kink(
    current: Callable[[Floats], Floats],
    quantile: Callable[[float], float],
    hops: float,
    drop: float | None,
) -> Kink | str:
    """Or why there is none. The film is `hops` thick, and the field drops `drop` kT across it."""
    if hops < _LEAST_HOPS:
        return f"the film is only {hops:.0f} hops thick; grow or repeat it to {_LEAST_HOPS} or more"
    if drop is not None and drop < _LEAST_DROP:
        return (
            f"the field drops under {_LEAST_DROP} kT across the film, so diffusion sets the current"
        )
    onset, middle = (math.log(quantile(share)) for share in (_ONSET, 0.5))
    # Arrivals that spread over decades need as many for the first tangent to average over traps.
    early = onset - np.clip(2 * (middle - onset), math.log(10), math.log(1000))

    def tangent(first: float, last: float) -> tuple[float, float]:
        """Its slope, and its logarithm when half have arrived; NaN if the current is not known."""
        logs = np.linspace(first, last, 25)
        if not ((values := current(np.exp(logs))) > 0).all():
            return math.nan, math.nan
        slope, level = np.polyfit(logs - middle, np.log(values), 1).tolist()
        return slope, level

    before, high = tangent(early, onset)
    if math.isnan(before):
        return "the current is not resolved, or not toward the sinks"
    for shares in _TAILS:
        first, last = (math.log(quantile(share)) for share in shares)
        after, low = tangent(first, last)
        if after < min(before - _LEAST_BEND, -1):
            crossing = (low - high) / (before - after)
            if early < middle + crossing < last:
                height = math.exp(high + before * crossing)
                return Kink(math.exp(middle + crossing), height, (before, after))
    return "the current falls with no kink"
