"""What one header means: its quantity, its unit, its carrier and its level."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from nxgrw._base.errors import InputError
from nxgrw._io.tables.vocabulary import (
    CARRIERS,
    FRACTION,
    FRACTIONAL,
    IMPLIED_UNITS,
    LABELS,
    LEVELS,
    QUANTITIES,
)
from nxgrw._io.units import DIMENSIONS, UNITS, fold, is_unit, unit_factor

_USUAL = {
    table: {
        spelling: name
        for name, quantity in QUANTITIES.items()
        if table in quantity.tables
        for spelling in quantity.usual.split()
    }
    for table in ("sites", "pairs")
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


class Column(NamedTuple):
    place: int
    header: str
    unit: str | None
    #: Whether it has a usual name or was named by the user, and not only one that fits a pattern.
    is_sure: bool = True


class Header(NamedTuple):
    stem: str
    unit: str | None
    #: The words in brackets that are no unit.
    labels: tuple[str, ...] = ()


class Level(NamedTuple):
    """A molecule's level, as a header names it."""

    name: str
    carrier_type: str
    #: Whether the column holds minus the orbital's energy.
    is_negated: bool


def bare(name: str) -> str:
    return re.sub(r"[\s_\-.|^*#:]", "", fold(name))


def split_header(header: str, table: str) -> Header:
    """The name, the unit and the labels in a header.

    >>> split_header("J(AB,eff) [meV]", "pairs")
    Header(stem='J', unit='meV', labels=('ab', 'eff'))
    """
    text, labels = _without_labels(header)
    if table == "sites" and fold(text).replace(" ", "") in ("x/a", "y/b", "z/c"):
        return Header(text.strip()[0], FRACTIONAL, labels)
    stem, unit, _ = _split_unit(text, table)
    if unit is not None and re.fullmatch(FRACTION, bare(unit)):
        unit = FRACTIONAL
    if table == "sites":
        for pattern, implied in IMPLIED_UNITS.items():
            match = re.fullmatch(pattern, bare(stem))
            if match:
                return Header(match[1], unit or implied, labels)
    return Header(stem, unit, labels)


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


def _split_unit(header: str, table: str) -> Header:
    match = _BRACKETED.fullmatch(header.strip())
    if match:
        stem, unit = match.groups()
        return Header(stem, unit or None)
    if _UNIT_LETTER.search(header) and bare(header) not in _USUAL[table]:
        text = header.strip()
        for gap in _BEFORE_UNIT.finditer(text, 1):
            unit = text[gap.end() :]
            if is_unit(unit):
                return Header(text[: gap.start()], unit)
    return Header(header, None)


def check_mapping(mapping: Mapping[str, Any], known: set[str], option: str) -> None:
    for name in mapping:
        if name not in known:
            raise InputError(
                f"{option} has the key {name!r}; its keys are {', '.join(sorted(known))}"
            )


def level_of(header: str, loosely: bool = False) -> Level | None:
    """The level that a header names. `loosely`, it may have more words, as in HOMO_b3lyp."""
    stem, _, labels = split_header(header, "sites")
    stem = " ".join([stem, *(label for label in labels if label.upper() in LEVELS)])
    names = [name for name, pattern in LEVELS.items() if re.fullmatch(pattern, bare(stem))]
    if loosely and not names:
        words = re.findall("[a-z]+", fold(stem))
        names = [name for name in LEVELS if name.lower() in words]
    if len(names) != 1:
        return None
    (name,) = names
    is_negated = name in ("IP", "EA")
    if re.match(r"-|minus|neg", fold(stem)):
        is_negated = not is_negated
    elif re.match(r"\||abs", fold(stem)):
        is_negated = True
    return Level(name, "hole" if name in ("HOMO", "IP") else "electron", is_negated)


def _words(header: str, table: str) -> str:
    """Those of its name and its labels, in lower case and with a space between them."""
    stem, _, labels = split_header(header, table)
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", stem)
    return " ".join([*re.findall(r"[^\W\d_]+|\d+", fold(parted)), *labels])


def carrier_of(header: str, table: str) -> str | None:
    """The one carrier type that a header names, as J(HOMO), J_h and IP do.

    >>> [carrier_of(header, "pairs") for header in ("J_hole_meV", "Jeff2e", "delta_E")]
    ['hole', 'electron', None]
    """
    level = level_of(header, loosely=True)
    if level is not None:
        return level.carrier_type
    words = _words(header, table)
    named = [carrier for carrier, pattern in CARRIERS.items() if re.search(pattern, words)]
    return named[0] if len(named) == 1 else None


def core_of(header: str, table: str) -> str:
    """Its name and labels in one word, without the carrier."""
    return bare(re.sub("|".join(CARRIERS.values()), "", _words(header, table)))


