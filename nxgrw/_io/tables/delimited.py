"""Rows of text into a table: finding the header and the delimiter, and skipping the rest."""

import csv
import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

import numpy as np

from nxgrw._base.errors import InputError
from nxgrw._base.progress import Progress
from nxgrw._io.tables.headers import candidates, columns_of, looks_like_header
from nxgrw._io.tables.table import TEXT, Table
from nxgrw._io.tables.vocabulary import DIMENSION_OF, MEASUREMENT, unit_factor
from nxgrw._io.text import is_number, plain_value, unguard_text

COMMENT_STARTS = ("#", "%", "//", "!")
# What a spreadsheet leaves in a cell whose formula failed. A row that starts so is no comment.
_FAILED_FORMULA = re.compile(r"#(N/A|NAME\?|(DIV/0|VALUE|REF|NUM|NULL|SPILL)!)")
# None stands for white space.
_DELIMITERS = (",", ";", "\t", "|", None)
#: The header is looked for in so many lines.
HEADER_SEARCH = 500
# A line with more words is prose, which holds an "x" or a "to" somewhere.
_MOST_WORDS = 60
# Around a unit in a row of them; alone, these mark a column that has none.
_NO_UNIT = "'()[]-–—−"
# Rows that are turned into an array at once, since Python's strings take far more memory.
_CHUNK = 20_000
# So many lines of a long table are read first, to see what its columns hold.
_FIRST_ROWS = 300
_METADATA = re.compile(r'"?# nxgrw: ([^=]+) = ([^,;\t"]*)')
# A cell in quotes, or one with no white space.
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
# The same, but a name keeps the brackets after it, as in: energy (eV)
_HEADER_WORD = re.compile(r'"((?:[^"]|"")*)"|([^\s(\[]+(?:\s*[(\[][^)\]]*[)\]][^\s(\[]*)*)')
# A cell that leaves a bracket open, and one that closes it.
_OPENS = re.compile(r"[(\[][^)\]]*$")
_CLOSES = re.compile(r"[^(\[]*[)\]]")

#: A row's number in its file, and its cells.
Row = tuple[int, list[Any]]


class SplitLine(NamedTuple):
    """One reading of a line, which may be the header."""

    number: int
    delimiter: str | None
    cells: list[str]


def metadata_line(key: str, value: object) -> str:
    """A comment without quotes or delimiters, so that it survives a spreadsheet."""
    text = quote(str(value), safe="+")
    if isinstance(value, str) and not isinstance(plain_value(text), str):
        # Text that looks like a number gets its first character encoded, so that it stays text.
        text = f"%{ord(text[0]):02X}{text[1:]}"
    return f"# nxgrw: {quote(key, safe=' ')} = {text}"


def _read_metadata(titles: Iterable[str]) -> dict[str, Any]:
    metadata = {}
    for match in filter(None, map(_METADATA.match, titles)):
        key, text = match.groups()
        value = plain_value(text.strip())
        metadata[unquote(key)] = unquote(value) if isinstance(value, str) else value
    return metadata


def split_words(line: str, pattern: re.Pattern[str] = _WORD) -> list[str]:
    if '"' not in line and pattern is _WORD:
        return line.partition(" #")[0].split()
    return [bare or quoted.replace('""', '"') for quoted, bare in pattern.findall(line)]


def _split_header(line: str, delimiter: str | None) -> list[str]:
    # A header may be written as a comment. A very long line is none, and is cut to save time.
    line = re.sub(r"^\s*(#+|%+|//|!)\s*(?![,;\t])", "", line)[:20_000]
    if delimiter is None:
        return split_words(line, _HEADER_WORD)
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return _with_whole_brackets(cells, delimiter)


def _with_whole_brackets(cells: list[str], delimiter: str) -> list[str]:
    """A header that is typed by hand has no quotes around J(AB,eff)."""
    joined: list[str] = []
    for cell in cells:
        if joined and _OPENS.search(joined[-1]) and _CLOSES.match(cell):
            joined[-1] += delimiter + cell
        else:
            joined.append(cell)
    return joined


def _is_data(cells: Sequence[Any]) -> bool:
    filled = [str(cell) for cell in cells if cell not in (None, "")]
    return len(filled) > 1 and 2 * sum(map(is_number, filled)) >= len(filled)


def no_header_error(name: str, kind: str, first: str) -> InputError:
    if kind == MEASUREMENT:
        return InputError(
            f"{name} is no table of mobilities: no header such as 'temperature (K), field (V/cm), "
            f"mobility (cm2/Vs)' was found (it begins {first[:60]!r})"
        )
    expected = "id, x, y, z, energy" if kind == "sites" else "i, j, coupling, reorganization"
    return InputError(
        f"{name} is not a state file, GraphML or a table of {kind}: no header such as "
        f"'{expected}' was found (it begins {first[:60]!r}). Name other columns with columns= "
        "(--column NAME=HEADER)"
    )


