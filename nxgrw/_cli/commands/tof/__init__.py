"""The options of nxgrw tof."""

from nxgrw._base.methods import METHODS
from nxgrw._cli.shared_options import Add, add_carriers, add_rtol

PURPOSE = "the time of flight and the mobility"


def add_options(add: Add) -> None:
    add_carriers(add)
    add_rtol(add)
    add(
        "--method",
        default="auto",
        choices=METHODS,
        help="the solver (default: auto, which chooses one, and falls back by itself)",
    )
    add("--std", action="store_true", help="also the standard deviation of the flight time")
    add("--transit", action="store_true", help="also the mean transit time per carrier")
