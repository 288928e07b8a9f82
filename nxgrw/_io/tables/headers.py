"""What a table's column names and units mean."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from nxgrw._base.errors import InputError
from nxgrw._io.units import DIMENSIONS, UNITS, fold, is_unit, unit_factor

_REORGANIZATION = (
    "reorganization reorganisation reorganizationenergy reorganisationenergy reorg "
    "lambda lam λ lambdaij λij"
)
_SITE_WORDS = ("site", "seg", "segment", "mol", "molecule", "node", "id", "index")
_SPELLINGS = {
    "sites": {
        "id": "id i n no site siteid node nodeid index idx seg segid segment mol molid molecule "
        "atomsitelabel",
        **{a: f"{a} pos{a} {a}pos position{a} r{a} com{a} {a}com" for a in "xyz"},
        "energy": "energy e eps epsilon ε siteenergy esite ei εi",
        "reorganization": _REORGANIZATION,
        "role": "role",
        "species": "species type kind resname atomsitetypesymbol",
    },
    "pairs": {
        "i": "i from source tail " + " ".join(f"{w}1 {w}i {w}a {w}1id {w}id1" for w in _SITE_WORDS),
        "j": "j to target head " + " ".join(f"{w}2 {w}j {w}b {w}2id {w}id2" for w in _SITE_WORDS),
        "coupling": "coupling jij jeff v vij transferintegral electroniccoupling",
        "coupling_squared": "couplingsquared coupling2 j2 jij2 jeff2 jsq jsquared v2",
        "reorganization": _REORGANIZATION,
        **{f"d{a}": f"d{a} dr{a} delta{a} deltar{a} δ{a}" for a in "xyz"},
        **{f"n{a}": f"n{a} image{a} shift{a}" for a in "abc"},
        "rate": "rate k kij ω omega",
        "energy_difference": "energydifference",
    },
}
_MEANINGS = {
    table: {spelling: name for name, words in names.items() for spelling in words.split()}
    for table, names in _SPELLINGS.items()
}
_ENERGY = "(e|eps|epsilon|ε|energy)?"
_SIGN = "(minus|neg|negative|abs)?"
_PROCESS = "(v|a|vert|ad|vertical|adiabatic)?"
_LEVELS = {
    "HOMO": f"{_SIGN}{_ENERGY}homo(energy|level)?",
    "LUMO": f"{_SIGN}{_ENERGY}lumo(energy|level)?",
    "IP": f"{_SIGN}{_ENERGY}{_PROCESS}(ip|ie|ioni[sz]ation(energy|potential)?){_PROCESS}",
    "EA": f"{_SIGN}{_ENERGY}{_PROCESS}(ea|(electron)?affinity){_PROCESS}",
}
#: Stands in for the unit of a coordinate that is a fraction of its cell vector.
FRACTIONAL = "fractional"
_FRACTION = "frac|fract|fraction|fractional|scaled"
# Names that imply a unit, as a CIF's do. Each pattern captures the axis.
_IMPLIED_UNITS = {
    f"(?:atomsite)?(?:{_FRACTION})([xyz])": FRACTIONAL,
    f"([xyz])(?:{_FRACTION})": FRACTIONAL,
    "(?:atomsite)?cartn([xyz])": "Å",
}
# Brackets hold a unit, or words that say which quantity is meant, as in J(AB,eff). Only these are
# taken for such words, so that a misspelt unit is still refused. A lone "h" may be hartree.
_CARRIER_LABELS = {
    **dict.fromkeys(("hole", "holes", "h+", "homo", "hh", "cation", "+"), "hole"),
    **dict.fromkeys(("electron", "electrons", "e-", "lumo", "ll", "anion"), "electron"),
}
_LABELS = {
    *_CARRIER_LABELS,
    *("ab", "ba", "ij", "ji", "12", "21", "i", "j", "mn", "da", "site", "pair", "dimer", "com"),
    *("eff", "effective", "abs", "tot", "total", "calc", "dft", "dftb", "zindo", "dipro", "ip"),
    *("ie", "ea"),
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


class Column(NamedTuple):
    place: int
    header: str
    unit: str | None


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


def _bare(name: str) -> str:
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
    if unit is not None and re.fullmatch(_FRACTION, _bare(unit)):
        unit = FRACTIONAL
    if table == "sites":
        for pattern, implied in _IMPLIED_UNITS.items():
            match = re.fullmatch(pattern, _bare(stem))
            if match:
                return Header(match[1], unit or implied, labels)
    return Header(stem, unit, labels)


def _without_labels(header: str) -> tuple[str, tuple[str, ...]]:
    labels: list[str] = []

    def keep_unit(brackets: re.Match[str]) -> str:
        rest = []
        for part in re.split("[,;]", _TWO_MOLECULES.sub("ab", brackets[1])):
            words = [fold(part)] if fold(part) in _LABELS else re.split(r"[\s_>→-]+", fold(part))
            if _LABELS.issuperset(words):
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
    if _UNIT_LETTER.search(header) and _bare(header) not in _MEANINGS[table]:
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


COLUMN_NAMES = {name for names in _SPELLINGS.values() for name in names}


def belongs_to(name: str, table: str) -> bool:
    return name in _SPELLINGS[table]


def level_of(header: str, loosely: bool = False) -> Level | None:
    """The level that a header names. `loosely`, it may have more words, as in HOMO_b3lyp."""
    stem, _, labels = split_header(header, "sites")
    stem = " ".join([stem, *(label for label in labels if label.upper() in _LEVELS)])
    names = [name for name, pattern in _LEVELS.items() if re.fullmatch(pattern, _bare(stem))]
    if loosely and not names:
        words = re.findall("[a-z]+", fold(stem))
        names = [name for name in _LEVELS if name.lower() in words]
    if len(names) != 1:
        return None
    (name,) = names
    is_negated = name in ("IP", "EA")
    if re.match(r"-|minus|neg", fold(stem)):
        is_negated = not is_negated
    elif re.match(r"\||abs", fold(stem)):
        is_negated = True
    return Level(name, "hole" if name in ("HOMO", "IP") else "electron", is_negated)


def carrier_of(header: str, table: str) -> str | None:
    """The carrier type that a header's label names, as in J(HOMO)."""
    labels = split_header(header, table).labels
    return next((_CARRIER_LABELS[label] for label in labels if label in _CARRIER_LABELS), None)


