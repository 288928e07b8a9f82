"""A table of sites, into a material that has no arcs yet."""

import re
from typing import Any

import numpy as np
import pandas as pd

from nxgrw._base.arrays import Ints
from nxgrw._base.errors import InputError
from nxgrw._io.tables.columns import Columns, is_unnamed
from nxgrw._io.tables.levels import carrier_energies
from nxgrw._io.text import loose_id
from nxgrw._physics.geometry.cell import Cell
from nxgrw._physics.material import ROLES, Material

_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|all):?", re.IGNORECASE)


def read_sites(sites: Columns | None, pairs: Columns | None, cell: Cell) -> Material:
    """`cell` is only for positions that are fractions of it."""
    no_arcs = np.zeros(0, np.int32)
    if sites is None:
        return Material(ids_in_pairs(pairs), no_arcs, no_arcs)
    if not len(sites.table.rows):
        raise InputError(f"{sites.table.name} has a header but no rows")
    ids = _ids(sites, pairs)
    roles = _roles(sites)
    return Material(
        ids,
        no_arcs,
        no_arcs,
        positions=sites.positions(cell),
        energies=carrier_energies(sites),
        roles=roles,
        species=np.array(_words(sites, "species"), object) if "species" in sites.columns else None,
        site_extras=sites.extras(),
    )


def _id_column(sites: Columns) -> int | None:
    """The one so named or, as pandas writes its index, the first that has no name."""
    if "id" in sites.columns:
        return sites.columns["id"].place
    for place, header in enumerate(sites.table.headers):
        if is_unnamed(header) and any(cell is not None for cell in sites.table.texts(place)):
            return place
    return None


def _ids(sites: Columns, pairs: Columns | None) -> list[Any]:
    table = sites.table
    place = _id_column(sites)
    if place is None:
        return _row_numbers(sites, pairs)
    ids: list[Any] = table.ids(place).tolist()
    if _SUMMARY.fullmatch(str(ids[-1])) and not table.is_ours:
        raise table.error(-1, f"{ids[-1]!r} is a summary and not a site; delete the row", place)
    repeats = pd.Series(ids, dtype=object).duplicated().to_numpy()
    if repeats.any():
        site = ids[repeats.argmax()]
        problem = f"duplicate id {site!r}, first in row {table.rows[ids.index(site)]}"
        raise table.error(repeats.argmax(), problem, place)
    return ids


def _words(sites: Columns, name: str) -> list[str | None]:
    cells = sites.table.texts(sites.columns[name].place)
    return [None if cell is None else str(cell) for cell in cells]


def _roles(sites: Columns) -> Ints | None:
    """A column such as "type" that holds only roles is taken for those, and not for species."""
    if "species" in sites.columns and "role" not in sites.columns and not sites.table.is_ours:
        kinds = {word.lower() for word in _words(sites, "species") if word}
        if kinds and kinds <= set(ROLES):
            sites.columns["role"] = sites.columns.pop("species")
    if "role" not in sites.columns:
        return None
    named = [(word or "bulk").strip().lower() for word in _words(sites, "role")]
    roles = np.array([ROLES.index(word) if word in ROLES else -1 for word in named], np.int8)
    sites.refuse(roles < 0, "role", f"{named[roles.argmin()]!r} is not source, sink or bulk")
    return roles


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
    count = len(sites.table.rows)
    used = set(map(loose_id, ids_in_pairs(pairs)))
    if pairs and 0 not in used and count not in used:
        raise sites.missing("id, and the pairs do not show whether rows count from 0 or 1")
    first = 0 if not pairs or 0 in used else 1
    ids = list(range(first, first + count))
    # Refuse if a column that we do not know holds the pairs' ids in another order.
    taken = {column.place for column in sites.columns.values()}
    for place, header in enumerate(sites.table.headers):
        if used and place not in taken:
            cells = list(map(loose_id, sites.table.texts(place)))
            if cells != ids and len(set(cells)) == count and used <= set(cells):
                raise sites.missing("id", f"{header!r} seems to hold ids that are out of order; ")
    return ids
