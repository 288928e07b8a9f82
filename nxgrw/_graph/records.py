"""Columns into the attribute dictionaries of a graph's nodes or arcs, quickly and compactly."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from nxgrw._base.arrays import Ints

# A column recurs if it has so few distinct numbers,
_FEW = 8
# which is worth finding out beyond so many rows.
_MANY = 10_000


def _codes(column: np.ndarray) -> Ints | None:
    """Where a few numbers recur, as on a lattice, which of them each one is."""
    if column.dtype != float or len(column) <= _MANY:
        return None
    bits = np.ascontiguousarray(column).view(np.int64)
    few = np.unique(bits[:: len(bits) // _MANY])
    if len(few) > _FEW:
        return None
    codes = np.searchsorted(few[:-1], bits)
    return codes if (few[codes] == bits).all() else None


def _blank(keys: Iterable[Any]) -> dict[Any, Any]:
    """A plain dictionary whose copies share one table of keys, and so take half the memory."""
    # CPython does that for a class's instances, and trims their spare room as more are made.
    holder = type("Holder", (), {})
    for _ in range(32):
        blank = vars(holder())
        for key in keys:
            blank[key] = None
    return blank


def _complete_records(columns: dict[str, np.ndarray], count: int) -> list[dict[str, Any]]:
    """Copying a dictionary that holds the recurring numbers beats filling a new one."""
    # Rows are of one kind if they agree in all the columns that recur.
    kinds = np.zeros(count, np.int64)
    varying = []
    for key, column in columns.items():
        codes = _codes(column) if kinds.max(initial=0) < _MANY else None
        if codes is None:
            varying.append(key)
        else:
            kinds = kinds * _FEW + codes

    examples = np.full(kinds.max(initial=0) + 1, -1)
    examples[kinds] = np.arange(count)
    blank = _blank(columns)
    models = np.empty(len(examples), object)
    for kind in np.flatnonzero(examples >= 0):
        models[kind] = blank.copy()
        for key, column in columns.items():
            models[kind][key] = column[examples[kind]].item()

    records = list(map(dict.copy, models[kinds].tolist()))
    for key in varying:
        for record, value in zip(records, columns[key].tolist(), strict=True):
            record[key] = value
    return records


def records_of(columns: dict[str, np.ndarray], count: int) -> Iterable[dict[str, Any]]:
    if all(c.dtype != object and np.isfinite(c).all() for c in columns.values()):
        return _complete_records(columns, count)
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    # Gaps are None or NaN, which alone differs from itself.
    return (
        {k: v for k, v in zip(columns, row, strict=True) if v is not None and v == v}
        for row in rows
    )
