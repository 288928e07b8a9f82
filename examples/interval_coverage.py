"""How often the 95 % interval of material_mobility holds the truth.

    python examples/interval_coverage.py            # about an hour and a half on two cores
    python examples/interval_coverage.py --quick
    python examples/interval_coverage.py --only Stacks

No truth comes from material_mobility. Each is a closed form, or the mean of large plain boxes that
steady_state solves. With no field, such a box's carriers are counted over the ideal Gaussian.

It fails if, for any material, fewer intervals hold the truth than chance allows at 88 %.
An interval with an open end counts only where the box cannot tell. That is shown by the films
themselves: their own mobilities differ by over a factor of 1,000.
"""

import argparse
import math
import os
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import scipy
from shapes import (
    AXES,
    blend,
    derridas_mobility,
    energies_of,
    grid,
    independent,
    polymer,
    smoothed,
    with_traps,
)

import nxgrw

HOLDING = 0.88
CANNOT_TELL = 1000
THERMAL = scipy.constants.k * 300 / scipy.constants.e
CUBE, SHEET, CHAIN = (10, 10, 10), (32, 32, 1), (1000, 1, 1)
LARGE_CUBE, LONG = (36, 36, 36), (1000, 7, 7)
Shape = tuple[int, int, int]


def lattice(shape: Shape, sigma: float, seed: int, correlated: object = False) -> nx.DiGraph:
    options = {"mean_energy": 0.0, "periodic": True, "correlated": correlated}
    return nxgrw.lattice(shape, sigma=sigma, seed=seed, **options)


def correlated(shape: Shape, sigma: float, seed: int, length: float = 1.0) -> nx.DiGraph:
    """Half the variance is correlated as a Gaussian of this `length` in nm."""
    G, energies = lattice(shape, 0.0, 0), smoothed(shape, sigma, length, seed, share=0.5)
    nx.set_node_attributes(G, dict(enumerate(energies.tolist())), "energy")
    return G


def doped(shape: Shape, sigma: float, seed: int, share: float, depth: float) -> nx.DiGraph:
    """With just this share of guests."""
    G = lattice(shape, sigma, seed)
    nx.set_node_attributes(G, "host", "species")
    guests = np.random.default_rng((seed, 1)).choice(len(G), round(share * len(G)), replace=False)
    for node in guests.tolist():
        G.nodes[node].update(species="guest", energy=G.nodes[node]["energy"] - depth)
    return G


def scattered(shape: Shape, sigma: float, seed: int, neighbours: float) -> nx.DiGraph:
    places = shape * np.random.default_rng(seed).random((math.prod(shape), 3))
    sites = pd.DataFrame(places, columns=list("xyz"))
    sites["energy"] = independent(shape, sigma, seed + 1)
    cutoff = (3 * neighbours / (4 * math.pi)) ** (1 / 3)
    model = {"coupling": 0.01, "coupling_distance": 0.5, "decay_length": 0.3, "reorganization": 0.2}
    return nxgrw.from_pandas(sites, box=shape, cutoff=cutoff, **model)


def coupled(*ratios: float, spread: float = 0.0, first_step: Shape = AXES[0]) -> Callable:
    """Six neighbours, with the couplings 0.02 eV over these ratios along x, y and z."""

    def build(shape: Shape, sigma: float, seed: int) -> nx.DiGraph:
        couplings, energies = 0.02 / np.array(ratios), independent(shape, sigma, seed)
        steps = (first_step, *AXES[1:])
        return grid(shape, couplings, energies, steps=steps, spread=spread, seed=seed)

    return build


def mixed(share: float, depth: float) -> Callable:
    return lambda shape, sigma, seed: blend(shape, share, depth, seed, sigma)


def unlike(share: float, depth: float) -> Callable:
    """Guests couple twice as strongly to each other, so they cannot be dealt out afresh."""

    def build(shape: Shape, sigma: float, seed: int) -> nx.DiGraph:
        G = blend(shape, share, depth, seed, sigma)
        guests = [node for node, name in G.nodes(data="species") if name == "guest"]
        for _, _, arc in G.subgraph(guests).edges(data=True):
            arc["coupling"] *= 2
        return G

    return build


