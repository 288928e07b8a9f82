"""How well `fit_measurement` finds a known width, and how often its intervals hold.

    python examples/fit_coverage.py --film state.hdf5    # about twenty minutes
    python examples/fit_coverage.py --quick

No truth comes from the estimates that the fit uses. Each is a large plain box at a density, or a
wide film whose photocurrent is solved or sampled directly. It has another width than the film that
is fitted, and 0.4 times its couplings. Each trial adds 10 % of noise to its six mobilities.

The script fails if under 88 % of the intervals hold, or a width is off by over 10 % on average.
"""

import argparse
import itertools
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

import nxgrw

COUPLING_FACTOR = 0.4
NOISE = 0.1
FIELDS = (4e7, 9e7)


class Case(NamedTuple):
    name: str
    #: What the fit is given: a film, and the keywords that choose its model.
    film: Any
    model: dict[str, float]
    true_sigma: float
    #: From a seed to a true sample, and from that with its rates to its mobility.
    sample: Callable[[int], nx.DiGraph]
    mobility: Callable[[nx.DiGraph], float]
    samples: int = 2
    temperatures: tuple[float, ...] = (250, 300, 350)
    fields: tuple[float, ...] = FIELDS
    #: Whether the truth has the structure, λ and correlation of the film. Only then must it pass.
    is_fair: bool = True


def in_a_box(density: float, G: nx.DiGraph) -> float:
    result = nxgrw.steady_state(G, density=density, rtol=1e-3)
    return result.mobility or np.trace(result.mobility_tensor) / 3


def solved_kink(G: nx.DiGraph) -> float | None:
    return nxgrw.transient(G, times=[], rtol=1e-3).mobility


def sampled_kink(G: nx.DiGraph) -> float | None:
    return nxgrw.kinetic_monte_carlo(G, runs=20_000, transit=True, seed=0).transient.mobility


def of_boxes(name: str, own: float, true: float, density: float, side: int, **more: Any) -> Case:
    def sample(seed: int) -> nx.DiGraph:
        return nxgrw.lattice((side,) * 3, sigma=true, seed=seed + 1, periodic=True, **more)

    film = nxgrw.Film((16, 16, 16) if more else (10, 10, 10), sigma=own, **more)
    return Case(name, film, {"density": density}, true, sample, partial(in_a_box, density))


def of_flights(name: str, own: float, true: float, layers: int, kink: Callable[..., Any]) -> Case:
    def sample(seed: int) -> nx.DiGraph:
        return nxgrw.lattice((layers, 26, 26), sigma=true, seed=seed + 1)

    return Case(
        name, nxgrw.Film((10, 10, 10), sigma=own), {"length": layers - 1}, true, sample, kink
    )


def of_thiophene(path: Path, true: float, density: float) -> list[Case]:
    """The first true film is grown from the real one. The second lacks its correlation."""
    box = nxgrw.read_votca(path)
    nxgrw.set_rates(box, field=FIELDS[0])
    # Only the fitted width is taken from this estimate.
    stretch = true / nxgrw.material_mobility(box, density=density, precision=1).sigma
    for _, site in box.nodes(data=True):
        site["energy"] *= stretch
    nxgrw.set_rates(box)

    def grown(seed: int) -> nx.DiGraph:
        return nxgrw.grow(box, (3, 3, 3), seed=seed + 1)

    mobility = partial(in_a_box, density)
    fair = Case("Thiophene, 1e-2 a site", path, {"density": density}, true, grown, mobility)
    independent = nxgrw.Film(path, repeat=(3, 3, 3), sigma=true).graph
    return [fair, fair._replace(name="Thiophene, uncorrelated", sample=independent, is_fair=False)]


