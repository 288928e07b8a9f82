"""A large film from a small one: its structure repeated, with fresh energies of its statistics.

The correlation is a sum of Gaussians in the distance, and of ripples where the data demand them.
No weight is negative, so some random field has it. That is drawn on a grid by Fourier transform.
"""

import math
from typing import Any

import numpy as np

from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._physics.completion import tile
from nxgrw._physics.density_of_states import LEAST_SAMPLE
from nxgrw._physics.disorder import generator
from nxgrw._physics.energy_model import fit_energies
from nxgrw._physics.material import Material
from nxgrw._physics.random_field import _random_field


def grow(material: Material, copies: Any, seed: Any) -> Material:
    """The larger film, without rates."""
    if not any(material.cell.periodic):
        raise InputError("grow needs a periodic material with its cell; use it before slab")
    random, model = generator(seed), fit_energies(material, "grow")
    states = model.states
    if states.widths.any() and states.disordered.sum() < LEAST_SAMPLE:
        warn(
            f"{states.disordered.sum()} energies are too few for statistics; for a crystal use "
            "repeat, and for disorder of a known width draw_energies (--sigma)",
            DataWarning,
        )
    film = tile(material.replace(rates=None), copies)
    normal = math.sqrt(max(1 - model.weights.sum(), 0.0)) * random.standard_normal(film.size)
    if len(model.weights):
        normal += _random_field(film.cell, film.located("grow"), model, random)
    labels = np.tile(states.labels, film.size // material.size)
    extras = {"grown_from": material.size} | material.extras
    return film.replace(
        energies=states.means[labels] + model.widths[labels] * normal, extras=extras
    )
