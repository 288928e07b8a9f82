"""The spectrum of a material's traps, and the flight through any thickness that follows from it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._engine.quantities import Complexes, invert_laplace

# The time that a material's carriers spend per nm, by how long the traps hold them.
#
#     κ(s)/s = Σ_j a_j/(1 + s·τ_j):    Eq. (37) of docs/theory.md.
#
# J. Noolandi, "Multiple-trapping model of anomalous transit-time dispersion in a-Se", Phys. Rev. B
# 16, 4466 (1977).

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
    """The `delays` a, in s/nm, of the traps that release after τ = exp(`steps`·_STEP) seconds."""

    steps: Ints
    delays: Floats
    #: The greatest s, in 1/s, for which it is known.
    fastest: float

    @property
    def release_times(self) -> Floats:
        return np.exp(_STEP * self.steps)

    def slowness(self, s: ArrayLike) -> Any:
        """The slowness κ/s at each real or complex s, which at 0 is one over the drift velocity."""
        return (1 / (1 + np.multiply.outer(s, self.release_times))) @ self.delays

    def faster_by(self, factor: float) -> "Spectrum":
        """The spectrum of a material whose every rate is this `factor` greater."""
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
    """The spectrum of the boxes' mean κ, since traps add to κ."""
    shares = np.ones(len(spectra)) if weights is None else np.asarray(weights, float)
    shares = shares / shares.sum()
    delays = [share * spectrum.delays for share, spectrum in zip(shares, spectra, strict=True)]
    fastest = math.exp(shares @ np.log([spectrum.fastest for spectrum in spectra]))
    return _merged([spectrum.steps for spectrum in spectra], delays, fastest)


def fit_spectrum(rates: Floats, slownesses: Floats, steady: float, hop: float) -> Spectrum:
    """A spectrum with no negative delay, fitted to κ/s at rising `rates` s and at 0 (`steady`).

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


# The flight through a film of any thickness, from its traps' spectrum: Eqs. (39) and (40).
#
# The equations are those of docs/theory.md. Free carriers drift and diffuse between an electrode
# that reflects them and one that absorbs them, and the traps replace s/v by κ(s).
#
# F. W. Schmidlin, "Theory of trap-controlled transient photoconduction", Phys. Rev. B 16, 2362
# (1977).

# Of the inversion, as a share of each curve's scale: far under any interval.
_TOLERANCE = 1e-7
# The curves begin at this many times 1/s of the last solve, which still shapes them a little.
_AFTER_FASTEST = 2.0


def spreading_length(drive: float, step: float) -> float:
    """The length ℓ = D/v in nm, in a field of `drive` kT per nm, for hops of `step` nm.

    It is kT/(eF) in a weak field. In a strong one, hops that all go forward still come at random.
    """
    return step / 2 / math.tanh(drive * step / 2)


class Flight(NamedTuple):
    """The flight of carriers through `length` nm, with ℓ as `spreading`."""

    spectrum: Spectrum
    length: float
    spreading: float

    @property
    def earliest(self) -> float:
        """The first time that the spectrum covers."""
        return _AFTER_FASTEST / self.spectrum.fastest

    def _transforms(self, s: Complexes) -> tuple[Complexes, Complexes]:
        """The Laplace transforms of the density of arrivals, and of the current."""
        kappa = s * self.spectrum.slowness(s)
        # The carriers' density falls by these per nm: away from the source, and from the sink.
        forward = 2 * kappa / (1 + np.sqrt(1 + 4 * self.spreading * kappa))
        backward = forward + 1 / self.spreading
        passed = np.exp(-forward * self.length)
        injected = backward + forward * passed * np.exp(-backward * self.length)
        arrivals = (forward + backward) * passed / injected
        from_source = -np.expm1(-forward * self.length) / forward
        from_sink = -np.expm1(-backward * self.length) / backward
        return arrivals, (backward * from_source + forward * passed * from_sink) / injected

    def _arrivals(self, s: Complexes) -> Complexes:
        arrivals, _ = self._transforms(s)
        return arrivals

    def _current(self, s: Complexes) -> Complexes:
        _, current = self._transforms(s)
        return current

    def survival(self, times: Floats) -> Floats:
        arrived = invert_laplace(lambda s: self._arrivals(s) / s, times, _TOLERANCE)
        return (1 - arrived).clip(0, 1)

    def density(self, times: Floats) -> Floats:
        return invert_laplace(self._arrivals, times, 10 * _TOLERANCE / times).clip(0)

    def current(self, times: Floats) -> Floats:
        """The carriers' mean velocity, in nm/s."""
        scales = self._current((1 / times).astype(complex)).real / times
        return invert_laplace(self._current, times, _TOLERANCE * scales)

    def quantile(self, probability: float) -> float:
        def excess(log_time: float) -> float:
            return float(self.survival(np.exp([log_time]))[0]) - (1 - probability)

        # By Markov's inequality, at most 1 − p of the carriers take 1/(1 − p) times the mean.
        late = math.log(self.length * self.spectrum.slowness(0.0) / (1 - probability))
        early = late - 1
        while excess(early) < 0:
            late = early
            early -= 2
        return math.exp(scipy.optimize.brentq(excess, early, late, xtol=1e-9))
