"""A sweep's file: one comment line with its format and settings, then CSV rows as they finish."""

from __future__ import annotations

import csv
import io
import json
import os
import sys
from collections.abc import Callable, Container, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import pandas as pd

from nxgrw._base.errors import InputError
from nxgrw._base.files import PathLike, check_writable, existing_file, locked, replacing
from nxgrw._base.parameters import SWEPT
from nxgrw._io.content import decode, kind_of, start_of_text
from nxgrw._io.text import guard_text, unguard_text
from nxgrw._transport.results import plain

#: Raise it with any change that gives a stored point another result. Files from 0.4.0 have none.
RESULTS_VERSION = 3
_MAGIC = "# nxgrw sweep "
# A torn last line may end within a character, which would make the whole file pass for no UTF-8.
_WITHIN_A_LINE = bytes(range(256)).translate(None, b"\n\r\0")
#: The columns that are parameters in every sweep. Beside a time of flight the length is a result.
#: A fit to a measurement adds its trial widths.
PARAMETERS = (*(name for name in SWEPT if name != "length"), "trial_sigma")
_TYPES: dict[str, Any] = {
    **{name: int for name, row in SWEPT.items() if row.kind == "whole"},
    **dict.fromkeys(("carrier_type", "axis", "method", "no_kink", "warning", "error"), str),
    "dispersive": bool,
    "runs": int,
}
# The format that is written lists its columns. Format 1, which is only read, has these.
_FORMAT_1 = (
    "frame", "seed", "axis", "carriers", "disorder_scale", "temperature", "field", "tau",
    "tau_mean", "length", "mobility", "error_bound", "method", "warning", "error",
)  # fmt: skip

Row = dict[str, Any]
Rows = dict[tuple[Any, ...], Row]


def flight_time_in(columns: Container[str]) -> str | None:
    """The column that has the time across the film as it is. Beside it, the length is a result."""
    if "tau" in columns:
        return "tau"
    return "tau_transit" if "tau_transit" in columns else None


def key_of(row: Row) -> tuple[Any, ...]:
    length = None if flight_time_in(row) else row.get("length")
    return (*map(row.get, PARAMETERS), length)


def _enter(rows: Rows, row: Row) -> None:
    """A later row for a point replaces the earlier, but a failure never replaces a result."""
    key = key_of(row)
    earlier = rows.get(key)
    if earlier is None or earlier["error"] or not row["error"]:
        rows[key] = row


def to_table(rows: list[Row], columns: Sequence[str]) -> pd.DataFrame:
    dtypes = {int: "Int64", float: "float64", str: "string", bool: "boolean"}
    series = {}
    for name in columns:
        cells = [row.get(name) for row in rows]
        series[name] = pd.Series(cells, dtype=dtypes[_TYPES.get(name, float)])
    return pd.DataFrame(series)


def _line(row: Row, columns: Sequence[str]) -> str:
    cells = []
    for name in columns:
        cell = row.get(name)
        if isinstance(cell, str):
            # One row is one line, so a write that is cut short can only tear the last row.
            cell = guard_text(" ".join(cell.split()))
        cells.append(cell)
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue()


#: From a cell's text to its value. Text of another kind gives a ValueError.
_READERS: dict[type, Callable[[str], Any]] = {
    bool: lambda cell: ["False", "True"].index(cell) == 1,
    str: unguard_text,
    int: int,
    float: float,
}


class _Stored(NamedTuple):
    results_version: object
    settings: dict[str, Any]
    columns: Sequence[str]
    rows: Rows


def _parse(path: PathLike, content: bytes) -> _Stored:
    """A sweep's file. A last line with no end was cut short, and is dropped."""
    text = decode(content.rstrip(_WITHIN_A_LINE)).text
    *lines, _torn = text.split("\n")
    try:
        if not text.startswith(_MAGIC):
            raise ValueError
        header = json.loads(lines[0].removeprefix(_MAGIC))
        version = header["format_version"]
        settings = dict(header["settings"])
        columns = list(map(str, header["columns"])) if version == 2 else _FORMAT_1
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError(f"{path} is not a sweep file, or its first line was changed") from None
    if version not in (1, 2):
        raise InputError(
            f"{path} has format version {version!r}, and this nxgrw reads versions 1 and 2; "
            "upgrade nxgrw"
        )
    if lines[1:2] != [",".join(columns)] or "error" not in columns:
        raise InputError(f"{path}: its columns were changed; they must be {','.join(columns)}")

    rows: Rows = {}
    readers = [_READERS[_TYPES.get(name, float)] for name in columns]
    for number, line in enumerate(lines[2:], 3):
        if not line.strip():
            continue
        try:
            cells = zip(columns, readers, next(csv.reader([line])), strict=True)
            row = {name: read(cell) if cell else None for name, read, cell in cells}
        except (ValueError, csv.Error):
            raise InputError(f"{path}, row {number} is damaged; delete that line") from None
        _enter(rows, row)
    return _Stored(header.get("results_version"), settings, columns, rows)


