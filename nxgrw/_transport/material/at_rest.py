"""The material's mobility with no field, from the box's own network at the ideal Fermi level.

Equations are those of docs/theory.md. Nothing is sampled, since the count of Eq. (12) is exact.
"""

import math

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError
from nxgrw._engine.chains import Pairs
from nxgrw._physics.energies.random_field import RandomField
from nxgrw._transport.box.filling import Filled, fill_at_rest
from nxgrw._transport.material import long_waves
from nxgrw._transport.material.interval import (
    NORMAL_95,
    RTOL,
    HalfWidths,
    Outcome,
    Part,
    rare_species,
)
from nxgrw._transport.material.sample import PURPOSE, Sample
from nxgrw._transport.material.scatter import scatter_of, structure_caveats
from nxgrw._transport.material.shape import Shape


def fill_to_ideal_level(sample: Sample, pairs: Pairs) -> Filled:
    """Eq. (13)."""
    return fill_at_rest(sample.bulk, pairs, sample.level - sample.energies, sample.filling, RTOL)


def require_equilibrium(pairs: Pairs, logits: Floats) -> None:
    with np.errstate(all="ignore"):
        drives = np.log(pairs.forward / pairs.backward) + logits[pairs.tails] - logits[pairs.heads]
    # Near underflow a rate has too few digits to test.
    is_resolved = np.minimum(pairs.forward, pairs.backward) > 1e-290
    if not np.abs(drives[is_resolved]).max(initial=0) < 1e-4:
        raise InputError(
            "with no field the rates must be in detailed balance with the site energies, and are "
            "not; call set_rates, and give each pair one λ for both directions"
        )


def estimate_from_own_energies(sample: Sample, filled: Filled, shape: Shape) -> Outcome:
    """From `fill_to_ideal_level`, for a box that conducts."""
    bulk = sample.bulk
    part = bulk.part
    slope = filled.slope / sample.count.rise(sample.level)
    structure, energies = _scatter_between_boxes(sample, filled, shape, slope)
    gain = 0.0
    if sample.is_dipolar and sample.model.has_tail:
        field = RandomField(part.cell, part.located(PURPOSE), sample.model)
        variance = long_waves.missing_variance(field, sample.count)
        gain = long_waves.gain_at_rest(variance, filled.slope)
    parts = {
        "structure": structure.half_widths,
        "box_size": HalfWidths.symmetric(gain),
        "energies": energies,
    }
    mobility = (filled.mobility(bulk) or 0.0) * math.exp(gain)
    return Outcome(mobility, parts, slope, filled.transport_energy(bulk), caveats=structure.caveats)


def _scatter_between_boxes(
    sample: Sample, filled: Filled, shape: Shape, slope: float
) -> tuple[Part, HalfWidths]:
    """The structure's part and the energies': Eqs. (14) and (15). A rare species has its own."""
    assert filled.shares is not None
    assert filled.powers is not None
    assert filled.tensor is not None
    states = sample.states
    if sample.findings.copies > 1:
        return Part(HalfWidths.symmetric(math.inf)), HalfWidths()

    # What each site adds to ln(mobility) besides its current: the u_i.
    through_mean, through_width = sample.count.influences(
        sample.level, states.labels, states.residuals
    )
    is_common = ~rare_species(sample.count)[states.labels]
    through_mean = np.where(is_common, -slope * through_mean, 0.0)
    is_estimated = is_common & sample.estimated[states.labels]
    through_width = np.where(is_estimated, -slope * through_width, 0.0)
    others = through_mean + through_width
    if shape.is_chain:
        others = others - filled.powers

    length = sample.findings.correlation_length
    scatter = scatter_of(sample.bulk.part, shape, filled.tensor, filled.shares, others, length)
    caveats = structure_caveats(sample.bulk.kept, scatter, is_of_structure=False)
    if scatter is None:
        return Part(HalfWidths.symmetric(math.inf), caveats), HalfWidths()

    # The scatter has the error of the fitted width in it, which is reported as a part of its own.
    width_variance = float(through_width @ through_width)
    inherited = width_variance * sample.growth
    total = scatter.student_factor * math.sqrt(scatter.variance + inherited)
    # A few waves can miss what the width's own standard error shows.
    energies = NORMAL_95 * math.sqrt(width_variance + inherited)
    structure = math.sqrt(max(total**2 - energies**2, 0.0))
    return Part(HalfWidths.symmetric(structure), caveats), HalfWidths.symmetric(energies)
