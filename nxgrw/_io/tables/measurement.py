"""Tables of measured mobilities, in a laboratory's units."""

import os
import re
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

#: In the ``attrs`` of a measurement whose mobility names no unit. Only a model can doubt it.
UNIT_IS_ASSUMED = "the mobility's unit is assumed"
_NEEDED = ("temperature", "field", "mobility")
# For each column: our unit, and others that laboratories use.
_UNITS = {
    "temperature": ("K", "°C"),
    "field": ("V/m", "V/cm"),
    "length": ("nm", "um"),
    "mobility": ("cm2/Vs", "m2/Vs"),
    "mobility_error": ("cm2/Vs", "%"),
}
# A column with no unit is in ours only if it reaches a value that the other unit would not.
_BEYOND_THE_OTHER_UNIT = {
    # Liquid crystals are measured up to about 200 °C.
    "temperature": 250.0,
    # Organic films break down at a few million V/cm.
    "field": 5e6,
    # Cast films and cells of liquid crystal are up to about 100 µm thick.
    "length": 200.0,
}
# In K. Carriers hardly hop below it, so a lower temperature with no unit is in °C.
_COLDEST = 60.0
_CARRIER_OF = {word: carrier for carrier, words in CARRIER_CELLS.items() for word in words}
# The headers of a column of carriers, and those of one that names the samples.
_OF_CARRIERS = re.compile("(charge)?carriers?(type|kind|sign)?|charge|polarity")
_OF_SAMPLES = re.compile("(sample|device|film|batch|run|series)(name|id|label)?|name|id")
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
            if (values["mobility_error"] > values["mobility"]).any():
                raise _no_unit(table, "mobility_error", columns["mobility_error"])
        elif unit == "%":
            values["mobility_error"] *= values["mobility"]
    conditions = _as_they_are(table, [name for name in SWEPT if name not in values])
    for column in columns_of(table.headers, MEASUREMENT):
        if (size := _PER_VOLUME.get(bare(column.unit or ""))) or column.header == "density_cm3":
            conditions["density_cm3"] = table.numbers(column.place) * (size or 1.0)
    measured = pd.DataFrame(values | conditions | _carrier_type(table, columns["mobility"]))
    if columns["mobility"].unit is None:
        measured.attrs[UNIT_IS_ASSUMED] = True
    return measured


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

    if column.unit is None and _may_be_in_the_other_unit(name, values):
        raise _no_unit(table, name, column)
    may_be_zero = name in ("field", "mobility_error")
    is_bad = values < 0 if may_be_zero else values <= 0
    if is_bad.any():
        rule = "must not be negative" if may_be_zero else f"must be above 0 {_UNITS[name][0]}"
        raise table.error(is_bad.argmax(), f"the {name} {rule}", column.place)
    return values


def _may_be_in_the_other_unit(name: str, values: Floats) -> bool:
    if name == "temperature" and values.min() < _COLDEST:
        return True
    return bool(0 < np.abs(values).max() < _BEYOND_THE_OTHER_UNIT.get(name, 0))


def _no_unit(table: Table, name: str, column: Column) -> InputError:
    ours, theirs = _UNITS[name]
    return InputError(
        f"{table.name}: the column {column.header!r} names no unit, and its values could be in "
        f"{theirs}; call it '{column.stem} ({theirs})', or else '{column.stem} ({ours})'"
    )


def _as_they_are(table: Table, names: list[str]) -> dict[str, Any]:
    places = {name: table.headers.index(name) for name in names if name in table.headers}
    return {name: pd.Series(table.own_values(at)).infer_objects() for name, at in places.items()}


def _carrier_type(table: Table, mobility: Column) -> dict[str, Any]:
    """The column of carriers, if the mobility's header or another column's cells name them."""
    if mobility.carrier_type:
        return {"carrier_type": mobility.carrier_type}
    for place, header in enumerate(table.headers):
        cells = [str(cell or "").lower() for cell in table.texts(place)]
        if _is_of_carriers(table, header, set(cells) - {""}):
            carriers = [_CARRIER_OF.get(cell) for cell in cells]
            if None in carriers:
                raise table.error(carriers.index(None), "write 'hole' or 'electron'", place)
            return {"carrier_type": carriers}
    return {}


def _is_of_carriers(table: Table, header: str, words: set[str]) -> bool:
    if _OF_CARRIERS.fullmatch(bare(header)):
        # A column "carriers" may also count them.
        return not all(word[0].isdigit() for word in words)
    if not words or not words <= _CARRIER_OF.keys():
        return False
    are_letters = all(len(word) == 1 for word in words)
    if are_letters and not _OF_SAMPLES.fullmatch(bare(header)):
        raise InputError(
            f"{table.name}: the letters in the column {header!r} could name carriers or samples; "
            "call it 'carrier', or else 'sample'"
        )
    return not are_letters
