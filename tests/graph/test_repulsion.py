import itertools
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.constants
import scipy.special
from hypothesis import given
from hypothesis import strategies as st

import nxgrw
from nxgrw._cli.main import main
from nxgrw.testing import exact_hitting_times, material_graphs
from tests.helpers import close, disordered, graph, with_role, within

THERMAL = scipy.constants.k * 300 / scipy.constants.e
CROWDS = st.sampled_from([2, 3]).flatmap(
    lambda k: st.tuples(st.just(k), material_graphs(carriers=k, max_sites=6, energy_range=0.1))
)


@pytest.mark.parametrize("index", range(3))
def test_reference_times(materials, index):
    case = materials["repulsion"][index]
    G = disordered(case["shape"], case["sigma"], case["seed"], field=case["field"])
    result = nxgrw.time_of_flight(G, carriers=2, permittivity=case["permittivity"], rtol=1e-9)
    assert (result.tau, result.tau_mean) == close((case["tau"], case["tau_mean"]), case["accuracy"])


@pytest.mark.slow
@given(CROWDS)
def test_it_equals_one_walker_on_the_state_graph_and_the_master_equation(crowd):
    carriers, G = crowd
    options = {"carriers": carriers, "permittivity": 12.0}
    times, states = nxgrw.hitting_times(G, **options), nxgrw.state_graph(G, **options)
    for state, exact in exact_hitting_times(states).items():
        assert within(times[state], exact, times.error_bound)
    ours, theirs = nxgrw.time_of_flight(G, **options), nxgrw.time_of_flight(states)
    assert (ours.tau, ours.tau_std) == close((theirs.tau, theirs.tau_std), 2e-6)
    assert nxgrw.master_equation(G, **options).tau_mean == close(ours.tau_mean, 1e-4)
    spent, by_state = nxgrw.time_spent(G, **options), nxgrw.time_spent(states)
    ends, by_end = nxgrw.sink_probabilities(G, **options), nxgrw.sink_probabilities(states)
    for by_site, values in ((spent, by_state), (ends, by_end)):
        summed = {n: sum(v for state, v in values.items() if n in state) for n in by_site}
        assert dict(by_site) == close(summed, 2e-6)


def assert_detailed_balance(G, carriers, shifts):
    places = {node: np.array([site[axis] for axis in "xyz"]) for node, site in G.nodes.items()}

    def energy(state):
        gaps = (places[i] - places[j] + shifts for i, j in itertools.combinations(state, 2))
        repulsion = sum(1.439965 / 8 / np.linalg.norm(gap, axis=1).min() for gap in gaps)
        return repulsion + sum(G.nodes[node]["energy"] for node in state)

    states = nxgrw.state_graph(G, carriers, permittivity=8)
    for before, after, rate in states.edges(data="rate"):
        cost = (
            THERMAL
            * G.graph["temperature"]
            / 300
            * np.log(states.edges[after, before]["rate"] / rate)
        )
        assert cost == pytest.approx(energy(after) - energy(before), abs=1e-6)


@given(CROWDS)
def test_the_state_graph_keeps_detailed_balance(crowd):
    assert_detailed_balance(crowd[1], crowd[0], np.zeros((1, 3)))


def test_distances_are_to_the_nearest_image_in_a_skewed_slab():
    vectors = np.array([[5, 3.0, 0], [0, 2, 0], [0, 1.7, 2]])
    sites = pd.DataFrame(np.random.default_rng(0).random((16, 3)) @ vectors, columns=list("xyz"))
    options = {"cutoff": 1.6, "coupling": 0.01, "decay_length": 1, "reorganization": 0.2}
    G = nxgrw.slab(nxgrw.from_pandas(sites, box=vectors, sigma=0.05, seed=0, **options))
    shifts = np.array(list(itertools.product([0], range(-5, 6), range(-5, 6)))) @ vectors
    assert_detailed_balance(G, 2, shifts)


@pytest.mark.slow
@given(CROWDS)
def test_a_huge_permittivity_gives_exclusion_alone(crowd):
    carriers, G = crowd
    alone, weak = (nxgrw.time_of_flight(G, carriers=carriers, permittivity=e) for e in (None, 1e12))
    assert (weak.tau, weak.tau_transit) == close((alone.tau, alone.tau_transit), 2e-6)


def test_transit_time_and_transient_against_the_state_graph():
    G = disordered((4, 3, 3), 0.05, field=5e7)
    states, alone = nxgrw.state_graph(G, 2, permittivity=4), nxgrw.hitting_times(G)
    for state, data in states.nodes.items():
        data["x"] = np.mean([G.nodes[node]["x"] for node in state])
    flight, endings = (
        nxgrw.time_of_flight(G, carriers=2, permittivity=4),
        nxgrw.sink_probabilities(states),
    )
    second = sum(chance * sum(alone[node] for node in state) for state, chance in endings.items())
    assert flight.tau_transit == close(flight.tau_mean + second / 2, 2e-6)
    times = flight.tau_mean * np.array([0.1, 1, 3])
    ours = nxgrw.transient(G, carriers=2, permittivity=4, times=times)
    theirs = nxgrw.transient(states, times=times)
    assert ours.survival == close(theirs.survival, 1e-5)
    assert ours.current == close(theirs.current, 1e-4)


