"""The simulation cell: nearest images, heights, and neighbours across its faces."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from nxgrw._base import checks
from nxgrw._base.argument_types import Box, Periodic
from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.errors import InputError
from nxgrw._base.memory import require_memory

#: GROMACS writes xx yy zz xy xz yx yz zx zy.
GRO_ORDER = np.array([[0, 3, 4], [5, 1, 6], [7, 8, 2]])


@dataclass(frozen=True, eq=False)
class Cell:
    """Three vectors, as rows in nm, and which of them repeat."""

    vectors: Floats
    periodic: tuple[bool, ...]

    def fractions(self, positions: Floats) -> Floats:
        return positions @ np.linalg.inv(self.vectors)

    def nearest_whole_cells(self, separations: Floats) -> Floats:
        """By periodic axis, the whole cell vectors in each separation: its image flags."""
        return np.rint(self.fractions(separations)) * self.periodic

    def with_periodic(self, periodic: Mask) -> "Cell":
        return Cell(self.vectors, tuple(periodic.tolist()))

    def normal(self, axis: int) -> Floats:
        """The unit vector along which height is measured: normal to the other two vectors."""
        dual = np.linalg.inv(self.vectors)[:, axis]
        return dual / np.linalg.norm(dual) + 0.0

    def widths(self) -> Floats:
        """The distances between opposite faces."""
        return 1 / np.linalg.norm(np.linalg.inv(self.vectors), axis=0)

    def wrap(self, positions: Floats, axes: Mask | None = None) -> Floats:
        """Move sites into the cell along `axes`, by default the periodic ones."""
        # The offset keeps a site that lies on a face from falling through it by rounding.
        whole_cells = np.floor(self.fractions(positions) + 1e-12)
        return positions - (whole_cells * (self.periodic if axes is None else axes)) @ self.vectors

    def shifts(self, layers: Sequence[int] | Ints = (1, 1, 1)) -> Floats:
        """The translations to neighbouring images, the zero one first."""
        ranges = [
            sorted(range(-n, n + 1), key=abs) if repeats else [0]
            for n, repeats in zip(layers, self.periodic, strict=True)
        ]
        return np.array(list(itertools.product(*ranges))) @ self.vectors

    def nearest_image(self, separations: Floats) -> Floats:
        nearest = separations - self.nearest_whole_cells(separations) @ self.vectors
        is_skewed = np.triu(self.vectors @ self.vectors.T, 1).any()
        if not is_skewed:
            return nearest
        # In a skewed cell, rounding finds the nearest image only up to half the least width.
        long = np.flatnonzero(np.linalg.norm(nearest, axis=1) > self.widths().min() / 2)
        if not len(long):
            return nearest
        rounded = nearest[long]
        for shift in self.shifts((2, 2, 2))[1:]:
            other = rounded + shift
            closer = (other**2).sum(axis=1) < (nearest[long] ** 2).sum(axis=1) - 1e-12
            nearest[long[closer]] = other[closer]
        return nearest

    def with_images(self, positions: Floats, distance: float | Floats) -> tuple[Floats, Ints]:
        """The wrapped sites, then their images within `distance` of the cell; and each one's site.

        The distance may differ by axis.
        """
        wrapped = self.wrap(positions)
        margin = distance / self.widths()
        from_centre = self.fractions(wrapped) - 0.5
        points = []
        owners = []
        for shift in self.shifts(np.ceil(margin).astype(int)):
            inside = np.abs(from_centre + self.fractions(shift)) <= 0.5 + margin + 1e-9
            near = np.flatnonzero((inside | ~np.array(self.periodic)).all(axis=1))
            points.append(wrapped[near] + shift)
            owners.append(near)
        return np.concatenate(points), np.concatenate(owners)


#: Stands in where a material has no cell.
OPEN_SPACE = Cell(np.eye(3), (False, False, False))


def three_flags(periodic: Periodic | None) -> tuple[bool, ...]:
    flags = np.asarray(periodic)
    if flags.dtype.kind not in "bi" or flags.shape not in ((), (3,)):
        raise InputError(f"periodic must be True, False or three of them, not {periodic!r}")
    return tuple(bool(flag) for flag in np.broadcast_to(flags, 3))


def leading_signs(rows: np.ndarray) -> np.ndarray:
    """The sign of the first entry that is not 0, in each row of three. It tells a vector's way."""
    # Each weight exceeds the sum of the later ones.
    return np.sign(np.sign(rows) @ (4, 2, 1))


