"""The Miller–Abrahams network: a film at no field, as resistors between its sites.

A. Miller and E. Abrahams, "Impurity conduction at low concentrations", Phys. Rev. 120, 745 (1960).
"""

from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.errors import InputError, warn
from nxgrw._engine import quantities
from nxgrw._engine.chains import list_hops, pair_up
from nxgrw._physics.material import Material
from nxgrw._transport.box.filling import check_density


class Resistors(NamedTuple):
    """By pair. `steps` lead from the first site to the second, where they are known."""

    first: Ints
    second: Ints
    conductances: Floats
    steps: Floats | None


def resistors(material: Material, density: float) -> Resistors:
    """ω_ij·p_i·(1 − p_j), with the occupations p of equilibrium."""
    density = check_density("density", density)
    arcs = material.arcs()
    if any(material.conditions.field or ()):
        raise InputError("the resistor network is for no field; call set_rates without one")
    if not arcs.rates.any():
        raise InputError("the resistor network needs arcs with rates")

    kept = quantities.largest_class(arcs)
    left_out = int((~kept).sum())
    if left_out:
        warn(
            f"{left_out} of {arcs.size} sites are cut off from the largest component and get no "
            f"edges, such as site {material.ids[kept.argmin()]!r}"
        )
    part = material.keep_sites(kept) if left_out else material

    located = part.positions is not None or part.displacements is not None
    steps = part.steps("the resistor network") if located else np.zeros((len(part.tails), 3))
    pairs = pair_up(list_hops(part.arcs(), steps, np.eye(3)))
    weights = quantities.equilibrium(pairs)
    if weights is None:
        raise InputError(
            "the rates are not in detailed balance, so they are no resistor network; call "
            "set_rates with no field, and give each pair one λ for both directions"
        )

    # One carrier finds every site vacant. At a density, p is Fermi and Dirac's.
    filled = weights
    vacant = np.ones(len(weights))
    if density:
        logits = np.log(weights)
        logits += quantities.shift_to_fill(logits, quantities.density_constraint(density))
        filled = scipy.special.expit(logits)
        vacant = scipy.special.expit(-logits)
    sites = np.flatnonzero(kept)
    conductances = pairs.forward * filled[pairs.tails] * vacant[pairs.heads]
    return Resistors(
        sites[pairs.tails], sites[pairs.heads], conductances, pairs.steps if located else None
    )
