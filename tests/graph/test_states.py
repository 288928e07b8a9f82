import networkx as nx
import numpy as np

import nxgrw
from tests.helpers import graph


def test_the_papers_five_sites_and_two_carriers():
    G = nx.DiGraph(
        (i, j, {"rate": 10.0 * i + j}) for i, j in nx.cycle_graph(range(1, 6)).to_directed().edges
    )
    nx.set_node_attributes(G, {1: "source", 2: "source", 5: "sink"}, "role")
    states = nxgrw.state_graph(G, 2)
    roles = dict(states.nodes(data="role"))
    assert len(states) == 10
    assert {state for state in states if roles[state] == "sink"} == {
        frozenset({i, 5}) for i in range(1, 5)
    }
    assert [state for state in states if roles[state] == "source"] == [frozenset({1, 2})]
    assert dict(states[frozenset({1, 2})]) == {
        frozenset({1, 3}): {"rate": 23.0},
        frozenset({2, 5}): {"rate": 15.0},
    }


def test_a_full_graph_has_one_state():
    assert list(nxgrw.state_graph(graph((0, 1, 1.0)), 2)) == [frozenset({0, 1})]


def test_matrices_of_either_kind_of_graph():
    G = graph(("b", "a", 2.0), ("a", "c", 3.0), ("a", "a", 9.0))
    generator, nodes = nxgrw.generator_matrix(G)
    assert nodes == ["b", "a", "c"]
    assert generator.toarray().tolist() == [[-2, 2, 0], [0, -3, 3], [0, 0, 0]]
    rates, states = nxgrw.rate_matrix(nxgrw.state_graph(G, 2))
    assert states == [frozenset("ba"), frozenset("bc"), frozenset("ac")]
    assert np.array_equal(rates.toarray(), [[0, 3, 0], [0, 0, 2], [0, 0, 0]])
