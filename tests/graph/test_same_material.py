"""Every public function of a graph gives one answer for a material, however NetworkX holds it."""

import copy
import importlib
import inspect
import io
import math
import re
import tempfile
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import nxgrw
from nxgrw import plots, testing
from nxgrw._cli.main import main
from tests.helpers import shuffled, with_role

# The materials.

CELL = np.array([[3.2, 0, 0], [0.4, 2.4, 0], [-0.3, 0.5, 2.4]])


def amorphous(seed, symmetric, field):
    """36 sites of two species in a triclinic cell. Only `symmetric` rates fit undirected edges."""
    random = np.random.default_rng(seed)
    places = np.indices((4, 3, 3)).reshape(3, -1).T + random.uniform(0.3, 0.7, (36, 3))
    sites = pd.DataFrame(places / (4, 3, 3) @ CELL, columns=list("xyz"))
    sites["energy"] = 0.0 if symmetric else random.normal(0, 0.04, 36)
    sites["species"] = random.permutation(["host"] * 33 + ["guest"] * 3)
    model = {"cutoff": 1.15, "coupling": 0.01, "decay_length": 0.3, "reorganization": 0.2}
    G = nxgrw.from_pandas(sites, box=CELL, **model)
    nxgrw.set_rates(G, field=0 if symmetric else field)
    return G


def crystal(seed, symmetric, field):
    """Its pairs have several images, and its sites hop to their own."""
    random = np.random.default_rng(seed)
    fractions = np.array([[0.1, 0.1, 0.1], [0.4, 0.3, 0.5]]) + random.uniform(0, 0.1, (2, 3))
    sites = pd.DataFrame(fractions @ CELL / 3, columns=list("xyz"))
    sites["energy"] = 0.0 if symmetric else random.normal(0, 0.04, 2)
    sites["species"] = ["host", "guest"]
    model = {"cutoff": 0.95, "coupling": 0.01, "decay_length": 0.3, "reorganization": 0.2}
    G = nxgrw.from_pandas(sites, box=CELL / 3, **model)
    nxgrw.set_rates(G, field=0 if symmetric else field)
    return G


def film_of(box):
    return nxgrw.slab(box if len(box) > 2 else nxgrw.repeat(box, (4, 1, 1)))


# The other ways to hold them. Each node remembers its first label as its `name`.


def relabelled(G, seed):
    kinds = (lambda k: f"m{k}", lambda k: (k, "a"), lambda k: frozenset([k]), lambda k: 99 - 3 * k)
    kind = seed % (len(kinds) + 1)
    mixed = kind == len(kinds)
    return nx.relabel_nodes(G, {k: kinds[k % 3 if mixed else kind](k) for k in G})


def undirected(G, kind):
    """One edge for each pair, from whichever of its two arcs."""
    H = kind(**G.graph)
    H.add_nodes_from(G.nodes(data=True))
    H.add_edges_from((i, j, arc) for i, j, arc in G.edges(data=True) if vector(arc) > (0, 0, 0))
    return H


def split(G, seed):
    """Each arc as two parallel ones, whose rates and squared couplings add up to its own."""
    H = nx.MultiDiGraph(**G.graph)
    H.add_nodes_from(G.nodes(data=True))
    for share in (0.36, 0.64):
        for i, j, arc in G.edges(data=True):
            part = {"rate": share * arc["rate"], "coupling": math.sqrt(share) * arc["coupling"]}
            H.add_edge(i, j, **arc | part)
    return H


def view(G, seed):
    """Of a larger graph."""
    larger = G.copy()
    larger.add_edges_from((node, "hidden", {"rate": 1e15}) for node in G)
    return larger.subgraph(list(G))


def through_graphml(G, seed):
    stored = io.BytesIO()
    nx.write_graphml(G, stored)
    return nx.parse_graphml(stored.getvalue())


def with_idle_loops(G, seed):
    H = G.copy()
    H.add_edges_from((node, node, {"rate": 1e15}) for node in G)
    return H


FORMS = {
    "shuffled": lambda G, seed: G,
    "relabelled": relabelled,
    "Graph": lambda G, seed: undirected(G, nx.MultiGraph if G.is_multigraph() else nx.Graph),
    "MultiGraph": lambda G, seed: undirected(G, nx.MultiGraph),
    "MultiDiGraph": lambda G, seed: nx.MultiDiGraph(G),
    "split": split,
    "view": view,
    "frozen": lambda G, seed: nx.freeze(G.copy()),
    "GraphML": through_graphml,
    "idle loops": with_idle_loops,
}
UNDIRECTED = ("Graph", "MultiGraph")


