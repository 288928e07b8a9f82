import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nxgrw
from nxgrw.testing import material_graphs, rate_graphs
from tests.helpers import (
    close,
    disordered,
    exact_system,
    exact_time_spent,
    graph,
    solve_exactly,
    with_role,
    within,
)


def assert_near(value, exact, bound, largest):
    assert abs(Fraction(value) - exact) <= Fraction(bound) * max(exact, largest / 10**30)


@given(rate_graphs(decades=30))
def test_time_spent_is_within_its_bound(G):
    spent, exact = nxgrw.time_spent(G), exact_time_spent(G)
    for node in G:
        assert_near(spent[node], exact[node], spent.error_bound, max(exact.values()))


@given(st.data(), st.integers(2, 3))
def test_time_spent_by_several_carriers_is_that_of_their_states(data, carriers):
    G = data.draw(rate_graphs(carriers=carriers, decades=10, max_sites=6))
    by_state = exact_time_spent(nxgrw.state_graph(G, carriers))
    spent = nxgrw.time_spent(G, carriers=carriers)
    for node in G:
        exact = sum(time for state, time in by_state.items() if node in state)
        assert_near(spent[node], exact, spent.error_bound, max(by_state.values()))


@pytest.mark.parametrize(("carriers", "field"), [(1, 5e7), (2, 5e7), (2, (5e7, 5e7, 0))])
def test_time_spent_sums_to_carriers_times_the_mean(carriers, field):
    G = disordered(sigma=0.19, field=field)
    spent = nxgrw.time_spent(G, carriers=carriers)
    assert sum(spent.values()) == close(
        carriers * nxgrw.time_of_flight(G, carriers=carriers).tau_mean, 2e-6
    )
    assert sum(nxgrw.sink_probabilities(G, carriers=carriers).values()) == close(1, 2e-6)
    nx.set_node_attributes(G, spent, "time")
    assert spent.traps(1)[0].node == max(G, key=lambda node: G.nodes[node]["time"])


def test_large_films_are_analysed_without_factoring(monkeypatch):
    G = disordered((12, 10, 10), 0.19, field=5e7)
    sources, sinks = with_role(G, "source"), with_role(G, "sink")

    def everything():
        flux = nxgrw.net_flux(G)
        return [
            *nxgrw.time_spent(G).values(),
            *nxgrw.committor(G, sources, sinks).values(),
            flux.size("flux"),
        ]

    factored = everything()
    monkeypatch.setattr("nxgrw._engine.routes.solver._routes", lambda *_: ["aggregation"])
    assert everything() == close(factored, 2e-6)


@given(rate_graphs(decades=10))
def test_net_flux_and_endings_are_exact(G):
    dwell, flux = exact_time_spent(G), nxgrw.net_flux(G)

    def flow(i, j):
        return dwell[i] * Fraction(G.get_edge_data(i, j, {"rate": 0})["rate"])

    for i, j in G.edges:
        net = (
            flux.get_edge_data(i, j, {"flux": 0})["flux"]
            - flux.get_edge_data(j, i, {"flux": 0})["flux"]
        )
        assert net == pytest.approx(float(flow(i, j) - flow(j, i)), rel=1e-6, abs=1e-6)
    for sink, probability in nxgrw.sink_probabilities(G).items():
        assert probability == pytest.approx(
            float(sum(flow(i, sink) for i in G)), rel=1e-6, abs=1e-30
        )


@pytest.mark.parametrize("temperature", [300, 100, 77])
def test_flux_is_conserved_in_deep_traps(temperature):
    G = disordered((8, 8, 8), 0.19, temperature=temperature)
    flux = nxgrw.net_flux(G)
    for node in G:
        surplus = flux.out_degree(node, "flux") - flux.in_degree(node, "flux")
        if (role := flux.nodes[node]["role"]) != "sink":
            assert surplus == pytest.approx((role == "source") / 64, abs=1e-10)


def test_a_flux_far_below_the_gross_flow_is_resolved_or_refused(monkeypatch):
    G = graph((0, 1, 1 / 3), (1, 0, 0.7), (1, 2, 1e-40))
    assert nxgrw.net_flux(G, [0], [2])[0][1]["flux"] == close(1, 1e-12)
    monkeypatch.setattr("nxgrw._engine.quantities.passage._MOST_CORRECTIONS", 1)
    with pytest.raises(nxgrw.AccuracyError, match="back and forth"):
        nxgrw.net_flux(disordered((8, 8, 8), 0.19, temperature=60))


def test_pathways_and_bottlenecks():
    G = graph(("s", "a", 3.0), ("s", "b", 1.0), ("a", "t", 4.0), ("a", "b", 1.0), ("b", "t", 1.0))
    paths = nxgrw.pathways(G, ["s"], ["t"])[:3]
    assert ["".join(path.nodes) for path in paths] == ["sat", "sbt", "sabt"]
    assert [path.flux for path in paths] == close([0.6, 0.25, 0.15], 1e-12)
    assert [path.bottleneck for path in paths[:2]] == [("a", "t"), ("s", "b")]


