"""The options of nxgrw transient."""

from nxgrw._cli.shared_options import Add, add_carriers, add_plot, add_rtol
from nxgrw._cli.values import FLOATS

PURPOSE = "survival, arrival density and photocurrent against time"


def add_options(add: Add) -> None:
    add_carriers(add)
    add_rtol(add)
    add_plot(add)
    add(
        "--times",
        type=FLOATS,
        metavar="S",
        help="default: a logarithmic axis over the whole flight",
    )
    add("-o", "--output", metavar="FILE", help="write the curves as a table")