# What is compared: plain values, in which nodes go by their names.


def vector(arc):
    return tuple(round(arc.get(key, 0.0), 6) + 0.0 for key in ("dx", "dy", "dz"))


def names(G):
    return dict(G.nodes(data="name"))


def by_name(G, values):
    def name(key):
        if key in G:
            return G.nodes[key]["name"]
        return tuple(map(name, key)) if isinstance(key, tuple) else frozenset(map(name, key))

    return {name(key): value for key, value in values.items()}


def contents(G, weight="rate"):
    """A graph's sites by their places, and the sum of `weight` over each hop's parallel arcs."""

    def place(node):
        return tuple(round(G.nodes[node][axis], 6) + 0.0 for axis in "xyz")

    hops = {}
    for i, j, arc in G.edges(data=True):
        if i != j or any(vector(arc)):
            key = place(i), place(j), vector(arc)
            hops[key] = hops.get(key, 0.0) + arc[weight]
    sites = {place(node): dict(site) for node, site in G.nodes(data=True)}
    conditions = {key: value for key, value in G.graph.items() if not key.endswith("_default")}
    return {"directed": G.is_directed(), "sites": sites, "hops": hops, "graph": conditions}


def fields(result, *wanted):
    return {name: getattr(result, name) for name in wanted}


def matrix_by_name(G, matrix, nodes):
    order = np.argsort([G.nodes[node]["name"] for node in nodes])
    return matrix.toarray()[np.ix_(order, order)]


def edited(G, edit, *arguments, **options):
    assert edit(G, *arguments, **options) is None
    return contents(G)


def written(G):
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "sites.csv"), Path(folder, "pairs.csv")
        nxgrw.write_tables(G, *files)
        return contents(nxgrw.read_tables(*files))


def states(G):
    product = nxgrw.state_graph(G.subgraph(sorted(G, key=names(G).get)[-12:]), 2)
    arcs = {(i, j): rate for i, j, rate in product.edges(data="rate")}
    return by_name(G, dict(product.nodes(data="role"))), by_name(G, arcs)


def resistors(G):
    """Its edges have no way, so they go by their lengths."""
    edges = {}
    for i, j, edge in nxgrw.resistor_network(G).edges(data=True):
        key = frozenset((G.nodes[i]["name"], G.nodes[j]["name"])), tuple(np.abs(vector(edge)))
        edges[key] = edges.get(key, 0.0) + edge["conductance"]
    return edges


def fluxes(G):
    arcs = nxgrw.net_flux(G).edges(data="flux")
    return by_name(G, {(i, j): flux for i, j, flux in arcs if flux > 1e-9})


def derivatives(G):
    result = nxgrw.sensitivities(G)
    # Adding 1 compares those that are 0 but for rounding.
    return [
        {key: 1 + value for key, value in by_name(G, values).items()}
        for values in (result.energy, result.coupling, result.rate)
    ]


def regions(G):
    found = nxgrw.trap_regions(G)
    return [([names(G)[node] for node in region.nodes], region.dwell) for region in found]


def paths(G):
    found = nxgrw.pathways(G, count=3)
    return [([names(G)[node] for node in path.nodes], path.flux) for path in found]


def exact_times(G):
    """With all but four sites as sinks."""
    sinks = sorted(G, key=names(G).get)[4:]
    return {k: float(time) for k, time in by_name(G, testing.exact_hitting_times(G, sinks)).items()}


def box_state(G):
    result = nxgrw.steady_state(G)
    return by_name(G, result.occupation), result.mobility, np.linalg.eigvalsh(result.diffusion)


def described(G):
    """Without the spreads by arc, since parallel arcs count one by one."""
    by_arc = ("coupling", "reorganization", "rate")
    return {key: value for key, value in nxgrw.describe(G).items() if key not in by_arc}


def drawn(draw):
    """The points of a figure's marks, lines and bars, in no order."""
    ax = draw(Figure().subplots())
    points = [marks.get_offsets() for marks in ax.collections]
    points += [line.get_xydata() for line in ax.lines]
    points += [patch.get_path().vertices for patch in ax.patches]
    return np.sort(np.asarray(np.concatenate(points)), axis=0)


