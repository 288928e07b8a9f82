"""The options of nxgrw tof."""

from nxgrw._cli.shared_options import Add, add_carriers, add_rtol

PURPOSE = "the time of flight and the mobility"
_METHODS = ("auto", "elimination", "relaxation", "multigrid", "aggregation", "spectral", "qmr")


def add_options(add: Add) -> None:
    add_carriers(add)
    add_rtol(add)
    add("--method", default="auto", choices=_METHODS)
    add("--std", action="store_true", help="also the standard deviation of the flight time")
    add("--transit", action="store_true", help="also the mean transit time per carrier")
