"""Estimates from large boxes with new energies, and the errors that their statistics leave."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, sum_by
from nxgrw._base.errors import AccuracyError
from nxgrw._bulk.anisotropy import CurrentPath, short_box_error
from nxgrw._bulk.chains import unseen_steps
from nxgrw._bulk.counting import BoxRecipe
from nxgrw._bulk.interval import (
    NORMAL_95,
    HalfWidths,
    IntervalPart,
    ValueWithInterval,
    combined,
    gain_at_rest,
    gain_in_a_field,
    missing_variance,
)
from nxgrw._bulk.own_box import structure_error
from nxgrw._bulk.percolation import AT_THE_THRESHOLD, unseen_barriers
from nxgrw._bulk.plan import NewBoxes, boxes_without_traps
from nxgrw._bulk.request import PURPOSE
from nxgrw._bulk.sample import FilmStatistics
from nxgrw._bulk.sampling import (
    Boxes,
    MeanOverBoxes,
    Pool,
    QuantityOf,
    SampledBoxes,
    VariedBoxes,
    sample_boxes,
)
from nxgrw._bulk.supercell import LargeBox, RepeatCell, dead_ends
from nxgrw._physics.energies.density_of_states import fit_density_of_states
from nxgrw._physics.energies.energy_fit import unfitted_correlation
from nxgrw._physics.energies.energy_model import EnergyModel, Term
from nxgrw._physics.energies.random_field import RandomField

# The error that the fitted means, widths and correlation leave: Eq. (24) of docs/theory.md.
#
# The fit is repeated on films drawn from its own model, a parametric bootstrap, which gives the
# errors. Then each quantity is varied and the first boxes are solved again, which gives its effect.
#
# B. Efron and R. J. Tibshirani, "An Introduction to the Bootstrap" (1993), section 6.5.

# Enough for the error to 8 %.
_REFITS = 80
# So many boxes give the effect of a mean or a width: on thiophene to 5 %, and on correlated
# lattices to 15 %. That of the correlation would be off by up to 45 %, and gets no such limit.
_MOST_BOXES_FOR_A_WIDTH = 6


class _Variation(NamedTuple):
    statistics: BoxRecipe
    #: By refit, its error in the quantity that is varied, over the size of the variation.
    errors: Floats


class FitError(NamedTuple):
    varied: Sequence[VariedBoxes] = ()
    #: The `errors` of each variation.
    errors: Sequence[Floats] = ()
    #: The sample's.
    growth: float = 0.0

    def half_widths(self, pool: Pool) -> HalfWidths:
        if not self.varied:
            return HalfWidths()
        effects = np.concatenate([boxes.effects(pool) for boxes in self.varied])
        errors = effects @ np.array(self.errors)
        return HalfWidths.symmetric(NORMAL_95 * math.sqrt(np.mean(errors**2) * (1 + self.growth)))


class ShareError(NamedTuple):
    #: With each species' share at the two ends of its interval, in turn.
    varied: VariedBoxes | None = None

    def half_widths(self, pool: Pool) -> HalfWidths:
        if self.varied is None:
            return HalfWidths()
        effects = self.varied.effects(pool).reshape(-1, 2)
        parts = [HalfWidths(max(-ends.min(), 0.0), max(ends.max(), 0.0)) for ends in effects]
        return combined(*parts)


def fit_error(
    sample: FilmStatistics, sampled: SampledBoxes, random: np.random.Generator
) -> FitError:
    """The error from the fitted statistics of the common species.

    A rare species has a part of its own.
    """
    # Energies that were predicted, with no spread of their own, have nothing that was fitted.
    widths = sample.states.as_given().widths
    reference = int(sample.count.sites.argmax())
    is_trap = sample.states.is_trap
    varying: list[Callable[[FilmStatistics, BoxRecipe, list[EnergyModel]], _Variation]] = []
    for species in np.flatnonzero(~(sample.rare | is_trap)).tolist():
        if species != reference and (widths[species] or widths[reference]):
            varying.append(partial(_of_mean, species=[species], reference=reference))
        if widths[species] and sample.model.widths[species] and sample.estimated[species]:
            varying.append(partial(_of_width, species=species))
    if is_trap.any() and widths[reference]:
        varying.append(
            partial(_of_mean, species=np.flatnonzero(is_trap).tolist(), reference=reference)
        )
    if not varying and not sample.model.terms:
        return FitError()
    refits = _refits(sample, random)
    statistics = sampled.boxes.statistics
    variations = [vary(sample, statistics, refits) for vary in varying]
    varied = [sampled.varied([each.statistics for each in variations], _MOST_BOXES_FOR_A_WIDTH)]
    if sample.model.terms:
        of_correlation = _of_correlation(sample, statistics, refits)
        variations.append(of_correlation)
        varied.append(sampled.varied([of_correlation.statistics]))
    return FitError(varied, [variation.errors for variation in variations], sample.growth)


def share_error(sample: FilmStatistics, sampled: SampledBoxes, sites: int) -> ShareError:
    """The error from counting a mixture's species on so many `sites`: Eq. (26).

    The mobility can be far from linear in a share, so each is moved to both ends of its interval.
    """
    statistics = sampled.boxes.statistics
    if not statistics.is_mixture:
        return ShareError()
    counts = statistics.ideal.sites
    variations = []
    kinds = sample.states.kinds
    counts_of_kinds = np.bincount(kinds, counts)
    # The commonest species' share follows from the others'.
    for kind in np.argsort(counts_of_kinds)[:-1].tolist():
        share = counts_of_kinds[kind] / counts.sum()
        step = NORMAL_95 / math.sqrt(sites * share * (1 - share))
        for sign in (-1, 1):
            changed = counts.astype(float)
            changed[kinds == kind] *= math.exp(sign * step)
            variations.append(statistics._replace(ideal=statistics.ideal._replace(sites=changed)))
    return ShareError(sampled.varied(variations))


def _refits(sample: FilmStatistics, random: np.random.Generator) -> list[EnergyModel]:
    """Models that are fitted as the film's own was, to energies drawn from that model."""
    part = sample.bulk.part
    model = sample.model
    labels = model.states.labels
    # Berkson's errors come after the data, so the data have the true energies less those.
    lacking = np.minimum(model.states.excess, 0.0)
    drawn = _before_errors(model, lacking) if lacking.any() else model
    field = RandomField(part.cell, part.located(PURPOSE), drawn)
    refits = []
    for _ in range(_REFITS):
        scores = field.values(field.noise(random))
        energies = model.states.means[labels] + drawn.widths[labels] * scores
        if sample.excess is not None:
            energies += np.sqrt(sample.excess.clip(0)) * random.standard_normal(part.size)
        if model.terms:
            refits.append(sample.fitted().refit(energies))
        else:
            film = part.replace(energies=energies)
            states = fit_density_of_states(film, PURPOSE, excess=sample.excess, traps=sample.traps)
            refits.append(model._replace(states=states, widths=states.widths))
    return refits