def drawn_in_3d(G):
    traces = plots.film_3d(G).data
    return [sorted(x for x in trace.x if x is not None) for trace in traces]


class Sampled(NamedTuple):
    """A seed deals its numbers out in the order of nodes and arcs, so these agree statistically."""

    value: float
    error: float


def sampled_flights(G):
    result = nxgrw.kinetic_monte_carlo(G, runs=2000, seed=0)
    return Sampled(result.tau_mean, result.standard_error)


def sampled_drift(G):
    result = nxgrw.bulk_monte_carlo(G, hops=10**5, seed=0)
    return Sampled(result.mobility, result.standard_error)


def sampled_errors(G):
    result = nxgrw.data_uncertainty(G, coupling_error=0.1, samples=12)
    low, high = result.interval
    return result.as_given, Sampled(result.median, (high - low) / 8)


def estimated(G):
    result = nxgrw.material_mobility(G)
    return fields(result, "mobility", "box_mobility", "sigma", "interval")


def fitted(G):
    """What the seed does not touch. One round of widths shows that."""
    measured = pd.DataFrame({"temperature": [250, 350], "field": 0, "mobility": [1e-2, 3e-2]})
    with mock.patch("nxgrw._studies.measurement.fit._MOST_ROUNDS", 1):
        result = nxgrw.fit_measurement(G, measured, workers=1)
    return result.film_sigma, result.table["as_given"].tolist()


def thick_flight(G):
    """With no width, the box's own energies serve, and nothing is drawn."""
    result = nxgrw.material_transient(G, length=200, times=[], true_sigma=0)
    # Its solves are to about a thousandth.
    return Sampled(result.quantile(0.5), 1e-3 * result.quantile(0.5))


def with_drawn_energies(G):
    warnings.filterwarnings("ignore", "the drawn energies have one mean")
    nxgrw.draw_energies(G, 0.0)
    return contents(G)


def grown(G):
    """All but the energies, and the rates that follow from them."""
    film = nxgrw.grow(G, (2, 1, 1), seed=0)
    for *_, arc in film.edges(data=True):
        arc["squared"] = arc["coupling"] ** 2
    nx.set_node_attributes(film, 0.0, "energy")
    return contents(film, "squared")


def blended(G):
    """With guests on all sites, so that no seed matters."""
    H = G.copy()
    nx.set_node_attributes(H, "host", "species")
    return contents(nxgrw.blend(H, guests=1, guest_depth=0.2))


def with_estimated_couplings(G):
    """A longer cutoff adds pairs, whose draws depend on the order. The known ones stay."""
    film = nxgrw.estimate_couplings(G, cutoff=1.2, seed=0)
    for *_, arc in film.edges(data=True):
        arc["known rate"] = 0.0 if arc.get("estimated") else arc["rate"]
    return contents(film, "known rate")


class Case(NamedTuple):
    answer: Callable
    on_film: bool = True
    field: float = 1e8
    changes_graph: bool = False


