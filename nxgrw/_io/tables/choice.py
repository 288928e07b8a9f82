"""Which carrier a pair of tables is for, and which of several columns is each quantity."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from nxgrw._base.doubts import doubt, option
from nxgrw._base.errors import InputError
from nxgrw._io.tables import vocabulary
from nxgrw._io.tables.headers import Column, bare, candidates, columns_of, level_in
from nxgrw._io.tables.options import TableOptions
from nxgrw._io.tables.table import Table

# Any of these gives the rates, so a doubtful column for one never displaces a sure one for another.
_RIVALS = ("coupling", "coupling_squared", "rate")


class Choice(NamedTuple):
    columns: dict[str, Column]
    #: The places of the columns that physics has decided against.
    settled: set[int]


def carrier_type_of(tables: Mapping[str, Table], options: TableOptions) -> str | None:
    """The user's, or the one that was recorded, or that of the named columns or of the energies."""
    stated = [options.carrier_type]
    stated += [table.metadata.get("carrier_type") for table in list(tables.values())[:1]]
    level = level_in(options.named_level or "")
    stated.append(level.carrier_type if level else None)
    energies = []
    for kind, table in tables.items():
        mapping = options.columns_of(kind)
        found = candidates(columns_of(table.foreign_headers(mapping), kind), kind, mapping)
        stated += [found[name][0].carrier_type for name in mapping if name in found]
        energies += found.get("energy", [])

    # Orbitals come before IP and EA, and holes before electrons.
    if all(column.carrier_type for column in energies):
        energies.sort(key=lambda column: (not column.is_orbital, column.carrier_type != "hole"))
        stated += [column.carrier_type for column in energies]
    return next(filter(None, stated), None)


def choose(
    table: Table,
    every_column: Sequence[Column],
    kind: str,
    mapping: Mapping[str, Any],
    carrier_type: str,
) -> Choice:
    """One column for each of our names."""
    found = candidates(every_column, kind, mapping)
    # Of two columns that are both called j, the one that holds fractions is no site.
    for place, column in enumerate(found.get("coupling", []) if "j" in found else []):
        site = found["j"][0]
        if bare(column.header) == bare(site.header) == "j" and table.holds_fractions(site.place):
            found["j"][0], found["coupling"][place] = column, site
    cores = [column.core for column in every_column]

    def fitting(pattern: str) -> set[int]:
        return {place for place, core in enumerate(cores) if re.fullmatch(pattern, core)}

    # An effective coupling is made from the raw one, and a total λ from its parts.
    effective = fitting(f".*{vocabulary.EFFECTIVE}.*")
    if fitting(vocabulary.OVERLAP):
        effective |= fitting("v(ij|ab|12)?")
    total = fitting(f".+{vocabulary.TOTAL}|{vocabulary.TOTAL}.+")
    inner = fitting(f".+{vocabulary.INNER}|{vocabulary.INNER}.+")
    preferred = {
        "coupling": effective,
        "coupling_squared": effective,
        "reorganization": total or (inner if "outer_reorganization" in found else set()),
    }

    chosen = {}
    tied = set()
    for name, columns in found.items():
        own = [column for column in columns if column.suits(carrier_type)]
        if name in mapping and not own:
            raise InputError(
                f"{table.name}: the column {columns[0].header!r} is for "
                f"{columns[0].carrier_type}s, not {carrier_type}s"
            )
        if own:
            chosen[name], *equals = _best(table.name, name, own, preferred.get(name, set()))
            tied |= {column.place for column in equals}
    if any(chosen[name].is_sure for name in _RIVALS if name in chosen):
        for name in _RIVALS:
            if not any(column.is_sure for column in found.get(name, [])):
                chosen.pop(name, None)

    settled = set()
    if "coupling" in chosen and chosen["coupling"].place in effective:
        settled |= {column.place for column in found["coupling"]} - effective
        settled |= fitting(vocabulary.OVERLAP) | fitting(vocabulary.DIMER_LEVEL)
    if "reorganization" in chosen and chosen["reorganization"].place in total:
        settled |= inner & {column.place for column in found["reorganization"]}
        if "outer_reorganization" in chosen and "outer_reorganization" not in mapping:
            settled.add(chosen.pop("outer_reorganization").place)
    # Of columns with equal claims, the doubt has named them all.
    settled |= tied
    # A λ that the user had to name may be the whole, unless its header says otherwise.
    is_named = "reorganization" in chosen and chosen["reorganization"].meaning != "reorganization"
    if is_named and "outer_reorganization" not in mapping:
        chosen.pop("outer_reorganization", None)
    return Choice(chosen, settled)


def _best(source: str, name: str, columns: list[Column], preferred: set[int]) -> list[Column]:
    def rank(column: Column) -> tuple[bool, ...]:
        """The lowest is taken. Each test counts only among those that tie in the earlier ones."""
        return (
            name in ("id", "i", "j", "species") and bare(column.header) != name,
            column.unit == vocabulary.FRACTIONAL,
            column.place not in preferred,
            column.is_level,
            # An ionisation energy has the relaxation and the surroundings that an orbital lacks.
            column.is_orbital,
            column.carrier_type is None,
            not column.is_sure,
        )

    lowest = min(map(rank, columns))
    best = [column for column in columns if rank(column) == lowest]
    if len(best) > 1:
        doubt(
            f"{source}: the columns {' and '.join(repr(c.header) for c in best)} could each be "
            f"the {name}; choose one, as in {option(columns={name: best[0].header})}"
        )
    return best
