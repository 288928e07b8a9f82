"""Whether the species of a blend that hold the carriers are near their percolation threshold."""

import itertools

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


def near_threshold(
    part: Material, labels: Ints, states: DensityOfStates, carriers: Floats
) -> list[str]:
    """If the species that hold the `carriers` are about to join into one network, or just have.

    Whether they do in one box is then chance, and a box in which they do not shows no sign of it
    in its current.
    """
    # Where the filling drops steeply from one species to the next, the fuller ones must percolate.
    filling = carriers / states.counts
    order = np.argsort(-filling)
    for last, next_one in itertools.pairwise(order.tolist()):
        if filling[next_one] > _NOTABLE_SHARE * filling[last]:
            continue
        sizes = _cluster_sizes(part, filling[labels] >= filling[last])
        share = sizes[-1] / sizes.sum()
        # Clusters of just one size are the order of a crystal.
        is_chance = len(sizes) > 1 and sizes[-1] > sizes[-2]
        # The mean size of the cluster that a site is in.
        typical = (sizes @ sizes) / sizes.sum()
        share_of_a_face = typical / part.size ** (2 / 3)
        if is_chance and min(share_of_a_face, 1 - share) > _NEAR_THRESHOLD:
            return [
                f"the sites of {states.name_of(last)} barely percolate: their largest cluster has "
                f"{share:.0%} of them, so other boxes can differ by far more than the interval; "
                "use an independent box several times as wide, or compare many"
            ]
    return []


def _cluster_sizes(part: Material, chosen: Mask) -> Ints:
    """Of the `chosen` sites, in rising order."""
    inside = chosen[part.tails] & chosen[part.heads] & (part.arcs().rates > 0)
    links = part.take_arcs(inside).arcs().matrix()
    _, clusters = scipy.sparse.csgraph.connected_components(links, directed=False)
    _, sizes = np.unique(clusters[chosen], return_counts=True)
    return np.sort(sizes)
