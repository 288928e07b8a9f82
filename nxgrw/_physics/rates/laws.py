"""Rate laws. Each is called with arrays of ΔG, J and λ in eV and a temperature, and gives 1/s."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy

from nxgrw._base import checks
from nxgrw._base.argument_types import RateLaw
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import Error, InputError
from nxgrw._physics.constants import BOLTZMANN, HBAR

Law = Callable[[Floats, Floats, Floats, float], Floats]
#: What a graph records as its law if its rates came from a function, or if the user set them.
CUSTOM = "custom"
OWN_RATES = "own"
_PARAMETERS = ("delta_g", "coupling", "reorganization", "temperature")
_CALLED_AS = (
    f"it is called as law({', '.join(_PARAMETERS)}), with three arrays in eV and a number in K"
)


def _convert(law: object, name: str) -> None:
    """Check an energy of a frozen law, and put its number of eV in the place of any text."""
    object.__setattr__(law, name, checks.parameter(name, getattr(law, name)))


@dataclass(frozen=True)
class Marcus:
    r"""The Marcus rate of a hop, for classical vibrations [1]_.

    Call it with arrays of ΔG, J and λ (eV) and the temperature (K) to get rates (1/s), or pass it
    to `set_rates`.

    Notes
    -----
    .. math::

       \omega = \frac{2\pi}{\hbar} \frac{J^2}{\sqrt{4\pi\lambda kT}} \exp\left[-\frac{(\Delta G +
       \lambda)^2}{4\lambda kT}\right]

    References
    ----------
    .. [1] R. A. Marcus, Rev. Mod. Phys. 65, 599 (1993).
    """

    name: ClassVar[str] = "marcus"

    def __call__(
        self, delta_g: Floats, coupling: Floats, reorganization: Floats, temperature: float
    ) -> Floats:
        width = 4 * BOLTZMANN * temperature * reorganization
        prefactor = 2 * math.pi / HBAR * coupling**2 / np.sqrt(math.pi * width)
        return prefactor * np.exp(-((delta_g + reorganization) ** 2) / width)


@dataclass(frozen=True)
class MillerAbrahams:
    r"""The Miller–Abrahams rate of a hop, which does not use λ [1]_.

    Call it with arrays of ΔG, J and λ (eV) and the temperature (K) to get rates (1/s), or pass it
    to `set_rates`.

    Parameters
    ----------
    attempt_frequency : float
        The prefactor ν (1/s).
    reference_coupling : float or str
        J₀ (eV).

    Notes
    -----
    .. math::

       \omega = \nu \, (J/J_0)^2 \min\bigl(1, e^{-\Delta G/kT}\bigr)

    Here :math:`J^2` carries the decay with distance that is usually written :math:`e^{-2\gamma r}`.

    References
    ----------
    .. [1] A. Miller and E. Abrahams, Phys. Rev. 120, 745 (1960).
    """

    name: ClassVar[str] = "miller-abrahams"
    attempt_frequency: float = 1e12
    reference_coupling: float = 0.01

    def __post_init__(self) -> None:
        checks.positive("attempt_frequency", self.attempt_frequency)
        _convert(self, "reference_coupling")

    def __call__(
        self, delta_g: Floats, coupling: Floats, reorganization: Floats, temperature: float
    ) -> Floats:
        downhill = self.attempt_frequency * (coupling / self.reference_coupling) ** 2
        return downhill * np.exp(-np.maximum(delta_g, 0.0) / (BOLTZMANN * temperature))


@dataclass(frozen=True)
class MarcusLevichJortner:
    r"""The rate of a hop that exchanges quanta with one vibration [1]_.

    Call it with arrays of ΔG, J and λ (eV) and the temperature (K) to get rates (1/s), or pass it
    to `set_rates`.

    Parameters
    ----------
    vibration_energy : float or str
        The quantum ħΩ (eV).
    quantum_fraction : float
        The share of λ that belongs to this vibration. The rest, λ_c, is classical.

    Notes
    -----
    With :math:`P_n` the probability that the vibration gains :math:`n` quanta,

    .. math::

       \omega = \sum_n P_n \, \omega_\mathrm{Marcus}(\Delta G + n\hbar\Omega, J, \lambda_c).

    The vibration starts in thermal equilibrium, not in its ground state, which keeps detailed
    balance.

    References
    ----------
    .. [1] J. Jortner, J. Chem. Phys. 64, 4860 (1976).
    """

    name: ClassVar[str] = "marcus-levich-jortner"
    vibration_energy: float = 0.2
    quantum_fraction: float = 0.5

    def __post_init__(self) -> None:
        _convert(self, "vibration_energy")
        if checks.non_negative("quantum_fraction", self.quantum_fraction) >= 1:
            raise InputError(f"quantum_fraction must be below 1, not {self.quantum_fraction!r}")

    def __call__(
        self, delta_g: Floats, coupling: Floats, reorganization: Floats, temperature: float
    ) -> Floats:
        classical = (1 - self.quantum_fraction) * reorganization
        if self.quantum_fraction == 0 or not np.size(delta_g):
            return Marcus()(delta_g, coupling, classical, temperature)
        quantum = self.vibration_energy
        boltzmann = math.exp(-quantum / (BOLTZMANN * temperature))
        mean_quanta = boltzmann / (1 - boltzmann)
        distinct, which = np.unique(reorganization, return_inverse=True)
        huang_rhys = self.quantum_fraction * distinct / quantum
        emitted = huang_rhys * (mean_quanta + 1)
        absorbed = huang_rhys * mean_quanta
        # Enough to bridge the largest ΔG, and to cover Poisson's law far into its tail.
        to_bridge = np.abs(delta_g).max() / quantum
        last_peak = max(to_bridge, emitted.max())
        most = last_peak + 8 * math.sqrt(emitted.max()) + 15

        def marcus_with(gained_quanta: int) -> Floats:
            return Marcus()(delta_g + gained_quanta * quantum, coupling, classical, temperature)

        rates = np.zeros(np.shape(delta_g))
        for quanta in range(math.ceil(most)):
            weights = _net_quanta_probability(quanta, emitted, absorbed)[which]
            before = rates
            rates = rates + weights * marcus_with(quanta)
            if quanta:
                # By detailed balance, losing so many quanta is rarer by their Boltzmann factor.
                rates += weights * boltzmann**quanta * marcus_with(-quanta)
            # Past their peak the terms only fall, so once one is lost in rounding all others are.
            if quanta > last_peak and np.array_equal(rates, before):
                break
        return rates


def _net_quanta_probability(quanta: int, emitted: Floats, absorbed: Floats) -> Floats:
    """Skellam's law for a difference of Poisson numbers, in the form that does not overflow."""
    weights = np.empty(len(emitted))
    # The Bessel function by its power series where its argument is small, and else scaled.
    is_small = emitted * absorbed < 100
    a = emitted[is_small]
    b = absorbed[is_small]
    poisson = np.exp(quanta * np.log(a) - a - b - scipy.special.gammaln(quanta + 1))
    weights[is_small] = poisson * scipy.special.hyp0f1(quanta + 1, a * b)
    a = emitted[~is_small]
    b = absorbed[~is_small]
    with np.errstate(divide="ignore"):
        bessel = np.log(scipy.special.ive(quanta, 2 * np.sqrt(a * b)))
    weights[~is_small] = np.exp(bessel + quanta / 2 * np.log(a / b) - (a**0.5 - b**0.5) ** 2)
    return weights


