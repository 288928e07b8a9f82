"""A table of sites, into a material that has no arcs yet."""

import re
from typing import Any

import numpy as np
import pandas as pd

from nxgrw._base.errors import InputError
from nxgrw._io.tables.columns import Columns, is_unnamed
from nxgrw._io.tables.levels import carrier_energies
from nxgrw._io.text import loose_id
from nxgrw._physics.geometry.cell import Cell
from nxgrw._physics.material import ROLES, Material

_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|all):?", re.IGNORECASE)


def read_sites(sites: Columns | None, pairs: Columns | None, cell: Cell) -> Material:
    """`cell` is only for positions that are fractions of it."""
    none = np.zeros(0, np.int32)
    if sites is None:
        return Material(ids_in_pairs(pairs), none, none)
    table = sites.table
    if not len(table.rows):
        raise InputError(f"{table.name} has a header but no rows")
    unnamed = [place for place, header in enumerate(table.headers) if is_unnamed(header)]
    unnamed = [place for place in unnamed if any(v is not None for v in table.texts(place))]
    place = sites.columns["id"].place if "id" in sites.columns else next(iter(unnamed), None)
    if place is None:
        ids = _row_numbers(sites, pairs)
    else:
        ids = table.ids(place).tolist()
        if _SUMMARY.fullmatch(str(ids[-1])) and not table.is_ours:
            raise table.error(-1, f"{ids[-1]!r} is a summary and not a site; delete the row", place)
        if (repeats := pd.Series(ids, dtype=object).duplicated().to_numpy()).any():
            site = ids[repeats.argmax()]
            problem = f"duplicate id {site!r}, first in row {table.rows[ids.index(site)]}"
            raise table.error(repeats.argmax(), problem, place)

    def words(name: str) -> list[str | None]:
        return [v if v is None else str(v) for v in table.texts(sites.columns[name].place)]

    if "species" in sites.columns and "role" not in sites.columns and not table.is_ours:
        kinds = {str(word).lower() for word in words("species")}
        if kinds <= set(ROLES):
            sites.columns["role"] = sites.columns.pop("species")
    roles = None
    if "role" in sites.columns:
        named = [(word or "bulk").strip().lower() for word in words("role")]
        roles = np.array([ROLES.index(word) if word in ROLES else -1 for word in named], np.int8)
        sites.refuse(roles < 0, "role", f"{named[roles.argmin()]!r} is not source, sink or bulk")
    return Material(
        ids,
        none,
        none,
        positions=sites.positions(cell),
        energies=carrier_energies(sites),
        roles=roles,
        species=np.array(words("species"), object) if "species" in sites.columns else None,
        site_extras=sites.extras(),
    )


def ids_in_pairs(pairs: Columns | None) -> list[Any]:
    if pairs is None:
        return []
    ends = [pairs.table.ids(pairs.columns[name].place).tolist() for name in ("i", "j")]
    first_spelling: dict[Any, Any] = {}
    for pair in zip(*ends, strict=True):
        for site in pair:
            first_spelling.setdefault(loose_id(site), site)
    if not first_spelling:
        raise InputError(f"{pairs.table.name} has a header but no rows")
    return list(first_spelling.values())


def _row_numbers(sites: Columns, pairs: Columns | None) -> list[Any]:
    """Ids for a table that has none, from 0 or from 1 as the pairs show."""
    count, used = len(sites.table.rows), set(map(loose_id, ids_in_pairs(pairs)))
    if pairs and 0 not in used and count not in used:
        raise sites.missing("id, and the pairs do not show whether rows count from 0 or 1")
    first = 0 if not pairs or 0 in used else 1
    ids = list(range(first, first + count))
    taken = {column.place for column in sites.columns.values()}
    for place, header in enumerate(sites.table.headers):
        if used and place not in taken:
            cells = list(map(loose_id, sites.table.texts(place)))
            if cells != ids and len(set(cells)) == count and used <= set(cells):
                raise sites.missing("id", f"{header!r} seems to hold ids that are out of order; ")
    return ids
