"""Pairs of molecules: which arcs belong to one, and the one coupling that they share."""

import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Floats, Ints, Mask, group_numbers, sum_by
from nxgrw._base.doubts import option
from nxgrw._physics.geometry.cell import leading_signs
from nxgrw._physics.material import Material

#: The graph's attribute which says that each direction of a pair has a coupling of its own.
DIRECTED = "directed_couplings"
# Hop vectors that agree to this many decimals, in nm, are one and the same.
_DECIMALS = 4
# Two calculations of one J may differ by this factor. Beyond it, one of them is something else.
_MOST_UNEVEN = 1.5
# Couplings that differ by less than this factor were only rounded apart.
_ROUNDED_APART = 1.001
# With fewer arcs, a film may be a crystal's cell, whose pairs have several images.
_ARCS_OF_A_CELL = 2000


def pair_numbers(material: Material) -> Ints:
    """By arc, the number of its pair. Hops to different images of a site are different pairs."""
    return _pairs_and_directions(material)[0]


def _pairs_and_directions(material: Material) -> tuple[Ints, Mask]:
    """By arc: the number of its pair, and whether it goes the way that counts as forward."""
    tails = material.tails
    heads = material.heads
    keys = np.minimum(material.arc_keys(), material.arc_keys(backwards=True))
    images = None
    if material.has_parallel_arcs() or (tails == heads).any():
        images = material.images()
        if images is None and material.displacements is not None:
            images = np.rint(np.nan_to_num(material.displacements) * 10**_DECIMALS).astype(np.int64)
    if images is None:
        return group_numbers(keys), tails < heads
    # Each pair is seen from its lower site or, for a loop, in the direction that counts upward.
    signs = np.where(tails == heads, leading_signs(images), np.sign(heads - tails))
    return group_numbers(np.column_stack((keys, images * signs[:, None]))), signs > 0


def with_directions(material: Material, directed: bool | None) -> Material:
    """The material with a record of whether it is `DIRECTED`. None leaves that as it is."""
    if directed is None:
        return material
    extras = {key: value for key, value in material.extras.items() if key != DIRECTED}
    if checks.flag("directed", directed):
        extras[DIRECTED] = True
    return material.replace(extras=extras)


def with_even_couplings(material: Material, source: object = None) -> Material:
    """The material with one |J| for both directions of each pair, unless it is `DIRECTED`.

    Unequal ones break detailed balance, and so drive a current that swamps a weak field's.
    Two that are near each other are averaged, with a caveat. Two that are not are a doubt.
    Both name the `source`, if there is one.
    """
    couplings = material.couplings
    if couplings is None or material.extras.get(DIRECTED) or _is_plainly_even(material, couplings):
        return material
    forth, back = _couplings_both_ways(material, couplings)
    smaller = np.minimum(forth, back)
    larger = np.maximum(forth, back)
    if not (smaller < larger).any():
        return material

    def in_words(uneven: Mask) -> str:
        arc = int(uneven.argmax())
        count = uneven.sum() // 2
        others = f", and {count - 1:,} more pairs differ so" if count > 1 else ""
        where = "" if source is None else f"{source}: "
        return (
            f"{where}{material.arc_name(arc)} has the coupling {forth[arc]:.4g} eV and its way "
            f"back {back[arc]:.4g} eV{others}. A pair has one J"
        )

    keep_each = option(directed=True)
    is_far = larger > _MOST_UNEVEN * smaller
    if is_far.any():
        doubt = f"{in_words(is_far)}; give it both ways, or keep each direction's with {keep_each}"
        return material.with_doubts([doubt])
    means = np.copysign((forth + back) / 2, couplings)
    # Parallel arcs keep their shares of their direction's coupling.
    shares = np.divide(np.abs(couplings), forth, out=np.ones(len(forth)), where=smaller < larger)
    even = material.replace(couplings=np.where(smaller < larger, shares * means, couplings))
    is_notable = larger > _ROUNDED_APART * smaller
    if not is_notable.any():
        return even
    return even.warned(f"{in_words(is_notable)}, so their mean is used; {keep_each} keeps each")


def _is_plainly_even(material: Material, couplings: Floats) -> bool:
    """Whether turning every arc round leaves a checksum of the couplings as it is.

    That is quicker than finding each arc's way back, but cannot tell a pair's images apart.
    """
    tails = material.tails
    heads = material.heads
    if len(tails) < _ARCS_OF_A_CELL or (tails == heads).any():
        return False
    first, second = np.random.default_rng(0).integers(2**63, size=(2, material.size), dtype="u8")
    bits = np.abs(couplings).astype(float, copy=False).view(np.uint64)
    # These sums wrap around, and so are exact.
    return bool(bits @ (first[tails] * second[heads]) == bits @ (first[heads] * second[tails]))


def _couplings_both_ways(material: Material, couplings: Floats) -> tuple[Floats, Floats]:
    """By arc, |J| of its own direction and of the way back. Each is NaN if it is not known."""
    pairs, is_forward = _pairs_and_directions(material)
    own = 2 * pairs + is_forward
    count = 2 * int(pairs.max(initial=0)) + 2
    # The rates of parallel arcs add, and so do their J².
    sizes = np.sqrt(sum_by(own, couplings**2, count))
    sizes[np.bincount(own, minlength=count) == 0] = np.nan
    return sizes[own], sizes[own ^ 1]
