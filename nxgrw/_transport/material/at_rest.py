"""The material's mobility with no field: the box's own network, at the ideal Fermi level.

Equations are those of docs/theory.md. Nothing is sampled, since the count of Eq. (12) is exact.
"""

import math

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError
from nxgrw._engine.chains import Pairs
from nxgrw._physics.energies.random_field import RandomField
from nxgrw._transport.box.filling import Filled, fill_at_rest
from nxgrw._transport.material.caveats import near_percolation
from nxgrw._transport.material.interval import NORMAL_95, Reach, rare_species
from nxgrw._transport.material.sample import RTOL, Outcome, Sample
from nxgrw._transport.material.scatter import scatter_of

# In kT, for a derivative by the level.
_SMALL_STEP = 1e-4


def estimate_at_rest(sample: Sample, pairs: Pairs) -> tuple[Outcome, Filled]:
    """Eq. (13); and the box as it was filled for that."""
    bulk, count, level = sample.bulk, sample.count, sample.level
    _require_equilibrium(pairs, -sample.energies)
    filled = fill_at_rest(bulk, pairs, level - sample.energies, sample.filling, RTOL)
    mobility = filled.mobility(bulk) or 0.0
    rise = (count.log_odds(level + _SMALL_STEP) - count.log_odds(level)) / _SMALL_STEP
    slope, parts = filled.slope / rise, {}
    if mobility and not sample.is_crystal:
        parts = _scatter_between_boxes(sample, filled, slope)
    if sample.model.has_tail:
        gain = _gain_from_long_waves(sample, filled)
        mobility, parts["box_size"] = mobility * math.exp(gain), Reach.either_way(gain)
    return Outcome(mobility, parts, slope, filled.transport_energy(bulk)), filled


def _require_equilibrium(pairs: Pairs, logits: Floats) -> None:
    with np.errstate(all="ignore"):
        drives = np.log(pairs.forward / pairs.backward) + logits[pairs.tails] - logits[pairs.heads]
    if not np.abs(drives[np.minimum(pairs.forward, pairs.backward) > 1e-290]).max(initial=0) < 1e-4:
        raise InputError(
            "with no field the rates must be in detailed balance with the site energies, and are "
            "not; call set_rates, and give each pair one λ for both directions"
        )


def _gain_from_long_waves(sample: Sample, filled: Filled) -> float:
    """In ln(mobility), from the waves of a 1/r correlation that the box is too small for.

    A weak log-normal modulation raises a conductivity by a sixth of the variance of its logarithm
    (G. Matheron, "Éléments pour une théorie des milieux poreux", Masson, 1967).
    """
    part, count = sample.bulk.part, sample.count
    missing = 1 - RandomField(part.cell, part.located("a box"), sample.model).variance
    width = float(count.widths[count.sites.argmax()])
    return max(missing, 0.0) * (filled.slope * width) ** 2 / 6


def _scatter_between_boxes(sample: Sample, filled: Filled, slope: float) -> dict[str, Reach]:
    """Eqs. (14) and (15). A rare species has a part of its own."""
    part, states, findings = sample.bulk.part, sample.states, sample.findings
    common = ~rare_species(sample.count)[states.labels]
    through_mean, through_width = (
        -slope * common * influence
        for influence in sample.count.influences(sample.level, states.labels, states.residuals)
    )
    through_width *= sample.estimated[states.labels]
    if findings.copies > 1:
        return {"structure": Reach.either_way(math.inf)}
    scatter = None
    if filled.shares is not None and filled.tensor is not None:
        others = through_mean + through_width
        scatter = scatter_of(
            part, filled.tensor, filled.shares, others, findings.correlation_length
        )
    if scatter is None:
        findings.caveats.append("the box is too thin to show its own scatter; use a wider one")
        return {"structure": Reach.either_way(math.inf)}
    findings.caveats.extend(
        near_percolation(sample.bulk.kept, scatter.coarseness, not sample.is_disordered)
    )
    width_variance = float(through_width @ through_width)
    inherited = width_variance * sample.growth
    total = scatter.reach * math.sqrt(scatter.variance + inherited)
    # A few waves can miss what the width's own standard error shows.
    energies = NORMAL_95 * math.sqrt(width_variance + inherited)
    structure = math.sqrt(max(total**2 - energies**2, 0.0))
    return {"structure": Reach.either_way(structure), "energies": Reach.either_way(energies)}
