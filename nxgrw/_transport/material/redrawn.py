"""A quantity of the material from large boxes with new energies, and the parts of its interval.

Equations are those of docs/theory.md.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nxgrw._base.arrays import sum_by
from nxgrw._base.errors import AccuracyError
from nxgrw._physics.energies.energy_fit import unfitted_correlation
from nxgrw._transport.material import long_waves
from nxgrw._transport.material.arrangement import CurrentPath, short_box_error
from nxgrw._transport.material.box_plan import NewBoxes, has_queues
from nxgrw._transport.material.boxes import Boxes
from nxgrw._transport.material.fit_error import FitError, ShareError, fit_error, share_error
from nxgrw._transport.material.guest_limits import AT_THE_THRESHOLD, unseen_barriers
from nxgrw._transport.material.interval import NORMAL_95, HalfWidths, Outcome, Part, combined
from nxgrw._transport.material.large_box import LargeBox
from nxgrw._transport.material.sample import Sample
from nxgrw._transport.material.sampling import Pool, Pooled, QuantityOf, sample_boxes
from nxgrw._transport.material.scatter import structure_error
from nxgrw._transport.material.unit import Unit, dead_ends

# In ln(mobility): the least boxes differed from far larger ones by about this much.
_SIZE_ERROR = 0.05
# Where no smaller error is of use, the middle half of the boxes spans a factor of 4 or more.
_BLURRED = 0.23


class Survey(NamedTuple):
    """All that was solved. Any speed that the `summaries` give can be read off it, at no cost."""

    summaries: list[Any]
    #: In the logarithm of a speed, from the waves that are longer than a box.
    gain: float
    of_fit: FitError
    of_shares: ShareError
    of_molecules: HalfWidths
    of_short_box: HalfWidths
    transport_energy: float
    caveats: list[str]

    def outcome(self, pool: Pool) -> Outcome:
        pooled = pool(self.summaries)
        off_by = math.hypot(_SIZE_ERROR, self.gain, pooled.bias)
        parts = {
            "structure": combined(self.of_shares.half_widths(pool), self.of_molecules),
            "sampling": HalfWidths.symmetric(pooled.half_width),
            "box_size": combined(self.of_short_box, HalfWidths.symmetric(off_by)),
            "energies": self.of_fit.half_widths(pool),
        }
        return Outcome(
            value=math.exp(pooled.log_value + self.gain),
            parts=parts,
            slope=pooled.slope,
            transport_energy=self.transport_energy,
            summaries=self.summaries,
            caveats=self.caveats,
        )


def survey_boxes(
    sample: Sample,
    planned: NewBoxes,
    quantity_of: QuantityOf,
    precision: float,
    random: np.random.Generator,
) -> Survey:
    unit, boxes, planned_caveats = planned
    box = boxes.box
    try:
        sampled = sample_boxes(boxes, quantity_of, precision, int(random.integers(2**62)))
        of_fit = fit_error(sample, sampled, random)
        of_shares = share_error(boxes.statistics, sampled, unit.independent_sites)
    except AccuracyError as error:
        raise AccuracyError(
            f"the traps of this material cannot be sampled ({error}); try a higher temperature"
            + ("" if sample.rarest_traps else " or density")
        ) from error
    pooled = sampled.pooled
    caveats = _sampling_caveats(sample, unit, box, pooled, precision)

    # What even these boxes lack: the longest waves, the weakest links, and other arrangements.
    gain = _gain_from_long_waves(sample, boxes, pooled)
    kinds = box.origins if unit.is_crystal else box.labels
    too_short = short_box_error(box.material, unit.shape, kinds, sampled.paths)
    barriers = unseen_barriers(sample, unit, box.size * len(sampled.summaries))
    of_molecules = Part()
    if not unit.is_crystal:
        of_molecules = _structure_error(sample, unit, box, sampled.paths, pooled.slope)
    energy = sample.origin + np.mean([path.energy for path in sampled.paths])
    return Survey(
        summaries=sampled.summaries,
        gain=gain,
        of_fit=of_fit,
        of_shares=of_shares,
        of_molecules=of_molecules.half_widths,
        of_short_box=combined(too_short.half_widths, barriers.half_widths),
        transport_energy=float(energy) * (sample.bulk.thermal_energy or 0.0),
        caveats=[
            *planned_caveats,
            *caveats,
            *too_short.caveats,
            *barriers.caveats,
            *of_molecules.caveats,
        ],
    )


def _sampling_caveats(
    sample: Sample, unit: Unit, box: LargeBox, pooled: Pooled, precision: float
) -> list[str]:
    caveats = []
    if pooled.finest_useful > _BLURRED:
        caveats.append(AT_THE_THRESHOLD)
    elif pooled.half_width > NORMAL_95 * max(precision, pooled.finest_useful):
        remedy = "" if sample.rarest_traps else "; give a density"
        caveats.append(
            f"{len(pooled.influences):,} boxes left a sampling error of "
            f"{pooled.half_width / NORMAL_95:.0%}: a few sites hold all the carriers, and rarer "
            f"ones may hold more{remedy}"
        )
    if has_queues(sample, unit):
        caveats.append(
            "on a chain the carriers queue behind the slowest step, so a longer one is slower "
            f"without limit, and this estimate is for {box.size:,} sites; use bulk_monte_carlo on "
            "chains of the length that you have"
        )
    misfit = unfitted_correlation(sample.bulk.part, sample.model)
    if misfit:
        caveats.append(f"{misfit}; compare with steady_state on as large a film as you have")
    return caveats


def _gain_from_long_waves(sample: Sample, boxes: Boxes, pooled: Pooled) -> float:
    if not sample.model.has_tail:
        return 0.0
    variance = long_waves.missing_variance(boxes.field, sample.blended)
    bulk = boxes.box.bulk
    if bulk.direction is None:
        return long_waves.gain_at_rest(variance, pooled.slope * sample.blended.rise(sample.level))
    return long_waves.gain_in_a_field(variance, pooled.slope, bulk)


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
        others = -slope * dead_ends(sample, unit)
    return structure_error(sample.bulk, unit.material, unit.shape, unit.tensor, shares, others)
