"""Boxes that fall into components which no hop joins."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nxgrw
from tests.helpers import close, shuffled

MODEL = {"box": (6, 20, 20), "reorganization": 0.2}


def wires(*couplings, sigma=0.0, island=0, sites=(6, 3), field=5e7):
    """Rings along x, of these numbers of `sites` in turn, and an open chain along y."""
    rows, pairs = [], []
    for wire, coupling in enumerate(couplings):
        count, first = sites[wire % len(sites)], len(rows)
        rows += [(6 * k / count, wire, 0) for k in range(count)]
        pairs += [(first + k, first + (k + 1) % count, coupling) for k in range(count)]
    pairs += [(len(rows) + k, len(rows) + k + 1, 0.02) for k in range(island - 1)]
    rows += [(0, k, 9) for k in range(island)]
    table = pd.DataFrame(rows, columns=list("xyz"))
    table["energy"] = sigma * np.random.default_rng(0).standard_normal(len(rows))
    G = nxgrw.from_pandas(table, pd.DataFrame(pairs, columns=["i", "j", "J"]), **MODEL)
    nxgrw.set_rates(G, field=field)
    return G


def by_sites(measure, G):
    parts = [G.subgraph(nodes).copy() for nodes in nx.weakly_connected_components(G)]
    return np.average([measure(part) for part in parts], weights=list(map(len, parts)), axis=0)


@pytest.mark.parametrize("density", [None, 0.2])
@pytest.mark.parametrize("field", [0, 5e7])
def test_each_counts_by_its_sites(field, density):
    def mobility(G):
        result = nxgrw.steady_state(G, density=density)
        return result.mobility if field else result.mobility_tensor[0, 0]

    G = wires(0.01, 0.03, 0.002, sigma=0.08, field=field)
    assert mobility(shuffled(G, 0)) == close(by_sites(mobility, G), 1e-6)
    result = nxgrw.steady_state(G, density=density)
    assert (result.sites_left_out, result.caveats) == (0, ())
    on_the_first = sum(result.occupation[site] for site in range(6))
    assert on_the_first == close(6 * density if density else 6 / 15, 1e-6)
    assert density or result.mobility_error_bound < 1e-6


def test_the_bound_holds_against_a_closed_form():
    G = wires(0.01, 0.03)
    rates = [(arc["rate"], arc["dx"]) for *_, arc in G.edges(data=True)]
    exact = 1e-5 * sum(rate * step for rate, step in rates) / len(G) / 5e7
    result = nxgrw.steady_state(G)
    assert result.mobility == close(exact, result.mobility_error_bound + 1e-14)


@pytest.mark.parametrize("solve", [nxgrw.steady_state, nxgrw.material_mobility])
def test_a_larger_island_is_left_out(solve):
    with pytest.warns(nxgrw.ResultWarning, match="10 of 16 sites are cut off"):
        result = solve(wires(0.01, island=10))
    assert result.mobility == close(nxgrw.steady_state(wires(0.01)).mobility, 1e-6)


def test_a_wire_across_the_field_holds_its_carriers():
    G = wires(0.01, sites=[4])
    G.add_node("across", x=0.0, y=0.0, z=9.0, energy=0.0)
    G = nx.MultiDiGraph(G)
    for step in (20.0, -20.0):
        G.add_edge("across", "across", coupling=0.01, reorganization=0.2, dx=0.0, dy=step, dz=0.0)
    nxgrw.set_rates(G)
    alone = nxgrw.steady_state(wires(0.01, sites=[4])).mobility
    assert nxgrw.steady_state(G).mobility == close(0.8 * alone, 1e-6)


@pytest.mark.parametrize("carriers", [1, 4])
def test_monte_carlo_places_its_carriers_on_all(carriers):
    """On an even ring of n sites, k carriers move (n − k)/(n − 1) times as fast as one."""
    G = wires(0.01, 0.03)
    alone = [
        nxgrw.steady_state(G.subgraph(nodes).copy()).mobility for nodes in (range(6), (6, 7, 8))
    ]
    # Any other site is as likely to hold one of the other carriers.
    exact = np.average(alone, weights=(6, 3)) * (9 - carriers) / 8
    result = nxgrw.bulk_monte_carlo(G, carriers=carriers, hops=10**6, seed=0)
    assert abs(result.mobility - exact) < 4 * result.standard_error < 0.02 * exact


def test_errors_in_the_data_are_of_all():
    G = wires(0.01, 0.03, sigma=0.03)
    result = nxgrw.data_uncertainty(G, coupling_error=0.1, measure="steady", samples=4)
    assert result.as_given == close(nxgrw.steady_state(G).mobility, 1e-5)
    assert (result.worth_recomputing > 0).all()


def test_the_resistors_of_all():
    G = wires(0.01, 0.03, field=0)
    network = nxgrw.resistor_network(G)
    for i, j, conductance in network.edges(data="conductance"):
        assert conductance == close(G.edges[i, j]["rate"] / 9, 1e-9)
    assert network.size() == 9


@pytest.mark.slow
def test_the_estimates_for_a_crystal_of_uncoupled_wires():
    G = wires(0.01, 0.03)
    result = nxgrw.material_mobility(G)
    assert (result.mobility, *result.interval) == close([nxgrw.steady_state(G).mobility] * 3, 1e-6)
    with pytest.raises(nxgrw.InputError, match="a transit time of its own"):
        nxgrw.material_transient(G, length=1000)
    twins, one = (
        nxgrw.material_transient(wires(*j, sites=[6]), length=1000) for j in ([0.01] * 2, [0.01])
    )
    assert twins.mobility == close(one.mobility, 1e-6)


def test_short_disordered_wires_are_no_sample_of_a_material():
    G = wires(0.01, 0.01, sigma=0.05, sites=[36])
    with pytest.raises(nxgrw.InputError, match=r"2 components.*couplings between them"):
        nxgrw.material_mobility(G)
