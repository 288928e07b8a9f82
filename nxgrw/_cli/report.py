"""What a subcommand hands back, and the pieces of a readable summary."""

import dataclasses
import itertools
import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

from nxgrw._base.files import PathLike, replacing
from nxgrw._transport.summary import aligned

if TYPE_CHECKING:
    import pandas as pd

# Characters in a line of a note.
_WIDTH = 80
_WITH_ITS_SIGN = {"energy_difference": "energy_difference (ε_j − ε_i)"}


class Report(NamedTuple):
    values: dict[str, Any]
    text: str
    status: int = 0


@dataclasses.dataclass
class Remarks:
    """On a command's input. They are made as it is loaded, and follow every command's report."""

    notes: list[str] = dataclasses.field(default_factory=list)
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
        if self.notes:
            blocks += [textwrap.fill(f"Note: {note}.", _WIDTH) for note in self.notes]
            values["notes"] = self.notes
        return report._replace(values=values, text="\n\n".join(blocks))


def _reading_in_words(reading: dict[str, Any]) -> str:
    """A quantity is named only where its column is called otherwise, and a unit once for a run."""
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


def tail_note(lack: dict[str, float] | None) -> str:
    """A paragraph to append, from `missing_tail`."""
    if lack is None:
        return ""
    factor = float(f"{lack['factor']:.2g}")
    return (
        "\n\nNote: this box lacks the deep sites that hold a carrier. With a Gaussian tail\n"
        f"the material is about {factor:,g} times slower at weak fields: see nxgrw mobility."
    )


def save_table(
    columns: "dict[str, Any] | list[dict[str, Any]] | pd.DataFrame", path: PathLike
) -> None:
    import pandas as pd

    from nxgrw._io.tables.writing import write_frame

    with replacing(path) as temporary:
        write_frame(pd.DataFrame(columns), temporary)
