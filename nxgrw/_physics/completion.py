"""Making a transport model of incomplete data: pairs, energies, species and thickness."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Ints, Mask
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._base.hints import Seed
from nxgrw._base.memory import require_memory, spell_count
from nxgrw._physics.constants import AXES
from nxgrw._physics.energies.density_of_states import fit_density_of_states
from nxgrw._physics.energies.disorder import Disorder, sums_over_morphology
from nxgrw._physics.geometry.cell import Cell, pairs_within
from nxgrw._physics.material import Material, mirror

# Two species' levels differ if they are so many standard errors apart, and also so many eV, which
# is about kT.
_BEYOND_DOUBT = 3
_LEAST_GAP = 0.025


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
    _warn_of_erased_levels(material)
    positions = np.zeros((material.size, 0))
    if disorder.correlated:
        positions = material.located("correlation")
    neighbour_sums = sums_over_morphology(material.cell, positions)
    energies = disorder.draw(material.cell, positions, seed, neighbour_sums)
    reading = material.reading and _with_energies_unused(material.reading)
    return material.replace(energies=energies, energy_differences=None, rates=None, reading=reading)


def _warn_of_erased_levels(material: Material) -> None:
    """If a blend's species have levels of their own, which drawn energies do not keep."""
    energies = material.energies
    if material.species is None or energies is None or not np.isfinite(energies).all():
        return
    states = fit_density_of_states(material.replace(energy_differences=None), "")
    host = states.counts.argmax()
    gaps = np.abs(states.means - states.means[host])
    by_chance = _BEYOND_DOUBT * states.widths[host] * np.sqrt(2 / states.counts)
    is_apart = gaps > np.maximum(by_chance, _LEAST_GAP)
    if is_apart.any():
        species = (gaps * is_apart).argmax()
        warn(
            f"the drawn energies have one mean for all species, which erases the "
            f"{gaps[species]:.2g} eV between {states.name_of(species)} and {states.name_of(host)}. "
            "To keep that, leave sigma out; or take the host alone, and add guests with blend "
            "(--guests, --guest-depth)",
            DataWarning,
        )


def _with_energies_unused(reading: dict[str, Any]) -> dict[str, Any]:
    replaced = ("energy", "energy_difference", "rate", "reverse_rate")
    used = [entry for entry in reading["columns"] if entry["quantity"] not in replaced]
    unused = [entry["column"] for entry in reading["columns"] if entry not in used]
    return reading | {"columns": used, "unused": reading["unused"] + unused}


def sites_without(material: Material, species: str | Iterable[str]) -> Mask:
    unwanted = [species] if isinstance(species, str) else list(species)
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
    )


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
