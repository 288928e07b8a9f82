import mpmath
import numpy as np
import pytest
import scipy.sparse.linalg
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import nxgrw
from nxgrw._engine.routes import aggregation
from nxgrw.testing import rate_graphs
from tests.helpers import close, disordered, exact_system, graph, with_role

# These films are meant as they are.
pytestmark = pytest.mark.filterwarnings("ignore:.*too narrow")


def integral(result, values):
    return np.trapezoid(values * result.times, np.log(result.times)) + values[0] * result.times[0]


@pytest.mark.slow
@given(st.data(), st.integers(1, 3))
def test_matches_the_dense_master_equation(data, carriers):
    G = data.draw(rate_graphs(carriers=carriers, decades=3))
    result = nxgrw.transient(G, carriers=carriers)
    dense = nxgrw.master_equation(G, carriers=carriers, rtol=1e-7)
    assert result.survival[::7] == pytest.approx(dense.survival(result.times[::7]), abs=1e-6)


@pytest.mark.slow
@given(rate_graphs(decades=12))
def test_survival_integrates_to_the_mean_on_stiff_graphs(G):
    result = nxgrw.transient(G)
    assert integral(result, result.survival) == close(nxgrw.time_of_flight(G).tau_mean, 1e-4)


@pytest.mark.parametrize(
    ("shape", "carriers", "conditions"),
    [
        ((8, 8, 8), 1, {}),
        ((8, 8, 8), 1, {"temperature": 150}),
        ((5, 4, 4), 2, {"field": 5e7}),
        ((5, 4, 4), 2, {"field": (5e7, 5e7, 0)}),
    ],
)
def test_integrals_on_a_disordered_film(shape, carriers, conditions):
    G = disordered(shape, 0.19, **conditions)
    result = nxgrw.transient(G, carriers=carriers)
    assert result.error_estimate <= 1e-6
    assert integral(result, result.survival) == close(
        nxgrw.time_of_flight(G, carriers=carriers).tau_mean, 1e-5
    )
    assert integral(result, result.density) == close(1, 1e-4)
    assert integral(result, result.current) == close(result.displacement, 1e-4)
    if carriers == 1:
        assert result.displacement == close(7, 1e-6)
        assert result.times[-1] / result.times[0] > 1e12


def test_a_fast_decay_is_never_left_to_elimination(monkeypatch):
    G = disordered((5, 4, 4), 0.0, field=(5e7, 5e7, 0))
    sizes, factor = [], aggregation.Elimination
    monkeypatch.setattr(
        aggregation, "Elimination", lambda c, f: sizes.append(c.size) or factor(c, f)
    )
    nxgrw.transient(G, carriers=2)
    assert max(sizes) <= aggregation._COARSEST


def test_displacement_of_two_carriers_in_single_file():
    G = graph((0, 1, 1.0), (1, 2, 1.0))
    for node in G:
        G.nodes[node]["x"] = 3.0 * node
    result = nxgrw.transient(G, [0, 1], [2], carriers=2, times=[0, 1])
    assert result.displacement == close(1.5, 1e-6)
    assert result.current == close(1.5 * np.exp([0, -1]), 1e-6)


@pytest.mark.parametrize("carrier_type", ["hole", "electron"])
def test_the_current_is_positive_for_either_charge(carrier_type):
    G = nxgrw.lattice((8, 3, 3), carrier_type=carrier_type)
    nxgrw.set_rates(G, field=5e7)
    result = nxgrw.transient(G)
    assert (result.current[result.survival > 1e-6] > 0).all()


def test_a_sharp_front_has_erlangs_distribution():
    result = nxgrw.transient(graph(*((i, i + 1, 2.0) for i in range(200))), [0], [200])
    erlang = scipy.stats.gamma(200, scale=0.5)
    assert result.current is None
    assert result.survival == pytest.approx(erlang.sf(result.times), abs=1e-6)
    assert result.density == pytest.approx(erlang.pdf(result.times), abs=1e-6)
    assert [result.quantile(q) for q in (0.01, 0.5)] == close(erlang.ppf([0.01, 0.5]), 1e-5)


def test_a_poor_estimate_is_refused(monkeypatch):
    monkeypatch.setattr("nxgrw._engine.quantities.window.MOST_STEPS", 2)
    with pytest.raises(nxgrw.AccuracyError, match="estimated error"):
        nxgrw.transient(disordered((3, 3, 3)))


