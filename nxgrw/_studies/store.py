"""A sweep's file: one comment line with its format and settings, then CSV rows as they finish."""

import csv
import io
import json
import os
import sys
from pathlib import Path
from typing import IO, Any

import pandas as pd

from nxgrw._base.errors import InputError
from nxgrw._base.files import PathLike, check_writable, existing_file, locked, replacing
from nxgrw._io.text import guard_text, unguard_text
from nxgrw._transport.results import plain

FORMAT_VERSION = 1
_MAGIC = "# nxgrw sweep "
_PARAMETER_TYPES = {
    "frame": int,
    "seed": int,
    "axis": str,
    "carriers": int,
    "disorder_scale": float,
    "temperature": float,
    "field": float,
}
_TYPES: dict[str, Any] = {
    **_PARAMETER_TYPES,
    **dict.fromkeys(("tau", "tau_mean", "length", "mobility", "error_bound"), float),
    **dict.fromkeys(("method", "warning", "error"), str),
}
PARAMETERS = tuple(_PARAMETER_TYPES)
Row = dict[str, Any]


def key_of(row: Row) -> tuple[Any, ...]:
    return tuple(row[name] for name in PARAMETERS)


def _enter(rows: dict[tuple[Any, ...], Row], row: Row) -> None:
    """A later row for a point replaces the earlier, but a failure never replaces a result."""
    earlier = rows.get(key_of(row))
    if earlier is None or earlier["error"] or not row["error"]:
        rows[key_of(row)] = row


def to_table(rows: list[Row]) -> pd.DataFrame:
    dtypes = {int: "Int64", float: "float64", str: "string"}
    return pd.DataFrame(
        {
            name: pd.Series([row.get(name) for row in rows], dtype=dtypes[kind])
            for name, kind in _TYPES.items()
        }
    )


def _line(row: Row) -> str:
    cells = [row.get(name) for name in _TYPES]
    # One row is one line, so a write that is cut short can only tear the last row.
    cells = [guard_text(" ".join(c.split())) if isinstance(c, str) else c for c in cells]
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue()


def _parse(path: PathLike, content: bytes) -> tuple[dict[str, Any], dict[tuple[Any, ...], Row]]:
    text = io.TextIOWrapper(io.BytesIO(content), "utf-8-sig", "replace").read()
    *lines, _torn = text.split("\n")
    try:
        if not text.startswith(_MAGIC):
            raise ValueError
        header = json.loads(lines[0].removeprefix(_MAGIC))
        version, settings = header["format_version"], dict(header["settings"])
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError(f"{path} is not a sweep file, or its first line was changed") from None
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version!r}, and this nxgrw reads version "
            f"{FORMAT_VERSION}; upgrade nxgrw"
        )
    if lines[1:2] != [",".join(_TYPES)]:
        raise InputError(f"{path}: its columns were changed; they must be {','.join(_TYPES)}")
    rows: dict[tuple[Any, ...], Row] = {}
    for number, line in enumerate(lines[2:], 3):
        if not line.strip():
            continue
        try:
            cells = zip(_TYPES.items(), next(csv.reader([line])), strict=True)
            row = {name: kind(unguard_text(cell)) if cell else None for (name, kind), cell in cells}
        except (ValueError, csv.Error):
            raise InputError(f"{path}, row {number} is damaged; delete that line") from None
        _enter(rows, row)
    return settings, rows


def read_sweep(path: PathLike) -> pd.DataFrame:
    """The rows that `sweep` saved, finished or not. `attrs["settings"]` says what they are for."""
    settings, rows = _parse(path, existing_file(path).read_bytes())
    table = to_table(list(rows.values()))
    table.attrs["settings"] = settings
    return table


class Store:
    """The rows of one sweep, kept in step with its file if it has one.

    Other sweeps with the same settings may be adding to that file at the same time.
    """

    def __init__(self, path: PathLike | None, settings: dict[str, Any]) -> None:
        self.settings = json.loads(json.dumps(plain(settings)))
        self.rows: dict[tuple[Any, ...], Row] = {}
        self._file = None if path is None else check_writable(path)
        header = json.dumps({"format_version": FORMAT_VERSION, "settings": self.settings})
        self._start = f"{_MAGIC}{header}\n{','.join(_TYPES)}\n".encode()
        self.tidy()

    def add(self, row: Row) -> None:
        _enter(self.rows, row)
        if self._file is None:
            return
        with locked(self._file) as stream:
            if self._can_append(stream):
                stream.write(_line(row).encode())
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
        if content := stream.read():
            stored, rows = _parse(file, content)
            names = sorted(stored | self.settings)
            if other := [name for name in names if stored.get(name) != self.settings.get(name)]:
                if other == ["correlated_energies"]:
                    other = ["an earlier nxgrw drew correlated energies that favoured x"]
                raise InputError(
                    f"{file} holds a sweep with other settings ({', '.join(other)}); it is left "
                    "as it is, so choose another file"
                )
            for row in self.rows.values():
                _enter(rows, row)
            self.rows = rows
        if sys.platform == "win32":
            stream.close()  # It holds no lock there, and an open file cannot be replaced.
        with replacing(file) as temporary:
            temporary.write_bytes(self._start + "".join(map(_line, self.rows.values())).encode())
