"""The steady state of a periodic box: of one carrier, or of many in mean field."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base import checks
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import AccuracyError, InputError, warn
from nxgrw._engine.chains import ROUNDOFF
from nxgrw._engine.quantities import FINEST_DRIFT, Stationary, at_rest, compound, drifting
from nxgrw._engine.routes import check_request
from nxgrw._physics.material import Material
from nxgrw._physics.rates.consistency import LACKS_ITS_FIELD, REMEDY_FOR_NO_FIELD
from nxgrw._physics.rates.laws import OWN_RATES
from nxgrw._transport.box.bulk import Bulk, Components, mean_over_directions, warn_of_no_path
from nxgrw._transport.box.filling import Filled, fermi_dirac, fill_box, paired
from nxgrw._transport.results import Result, SiteValues
from nxgrw._transport.summary import MOBILITY, Caption, Rows, filling_rows, quantity

# In kT per nm. A weaker field changes a rate by under a million times its rounding.
_WEAKEST_FIELD = 1e-9


@dataclass(frozen=True, eq=False)
class SteadyState(Result):
    """The result of `steady_state`.

    Attributes
    ----------
    mobility : float or None
        q·v·F/F² in cm²/(V s), or None without a field.
    mobility_tensor : ndarray or None
        Without a field, the 3×3 mobility in the limit of weak fields. It is None in a field, and if
        the temperature is unknown or the rates are not in detailed balance.
    mobility_error_bound : float or None
        A proven bound on the relative error of `mobility`, or on that of the tensor's entry (a, b)
        relative to √(μ_aa·μ_bb). None if there is neither.
    velocity, diffusion : ndarray or None
        The drift velocity (nm/s) and the 3×3 diffusion tensor (nm²/s), in the limit of long times.
        Of several components, they are the means of each one's own.
    occupation, error_bound : SiteValues, float or None
        The probability of each node, and a proven bound on its relative error.
    sites_left_out : int
        How many sites are cut off from every path around the cell; their occupation is 0.
    density, density_cm3 : float or None
        The carriers per site and per cm³. These and the rest are None for one carrier.
    approximation : str or None
        "mean field". It neglects correlations between carriers, so nothing is proven: both bounds
        are None, and so is `diffusion`. `occupation` then sums to the number of carriers.
    equation_error, newton_steps : float or None, int or None
        How well the mean-field equation itself was solved: about the relative error in its mobility
        and occupations. It says nothing of the approximation.
    fermi_level, transport_energy : float or None
        In eV: the level that gives this density in equilibrium, and the mean energy of the sites of
        a hop, weighted by its net current along the field.
    """

    mobility: float | None
    velocity: Floats
    diffusion: Floats | None
    occupation: SiteValues = dataclasses.field(repr=False)
    error_bound: float | None
    sites_left_out: int
    mobility_tensor: Floats | None = None
    mobility_error_bound: float | None = None
    density: float | None = None
    density_cm3: float | None = None
    approximation: str | None = None
    equation_error: float | None = None
    newton_steps: int | None = None
    fermi_level: float | None = None
    transport_energy: float | None = None
    _components: int = dataclasses.field(default=1, repr=False)

    def _caption(self) -> Caption:
        if self.approximation:
            return Caption("Steady state: mean field, not proven", is_proven=False)
        return Caption("Steady state: proven, for this box", is_proven=True)

    def _rows(self, field_option: str = "", exact_way: str = "") -> Rows:
        """A command names its own option for a field, and its way to check mean field."""
        if self.mobility is None and self.mobility_tensor is None:
            lacking = f"a field{field_option}, or a temperature and rates in detailed balance"
            return {"mobility": f"none: it needs {lacking}"}
        mobility = quantity(self.mobility, MOBILITY)
        if self.mobility_tensor is not None:
            mean = mean_over_directions(self.mobility_tensor)
            mobility = quantity(mean, f"{MOBILITY} (mean over directions)")
        if self.mobility_error_bound is not None:
            return {"mobility": mobility, "error bound": self._bound(self.mobility_error_bound)}
        return {
            "mobility": mobility,
            "approximation": f"mean field, which is not proven{exact_way}",
            "equation's error": f"about {self.equation_error:.1e} (relative)",
            **filling_rows(self),
        }


def steady_state(
    material: Material, rtol: float, density: float | None = None, mobility_only: bool = False
) -> SteadyState:
    """With `mobility_only`, the result's velocity and diffusion in a field must not be used."""
    check_request(rtol)
    density = 0.0 if density is None else checks.parameter("density", density)
    components = Components(material, "steady_state")
    bulk = components.whole
    if bulk.direction is not None and bulk.thermal_energy and bulk.drive < _WEAKEST_FIELD:
        raise InputError(
            f"a field of {np.linalg.norm(bulk.field):g} V/m is so weak that rounding the rates "
            "blurs its effect; with a field of 0, mobility_tensor gives that limit"
        )
    if density:
        return _many_carriers(components, density, rtol)
    return _one_carrier(components, rtol, mobility_only)


def _many_carriers(components: Components, density: float, rtol: float) -> SteadyState:
    bulk = components.whole
    filled = _filled_together(
        components, [fill_box(part, paired(part), density, rtol) for part in components]
    )
    equilibrium = fermi_dirac(bulk, density)
    if filled.mobility(bulk) == 0:
        warn_of_no_path(bulk)
    return SteadyState(
        mobility=bulk.mobility(filled.velocity),
        velocity=filled.velocity,
        diffusion=None,
        occupation=bulk.by_node(scipy.special.expit(filled.logits), np.inf),
        error_bound=None,
        sites_left_out=int((~bulk.kept).sum()),
        mobility_tensor=None if filled.tensor is None else bulk.mobility_tensor(filled.tensor),
        density=density,
        density_cm3=bulk.per_cubic_centimetre(density),
        approximation="mean field",
        equation_error=filled.error,
        newton_steps=filled.steps,
        fermi_level=None if equilibrium is None else equilibrium.fermi_level,
        transport_energy=filled.transport_energy(bulk),
    )