class Case(NamedTuple):
    name: str
    #: From the box's shape, σ and a seed.
    build: Callable[[Shape, float, int], nx.DiGraph]
    sigma: float
    field: float
    films: int
    #: The shapes of the films, and of the plain boxes that give the truth.
    small: Shape = CUBE
    large: Shape = LARGE_CUBE
    large_boxes: int = 3
    #: Of the guests or traps, in eV.
    depth: float = 0.0
    #: The share of traps, the scatter of their depths (eV), and whether they have a species.
    traps: float = 0.0
    scatter: float = 0.0
    is_labelled: bool = False
    #: The share of guests that is stated, for a film that has none.
    guests: float = 0.0
    density: float = 0.0
    #: In eV: added to the films' energies, and stated.
    energy_error: float = 0.0
    is_stated: bool = False
    is_polar: bool = False
    is_quick: bool = False


def traps(
    count: int, scatter: float, host: str, field: float = 0.0, density: float = 0.0, **more: Any
) -> Case:
    """So many in 1,000 sites, on average."""
    build, sigma, depth = HOSTS[host]
    depth = more.pop("depth", depth)
    kind = "labelled trap" if more.get("is_labelled") else "trap"
    name = f"{host}, {count} {kind}{'s' * (count > 1)} of {depth:g}"
    name += f" ± {scatter:g} eV" if scatter else " eV"
    name += f", {density:g} carriers a site" if density else ""
    options = {"traps": count / 1000, "depth": depth, "scatter": scatter, "density": density}
    boxes = 6 if field and count < 10 else 2
    return Case(
        name,
        build,
        sigma,
        field,
        16 if field else 30 if count == 100 else 60,
        large_boxes=boxes,
        **options | more,
    )


def added(
    host: str, build: Callable, sigma: float, field: float, share: float, depth: float, **more: Any
) -> Case:
    name = f"{host} + {100 * share:g} % added, {depth:g} eV deep"
    if more.get("density"):
        name += f", {more['density']:g} carriers a site"
    options = {"depth": depth, "guests": share, "is_stated": True, "large_boxes": 8} | more
    return Case(name, build, sigma, field, 16, **options)


