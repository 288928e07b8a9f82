"""Every route against exact solutions, and against elimination where those are out of reach."""

import itertools
import math
import sys

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import nxgrw
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.proof.corrector import StoppingCriteria
from nxgrw._engine.quantities import transient
from nxgrw._engine.quantities.walk import Walk
from nxgrw._engine.routes import aggregation, solver
from nxgrw._engine.routes.cost import Use
from nxgrw._engine.routes.elimination import fronts
from nxgrw._engine.routes.solver import Solver
from nxgrw._engine.routes.spectral import contacts
from nxgrw._engine.routes.spectral.iteration import Spectral
from nxgrw._graph.conversion import to_material
from nxgrw._transport.experiment import set_up
from nxgrw.testing import exact_hitting_times, rate_graphs
from tests.helpers import close, disordered, graph, within


@pytest.fixture(autouse=True)
def _coarsen_even_tiny_graphs(request, monkeypatch):
    if getattr(request.function, "is_hypothesis_test", False):
        monkeypatch.setattr(aggregation, "_COARSEST", 1)


def assert_exact(G, carriers, method, rtol=1e-6):
    times = nxgrw.hitting_times(G, carriers=carriers, method=method, rtol=rtol)
    assert times.error_bound <= rtol
    exact = exact_hitting_times(G, carriers=carriers)
    assert set(times) == set(exact)
    for state, time in exact.items():
        assert within(times[state], time, times.error_bound)


@pytest.mark.parametrize("carriers", [1, 2, 3])
@pytest.mark.parametrize("connected", [True, False])
@given(data=st.data())
def test_auto_is_within_its_bound_over_30_decades(carriers, connected, data):
    G = data.draw(rate_graphs(carriers=carriers, decades=30, connected=connected))
    assert_exact(G, carriers, "auto", 1e-10)


NEED_BALANCE = ("spectral",)
ITERATIVE = [
    ("spectral", 2),
    *itertools.product(["relaxation", "aggregation"], [1, 2, 3]),
]


@pytest.mark.parametrize(("method", "carriers"), ITERATIVE)
@pytest.mark.slow
@given(data=st.data())
def test_iterative_routes_are_right_or_raise_over_30_decades(method, carriers, data):
    reversible = method in NEED_BALANCE
    G = data.draw(rate_graphs(carriers=carriers, decades=30, reversible=reversible))
    try:
        assert_exact(G, carriers, method)
    except nxgrw.AccuracyError:
        assert_exact(G, carriers, "elimination")


