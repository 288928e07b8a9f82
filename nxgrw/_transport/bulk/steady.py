"""The steady state of one carrier in the periodic bulk."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Mask
from nxgrw._base.errors import AccuracyError, InputError, warn
from nxgrw._engine.chains import Hops, list_hops
from nxgrw._engine.quantities import Stationary, at_rest, drifting, largest_class
from nxgrw._engine.routes import check_request
from nxgrw._physics.cell import OPEN_SPACE
from nxgrw._physics.constants import AXES, BOLTZMANN, METRES_PER_NM, MOBILITY_UNIT
from nxgrw._physics.material import Material
from nxgrw._transport.results import Result, SiteValues

# In kT a hop. A weaker field changes a rate by under a million times its rounding.
_WEAKEST_FIELD = 1e-9


@dataclass(frozen=True, eq=False)
class SteadyState(Result):
    """The result of `steady_state`.

    Attributes
    ----------
    mobility
        q·v·F/|F|² in cm²/(V s), or None without a field.
    mobility_tensor
        Without a field, the 3×3 mobility in the limit of weak fields. It is None in a field, and
        if the temperature is unknown or the rates are not in detailed balance.
    mobility_error_bound
        A proven bound on the relative error of `mobility`, or on that of the tensor's entry (a, b)
        relative to √(μ_aa·μ_bb). None if there is neither.
    velocity, diffusion
        The drift velocity (nm/s) and the 3×3 diffusion tensor (nm²/s), in the limit of long times.
    occupation, error_bound
        The probability of each node, and a proven bound on its relative error.
    sites_left_out
        How many sites are cut off from the largest component; their occupation is 0.
    """

    mobility: float | None
    velocity: Floats
    diffusion: Floats
    occupation: SiteValues = dataclasses.field(repr=False)
    error_bound: float
    sites_left_out: int
    mobility_tensor: Floats | None = None
    mobility_error_bound: float | None = None


class Bulk(NamedTuple):
    """The `kept` sites of a periodic material, which all lead to each other, and their hops."""

    material: Material
    kept: Mask
    hops: Hops
    field: Floats

    @property
    def direction(self) -> Floats | None:
        """The unit vector along which the field pushes the carrier."""
        strength = np.linalg.norm(self.field)
        return self.material.charge * self.field / strength if strength else None

    @property
    def thermal_energy(self) -> float | None:
        temperature = self.material.conditions.temperature
        return temperature and BOLTZMANN * temperature

    def mobility(self, velocity: Floats) -> float | None:
        if (direction := self.direction) is None:
            return None
        return float(MOBILITY_UNIT * (velocity @ direction) / np.linalg.norm(self.field))

    def mobility_tensor(self, diffusion: Floats) -> Floats | None:
        """Einstein's relation."""
        thermal = self.thermal_energy
        return diffusion * (MOBILITY_UNIT * METRES_PER_NM / thermal) if thermal else None

    def by_node(self, values: Floats, bound: float) -> SiteValues:
        everywhere = np.zeros(len(self.kept))
        everywhere[self.kept] = values
        return SiteValues(self.material.ids, everywhere, bound)


def periodic_bulk(material: Material, purpose: str) -> Bulk:
    field, cell = np.array(material.conditions.field or np.zeros(3)), material.cell
    if (cell is OPEN_SPACE and material.displacements is None) or (
        cell is not OPEN_SPACE and not any(cell.periodic)
    ):
        raise InputError(f"{purpose} needs a periodic material, with its cell or with dx, dy, dz")
    # Only a field with a part along some periodic vector drives a lasting current.
    drive = np.abs(cell.vectors @ field)[list(cell.periodic)]
    if cell is not OPEN_SPACE and field.any() and drive.max() <= 1e-9 * np.linalg.norm(field):
        closed = ", ".join(
            axis for axis, repeats in zip(AXES, cell.periodic, strict=True) if not repeats
        )
        raise InputError(
            f"the material is not periodic along {closed}, so this field drives no steady current; "
            "use it before slab, or lattice(periodic=True)"
        )
    arcs = material.arcs()
    kept = largest_class(arcs) if arcs.size else np.zeros(0, bool)
    if kept.sum() == 1:
        # Sites that hop only to their own images are each a class; take one that moves.
        mobile = arcs.tails[(arcs.tails == arcs.heads) & material.moving_arcs() & (arcs.rates > 0)]
        kept = np.isin(np.arange(arcs.size), mobile[:1])
    if not kept.any():
        raise InputError(f"{purpose} needs sites that a carrier can leave and come back to")
    if left_out := int((~kept).sum()):
        if (leaving := kept[arcs.tails] & ~kept[arcs.heads] & (arcs.rates > 0)).any():
            raise InputError(
                f"site {material.ids[arcs.heads[leaving.argmax()]]!r} is a dead end that the "
                "carrier never returns from, so there is no steady current; remove it"
            )
        warn(
            f"{left_out} of {arcs.size} sites are cut off from the largest component and are left "
            f"out, such as site {material.ids[kept.argmin()]!r}"
        )
    part = material.keep_sites(kept) if left_out else material
    if (images := part.images()) is None:
        return Bulk(material, kept, list_hops(part.arcs(), part.steps(purpose), np.eye(3)), field)
    return Bulk(material, kept, list_hops(part.arcs(), images, cell.vectors), field)


def warn_of_no_path(bulk: Bulk) -> None:
    along = "" if bulk.direction is None else " along the field"
    warn(f"no path of hops leads around the cell{along}, so the mobility is exactly 0")


def steady_state(material: Material, rtol: float) -> SteadyState:
    check_request(rtol)
    return one_carrier(periodic_bulk(material, "steady_state"), rtol)


def one_carrier(bulk: Bulk, rtol: float) -> SteadyState:
    tensor = None
    if bulk.direction is not None:
        solved = _in_a_field(bulk, rtol)
    elif (balanced := at_rest(bulk.hops, rtol)) is not None:
        solved, tensor = balanced, bulk.mobility_tensor(balanced.diffusion)
    else:
        solved = drifting(bulk.hops, None, rtol)
    mobility = bulk.mobility(solved.velocity)
    if solved.motion_bound == 0:
        warn_of_no_path(bulk)
        mobility = mobility and 0.0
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


def _in_a_field(bulk: Bulk, rtol: float) -> Stationary:
    if bulk.thermal_energy and np.linalg.norm(bulk.field) * METRES_PER_NM < (
        _WEAKEST_FIELD * bulk.thermal_energy
    ):
        warn(
            "the field is so weak that rounding the rates blurs its effect; with no field, "
            "mobility_tensor gives that limit"
        )
    try:
        return drifting(bulk.hops, bulk.direction, rtol)
    except AccuracyError:
        if (balanced := at_rest(bulk.hops, rtol)) is None:
            raise
    warn("the rates are in detailed balance, as if there were no field, so nothing drifts")
    return balanced._replace(motion_bound=np.inf)
