"""Estimates from the film's own box, and how far other boxes would differ from it."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.argument_types import RateLaw
from nxgrw._base.arrays import Floats, Ints, Mask, sum_by
from nxgrw._base.errors import InputError
from nxgrw._bulk.anisotropy import (
    LEAST_WIDTH,
    Anisotropy,
    CurrentPath,
    anisotropy_of,
    resting_tensor,
    short_box_error,
)
from nxgrw._bulk.counting import FAIR_SAMPLE
from nxgrw._bulk.interval import (
    NORMAL_95,
    RTOL,
    HalfWidths,
    IntervalPart,
    ValueWithInterval,
    gain_at_rest,
    missing_variance,
)
from nxgrw._bulk.request import PURPOSE
from nxgrw._bulk.sample import FilmStatistics, too_few_sites
from nxgrw._engine.chains import Arcs, Pairs
from nxgrw._physics.couplings.marks import estimates_in_words
from nxgrw._physics.data_errors.stated import DataErrors
from nxgrw._physics.energies.density_of_states import LEAST_SAMPLE, species_labels
from nxgrw._physics.energies.random_field import RandomField
from nxgrw._physics.geometry.periodicity import repeat_unit
from nxgrw._physics.material import Material
from nxgrw._transport.box.bulk import Bulk, periodic_bulk
from nxgrw._transport.box.filling import Filled, fill_at_rest, fill_box, paired
from nxgrw._transport.uncertainty.draws import data_uncertainty

# How much a box's mobility would scatter between boxes, from the one box alone.
#
# Its parts side by side carry different currents, and boxes differ as those do. So the long waves
# of the local current that run across it have the variance of the whole, which is the wave of
# infinite length: Eq. (15) of docs/theory.md.
#
# M. Duerinckx, A. Gloria and F. Otto, "The structure of fluctuations in stochastic homogenization",
# Commun. Math. Phys. 377, 259 (2020).

# A wave that is not much longer than the distance between conducting paths varies less than a box
# does. This makes up for it, and is set from the scatter between boxes of the lattice;
# docs/validation.md has the check.
_DAMPING = 2.0
# The number of waves is that of the fair samples in the box's cross-section, within these limits.
# More would have to be shorter, and so less like the whole.
_FEWEST_WAVES = 6
_MOST_WAVES = 20
# A wave is used if it runs nearly as much across the current as any does.
_NEARLY_ACROSS = 0.75
# Where the correlation leaves too few long waves, shorter ones make up this many.
_LEAST_WAVES_IF_CORRELATED = 3
# The distance between conducting paths, over the box's width. Well-connected films of a thousand
# sites have 0.1 to 0.17. Coverage fell below 95 % from this one, where over that share of the sites
# were cut off.
_SPARSE = 0.15
_CUT_OFF = 0.1
# It fell from this one for guests that conduct among themselves.
_VERY_SPARSE = 0.24
# Beyond either, a wave sees too few paths, and its half width is widened by this factor.
_IF_SPARSE = 1.5
# The fewest whose range is a 95 % interval.
_DRAWS_OF_COUPLINGS = 40


class Scatter(NamedTuple):
    variance: float
    degrees_of_freedom: int
    #: The distance between the sites that carry the current, over the width of the box.
    path_spacing: float

    @property
    def student_factor(self) -> float:
        """Student's 95 % interval, in units of the standard deviation."""
        return float(scipy.special.stdtrit(self.degrees_of_freedom, 0.975))


