"""From couplings, energies and a field to rates."""

import dataclasses
import numbers
import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple, TypeGuard

import numpy as np
import scipy

from nxgrw._base import checks
from nxgrw._base.argument_types import RateLaw, Strength
from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.doubts import refuse
from nxgrw._base.errors import InputError, warn
from nxgrw._engine.chains import first_bad_rate
from nxgrw._physics.constants import BOLTZMANN, METRES_PER_NM
from nxgrw._physics.geometry.electrodes import axis_normal, transport_direction
from nxgrw._physics.material import Conditions, Material
from nxgrw._physics.pairs import with_even_couplings
from nxgrw._physics.rates.laws import (
    LAWS,
    OWN_RATES,
    Law,
    Marcus,
    MarcusLevichJortner,
    MillerAbrahams,
    call_law,
    resolve_law,
)

#: The arcs' attribute by which an edit shows where the rate law is a function, which a graph cannot
#: store. See `rate_checks`.
RATE_CHECK = "rate_check"
#: Graphs that 0.4.0 stored have this in its place: the function gave rates in detailed balance.
IN_BALANCE = "law_in_balance"
# Arcs per call of a law: its temporaries stay in cache, and small beside the material.
_CHUNK = 1 << 16
# eV. A rate that underflows for so small a coupling was meant to be 0.
_NEGLIGIBLE_COUPLING = 1e-100
# A user's rate law need not be safe in threads.
_ONE_AT_A_TIME = threading.RLock()
#: A number for the field along the transport axis, or the physical vector.
Field = Strength | Sequence[Strength] | Floats
ChosenArcs = slice | Ints | Mask


def is_number(field: object) -> bool:
    return isinstance(field, numbers.Real) or (isinstance(field, np.ndarray) and field.ndim == 0)


def field_vector(material: Material, field: Field) -> tuple[float, ...]:
    """The physical field. A number pushes the carrier toward the sink, whatever its charge."""
    if is_number(field):
        strength = checks.finite("field", field.item() if isinstance(field, np.ndarray) else field)
        vector = material.charge * strength * transport_direction(material)
        # Adding 0 turns a negative zero positive.
        return tuple((vector + 0.0).tolist())
    if isinstance(field, str) or not hasattr(field, "__len__") or len(field) != 3:
        raise InputError(f"field must be a number or a vector of three, in V/m, not {field!r}")
    return tuple(checks.finite("each component of field", part) for part in field)  # type: ignore[union-attr]


def field_toward_sinks(material: Material) -> float:
    """The part of the field that pushes the carrier along the transport axis."""
    along = float(np.dot(material.conditions.field or (0, 0, 0), transport_direction(material)))
    # Adding 0 turns a negative zero positive.
    return material.charge * along + 0.0


def sideways_field(material: Material) -> float:
    """The strength of the field across the transport axis; 0 where that is only rounding."""
    vector = np.array(material.conditions.field or (0.0, 0.0, 0.0))
    across = float(np.linalg.norm(np.cross(vector, axis_normal(material))))
    return across if across > 1e-12 * np.linalg.norm(vector) else 0.0


def with_field_following(before: Material, after: Material) -> Material:
    """`after` has another axis or other electrodes, and a field given as a number turns with them.

    If it does, the result has no rates.
    """
    conditions = before.conditions
    if conditions.field is None or conditions.field_is_vector or sideways_field(before):
        return after
    strength = field_toward_sinks(before)
    vector = field_vector(after, strength)
    if is_same_field(vector, conditions.field):
        return after
    if after.rates is not None and (after.couplings is None or conditions.law == OWN_RATES):
        raise InputError(
            f"the rates are for a field of {strength:g} V/m along {before.axis or 'x'}, and being "
            "your own they cannot follow it to another axis; compute them after cutting the film "
            "or, if the field is to stay, record field_is_vector = True in the graph"
        )
    return after.replace(rates=None, conditions=dataclasses.replace(conditions, field=vector))


