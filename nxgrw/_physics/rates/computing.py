"""From couplings, energies and a field to rates."""

import dataclasses
import numbers
import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.errors import InputError, warn
from nxgrw._base.hints import RateLaw
from nxgrw._engine.chains import first_bad_rate
from nxgrw._physics.constants import BOLTZMANN, METRES_PER_NM
from nxgrw._physics.geometry.electrodes import axis_normal, transport_direction
from nxgrw._physics.material import Conditions, Material
from nxgrw._physics.rates.laws import (
    LAWS,
    Law,
    Marcus,
    MarcusLevichJortner,
    MillerAbrahams,
    call_law,
    resolve_law,
)

# Arcs per call of a law: its temporaries stay in cache, and small beside the material.
_CHUNK = 1 << 16
# eV. A rate that underflows for so small a coupling was meant to be 0.
_NEGLIGIBLE_COUPLING = 1e-100
# A user's rate law need not be safe in threads.
_ONE_AT_A_TIME = threading.RLock()
#: A number for the field along the transport axis, or the physical vector.
Field = float | Sequence[float] | Floats
ChosenArcs = slice | Ints | Mask


def field_vector(material: Material, field: Field) -> tuple[float, ...]:
    """The physical field. A number pushes the carrier toward the sink, whatever its charge."""
    if isinstance(field, numbers.Real) or (isinstance(field, np.ndarray) and field.ndim == 0):
        strength = checks.finite("field", field.item() if isinstance(field, np.ndarray) else field)
        vector = material.charge * strength * transport_direction(material)
        # Adding 0 turns a negative zero positive.
        return tuple((vector + 0.0).tolist())
    if isinstance(field, str) or not hasattr(field, "__len__") or len(field) != 3:
        raise InputError(f"field must be a number or a vector of three, in V/m, not {field!r}")
    return tuple(checks.finite("each component of field", part) for part in field)  # type: ignore[union-attr]


def sideways_field(material: Material) -> float:
    """The strength of the field across the transport axis; 0 where that is only rounding."""
    vector = np.array(material.conditions.field or (0.0, 0.0, 0.0))
    across = float(np.linalg.norm(np.cross(vector, axis_normal(material))))
    return across if across > 1e-12 * np.linalg.norm(vector) else 0.0


def with_rates(
    material: Material,
    temperature: float = 300.0,
    field: Field = 0.0,
    law: RateLaw | None = "marcus",
    disorder_scale: float = 1.0,
) -> Material:
    conditions = Conditions(
        checks.positive("temperature", temperature),
        field_vector(material, field),
        checks.non_negative("disorder_scale", disorder_scale),
        resolve_law(law),
    )
    material = material.replace(conditions=conditions)
    rates = compute_rates(material)
    if is_builtin(conditions.law) and material.couplings is not None:
        tiny = np.flatnonzero(rates < np.finfo(float).tiny)
        lost = tiny[np.abs(material.couplings[tiny]) > _NEGLIGIBLE_COUPLING]
        if len(lost):
            warn(
                f"{len(lost):,} rates are too small for a double, such as that of "
                f"{material.arc_name(lost[0])}; times will be for a film without those hops"
            )
    if not is_builtin(conditions.law) and rates.any():
        _warn_if_uphill_is_faster(material, int(rates.argmax()))
    return material.replace(rates=rates)


def _warn_if_uphill_is_faster(material: Material, arc: int) -> None:
    """It tries a user's law on one arc, with costs of a few kT and with as large gains."""
    thermal = BOLTZMANN * (material.conditions.temperature or 0.0)
    costs = thermal * np.array([1.0, 2.0, 4.0, -1.0, -2.0, -4.0])
    arcs = np.full(len(costs), arc)
    _, couplings, reorganizations = rate_inputs(material.take_arcs(arcs))
    try:
        uphill, downhill = np.split(apply_law(material, arcs, costs, couplings, reorganizations), 2)
    except InputError:
        # A law need not hold beyond the film's own costs.
        return
    if (uphill >= downhill).all() and (uphill > 1.01 * downhill).any():
        warn(
            "the rate law makes hops uphill faster than hops downhill, so carriers avoid low "
            "energies and drift against the field. delta_g is the final energy less the initial, "
            "and positive uphill: check its sign"
        )


def with_changes(material: Material, **changes: Any) -> Material:
    """New rates if any of `changes` is not None; the other conditions stay as they are."""
    changes = {name: value for name, value in changes.items() if value is not None}
    if not changes and material.rates is not None:
        return material
    has_rates_alone = material.rates is not None and material.couplings is None
    if has_rates_alone and set(changes) == {"temperature"}:
        return _stated_to_be_at(material, checks.positive("temperature", changes["temperature"]))
    kept = {name: value for name, value in vars(material.conditions).items() if value is not None}
    return with_rates(material, **(kept | changes))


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
    if not rates_agree(rates, computed.arcs().rates).all():
        raise InputError(
            "the rates are not those of the graph's energies, couplings and conditions, so "
            f"{consequence}; call set_rates first"
        )
    return computed.replace(rates=rates)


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
