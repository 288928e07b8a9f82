"""The options of nxgrw kmc."""

from nxgrw._cli.shared_options import Add, add_carriers, add_plot
from nxgrw._cli.values import COUNT

PURPOSE = "sample flight times by kinetic Monte Carlo"


def add_options(add: Add) -> None:
    add_carriers(add)
    add_plot(add)
    add("--runs", type=int, metavar="N", help="how many flights to sample (default 1000)")
    add(
        "--max-steps",
        type=COUNT,
        metavar="N",
        help="the hops after which a run is cut off (default 1e8)",
    )
    add(
        "--sampling-seed",
        type=int,
        metavar="SEED",
        help="the seed of the runs (default: that of --seed)",
    )
    add("-o", "--output", metavar="FILE", help="write every run as a table")
    add("--bulk", action="store_true", help="sample the drift mobility of the periodic box instead")
    add(
        "--hops",
        type=COUNT,
        metavar="N",
        help="with --bulk: the hops in all runs together (default 1e7)",
    )
