"""Every public function and command on three sizes of input: does any grow faster than its job?

    python examples/benchmarks/growth.py state.hdf5                  # a quarter of an hour
    python examples/benchmarks/growth.py state.hdf5 --only slab tof  # just these

The sizes are a lattice of 125 sites, the thiophene film of 1,000, and that film grown to 10,000.
A sweep's table has as many rows. The functions and commands are found from the package, and each
gets its arguments by their names, so a new one is timed too, or stops this script.

A function's memory is what it allocates at its peak. A command's is that of its whole process.
"""

import argparse
import inspect
import math
import shutil
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import scipy
from reporting import in_a_process, row, table, timed

import nxgrw
from nxgrw._backend import get_info
from nxgrw._cli.options import COMMANDS

FIELD = 5e7
# Seconds. A longer call is made only once, and its command tells its memory.
LONG = 8
# Seconds, and megabytes. Under these, fixed costs and chance hide any growth.
MEASURABLE = (0.02, 2)
WORST = 5


class Inputs:
    """A periodic `box` in every form that a function or command takes, under the names it uses."""

    def __init__(self, box: nx.DiGraph, folder: Path, state_file: Path | None = None) -> None:
        nxgrw.set_rates(box, field=FIELD)
        self.box = box
        self.slab = nxgrw.slab(box)
        self.state_file = state_file
        self.folder = folder
        self.cell = [box.graph[f"cell_{name}"] for name in ("ax", "by", "cz")]
        self.sources, self.sinks = (
            [node for node, role in self.slab.nodes(data="role") if role == wanted]
            for wanted in ("source", "sink")
        )
        self.sites, self.pairs = folder / "sites.csv", folder / "pairs.csv"
        nxgrw.write_tables(box, self.sites, self.pairs)
        self.frames = nxgrw.to_pandas(box)

    @cached_property
    def positions(self) -> np.ndarray:
        return np.array([[site[axis] for axis in "xyz"] for _, site in self.box.nodes(data=True)])

    @cached_property
    def with_gaps(self) -> Path:
        """The table of pairs, with every fifth coupling left empty."""
        pairs = pd.read_csv(self.pairs, comment="#")
        first, second = pairs.iloc[:, 0], pairs.iloc[:, 1]
        (coupling,) = pairs.filter(like="coupling")
        kept = pairs.filter(regex="^(i|j|coupling.*|reorg.*)$")
        kept.loc[(first + second) % 5 == 0, coupling] = math.nan
        kept.to_csv(self.folder / "gaps.csv", index=False)
        return self.folder / "gaps.csv"

    @cached_property
    def atoms(self) -> Path:
        """A molecule of nitrogen on each site."""
        cell = " ".join(map(str, 10 * np.diag(self.cell).ravel()))
        ends = 10 * self.positions[:, None] + [[0.55, 0, 0], [-0.55, 0, 0]]
        header = f'{2 * len(ends)}\nLattice="{cell}"'
        np.savetxt(
            self.folder / "atoms.xyz", ends.reshape(-1, 3), "N %f %f %f", header=header, comments=""
        )
        return self.folder / "atoms.xyz"

    @cached_property
    def tofet(self) -> tuple[Path, Path]:
        xyz, edge = self.folder / "film.xyz", self.folder / "film.edge"
        places = {node: place for place, node in enumerate(self.slab)}
        kinds = {"source": "g", "sink": "c"}
        xyz.write_text(
            "".join(
                f"{10 * s['y']} {10 * s['z']} {10 * s['x']} {kinds.get(s.get('role'), '-')} "
                f"{s['energy']}\n"
                for _, s in self.slab.nodes(data=True)
            )
        )
        arcs = ((places[i], places[j], J) for i, j, J in self.slab.edges(data="coupling"))
        edge.write_text("".join(f"{i} {j} {J}\n" for i, j, J in arcs if i < j))
        return xyz, edge

    def swept(self, **axes: Any) -> pd.DataFrame:
        """A small sweep, repeated with noise for so many seeds that it has a row for each site."""
        rows = nxgrw.sweep(nxgrw.Film((5, 4, 4), sigma=0.08), **axes)
        seeds = range(len(self.box) // len(rows))
        whole = pd.concat([rows.assign(seed=seed) for seed in seeds], ignore_index=True)
        whole["mobility"] *= np.random.default_rng(0).lognormal(0, 0.1, len(whole))
        whole.attrs = rows.attrs
        return whole

    @cached_property
    def stored_sweep(self) -> Path:
        path = self.folder / "stored.csv"
        rows = self.swept(field=[4e7, 6e7, 9e7], output=path)
        header = path.read_text().splitlines(keepends=True)[0]
        path.write_text(header + rows.to_csv(index=False, lineterminator="\n"))
        return path

    @cached_property
    def measured(self) -> Path:
        """At rest, where each estimate is one solve of the film."""
        path = self.folder / "measured.csv"
        path.write_text("T (K),F (V/m),mu (cm2/Vs)\n250,0,1e-5\n300,0,1e-4\n350,0,4e-4\n")
        return path

    @cached_property
    def at_rest(self) -> nx.DiGraph:
        box = self.box.copy()
        nxgrw.set_rates(box, field=0)
        return box

    @cached_property
    def network(self) -> nx.Graph:
        return nxgrw.resistor_network(self.at_rest)

    def empty_folder(self) -> Path:
        shutil.rmtree(self.folder / "out", ignore_errors=True)
        return self.folder / "out"


FIELDS = [4e7, 6e7, 9e7]
IN_BULK = {"measure": "steady", "field": FIELD}
GUESTS = {"guests": 0.01, "guest_depth": 0.2}
ERRORS = {"energy_error": 0.02}
#: By its name, an argument that a function cannot do without.
REQUIRED: dict[str, Callable[[Inputs], Any]] = {
    "G": lambda on: on.box,
    "film": lambda on: on.box,
    "table": lambda on: on.swept(field=FIELDS),
    "material": lambda on: on.box,
    "measured": lambda on: on.measured,
    **dict.fromkeys(("first", "second"), lambda on: on.swept(field=FIELDS)),
    "fit": lambda on: nxgrw.fit_measurement(on.box, on.measured),
    "sites": lambda on: on.sites,
    "topology": lambda on: on.atoms,
    "path": lambda on: on.state_file,
    "copies": lambda _: (2, 1, 1),
    "sigma": lambda _: 0.1,
    "length": lambda _: 1000,
    "carriers": lambda _: 1,
}
#: Arguments that differ from those, or from the defaults.
OWN: dict[str, Callable[[Inputs], dict[str, Any]]] = {
    "blend": lambda _: GUESTS,
    "committor": lambda on: {"G": on.slab, "origin": on.sources, "target": on.sinks},
    "data_uncertainty": lambda on: {"G": on.slab, "samples": 40, **ERRORS},
    "draw_energies": lambda on: {"G": on.box.copy()},
    "drop_species": lambda on: {"G": nxgrw.blend(on.box, **GUESTS, seed=0), "species": "guest"},
    "estimate_couplings": lambda _: {"cutoff": 1.1},
    "from_pandas": lambda on: dict(zip(("sites", "pairs"), on.frames, strict=True)),
    "gaussian_disorder_fit": lambda on: {
        "table": on.swept(**IN_BULK, temperature=[250, 300, 350], density=[0.01, 0.03, 0.1])
    },
    "lattice": lambda on: {"shape": (len(on.box) // 25, 5, 5), "sigma": 0.1},
    "plausible_film": lambda _: ERRORS,
    "read_morphology": lambda _: {"group_by": "bonds"},
    "read_sweep": lambda on: {"path": on.stored_sweep},
    "read_tables": lambda on: {"pairs": on.pairs},
    "read_tofet": lambda on: dict(zip(("xyz", "edge"), on.tofet, strict=True), reorganization=0.3),
    "resistor_network": lambda on: {"G": on.at_rest},
    "set_rates": lambda on: {"G": on.box.copy(), "temperature": 280},
    "sweep": lambda _: {"field": FIELDS},
    "write_dimers": lambda on: {
        "pairs": list(on.box.edges)[:100],
        "folder": on.empty_folder,
        "group_by": 2,
    },
    "write_tables": lambda on: {"sites": on.folder / "s.csv", "pairs": on.folder / "p.csv"},
    "plots.film": lambda on: {"G": on.slab},
    "plots.film_3d": lambda on: {"G": on.slab},
    "plots.histogram": lambda on: {"result": nxgrw.kinetic_monte_carlo(on.slab, seed=0)},
    "plots.mobility_against_density": lambda on: {
        "table": on.swept(**IN_BULK, density=[0.01, 0.1])
    },
    "plots.mobility_against_direction": lambda on: {"result": nxgrw.steady_state(on.at_rest)},
    "plots.mobility_against_guests": lambda on: {
        "table": on.swept(field=FIELD, guests=[0.1, 0.2], guest_depth=0.1)
    },
    "plots.time_against_disorder": lambda on: {"table": on.swept(disorder_scale=[0.5, 1])},
    "plots.transient": lambda on: {"result": nxgrw.transient(on.slab)},
    "sparse.hitting_times": lambda on: {
        "rates": nxgrw.rate_matrix(on.slab)[0],
        "sinks": np.isin(list(on.slab), on.sinks),
    },
}
#: For NetworkX's functions that the backend has.
OF_THE_BACKEND: dict[str, Callable[[Inputs], dict[str, Any]]] = {
    "pagerank": lambda on: {"G": on.box, "weight": "rate"},
    "resistance_distance": lambda on: {
        "G": on.network,
        "nodeA": on.sources[0],
        "nodeB": on.sinks[0],
        "weight": "conductance",
        "invert_weight": False,
    },
    **{
        f"{kind}current_flow_betweenness_centrality_subset": lambda on: {
            "G": on.network,
            "sources": on.sources[:1],
            "targets": on.sinks[:1],
            "weight": "conductance",
        }
        for kind in ("", "edge_")
    },
}
#: What follows a command's name, if that is not the two tables.
COMMAND_LINES: dict[str, Callable[[Inputs], list[Any]]] = {
    "convert": lambda on: [on.sites, on.pairs, "-o", on.folder / "film.graphml"],
    "compare": lambda on: [on.stored_sweep] * 2,
    "fit": lambda on: [on.sites, on.pairs, "--measured", on.measured],
    "dimers": lambda on: [
        *(on.atoms, on.with_gaps, "--sigma", 0.1, "--cutoff", 1.0, "--field", FIELD),
        *("--group-by", 2, "-o", on.empty_folder()),
    ],
    "sweep": lambda on: [on.sites, on.pairs, "--field", *FIELDS],
}


def solve_plainly(on: Inputs) -> np.ndarray:
    rates = nx.to_scipy_sparse_array(on.slab, weight="rate")
    moving = ~np.isin(list(on.slab), on.sinks)
    matrix = (scipy.sparse.diags_array(rates.sum(1)) - rates)[moving][:, moving]
    return scipy.sparse.linalg.spsolve(matrix.tocsc(), np.ones(moving.sum()))


def graph_of(sites: pd.DataFrame, pairs: pd.DataFrame) -> nx.DiGraph:
    G = nx.from_pandas_edgelist(pairs, *pairs.columns[:2], True, nx.DiGraph)
    G.add_nodes_from(sites.set_index(sites.columns[0]).to_dict("index").items())
    return G


def frames_of(on: Inputs) -> tuple[pd.DataFrame, pd.DataFrame]:
    return pd.DataFrame.from_dict(dict(on.box.nodes), "index"), nx.to_pandas_edgelist(on.box)


#: A plain SciPy, pandas or NetworkX way to do about the same, with no check and no proof.
PLAIN: dict[str, Callable[[Inputs], Any]] = {
    **dict.fromkeys(
        ("time_of_flight", "hitting_times", "time_spent", "committor", "sink_probabilities"),
        solve_plainly,
    ),
    **dict.fromkeys(
        ("slab", "blend", "drop_species", "plausible_film", "set_rates", "draw_energies"),
        lambda on: on.box.copy(),
    ),
    **dict.fromkeys(
        ("rate_matrix", "generator_matrix"),
        lambda on: nx.to_scipy_sparse_array(on.box, weight="rate"),
    ),
    "repeat": lambda on: nx.disjoint_union(on.box, on.box),
    "resistor_network": lambda on: on.box.to_undirected(),
    "to_pandas": frames_of,
    "from_pandas": lambda on: graph_of(*on.frames),
    "write_tables": lambda on: [frame.to_csv(on.folder / "plain.csv") for frame in frames_of(on)],
    "read_tables": lambda on: graph_of(
        *(pd.read_csv(f, comment="#") for f in (on.sites, on.pairs))
    ),
    "read_sweep": lambda on: pd.read_csv(on.stored_sweep, comment="#"),
    "nx.pagerank": lambda on: nx.pagerank(on.box, weight="rate", backend="networkx"),
}


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def cost_of_function(name: str, function: Callable[..., Any], on: Inputs) -> Cost | None:
    """None if there is no input of this size, or if that is refused as too large."""
    parameters = inspect.signature(function).parameters
    arguments = dict(OWN[name](on)) if name in OWN else {}
    if {"G", "sinks"} <= set(parameters):
        arguments.setdefault("G", on.slab)
    for key, parameter in parameters.items():
        is_required = (
            parameter.default is parameter.empty and parameter.kind != parameter.VAR_KEYWORD
        )
        if is_required and key not in arguments:
            arguments[key] = REQUIRED[key](on)
    if "path" in arguments and arguments["path"] is None:
        return None

    def call() -> None:
        # An argument that is a method of the inputs must be fresh for each call.
        function(**{key: v() if inspect.ismethod(v) else v for key, v in arguments.items()})
        plt.close("all")

    try:
        return cost_of(call)
    except nxgrw.TooLargeError:
        return None


def cost_of(call: Callable[[], Any]) -> Cost:
    seconds, _ = timed(call, seconds=1e-9)
    if seconds > LONG:
        return Cost(seconds, math.nan)
    tracemalloc.start()
    call()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    # The first call may have loaded modules and kernels.
    return Cost(min(seconds, timed(call, 0.1)[0]), peak / 1e6)


def cost_in_networkx(name: str, on: Inputs) -> Cost:
    return cost_of(partial(getattr(nx, name), **OF_THE_BACKEND[name](on), backend="nxgrw"))


def cost_of_command(name: str, on: Inputs) -> Cost:
    line = COMMAND_LINES[name](on) if name in COMMAND_LINES else [on.sites, on.pairs]
    seconds, gigabytes = in_a_process(["-m", "nxgrw", name, *line])
    return Cost(seconds, 1e3 * gigabytes)


def doors() -> dict[str, Callable[[Inputs], Cost | None]]:
    """Every way into the package."""
    found = {f"nxgrw {name}": partial(cost_of_command, name) for name in COMMANDS}
    for module in (nxgrw, nxgrw.sparse, nxgrw.plots):
        for name in module.__all__:
            if inspect.isfunction(function := getattr(module, name)):
                full_name = f"{module.__name__}.{name}".removeprefix("nxgrw.")
                found[full_name] = partial(cost_of_function, full_name, function)
    return found | {f"nx.{n}": partial(cost_in_networkx, n) for n in get_info()["functions"]}


def list_the_worst(heading: str, ratios: dict[str, float]) -> None:
    worst = sorted(ratios, key=ratios.get, reverse=True)[:WORST]
    print(f"\n{heading}: " + "; ".join(f"{name} {ratios[name]:.2g}" for name in worst))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--only", nargs="+", metavar="NAME")
    parser.add_argument("film", type=Path, help="the thiophene film's state file")
    options = parser.parse_args()
    only, state_file = options.only, options.film
    warnings.simplefilter("ignore")
    nx.config.cache_converted_graphs = False
    film = nxgrw.read_votca(state_file)
    small = nxgrw.lattice((5, 5, 5), sigma=0.08, seed=0, periodic=True, cutoff=1.0)
    boxes = [(small, None), (film, state_file), (nxgrw.grow(film, (5, 2, 1), seed=0), None)]

    over_linear: tuple[dict[str, float], ...] = ({}, {})
    over_plain = {}
    with tempfile.TemporaryDirectory() as top:
        sizes = [Inputs(box, Path(tempfile.mkdtemp(dir=top)), file) for box, file in boxes]
        table("call", "small (s)", "film (s)", "10 films (s)", "their MB", "÷ a plain way")
        for name, cost_on in doors().items():
            if only and name.split()[-1] not in only:
                continue
            costs = [cost_on(on) for on in sizes]
            _, of_one, of_ten = costs
            for ratios, one, ten, least in zip(
                over_linear, of_one or (), of_ten or (), MEASURABLE, strict=False
            ):
                if math.isfinite(one + ten):
                    ratios[name] = ten / (10 * max(one, least))
            if name in PLAIN:
                over_plain[name] = of_ten.seconds / timed(partial(PLAIN[name], sizes[-1]), 0.1)[0]
            row(
                f"`{name}`",
                *(f"{cost.seconds:.2g}" if cost else "" for cost in costs),
                "; ".join(f"{c.megabytes:.0f}" for c in costs if c and not math.isnan(c.megabytes)),
                f"{over_plain[name]:.2g}" if name in PLAIN else "",
            )
    list_the_worst("Time over linear growth", over_linear[0])
    list_the_worst("Memory over linear growth", over_linear[1])
    list_the_worst("Time over a plain way", over_plain)


if __name__ == "__main__":
    main()
