"""What a subcommand hands back, and the pieces of a readable summary."""

import dataclasses
import textwrap
from typing import Any, NamedTuple

from nxgrw._base.files import PathLike, replacing

# Characters in a line of a note.
_WIDTH = 80


class Report(NamedTuple):
    values: dict[str, Any]
    text: str
    status: int = 0


@dataclasses.dataclass
class Remarks:
    """On a command's input. They are made as it is loaded, and follow every command's report."""

    notes: list[str] = dataclasses.field(default_factory=list)

    def added_to(self, report: Report) -> Report:
        notes = [textwrap.fill(f"Note: {note}.", _WIDTH) for note in self.notes]
        values = report.values | ({"notes": self.notes} if self.notes else {})
        return report._replace(values=values, text="\n\n".join([report.text, *notes]))


def tail_note(lack: dict[str, float] | None) -> str:
    """A paragraph to append, from `missing_tail`."""
    if lack is None:
        return ""
    factor = float(f"{lack['factor']:.2g}")
    return (
        "\n\nNote: this box lacks the deep sites that hold a carrier. With a Gaussian tail\n"
        f"the material is about {factor:,g} times slower at weak fields: see nxgrw mobility."
    )


def save_table(columns: Any, path: PathLike) -> None:
    import pandas as pd

    from nxgrw._io.tables.writing import write_frame

    with replacing(path) as temporary:
        write_frame(pd.DataFrame(columns), temporary)
