"""Tables out of text, xlsx and Parquet files and data frames."""

import io
import itertools
import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nxgrw._base.errors import DataWarning, Error, InputError, import_extra, warn
from nxgrw._base.files import PathLike
from nxgrw._io import content
from nxgrw._io.cif import refuse_cif
from nxgrw._io.tables import delimited
from nxgrw._io.tables.delimited import SplitLine
from nxgrw._io.tables.headers import looks_like_header
from nxgrw._io.tables.table import TEXT, Table

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

#: The key in `DataFrame.attrs` under which the graph's attributes travel.
ATTRS_KEY = "nxgrw"


def open_table(
    path: PathLike, kind: str, mapping: Mapping[str, Any], encoding: str | None
) -> Table:
    """The table of `kind` ("sites", "pairs" or "measurement") in a file of any container."""
    container = content.kind_of(path)
    if container == "xlsx":
        return _from_workbook(path, kind, mapping)
    if container == "parquet":
        table = from_frame(_read_parquet(path), str(path))
        table.rows = range(1, len(table.rows) + 1)
        if not looks_like_header(table.headers, kind, mapping):
            raise delimited.no_header_error(str(path), kind, ", ".join(table.headers))
        return table
    if container == "xls":
        raise InputError(f"{path} is in the old Excel format; save it as xlsx or CSV")
    if container != "text":
        raise InputError(f"{path} is a {container} file, not a table of {kind}; give it alone")
    refuse_cif(path)
    text, assumed = content.read_text(path, encoding)
    if assumed and encoding is not None:
        raise InputError(f"{path} is not in {encoding}; name another with encoding= (--encoding)")
    table = delimited.parse_text(str(path), text, kind, mapping)
    if assumed:
        _warn_if_not_ascii(table)
    return table


def _warn_if_not_ascii(table: Table) -> None:
    """A unit's symbol in a header, or a no-break space, confirms the assumed code page."""
    headers = (re.sub("[Å²°µ±·]", "", header) for header in table.headers)
    cells = (cell for column in table.columns if column.dtype == TEXT for cell in column.tolist())
    for text in itertools.chain(headers, cells):
        if not text.replace("\xa0", "").isascii():
            warn(
                f"{table.name} is not UTF-8, so it was read as Windows-1252, giving {text!r}; if "
                "that is wrong, pass encoding= (--encoding)",
                DataWarning,
            )
            return


def tables_in(path: PathLike, mapping: Mapping[str, Any], encoding: str | None) -> set[str]:
    """Which of "sites" and "pairs" a file seems to hold, from its headers alone."""
    held = set()
    for lines in _possible_headers(path, encoding):
        # A table of pairs with an index column would pass for sites too.
        if delimited.find_header(lines, "pairs", mapping):
            held.add("pairs")
        elif delimited.find_header(lines, "sites", mapping):
            held.add("sites")
    return held


def _possible_headers(path: PathLike, encoding: str | None) -> list[list[SplitLine]]:
    """For each sheet of a workbook, or for the one table of any other file."""
    container = content.kind_of(path)
    if container == "xlsx":
        with _workbook(path) as sheets:
            return [_first_lines(rows) for _, rows in sheets]
    if container == "parquet":
        return [[SplitLine(0, None, [str(header) for header in _read_parquet(path).columns])]]
    if container == "text":
        text = content.start_of_text(path, encoding)
        return [list(delimited.header_options(text.splitlines()))]
    return []


def _first_lines(rows: Iterator[delimited.Row]) -> list[SplitLine]:
    first_rows = itertools.islice(rows, delimited.HEADER_SEARCH)
    return [SplitLine(number, None, cells) for number, cells in first_rows]


def from_frame(frame: pd.DataFrame, name: str) -> Table:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{name} must be a pandas DataFrame, not a {type(frame).__name__}")
    rows = frame.index
    metadata = dict(frame.attrs.get(ATTRS_KEY, {}))
    headers = [str(header) for header in frame.columns]
    series = [frame.iloc[:, place] for place in range(len(headers))]
    for level, label in enumerate(rows.names):
        is_row_numbers = label is None and rows.equals(pd.RangeIndex(len(rows)))
        if label not in frame.columns and not is_row_numbers:
            headers.append("" if label is None else str(label))
            series.append(rows.get_level_values(level))
    return Table(name, headers, list(map(_cells, series)), rows, metadata)


