import itertools
import json
import math
import pickle
import warnings
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nxgrw
from nxgrw.testing import exact_hitting_times, material_graphs, rate_graphs
from tests.helpers import close, disordered, exact_system, graph, solve_exactly, with_role, within

CARRIERS = st.integers(1, 3)


@given(st.data(), CARRIERS)
def test_grw_equals_the_master_equation(data, carriers):
    G = data.draw(rate_graphs(carriers=carriers, decades=2))
    check, result = (
        nxgrw.master_equation(G, carriers=carriers, rtol=1e-8),
        nxgrw.time_of_flight(G, carriers=carriers),
    )
    assert check.tau_mean == close(result.tau_mean, check.error_bound + result.error_bound)


@pytest.mark.slow
def test_the_master_equation_calls_no_grw_solver(monkeypatch):
    G = disordered((8, 8, 8), 0.19)
    expected = nxgrw.time_of_flight(G).tau_mean
    for route in ("solver.Solver", "elimination.factors.Elimination"):
        monkeypatch.setattr(f"nxgrw._engine.routes.{route}.__init__", None)
    assert nxgrw.master_equation(G).tau_mean == close(expected, 1e-7)


def test_the_master_equation_of_a_defective_matrix():
    result = nxgrw.master_equation(graph(*((i, i + 1, 1.0) for i in range(4))), [0], [4])
    assert result.tau_mean == close(4, 1e-12)
    assert result.survival([2.0]) == close([math.exp(-2) * (1 + 2 + 2 + 8 / 6)], 1e-12)


@pytest.mark.slow
def test_the_master_equation_says_what_it_cannot_do():
    with pytest.raises(nxgrw.TooLargeError, match="too large"):
        nxgrw.master_equation(nxgrw.lattice(), carriers=2)
    with pytest.raises(nxgrw.AccuracyError, match="too stiff"):
        nxgrw.master_equation(disordered((6, 6, 6), 0.19, temperature=77))


@given(st.data(), CARRIERS, st.booleans())
def test_carriers_are_one_walker_on_the_state_graph(data, carriers, connected):
    G = data.draw(rate_graphs(carriers=carriers, decades=20, connected=connected))
    direct = nxgrw.hitting_times(G, carriers=carriers)
    for state, time in nxgrw.hitting_times(nxgrw.state_graph(G, carriers)).items():
        assert direct[state if carriers > 1 else next(iter(state))] == close(time, 1e-10)


@given(st.data(), CARRIERS)
def test_both_means_are_within_the_bound(data, carriers):
    G = data.draw(rate_graphs(carriers=carriers, decades=30))
    exact, sources = exact_hitting_times(G, carriers=carriers), with_role(G, "source")
    starts = sources if carriers == 1 else map(frozenset, itertools.combinations(sources, carriers))
    times, result = [exact[start] for start in starts], nxgrw.time_of_flight(G, carriers=carriers)
    assert within(result.tau_mean, sum(times) / len(times), result.error_bound)
    assert within(result.tau, len(times) / sum(1 / time for time in times), result.error_bound)


@given(st.data(), CARRIERS)
def test_relabelling_changes_nothing(data, carriers):
    G = data.draw(rate_graphs(carriers=carriers, decades=20))
    names = {site: [site, str(site), (site, "a"), frozenset({site})][site % 4] for site in G}
    H = nx.DiGraph()
    H.add_nodes_from((names[site], G.nodes[site]) for site in data.draw(st.permutations(list(G))))
    H.add_edges_from((names[i], names[j], arc) for i, j, arc in G.edges(data=True))
    assert nxgrw.time_of_flight(H, carriers=carriers).tau == close(
        nxgrw.time_of_flight(G, carriers=carriers).tau, 1e-10
    )


@given(st.data(), CARRIERS, st.floats(-20, 20))
def test_scaling_all_rates_scales_the_time(data, carriers, exponent):
    G = data.draw(rate_graphs(carriers=carriers, decades=20))
    faster = nxgrw.time_of_flight(
        G, carriers=carriers, weight=lambda i, j, arc: arc["rate"] * 10**exponent
    )
    assert faster.tau * 10**exponent == close(nxgrw.time_of_flight(G, carriers=carriers).tau, 1e-10)


@given(st.data(), CARRIERS, st.floats(-5, 5))
def test_shifting_all_energies_changes_nothing(data, carriers, shift):
    G = data.draw(material_graphs(carriers=carriers))
    before = nxgrw.time_of_flight(G, carriers=carriers).tau
    nx.set_node_attributes(G, {node: e + shift for node, e in G.nodes(data="energy")}, "energy")
    nxgrw.set_rates(G)
    assert nxgrw.time_of_flight(G, carriers=carriers).tau == close(before, 1e-10)