def _meaning(header: str, table: str) -> tuple[str | None, bool]:
    """Our name for the column, and whether that is sure."""
    if table == "sites" and level_of(header):
        return "energy", True
    core = core_of(header, table)
    fitting = [
        name
        for name, quantity in QUANTITIES.items()
        if table in quantity.tables and quantity.further and re.fullmatch(quantity.further, core)
    ]
    usual = _USUAL[table].get(bare(split_header(header, table).stem))
    # A label can make another quantity of a usual name, as in k(ji).
    if usual and not {"outer_reorganization", "reverse_rate"} & set(fitting):
        return usual, True
    return next(iter(fitting), None), False


def resembles(header: str, table: str) -> str | None:
    """The quantity that a column looks like: by its name or, failing that, by its unit."""
    meaning, _ = _meaning(header, table)
    if meaning == "coupling_squared":
        return "coupling"
    if meaning and QUANTITIES[meaning].looks_like:
        return meaning
    words = _words(header, table)
    for name, (tables, _, _, pattern, _) in QUANTITIES.items():
        if table in tables and pattern and re.search(pattern, words):
            return name
    unit = split_header(header, table).unit or ""
    by_unit = ("energy",) if table == "sites" else ("coupling", "rate")
    is_atomic = bare(unit) == "au"
    return next((name for name in by_unit if unit_factor(unit, name) and not is_atomic), None)


def candidates(
    headers: Sequence[str], table: str, mapping: Mapping[str, Any]
) -> dict[str, list[Column]]:
    """For each of our names, the columns that could be it. `mapping` overrides the usual names."""
    columns = []
    for place, header in enumerate(headers):
        stem, unit, _ = split_header(header, table)
        columns.append((stem, Column(place, header, unit)))

    # Those that the user names. None says that no column is this quantity.
    found: dict[str, list[Column]] = {}
    for name, wanted in mapping.items():
        if name in QUANTITIES and table in QUANTITIES[name].tables and wanted is not None:
            exact = [c for stem, c in columns if wanted in (c.header, c.place, stem)]
            matches = exact or [c for stem, c in columns if fold(stem) == fold(str(wanted))]
            if matches:
                found[name] = matches
    taken = {column for matches in found.values() for column in matches}
    mapped = set(found) | {name for name, wanted in mapping.items() if wanted is None}
    if mapped & {"coupling", "coupling_squared"}:
        mapped |= {"coupling", "coupling_squared"}

    # The others, by their names.
    called_j = []
    for _, column in columns:
        # Rows of data are searched for headers too, and need no patterns tried on them.
        if column in taken or _STARTS_LIKE_A_NUMBER.match(column.header):
            continue
        meaning, is_sure = _meaning(column.header, table)
        if meaning == "j" and bare(split_header(column.header, table).stem) == "j":
            called_j.append(column)
        elif meaning is not None and meaning not in mapped:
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
    found = candidates(headers, table, mapping)
    if table == "pairs":
        return len(found) if {"i", "j"} <= set(found) else 0
    if {"x", "y", "z"} <= set(found):
        return len(found)
    # An id beside only unknown columns may be of anything.
    return len(found) if "id" in found and (len(headers) == 1 or len(found) > 1) else 0


def column_factor(source: str, name: str, column: Column, units: Mapping[str, str]) -> float | None:
    """The factor for the unit that the header or `units` names, or None if neither does."""
    if column.unit == FRACTIONAL and name in ("x", "y", "z"):
        return 1.0
    specific = units.get(name) if name not in UNITS else None
    stated = column.unit
    if specific and stated and not is_unit(stated):
        # With the unit named for this very column, its brackets may hold anything.
        stated = None
    general = None if stated or specific else units.get(DIMENSIONS[name])
    named = [unit for unit in (stated, specific, general) if unit is not None]
    factors = [_known_factor(source, name, column, unit) for unit in named]
    if len(set(factors)) > 1:
        raise InputError(f"{source}: column {column.header!r} contradicts the unit {specific!r}")
    return factors[0] if factors else None


def _known_factor(source: str, name: str, column: Column, unit: str) -> float:
    factor = unit_factor(unit, name)
    if factor is not None:
        return factor
    if name == "coupling" and unit_factor(unit, "coupling_squared"):
        raise InputError(
            f"{source}: column {column.header!r} is named like J but is in {unit}; if it "
            "holds J², call it J2 or map it to coupling_squared"
        )
    raise InputError(
        f"{source}: column {column.header!r} has the unknown {DIMENSIONS[name]} unit "
        f"{unit!r}; use one of {', '.join(UNITS[DIMENSIONS[name]])}. If that is no unit, "
        f"name the column's with units= (--unit {name}=UNIT)"
    )


def is_called(column: Column, wanted: str | int) -> bool:
    """Whether an explicit mapping to `wanted` picked this column."""
    return wanted == column.place or fold(column.header).startswith(fold(str(wanted)))
