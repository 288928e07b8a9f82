"""The options of nxgrw kmc."""

from nxgrw._cli.shared_options import Add, add_carriers, add_plot
from nxgrw._cli.values import typed

PURPOSE = "sample flight times by kinetic Monte Carlo"
_COUNT = typed(lambda text: int(float(text)), "a number")


def add_options(add: Add) -> None:
    add_carriers(add)
    add_plot(add)
    add("--runs", type=int, default=1000, metavar="N", help="default 1000")
    add(
        "--max-steps",
        type=_COUNT,
        default=10**8,
        metavar="N",
        help="the hops after which a run is cut off (default 1e8)",
    )
    add("--sampling-seed", type=int, metavar="SEED", help="for the runs (default: that of --seed)")
    add("-o", "--output", metavar="FILE", help="write every run as a table")
