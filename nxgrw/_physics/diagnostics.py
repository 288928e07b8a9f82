"""What a material holds, and what looks wrong with it."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from nxgrw._base.arrays import Floats, Mask
from nxgrw._base.errors import InputError
from nxgrw._engine.quantities import Walk
from nxgrw._physics.energies.density_of_states import missing_tail
from nxgrw._physics.energies.energy_model import fit_energies
from nxgrw._physics.geometry.cell import OPEN_SPACE
from nxgrw._physics.geometry.misplaced import misplaced_sites
from nxgrw._physics.material import SINK, SOURCE, Material


def _finite(values: Floats | None) -> Floats:
    return np.zeros(0) if values is None else values[np.isfinite(values)]


def _hop_lengths(material: Material) -> Floats:
    known = material.displacements
    if known is None and material.positions is not None and np.isfinite(material.positions).all():
        known = material.steps("info")
    return _finite(None if known is None else np.linalg.norm(known, axis=1))


def implausible_magnitudes(material: Material) -> list[str]:
    """Signs of a wrong unit, or of J taken for J²."""
    found = []
    lengths, energies = _hop_lengths(material), _finite(material.energies)
    couplings, reorganizations = (
        np.abs(_finite(material.couplings)),
        _finite(material.reorganizations),
    )
    if len(lengths) and not 0.15 <= (typical := np.median(lengths)) <= 3:
        found.append(
            f"neighbours are typically {typical:.3g} nm apart, which is implausible for molecules: "
            "are the positions in another unit, such as Å or bohr?"
        )
    if len(energies) and (spread := energies.std()) > 1:
        found.append(
            f"site energies spread by {spread:.3g} eV, which is implausible: are they in meV?"
        )
    if len(couplings) and couplings.max() > 1:
        found.append(
            f"couplings reach {couplings.max():.3g} eV, which is implausible: are they in meV?"
        )
    if len(couplings) and 0 < couplings.max() < 5e-4:
        found.append(
            f"the largest coupling is {couplings.max():.3g} eV, which is implausibly small: is the "
            "column J² and not J, or in hartree?"
        )
    if len(reorganizations) and not 0.02 <= (typical := np.median(reorganizations)) <= 3:
        found.append(
            f"the reorganization energy is typically {typical:.3g} eV, which is implausible: is it "
            "in meV or hartree?"
        )
    return found


def _spread(values: Floats) -> dict[str, float] | None:
    if not len(values):
        return None
    statistics = {"min": np.min, "median": np.median, "max": np.max, "mean": np.mean, "std": np.std}
    return {name: float(statistic(values)) for name, statistic in statistics.items()}  # type: ignore[operator]


def _count_arcs(material: Material, live: Mask, pattern: Any) -> tuple[int, int]:
    """The distinct arcs, and how many there would be if each had its way back."""
    plain = pattern.nnz == live.sum() and not pattern.diagonal().any()
    if plain or material.displacements is None:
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


def summarise(material: Material) -> dict[str, Any]:
    size, rates = material.size, material.rates
    live = material.moving_arcs()
    if rates is not None:
        live &= material.arcs().rates > 0
    links = (np.ones(live.sum(), bool), (material.tails[live], material.heads[live]))
    pattern = scipy.sparse.coo_array(links, shape=(size, size)).tocsr()
    sizes = np.bincount(connected_components(pattern, connection="weak")[1])
    arcs, both_ways = _count_arcs(material, live, pattern)
    species, counts = np.unique(
        [] if material.species is None else material.species.astype(str), return_counts=True
    )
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
    }
    suspicious = implausible_magnitudes(material) + misplaced_sites(material)
    if len(sizes) > 1:
        suspicious.append(
            f"{size - sizes.max():,} sites are cut off from the largest component, and "
            f"{summary['isolated_sites']:,} of them have no neighbour"
        )
    if one_way := both_ways - arcs:
        suspicious.append(f"{one_way:,} arcs have no arc back")
    return summary | {"suspicious": suspicious + _odd_sites(material)}


def _odd_sites(material: Material) -> list[str]:
    found = []
    if material.positions is not None and (
        twins := material.size - len(np.unique(material.positions, axis=0))
    ):
        found.append(f"{twins:,} sites lie exactly on another site")
    if len(energies := _finite(material.energies)) == material.size > 0:
        deviations = np.abs(energies - np.median(energies))
        worst = int(deviations.argmax())
        if deviations[worst] > max(12 * np.median(deviations), 0.5):
            found.append(
                f"the energy of site {material.ids[worst]!r}, {energies[worst]:.4g} eV, is "
                f"{deviations[worst]:.3g} eV from the median: was it computed?"
            )
    elif material.energies is not None:
        found.append(f"{material.size - len(energies):,} sites have no energy")
    if material.rates is not None and (sinks := material.with_role(SINK)).any():
        walk = Walk(material.arcs(), sinks)
        if stranded := int(material.with_role(SOURCE)[walk.sites[walk.stuck]].sum()):
            found.append(f"{stranded:,} sources have no path to a sink")
    return found
