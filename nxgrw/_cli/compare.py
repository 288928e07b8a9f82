"""nxgrw compare: the ratio of two tables' mobilities, in words."""

from argparse import Namespace

import pandas as pd

from nxgrw._base.errors import record_warning
from nxgrw._base.parameters import heading_of
from nxgrw._cli.inputs import check_outputs
from nxgrw._cli.report import Report, label_of, records, save_table
from nxgrw._studies.comparison import compare
from nxgrw._studies.remarks import remarks_in
from nxgrw._transport.results import plain
from nxgrw._transport.summary import MOBILITY, aligned, numbered


def run(options: Namespace) -> Report:
    check_outputs(options, options.output)
    ratios = compare(*options.files)
    if options.output:
        save_table(ratios, options.output)
    caveats, notes = remarks_in(ratios["warning"])
    for caveat in caveats:
        record_warning(caveat)
    options.remarks.notes += notes
    blocks = [
        comparison_in_words(ratios, *options.files),
        aligned(numbered("caveat", caveats).items()),
    ]
    return Report(plain({"rows": records(ratios)}), "\n\n".join(filter(None, blocks)))


def comparison_in_words(ratios: pd.DataFrame, first: str, second: str) -> str:
    """The table of `compare`, and its verdict on the two that have these names."""
    conditions = ratios.columns[: ratios.columns.get_loc("first")]
    varied = [name for name in conditions if ratios[name].nunique() > 1]
    shown = varied or [name for name in ("temperature", "field") if name in conditions]
    lines = [[*map(heading_of, shown), first, second, "ratio", "95 % interval"]]
    for row in records(ratios):
        figures = (f"{row[name]:.3g}" for name in ("first", "second", "ratio"))
        interval = f"{row['ratio_low']:.3g} to {row['ratio_high']:.3g}"
        lines.append([*(label_of(row[name]) for name in shown), *figures, interval])

    counts = {
        f"The mobility of {first} is higher": (ratios["ratio_low"] > 1).sum(),
        f"The mobility of {second} is higher": (ratios["ratio_high"] < 1).sum(),
    }
    counts["The two do not differ beyond their errors"] = len(ratios) - sum(counts.values())
    where = " at {} of the {} conditions" if len(ratios) > 1 else ""
    verdicts = [
        f"{text}{where.format(count, len(ratios))}." for text, count in counts.items() if count
    ]
    sentences = aligned([sentence] for sentence in (f"Mobilities are in {MOBILITY}.", *verdicts))
    return f"{aligned(lines)}\n\n{sentences}"
