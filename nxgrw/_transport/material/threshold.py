"""Whether the species of a blend that hold the carriers are near their percolation threshold."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._physics.energies.density_of_states import DensityOfStates
from nxgrw._physics.material import Material

# A site matters if it is more than this share as full as another.
_NOTABLE_SHARE = 0.01
# Coverage fell where a typical site's cluster had over this share of the sites on a face of the
# box, while the largest cluster still lacked as great a share of its species.
_NEAR_THRESHOLD = 0.16
# Under this in one arrangement, the mean of several would not reach that.
_FAR_FROM_THRESHOLD = 0.05


def near_threshold(
    part: Material, arrangements: Sequence[Ints], states: DensityOfStates, carriers: Floats
) -> list[str]:
    """If the species that hold the `carriers` are about to join into one network, or just have.

    Whether they do in one box is then chance, and a box in which they do not shows no sign of it
    in its current. Each of the `arrangements` gives every site a species, and their mean decides.
    """
    found = barely_percolating(part, arrangements, carriers / states.counts)
    if found is None:
        return []
    species, share = found
    return [
        f"the sites of {states.name_of(species)} barely percolate: their largest cluster has "
        f"{share:.0%} of them, so other boxes can differ by far more than the interval; use an "
        "independent box several times as wide, or compare many"
    ]


def barely_percolating(
    part: Material, arrangements: Sequence[Ints], filling: Floats
) -> tuple[int, float] | None:
    """The emptiest species of such a network, and the share of it that its largest cluster has."""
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
        """It rises toward the threshold from either side."""
        share_of_a_face = self.typical / sites ** (2 / 3)
        return float(min(share_of_a_face, 1 - self.share_in_largest))


def _clusters(links: scipy.sparse.csr_array, chosen: Mask) -> _Clusters:
    """Of the `chosen` sites."""
    among = links[chosen][:, chosen]
    _, numbers = scipy.sparse.csgraph.connected_components(among, directed=False)
    sizes = np.sort(np.bincount(numbers))
    return _Clusters(
        typical=(sizes @ sizes) / sizes.sum(),
        share_in_largest=sizes[-1] / sizes.sum(),
        is_chance=len(sizes) > 1 and sizes[-1] > sizes[-2],
    )
