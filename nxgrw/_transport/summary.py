"""The pieces of a readable summary, as text and as a table for notebooks."""

import html
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from decimal import ROUND_CEILING, Context
from typing import NamedTuple, Protocol

MOBILITY = "cm²/(V s)"
#: Labels and their values in words, in order.
Rows = dict[str, str]
# A fit may have a caveat from each of hundreds of rows.
_MOST_REMARKS = 8
_PROOF_BAR = "4px solid #2e8540"
_ESTIMATE_BAR = "4px dashed #c98a00"


class Caption(NamedTuple):
    """What a result is and how far it can be trusted, above its table in a notebook."""

    text: str
    is_proven: bool


def quantity(value: float | None, unit: str = "", otherwise: str = "unknown") -> str:
    if value is None or math.isnan(value):
        return otherwise
    return f"{value:.6g} {unit}".rstrip()


def bound(value: float) -> str:
    """Rounded up, so that the printed bound holds too."""
    if not math.isfinite(value):
        return "none could be proven"
    rounded = Context(prec=2, rounding=ROUND_CEILING).create_decimal(value)
    return f"{float(rounded):.1e} (relative, proven)"


def numbered(label: str, texts: Sequence[str]) -> Rows:
    """A row for each of the first few `texts`. One alone has no number."""
    if len(texts) == 1:
        return {label: texts[0]}
    rows = {f"{label} {number}": text for number, text in enumerate(texts[:_MOST_REMARKS], 1)}
    if len(texts) > _MOST_REMARKS:
        rows[f"more {label}s"] = f"{len(texts) - _MOST_REMARKS:,}, in .{label}s"
    return rows


def aligned(rows: Iterable[Sequence[object]]) -> str:
    """Columns of text. Control characters in users' names are spelled out."""
    cells = [[_printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def _printable(text: str) -> str:
    return text if text.isprintable() else ascii(text)


class HasFilling(Protocol):
    """A result for the bulk, at some density of carriers."""

    @property
    def density(self) -> float | None: ...
    @property
    def density_cm3(self) -> float | None: ...
    @property
    def fermi_level(self) -> float | None: ...
    @property
    def transport_energy(self) -> float | None: ...


def filling_rows(result: HasFilling) -> Rows:
    """The density and the energy levels of a bulk result."""
    rows = {"density": "dilute"}
    if result.density:
        rows["density"] = f"{result.density:.6g} per site"
        if result.density_cm3 is not None:
            rows["density"] += f", {result.density_cm3:.3g} per cm³"
    levels = {"Fermi level": result.fermi_level, "transport energy": result.transport_energy}
    return rows | {name: f"{level:.3f} eV" for name, level in levels.items() if level is not None}


def html_table(caption: Caption, rows: Mapping[str, str]) -> str:
    cell = 'style="text-align: left"'
    body = "".join(
        f"<tr><th {cell}>{html.escape(label)}</th><td {cell}>{html.escape(text)}</td></tr>"
        for label, text in rows.items()
    )
    font = "font-weight: bold" if caption.is_proven else "font-style: italic"
    bar = _PROOF_BAR if caption.is_proven else _ESTIMATE_BAR
    return (
        f'<table style="border-left: {bar}">'
        f'<caption style="caption-side: top; text-align: left; {font}">{html.escape(caption.text)}'
        f"</caption>{body}</table>"
    )


# A summary names so many traps, and gives the range of the others.
_NAMED_TRAPS = 3


def traps_in_words(depths: Mapping[Hashable, float]) -> str:
    """A film's traps, deepest first, for a summary.

    >>> traps_in_words({7: 0.9, 3: 0.52, 5: 0.4, 1: 0.31, 9: 0.3})
    'site 7 (0.9 eV deep), 3 (0.52), 5 (0.4), and 2 more from 0.31 to 0.3 eV'
    """
    (first, deepest), *others = depths.items()
    words = [f"site {first!r} ({deepest:.2g} eV deep)"]
    named = others if len(others) <= _NAMED_TRAPS else others[: _NAMED_TRAPS - 1]
    words += [f"{node!r} ({depth:.2g})" for node, depth in named]
    if rest := [depth for _, depth in others[len(named) :]]:
        words.append(f"and {len(rest):,} more from {rest[0]:.2g} to {rest[-1]:.2g} eV")
    return ", ".join(words)
