"""Whether a film is wide enough for its strands: the chains of a polymer, or stacks in domains.

Strands that point all ways leave the diffusion isotropic, so the runs of Eq. (17) of docs/theory.md
do not show them. A film that is no wider than they are long has cut or bent them to fit, and no
repeating of it undoes that. So the strands themselves are followed.
"""

import math
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._physics.material import Material
from nxgrw._transport.material.sample import PURPOSE

# A link is part of a strand if it conducts this many times better than the third best of its ends.
_STRONG = 10.0
# Longer walks take time, and films that are hundreds of sites wide have room for them.
_MOST_STEPS = 100
# The root mean square of the runs along strands, over the film's width. Rods that the box had cut
# short were covered at 0.2, and hardly ever at 0.3. Coiled chains are covered well beyond that.
_LONG_RUNS = 0.22


class _Strands(NamedTuple):
    arcs: Ints
    #: By arc of a strand, the place among `arcs` of the one that goes on from it; -1 at an end.
    following: Ints
    #: How many steps a carrier diffuses along a strand before it changes to another.
    steps: int


def long_strands(part: Material, has_stacks: bool) -> list[str]:
    """If it `has_stacks`, strands that close around the cell are those, and are provided for."""
    run = run_over_width(part, has_stacks)
    if run <= _LONG_RUNS:
        return []
    return [
        f"carriers run along chains of strongly coupled sites for {run:.0%} of the film's width, "
        "so it is too narrow for them, and the estimate can be several times off; use a film at "
        f"least {math.ceil(1.5 * run / _LONG_RUNS)} times as wide"
    ]


def run_over_width(part: Material, has_stacks: bool) -> float:
    """Its root mean square over all sites, and both ways along their strands."""
    strands = _strands_of(part)
    if strands is None:
        return 0.0
    cell = part.cell
    hops = cell.fractions(part.take_arcs(strands.arcs).steps(PURPOSE)) * cell.periodic
    # Past an end, the index −1 finds a last row that adds nothing and leads to itself.
    hops = np.vstack((hops, np.zeros(3)))
    following = np.append(strands.following, -1)

    places = np.arange(len(strands.arcs))
    if has_stacks:
        places = places[~_never_ends(following)[:-1]]
    runs = np.zeros((len(places), 3))
    for _ in range(strands.steps):
        runs += hops[places]
        places = following[places]
    return math.sqrt(np.sum(runs**2) / (2 * part.size))


def _strands_of(part: Material) -> _Strands | None:
    """None if there are none, or no couplings to tell them by."""
    if part.couplings is None:
        return None
    strengths = np.nan_to_num(part.couplings) ** 2
    if not strengths.max(initial=0) > _STRONG * strengths.min(initial=math.inf):
        return None
    third_best = _third_best(part, strengths)
    across = np.maximum(third_best[part.tails], third_best[part.heads])
    arcs = np.flatnonzero(strengths > _STRONG * across)
    # Sites with under three links are a sparse network, and have no other strand to change to.
    has_way_out = across[arcs] > 0
    if not has_way_out.any():
        return None
    # A site has about four ways out, and diffusion goes as the root of the time.
    ratio = np.median(strengths[arcs][has_way_out] / across[arcs][has_way_out])
    steps = min(math.ceil(math.sqrt(ratio / 4)), _MOST_STEPS)
    return _Strands(arcs, _following(part.tails[arcs], part.heads[arcs], part.size), steps)


def _third_best(part: Material, strengths: Floats) -> Floats:
    """By site, among the arcs that leave it; 0 if those are fewer."""
    left = strengths.copy()
    for _ in range(3):
        best = np.zeros(part.size)
        np.maximum.at(best, part.tails, left)
        # Just one of equal arcs is taken out each time.
        one_best = np.full(part.size, -1)
        equal = np.flatnonzero(left == best[part.tails])
        one_best[part.tails[equal]] = equal
        left[one_best[one_best >= 0]] = 0.0
    return best


def _following(tails: Ints, heads: Ints, size: int) -> Ints:
    """At most two of these arcs leave a site, and the one that does not lead back goes on."""
    numbers = np.arange(len(tails))
    first = np.full(size, -1)
    first[tails] = numbers
    second = np.full(size, -1)
    others = numbers[first[tails] != numbers]
    second[tails[others]] = others
    leads_back = heads[first[heads]] == tails
    return np.where(leads_back, second[heads], first[heads])


def _never_ends(following: Ints) -> Mask:
    """By doubling the number of steps until they outnumber the arcs."""
    for _ in range(len(following).bit_length()):
        following = following[following]
    return following >= 0
