"""The energies from a randomly oriented dipole on every site: Eq. (3) of docs/theory.md.

Each site feels all other dipoles and all their periodic images. Ewald's split sums the near ones
directly and the smooth rest on a mesh, so memory is linear in the sites.

S. V. Novikov and A. V. Vannikov, J. Phys. Chem. 99, 14573 (1995), for the model;
T. Darden, D. York and L. Pedersen, J. Chem. Phys. 98, 10089 (1993), for the mesh.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._base.errors import InputError
from nxgrw._base.progress import Progress
from nxgrw._base.threads import thread_count
from nxgrw._physics.geometry.cell import Cell, median_neighbour_distance
from nxgrw._physics.geometry.mesh import Mesh

# In mean distances between sites: the length at which the sum is split, the cutoff of the direct
# part and the step of the mesh. Together they leave an error of about 1 % of σ.
_SPLIT = 1.0
_CUTOFF = 2.6
_STEP = 0.5
# Bounds the memory of the list of pairs.
_SITES_AT_ONCE = 20_000


def dipolar_energies(cell: Cell, positions: Floats, random: np.random.Generator) -> Floats:
    """In units of the width that the infinite material has."""
    moments = random.standard_normal(positions.shape)
    moments /= np.linalg.norm(moments, axis=1, keepdims=True)
    potentials, variance = dipole_potentials(cell, positions, moments)
    return potentials / math.sqrt(variance)


def dipole_potentials(cell: Cell, positions: Floats, moments: Floats) -> tuple[Floats, float]:
    """Σ_j p_j·r_ji/r³ at each site, and its variance for random unit dipoles with no boundary."""
    spacing = _spacing(cell, positions)
    near, inverse_fourth_powers = _near_part(cell, positions, moments, spacing)
    return near + _smooth_part(cell, positions, moments, spacing), inverse_fourth_powers / 3


def _spacing(cell: Cell, positions: Floats) -> float:
    """The cube root of the volume per site."""
    extents = np.ptp(cell.fractions(positions), axis=0)
    nearest = median_neighbour_distance(positions, positions[:1000])
    if not nearest > 0:
        raise InputError("dipolar energies need sites that do not coincide")
    filled = np.where(cell.periodic, 1, extents + nearest / cell.widths())
    return float(abs(np.linalg.det(cell.vectors)) * filled.prod() / len(positions)) ** (1 / 3)


def _near_part(
    cell: Cell, positions: Floats, moments: Floats, spacing: float
) -> tuple[Floats, float]:
    """The screened potentials; and Σ_j 1/r⁴ around a site that has material on all sides."""
    size = len(positions)
    cutoff = _CUTOFF * spacing
    points, owners = cell.with_images(positions, cutoff)
    tree = scipy.spatial.KDTree(points)
    potentials = np.zeros(size)
    inverse_fourth_powers = np.zeros(size)
    neighbours = np.zeros(size)
    with Progress("summing dipoles", size, "sites") as progress:
        for first in range(0, size, _SITES_AT_ONCE):
            part = slice(first, min(first + _SITES_AT_ONCE, size))
            centres = points[part]
            around = scipy.spatial.KDTree(centres)
            found = around.sparse_distance_matrix(tree, cutoff, output_type="ndarray")
            found = found[found["i"] + first != found["j"]]
            sites, others, distances = found["i"], found["j"], found["v"]
            if not distances.all():
                raise InputError("dipolar energies need sites that do not coincide")

            # Ewald's screened field of a dipole.
            x = distances / (_SPLIT * spacing)
            screening = scipy.special.erfc(x) + 2 / math.sqrt(math.pi) * x * np.exp(-(x**2))
            along = np.einsum("ij,ij->i", moments[owners[others]], centres[sites] - points[others])
            potentials[part] = sum_by(sites, along * screening / distances**3, len(centres))
            inverse_fourth_powers[part] = sum_by(sites, distances**-4.0, len(centres))
            neighbours[part] = np.bincount(sites, minlength=len(centres))
            progress.advance(len(centres))

    # In an open film, the sites with the most neighbours are those far from a surface.
    inside = np.ones(size, bool)
    if not all(cell.periodic):
        inside = neighbours >= np.quantile(neighbours, 0.75)
    # The rest are a continuum, which begins where the counted sites' volume ends.
    radius = spacing * (3 * (neighbours[inside].mean() + 1) / (4 * math.pi)) ** (1 / 3)
    beyond = 4 * math.pi / (spacing**3 * radius)
    return potentials, float(inverse_fourth_powers[inside].mean() + beyond)


def _smooth_part(cell: Cell, positions: Floats, moments: Floats, spacing: float) -> Floats:
    thickness = float(np.ptp(positions, axis=0).min())
    mesh = Mesh(cell, positions, _STEP * spacing, margin=thickness + 2 * _CUTOFF * spacing)
    nearest = np.rint(mesh.coordinates).astype(np.int64)
    off = mesh.coordinates - nearest
    by_side = {-1: (0.5 - off) ** 2 / 2, 0: 0.75 - off**2, 1: (0.5 + off) ** 2 / 2}

    def cloud() -> Iterator[tuple[Ints, Floats]]:
        """The 27 mesh points around each site, and its weight on each: a quadratic spline."""
        for a, b, c in itertools.product(by_side, repeat=3):
            shifted = nearest + np.array([a, b, c])
            points = np.ravel_multi_index(tuple(shifted.T), mesh.shape, mode="wrap")
            yield points, by_side[a][:, 0] * by_side[b][:, 1] * by_side[c][:, 2]

    # The bound charge is −∇·P.
    charge = np.zeros((), np.complex64)
    workers = thread_count()
    for axis, components in enumerate((moments @ mesh.waves.T).T):
        density = np.zeros(mesh.size, np.float32)
        for points, weights in cloud():
            np.add.at(density, points, (weights * components).astype(np.float32))
        waves = scipy.fft.rfftn(density.reshape(mesh.shape), workers=workers)
        charge = charge - 1j * mesh.orders[axis] * waves

    # Solve Poisson's equation for the smeared charge.
    squares = mesh.squared_wave_numbers()
    # It is the variance, not the potential, that the long waves of a thin cell get too much of.
    green = np.sqrt(mesh.coulomb_spectrum(squares) / np.maximum(squares, 1e-12))
    green *= np.exp(squares * (-((_SPLIT * spacing) ** 2) / 4))
    for orders, count in zip(mesh.orders, mesh.shape, strict=True):
        # Spreading on the mesh and reading off it each blur by the cube of this.
        green /= np.sinc(orders / count) ** 6

    field = scipy.fft.irfftn(charge * green, mesh.shape, workers=workers).ravel()
    potentials = sum(weights * field[points] for points, weights in cloud())
    return potentials * (4 * math.pi * mesh.size / mesh.volume)  # type: ignore[no-any-return]
