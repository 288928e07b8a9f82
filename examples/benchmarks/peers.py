"""nxgrw beside the tools that its users have: VOTCA's Monte Carlo, and NetworkX's own functions.

    python examples/benchmarks/peers.py                   # NetworkX, in about two minutes
    python examples/benchmarks/peers.py --votca FILE      # also kmcmultiple

FILE is the thiophene film in a layout that your `xtp_run` reads. VOTCASHARE must be set.
"""

import argparse
import re
import shutil
import statistics
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import networkx as nx
from reporting import in_a_process, row, table, timed

import nxgrw

FIELD = 1e8
OPTIONS = """<options><kmcmultiple>
<runtime>{hops}</runtime><outputtime>0</outputtime><field>{field} 0 0</field>
<carriertype>hole</carriertype><numberofcarriers>{carriers}</numberofcarriers><seed>{seed}</seed>
</kmcmultiple></options>"""
CM2_PER_NM2 = 1e-14
CARRIERS = 10
SEEDS = 10


def kmcmultiple(state_file: Path, hops: int, carriers: int, seed: int) -> tuple[float, float]:
    """Its seconds, and its mobility."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copyfile(state_file, Path(folder, "state.hdf5"))
        options = OPTIONS.format(hops=hops, field=FIELD, carriers=carriers, seed=seed)
        Path(folder, "options.xml").write_text(options)
        command = "xtp_run -e kmcmultiple -o options.xml -f state.hdf5 -s 0"
        began = time.perf_counter()
        printed = subprocess.check_output(command.split(), cwd=folder, text=True)
        seconds = time.perf_counter() - began
    return seconds, CM2_PER_NM2 * float(re.findall(r"<mu>\s*=\s*(\S+)", printed)[-1])


def beside_votca(state_file: Path, hops: int) -> None:
    box = nxgrw.read_votca(state_file)
    nxgrw.set_rates(box, field=FIELD)
    proven = nxgrw.steady_state(box)
    ours = in_a_process(["-m", "nxgrw", "steady", state_file, "--field", FIELD])[0]
    theirs, mobility = kmcmultiple(state_file, hops, carriers=1, seed=1)
    table(
        "one hole in the box, with start-up", "time (s)", "× ours", "mobility (cm²/(V s))", "error"
    )
    bound = f"proven below {proven.mobility_error_bound:.0e}"
    row("`nxgrw steady`", f"{ours:.2g}", "", f"{proven.mobility:.4e}", bound)
    error = f"{abs(mobility / proven.mobility - 1):.1%}"
    row(
        f"`kmcmultiple`, {hops:.0e} hops",
        f"{theirs:.3g}",
        f"{theirs / ours:.0f}",
        f"{mobility:.4e}",
        error,
    )


def sampled_beside_votca(state_file: Path, hops: int) -> None:
    """Its time to 1 % is extrapolated from the scatter between its seeds. It runs on one core."""
    runs = [kmcmultiple(state_file, hops // SEEDS, CARRIERS, seed) for seed in range(1, SEEDS + 1)]
    seconds, mobilities = zip(*runs, strict=True)
    start_up, _ = kmcmultiple(state_file, 1000, CARRIERS, seed=1)
    mean = statistics.fmean(mobilities)
    scatter = statistics.stdev(mobilities) / mean
    theirs = start_up + (statistics.fmean(seconds) - start_up) * (scatter / 0.01) ** 2

    options = f"--bulk --carriers {CARRIERS} --field {FIELD} --precision 0.01"
    command = ["-m", "nxgrw", "kmc", state_file, *options.split()]
    ours = min(in_a_process(command)[0] for _ in range(2))
    box = nxgrw.read_votca(state_file)
    nxgrw.set_rates(box, field=FIELD)
    sampled = nxgrw.bulk_monte_carlo(box, carriers=CARRIERS, precision=0.01, seed=0)
    table(f"{CARRIERS} holes to 1 %, with start-up", "time (s)", "× ours", "mobility (cm²/(V s))")
    row("`nxgrw kmc --bulk`", f"{ours:.2g}", "", f"{sampled.mobility:.3g}")
    row("`kmcmultiple`", f"{theirs:.2g}", f"{theirs / ours:.2g}", f"{mean:.3g}")


def beside_networkx() -> None:
    table("`resistance_distance`", "backend (s)", "NetworkX (s)", "× ours", "NetworkX's error")
    boxes = {
        "thiophene": nxgrw.datasets.thiophene(),
        "17³, σ = 0.19 eV": nxgrw.lattice((17,) * 3, sigma=0.19, seed=0, periodic=True),
    }
    nx.config.cache_converted_graphs = False
    for name, box in boxes.items():
        network = nxgrw.resistor_network(box)
        ends = min(network), max(network) // 2
        distance = partial(
            nx.resistance_distance, network, *ends, "conductance", invert_weight=False
        )
        distance(backend="nxgrw")
        ours, proven = timed(partial(distance, backend="nxgrw"))
        theirs, value = timed(distance)
        row(
            name,
            f"{ours:.2g}",
            f"{theirs:.3g}",
            f"{theirs / ours:.2g}",
            f"{abs(value / proven - 1):.0e}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--votca", type=Path, metavar="FILE")
    parser.add_argument("--hops", type=int, default=10**8)
    options = parser.parse_args()
    if options.votca:
        beside_votca(options.votca.resolve(), options.hops)
        sampled_beside_votca(options.votca.resolve(), options.hops)
    beside_networkx()


if __name__ == "__main__":
    main()
