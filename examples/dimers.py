"""How the interval narrows as dimers are computed, and how often it holds the full film's value.

    python examples/dimers.py --film state.hdf5    # about twenty minutes on two cores
    python examples/dimers.py --film state.hdf5 --quick

Each film's own couplings stand in for the calculations. A trial starts from 200 at random, and adds
100 a round: those most worth computing or, for comparison, more at random. It fails if under 88 %
of the ranked rounds' intervals hold the value of the film with all its couplings.
"""

import argparse
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import nxgrw

KNOWN = (200, 300, 400, 500, 600)
FIELD = 5e7
LEAST_COVERED = 0.88


def from_geometry(places, box, cutoff, log_coupling, seed, sigma, species=None):
    """`log_coupling` is ln(J/eV) for a pair's two sites and its vector, before a scatter of 1."""
    random = np.random.default_rng(seed)
    sites = pd.DataFrame(places, columns=list("xyz"))
    sites["energy"] = random.normal(0, sigma, len(sites))
    if species is not None:
        sites["species"] = species
        sites["energy"] -= 0.15 * (species == "guest")
    model = {"coupling": 1e-2, "decay_length": 1.0, "reorganization": 0.25}
    G = nxgrw.from_pandas(sites, box=box, cutoff=cutoff, **model)
    for i, j, arc in G.edges(data=True):
        if i < j:
            vector = np.array([arc["dx"], arc["dy"], arc["dz"]])
            mean = log_coupling(G.nodes[i], G.nodes[j], vector)
            arc["coupling"] = G[j][i]["coupling"] = float(np.exp(random.normal(mean)))
    nxgrw.set_rates(G)
    return G


def stacks(seed):
    """Discs 0.38 nm apart along x, in columns 1 nm apart, between which J is 30 times less."""
    random = np.random.default_rng((seed, 1))
    spacings = np.array([0.38, 1.0, 1.0])
    places = np.indices((24, 6, 6)).reshape(3, -1).T * spacings + random.normal(0, 0.03, (864, 3))

    def log_coupling(first, second, vector):
        length = np.linalg.norm(vector)
        return (
            np.log(0.03) - 9 * (length - 0.38) if length < 0.85 else np.log(1e-3) - 2 * (length - 1)
        )

    return from_geometry(places, (24, 6, 6) * spacings, 1.15, log_coupling, seed, 0.07)


def blend(seed):
    """A fifth of the sites are guests 0.15 eV deep. Each guest in a pair triples its J."""
    random = np.random.default_rng((seed, 1))
    places = np.indices((10, 10, 10)).reshape(3, -1).T * 0.8 + random.normal(0, 0.1, (1000, 3))
    species = np.where(random.random(1000) < 0.2, "guest", "host")

    def log_coupling(first, second, vector):
        guests = (first["species"] == "guest") + (second["species"] == "guest")
        return np.log(3e-3 * 3**guests) - 5 * (np.linalg.norm(vector) - 0.8)

    return from_geometry(places, 8.0, 1.15, log_coupling, seed, 0.08, species)


