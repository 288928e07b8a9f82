"""The attributes by which the arcs of a film with estimated couplings are known.

They travel with a material's other extras, so files, slabs and copies keep them.
"""

import numpy as np

from nxgrw._base.arrays import Floats, Ints, Mask, group_numbers
from nxgrw._base.errors import warn
from nxgrw._physics.material import Material
from nxgrw._physics.pairs import pair_numbers

#: True where the coupling is a draw.
ESTIMATED = "estimated"
#: A number that the two arcs of a pair share with all their copies.
ORIGINAL_PAIR = "original_pair"
#: In nm, between the two molecules' nearest atoms.
CONTACT_DISTANCE = "contact_distance"
MARKS = (ESTIMATED, ORIGINAL_PAIR, CONTACT_DISTANCE)
_NOT_MARKED = ("false", "nan")


def is_estimated(material: Material) -> Mask:
    """By arc."""
    marks = material.arc_extras.get(ESTIMATED)
    if marks is None:
        return np.zeros(len(material.tails), bool)
    if not any(number is not None for number in material.arc_extras.get(ORIGINAL_PAIR, ())):
        # This may be a user's own column of that name.
        return np.fromiter((mark is True for mark in marks.tolist()), bool, len(marks))
    # A spreadsheet saves our True as TRUE, in its own language.
    return np.array(
        [bool(mark) and str(mark).lower() not in _NOT_MARKED for mark in marks.tolist()]
    )


def has_estimates(material: Material) -> bool:
    return material.couplings is not None and bool(is_estimated(material).any())


def is_unknown(material: Material) -> Mask:
    """By arc: whether its coupling is estimated or missing."""
    if material.couplings is None:
        return np.ones(len(material.tails), bool)
    return is_estimated(material) | np.isnan(material.couplings)


def numbers_in(material: Material, mark: str) -> Floats:
    """By arc, with NaN where it has none."""
    values = material.arc_extras.get(mark, np.full(len(material.tails), None)).tolist()
    return np.array([v if isinstance(v, int | float) else np.nan for v in values], float)


def original_pairs(material: Material) -> Ints:
    """By arc, from 0. Each number is one calculation of a dimer."""
    stored = numbers_in(material, ORIGINAL_PAIR)
    is_new = np.isnan(stored)
    if is_new.any():
        stored[is_new] = stored[~is_new].max(initial=0) + 1 + pair_numbers(material)[is_new]
    return group_numbers(stored.astype(np.int64))


def count_of_estimates(material: Material) -> int:
    """Of distinct pairs."""
    if not has_estimates(material):
        return 0
    return len(np.unique(original_pairs(material)[is_estimated(material)]))


def estimates_in_words(material: Material) -> str | None:
    count = count_of_estimates(material)
    if not count:
        return None
    return f"{count:,} of {original_pairs(material).max() + 1:,} couplings are estimated"


def warn_of_one_draw(material: Material, remedy: str) -> None:
    estimates = estimates_in_words(material)
    if estimates:
        warn(f"{estimates}, so this is for one draw of them, and is no proof; {remedy}")


def without_draws(material: Material) -> Material:
    """With only the couplings that were computed, and no rates."""
    if not has_estimates(material):
        return material
    known = np.where(is_estimated(material), np.nan, material.couplings)  # type: ignore[arg-type]
    return material.replace(couplings=known, rates=None)
