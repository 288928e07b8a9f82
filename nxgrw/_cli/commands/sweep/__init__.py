"""The options of nxgrw sweep."""

from nxgrw._cli.shared_options import (
    Add,
    add_carriers,
    add_density,
    add_estimate,
    add_plot,
    add_rtol,
)
from nxgrw._cli.values import LENGTH, LENGTHS

PURPOSE = "mobilities over fields, temperatures, densities and realisations"
EPILOG = (
    "--field, --temperature, --density, --permittivity, --length, --guests, --guest-depth and "
    "--disorder-scale take several values, START:STOP:COUNT or START:STOP:COUNT:log; --seed, "
    "--carriers and --frame take several or FIRST..LAST; --axis takes several; --frame takes 'all'."
)
TAKES_SEVERAL = True


def add_options(add: Add) -> None:
    add(
        "--measure",
        choices=("tof", "steady", "material", "transient"),
        default="tof",
        help="what to compute: as nxgrw tof (default), steady, mobility or transient does",
    )
    add(
        "--length",
        type=LENGTHS,
        metavar="NM",
        help="with --measure transient: estimate for infinitely wide films so thick, such as 1um",
    )
    add_carriers(add, several=True)
    add_density(add, several=True)
    add_estimate(add)
    add(
        "--lattice-constant",
        type=LENGTH,
        metavar="NM",
        help="hold it at this in the fit of the EGDM or ECDM (default: it is fitted)",
    )
    add_rtol(add, default=None)
    add_plot(add)
    add("-o", "--output", metavar="FILE", help="a CSV that gets each row, and lets a rerun resume")
    add(
        "--table",
        metavar="FILE",
        help="write the harmonic mean of the mobility for each set of conditions",
    )
    add("--workers", type=int, metavar="N", help="local processes (default: by the job's length)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
