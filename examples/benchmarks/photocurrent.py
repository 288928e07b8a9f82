"""The time of a thick film's photocurrent at 5e7 V/m, beside the mobility's and the direct route's.

python examples/benchmarks/photocurrent.py state.hdf5    # about a quarter of an hour
"""

import argparse
import math
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from reporting import in_a_process, row, table, timed

import nxgrw

FIELD = 5e7
COMMANDS = (
    "mobility",
    "transient --length 1um",
    "transient --length 10um",
    "sweep --measure transient --length 20:10um:10:log",
)
# Of the box, for a film 103 nm thick and 15 nm wide.
COPIES = (20, 3, 3)
FILMS = 6


def direct_median(box, seed: int) -> float:
    film = nxgrw.slab(nxgrw.grow(box, COPIES, seed=seed))
    nxgrw.set_rates(film, field=FIELD)
    return nxgrw.transient(film, times=[], rtol=1e-3).quantile(0.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("film", type=Path, help="the thiophene film's state file")
    path = parser.parse_args().film

    def run(command: str) -> tuple[float, float]:
        name, *options = command.split()
        return min(
            in_a_process(["-m", "nxgrw", name, path, "--field", FIELD, *options]) for _ in range(2)
        )

    table("command", "time (s)", "over the mobility's", "peak (GB)")
    costs = [run(command) for command in COMMANDS]
    for command, (seconds, gigabytes) in zip(COMMANDS, costs, strict=True):
        row(f"`{command}`", f"{seconds:.0f}", f"{seconds / costs[0][0]:.1f}", f"{gigabytes:.2f}")

    warnings.simplefilter("ignore", nxgrw.ResultWarning)
    box = nxgrw.read_votca(path)
    nxgrw.set_rates(box, field=FIELD)
    ours, result = timed(lambda: nxgrw.material_transient(box, length=103))
    error = math.log(result.uncertainty["sampling"]) / 2
    seconds, medians = np.array([timed(partial(direct_median, box, s)) for s in range(FILMS)]).T
    scatter = np.log(medians).std(ddof=1)
    films = (scatter / error) ** 2
    print(
        f"\nAt 103 nm the estimate takes {ours:.0f} s, with a standard error of {error:.0%}.\n"
        f"A grown film takes {seconds.mean():.0f} s, and ln(median) scatters by {scatter:.2f}.\n"
        f"That error needs {films:.0f} films, or {films * seconds.mean() / ours:.0f} times as long."
    )


if __name__ == "__main__":
    main()