def _filled_together(components: Components, parts: list[Filled]) -> Filled:
    """The components, each filled to the same density, as one box."""
    if len(parts) == 1:
        return parts[0]
    tensors = [part.tensor for part in parts if part.tensor is not None]
    currents = components.shares * [part.mobility(components.whole) or 0.0 for part in parts]
    shares = [
        np.zeros(len(part.logits)) if part.shares is None else current * part.shares
        for part, current in zip(parts, currents, strict=True)
    ]
    return Filled(
        logits=components.by_site([part.logits for part in parts]),
        velocity=components.mean([part.velocity for part in parts]),
        tensor=components.mean(tensors) if len(tensors) == len(parts) else None,
        shares=components.by_site(shares) / currents.sum() if currents.sum() else None,
        slope=math.nan,
        error=max(part.error for part in parts),
        steps=max(part.steps for part in parts),
    )


class Motion(NamedTuple):
    """Of one carrier. It has a mobility tensor if it `is_at_rest`: in balance, with no field."""

    solved: Stationary
    is_at_rest: bool

    def mobility(self, bulk: Bulk) -> float | None:
        """Along the field."""
        mobility = bulk.mobility(self.solved.velocity)
        # Only a motion that is exactly 0, for want of a path, has no error at all.
        return 0.0 if mobility is not None and self.solved.motion_bound == 0 else mobility

    def mobility_tensor(self, bulk: Bulk) -> Floats | None:
        return bulk.mobility_tensor(self.solved.diffusion) if self.is_at_rest else None


def motion_in(bulk: Bulk, rtol: float, mobility_only: bool) -> Motion:
    """For one component."""
    if bulk.direction is not None:
        return Motion(_in_a_field(bulk, rtol, mobility_only), is_at_rest=False)
    balanced = at_rest(bulk.hops, rtol)
    return Motion(balanced or drifting(bulk.hops, None, rtol), is_at_rest=balanced is not None)


def _motion_together(components: Components, rtol: float, mobility_only: bool) -> Motion:
    if len(components) == 1:
        return motion_in(components.whole, rtol, mobility_only)
    # Half of the error allowed is left for the sums.
    parts = [motion_in(bulk, rtol / 2, mobility_only) for bulk in components]
    solved = [part.solved for part in parts]
    rounding = (len(parts) + 8) * ROUNDOFF
    bounds = np.array([part.motion_bound for part in solved])
    velocities = np.array([part.velocity for part in solved])

    # A sum of tensors keeps the worst of their bounds, by the Cauchy–Schwarz inequality.
    motion_bound = bounds.max() and compound(bounds.max(), rounding)
    direction = components.whole.direction
    if direction is not None and 0 < motion_bound < math.inf:
        velocities[bounds == 0] -= np.outer(velocities[bounds == 0] @ direction, direction)
        # Drifts of opposite signs cancel, and their errors do not.
        drifts = components.shares * (velocities @ direction)
        sizes = components.shares @ (np.abs(velocities) @ np.abs(direction))
        error = (np.abs(drifts) @ bounds + rounding * sizes) / (1 - bounds.max())
        if not error < max(rtol, FINEST_DRIFT) * (abs(drifts.sum()) - error):
            raise AccuracyError("the drifts of the components cancel too nearly to be proven")
        motion_bound = error / (abs(drifts.sum()) - error)

    occupations = [
        share * part.occupation for share, part in zip(components.shares, solved, strict=True)
    ]
    together = Stationary(
        occupation=components.by_site(occupations),
        bound=compound(max(part.bound for part in solved), 4 * ROUNDOFF),
        velocity=components.mean(velocities),
        diffusion=components.mean([part.diffusion for part in solved]),
        motion_bound=float(motion_bound),
    )
    return Motion(together, all(part.is_at_rest for part in parts))


def _one_carrier(components: Components, rtol: float, mobility_only: bool) -> SteadyState:
    bulk = components.whole
    motion = _motion_together(components, rtol, mobility_only)
    solved = motion.solved
    mobility = motion.mobility(bulk)
    tensor = motion.mobility_tensor(bulk)
    if solved.motion_bound == 0:
        warn_of_no_path(bulk)
    if np.isnan(solved.diffusion).any():
        warn("the diffusion tensor could not be resolved and is NaN; the drift is proven")
    return SteadyState(
        mobility=mobility,
        velocity=solved.velocity,
        diffusion=solved.diffusion,
        occupation=bulk.by_node(solved.occupation, solved.bound),
        error_bound=solved.bound,
        sites_left_out=int((~bulk.kept).sum()),
        mobility_tensor=tensor,
        mobility_error_bound=None if mobility is None and tensor is None else solved.motion_bound,
        _components=len(components),
    )


def _in_a_field(bulk: Bulk, rtol: float, mobility_only: bool) -> Stationary:
    try:
        return drifting(bulk.hops, bulk.direction, rtol, mobility_only)
    except AccuracyError:
        balanced = at_rest(bulk.hops, rtol)
        if balanced is None:
            raise
    if bulk.material.conditions.law != OWN_RATES:
        raise InputError(f"{LACKS_ITS_FIELD}. {REMEDY_FOR_NO_FIELD}")
    warn(f"{LACKS_ITS_FIELD}, so nothing drifts")
    return balanced._replace(motion_bound=np.inf)
