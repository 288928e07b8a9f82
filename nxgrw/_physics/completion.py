"""Making a transport model of incomplete data: pairs, energies, species and thickness."""

import math
import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from nxgrw._base import checks
from nxgrw._base.argument_types import Seed
from nxgrw._base.arrays import Floats, Ints, Mask, group_numbers, sum_by
from nxgrw._base.errors import InputError
from nxgrw._base.memory import require_memory, spell_count
from nxgrw._physics.constants import AXES
from nxgrw._physics.energies.density_of_states import species_labels
from nxgrw._physics.energies.disorder import Disorder, sums_over_morphology
from nxgrw._physics.geometry.cell import Cell, pairs_within
from nxgrw._physics.material import Material, mirror

#: The graph's attribute for how often its cell was repeated along each vector, such as "4x1x1".
REPEATED = "repeated"
# Copies of a site lie at one place in their cells, to within one over this share of the cell.
_PLACES_PER_CELL = 10**6


def connect(material: Material, cutoff: float) -> Material:
    """Arcs both ways between all sites within `cutoff`; they have only their vectors so far."""
    cutoff = checks.positive("cutoff", cutoff)
    tails, heads, steps = pairs_within(material.cell, material.located("a cutoff"), cutoff)
    if not len(tails):
        raise InputError(f"no two sites are within the cutoff of {cutoff:g} nm; check the units")
    pairs = material.replace(
        tails=tails.astype(np.int32), heads=heads.astype(np.int32), displacements=steps
    )
    return mirror(pairs)


def with_disorder(material: Material, disorder: Disorder, seed: Seed) -> Material:
    """The material with drawn energies in place of its own, and so without rates."""
    positions = np.zeros((material.size, 0))
    if disorder.correlated:
        positions = material.located("correlation")
    neighbour_sums = sums_over_morphology(material.cell, positions)
    energies = disorder.draw(material.cell, positions, seed, neighbour_sums)
    reading = material.reading and _with_energies_unused(material.reading)
    return material.replace(
        energies=energies + _levels_of_species(material),
        energy_differences=None,
        rates=None,
        reading=reading,
    )


def _levels_of_species(material: Material) -> Floats | float:
    """By site, its species' mean energy. With one species only differences count, so it is 0."""
    names, labels = species_labels(material)
    if len(names) == 1:
        return 0.0
    if material.energy_differences is not None and material.energy_differences.any():
        raise InputError(
            "drawn energies keep each species' mean, which energy_difference does not tell; give "
            "site energies in its place, or leave out the species"
        )
    if material.energies is None:
        return 0.0
    is_known = np.isfinite(material.energies)
    counts = np.bincount(labels[is_known], minlength=len(names))
    if not counts.any():
        return 0.0
    if not counts.all():
        raise InputError(
            f"drawn energies keep each species' mean, and no site of {names[counts.argmin()]!r} "
            "has an energy; give one of them that mean"
        )
    return (sum_by(labels[is_known], material.energies[is_known], len(names)) / counts)[labels]


def _with_energies_unused(reading: dict[str, Any]) -> dict[str, Any]:
    replaced = ("energy", "energy_difference", "rate", "reverse_rate")
    used = [entry for entry in reading["columns"] if entry["quantity"] not in replaced]
    unused = [entry["column"] for entry in reading["columns"] if entry not in used]
    return reading | {"columns": used, "unused": reading["unused"] + unused}


def species_listed(species: str | Iterable[str]) -> list[str]:
    """From one species or several."""
    is_one = isinstance(species, str) or not isinstance(species, Iterable)
    return [str(name) for name in ([species] if is_one else species)]


def sites_without(material: Material, species: str | Iterable[str]) -> Mask:
    unwanted = species_listed(species)
    if material.species is None:
        raise InputError("no species can be left out: the sites have none")
    present = sorted({str(name) for name in material.species if name is not None})
    for name in unwanted:
        if str(name) not in present:
            raise InputError(
                f"there is no species {name!r}; there are {', '.join(map(repr, present))}"
            )
    names = set(map(str, unwanted))
    kept = np.array([name is None or str(name) not in names for name in material.species])
    if not kept.any():
        raise InputError(f"leaving out {', '.join(map(repr, unwanted))} leaves no sites")
    return kept


