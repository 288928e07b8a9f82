"""A table of raw cells, and turning its columns into numbers, ids and text."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from nxgrw._base.arrays import Floats, Index, Ints, Mask
from nxgrw._base.doubts import doubt, option
from nxgrw._base.errors import InputError
from nxgrw._io.text import (
    NUMBER,
    PADDING,
    is_number,
    loose_id,
    native,
    plain_value,
    tidy_number,
    unguard_text,
)

TEXT = np.dtypes.StringDType()
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_TELLING_CELLS = 100
_GAPS = ("", "nan", "na", "n/a", "#n/a")


@dataclass
class Table:
    """Columns hold file text (TEXT), numbers or objects. `rows` are the labels for messages."""

    name: str
    headers: list[str]
    columns: list[np.ndarray]
    rows: Sequence[Any] | np.ndarray
    #: What nxgrw recorded about a table that it wrote.
    metadata: dict[str, Any] = field(default_factory=dict)
    titles: list[str] = field(default_factory=list)
    decimal: str | None = None
    #: By column of a workbook, its first cell with a formula that has no value, such as "C2".
    uncalculated: dict[int, str] = field(default_factory=dict)
    #: By column of text that is numbers already, a row that had a decimal point.
    dotted: dict[int, int] = field(default_factory=dict)
    #: For each decimal mark that was seen, the row and column where it first was.
    _marks: dict[str, tuple[int, int]] = field(default_factory=dict)
    _comma_is_decimal: bool = False

    @property
    def is_ours(self) -> bool:
        return "format_version" in self.metadata

    def foreign_headers(self, named: Mapping[str, Any]) -> list[str]:
        """Blank for a column that we wrote as the user's own, however familiar its name."""
        return [
            "" if f"own {header}" in self.metadata and header not in named.values() else header
            for header in self.headers
        ]

    def _filled_cells(self, column: int) -> Iterator[str]:
        """The first few, which tell what a column holds."""
        cells = (cell for cell in self.columns[column] if not _is_missing(cell))
        return map(str, itertools.islice(cells, _TELLING_CELLS))

    def is_numeric(self, column: int) -> bool:
        """Even if some cells hold a word such as NA."""
        return any(map(is_number, self._filled_cells(column)))

    def holds_fractions(self, column: int) -> bool:
        cells = self._filled_cells(column)
        return any(is_number(cell) and isinstance(loose_id(cell), str) for cell in cells)

    def sole_text(self, column: int) -> str | None:
        cells = {cell.strip(PADDING) for cell in self._filled_cells(column)}
        return cells.pop() if len(cells) == 1 else None

    def error(self, row: Index, problem: str, column: int | None = None) -> InputError:
        place = "" if column is None else f", column {self.headers[column]!r}"
        return InputError(f"{self.name}, row {self.rows[int(row)]}{place}: {problem}")

    def refuse_uncalculated(self, columns: Iterable[int]) -> None:
        for column in self.uncalculated.keys() & set(columns):
            raise InputError(
                f"{self.name}, column {self.headers[column]!r}: the formula in the cell "
                f"{self.uncalculated[column]} was never calculated; open the workbook in a "
                "spreadsheet program, recalculate it and save it"
            )

    def keep_rows(self, rows: Ints) -> None:
        """Drop all others. Call `check_decimal_marks` first."""
        self.columns = [column[rows] for column in self.columns]
        self.rows = [self.rows[row] for row in rows.tolist()]
        self._marks = {}
        self.dotted = {}

    def numbers(self, column: int) -> Floats:
        """Finite numbers. Call `check_decimal_marks` once all columns are read."""
        cells = self.columns[column]
        if column in self.dotted:
            self._note_mark(".", [self.dotted[column]], column)
        try:
            # NumPy's kinds: "T" is text, and "iuf" are numbers. Any other goes cell by cell.
            if cells.dtype.kind not in "iufT":
                raise ValueError
            values = self._all_at_once(column) if cells.dtype.kind == "T" else cells.astype(float)
        except ValueError:
            values = np.array(
                [self._number(c, row, column) for row, c in enumerate(cells.tolist())]
            )
        finite = np.isfinite(values)
        if not finite.all():
            row = int(finite.argmin())
            raise self.error(row, f"the cell is empty, NaN or infinite ({cells[row]})", column)
        return values

    def gaps(self, column: int) -> Mask:
        """The cells that hold no value."""
        if self.columns[column].dtype.kind == "f":
            return np.isnan(self.columns[column])  # type: ignore[no-any-return]
        cells = self.columns[column].tolist()
        return np.array([_is_missing(c) or str(c).strip(PADDING).lower() in _GAPS for c in cells])

    def close_gaps(self, column: int) -> Mask:
        """Put 0 in those, and say which they were."""
        cells = self.columns[column]
        is_gap = self.gaps(column)
        if is_gap.any():
            self.columns[column] = cells.copy()
            self.columns[column][is_gap] = "0" if cells.dtype.kind == "T" else 0
        return is_gap

    def _all_at_once(self, column: int) -> Floats:
        """The usual spellings of numbers. A ValueError leaves the column to `_number`."""
        cells = self.columns[column]
        # Python would read 1_000 as a number.
        if (np.strings.find(cells, "_") >= 0).any():
            raise ValueError
        try:
            values = cells.astype(float)
            marks = "."
        except ValueError:
            respelled = (c.replace(",", ".").lower().replace("d", "e") for c in cells.tolist())
            values = np.fromiter(map(float, respelled), float, len(cells))
            marks = ".,"
        for mark in marks:
            self._note_mark(mark, np.flatnonzero(np.strings.find(cells, mark) >= 0), column)
        return values

    def _note_mark(self, mark: str, rows: Sequence[int] | Ints, column: int) -> None:
        if len(rows):
            self._marks.setdefault(mark, (int(rows[0]), column))
        if mark == "," and not self._comma_is_decimal:
            texts = (tidy_number(str(self.columns[column][row])) for row in rows)
            self._comma_is_decimal = not all(map(_MAYBE_THOUSANDS.fullmatch, texts))

    def _number(self, cell: object, row: int, column: int) -> float:
        if isinstance(cell, int | float | np.number) and not isinstance(cell, bool | complex):
            return float(cell)
        text = "" if _is_missing(cell) else tidy_number(str(cell))
        match = NUMBER.fullmatch(text)
        if not match:
            problem = f"{cell!r} is not a number" if text else "the cell is empty"
            raise self.error(row, problem, column)
        mantissa = text[: match.end(1)]
        exponent = (match[2] or "0").lstrip("eEdD")
        for mark in ".,":
            if mark in mantissa:
                self._note_mark(mark, [row], column)
        return float(f"{mantissa.replace(',', '.')}e{exponent}")

    def check_decimal_marks(self) -> None:
        """Refuse what could be a thousands separator."""
        marks = self._marks
        other = {".": ",", ",": ".", None: None}[self.decimal]
        if other in marks or len(marks) == 2:
            row, column = marks[other or ","]
            cell = str(self.columns[column][row])
            raise self.error(row, f"{cell!r} has another decimal mark than the rest", column)
        if "," in marks and not self._comma_is_decimal and self.decimal is None:
            row, column = marks[","]
            problem = (
                f"the comma in {self.columns[column][row]!r} could mark decimals or thousands; "
                f"for decimals pass {option(decimal=',')}"
            )
            doubt(str(self.error(row, problem, column)))

    def texts(self, column: int) -> list[Any]:
        """The cells as Python values, with None for the empty ones."""
        cells = self.columns[column]
        if cells.dtype.kind == "T":
            if self.is_ours:
                return [unguard_text(cell) or None for cell in cells.tolist()]
            # NumPy 2.0.0 would strip "A " to "".
            return [cell.strip(PADDING) or None for cell in cells.tolist()]
        return [None if _is_missing(cell) else native(cell) for cell in cells.tolist()]

    def ids(self, column: int) -> np.ndarray:
        """Whole numbers if every cell is plainly one; else objects."""
        cells = self.columns[column]
        if cells.dtype.kind in "iu":
            return cells
        as_text = self.metadata.get(f"type of {self.headers[column]}") == "text"
        if cells.dtype.kind == "T" and not as_text:
            try:
                whole = cells.astype(np.int64)
                if (whole.astype(TEXT) == cells).all():
                    return whole
            except (ValueError, OverflowError):
                pass
        values = self.texts(column)
        if None in values:
            raise self.error(values.index(None), "the cell is empty", column)
        if cells.dtype.kind in "Tf" and not as_text:
            numbers = _whole_numbers(values)
            if numbers:
                return np.array(numbers)
        return np.fromiter(values, object, len(values))

    def own_values(self, column: int) -> np.ndarray:
        """One of the user's own columns, typed as recorded or as it looks."""
        values = self.texts(column)
        # NumPy's kinds: "T" is text, and "iufb" are numbers and booleans.
        if self.columns[column].dtype.kind == "T":
            recorded = self.metadata.get(f"type of {self.headers[column]}")
            if recorded != "text":
                typed = [None if value is None else plain_value(value) for value in values]
                if recorded or not any(isinstance(value, str) for value in typed):
                    values = typed
        elif self.columns[column].dtype.kind not in "iufb":
            values = [
                v if v is None or isinstance(v, int | float | str) else str(v) for v in values
            ]
        return np.fromiter(values, object, len(values))


