"""A periodic material, made ready for the long run."""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.errors import InputError, warn
from nxgrw._engine.chains import Hops, list_hops
from nxgrw._engine.quantities import largest_class
from nxgrw._physics.constants import AXES, BOLTZMANN, METRES_PER_NM, MOBILITY_UNIT
from nxgrw._physics.geometry.cell import OPEN_SPACE
from nxgrw._physics.material import Material
from nxgrw._transport.results import SiteValues


class Bulk(NamedTuple):
    """The `kept` sites of a periodic material, which all lead to each other: their `part`."""

    material: Material
    kept: Mask
    part: Material
    hops: Hops
    field: Floats
    #: Whether the hops' steps are whole cell vectors, which leave out the way between the sites.
    by_images: bool

    def vectors(self, tails: Ints, heads: Ints, steps: Floats) -> Floats:
        """Of hops or pairs, in nm."""
        vectors = steps @ self.hops.basis
        if self.by_images:
            positions = self.part.located("the cell")
            vectors += positions.take(heads, axis=0) - positions.take(tails, axis=0)
        return vectors

    @property
    def energies(self) -> Floats | None:
        """As the rates feel them, where all are known."""
        part = self.part
        if part.energies is None or part.energy_differences is not None:
            return None
        return part.conditions.scale * part.energies if np.isfinite(part.energies).all() else None

    def per_cubic_centimetre(self, density: float) -> float | None:
        if not all(self.part.cell.periodic):
            return None
        return float(density * self.part.size / abs(np.linalg.det(self.part.cell.vectors)) * 1e21)

    @property
    def direction(self) -> Floats | None:
        """The unit vector along which the field pushes the carrier."""
        strength = np.linalg.norm(self.field)
        return self.material.charge * self.field / strength if strength else None

    @property
    def thermal_energy(self) -> float | None:
        temperature = self.material.conditions.temperature
        return temperature and BOLTZMANN * temperature

    @property
    def mobility_per_velocity(self) -> float:
        """In a field: the mobility of a drift of 1 nm/s along it."""
        return MOBILITY_UNIT / float(np.linalg.norm(self.field))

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
        hops = list_hops(part.arcs(), part.steps(purpose), np.eye(3))
    else:
        hops = list_hops(part.arcs(), images, cell.vectors)
    return Bulk(material, kept, part, hops, field, images is not None)


def warn_of_no_path(bulk: Bulk) -> None:
    along = "" if bulk.direction is None else " along the field"
    warn(f"no path of hops leads around the cell{along}, so the mobility is exactly 0")
