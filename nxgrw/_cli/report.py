"""What a subcommand hands back, and the pieces of a readable summary."""

import math
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, Context
from typing import Any, NamedTuple

from nxgrw._base.files import PathLike, replacing

MOBILITY = "cm²/(V s)"


class Report(NamedTuple):
    values: dict[str, Any]
    text: str
    status: int = 0


def quantity(value: float | None, unit: str = "", otherwise: str = "unknown") -> str:
    return otherwise if value is None or math.isnan(value) else f"{value:.6g} {unit}".rstrip()


def bound(value: float) -> str:
    """Rounded up, so that the printed bound holds too."""
    if not math.isfinite(value):
        return "none could be proven"
    return f"{float(Context(2, ROUND_CEILING).create_decimal(value)):.1e} (relative, proven)"


def aligned(rows: Iterable[Sequence[Any]]) -> str:
    """Columns of text. Control characters in users' names are spelled out."""
    cells = [[text if (text := str(c)).isprintable() else ascii(text) for c in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def filling_rows(result: Any) -> list[tuple[str, str]]:
    """The density and the energy levels of a bulk result."""
    volume = "" if result.density_cm3 is None else f", {result.density_cm3:.3g} per cm³"
    rows = [("density", f"{result.density:.6g} per site{volume}" if result.density else "dilute")]
    levels = {"Fermi level": result.fermi_level, "transport energy": result.transport_energy}
    return rows + [(name, f"{level:.3f} eV") for name, level in levels.items() if level is not None]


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