FLIGHT = ("tau", "tau_mean", "length", "mobility", "sources", "sinks")
CASES = {
    "time_of_flight": Case(lambda G: fields(nxgrw.time_of_flight(G), *FLIGHT)),
    "hitting_times": Case(lambda G: by_name(G, nxgrw.hitting_times(G, carriers=2))),
    "master_equation": Case(lambda G: nxgrw.master_equation(G).tau_mean),
    "transient": Case(lambda G: fields(nxgrw.transient(G, times=[1e-12]), "survival", "current")),
    "kinetic_monte_carlo": Case(sampled_flights),
    "time_spent": Case(lambda G: by_name(G, nxgrw.time_spent(G))),
    "trap_regions": Case(regions),
    "net_flux": Case(fluxes),
    "pathways": Case(paths),
    "sink_probabilities": Case(lambda G: by_name(G, nxgrw.sink_probabilities(G))),
    "committor": Case(
        lambda G: by_name(G, nxgrw.committor(G, with_role(G, "source"), with_role(G, "sink")))
    ),
    "sensitivities": Case(derivatives),
    "data_uncertainty": Case(sampled_errors),
    "state_graph": Case(states),
    "rate_matrix": Case(lambda G: matrix_by_name(G, *nxgrw.rate_matrix(G))),
    "generator_matrix": Case(lambda G: matrix_by_name(G, *nxgrw.generator_matrix(G))),
    "sweep": Case(lambda G: nxgrw.sweep(G, axis=["x"], field=[1e8, 2e8])["tau"].tolist()),
    "Film": Case(
        lambda G: nxgrw.sweep(nxgrw.Film(G, repeat=(4, 1, 1)))["tau"].tolist(), on_film=False
    ),
    "steady_state": Case(box_state, on_film=False),
    "material_mobility": Case(estimated, on_film=False, field=0),
    "fit_measurement": Case(fitted, on_film=False, field=0),
    "material_transient": Case(thick_flight, on_film=False),
    "bulk_monte_carlo": Case(sampled_drift, on_film=False),
    "resistor_network": Case(resistors, on_film=False, field=0),
    "describe": Case(described, on_film=False),
    "slab": Case(lambda G: contents(nxgrw.slab(G, "y", thickness=0.1)), on_film=False),
    "drop_species": Case(lambda G: contents(nxgrw.drop_species(G, "guest")), on_film=False),
    "repeat": Case(lambda G: contents(nxgrw.repeat(G, (2, 1, 2))), on_film=False),
    "blend": Case(blended, on_film=False),
    "estimate_couplings": Case(with_estimated_couplings, on_film=False),
    "grow": Case(grown, on_film=False),
    "plausible_film": Case(lambda G: contents(nxgrw.plausible_film(G)), on_film=False),
    "to_pandas": Case(lambda G: contents(nxgrw.from_pandas(*nxgrw.to_pandas(G))), on_film=False),
    "write_tables": Case(written, on_film=False),
    "set_rates": Case(
        lambda G: edited(G, nxgrw.set_rates, field=3e7), on_film=False, changes_graph=True
    ),
    "draw_energies": Case(with_drawn_energies, on_film=False, changes_graph=True),
    "plots.film": Case(lambda G: drawn(lambda ax: plots.film(G, ax=ax, pathways=1))),
    "plots.film_3d": Case(drawn_in_3d),
    "plots.energies": Case(lambda G: drawn(lambda ax: plots.energies(G, ax=ax)), on_film=False),
    "testing.exact_hitting_times": Case(exact_times),
}


def functions_of_a_graph():
    found = set()
    for prefix in ("", "datasets.", "plots.", "sparse.", "testing."):
        module = importlib.import_module(f"nxgrw.{prefix}".rstrip("."))
        for name in module.__all__:
            member = getattr(module, name)
            is_class_of_ours = inspect.isfunction(vars(member).get("__init__"))
            if inspect.isfunction(member) or is_class_of_ours:
                parameters = inspect.signature(member).parameters.values()
                if any(re.search(r"^G\b|Graph|Origin", str(parameter)) for parameter in parameters):
                    found.add(prefix + name)
    return found


def test_no_function_is_left_out():
    assert functions_of_a_graph() == set(CASES)


REPLACE_OR_IGNORE_RATES = (
    "set_rates",
    "draw_energies",
    "grow",
    "blend",
    "estimate_couplings",
    "plots.energies",
)
# One lists contradictions and does not warn. The other shares no code with the package.
SAY_NOTHING = ("describe", "testing.exact_hitting_times")


@pytest.mark.parametrize("name", [name for name in CASES if name not in SAY_NOTHING])
@pytest.mark.parametrize("attribute", ["energy", "y"])
def test_every_function_notices_an_edit(name, attribute):
    case = CASES[name]
    G = amorphous(0, False, case.field)
    G = film_of(G) if case.on_film else G
    nx.set_node_attributes(G, {node: node for node in G}, "name")
    G.nodes[30][attribute] += 0.2
    if attribute == "energy" and name in REPLACE_OR_IGNORE_RATES:
        assert not isinstance(answer_or_error(case, G), Exception)
        return
    with pytest.raises(nxgrw.InputError, match="call set_rates"):
        case.answer(G)


