"""The Miller–Abrahams network: a film at no field, as resistors between its sites.

A. Miller and E. Abrahams, "Impurity conduction at low concentrations", Phys. Rev. 120, 745 (1960).
"""

from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base import checks
from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.errors import InputError, warn
from nxgrw._engine import quantities
from nxgrw._engine.chains import list_hops, pair_up
from nxgrw._physics.material import Material
from nxgrw._transport.box.bulk import LEFT_OUT, conducting_components

_PURPOSE = "the resistor network"


class Resistors(NamedTuple):
    """By pair. `steps` lead from the first site to the second, where they are known."""

    first: Ints
    second: Ints
    conductances: Floats
    steps: Floats | None


def resistors(material: Material, density: float) -> Resistors:
    """ω_ij·p_i·(1 − p_j), with the occupations p of equilibrium."""
    density = checks.parameter("density", density)
    arcs = material.arcs()
    if any(material.conditions.field or ()):
        raise InputError("the resistor network is for no field; call set_rates with field=0")
    if not arcs.rates.any():
        raise InputError("the resistor network needs arcs with rates")

    labels = conducting_components(material, _PURPOSE)
    is_left_out = labels == LEFT_OUT
    if is_left_out.any():
        warn(
            f"{is_left_out.sum()} of {arcs.size} sites are cut off from the components that "
            f"conduct and get no edges, such as site {material.ids[is_left_out.argmax()]!r}"
        )
    networks = []
    for number, part in enumerate(material.parts(labels)):
        sites = np.flatnonzero(labels == number)
        first, second, conductances, steps = _of_one_component(part, density)
        if not density:
            # One carrier is in a component as often as that has sites.
            conductances = conductances * len(sites) / (~is_left_out).sum()
        networks.append(Resistors(sites[first], sites[second], conductances, steps))
    columns = zip(*networks, strict=True)
    return Resistors(*(None if rows[0] is None else np.concatenate(rows) for rows in columns))  # type: ignore[arg-type]


def _of_one_component(part: Material, density: float) -> Resistors:
    located = part.positions is not None or part.displacements is not None
    steps = part.steps(_PURPOSE) if located else np.zeros((len(part.tails), 3))
    pairs = pair_up(list_hops(part.arcs(), steps, np.eye(3)))
    weights = quantities.equilibrium(pairs)
    if weights is None:
        raise InputError(
            "the rates are not in detailed balance, so they are no resistor network; call "
            "set_rates with field=0, and give each pair one λ for both directions"
        )

    # One carrier finds every site vacant. At a density, p is Fermi and Dirac's.
    filled = weights
    vacant = np.ones(len(weights))
    if density:
        logits = np.log(weights)
        logits += quantities.shift_to_fill(logits, quantities.density_constraint(density))
        filled = scipy.special.expit(logits)
        vacant = scipy.special.expit(-logits)
    conductances = pairs.forward * filled[pairs.tails] * vacant[pairs.heads]
    return Resistors(pairs.tails, pairs.heads, conductances, pairs.steps if located else None)
