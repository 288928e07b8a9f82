"""The options of nxgrw dimers."""

from nxgrw._cli.shared_options import Add

PURPOSE = "write the pairs of molecules whose couplings are most worth computing"
EPILOG = (
    "Give the files of atoms, which must have every hydrogen, the tables of couplings that you "
    "have so far, and --cutoff. Until there are enough of those, the pairs are spread over the "
    "lengths. After that they are ranked, which needs the site energies and lambda."
)


def add_options(add: Add) -> None:
    add("--count", type=int, default=100, metavar="N", help="how many dimers (default 100)")
    add(
        "--measure",
        choices=("tof", "steady"),
        default="tof",
        help="rank them for the mobility of nxgrw tof (default) or of nxgrw steady",
    )
    add(
        "-o",
        "--output",
        required=True,
        metavar="FOLDER",
        help="where to write an XYZ file for each dimer, and the table to fill in",
    )