def _whole_numbers(values: list[Any]) -> list[int] | None:
    """Ids that were saved as floats or padded. Leading zeros mark text."""
    numbers = []
    for value in values:
        text = str(value).replace(",", ".")
        if not is_number(text) or re.match(r"0\d|\d+[eEdD+-]", text):
            return None
        try:
            number = float(text)
        except ValueError:
            return None
        if not (abs(number) < 2**53 and number.is_integer()):
            return None
        numbers.append(int(number))
    return numbers


def _is_missing(cell: object) -> bool:
    if isinstance(cell, float):
        return math.isnan(cell)
    return cell is None or cell is pd.NA or cell is pd.NaT or (isinstance(cell, str) and not cell)


def look_up(table: Table, column: int, ids: Sequence[Any]) -> Ints:
    """The place in `ids` of each cell of a column."""
    codes, distinct = pd.factorize(table.ids(column))
    places = {site: place for place, site in enumerate(ids)}
    found = [places.get(site, -1) for site in distinct.tolist()]
    if -1 in found:
        # By other spellings. One that two sites share stands for neither.
        loose: dict[Any, int] = {}
        for place, site in enumerate(ids):
            loose[loose_id(site)] = -1 if loose_id(site) in loose else place
        for code, site in enumerate(distinct.tolist()):
            if found[code] < 0:
                found[code] = loose.get(loose_id(site), -1)
            if found[code] < 0:
                raise table.error(
                    (codes == code).argmax(),
                    f"unknown site id {site!r}; the sites' ids run from {ids[0]!r} to {ids[-1]!r}",
                    column,
                )
    return np.array(found, np.int32)[codes]
