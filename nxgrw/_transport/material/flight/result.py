"""The result of `material_transient`, and how it is read off the material's traps."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError, warn
from nxgrw._base.hints import Widths
from nxgrw._transport.kink import Kink, find_kink, kink_fields, kink_rows
from nxgrw._transport.material.flight.curves import Flight
from nxgrw._transport.material.flight.estimate import MaterialTraps
from nxgrw._transport.material.interval import combined, interval_around
from nxgrw._transport.material.result import Estimate
from nxgrw._transport.results import with_caveats
from nxgrw._transport.summary import Caption, Rows

# The first and the last share of the carriers, which the sampled traps no longer describe.
_UNRESOLVED = 1e-3
_SHOWN_QUANTILES = (0.1, 0.5, 0.9)
# Enough for a smooth plot: by decade, and over the arrivals, which may take far less than one.
_POINTS_PER_DECADE = 20
_POINTS_OF_ARRIVAL = 80
# The kink has the interval of the carriers that arrive as it passes, within these shares.
_AT_THE_KINK = (0.1, 0.7)


@dataclass(frozen=True, eq=False)
class MaterialTransient(Estimate):
    """The result of `material_transient`: an estimate, and not a proof.

    Attributes
    ----------
    length : float
        The film's thickness (nm).
    times, survival, density, current : ndarray
        Times (s), the share of the carriers that has not arrived, the density of arrivals (1/s) and
        the carriers' mean velocity (nm/s). The curves are NaN before the carriers' first few hops,
        and once all but a thousandth have arrived.
    transit_time, slopes, mobility, dispersive, no_kink : float, tuple, float, bool, str
        The kink, as in `Transient`. Each may be None.
    interval : tuple or None
        The low and high ends of the `mobility`'s 95 % interval, if the `assumption` holds.
    uncertainty : dict
        The factor by which each cause alone would widen that interval or, with no kink, the median
        time's: those of `MaterialMobility`, and "formula".
    assumption, caveats, boxes, solved : str, tuple, int, str
        As in `MaterialMobility`.
    sigma, guests, guest_depth, guest_sigma : float
        Likewise; a blend's `sigma` is a dict.
    """

    length: float
    times: Floats = dataclasses.field(repr=False)
    survival: Floats = dataclasses.field(repr=False)
    density: Floats = dataclasses.field(repr=False)
    current: Floats = dataclasses.field(repr=False)
    transit_time: float | None
    slopes: tuple[float, float] | None
    mobility: float | None
    dispersive: bool | None
    no_kink: str | None
    interval: tuple[float, float] | None
    uncertainty: dict[str, float]
    sigma: Widths
    assumption: str
    boxes: int
    solved: str
    _traps: MaterialTraps = dataclasses.field(repr=False)
    _kink: Kink | None = dataclasses.field(repr=False)
    guests: float = 0.0
    guest_depth: float = 0.0
    guest_sigma: float | None = None

    def _caption(self) -> Caption:
        return Caption("A wide film's photocurrent: an estimate, not a proof", is_proven=False)

    def _quantiles(self) -> dict[float, float]:
        flight = self._traps.flight(self.length)
        times = {share: flight.quantile(share) for share in _SHOWN_QUANTILES}
        return {share: time for share, time in times.items() if time >= flight.earliest}

    def _value_rows(self, doubts: str) -> Rows:
        rows = {"film": f"{self.length:g} nm thick and infinitely wide: an estimate, not a proof"}
        for share, time in self._quantiles().items():
            early, late = self.quantile_interval(share)
            interval = f"95 % interval {early:.2g} to {late:.2g}"
            rows[f"{share:.0%} arrived by"] = f"about {time:.2g} s ({interval})"
        rows |= kink_rows(self, digits=2)
        if self.interval is None:
            rows["the median's interval"] = "has these parts"
        return rows | self._interval_rows(doubts)

    def quantile(self, probability: float) -> float:
        """Estimate the time by which a share of the carriers has arrived.

        Parameters
        ----------
        probability : float
            From 0.001 to 0.999.

        Returns
        -------
        float
            In s.
        """
        if not _UNRESOLVED <= checks.finite("probability", probability) <= 1 - _UNRESOLVED:
            raise InputError(
                f"probability must lie between {_UNRESOLVED} and {1 - _UNRESOLVED}, where the "
                f"estimate resolves it, not {probability!r}"
            )
        flight = self._traps.flight(self.length)
        time = flight.quantile(probability)
        if time < flight.earliest:
            raise InputError(
                f"a share of {probability:g} arrives before {flight.earliest:.2g} s, where the "
                "estimate begins; use a thicker film, a stronger field, or transient on a slab"
            )
        return time

    def quantile_interval(self, probability: float) -> tuple[float, float]:
        """Give the 95 % interval of `quantile`, if the `assumption` holds.

        Parameters
        ----------
        probability : float
            From 0.001 to 0.999.

        Returns
        -------
        tuple of float
            The early and the late end, in s.
        """
        speed = 1 / self.quantile(probability)
        parts = self._traps.half_widths(self.length, probability)
        slow, fast = interval_around(speed, combined(*parts.values()))
        is_bounded = slow and not self._traps.has_heavy_tail
        return 1 / fast, 1 / slow if is_bounded else math.inf


@with_caveats
def transient_through(
    traps: MaterialTraps, length: float, times: Floats | None
) -> MaterialTransient:
    flight = traps.flight(length)
    latest = flight.quantile(1 - _UNRESOLVED)
    covered = partial(_within, flight.earliest, latest)
    if times is None:
        times = _default_times(flight, latest)
    current = partial(covered, flight.current)
    found = find_kink(current, flight.quantile, length / traps.hop, traps.drive * length)
    kink = kink_fields(found, length, traps.field)

    share = 0.5
    if isinstance(found, Kink):
        share = float(np.clip(1 - flight.survival(np.array([found.time])).item(), *_AT_THE_KINK))
    parts = traps.half_widths(length, share)
    interval = None
    if kink["mobility"]:
        low, high = interval_around(kink["mobility"], combined(*parts.values()))
        interval = (0.0 if traps.has_heavy_tail else low, high)
    for caveat in traps.caveats_at(length):
        warn(caveat)

    return MaterialTransient(
        length=length,
        times=times,
        survival=covered(flight.survival, times),
        density=covered(flight.density, times),
        current=current(times),
        **kink,
        interval=interval,
        uncertainty={name: part.factor for name, part in parts.items()},
        sigma=traps.sigma,
        assumption=traps.assumption,
        boxes=len(traps.survey.summaries) if traps.survey else 0,
        solved=traps.solved,
        **traps.guest_fields,
        _traps=traps,
    )


def _within(first: float, last: float, curve: Callable[[Floats], Floats], times: Floats) -> Floats:
    values = np.full(len(times), np.nan)
    is_covered = (times >= first) & (times <= last)
    values[is_covered] = curve(times[is_covered])
    return values


def _default_times(flight: Flight, latest: float) -> Floats:
    if latest <= flight.earliest:
        return np.zeros(0)
    onset = max(flight.quantile(_UNRESOLVED), flight.earliest)
    points = math.ceil(_POINTS_PER_DECADE * math.log10(onset / flight.earliest))
    before = np.geomspace(flight.earliest, onset, points, endpoint=False)
    points = math.ceil(_POINTS_PER_DECADE * math.log10(latest / onset))
    return np.append(before, np.geomspace(onset, latest, max(points, _POINTS_OF_ARRIVAL)))
