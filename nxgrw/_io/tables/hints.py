"""Doubts from a table's words: a title or a column of text that names another unit or carrier."""

import re

from nxgrw._base.doubts import doubt, option
from nxgrw._io.tables.columns import Columns, unit_key
from nxgrw._io.tables.vocabulary import CARRIER_CELLS, OTHER_UNITS
from nxgrw._io.units import DIMENSIONS, OUR_UNITS, unit_factor


def doubt_words(reader: Columns, is_carrier_stated: bool) -> None:
    if reader.table.is_ours:
        return
    # By header, the text of each unused column that says the same in its first rows.
    texts = {c.header: reader.table.sole_text(c.place) for c in reader.other_columns()}
    remarks = {header: text for header, text in texts.items() if header and text}
    _doubt_units(reader, "above its header", " ".join(reader.table.titles))
    for header, text in remarks.items():
        _doubt_units(reader, f"in the column {header!r}", text)
        if not is_carrier_stated:
            _doubt_carrier(reader, header, text)


def _doubt_units(reader: Columns, place: str, text: str) -> None:
    """As in the title "energies in meV", or a column "unit"."""
    for unit in (match[0] for match in re.finditer(OTHER_UNITS, text, re.IGNORECASE)):
        names = [name for name in reader.columns if name in DIMENSIONS and unit_factor(unit, name)]
        if not names or any(map(reader.has_unit, names)):
            continue
        ours = {
            "length" if DIMENSIONS[name] == "length" else unit_key(name): OUR_UNITS[
                DIMENSIONS[name]
            ]
            for name in names
        }
        doubt(
            f"{reader.table.name} mentions {unit} {place}, but no such column names a unit; pass "
            f"{option(units=dict.fromkeys(ours, unit))}, or else {option(units=ours)}"
        )


def _doubt_carrier(reader: Columns, header: str, text: str) -> None:
    """As in a column "orbital" that says LUMO."""
    other = "electron" if reader.carrier_type == "hole" else "hole"
    if text.lower() in CARRIER_CELLS[other]:
        doubt(
            f"{reader.table.name}: the column {header!r} says {text!r}, but the table would be "
            f"read for {reader.carrier_type}s; pass {option(carrier_type=other)}, or else "
            f"{option(carrier_type=reader.carrier_type)}"
        )
