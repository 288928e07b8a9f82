"""The steady state of a periodic box: of one carrier, or of many in mean field."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import AccuracyError, warn
from nxgrw._engine.quantities import Stationary, at_rest, drifting
from nxgrw._engine.routes import check_request
from nxgrw._physics.constants import METRES_PER_NM
from nxgrw._physics.material import Material
from nxgrw._transport.box.bulk import Bulk, mean_over_directions, periodic_bulk, warn_of_no_path
from nxgrw._transport.box.filling import check_density, fermi_dirac, fill_box, paired
from nxgrw._transport.results import Result, SiteValues
from nxgrw._transport.summary import MOBILITY, Caption, Rows, filling_rows, quantity

# In kT a hop. A weaker field changes a rate by under a million times its rounding.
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
    occupation, error_bound : SiteValues, float or None
        The probability of each node, and a proven bound on its relative error.
    sites_left_out : int
        How many sites are cut off from the largest component; their occupation is 0.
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
    density = 0.0 if density is None else check_density("density", density)
    bulk = periodic_bulk(material, "steady_state")
    if density:
        return _many_carriers(bulk, density, rtol)
    return _one_carrier(bulk, rtol, mobility_only)


def _many_carriers(bulk: Bulk, density: float, rtol: float) -> SteadyState:
    filled = fill_box(bulk, paired(bulk), density, rtol)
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


def _one_carrier(bulk: Bulk, rtol: float, mobility_only: bool) -> SteadyState:
    tensor = None
    if bulk.direction is not None:
        solved = _in_a_field(bulk, rtol, mobility_only)
    else:
        balanced = at_rest(bulk.hops, rtol)
        solved = balanced or drifting(bulk.hops, None, rtol)
        if balanced is not None:
            tensor = bulk.mobility_tensor(balanced.diffusion)
    mobility = bulk.mobility(solved.velocity)
    # Only a motion that is exactly 0, for want of a path, has no error at all.
    if solved.motion_bound == 0:
        warn_of_no_path(bulk)
        if mobility is not None:
            mobility = 0.0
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
    )


def _in_a_field(bulk: Bulk, rtol: float, mobility_only: bool) -> Stationary:
    drop_per_nm = np.linalg.norm(bulk.field) * METRES_PER_NM
    if bulk.thermal_energy and drop_per_nm < _WEAKEST_FIELD * bulk.thermal_energy:
        warn(
            "the field is so weak that rounding the rates blurs its effect; with no field, "
            "mobility_tensor gives that limit"
        )
    try:
        return drifting(bulk.hops, bulk.direction, rtol, mobility_only)
    except AccuracyError:
        balanced = at_rest(bulk.hops, rtol)
        if balanced is None:
            raise
    warn("the rates are in detailed balance, as if there were no field, so nothing drifts")
    return balanced._replace(motion_bound=np.inf)