def _cells(column: pd.Series | pd.Index) -> np.ndarray:
    if column.dtype.kind in "iufb" and not column.hasnans:
        return np.asarray(column.to_numpy(getattr(column.dtype, "numpy_dtype", None)))
    return np.asarray(column.to_numpy(object))


def _read_parquet(path: PathLike) -> pd.DataFrame:
    parquet = import_extra("pyarrow.parquet", "parquet")
    data = content.read_bytes(path, 1)
    try:
        facts = parquet.ParquetFile(io.BytesIO(data)).metadata
        stored = sum(
            facts.row_group(group).total_byte_size for group in range(facts.num_row_groups)
        )
        content.check_size(path, max(stored, 8 * facts.num_rows * facts.num_columns), 6)
        return pd.read_parquet(io.BytesIO(data), dtype_backend="numpy_nullable")
    except Error:
        raise
    except Exception as error:
        raise InputError(f"{path} is a truncated or damaged Parquet file ({error})") from error


@contextmanager
def _workbook(path: PathLike) -> Iterator[list[tuple[str, Iterator[delimited.Row]]]]:
    """Each sheet's title, and its rows as text."""
    openpyxl = import_extra("openpyxl", "excel")
    data = io.BytesIO(content.read_bytes(path, 1))

    def rows(sheet: "ReadOnlyWorksheet") -> Iterator[delimited.Row]:
        # Other programs record a wrong extent, which would cut rows off.
        sheet.reset_dimensions()
        for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, ["" if cell is None else str(cell) for cell in cells]

    try:
        uncompressed = sum(entry.file_size for entry in zipfile.ZipFile(data).infolist())
        content.check_size(path, uncompressed, 2)
        book = openpyxl.load_workbook(data, read_only=True, data_only=True)
        yield [(sheet.title, rows(sheet)) for sheet in book.worksheets]
    except Error:
        raise
    except Exception as error:
        raise InputError(
            f"{path} is a truncated or damaged xlsx file, or another zip ({error})"
        ) from error


def _from_workbook(path: PathLike, kind: str, mapping: Mapping[str, Any]) -> Table:
    """The one sheet that holds this kind of table, so a workbook may hold both."""
    tables = []
    with _workbook(path) as sheets:
        for title, rows in sheets:
            start = _first_lines(rows)
            header = delimited.find_header(start, kind, mapping)
            if header is None or (
                kind == "sites" and looks_like_header(header.cells, "pairs", mapping)
            ):
                continue
            # A sheet's rows are numbered from 1.
            titles = [" ".join(line.cells) for line in start[: header.number - 1]]
            first_rows = ((line.number, line.cells) for line in start[header.number :])
            body = itertools.chain(first_rows, rows)
            name = f"{path} (sheet {title!r})"
            table = delimited.assemble(name, header.cells, body, titles, kind, mapping)
            table.uncalculated = _uncalculated_formulas(path, title, header.number)
            tables.append(table)
    if len(tables) > 1:
        raise InputError(f"{tables[0].name} and {tables[1].name} both hold {kind}; keep one")
    if not tables:
        raise delimited.no_header_error(str(path), kind, "")
    return tables[0]


def _uncalculated_formulas(path: PathLike, title: str, header_row: int) -> dict[int, str]:
    """By column, the first cell below the header whose formula has no stored result.

    Libraries that write formulas do not calculate them. openpyxl stores no result, and XlsxWriter
    stores 0 for each.
    """
    import openpyxl

    data = io.BytesIO(content.read_bytes(path, 1))
    archive = zipfile.ZipFile(data)
    sheets = (name for name in archive.namelist() if "worksheets/" in name)
    if not any(re.search(rb"<(\w+:)?f[ >/]", archive.read(name)) for name in sheets):
        return {}

    def cells(data_only: bool) -> Iterator[Any]:
        sheet = openpyxl.load_workbook(data, read_only=True, data_only=data_only)[title]
        sheet.reset_dimensions()
        return itertools.chain.from_iterable(sheet.iter_rows(min_row=header_row + 1))

    pairs = zip(cells(data_only=False), cells(data_only=True), strict=True)
    results = [result for formula, result in pairs if formula.data_type == "f"]
    if any(result.value not in (0, None) for result in results):
        # A formula may give empty text, which has a type of its own.
        results = [result for result in results if result.value is None]
    empty = [result for result in results if result.data_type == "n"]
    return {cell.column - 1: cell.coordinate for cell in reversed(empty)}