@pytest.mark.parametrize(
    ("method", "carriers"),
    [
        pytest.param(method, carriers, marks=[pytest.mark.slow] if carriers > 2 else [])
        for method, carriers in [*ITERATIVE, ("spectral", 3), ("spectral", 4), ("aggregation", 4)]
    ],
)
@pytest.mark.parametrize("connected", [True, False])
@given(data=st.data())
def test_iterative_routes_succeed_on_mild_rates(method, carriers, connected, data):
    reversible = method in NEED_BALANCE
    strategy = rate_graphs(
        carriers=carriers, max_sites=8, reversible=reversible, connected=connected
    )
    assert_exact(data.draw(strategy), carriers, method, 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("carriers", [1, 2])
@given(data=st.data())
def test_qmr_is_proven_like_any_other_route(carriers, data):
    assert_exact(data.draw(rate_graphs(carriers=carriers, max_sites=8)), carriers, "qmr")


@pytest.mark.slow
def test_qmr_gives_no_time_where_it_fails():
    G = disordered((8, 8, 8), 0.19, temperature=100)
    with pytest.raises(nxgrw.AccuracyError, match=r'qmr.*method="auto"'):
        nxgrw.time_of_flight(G, method="qmr")


def test_chain_that_defeats_a_direct_solver():
    forward = [(0, 1, 1.0), (1, 2, 0.3), (2, 3, 1e-18), (3, 4, 1.0)]
    G = graph(*forward, (1, 0, 1e-18), (2, 1, 0.7), (3, 2, 1.0))
    times = nxgrw.hitting_times(G, [4])
    assert times[0] == close(6.67e18, 1e-3)
    assert within(times[0], exact_hitting_times(G, [4])[0], times.error_bound)


def uneven_reorganization():
    G = disordered((14, 14, 14), 0.19)
    for i, j, data in G.edges(data=True):
        data["reorganization"] = 0.23 + 0.1 * (i < j)
    nxgrw.set_rates(G)
    return G


def random_digraph():
    random, size = np.random.default_rng(0), 3000
    heads = np.column_stack((np.arange(1, size + 1) % size, random.integers(0, size, (size, 3))))
    G = graph(*((i, int(j), 10 ** random.uniform(-12, 0)) for i in range(size) for j in heads[i]))
    G.nodes[0]["role"] = "sink"
    return G


@pytest.mark.parametrize(
    ("build", "method"),
    [
        (lambda: disordered((14, 14, 14), 0.0), "relaxation"),
        (lambda: disordered((14, 14, 14), 0.07, field=(5e7, 5e7, 0)), "relaxation"),
        (lambda: disordered((400, 3, 3), 0.0), "aggregation"),
        (lambda: disordered((14, 14, 14), 0.19), "aggregation"),
        (lambda: nxgrw.lattice((14, 14, 14), sigma=0.15, correlated=True, seed=1), "relaxation"),
        (lambda: nxgrw.lattice((14, 14, 14), sigma=0.3, correlated=True, seed=1), "aggregation"),
        (lambda: disordered((14, 14, 14), 0.19, temperature=150), None),
        (lambda: disordered((14, 14, 14), 0.19, field=(5e7, 5e7, 0)), "aggregation"),
        (lambda: disordered((500, 3, 3), 0.19, field=1e8), "aggregation"),
        (uneven_reorganization, "aggregation"),
        (random_digraph, "aggregation"),
    ],
)
def test_one_carrier_off_the_easy_path(build, method, capfd):
    G = build()
    safe = nxgrw.hitting_times(G, method="elimination")
    for route in {"auto", method or "auto"}:
        fast = nxgrw.hitting_times(G, method=route)
        bound = fast.error_bound + safe.error_bound
        assert list(fast.values()) == close(list(safe.values()), bound)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("shape", "carriers", "conditions", "method"),
    [
        ((5, 4, 4), 2, {"temperature": 150}, "spectral"),
        ((5, 4, 4), 2, {"field": (5e7, 5e7, 0)}, "relaxation"),
        ((5, 4, 4), 2, {"field": (5e7, 5e7, 0), "temperature": 120}, "aggregation"),
        ((10, 3, 3), 2, {"field": 3e8}, "relaxation"),
        ((10, 3, 3), 2, {"field": 1.5e8, "temperature": 100}, "aggregation"),
        ((4, 3, 3), 3, {"field": 5e7}, "spectral"),
        ((3, 3, 3), 4, {}, "spectral"),
    ],
)
@pytest.mark.slow
def test_several_carriers_off_the_easy_path(shape, carriers, conditions, method):
    G = disordered(shape, 0.19, **conditions)
    rates, nodes = nxgrw.rate_matrix(G)
    sinks = np.array([G.nodes[node]["role"] == "sink" for node in nodes])
    safe = nxgrw.sparse.hitting_times(rates, sinks, carriers=carriers, method="elimination")
    for route in ("auto", method):
        fast = nxgrw.sparse.hitting_times(rates, sinks, carriers=carriers, method=route)
        assert fast.times == close(safe.times, fast.error_bound + safe.error_bound)


def sparse_graph(tails, heads, directed=False):
    rates = np.random.default_rng(0).uniform(0.5, 1, len(tails))
    matrix = scipy.sparse.csr_array((rates, (tails, heads)), (max(*tails, *heads) + 1,) * 2)
    return matrix if directed else matrix + matrix.T


def shuffled_path(size):
    order = np.random.default_rng(0).permutation(size)
    return sparse_graph(order[:-1], order[1:])


def random_tree(size):
    children = np.arange(1, size)
    return sparse_graph(children, np.random.default_rng(0).integers(children))


def expander(size):
    tails = np.tile(np.arange(size), 5)
    heads = np.append(
        np.roll(tails[:size], -1), np.random.default_rng(0).integers(size, size=4 * size)
    )
    return sparse_graph(tails, heads, directed=True)


@pytest.mark.parametrize(
    ("build", "size", "method"),
    [
        (shuffled_path, 30_000, "elimination"),
        (random_tree, 30_000, "elimination"),
        (expander, 50, "elimination"),
        (expander, 2400, "relaxation"),
    ],
)
def test_the_route_follows_the_shape_and_not_the_size(build, size, method, monkeypatch):
    monkeypatch.setattr(fronts, "_dissection", lambda *_: pytest.fail("it needs no METIS"))
    rates, sinks = build(size), np.arange(size) == 0
    found = nxgrw.sparse.hitting_times(rates, sinks)
    assert found.method == method
    generator = scipy.sparse.diags_array(rates.sum(axis=1)) - rates
    residual = (generator @ found.times)[~sinks] - 1
    assert np.abs(residual).max() < 1e-4