@pytest.mark.filterwarnings("ignore::nxgrw.ResultWarning")
@given(st.data(), CARRIERS, st.tuples(*[st.floats(-1e8, 1e8, allow_subnormal=False)] * 3))
def test_flipping_charge_with_field_changes_nothing(data, carriers, field):
    G, results = data.draw(material_graphs(carriers=carriers)), []
    for kind, sign in (("hole", 1), ("electron", -1)):
        G.graph["carrier_type"] = kind
        nxgrw.set_rates(G, field=sign * np.array(field))
        results.append(nxgrw.time_of_flight(G, carriers=carriers))
    assert results[0] == results[1]


@given(st.data(), CARRIERS)
def test_with_symmetric_rates_transit_is_the_mean_of_lone_times(data, carriers):
    G = data.draw(rate_graphs(carriers=carriers, decades=6)).to_undirected()
    transit = nxgrw.time_of_flight(G, carriers=carriers).tau_transit
    assert transit == close(nxgrw.time_of_flight(G).tau_mean, 1e-9)


def test_transit_of_two_carriers_in_single_file():
    # The front one needs 1; the other waits for it and then needs 2.
    result = nxgrw.time_of_flight(graph((0, 1, 1.0), (1, 2, 1.0)), [0, 1], [2], carriers=2)
    assert (result.tau, result.tau_transit) == close((1, 2), 1e-12)


@given(rate_graphs(decades=20))
def test_standard_deviation_is_within_its_bound(G):
    nodes, matrix = exact_system(G)
    first = solve_exactly(matrix, [Fraction(1)] * len(nodes))
    second = solve_exactly(matrix, [2 * time for time in first])
    count = len(with_role(G, "source"))
    variance = sum(second[:count]) / count - (sum(first[:count]) / count) ** 2
    values = nxgrw.time_of_flight(G).to_dict(std=True)
    assert values["tau_std_error_bound"] <= 1e-6
    assert within(values["tau_std"] ** 2, variance, 2.1 * values["tau_std_error_bound"])


def test_standard_deviation_is_solved_only_on_request(monkeypatch):
    G = nxgrw.lattice()
    with monkeypatch.context() as patch:
        # Where it is looked up: the package keeps a name once it has loaded it.
        patch.setattr("nxgrw._engine.quantities.standard_deviation", None)
        result = nxgrw.time_of_flight(G)
        assert "tau_std" not in json.dumps(result.to_dict()) + repr(result)
        with pytest.raises(TypeError, match="not callable"):
            result.to_dict(std=True)
    G.clear()
    assert pickle.loads(pickle.dumps(result)).tau_std / result.tau_mean == close(0.8237545, 1e-7)


def test_mobility_without_disorder_follows_the_closed_form():
    G = disordered((8, 3, 3), 0.0, field=5e7)
    forward, back = (
        sum(G[i][j]["rate"] for j in G[i] if j // 9 == layer) for i, layer in ((0, 1), (9, 0))
    )
    tau = sum((back / forward) ** m / forward for n in range(7) for m in range(n + 1))
    result = nxgrw.time_of_flight(G)
    assert (result.tau, result.length, result.mobility) == close((tau, 7, 7e-7 / tau / 5e5), 1e-10)


def test_a_scalar_field_pushes_toward_sinks_at_low_x():
    G = disordered(sigma=0.0, field=5e7)
    expected = nxgrw.time_of_flight(G).mobility
    swap = {"source": "sink", "sink": "source", "bulk": "bulk"}
    nx.set_node_attributes(G, {node: swap[role] for node, role in G.nodes(data="role")}, "role")
    with pytest.warns(nxgrw.ResultWarning, match="away from the sinks"):
        assert nxgrw.time_of_flight(G).mobility is None
    nxgrw.set_rates(G, field=5e7)
    assert nxgrw.time_of_flight(G).mobility == close(expected, 1e-10)


def test_mobility_is_none_or_warned_of():
    assert nxgrw.time_of_flight(disordered()).mobility is None
    assert nxgrw.time_of_flight(disordered(field=(0, 1e7, 0))).mobility is None
    generic = nxgrw.time_of_flight(graph((0, 1, 2.0)), [0], [1])
    assert (generic.tau, generic.length, generic.mobility) == (0.5, None, None)
    assert nxgrw.time_of_flight(disordered(periodic=True, field=1e8), [0], [40]).length is None
    with pytest.warns(nxgrw.ResultWarning, match="diffusion") as caught:
        nxgrw.time_of_flight(disordered(field=1e6))
    assert caught[0].filename == __file__


def test_undirected_parallel_arcs_and_loops():
    G = nx.MultiGraph(
        [(0, 1, {"rate": 1.0}), (0, 1, {"rate": 3}), (1, 2, {"rate": 2.0}), (1, 1, {})]
    )
    assert dict(nxgrw.hitting_times(G, 2)) == close({0: 1.25, 1: 1.0, 2: 0}, 1e-12)
    assert nxgrw.hitting_times(G, 2, carriers=2)[frozenset({0, 1})] == close(0.5, 1e-12)


def test_the_mapping_is_read_only_and_strict():
    times = nxgrw.hitting_times(disordered((3, 3, 3)), carriers=2)
    assert len(times) == 351
    assert times[frozenset({0, 26})] == 0
    assert not any(
        key in times for key in (0, frozenset({0}), frozenset({0, 99}), (0, 0), (0, 1, 2))
    )
    with pytest.raises(TypeError):
        times[frozenset({0, 1})] = 1.0


def test_one_carrier_may_be_stuck_while_another_arrives():
    G = graph((0, 2, 1.0), (1, 2, 1.0), (0, 3, 1.0), (1, 3, 1.0))
    assert nxgrw.hitting_times(G, [3])[0] == math.inf
    with pytest.raises(nxgrw.InputError, match="site 2 is a dead end"):
        nxgrw.time_of_flight(G, [0, 1], [3])
    result = nxgrw.time_of_flight(G, [0, 1], [3], carriers=2)
    assert (result.tau, result.tau_transit) == close((0.75, math.inf), 1e-12)


def test_isolated_molecules_and_zero_couplings_are_no_error():
    G = disordered(field=5e7)
    expected = nxgrw.time_of_flight(G)
    G.add_node("far", x=2.0, y=0.5, z=0.5, energy=0.0)
    G.add_node("lone", x=0.2, y=0.5, z=0.5, energy=0.0, role="source")
    G.add_edge(20, "far", coupling=0.0, reorganization=0.2)
    nxgrw.set_rates(G, field=5e7)
    with pytest.warns(nxgrw.ResultWarning, match="1 of 17 sources"):
        result = nxgrw.time_of_flight(G)
    assert (result.mobility, result.sources_left_out) == close((expected.mobility, 1), 1e-10)


@given(st.data(), CARRIERS)
def test_any_graph_gives_a_finite_time_or_names_a_site(data, carriers):
    G = data.draw(rate_graphs(carriers=carriers, connected=False))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nxgrw.ResultWarning)
        try:
            outcome = nxgrw.time_of_flight(G, carriers=carriers).tau
        except nxgrw.InputError as error:
            outcome = str(error)
    assert "site " in outcome if isinstance(outcome, str) else 0 < outcome < math.inf


