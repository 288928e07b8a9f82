"""A periodic material, made ready for the long run."""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, Mask, sum_by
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
        if not np.isfinite(part.energies).all():
            return None
        return part.conditions.scale * part.energies

    def per_cubic_centimetre(self, density: float) -> float | None:
        if not all(self.part.cell.periodic):
            return None
        cubic_nm = abs(np.linalg.det(self.part.cell.vectors))
        return float(density * self.part.size / cubic_nm * 1e21)

    @property
    def direction(self) -> Floats | None:
        """The unit vector along which the field pushes the carrier."""
        strength = np.linalg.norm(self.field)
        return self.material.charge * self.field / strength if strength else None

    @property
    def thermal_energy(self) -> float | None:
        temperature = self.material.conditions.temperature
        return None if temperature is None else BOLTZMANN * temperature

    @property
    def drive(self) -> float:
        """The field's strength, in kT per nm."""
        return float(np.linalg.norm(self.field)) * METRES_PER_NM / (self.thermal_energy or np.inf)

    @property
    def mobility_per_velocity(self) -> float:
        """In a field: the mobility of a drift of 1 nm/s along it."""
        return MOBILITY_UNIT / float(np.linalg.norm(self.field))

    def mobility(self, velocity: Floats) -> float | None:
        direction = self.direction
        if direction is None:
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
    field = np.array(material.conditions.field or np.zeros(3))
    _require_periodic(material, field, purpose)
    kept = _recurrent_sites(material, purpose)
    part = material if kept.all() else material.keep_sites(kept)
    images = part.images()
    if images is None:
        hops = list_hops(part.arcs(), part.steps(purpose), np.eye(3))
    else:
        hops = list_hops(part.arcs(), images, material.cell.vectors)
    return Bulk(material, kept, part, hops, field, by_images=images is not None)


def _require_periodic(material: Material, field: Floats, purpose: str) -> None:
    cell = material.cell
    # With no cell, the arcs' vectors alone can lead around.
    is_periodic = material.displacements is not None if cell is OPEN_SPACE else any(cell.periodic)
    if not is_periodic:
        raise InputError(f"{purpose} needs a periodic material, with its cell or with dx, dy, dz")
    if cell is OPEN_SPACE or not field.any():
        return
    # Only a field with a part along some periodic vector drives a lasting current.
    drive = np.abs(cell.vectors @ field)[list(cell.periodic)]
    if drive.max() <= 1e-9 * np.linalg.norm(field):
        open_axes = [axis for axis, repeats in zip(AXES, cell.periodic, strict=True) if not repeats]
        raise InputError(
            f"the material is not periodic along {', '.join(open_axes)}, so this field drives no "
            "steady current; use it before slab, or lattice(periodic=True)"
        )


def _recurrent_sites(material: Material, purpose: str) -> Mask:
    """The largest set of sites that all lead to each other, and to no other."""
    arcs = material.arcs()
    kept = largest_class(arcs) if arcs.size else np.zeros(0, bool)
    if kept.sum() == 1:
        # Sites that hop only to their own images are each a class; take the fastest that moves.
        is_own_image = (arcs.tails == arcs.heads) & material.moving_arcs()
        total_rates = sum_by(arcs.tails[is_own_image], arcs.rates[is_own_image], arcs.size)
        kept = (np.arange(arcs.size) == total_rates.argmax()) & (total_rates > 0)
    if not kept.any():
        raise InputError(f"{purpose} needs sites that a carrier can leave and come back to")
    if kept.all():
        return kept

    leaving = kept[arcs.tails] & ~kept[arcs.heads] & (arcs.rates > 0)
    if leaving.any():
        raise InputError(
            f"site {material.ids[arcs.heads[leaving.argmax()]]!r} is a dead end that the "
            "carrier never returns from, so there is no steady current; remove it"
        )
    warn(
        f"{(~kept).sum()} of {arcs.size} sites are cut off from the largest component and are left "
        f"out, such as site {material.ids[kept.argmin()]!r}"
    )
    return kept


def mean_over_directions(tensor: Floats) -> float:
    return float(np.trace(tensor)) / 3


def warn_of_no_path(bulk: Bulk) -> None:
    along = "" if bulk.direction is None else " along the field"
    warn(f"no path of hops leads around the cell{along}, so the mobility is exactly 0")