def is_same_field(one: Sequence[float] | Floats, other: Sequence[float]) -> bool:
    """Whether two vectors agree to the digits that a file keeps."""
    return bool(np.linalg.norm(np.subtract(one, other)) <= 1e-6 * np.linalg.norm(other))


def with_rates(
    material: Material,
    temperature: float | None = None,
    field: Field | None = None,
    law: RateLaw | None = None,
    disorder_scale: float | None = None,
) -> Material:
    """The material with new rates. A condition that is None stays as it is, or gets its default."""
    field = checks.in_our_unit("field", field, "field")
    material = with_even_couplings(
        material.replace(conditions=_conditions(material, temperature, field, law, disorder_scale))
    )
    refuse(material.doubts)
    material = material.replace(rates=compute_rates(material))
    extras = {key: value for key, value in material.extras.items() if key != IN_BALANCE}
    marks = {key: column for key, column in material.arc_extras.items() if key != RATE_CHECK}
    if is_builtin(material.conditions.law):
        for caveat in lost_hops(material):
            warn(caveat)
    elif len(material.tails):
        _refuse_a_law_that_favours_uphill(material)
        marks[RATE_CHECK] = rate_checks(material)
    return material.replace(extras=extras, arc_extras=marks)


def _conditions(
    material: Material,
    temperature: float | None,
    field: Field | None,
    law: RateLaw | None,
    disorder_scale: float | None,
) -> Conditions:
    def first_given(*values: Any) -> Any:
        return next(value for value in values if value is not None)

    old = material.conditions
    if field is None and old.field_doubt:
        raise InputError(old.field_doubt)
    vector = (old.field or (0.0, 0.0, 0.0)) if field is None else field_vector(material, field)
    return Conditions(
        checks.parameter("temperature", first_given(temperature, old.temperature, 300.0)),
        vector,
        checks.parameter("disorder_scale", first_given(disorder_scale, old.scale)),
        resolve_law(first_given(law, old.law, "marcus")),
        field_is_vector=old.field_is_vector if field is None else not is_number(field),
    )


def lost_hops(material: Material) -> list[str]:
    """A caveat if rates that are too small for a double were the only ways between some sites."""
    rates = np.asarray(material.rates)
    is_lost = rates < np.finfo(float).tiny
    if material.couplings is None or not is_lost.any():
        return []
    live = material.replace(rates=np.where(rates > 0, 1.0, 0.0)).arcs().matrix()
    _, components = scipy.sparse.csgraph.connected_components(live, connection="strong")
    is_lost &= np.abs(material.couplings) > _NEGLIGIBLE_COUPLING
    lost = np.flatnonzero(is_lost & (components[material.tails] != components[material.heads]))
    if not len(lost):
        return []
    return [
        f"{len(lost):,} rates are too small for a double, such as that of "
        f"{material.arc_name(lost[0])}, and no other hops lead that way; results are for a film "
        "without them"
    ]


def _refuse_a_law_that_favours_uphill(material: Material) -> None:
    """It tries a user's law on the fastest arc, with costs of a few kT and with as large gains."""
    thermal = BOLTZMANN * (material.conditions.temperature or 0.0)
    costs = thermal * np.array([1.0, 2.0, 4.0, -1.0, -2.0, -4.0])
    arcs = np.full(len(costs), np.asarray(material.rates).argmax())
    _, couplings, reorganizations = rate_inputs(material.take_arcs(arcs))
    try:
        uphill, downhill = np.split(apply_law(material, arcs, costs, couplings, reorganizations), 2)
    except InputError:
        # A law need not hold beyond the film's own costs.
        return
    if (uphill > 1.01 * downhill).any():
        raise InputError(
            "the rate law makes hops uphill faster than hops downhill, so carriers would avoid low "
            "energies and drift against the field. delta_g is the final energy less the initial, "
            "and positive uphill: check its sign"
        )


