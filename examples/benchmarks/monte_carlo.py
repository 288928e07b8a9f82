"""The time that Monte Carlo takes to a standard error of 1 %, with its set-up.

    python examples/benchmarks/monte_carlo.py            # about four minutes; it fetches the film
    python examples/benchmarks/monte_carlo.py --quick

The default method stands beside plain hops, and beside the proven solve where that is quick. Where
plain hops would take long, their time is extrapolated from fewer runs, and marked with "~". If some
of those runs were cut off, the mark is ">".
"""

import argparse
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import networkx as nx
from reporting import row, table, timed

import nxgrw

sys.path.insert(0, str(Path(__file__).parents[1]))
from shapes import grid, independent

PRECISION = 0.01
# Plain hops are extrapolated from a run of at least this many seconds.
SHORT = 1.5


def once(call: Callable[[], object]) -> tuple[float, object]:
    began = time.perf_counter()
    result = call()
    return time.perf_counter() - began, result


def conditions(G: nx.DiGraph, field: float = 5e7, temperature: float = 300) -> nx.DiGraph:
    G = G.copy()
    nxgrw.set_rates(G, field=field, temperature=temperature)
    return G


def by_hops(sample: Callable[..., nxgrw.MonteCarlo], runs: int) -> tuple[str, float]:
    """A mark, and the seconds for so many runs."""
    sample = partial(sample, method="hops", max_steps=10**7)
    set_up, _ = once(partial(sample, runs=1, max_steps=1))
    some = 16
    while (trial := once(partial(sample, runs=some)))[0] < set_up + SHORT and some < runs:
        some = min(4 * some, runs)
    seconds, result = trial
    whole = set_up + (seconds - set_up) * runs / some
    if whole < 2 * SHORT:
        return "", timed(partial(sample, precision=PRECISION))[0]
    return ">" if result.cut_off else "" if some == runs else "~", whole


def flights(name: str, G: nx.DiGraph, *counts: int) -> None:
    for carriers in counts:
        sample = partial(nxgrw.kinetic_monte_carlo, G, carriers=carriers, seed=0)
        seconds, result = timed(partial(sample, precision=PRECISION))
        mark, slow = by_hops(sample, result.runs)
        ratio = f"{mark}{slow / seconds:.3g}"
        row(name, carriers, result.method, f"{seconds:.2g}", f"{mark}{slow:.2g}", ratio)


def drift(name: str, G: nx.DiGraph, *counts: int) -> None:
    for carriers in counts:
        sample = partial(nxgrw.bulk_monte_carlo, G, carriers=carriers, precision=PRECISION, seed=0)
        seconds, result = timed(sample)
        slow, _ = timed(partial(sample, method="hops"))
        row(name, carriers, result.method, f"{seconds:.2g}", f"{slow:.2g}", f"{slow / seconds:.3g}")


def beside_the_proof(G: nx.DiGraph) -> None:
    table("thiophene", "proven (s)", "sampled (s)", "× the proof")
    for carriers in (1, 2):
        proof, _ = timed(partial(nxgrw.time_of_flight, G, carriers=carriers))
        sample = partial(nxgrw.kinetic_monte_carlo, G, carriers=carriers, seed=0)
        seconds, _ = timed(partial(sample, precision=PRECISION))
        row(carriers, f"{proof:.2g}", f"{seconds:.2g}", f"{seconds / proof:.2g}")


def growth(*sides: int) -> None:
    """Of the set-up, for 1,000 flights of 10 carriers through 16 layers."""
    table("sites", "time (s)", "µs a site", "kB a site, at most")
    for side in sides:
        G = conditions(nxgrw.lattice((16, side, side), sigma=0.15, seed=0))
        sample = partial(nxgrw.kinetic_monte_carlo, G, carriers=10, runs=1000, method="blocks")
        seconds, _ = timed(sample)
        tracemalloc.start()
        sample()
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        row(len(G), f"{seconds:.2g}", f"{1e6 * seconds / len(G):.0f}", f"{peak / 1e3 / len(G):.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", nxgrw.ResultWarning)
    small = conditions(nxgrw.lattice((6, 3, 3), sigma=0.1, seed=0), field=1e8)
    for method in ("hops", "blocks"):
        # These compile the kernels.
        for carriers in (1, 2):
            nxgrw.kinetic_monte_carlo(small, carriers=carriers, method=method)

    table("film", "carriers", "method", "time (s)", "by hops (s)", "× ours")
    if options.quick:
        flights("6×3×3, 0.1 eV", small, 3)
        return
    box = nxgrw.datasets.thiophene()
    film = conditions(nxgrw.slab(box))
    flights("Thiophene", film, 1, 3, 10, 30)
    flights("Thiophene, 200 K", conditions(film, temperature=200), 3, 10)
    flights("40×8×8, 0.19 eV, no field", nxgrw.lattice((40, 8, 8), sigma=0.19, seed=0), 3, 30)
    drift("Thiophene's box, 1e8 V/m", conditions(box, field=1e8), 10, 30, 300)

    shape = (12, 20, 20)
    stacks = grid(shape, (0.03, 0.003, 0.003), independent(shape, 0.1, 0))
    correlated = nxgrw.lattice(shape, sigma=0.19, seed=0, correlated=True)
    flights("Ordered", conditions(nxgrw.lattice(shape)), 1, 10, 300)
    flights("Correlated", conditions(correlated), 1, 10, 300)
    flights("Stacks", conditions(nxgrw.slab(stacks)), 1, 10, 300)
    drift("A box of stacks", conditions(stacks), 10, 300)

    beside_the_proof(film)
    growth(8, 25, 80)


if __name__ == "__main__":
    main()
