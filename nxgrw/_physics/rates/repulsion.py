"""Carriers' Coulomb energy with each other: to the nearest image, with no cutoff."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from nxgrw._base import checks
from nxgrw._base.argument_types import RateLaw
from nxgrw._base.arrays import Floats, Index, Ints
from nxgrw._base.compiling import inline, kernel
from nxgrw._base.errors import InputError
from nxgrw._physics.constants import COULOMB
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import apply_law, is_builtin, rate_inputs, with_verified_law

# nm. Nearer than this, two sites are one place.
_APART = 1e-6


class Space(NamedTuple):
    """What `pair_energy` needs. The vectors of open axes, and their duals, are zero."""

    positions: Floats
    vectors: Floats
    duals: Floats
    #: The translations that can bring an image nearer than rounding does.
    shifts: Floats
    strength: float


@inline
def pair_energy(space: Space, i: Index, j: Index) -> float:
    """In eV; 0 for a site with itself."""
    positions, vectors, duals, shifts, strength = space
    x = positions[i, 0] - positions[j, 0]
    y = positions[i, 1] - positions[j, 1]
    z = positions[i, 2] - positions[j, 2]
    # Take off the nearest whole cell vectors. Arrays here would be allocated for every pair.
    a = np.rint(x * duals[0, 0] + y * duals[0, 1] + z * duals[0, 2])
    b = np.rint(x * duals[1, 0] + y * duals[1, 1] + z * duals[1, 2])
    c = np.rint(x * duals[2, 0] + y * duals[2, 1] + z * duals[2, 2])
    x -= a * vectors[0, 0] + b * vectors[1, 0] + c * vectors[2, 0]
    y -= a * vectors[0, 1] + b * vectors[1, 1] + c * vectors[2, 1]
    z -= a * vectors[0, 2] + b * vectors[1, 2] + c * vectors[2, 2]
    # In a skewed cell, a neighbouring image can be nearer still.
    least_square = x * x + y * y + z * z
    for k in range(len(shifts)):
        square = (x + shifts[k, 0]) ** 2 + (y + shifts[k, 1]) ** 2 + (z + shifts[k, 2]) ** 2
        least_square = min(least_square, square)
    return strength / np.sqrt(least_square) if i != j else 0.0


@kernel
def _all_pairs(space: Space) -> Floats:
    energies = np.zeros((len(space.positions), len(space.positions)))
    for i in range(len(energies)):
        for j in range(i):
            energies[i, j] = pair_energy(space, i, j)
            energies[j, i] = energies[i, j]
    return energies


@kernel
def _with_repulsion(
    costs: Floats, energies: Floats, tails: Ints, heads: Ints, arcs: Ints, others: Ints
) -> Floats:
    """Each hop's cost, plus the change in the mover's pair `energies` with the `others`."""
    result = np.empty(len(arcs))
    for hop in range(len(arcs)):
        arc = arcs[hop]
        change = 0.0
        for k in range(others.shape[1]):
            change += energies[others[hop, k], heads[arc]] - energies[others[hop, k], tails[arc]]
        result[hop] = costs[arc] + change
    return result


def _least_distance(material: Material) -> float:
    import scipy.spatial

    points, owners = material.cell.with_images(material.located("repulsion"), _APART)
    # The nearest point to a site is itself.
    distances, nearest = scipy.spatial.KDTree(points).query(points[: material.size], 2)
    to_neighbour = distances[:, 1]
    coincide = to_neighbour < _APART
    if coincide.any():
        first, second = (material.ids[site] for site in owners[nearest[coincide.argmax()]])
        raise InputError(f"sites {first!r} and {second!r} coincide, so their repulsion is infinite")
    return float(to_neighbour.min())


def _space_of(material: Material, strength: float) -> Space:
    cell = material.cell
    vectors = cell.vectors * np.array(cell.periodic)[:, None]
    duals = np.linalg.pinv(vectors).T
    shifts = cell.shifts((2, 2, 2))[1:]
    # A shift s shortens some rounded separation only if Σ |s·a| over the cell vectors exceeds s².
    is_useful = np.abs(shifts @ vectors.T).sum(axis=1) > (shifts**2).sum(axis=1) * (1 + 1e-12)

    def for_kernels(array: Floats) -> Floats:
        return np.array(array, float, order="C")

    return Space(
        positions=for_kernels(material.located("repulsion")),
        vectors=for_kernels(vectors),
        duals=for_kernels(duals),
        shifts=for_kernels(shifts[is_useful]),
        strength=strength,
    )


class Repulsion:
    """The rates of carriers that repel: a hop's ΔG gains the change in the mover's energy."""

    def __init__(self, material: Material, permittivity: float, law: RateLaw | None) -> None:
        strength = COULOMB / checks.parameter("permittivity", permittivity)
        material = with_verified_law(material, law, "repulsion cannot change them")
        self.material = material
        self.thread_safe = is_builtin(material.conditions.law)
        costs, self.couplings, self.reorganizations = rate_inputs(material)
        self.costs = costs(slice(None))
        #: About the most that two carriers repel.
        self.greatest = strength / _least_distance(material)
        self.space = _space_of(material, strength)

    @cached_property
    def _energies(self) -> Floats:
        return _all_pairs(self.space)

    def __call__(self, arcs: Ints, others: Ints) -> Floats:
        material = self.material
        costs = _with_repulsion(
            self.costs, self._energies, material.tails, material.heads, arcs, others
        )
        return apply_law(material, arcs, costs, self.couplings[arcs], self.reorganizations[arcs])


def repulsion_of(
    material: Material, carriers: int, permittivity: float | None, law: RateLaw | None
) -> Repulsion | None:
    """None for exclusion alone. One carrier feels nobody, but its input is checked all the same."""
    if permittivity is None:
        if law is not None:
            raise InputError("law= serves only permittivity=; to change the rates, call set_rates")
        return None
    repulsion = Repulsion(material, permittivity, law)
    return repulsion if carriers != 1 else None
