"""The options of nxgrw convert."""

from nxgrw._cli.shared_options import Add

PURPOSE = "write a material as GraphML or as tables"


def add_options(add: Add) -> None:
    add(
        "-o",
        "--output",
        nargs="+",
        required=True,
        metavar="FILE",
        help="one .graphml file, or a file for sites and one for pairs",
    )
