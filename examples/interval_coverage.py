"""How often the 95 % interval of material_mobility holds the truth.

    python examples/interval_coverage.py            # about twenty minutes
    python examples/interval_coverage.py --quick

The truth is always found without the method's sampling: from a much larger box, or from a closed
form. A case passes if the interval covers it, or if the result has a caveat.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

import nxgrw

THERMAL = 0.025852


def lattice(
    side: int, sigma: float, seed: int, field: float = 0.0, **options: object
) -> nx.DiGraph:
    G = nxgrw.lattice((side,) * 3, sigma=sigma, seed=seed, periodic=True, **options)
    nxgrw.set_rates(G, field=field)
    return G


def blend(
    side: int, sigma: float, share: float, depth: float, seed: int, field: float = 0.0
) -> nx.DiGraph:
    G = lattice(side, sigma, seed)
    nx.set_node_attributes(G, "host", "species")
    guests = np.random.default_rng((seed, 1)).choice(len(G), round(share * len(G)), replace=False)
    for node in guests.tolist():
        G.nodes[node].update(species="guest", energy=G.nodes[node]["energy"] - depth)
    nxgrw.set_rates(G, field=field)
    return G


def correlated(side: int, sigma: float, seed: int, field: float = 0.0) -> nx.DiGraph:
    """Half the variance is correlated as a Gaussian of 1 nm."""
    G, random = lattice(side, 0.0, 0), np.random.default_rng(seed)
    spectrum = np.exp(-((2 * np.pi * np.fft.fftfreq(side)) ** 2) / 2)
    spectrum = np.einsum("a,b,c->abc", *[spectrum / spectrum.mean()] * 3)
    smooth = np.fft.ifftn(np.fft.fftn(random.standard_normal((side,) * 3)) * spectrum**0.5).real
    energies = sigma * (smooth.ravel() + random.standard_normal(len(G))) / math.sqrt(2)
    nx.set_node_attributes(G, dict(enumerate(energies.tolist())), "energy")
    nxgrw.set_rates(G, field=field)
    return G


def scattered(side: int, neighbours: float, seed: int) -> nx.DiGraph:
    places = side * np.random.default_rng(seed).random((side**3, 3))
    cutoff = (3 * neighbours / (4 * math.pi)) ** (1 / 3)
    model = {"coupling": 0.01, "coupling_distance": 0.5, "decay_length": 0.3, "reorganization": 0.2}
    sites = pd.DataFrame(places, columns=list("xyz"))
    return nxgrw.from_pandas(sites, box=side, cutoff=cutoff, sigma=0.05, seed=seed, **model)


class Case(NamedTuple):
    name: str
    #: From the side of the box and a seed.
    build: Callable[[int, int], nx.DiGraph]
    sigma: float
    boxes: int
    options: dict[str, object] = {}  # noqa: RUF012 - it is never changed
    #: For traps too rare for a large box to have enough of: their share and depth.
    traps: tuple[float, float] | None = None


CASES = [
    Case("Lattice, 0.19 eV", lambda n, s: lattice(n, 0.19, s), 0.19, 200),
    Case("Correlated, 0.1 eV", lambda n, s: correlated(n, 0.1, s), 0.1, 200),
    Case("20 % guests 0.4 eV deep", lambda n, s: blend(n, 0.05, 0.2, 0.4, s), 0.05, 200),
    *(
        Case(
            f"Traps 0.35 eV deep: {k}",
            lambda n, s, k=k: blend(n, 0.07, k / 1000, 0.35, s),
            0.07,
            100,
            traps=(k / 1000, 0.35),
        )
        for k in (1, 2, 10)
    ),
    Case("Random sites, 8 neighbours", lambda n, s: scattered(n, 8, s), 0.05, 200),
    Case("Random sites, 3.3 neighbours", lambda n, s: scattered(n, 3.3, s), 0.05, 200),
    Case("Lattice, 0.07 eV, 1e8 V/m", lambda n, s: lattice(n, 0.07, s, 1e8), 0.07, 60),
    Case("Correlated, 0.08 eV, 5e7 V/m", lambda n, s: correlated(n, 0.08, s, 5e7), 0.08, 40),
    Case(
        "Dipolar, 0.07 eV, 5e7 V/m",
        lambda n, s: lattice(n, 0.07, s, 5e7, correlated="dipolar"),
        0.07,
        30,
        {"correlated": "dipolar"},
    ),
    Case(
        "5 % guests 0.2 eV deep, 5e7 V/m", lambda n, s: blend(n, 0.05, 0.05, 0.2, s, 5e7), 0.05, 40
    ),
    Case(
        "20 % guests 0.4 eV deep, 5e7 V/m", lambda n, s: blend(n, 0.05, 0.2, 0.4, s, 5e7), 0.05, 20
    ),
]


def truth(case: Case, side: int) -> float:
    if case.traps:
        share, depth = case.traps
        host = nxgrw.material_mobility(lattice(side, case.sigma, 0), sigma=case.sigma).mobility
        return host / (1 + share * math.expm1(depth / THERMAL))
    G = case.build(side, 10**6)
    if G.graph["field"]:
        return nxgrw.steady_state(G, rtol=1e-3).mobility
    return nxgrw.material_mobility(G, sigma=case.sigma).mobility


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    warnings.simplefilter("ignore", nxgrw.ResultWarning)
    print("| film | boxes | covered | caveat | either | width |\n" + "| --- " * 6 + "|")
    for case in CASES[:3] if quick else CASES:
        exact, seeds = truth(case, 12 if quick else 44), range(2 if quick else case.boxes)
        results = [
            nxgrw.material_mobility(case.build(10, s), seed=s, **case.options) for s in seeds
        ]
        low, high = np.array([result.interval for result in results]).T
        covered = (low <= exact) & (exact <= high)
        warned = np.array([bool(result.caveats) for result in results])
        shares = " | ".join(f"{s.mean():.0%}" for s in (covered, warned, covered | warned))
        width = np.exp(np.median(np.log(high + 1e-300) - np.log(low + 1e-300)))
        print(f"| {case.name} | {len(seeds)} | {shares} | {width:.2g} |", flush=True)


if __name__ == "__main__":
    main()
