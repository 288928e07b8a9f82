"""What one header means: its quantity, its unit, its carrier and its level."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from nxgrw._base.units import fold
from nxgrw._io.tables.vocabulary import (
    CARRIERS,
    FRACTION,
    FRACTIONAL,
    IMPLIED_UNITS,
    LABELS,
    LEVELS,
    MEASURED,
    MEASUREMENT,
    QUANTITIES,
    is_unit,
    unit_factor,
)

_QUANTITIES_OF = {
    table: {name: quantity for name, quantity in QUANTITIES.items() if table in quantity.tables}
    for table in ("sites", "pairs")
} | {MEASUREMENT: MEASURED}
_USUAL = {
    table: {word: name for name, quantity in quantities.items() for word in quantity.usual.split()}
    for table, quantities in _QUANTITIES_OF.items()
}
# As in J(A,B), whose comma must not part two labels.
_TWO_MOLECULES = re.compile(r"\b(a\W+b|m\W+n|1\W+2)\b", re.IGNORECASE)
# What any pair of brackets holds, less a leading "in"; and a name that ends in such a pair.
_BRACKETS = re.compile(r"[(\[{]\s*(?:in\s+)?([^()\[\]{}]*?)\s*[)\]}]", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?)\s*[(\[{]\s*(?:in\s+)?(.*?)\s*[)\]}]", re.IGNORECASE)
# What parts a name from a unit with no brackets, as in x_nm, x/nm or "x in nm".
_BEFORE_UNIT = re.compile(r"[\s_]+in[\s_]+|\s*[/,]\s*|[\s_]+", re.IGNORECASE)
# Every unit has a letter that no number has; this spares rows of data the search.
_UNIT_LETTER = re.compile(r"[^\W\d_eEdD]")
_STARTS_LIKE_A_NUMBER = re.compile(r"\s*[-+]?\.?\d")


class Level(NamedTuple):
    """A molecule's level, as a header names it."""

    name: str
    #: Whether the column holds minus the orbital's energy.
    is_negated: bool
    #: Whether the header has no further words, as HOMO_b3lyp has.
    is_exact: bool

    @property
    def carrier_type(self) -> str:
        return "hole" if self.name in ("HOMO", "IP") else "electron"

    @property
    def is_minus_own_energy(self) -> bool:
        """As the HOMO is for a hole, and the EA for an electron."""
        return self.is_negated == (self.carrier_type == "electron")


class Column(NamedTuple):
    """A header, taken apart.

    >>> (column,) = columns_of(["J(LUMO,eff) [meV]"], "pairs")
    >>> column.stem, column.unit, column.core, column.carrier_type, column.resembles
    ('J', 'meV', 'jeff', 'electron', 'coupling')
    """

    table: str
    place: int
    header: str
    stem: str
    unit: str | None
    #: The words in brackets that are no unit.
    labels: tuple[str, ...]
    #: Whether it has a usual name or was named by the user, and not only one that fits a pattern.
    is_sure: bool = True

    @property
    def words(self) -> str:
        """Those of its name and its labels, in lower case and with a space between them."""
        parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.stem)
        return " ".join([*re.findall(r"[^\W\d_]+|\d+", fold(parted)), *self.labels])

    @property
    def core(self) -> str:
        """The same in one word, without the carrier."""
        return bare(re.sub("|".join(CARRIERS.values()), "", self.words))

    @property
    def level(self) -> Level | None:
        return level_in(" ".join([self.stem, *(w for w in self.labels if w.upper() in LEVELS)]))

    @property
    def is_level(self) -> bool:
        return self.table == "sites" and self.level is not None and self.level.is_exact

    @property
    def is_orbital(self) -> bool:
        return self.level is not None and self.is_level and self.level.name in ("HOMO", "LUMO")

    @property
    def carrier_type(self) -> str | None:
        """The one that it names, as J(HOMO), J_h and IP do."""
        if self.level is not None:
            return self.level.carrier_type
        named = [carrier for carrier, pattern in CARRIERS.items() if re.search(pattern, self.words)]
        return named[0] if len(named) == 1 else None

    def suits(self, carrier_type: str) -> bool:
        return self.carrier_type in (None, carrier_type)

    @property
    def usual_meaning(self) -> str | None:
        """Our name for it, if its own is a usual one."""
        return "energy" if self.is_level else _USUAL[self.table].get(bare(self.stem))

    @property
    def meaning(self) -> str | None:
        """The same, or else by the patterns for further names."""
        core = self.core
        quantities = _QUANTITIES_OF[self.table].items()
        fitting = [name for name, kind in quantities if core and re.fullmatch(kind.further, core)]
        # A label can make another quantity of a usual name, as in k(ji).
        is_relabelled = {"outer_reorganization", "reverse_rate"} & set(fitting)
        return (None if is_relabelled else self.usual_meaning) or next(iter(fitting), None)

    @property
    def resembles(self) -> str | None:
        """The quantity that it looks like: by its name or, failing that, by its unit."""
        meaning = "coupling" if self.meaning == "coupling_squared" else self.meaning
        if meaning and QUANTITIES[meaning].looks_like:
            return meaning
        for name, quantity in _QUANTITIES_OF[self.table].items():
            if quantity.looks_like and re.search(quantity.looks_like, self.words):
                return name
        if self.unit is None or bare(self.unit) == "au":
            return None
        by_unit = ("energy",) if self.table == "sites" else ("coupling", "rate")
        return next((name for name in by_unit if unit_factor(self.unit, name)), None)


