"""The time that a material's carriers spend per nm, by how long the traps hold them.

    κ(s)/s = Σ_j a_j/(1 + s·τ_j):    Eq. (31) of docs/theory.md.

J. Noolandi, "Multiple-trapping model of anomalous transit-time dispersion in a-Se", Phys. Rev. B
16, 4466 (1977).
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from nxgrw._base.arrays import Floats, Ints, sum_by

# In ln τ. Sharing a trap between the two nearest of such steps changes κ by under 0.3 %.
_STEP = math.log(10) / 8
# Of the fit's release times, in steps. Closer ones cannot be told apart.
_FITTED_STEPS = 2
# The fit's shortest times, in decades under 1/s of the last solve: two that it barely tells, and
# one that stands for no trapping at all.
_QUICK_DECADES = 2
_INSTANT_DECADES = 6
# Relative errors of a solved κ: from the iteration, and from the chance displacement, in hops, of
# a box's carriers as they first relax.
_SOLVED_TO = 3e-4
_CHANCE_DISPLACEMENT = 0.02
# A fit that is further off than this from a solve no longer follows the box.
_FOLLOWED = 0.1


class Spectrum(NamedTuple):
    """Traps that release after τ = exp(`steps`·_STEP) seconds add the `delays` a, in s/nm."""

    steps: Ints
    delays: Floats
    #: The greatest s, in 1/s, for which it is known.
    fastest: float

    @property
    def release_times(self) -> Floats:
        return np.exp(_STEP * self.steps)

    def slowness(self, s: ArrayLike) -> Any:
        """κ/s, at each real or complex s. At 0 it is one over the drift velocity."""
        return (1 / (1 + np.multiply.outer(s, self.release_times))) @ self.delays

    def faster_by(self, factor: float) -> "Spectrum":
        """With every rate of the material times this."""
        nothing = Spectrum(self.steps[:0], self.delays[:0], self.fastest * factor)
        return nothing.with_traps(self.release_times / factor, self.delays / factor)

    def with_traps(self, release_times: Floats, delays: Floats) -> "Spectrum":
        places = np.log(release_times) / _STEP
        below = np.floor(places).astype(np.int64)
        above_share = places - below
        steps = [self.steps, below, below + 1]
        return _merged(
            steps, [self.delays, delays * (1 - above_share), delays * above_share], self.fastest
        )


def _merged(steps: Sequence[Ints], delays: Sequence[Floats], fastest: float) -> Spectrum:
    distinct, places = np.unique(np.concatenate(steps), return_inverse=True)
    return Spectrum(distinct, sum_by(places, np.concatenate(delays), len(distinct)), fastest)


def mean_spectrum(spectra: Sequence[Spectrum], weights: ArrayLike | None = None) -> Spectrum:
    """Traps add to κ, so it is κ that is averaged over boxes."""
    shares = np.ones(len(spectra)) if weights is None else np.asarray(weights, float)
    shares = shares / shares.sum()
    delays = [share * spectrum.delays for share, spectrum in zip(shares, spectra, strict=True)]
    fastest = math.exp(shares @ np.log([spectrum.fastest for spectrum in spectra]))
    return _merged([spectrum.steps for spectrum in spectra], delays, fastest)


def fit_spectrum(rates: Floats, slownesses: Floats, steady: float, hop: float) -> Spectrum:
    """To κ/s at these rising `rates` s, and to its `steady` value at 0, with no delay negative.

    Many spectra fit. The one of least norm is taken, which is smooth, and so is its photocurrent.
    """
    decade = round(math.log(10) / _STEP)
    longest = math.ceil(-math.log(rates[0]) / _STEP)
    shortest = math.floor(-math.log(rates[-1]) / _STEP)
    steps = np.arange(longest, shortest - _QUICK_DECADES * decade, -_FITTED_STEPS)
    steps = np.append(steps, shortest - _INSTANT_DECADES * decade)[::-1]
    times = np.exp(_STEP * steps)
    # No trap can add more than κ/s at its own s, which is therefore the unit of its delay.
    units = np.exp(np.interp(-np.log(times), np.log(rates), np.log(slownesses)))

    all_rates = np.append(0.0, rates)
    wanted = np.append(steady, slownesses)
    # A carrier travels 1/κ before it decays.
    errors = _SOLVED_TO + _CHANCE_DISPLACEMENT * hop * all_rates * wanted
    model = units / (1 + np.outer(all_rates, times)) / (wanted * errors)[:, None]
    matrix = np.vstack((model, np.eye(len(steps))))
    targets = np.append(1 / errors, np.zeros(len(steps)))
    delays = units * scipy.optimize.lsq_linear(matrix, targets, (0, np.inf), "bvls").x.clip(0)

    spectrum = Spectrum(steps, delays * (steady / delays.sum()), rates[-1])
    is_off = np.abs(spectrum.slowness(rates) / slownesses - 1) > _FOLLOWED
    if not is_off.any():
        return spectrum
    return spectrum._replace(fastest=all_rates[is_off.argmax()] or rates[0])
