"""A table whose columns have been identified, and what became of each."""

import re
from typing import Any

import numpy as np

from nxgrw._base.arrays import Floats, Mask
from nxgrw._base.doubts import doubt, option
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._base.units import fold, units_of
from nxgrw._io.attributes import check_format_version
from nxgrw._io.tables.choice import choose
from nxgrw._io.tables.headers import Column, columns_of
from nxgrw._io.tables.options import TableOptions
from nxgrw._io.tables.table import Table
from nxgrw._io.tables.vocabulary import (
    DIMENSION_OF,
    ERROR,
    FRACTIONAL,
    NO_RIVAL,
    OWN_ENERGY,
    QUANTITIES,
    SITE_ENERGY,
    is_unit,
    our_unit_for,
    unit_factor,
)
from nxgrw._physics.couplings.near_pairs import asking_for_estimates
from nxgrw._physics.geometry.cell import OPEN_SPACE, Cell

# The columns of pairs that are empty for a dimer which was not computed.
_MAY_HAVE_GAPS = ("coupling", "coupling_squared", "reorganization", "outer_reorganization")
_NOT_COMPUTED = "the cell is empty or NaN; if the pair was not computed, pass {}"

# An unused column repeats a used one if they differ by under this share, which is rounding.
_SAME_NUMBERS = 0.01