def test_many_solves_favour_factors():
    system = Walk(
        to_material(disordered((18, 18, 18), 0.0)).arcs(), np.arange(18**3) < 18**2
    ).system(1)
    routes = [solver.Solver(system, use=Use(solves)).corrector().name for solves in (1, 2, 100)]
    assert routes == ["relaxation", "aggregation", "elimination"]


def test_a_hub_keeps_only_its_fastest_arcs_for_the_groups():
    rates = sparse_graph(np.zeros(4999, int), np.arange(1, 5000)).tocoo()
    chain = Walk(Arcs(5000, rates.row, rates.col, rates.data), np.arange(5000) == 4999).chain
    starts, targets = aggregation._strong_arcs(chain)
    fastest = np.argsort(-chain.rates[: chain.starts[1]])[: aggregation._MOST_STRONG]
    assert targets[: starts[1]].tolist() == chain.targets[fastest].tolist()


def test_spectral_with_isolated_molecules():
    G = disordered((5, 4, 4), 0.15)
    G.remove_edges_from([arc for arc in G.edges if {20, 21, 40} & set(arc)])
    fast = nxgrw.hitting_times(G, carriers=2, method="spectral")
    safe = nxgrw.hitting_times(G, carriers=2, method="elimination")
    assert fast[frozenset({20, 40})] == math.inf
    assert list(fast.values()) == close(list(safe.values()), 2e-6)


@pytest.mark.slow
def test_77_kelvin_on_20_cubed():
    result = nxgrw.time_of_flight(disordered((20, 20, 20), 0.19, temperature=77), rtol=1e-10)
    assert result.error_bound <= 1e-10
    assert result.tau > 1e20


def test_a_broken_route_is_caught_and_replaced(monkeypatch):
    G = disordered((14, 14, 14), 0.19)
    monkeypatch.setattr(solver, "_routes", lambda *_: ["aggregation", "elimination"])
    right = nxgrw.time_of_flight(G)
    monkeypatch.setattr(
        aggregation.Aggregation, "solve", lambda self, rhs, *_: np.full(len(rhs), right.tau)
    )
    result = nxgrw.time_of_flight(G)
    assert (right.method, result.method) == ("aggregation", "elimination")
    assert result.tau == close(right.tau, 2e-6)
    with pytest.raises(nxgrw.AccuracyError, match="aggregation"):
        nxgrw.time_of_flight(G, method="aggregation")


def test_relaxation_gives_up_on_a_long_diffusive_film():
    with pytest.raises(nxgrw.AccuracyError, match="relaxation: it stalled"):
        nxgrw.time_of_flight(disordered((400, 3, 3), 0.0), method="relaxation")


def test_elimination_without_metis(monkeypatch):
    G = disordered((8, 8, 8), 0.19)
    right = nxgrw.time_of_flight(G).tau
    monkeypatch.setitem(sys.modules, "pymetis", None)
    assert nxgrw.time_of_flight(G).tau == close(right, 1e-9)


@pytest.mark.parametrize("rate", [1e-300, 1e-150, 1e150, 1e300])
def test_extreme_units(rate):
    G = graph((0, 1, rate), (1, 0, 3 * rate), (1, 2, rate))
    times = nxgrw.hitting_times(G, [2])
    assert within(times[0], exact_hitting_times(G, [2])[0], times.error_bound)


def test_a_time_beyond_a_double_is_an_error_and_not_infinity():
    G = graph(*((i, i + 1, 1e-100) for i in range(5)), *((i + 1, i, 1.0) for i in range(4)))
    with pytest.raises(nxgrw.AccuracyError):
        nxgrw.hitting_times(G, [5])


def test_the_tightest_tolerance_is_reached():
    result = nxgrw.time_of_flight(disordered((8, 8, 8), 0.19), rtol=solver.SMALLEST_RTOL)
    assert result.error_bound <= solver.SMALLEST_RTOL


@pytest.mark.slow
def test_results_do_not_depend_on_threads(monkeypatch):
    rates = scipy.sparse.diags_array([np.linspace(1, 2, 399)] * 2, offsets=[1, -1])
    found = []
    for threads in "13":
        monkeypatch.setenv("NXGRW_NUM_THREADS", threads)
        found.append(nxgrw.sparse.hitting_times(rates, np.arange(400) == 0, carriers=2).times)
    assert found[0] == close(found[1], 2e-6)