# For traps: each host with its σ, and their usual depth.
HOSTS = {"Lattice": (lattice, 0.07, 0.45), "Correlated": (correlated, 0.08, 0.5)}
STATED = {"is_stated": True}
STACKS = {"large": LONG, "is_stated": True}
LAYERS = {"large": (90, 90, 6), "is_stated": True}
FLAT = {"small": SHEET, "large": (240, 240, 1)}
# A narrower box would percolate by chance.
UNDER = {"large": (48, 48, 48)}
QUICK = {"is_quick": True}
NONE = math.inf
CASES = [
    Case("Lattice", lattice, 0.19, 0, 200, **QUICK),
    Case("Correlated", correlated, 0.1, 0, 100),
    Case("Lattice, with errors of 0.06 eV", lattice, 0.1, 0, 30, energy_error=0.06),
    Case("Correlated, with errors of 0.05 eV", correlated, 0.1, 0, 30, energy_error=0.05),
    Case("Random sites, 8 neighbours", partial(scattered, neighbours=8), 0.05, 0, 100),
    Case("Random sites, 3.3 neighbours", partial(scattered, neighbours=3.3), 0.05, 0, 100),
    Case("20 % guests, 0.4 eV deep", partial(doped, share=0.2, depth=0.4), 0.05, 0, 30, depth=0.4),
    Case("50 % guests, 6 neighbours", mixed(0.5, 0.35), 0.0, 0, 60, depth=0.35, **QUICK),
    Case("55 % guests, 6 neighbours", mixed(0.55, 0.3), 0.06, 0, 40, depth=0.3, **STATED),
    Case("55 % guests, own couplings", unlike(0.55, 0.3), 0.06, 0, 100, depth=0.3, **STATED),
    Case("12 % guests, 6 neighbours", mixed(0.12, 0.2), 0.05, 0, 40, depth=0.2, **STATED),
    # Guests with six neighbours percolate from 31.2 %.
    Case("38 % guests, 6 neighbours", mixed(0.38, 0.35), 0.0, 0, 60, depth=0.35),
    Case("33 % guests, 6 neighbours", mixed(0.33, 0.35), 0.0, 0, 40, depth=0.35),
    Case("30 % guests, 6 neighbours", mixed(0.3, 0.4), 0.0, 0, 40, depth=0.4, **UNDER),
    Case("27 % guests, 6 neighbours", mixed(0.27, 0.4), 0.0, 0, 40, depth=0.4, **UNDER),
    Case("23 % guests, 6 neighbours", mixed(0.23, 0.4), 0.0, 0, 40, depth=0.4),
    Case("29 % guests, own couplings", unlike(0.29, 0.4), 0.0, 0, 60, depth=0.4, **UNDER),
    Case("Monolayer", coupled(1, 1, NONE), 0.09, 0, 100, **FLAT, **QUICK),
    Case("Stacks, J∥/J⊥ = 100", coupled(1, 100, 100), 0.075, 0, 20, **STACKS, **QUICK),
    Case(
        "Stacks along (1, 1, 0), 50",
        coupled(1, 50, 50, first_step=(1, 1, 0)),
        0.085,
        0,
        20,
        large=LONG,
    ),
    Case("Stacks, 20 and 200", coupled(1, 20, 200), 0.09, 0, 20, **STACKS),
    Case("Stacks, 100, ln J ± 0.4", coupled(1, 100, 100, spread=0.4), 0.07, 0, 20, **STACKS),
    Case("Stacks, 100, ln J ± 0.8", coupled(1, 100, 100, spread=0.8), 0.05, 0, 20, **STACKS),
    Case("Layers, 30", coupled(1, 1, 30), 0.09, 0, 12, **LAYERS),
    Case("Polymer, stiff", polymer, 0.05, 0, 24, **STATED),
    Case("Polymer, rods", partial(polymer, is_rod=True), 0.05, 0, 24, **STATED),
    Case("Polymer, 4 sites long", partial(polymer, turns=0.3, longest=4), 0.05, 0, 24, **STATED),
    Case("Lattice", lattice, 0.07, 1e8, 30, **QUICK),
    Case("Lattice, with errors of 0.06 eV", lattice, 0.07, 1e8, 60, energy_error=0.06),
    Case("Correlated", correlated, 0.08, 5e7, 20, large_boxes=6),
    Case(
        "Correlated, 3e-4 carriers a site",
        correlated,
        0.11,
        5e7,
        20,
        large=(48, 48, 48),
        density=3e-4,
    ),
    Case(
        "Correlated over 1.5 nm, 1.56e-4 carriers a site",
        partial(correlated, length=1.5),
        0.13,
        5e7,
        12,
        small=(18, 18, 18),
        large=(72, 72, 72),
        density=1.56e-4,
        **STATED,
    ),
    Case(
        "Dipolar",
        partial(lattice, correlated="dipolar"),
        0.07,
        5e7,
        16,
        large=(44, 44, 44),
        is_polar=True,
    ),
    Case("5 % guests, 0.2 eV deep", partial(doped, share=0.05, depth=0.2), 0.05, 5e7, 20, **STATED),
    Case(
        "20 % guests, 0.4 eV deep",
        partial(doped, share=0.2, depth=0.4),
        0.05,
        5e7,
        6,
        large_boxes=6,
    ),
    Case("33 % guests, 6 neighbours", mixed(0.33, 0.25), 0.0, 1e7, 12, large_boxes=6),
    Case("65 % guests, 6 neighbours", mixed(0.65, 0.35), 0.0, 4e7, 20),
    Case("48 % guests, 6 neighbours", mixed(0.48, 0.3), 0.0, 3e7, 20, large_boxes=6),
    Case("60 % guests, 6 neighbours", mixed(0.6, 0.3), 0.05, 3e7, 20, large_boxes=6, **STATED),
    Case("60 % guests, own couplings", unlike(0.6, 0.3), 0.05, 3e7, 20, large_boxes=6, **STATED),
    Case("Monolayer", coupled(1, 1, NONE), 0.07, 4e7, 20, large_boxes=6, **FLAT),
    Case("Stacks, 100", coupled(1, 100, 100), 0.06, 1e7, 20, large_boxes=24, **STACKS, **QUICK),
    Case("Stacks, 40", coupled(1, 40, 40), 0.075, 4e7, 20, large_boxes=40, **STACKS),
    Case("Layers, 30", coupled(1, 1, 30), 0.07, 4e7, 12, large_boxes=6, **LAYERS),
    Case("Chain", coupled(1, NONE, NONE), 0.045, 3e7, 20, small=CHAIN, **STATED, **QUICK),
    Case("Chain", coupled(1, NONE, NONE), 0.065, 3e7, 20, small=CHAIN, **STATED),
    added("Lattice", lattice, 0.1, 0, 0.12, 0.35, large_boxes=3),
    added("Random sites", partial(scattered, neighbours=8), 0.05, 0, 0.25, 0.3, large_boxes=3),
    added("Monolayer", coupled(1, 1, NONE), 0.04, 0, 0.55, 0.3, **FLAT),
    added("Stacks, 100", coupled(1, 100, 100), 0.04, 0, 0.01, -0.2, large=LONG, large_boxes=3),
    added("Lattice", lattice, 0.03, 8e7, 0.001, 0.3),
    added("Lattice", lattice, 0.04, 3e7, 0.08, 0.2),
    added("Correlated", correlated, 0.05, 5e7, 0.02, 0.2, large_boxes=40),
    added("Lattice", lattice, 0.1, 5e7, 0.005, 0.35, density=0.005, large_boxes=3),
    added("6 neighbours", coupled(1, 1, 1), 0.04, 4e7, 0.45, 0.3, large_boxes=30),
    added("Stacks, 40", coupled(1, 40, 40), 0.02, 2e7, 0.001, 0.25, large=LONG),
    *(
        traps(count, scatter, host)
        for count in (1, 3, 10, 100)
        for scatter in (0, 0.03)
        for host in HOSTS
    ),
    *(traps(count, 0.07, "Lattice", depth=0.35, is_labelled=True) for count in (1, 2, 10)),
    traps(10, 0.07, "Lattice"),
    # At 4.2 σ a lone site is found in a quarter of the films.
    traps(1, 0, "Lattice", depth=0.294),
    traps(3, 0.03, "Lattice", density=1e-3),
    traps(10, 0.03, "Correlated", density=1e-2),
    traps(10, 0.03, "Lattice", depth=0.5, energy_error=0.04),
    traps(1, 0, "Correlated", 5e7),
    traps(1, 0.03, "Lattice", 5e7),
    traps(3, 0, "Lattice", 5e7),
    traps(3, 0.03, "Correlated", 5e7),
    traps(10, 0, "Correlated", 5e7),
    traps(10, 0.03, "Lattice", 5e7),
    traps(100, 0, "Lattice", 5e7),
    traps(100, 0.03, "Correlated", 5e7),
    traps(10, 0.03, "Lattice", 1e8, density=3e-3),
]