def rate_checks(material: Material) -> Floats:
    """By arc, one number that changes with its rate and with everything that a law takes."""
    costs, couplings, reorganizations = inputs_of_any_law(material)
    temperature = material.conditions.temperature or 0.0
    thermal = BOLTZMANN * temperature
    terms = (
        np.log(np.asarray(material.rates) + 1e-300),
        np.log(np.abs(couplings) + 1e-300),
        np.nan_to_num(reorganizations) / thermal,
        costs(slice(None)) / thermal,
        np.log(temperature),
    )
    # The weights are in no simple ratio, so that two edits do not cancel.
    weights = np.sqrt([1, 2, 3, 5, 7])
    return weights @ np.array(np.broadcast_arrays(*terms))


def with_changes(material: Material, **changes: Any) -> Material:
    """New rates if there are none, or if any of `changes` is not None."""
    changes = {name: value for name, value in changes.items() if value is not None}
    if not changes and material.rates is not None:
        return material
    has_rates_alone = material.rates is not None and material.couplings is None
    if has_rates_alone and set(changes) == {"temperature"}:
        return _stated_to_be_at(material, checks.parameter("temperature", changes["temperature"]))
    return with_rates(material, **changes)


def _stated_to_be_at(material: Material, temperature: float) -> Material:
    """Rates alone cannot be changed, but their mobility at rest needs the temperature."""
    recorded = material.conditions.temperature
    if recorded not in (None, temperature):
        raise InputError(
            f"the rates are for {recorded:g} K, and without couplings there are none for "
            f"{temperature:g} K"
        )
    conditions = dataclasses.replace(material.conditions, temperature=temperature)
    return material.replace(conditions=conditions)


class RateInputs(NamedTuple):
    """What a law takes, by arc. `costs` gives ΔG for any choice of the arcs."""

    costs: Callable[[ChosenArcs], Floats]
    couplings: Floats
    reorganizations: Floats


def rate_inputs(material: Material) -> RateInputs:
    couplings = _arc_column(material, material.couplings, "coupling")
    reorganizations = _reorganizations(material, resolve_law(material.conditions.law))
    energies, differences = _energies(material)
    force = material.charge * METRES_PER_NM * np.array(material.conditions.field)
    steps = material.steps("a field") if force.any() else None

    def costs(arcs: ChosenArcs) -> Floats:
        """ΔG of these arcs, by Eq. (1) of docs/theory.md."""
        cost = energies[material.heads[arcs]] - energies[material.tails[arcs]]
        if differences is not None:
            cost = cost + differences[arcs]
        cost = material.conditions.scale * cost
        if steps is not None:
            cost = cost - steps[arcs] @ force
        return cost

    return RateInputs(costs, couplings, reorganizations)


def inputs_of_any_law(material: Material) -> RateInputs:
    """For a law that is not at hand. λ is NaN if the arcs have none."""
    without_lambda = dataclasses.replace(material.conditions, law=MillerAbrahams())
    return rate_inputs(material.replace(conditions=without_lambda))


def apply_law(
    material: Material,
    arcs: range | Ints,
    costs: Floats,
    couplings: Floats,
    reorganizations: Floats,
) -> Floats:
    """The material's law, with its answer checked. `arcs` serve to name one that it fails on."""
    law = resolve_law(material.conditions.law)
    temperature = material.conditions.temperature
    assert temperature is not None
    with nullcontext() if is_builtin(law) else _ONE_AT_A_TIME:
        rates = np.asarray(call_law(law, costs, couplings, reorganizations, temperature))
    if rates.shape != (len(arcs),) or rates.dtype.kind not in "iuf":
        raise InputError(
            f"the rate law must return one real rate per arc, but gave {rates.dtype} of shape "
            f"{rates.shape} for {len(arcs)} arcs"
        )
    bad = first_bad_rate(rates)
    if bad is not None:
        raise InputError(f"the rate law gave {rates[bad]} for {material.arc_name(arcs[bad])}")
    return rates.astype(float, copy=False)


