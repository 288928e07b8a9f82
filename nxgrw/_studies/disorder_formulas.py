"""The closed forms for μ(T, n, F) that device simulators take.

W. F. Pasveer et al., Phys. Rev. Lett. 94, 206601 (2005): the extended Gaussian disorder model.
M. Bouhassoune, S. L. M. van Mensfoort, P. A. Bobbert and R. Coehoorn, Org. Electron. 10, 437
(2009): the extended correlated disorder model, in the form of N. Felekidis, A. Melianas and
M. Kemerink, Org. Electron. 61, 318 (2018).

In both, s = σ/kT, c = n·a³ is the carriers per site, and f = e·F·a/σ. The numbers are the
papers' own.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from nxgrw._base.arrays import Floats
from nxgrw._physics.constants import BOLTZMANN, METRES_PER_NM

CM_PER_NM = 1e-7


def _log_egdm(s: Floats, c: Floats, f: Floats) -> Floats:
    """ln(μ/μ₀): the dilute limit at rest, and what the density and the field add to it."""
    delta = 2 * (np.log(s**2 - s) - math.log(math.log(4))) / s**2
    density = (s**2 - s) * (2 * c) ** delta / 2
    field = 0.44 * (s**1.5 - 2.2) * (np.sqrt(1 + 0.8 * f**2) - 1)
    return math.log(1.8e-9) - 0.42 * s**2 + density + field


def _log_ecdm(s: Floats, c: Floats, f: Floats) -> Floats:
    """ln(μ/μ₀): a form for weak fields, joined to the limit in which every hop is downhill."""
    delta = 2.3 * (np.log(0.5 * s**2 + 1.4 * s) - 0.327) / s**2
    density = (0.25 * s**2 + 0.7 * s) * (2 * np.minimum(c, 0.025)) ** delta

    # The field's term sets in smoothly up to f = 0.16, and carriers weaken it.
    x = f / 0.16
    onset = np.select([x < 0.5, x < 1], [4 * x / 3, 1 - 4 / 3 * (x - 1) ** 2], 1.0)
    screening = 1.05 - 1.2 * c ** (0.7 * s**-0.7)
    field = onset * screening * (s**1.5 - 2) * (np.sqrt(1 + 2 * f) - 1)

    # The power is negative, so the lower of the two limits prevails.
    weak = math.log(1e-9) - 0.29 * s**2 + density + field
    strong = -20 + np.log(np.maximum(1 - c, 1e-12) / np.maximum(f, 1e-300))
    power = 2.4 / (1 - s)
    return np.logaddexp(power * weak, power * strong) / power


MODELS = {"egdm": _log_egdm, "ecdm": _log_ecdm}


def reduced_conditions(
    sigma: float, spacing: float, temperature: ArrayLike, density_cm3: ArrayLike, field: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    """s, c and f."""
    return (
        sigma / (BOLTZMANN * np.asarray(temperature, float)),
        np.asarray(density_cm3, float) * (spacing * CM_PER_NM) ** 3,
        np.abs(np.asarray(field, float)) * spacing * METRES_PER_NM / sigma,
    )
