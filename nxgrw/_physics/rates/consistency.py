"""Whether stored rates are still those of the energies, couplings and conditions beside them."""

import dataclasses

import numpy as np

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.doubts import refuse
from nxgrw._base.errors import InputError
from nxgrw._physics.constants import BOLTZMANN, METRES_PER_NM
from nxgrw._physics.couplings.marks import numbers_in
from nxgrw._physics.material import Material
from nxgrw._physics.pairs import with_even_couplings
from nxgrw._physics.rates.computing import (
    IN_BALANCE,
    RATE_CHECK,
    compute_rates,
    inputs_of_any_law,
    is_builtin,
    rate_checks,
    rates_agree,
)
from nxgrw._physics.rates.laws import CUSTOM, OWN_RATES, MillerAbrahams

# In kT, and as a share of ΔG: enough for a law whose Boltzmann constant has four digits.
_IMBALANCE = 1e-3
# An edit that moves a rate's check by less moves the rate by less than `rates_agree` allows.
_SAME_CHECK = 1e-4
# Near underflow a rate has too few digits to test.
_LEAST_RATE = 1e-280
_REMEDY = (
    "call set_rates first (or give --law); or, if the rates are your own, set "
    f'G.graph["law"] = "{OWN_RATES}" to say so'
)
LACKS_ITS_FIELD = (
    "the graph records a field, but its rates are in detailed balance as if there were no field"
)
REMEDY_FOR_NO_FIELD = f"Record a field of 0, or {_REMEDY}"


def with_usable_rates(material: Material) -> Material:
    """The material for work that uses its stored rates. It refuses any that are in doubt."""
    material = with_rates_examined(material)
    refuse(material.doubts)
    return material


def with_rates_examined(material: Material) -> Material:
    """The material with a doubt for each way in which its rates contradict its other data."""
    conditions = material.conditions
    if conditions.field_doubt:
        return material.with_doubts([conditions.field_doubt])
    if material.rates is None or conditions.law == OWN_RATES:
        return material
    if is_builtin(conditions.law):
        material = _with_rates_of_even_couplings(material)
    with np.errstate(all="ignore"):
        doubts = _stale_rates(material)
        if not (doubts or is_builtin(conditions.law)) and lacks_its_field(material):
            doubts = [f"{LACKS_ITS_FIELD}. {REMEDY_FOR_NO_FIELD}"]
    return material.with_doubts(doubts)


def _with_rates_of_even_couplings(material: Material) -> Material:
    even = with_even_couplings(material)
    if even.couplings is material.couplings:
        return even
    # Each of our laws is in proportion to J².
    given = np.asarray(material.couplings)
    ratios = np.divide(even.couplings, given, out=np.ones(len(given)), where=np.abs(given) > 0)  # type: ignore[arg-type]
    return even.replace(rates=material.rates * ratios**2)


def _stale_rates(material: Material) -> list[str]:
    """A sentence on the rates that contradict the law which the material records, if any do."""
    conditions = material.conditions
    law = conditions.law
    if not (callable(law) or law == CUSTOM) or not _has_all_columns(material):
        return []
    if (conditions.temperature or 0.0) <= 0:
        return [f"the graph's temperature is {conditions.temperature:g} K; {_REMEDY}"]
    part = _arcs_of_the_law(material)
    stored = np.asarray(part.rates)
    if not len(stored):
        return []

    stale: Ints = np.zeros(0, np.int64)
    expected = "which the law gave for other data"
    try:
        if callable(law):
            computed = compute_rates(part)
            stale = np.flatnonzero(~rates_agree(stored, computed))
            expected = f"where they give {computed[stale[:1]].sum():.6g}"
        elif RATE_CHECK in part.arc_extras:
            changes = np.abs(rate_checks(part) - numbers_in(part, RATE_CHECK))
            stale = np.flatnonzero(~(changes <= _SAME_CHECK))
        elif part.extras.get(IN_BALANCE):
            stale = _out_of_balance(part)
    except InputError as gap:
        return [f"the rates cannot follow from the graph's law: {gap}. Mend that and {_REMEDY}"]
    if not len(stale):
        return []
    return [
        f"{len(stale):,} of {len(material.tails):,} rates do not follow from the energies, "
        f"couplings and conditions that the graph records: {part.arc_name(stale[0])} has "
        f"{stored[stale[0]]:.6g} 1/s, {expected}. After an edit, {_REMEDY}"
    ]


