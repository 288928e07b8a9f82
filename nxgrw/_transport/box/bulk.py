"""A periodic material, made ready for the long run."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from nxgrw._base.arrays import Floats, Ints, Mask, first_members, sum_by
from nxgrw._base.errors import InputError, warn
from nxgrw._base.progress import Progress
from nxgrw._engine.chains import Arcs, Hops, list_hops, unwound
from nxgrw._physics.constants import AXES, BOLTZMANN, METRES_PER_NM, MOBILITY_UNIT
from nxgrw._physics.geometry.cell import OPEN_SPACE
from nxgrw._physics.material import Material
from nxgrw._transport.results import SiteValues

#: In place of a component's number.
LEFT_OUT = -1


class Bulk(NamedTuple):
    """The `kept` sites of a periodic material, and their `part` of it."""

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


def bulk_on(material: Material, kept: Mask, part: Material, purpose: str) -> Bulk:
    """The `Bulk` of the `kept` sites, whose `part` of the material is given."""
    field = np.array(material.conditions.field or np.zeros(3))
    images = part.images()
    if images is None:
        hops = list_hops(part.arcs(), part.steps(purpose), np.eye(3))
    else:
        hops = list_hops(part.arcs(), images, material.cell.vectors)
    return Bulk(material, kept, part, hops, field, by_images=images is not None)


class Components:
    """The components of a periodic material that lead around its cell, the largest first.

    A carrier stays in the one that it starts in, so each counts by its share of their sites.
    If none leads around the cell, the largest stands in, and has the mobility 0.
    """

    def __init__(self, material: Material, purpose: str) -> None:
        _require_periodic(material, np.array(material.conditions.field or np.zeros(3)), purpose)
        self._material = material
        self._purpose = purpose
        #: By site, the number of its component, or `LEFT_OUT`.
        self.labels = conducting_components(material, purpose)
        self.sizes = np.bincount(self.labels[self.labels != LEFT_OUT])
        self.shares = self.sizes / self.sizes.sum()
        _account_for_the_rest(material, self.labels)

    def __len__(self) -> int:
        return len(self.sizes)

    def __iter__(self) -> Iterator[Bulk]:
        if len(self) == 1:
            yield self.whole
            return
        with Progress("components", len(self), "components") as progress:
            for number, part in enumerate(self._material.parts(self.labels)):
                yield bulk_on(self._material, self.labels == number, part, self._purpose)
                progress.advance()

    def mean(self, values: ArrayLike) -> Floats:
        """Of one value or array for each component."""
        return np.tensordot(self.shares, np.asarray(values), 1)

    def by_site(self, columns: Sequence[Floats]) -> Floats:
        """A column for the sites of the `whole`, from one for each component's."""
        column = np.empty(self.sizes.sum())
        column[np.argsort(self.labels[self.whole.kept], kind="stable")] = np.concatenate(columns)
        return column

    @cached_property
    def whole(self) -> Bulk:
        """All of them together, on which no solver works unless there is only one."""
        kept = self.labels != LEFT_OUT
        part = self._material if kept.all() else self._material.keep_sites(kept)
        return bulk_on(self._material, kept, part, self._purpose)


def periodic_bulk(material: Material, purpose: str) -> Bulk:
    """The largest of the material's `Components`, for work in which one stands for all."""
    return next(iter(Components(material, purpose)))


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


def conducting_components(material: Material, purpose: str) -> Ints:
    """By site, the number of its component among those of `Components`, or `LEFT_OUT`."""
    size, tails, heads, rates = arcs = material.arcs()
    count, labels = connected_components(arcs.matrix(), connection="strong")
    if count == 1 and size > 1:
        return labels  # type: ignore[no-any-return]
    is_inside = (labels[tails] == labels[heads]) & (rates > 0) & material.moving_arcs()
    total_rates = sum_by(labels[tails[is_inside]], rates[is_inside], count)
    if not total_rates.any():
        raise InputError(f"{purpose} needs sites that a carrier can leave and come back to")

    # Of equally large ones the faster comes first, so that the order of the sites does not decide.
    order = np.lexsort((-total_rates, -np.bincount(labels)))
    order = order[total_rates[order] > 0]
    if len(order) > 1 and (material.positions is not None or material.displacements is not None):
        has_hops = total_rates[labels] > 0
        cyclic = material.take_arcs(is_inside).keep_sites(has_hops)
        is_winding = np.isin(order, _winding_labels(cyclic, labels[has_hops], purpose))
        order = order[is_winding] if is_winding.any() else order[:1]
    else:
        order = order[:1]
    numbers = np.full(count, LEFT_OUT)
    numbers[order] = np.arange(len(order))
    return numbers[labels]  # type: ignore[no-any-return]


def _winding_labels(material: Material, labels: Ints, purpose: str) -> Ints:
    """The `labels` of the components in which a closed path leads around the cell."""
    hops = bulk_on(material, np.ones(material.size, bool), material, purpose).hops
    size, tails, heads, rates = hops.arcs
    # One more site, with a hop of no length into each component, lets one tree span them all.
    entries = first_members(labels)
    joined = Arcs(
        size + 1,
        np.append(tails, np.full(len(entries), size)),
        np.append(heads, entries),
        np.ones(len(rates) + len(entries)),
    )
    steps = np.vstack((hops.steps, np.zeros((len(entries), 3), hops.steps.dtype)))
    windings = unwound(list_hops(joined, steps, hops.basis), joined.rates).hops.steps
    return labels[tails[windings[: len(tails)].any(axis=1)]]


def _account_for_the_rest(material: Material, labels: Ints) -> None:
    """Refuse sites that take carriers for good, and warn of those that never have any."""
    if not labels.any():
        return
    _, tails, heads, rates = material.arcs()
    leaving = (labels[tails] != LEFT_OUT) & (labels[heads] != labels[tails]) & (rates > 0)
    if leaving.any():
        raise InputError(
            f"site {material.ids[heads[leaving.argmax()]]!r} is a dead end that the "
            "carrier never returns from, so there is no steady current; remove it"
        )
    is_left_out = labels == LEFT_OUT
    if is_left_out.any():
        warn(
            f"{is_left_out.sum()} of {material.size} sites are cut off from every path around the "
            f"cell and are left out, such as site {material.ids[is_left_out.argmax()]!r}"
        )


def mean_over_directions(tensor: Floats) -> float:
    return float(np.trace(tensor)) / 3


def warn_of_no_path(bulk: Bulk) -> None:
    along = "" if bulk.direction is None else " along the field"
    warn(f"no path of hops leads around the cell{along}, so the mobility is exactly 0")