def candidates(
    headers: Sequence[str], table: str, mapping: Mapping[str, Any]
) -> dict[str, list[Column]]:
    """For each of our names, the columns that could be it. `mapping` overrides the usual names."""
    columns = []
    for place, header in enumerate(headers):
        stem, unit, _ = split_header(header, table)
        columns.append((stem, Column(place, header, unit)))

    # Those that the user names.
    found: dict[str, list[Column]] = {}
    for name, wanted in mapping.items():
        if name in _SPELLINGS[table]:
            exact = [c for stem, c in columns if wanted in (c.header, c.place, stem)]
            matches = exact or [c for stem, c in columns if fold(stem) == fold(str(wanted))]
            if matches:
                found[name] = matches
    taken = {column for matches in found.values() for column in matches}
    mapped = set(found)
    if mapped & {"coupling", "coupling_squared"}:
        mapped |= {"coupling", "coupling_squared"}

    # The others, by their usual spellings.
    called_j = []
    for stem, column in columns:
        meaning = _MEANINGS[table].get(_bare(stem))
        if column in taken or meaning is None:
            continue
        if meaning == "energy" and level_of(column.header):
            # E(HOMO) is the energy only of a hole, and with its sign reversed.
            continue
        if meaning == "j" and _bare(stem) == "j":
            called_j.append(column)
        elif meaning not in mapped:
            found.setdefault(meaning, []).append(column)

    # "j" is the second site and "J" the coupling, but letter case alone is not trusted.
    for column in sorted(called_j, key=lambda c: c.header.strip() != "j"):
        is_plain = _bare(column.header) == "j"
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
    if "id" in found and (len(headers) == 1 or len(found) > 1 or any(map(level_of, headers))):
        return len(found)
    return 0


def identify(
    source: str, headers: Sequence[str], table: str, mapping: Mapping[str, Any], carrier_type: str
) -> dict[str, Column]:
    """One column for each of our names.

    Of several, it prefers our own spelling, Cartesian positions and the carrier's own level.
    """
    chosen = {}
    for name, columns in candidates(headers, table, mapping).items():
        if len(columns) > 1 and name in ("id", "i", "j", "species"):
            columns = [c for c in columns if _bare(c.header) == name] or columns
        if len(columns) > 1 and name in ("x", "y", "z"):
            columns = [c for c in columns if c.unit != FRACTIONAL] or columns
        if len(columns) > 1:
            columns = [c for c in columns if carrier_of(c.header, table) == carrier_type] or columns
        if len(columns) > 1:
            raise InputError(
                f"{source}: the columns {' and '.join(repr(c.header) for c in columns)} could "
                f"each be the {name}; choose one with columns= (--column {name}=NAME)"
            )
        chosen[name] = columns[0]
    return chosen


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


def is_called(column: Column, wanted: Any) -> bool:
    """Whether an explicit mapping to `wanted` picked this column."""
    return wanted == column.place or fold(column.header).startswith(fold(str(wanted)))
