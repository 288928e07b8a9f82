"""The options of nxgrw analyze."""

from nxgrw._cli.shared_options import Add, add_carriers, add_plot, add_rtol

PURPOSE = "the traps and current paths behind a mobility"


def add_options(add: Add) -> None:
    add_carriers(add)
    add_rtol(add)
    add_plot(add)
    add("--top", type=int, default=5, metavar="N", help="how many traps and paths (default 5)")
    add("-o", "--output", metavar="FOLDER", help="write all results as tables")