def plain_box(case: Case, seed: int) -> float:
    G = case.build(case.large, case.sigma, seed)
    if case.guests:
        G = nxgrw.blend(G, guests=case.guests, guest_depth=case.depth, seed=(seed, 5))
    if case.traps:
        with_traps(G, round(case.traps * len(G)), case.depth, case.scatter, seed, is_even=True)
    nxgrw.set_rates(G, field=case.field)
    steady = nxgrw.steady_state(G, rtol=1e-3, density=case.density)
    if case.field:
        return steady.mobility
    mobility = np.trace(steady.mobility_tensor) / 3
    if case.density:
        return mobility

    kept = np.array(list(steady.occupation.values())) > 0
    is_guest = np.array([name == "guest" for _, name in G.nodes(data="species")])[kept]
    share = case.traps or is_guest.mean()
    width = case.scatter if case.traps else case.sigma
    of_host = (1 - share) * math.exp((case.sigma / THERMAL) ** 2 / 2)
    of_guests = share * math.exp(case.depth / THERMAL + (width / THERMAL) ** 2 / 2)
    return mobility * np.exp(-energies_of(G)[kept] / THERMAL).mean() / (of_host + of_guests)


def truth(case: Case) -> tuple[float, float]:
    """And its relative standard error."""
    if case.small == CHAIN:
        return derridas_mobility(case.sigma, case.field), 0.0
    slownesses = np.array([1 / plain_box(case, 10**6 + 2 * k) for k in range(case.large_boxes)])
    return 1 / slownesses.mean(), scipy.stats.sem(slownesses) / slownesses.mean()


