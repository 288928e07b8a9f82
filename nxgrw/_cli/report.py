"""What a subcommand hands back, and the pieces of a readable summary."""

import dataclasses
import itertools
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from nxgrw._base.files import PathLike, replacing
from nxgrw._transport.summary import aligned

if TYPE_CHECKING:
    import pandas as pd

# Characters in a line of a note.
_WIDTH = 80
# Each row of a sweep may have a note with a figure of its own.
_MOST_NOTES = 3
_WITH_ITS_SIGN = {"energy_difference": "energy_difference (ε_j − ε_i)"}


class Report(NamedTuple):
    values: dict[str, Any]
    text: str
    status: int = 0
    #: Draws and saves the figure, if one was asked for.
    draw: Callable[[], object] | None = None


@dataclasses.dataclass
class CommandRemarks:
    """The remarks on a command's input, which are made as it loads and follow its report."""

    #: Every warning of the command so far.
    caveats: list[str]
    notes: list[str] = dataclasses.field(default_factory=list)
    #: On what the result stands for. They are for a reader, and no part of the result's JSON.
    advice: list[str] = dataclasses.field(default_factory=list)
    reading: dict[str, Any] | None = None
    estimated_couplings: int = 0

    def added_to(self, report: Report) -> Report:
        blocks = [report.text]
        values = dict(report.values)
        if self.reading:
            blocks.append(_reading_in_words(self.reading))
            values["reading"] = self.reading
        if self.estimated_couplings:
            values.setdefault("estimated_couplings", self.estimated_couplings)
        values |= {"caveats": list(self.caveats), "notes": self.notes}
        blocks += [
            textwrap.fill(f"Note: {note}.", _WIDTH, break_on_hyphens=False)
            for note in self.notes[:_MOST_NOTES] + self.advice
        ]
        return report._replace(values=values, text="\n\n".join(blocks))


def _reading_in_words(reading: dict[str, Any]) -> str:
    """How the tables were read, in words.

    A quantity is named only where its column is called otherwise, and a unit once for a run.
    """
    runs = []
    for unit, entries in itertools.groupby(reading["columns"], lambda entry: entry["unit"]):
        names = []
        for entry in entries:
            column = f"{'−' if entry['sign'] < 0 else ''}{entry['column']}"
            quantity = _WITH_ITS_SIGN.get(entry["quantity"], entry["quantity"])
            names.append(column if column == quantity else f"{quantity} = {column}")
        runs.append(", ".join(names) + (f" in {unit}" if unit else ""))
    rows = [(f"read for {reading['carrier_type']}s", "; ".join(runs))]
    if reading["unused"]:
        rows.append(("columns not used", ", ".join(reading["unused"])))
    return aligned(rows)


def tail_advice(lack: dict[str, float] | None, converts: str | None = None) -> list[str]:
    """Advice on the deep sites that `missing_tail` finds lacking.

    Its factor `converts` only the mobility of the whole box at rest.
    """
    if lack is None:
        return []
    text = "this box lacks the deep sites that hold a carrier, so the material is slower"
    if converts:
        factor = float(f"{lack['factor']:.2g}")
        text += (
            f". With a Gaussian tail, that alone makes {converts} about {factor:,g} times too high"
        )
    return [f"{text}: see nxgrw mobility"]


def save_table(
    columns: "dict[str, Any] | list[dict[str, Any]] | pd.DataFrame", path: PathLike
) -> None:
    import pandas as pd

    from nxgrw._io.tables.writing import write_frame

    with replacing(path) as temporary:
        write_frame(pd.DataFrame(columns), temporary)


def records(table: "pd.DataFrame") -> list[dict[str, Any]]:
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))


def label_of(condition: object) -> str:
    if condition is None:
        return "none"
    return f"{condition:.6g}" if isinstance(condition, float) else str(condition)
