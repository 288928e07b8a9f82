"""How often the 95 % interval of data_uncertainty holds the true film's mobility.

    python examples/data_error_coverage.py            # about four minutes on two cores
    python examples/data_error_coverage.py --quick

Each true film is made first, and errors are then added to its data. It fails if under 88 % of the
intervals hold the truth; or, with the few films of --quick, fewer than chance allows at 90 %.
"""

import argparse
import os
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import networkx as nx
import numpy as np
import scipy
from shapes import blend, energies_of, grid, independent, smoothed

import nxgrw

CUBE = (8, 8, 8)
FIELD = 5e7


def lattice(seed: int, correlated: object = False) -> nx.DiGraph:
    return nxgrw.lattice(CUBE, sigma=0.1, correlated=correlated, seed=seed)


def guests(seed: int) -> nx.DiGraph:
    return nxgrw.slab(blend(CUBE, 0.15, 0.2, seed, sigma=0.08))


def monolayer(seed: int) -> nx.DiGraph:
    shape = (24, 24, 1)
    return grid(shape, (0.01, 0.01, 0), smoothed(shape, 0.08, 1.5, seed, share=0.8))


def stacks(seed: int) -> nx.DiGraph:
    shape = (20, 5, 5)
    return nxgrw.slab(grid(shape, (0.02, 1e-3, 1e-3), independent(shape, 0.08, seed), spread=0.5))


class Case(NamedTuple):
    name: str
    build: Callable[[int], nx.DiGraph]
    energy_error: float
    coupling_error: float = 0.0
    measure: str = "tof"


CASES = [
    Case("Independent, 0.1 eV", lattice, 0.05),
    Case("The paper's correlation, 0.1 eV", partial(lattice, correlated=True), 0.05),
    Case("Dipolar, 0.1 eV", partial(lattice, correlated="dipolar"), 0.05),
    Case("15 % guests, 0.2 eV deep, 0.08 eV", guests, 0.04),
    Case("Stacks, 0.08 eV", stacks, 0.02, 0.2),
    Case("A correlated monolayer's box, 0.08 eV", monolayer, 0.03, measure="steady"),
]


def computed(truth: nx.DiGraph, case: Case, seed: int) -> nx.DiGraph:
    random = np.random.default_rng((seed, 7))
    G = truth.copy()
    energies = energies_of(G) + case.energy_error * random.standard_normal(len(G))
    nx.set_node_attributes(G, dict(zip(G, energies.tolist(), strict=True)), "energy")
    for i, j, arc in G.edges(data=True):
        if i < j:
            arc["coupling"] *= np.exp(case.coupling_error * random.standard_normal())
            G[j][i]["coupling"] = arc["coupling"]
    nxgrw.set_rates(G, field=FIELD)
    return G


def trial(number: int, samples: int, seed: int) -> tuple[bool, float, float]:
    """Whether the interval holds; and the value as given and the median, over the truth."""
    case = CASES[number]
    truth = case.build(seed)
    nxgrw.set_rates(truth, field=FIELD)
    solve = nxgrw.time_of_flight if case.measure == "tof" else nxgrw.steady_state
    exact = solve(truth).mobility
    result = nxgrw.data_uncertainty(
        computed(truth, case, seed),
        energy_error=case.energy_error,
        coupling_error=case.coupling_error,
        measure=case.measure,
        samples=samples,
        seed=seed,
    )
    low, high = result.interval
    return low <= exact <= high, result.as_given / exact, result.median / exact


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--quick", action="store_true")
    is_quick = parser.parse_args().quick
    films, samples = (10, 20) if is_quick else (100, 79)
    least = scipy.stats.binom.ppf(0.005, films, 0.9) if is_quick else 0.88 * films

    print("| true film, and its σ | error (eV; ln J) | covered | as given/truth | median/truth |")
    print("| --- " * 5 + "|")
    os.environ["NXGRW_NUM_THREADS"] = "1"
    failed = []
    with ProcessPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        for number, case in enumerate(CASES):
            trials = np.array(list(pool.map(partial(trial, number, samples), range(films))))
            covered = trials[:, 0].sum()
            given, median = np.median(trials[:, 1:], axis=0)
            errors = f"{case.energy_error:g}; {case.coupling_error:g}"
            share = f"{100 * covered / films:.0f} %"
            print(f"| {case.name} | {errors} | {share} | {given:.2f} | {median:.2f} |", flush=True)
            if covered < least:
                failed.append(case.name)
    if failed:
        sys.exit(f"too few intervals hold the truth: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
