"""What a box cannot tell because of how its molecules are arranged.

Equations are those of docs/theory.md.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, group_numbers, sum_by
from nxgrw._physics.material import Material
from nxgrw._transport.material.counting import FAIR_SAMPLE
from nxgrw._transport.material.interval import HalfWidths, Part
from nxgrw._transport.material.sample import PURPOSE
from nxgrw._transport.material.shape import Shape

# Beyond this relative variance of the stacks' currents, it no longer says how far off a box is.
_MOST_UNEVEN = 0.25
# A chain is ruled by rare steps if a fair sample of its slowest sites take over this share of its
# time. Up to there, by Derrida's closed form, steps that are rarer still take under twice as much.
_MOST_RARE = 0.06


class CurrentPath(NamedTuple):
    """Where a solved box's current runs. Both arrays are by site, and sum to 1."""

    shares: Floats
    #: Where the time goes: the power that is dissipated at rest, and the carriers in a field.
    delays: Floats
    #: The transport energy, in kT.
    energy: float


def short_box_error(
    material: Material, shape: Shape, kinds: Ints, paths: Sequence[CurrentPath]
) -> Part:
    """By how much a box that repeats the cell of this `shape` may be too fast.

    Sites of one kind are alike on average. The `paths` are of boxes with different energies.
    """
    if shape.is_chain:
        return _rare_steps(paths)
    if not (shape.long_axes.any() and shape.is_too_short):
        return Part()
    stacks = _stacks(material, shape)
    excesses = np.array([_excess_currents(path.shares, stacks, kinds) for path in paths])
    products = excesses @ excesses.T
    if len(paths) == 1 or shape.of_cell(material.cell).is_too_short:
        variance = float(products.diagonal().mean())
    else:
        # The box is long enough for its energies, so only what its boxes have in common counts.
        variance = max(float(products[np.triu_indices(len(paths), 1)].mean()), 0.0)
    caveats = []
    if variance > _MOST_UNEVEN:
        shortest_in_runs = np.where(shape.long_axes, shape.runs, np.inf).argmin()
        along = shape.cell.vectors[shortest_in_runs]
        components = (along / abs(along).max()).round(2) + 0.0
        direction = ", ".join(f"{component:.2g}" for component in components)
        caveats.append(
            f"it conducts far better along ({direction}) than across, in stacks or layers whose "
            f"currents differ by {math.sqrt(variance):.0%}: they are too short to have their "
            "weakest links, so the estimate may be several times too high; use a film that is "
            "longer that way"
        )
    return Part(HalfWidths(down=2 * math.log1p(variance)), caveats)


def _stacks(material: Material, shape: Shape) -> Ints:
    """By site, a number that is the same along the long axes: that of its stack or layer."""
    positions = material.located(PURPOSE)
    across = ~shape.long_axes
    cell = material.cell
    # Half a hop thick. The odd numbers keep a lattice's planes off the slices' edges.
    slices = np.ceil(1.99 * cell.widths() / shape.hop)
    places = np.rint(cell.fractions(positions - positions[0]) * slices + 0.01).astype(np.int64)
    places = np.where(cell.periodic, places % slices.astype(np.int64), places)
    return group_numbers(places[:, across])


def _excess_currents(shares: Floats, stacks: Ints, kinds: Ints) -> Floats:
    """By stack. Their squares sum to the relative variance of the stacks' currents: Eq. (18).

    In the material a carrier passes through strong and weak stacks in turn, and their currents have
    the harmonic mean. A box has them side by side, with the arithmetic mean, which is greater by
    about this variance.
    """
    sizes = np.bincount(kinds)
    excess = shares - (sum_by(kinds, shares, len(sizes)) / sizes.clip(1))[kinds]
    members = np.bincount(stacks)
    return sum_by(stacks, excess, len(members)) * np.sqrt(len(shares) / members)


def _rare_steps(paths: Sequence[CurrentPath]) -> Part:
    """A chain has no way round a slow step, and a longer one has slower steps."""
    delays = np.concatenate([path.delays for path in paths]) / len(paths)
    share = float(np.sum(np.sort(delays)[-FAIR_SAMPLE:] - 1 / len(delays)))
    caveats = []
    if share > _MOST_RARE:
        caveats.append(
            f"this chain is ruled by rare steps: {FAIR_SAMPLE} of {len(delays):,} sites take "
            f"{share:.0%} of the time beyond their due, so a longer chain is slower, and an "
            "infinite one may have no mobility; use time_of_flight on chains of the length that "
            "you have"
        )
    return Part(HalfWidths(down=2 * share), caveats)