def find_header(
    options: Iterable[SplitLine], kind: str, mapping: Mapping[str, Any]
) -> SplitLine | None:
    """Of the lines before the data, the last that names the most columns."""
    best = None
    most = 0
    for option in options:
        is_later = False
        if best is not None and option.number > best.number:
            is_later = True
            if option.delimiter == best.delimiter and _is_data(option.cells):
                break
        score = looks_like_header(option.cells, kind, mapping)
        if score > most or (is_later and score == most):
            best = option
            most = score
    return best


def header_options(lines: list[str]) -> Iterator[SplitLine]:
    for number, line in enumerate(lines[:HEADER_SEARCH]):
        if _METADATA.match(line):
            continue
        for delimiter in _DELIMITERS:
            cells = _split_header(line, delimiter)
            if delimiter is not None or len(cells) <= _MOST_WORDS:
                yield SplitLine(number, delimiter, cells)


def parse_text(name: str, text: str, kind: str, mapping: Mapping[str, Any]) -> Table:
    lines = text.split("\n")
    if any(isinstance(place, int) for place in mapping.values()):
        header = _numbered(lines, kind)
    else:
        header = find_header(header_options(lines), kind, mapping)
    if header is None:
        raise no_header_error(name, kind, next((line for line in lines if line.strip()), ""))
    at, delimiter, headers = header

    # A comment just under the header may hold the units.
    below = _split_header(lines[at + 1], delimiter) if at + 1 < len(lines) else []
    if len(below) == len(headers) and lines[at + 1].lstrip().startswith(COMMENT_STARTS):
        headers = _with_unit_row(headers, below, kind, mapping) or headers

    # R quotes its header and its rows' names, and gives those names no header.
    is_quoted = at >= 0 and all(line.startswith('"') for line in lines[at : at + 2])
    if is_quoted and len(below) == len(headers) + 1 and below[-1]:
        headers = ["", *headers]

    def row_by_row(lines: list[str]) -> Table:
        rows = _rows(name, lines, at + 1, delimiter)
        titles = lines[: max(at, 0)]
        return assemble(name, headers, rows, titles, kind, mapping, aligned=delimiter is not None)

    if len(lines) > at + _FIRST_ROWS and not _holds(text, lines, at + 1, '"'):
        table = row_by_row(lines[: at + _FIRST_ROWS])
        with suppress(ValueError):
            return _with_plain_body(
                table, text, lines, delimiter, _quantities(table, kind, mapping)
            )
    return row_by_row(lines)


def _holds(text: str, lines: list[str], first: int, *marks: str) -> bool:
    """Whether any of the `marks` stands in a line from the `first` on."""
    offset = sum(map(len, lines[:first])) + first
    return any(text.find(mark, offset) >= 0 for mark in marks)


def _quantities(table: Table, kind: str, mapping: Mapping[str, Any]) -> dict[int, int]:
    """The columns that may be physical quantities and show a decimal point, with its first row."""
    possible = candidates(columns_of(table.headers, kind), kind, mapping)
    named = [(name, column.place) for name in possible for column in possible[name]]
    labels = {place for name, place in named if name not in DIMENSION_OF}
    dotted = {}
    for place in {place for _, place in named} - labels:
        rows = np.flatnonzero(np.strings.find(table.columns[place], ".") >= 0)
        if len(rows) and f"type of {table.headers[place]}" not in table.metadata:
            dotted[place] = int(rows[0])
    return dotted


def _with_plain_body(
    table: Table, text: str, lines: list[str], delimiter: str | None, dotted: dict[int, int]
) -> Table:
    """The whole of a `table` whose first rows are read, by NumPy's parser.

    That turns the `dotted` columns into numbers at once, in a fraction of the time. It raises a
    ValueError for any row that is not plain: a blank, a comment, a gap or another kind of number.
    """
    if not dotted or _holds(text, lines, table.rows[0] - 1, *COMMENT_STARTS):
        raise ValueError
    end = len(lines)
    while not lines[end - 1].strip():
        end -= 1
    fields = [
        (str(place), float if place in dotted else object) for place in range(len(table.headers))
    ]
    is_padded = delimiter is not None and _holds(text, lines, table.rows[0] - 1, " ")
    chunks = []
    with Progress(f"reading {table.name}", unit="rows") as progress:
        for first in range(table.rows[0] - 1, end, _CHUNK):
            chunk = lines[first : min(first + _CHUNK, end)]
            if not all(map(str.strip, chunk)):
                raise ValueError
            parsed = np.loadtxt(chunk, fields, comments=None, delimiter=delimiter, ndmin=1)
            chunks.append([_as_column(parsed[name], is_padded) for name, _ in fields])
            progress.advance(len(chunk))
    columns = list(map(np.concatenate, zip(*chunks, strict=True)))
    rows = np.arange(table.rows[0], end + 1)
    return dataclasses.replace(table, columns=columns, rows=rows, dotted=dotted)