def _before_errors(model: EnergyModel, excess: Floats) -> EnergyModel:
    """The model with the `excess` of each species' variance taken from the sites' own part."""
    widths = np.sqrt(np.maximum(model.widths**2 + excess, 0.0))
    commonest = model.states.counts.argmax()
    left = (widths[commonest] / (model.widths[commonest] or 1.0)) ** 2
    correlated = max(left, 1 - model.own_share)
    return model._replace(widths=widths).with_correlation_scaled(1 / correlated)


def _of_mean(
    sample: FilmStatistics,
    statistics: BoxRecipe,
    refits: list[EnergyModel],
    species: list[int],
    reference: int,
) -> _Variation:
    """The variation of the mean of one species, or of all traps, by one standard error.

    Only its difference from the `reference` species' matters.
    """
    shifts = np.array([again.states.means - sample.model.states.means for again in refits])
    errors = sample.per_ev * (shifts[:, species[0]] - shifts[:, reference])
    means = statistics.ideal.means.copy()
    means[species] += errors.std()
    varied = statistics._replace(ideal=statistics.ideal._replace(means=means))
    return _Variation(varied, errors / errors.std())


def _of_width(
    sample: FilmStatistics, statistics: BoxRecipe, refits: list[EnergyModel], species: int
) -> _Variation:
    """The variation of a species' variance by one standard error.

    The logarithm of the mobility is about linear in it.
    """
    ratios = np.array([again.widths[species] for again in refits]) / sample.model.widths[species]
    errors = ratios**2 - 1
    widths = statistics.ideal.widths.copy()
    widths[species] *= math.sqrt(1 + errors.std())
    varied = statistics._replace(ideal=statistics.ideal._replace(widths=widths))
    return _Variation(varied, errors / errors.std())