def _refusal(file: Path, content: str) -> InputError:
    return InputError(f"{file} holds {content}; it is left as it is, so choose another file")


def is_a_sweeps_file(path: PathLike) -> bool:
    file = existing_file(path)
    return kind_of(file) == "text" and start_of_text(file, None).startswith(_MAGIC)


def read_sweep(path: PathLike) -> pd.DataFrame:
    """Read the rows that `sweep` saved, whether or not it finished.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    pandas.DataFrame
        The rows. Its ``attrs["settings"]`` says what they are for.

    Raises
    ------
    InputError
        If it is not a sweep's file, or is from a later release.
    """
    _, settings, columns, rows = _parse(path, existing_file(path).read_bytes())
    table = to_table(list(rows.values()), columns)
    table.attrs["settings"] = settings
    return table


class Store:
    """The rows of one sweep, kept in step with its file if it has one.

    Other sweeps with the same settings may be adding to that file at the same time.
    """

    def __init__(
        self, path: PathLike | None, settings: dict[str, Any], columns: Sequence[str]
    ) -> None:
        self.settings = json.loads(json.dumps(plain(settings)))
        self.rows: Rows = {}
        self.columns = columns
        self._file = None if path is None else check_writable(path)
        header = {
            "format_version": 2,
            "results_version": RESULTS_VERSION,
            "settings": self.settings,
            "columns": list(columns),
        }
        self._start = f"{_MAGIC}{json.dumps(header)}\n{','.join(columns)}\n".encode()
        self.tidy()

    def has_result(self, point: Row) -> bool:
        return key_of(point) in self.rows and not self.rows[key_of(point)]["error"]

    def add(self, row: Row) -> None:
        _enter(self.rows, row)
        if self._file is None:
            return
        with locked(self._file) as stream:
            if self._can_append(stream):
                stream.write(_line(row, self.columns).encode())
                stream.flush()
                os.fsync(stream.fileno())
            else:
                self._merge_with(self._file, stream)

    def tidy(self) -> None:
        """Rewrite the file without a torn last line, or failed rows that were done again."""
        if self._file is not None:
            with locked(self._file) as stream:
                self._merge_with(self._file, stream)

    def _can_append(self, stream: IO[bytes]) -> bool:
        """Whether the file is still this sweep's, and ends in a whole row."""
        if stream.read(len(self._start)) != self._start:
            return False
        stream.seek(-1, os.SEEK_END)
        return stream.read() == b"\n"

    def _merge_with(self, file: Path, stream: IO[bytes]) -> None:
        stream.seek(0)
        content = stream.read()
        if content:
            stored = _parse(file, content)
            self._require_same_sweep(file, stored)
            for row in self.rows.values():
                _enter(stored.rows, row)
            self.rows = stored.rows
        if sys.platform == "win32":
            stream.close()  # It holds no lock there, and an open file cannot be replaced.
        with replacing(file) as temporary:
            lines = (_line(row, self.columns) for row in self.rows.values())
            temporary.write_bytes(self._start + "".join(lines).encode())

    def _require_same_sweep(self, file: Path, stored: _Stored) -> None:
        if stored.results_version != RESULTS_VERSION:
            raise _refusal(
                file,
                "results from another version of nxgrw, whose methods differ, so new rows must not "
                "join them (read_sweep still opens it)",
            )
        names = sorted(stored.settings | self.settings)
        differing = [name for name in names if stored.settings.get(name) != self.settings.get(name)]
        # Rows are written in our columns, which would lose any others.
        if not differing and list(stored.columns) != list(self.columns):
            differing = sorted(set(stored.columns) ^ set(self.columns))
        if differing:
            raise _refusal(file, f"a sweep with other settings ({', '.join(differing)})")