def _as_column(parsed: np.ndarray, is_padded: bool) -> np.ndarray:
    if parsed.dtype != object:
        return parsed.copy()
    return np.array([cell.lstrip(" ") for cell in parsed] if is_padded else parsed, TEXT)


def _numbered(lines: list[str], kind: str) -> SplitLine | None:
    """The header, where columns go by number. One right above the data still names the others."""
    for number, line in enumerate(lines[:HEADER_SEARCH]):
        if line.lstrip().startswith(COMMENT_STARTS):
            continue
        # A comma with no blank after it may be a decimal mark, so it is tried last.
        delimiters = (";", ",") if ", " in line else (";", "\t", "|", None, ",")
        for delimiter in delimiters:
            cells = _split_header(line, delimiter)
            if not _is_data(cells):
                continue
            for above in reversed(range(number)):
                names = _split_header(lines[above], delimiter)
                if len(names) == len(cells) and candidates(columns_of(names, kind), kind, {}):
                    return SplitLine(above, delimiter, names)
            names = [f"column {place}" for place in range(len(cells))]
            return SplitLine(number - 1, delimiter, names)
    return None


def _is_comment(line: str) -> bool:
    return line.startswith(COMMENT_STARTS) and not _FAILED_FORMULA.match(line)


def _rows(name: str, lines: list[str], first: int, delimiter: str | None) -> Iterator[Row]:
    number = first
    within_row = False

    def content() -> Iterator[str]:
        nonlocal number, within_row
        for line in itertools.islice(lines, first, None):
            number += 1
            # The reader asks for a second line only from inside a quoted cell.
            if within_row or not _is_comment(line.lstrip()):
                within_row = delimiter is not None
                yield line + "\n"

    if delimiter is None:
        yield from ((number, split_words(line)) for line in content())
        return
    try:
        for cells in csv.reader(content(), delimiter=delimiter, skipinitialspace=True):
            within_row = False
            yield number, cells
    except csv.Error as error:
        raise InputError(f"{name}, row {number}: {error}; is a quote left open?") from error


def assemble(
    name: str,
    headers: list[str],
    rows: Iterator[Row],
    titles: list[str],
    kind: str,
    mapping: Mapping[str, Any],
    aligned: bool = True,
) -> Table:
    """Gather text rows into columns. `aligned` rows may leave out empty cells at their end."""
    metadata = _read_metadata(titles)
    headers = [unguard_text(header.strip()) for header in headers]
    while headers and not headers[-1]:
        headers.pop()
    width = len(headers)

    # All cells in one flat list, row after row, and each row's number in the file.
    chunks: list[np.ndarray] = []
    numbers: list[int] = []
    pending: list[str] = []
    with Progress(f"reading {name}", unit="rows") as progress:
        for number, cells in rows:
            if len(cells) != width or not cells[-1].strip():
                cells = _fitted(f"{name}, row {number}", cells, width, aligned)
                if not cells:
                    continue
            # Only a row before the first of the data can be one of units.
            with_units = None if numbers else _with_unit_row(headers, cells, kind, mapping)
            if with_units:
                headers = with_units
                continue
            numbers.append(number)
            pending += cells
            if len(numbers) % _CHUNK == 0:
                chunks.append(np.array(pending, TEXT))
                pending = []
                progress.advance(_CHUNK)
    chunks.append(np.array(pending, TEXT))

    columns = [np.concatenate([chunk[place::width] for chunk in chunks]) for place in range(width)]
    titles = [title for title in titles if not _METADATA.match(title)]
    return Table(name, headers, columns, np.array(numbers), metadata, titles)


def _fitted(row: str, cells: list[str], width: int, aligned: bool) -> list[str]:
    """Padded or cut to `width`; or none at all, for a blank row or a comment."""
    filled = [place for place, cell in enumerate(cells) if cell.strip()]
    is_comment = filled == [0] and cells[0].startswith(COMMENT_STARTS) and width > 1
    if not filled or is_comment:
        return []
    is_short = len(cells) < width
    if filled[-1] >= width or (is_short and not aligned):
        hint = "; is a cell empty?" if is_short else ""
        raise InputError(f"{row}: {filled[-1] + 1} cells, but the header has {width}{hint}")
    return (cells + [""] * width)[:width]


def _with_unit_row(
    headers: list[str], cells: list[str], kind: str, mapping: Mapping[str, Any]
) -> list[str] | None:
    """The headers with their units, if `cells` is a row of units."""
    named = list(headers)
    found = False
    possible = candidates(columns_of(headers, kind), kind, mapping)
    columns = [(name, column) for name in possible for column in possible[name]]
    for name, column in columns:
        place = column.place
        stated = column.unit
        if name not in DIMENSION_OF or not cells[place].strip():
            continue
        found = True
        unit = cells[place].strip().strip(_NO_UNIT)
        if unit:
            factor = unit_factor(unit, name)
            if not factor or (stated and unit_factor(stated, name) != factor):
                return None
            named[place] = headers[place] if stated else f"{headers[place]} ({unit})"
    return named if found else None