def true_mobilities(case: Case) -> pd.DataFrame:
    """The harmonic means over the samples. A point is NaN if any sample has no kink there."""
    rows = []
    for G in map(case.sample, range(case.samples)):
        for *_, arc in G.edges(data=True):
            arc["coupling"] *= COUPLING_FACTOR
        for temperature, field in itertools.product(case.temperatures, case.fields):
            nxgrw.set_rates(G, temperature=temperature, field=field)
            rows.append((temperature, field, 1 / (case.mobility(G) or np.nan)))
    table = pd.DataFrame(rows, columns=["temperature", "field", "slowness"])
    slownesses = table.groupby(["temperature", "field"])["slowness"].agg(
        lambda s: s.to_numpy().mean()
    )
    return (1 / slownesses).rename("mobility").reset_index()


def trials_of(case: Case, count: int, random: np.random.Generator) -> pd.DataFrame:
    truth = true_mobilities(case)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(count):
            noisy = truth["mobility"] * random.lognormal(0, NOISE, len(truth))
            measured = truth.assign(mobility=noisy, mobility_error=NOISE * noisy)
            # The trials share their estimates, through the file.
            fit = nxgrw.fit_measurement(
                case.film, measured, output=Path(folder, "rows.csv"), **case.model
            )
            rows.append(
                {
                    "sigma": fit.sigma,
                    "error": abs(fit.sigma / case.true_sigma - 1),
                    "half_width": np.ptp(fit.sigma_interval) / 2 / fit.sigma,
                    "factor": fit.coupling_factor,
                    "sigma_held": np.searchsorted(fit.sigma_interval, case.true_sigma) == 1,
                    "factor_held": np.searchsorted(fit.coupling_factor_interval, COUPLING_FACTOR)
                    == 1,
                }
            )
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--film", type=Path, help="the thiophene film's state file")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", default="", metavar="TEXT", help="just the cases with TEXT")
    options = parser.parse_args()
    warnings.simplefilter("ignore", nxgrw.ResultWarning)
    cases = [
        of_boxes("Lattice, 1e-3 a site", 0.1, 0.085, 1e-3, 40),
        of_boxes("Lattice, 1e-2 a site", 0.07, 0.13, 1e-2, 30),
        of_boxes("Correlated, 1e-2 a site", 0.13, 0.1, 1e-2, 36, correlated=True),
        of_flights("99 nm, by `transient`", 0.11, 0.09, 100, solved_kink),
        of_flights("59 nm, by Monte Carlo", 0.06, 0.075, 60, sampled_kink),
    ]
    if options.film:
        cases[3:3] = of_thiophene(options.film, 0.12, 1e-2)
    if options.quick:
        # Six points with no field, where each estimate is one small solve.
        at_rest = {"temperatures": np.linspace(200, 350, 6), "fields": (0,)}
        case = of_boxes("Lattice, 1e-2 a site", 0.08, 0.1, 1e-2, 20)._replace(**at_rest)
        # At rest the film's own energies are solved, and all trials share that one sample's error.
        cases = [case._replace(film=nxgrw.Film((14, 14, 14), sigma=0.08))]

    print("| truth | its σ (eV) | fitted | mean error | worst | interval | held | factor | held |")
    print("| --- " * 9 + "|")
    everything = []
    for number, case in enumerate(cases):
        if options.only not in case.name:
            continue
        trials = trials_of(case, 50, np.random.default_rng(number))
        mean = trials.mean()
        everything += [mean] * case.is_fair
        print(
            f"| {case.name} | {case.true_sigma} | {mean['sigma']:.3f} | {mean['error']:.0%} | "
            f"{trials['error'].max():.0%} | ±{mean['half_width']:.0%} | {mean['sigma_held']:.0%} | "
            f"{mean['factor']:.2f} | {mean['factor_held']:.0%} |",
            flush=True,
        )
    means = pd.DataFrame(everything)
    if means["error"].max() > 0.1 or means[["sigma_held", "factor_held"]].mean().min() < 0.88:
        raise SystemExit("the fit misses its truths")


if __name__ == "__main__":
    main()
