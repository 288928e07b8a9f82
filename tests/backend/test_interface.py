import os
import re
import subprocess
import sys
from collections import Counter
from decimal import Decimal
from fractions import Fraction

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nxgrw
from nxgrw._backend.interface import should_run
from tests.helpers import close, disordered, solve_exactly

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SUBSET = (
    nx.current_flow_betweenness_centrality_subset,
    nx.edge_current_flow_betweenness_centrality_subset,
)


def weighted(decades, kind=nx.Graph, size=12, seed=0):
    G, random = (
        kind(nx.connected_watts_strogatz_graph(size, 4, 0.4, seed=seed)),
        np.random.default_rng(seed),
    )
    G.add_edges_from([(0, 1), (3, 3)])
    for *_, edge in G.edges(data=True):
        edge["w"] = 10 ** (decades * random.random())
    return nx.relabel_nodes(G, {0: "first", 5: (1, 2)})


def exact_potentials(G, source, ground):
    nodes = [node for node in G if node != ground]
    matrix = np.full((len(nodes), len(nodes)), Fraction(0))
    for row, i in enumerate(nodes):
        for j in set(G[i]) - {i}:
            matrix[row, row] += Fraction(G[i][j]["w"])
            if j != ground:
                matrix[row, nodes.index(j)] -= Fraction(G[i][j]["w"])
    potentials = solve_exactly(matrix, [Fraction(node == source) for node in nodes])
    return dict(zip(nodes, potentials, strict=True)) | {ground: 0}


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph])
@pytest.mark.parametrize("options", [{}, {"weight": "w"}, {"weight": "w", "invert_weight": False}])
@pytest.mark.parametrize("nodes", [("first", 7), (2, 2), ((1, 2), None), (None, 4)])
@pytest.mark.slow
def test_resistances_equal_networkxs(kind, options, nodes):
    G = weighted(1, kind)
    ours = nx.resistance_distance(G, *nodes, backend="nxgrw", **options)
    assert ours == pytest.approx(nx.resistance_distance(G, *nodes, **options), rel=1e-9)


@pytest.mark.slow
def test_resistances_and_currents_over_forty_decades():
    G = weighted(40)
    options = {"weight": "w", "invert_weight": False, "backend": "nxgrw"}
    every, from_one = nx.resistance_distance(G, **options), nx.resistance_distance(G, 7, **options)
    for node in set(G) - {7}:
        exact = float(exact_potentials(G, node, 7)[node])
        one = nx.resistance_distance(G, node, 7, **options)
        assert [one, from_one[node], every[7][node], every[node][7]] == close([exact] * 4, 1e-9)
    potentials = exact_potentials(G, 2, 9)
    for (i, j), value in SUBSET[1](G, [2], [9], False, "w", backend="nxgrw").items():
        current = abs(potentials[i] - potentials[j]) * Fraction(G[i][j]["w"])
        assert 4 * value == pytest.approx(float(current), abs=1e-9)


@pytest.mark.slow
def test_all_resistances_of_a_strongly_disordered_lattice():
    R = nxgrw.resistor_network(disordered((8, 8, 8), 0.19, periodic=True))
    every = nx.resistance_distance(R, weight="resistance", backend="nxgrw")
    for node in (0, 300):
        one = nx.resistance_distance(R, node, weight="resistance", backend="nxgrw")
        assert every[node] == close(one, 1e-10)


@pytest.mark.parametrize("function", SUBSET)
@pytest.mark.parametrize("options", [{}, {"normalized": False, "weight": "w"}])
@pytest.mark.parametrize("ends", [(["first", 2], [7, 2, 9]), ([1], [1]), ([], [3, 4])])
@pytest.mark.slow
def test_currents_equal_networkxs(function, options, ends):
    G = weighted(1)
    # NetworkX finds a current in a self-loop.
    G.remove_edge(3, 3)
    ours = function(G, *ends, backend="nxgrw", **options)
    assert ours == pytest.approx(function(G, *ends, **options), abs=1e-11)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"alpha": 0},
        {"weight": "w", "personalization": {2: 1, 4: 3}},
        {"dangling": {1: 2, 7: 1}},
    ],
)
def test_pagerank_equals_networkxs(kind, options):
    G = weighted(2, kind)
    G.add_edge(2, "end", w=5.0)
    G.add_node("alone")
    expected = nx.pagerank(G, tol=1e-15, max_iter=1000, **options)
    assert nx.pagerank(G, backend="nxgrw", **options) == pytest.approx(expected, abs=1e-11)


@pytest.mark.slow
def test_pagerank_where_the_power_iteration_fails(thiophene):
    G = nxgrw.read_votca(thiophene)
    with pytest.raises(nx.PowerIterationFailedConvergence):
        nx.pagerank(G, 0.999, weight="rate")
    ranks = np.array(list(nx.pagerank(G, 0.999, weight="rate", backend="nxgrw").values()))
    assert ranks @ nx.google_matrix(G, 0.999, weight="rate") == close(ranks, 1e-8)


