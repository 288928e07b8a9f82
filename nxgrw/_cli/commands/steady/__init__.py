"""The options of nxgrw steady."""

from nxgrw._cli.shared_options import Add, add_density, add_plot, add_rtol

PURPOSE = "the drift mobility and diffusion of the periodic bulk"


def add_options(add: Add) -> None:
    add_density(add)
    add_rtol(add)
    add_plot(add)
