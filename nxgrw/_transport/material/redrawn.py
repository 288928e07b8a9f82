"""The material's mobility from large boxes with new energies, and the parts of its interval.

Equations are those of docs/theory.md.
"""

import math

import numpy as np

from nxgrw._base.arrays import sum_by
from nxgrw._base.errors import AccuracyError
from nxgrw._physics.energies.energy_fit import unfitted_correlation
from nxgrw._transport.material import long_waves
from nxgrw._transport.material.arrangement import CurrentPath, short_box_error
from nxgrw._transport.material.counting import FAIR_SAMPLE
from nxgrw._transport.material.fit_error import fit_error, share_error
from nxgrw._transport.material.interval import NORMAL_95, HalfWidths, Outcome, Part, combined
from nxgrw._transport.material.large_box import LargeBox
from nxgrw._transport.material.plain_boxes import PlainBoxes
from nxgrw._transport.material.sample import Sample
from nxgrw._transport.material.sampling import Pooled, Sampler
from nxgrw._transport.material.scatter import structure_error
from nxgrw._transport.material.shape import LEAST_WIDTH
from nxgrw._transport.material.unit import Unit
from nxgrw._transport.material.wells import BoxesWithWells

# A smaller box is too fast.
_LEAST_SITES = 8_000
# A larger one takes many seconds.
_MOST_SITES = 40_000
# In ln(mobility): the least boxes differed from far larger ones by about this much.
_SIZE_ERROR = 0.05


def estimate_from_redrawn_boxes(
    sample: Sample, unit: Unit, precision: float, random: np.random.Generator
) -> Outcome:
    box, ensemble = _choose_boxes(sample, unit)
    sampler = Sampler(ensemble, int(random.integers(2**62)))
    try:
        pooled = sampler.run(precision)
        from_fit = fit_error(sample, sampler, random)
        structure = share_error(sample, sampler, unit.independent_sites)
    except AccuracyError as error:
        raise AccuracyError(
            f"the traps of this material cannot be sampled ({error}); try a higher temperature or "
            "density"
        ) from error
    caveats = _sampling_caveats(sample, unit, box, pooled, precision)

    # What even these boxes lack: the longest waves, the weakest links, and other arrangements.
    gain = _gain_from_long_waves(sample, box, ensemble, pooled)
    kinds = box.origins if unit.is_crystal else box.labels
    too_short = short_box_error(box.material, unit.shape, kinds, sampler.paths)
    caveats.extend(too_short.caveats)
    off_by = math.hypot(_SIZE_ERROR, gain, pooled.bias)
    if not unit.is_crystal:
        of_molecules = _structure_error(sample, unit, box, sampler.paths, pooled.slope)
        structure = combined(structure, of_molecules.half_widths)
        caveats.extend(of_molecules.caveats)
    parts = {
        "structure": structure,
        "sampling": HalfWidths.symmetric(pooled.half_width),
        "box_size": combined(too_short.half_widths, HalfWidths.symmetric(off_by)),
        "energies": from_fit,
    }
    energy = sample.origin + np.mean([path.energy for path in sampler.paths])
    return Outcome(
        mobility=math.exp(pooled.log_mobility + gain),
        parts=parts,
        slope=pooled.slope,
        transport_energy=float(energy) * (sample.bulk.thermal_energy or 0.0),
        boxes=len(sampler.summaries),
        caveats=caveats,
    )


def _sampling_caveats(
    sample: Sample, unit: Unit, box: LargeBox, pooled: Pooled, precision: float
) -> list[str]:
    caveats = []
    if pooled.half_width > NORMAL_95 * precision:
        caveats.append(
            f"{len(pooled.influences):,} boxes left a sampling error of "
            f"{pooled.half_width / NORMAL_95:.0%}: a few sites hold all the carriers, and rarer "
            "ones may hold more; give a density"
        )
    if _has_queues(sample, unit):
        caveats.append(
            "on a chain the carriers queue behind the slowest step, so a longer one is slower "
            f"without limit, and this estimate is for {box.size:,} sites; use bulk_monte_carlo on "
            "chains of the length that you have"
        )
    misfit = unfitted_correlation(sample.bulk.part, sample.model)
    if misfit:
        caveats.append(f"{misfit}; compare with steady_state on as large a film as you have")
    return caveats


def _has_queues(sample: Sample, unit: Unit) -> bool:
    return unit.shape.is_chain and bool(sample.density) and sample.bulk.direction is not None


def _choose_boxes(sample: Sample, unit: Unit) -> tuple[LargeBox, PlainBoxes | BoxesWithWells]:
    """Plain ones if any that we can afford has enough of the sites that hold the carriers."""
    # Twice a fair sample, since those sites hold unequal shares. At a density it is 25 carriers.
    needed = 2 * FAIR_SAMPLE / sample.count.holding_share(sample.level)
    has_wells = False
    if _has_queues(sample, unit):
        sites = sample.bulk.part.size
    elif unit.shape.is_chain:
        # Its barriers matter as much as its traps, and its sites cost little.
        sites = _MOST_SITES
    elif sample.bulk.direction is None:
        sites = _LEAST_SITES
    elif needed <= _MOST_SITES:
        sites = max(math.ceil(needed), _LEAST_SITES)
    else:
        sites = _LEAST_SITES
        has_wells = True

    box = large_box(sample, unit, sites)
    if has_wells:
        return box, BoxesWithWells(box, sample.statistics, sample.fit.extent.spacing)
    return box, PlainBoxes(box, sample.statistics)


def large_box(sample: Sample, unit: Unit, sites: int = _LEAST_SITES) -> LargeBox:
    """Of at least so many `sites`, and wide enough for the energies' correlation."""
    lengths = [term.length for term in sample.model.terms if not term.tail]
    film_width = sample.bulk.part.cell.widths().max()
    width = min(LEAST_WIDTH * max(lengths, default=0.0), film_width)
    size = unit.material.size
    copies = unit.shape.copies(width, sites / size, _MOST_SITES / size)
    return LargeBox(unit.material, unit.labels, unit.shape, copies)


def _gain_from_long_waves(
    sample: Sample, box: LargeBox, ensemble: PlainBoxes | BoxesWithWells, pooled: Pooled
) -> float:
    if not sample.model.has_tail:
        return 0.0
    variance = long_waves.missing_variance(ensemble.field, sample.count)
    if box.bulk.direction is None:
        return long_waves.gain_at_rest(variance, pooled.slope * sample.count.rise(sample.level))
    return long_waves.gain_in_a_field(variance, pooled.slope, box.bulk)


def _structure_error(
    sample: Sample, unit: Unit, box: LargeBox, paths: list[CurrentPath], slope: float
) -> Part:
    """Eq. (15). The box is whole copies of the unit, which alone is a sample of the structure."""
    size = unit.material.size
    shares = sum_by(box.origins, np.mean([path.shares for path in paths], axis=0), size)
    if unit.shape.is_chain:
        others = -sum_by(box.origins, np.mean([path.delays for path in paths], axis=0), size)
    elif box.bulk.direction is None:
        others = np.zeros(size)
    else:
        others = -slope * unit.dead_ends()
    return structure_error(sample.bulk, unit.material, unit.shape, unit.tensor, shares, others)
