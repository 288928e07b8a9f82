"""A material's cell and conditions as flat scalars: a graph's attributes, a table's metadata."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from nxgrw._base import checks
from nxgrw._base.errors import InputError
from nxgrw._physics.constants import AXES
from nxgrw._physics.geometry.cell import OPEN_SPACE, make_cell
from nxgrw._physics.material import ROLES, Conditions, Material
from nxgrw._physics.rates.computing import (
    field_toward_sinks,
    field_vector,
    is_builtin,
    is_number,
    is_same_field,
    sideways_field,
)
from nxgrw._physics.rates.laws import CUSTOM, LAWS, usual_name

FORMAT_VERSION = 1
#: The attribute in which a graph from others' tables keeps, as JSON, how those were read.
READING = "table_reading"
#: The attributes for ToFeT's `hoppers` and `dielectric`, by the option that they stand for.
TOFET_SETTINGS = {"carriers": "tofet_carriers", "permittivity": "tofet_permittivity"}
_CELL = [f"cell_{vector}{axis}" for vector in "abc" for axis in AXES]
_PERIODIC = [f"periodic_{axis}" for axis in AXES]
_FIELD = [f"field_{axis}" for axis in AXES]
_LAW_PARAMETERS = [
    f"law_{field.name}" for law in LAWS.values() for field in dataclasses.fields(law)
]
_IS_VECTOR = "field_is_vector"
# A copy of `field` and its three components, as text, which tells which of them was edited.
_AS_SET = "field_as_set"
_FIELD_KEYS = ("field", *_FIELD, _IS_VECTOR, _AS_SET)
CONDITION_KEYS = ("temperature", *_FIELD_KEYS, "disorder_scale", "law", *_LAW_PARAMETERS)
OWN_KEYS = frozenset(
    ("format_version", *_CELL, *_PERIODIC, "axis", "carrier_type", *CONDITION_KEYS)
)


def attributes_of(material: Material) -> dict[str, Any]:
    conditions = material.conditions
    attributes: dict[str, Any] = {"format_version": FORMAT_VERSION}
    if material.cell is not OPEN_SPACE:
        attributes.update(zip(_CELL, material.cell.vectors.ravel().tolist(), strict=True))
        attributes.update(zip(_PERIODIC, material.cell.periodic, strict=True))
    attributes.update(
        axis=material.axis,
        carrier_type=material.carrier_type,
        temperature=conditions.temperature,
        disorder_scale=conditions.disorder_scale,
    )
    if conditions.field is not None:
        along = field_toward_sinks(material)
        attributes.update(zip(_FIELD, conditions.field, strict=True), field=along)
        attributes[_AS_SET] = " ".join(repr(float(part)) for part in (along, *conditions.field))
        if sideways_field(material) or (conditions.field_is_vector and any(conditions.field)):
            attributes[_IS_VECTOR] = True
    if is_builtin(conditions.law):
        attributes["law"] = conditions.law.name
        attributes.update({f"law_{k}": float(v) for k, v in vars(conditions.law).items()})
    elif conditions.law is not None:
        attributes["law"] = conditions.law if isinstance(conditions.law, str) else CUSTOM
    return material.extras | {key: value for key, value in attributes.items() if value is not None}


def check_format_version(stored: Mapping[str, Any], source: str) -> None:
    version = stored.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{source} has format version {version!r}, and this nxgrw reads version "
            f"{FORMAT_VERSION}; upgrade nxgrw"
        )


def with_attributes(
    material: Material, stored: Mapping[str, Any], source: str, for_new_rates: bool = False
) -> Material:
    """The inverse of `attributes_of`. Whatever is not stored stays unknown."""
    check_format_version(stored, source)

    def number(key: str) -> float:
        return checks.finite(f"{source}'s {key}", stored.get(key))

    # The geometry comes first, since a field that is one number points along it.
    cell = OPEN_SPACE
    axis = stored.get("axis")
    if any(key in stored for key in _CELL):
        vectors = np.reshape(list(map(number, _CELL)), (3, 3))
        cell = make_cell(vectors, [bool(stored.get(key)) for key in _PERIODIC])
    extras = {
        key: value
        for key, value in stored.items()
        if key not in OWN_KEYS and isinstance(key, str) and isinstance(value, int | float | str)
    }
    material = material.replace(
        cell=cell,
        axis=None if axis is None else checks.parameter("axis", axis, f"{source}'s axis"),
        carrier_type=checks.parameter("carrier_type", stored.get("carrier_type", "hole")),
        extras=extras,
    )

    # The conditions.
    law = stored.get("law")
    if isinstance(law, str) and usual_name(law) in LAWS:
        kind = LAWS[usual_name(law)]
        names = [parameter.name for parameter in dataclasses.fields(kind)]
        law = kind(**{name: number(f"law_{name}") for name in names if f"law_{name}" in stored})
    temperature = number("temperature") if "temperature" in stored else None
    scale = number("disorder_scale") if "disorder_scale" in stored else None
    material = material.replace(conditions=Conditions(temperature, None, scale, law))
    vector = tuple(map(number, _FIELD)) if any(key in stored for key in _FIELD) else None
    field = _recorded_field(material, stored, vector, for_new_rates)
    return material.replace(conditions=dataclasses.replace(material.conditions, **field))


def _recorded_field(
    material: Material,
    stored: Mapping[str, Any],
    vector: tuple[float, ...] | None,
    for_new_rates: bool,
) -> dict[str, Any]:
    """The conditions that tell the field, from its two records: `field`, and the `vector`.

    The one that was edited counts. The rates may then be for another field, which is found later.
    """
    given = stored.get("field")
    if given is None:
        return {"field": vector, "field_is_vector": True}
    from_given = {"field": field_vector(material, given), "field_is_vector": not is_number(given)}
    if vector is None:
        return from_given
    from_vector = {"field": vector, "field_is_vector": bool(stored.get(_IS_VECTOR))}
    if is_number(given) and is_same_field(vector, field_vector(material, given)):
        return from_vector
    from_vector["field_is_vector"] = True

    as_set = _field_as_set(stored)
    if as_set is not None:
        is_given_edited = not is_number(given) or given != as_set[0]
        is_vector_edited = vector != as_set[1:]
        if is_given_edited != is_vector_edited:
            return from_given if is_given_edited else from_vector
        if not is_given_edited:
            # The axis, the electrodes or the carrier have changed, and a number follows them.
            law = material.conditions.law
            follows = not stored.get(_IS_VECTOR) and (callable(law) or law == CUSTOM)
            # Old rates serve a flight against the field, which has a caveat of its own.
            is_against = is_same_field(np.negative(vector), field_vector(material, given))
            return from_given if follows and (for_new_rates or not is_against) else from_vector

    # With nothing to tell an edit, it is enough that the number is the part along some axis.
    normals = [(1.0, 0.0, 0.0), *map(material.cell.normal, range(3))]
    parts = np.abs(np.array(normals) @ vector)
    if is_number(given) and (np.abs(parts - abs(given)) <= 1e-6 * np.linalg.norm(vector)).any():
        return from_vector
    doubt = (
        f"the graph's field is {given!r}, but its field_x, field_y and field_z are {vector}; say "
        "which is meant with field= in set_rates (--field)"
    )
    return from_vector | {"field_doubt": doubt}


def _field_as_set(stored: Mapping[str, Any]) -> tuple[float, ...] | None:
    try:
        strength, x, y, z = map(float, stored[_AS_SET].split())
    except (KeyError, AttributeError, ValueError):
        return None
    return strength, x, y, z


def site_columns(material: Material) -> dict[str, np.ndarray]:
    """By attribute name. Gaps are NaN or None."""
    columns = {
        **_components(AXES, material.positions),
        "energy": material.energies,
        "role": None if material.roles is None else np.array(ROLES, object)[material.roles],
        "species": material.species,
    }
    return {k: v for k, v in columns.items() if v is not None} | material.site_extras


def arc_columns(material: Material) -> dict[str, np.ndarray]:
    columns = {
        "rate": material.rates,
        "coupling": material.couplings,
        "reorganization": material.reorganizations,
        **_components(("dx", "dy", "dz"), material.displacements),
        "energy_difference": material.energy_differences,
    }
    return {k: v for k, v in columns.items() if v is not None} | material.arc_extras


def _components(names: tuple[str, ...], vectors: np.ndarray | None) -> dict[str, np.ndarray]:
    return {} if vectors is None else dict(zip(names, vectors.T, strict=True))
