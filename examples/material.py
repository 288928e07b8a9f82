"""The figures and tables on the material: boxes against the material, and the checks of both.

    python examples/material.py            # about ten minutes
    python examples/material.py --quick    # small boxes and few seeds

This needs the `plot` extra.
"""

import argparse
import math
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import constants
from shapes import p3ht

import nxgrw

THERMAL = constants.k * 300 / constants.e


def against_size(folder: Path, sides: list[int], seeds: int) -> None:
    figure = Figure((6.4, 4.2), layout="constrained")
    ax = figure.subplots()
    for side in sides:
        table = nxgrw.sweep(
            nxgrw.Film((side,) * 3, sigma=0.19), measure="material", seed=range(seeds)
        )
        sites = side**3 * np.geomspace(0.88, 1.14, seeds)
        bars = table["mobility"] - table["mobility_low"], table["mobility_high"] - table["mobility"]
        (box,) = ax.loglog(sites, table["box_mobility"], "s", color="C1", markersize=3)
        material = ax.errorbar(
            sites, table["mobility"], bars, fmt="o", color="C0", markersize=3, linewidth=0.7
        )
    ax.legend([box, material], ["each box's own, proven", "the material, estimated: 95 % interval"])
    ax.set(xlabel="sites in the box", ylabel="mobility (cm²/(V s))")
    figure.savefig(folder / "box_size.png", dpi=100)


def own_traps(folder: Path, film: Path) -> None:
    G = p3ht(film)
    figure = Figure((6.4, 3.6), layout="constrained")
    nxgrw.plots.energies(G, ax=figure.subplots())
    figure.savefig(folder / "traps.png", dpi=100)
    print(nxgrw.material_mobility(G, density=1e-3))


def pasveer(reduced: float, density: np.ndarray) -> np.ndarray:
    """The fit of PRL 94, 206601 with no field, in units of a²ν₀e/σ."""
    power = 2 * (math.log(reduced**2 - reduced) - math.log(math.log(4))) / reduced**2
    return 1.8e-9 * np.exp(-0.42 * reduced**2 + (reduced**2 - reduced) * (2 * density) ** power / 2)


def against_pasveer(folder: Path, side: int) -> None:
    figure = Figure((6.4, 4.2), layout="constrained")
    ax, densities, ratios = figure.subplots(), np.geomspace(1e-9, 0.1, 9), []
    # Rates of exp(−20 r/a) to 26 neighbours, with ν₀ = 1/s and a = 1 nm.
    model = {"cutoff": 1.8, "decay_length": 0.05, "coupling": 0.01}
    law = nxgrw.MillerAbrahams(math.exp(-20), model["coupling"])
    for reduced in (2, 3, 4, 5):
        film = nxgrw.Film((side,) * 3, sigma=reduced * THERMAL, **model)
        table = nxgrw.sweep(film, measure="material", density=densities, law=law)
        ours = table["mobility"].to_numpy() * reduced * THERMAL / 1e-14
        (line,) = ax.loglog(densities, ours, "o", label=f"σ/kT = {reduced}")
        fine = np.geomspace(densities[0], densities[-1], 100)
        ax.plot(fine, pasveer(reduced, fine), color=line.get_color())
        ratios += list(ours / pasveer(reduced, densities))
    ax.set(xlabel="carriers per site", ylabel="mobility (a²ν₀e/σ)")
    ax.legend(title="points: ours; lines: the fit", fontsize="small", ncols=2)
    figure.savefig(folder / "pasveer.png", dpi=100)
    print(f"ours are {min(ratios):.2f} to {max(ratios):.2f} times Pasveer's fit")


def mean_field_against_monte_carlo(hops: int) -> None:
    print(
        "| σ (eV) | carriers | Monte Carlo (cm²/(V s)) | mean field is higher by |\n"
        + "| --- " * 4
        + "|"
    )
    for sigma, carriers in ((0.1, 5), (0.1, 26), (0.19, 5), (0.19, 51)):
        G = nxgrw.lattice(sigma=sigma, seed=0, periodic=True)
        nxgrw.set_rates(G, field=5e7)
        sampled = nxgrw.bulk_monte_carlo(G, carriers=carriers, hops=hops, seed=0)
        ratio = nxgrw.steady_state(G, density=carriers / len(G)).mobility / sampled.mobility
        figure = f"{sampled.mobility:.3g} ± {sampled.standard_error:.1g}"
        print(f"| {sigma} | {carriers} | {figure} | {ratio - 1:.0%} |")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--output", type=Path, default=Path("results"), metavar="FOLDER")
    parser.add_argument("--p3ht", type=Path, metavar="FOLDER", help="draw only this film's traps")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    if options.p3ht:
        own_traps(options.output, options.p3ht)
        return
    if options.quick:
        # Runs this short say that they are.
        warnings.simplefilter("ignore", nxgrw.ResultWarning)
    against_size(options.output, *(([6, 8], 2) if options.quick else ([8, 12, 16, 22, 30], 6)))
    against_pasveer(options.output, 7 if options.quick else 20)
    mean_field_against_monte_carlo(10**5 if options.quick else 10**8)


if __name__ == "__main__":
    main()
