"""The options of nxgrw analyze."""

from nxgrw._cli.shared_options import Add, add_carriers, add_rtol

PURPOSE = "the traps and current paths behind a mobility"


def add_options(add: Add) -> None:
    add_carriers(add)
    add_rtol(add)
    add("--plot", metavar="FILE", help="draw the film: .png, .pdf or .svg; or .html, to turn it")
    add(
        "--top",
        type=int,
        default=5,
        metavar="N",
        help="how many traps, regions and paths (default 5)",
    )
    add("-o", "--output", metavar="FOLDER", help="write all results as tables, and as extended XYZ")
