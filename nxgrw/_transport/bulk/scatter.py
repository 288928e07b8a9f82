"""How much a box's mobility would scatter between boxes, from the one box alone.

Its parts side by side carry different currents, and boxes differ as those do. So the long waves of
the local current that run across it have the variance of the whole, which is the wave of infinite
length. This is the pathwise theory of fluctuations in homogenisation (Duerinckx, Gloria and Otto).
"""

import itertools
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._physics.material import Material

# A wave that is not much longer than the current's mesh varies less than a box does. This makes up
# for it, and is set from the scatter between boxes of the lattice; docs/mobility.md has the check.
_DAMPING = 2.0


class Scatter(NamedTuple):
    variance: float
    freedom: int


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
    wanted = int(np.clip(size ** (2 / 3) / 25, 6, 20))
    currents, others, squares = shares - 1 / size, others - others.mean(), list[float]()
    # The distance between the sites that carry the current.
    mesh = (abs(np.linalg.det(cell.vectors)) * (shares @ shares)) ** (1 / 3)
    for wave in np.argsort(numbers, kind="stable"):
        if len(squares) >= (wanted if numbers[wave] * correlation_length < 0.25 else 3):
            break
        if across[wave] < 0.75 * across.max() or across[wave] < 0.1:
            continue
        phases = np.exp(2j * np.pi * (fractions @ orders[wave]))
        # A wave that fits the rows of a crystal sees its order, and not its disorder.
        if abs(phases.sum()) < size / 3:
            amplitude = abs(phases @ (currents / across[wave] + others))
            squares.append(amplitude**2 * (1 + _DAMPING * numbers[wave] * mesh))
    return Scatter(float(np.mean(squares)), 2 * len(squares)) if squares else None
