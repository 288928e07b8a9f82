"""The smallest cell that a periodic material's structure repeats, whatever its energies."""

import math

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, sum_by
from nxgrw._physics.energies.density_of_states import species_labels
from nxgrw._physics.geometry.cell import Cell
from nxgrw._physics.material import Material

# As a share of the cell, and of a site's couplings: more than rounding in a file.
_SAME = 1e-5


def repeat_unit(material: Material) -> Material:
    """One site for a lattice, and the original box for a film that was repeated or grown."""
    material = material.replace(displacements=material.steps("a unit cell"))
    for axis in np.flatnonzero(material.cell.periodic).tolist():
        for factor in _prime_factors(material.size):
            material = _folded(material, axis, factor) or material
    return material


def _prime_factors(number: int) -> list[int]:
    factors = []
    for factor in range(2, math.isqrt(number) + 1):
        while number % factor == 0:
            factors.append(factor)
            number //= factor
    if number > 1:
        factors.append(number)
    return factors


def _signatures(material: Material) -> Floats:
    """By site, sums over its arcs that differ between sites with other surroundings."""
    steps = material.steps("a unit cell")
    count = len(material.tails)
    # Any direction will do that no lattice vector is normal to.
    slant = 2 + np.sin(steps @ (1.1, 2.3, 3.7))
    signatures: list[np.ndarray] = [species_labels(material).labels]
    for column in (np.ones(count), material.couplings, material.reorganizations, material.rates):
        if column is not None:
            signatures.append(sum_by(material.tails, slant * np.abs(column), material.size))
    return np.column_stack(signatures)


def _folded(material: Material, axis: int, copies: int) -> Material | None:
    """A part that is 1/`copies` as long along `axis`, if the material is so many copies of it."""
    if material.size % copies:
        return None
    cell = material.cell
    along = np.arange(3) == axis
    fractions = cell.fractions(material.located("a unit cell"))
    # From the first site, so that a lattice's planes lie just inside their layers.
    fractions = fractions - fractions[0] + _SAME
    layers = np.floor(fractions[:, axis] % 1 * copies).astype(np.int64)
    kept = layers == 0
    if kept.sum() * copies != material.size:
        return None

    # Every site must fall on one of the first layer, with the same surroundings.
    places = np.where(cell.periodic, fractions % 1, fractions) - np.outer(layers / copies, along)
    gaps, images = scipy.spatial.KDTree(places[kept]).query(places, distance_upper_bound=_SAME)
    if not np.isfinite(gaps).all():
        return None
    signatures = _signatures(material)
    if not np.allclose(signatures, signatures[kept][images], rtol=_SAME, atol=0, equal_nan=True):
        return None

    arcs = material.take_arcs(kept[material.tails])
    unit = arcs.take_site_columns(np.flatnonzero(kept), range(int(kept.sum())))
    numbers = images.astype(np.int32)
    smaller = Cell(cell.vectors / np.where(along, copies, 1)[:, None], cell.periodic)
    return unit.replace(tails=numbers[arcs.tails], heads=numbers[arcs.heads], cell=smaller)
