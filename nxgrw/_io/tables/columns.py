"""A table whose columns have been identified, and what became of each."""

import shlex
from typing import Any

import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Floats, Mask
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._io.attributes import check_format_version
from nxgrw._io.tables import headers
from nxgrw._io.tables.choice import choose
from nxgrw._io.tables.headers import Column
from nxgrw._io.tables.options import TableOptions
from nxgrw._io.tables.table import Table
from nxgrw._io.tables.vocabulary import FRACTIONAL, QUANTITIES
from nxgrw._io.units import DIMENSIONS, OUR_UNITS
from nxgrw._physics.geometry.cell import OPEN_SPACE, Cell

# The columns of pairs that are empty for a dimer which was not computed.
_MAY_HAVE_GAPS = ("coupling", "coupling_squared", "reorganization", "outer_reorganization")
_NOT_COMPUTED = (
    "the cell is empty or NaN; if the pair was not computed, pass estimate_couplings=True "
    "(--estimate-couplings)"
)


class Columns:
    """`columns` has them by our names, and their numbers come in nm, eV and 1/s."""

    def __init__(self, table: Table, kind: str, options: TableOptions) -> None:
        check_format_version(table.metadata, table.name)
        self.table = table
        self.units = options.units or {}
        self.carrier_type = options.carrier_type or "hole"
        #: The user's own choice of columns, for both tables.
        self.named = options.columns_of(None)
        self.named_level = options.named_level
        #: By our name, −1 for a column whose sign is reversed.
        self.signs: dict[str, int] = {}
        self._kind = kind
        self._headers = table.foreign_headers(self.named)
        mapping = options.columns_of(kind)
        # `_settled` are the places of the unused columns that need no warning.
        self.columns, self._settled = choose(table, self._headers, kind, mapping, self.carrier_type)
        self._set_aside: list[Column] = []
        #: By our name, the empty cells of the pairs that were not computed.
        self._gaps: dict[str, Mask] = {}
        if kind == "pairs" and options.estimate_couplings:
            names = set(self.columns) & set(_MAY_HAVE_GAPS)
            self._gaps = {name: table.close_gaps(self.columns[name].place) for name in names}
        table.decimal = options.decimal
        if options.decimal:
            checks.one_of("decimal", options.decimal, (".", ","))
        self._factors = {
            name: headers.column_factor(table.name, name, column, self.units)
            for name, column in self.columns.items()
            if name in DIMENSIONS
        }

    def missing(self, what: str, advice: str = "") -> InputError:
        return InputError(
            f"{self.table.name} has no column for {what} (it has "
            f"{', '.join(map(repr, self.table.headers))}); {advice}name one with columns= "
            "(--column NAME=HEADER)"
        )

    def factor(self, name: str) -> float:
        return self._factors.get(name) or 1.0

    def has_unit(self, name: str) -> bool:
        return self._factors.get(name) is not None

    def remarks(self) -> dict[str, str]:
        """By header, the text of each unused column that says the same in its first rows."""
        used = {column.place for column in self.columns.values()}
        texts = {h: self.table.sole_text(k) for k, h in enumerate(self._headers) if k not in used}
        return {header: text for header, text in texts.items() if header and text}

    def set_aside(self, name: str, is_settled: bool = False) -> None:
        """Leave a column unused, since something else gives its quantity."""
        if name in self.columns:
            self._set_aside.append(self.columns.pop(name))
            if is_settled:
                self._settled.add(self._set_aside[-1].place)

    def numbers(self, name: str) -> Floats | None:
        if name not in self.columns:
            return None
        place = self.columns[name].place
        try:
            values = self.table.numbers(place) * self.factor(name)
        except InputError:
            if self._kind == "pairs" and name in _MAY_HAVE_GAPS:
                self.refuse(self.table.gaps(place), name, _NOT_COMPUTED)
            raise
        return np.where(self._gaps[name], np.nan, values) if name in self._gaps else values

    def vectors(self, *names: str) -> Floats | None:
        given = [name for name in names if name in self.columns]
        if not given:
            return None
        absent = [name for name in names if name not in given]
        if absent:
            raise self.missing(absent[0])
        factors = {self._factors[name] for name in names}
        # A column with no unit is in nm, which is surely a slip beside one in another unit.
        if None in factors and factors - {None, 1.0}:
            named = ", ".join(repr(self.columns[name].header) for name in names)
            raise InputError(
                f"{self.table.name}: only some of {named} name a unit; name it on each"
            )
        return np.column_stack([self.numbers(name) for name in names])  # type: ignore[misc]

    def positions(self, cell: Cell) -> Floats | None:
        """In nm, from lengths or from fractions of the cell's vectors."""
        values = self.vectors("x", "y", "z")
        if values is None:
            return None
        columns = [self.columns[name] for name in "xyz"]
        fractional = [column.unit == FRACTIONAL for column in columns]
        if not any(fractional):
            return values
        named = ", ".join(repr(column.header) for column in columns)
        if not all(fractional):
            raise InputError(f"{self.table.name}: only some of {named} are fractional")
        if cell is OPEN_SPACE:
            raise InputError(
                f"{self.table.name}: {named} are fractions of the unit cell; give that with box= "
                "(--box a,b,c,alpha,beta,gamma)"
            )
        return values @ cell.vectors

    def refuse(self, bad: np.ndarray, name: str, problem: str) -> None:
        if bad.any():
            raise self.table.error(bad.argmax(), problem, self.columns[name].place)

    def extras(self) -> dict[str, np.ndarray]:
        """The remaining columns. Reading them is the last step, so the marks are checked too."""
        self.table.check_decimal_marks()
        known = [*self.columns.values(), *(c for c in self._set_aside if c.is_sure)]
        places = {column.place for column in known}
        return {
            header: self.table.own_values(place)
            for place, header in enumerate(self.table.headers)
            if place not in places and not is_unnamed(header) and header not in self.columns
        }

    def used(self) -> list[dict[str, Any]]:
        """What each column became, in plain values."""
        entries = []
        for name, column in sorted(self.columns.items(), key=lambda item: item[1].place):
            unit = None
            if name in DIMENSIONS:
                named = self.units.get(name) or self.units.get(DIMENSIONS[name])
                unit = column.unit or named or OUR_UNITS[DIMENSIONS[name]]
            entry = {"quantity": name, "table": self._kind, "column": column.header, "unit": unit}
            entries.append(entry | {"sign": self.signs.get(name, 1)})
        return entries

    def unused(self) -> list[int]:
        """The places of the other columns that hold numbers."""
        used = {column.place for column in self.columns.values()}
        return [
            place
            for place, header in enumerate(self.table.headers)
            if place not in used and not is_unnamed(header) and self.table.is_numeric(place)
        ]

    def _lookalikes(self) -> dict[str, list[str]]:
        """The headers of the unused columns, by the quantity that they look like."""
        found: dict[str, list[str]] = {}
        for place in self.unused():
            header = self._headers[place]
            name = headers.resembles(header, self._kind)
            if name is not None and place not in self._settled:
                found.setdefault(name, []).append(header)
        return found

    def for_other_carrier(self, name: str) -> str | None:
        """In words, if a quantity's only columns are the other carrier's."""
        found = self._lookalikes().get(name, [])
        carriers = {headers.carrier_of(header, self._kind) for header in found}
        if name in self.columns or not found or carriers & {None, self.carrier_type}:
            return None
        other = carriers.pop()
        return (
            f"{self.table.name}: the column {found[0]!r} is for {other}s, not "
            f'{self.carrier_type}s; to use it, pass carrier_type="{other}" (--carrier-type {other})'
        )

    def warn_of_unused(self, used: dict[str, str]) -> None:
        """Of each column that looks as if it mattered. `used` has both tables' headers, by name."""
        for name, found in self._lookalikes().items():
            own = (None, self.carrier_type)
            doubtful = [header for header in found if headers.carrier_of(header, self._kind) in own]
            rival = "coupling_squared" if name == "coupling" and name not in used else name
            if not doubtful or {name, rival} & set(self.named):
                continue
            choice = rival if rival in used else name
            columns = "columns" if len(doubtful) > 1 else "column"
            warn(
                f"{self.table.name}: the {columns} {', '.join(map(repr, doubtful))} may be "
                f"{QUANTITIES[name].in_words}, but {'are' if len(doubtful) > 1 else 'is'} not "
                f"used. With columns=, choose (--column {shlex.quote(f'{name}={doubtful[0]}')}) or "
                f"confirm (--column {shlex.quote(choice + '=' + used.get(choice, 'none'))})",
                DataWarning,
            )


def is_unnamed(header: str) -> bool:
    return not header or header.startswith("Unnamed: ")
