"""A large film from a small one: its structure repeated, with fresh energies of its statistics.

The statistics are fitted by Eqs. (8) to (10) of docs/theory.md, and drawn by Eq. (11).
"""

from collections.abc import Sequence

import numpy as np

from nxgrw._base.argument_types import Seed
from nxgrw._base.errors import InputError
from nxgrw._physics.completion import tile
from nxgrw._physics.energies.density_of_states import LEAST_SAMPLE
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.energies.energy_fit import fit_energies, unfitted_correlation
from nxgrw._physics.energies.random_field import RandomField
from nxgrw._physics.material import Material


def grow(material: Material, copies: Sequence[int], seed: Seed, dipolar: bool = False) -> Material:
    """The larger film, without rates."""
    if not any(material.cell.periodic):
        raise InputError("grow needs a periodic material with its cell; use it before slab")
    random = generator(seed)
    model = fit_energies(material, "grow", dipolar)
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
    extras = {"grown_from": material.size} | material.extras
    return film.replace(
        energies=states.means[labels] + model.widths[labels] * normal, extras=extras
    )
