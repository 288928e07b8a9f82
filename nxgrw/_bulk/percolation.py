"""Blends and guests whose conducting sites barely percolate, or block their stacks."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._bulk.counting import FAIR_SAMPLE, BoxRecipe
from nxgrw._bulk.interval import HalfWidths, IntervalPart
from nxgrw._bulk.sample import FilmStatistics
from nxgrw._bulk.sampling import PlainBoxes
from nxgrw._bulk.supercell import BOX_RTOL, LargeBox, RepeatCell, box_at_rest, rates_with
from nxgrw._physics.material import Material
from nxgrw._transport.box.filling import fill_at_rest, paired

# Whether the species of a blend that hold the carriers are near their percolation threshold.

# A site matters if it is more than this share as full as another.
_NOTABLE_SHARE = 0.01
# Coverage fell where a typical site's cluster had over this share of the sites on a face of the
# box, while the largest cluster still lacked as great a share of its species.
_NEAR_THRESHOLD = 0.16
# Under this in one arrangement, the mean of several would not reach that.
_FAR_FROM_THRESHOLD = 0.05


def near_threshold(sample: FilmStatistics) -> IntervalPart:
    """An open interval, if the film's species that hold the carriers nearly or barely join up.

    Whether they do in one box is then chance, and a box in which they do not shows no sign of it
    in its current.
    """
    states = sample.states
    found = barely_percolating(sample.bulk.part, [states.labels], sample.carriers / states.counts)
    if found is None:
        return IntervalPart()
    species, share = found
    caveat = (
        f"the sites of {states.name_of(species)} barely percolate: their largest cluster has "
        f"{share:.0%} of them, so other boxes can differ by decades either way, and the interval "
        "is open; use an independent box several times as wide, or compare many"
    )
    return IntervalPart(HalfWidths.symmetric(math.inf), [caveat])


def barely_percolating(
    part: Material, arrangements: Sequence[Ints], filling: Floats
) -> tuple[int, float] | None:
    """The emptiest species of a network near its threshold, and its largest cluster's share.

    Each of the `arrangements` gives every site a species, and their mean decides.
    """
    # Where the filling drops steeply from one species to the next, the fuller ones must percolate.
    order = np.argsort(-filling)
    for last, next_one in itertools.pairwise(order.tolist()):
        if filling[next_one] > _NOTABLE_SHARE * filling[last]:
            continue
        links = part.take_arcs(part.arcs().rates > 0).arcs().matrix()
        chosen = [filling[labels] >= filling[last] for labels in arrangements]
        if not all(sites.any() for sites in chosen):
            continue
        first = _clusters(links, chosen[0])
        if first.nearness(part.size) < _FAR_FROM_THRESHOLD:
            continue
        others = [_clusters(links, sites) for sites in chosen[1:]]
        mean = _Clusters(*np.mean([first, *others], axis=0))
        if mean.is_chance and mean.nearness(part.size) > _NEAR_THRESHOLD:
            return last, mean.share_in_largest
    return None


class _Clusters(NamedTuple):
    #: The mean size of the cluster that a site is in.
    typical: float
    share_in_largest: float
    #: Clusters of just one size are the order of a crystal.
    is_chance: bool

    def nearness(self, sites: int) -> float:
        """A measure that rises toward the threshold from either side."""
        share_of_a_face = self.typical / sites ** (2 / 3)
        return float(min(share_of_a_face, 1 - self.share_in_largest))


def _clusters(links: scipy.sparse.csr_array, chosen: Mask) -> _Clusters:
    """The statistics of the clusters that the `chosen` sites form."""
    among = links[chosen][:, chosen]
    _, numbers = scipy.sparse.csgraph.connected_components(among, directed=False)
    sizes = np.sort(np.bincount(numbers))
    return _Clusters(
        typical=(sizes @ sizes) / sizes.sum(),
        share_in_largest=sizes[-1] / sizes.sum(),
        is_chance=len(sizes) > 1 and sizes[-1] > sizes[-2],
    )


# Where large boxes with new guests fall short: at the guests' threshold, and behind rare barriers.

# So many boxes are tried.
_TRIALS = 6
# In ln(mobility). Barriers that may add more than this to the resistance get a caveat.
_NOTABLE_BARRIERS = 0.2

AT_THE_THRESHOLD = (
    "at this share the sites that conduct barely percolate, so boxes differ by decades and the "
    "interval is wide; compare with shares a few percent above and below"
)


def scatter_at_threshold(
    sample: FilmStatistics, box: LargeBox, statistics: BoxRecipe
) -> float | None:
    """The range of ln(mobility) over some new boxes at rest, if their species barely percolate."""
    if not (statistics.guests or statistics.is_mixture) or box.shape.is_chain:
        return None
    random = np.random.default_rng(0)
    count = sample.blended
    filling = count.by_species(sample.level) / count.sites
    arrangements = [statistics.species(box.labels, random).labels for _ in range(_TRIALS)]
    if barely_percolating(box.material, arrangements, filling) is None:
        return None
    boxes = PlainBoxes(box, statistics)
    mobilities = []
    for _ in range(_TRIALS):
        energies = boxes.draw(random).energies + sample.origin
        bulk = box_at_rest(sample, box.material, energies)
        filled = fill_at_rest(bulk, paired(bulk), sample.level - energies, sample.filling, BOX_RTOL)
        mobilities.append(filled.mobility(bulk) or 0.0)
    return math.log(max(mobilities) / min(mobilities)) if min(mobilities) else math.inf


def unseen_barriers(sample: FilmStatistics, unit: RepeatCell, sites: int) -> IntervalPart:
    """The interval's part for guests so rare that all `sites` solved had too few: Eq. (28).

    In the bulk a carrier walks round one. In a stack or a chain it cannot.
    """
    guests = sample.guests
    if guests is None:
        return IntervalPart()
    share = min(guests.share, 1 - guests.share)
    if not 0 < share * sites < FAIR_SAMPLE:
        return IntervalPart()

    # How many times slower the hop into the rarer kind is, and the way round it.
    step = -guests.depth if guests.share <= 0.5 else guests.depth
    level = np.zeros(unit.material.size)
    usual, entering = (
        rates_with(unit.material, sample.bulk.thermal_energy, level, cost).sum()
        for cost in (0.0, step)
    )
    _, across, along = np.linalg.eigvalsh(unit.tensor)
    ease = max(entering / usual, across / along, np.finfo(float).tiny)

    # Each barrier is two such hops. Twice as much again allows for the disorder.
    down = math.log1p(4 * share / ease)
    caveats = []
    if down > _NOTABLE_BARRIERS:
        caveats.append(
            f"{share:.2g} of the sites block their stacks or chain, and the boxes had too few of "
            "them; take a greater share, since 1/mobility rises in proportion to it"
        )
    return IntervalPart(HalfWidths(down=down), caveats)