def scatter_of(
    part: Material,
    shape: Anisotropy,
    tensor: Floats,
    shares: Floats,
    others: Floats,
    correlation_length: float,
) -> Scatter | None:
    """The scatter of ln(mobility) between boxes; None if this box has no room for a wave.

    `shares` are the sites' parts in the current, whose directions the `tensor` weighs, and `others`
    are what else each site adds to the logarithm: the u_i of Eq. (15).
    """
    size = part.size
    positions = part.located("the interval")
    waves = _longest_waves(shape)
    numbers = np.linalg.norm(waves, axis=1)
    # A current cannot vary along itself, so a wave sees only the part that runs across it. In a
    # chain it is the same everywhere, and `others` has all the scatter.
    across = 1 - np.einsum("wa,ab,wb->w", waves, tensor, waves) / numbers**2 / np.trace(tensor)
    currents = shares - 1 / size
    if shape.is_chain:
        across = np.ones(len(waves))
        currents = np.zeros(size)
    others = others - others.mean()

    # The distance between the sites that carry the current.
    vectors = shape.cell.vectors[shape.percolating]
    measure = float(np.prod(scipy.linalg.svdvals(vectors)))
    path_distance = (measure * (shares @ shares)) ** (1 / len(vectors))

    # The mean square amplitude of the longest waves.
    wanted = int(np.clip(size ** (2 / 3) / FAIR_SAMPLE, _FEWEST_WAVES, _MOST_WAVES))
    squares: list[float] = []
    # Rounded, so that equally long waves keep their order on every processor.
    for wave in np.argsort(np.log(numbers).round(6), kind="stable"):
        is_long = numbers[wave] * correlation_length < 1 / LEAST_WIDTH
        if len(squares) >= (wanted if is_long else _LEAST_WAVES_IF_CORRELATED):
            break
        if across[wave] < _NEARLY_ACROSS * across.max() or not across[wave] > 0:
            continue
        phases = np.exp(2j * np.pi * (positions @ waves[wave]))
        # A wave that fits the rows of a crystal sees its order, and not its disorder.
        if abs(phases.sum()) < size / 3:
            amplitude = abs(phases @ (currents / across[wave] + others))
            squares.append(amplitude**2 * (1 + _DAMPING * numbers[wave] * path_distance))
    if not squares:
        return None
    path_spacing = path_distance / shape.cell.widths()[shape.percolating].min()
    return Scatter(float(np.mean(squares)), 2 * len(squares), path_spacing)


def _longest_waves(shape: Anisotropy) -> Floats:
    """The longest waves along the directions in which paths lead, in cycles per nm.

    Of each two that are opposite, one is given.
    """
    dual = np.linalg.pinv(shape.cell.vectors[shape.percolating]).T
    widths = 1 / np.linalg.norm(dual, axis=1)
    highest = np.ceil(4 * widths / np.median(widths)).clip(1, _MOST_WAVES).astype(int)
    if shape.is_chain:
        highest[:] = _MOST_WAVES
    ranges = [range(-most, most + 1) for most in highest]
    # Tuples compare by their first difference, so one of each opposite pair is above zero.
    zero = (0,) * len(ranges)
    return np.array([order for order in itertools.product(*ranges) if order > zero]) @ dual


def structure_error(
    bulk: Bulk, part: Material, shape: Anisotropy, tensor: Floats, shares: Floats, others: Floats
) -> IntervalPart:
    """The interval's part for one arrangement of molecules and species, a `part` of the `bulk`.

    The `tensor` is that at rest.
    """
    if bulk.direction is not None:
        tensor = np.outer(bulk.direction, bulk.direction)
    scatter = scatter_of(part, shape, tensor, shares, others, 0.0)
    caveats = structure_caveats(bulk.kept, scatter, is_of_structure=True)
    if scatter is None:
        return IntervalPart(HalfWidths.symmetric(math.inf), caveats)
    half_width = scatter.student_factor * math.sqrt(scatter.variance)
    half_width *= _IF_SPARSE if caveats else 1
    if bulk.direction is None:
        return IntervalPart(HalfWidths.symmetric(half_width), caveats)
    # What dead ends hold has a long tail, and most boxes lack the longest. The logarithm of such a
    # mean is too small by a term of second order in its scatter.
    return IntervalPart(HalfWidths(down=half_width * (1 + half_width), up=half_width), caveats)