def _has_all_columns(material: Material) -> bool:
    """A graph that was stripped of one of them contradicts nothing."""
    law = material.conditions.law
    needs_lambda = is_builtin(law) and not isinstance(law, MillerAbrahams)
    return not (
        material.conditions.temperature is None
        or material.couplings is None
        or (material.energies is None and material.energy_differences is None)
        or (needs_lambda and material.reorganizations is None)
    )


def _arcs_of_the_law(material: Material) -> Material:
    """Without the arcs that a user added with a rate alone, such as those of an electrode."""
    conditions = material.conditions
    field = conditions.field or (0.0, 0.0, 0.0)
    part = material.replace(conditions=dataclasses.replace(conditions, field=field))
    is_of_the_law = ~np.isnan(np.asarray(material.couplings))
    if material.reorganizations is not None:
        is_of_the_law |= ~np.isnan(material.reorganizations)
    # A bad rate has an error of its own.
    rates = np.asarray(material.rates)
    is_of_the_law &= np.isfinite(rates) & (rates >= 0)
    if any(field):
        try:
            part = part.replace(displacements=material.steps("a field"))
        except InputError:
            if material.displacements is None:
                return part.take_arcs(slice(0))
            is_of_the_law &= np.isfinite(material.displacements).all(axis=1)
    if not is_of_the_law.all():
        part = part.take_arcs(is_of_the_law)
    if part.energies is None or np.isfinite(part.energies).all():
        return part
    is_used = np.isin(np.arange(part.size), (part.tails, part.heads))
    return part.replace(energies=np.where(is_used, part.energies, 0.0))


def _ways_back(arcs: Material) -> tuple[Ints, Mask]:
    """By arc: one that leads back, and whether any does. Of several images it may be another."""
    keys = arcs.arc_keys()
    wanted = arcs.arc_keys(backwards=True)
    order = np.argsort(keys, kind="stable")
    back = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return back, keys[back] == wanted


def _is_mirrored(values: Floats, back: Ints, sign: int) -> Mask:
    return np.isclose(values, sign * values[back], rtol=1e-9, atol=1e-9, equal_nan=True)


def _out_of_balance(part: Material) -> Ints:
    """The arcs that miss ω_ij/ω_ji = exp(−ΔG/kT), among the pairs that must keep it."""
    costs_of, couplings, reorganizations = inputs_of_any_law(part)
    costs = costs_of(slice(None)) / (BOLTZMANN * (part.conditions.temperature or 0.0))
    rates = np.asarray(part.rates)
    back, is_pair = _ways_back(part)
    is_pair &= _is_mirrored(costs, back, -1) & _is_mirrored(np.abs(couplings), back, 1)
    is_pair &= _is_mirrored(reorganizations, back, 1)
    arcs = np.flatnonzero(is_pair & (np.minimum(rates, rates[back]) > _LEAST_RATE))
    imbalance = np.log(rates[arcs]) - np.log(rates[back[arcs]]) + costs[arcs]
    return arcs[np.abs(imbalance) > _IMBALANCE * (1 + np.abs(costs[arcs]))]


def lacks_its_field(material: Material) -> bool:
    """Whether every pair's rates are equal, or in the ratio that its site energies alone give."""
    conditions = material.conditions
    has_vectors = material.displacements is not None or material.known_positions is not None
    if not (any(conditions.field or ()) and has_vectors and len(material.tails)):
        return False
    rates = np.asarray(material.rates)
    back, is_pair = _ways_back(material)
    thermal = BOLTZMANN * (conditions.temperature or 300.0)
    steps = material.steps("a field") if material.displacements is None else material.displacements
    drops = steps @ np.array(conditions.field) * METRES_PER_NM / thermal
    is_pair &= _is_mirrored(drops, back, -1) & (np.minimum(rates, rates[back]) > _LEAST_RATE)
    arcs = np.flatnonzero(is_pair)
    # A hop that goes one way may be the field's doing.
    if (np.abs(drops[~is_pair & (rates > _LEAST_RATE)]) > 0).any():
        return False
    largest_drop = np.abs(drops[arcs]).max(initial=0.0)
    if not largest_drop > _IMBALANCE:
        return False
    logs = np.log(rates[arcs] / rates[back[arcs]])
    misfits = [logs]
    if material.energies is not None:
        rises = material.energies[material.heads[arcs]] - material.energies[material.tails[arcs]]
        misfits.append(logs + conditions.scale * rises / thermal)
    # The field would leave all of its drop in them.
    return any(np.abs(misfit).max() < 0.1 * largest_drop for misfit in misfits)
