"""How often the 95 % interval of data_uncertainty holds the true film's mobility.

    python examples/data_error_coverage.py            # about nine minutes on two cores
    python examples/data_error_coverage.py --quick

Each true film is made first, and errors are then added to its data. A refusal counts as a miss. It
fails if under 88 % of the intervals hold the truth; or, with the few films of --quick, fewer than
chance allows at 90 %.
"""

import argparse
import math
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


def lattice(seed: int, correlated: object = False, sigma: float = 0.1) -> nx.DiGraph:
    return nxgrw.lattice(CUBE, sigma=sigma, correlated=correlated, seed=seed)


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
    #: Several are dealt out to the sites at random.
    energy_error: float | tuple[float, ...]
    coupling_error: float = 0.0
    measure: str = "tof"


CASES = [
    Case("Independent, 0.1 eV", lattice, 0.05),
    Case("The paper's correlation, 0.1 eV", partial(lattice, correlated=True), 0.05),
    Case("Dipolar, 0.1 eV", partial(lattice, correlated="dipolar"), 0.05),
    Case("15 % guests, 0.2 eV deep, 0.08 eV", guests, 0.04),
    Case("Stacks, 0.08 eV", stacks, 0.02, 0.2),
    Case("A correlated monolayer's box, 0.08 eV", monolayer, 0.03, measure="steady"),
    Case("Independent, 0.07 eV", partial(lattice, sigma=0.07), 0.07),
    Case("Independent, 0.05 eV", partial(lattice, sigma=0.05), 0.1),
    Case("The paper's correlation, 0.06 eV", partial(lattice, correlated=True, sigma=0.06), 0.12),
    Case("Independent, 0.08 eV", partial(lattice, sigma=0.08), (0.0, 0.03, 0.3)),
    Case("Dipolar, 0.08 eV", partial(lattice, correlated="dipolar", sigma=0.08), (0.01, 0.2)),
]


def computed(truth: nx.DiGraph, case: Case, errors: np.ndarray, seed: int) -> nx.DiGraph:
    random = np.random.default_rng((seed, 7))
    G = truth.copy()
    energies = energies_of(G) + errors * random.standard_normal(len(G))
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
    errors = np.random.default_rng((seed, 8)).choice(np.ravel(case.energy_error), len(truth))
    try:
        result = nxgrw.data_uncertainty(
            computed(truth, case, errors, seed),
            energy_error=dict(zip(truth, errors.tolist(), strict=True)),
            coupling_error=case.coupling_error,
            measure=case.measure,
            samples=samples,
            seed=seed,
        )
    except nxgrw.InputError:
        # By chance, the energies spread less than their errors alone would.
        return False, math.nan, math.nan
    low, high = result.interval
    return low <= exact <= high, result.as_given / exact, result.median / exact


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", default="", help="the films that have this in their names")
    arguments = parser.parse_args()
    is_quick = arguments.quick
    films, samples = (10, 20) if is_quick else (100, 79)
    least = scipy.stats.binom.ppf(0.005, films, 0.9) if is_quick else 0.88 * films

    print("| true film, and its σ | error (eV; ln J) | covered | as given/truth | median/truth |")
    print("| --- " * 5 + "|")
    os.environ["NXGRW_NUM_THREADS"] = "1"
    failed = []
    with ProcessPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        for number, case in enumerate(CASES):
            if arguments.only not in case.name:
                continue
            trials = np.array(list(pool.map(partial(trial, number, samples), range(films))))
            covered = trials[:, 0].sum()
            given, median = np.nanmedian(trials[:, 1:], axis=0)
            of_energies = " or ".join(f"{error:g}" for error in np.ravel(case.energy_error))
            errors = f"{of_energies}; {case.coupling_error:g}"
            share = f"{100 * covered / films:.0f} %"
            as_given = f"{given:.2f}" if given > 0.005 else "under 0.01"
            print(f"| {case.name} | {errors} | {share} | {as_given} | {median:.2f} |", flush=True)
            if covered < least:
                failed.append(case.name)
    if failed:
        sys.exit(f"too few intervals hold the truth: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