def test_a_long_elimination_is_offered_with_its_cost(monkeypatch):
    monkeypatch.setitem(solver._MOST_OPERATIONS, "elimination", 1e3)
    monkeypatch.setattr(solver, "_routes", lambda *_: ["elimination"])
    with pytest.raises(nxgrw.Error, match=r'method="elimination".* minutes and .* GB'):
        nxgrw.time_of_flight(disordered(), carriers=2)


@pytest.mark.parametrize(("carriers", "depth"), [(2, 4.8), (3, 1.1)])
@pytest.mark.slow
def test_solving_for_close_pairs_saves_products_on_a_real_film(
    thiophene, monkeypatch, carriers, depth
):
    G = nxgrw.slab(nxgrw.read_votca(thiophene))
    G.remove_nodes_from([node for node, x in G.nodes(data="x") if x >= depth])
    G = G.subgraph(max(nx.strongly_connected_components(G), key=len)).copy()
    sinks = [node for node, x in G.nodes(data="x") if x > depth - 0.4]
    products, apply = [], Spectral._apply
    monkeypatch.setattr(Spectral, "_apply", lambda *a: products.append(1) or apply(*a))
    rates, nodes = nxgrw.rate_matrix(G)
    rates = rates.tocoo()
    walk = Walk(Arcs(len(G), rates.row, rates.col, rates.data), np.isin(nodes, sinks), carriers)

    def step_of_a_transient():
        system = walk.system(carriers)
        route = solver.Solver(system, "spectral").corrector().with_decay(3e7)
        route.solve(
            np.random.default_rng(0).normal(size=system.size),
            True,
            StoppingCriteria(1e-20, np.full(1, 1e-6)),
        )

    step_of_a_transient()
    with_pairs = len(products)
    products.clear()
    monkeypatch.setattr(contacts, "_PAIRS_PER_SITE", 0)
    step_of_a_transient()
    assert with_pairs < 0.8 * len(products)


def test_close_pairs_have_the_rows_of_the_state_matrix():
    rates = nxgrw.rate_matrix(disordered((4, 3, 3), 0.15))[0].tocoo()
    walk = Walk(Arcs(36, rates.row, rates.col, rates.data), np.arange(36) >= 27, 2)
    ranks, _, _, matrix = contacts.close_pairs(walk.chain)
    states = walk.system(2).explicit
    whole = np.diag(states.total_rates()) - states.matrix().toarray()
    assert len(ranks) == 2 * 27
    np.testing.assert_allclose(matrix.toarray(), whole[np.ix_(ranks, ranks)], rtol=1e-12)


def test_a_transient_finds_its_close_pairs_once(monkeypatch):
    searched = []
    search = contacts.close_pairs
    monkeypatch.setattr(contacts, "close_pairs", lambda chain: searched.append(1) or search(chain))
    monkeypatch.setattr(solver, "_routes", lambda *_: ["spectral"])
    nxgrw.transient(disordered((4, 3, 3), 0.1), carriers=2)
    assert len(searched) == 1


@pytest.mark.slow
def test_a_rough_tensor_among_deep_guests_needs_no_factors(monkeypatch):
    host = nxgrw.lattice((24, 24, 24), sigma=0.05, seed=0, periodic=True, cutoff=1.0)
    G = nxgrw.blend(host, guests=0.33, guest_depth=0.4, seed=0)
    routes = []
    build = solver.Solver._build
    monkeypatch.setattr(
        solver.Solver, "_build", lambda self, route: routes.append(route) or build(self, route)
    )
    exact = nxgrw.steady_state(G).mobility_tensor.diagonal()
    assert set(routes) == {"elimination"}
    routes.clear()
    rough = nxgrw.steady_state(G, rtol=1e-3).mobility_tensor.diagonal()
    assert routes[-1] == "aggregation"
    assert rough == pytest.approx(exact, rel=1e-3, abs=0)


def test_multigrid_is_aggregation_by_another_name():
    G = disordered((8, 6, 6), field=(5e7, 5e7, 0))
    named, same = (nxgrw.time_of_flight(G, method=name) for name in ("multigrid", "aggregation"))
    assert (named.method, named.tau) == ("multigrid", close(same.tau, 1e-9))


def test_a_real_films_transient_takes_its_backbone_before_an_elimination_that_fills_in(thiophene):
    """On a film of 200 nm, elimination took three times as long and five times the memory."""
    routes = []
    for copies in ((1, 1, 1), (2, 2, 2)):
        film = nxgrw.Film(thiophene, repeat=copies).graph(electrodes=True)
        experiment = set_up(to_material(film), None, None, 1)
        system, _ = experiment.walk.start_from(experiment.sources)
        routes.append(Solver(system, use=transient._USE).corrector().name)
    assert routes == ["elimination", "backbone"]
