"""A sweep's `warning` column, which holds each row's caveats and notes as one text."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from nxgrw._base.errors import record_warning
from nxgrw._transport.results import AnyResult, remarked

_BETWEEN = " | "
_NOTE = "note: "


class Remarks(NamedTuple):
    caveats: list[str]
    notes: list[str]

    def as_cell(self) -> str | None:
        texts = [*self.caveats, *(_NOTE + note for note in self.notes)]
        return _BETWEEN.join(dict.fromkeys(map(one_line, texts))) or None


def one_line(text: str) -> str:
    """As a sweep's file keeps it."""
    return " ".join(text.split())


def remarks_in(cells: Iterable[object]) -> Remarks:
    """Those of any of these cells, each once."""
    distinct = dict.fromkeys(cell for cell in cells if isinstance(cell, str))
    texts = dict.fromkeys(text for cell in distinct for text in cell.split(_BETWEEN) if text)
    notes = [text.removeprefix(_NOTE) for text in texts if text.startswith(_NOTE)]
    return Remarks([text for text in texts if not text.startswith(_NOTE)], notes)


def with_remarks_of_rows(fit: AnyResult, table: pd.DataFrame, own_note: str | None) -> AnyResult:
    """Give a fit its table's remarks. The sweep has warned of those, so they are only recorded."""
    remarks = remarks_in(table.get("warning", ()))
    for caveat in remarks.caveats:
        record_warning(caveat)
    return remarked(fit, notes=tuple(filter(None, (own_note, *remarks.notes))))
