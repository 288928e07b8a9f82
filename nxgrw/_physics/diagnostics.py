"""What a material holds, and what looks wrong with it."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from nxgrw._base.arrays import Floats, Mask
from nxgrw._base.errors import InputError
from nxgrw._engine.quantities import Walk
from nxgrw._physics.couplings.estimates import CouplingEstimates, dimers_of
from nxgrw._physics.couplings.marks import has_estimates
from nxgrw._physics.couplings.near_pairs import lacking_couplings
from nxgrw._physics.energies.density_of_states import missing_tail
from nxgrw._physics.energies.energy_fit import fit_energies
from nxgrw._physics.geometry.cell import OPEN_SPACE
from nxgrw._physics.geometry.misplaced import misplaced_sites
from nxgrw._physics.material import SINK, SOURCE, Material

# nm and eV. Beyond these a typical value comes from a wrong unit, and not from molecules.
_SHORTEST_HOP = 0.15
_LONGEST_HOP = 3.0
_LEAST_REORGANIZATION = 0.02
_GREATEST_REORGANIZATION = 3.0
# eV. The same for the energies' spread, and for the largest coupling.
_WIDEST_SPREAD = 1.0
_LEAST_COUPLING = 5e-4
_GREATEST_COUPLING = 1.0
# Scripts write this for a calculation that failed. Other such marks exceed the greatest coupling.
_NOT_COMPUTED = -1.0
# An energy is an outlier beyond this many median deviations, which is 8σ, and beyond this in eV.
_OUTLIER_DEVIATIONS = 12
_OUTLIER_EV = 0.5


def _finite(values: Floats | None) -> Floats:
    return np.zeros(0) if values is None else values[np.isfinite(values)]


def _hop_lengths(material: Material) -> Floats:
    steps = material.displacements
    if steps is None and material.known_positions is not None:
        steps = material.steps("info")
    if steps is None:
        return np.zeros(0)
    return _finite(np.linalg.norm(steps, axis=1))


def implausible_magnitudes(material: Material) -> list[str]:
    """Signs of a wrong unit, or of J taken for J²."""
    found = []
    lengths = _hop_lengths(material)
    if len(lengths):
        typical = np.median(lengths)
        if not _SHORTEST_HOP <= typical <= _LONGEST_HOP:
            found.append(
                f"neighbours are typically {typical:.3g} nm apart, which is implausible for "
                "molecules: are the positions in another unit, such as Å or bohr?"
            )

    energies = _finite(material.energies)
    spread = energies.std() if len(energies) else 0.0
    if spread > _WIDEST_SPREAD:
        found.append(
            f"site energies spread by {spread:.3g} eV, which is implausible: are they in meV?"
        )

    largest = np.abs(_finite(material.couplings)).max(initial=0.0)
    if largest > _GREATEST_COUPLING:
        found.append(f"couplings reach {largest:.3g} eV, which is implausible: are they in meV?")
    elif (_finite(material.couplings) == _NOT_COMPUTED).any():
        found.append(
            "some couplings are −1 eV, which is implausible: if that marks pairs which were not "
            "computed, leave their cells empty"
        )
    if 0 < largest < _LEAST_COUPLING:
        found.append(
            f"the largest coupling is {largest:.3g} eV, which is implausibly small: is the "
            "column J² and not J, or in hartree?"
        )

    reorganizations = _finite(material.reorganizations)
    if len(reorganizations):
        typical = np.median(reorganizations)
        if not _LEAST_REORGANIZATION <= typical <= _GREATEST_REORGANIZATION:
            found.append(
                f"the reorganization energy is typically {typical:.3g} eV, which is implausible: "
                "is it in meV or hartree?"
            )
    return found


def _spread(values: Floats) -> dict[str, float] | None:
    if not len(values):
        return None
    return {
        "min": float(values.min()),
        "median": float(np.median(values)),
        "max": float(values.max()),
        "mean": float(values.mean()),
        "std": float(values.std()),
    }


def _count_arcs(material: Material, live: Mask, pattern: scipy.sparse.csr_array) -> tuple[int, int]:
    """The distinct arcs, and how many there would be if each had its way back."""
    is_simple_graph = pattern.nnz == live.sum() and not pattern.diagonal().any()
    if is_simple_graph or material.displacements is None:
        return pattern.nnz, (pattern + pattern.T).nnz
    # In a crystal each image of a pair counts.
    steps = material.images()
    if steps is None:
        steps = np.nan_to_num(material.displacements).round(4)
    forth = np.column_stack((material.tails, material.heads, steps))[live]
    back = np.column_stack((material.heads, material.tails, 0 - steps))[live]
    return len(np.unique(forth, axis=0)), len(np.unique(np.vstack((forth, back)), axis=0))


def _energy_statistics(material: Material) -> dict[str, Any] | None:
    try:
        return fit_energies(material, "info").summary() if material.size else None
    except InputError:
        return None


def _estimated_couplings(material: Material) -> dict[str, Any] | None:
    if not has_estimates(material):
        return None
    is_known = dimers_of(material).is_known
    try:
        predictor = CouplingEstimates(material).predicted_by
    except InputError:
        predictor = None
    return {"estimated": int((~is_known).sum()), "known": int(is_known.sum()), "from": predictor}


def summarise(material: Material) -> dict[str, Any]:
    """What `describe` returns."""
    size = material.size
    rates = material.rates
    # The graph of the arcs that move a carrier.
    live = material.moving_arcs()
    if rates is not None:
        live &= material.arcs().rates > 0
    links = (np.ones(live.sum(), bool), (material.tails[live], material.heads[live]))
    pattern = scipy.sparse.coo_array(links, shape=(size, size)).tocsr()
    _, components = connected_components(pattern, connection="weak")
    sizes = np.bincount(components)
    arcs, both_ways = _count_arcs(material, live, pattern)
    listed = [] if material.species is None else material.species.tolist()
    names = np.array([str(name) for name in listed if name is not None], str)
    species, counts = np.unique(names, return_counts=True)

    summary = {
        "sites": size,
        "pairs": both_ways // 2,
        "arcs": arcs,
        "sources": int(material.with_role(SOURCE).sum()),
        "sinks": int(material.with_role(SINK).sum()),
        "species": dict(zip(species.tolist(), counts.tolist(), strict=True)),
        "cell": None if material.cell is OPEN_SPACE else material.cell.vectors.tolist(),
        "periodic": list(material.cell.periodic),
        "axis": material.axis,
        "carrier_type": material.carrier_type,
        "components": len(sizes),
        "largest_component": int(sizes.max(initial=0)),
        "isolated_sites": int((sizes == 1).sum()),
        "energy": _spread(_finite(material.energies)),
        "coupling": _spread(np.abs(_finite(material.couplings))),
        "reorganization": _spread(_finite(material.reorganizations)),
        "distance": _spread(_hop_lengths(material)),
        "rate": _spread(_finite(rates)),
        "energy_statistics": _energy_statistics(material),
        "missing_tail": missing_tail(material),
        "estimated_couplings": _estimated_couplings(material),
    }

    suspicious = [*material.doubts, *implausible_magnitudes(material), *misplaced_sites(material)]
    suspicious += lacking_couplings(material)
    if len(sizes) > 1:
        suspicious.append(
            f"{size - sizes.max():,} sites are cut off from the largest component, and "
            f"{summary['isolated_sites']:,} of them have no neighbour"
        )
    one_way = both_ways - arcs
    if one_way:
        suspicious.append(f"{one_way:,} arcs have no arc back")
    return summary | {"suspicious": suspicious + _odd_sites(material), "caveats": material.caveats}


def _odd_sites(material: Material) -> list[str]:
    found = []
    if material.positions is not None:
        duplicates = material.size - len(np.unique(material.positions, axis=0))
        if duplicates:
            found.append(f"{duplicates:,} sites lie exactly on another site")

    energies = _finite(material.energies)
    if len(energies) == material.size > 0:
        deviations = np.abs(energies - np.median(energies))
        worst = int(deviations.argmax())
        if deviations[worst] > max(_OUTLIER_DEVIATIONS * np.median(deviations), _OUTLIER_EV):
            found.append(
                f"the energy of site {material.ids[worst]!r}, {energies[worst]:.4g} eV, is "
                f"{deviations[worst]:.3g} eV from the median: was it computed?"
            )
    elif material.energies is not None:
        found.append(f"{material.size - len(energies):,} sites have no energy")

    sinks = material.with_role(SINK)
    if material.rates is not None and sinks.any():
        walk = Walk(material.arcs(), sinks)
        stranded = int(material.with_role(SOURCE)[walk.sites[walk.stuck]].sum())
        if stranded:
            found.append(f"{stranded:,} sources have no path to a sink")
    return found