def _of_correlation(
    sample: FilmStatistics, statistics: BoxRecipe, refits: list[EnergyModel]
) -> _Variation:
    """The variation of the correlation to its mean over the strongest fifth of the refits.

    A fit errs mostly in the long waves, and those matter most. So the sample's own correlation
    times a factor would show too small an effect.
    """
    # Over the first few shells, which a carrier crosses to leave a well.
    shells = sample.fitted().extent.resolution * np.array([1.0, 2.0, 3.0])
    errors = np.array([again.correlation(shells).sum() for again in refits])
    errors -= sample.model.correlation(shells).sum()
    weakest, *_, strongest = np.array_split(np.argsort(errors), 5)
    # Where even the strongest hardly exceed the sample's own, they would show only noise.
    chosen = strongest if errors[strongest].mean() > errors.std() / 2 else weakest
    # The mean of their models: terms that differ only in weight are added.
    weights: defaultdict[Term, float] = defaultdict(float)
    for number in chosen:
        for term in refits[number].terms:
            weights[term._replace(weight=0.0)] += term.weight / len(chosen)
    terms = [term._replace(weight=weight) for term, weight in weights.items()]
    varied = statistics._replace(model=sample.model._replace(terms=terms))
    return _Variation(varied, errors / (errors[chosen].mean() or math.inf))


# A quantity of the material from large boxes with new energies, and the parts of its interval.

# In ln(mobility): the least boxes differed from far larger ones by about this much.
_SIZE_ERROR = 0.05
# And by this much with stated guests, whose large clusters they lack. In a field those are dead
# ends, so the boxes are too fast more often than too slow.
_SIZE_ERROR_WITH_GUESTS = 0.12
_TOO_FAST_WITH_GUESTS = 0.2
# Where no smaller error is of use, the middle half of the boxes spans a factor of 4 or more.
_BLURRED = 0.23
# The material without its traps is only for comparison, and is stated as "about" so fast.
_PRECISION_OF_HOST = 0.25


class BoxResults(NamedTuple):
    """The results of all new boxes, with the parts of the interval that they leave.

    Any speed that the `summaries` give can be read off them, at no cost.
    """

    summaries: list[Any]
    #: In the logarithm of a speed, from the waves that are longer than a box.
    gain: float
    of_size: HalfWidths
    of_fit: FitError
    of_shares: ShareError
    of_molecules: HalfWidths
    of_short_box: HalfWidths
    transport_energy: float
    caveats: list[str]

    def outcome(self, pool: Pool) -> ValueWithInterval:
        pooled = pool(self.summaries)
        off_by = HalfWidths.symmetric(math.hypot(self.gain, pooled.bias))
        parts = {
            "structure": combined(self.of_shares.half_widths(pool), self.of_molecules),
            "sampling": HalfWidths.symmetric(pooled.half_width),
            "box_size": combined(self.of_short_box, self.of_size, off_by),
            "energies": self.of_fit.half_widths(pool),
        }
        return ValueWithInterval(
            value=math.exp(pooled.log_value + self.gain),
            parts=parts,
            slope=pooled.slope,
            transport_energy=self.transport_energy,
            summaries=self.summaries,
            caveats=self.caveats,
        )


