"""Numbers that no film of molecules has: from a wrong unit, or from a calculation that failed."""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Mask
from nxgrw._physics.energies.density_of_states import species_labels
from nxgrw._physics.material import BULK, Material

# nm and eV. Beyond these a typical value comes from a wrong unit, and not from molecules.
_SHORTEST_HOP = 0.15
_LONGEST_HOP = 3.0
# The centres of polymer chains may be further apart, but a tenth of the pairs are within this.
_LONGEST_SHORT_HOP = 2.5
# In hartree, a λ of up to 0.8 eV is under this.
_LEAST_REORGANIZATION = 0.03
_GREATEST_REORGANIZATION = 3.0
# eV. The same for the spread of one species' energies, and for the gap between two species.
_WIDEST_SPREAD = 1.0
_WIDEST_GAP = 10.0
# eV. And for the largest coupling. Only the bonds along a polymer exceed the greatest.
_LEAST_COUPLING = 5e-4
_GREATEST_COUPLING = 1.0
# eV. No trap or barrier lies this far from its own species, and an ionisation energy is larger.
_FURTHEST_SITE = 2.0
# In σ. An energy of exactly 0 may be a real trap from which the others are measured, up to this.
_DEEPEST_TRAP = 8.0
# In σ. Several at exactly 0 are no accident beyond this,
_TAIL = 4.0
# nor if they are so many times as many as have any other one energy.
_MOST_TIES = 5
# Where more than this share is at 0, that is an ordered host, and the others are its traps.
_ORDERED_HOST = 2 / 3
# Fewer distinct energies are a model's levels, of which 0 may well be one.
_MANY_ENERGIES = 10
# A Gaussian's σ over its median absolute deviation.
_SIGMA_PER_DEVIATION = 1.4826
_MOST_NAMED = 6


class Implausible(NamedTuple):
    #: "length", "energy", "coupling" or "reorganization".
    quantity: str
    problem: str
    #: The unit that would explain it.
    unit: str


def finite(values: Floats | None) -> Floats:
    return np.zeros(0) if values is None else values[np.isfinite(values)]


def hop_lengths(material: Material) -> Floats:
    steps = material.displacements
    if steps is None and material.known_positions is not None:
        steps = material.steps("info")
    return np.zeros(0) if steps is None else finite(np.linalg.norm(steps, axis=1))


def implausible_magnitudes(material: Material) -> list[Implausible]:
    """The signs of a wrong unit, or of J² taken for J."""
    found = []

    def add(quantity: str, fact: str, unit: str) -> None:
        found.append(
            Implausible(quantity, f"{fact}, which is implausible, and suggests {unit}", unit)
        )

    lengths = hop_lengths(material)
    if len(lengths):
        short, typical = np.quantile(lengths, (0.1, 0.5))
        fact = f"neighbours would typically be {typical:.3g} nm apart"
        if typical > _LONGEST_HOP and short > _LONGEST_SHORT_HOP:
            add("length", fact, "angstrom")
        elif typical < _SHORTEST_HOP:
            add("length", fact, "m" if typical < 1e-6 else "um")

    spread, gap = _spread_and_gap(material)
    if spread > _WIDEST_SPREAD or gap > _WIDEST_GAP:
        add("energy", f"site energies would spread by {max(spread, gap / 2):.3g} eV", "meV")

    largest = np.abs(finite(material.couplings)).max(initial=0.0)
    if largest > _GREATEST_COUPLING:
        add("coupling", f"couplings would reach {largest:.3g} eV", "meV")
    elif 0 < largest < _LEAST_COUPLING:
        add("coupling", f"the largest coupling would be {largest:.3g} eV", "hartree")

    reorganizations = finite(material.reorganizations)
    if len(reorganizations):
        typical = np.median(reorganizations)
        if not _LEAST_REORGANIZATION <= typical <= _GREATEST_REORGANIZATION:
            unit = "meV" if typical > _GREATEST_REORGANIZATION else "hartree"
            add("reorganization", f"the reorganization energy would be {typical:.3g} eV", unit)
    return found


def _by_species(material: Material) -> list[np.ndarray]:
    """For each species, its sites that have an energy."""
    if material.energies is None or not material.size:
        return []
    labels = species_labels(material).labels
    sites = np.flatnonzero(np.isfinite(material.energies))
    sites = sites[np.argsort(labels[sites], kind="stable")]
    return [
        part for part in np.split(sites, np.flatnonzero(np.diff(labels[sites])) + 1) if len(part)
    ]


def _spread_and_gap(material: Material) -> tuple[float, float]:
    """In eV: the widest species' standard deviation, and the range of the species' means."""
    energies = np.asarray(material.energies)
    groups = [energies[sites] for sites in _by_species(material)]
    # A failed job's 0 is no sign of a unit, unless the others are far beyond any level.
    groups = [g[g != 0] if 0 < np.abs(g).max() < _WIDEST_GAP else g for g in groups]
    if not groups:
        return 0.0, 0.0
    return max(group.std() for group in groups), np.ptp([group.mean() for group in groups])


def failed_energies(material: Material) -> list[str]:
    """A sentence that names the sites whose energies seem not to have been computed, if any."""
    energies = np.asarray(material.energies)
    is_electrode = material.roles is not None and material.roles != BULK
    is_electrode = np.broadcast_to(is_electrode, material.size)
    for sites in _by_species(material):
        is_failed = _are_failed(energies[sites], is_electrode[sites])
        if not is_failed.any():
            continue
        failed = sites[is_failed]
        names = ", ".join(repr(material.ids[site]) for site in failed[:_MOST_NAMED])
        return [
            f"{len(failed):,} of the energies may be from failed jobs (site {names}"
            f"{' …' if len(failed) > _MOST_NAMED else ''}): the first is "
            f"{energies[failed[0]] + 0.0:.4g} eV, where the others are about "
            f"{np.median(energies[sites[~is_failed]]):.3g} eV. Compute them or, if they are true, "
            "give those sites a species of their own, in a column 'species'"
        ]
    return []


def _are_failed(energies: Floats, is_electrode: Mask) -> Mask:
    """Among the energies of one species."""
    is_zero = energies == 0
    others = energies[~is_zero]
    if not len(others):
        return ~is_zero
    level = np.median(others)
    sigma = _SIGMA_PER_DEVIATION * np.median(np.abs(others - level))
    distances = np.abs(energies - level)
    is_far = distances > max(_FURTHEST_SITE, _DEEPEST_TRAP * sigma)
    # A long tail has other sites on the way out.
    if is_far.any() and distances[is_far].max() > 2 * distances[~is_far].max():
        return is_far  # type: ignore[no-any-return]

    # Nearer than that, only an exact 0 among scattered energies tells. An electrode's is a choice.
    is_zero &= ~is_electrode
    _, ties = np.unique(others, return_counts=True)
    if len(ties) < _MANY_ENERGIES or is_zero.mean() > _ORDERED_HOST:
        return np.zeros(len(energies), bool)
    zeros = is_zero.sum()
    is_apart = abs(level) > (_DEEPEST_TRAP if zeros == 1 else _TAIL) * sigma
    return is_zero & (is_apart or zeros >= _MOST_TIES * ties.max())  # type: ignore[no-any-return]