def bare(name: str) -> str:
    return re.sub(r"[\s_\-.|^*#:]", "", fold(name))


def columns_of(headers: Sequence[str], table: str) -> list[Column]:
    columns = []
    for place, header in enumerate(headers):
        text, labels = _without_labels(header)
        stem, unit = _split_unit(text, table)
        if unit is not None and re.fullmatch(FRACTION, bare(unit)):
            unit = FRACTIONAL
        for pattern, implied in IMPLIED_UNITS.items() if table == "sites" else ():
            if match := re.fullmatch(pattern, bare(stem)):
                stem = match[1]
                unit = unit or implied
        columns.append(Column(table, place, header, stem, unit, labels))
    return columns


def _without_labels(header: str) -> tuple[str, tuple[str, ...]]:
    labels: list[str] = []

    def keep_unit(brackets: re.Match[str]) -> str:
        rest = []
        for part in re.split("[,;]", _TWO_MOLECULES.sub("ab", brackets[1])):
            words = [fold(part)] if fold(part) in LABELS else re.split(r"[\s_>→-]+", fold(part))
            if LABELS.issuperset(words):
                labels.extend(words)
            else:
                rest.append(part.strip())
        return f"({','.join(rest)})" if rest else ""

    text = _BRACKETS.sub(keep_unit, header)
    return (text.strip(), tuple(labels)) if labels else (header, ())


def _split_unit(header: str, table: str) -> tuple[str, str | None]:
    text = header.strip()
    if table == "sites" and fold(text).replace(" ", "") in ("x/a", "y/b", "z/c"):
        return text[0], FRACTIONAL
    match = _BRACKETED.fullmatch(text)
    if match:
        return match[1], match[2] or None
    if _UNIT_LETTER.search(header) and bare(header) not in _USUAL[table]:
        for gap in _BEFORE_UNIT.finditer(text, 1):
            if is_unit(text[gap.end() :], table):
                return text[: gap.start()], text[gap.end() :]
    return header, None


def level_in(text: str) -> Level | None:
    exact = [name for name, pattern in LEVELS.items() if re.fullmatch(pattern, bare(text))]
    names = exact or [name for name in LEVELS if name.lower() in re.findall("[a-z]+", fold(text))]
    if len(names) != 1:
        return None
    is_negated = names[0] in ("IP", "EA")
    if re.match(r"-|minus|neg", fold(text)):
        is_negated = not is_negated
    elif re.match(r"\||abs", fold(text)):
        is_negated = True
    return Level(names[0], is_negated, is_exact=bool(exact))


def columns_called(columns: Sequence[Column], wanted: str | int) -> list[Column]:
    """Those that the user means: by header, by place, or by the header without its unit."""
    exact = [c for c in columns if wanted in (c.header, c.place, c.stem)]
    return exact or [c for c in columns if fold(c.stem) == fold(str(wanted))]


def candidates(
    columns: Sequence[Column], table: str, mapping: Mapping[str, Any]
) -> dict[str, list[Column]]:
    """For each of our names, the columns that could be it. `mapping` overrides the usual names."""
    # Those that the user names. None says that no column is this quantity.
    found: dict[str, list[Column]] = {}
    for name, wanted in mapping.items():
        if name in _QUANTITIES_OF[table] and wanted is not None:
            matches = columns_called(columns, wanted)
            if matches:
                found[name] = matches
    taken = {column for matches in found.values() for column in matches}
    mapped = set(found) | {name for name, wanted in mapping.items() if wanted is None}
    if mapped & {"coupling", "coupling_squared"}:
        mapped |= {"coupling", "coupling_squared"}

    # The others, by their names.
    called_j = []
    for column in columns:
        # Rows of data are searched for headers too, and need no patterns tried on them.
        if column in taken or _STARTS_LIKE_A_NUMBER.match(column.header):
            continue
        meaning = column.meaning
        if meaning == "j" and bare(column.stem) == "j":
            called_j.append(column)
        elif meaning is not None and meaning not in mapped:
            is_sure = meaning == column.usual_meaning
            found.setdefault(meaning, []).append(column._replace(is_sure=is_sure))

    # "j" is the second site and "J" the coupling, but letter case alone is not trusted.
    for column in sorted(called_j, key=lambda c: c.header.strip() != "j"):
        is_plain = bare(column.header) == "j"
        meaning = "j" if "j" not in found and is_plain else "coupling"
        if meaning not in mapped:
            found.setdefault(meaning, []).append(column)
    return found


def looks_like_header(headers: Sequence[str], table: str, mapping: Mapping[str, Any]) -> int:
    """How many columns these cells name; 0 if too few for a header of this table."""
    found = candidates(columns_of(headers, table), table, mapping)
    if table == MEASUREMENT:
        return len(found) if "mobility" in found and len(found) > 1 else 0
    if table == "pairs":
        return len(found) if {"i", "j"} <= set(found) else 0
    if {"x", "y", "z"} <= set(found):
        return len(found)
    # An id beside only unknown columns may be of anything.
    return len(found) if "id" in found and (len(headers) == 1 or len(found) > 1) else 0
