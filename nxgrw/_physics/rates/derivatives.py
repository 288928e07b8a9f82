"""How the rates answer to ΔG, J and λ: from central differences, and so for any law."""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, sum_by
from nxgrw._physics.constants import BOLTZMANN
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import compute_rates

# Relative. A central difference then errs by about 1e-10, from its step and from rounding alike.
_STEP = 1e-5


class LogSlopes(NamedTuple):
    """∂ ln ω/∂ΔG and ∂ ln ω/∂ ln J, by arc."""

    by_cost: Floats
    by_coupling: Floats


def log_slopes(material: Material) -> LogSlopes:
    step = _STEP * BOLTZMANN * (material.conditions.temperature or 0.0)
    dearer = compute_rates(material, extra_cost=step)
    cheaper = compute_rates(material, extra_cost=-step)
    by_cost = _log_slope(dearer, cheaper, 2 * step)

    stronger = compute_rates(material, coupling_scale=1 + _STEP)
    weaker = compute_rates(material, coupling_scale=1 / (1 + _STEP))
    return LogSlopes(by_cost, _log_slope(stronger, weaker, 2 * np.log1p(_STEP)))


def energy_derivatives(material: Material, by_cost: Floats) -> Floats:
    """A quantity's derivative by each site's energy, from those by each arc's ΔG."""
    scaled = by_cost * material.conditions.scale
    into = sum_by(material.heads, scaled, material.size)
    return into - sum_by(material.tails, scaled, material.size)


def reorganization_slopes(material: Material) -> Floats:
    """∂ ln ω/∂λ by arc."""
    values = np.asarray(material.reorganizations)
    step = _STEP * float(values.min())
    above = compute_rates(material.replace(reorganizations=values + step))
    below = compute_rates(material.replace(reorganizations=values - step))
    return _log_slope(above, below, 2 * step)


def _log_slope(above: Floats, below: Floats, span: float) -> Floats:
    alive = (above > 0) & (below > 0)
    return np.log(np.divide(above, below, out=np.ones(len(above)), where=alive)) / span
