"""The options of nxgrw transient."""

from nxgrw._cli.shared_options import Add, add_carriers, add_estimate, add_plot, add_rtol
from nxgrw._cli.values import FLOATS, LENGTH

PURPOSE = "survival, arrival density and photocurrent against time"


def add_options(add: Add) -> None:
    add(
        "--length",
        type=LENGTH,
        metavar="NM",
        help="estimate for an infinitely wide film so thick, such as 1um (default: this film)",
    )
    add_estimate(add)
    add_carriers(add)
    add_rtol(add, default=None)
    add_plot(add)
    add(
        "--times",
        type=FLOATS,
        metavar="S",
        help="when to give the curves (default: a logarithmic axis over the whole flight)",
    )
    add("-o", "--output", metavar="FILE", help="write the curves as a table")