LAWS: dict[str, Any] = {law.name: law for law in (Marcus, MillerAbrahams, MarcusLevichJortner)}


def usual_name(law: str) -> str:
    """A law's name as a graph records it, however it is spelled."""
    name = law.lower().replace("_", "-").replace("–", "-")
    return MarcusLevichJortner.name if name == "mlj" else name


def resolve_law(law: RateLaw | None) -> Law:
    if isinstance(law, type) and law in LAWS.values():
        return law()  # type: ignore[no-any-return]
    if callable(law):
        if type(law) not in LAWS.values():
            _check_signature(law)
        return law
    name = usual_name(law) if isinstance(law, str) else law
    if name == CUSTOM:
        raise InputError(
            "these rates came from a function, which a graph cannot store; pass it as law=, or "
            "name another law"
        )
    if name == OWN_RATES:
        raise InputError(
            "the rates are marked as your own, so no others follow from them; to compute new ones, "
            "name a law with law= (--law)"
        )
    return LAWS[checks.one_of("law", name, LAWS)]()


def _check_signature(law: Law) -> None:
    try:
        signature = inspect.signature(law)
    except (TypeError, ValueError):
        # A compiled function may not tell.
        return
    problem = f"the rate law takes {signature}, but {_CALLED_AS}"
    try:
        names = tuple(signature.bind(*_PARAMETERS).arguments)
    except TypeError:
        raise InputError(problem) from None
    # One of our names in another place would get another quantity.
    if any(name in _PARAMETERS and name != _PARAMETERS[place] for place, name in enumerate(names)):
        raise InputError(problem)


def call_law(
    law: Law, delta_g: Floats, coupling: Floats, reorganization: Floats, temperature: float
) -> Any:
    """Whatever it returns. These two errors are those of a function that takes no arrays."""
    try:
        return law(delta_g, coupling, reorganization, temperature)
    except Error:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"the rate law failed ({error}); {_CALLED_AS}") from error
