"""How often the 95 % intervals of material_transient hold the truth.

    python examples/transient_coverage.py           # about forty minutes on two cores
    python examples/transient_coverage.py --quick
    python examples/transient_coverage.py --only Chains

Each truth is the geometric mean of `transient` on two wide films. Each estimate is from another
small box, with σ stated. The method was set on none of these but the chains.

It fails if, for any material, under three quarters of the intervals hold their truth.
"""

import argparse
import math
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import networkx as nx
import numpy as np
from interval_coverage import Shape, correlated, coupled, doped, lattice, mixed, scattered
from shapes import with_traps

import nxgrw

SHARES = (0.1, 0.5, 0.9)
NONE = math.inf


class Case(NamedTuple):
    name: str
    #: From the box's shape, σ and a seed.
    build: Callable[[Shape, float, int], nx.DiGraph]
    sigma: float
    field: float
    #: The shapes of the wide films, and of the small boxes.
    wide: Shape = (60, 48, 48)
    small: Shape = (12, 12, 12)
    law: str = "marcus"
    correlation: str | None = None


def trapped(share: float) -> Callable:
    """With this share of unlabelled traps, 0.3 ± 0.02 eV deep."""

    def build(shape: tuple[int, int, int], sigma: float, seed: int) -> nx.DiGraph:
        G = CUBIC(shape, sigma, seed)
        return with_traps(G, round(share * len(G)), 0.3, 0.02, seed)

    return build


CUBIC = coupled(1, 1, 1)
CASES = [
    Case("18 neighbours", lattice, 0.11, 2e7),
    Case("Miller–Abrahams", CUBIC, 0.08, 3e7, law="miller-abrahams"),
    Case("A strong field", CUBIC, 0.1, 2e8),
    Case("A weak field, 2 kT across", CUBIC, 0.07, 1e6),
    Case("A film of 7 hops", CUBIC, 0.08, 5e7, wide=(8, 120, 120)),
    Case("Correlated", correlated, 0.09, 3e7, small=(16, 16, 16)),
    Case("Dipolar", partial(lattice, correlated="dipolar"), 0.08, 5e7, correlation="dipolar"),
    Case("Random sites", partial(scattered, neighbours=10), 0.06, 5e7),
    Case("2 % guests, 0.2 eV deep", partial(doped, share=0.02, depth=0.2), 0.05, 5e7),
    Case("60 % guests, 0.3 eV deep", mixed(0.6, 0.3), 0.05, 3e7),
    Case("1 trap in 1,000", trapped(0.001), 0.04, 5e7, (40, 30, 30), (10, 10, 10)),
    Case("10 traps in 1,000", trapped(0.01), 0.04, 5e7, (40, 30, 30), (10, 10, 10)),
    Case("Across layers", coupled(5, 1, 1), 0.07, 5e7),
    Case("Monolayer", coupled(1, 1, NONE), 0.07, 5e7, (100, 1500, 1), (40, 40, 1)),
    Case("Chains", coupled(1, NONE, NONE), 0.05, 5e7, (100, 40, 40), (1000, 1, 1)),
]

QUICK = Case("Nearly ordered", CUBIC, 0.03, 5e7, wide=(30, 14, 14), small=(8, 8, 8))


def truth_of(case: Case) -> tuple[float, np.ndarray, np.ndarray]:
    """The length; the three times and the kink's mobility; and its slopes."""
    results = []
    for seed in (1000, 1001):
        box = case.build(case.wide, case.sigma, seed)
        nxgrw.set_rates(box, field=case.field, law=case.law)
        results.append(nxgrw.transient(nxgrw.slab(box), times=[], rtol=1e-4))
    values = [[*map(result.quantile, SHARES), result.mobility or math.nan] for result in results]
    slopes = [result.slopes or (math.nan, math.nan) for result in results]
    return results[0].displacement, np.exp(np.log(values).mean(axis=0)), np.mean(slopes, axis=0)


def estimate(case: Case, length: float, seed: int) -> nxgrw.MaterialTransient:
    box = case.build(case.small, case.sigma, seed)
    nxgrw.set_rates(box, field=case.field, law=case.law)
    stated = {"true_sigma": case.sigma, "correlated": case.correlation}
    return nxgrw.material_transient(box, length=length, times=[], seed=seed, **stated)


def words(values: np.ndarray) -> str:
    return "no kink" if np.isnan(values).any() else ", ".join(f"{value:.2f}" for value in values)


def measure(case: Case, boxes: int) -> bool:
    length, truth, true_slopes = truth_of(case)
    results = [estimate(case, length, seed) for seed in range(boxes)]
    unknown = (math.nan, math.nan)
    values = np.array([[*map(r.quantile, SHARES), r.mobility or math.nan] for r in results])
    ends = np.array([[*map(r.quantile_interval, SHARES), r.interval or unknown] for r in results])
    low, high = np.moveaxis(ends, -1, 0)
    held = ((low < truth) & (truth < high)).sum()
    compared = np.isfinite(values / truth).sum()
    ratios = np.median(values, axis=0) / truth
    cells = [
        f"{case.name}, {case.sigma:g} eV",
        f"{length:.0f}",
        words(ratios[:3]),
        words(ratios[3:]),
        words(np.median([result.slopes or unknown for result in results], axis=0)),
        words(true_slopes),
        f"{held} of {compared}",
        f"{np.median(high[:, 1] / low[:, 1]):.1f}",
        str(sum(bool(result.caveats) for result in results)),
    ]
    print(f"| {' | '.join(cells)} |", flush=True)
    return bool(held >= 0.75 * compared)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", default="", metavar="TEXT", help="the materials with this name")
    options = parser.parse_args()
    warnings.simplefilter("ignore", nxgrw.ResultWarning)
    cases = [QUICK] if options.quick else [case for case in CASES if options.only in case.name]
    headings = ["material", "nm", "times", "mobility", "slopes", "true slopes", "held"]
    headings += ["high/low", "caveats"]
    print(f"| {' | '.join(headings)} |\n|{' --- |' * len(headings)}")
    outcomes = [measure(case, 1 if options.quick else 5) for case in cases]
    if not all(outcomes):
        sys.exit("too few intervals hold their truth")


if __name__ == "__main__":
    main()