def test_edits_are_seen_and_what_we_cannot_do_is_declined():
    G = nx.path_graph(3)
    nx.set_edge_attributes(G, 1.0, "w")
    assert nx.resistance_distance(G, 0, 2, "w", backend="nxgrw") == close(2, 1e-9)
    G[0][1]["w"] = 5.0
    assert nx.resistance_distance(G, 0, 2, "w", backend="nxgrw") == close(6, 1e-9)
    G[0][1]["w"] = -5.0
    for call in (
        lambda: nx.resistance_distance(G, 0, 2, "w", backend="nxgrw"),
        lambda: nx.pagerank(G, alpha=1, backend="nxgrw"),
        lambda: SUBSET[0](nx.MultiGraph(G), [0], [2], backend="nxgrw"),
    ):
        with pytest.raises((NotImplementedError, RuntimeError), match="nxgrw"):
            call()


def test_importing_networkx_loads_nothing_heavy_and_asks_nothing_of_us():
    script = """
import sys, networkx as nx
assert "nxgrw" in nx.pagerank.backends and "numpy" not in sys.modules
nx.pagerank(nx.path_graph(3))
print(*sorted(name for name in sys.modules if name.startswith("nxgrw")))"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["nxgrw", "nxgrw._backend"]


@pytest.mark.slow
def test_networkxs_own_tests(tmp_path):
    modules = [
        "networkx.algorithms.tests.test_distance_measures",
        "networkx.algorithms.link_analysis.tests.test_pagerank",
        "networkx.algorithms.centrality.tests.test_current_flow_betweenness_centrality_subset",
    ]
    chosen = "TestResistanceDistance or test_pagerank or subset"
    command = [sys.executable, "-m", "pytest", "-q", "-rxX", "-k", chosen, "--pyargs", *modules]
    backend = {"NETWORKX_TEST_BACKEND": "nxgrw", "NETWORKX_FALLBACK_TO_NX": "True"}
    options = {"cwd": tmp_path, "env": os.environ | backend, "capture_output": True, "text": True}
    done = subprocess.run(command, check=False, **options)
    assert done.returncode == 0, done.stdout
    assert int(re.search(r"(\d+) passed", done.stdout)[1]) > 40
    # We decline this one, so it falls back on NetworkX. Its mark shows that we were loaded.
    assert re.findall(r"^X(?:FAIL|PASS) .*::(\w+)", done.stdout, re.M) == [
        "test_resistance_distance_neg_weight"
    ]


@pytest.mark.slow
def test_with_priority_a_small_call_is_left_to_networkx_without_numba():
    script = """
import sys, networkx as nx
G = nx.karate_club_graph()
nx.pagerank(G), nx.resistance_distance(G, 0, 1, "weight")
nx.current_flow_betweenness_centrality_subset(G, [0], [1])
assert "nxgrw._backend.interface" in sys.modules and "numba" not in sys.modules
nx.pagerank(G, alpha=0.999, max_iter=5)
assert "numba" in sys.modules"""
    priority = {"NETWORKX_BACKEND_PRIORITY": "nxgrw"}
    subprocess.run([sys.executable, "-c", script], env=os.environ | priority, check=True)


@pytest.mark.parametrize(
    ("name", "G", "options", "is_ours"),
    [
        ("pagerank", nx.path_graph(5000), {}, False),
        ("pagerank", nx.path_graph(50), {"alpha": 0.99}, True),
        ("pagerank", nx.path_graph(50), {"tol": 1e-12}, True),
        ("resistance_distance", weighted(3), {"weight": "w"}, False),
        ("resistance_distance", weighted(20), {}, False),
        ("resistance_distance", weighted(20), {"weight": "w"}, True),
        ("resistance_distance", nx.path_graph(5000), {}, True),
    ],
)
def test_what_we_do_better(name, G, options, is_ours):
    assert (should_run(name, (G,), options) is True) == is_ours


@pytest.mark.parametrize(
    "options",
    [
        {"personalization": pd.Series({1: 1.0, 3: 2.0, 99: np.nan})},
        {"dangling": pd.Series({1: 1, 2: 3}), "nstart": pd.Series(1.0, range(6))},
        {"personalization": Counter([1, 1, 2])},
        {"personalization": {1: np.True_, 2: Fraction(1, 3), 3: Decimal(2), 4: np.float32(1)}},
        {"alpha": np.float32(0.5), "tol": np.float64(1e-14), "max_iter": np.int64(1000)},
        {"alpha": np.array(0.5)},
        {"weight": ("a", "tuple")},
    ],
)
def test_pagerank_takes_the_types_that_networkx_does(options):
    G = nx.path_graph(6, nx.DiGraph)
    G.add_edges_from([(2, 0, {"weight": np.True_}), (3, 1, {"weight": Fraction(5, 2)})])
    G.add_edges_from([(4, 2, {"weight": np.int8(3), ("a", "tuple"): 7})])
    expected = nx.pagerank(G, **{"tol": 1e-14, "max_iter": 1000} | options)
    assert nx.pagerank(G, backend="nxgrw", **options) == pytest.approx(expected, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [list, set, tuple, np.array, pd.Series, pd.Index, dict.fromkeys])
def test_nodes_may_come_in_any_collection(kind):
    G = nx.relabel_nodes(nx.ladder_graph(4), {0: (0, 0), 7: "last"})
    ends = kind([1, 2]), kind([6])
    for function in SUBSET:
        assert function(G, *ends, backend="nxgrw") == pytest.approx(function(G, *ends), abs=1e-9)
    first = next(iter(ends[0]))
    expected = nx.resistance_distance(G, 1, "last")
    assert nx.resistance_distance(G, first, "last", backend="nxgrw") == close(expected, 1e-9)
