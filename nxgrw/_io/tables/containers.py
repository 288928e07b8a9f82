"""Tables out of text, xlsx and Parquet files and data frames."""

import io
import itertools
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from nxgrw._base.errors import Error, InputError, import_extra
from nxgrw._base.files import PathLike
from nxgrw._io import content
from nxgrw._io.cif import refuse_cif
from nxgrw._io.tables import delimited
from nxgrw._io.tables.headers import looks_like_header
from nxgrw._io.tables.table import Table

#: The key in `DataFrame.attrs` under which the graph's attributes travel.
ATTRS_KEY = "nxgrw"


def open_table(
    path: PathLike, kind: str, mapping: Mapping[str, Any], encoding: str | None
) -> Table:
    """The table of `kind` ("sites" or "pairs") in a file of any container."""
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
    table = delimited.parse_text(str(path), text, kind, mapping)
    if assumed:
        cells = (cell for column in table.columns for cell in column.tolist())
        # An Å that reads as a unit, or a no-break space, confirms the code page.
        texts = itertools.chain((h.replace("Å", "").replace("²", "") for h in table.headers), cells)
        if odd := next((t for t in texts if not t.replace("\xa0", "").isascii()), None):
            content.warn_of_code_page(str(path), odd)
    return table


def tables_in(path: PathLike, mapping: Mapping[str, Any], encoding: str | None) -> set[str]:
    """Which of "sites" and "pairs" a file seems to hold, from its headers alone."""
    container, options = content.kind_of(path), []
    if container == "xlsx":
        with _workbook(path) as sheets:
            options = [
                [(n, None, cells) for n, cells in itertools.islice(rows, delimited.HEADER_SEARCH)]
                for _, rows in sheets
            ]
    elif container == "parquet":
        options = [[(0, None, [str(header) for header in _read_parquet(path).columns])]]
    elif container == "text":
        text = content.start_as_text(content.read_start(path), encoding)
        options = [list(delimited.header_options(text.splitlines()))]
    held = set()
    for rows in options:
        # A table of pairs with an index column would pass for sites too.
        held |= set(
            itertools.islice(
                (k for k in ("pairs", "sites") if delimited.find_header(rows, k, mapping)), 1
            )
        )
    return held


def from_frame(frame: Any, name: str) -> Table:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{name} must be a pandas DataFrame, not a {type(frame).__name__}")
    rows, metadata = frame.index, dict(frame.attrs.get(ATTRS_KEY, {}))
    headers = [str(header) for header in frame.columns]
    series = [frame.iloc[:, place] for place in range(len(headers))]
    for level, label in enumerate(rows.names):
        if label not in frame.columns and (
            label is not None or not rows.equals(pd.RangeIndex(len(rows)))
        ):
            headers.append("" if label is None else str(label))
            series.append(rows.get_level_values(level))
    return Table(name, headers, list(map(_cells, series)), rows, metadata)


def _cells(column: Any) -> np.ndarray:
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

    def rows(sheet: Any) -> Iterator[delimited.Row]:
        # Other programs record a wrong extent, which would cut rows off.
        sheet.reset_dimensions()
        for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, ["" if cell is None else str(cell) for cell in cells]

    try:
        content.check_size(
            path, sum(entry.file_size for entry in zipfile.ZipFile(data).infolist()), 2
        )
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
            start = list(itertools.islice(rows, delimited.HEADER_SEARCH))
            header = delimited.find_header(((n, None, cells) for n, cells in start), kind, mapping)
            if header is not None and (
                kind == "pairs" or not looks_like_header(header[2], "pairs", mapping)
            ):
                titles = [" ".join(cells) for _, cells in start[: header[0] - 1]]
                body = itertools.chain(start[header[0] :], rows)
                name = f"{path} (sheet {title!r})"
                tables.append(delimited.assemble(name, header[2], body, titles, kind, mapping))
    if len(tables) > 1:
        raise InputError(f"{tables[0].name} and {tables[1].name} both hold {kind}; keep one")
    if not tables:
        raise delimited.no_header_error(str(path), kind, "")
    return tables[0]
