"""The transit time as an experimenter reads it off a photocurrent on logarithmic axes.

One straight line is fitted before the carriers begin to arrive and one while they arrive, and the
transit time is where the two cross. A pair of lines counts only if it follows the curve all the
way through the crossing.

H. Scher and E. W. Montroll, "Anomalous transit-time dispersion in amorphous solids",
Phys. Rev. B 12, 2455 (1975).
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._physics.constants import MOBILITY_UNIT
from nxgrw._transport.summary import MOBILITY, Rows

# The first tangent ends when this share of the carriers has arrived, and the second is fitted
# between two shares. Both are tried in this order; the later ones suit a current with steps.
_ONSETS = (0.02, 0.05, 0.1, 0.3)
_TAILS = ((0.5, 0.9), (0.3, 0.7), (0.1, 0.5), (0.7, 0.98), (0.1, 0.3), (0.02, 0.1))
#: A thinner film has no time to show a slope before the first arrival.
LEAST_HOPS = 12
# In kT. Below this drop the current falls by diffusion, and a bend in it is no transit.
_LEAST_DROP = 10
# Scher and Montroll's slopes differ by 2α, so this is α = 0.25. Single traps bend a curve less.
_LEAST_BEND = 0.5
# The first tangent spans from half a decade to three decades.
_SHORTEST = math.log(10) / 2
_LONGEST = math.log(1000)
# As a logarithm: how far the current may leave the first tangent where that is fitted.
_STRAIGHT = math.log(1.35)
# How far it may leave the two anywhere. An exponential decay rounds its corner by a factor of 1.9.
_FOLLOWED = math.log(2.2)
# Every finite film's current ends in an exponential decay. A bend that late is not the transit.
_LATEST_SHARE = 0.7
# To which a tangent is fitted.
_POINTS = 25
# A current that falls faster than this power of time has no plateau.
_DISPERSIVE_SLOPE = -0.2
#: Why a film that is thick enough, in a field that is strong enough, has no kink.
SMOOTH = "the current falls with no kink"

_Curve = Callable[[Floats], Floats]


class Kink(NamedTuple):
    time: float
    current: float
    slopes: tuple[float, float]

    @property
    def is_dispersive(self) -> bool:
        slope_before, _ = self.slopes
        return slope_before < _DISPERSIVE_SLOPE


class _Tangent(NamedTuple):
    """ln(current) = level + slope·ln(time), fitted from ln(time) = `first` to `last`."""

    slope: float
    level: float
    first: float
    last: float
    #: The furthest that the curve is from it there.
    misfit: float

    def at(self, log_times: Floats | float) -> Floats | float:
        return self.level + self.slope * log_times


def long_hop(advances: Floats) -> float:
    """The unit of a film's thickness in hops, from their `advances` along its axis."""
    return float(np.quantile(np.abs(advances), 0.9))


def kink_fields(found: Kink | str, length: float | None, field: float | None) -> dict[str, Any]:
    """Of a result, from what `find_kink` has `found`."""
    kink = found if isinstance(found, Kink) else None
    mobility = None
    if kink and length and field:
        mobility = MOBILITY_UNIT * length / (kink.time * field)
    return {
        "transit_time": None if kink is None else kink.time,
        "slopes": None if kink is None else kink.slopes,
        "mobility": mobility,
        "dispersive": None if kink is None else kink.is_dispersive,
        "no_kink": found if isinstance(found, str) else None,
        "_kink": kink,
    }


class HasKink(Protocol):
    """A photocurrent's result, with the fields of `kink_fields`."""

    @property
    def transit_time(self) -> float | None: ...
    @property
    def slopes(self) -> tuple[float, float] | None: ...
    @property
    def mobility(self) -> float | None: ...
    @property
    def dispersive(self) -> bool | None: ...
    @property
    def no_kink(self) -> str | None: ...


