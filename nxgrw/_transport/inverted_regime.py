"""Whether the field has pushed the hops that carry the current into Marcus's inverted regime.

A Marcus rate peaks where the hop gains −ΔG = λ, and falls beyond that. A stronger field then slows
the carrier, which real films seldom show, since their molecules' vibrations take up the excess.
R. A. Marcus, Rev. Mod. Phys. 65, 599 (1993).
"""

import numpy as np

from nxgrw._base.arrays import Floats, Mask
from nxgrw._base.errors import Error, collecting_warnings
from nxgrw._engine import quantities
from nxgrw._physics.constants import METRES_PER_NM
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import rate_inputs
from nxgrw._physics.rates.laws import Marcus, MarcusLevichJortner
from nxgrw._transport.box.steady import steady_state
from nxgrw._transport.experiment import set_up

# Disorder alone inverts some hops. The field has done it where it gives this share of λ or more.
_FIELDS_PART = 0.5
# Of the drift. An ordered lattice passes it at the peak of its velocity, and others near theirs.
_LEAST_SHARE = 0.5
_RTOL = 1e-3


def has_strong_field(material: Material) -> bool:
    """Whether the field can push any hop that far."""
    conditions = material.conditions
    has_inverted_regime = isinstance(conditions.law, Marcus | MarcusLevichJortner)
    if not (has_inverted_regime and any(conditions.field or ())) or material.rates is None:
        return False
    try:
        return material.reorganizations is not None and bool(_is_pushed(material).any())
    except Error:
        return False


def inversion_note(material: Material) -> str | None:
    """For one carrier: between the material's electrodes or, with none, around its cell."""
    try:
        # Whatever is wrong with the film, the work that was asked for has said.
        with collecting_warnings():
            costs, _, reorganizations = rate_inputs(material)
            is_inverted = _is_pushed(material) & (costs(slice(None)) < -reorganizations)
            if not is_inverted.any():
                return None
            hops = _occupations(material)[material.tails] * material.arcs().rates
    except Error:
        return None
    # What each arc adds to the drift along the field.
    drifts = hops * _work_of_the_field(material)
    share = min(drifts[is_inverted].sum() / drifts.sum(), 1.0) if drifts.sum() > 0 else 0.0
    if share < _LEAST_SHARE:
        return None
    return (
        f"the field has pushed hops that carry {share:.0%} of the current into Marcus's inverted "
        "regime (−ΔG > λ), where a stronger field makes them slower"
    )


def _work_of_the_field(material: Material) -> Floats:
    """By arc, in eV."""
    force = material.charge * METRES_PER_NM * np.array(material.conditions.field)
    return material.steps("a field") @ force


def _is_pushed(material: Material) -> Mask:
    return _work_of_the_field(material) >= _FIELDS_PART * np.asarray(material.reorganizations)


def _occupations(material: Material) -> Floats:
    """By site, in any unit. With no solution, every site counts alike."""
    try:
        if not material.has_electrodes:
            return steady_state(material, _RTOL, mobility_only=True).occupation._values
        experiment = set_up(material, None, None, 1)
        passage = quantities.Passage(experiment.walk, experiment.sources, _RTOL)
        times, _ = quantities.time_spent(passage)
    except Error:
        return np.ones(material.size)
    return times
