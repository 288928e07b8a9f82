"""How much a box's mobility would scatter between boxes, from the one box alone.

Its parts side by side carry different currents, and boxes differ as those do. So the long waves of
the local current that run across it have the variance of the whole, which is the wave of infinite
length: Eq. (15) of docs/theory.md.

M. Duerinckx, A. Gloria and F. Otto, "The structure of fluctuations in stochastic homogenization",
Commun. Math. Phys. 377, 259 (2020).
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Mask
from nxgrw._physics.material import Material
from nxgrw._transport.box.bulk import Bulk
from nxgrw._transport.material.counting import FAIR_SAMPLE
from nxgrw._transport.material.interval import HalfWidths, Part
from nxgrw._transport.material.shape import LEAST_WIDTH, Shape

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
    shape: Shape,
    tensor: Floats,
    shares: Floats,
    others: Floats,
    correlation_length: float,
) -> Scatter | None:
    """Of the logarithm of a mobility; None if the box has no room for a wave.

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


def _longest_waves(shape: Shape) -> Floats:
    """In cycles per nm, one of each opposite pair, within the directions in which paths lead."""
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
    bulk: Bulk, part: Material, shape: Shape, tensor: Floats, shares: Floats, others: Floats
) -> Part:
    """From one arrangement of molecules and species alone: a `part` of the film's `bulk`.

    The `tensor` is that at rest.
    """
    if bulk.direction is not None:
        tensor = np.outer(bulk.direction, bulk.direction)
    scatter = scatter_of(part, shape, tensor, shares, others, 0.0)
    caveats = structure_caveats(bulk.kept, scatter, is_of_structure=True)
    if scatter is None:
        return Part(HalfWidths.symmetric(math.inf), caveats)
    half_width = scatter.student_factor * math.sqrt(scatter.variance)
    if bulk.direction is None:
        return Part(HalfWidths.symmetric(half_width), caveats)
    # What dead ends hold has a long tail, and most boxes lack the longest. The logarithm of such a
    # mean is too small by a term of second order in its scatter.
    return Part(HalfWidths(down=half_width * (1 + half_width), up=half_width), caveats)


def structure_caveats(kept: Mask, scatter: Scatter | None, is_of_structure: bool) -> list[str]:
    """If the box has no room for a wave, or holds only a few of the paths that conduct.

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
        "apart, so other boxes can differ by more than the interval, and most are too fast; use "
        f"an independent box {2 * path_spacing / _SPARSE:.0f} times as wide, or compare several"
    ]
