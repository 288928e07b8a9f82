"""Long jobs and large films, from start-up to the printed result. `growth.py` has the usual ones.

    python examples/benchmarks/films.py                    # about five minutes
    python examples/benchmarks/films.py --large            # also a million sites and 3 carriers
    python examples/benchmarks/films.py --baseline FOLDER  # beside another copy of the source

Each figure is one fresh process, with the kernels compiled beforehand.
"""

import argparse
import re
import shlex
import tempfile
from pathlib import Path

from reporting import in_a_process, row, table

import nxgrw

CLONE = Path(__file__).parents[2]
LATTICE = "--sigma 0.19 --field 5e7"
COLD = "--lattice 10x10x10 --sigma 0.1 --field 5e7 --temperature 150"
COMMANDS = [
    "tof FILM --field 5e7 --energy-error 0.02",
    "tof FILM --field 5e7 --carriers 2",
    "mobility FILM --field 5e7",
    "mobility FILM --field 5e7 --density 1e-3",
    "mobility FILM --field 5e7 --guests 1% --guest-depth 0.3",
    "transient FILM --field 5e7 --length 1um",
    "sweep FILM --field 5e7 --measure transient --length 20:10um:10:log -o OUT",
    f"mobility {COLD}",
    f"transient {COLD} --length 1um",
    "transient FILM --field 5e7 --carriers 2",
    "transient FILM --field 5e7 --grow 40x2x2",
]
LARGE = [
    "tof FILM --field 5e7 --grow 10x10x10",
    f"steady --lattice 100x100x100 {LATTICE} --density 1e-3",
    "tof FILM --field 5e7 --carriers 3",
]
WARM_UP = [
    "tof FILM --field 5e7 --grow 2x2x2",
    "transient --lattice 8x8x8 --sigma 0.05 --field 5e7 --length 1um",
    "transient --lattice 5x4x4 --sigma 0.1 --carriers 2",
    "transient --lattice 20x20x20 --sigma 0.05 --field 5e7",
    "transient FILM --field 5e7 --grow 4x2x2",
    f"steady --lattice 20x20x20 {LATTICE} --density 1e-3",
    "tof --lattice 5x3x3 --sigma 0.1 --carriers 3",
]


def run(line: str, files: dict[str, Path], source: Path) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        names = files | {"OUT": Path(folder, "sweep.csv")}
        return in_a_process(["-m", "nxgrw", *(names.get(w, w) for w in shlex.split(line))], source)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--baseline", type=Path, metavar="FOLDER")
    parser.add_argument("--large", action="store_true")
    parser.add_argument(
        "--only", default="", metavar="PATTERN", help="just the commands that match"
    )
    options = parser.parse_args()
    files = {"FILM": nxgrw.datasets.thiophene_file()}
    for source in filter(None, (CLONE, options.baseline)):
        for line in WARM_UP:
            run(line, files, source)
    beside = ("baseline (s)", "its peak (GB)", "× ours") if options.baseline else ()
    table("command", "time (s)", "peak (GB)", *beside)
    for line in COMMANDS + LARGE * options.large:
        if not re.search(options.only, line):
            continue
        ours, peak = run(line, files, CLONE)
        cells = [f"`{line}`", f"{ours:.3g}", f"{peak:.2f}"]
        if options.baseline:
            theirs, their_peak = run(line, files, options.baseline)
            cells += [f"{theirs:.3g}", f"{their_peak:.2f}", f"{theirs / ours:.2g}"]
        row(*cells)


if __name__ == "__main__":
    main()
