"""The options of nxgrw mobility."""

from nxgrw._cli.shared_options import Add, add_density, add_estimate

PURPOSE = "an estimate of the infinite material's mobility, from one periodic box"


def add_options(add: Add) -> None:
    add_density(add)
    add_estimate(add)