def shuffled(box, seed):
    """Pairs of like length swap their couplings, so that each seed gives another film."""
    random = np.random.default_rng((seed, 1))
    pairs = [(i, j, arc) for i, j, arc in box.edges(data=True) if i < j]
    lengths = [np.linalg.norm([arc["dx"], arc["dy"], arc["dz"]]) for *_, arc in pairs]
    couplings = np.array([arc["coupling"] for *_, arc in pairs])
    for alike in np.array_split(np.argsort(lengths), len(pairs) // 100):
        couplings[alike] = random.permutation(couplings[alike])
    for (i, j, arc), coupling in zip(pairs, couplings.tolist(), strict=True):
        arc["coupling"] = box[j][i]["coupling"] = coupling
    nxgrw.set_rates(box)
    return box


class Case(NamedTuple):
    film: str
    measure: str


def prepared(box, measure):
    if measure == "steady":
        return box
    film = nxgrw.slab(box)
    nxgrw.set_rates(film, field=FIELD)
    return film


def trial(state_file, samples, rounds, task):
    """For each round: the interval's ends, over the full film's value."""
    case, is_ranked, seed = task
    # The model films have short cutoffs, which the widths of their intervals show.
    warnings.filterwarnings("ignore", "pairs beyond the cutoff", nxgrw.ResultWarning)
    if case.film.startswith("Thiophene"):
        box = nxgrw.read_votca(state_file, carrier_type=case.film.split()[-1].rstrip("s"))
    elif case.film == "Holes, shuffled":
        box = shuffled(nxgrw.read_votca(state_file), seed)
    else:
        box = {"Stacks": stacks, "Blend": blend}[case.film](seed)
    truth = nxgrw.data_uncertainty(prepared(box, case.measure), measure=case.measure, samples=2)
    true_couplings = nx.get_edge_attributes(box, "coupling")
    for _, _, arc in box.edges(data=True):
        del arc["coupling"]
    pairs = [(i, j) for i, j in box.edges if i < j]
    at_random = [pairs[k] for k in np.random.default_rng(seed).permutation(len(pairs))]

    batch = at_random[: KNOWN[0]]
    ends = []
    for known in KNOWN[:rounds]:
        for i, j in batch:
            box[i][j]["coupling"] = box[j][i]["coupling"] = true_couplings[i, j]
        film = prepared(nxgrw.estimate_couplings(box, seed=seed), case.measure)
        result = nxgrw.data_uncertainty(film, measure=case.measure, samples=samples, seed=seed)
        ends.append(np.array(result.interval) / truth.as_given)
        batch = result.pairs_worth_computing.index[:100] if is_ranked else at_random[known:][:100]
    return np.array(ends)


def draw(ends_by_way, output):
    figure = Figure((6, 4), layout="constrained")
    ax = figure.subplots()
    for label, ends in ends_by_way.items():
        ax.fill_between(KNOWN[: len(ends)], *ends.T, alpha=0.45, linewidth=0, label=label)
    ax.axhline(1, color="black", linewidth=0.8, label="all 6,993 couplings")
    ax.set(
        yscale="log", xlabel="dimers computed", ylabel="95 % interval over the full film's mobility"
    )
    ax.set_yticks([0.5, 0.7, 1, 1.5, 2], ["0.5", "0.7", "1", "1.5", "2"])
    ax.set_xticks(KNOWN)
    ax.minorticks_off()
    ax.legend(fontsize="small")
    output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(output, dpi=130)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--film", type=Path, help="the thiophene film's state file")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", default="", metavar="TEXT", help="the films with this name")
    parser.add_argument("--output", type=Path, default=Path("results/dimers.png"), metavar="FILE")
    options = parser.parse_args()
    films = ("Thiophene, holes", "Thiophene, electrons", "Holes, shuffled", "Stacks", "Blend")
    films = [film for film in films if options.only in film]
    cases = [Case(film, measure) for film in films for measure in ("tof", "steady")]
    trials, samples, rounds = 8, 100, len(KNOWN)
    if options.quick:
        cases, trials, samples, rounds = cases[:1], 1, 40, 3
    run = partial(trial, options.film or nxgrw.datasets.thiophene_file(), samples, rounds)

    heads = "film | measure | covered | high/low at 200 | ranked, at the end | worst | at random"
    print(f"| {heads} |\n" + "| --- " * 7 + "|")
    os.environ["NXGRW_NUM_THREADS"] = "1"
    covered = []
    with ProcessPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        for case in cases:
            tasks = [(case, True, seed) for seed in range(trials)]
            tasks += [(case, False, seed) for seed in range(max(trials // 4, 1))]
            ranked, at_random = np.split(np.array(list(pool.map(run, tasks))), [trials])
            holds = (ranked[..., 0] <= 1) & (ranked[..., 1] >= 1)
            covered += holds.ravel().tolist()
            widths, random_widths = (ends[..., 1] / ends[..., 0] for ends in (ranked, at_random))
            figures = (
                np.median(widths[:, 0]),
                np.median(widths[:, -1]),
                widths[:, -1].max(),
                np.median(random_widths[:, -1]),
            )
            cells = [*case, f"{holds.sum()} of {holds.size}", *(f"{x:.2f}" for x in figures)]
            print(f"| {' | '.join(cells)} |", flush=True)
            if case == Case("Thiophene, holes", "tof"):
                draw({"at random": at_random[0], "ranked": ranked[0]}, options.output)
    if np.mean(covered) < LEAST_COVERED and not options.quick:
        sys.exit(f"only {np.mean(covered):.0%} of the intervals hold the full film's value")


if __name__ == "__main__":
    main()
