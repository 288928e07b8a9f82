"""The pieces of a readable summary, as text and as a table for notebooks."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import ROUND_CEILING, Context
from typing import Any

MOBILITY = "cm²/(V s)"
#: Labels and their values in words, in order.
Rows = dict[str, str]
# A proof gets a solid green bar, and anything else a dashed amber one.
_BARS = {True: "4px solid #2e8540", False: "4px dashed #c98a00"}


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


def filling_rows(result: Any) -> Rows:
    """The density and the energy levels of a bulk result."""
    volume = "" if result.density_cm3 is None else f", {result.density_cm3:.3g} per cm³"
    rows = {"density": f"{result.density:.6g} per site{volume}" if result.density else "dilute"}
    levels = {"Fermi level": result.fermi_level, "transport energy": result.transport_energy}
    return rows | {name: f"{level:.3f} eV" for name, level in levels.items() if level is not None}


def html_table(caption: str, proven: bool, rows: Mapping[str, str]) -> str:
    cell = 'style="text-align: left"'
    body = "".join(
        f"<tr><th {cell}>{html.escape(label)}</th><td {cell}>{html.escape(text)}</td></tr>"
        for label, text in rows.items()
    )
    font = "font-weight: bold" if proven else "font-style: italic"
    return (
        f'<table style="border-left: {_BARS[proven]}">'
        f'<caption style="caption-side: top; text-align: left; {font}">{html.escape(caption)}'
        f"</caption>{body}</table>"
    )
