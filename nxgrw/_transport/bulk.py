"""The steady state of one carrier in the periodic bulk."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError, warn
from nxgrw._physics.cell import OPEN_SPACE
from nxgrw._physics.constants import AXES, MOBILITY_UNIT
from nxgrw._physics.material import Material
from nxgrw._transport.results import Result, SiteValues
from nxgrw.sparse._solver import check_request
from nxgrw.sparse._stationary import largest_class, stationary


@dataclass(frozen=True, eq=False)
class SteadyState(Result):
    """The result of `steady_state`.

    Attributes
    ----------
    mobility
        q·v·F/|F|² in cm²/(V s), or None without a field.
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


def steady_state(material: Material, rtol: float) -> SteadyState:
    check_request(rtol)
    field, cell = np.array(material.conditions.field or np.zeros(3)), material.cell
    if (cell is OPEN_SPACE and material.displacements is None) or (
        cell is not OPEN_SPACE and not any(cell.periodic)
    ):
        raise InputError("steady_state needs a periodic material, with its cell or with dx, dy, dz")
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
    if kept.sum() < 2:
        raise InputError("steady_state needs sites that a carrier can leave and come back to")
    if (leaving := kept[arcs.tails] & ~kept[arcs.heads] & (arcs.rates > 0)).any():
        raise InputError(
            f"site {material.ids[arcs.heads[leaving.argmax()]]!r} is a dead end that the carrier "
            "never returns from, so there is no steady current; remove it"
        )
    if left_out := int((~kept).sum()):
        warn(
            f"{left_out} of {arcs.size} sites are cut off from the largest component and are left "
            f"out, such as site {material.ids[kept.argmin()]!r}"
        )
    part = material.keep_sites(kept) if left_out else material
    solved = stationary(part.arcs(), part.steps("steady_state"), rtol)
    occupation = np.zeros(arcs.size)
    occupation[kept] = solved.occupation
    mobility = None
    if field.any():
        mobility = float(
            MOBILITY_UNIT * material.charge * (solved.velocity @ field) / (field @ field)
        )
    by_node = SiteValues(material.ids, occupation, solved.bound)
    return SteadyState(mobility, solved.velocity, solved.diffusion, by_node, solved.bound, left_out)
