"""A large film from a small one: its structure repeated, with fresh energies of its statistics.

The statistics are fitted by Eqs. (8) to (10) of docs/theory.md, and drawn by Eq. (11). The film's
traps are left out of that fit, and keep their depths and their share of the sites.
"""

from collections.abc import Sequence

import numpy as np

from nxgrw._base.argument_types import Seed
from nxgrw._base.errors import InputError
from nxgrw._physics.completion import tile
from nxgrw._physics.energies.density_of_states import LEAST_SAMPLE, species_labels
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.energies.energy_fit import fit_energies, unfitted_correlation
from nxgrw._physics.energies.random_field import RandomField
from nxgrw._physics.material import Material


def grow(
    material: Material,
    copies: Sequence[int],
    seed: Seed,
    dipolar: bool = False,
    seeks_traps: bool = True,
) -> Material:
    """The larger film, without rates."""
    if not any(material.cell.periodic):
        raise InputError("grow needs a periodic material with its cell; use it before slab")
    random = generator(seed)
    model = fit_energies(material, "grow", dipolar, seeks_traps)
    states = model.states
    distinct = int(states.disordered.sum()) // max(states.copies, 1)
    if states.widths.any() and distinct < LEAST_SAMPLE:
        raise InputError(
            f"the film has {distinct} energies of its own, which are too few for statistics; for a "
            "crystal use repeat (--repeat), and for disorder of a known width add draw_energies "
            "(--sigma)"
        )
    misfit = unfitted_correlation(material, model)
    if misfit:
        material = material.warned(f"{misfit}; repeat keeps the film's own energies")

    film = tile(material.replace(rates=None), copies)
    field = RandomField(film.cell, film.located("grow"), model)
    normal = field.values(field.noise(random))
    labels = np.tile(states.labels, film.size // material.size)
    energies = states.means[states.hosts[labels]] + model.widths[states.hosts[labels]] * normal

    # Each copy of a trap goes to a random site of its species.
    traps = model.traps
    species = np.tile(species_labels(material).labels, film.size // material.size)
    for group in np.unique(traps.groups):
        own = np.asarray(material.energies)[traps.sites[traps.groups == group]]
        own = np.tile(own, film.size // material.size)
        energies[random.choice(np.flatnonzero(species == group), len(own), replace=False)] = own
    extras = {"grown_from": material.size} | material.extras
    return film.replace(energies=energies, extras=extras)