def assert_same(ours, theirs):
    if isinstance(ours, Sampled):
        assert abs(ours.value - theirs.value) <= 5 * math.hypot(ours.error, theirs.error)
    elif isinstance(ours, Mapping):
        assert set(ours) == set(theirs)
        for key in ours:
            assert_same(ours[key], theirs[key])
    elif isinstance(ours, list | tuple):
        assert len(ours) == len(theirs)
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    elif isinstance(ours, float | np.ndarray):
        np.testing.assert_allclose(
            ours, theirs, rtol=1e-5, atol=1e-9 * np.abs(np.nan_to_num(ours)).max(initial=0)
        )
    else:
        assert ours == theirs


def answer_or_error(case, G):
    """Warnings on the result are the small films' due. One on the data is a false alarm."""
    before = copy.deepcopy((G.graph, list(G.nodes(data=True)), list(G.edges(data=True))))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nxgrw.ResultWarning)
        try:
            answer = case.answer(G)
        except nxgrw.InputError as error:
            answer = error
    if not case.changes_graph or isinstance(answer, Exception):
        assert (G.graph, list(G.nodes(data=True)), list(G.edges(data=True))) == before
    return answer


def check(name, form, build, seed):
    case = CASES[name]
    G = build(seed, form in UNDIRECTED, case.field)
    if case.on_film:
        G = film_of(G)
    nx.set_node_attributes(G, {node: node for node in G}, "name")
    expected = answer_or_error(case, copy.deepcopy(G))
    other = FORMS[form](shuffled(G, seed), seed)
    answer = answer_or_error(case, shuffled(other, seed) if form in UNDIRECTED else other)
    if isinstance(expected, Exception):
        assert isinstance(answer, Exception)
    elif isinstance(answer, Exception):
        # The one refusal that a form of its own may bring.
        assert form in UNDIRECTED
        assert "need a DiGraph" in str(answer)
    else:
        assert_same(expected, answer)
    return not isinstance(expected, Exception)


# The others take too long for the quick tests.
QUICK = ("time_of_flight", "steady_state", "slab", "set_rates", "describe", "pathways")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in CASES]
)
@settings(max_examples=max(settings().max_examples // 5, 1))
@given(
    form=st.sampled_from(list(FORMS)),
    build=st.sampled_from([amorphous, crystal]),
    seed=st.integers(0, 10**6),
)
def test_any_form_of_a_material_gives_the_same(name, form, build, seed):
    check(name, form, build, seed)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_every_form_does(name):
    solved = [
        check(name, form, build, seed)
        for seed, form in enumerate(FORMS)
        for build in (amorphous, crystal)
    ]
    assert any(solved)


@pytest.mark.parametrize("length", [1, 3])
def test_of_two_equal_components_the_order_does_not_choose(length):
    """Two stacks that are not coupled to each other."""
    sites = pd.DataFrame({"x": np.tile(np.arange(length), 2), "y": np.repeat([0, 1], length)})
    pairs = pd.DataFrame({"i": sites.index, "dx": 1.0, "dy": 0.0, "dz": 0.0})
    pairs["j"] = length * sites["y"] + (sites["x"] + 1) % length
    pairs["coupling"] = 0.01 * (1 + sites["y"])
    G = nxgrw.from_pandas(
        sites.assign(z=0, energy=0), pairs, box=(length, 2, 2), reorganization=0.2
    )
    occupied = [nxgrw.steady_state(shuffled(G, seed)).occupation[length] for seed in range(6)]
    assert occupied == pytest.approx([0.5 / length] * 6)


@pytest.mark.slow
def test_the_real_film_gives_one_time_from_every_container(thiophene, tmp_path, capsys):
    G = nxgrw.read_votca(thiophene)
    nx.write_graphml(G, tmp_path / "film.graphml")
    nx.write_graphml(shuffled(split(G, 0), 0), tmp_path / "multigraph.graphml")
    for file in (thiophene, *tmp_path.iterdir()):
        assert main(["tof", str(file), "--field", "5e7"]) == 0
        printed = capsys.readouterr()
        assert printed.out.startswith("time of flight  4.96986e-06 s")
        assert printed.err == ""


@pytest.mark.slow
def test_the_pairs_that_are_sampled_for_a_correlation_do_not_depend_on_the_order():
    G = nxgrw.lattice((12, 12, 12), sigma=0.1, correlated=True, periodic=True, seed=0)
    assert_same(described(G), described(shuffled(G, 0)))


def test_parallel_arcs_make_no_trap():
    assert nxgrw.trap_regions(split(film_of(amorphous(3, False, (1e8, 0, 0))), 0)) == []
