"""The time of material_mobility at 5e7 V/m: beside one plain box of 27 cells, and with guests.

python examples/benchmarks/material.py state.hdf5    # about two minutes
"""

import argparse
import math
import sys
import warnings
from pathlib import Path

import networkx as nx
from reporting import row, table, timed

import nxgrw

sys.path.append(str(Path(__file__).parents[1]))
from shapes import smoothed

FIELD = 5e7


def correlated_lattice(side: int) -> nx.DiGraph:
    """σ is 0.13 eV, and half the variance is correlated as a Gaussian of 1.5 nm."""
    G = nxgrw.lattice((side,) * 3, periodic=True)
    energies = smoothed((side,) * 3, 0.13, 1.5, 0, share=0.5)
    nx.set_node_attributes(G, dict(enumerate(energies.tolist())), "energy")
    return G


def seconds_with(G: nx.DiGraph, field: float, guests: float) -> float:
    nxgrw.set_rates(G, field=field)
    return timed(lambda: nxgrw.material_mobility(G, guests=guests, guest_depth=0.3))[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("film", type=Path, help="the thiophene film's state file")
    film = nxgrw.read_votca(parser.parse_args().film)
    warnings.simplefilter("ignore", nxgrw.ResultWarning)
    grown = nxgrw.grow(film, (3, 3, 3), seed=0)
    nxgrw.set_rates(grown, field=FIELD)
    # The first call also loads the kernels.
    plain = min(timed(lambda: nxgrw.steady_state(grown, density=1e-3))[0] for _ in range(2))

    cases = [("Thiophene", film, density) for density in (1e-2, 1e-3, 1e-4, 0)]
    cases += [("Thiophene, grown to 27 cells", grown, 1e-4)]
    cases += [("Correlated lattice, 18³", correlated_lattice(18), 1.56e-4)]
    table("material", "carriers a site", "time (s)", "in plain boxes", "high/low")
    for name, G, density in cases:
        nxgrw.set_rates(G, field=FIELD)
        seconds, result = timed(lambda G=G, c=density: nxgrw.material_mobility(G, density=c))
        width = result.interval[1] / result.interval[0] if result.interval[0] else math.inf
        figures = (seconds, seconds / plain, width)
        row(name, f"{density:g}", *(f"{figure:.2g}" for figure in figures))

    table("host", "guests, 0.3 eV deep", "time over the host's alone", "time at rest (s)")
    lattice = nxgrw.lattice((10, 10, 10), sigma=0.1, seed=0, periodic=True)
    hosts = {"Thiophene": film, "Lattice, 0.1 eV": lattice}
    hosts["Lattice, no disorder"] = nxgrw.lattice((10, 10, 10), periodic=True)
    for name, G in hosts.items():
        alone = seconds_with(G, FIELD, guests=0)
        for guests in (1e-6, 1e-2, 0.1, 0.3):
            ratio = seconds_with(G, FIELD, guests) / alone
            row(name, f"{guests:g}", f"{ratio:.2g}", f"{seconds_with(G, 0, guests):.2g}")

    # Such guests percolate from 13.7 % with 18 neighbours, and from 31.2 % with 6.
    table("neighbours", "guests, 0.3 eV deep", "time at rest (s)")
    for neighbours, cutoff, guests in ((18, 1.5, 0.14), (6, 1.0, 0.31), (6, 1.0, 0.33)):
        G = nxgrw.lattice((10, 10, 10), sigma=0.05, seed=0, periodic=True, cutoff=cutoff)
        row(str(neighbours), f"{guests:g}", f"{seconds_with(G, 0, guests):.2g}")


if __name__ == "__main__":
    main()