def solve_new_boxes(
    sample: FilmStatistics,
    planned: NewBoxes,
    quantity_of: QuantityOf,
    precision: float,
    random: np.random.Generator,
) -> BoxResults:
    unit, boxes, lack = planned
    box = boxes.box
    try:
        sampled = sample_boxes(boxes, quantity_of, precision, int(random.integers(2**62)))
        of_fit = fit_error(sample, sampled, random)
        of_shares = share_error(sample, sampled, unit.independent_sites)
    except AccuracyError as error:
        raise AccuracyError(
            f"the traps of this material cannot be sampled ({error}); try a higher temperature"
            + ("" if sample.rarest_traps else " or density")
        ) from error
    pooled = sampled.pooled
    caveats = _sampling_caveats(sample, pooled, precision)

    # What even these boxes lack: the longest waves, the weakest links, and other arrangements.
    gain = _gain_from_long_waves(sample, boxes, pooled)
    kinds = box.origins if unit.is_crystal else box.labels
    too_short = short_box_error(box.material, unit.shape, kinds, sampled.paths)
    barriers = unseen_barriers(sample, unit, box.size * len(sampled.summaries))
    lack = lack.beside(
        too_short, barriers, unseen_steps(sample, unit, box, len(sampled.summaries), too_short)
    )
    of_molecules = IntervalPart()
    if not unit.is_crystal:
        of_molecules = _structure_error(sample, unit, box, sampled.paths, pooled.slope)
    energy = sample.origin + np.mean([path.energy for path in sampled.paths])
    return BoxResults(
        summaries=sampled.summaries,
        gain=gain,
        of_size=_size_error(sample),
        of_fit=of_fit,
        of_shares=of_shares,
        of_molecules=of_molecules.half_widths,
        of_short_box=lack.half_widths,
        transport_energy=float(energy) * (sample.bulk.thermal_energy or 0.0),
        caveats=[*caveats, *lack.caveats, *of_molecules.caveats],
    )


def _size_error(sample: FilmStatistics) -> HalfWidths:
    if sample.guests is None:
        return HalfWidths.symmetric(_SIZE_ERROR)
    if sample.bulk.direction is None:
        return HalfWidths.symmetric(_SIZE_ERROR_WITH_GUESTS)
    return HalfWidths(down=_TOO_FAST_WITH_GUESTS, up=_SIZE_ERROR_WITH_GUESTS)


def solve_host(
    host: FilmStatistics, planned: NewBoxes, quantity_of: QuantityOf, random: np.random.Generator
) -> tuple[SampledBoxes, float]:
    """The boxes of a material without its traps, and the gain from waves longer than those."""
    boxes = boxes_without_traps(host, planned)
    sampled = sample_boxes(boxes, quantity_of, _PRECISION_OF_HOST, int(random.integers(2**62)))
    return sampled, _gain_from_long_waves(host, boxes, sampled.pooled)


def _sampling_caveats(sample: FilmStatistics, pooled: MeanOverBoxes, precision: float) -> list[str]:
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
    misfit = unfitted_correlation(sample.bulk.part, sample.model)
    if misfit:
        caveats.append(f"{misfit}; compare with steady_state on as large a film as you have")
    return caveats


def _gain_from_long_waves(sample: FilmStatistics, boxes: Boxes, pooled: MeanOverBoxes) -> float:
    if not sample.model.has_tail:
        return 0.0
    variance = missing_variance(boxes.field, sample.blended)
    bulk = boxes.box.bulk
    if bulk.direction is None:
        return gain_at_rest(variance, pooled.slope * sample.blended.rise(sample.level))
    return gain_in_a_field(variance, pooled.slope, bulk)


def _structure_error(
    sample: FilmStatistics, unit: RepeatCell, box: LargeBox, paths: list[CurrentPath], slope: float
) -> IntervalPart:
    """The interval's part for having one sample of the structure: Eq. (15).

    The box is whole copies of the repeat cell, which alone is that sample.
    """
    size = unit.material.size
    shares = sum_by(box.origins, np.mean([path.shares for path in paths], axis=0), size)
    if unit.shape.is_chain:
        others = -sum_by(box.origins, np.mean([path.delays for path in paths], axis=0), size)
    elif box.bulk.direction is None:
        others = np.zeros(size)
    else:
        others = -slope * dead_ends(sample, unit)
    return structure_error(sample.bulk, unit.material, unit.shape, unit.tensor, shares, others)
