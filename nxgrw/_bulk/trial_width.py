"""A film with another width of its site energies, and all else kept. A fit tries several."""

from typing import NamedTuple

import numpy as np

from nxgrw._base.argument_types import Widths
from nxgrw._base.errors import InputError
from nxgrw._bulk.request import PURPOSE, Request
from nxgrw._physics.energies.density_of_states import (
    LEAST_SAMPLE,
    DensityOfStates,
    Traps,
    host_species,
)
from nxgrw._physics.energies.energy_fit import EnergyFit
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import compute_rates


class OwnWidth(NamedTuple):
    states: DensityOfStates
    #: The species whose width is fitted, and that width in the material, in eV.
    host: int
    sigma: float


def own_width(film: Material, request: Request, traps: Traps) -> OwnWidth:
    model = EnergyFit(film, PURPOSE, request.sigma, request.is_dipolar, traps=traps).model
    states = model.states
    host = host_species(np.where(states.is_trap, 0, states.counts), states.means)
    if states.counts[host] < LEAST_SAMPLE:
        raise InputError(
            f"a fit needs {LEAST_SAMPLE} or more sites of the host to give a width to; repeat the "
            "cell until it has a thousand (--repeat)"
        )
    if model.widths[host] and states.counts[host] < LEAST_SAMPLE * states.copies:
        raise InputError(
            f"the film repeats under {LEAST_SAMPLE} energies, as a crystal does, and those are no "
            "disorder to fit; give each kind of site its own species"
        )
    return OwnWidth(states, host, float(model.widths[host]))


def at_trial_width(film: Material, request: Request, traps: Traps) -> tuple[Material, Widths]:
    """The film whose host has the request's `trial_sigma`, and that as a stated width.

    Each site's distance from its species' mean is scaled, which keeps the correlation and the
    levels of a blend. The traps keep their depths. A host with no disorder gets independent
    energies.
    """
    assert request.trial_sigma is not None
    states, host, sigma = own_width(film, request, traps)
    energies = np.array(film.energies)
    deviations = energies - states.means[states.labels]
    if sigma:
        energies += (request.trial_sigma / sigma - 1) * deviations * states.disordered
    else:
        is_host = states.labels == host
        scores = np.random.default_rng(0).standard_normal(is_host.sum())
        energies[is_host] += request.trial_sigma * (scores - scores.mean())
    film = film.replace(energies=energies)
    return film.replace(rates=compute_rates(film)), {states.names[host]: request.trial_sigma}
