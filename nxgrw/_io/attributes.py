"""A material's cell and conditions as flat scalars: a graph's attributes, a table's metadata."""

import dataclasses
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from nxgrw._base import checks
from nxgrw._base.errors import InputError
from nxgrw._physics.constants import AXES, CHARGES
from nxgrw._physics.geometry.cell import OPEN_SPACE, make_cell
from nxgrw._physics.geometry.electrodes import transport_direction
from nxgrw._physics.material import ROLES, Conditions, Material
from nxgrw._physics.rates.computing import field_vector, is_builtin
from nxgrw._physics.rates.laws import CUSTOM, LAWS

FORMAT_VERSION = 1
#: The attribute in which a graph from others' tables keeps, as JSON, how those were read.
READING = "table_reading"
_CELL = [f"cell_{vector}{axis}" for vector in "abc" for axis in AXES]
_PERIODIC = [f"periodic_{axis}" for axis in AXES]
_FIELD = [f"field_{axis}" for axis in AXES]
_LAW_PARAMETERS = [
    f"law_{field.name}" for law in LAWS.values() for field in dataclasses.fields(law)
]
CONDITION_KEYS = ("temperature", "field", *_FIELD, "disorder_scale", "law", *_LAW_PARAMETERS)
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
        # `field` is the part that pushes toward the sinks. Adding 0 turns a negative zero positive.
        along = material.charge * float(np.dot(conditions.field, transport_direction(material)))
        attributes.update(zip(_FIELD, conditions.field, strict=True), field=along + 0.0)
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


def with_attributes(material: Material, stored: Mapping[str, Any], source: str) -> Material:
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
        axis=None if axis is None else checks.one_of(f"{source}'s axis", axis, AXES),
        carrier_type=checks.one_of("carrier_type", stored.get("carrier_type", "hole"), CHARGES),
        extras=extras,
    )

    # The conditions.
    field = None
    if any(key in stored for key in _FIELD):
        field = tuple(map(number, _FIELD))
    elif "field" in stored:
        field = field_vector(material, stored["field"])
    law = stored.get("law")
    if isinstance(law, str) and law in LAWS:
        names = [parameter.name for parameter in dataclasses.fields(LAWS[law])]
        parameters = {name: number(f"law_{name}") for name in names if f"law_{name}" in stored}
        law = LAWS[law](**parameters)
    temperature = number("temperature") if "temperature" in stored else None
    scale = number("disorder_scale") if "disorder_scale" in stored else None
    return material.replace(conditions=Conditions(temperature, field, scale, law))


def edited_field(material: Material, stored: Mapping[str, Any]) -> list[str]:
    """A sentence if the stored `field` is no part of the vector beside it, which is what counts."""
    vector = material.conditions.field
    strength = stored.get("field")
    if vector is None or strength is None or not any(key in stored for key in _FIELD):
        return []
    # New electrodes or another axis change which part it is, and that is no contradiction.
    normals = [(1.0, 0.0, 0.0), *map(material.cell.normal, range(3))]
    parts = np.abs(np.array(normals) @ vector)
    rounding = 1e-6 * np.linalg.norm(vector)
    if isinstance(strength, numbers.Real) and (np.abs(parts - abs(strength)) <= rounding).any():
        return []
    return [
        f"the graph's field is {strength!r}, but its field_x, field_y and field_z are {vector}, "
        "and those are used; change the field with set_rates"
    ]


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