@given(rate_graphs(decades=30))
def test_committor_is_within_its_bound(G):
    last = len(G) - 1
    found = nxgrw.committor(G, [0], [last])
    G.remove_edges_from(list(G.out_edges(0)))
    live = nx.ancestors(G, last)
    nx.set_node_attributes(G, {node: "bulk" if node in live else "sink" for node in G}, "role")
    nodes, matrix = exact_system(G)
    into = [Fraction(G.get_edge_data(node, last, {"rate": 0})["rate"]) for node in nodes]
    exact = (
        dict.fromkeys(G, 0) | dict(zip(nodes, solve_exactly(matrix, into), strict=True)) | {last: 1}
    )
    for node in G:
        assert_near(found[node], exact[node], found.error_bound, Fraction(1))


def finite_difference(G, change, name, conditions, step=1e-6):
    logs = []
    for sign in (1, -1):
        H = G.copy()
        change(H, sign * step)
        nxgrw.set_rates(H, **conditions)
        logs.append(math.log(getattr(nxgrw.time_of_flight(H), name)))
    return (logs[0] - logs[1]) / (2 * step)


def assert_matches_differences(G, nodes, arcs, mean, conditions):
    nxgrw.set_rates(G, **conditions)
    result, name = nxgrw.sensitivities(G, mean=mean), "tau" if mean == "harmonic" else "tau_mean"
    for node in nodes:

        def lift(H, step, node=node):
            H.nodes[node]["energy"] += step

        assert result.energy[node] == pytest.approx(
            finite_difference(G, lift, name, conditions), rel=1e-5, abs=1e-6
        )
    for arc in arcs:

        def strengthen(H, step, arc=arc):
            for i, j in (arc, arc[::-1]):
                H[i][j]["coupling"] *= math.exp(step)

        assert result.coupling[arc] == pytest.approx(
            finite_difference(G, strengthen, name, conditions), abs=1e-6
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nxgrw.ResultWarning")
@given(
    material_graphs(max_sites=5),
    st.sampled_from(["harmonic", "arithmetic"]),
    st.sampled_from(["marcus", "mlj"]),
)
def test_sensitivities_match_finite_differences(G, mean, law):
    conditions = {"field": (4e7, 1e7, 0), "temperature": 250, "disorder_scale": 0.7, "law": law}
    assert_matches_differences(G, G, list(G.edges)[:3], mean, conditions)


@pytest.mark.slow
def test_sensitivities_in_deep_traps():
    G = disordered((8, 8, 8), 0.19, temperature=77)
    result = nxgrw.sensitivities(G)
    nodes = sorted(G, key=lambda node: -abs(result.energy[node]))[:4]
    arcs = sorted(G.edges, key=result.coupling.get)[:4:2]
    assert_matches_differences(G, nodes, arcs, "harmonic", {"temperature": 77})
    assert sum(result.coupling.values()) / 2 == close(-2, 1e-8)


def test_sensitivities_refuse_stale_rates_and_need_a_users_law():
    G = disordered()
    G.nodes[20]["energy"] += 0.1
    with pytest.raises(nxgrw.InputError, match="set_rates"):
        nxgrw.sensitivities(G)

    def law(cost, coupling, *_):
        return coupling * np.exp(-cost)

    nxgrw.set_rates(G, law=law)
    with pytest.raises(nxgrw.InputError, match="law="):
        nxgrw.sensitivities(G)
    assert sum(nxgrw.sensitivities(G, law=law).coupling.values()) / 2 == close(-1, 1e-8)


def test_a_sink_that_is_hardly_ever_reached_keeps_its_bound():
    G = disordered((7, 3, 3), 0.2, seed=4, temperature=77, field=1e7)
    tight = nxgrw.sink_probabilities(G, carriers=2, rtol=1e-12)
    # Here elimination needs no refinement, and is accurate in every component.
    direct = nxgrw.sink_probabilities(G, carriers=2, rtol=1e-4)
    assert dict(tight) == close(dict(direct), 1e-12)


@pytest.mark.parametrize("route", ["elimination", "aggregation"])
def test_tiny_committors_are_bounded_relative_to_themselves(route, monkeypatch):
    monkeypatch.setattr("nxgrw._engine.routes.solver._routes", lambda *_: [route])
    G = graph(*((i, i + 1, 1.0) for i in range(40)), *((i + 1, i, 64.0) for i in range(40)))
    result = nxgrw.committor(G, [0], [40], rtol=1e-13)
    assert within(result[1], Fraction(63, 64**40 - 1), result.error_bound)


def test_sink_probabilities_where_carriers_may_never_arrive():
    G = graph(("a", "out", 1.0), ("a", "pit", 1.0), ("b", "exit", 1.0), ("b", "hole", 1.0))
    ends = (["a", "b"], ["out", "exit"])
    assert sum(nxgrw.sink_probabilities(G, *ends).values()) == close(0.5, 1e-12)
    two = nxgrw.sink_probabilities(G, *ends, carriers=2)
    assert dict(two) == close({"out": 3 / 8, "exit": 3 / 8}, 1e-12)


def test_values_too_small_for_iteration_come_with_a_warning(monkeypatch):
    monkeypatch.setattr("nxgrw._engine.routes.solver._routes", lambda *_: ["aggregation"])
    G = disordered((40, 6, 6), 0.0, field=1e8)
    with pytest.warns(nxgrw.ResultWarning, match="below 1e-30 of the largest"):
        result = nxgrw.committor(G, with_role(G, "sink"), with_role(G, "source"))
    assert 0 < result[36] < 1