def estimate(case: Case, seed: int) -> nxgrw.MaterialMobility:
    G = case.build(case.small, case.sigma, seed)
    if case.traps:
        # Their number is left to chance, but a film with none cannot tell of them.
        counts = np.random.default_rng((seed, 7)).poisson(case.traps * len(G), 50)
        species = "trap" if case.is_labelled else None
        with_traps(G, counts[counts > 0][0], case.depth, case.scatter, seed, species=species)
    errors = np.random.default_rng((seed, 3)).normal(0, case.energy_error, len(G))
    for site, shift in zip(G.nodes.values(), errors.tolist(), strict=True):
        site["energy"] += shift
    nxgrw.set_rates(G, field=case.field)
    options = {
        "density": case.density,
        "true_sigma": case.sigma if case.is_stated else None,
        "correlated": "dipolar" if case.is_polar else None,
        "energy_error": case.energy_error,
    }
    if case.guests:
        options |= {"guests": case.guests, "guest_depth": case.depth}
    return nxgrw.material_mobility(G, seed=seed, **options)


def measure(number: int, is_quick: bool) -> tuple[str, bool]:
    """A case's row of the table, and whether it passes."""
    warnings.simplefilter("ignore", nxgrw.ResultWarning)
    case = CASES[number]
    if is_quick:
        smaller = tuple(math.ceil(side * 0.7) for side in case.large)
        case = case._replace(films=max(case.films // 8, 4), large=smaller, large_boxes=3)
    exact, error = truth(case)
    results = [estimate(case, seed) for seed in range(1000, 1000 + 2 * case.films, 2)]

    low, high = np.array([result.interval for result in results]).T
    is_open = (low == 0) | np.isinf(high)
    of_boxes = [result.box_mobility for result in results]
    can_tell = max(of_boxes) < CANNOT_TELL * min(of_boxes)
    covered = (low <= exact) & (exact <= high) & ~(is_open & can_tell)
    passes = covered.sum() >= scipy.stats.binom.ppf(0.01, case.films, HOLDING)
    width = np.exp(np.median(np.log(high + 1e-300) - np.log(low + 1e-300)))
    cells = [
        case.name,
        f"{case.sigma:g}" + (", stated" if case.is_stated else ""),
        f"{case.field:.0e}".replace("e+0", "e") if case.field else "0",
        f"{exact:.3g}" + (f" ± {max(100 * error, 1):.0f} %" if error else ""),
        str(case.films),
        *(f"{100 * share.mean():.0f} %" for share in (covered, is_open)),
        f"{width:.2g}".replace("e+0", "e").replace("e+", "e"),
    ]
    return f"| {' | '.join(cells)} |", bool(passes)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", default="", help="the materials that have this in their names")
    arguments = parser.parse_args()
    numbers = [
        number
        for number, case in enumerate(CASES)
        if arguments.only in case.name and (case.is_quick or not arguments.quick)
    ]
    heads = "material | σ (eV) | field (V/m) | truth | films | hold | open | high/low"
    print(f"| {heads} |\n" + "| --- " * 8 + "|")
    os.environ["NXGRW_NUM_THREADS"] = "1"
    failed = []
    with ProcessPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        for row, passes in pool.map(partial(measure, is_quick=arguments.quick), numbers):
            print(row, flush=True)
            if not passes:
                failed.append(row)
    if failed:
        sys.exit("too few intervals hold the truth:\n" + "\n".join(failed))


if __name__ == "__main__":
    main()
