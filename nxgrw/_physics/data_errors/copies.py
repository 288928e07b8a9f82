"""The copies in a repeated film. Each datum was computed once, so its copies share its error."""

import numpy as np

from nxgrw._base.arrays import Ints, first_members, group_numbers
from nxgrw._physics.completion import copies_recorded, original_sites
from nxgrw._physics.geometry.cell import Cell
from nxgrw._physics.material import Material
from nxgrw._physics.pairs import pair_numbers


def original_energies(material: Material) -> Ints:
    """By site, the first site at its place in a copy of the cell that also has its energy."""
    places = original_sites(material)
    if _has_no_copies(places) or material.energies is None:
        return np.arange(material.size)
    groups = group_numbers(np.column_stack((places, np.nan_to_num(material.energies))))
    return first_members(groups)[groups]


def first_copy(material: Material, originals: Ints) -> tuple[Ints, Material]:
    """The sites that are their own `originals`, and the film of those alone."""
    is_original = originals == np.arange(material.size)
    sites = np.flatnonzero(is_original)
    if is_original.all():
        return sites, material
    part = material.keep_sites(is_original)
    # Where some energies were changed after repeating, the sites do not fit into one cell.
    is_one_cell = len(sites) == original_sites(material).max() + 1
    return sites, part.replace(cell=_first_cell(material)) if is_one_cell else part


def original_pairs(material: Material) -> Ints:
    """By arc, a number that it shares with its way back and with the copies of both."""
    places = original_sites(material)
    if _has_no_copies(places):
        return pair_numbers(material)
    firsts = first_members(places)
    folded = Material(
        ids=range(len(firsts)),
        tails=places[material.tails],
        heads=places[material.heads],
        positions=material.located("a repeated film")[firsts],
        displacements=material.steps("a repeated film"),
        cell=_first_cell(material).with_periodic(np.ones(3, bool)),
    )
    return pair_numbers(folded)


def _has_no_copies(places: Ints) -> bool:
    return int(places.max(initial=-1)) + 1 == len(places)


def _first_cell(material: Material) -> Cell:
    cell = material.cell
    return Cell(cell.vectors / copies_recorded(material)[:, None], cell.periodic)
