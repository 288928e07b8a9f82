"""The atoms of whole molecules, each around its own centre."""

import dataclasses
from collections import Counter
from functools import cached_property

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.progress import Progress


@dataclasses.dataclass(frozen=True, eq=False)
class Shapes:
    """All is by atom. Molecules are numbered from 0."""

    owners: Ints
    #: In nm, from the molecule's centre.
    offsets: Floats
    #: The element's symbol: empty if it is unknown, and None for a point with no mass.
    symbols: np.ndarray
    #: The atom's name where its element is unknown or only a guess; otherwise None.
    unsure_names: np.ndarray

    @cached_property
    def atoms(self) -> list[Ints]:
        """By molecule, in the order of the file."""
        real = np.flatnonzero([symbol is not None for symbol in self.symbols])
        in_order = real[np.argsort(self.owners[real], kind="stable")]
        counts = np.bincount(self.owners[real], minlength=self.owners.max() + 1)
        return np.split(in_order, np.cumsum(counts)[:-1])

    def formula(self, molecule: int) -> str:
        """In Hill's order, such as C4H4S."""
        counts = Counter(self.symbols[self.atoms[molecule]].tolist())
        first = ("C", "H") if "C" in counts else ()
        order = sorted(counts, key=lambda symbol: (symbol not in first, symbol))
        return "".join(
            f"{symbol}{counts[symbol] if counts[symbol] > 1 else ''}" for symbol in order
        )

    def contact_distances(self, firsts: Ints, seconds: Ints, steps: Floats) -> Floats:
        """Between the nearest atoms of pairs whose centres are these `steps` apart.

        Hydrogen is left out where there are other atoms, since it has no part in a π orbital.
        """
        is_heavy = self.symbols != "H"
        heavy = [own[is_heavy[own]] if is_heavy[own].any() else own for own in self.atoms]
        shapes = [self.offsets[own] for own in heavy]
        distances = np.empty(len(steps))
        with Progress("measuring contacts", len(steps), "pairs") as progress:
            for pair, (first, second) in enumerate(zip(firsts, seconds, strict=True)):
                between = scipy.spatial.distance.cdist(shapes[first], shapes[second] + steps[pair])
                distances[pair] = between.min()
                progress.advance()
        return distances