def _from_angles(lengths: Floats, degrees: Floats) -> Floats:
    """With a along x and b in the xy plane."""
    # The Cholesky factor of the cosines has the unit vectors as its rows.
    bc, ac, ab = np.where(degrees == 90, 0.0, np.cos(np.radians(degrees)))
    try:
        return lengths[:, None] * np.linalg.cholesky([[1, ab, ac], [ab, 1, bc], [ac, bc, 1]])
    except np.linalg.LinAlgError:
        raise InputError(f"no cell has the angles {degrees.tolist()}") from None


def make_cell(box: Box, periodic: Periodic | None = None) -> Cell:
    """From one or three lengths; a, b, c, α, β, γ; three vectors; or a .gro file's nine numbers."""
    try:
        numbers = np.array(box, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array([])
    if numbers.size not in (1, 3, 6, 9) or not np.isfinite(numbers).all():
        raise InputError(
            "box must be one length, three lengths, those and three angles, or three vectors "
            f"(nm), not {box!r}"
        )
    checks.finite("the box", float(np.abs(numbers).max()))
    is_gro = numbers.shape == (9,) and (numbers[:3] > 0).all() and not numbers[[3, 4, 6]].any()
    if is_gro:
        # As vectors these would put b along z and a along a diagonal, which no program does.
        vectors = numbers[GRO_ORDER]
    elif numbers.size == 9:
        vectors = numbers.reshape(3, 3)
    elif (numbers <= 0).any():
        raise InputError(f"box lengths must be positive, not {box!r}; see periodic= for open axes")
    elif numbers.size == 6:
        vectors = _from_angles(*numbers.reshape(2, 3))
    else:
        vectors = np.diag(np.broadcast_to(numbers.ravel(), 3))
    if abs(np.linalg.det(vectors)) <= 1e-9 * np.linalg.norm(vectors, axis=1).prod():
        raise InputError(f"the box {vectors.tolist()} has no volume")
    return Cell(vectors, three_flags(True if periodic is None else periodic))


def median_neighbour_distance(points: Floats, centres: Floats, rank: int = 1) -> float:
    """From `centres`, which are among the `points`, to their nearest other point of this rank."""
    distances, _ = scipy.spatial.KDTree(points).query(centres, [rank + 1])
    return float(np.median(distances))


def pairs_within(
    cell: Cell, positions: Floats, cutoff: float, stride: int = 1
) -> tuple[Ints, Ints, Floats]:
    """Every pair within `cutoff`, once for each image, with the vector from i ≤ j to that image.

    For a sample of them, i is only each multiple of `stride`.
    """
    size = len(positions)
    # A little more, so that a shell at exactly the cutoff is not lost to rounding.
    radius = cutoff * (1 + 1e-12)
    advice = "use a smaller cutoff"
    copies = float(np.prod(np.where(cell.periodic, 1 + 2 * radius / cell.widths(), 1)))
    require_memory(200 * copies * size, f"a cutoff of {cutoff:g} nm", advice)

    points, owners = cell.with_images(positions, radius)
    sites = scipy.spatial.KDTree(points[:size:stride])
    images = scipy.spatial.KDTree(points)
    sample = points[: size : 1 + size // 500]
    expected = images.query_ball_point(sample, radius, return_length=True).mean() * sites.n
    require_memory(200 * expected, f"listing {expected:,.0f} arcs", advice)

    found = sites.sparse_distance_matrix(images, radius, output_type="ndarray")
    found["i"] *= stride
    found = found[found["i"] <= owners[found["j"]]]
    found = found[np.lexsort((found["j"], owners[found["j"]], found["i"]))]
    tails = found["i"]
    heads = owners[found["j"]]
    steps = points[found["j"]] - points[found["i"]]

    # A site meets each of its own images from both sides: keep the side that counts upward.
    own = np.flatnonzero(tails == heads)
    downward = own[leading_signs(np.rint(cell.fractions(steps[own]))) <= 0]
    return np.delete(tails, downward), np.delete(heads, downward), np.delete(steps, downward, 0)
