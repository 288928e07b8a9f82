"""Tables of measured mobilities, in a laboratory's units."""

import os
from typing import Any

import numpy as np
import pandas as pd

from nxgrw._base.arrays import Floats
from nxgrw._base.doubts import gathering_doubts
from nxgrw._base.errors import InputError
from nxgrw._base.files import PathLike, existing_file
from nxgrw._base.parameters import SWEPT
from nxgrw._base.units import zero_of
from nxgrw._io.tables.columns import is_unnamed
from nxgrw._io.tables.containers import from_frame, open_table
from nxgrw._io.tables.headers import Column, bare, candidates, columns_of
from nxgrw._io.tables.table import TEXT, Table
from nxgrw._io.tables.vocabulary import CARRIER_CELLS, MEASUREMENT, unit_factor

_NEEDED = ("temperature", "field", "mobility")
# For each column: our unit, and others that laboratories use.
_UNITS = {
    "temperature": ("K", "°C"),
    "field": ("V/m", "V/cm"),
    "length": ("nm", "um"),
    "mobility": ("cm2/Vs", "m2/Vs"),
    "mobility_error": ("cm2/Vs", "%"),
}
# A column with no unit is in ours, unless it stays under this value. Carriers hardly hop below
# 60 K, no flight is timed below 1e6 V/m, and no film that is measured is under 30 nm thick.
_USUAL_FROM = {"temperature": 60.0, "field": 1e6, "length": 30.0}
# Units that mark a density of carriers, without their signs, and their sizes in 1/cm³.
_PER_VOLUME = {"cm3": 1.0, "1/cm3": 1.0, "m3": 1e-6, "1/m3": 1e-6}
# Every table that a sweep makes has this column, and is in our units.
_MARK_OF_A_SWEEP = "disorder_scale"


def read_measurement(source: pd.DataFrame | PathLike) -> pd.DataFrame:
    """The table in our units and under our names. A row with no mobility has NaN.

    Any column of a sweep's conditions is kept. A sweep's own table is kept whole.
    """
    if isinstance(source, pd.DataFrame):
        table = from_frame(source, "the measured table")
    elif isinstance(source, str | os.PathLike):
        table = open_table(existing_file(source), MEASUREMENT, {}, None)
    else:
        raise InputError(f"expected a table of mobilities or its file, not {source!r}")
    if _MARK_OF_A_SWEEP in table.headers:
        named = [header for header in table.headers if not is_unnamed(header)]
        return pd.DataFrame(_as_they_are(table, named))
    if not len(table.rows):
        raise InputError(f"{table.name} has no rows")

    columns = _chosen_columns(table)
    table.refuse_uncalculated(column.place for column in columns.values())
    if "mobility_error" in columns:
        columns["mobility_error"] = _without_percent_signs(table, columns["mobility_error"])
    values = {name: _numbers(table, name, column) for name, column in columns.items()}
    with gathering_doubts() as doubts:
        table.check_decimal_marks()
    if doubts:
        raise InputError(
            f"{table.name}: its commas could mark decimals or thousands; write a decimal point, "
            "and no mark for thousands"
        )
    if "mobility_error" in columns:
        # An error with no unit of its own is in the mobility's.
        unit = columns["mobility_error"].unit
        if unit is None:
            values["mobility_error"] *= _size_of(table, "mobility", columns["mobility"])
        elif unit == "%":
            values["mobility_error"] *= values["mobility"]
    conditions = _as_they_are(table, [name for name in SWEPT if name not in values])
    for column in columns_of(table.headers, MEASUREMENT):
        if (size := _PER_VOLUME.get(bare(column.unit or ""))) or column.header == "density_cm3":
            conditions["density_cm3"] = table.numbers(column.place) * (size or 1.0)
    return pd.DataFrame(values | conditions | _carrier_type(table, columns["mobility"]))


def _chosen_columns(table: Table) -> dict[str, Column]:
    found = candidates(columns_of(table.headers, MEASUREMENT), MEASUREMENT, {})
    for name in _NEEDED:
        if name not in found:
            raise InputError(
                f"{table.name} has no column for the {name} (it has "
                f"{', '.join(map(repr, table.headers))}); call one '{name} ({_UNITS[name][0]})'"
            )
    for name, (first, *others) in found.items():
        if others:
            raise InputError(
                f"{table.name}: both {first.header!r} and {others[0].header!r} may be the {name}; "
                "keep one, or rename the other"
            )
    return {name: found[name][0] for name in _UNITS if name in found}


def _without_percent_signs(table: Table, column: Column) -> Column:
    """If a spreadsheet has put one in every cell, they become the column's unit."""
    cells = [str(cell or "") for cell in table.texts(column.place)]
    if not any(cells) or not all(cell.endswith("%") for cell in cells if cell):
        return column
    table.columns[column.place] = np.array([cell.rstrip("% ") for cell in cells], TEXT)
    return column._replace(unit="%")


def _size_of(table: Table, name: str, column: Column) -> float:
    if column.unit is None:
        return 1.0
    size = unit_factor(column.unit, name)
    if size is None:
        raise InputError(
            f"{table.name}: the column {column.header!r} has the unknown unit {column.unit!r}; use "
            f"one such as {' or '.join(_UNITS[name])}"
        )
    return size


def _numbers(table: Table, name: str, column: Column) -> Floats:
    """One column in our unit. A mobility and its error may have gaps."""
    is_gap = np.zeros(len(table.rows), bool)
    if name.startswith("mobility"):
        is_gap = table.close_gaps(column.place)
    values = np.where(is_gap, np.nan, table.numbers(column.place) * _size_of(table, name, column))
    if name == "temperature" and column.unit:
        values += zero_of(column.unit)
    # Rounded, so that 26.85 °C and 300 K are one temperature.
    values = np.array([float(f"{value:.12g}") for value in values])

    if column.unit is None and name in _USUAL_FROM:
        telling = values.min() if name == "temperature" else np.abs(values).max()
        if telling < _USUAL_FROM[name] and (telling or name != "field"):
            ours, theirs = (f"'{column.stem} ({unit})'" for unit in _UNITS[name])
            raise InputError(
                f"{table.name}: the column {column.header!r} names no unit, and {telling:g} is "
                f"unlikely in {_UNITS[name][0]}; call it {theirs}, or {ours} if it is so"
            )
    may_be_zero = name in ("field", "mobility_error")
    is_bad = values < 0 if may_be_zero else values <= 0
    if is_bad.any():
        rule = "must not be negative" if may_be_zero else f"must be above 0 {_UNITS[name][0]}"
        raise table.error(is_bad.argmax(), f"the {name} {rule}", column.place)
    return values


def _as_they_are(table: Table, names: list[str]) -> dict[str, Any]:
    places = {name: table.headers.index(name) for name in names if name in table.headers}
    return {name: pd.Series(table.own_values(at)).infer_objects() for name, at in places.items()}


def _carrier_type(table: Table, mobility: Column) -> dict[str, Any]:
    """The column of carriers, if the mobility's header or another column's cells name them."""
    if mobility.carrier_type:
        return {"carrier_type": mobility.carrier_type}
    carrier_of = {word: carrier for carrier, words in CARRIER_CELLS.items() for word in words}
    for place in range(len(table.headers)):
        carriers = [carrier_of.get(str(cell).lower()) for cell in table.texts(place)]
        if all(carriers):
            return {"carrier_type": carriers}
    return {}