def structure_caveats(kept: Mask, scatter: Scatter | None, is_of_structure: bool) -> list[str]:
    """A caveat if the box has no room for a wave, or holds only a few of the paths that conduct.

    Unless the scatter `is_of_structure` alone, few paths may come from the energies, whose effect
    the interval covers; so sites must be cut off as well.
    """
    if scatter is None:
        return ["the box is too thin to show its own scatter; use a wider one"]
    path_spacing = scatter.path_spacing
    is_fragmented = path_spacing > _SPARSE and 1 - kept.mean() > _CUT_OFF
    if not (is_fragmented or (is_of_structure and path_spacing > _VERY_SPARSE)):
        return []
    return [
        f"the sites that conduct barely percolate: their paths are {path_spacing:.0%} of the box "
        "apart, so other boxes can differ much, and most are too fast; use "
        f"an independent box {2 * path_spacing / _SPARSE:.0f} times as wide, or compare several"
    ]


def couplings_error(part: Material, law: RateLaw | None) -> IntervalPart:
    """The interval's part for couplings that were estimated, from their effect on the box itself.

    The box has fewer paths than the material, and so depends more on each of them.
    """
    estimates = estimates_in_words(part)
    if estimates is None:
        return IntervalPart()
    drawn = data_uncertainty(part, DataErrors(), "steady", samples=_DRAWS_OF_COUPLINGS, law=law)
    down, up = np.log(np.array(drawn.interval) / drawn.as_given) * (-1, 1)
    caveat = (
        f"{estimates}, and the estimate is for one draw of them; its interval includes how far "
        "other draws move the box's own mobility"
    )
    return IntervalPart(HalfWidths(max(down, 0.0), max(up, 0.0)), [caveat])


# The material's mobility with no field, from the box's own network at the ideal Fermi level.
# Nothing is sampled, since the count of Eq. (12) is exact.


def fill_to_ideal_level(sample: FilmStatistics, pairs: Pairs) -> Filled:
    """The film's own box, filled to the material's Fermi level: Eq. (13)."""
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


def estimate_from_own_energies(
    sample: FilmStatistics, filled: Filled, shape: Anisotropy
) -> ValueWithInterval:
    """The mobility at rest and its interval, from a conducting box of `fill_to_ideal_level`."""
    bulk = sample.bulk
    part = bulk.part
    slope = filled.slope / sample.count.rise(sample.level)
    structure, energies = _scatter_between_boxes(sample, filled, shape, slope)
    gain = 0.0
    if sample.is_dipolar and sample.model.has_tail:
        field = RandomField(part.cell, part.located(PURPOSE), sample.model)
        variance = missing_variance(field, sample.count)
        gain = gain_at_rest(variance, filled.slope)
    parts = {
        "structure": structure.half_widths,
        "box_size": HalfWidths.symmetric(gain),
        "energies": energies,
    }
    mobility = (filled.mobility(bulk) or 0.0) * math.exp(gain)
    return ValueWithInterval(
        mobility, parts, slope, filled.transport_energy(bulk), caveats=structure.caveats
    )


def _scatter_between_boxes(
    sample: FilmStatistics, filled: Filled, shape: Anisotropy, slope: float
) -> tuple[IntervalPart, HalfWidths]:
    """The interval's parts for the structure and the energies: Eqs. (14) and (15).

    A rare species has a part of its own.
    """
    assert filled.shares is not None
    assert filled.powers is not None
    assert filled.tensor is not None
    states = sample.states
    if sample.findings.copies > 1:
        return IntervalPart(HalfWidths.symmetric(math.inf)), HalfWidths()

    # What each site adds to ln(mobility) besides its current: the u_i.
    through_mean, through_width = sample.count.influences(
        sample.level, states.labels, states.residuals
    )
    is_common = ~(sample.rare | states.is_trap)[states.labels]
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
        return IntervalPart(HalfWidths.symmetric(math.inf), caveats), HalfWidths()

    # The scatter has the error of the fitted width in it, which is reported as a part of its own.
    width_variance = float(through_width @ through_width)
    inherited = width_variance * sample.growth
    total = scatter.student_factor * math.sqrt(scatter.variance + inherited)
    # A few waves can miss what the width's own standard error shows.
    energies = NORMAL_95 * math.sqrt(width_variance + inherited)
    total *= _IF_SPARSE if caveats else 1
    structure = math.sqrt(max(total**2 - energies**2, 0.0))
    return IntervalPart(HalfWidths.symmetric(structure), caveats), HalfWidths.symmetric(energies)