class Columns:
    """`columns` has them by our names, and their numbers come in nm, eV and 1/s."""

    def __init__(
        self, table: Table, kind: str, options: TableOptions, draws_energies: bool
    ) -> None:
        check_format_version(table.metadata, table.name)
        self.table = table
        self._named_units = options.units or {}
        self.carrier_type = options.carrier_type or "hole"
        #: The user's own choice of columns, for both tables.
        self.named = options.columns_of(None)
        #: By our name, −1 for a column whose sign is reversed.
        self.signs: dict[str, int] = {}
        self._kind = kind
        #: Used or not. Those that we wrote as the user's own have no header here.
        self.every_column = columns_of(table.foreign_headers(self.named), kind)
        mapping = options.columns_of(kind)
        # `_settled` are the places of the unused columns that raise no doubt.
        self.columns, self._settled = choose(
            table, self.every_column, kind, mapping, self.carrier_type
        )
        if options.named_level and "energy" in self.columns:
            energy = self.columns["energy"]
            self.columns["energy"] = energy._replace(stem=options.named_level, labels=())
        self.named_level = options.named_level
        self.is_own_energy = OWN_ENERGY in (options.columns or {})
        if self.is_own_energy and "energy" in self.columns:
            self.columns["energy"] = self.columns["energy"]._replace(stem="energy", labels=())
        # Drawn energies keep the mean of each species, so those of a blend still matter.
        species = self.columns.get("species")
        is_blend = (
            species is not None and draws_energies and len(set(table.texts(species.place))) > 1
        )
        self._energies_matter = is_blend or not draws_energies
        table.refuse_uncalculated(column.place for column in self.columns.values())
        self._set_aside: list[Column] = []
        #: By our name, the empty cells of the pairs that were not computed.
        self._gaps: dict[str, Mask] = {}
        if kind == "pairs" and options.allows_gaps:
            names = set(self.columns) & set(_MAY_HAVE_GAPS)
            self._gaps = {name: table.close_gaps(self.columns[name].place) for name in names}
        table.decimal = options.decimal
        with_units = [name for name in self.columns if name in DIMENSION_OF]
        self._units = {name: self._unit_of(name, self.columns[name]) for name in with_units}

    def _unit_of(self, name: str, column: Column) -> str | None:
        """The one that the header or the user names."""
        stated = column.unit
        if stated == FRACTIONAL and name in ("x", "y", "z"):
            return stated
        specific = self._named_units.get(unit_key(name))
        if specific and stated and not is_unit(stated):
            # With the unit named for this very column, its brackets may hold anything.
            stated = None
        unit = stated or specific or self._named_units.get(DIMENSION_OF[name])
        if unit is None:
            return None
        source = f"{self.table.name}: column {column.header!r}"
        factor = unit_factor(unit, name)
        if factor and specific and unit_factor(specific, name) != factor:
            raise InputError(f"{source} contradicts the unit {specific!r}")
        if factor:
            return unit
        if name == "coupling" and unit_factor(unit, "coupling_squared"):
            raise InputError(
                f"{source} is named like J but is in {unit}; if it holds J², call it J2 or map it "
                "to coupling_squared"
            )
        raise InputError(
            f"{source} has the unknown {DIMENSION_OF[name]} unit {unit!r}; use one of "
            f"{', '.join(units_of(DIMENSION_OF[name]))}. If that is no unit, name the column's "
            f"with units= (--unit {unit_key(name)}=UNIT)"
        )

    def missing(self, what: str, advice: str = "") -> InputError:
        return InputError(
            f"{self.table.name} has no column for {what} (it has "
            f"{', '.join(map(repr, self.table.headers))}); {advice}name one with columns= "
            "(--column NAME=HEADER)"
        )

    def factor(self, name: str, column: Column | None = None) -> float:
        """Into our units. `column` is another than the one that is used."""
        unit = self._units.get(name) if column is None else self._unit_of(name, column)
        return unit_factor(unit or "", name) or 1.0

    def has_unit(self, name: str) -> bool:
        return self._units.get(name) is not None

    def lacks_unit(self, name: str) -> bool:
        """Whether this column is used, and only assumed to be in nm, eV or 1/s."""
        return name in self.columns and not (self.has_unit(name) or self.table.is_ours)

    def other_columns(self) -> list[Column]:
        used = {column.place for column in self.columns.values()}
        return [column for column in self.every_column if column.place not in used]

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
                problem = _NOT_COMPUTED.format(asking_for_estimates())
                self.refuse(self.table.gaps(place), name, problem)
            raise
        return np.where(self._gaps[name], np.nan, values) if name in self._gaps else values

    def vectors(self, *names: str) -> Floats | None:
        given = [name for name in names if name in self.columns]
        if not given:
            return None
        absent = [name for name in names if name not in given]
        if absent:
            raise self.missing(absent[0])
        # A column with no unit is in nm, which is surely a slip beside one in another unit.
        is_rescaled = any(self.factor(name) != 1 for name in names)
        if is_rescaled and not all(map(self.has_unit, names)):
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

    def warn(self, name: str, problem: str) -> None:
        warn(f"{self.table.name}: the column {self.columns[name].header!r} {problem}", DataWarning)

    def doubt(self, name: str, problem: str) -> None:
        """Report a doubt about the column that is used for this quantity."""
        self.doubt_about(name, f"the column {self.columns[name].header!r} {problem}")

    def doubt_about(self, name: str, message: str) -> None:
        """Report a doubt about a quantity, unless that will be drawn anew."""
        if self._energies_matter or name not in ("energy", "energy_difference"):
            doubt(f"{self.table.name}: {message}")

    def naming(self, name: str, column: Column | None) -> str:
        """The option which says that this column, or none, holds the quantity."""
        if column is None:
            return option(columns={name: None})
        # Beside other numbers, a header would not be looked for.
        is_numbered = any(isinstance(place, int) for place in self.named.values())
        return option(columns={name: column.place if is_numbered else column.header})

    def extras(self) -> dict[str, np.ndarray]:
        """The remaining columns. Reading them is the last step, so the marks are checked too."""
        self.table.check_decimal_marks()
        known = [*self.columns.values(), *(c for c in self._set_aside if c.is_sure)]
        places = {column.place for column in known}
        # As an attribute, a column with one of our names would take the place of our own.
        taken = {*self.columns, *self.named}
        return {
            header: self.table.own_values(place)
            for place, header in enumerate(self.table.headers)
            if place not in places and not is_unnamed(header) and header not in taken
        }

    def used(self) -> list[dict[str, Any]]:
        """What each column became, in plain values."""
        entries = []
        for name, column in sorted(self.columns.items(), key=lambda item: item[1].place):
            unit = self._units.get(name) or our_unit_for(name)
            entry = {"quantity": name, "table": self._kind, "column": column.header, "unit": unit}
            entries.append(entry | {"sign": self.signs.get(name, 1)})
        return entries

    def unused(self) -> list[int]:
        """The places of the other columns that hold numbers."""
        places = [column.place for column in self.other_columns()]
        named = [place for place in places if not is_unnamed(self.table.headers[place])]
        return list(filter(self.table.is_numeric, named))

    def _lookalikes(self) -> dict[str | None, list[Column]]:
        """The unused columns, by the quantity that they look like."""
        found: dict[str | None, list[Column]] = {}
        for place in self.unused():
            column = self.every_column[place]
            is_rival = not (
                re.search(ERROR, column.words) or re.search(NO_RIVAL, fold(column.header))
            )
            if is_rival and place not in self._settled:
                found.setdefault(column.resembles, []).append(column)
        return found

    def for_other_carrier(self, name: str) -> str | None:
        """In words, if a quantity's only columns are the other carrier's."""
        found = self._lookalikes().get(name, [])
        if (
            name in self.columns
            or name in self.named
            or not found
            or any(c.suits(self.carrier_type) for c in found)
        ):
            return None
        other = found[0].carrier_type
        return (
            f"the column {found[0].header!r} is for {other}s, not {self.carrier_type}s; to use it, "
            f"pass {option(carrier_type=other)}"
        )

    def doubt_unused(self, used: dict[str, Column]) -> None:
        """Report the unused columns that may matter. `used` has those of both tables, by name."""
        for name, found in self._lookalikes().items():
            rival = "coupling_squared" if name == "coupling" and name not in used else name
            if name is None or rival is None or {name, rival} & set(self.named):
                continue
            choice = rival if rival in used else name
            doubtful = [column for column in found if column.suits(self.carrier_type)]
            doubtful = [column for column in doubtful if not self._add_nothing(choice, [column])]
            if not doubtful or self._add_nothing(choice, doubtful):
                continue
            is_ip_or_ea = choice in used and used[choice].is_level and not used[choice].is_orbital
            if is_ip_or_ea and all(column.is_orbital for column in doubtful):
                reason = "which lacks the molecule's relaxation and its surroundings"
                self.warn(choice, f"is used, and not {doubtful[0].header!r}, {reason}")
                continue
            columns, are = ("columns", "are") if len(doubtful) > 1 else ("column", "is")
            self.doubt_about(
                name,
                f"the {columns} {', '.join(repr(column.header) for column in doubtful)} may be "
                f"{QUANTITIES[name].in_words}, but {are} not used; choose it with "
                f"{self.naming(name, doubtful[0])}, or confirm the reading with "
                f"{self.naming(choice, used.get(choice))}",
            )

    def _add_nothing(self, name: str, parts: list[Column]) -> bool:
        """Whether the sum of these unused columns is 0, or only repeats the column that is used."""
        try:
            total = np.sum([self._comparable(name, part) for part in parts], axis=0)
        except InputError:
            return False
        if name not in self.columns or not total.any():
            return not total.any()
        used = self._comparable(name, self.columns[name])
        forms = [used, used**2, np.sqrt(used)] if name.startswith("coupling") else [used]
        return any(
            np.allclose(total, form, _SAME_NUMBERS, _SAME_NUMBERS * np.abs(form).mean())
            for form in forms
        )

    def _comparable(self, name: str, column: Column) -> Floats:
        """A column's numbers, without what does not matter: J's sign, or the energies' zero."""
        factor = unit_factor(column.unit or "", name) or self.factor(name)
        values = factor * self.table.numbers(column.place)
        if name == "energy":
            sign = -1 if column.level and column.level.is_minus_own_energy else 1
            return sign * (values - np.median(values))
        return np.abs(values) if name.startswith("coupling") else values


def unit_key(name: str) -> str:
    """The key of `units` that is for this column alone."""
    return SITE_ENERGY if name == "energy" else name


def is_unnamed(header: str) -> bool:
    return not header or header.startswith("Unnamed: ")
