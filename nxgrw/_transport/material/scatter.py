"""How much a box's mobility would scatter between boxes, from the one box alone.

Its parts side by side carry different currents, and boxes differ as those do. So the long waves of
the local current that run across it have the variance of the whole, which is the wave of infinite
length: Eq. (15) of docs/theory.md.

M. Duerinckx, A. Gloria and F. Otto, "The structure of fluctuations in stochastic homogenization",
Commun. Math. Phys. 377, 259 (2020).
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats
from nxgrw._physics.material import Material

# A wave that is not much longer than the current's mesh varies less than a box does. This makes up
# for it, and is set from the scatter between boxes of the lattice; docs/mobility.md has the check.
_DAMPING = 2.0
# The number of waves is the box's cross-section in sites over this, within these limits. More
# would have to be shorter, and so less like the whole.
_SITES_PER_WAVE, _FEWEST_WAVES, _MOST_WAVES = 25, 6, 20
# A wave under this many correlation lengths long is used only to make up three.
_LEAST_WAVELENGTH = 4
# A wave is used if it runs nearly as much across the current as any does, and not hardly at all.
_NEARLY_ACROSS, _HARDLY_ACROSS = 0.75, 0.1


class Scatter(NamedTuple):
    variance: float
    freedom: int
    #: The distance between the sites that carry the current, over the width of the box.
    coarseness: float

    @property
    def reach(self) -> float:
        """Student's 95 % interval, in units of the standard deviation."""
        return float(scipy.special.stdtrit(self.freedom, 0.975))


def scatter_of(
    part: Material, tensor: Floats, shares: Floats, others: Floats, correlation_length: float
) -> Scatter | None:
    """Of the logarithm of a mobility; None if the box has no room for a wave.

    `shares` are the sites' parts in the current, whose directions the `tensor` weighs, and `others`
    is what else each site adds to the logarithm.
    """
    cell, size = part.cell, part.size
    widths, fractions = cell.widths(), cell.fractions(part.located("the interval"))
    highest = np.ceil(4 * widths / np.median(widths)).clip(1, 20).astype(int) * cell.periodic
    ranges = [range(-most, most + 1) for most in highest]
    orders = np.array([order for order in itertools.product(*ranges) if order > (0, 0, 0)])
    waves = orders @ np.linalg.inv(cell.vectors).T
    numbers = np.linalg.norm(waves, axis=1)
    # A current cannot vary along itself, so a wave sees only the part that runs across it.
    across = 1 - np.einsum("wa,ab,wb->w", waves, tensor, waves) / numbers**2 / np.trace(tensor)
    wanted = int(np.clip(size ** (2 / 3) / _SITES_PER_WAVE, _FEWEST_WAVES, _MOST_WAVES))
    currents, others, squares = shares - 1 / size, others - others.mean(), list[float]()
    # The distance between the sites that carry the current.
    mesh = (abs(np.linalg.det(cell.vectors)) * (shares @ shares)) ** (1 / 3)
    for wave in np.argsort(numbers, kind="stable"):
        if len(squares) >= (
            wanted if numbers[wave] * correlation_length < 1 / _LEAST_WAVELENGTH else 3
        ):
            break
        if across[wave] < _NEARLY_ACROSS * across.max() or across[wave] < _HARDLY_ACROSS:
            continue
        phases = np.exp(2j * np.pi * (fractions @ orders[wave]))
        # A wave that fits the rows of a crystal sees its order, and not its disorder.
        if abs(phases.sum()) < size / 3:
            amplitude = abs(phases @ (currents / across[wave] + others))
            squares.append(amplitude**2 * (1 + _DAMPING * numbers[wave] * mesh))
    coarseness = mesh / widths[list(cell.periodic)].min()
    return Scatter(float(np.mean(squares)), 2 * len(squares), coarseness) if squares else None
