"""The flight through a film of any thickness, from its traps' spectrum: Eqs. (33) and (34).

The equations are those of docs/theory.md. Free carriers drift and diffuse between an electrode that
reflects them and one that absorbs them, and the traps replace s/v by κ(s).

F. W. Schmidlin, "Theory of trap-controlled transient photoconduction", Phys. Rev. B 16, 2362
(1977).
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._engine.quantities import Complexes, invert_laplace
from nxgrw._transport.material.flight.spectrum import Spectrum

# Of the inversion, as a share of each curve's scale: far under any interval.
_TOLERANCE = 1e-7
# The curves begin at this many times 1/s of the last solve, which still shapes them a little.
_AFTER_FASTEST = 2.0


def spreading_length(drive: float, step: float) -> float:
    """ℓ = D/v, in nm, in a field of `drive` kT per nm, for hops that advance by `step`.

    It is kT/(eF) in a weak field. In a strong one, hops that all go forward still come at random.
    """
    return step / 2 / math.tanh(drive * step / 2)


class Flight(NamedTuple):
    """Through `length` nm, with ℓ as `spreading`."""

    spectrum: Spectrum
    length: float
    spreading: float

    @property
    def earliest(self) -> float:
        """The first time that the spectrum covers."""
        return _AFTER_FASTEST / self.spectrum.fastest

    def _transforms(self, s: Complexes) -> tuple[Complexes, Complexes]:
        """Of the density of arrivals, and of the current."""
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
