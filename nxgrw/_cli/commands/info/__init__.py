"""The options of nxgrw info."""

from nxgrw._cli.shared_options import Add, add_plot

PURPOSE = "what a material holds, and anything suspicious"


def add_options(add: Add) -> None:
    add_plot(add)
