"""Which pairs to compute while too few are known to rank the others."""

import numpy as np

from nxgrw._base.arrays import Floats, Ints
from nxgrw._physics.couplings.estimates import Dimers


def spread_over_lengths(dimers: Dimers, count: int, random: np.random.Generator) -> Ints:
    """So many of the unknown pairs, or all. Each pair of species gets an equal share of them."""
    unknown = random.permutation(np.flatnonzero(~dimers.is_known))
    by_kind = [unknown[dimers.kinds[unknown] == kind] for kind in np.unique(dimers.kinds)]
    chosen: list[int] = []
    # The rare kinds go first, and leave to the others what they cannot fill.
    for done, pairs in enumerate(sorted(by_kind, key=len)):
        share = min((count - len(chosen)) // (len(by_kind) - done), len(pairs))
        if share:
            chosen += pairs[_evenly(dimers.lengths[pairs], share)].tolist()
    return np.array(chosen, np.int64)


def _evenly(lengths: Floats, count: int) -> Ints:
    """Half by equal steps in length, for the few short pairs, and half by equal steps in rank."""
    # Rounded, so that the pairs of one shell of a lattice stay in their random order.
    lengths = lengths.round(4)
    order = np.argsort(lengths, kind="stable")
    by_length = (lengths[order] - lengths.min()) / (np.ptp(lengths) or 1.0)
    measure = by_length + np.linspace(0, 1, len(lengths))
    places = np.searchsorted(measure, np.linspace(0, measure[-1], count))
    # Where two steps meet one pair, the second takes the next.
    steps = np.arange(count)
    places = np.maximum.accumulate(places - steps).clip(max=len(lengths) - count) + steps
    return order[places]  # type: ignore[no-any-return]