# A material whose species each have one energy: its mobility is the box's own.
#
# That is exact for a crystal. Any other arrangement is a sample, and other boxes would differ.


def is_ordered(arcs: Arcs) -> bool:
    """Whether the sites are of only a few kinds, however far from them one looks.

    Sites are told apart by their neighbours' kinds and the rates to those, again and again: colour
    refinement (B. Weisfeiler and A. Leman, Nauchno-Tekh. Inform. 2, 12 (1968)). A random blend has
    few kinds at first sight, but soon as many as sites.
    """
    kinds: Ints = np.zeros(arcs.size, np.int64)
    # Its sine keeps a weak link in sight beside a strong one.
    links = 2 + np.sin(np.log(arcs.rates))
    count = 1
    while count < LEAST_SAMPLE:
        # A random number stands for each kind, so that unlike surroundings give unlike sums.
        marks = 1 + np.random.default_rng(count).random(count)
        neighbours = sum_by(arcs.tails, links * marks[kinds[arcs.heads]], arcs.size)
        kinds = _grouped(np.log(marks[kinds] * neighbours))
        # No kind was split, so none ever will be.
        if kinds.max() < count:
            return True
        count = int(kinds.max()) + 1
    return False


def _grouped(values: Floats) -> Ints:
    """The number of each value's group of nearly equal ones."""
    order = np.argsort(values)
    groups = np.zeros(len(values), np.int64)
    groups[order[1:]] = np.cumsum(np.diff(values[order]) > RTOL)
    return groups


def estimate_from_own_arrangement(sample: FilmStatistics, filled: Filled) -> ValueWithInterval:
    """The mobility and its interval, for a conducting box with no disorder that is no crystal."""
    bulk = sample.bulk
    of_box = ValueWithInterval(filled.mobility(bulk) or 0.0, {}, 1.0, filled.transport_energy(bulk))
    part = repeat_unit(bulk.part)
    if part.size < bulk.part.size:
        # A film that was repeated is no better a sample than one copy.
        bulk = periodic_bulk(part, PURPOSE)
        filled = fill_box(bulk, paired(bulk), sample.filling, RTOL)

    # What each site adds to ln(mobility) besides its current: the u_i of Eq. (15).
    occupation = scipy.special.expit(filled.logits)
    tensor = filled.tensor
    slope = filled.slope
    delays = filled.powers
    if tensor is None or delays is None:
        tensor = resting_tensor(bulk, filled.logits)
        delays = occupation / occupation.sum()
    else:
        # At rest the slope is by the Fermi level, and not by the density.
        slope *= occupation.sum() * (1 - occupation.mean()) / (occupation @ (1 - occupation))
    shape = anisotropy_of(bulk, tensor)
    others = -delays if shape.is_chain else -slope * occupation / occupation.sum()

    assert filled.shares is not None
    structure = structure_error(sample.bulk, part, shape, tensor, filled.shares, others)
    path = CurrentPath(filled.shares, delays, 0.0)
    labels = species_labels(part).labels
    box_size = short_box_error(part.replace(cell=shape.cell), shape, labels, [path])
    too_few = too_few_sites(part.size, "use steady_state if this is a crystal's cell")
    return of_box._replace(
        parts={"structure": structure.half_widths, "box_size": box_size.half_widths},
        caveats=[*too_few, *structure.caveats, *box_size.caveats],
    )
