"""No option is ever ignored: a nonsense value is refused, and a sound one changes the outcome.

The keywords are found from the package and the flags from the parser, so a new one fails here until
it has a sound value below.
"""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import io
import re
import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis.strategies import SearchStrategy
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import nxgrw
import nxgrw.testing
from nxgrw._base import progress
from nxgrw._base.parameters import PARAMETERS
from nxgrw._bulk import new_boxes, plan, sampling
from nxgrw._cli.main import main
from nxgrw._cli.options import build_parser
from nxgrw._engine.routes import solver
from nxgrw._io.attributes import attributes_of
from nxgrw._io.tables import options as table_options
from nxgrw._studies import scheduling
from nxgrw._transport.uncertainty import draws
from tests.helpers import disordered
from tests.io.test_votca import write_state

pytestmark = [
    pytest.mark.filterwarnings("ignore::nxgrw.DataWarning"),
    pytest.mark.filterwarnings("ignore::nxgrw.ResultWarning"),
]


# The inputs.

SIDE = 4
MODEL = {"cutoff": 1.0, "coupling": 0.01, "decay_length": 0.3}


def write_inputs(folder):
    """Two frames of 64 molecules of two atoms, and tables of their energies and couplings."""
    random = np.random.default_rng(0)
    cells = np.indices((SIDE,) * 3).reshape(3, -1).T
    lines = []
    for _ in range(2):
        centres = 0.8 * (cells + 0.5) + random.normal(0, 0.03, cells.shape)
        lines += [f"{2 * len(cells)}", 'Lattice="32 0 0 0 32 0 0 0 32"']
        for centre in 10 * centres:
            lines += [
                f"{atom} {centre[0] + x} {centre[1]} {centre[2]}"
                for atom, x in zip("CN", (0, 1.3), strict=True)
            ]
    (folder / "film.extxyz").write_text("\n".join(lines) + "\n")

    (folder / "first.extxyz").write_text("\n".join(lines[: len(lines) // 2]) + "\n")
    write_state(folder / "state.hdf5")

    sites = pd.DataFrame(centres, columns=list("xyz")).assign(energy=random.normal(0, 0.03, 64))
    sites["other"] = random.normal(0, 0.03, 64)
    sites["trapped"] = sites["energy"] - 0.4 * (sites.index == 5)
    sites["species"] = ["é" if site == 21 else "a" for site in range(64)]
    G = nxgrw.from_pandas(sites, box=3.2, reorganization=0.2, **MODEL)
    pairs = pd.DataFrame(
        [(i, j, J) for i, j, J in G.edges(data="coupling") if i < j], columns=list("ijJ")
    )
    pairs["J"] *= random.lognormal(0, 0.2, len(pairs))
    pairs["lambda"] = 0.2
    sites.to_csv(folder / "sites.csv", index_label="id")
    sites.drop(columns=list("xyz")).to_csv(folder / "energies.csv", index_label="id")
    pairs.to_csv(folder / "pairs.csv", index=False)
    pairs.assign(J=pairs["J"].mask(pairs.index % 4 == 0)).to_csv(folder / "some.csv", index=False)
    both = pd.concat([pairs, pairs.assign(i=pairs["j"], j=pairs["i"], J=2 * pairs["J"])])
    both.to_csv(folder / "uneven.csv", index=False)
    # Each needs its option: the code page is not Windows-1252, and "1,200" may be 1200.
    for name, table in (("sites", sites), ("energies", sites.drop(columns=list("xyz")))):
        table.to_csv(folder / f"{name}_850.csv", index_label="id", encoding="cp850")
        table.to_csv(folder / f"{name}_comma.csv", index_label="id", sep=";", decimal=",")
    comma = pairs.assign(J=(1000 * pairs["J"]).round()).rename(columns={"J": "J (meV)"})
    comma.astype({"J (meV)": int}).assign(**{"lambda": "1,200"}).to_csv(
        folder / "comma.csv", index=False, sep=";"
    )

    (folder / "at_rest.csv").write_text("T,F,mu\n250,0,0.03\n350,0,0.09\n")
    (folder / "electrons.csv").write_text("T,F,mu_e\n250,0,0.03\n350,0,0.09\n")
    (folder / "driven.csv").write_text("T,F,mu\n250,5e7,0.06\n350,5e7,0.09\n")

    (folder / "t.xyz").write_text("0 0 0 g 0\n0 0 8 - 0.1\n0 0 16 c 0\n")
    (folder / "t.edge").write_text("0 1 0.01\n1 2 0.02\n")
    (folder / "t.sim").write_text("reorg 0.2\ntemp 300\n")
    (folder / "cold.txt").write_text("reorg 0.2\ntemp 200\n")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    write_inputs(folder)
    return folder


@pytest.fixture
def effects(inputs, tmp_path, monkeypatch):
    """A function that runs a call in a fresh folder, and gives all that it did."""
    asked = []
    check, run, sample_boxes = solver.Solver.solve, scheduling.run, new_boxes.sample_boxes

    def solve(self, rhs, rtol, *rest, **options):
        asked.append(rtol)
        return check(self, rhs, rtol, *rest, **options)

    def sample(boxes, quantity_of, precision, seed):
        asked.append(precision)
        return sample_boxes(boxes, quantity_of, 1, seed)

    def schedule(tasks, total, executor, workers):
        asked.append((type(executor).__name__, workers))
        return run(tasks, total, executor, 1)

    monkeypatch.setattr(solver.Solver, "solve", solve)
    monkeypatch.setattr(scheduling, "run", schedule)
    monkeypatch.setattr(nxgrw.datasets, "thiophene_file", lambda: Path("state.hdf5"))
    # No estimate need be good here.
    monkeypatch.setattr(plan, "_LEAST_SITES", 300)
    monkeypatch.setattr(sampling, "_LEAST_SITES_FOR_A_FLIGHT", 0)
    monkeypatch.setattr(sampling, "_LEAST_WELLS", 1)
    monkeypatch.setattr("nxgrw._studies.measurement.fit._MOST_ROUNDS", 1)
    monkeypatch.setattr(new_boxes, "sample_boxes", sample)
    # The commands have no option for the number of draws.
    each_draw = draws._each_draw
    monkeypatch.setattr(
        draws, "_each_draw", lambda solve, count, small: each_draw(solve, min(count, 4), small)
    )

    def effects_of(call):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        folder.mkdir()
        for path in inputs.iterdir():
            (folder / path.name).symlink_to(path)
        monkeypatch.chdir(folder)
        asked.clear()
        outcome = call()
        written = sorted(
            path for path in Path().rglob("*") if path.is_file() and not path.is_symlink()
        )
        files = [(str(path), hashlib.sha256(path.read_bytes()).hexdigest()) for path in written]
        return outcome, files, sorted(set(map(str, asked)))

    return effects_of


# The keywords.


def own_law(*arguments):
    return nxgrw.Marcus()(*arguments)


def film(law=None, **conditions):
    G = disordered((4, 3, 3), 0.12, field=5e7, law=law, **conditions)
    for *_, arc in G.edges(data=True):
        arc["other"] = arc["rate"] ** 1.1
    return G


def box(law=None, field=5e7, side=4):
    G = disordered((side,) * 3, 0.04, periodic=True, field=field, law=law)
    for i, j, arc in G.edges(data=True):
        arc["other"] = arc["rate"] * (1 + i + j)
    return G


def with_a_trap():
    G = box(side=6)
    G.nodes[7]["energy"] -= 0.3
    nxgrw.set_rates(G)
    return G


def some_known(law=None):
    G = box(law, side=5)
    G.remove_edges_from([(i, j) for i, j in G.edges if (i + j) % 9 == 0])
    for i, j, arc in G.edges(data=True):
        arc["coupling"] *= 1 + (i + j) % 7 / 10
        if (i + j) % 5 == 0:
            del arc["coupling"]
    return G


def uneven():
    G = film()
    G.edges[0, 1]["coupling"] *= 3
    return G


def swept(**grid):
    table = pd.DataFrame({"seed": [0, 1, 2]}).merge(pd.DataFrame(grid), how="cross")
    slowness = (1 + table["seed"]) ** 2 * (1 + table.index % 3 / 9)
    return table.assign(mobility=1 / slowness, tau=slowness, tau_mean=2 * slowness)


def of_fields():
    return swept(field=[1e7, 2e7, 4e7])


def at_two_fields(**grid):
    return swept(**grid).merge(pd.DataFrame({"field": [1e7, 2e7]}), how="cross")


def of_model():
    grid = pd.DataFrame({"temperature": [250, 250, 300, 300, 350], "field": 0.0})
    grid["density_cm3"] = [1e16, 1e18, 1e16, 1e18, 1e17]
    truth = nxgrw.GaussianDisorderFit("egdm", 0.1, 1.0, 1e4, 1.0, 0)
    return grid.assign(mobility=truth.mobility(grid["temperature"], grid["density_cm3"], 0))


@functools.cache
def _of_a_measurement():
    measured = pd.DataFrame({"T": [250, 300, 350], "F": 0, "mu": [0.03, 0.06, 0.09]})
    return nxgrw.fit_measurement((4, 4, 4), measured)


def of_a_measurement():
    fit = _of_a_measurement()
    return dataclasses.replace(fit, table=fit.table.assign(field=5e7))


FRAMES = {"sites": lambda: pd.read_csv("sites.csv"), "pairs": lambda: pd.read_csv("pairs.csv")}
TABLES = {"sites": "sites.csv", "pairs": "pairs.csv", "box": 3.2}
ATOMS = {"topology": "film.extxyz", "group_by": 2, "sites": "energies.csv", "pairs": "pairs.csv"}
ESTIMATE = {"G": box, "precision": 1}
PLOT = {"ax": lambda: Figure().subplots()}
# By function: the arguments of an ordinary call. A lambda or a builder above is called each time.
CALLS = {
    **{
        name: {"G": film}
        for name in [
            "time_of_flight",
            "hitting_times",
            "transient",
            "master_equation",
            "time_spent",
            "trap_regions",
            "net_flux",
            "pathways",
            "sink_probabilities",
            "sensitivities",
            "rate_matrix",
            "generator_matrix",
            "set_rates",
            "plots.film_3d",
        ]
    },
    "kinetic_monte_carlo": {"G": film, "runs": 5, "seed": 0},
    "committor": {"G": film, "origin": [0], "target": [35]},
    "state_graph": {"G": film, "carriers": 2},
    "resistor_network": {"G": lambda: box(field=0)},
    "steady_state": {"G": box},
    "bulk_monte_carlo": {"G": box, "hops": 50_000, "seed": 0},
    "material_mobility": ESTIMATE,
    "material_transient": ESTIMATE | {"length": 50, "times": [1e-11]},
    "data_uncertainty": {"G": film, "energy_error": 0.02, "samples": 2},
    "plausible_film": {"G": film, "energy_error": 0.02, "seed": 0},
    "lattice": {"shape": (4, 4, 4), "sigma": 0.1, "seed": 0},
    "slab": {"G": box},
    "draw_energies": {"G": film, "sigma": 0.1, "seed": 0},
    "grow": {"G": lambda law=None: box(law, side=7), "copies": (2, 1, 1), "seed": 0},
    "blend": {"G": box, "guests": 0.4, "guest_depth": 0.1, "seed": 0},
    "estimate_couplings": {"G": some_known, "seed": 0},
    "from_pandas": FRAMES | {"box": 3.2},
    "read_tables": TABLES,
    "read_morphology": ATOMS,
    "write_dimers": ATOMS | {"pairs": [(0, 1), (0, 3)], "folder": "dimers"},
    "read_tofet": {"xyz": "t.xyz", "edge": "t.edge"},
    "read_votca": {"path": "state.hdf5"},
    "datasets.thiophene": {},
    "Film": {"source": ["sites.csv", "pairs.csv"], "box": 3.2},
    "Film.graph": {"self": lambda: nxgrw.Film((5, 5, 5), sigma=0.05), "seed": 0},
    "sweep": {"film": lambda: nxgrw.Film((4, 4, 4), sigma=0.05), "field": 5e7},
    "ensemble": {"table": of_fields},
    "poole_frenkel": {"table": of_fields},
    "gaussian_disorder_fit": {"table": of_model},
    "fit_measurement": {"material": (4, 4, 4), "measured": "at_rest.csv"},
    "plots.measurement_fit": PLOT | {"fit": of_a_measurement},
    "show_progress": {},
    "MillerAbrahams": {},
    "MarcusLevichJortner": {},
    "sparse.hitting_times": {
        "rates": lambda: nxgrw.rate_matrix(film())[0],
        "sinks": np.arange(36) > 30,
    },
    "TimeOfFlight.to_dict": {"self": lambda: nxgrw.time_of_flight(film(), carriers=2)},
    "TimeSpent.traps": {"self": lambda: nxgrw.time_spent(film())},
    "PooleFrenkel.mobility": {"self": lambda: nxgrw.poole_frenkel(of_fields()), "field": 1e9},
    "GaussianDisorderFit.mobility": {
        "self": lambda: nxgrw.gaussian_disorder_fit(of_model()),
        "temperature": 100,
        "density_cm3": 0,
        "field": 0,
    },
    "plots.film": PLOT | {"G": film},
    "plots.energies": PLOT | {"G": lambda: box(side=7)},
    "plots.transient": PLOT | {"result": lambda: nxgrw.transient(film(), rtol=1e-3)},
    "plots.histogram": PLOT | {"result": lambda: nxgrw.kinetic_monte_carlo(film(), runs=9, seed=0)},
    "plots.poole_frenkel": PLOT | {"table": of_fields},
    "plots.time_against_disorder": PLOT | {"table": lambda: at_two_fields(disorder_scale=[0.5, 1])},
    "plots.mobility_against_density": PLOT | {"table": lambda: at_two_fields(density=[0.01, 0.1])},
    "plots.mobility_against_temperature": PLOT
    | {"table": lambda: at_two_fields(temperature=[200, 300])},
    "plots.mobility_against_guests": PLOT
    | {"table": lambda: at_two_fields(guests=[0.1, 0.2], guest_depth=[0.1, 0.3])},
    "plots.mobility_against_direction": PLOT | {"result": lambda: nxgrw.steady_state(box(field=0))},
    "testing.rate_graphs": {},
    "testing.material_graphs": {},
    "testing.crystal_graphs": {},
    "testing.exact_hitting_times": {"G": lambda: film().subgraph([0, 9, 18, 34, 35, 27])},
}

WITH_A_FUNCTION = object()
BY_DISTANCE = MODEL | {"pairs": None, "reorganization": 0.2}
DRAWN = {"sigma": 0.05, "seed": 0}
GUESTS = {"guests": 0.4, "guest_depth": 0.05}
REPELLING = {"carriers": 2, "permittivity": 3}
# By keyword, or by function and keyword: a sound value, and what else the call needs for it to
# matter. The outcome must differ from that of the same call without the value.
SOUND = {
    "sources": [0, 1], "sinks": [34, 35], "carriers": 2, "permittivity": (3, {"carriers": 2}),
    "weight": "other", "rtol": 1e-9, "method": "relaxation", "count": 1, "mean": "arithmetic",
    "times": [1e-12], "runs": 7, "seed": 1, "max_steps": 2, "hops": 60_000, "density": 0.1,
    "law": (own_law, {"G": WITH_A_FUNCTION}), "temperature": 200, "field": 7e7,
    "disorder_scale": 0.5, "axis": "y", "thickness": 1.0, "length": 80, "true_sigma": 0.045,
    "precision": 0.03, "energy_error": 0.01, "coupling_error": 0.1, "reorganization_error": 0.01,
    "error_model": ("berkson", {"energy_error": 0.02}), "samples": 3, "sigma": 0.07,
    "guests": (0.3, GUESTS), "guest_depth": (0.07, GUESTS), "guest_sigma": (0.01, GUESTS),
    "correlated": ("dipolar", DRAWN), "distribution": ("exponential", DRAWN), "shape": (3, 4, 4),
    "periodic": (True, True, False), "mean_energy": 1.0, "spacing": 0.9, "carrier_type": "electron",
    "correlation_neighbours": ((3, 20), {"correlated": True}), "reorganization": 0.3,
    "correlation_weights": ((0.5, 0.25, 0.25), {"correlated": True}), "box": 3.3,
    "cutoff": (1.2, BY_DISTANCE), "coupling": (0.02, BY_DISTANCE),
    "decay_length": (0.2, BY_DISTANCE), "coupling_distance": (0.5, BY_DISTANCE),
    "columns": {"energy": "other"}, "units": {"energy": "meV"}, "pairs": "pairs.csv",
    "directed": (True, {"pairs": "uneven.csv"}),
    "decimal": (",", {"sites": "sites_comma.csv", "pairs": "comma.csv"}),
    "estimate_couplings": (True, {"pairs": "some.csv", "seed": 0}), "frame": 0, "group_by": 2,
    "encoding": ("cp850", {"sites": "sites_850.csv"}), "masses": {"N": 30.0}, "exclude": "é",
    "repeat": (2, 1, 1), "grow": (2, 1, 1), "sites": "energies.csv", "trajectory": "first.extxyz",
    "ax": (PLOT["ax"], {"ax": None}), "label": "a film", "quantity": "tau", "average": "median",
    "model": "ecdm", "lattice_constant": 2.0, "extrapolate": True, "std": True, "transit": True,
    "attempt_frequency": 1e13, "reference_coupling": 0.1, "vibration_energy": 0.1, "bins": 5,
    "quantum_fraction": 0.3, "enabled": False, "fit": False, "along": "guest_depth",
    "sim": "cold.txt", "output": "rows.csv", "workers": 2, "executor": lambda: ThreadPoolExecutor(),
    "traps": 1, "pathways": 1, "regions": 0, "color": "time_spent", "max_sites": 3, "decades": 9,
    "reversible": True, "connected": False, "energy_range": 0.1, "measure": "steady",
    "sampling_seed": 1, "field_unit": "V/cm",
}  # fmt: skip
READERS = ("from_pandas", "read_tables", "read_morphology", "Film")
ROUGH = {"measure": "material", "precision": 1}
SOUND |= {
    **{f"{name}.seed": (1, DRAWN) for name in READERS},
    **{f"{name}.periodic": ((True, True, False), BY_DISTANCE) for name in READERS},
    **{
        f"{name}.traps": (False, {"G": with_a_trap})
        for name in ("material_mobility", "material_transient", "grow")
    },
    "Film.traps": (False, {"columns": {"energy": "trapped"}, "grow": (2, 1, 1)}),
    "Film.graph.electrodes": False,
    "Film.graph.frame": (0, {"self": lambda: nxgrw.Film("film.extxyz", group_by=2)}),
    "data_uncertainty.measure": ("steady", {"G": box}),
    "draw_energies.correlated": True,
    "estimate_couplings.cutoff": 1.5,
    "from_pandas.directed": (True, {"pairs": lambda: pd.read_csv("uneven.csv")}),
    "from_pandas.estimate_couplings": (True, {"pairs": lambda: pd.read_csv("some.csv"), "seed": 0}),
    "from_pandas.pairs": FRAMES["pairs"],
    "from_pandas.sites": FRAMES["sites"],
    "fit_measurement.axis": ("y", {"measured": "driven.csv", "material": box, "precision": 1}),
    "fit_measurement.law": "miller-abrahams",
    "fit_measurement.length": (50, {"measured": "driven.csv", "precision": 1}),
    "fit_measurement.precision": (0.5, {"measured": "driven.csv"}),
    "grow.correlated": "dipolar",
    "lattice.correlated": True,
    "lattice.coupling": 0.02,
    "lattice.cutoff": 1.1,
    "lattice.decay_length": 0.5,
    "master_equation.rtol": (1e-2, {"rtol": 1e-13, "G": lambda: film(temperature=70)}),
    "material_mobility.correlated": "dipolar",
    "material_mobility.precision": 0.02,
    "material_transient.correlated": "dipolar",
    "material_transient.precision": 0.02,
    "plots.energies.quantity": "correlation",
    "plots.histogram.quantity": "steps",
    "plots.time_against_disorder.quantity": "tau_mean",
    "plots.transient.quantity": "survival",
    "read_morphology.decimal": (",", {"sites": "energies_comma.csv", "pairs": "comma.csv"}),
    "read_morphology.encoding": ("cp850", {"sites": "energies_850.csv"}),
    "read_votca.frame": 10,
    "read_votca.seed": (1, DRAWN),
    "set_rates.directed": (True, {"G": uneven}),
    "set_rates.law": "miller-abrahams",
    "slab.law": (own_law, {"G": WITH_A_FUNCTION, "axis": "y"}),
    "sweep.density": (0.1, {"measure": "steady"}),
    "sweep.frame": (10, {"film": "state.hdf5", "measure": "steady"}),
    "sweep.law": "miller-abrahams",
    "sweep.length": (50, {"measure": "transient", "precision": 1}),
    "kinetic_monte_carlo.precision": (0.03, {"runs": None}),
    "kinetic_monte_carlo.method": "blocks",
    "bulk_monte_carlo.precision": (0.003, {"hops": None}),
    "bulk_monte_carlo.method": "blocks",
    "sweep.precision": (0.01, ROUGH),
    "sweep.sampling_seed": (1, ROUGH),
    "sweep.true_sigma": (0.045, ROUGH),
    "trap_regions.count": (1, {"G": lambda: disordered((8, 8, 8), 0.15)}),
    # It takes the options for couplings too, and needs no table of them.
    **{f"write_dimers.{name}": value for name, value in MODEL.items()},
    "write_dimers.coupling_distance": 0.5,
    "write_dimers.decimal": ".",
    "write_dimers.directed": True,
    "write_dimers.encoding": ("cp850", {"sites": "energies_850.csv"}),
    "write_dimers.estimate_couplings": True,
    "write_dimers.folder": "other",
    "write_dimers.masses": {"N": "S"},
    "write_dimers.pairs": [(1, 2)],
    "write_dimers.periodic": ((True, True, False), {"pairs": [(0, 3)]}),
    "write_dimers.sites": ("energies.csv", {"pairs": [(1, 2)]}),
}
# These keywords take any text.
TEXTS = ("label", "output", "folder")
# write_dimers takes every option of read_morphology, so that one set of them serves both. These
# concern couplings and energies, and so no dimer. Nonsense is refused all the same.
NO_EFFECT = {
    f"write_dimers.{name}"
    for name in [
        "carrier_type",
        "columns",
        "coupling",
        "coupling_distance",
        "cutoff",
        "decay_length",
        "decimal",
        "directed",
        "encoding",
        "estimate_couplings",
        "reorganization",
        "units",
    ]
}


def public_callables():
    """By name: every function, every class that is no result or error, and their methods."""
    found = {name: getattr(nxgrw, name) for name in nxgrw.__all__}
    for module in (nxgrw.datasets, nxgrw.plots, nxgrw.sparse, nxgrw.testing):
        prefix = module.__name__.removeprefix("nxgrw.")
        found |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    for name, value in list(found.items()):
        if inspect.isclass(value) and not issubclass(value, Exception):
            for method, function in inspect.getmembers(value, inspect.isfunction):
                if not method.startswith("_") and function.__module__.startswith("nxgrw"):
                    yield f"{name}.{method}", function
        is_result = hasattr(value, "to_dict")
        if (
            callable(value)
            and not is_result
            and not (inspect.isclass(value) and issubclass(value, Exception))
        ):
            yield name, value


def keywords_of(function):
    """Those that may be left out or must be named, with the ones behind ``**options``."""
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD:
            name = parameter.annotation.removeprefix("Unpack[").removesuffix("]")
            yield from getattr(table_options, name).__annotations__
        elif parameter.default is not parameter.empty or parameter.kind is parameter.KEYWORD_ONLY:
            yield parameter.name


FUNCTIONS = dict(public_callables())
KEYWORDS = [
    (name, keyword) for name, function in FUNCTIONS.items() for keyword in keywords_of(function)
]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_shows_a_signature_that_one_can_read(name):
    for parameter in inspect.signature(FUNCTIONS[name]).parameters.values():
        assert len(str(parameter)) <= 100
        assert not re.search(r"numpy\.|collections\.abc|networkx\.classes", str(parameter))


def in_plain(result):
    """All that a result says, in a form that can be compared."""
    if isinstance(result, nx.Graph):
        return result.graph, list(result.nodes(data=True)), list(result.edges(data=True))
    if isinstance(result, nxgrw.Film):
        loaded = result._load(None)
        return in_plain(nxgrw.sweep(result, field=5e7)), attributes_of(loaded), loaded.species
    if isinstance(result, Axes):
        canvas = result.figure
        canvas.savefig(picture := io.BytesIO(), format="raw", dpi=40)
        is_new = canvas.canvas.manager is not None
        pyplot.close(canvas)
        return hashlib.sha256(picture.getvalue()).hexdigest(), is_new
    if isinstance(result, SearchStrategy):
        drawn = []
        draw = given(result)(lambda G: drawn.append(in_plain(G)))
        settings(max_examples=8, phases=[Phase.generate], derandomize=True)(draw)()
        return drawn
    if isinstance(result, contextlib.ContextDecorator):
        with result:
            return progress._wanted.get()
    if isinstance(result, nxgrw.MillerAbrahams | nxgrw.MarcusLevichJortner):
        return result(*np.array([[0.1], [0.01], [0.2]]), 300.0).tolist()
    if isinstance(result, list):
        return list(map(in_plain, result))
    for method in ("to_dict", "tolist"):
        if hasattr(result, method):
            return getattr(result, method)()
    return result if not isinstance(result, tuple) else result[0].toarray().tolist()


def call(name, arguments):
    """The result in plain form, with the graph if that is changed in place."""
    if arguments.get("G") is WITH_A_FUNCTION:
        arguments = arguments | {"G": CALLS[name]["G"](law=own_law)}
    made = {
        key: value() if inspect.isfunction(value) and value is not own_law else value
        for key, value in arguments.items()
    }
    if name == "Film":
        made = with_files_as_source(made)
    result = FUNCTIONS[name](**made)
    return repr(in_plain(made["G"] if result is None else result))


def with_files_as_source(arguments):
    """A `Film` takes as one list the files that the readers take by name."""
    sites, pairs = arguments.pop("sites", "sites.csv"), arguments.pop("pairs", "pairs.csv")
    arguments.pop("seed", None)
    if {"group_by", "masses"} & set(arguments):
        return {"group_by": 2} | arguments | {"source": ["film.extxyz", "energies.csv", pairs]}
    return arguments | {"source": [sites, pairs] if pairs else [sites]}


def refused_or(work):
    try:
        return work()
    except (nxgrw.InputError, nxgrw.AccuracyError):
        return "refused"


def value_and_context(table, *keys):
    entry = next(table[key] for key in keys if key in table)
    has_context = isinstance(entry, tuple) and isinstance(entry[-1], dict)
    return entry if has_context else (entry, {})


def test_every_keyword_has_a_case():
    assert {name for name, _ in KEYWORDS} == set(CALLS)
    assert [pair for pair in KEYWORDS if not {pair[1], ".".join(pair)} & set(SOUND)] == []


@pytest.mark.slow
@pytest.mark.parametrize(("name", "keyword"), KEYWORDS)
def test_a_keyword(name, keyword, effects):
    value, context = value_and_context(SOUND, f"{name}.{keyword}", keyword)
    arguments = CALLS[name] | context
    if keyword == "law" and name != "sweep" and "permittivity" in keywords_of(FUNCTIONS[name]):
        arguments |= REPELLING
    # The ordinary call may need the value itself.
    if keyword in arguments and repr(arguments[keyword]) == repr(value):
        del arguments[keyword]

    with_it = effects(lambda: call(name, arguments | {keyword: value}))
    without = effects(lambda: refused_or(lambda: call(name, arguments)))
    assert (with_it == without) == (f"{name}.{keyword}" in NO_EFFECT)

    for nonsense in (object(), "nonsense")[: 1 if keyword in TEXTS else 2]:
        with pytest.raises(nxgrw.InputError):
            effects(functools.partial(call, name, arguments | {keyword: nonsense}))


# By dimension: a unit, and its size in ours.
OTHER_UNITS = {"length": ("A", 0.1), "energy": (" meV", 1e-3), "field": ("kV/cm", 1e5)}
WITH_A_UNIT = [
    (name, keyword)
    for name, keyword in KEYWORDS
    if keyword in PARAMETERS and PARAMETERS[keyword].kind in OTHER_UNITS
]


def test_every_keyword_that_is_documented_in_a_unit_is_in_the_table():
    found = set()
    for name, keyword in KEYWORDS:
        entry = rf"^(?:\w+, )*{keyword}(?:, \w+)* : .*\n((?:    .*\n)+)"
        described = re.search(entry, inspect.getdoc(FUNCTIONS[name]) or "", re.MULTILINE)
        if described and re.search(r"\((nm|eV|V/m)\)", described[1]):
            found.add(keyword)
    assert len(found) > 12
    # A table, and the share that is described together with a depth.
    assert found - {keyword for _, keyword in WITH_A_UNIT} == {"pairs", "guests"}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "keyword"), WITH_A_UNIT)
def test_text_with_a_unit_gives_what_its_number_does(name, keyword, effects):
    value, context = value_and_context(SOUND, f"{name}.{keyword}", keyword)
    if keyword == "sigma" and name != "Film":
        context = context | {"seed": 0}
    unit, size = OTHER_UNITS[PARAMETERS[keyword].kind]
    as_number, as_text = (
        effects(functools.partial(call, name, CALLS[name] | context | {keyword: given}))
        for given in (float(value), f"{value / size:.12g}{unit}")
    )
    assert as_text == as_number


# The flags.

OTHER_TABLES = ("some.csv", "uneven.csv", "comma.csv", "energies_comma.csv", "energies_850.csv")
# With these the couplings follow from the positions, so that those matter.
BY_POSITIONS = "nothing --cutoff 1 --coupling 0.01 --decay-length 0.3 --reorganization 0.2"
FILM = "film.extxyz energies.csv pairs.csv --group-by 2"
COMMANDS = {
    "tof": "--field 5e7",
    "sweep": "--field 5e7",
    "fit": "--measured at_rest.csv",
    "compare": "- at_rest.csv at_rest.csv",
    "transient": "--field 5e7",
    "kmc": "--field 5e7",
    "analyze": "--field 5e7",
    "steady": "",
    "mobility": "",
    "dimers": "some.csv --field 5e7 --count 3 -o dimers",
    "info": "",
    "convert": "-o film.graphml",
}
# By flag, or by command and flag: a sound value, and after a bar what else the line needs for it to
# matter. A table named there takes the place of the usual one, "nothing" that of the pairs, and "-"
# that of all files. A command may refuse a flag that does not apply to it, but some command must
# take it.
SOUND_FLAGS = {
    "json": "", "traceback": "| --sigma -1", "lattice": "4x4x4 | -", "example": "thiophene | -",
    "sigma": "0.05", "correlated": "| --sigma 0.05", "dipolar": "| --sigma 0.05",
    "distribution": "exponential | --sigma 0.05", "seed": "1 | --sigma 0.05",
    "frame": f"0 | {BY_POSITIONS}",
    "carrier-type": "electron", "exclude": "é", "repeat": "2x1x1", "grow": "2x1x1", "axis": "y",
    "no-traps": "| --grow 2x1x1 --column energy=trapped",
    "thickness": "1", "field": "7e7", "temperature": "200", "disorder-scale": "0.5",
    "law": "miller-abrahams", "guests": "0.3 | --guest-depth 0.05",
    "guest-depth": "0.05 | --guests 0.4", "guest-sigma": "0.01 | --guests 0.4 --guest-depth 0.05",
    "energy-error": "0.01", "coupling-error": "0.1", "reorganization-error": "0.01",
    "error-model": "berkson | --energy-error 0.02", "group-by": "2 | --group-by 1",
    "mass": "N=30 | --field 5e7", "box": f"3.3 | {BY_POSITIONS}",
    "periodic": f"xy | {BY_POSITIONS}",
    "column": "energy=other", "unit": "energy=meV",
    "reorganization": "0.3", "cutoff": "1.3 | --estimate-couplings",
    "estimate-couplings": "| some.csv", "coupling": "0.02 | --decay-length 0.3",
    "coupling-distance": "0.5 | --coupling 0.01 --decay-length 0.3",
    "decay-length": "0.2 | --coupling 0.01", "directed": "| uneven.csv", "decimal": ", | "
    "comma.csv energies_comma.csv",
    "encoding": "cp850 | energies_850.csv --exclude é", "carriers": "2", "rtol": "1e-9",
    "permittivity": "3 | --carriers 2", "method": "relaxation", "std": "", "transit": "",
    "measure": "steady", "length": "50", "density": "0.1", "precision": "0.5", "top": "1",
    "sampling-seed": "1", "true-sigma": "0.035", "plot": "figure.png", "output": "output.csv",
    "table": "table.csv", "workers": "2", "times": "1e-12", "runs": "7", "max-steps": "2",
    "kmc.method": "blocks", "bulk": "", "hops": "1e5 | --bulk", "count": "2", "scheduler": "",
    "lattice-constant": "1 | --measure steady --temperature 100 120 --density 1e-3 1e-2",

    "measured": "driven.csv", "field-unit": "V/cm | --plot figure.png",
    "sweep.field-unit": "V/cm | --plot figure.png --field 4e7 6e7",
    "sweep.plot": "figure.png | --field 4e7 6e7", "compare.traceback": "| -o at_rest.csv",
    **{f"fit.{flag}": f"{value} | --measured driven.csv" for flag, value in
       (("axis", "y"), ("length", 50), ("precision", 0.5),
        ("sampling-seed", 1))},
    "fit.carrier-type": "electron | --measured electrons.csv",
    "convert.output": "other.graphml", "sweep.density": "0.1 | --measure steady",
    "sweep.length": "50 | --measure transient", "mobility.precision": "0.03 | --field 5e7",
    "mobility.sampling-seed": "1 | --field 5e7", "mobility.axis": "y | --field 5e7",
    "steady.axis": "y | --field 5e7", "dimers.output": "other",
    "steady.rtol": "1e-2 | --density 0.1 --field 5e7", "dimers.frame": "0", "dimers.box": "3.3",
    **{f"{command}.{flag}": f"{value} | {context}"
       for command, context in (("sweep", "--measure material"), ("transient", "--length 50"))
       for flag, value in (("precision", 0.03), ("sampling-seed", 1), ("true-sigma", 0.035))},
}  # fmt: skip
# dimers always estimates the couplings that are missing.
NO_EFFECT_FLAGS = {"dimers.estimate-couplings"}


def all_flags():
    (commands,) = build_parser()._subparsers._group_actions
    for command, parser in commands.choices.items():
        for action in parser._actions:
            names = [name for name in action.option_strings if name.startswith("--")]
            if names and action.dest != "help":
                yield command, names[0].removeprefix("--")


FLAGS = list(all_flags())


def run(command, *parts):
    """The exit status and what is printed, for the command on the usual film."""
    words = shlex.split(" ".join([COMMANDS[command], *parts]))
    files = FILM.split()
    for table in [word for word in words if word in OTHER_TABLES]:
        words.remove(table)
        files[1 if table.startswith("energies") else 2] = table
    if command == "kmc" and "--bulk" not in words:
        words = ["--runs", "9", "--max-steps", "1e5", *words]
    if "nothing" in words:
        words.remove("nothing")
        del files[2]
    if "-" in words:
        words.remove("-")
        files = []
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        try:
            status = main([command, *files, *words])
        except nxgrw.Error:
            return "a traceback", ""
    return status, printed.getvalue()


def test_every_flag_has_a_case():
    assert {command for command, _ in FLAGS} == set(COMMANDS)
    assert [pair for pair in FLAGS if not {pair[1], ".".join(pair)} & set(SOUND_FLAGS)] == []


@pytest.mark.slow
@pytest.mark.parametrize("flag", sorted({flag for _, flag in FLAGS}))
def test_a_flag(flag, effects, request):
    applied, ignored = [], []
    for command in (command for command, own in FLAGS if own == flag):
        entry = SOUND_FLAGS.get(f"{command}.{flag}", SOUND_FLAGS[flag])
        value, _, context = entry.partition("|")
        if flag == "scheduler":
            value = request.getfixturevalue("scheduler")
        context += "" if flag == "json" else " --json"
        with_it = effects(functools.partial(run, command, context, f"--{flag} {value}"))
        (status, _), *_ = with_it
        if status != 2:
            without = effects(functools.partial(run, command, context))
            (ignored if with_it == without else applied).append(f"{command}.{flag}")

        nonsense = "no/such/folder/x" if flag in ("output", "table") else "nonsense"
        if command not in ("analyze", "dimers") or flag != "output":
            (status, _), *_ = effects(
                functools.partial(run, command, context, f"--{flag}={nonsense}")
            )
            assert status == 2, command
    assert applied
    assert set(ignored) == {name for name in NO_EFFECT_FLAGS if name.endswith(f".{flag}")}


@pytest.fixture
def scheduler(monkeypatch):
    """A cluster's address. Where the work goes is all that counts here, so none is started."""

    class Client:
        def __init__(self, address, **options):
            if address != "tcp://cluster":
                raise OSError

        def get_executor(self, **options):
            return ThreadPoolExecutor()

        def close(self, timeout):
            pass

    monkeypatch.setattr("distributed.Client", Client)
    return "tcp://cluster"
