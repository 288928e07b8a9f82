"""A table whose columns have been identified."""

import re

import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._io.attributes import (
    check_format_version,
)
from nxgrw._io.tables import headers
from nxgrw._io.tables.options import TableOptions
from nxgrw._io.tables.table import Table
from nxgrw._io.units import DIMENSIONS
from nxgrw._physics.geometry.cell import OPEN_SPACE, Cell

_OTHER_UNITS = re.compile(r"Å|\b(angstroe?ms?|ångström|bohr|hartrees?|mev)\b", re.IGNORECASE)


class Columns:
    """`columns` has them by our names, and their numbers come in nm, eV and 1/s."""

    def __init__(self, table: Table, kind: str, options: TableOptions) -> None:
        check_format_version(table.metadata, table.name)
        self.table = table
        self.units = options.units or {}
        mapping = options.columns_of(kind)

        def is_users_own(header: str) -> bool:
            """A column that we wrote as the user's own stays that, however familiar its name."""
            return f"own {header}" in table.metadata and header not in mapping.values()

        named = ["" if is_users_own(header) else header for header in table.headers]
        self._kind = kind
        carrier_type = options.carrier_type or "hole"
        self.columns = headers.identify(table.name, named, kind, mapping, carrier_type)
        table.decimal = options.decimal
        if options.decimal:
            checks.one_of("decimal", options.decimal, (".", ","))
        self._factors = {
            name: headers.column_factor(table.name, name, column, self.units)
            for name, column in self.columns.items()
            if name in DIMENSIONS
        }

        # A title such as "energies in meV" is not obeyed, but it must not pass unnoticed.
        hint = next(filter(None, map(_OTHER_UNITS.search, table.titles)), None)
        if hint and all(factor is None for factor in self._factors.values()):
            warn(
                f"{table.name} mentions {hint[0]} above its header, but no column names a unit, so "
                "nm and eV are used; if that is wrong, pass units= (--unit)",
                DataWarning,
            )

    def missing(self, what: str, advice: str = "") -> InputError:
        return InputError(
            f"{self.table.name} has no column for {what} (it has "
            f"{', '.join(map(repr, self.table.headers))}); {advice}name one with columns= "
            "(--column NAME=HEADER)"
        )

    def factor(self, name: str) -> float:
        return self._factors.get(name) or 1.0

    def adopt(self, name: str, column: headers.Column) -> None:
        self.columns[name] = column
        self._factors[name] = headers.column_factor(self.table.name, name, column, self.units)

    def numbers(self, name: str) -> Floats | None:
        if name not in self.columns:
            return None
        return self.table.numbers(self.columns[name].place) * self.factor(name)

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
        fractional = [column.unit == headers.FRACTIONAL for column in columns]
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

    def check_carrier(self, carrier_type: str) -> None:
        """A column such as J(LUMO) must not serve the other carrier."""
        for column in self.columns.values():
            meant = headers.carrier_of(column.header, self._kind)
            if meant not in (None, carrier_type):
                raise InputError(
                    f"{self.table.name}: the column {column.header!r} is for {meant}s, not "
                    f'{carrier_type}s; pass carrier_type="{meant}" (--carrier-type {meant})'
                )

    def refuse(self, bad: np.ndarray, name: str, problem: str) -> None:
        if bad.any():
            raise self.table.error(bad.argmax(), problem, self.columns[name].place)

    def extras(self) -> dict[str, np.ndarray]:
        """The remaining columns. Reading them is the last step, so the marks are checked too."""
        self.table.check_decimal_marks()
        used = {column.place for column in self.columns.values()}
        return {
            header: self.table.own_values(place)
            for place, header in enumerate(self.table.headers)
            if place not in used and not is_unnamed(header) and header not in self.columns
        }


def is_unnamed(header: str) -> bool:
    return not header or header.startswith("Unnamed: ")