def kink_rows(result: HasKink, digits: int) -> Rows:
    if result.slopes is None:
        return {"transit time": f"none: {result.no_kink}"}
    kind = "dispersive" if result.dispersive else "not dispersive"
    before, after = result.slopes
    rows = {
        "transit time": f"{result.transit_time:.{digits}g} s, where the tangents cross",
        "slopes": f"{before:.2f} before and {after:.2f} after: {kind}",
    }
    if result.mobility is not None:
        rows["mobility from that"] = f"{result.mobility:.{digits}g} {MOBILITY}"
    return rows


def find_kink(
    current: _Curve, quantile: Callable[[float], float], hops: float, drop: float | None
) -> Kink | str:
    """Or why there is none. The film is `hops` thick, and the field drops `drop` kT across it."""
    if hops < LEAST_HOPS:
        return f"the film is only {hops:.0f} hops thick, and a kink needs {LEAST_HOPS} or more"
    if drop is not None and drop < _LEAST_DROP:
        return (
            f"the field drops under {_LEAST_DROP} kT across the film, so diffusion sets the current"
        )

    def log_current(log_times: Floats) -> Floats:
        values = current(np.exp(log_times))
        return np.log(np.where(values > 0, values, np.nan))

    # ln of the time by which each share of the carriers has arrived.
    shares = {*_ONSETS, *itertools.chain(*_TAILS), _LATEST_SHARE}
    log_time = {share: math.log(quantile(share)) for share in shares}
    late_tangents = [_fit(log_current, log_time[first], log_time[last]) for first, last in _TAILS]
    early_tangents = list(_first_tangents(log_current, log_time))
    earliest_onset = np.array([log_time[_ONSETS[0]]])
    if not early_tangents and np.isnan(log_current(earliest_onset)).any():
        return "the current is not resolved, or not toward the sinks"

    # Where a sharp drop has a slow tail, a tangent to the tail meets the first before any carrier
    # has arrived. So such a crossing is only the last choice.
    too_early = None
    for before, after in itertools.product(early_tangents, late_tangents):
        # The second slope is −(1 + α), so it is steeper than −1.
        if not after.slope < min(before.slope - _LEAST_BEND, -1):
            continue
        crossing = (after.level - before.level) / (before.slope - after.slope)
        middle = (before.first + before.last) / 2
        in_time = middle < crossing < min(after.last, log_time[_LATEST_SHARE])
        if in_time and _follow(log_current, before, after, crossing):
            height = math.exp(before.at(crossing))
            kink = Kink(math.exp(crossing), height, (before.slope, after.slope))
            if crossing > log_time[_ONSETS[0]]:
                return kink
            too_early = too_early or kink
    return too_early or SMOOTH


def _fit(log_current: _Curve, first: float, last: float) -> _Tangent:
    """All NaN where the current is not known."""
    log_times = np.linspace(first, last, _POINTS)
    logs = log_current(log_times)
    if np.isnan(logs).any():
        return _Tangent(math.nan, math.nan, first, last, math.nan)
    slope, level = np.polyfit(log_times - first, logs, 1).tolist()
    misfit = float(np.abs(logs - level - slope * (log_times - first)).max())
    return _Tangent(slope, level - slope * first, first, last, misfit)


def _first_tangents(log_current: _Curve, log_time: dict[float, float]) -> Iterator[_Tangent]:
    """For each onset, the longest straight stretch that ends there.

    Arrivals that spread over decades want as many, to average over traps. But the stretch must not
    reach back into the drop with which the carriers first fall into those.
    """
    wanted = float(np.clip(2 * (log_time[0.5] - log_time[_ONSETS[0]]), math.log(10), _LONGEST))
    for share in _ONSETS:
        for span in np.linspace(wanted, _SHORTEST, 8).tolist():
            tangent = _fit(log_current, log_time[share] - span, log_time[share])
            if tangent.misfit < _STRAIGHT:
                yield tangent
                break


def _follow(log_current: _Curve, before: _Tangent, after: _Tangent, crossing: float) -> bool:
    """Whether the curve keeps to the first tangent up to the crossing, and then to the second."""
    log_times = np.append(np.linspace(before.first, after.last, 4 * _POINTS), crossing)
    corner = np.minimum(before.at(log_times), after.at(log_times))
    return bool(np.abs(log_current(log_times) - corner).max() < _FOLLOWED)
