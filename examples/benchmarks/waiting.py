"""What users wait for around the solve, against an earlier commit in the same run.

    python examples/benchmarks/waiting.py state.hdf5            # about five minutes
    python examples/benchmarks/waiting.py state.hdf5 --large    # also millions of sites; 12 GB

Run it in a git clone. Each figure is the best of three fresh processes with compiled kernels,
or of one where that takes over ten seconds.
"""

import argparse
import compileall
import shlex
import subprocess
import tempfile
from pathlib import Path

from reporting import in_a_process, row, table

CLONE = Path(__file__).parents[2]
FIRST_RELEASE = "bdb3148"
LEAST_SCRIPT = """
import numba, numpy, scipy.sparse
@numba.njit(cache=True)
def total(values):
    return values.sum()
total(numpy.ones(3))
"""
GRAPH_SCRIPT = """
import nxgrw
G = nxgrw.lattice(({0}, {0}, {0}), sigma=0.19, seed=0)
nxgrw.set_rates(G, field=5e7)
nxgrw.time_of_flight(G)
"""
STRONG, WEAK = "--sigma 0.19 --field 5e7", "--sigma 0.08 --field 5e7"


def command(line: str) -> list[str]:
    return ["-m", "nxgrw", *shlex.split(line)]


def best(arguments: list[str], folder: Path) -> tuple[float, float]:
    runs = [in_a_process(arguments, folder)]
    while len(runs) < 3 and runs[-1][0] < 10:
        runs.append(in_a_process(arguments, folder))
    return min(runs)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("state_file", type=Path)
    parser.add_argument("--baseline", default=FIRST_RELEASE, metavar="COMMIT")
    parser.add_argument("--large", action="store_true")
    options = parser.parse_args()
    lines = [
        f"steady --lattice 46x46x46 {STRONG}",
        f"analyze --lattice 46x46x46 {STRONG}",
        f"transient --lattice 1000x10x10 {WEAK}",
        f"transient --lattice 30x30x30 {WEAK}",
        f"tof --lattice 46x46x46 {STRONG}",
    ]
    work = {
        "`tof --lattice 8x8x8`": command("tof --lattice 8x8x8"),
        "`tof` on thiophene": [*command("tof --field 5e7"), str(options.state_file.resolve())],
        **{f"`{line}`": command(line) for line in lines},
        "`lattice`, `set_rates` and `time_of_flight` on 46³": ["-c", GRAPH_SCRIPT.format(46)],
    }
    with tempfile.TemporaryDirectory() as name:
        earlier = Path(name)
        archive = subprocess.check_output(["git", "archive", options.baseline, "nxgrw"], cwd=CLONE)
        subprocess.run(["tar", "-x"], input=archive, cwd=earlier, check=True)
        for folder in (earlier, CLONE):
            # As an installation does.
            compileall.compile_dir(folder / "nxgrw", quiet=1)
            for line in (
                f"steady --lattice 36x36x36 {STRONG}",
                f"analyze --lattice 36x36x36 {STRONG}",
            ):
                in_a_process(command(line), folder)
            for shape in ("14x14x14", "5x4x4 --carriers 2"):
                in_a_process(command(f"transient --lattice {shape} {WEAK}"), folder)
        (earlier / "least.py").write_text(LEAST_SCRIPT)
        table("work, with start-up", "time (s)", "peak (GB)", f"{options.baseline} (s)", "× ours")
        row(
            "importing SciPy and calling one kernel",
            f"{best(['least.py'], earlier)[0]:.3g}",
            *" " * 3,
        )
        for label, arguments in work.items():
            (ours, peak), (theirs, _) = best(arguments, CLONE), best(arguments, earlier)
            row(label, f"{ours:.3g}", f"{peak:.2f}", f"{theirs:.3g}", f"{theirs / ours:.2g}")
    large = [f"steady --lattice 100x100x100 {STRONG}", f"tof --lattice 100x100x100 {STRONG}"]
    large += [f"tof --lattice 1000x{side}x{side} {WEAK}" for side in (32, 100)]
    for line in large if options.large else ():
        seconds, peak = best(command(line), CLONE)
        row(f"`{line}`", f"{seconds:.3g}", f"{peak:.2f}", "", "")


if __name__ == "__main__":
    main()