def test_refusals():
    G = graph((0, 1, 1.0))
    with pytest.raises(nxgrw.InputError, match="times"):
        nxgrw.transient(G, [0], [1], times=[-1])
    with pytest.raises(nxgrw.InputError, match="probability"):
        nxgrw.transient(G, [0], [1]).quantile(1)


def exact_curves(G, times):
    """Survival and current from the eigenvectors, in 70 digits."""
    nodes, matrix = exact_system(G)
    sources = [nodes.index(node) for node in with_role(G, "source")]
    with mpmath.workdps(70):
        rows = [[mpmath.mpf(x.numerator) / x.denominator for x in row] for row in matrix]
        rates, modes = mpmath.eig(mpmath.matrix(rows))
        drifts = [sum(mpmath.mpf(a["rate"]) * a["dx"] for a in G[i].values()) for i in nodes]
        start = [sum(modes[i, k] for i in sources) / len(sources) for k in range(len(nodes))]
        decays = mpmath.matrix(
            [[p * mpmath.exp(-k * t) for p, k in zip(start, rates, strict=True)] for t in times]
        )
        return [
            np.array([float(mpmath.re(value)) for value in decays * mpmath.lu_solve(modes, column)])
            for column in ([1] * len(nodes), drifts)
        ]


@pytest.mark.slow
def test_a_cold_films_current_is_right_or_nan():
    G = disordered((5, 3, 3), 0.2, temperature=77, field=1e7)
    result = nxgrw.transient(G, times=np.geomspace(1e-14, 1e12, 200))
    survival, current = exact_curves(G, result.times)
    assert np.abs(result.survival - survival).max() <= result.error_estimate
    given = np.isfinite(result.current) & (survival > 1e-5)
    assert 0.7 < given.sum() / (survival > 1e-5).sum() < 1
    assert result.current[given] == close(current[given], 0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "sigma", "seed", "temperature", "field"),
    [
        ((4, 3, 3), 0.2, 0, 77, 1e7),
        ((4, 3, 3), 0.15, 17, 60, 1e6),
        ((8, 2, 2), 0.15, 29, 90, 0),
        ((8, 2, 2), 0.25, 26, 100, 2e7),
    ],
)
def test_at_any_rtol_the_current_is_within_a_tenth_or_nan(
    shape, sigma, seed, temperature, field, monkeypatch
):
    periodic = (False, shape[1] > 2, shape[2] > 2)
    G = disordered(shape, sigma, seed, periodic, temperature=temperature, field=field)
    times = np.geomspace(1e-15, 30 * max(nxgrw.hitting_times(G).values()), 300)
    survival, current = exact_curves(G, times)
    monkeypatch.setattr(aggregation, "_COARSEST", 3)
    for routes in (["elimination"], ["aggregation", "elimination"]):
        monkeypatch.setattr("nxgrw._engine.routes.solver._routes", lambda *_, r=routes: list(r))
        for rtol in 10.0 ** -np.arange(2, 9):
            result = nxgrw.transient(G, times=times, rtol=rtol)
            assert np.abs(result.survival - survival).max() <= result.error_estimate
            given = np.isfinite(result.current) & (survival > 2e-4)
            assert given.sum() > 30
            assert result.current[given] == close(current[given], 0.1)


@pytest.mark.parametrize("rates", [(1.0, 1.0, 1.0), (0.3, 0.1 + 0.2, 0.3), (1, 1 + 1e-13, 1, 1)])
def test_nearly_equal_rates_in_a_row(rates):
    G, ends = graph(*((i, i + 1, rate) for i, rate in enumerate(rates))), ([0], [len(rates)])
    result = nxgrw.transient(G, *ends)
    erlang = scipy.stats.gamma(len(rates), scale=1 / rates[0]).sf(result.times)
    assert np.abs(result.survival - erlang).max() <= result.error_estimate
    assert nxgrw.master_equation(G, *ends).survival(result.times) == pytest.approx(erlang, abs=1e-9)


