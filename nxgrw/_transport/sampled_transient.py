"""The photocurrent of Monte Carlo runs that follow every carrier to the sinks.

The current in a bin of time is the carriers' mean advance within it, over its width.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from nxgrw._base.arrays import Floats, sum_by
from nxgrw._engine.quantities import LoneCarrier
from nxgrw._transport.dynamics import read_kink
from nxgrw._transport.experiment import Experiment
from nxgrw._transport.flight import length_and_field
from nxgrw._transport.kink import Kink, kink_fields, kink_rows
from nxgrw._transport.results import Result
from nxgrw._transport.summary import Caption, Rows

# Finer bins would only be noisier, unless the carriers arrive as a sharp packet.
_BINS_PER_DECADE = 10
# Such a packet gets so many bins for each standard deviation of its arrival, up to a limit.
_BINS_PER_DEVIATION = 1.5
_MOST_BINS_PER_DECADE = 100
# The bins reach so many times beyond the longest mean time or, if none is known, the first bin.
_BEYOND_THE_LONGEST = 1e3
_BEYOND_THE_FIRST = 1e40
# For the kink, a bin is joined with up to so many on each side, until its relative error is small.
_MOST_JOINED = 2
_SMALL_ERROR = 0.07
#: A value whose relative error is greater than this is not resolved.
RESOLVED = 0.3


@dataclass(frozen=True, eq=False)
class SampledTransient(Result):
    """The photocurrent of `kinetic_monte_carlo`, in which each carrier that arrives is removed.

    Attributes
    ----------
    times : ndarray
        The middles of logarithmic bins of time (s).
    survival, survival_standard_error : ndarray
        The share of the carriers that have not arrived by each time.
    density, density_standard_error : ndarray
        The share that arrives in each bin, over its width (1/s).
    current, current_standard_error : ndarray or None
        The mean velocity per carrier toward the sinks in each bin (nm/s), or None without
        positions. The current in amperes is e · carriers · current / L.
    transit_time, slopes, mobility, dispersive : float, tuple, float and bool, or None
        The kink, as `Transient` has it. It is a reading of the noisy curve, with no error.
    no_kink : str or None
        Why those four are None, if they are.
    carriers : int
        How many carriers start at once.
    """

    times: Floats = dataclasses.field(repr=False)
    survival: Floats = dataclasses.field(repr=False)
    survival_standard_error: Floats = dataclasses.field(repr=False)
    density: Floats = dataclasses.field(repr=False)
    density_standard_error: Floats = dataclasses.field(repr=False)
    current: Floats | None = dataclasses.field(repr=False)
    current_standard_error: Floats | None = dataclasses.field(repr=False)
    carriers: int
    transit_time: float | None
    slopes: tuple[float, float] | None
    mobility: float | None
    dispersive: bool | None
    no_kink: str | None
    _kink: Kink | None = dataclasses.field(repr=False)
    _median: float = dataclasses.field(repr=False)

    def _caption(self) -> Caption:
        return Caption("Monte Carlo photocurrent: sampled, not proven", is_proven=False)

    def _rows(self) -> Rows:
        return {"half arrived by": f"{self._median:.3g} s"} | kink_rows(self, digits=2)


def bin_edges(experiment: Experiment, lone: LoneCarrier | None) -> Floats:
    """From a tenth of the wait for a first hop on. The last edge is infinite."""
    walk = experiment.walk
    first = 0.1 / walk.chain.total_rates()[walk.numbering[experiment.sources]].mean()
    last = first * _BEYOND_THE_FIRST
    per_decade = float(_BINS_PER_DECADE)
    if lone is not None:
        last = _BEYOND_THE_LONGEST * walk.carriers * lone.remaining.max()
        for_a_packet = _BINS_PER_DEVIATION * math.log(10) / lone.relative_deviation
        per_decade = math.ceil(np.clip(for_a_packet, _BINS_PER_DECADE, _MOST_BINS_PER_DECADE))
    # On a grid through 1 s, so that the curves of different runs share their times.
    low, high = np.log10([first, last]) * per_decade
    return np.append(10 ** (np.arange(math.floor(low), math.ceil(high)) / per_decade), np.inf)


def _mean_and_error(runs: int, sums: Floats, squares: Floats) -> tuple[Floats, Floats]:
    """From the sums of the runs' values, and of their squares."""
    mean = sums / runs
    with np.errstate(invalid="ignore", divide="ignore"):
        return mean, np.sqrt((squares / runs - mean**2).clip(0) / (runs - 1))


def sampled_transient(
    experiment: Experiment, heights: Floats | None, edges: Floats, arrivals: Floats, moved: Floats
) -> SampledTransient:
    """From each run's `arrivals`, and by bin the sums of how far they `moved` and its square."""
    runs, carriers = arrivals.shape
    # The first bin, from 0, has no middle on a logarithmic axis.
    bins = np.searchsorted(edges, arrivals)
    count = min(bins.max() + 1, len(edges) - 1)
    times = np.sqrt(edges[: count - 1]) * np.sqrt(edges[1:count])
    scale = carriers * np.diff(edges[:count])

    # A run's n-th arrival adds 2n − 1 to the square of its count.
    before = np.searchsorted(times, arrivals).ravel()
    odd_numbers = np.tile(2.0 * np.arange(carriers) + 1, runs)
    arrived, survival_error = _mean_and_error(
        runs,
        np.bincount(before, minlength=count).cumsum()[: count - 1],
        sum_by(before, odd_numbers, count).cumsum()[: count - 1],
    )
    cells, together = np.unique(bins + len(edges) * np.arange(runs)[:, None], return_counts=True)
    sums = (sum_by(cells % len(edges), together**power, len(edges))[1:count] for power in (1, 2))
    density, density_error = _mean_and_error(runs, *sums)
    advances, advance_errors = _mean_and_error(runs, *moved[:, 1:count])

    found = read_kink(
        experiment,
        heights,
        partial(_smoothed, times, scale, advances, advance_errors),
        lambda share: float(np.quantile(arrivals, share)),
    )
    return SampledTransient(
        times=times,
        survival=1 - arrived / carriers,
        survival_standard_error=survival_error / carriers,
        density=density / scale,
        density_standard_error=density_error / scale,
        current=None if heights is None else advances / scale,
        current_standard_error=None if heights is None else advance_errors / scale,
        carriers=carriers,
        **kink_fields(found, *length_and_field(experiment)),
        _median=float(np.median(arrivals)),
    )


def _smoothed(times: Floats, scale: Floats, advances: Floats, errors: Floats, at: Floats) -> Floats:
    """The current `at` any times, for the kink; NaN where it is not resolved."""
    if len(times) <= 2 * _MOST_JOINED:
        return np.full(len(at), np.nan)
    current = np.full(len(times), np.nan)
    # Narrower windows overwrite wider ones, where they are good enough.
    for joined in range(_MOST_JOINED, -1, -1):
        window = partial(np.convolve, v=np.ones(2 * joined + 1), mode="same")
        advance = window(advances)
        allowed = RESOLVED if joined == _MOST_JOINED else _SMALL_ERROR
        is_good = np.sqrt(window(errors**2)) < allowed * advance
        current[is_good] = (advance / window(scale))[is_good]
    return np.exp(np.interp(np.log(at), np.log(times), np.log(current), np.nan, np.nan))