def checked_copies(copies: Sequence[int]) -> list[int]:
    if np.shape(copies) != (3,):
        raise InputError(f"copies must be three whole numbers, one per cell vector, not {copies!r}")
    return [checks.count("each number of copies", number) for number in copies]


def tile(material: Material, copies: Sequence[int]) -> Material:
    """The material repeated along its periodic cell vectors."""
    counts = checked_copies(copies)
    cell = material.cell
    total = math.prod(counts)
    for axis, number, repeats in zip(AXES, counts, cell.periodic, strict=True):
        if number > 1 and not repeats:
            raise InputError(
                f"the cell is not periodic along {axis}; repeat it before cutting a slab"
            )
    sites = material.size
    arcs = len(material.tails)
    work = f"a film of {spell_count(total * sites)} sites"
    require_memory(total * 150 * (sites + arcs), work, "use fewer copies")

    positions = material.located("repeat")
    # By copy, its place in whole cells.
    places = np.indices(counts).reshape(3, -1).T
    first_sites = np.arange(total, dtype=np.int32) * sites
    tails = first_sites[:, None] + material.tails
    heads = _first_sites_reached(material, places, counts) + material.heads
    tiled = material.tile_arcs(total)
    tiled = tiled.take_site_columns(np.tile(np.arange(sites), total), _copy_ids(material, total))
    return tiled.replace(
        tails=tails.ravel(),
        heads=heads.ravel(),
        positions=((places @ cell.vectors)[:, None] + positions).reshape(-1, 3),
        cell=Cell(cell.vectors * np.array(counts)[:, None], cell.periodic),
        extras=material.extras | _record_of_copies(copies_recorded(material) * counts),
    )


def _record_of_copies(counts: Ints) -> dict[str, str]:
    return {REPEATED: "x".join(map(str, counts))} if counts.prod() > 1 else {}


def copies_recorded(material: Material) -> Ints:
    """How often the film repeats its first cell, along each cell vector."""
    match = re.fullmatch("x".join([r"([1-9]\d*)"] * 3), str(material.extras.get(REPEATED)))
    return np.array(match.groups() if match else (1, 1, 1), np.int64)


def original_sites(material: Material) -> Ints:
    """By site, a number that it shares with its copies from `tile`."""
    counts = copies_recorded(material)
    positions = material.known_positions
    if counts.prod() == 1 or positions is None:
        return np.arange(material.size)
    places = material.cell.fractions(positions) * counts * _PLACES_PER_CELL
    # The shift keeps round numbers away from the steps of the rounding.
    return group_numbers(np.floor(places + 1 / math.pi).astype(np.int64) % _PLACES_PER_CELL)


def _first_sites_reached(material: Material, places: Ints, counts: list[int]) -> Ints:
    """By copy and arc, the first site of the copy in which that arc ends."""
    positions = material.located("repeat")
    to_images = positions[material.tails] + material.steps("repeat") - positions[material.heads]
    images = material.cell.nearest_whole_cells(to_images).astype(np.int64)

    # The distinct images, found as one number each, which sorts far faster than rows do.
    lowest = images.min(axis=0, initial=0)
    spans = tuple(images.max(axis=0, initial=0) - lowest + 1)
    codes, which = np.unique(np.ravel_multi_index((images - lowest).T, spans), return_inverse=True)
    distinct = np.column_stack(np.unravel_index(codes, spans)) + lowest

    reached = np.ravel_multi_index(tuple((places[:, None] + distinct).T), counts, mode="wrap").T
    return (reached * material.size).astype(np.int32).take(which.ravel(), axis=1)


def _copy_ids(material: Material, copies: int) -> list[Hashable] | range:
    """The first copy keeps its ids. Whole numbers then run on, and other ids get "#copy"."""
    ids: list[Any] = list(material.ids)
    if all(isinstance(site, int | np.integer) for site in ids):
        span = int(max(ids) - min(ids) + 1)
        if ids == list(range(ids[0], ids[0] + len(ids))):
            return range(ids[0], ids[0] + span * copies)
        return [int(site) + copy * span for copy in range(copies) for site in ids]
    named = ids + [f"{site}#{copy}" for copy in range(1, copies) for site in ids]
    if len(set(named)) < len(named):
        raise InputError('the copies\' ids, which end in "#1", "#2" …, clash with existing ids')
    return named
