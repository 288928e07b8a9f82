"""nxgrw beside the tools that its users have: VOTCA's Monte Carlo, and NetworkX's own functions.

    python examples/benchmarks/peers.py                   # NetworkX, in about two minutes
    python examples/benchmarks/peers.py --votca FILE      # also kmcmultiple

FILE is the thiophene film in a layout that your `xtp_run` reads. VOTCASHARE must be set.
"""

import argparse
import re
import shutil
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
<carriertype>hole</carriertype><numberofcarriers>1</numberofcarriers><seed>1</seed>
</kmcmultiple></options>"""
CM2_PER_NM2 = 1e-14


def beside_votca(state_file: Path, hops: int) -> None:
    box = nxgrw.read_votca(state_file)
    nxgrw.set_rates(box, field=FIELD)
    proven = nxgrw.steady_state(box)
    ours = in_a_process(["-m", "nxgrw", "steady", state_file, "--field", FIELD])[0]
    with tempfile.TemporaryDirectory() as folder:
        shutil.copyfile(state_file, Path(folder, "state.hdf5"))
        Path(folder, "options.xml").write_text(OPTIONS.format(hops=hops, field=FIELD))
        command = [
            "xtp_run",
            "-e",
            "kmcmultiple",
            "-o",
            "options.xml",
            "-f",
            "state.hdf5",
            "-s",
            "0",
        ]
        began = time.perf_counter()
        printed = subprocess.check_output(command, cwd=folder, text=True)
        theirs = time.perf_counter() - began
    mobility = CM2_PER_NM2 * float(re.findall(r"<mu>\s*=\s*(\S+)", printed)[-1])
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
    beside_networkx()


if __name__ == "__main__":
    main()
