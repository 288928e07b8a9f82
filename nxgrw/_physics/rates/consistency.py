"""Whether stored rates are still those of the energies, couplings and conditions beside them."""

import dataclasses

import numpy as np

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.errors import InputError
from nxgrw._physics.constants import BOLTZMANN
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import (
    compute_rates,
    is_builtin,
    rate_inputs,
    rates_agree,
)
from nxgrw._physics.rates.laws import CUSTOM, OWN_RATES, MillerAbrahams

#: The graph's attribute which says that a user's function gave rates in detailed balance. The
#: function cannot be stored, so that is all that can be checked later.
IN_BALANCE = "law_in_balance"
# In kT, and as a share of ΔG: enough for a law whose Boltzmann constant has four digits.
_IMBALANCE = 1e-3
# Near underflow a rate has too few digits to test.
_LEAST_RATE = 1e-280
_REMEDY = (
    f'call set_rates; or, if the rates are your own, set G.graph["law"] = "{OWN_RATES}" to say so'
)


def stale_rates(material: Material) -> list[str]:
    """A sentence on the rates that contradict the law which the material records, if any do."""
    law = material.conditions.law
    is_checkable = is_builtin(law) or (law == CUSTOM and material.extras.get(IN_BALANCE))
    part = _checkable_part(material) if is_checkable else None
    if part is None:
        return []
    stored = np.asarray(part.rates)
    stale: Ints
    with np.errstate(all="ignore"):
        if is_builtin(law):
            computed = compute_rates(part)
            stale = np.flatnonzero(~rates_agree(stored, computed))
        else:
            stale = _out_of_balance(part)
    if not len(stale):
        return []
    arc = stale[0]
    expected = "which is out of detailed balance with its way back"
    if is_builtin(law):
        expected = f"where they give {computed[arc]:.6g}"
    return [
        f"{len(stale):,} of {len(material.tails):,} rates do not follow from the energies, "
        f"couplings and conditions that the graph records: {part.arc_name(arc)} has "
        f"{stored[arc]:.6g} 1/s, {expected}. After an edit, {_REMEDY}"
    ]


def with_balance_noted(material: Material) -> Material:
    """For a material whose rates have just been computed."""
    extras = {key: value for key, value in material.extras.items() if key != IN_BALANCE}
    part = _checkable_part(material) if callable(material.conditions.law) else None
    if part is not None and not is_builtin(part.conditions.law) and not len(_out_of_balance(part)):
        extras[IN_BALANCE] = True
    return material.replace(extras=extras)


def _checkable_part(material: Material) -> Material | None:
    """The arcs that have all that a rate follows from. One that the user added may not."""
    conditions = material.conditions
    if material.rates is None or material.couplings is None or not conditions.temperature:
        return None
    if material.energies is None and material.energy_differences is None:
        return None
    field = conditions.field or (0.0, 0.0, 0.0)
    part = material.replace(conditions=dataclasses.replace(conditions, field=field))

    # A bad rate has an error of its own.
    is_complete = (
        np.isfinite(material.rates) & (material.rates >= 0) & np.isfinite(material.couplings)
    )
    if material.energies is not None and not np.isfinite(material.energies).all():
        is_complete &= np.isfinite(
            material.energies[material.heads] - material.energies[material.tails]
        )
        part = part.replace(energies=np.nan_to_num(material.energies))
    if material.energy_differences is not None:
        is_complete &= np.isfinite(material.energy_differences)
    if material.reorganizations is not None:
        is_complete &= np.isfinite(material.reorganizations) & (material.reorganizations > 0)
    elif is_builtin(conditions.law) and not isinstance(conditions.law, MillerAbrahams):
        return None
    if any(field):
        try:
            part = part.replace(displacements=material.steps("a field"))
        except InputError:
            if material.displacements is None:
                return None
            is_complete &= np.isfinite(material.displacements).all(axis=1)
    if not is_complete.any():
        return None
    return part if is_complete.all() else part.take_arcs(is_complete)


def _out_of_balance(part: Material) -> Ints:
    """The arcs that miss ω_ij/ω_ji = exp(−ΔG/kT), among the pairs that must keep it."""
    # The law is needed only to tell whether λ may be missing.
    any_law = dataclasses.replace(part.conditions, law=MillerAbrahams())
    costs_of, couplings, reorganizations = rate_inputs(part.replace(conditions=any_law))
    costs = costs_of(slice(None)) / (BOLTZMANN * (part.conditions.temperature or 0.0))
    rates = np.asarray(part.rates)

    # An arc that leads back. Of several images it may be another, which the next step tells.
    keys = part.arc_keys()
    wanted = part.arc_keys(backwards=True)
    order = np.argsort(keys, kind="stable")
    back = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]

    def is_mirrored(values: Floats, sign: int) -> Mask:
        return np.isclose(values, sign * values[back], rtol=1e-9, atol=1e-9, equal_nan=True)

    is_pair = (keys[back] == wanted) & is_mirrored(costs, -1)
    is_pair &= is_mirrored(np.abs(couplings), 1) & is_mirrored(reorganizations, 1)
    arcs = np.flatnonzero(is_pair & (np.minimum(rates, rates[back]) > _LEAST_RATE))
    imbalance = np.log(rates[arcs]) - np.log(rates[back[arcs]]) + costs[arcs]
    return arcs[np.abs(imbalance) > _IMBALANCE * (1 + np.abs(costs[arcs]))]
