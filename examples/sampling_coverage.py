"""How often two standard errors of Monte Carlo hold the proven value.

    python examples/sampling_coverage.py           # about five minutes; it fetches the real film
    python examples/sampling_coverage.py --quick
    python examples/sampling_coverage.py --only Box

Each truth is solved for: by `time_of_flight`, or by `steady_state` on the graph of states.
A seed that gives no standard error counts apart. The script fails if, in any row, so few hold that
the true share is surely under 90 %.
"""

import argparse
import math
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import scipy.stats
from shapes import blend, grid, independent, smoothed

import nxgrw

FIELD = 5e7


class Case(NamedTuple):
    name: str
    build: Callable[[], nx.DiGraph]
    options: dict[str, Any]
    seeds: int = 200


def film(box: nx.DiGraph, **conditions: float) -> nx.DiGraph:
    return in_a_field(nxgrw.slab(box), **conditions)


def in_a_field(G: nx.DiGraph, **conditions: float) -> nx.DiGraph:
    nxgrw.set_rates(G, **{"field": FIELD} | conditions)
    return G


def lattice(shape, sigma, couplings=(0.01,) * 3, length=None):
    energies = independent(shape, sigma, 1) if length is None else smoothed(shape, sigma, length, 1)
    return grid(shape, couplings, energies)


def with_a_trap(shape, depth, sites=1):
    """In the middle of an ordered box, on so many sites in a row."""
    energies = np.zeros(shape)
    x, y, z = (side // 2 for side in shape)
    energies[x, y : y + sites, z] = -depth
    return grid(shape, (0.01,) * 3, energies.ravel())


def thiophene(**conditions: float) -> nx.DiGraph:
    return film(nxgrw.datasets.thiophene(), **conditions)


def wide_trap() -> nx.DiGraph:
    return film(with_a_trap((8, 60, 60), 0.5))


def strong_disorder() -> nx.DiGraph:
    return film(lattice((8, 4, 4), 0.19))


QUICK = [
    Case("One 0.3 eV trap in 6×8×8", lambda: film(with_a_trap((6, 8, 8), 0.3)), {"runs": 3000}, 40),
    Case("Box of 3³, 0.1 eV", lambda: in_a_field(lattice((3, 3, 3), 0.1)), {"carriers": 2}, 40),
]
CASES = [
    Case("One 0.5 eV trap in 8×60×60", wide_trap, {"runs": 1000}, 20),
    Case("One 0.5 eV trap in 8×60×60", wide_trap, {}, 60),
    Case(
        "One 0.25 eV trap in 8×20×20", lambda: film(with_a_trap((8, 20, 20), 0.25)), {"runs": 1000}
    ),
    Case("Ordered, 8×4×4", lambda: film(lattice((8, 4, 4), 0.0)), {"runs": 30}, 400),
    Case("Thiophene", thiophene, {"runs": 100}, 100),
    Case("Thiophene", thiophene, {"carriers": 2, "precision": 0.05}, 100),
    Case("Thiophene", thiophene, {"carriers": 2, "precision": 0.1, "transit": True}, 100),
    Case("Thiophene, 200 K", partial(thiophene, temperature=200), {"carriers": 2}, 100),
    Case("0.19 eV, 8×4×4", strong_disorder, {"carriers": 3, "runs": 100}),
    Case("0.19 eV, 8×4×4", strong_disorder, {"carriers": 3, "precision": 0.05, "transit": True}),
    Case(
        "Stacks, 0.12 eV",
        lambda: film(lattice((12, 5, 5), 0.12, (0.03, 0.001, 0.001))),
        {"carriers": 2},
    ),
    Case("Correlated, 0.12 eV", lambda: film(lattice((12, 6, 6), 0.12, length=1.5)), {"runs": 300}),
    Case(
        "A blend with 1 % of 0.3 eV",
        lambda: film(blend((6, 8, 8), 0.01, 0.3, 1, sigma=0.05)),
        {"carriers": 2},
    ),
    Case("Box of thiophene", lambda: in_a_field(nxgrw.datasets.thiophene(), field=1e8), {}, 100),
    Case("Box of 4×3×3, 0.15 eV", lambda: in_a_field(lattice((4, 3, 3), 0.15)), {"carriers": 3}),
    Case(
        "Box of 5³ with a 0.4 eV trap",
        lambda: in_a_field(with_a_trap((5,) * 3, 0.4)),
        {"carriers": 2},
    ),
    Case(
        "Box of 12³ with a 0.3 eV pair", lambda: in_a_field(with_a_trap((12,) * 3, 0.3, 2)), {}, 100
    ),
    Case("Box of 8³, 0.15 eV", lambda: in_a_field(lattice((8,) * 3, 0.15)), {"hops": 10**5}),
]


def proven_mobility(G: nx.DiGraph, carriers: int) -> float:
    if carriers == 1:
        return nxgrw.steady_state(G).mobility
    states = nxgrw.state_graph(G, carriers)
    for before, after, arc in states.edges(data=True):
        hop = G.edges[*(before - after), *(after - before)]
        arc.update({name: hop[name] for name in ("dx", "dy", "dz")})
    # From nm/s and V/m to cm²/(V s).
    return nxgrw.steady_state(states).velocity[0] / carriers / G.graph["field_x"] * 1e-5


def sampled(case: Case, G: nx.DiGraph, seed: int) -> tuple[float, float]:
    if case.name.startswith("Box"):
        box = nxgrw.bulk_monte_carlo(G, seed=seed, **case.options)
        return box.mobility, box.standard_error
    result = nxgrw.kinetic_monte_carlo(G, seed=seed, **case.options)
    if case.options.get("transit"):
        return result.tau_transit, result.tau_transit_standard_error
    return result.tau_mean, result.standard_error


def measure(case: Case) -> bool:
    G = case.build()
    carriers = case.options.get("carriers", 1)
    if case.name.startswith("Box"):
        truth = proven_mobility(G, carriers)
    else:
        flight = nxgrw.time_of_flight(G, carriers=carriers)
        truth = flight.tau_transit if case.options.get("transit") else flight.tau_mean
    values, errors = np.transpose([sampled(case, G, seed) for seed in range(case.seeds)])
    given = int(np.isfinite(errors).sum())
    held = int((np.abs(values - truth) <= 2 * errors).sum())
    options = ", ".join(f"{name}={value}" for name, value in case.options.items())
    error = float(np.nanmedian(errors)) / truth if given else math.nan
    cells = [case.name, f"`{options}`" if options else "", case.seeds - given]
    cells += [f"{held} of {given}", f"{error:.1%}"] if given else ["", ""]
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
    return bool(scipy.stats.binom.cdf(held, given, 0.9) > 0.05)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", default="", metavar="TEXT", help="the films with this name")
    options = parser.parse_args()
    warnings.simplefilter("ignore", nxgrw.ResultWarning)
    cases = QUICK if options.quick else [case for case in CASES if options.only in case.name]
    headings = ["film", "options", "seeds with no error", "held", "median error"]
    print(f"| {' | '.join(headings)} |\n|{' --- |' * len(headings)}")
    outcomes = [measure(case) for case in cases]
    if not all(outcomes):
        sys.exit("too few standard errors hold their truth")


if __name__ == "__main__":
    main()