def compute_rates(
    material: Material, extra_cost: Floats | float = 0.0, coupling_scale: float = 1.0
) -> Floats:
    """The rates under the material's conditions. The two options vary ΔG and J."""
    count = len(material.tails)
    if not count:
        return np.zeros(0)
    costs, couplings, reorganizations = rate_inputs(material)
    rates = np.empty(count)
    extra = np.broadcast_to(extra_cost, count)
    for first in range(0, count, _CHUNK):
        part = slice(first, first + _CHUNK)
        inputs = (
            costs(part) + extra[part],
            coupling_scale * couplings[part],
            reorganizations[part].copy(),
        )
        rates[part] = apply_law(material, range(count)[part], *inputs)
    return rates


def rates_agree(stored: Floats, computed: Floats) -> Mask:
    """By arc, to the digits that other programs' files keep."""
    return np.abs(stored - computed) <= 1e-4 * computed + 1e-280


def agrees_with_law(material: Material) -> bool:
    """Whether the stored rates are the ones that the columns and conditions give."""
    return bool(rates_agree(material.arcs().rates, compute_rates(material)).all())


def with_verified_law(material: Material, law: RateLaw | None, consequence: str) -> Material:
    """With all its conditions filled in, for work that computes other rates by the same law."""
    rates = material.arcs().rates
    conditions = material.conditions
    if material.couplings is None:
        raise InputError(f"the arcs have rates but no couplings, so {consequence}")
    if law is not None:
        conditions = dataclasses.replace(conditions, law=resolve_law(law))
    computed = with_changes(material.replace(rates=None, conditions=conditions))
    if rates_agree(rates, computed.arcs().rates).all():
        return computed.replace(rates=rates)
    if law is not None:
        raise InputError(
            "the rates are not those that this law= gives for the graph's energies, couplings and "
            f"conditions, so {consequence}; to change the law, call set_rates with it"
        )
    raise InputError(
        "the rates are not those of the graph's energies, couplings and conditions, so "
        f"{consequence}; call set_rates first"
    )


def is_builtin(law: RateLaw | None) -> TypeGuard[Marcus | MillerAbrahams | MarcusLevichJortner]:
    return type(law) in LAWS.values()


def _arc_column(material: Material, column: Floats | None, name: str) -> Floats:
    if column is None:
        raise InputError(f"the arcs have no {name}, so rates cannot be computed for them")
    finite = np.isfinite(column)
    if not finite.all():
        raise InputError(f"{material.arc_name(int(finite.argmin()))} has a missing or NaN {name}")
    return column


def _reorganizations(material: Material, law: Law) -> Floats:
    may_do_without = isinstance(law, MillerAbrahams) or not is_builtin(law)
    if material.reorganizations is None and may_do_without:
        return np.full(len(material.tails), np.nan)
    column = _arc_column(material, material.reorganizations, "reorganization energy")
    if column.min() <= 0:
        raise InputError(
            f"{material.arc_name(int(column.argmin()))} has the reorganization energy "
            f"{column.min():g} eV; λ must be positive"
        )
    return column


def _energies(material: Material) -> tuple[Floats, Floats | None]:
    """Site energies, and differences by arc that add to them."""
    differences = material.energy_differences
    if differences is not None:
        differences = _arc_column(material, differences, "energy_difference")
    if material.energies is None:
        if differences is None:
            others = ", ".join(map(repr, material.site_extras))
            only = f", only {others}" if others else ""
            raise InputError(
                f"the sites have no energy{only}; add that column, name it with columns= "
                "(--column energy=HEADER), or draw energies with sigma= (--sigma)"
            )
        return np.zeros(material.size), differences
    finite = np.isfinite(material.energies)
    if not finite.all():
        raise InputError(f"site {material.ids[finite.argmin()]!r} has a missing or NaN energy")
    return material.energies, differences
