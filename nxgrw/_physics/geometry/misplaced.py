"""Sites whose positions are not the ones that the pairs were computed for.

Length alone proves nothing: long molecules couple strongly over many times the usual distance
between centres. But their partners lie all around them. Those of a misplaced site huddle far away,
around the place where it should be.
"""

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._physics.material import Material

# A pair is strong if it couples at least this share as much as the short pairs typically do.
_STRONG = 0.1
# It is long beyond this many times the typical length.
_LONG = 2.2
# A site is suspect if this share of its pairs is long.
_MOSTLY = 0.75
# Partners huddle if they are this many times nearer to each other than to the site.
_HUDDLED = 1.6
# It takes this many far partners to tell.
_LEAST_PARTNERS = 3
# Every two of them are compared, so no more than this many are used.
_MOST_PARTNERS = 30
# Fewer sites are a unit cell, whose pairs may have any length.
_LEAST_SITES = 50
# So many suspects take a fraction of a second. The rest are counted in proportion.
_MOST_EXAMINED = 5000
_MOST_NAMED = 6
# About this many sites are asked whether they are paired with their nearest, and with so many.
_SAMPLED_SITES = 300
_NEAREST = 6


def misplaced_sites(material: Material) -> list[str]:
    """A message that names the sites to blame, if there are any."""
    positions = material.known_positions
    if positions is None or material.size < _LEAST_SITES:
        return []
    arcs = np.flatnonzero(material.tails != material.heads)
    if not len(arcs):
        return []
    advice = (
        "put the sites in the order that the pairs assume or, if they are, give each pair's vector "
        "as dx, dy, dz"
    )
    if _is_unrelated(material, positions, arcs):
        return [f"the pairs join near sites no more often than far ones; {advice}"]

    steps = material.steps("pairs")
    lengths = np.sqrt(np.einsum("ij,ij->i", steps, steps))[arcs]
    strong = np.ones(len(arcs), bool)
    if material.couplings is not None:
        couplings = np.nan_to_num(np.abs(material.couplings[arcs]))
        strong = couplings >= _STRONG * np.median(couplings[lengths <= np.median(lengths)])
    # Where half the sites are misplaced, most pairs are long; so the shortest set the scale.
    is_short = lengths <= 2 * np.quantile(lengths[strong], 0.1)
    typical = float(np.median(lengths[strong & is_short]))

    blamed, total = _far_from_partners(material, positions, arcs, lengths, typical, strong)
    if not blamed:
        return []
    names = ", ".join(repr(material.ids[site]) for site in blamed[:_MOST_NAMED])
    if total > _MOST_NAMED:
        names += " …"
    return [
        f"{total:,} sites seem misplaced ({names}): each couples strongly to a group of sites far "
        f"away, where pairs are typically {typical:.3g} nm long; {advice}"
    ]


def _far_from_partners(
    material: Material,
    positions: Floats,
    arcs: Ints,
    lengths: Floats,
    typical: float,
    strong: Mask,
) -> tuple[list[int], int]:
    """Such sites, the furthest first, and about how many there are."""
    tails = material.tails[arcs]
    heads = material.heads[arcs]
    size = material.size
    is_long = lengths > _LONG * typical

    # A suspect has mostly long pairs, and some of them are strong.
    degrees = np.bincount(tails, minlength=size)
    long_pairs = np.bincount(tails[is_long], minlength=size)
    is_mostly_long = long_pairs >= np.maximum(_LEAST_PARTNERS, _MOSTLY * degrees)
    couples_far = np.bincount(tails[is_long & strong], minlength=size) > 0
    suspects = np.flatnonzero(couples_far & is_mostly_long)

    # It is to blame if its partners huddle.
    examined = suspects[:_MOST_EXAMINED]
    chosen = np.flatnonzero(np.isin(tails, examined))
    chosen = chosen[np.argsort(tails[chosen], kind="stable")]
    distances = {}
    for own in np.split(chosen, np.cumsum(degrees[examined]))[:-1]:
        partners = positions[heads[own[:_MOST_PARTNERS]]]
        first, second = np.triu_indices(len(partners), 1)
        separations = material.cell.nearest_image(partners[first] - partners[second])
        apart = np.linalg.norm(separations, axis=1)
        # Some partners may be misplaced themselves, so the nearer ones decide.
        spread = np.quantile(apart, 0.3)
        distance = np.median(lengths[own])
        if _HUDDLED * spread < distance and spread < _HUDDLED * typical:
            distances[int(tails[own[0]])] = distance
    total = round(len(distances) * len(suspects) / max(len(examined), 1))
    return sorted(distances, key=distances.__getitem__, reverse=True), total


def _is_unrelated(material: Material, positions: Floats, arcs: Ints) -> bool:
    """Whether hardly any site is paired with its nearest, as when all are shuffled."""
    tails = material.tails[arcs]
    heads = material.heads[arcs]
    sites = np.flatnonzero(np.bincount(tails, minlength=material.size))
    # That two sites drawn at random are paired. Where it is high, the test tells nothing.
    chance = len(arcs) / len(sites) ** 2
    if chance > 0.1 or len(sites) < _LEAST_SITES:
        return False
    wrapped = material.cell.wrap(positions[sites])
    sample = np.arange(0, len(sites), 1 + len(sites) // _SAMPLED_SITES)
    tree = scipy.spatial.KDTree(wrapped, balanced_tree=False, compact_nodes=False)
    # A stack's strongest pairs need not be its shortest, so a shell of neighbours is asked.
    _, found = tree.query(wrapped[sample], range(2, 2 + _NEAREST))
    nearest = sites[found]

    # The share of those neighbours that are paired with the site. A key numbers two sites.
    asked = np.isin(tails, sites[sample])
    keys = tails[asked].astype(np.int64) * material.size + heads[asked]
    paired = np.isin(sites[sample, None] * material.size + nearest, keys).mean()
    # No more often than chance would have it, with a margin for the sample's noise.
    return bool(paired < 2 * chance + 0.02)
