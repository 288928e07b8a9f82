"""The options of nxgrw sweep."""

from nxgrw._cli.shared_options import Add, add_carriers, add_plot, add_rtol

PURPOSE = "times of flight over fields, temperatures and realisations"
EPILOG = (
    "--field, --temperature and --disorder-scale take several values or START:STOP:COUNT; --seed, "
    "--carriers and --frame take several or FIRST..LAST; --axis takes several; --frame takes 'all'."
)
TAKES_SEVERAL = True


def add_options(add: Add) -> None:
    add_carriers(add, several=True)
    add_rtol(add)
    add_plot(add)
    add("-o", "--output", metavar="FILE", help="a CSV that gets each row, and lets a rerun resume")
    add("--workers", type=int, metavar="N", help="local processes (default: by the job's length)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