def test_graphml_gives_the_same_result(tmp_path):
    G = disordered(field=5e7, temperature=250, law="marcus-levich-jortner")
    nx.write_graphml(G, tmp_path / "film.graphml")
    H = nx.read_graphml(tmp_path / "film.graphml")
    assert nxgrw.time_of_flight(H) == nxgrw.time_of_flight(G)
    with pytest.raises(nxgrw.InputError, match="GraphML turns nodes into text"):
        nxgrw.time_of_flight(H, [0])


@pytest.mark.parametrize(
    ("rate", "arguments", "message"),
    [
        (-1.0, ([0], [2]), "0 → 1 has the rate -1"),
        (math.nan, ([0], [2]), "NaN"),
        (math.inf, ([0], [2]), "finite"),
        pytest.param(10**400, ([0], [2]), "too large", id="huge"),
        ("1", ([0], [2]), "not a number"),
        (None, ([0], [2]), "missing its rate"),
        (0.0, ([0], [2]), "no source has a path"),
        (1.0, ([0], [7]), "unknown node 7"),
        (1.0, ([0], [False, False, True]), "unknown node False"),
        (1.0, ([0], None), "no sinks"),
        (1.0, ([0], []), "no sinks"),
        (1.0, (None, [2]), "no sources"),
        (1.0, ([0, 2], [2]), "overlap the sinks: site 2"),
    ],
)
@pytest.mark.parametrize(
    "method", [nxgrw.time_of_flight, nxgrw.master_equation, nxgrw.kinetic_monte_carlo]
)
def test_refusals(method, rate, arguments, message):
    with pytest.raises(nxgrw.InputError, match=message) as caught:
        method(graph((0, 1, rate), (1, 2, 1.0)), *arguments)
    assert isinstance(caught.value, ValueError)
    assert isinstance(caught.value, nx.NetworkXException)


def test_too_many_carriers():
    G = nxgrw.lattice()
    with pytest.raises(nxgrw.InputError, match=r"more carriers \(65\) than sources"):
        nxgrw.time_of_flight(G, carriers=65)
    for call in (nxgrw.time_of_flight, nxgrw.hitting_times, nxgrw.state_graph, nxgrw.transient):
        with pytest.raises(nxgrw.TooLargeError, match=r"GB.*kinetic_monte_carlo"):
            call(G, carriers=40)


@pytest.mark.parametrize("temperature", [300, 150, None])
def test_there_is_no_mobility_under_three_kt(temperature):
    three_kt = 3 * 8.617333262e-5 * (temperature or 300) / 4e-9
    weak, strong = (disordered(field=f * three_kt, temperature=temperature) for f in (0.99, 1.01))
    if temperature is None:
        del weak.graph["temperature"], strong.graph["temperature"]
    with pytest.warns(nxgrw.ResultWarning, match="a time but no mobility"):
        result = nxgrw.time_of_flight(weak)
    assert (result.mobility, result.tau) == (None, close(nxgrw.time_of_flight(strong).tau, 0.1))
    assert "drops 3 kT or more" in str(result)
    assert nxgrw.time_of_flight(strong).mobility > 0
