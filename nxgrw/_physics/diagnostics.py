"""What a material holds, and what looks wrong with it."""

import math
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from nxgrw._base.arrays import Floats, Mask
from nxgrw._base.errors import InputError
from nxgrw._engine.quantities import Walk
from nxgrw._physics.constants import BOLTZMANN
from nxgrw._physics.couplings.estimates import CouplingEstimates, dimers_of
from nxgrw._physics.couplings.marks import has_estimates
from nxgrw._physics.couplings.near_pairs import lacking_couplings
from nxgrw._physics.energies.density_of_states import LEAST_SAMPLE, fit_density_of_states
from nxgrw._physics.energies.energy_fit import fit_energies
from nxgrw._physics.energies.traps import traps_in
from nxgrw._physics.geometry.cell import OPEN_SPACE
from nxgrw._physics.geometry.misplaced import misplaced_sites
from nxgrw._physics.material import SINK, SOURCE, Material
from nxgrw._physics.plausibility import failed_energies, finite, hop_lengths, implausible_magnitudes

# Its exponential still fits a double.
_LARGEST_LOG = 700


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
        model = fit_energies(material, "info") if material.size else None
    except InputError:
        return None
    return model and model.summary() | {"traps": model.traps.by_node(material)}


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
        "energy": _spread(finite(material.energies)),
        "coupling": _spread(np.abs(finite(material.couplings))),
        "reorganization": _spread(finite(material.reorganizations)),
        "distance": _spread(hop_lengths(material)),
        "rate": _spread(finite(rates)),
        "energy_statistics": _energy_statistics(material),
        "missing_tail": missing_tail(material),
        "estimated_couplings": _estimated_couplings(material),
    }

    findings = failed_energies(material) + misplaced_sites(material)
    # A reader of others' tables has judged their magnitudes, and knows which units were named.
    if material.reading is None or material.reading.get("written_by_nxgrw"):
        findings += [finding.problem for finding in implausible_magnitudes(material)]
    new = [text for text in findings if not any(text in doubt for doubt in material.doubts)]
    suspicious = [*material.doubts, *new, *lacking_couplings(material)]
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

    unknown = material.size - len(finite(material.energies))
    if material.energies is not None and unknown:
        found.append(f"{unknown:,} sites have no energy")

    sinks = material.with_role(SINK)
    if material.rates is not None and sinks.any():
        walk = Walk(material.arcs(), sinks)
        stranded = int(material.with_role(SOURCE)[walk.sites[walk.stuck]].sum())
        if stranded:
            found.append(f"{stranded:,} sources have no path to a sink")
    return found


def missing_tail(material: Material) -> dict[str, float] | None:
    """By what `factor` one carrier is too fast for lack of deep sites, if the tail is Gaussian.

    None where the box has them, to within a factor of 2, or has no disorder to speak of.
    """
    energies = material.energies
    if material.size < LEAST_SAMPLE or energies is None:
        return None
    if material.energy_differences is not None or not np.isfinite(energies).all():
        return None
    states = fit_density_of_states(material, "", traps=traps_in(material, ""))
    per_ev = material.conditions.scale / (BOLTZMANN * (material.conditions.temperature or 300.0))
    widths = per_ev * states.widths

    # The factor is the ideal partition function over the box's.
    log_ideal = np.log(states.counts) - per_ev * states.means + widths**2 / 2
    logs = -per_ev * energies
    log_in_box = logs.max() + math.log(np.exp(logs - logs.max()).sum())
    log_factor = float(np.logaddexp.reduce(log_ideal)) - log_in_box
    if not log_factor > math.log(2):
        return None

    # A carrier sits z = σ/kT widths deep. One site in about 2.5·z·exp(z²/2) lies deeper still.
    fullest = np.where(widths > 0, log_ideal, -np.inf).argmax()
    depth = float(widths[fullest])
    log_needed = depth**2 / 2 + math.log(2.5 * depth * material.size / states.counts[fullest])
    return {
        "factor": math.exp(min(log_factor, _LARGEST_LOG)),
        "sites_needed": math.exp(min(log_needed, _LARGEST_LOG)),
    }
