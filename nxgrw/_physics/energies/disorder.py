"""Random site energies: Gaussian or exponential, with or without spatial correlation."""

import math
import numbers
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import TypeVar

import numpy as np
import scipy
from numpy.typing import NDArray

from nxgrw._base import checks
from nxgrw._base.argument_types import Seed
from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.compiling import kernel
from nxgrw._base.errors import InputError
from nxgrw._base.progress import Progress
from nxgrw._base.threads import thread_count
from nxgrw._physics.geometry.cell import Cell

_Seed = TypeVar("_Seed")
_CORRELATIONS = (True, False, "dipolar")
#: Given noise of shape (2, sites) and two counts, the sums over that many nearest other sites.
NeighbourSums = Callable[[Floats, Ints], Floats]


# A search asks for this many times the neighbours that it needs, since its last shell may be cut
# short. Each further round looks as many times as far.
_SEARCH_MARGIN = 1.3


def generator(seed: Seed) -> np.random.Generator:
    """It takes the kinds of seed that NetworkX does, and advances a generator that it is given."""
    if isinstance(seed, Random):
        return np.random.default_rng(seed.getrandbits(128))
    if isinstance(seed, np.random.RandomState):
        return np.random.default_rng(seed.randint(2**31, size=4))
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(
            "seed must be None, a whole number from 0, a random.Random or a NumPy generator, not "
            f"{seed!r}"
        ) from error


def check_seed(seed: Seed) -> None:
    """Refuse a bad seed, also where nothing is drawn. A generator is not advanced."""
    if not isinstance(seed, Random | np.random.RandomState):
        generator(seed)


def seed_of_frame(seed: _Seed, frame: int | None) -> _Seed | int:
    """A whole-number seed's own draw for a `frame`. The default frame, None, takes it as it is."""
    if frame is None or not isinstance(seed, numbers.Integral):
        return seed
    entropy = np.random.SeedSequence(checks.count("seed", seed, 0), spawn_key=(frame,))
    return int(entropy.generate_state(1, np.uint64)[0])


@dataclass(frozen=True)
class Disorder:
    sigma: float = 0.0
    correlated: bool | str = False
    distribution: str = "gaussian"
    mean_energy: float = -0.76
    neighbours: tuple[int, int] = (9, 280)
    weights: tuple[float, float, float] = (0.2, 0.4, 0.4)

    def __post_init__(self) -> None:
        if not isinstance(self.correlated, Hashable) or self.correlated not in _CORRELATIONS:
            raise InputError(
                f'correlated must be True, False or "dipolar", not {self.correlated!r}'
            )
        checks.parameter("distribution", self.distribution)
        if np.shape(self.neighbours) != (2,) or np.shape(self.weights) != (3,):
            raise InputError("correlation needs two neighbour counts and three weights")
        for number in self.neighbours:
            checks.count("a neighbour count", number)
        if not math.isclose(sum(checks.non_negative("a weight", w) for w in self.weights), 1):
            raise InputError(f"the correlation weights must sum to 1, not {self.weights!r}")
        given = (tuple(self.neighbours), tuple(self.weights))
        if given != (Disorder.neighbours, Disorder.weights) and self.correlated in (
            False,
            "dipolar",
        ):
            raise InputError("a correlation's neighbours and weights are for correlated=True")

    def draw(
        self, cell: Cell, positions: Floats, seed: Seed, neighbour_sums: NeighbourSums
    ) -> Floats:
        random = generator(seed)
        size = len(positions)
        normal = random.standard_normal(size)
        if self.correlated == "dipolar" and self.sigma > 0 and size > 1:
            from nxgrw._physics.energies.dipoles import dipolar_energies

            normal = dipolar_energies(cell, positions, random)
        elif self.correlated and self.sigma > 0 and size > 1:
            counts = np.minimum(self.neighbours, size - 1)
            sums = neighbour_sums(random.standard_normal((2, size)), counts)
            # A site's own noise, and two moving averages over its nearest sites.
            own_weight, *shared_weights = self.weights
            normal = math.sqrt(own_weight) * normal + np.sqrt(shared_weights / counts) @ sums
        if self.distribution == "exponential":
            # The same ranks, with a tail toward low energies; mean 0 and variance 1 again.
            normal = scipy.special.log_ndtr(normal) + 1
        return self.mean_energy + self.sigma * normal


