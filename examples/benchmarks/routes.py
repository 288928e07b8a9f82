"""The route that method="auto" chooses, beside our best route and SciPy's spsolve.

    python examples/benchmarks/routes.py                  # about five minutes; it fetches a film
    python examples/benchmarks/routes.py --p3ht FOLDER    # also the polymer film
    python examples/benchmarks/routes.py --quick

A row has a shape's worst ratios over all sizes, warm and cold, and where they were. A route that
would take far longer than "auto" is not run.
"""

import argparse
import contextlib
import multiprocessing
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import scipy.sparse
from graphs import COLD, HELD_OUT, TUNED, WARM, Problem, Shapes
from reporting import row, table, timed
from scipy.sparse.linalg import spsolve

import nxgrw

sys.path.insert(0, str(Path(__file__).parents[1]))
from shapes import p3ht

SIZES = (5, 100, 1000, 10_000, 100_000)
# Only elimination solves these, and on 100,000 nodes that takes minutes.
LARGEST = {("scale-free", "cold"): 20_000, ("small world", "cold"): 20_000}
ROUTES = ("elimination", "relaxation", "aggregation")
# A rival is stopped once it has taken so many times as long as "auto", and this many seconds.
PATIENCE = 4
LEAST_SECONDS = 0.5
quickly = partial(timed, seconds=0.1)


def by_spsolve(rates: scipy.sparse.csr_array, sinks: np.ndarray) -> Callable[[], np.ndarray]:
    """The solve alone, on a matrix that is ready for it."""
    generator = scipy.sparse.diags_array(rates.sum(axis=1)) - rates
    return partial(spsolve, generator[~sinks][:, ~sinks].tocsc(), np.ones((~sinks).sum()))


def rival(call: Callable[[], object], ours: float) -> float:
    """Its seconds in a fork, or the time after which it was stopped. A failure is infinite."""
    ours_end, its_end = multiprocessing.Pipe()

    def measure() -> None:
        seconds = np.inf
        with contextlib.suppress(nxgrw.Error):
            seconds, _ = quickly(call)
        its_end.send(seconds)

    process = multiprocessing.get_context("fork").Process(target=measure)
    process.start()
    limit = max(PATIENCE * ours, LEAST_SECONDS)
    seconds = ours_end.recv() if ours_end.poll(limit) else limit
    process.kill()
    return seconds


def compare(name: str, problems: Iterator[tuple[str, Problem]]) -> None:
    to_best = {}
    to_scipy = {}
    for label, (rates, sinks) in problems:
        solve = partial(nxgrw.sparse.hitting_times, rates, sinks)
        ours, result = quickly(solve)
        others = [partial(solve, method=route) for route in ROUTES]
        label = f"{len(sinks):,} {label}, {result.method}"
        to_best[label] = ours / min(ours, *(rival(call, ours) for call in others))
        if len(sinks) >= 900:
            to_scipy[label] = ours / rival(by_spsolve(rates, sinks), ours)
    cells = []
    for ratios in (to_best, to_scipy):
        worst = max(ratios, key=ratios.get)
        cells += [f"{ratios[worst]:.2g}", worst]
    row(name, *cells)


def of_shapes(title: str, shapes: Shapes, sizes: tuple[int, ...]) -> None:
    table(title, "auto ÷ our best", "at", "auto ÷ spsolve", "at")
    for name, build in shapes.items():
        spreads = {"warm": WARM, "cold": COLD}.items()
        cases = [(label, n, spread) for n in sizes for label, spread in spreads]
        cases = [
            (label, min(n, LARGEST.get((name, label), n)), spread) for label, n, spread in cases
        ]
        compare(name, ((label, build(n, spread)) for label, n, spread in cases))


def flights(*boxes: nx.DiGraph) -> Iterator[tuple[str, Problem]]:
    for G in map(nxgrw.slab, boxes):
        for kelvins in (300, 150):
            nxgrw.set_rates(G, field=5e7, temperature=kelvins)
            rates, nodes = nxgrw.rate_matrix(G)
            yield (
                f"at {kelvins} K",
                (rates, np.array([G.nodes[n]["role"] == "sink" for n in nodes])),
            )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--p3ht", type=Path, metavar="FOLDER", help="as for examples/material.py")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for route in ROUTES:
        # These compile the kernels.
        nxgrw.sparse.hitting_times(*TUNED["cube"](3000, WARM), method=route)
    if options.quick:
        of_shapes("tuned on", {"ladder": TUNED["ladder"]}, (1000,))
        return
    of_shapes("tuned on", TUNED, SIZES)
    box = nxgrw.datasets.thiophene()
    compare("thiophene", flights(box, *(nxgrw.grow(box, (n,) * 3, seed=0) for n in (2, 4))))
    if options.p3ht:
        box = p3ht(options.p3ht)
        compare("P3HT", flights(box, nxgrw.repeat(box, (2, 2, 2))))
    of_shapes("kept out of the tuning", HELD_OUT, SIZES)


if __name__ == "__main__":
    main()
