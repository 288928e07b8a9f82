import networkx as nx
import numpy as np
import pytest
import scipy.constants
from hypothesis import given

import nxgrw
from nxgrw.testing import crystal_graphs
from tests.helpers import close, disordered, graph

THERMAL = scipy.constants.k * 300 / scipy.constants.e


def tensor_of(network, carriers):
    """Kirchhoff's laws under a unit slope along each axis, and Einstein's relation."""
    places = {node: place for place, node in enumerate(network)}
    edges = list(network.edges(data=True))
    incidence = np.zeros((len(edges), len(places)))
    for row, (i, j, _) in enumerate(edges):
        incidence[row, places[j]] += 1
        incidence[row, places[i]] -= 1
    roots = np.sqrt([[edge["conductance"]] for *_, edge in edges])
    steps = np.array([[edge[key] for key in ("dx", "dy", "dz")] for *_, edge in edges])
    drops = roots * (steps - incidence @ np.linalg.lstsq(roots * incidence, roots * steps)[0])
    return drops.T @ drops / carriers / THERMAL * 1e-14


@pytest.mark.parametrize("density", [0.0, 0.05])
def test_it_gives_the_steady_states_tensor(density):
    G = disordered((5, 4, 4), 0.08, periodic=True)
    network = nxgrw.resistor_network(G, density=density)
    assert (type(network), network.number_of_edges()) == (nx.Graph, G.number_of_edges() // 2)
    expected = nxgrw.steady_state(G, density=density).mobility_tensor
    assert tensor_of(network, density * len(G) or 1) == pytest.approx(
        expected, abs=1e-6 * expected.max()
    )


@given(crystal_graphs(energy_range=0.1))
def test_so_does_a_crystals(G):
    expected = nxgrw.steady_state(G).mobility_tensor
    assert tensor_of(nxgrw.resistor_network(G), 1) == pytest.approx(
        expected, abs=1e-5 * expected.max()
    )


def test_bare_rates_and_refusals():
    edge = nxgrw.resistor_network(graph((0, 1, 3.0), (1, 0, 1.0))).edges[0, 1]
    assert edge == close({"conductance": 0.75, "resistance": 4 / 3}, 1e-12)
    with pytest.raises(nxgrw.InputError, match="for no field"):
        nxgrw.resistor_network(disordered(field=1e7))
    with pytest.raises(nxgrw.InputError, match="detailed balance"):
        nxgrw.resistor_network(graph((0, 1, 1.0), (1, 2, 1.0), (2, 0, 1.0)))