_Words = TypeVar("_Words", np.uint64, NDArray[np.uint64])


@kernel
def tie_breaker(site: _Words, other: _Words) -> _Words:
    """A fixed, scrambled order for equally distant sites, so that it favours no direction.

    It is the output function of the SplitMix64 generator.
    """
    bits = np.uint64(0x9E3779B97F4A7C15) * site + other
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def sums_over_morphology(cell: Cell, positions: Floats) -> NeighbourSums:
    """For any positions."""
    return partial(_sums_by_search, cell, positions)


def _sums_by_search(cell: Cell, positions: Floats, noise: Floats, counts: Ints) -> Floats:
    """The search widens, round by round, for the sites that have not found enough neighbours."""
    size = len(positions)
    most = int(counts.max())
    extents = np.where(cell.periodic, cell.widths(), np.ptp(positions, axis=0))
    radius_in_bulk = (np.prod(extents) * most / size) ** (1 / 3)
    radius_in_chain = extents.max() * most / size / 2
    radius = max(radius_in_bulk, radius_in_chain)
    # Only a site's nearest image counts, and a chain's narrow cell has millions more.
    is_flat = np.ptp(cell.fractions(cell.wrap(positions)), axis=0) < 0.25
    furthest_image = np.where(is_flat, 0.0, 2 * cell.widths())
    asked = int(_SEARCH_MARGIN * most) + 8

    sums = np.empty((2, size))
    todo = np.arange(size)
    with Progress("correlating energies", size, "sites") as progress:
        while len(todo):
            points, owners = cell.with_images(positions, np.minimum(radius, furthest_image))
            tree = scipy.spatial.KDTree(points)
            complete_within = radius if any(cell.periodic) else np.inf
            unfinished = []
            for chunk in np.array_split(todo, 1 + len(todo) * asked // 10**6):
                sites, trusted = _nearest_sites(tree, owners, chunk, asked, complete_within)
                done = _sum_distinct(chunk, sites, trusted, noise, counts, sums)
                unfinished.append(chunk[~done])
                progress.advance(int(done.sum()))
            todo = np.concatenate(unfinished)
            radius = _SEARCH_MARGIN * radius + 1e-6
            asked *= 2
    return sums


def _nearest_sites(
    tree: scipy.spatial.KDTree, owners: Ints, centres: Ints, asked: int, complete_within: float
) -> tuple[Ints, Ints]:
    """A row of sites for each centre, the nearest first; and how far each row has no gap."""
    distances, found = tree.query(tree.data[centres], min(asked, tree.n), workers=thread_count())
    limits = np.full(len(centres), complete_within)
    if asked < tree.n:
        # The last shell may have been cut short.
        limits = np.minimum(limits, distances[:, -1] - 1e-8)
    distances = np.round(distances, 8)
    sites = owners[found]
    ties = tie_breaker(centres[:, None].astype(np.uint64), sites.astype(np.uint64))
    order = np.lexsort((ties, distances))
    return np.take_along_axis(sites, order, axis=1), (distances < limits[:, None]).sum(axis=1)


@kernel
def _sum_distinct(
    centres: Ints, sites: Ints, trusted: Ints, noise: Floats, counts: Ints, sums: Floats
) -> Mask:
    """Sum over each row's first distinct other sites; say which rows had enough of them."""
    done = np.zeros(len(centres), np.bool_)
    seen_by = np.full(noise.shape[1], -1)
    for row, centre in enumerate(centres):
        seen_by[centre] = row
        taken = 0
        sums[0, centre] = 0.0
        sums[1, centre] = 0.0
        for site in sites[row, : trusted[row]]:
            if seen_by[site] != row:
                seen_by[site] = row
                for scale in range(2):
                    if taken < counts[scale]:
                        sums[scale, centre] += noise[scale, site]
                taken += 1
        done[row] = taken >= max(counts[0], counts[1])
    return done
