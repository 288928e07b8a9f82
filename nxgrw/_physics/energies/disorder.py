"""Random site energies: Gaussian or exponential, with or without spatial correlation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from nxgrw._base import checks
from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import kernel
from nxgrw._base.errors import InputError
from nxgrw._base.progress import Progress
from nxgrw._base.threads import thread_count
from nxgrw._physics.geometry.cell import Cell

DISTRIBUTIONS = ("gaussian", "exponential")
#: Given noise of shape (2, sites) and two counts, the sums over that many nearest other sites.
NeighbourSums = Callable[[Floats, Ints], Floats]


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"seed must be None, a whole number from 0 or a NumPy generator, not {seed!r}"
        ) from error


@dataclass(frozen=True)
class Disorder:
    sigma: float = 0.0
    correlated: bool | str = False
    distribution: str = "gaussian"
    mean_energy: float = -0.76
    neighbours: tuple[int, int] = (9, 280)
    weights: tuple[float, float, float] = (0.2, 0.4, 0.4)

    def __post_init__(self) -> None:
        checks.non_negative("sigma", self.sigma)
        if isinstance(self.correlated, str) and self.correlated != "dipolar":
            raise InputError(
                f'correlated must be True, False or "dipolar", not {self.correlated!r}'
            )
        checks.finite("mean_energy", self.mean_energy)
        checks.one_of("distribution", self.distribution, DISTRIBUTIONS)
        if np.shape(self.neighbours) != (2,) or np.shape(self.weights) != (3,):
            raise InputError("correlation needs two neighbour counts and three weights")
        for number in self.neighbours:
            checks.count("a neighbour count", number)
        if not math.isclose(sum(checks.non_negative("a weight", w) for w in self.weights), 1):
            raise InputError(f"the correlation weights must sum to 1, not {self.weights!r}")

    def draw(
        self, cell: Cell, positions: Floats, seed: Any, neighbour_sums: NeighbourSums
    ) -> Floats:
        random, size = generator(seed), len(positions)
        normal = random.standard_normal(size)
        if self.correlated == "dipolar" and self.sigma > 0 and size > 1:
            from nxgrw._physics.energies.dipoles import dipolar_energies

            normal = dipolar_energies(cell, positions, random)
        elif self.correlated and self.sigma > 0 and size > 1:
            counts = np.minimum(self.neighbours, size - 1)
            sums = neighbour_sums(random.standard_normal((2, size)), counts)
            normal = math.sqrt(self.weights[0]) * normal + np.sqrt(self.weights[1:] / counts) @ sums
        if self.distribution == "exponential":
            # The same ranks, with a tail toward low energies; mean 0 and variance 1 again.
            normal = scipy.special.log_ndtr(normal) + 1
        return self.mean_energy + self.sigma * normal


@kernel
def tie_breaker(site: Any, other: Any) -> Any:
    """A fixed, scrambled order for equally distant sites, so that it favours no direction."""
    bits = np.uint64(0x9E3779B97F4A7C15) * site + other
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def sums_over_morphology(cell: Cell, positions: Floats) -> NeighbourSums:
    """For any positions."""

    def neighbour_sums(noise: Floats, counts: Ints) -> Floats:
        size, most = len(positions), int(counts.max())
        sums = np.empty((2, size))
        extents = np.where(cell.periodic, cell.widths(), np.ptp(positions, axis=0))
        reach = max((np.prod(extents) * most / size) ** (1 / 3), extents.max() * most / size / 2)
        # Only a site's nearest image counts, and a chain's narrow cell has millions more.
        is_flat = np.ptp(cell.fractions(cell.wrap(positions)), axis=0) < 0.25
        furthest_image = np.where(is_flat, 0.0, 2 * cell.widths())
        todo, asked = np.arange(size), int(1.3 * most) + 8
        with Progress("correlating energies", size, "sites") as progress:
            while len(todo):
                points, owners = cell.with_images(positions, np.minimum(reach, furthest_image))
                tree, unfinished = scipy.spatial.KDTree(points), []
                for chunk in np.array_split(todo, 1 + len(todo) * asked // 10**6):
                    distances, found = tree.query(
                        points[chunk], min(asked, len(points)), workers=thread_count()
                    )
                    # Beyond this radius the list may have gaps.
                    limits = (
                        distances[:, -1] - 1e-8
                        if asked < len(points)
                        else np.full(len(chunk), np.inf)
                    )
                    if any(cell.periodic):
                        limits = np.minimum(limits, reach)
                    distances, sites = np.round(distances, 8), owners[found]
                    ties = tie_breaker(chunk[:, None].astype(np.uint64), sites.astype(np.uint64))
                    order = np.lexsort((ties, distances))
                    sites = np.take_along_axis(sites, order, axis=1)
                    trusted = (distances < limits[:, None]).sum(axis=1)
                    done = _sum_distinct(chunk, sites, trusted, noise, counts, sums)
                    unfinished.append(chunk[~done])
                    progress.advance(int(done.sum()))
                todo, reach, asked = np.concatenate(unfinished), 1.3 * reach + 1e-6, 2 * asked
        return sums

    return neighbour_sums


@kernel
def _sum_distinct(
    centres: Ints, sites: Ints, trusted: Ints, noise: Floats, counts: Ints, sums: Floats
) -> np.ndarray:
    """Sum over each row's first distinct other sites; say which rows had enough of them."""
    done, seen_by = np.zeros(len(centres), np.bool_), np.full(noise.shape[1], -1)
    for row, centre in enumerate(centres):
        seen_by[centre], taken = row, 0
        sums[0, centre] = sums[1, centre] = 0.0
        for site in sites[row, : trusted[row]]:
            if seen_by[site] != row:
                seen_by[site] = row
                for scale in range(2):
                    sums[scale, centre] += noise[scale, site] * (taken < counts[scale])
                taken += 1
        done[row] = taken >= max(counts[0], counts[1])
    return done