def glauber(delta_g, coupling, reorganization, temperature):
    return 1e16 * coupling**2 * scipy.special.expit(-delta_g / THERMAL)


@pytest.mark.parametrize(
    ("law", "carriers"),
    [("marcus", 2), ("marcus", 3), ("miller-abrahams", 2), ("mlj", 2), (glauber, 2)],
)
@pytest.mark.slow
def test_monte_carlo_agrees_for_every_law(law, carriers):
    G = disordered((4, 3, 3), 0.05, field=5e7, law=law)
    options = {"carriers": carriers, "permittivity": 3.5, "law": law if callable(law) else None}
    exact = nxgrw.time_of_flight(G, **options).tau_mean
    runs = nxgrw.kinetic_monte_carlo(G, runs=20_000, seed=0, **options)
    assert abs(runs.tau_mean - exact) < 3.5 * runs.standard_error
    assert (
        abs(nxgrw.time_of_flight(G, carriers=carriers).tau_mean - exact) > 10 * runs.standard_error
    )


@pytest.mark.slow
def test_bulk_monte_carlo_agrees_with_the_state_graph():
    G = disordered((4, 3, 3), 0.05, periodic=True, field=5e7)
    states = nxgrw.state_graph(G, 2, permittivity=3.5)
    for before, after, arc in states.edges(data=True):
        arc["dx"] = G.edges[*(before - after), *(after - before)]["dx"]
    exact = nxgrw.steady_state(states).velocity[0] / 2 / 5e7 * 1e-5
    result = nxgrw.bulk_monte_carlo(G, carriers=2, permittivity=3.5, hops=10**6, seed=0)
    assert abs(result.mobility - exact) < 3.5 * result.standard_error < 0.05 * exact


def test_sweeps_and_commands(tmp_path, capsys):
    G, path = disordered((4, 3, 3), field=5e7), tmp_path / "rows.csv"
    expected = [nxgrw.time_of_flight(G, carriers=2, permittivity=e).tau for e in (None, 3.0)]
    for _ in range(2):
        table = nxgrw.sweep(G, carriers=2, permittivity=[None, 3], output=path)
    assert table["tau"].tolist() == nxgrw.read_sweep(path)["tau"].tolist() == close(expected, 1e-12)
    assert len(nxgrw.ensemble(table)) == 2
    line = "--lattice 4x3x3 --sigma 0.1 --field 5e7 --carriers 2 --permittivity 3 --json"
    for command in ("tof", "analyze", "sweep"):
        assert main([command, *line.split()]) == 0
        values = json.loads(capsys.readouterr().out)
        assert values.get("rows", [values])[0]["tau"] == close(expected[1], 1e-9)


def test_refusals():
    options = {"carriers": 2, "permittivity": 3}
    with pytest.raises(nxgrw.InputError, match="rates but no couplings"):
        nxgrw.hitting_times(graph((0, 1, 1.0), (1, 2, 1.0)), [2], **options)
    G = disordered()
    with pytest.raises(nxgrw.InputError, match="permittivity must be positive"):
        nxgrw.time_of_flight(G, carriers=2, permittivity=0)
    with pytest.raises(nxgrw.TooLargeError, match="kinetic_monte_carlo"):
        nxgrw.time_of_flight(G, carriers=12, permittivity=3)
    nxgrw.set_rates(G, law=glauber)
    with pytest.raises(nxgrw.InputError, match="law="):
        nxgrw.time_of_flight(G, **options)
    with pytest.raises(nxgrw.InputError, match="call set_rates"):
        nxgrw.time_of_flight(G, law="marcus", **options)
    nx.set_node_attributes(G, dict.fromkeys(with_role(G, "source"), 0.0), "y")
    for *_, arc in G.edges(data=True):
        del arc["dx"], arc["dy"], arc["dz"]
    with pytest.raises(nxgrw.InputError, match="coincide"):
        nxgrw.time_of_flight(G, law=glauber, **options)


@pytest.mark.parametrize("method", ["spectral", "aggregation", "relaxation"])
def test_every_route_agrees_with_elimination(method):
    G, options = disordered((5, 4, 4), 0.12, field=3e7), {"carriers": 2, "permittivity": 3}
    fast, safe = (nxgrw.time_of_flight(G, method=m, **options) for m in (method, "elimination"))
    assert fast.tau == close(safe.tau, fast.error_bound + safe.error_bound)