@pytest.mark.parametrize("field", [5e7, 1e8, 1.3e8, 2e8])
def test_two_carriers_in_a_strong_field(field):
    G = disordered((7, 3, 3), 0.0, field=field)
    result = nxgrw.transient(G, carriers=2, times=np.linspace(0, 3e-12, 31))
    states = nxgrw.state_graph(G, 2)
    generator, nodes = nxgrw.generator_matrix(states)
    roles = np.array([states.nodes[node]["role"] for node in nodes])
    inside = generator[roles != "sink"][:, roles != "sink"]
    start = (roles[roles != "sink"] == "source") / 36
    exact = scipy.sparse.linalg.expm_multiply(inside.T, start, 0, 3e-12, 31).sum(axis=1)
    assert np.abs(result.survival - exact).max() <= result.error_estimate


@pytest.mark.parametrize("shape", [(18, 18, 18), (400, 4, 4)])
@pytest.mark.slow
def test_large_films_agree_with_plain_elimination(shape, monkeypatch):
    G = disordered(shape, 0.08, field=5e7)
    result = nxgrw.transient(G)
    monkeypatch.setattr("nxgrw._engine.routes.solver._routes", lambda *_: ["elimination"])
    monkeypatch.setattr("nxgrw._engine.quantities.resolvent._WORTH_PROJECTING", np.inf)
    exact = nxgrw.transient(G, times=result.times, rtol=1e-8)
    assert np.abs(result.survival - exact.survival).max() <= result.error_estimate


@pytest.mark.parametrize("field", [1e7, 5e7])
@pytest.mark.slow
def test_the_kink_of_a_micrometre_film_gives_the_bulk_mobility(field):
    result = nxgrw.transient(disordered((1000, 3, 3), 0.0, field=field))
    bulk = nxgrw.steady_state(disordered((3, 3, 3), 0.0, periodic=True, field=field))
    assert result.mobility == close(bulk.mobility, 0.1)
    assert (result.dispersive, result.no_kink) == (False, None)
    assert result.slopes[1] < -5 < -0.01 < result.slopes[0]


@pytest.mark.slow
def test_strong_disorder_is_dispersive_and_its_tangents_are_drawn():
    G = disordered((50, 10, 10), 0.12, field=5e7)
    result = nxgrw.transient(G)
    assert result.dispersive
    assert result.slopes[1] < -1 < result.slopes[0] < -0.2
    assert nxgrw.transient(G, times=[1e-9]).transit_time == result.transit_time
    for tangent in nxgrw.plots.transient(result).lines[1:3]:
        logs = np.log(tangent.get_xydata())
        height = np.exp(np.interp(np.log(result.transit_time), *logs.T))
        assert height == close(np.interp(result.transit_time, result.times, result.current), 1.5)


@pytest.mark.parametrize(
    ("shape", "field", "reason"), [((8, 4, 4), 5e7, "only 7 hops"), ((60, 3, 3), 1e6, "diffusion")]
)
def test_no_kink_no_number(shape, field, reason):
    result = nxgrw.transient(disordered(shape, 0.05, field=field))
    assert (result.transit_time, result.slopes, result.mobility, result.dispersive) == (None,) * 4
    assert reason in result.no_kink


def assert_tangents_follow(result):
    kink = result._kink
    times = kink.time * np.array([1 / 2, 1, 2])
    corner = kink.current * np.array([2 ** -kink.slopes[0], 1, 2 ** kink.slopes[1]])
    assert np.abs(np.log(np.interp(times, result.times, result.current) / corner)).max() < 0.8


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_knee_after_a_drop_into_traps(seed):
    G = nxgrw.lattice((60, 6, 6), decay_length=0.3, sigma=0.02, seed=seed)
    for site in np.random.default_rng(seed).choice(len(G), len(G) // 100, replace=False).tolist():
        G.nodes[site]["energy"] -= 0.3
    nxgrw.set_rates(G, field=5e7)
    result = nxgrw.transient(G)
    assert result.quantile(0.05) < result.transit_time < result.quantile(0.5)
    assert not result.dispersive
    assert_tangents_follow(result)


def test_no_kink_is_read_where_the_curve_is_straight():
    G = nxgrw.lattice((40, 8, 8), sigma=0.06, seed=0, distribution="exponential")
    nxgrw.set_rates(G, field=5e7)
    result = nxgrw.transient(G)
    assert result.transit_time < result.quantile(0.1)
    assert_tangents_follow(result)
