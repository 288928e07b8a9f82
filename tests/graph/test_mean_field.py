import warnings

import networkx as nx
import numpy as np
import pytest
import scipy.constants
from hypothesis import given
from hypothesis import strategies as st

import nxgrw
from nxgrw._engine.quantities.sampling import budget
from nxgrw.testing import crystal_graphs
from tests.helpers import close, disordered, graph

THERMAL = scipy.constants.k * 300 / scipy.constants.e


def box_of(case):
    return disordered(case["shape"], case["sigma"], case["seed"], True, field=case["field"])


@pytest.mark.parametrize("index", range(5))
def test_reference_mobilities(materials, index):
    case = materials["mean_field"][index]
    result = nxgrw.steady_state(box_of(case), density=case["density"])
    mobility = result.mobility if case["field"] else result.mobility_tensor[0, 0]
    assert mobility == close(case["mobility"], 1e-6)
    assert sum(result.occupation.values()) == close(case["density"] * np.prod(case["shape"]), 1e-10)
    assert (result.mobility_error_bound, result.approximation) == (None, "mean field")
    assert result.equation_error <= 1e-6


@pytest.mark.slow
@given(crystal_graphs(), st.sampled_from([1e6, 1e8]))
def test_a_vanishing_density_gives_one_carrier(G, field):
    nxgrw.set_rates(G, field=field)
    assert nxgrw.steady_state(G, density=1e-14).mobility == close(
        nxgrw.steady_state(G).mobility, 2e-6
    )


@given(crystal_graphs(energy_range=0), st.floats(0.001, 0.95))
def test_equal_energies_leave_the_share_of_vacant_sites(G, density):
    alone = nxgrw.steady_state(G).mobility_tensor.diagonal()
    crowded = nxgrw.steady_state(G, density=density).mobility_tensor.diagonal()
    assert crowded == close((1 - density) * alone, 2e-6)


@pytest.mark.slow
@given(crystal_graphs(), st.sampled_from([1e-6, 0.02, 0.9]))
def test_a_weak_field_gives_the_tensor_in_a_cell_and_its_supercell(G, density):
    expected = nxgrw.steady_state(G, density=density).mobility_tensor[1, 1]
    nxgrw.set_rates(G, field=(0, 100, 0))
    for cell in (G, nxgrw.repeat(G, (2, 2, 1))):
        assert nxgrw.steady_state(cell, density=density).mobility == close(expected, 1e-4)


def worst_imbalance(G, p):
    flows = [(i, j, rate * p[i] * (1 - p[j])) for i, j, rate in G.edges(data="rate")]
    out, into = dict.fromkeys(G, 0.0), dict.fromkeys(G, 0.0)
    for i, j, flow in flows:
        out[i], into[j] = out[i] + flow, into[j] + flow
    # A double near 1 does not say how vacant its site is.
    return max(abs(out[n] / into[n] - 1) for n in G if into[n] and p[n] < 1 - 1e-9)


@pytest.mark.parametrize("density", [1e-12, 1e-3, 0.9])
@pytest.mark.parametrize("field", [1e7, 3e8])
@pytest.mark.parametrize("law", ["marcus", "miller-abrahams"])
def test_it_converges_in_strong_disorder(density, field, law):
    G = disordered((10, 10, 10), 8 * THERMAL, periodic=True, field=field, law=law)
    assert worst_imbalance(G, nxgrw.steady_state(G, density=density).occupation) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(("density", "field"), [(1e-12, 3e8), (1e-2, 1e7), (0.9, 1e8)])
def test_it_converges_on_a_real_film(thiophene, density, field):
    G = nxgrw.read_votca(thiophene, carrier_type="electron")
    nxgrw.set_rates(G, temperature=260, field=field)
    assert worst_imbalance(G, nxgrw.steady_state(G, density=density).occupation) < 1e-5


def test_the_fermi_level_and_the_transport_energy():
    G = disordered((6, 6, 6), periodic=True)
    rest = nxgrw.steady_state(G, density=0.05)
    energies = np.array([energy for _, energy in G.nodes(data="energy")])
    fermi_dirac = 1 / (1 + np.exp((energies - rest.fermi_level) / THERMAL))
    assert list(rest.occupation.values()) == close(fermi_dirac, 1e-9)
    nxgrw.set_rates(G, field=5e7)
    result = nxgrw.steady_state(G, density=0.05)
    p, arcs = result.occupation, list(G.edges(data=True))
    currents = [arc["rate"] * p[i] * (1 - p[j]) * arc["dx"] for i, j, arc in arcs]
    levels = [(energies[i] + energies[j]) / 2 for i, j, _ in arcs]
    assert result.transport_energy == close(np.average(levels, weights=currents), 1e-7)
    assert rest.fermi_level < rest.transport_energy < result.transport_energy + 0.02
    assert result.density_cm3 == close(5e19, 1e-12)


def test_a_one_way_ring_is_the_asymmetric_exclusion_process():
    G = graph(*((i, (i + 1) % 5, 2.0) for i in range(5)))
    for *_, arc in G.edges(data=True):
        arc["dx"] = 1.0
    assert nxgrw.steady_state(G, density=0.3).velocity[0] == close(1.4, 1e-6)


def test_no_number_without_convergence(monkeypatch):
    monkeypatch.setattr("nxgrw._engine.quantities.periodic.mean_field._STAGE_STEPS", 1)
    with pytest.raises(nxgrw.AccuracyError, match="did not converge"):
        nxgrw.steady_state(disordered(periodic=True, field=1e8), density=0.1)


@pytest.mark.parametrize("density", [-0.1, 1, 1e18, "low"])
def test_a_density_is_per_site(density):
    with pytest.raises(nxgrw.InputError, match="density"):
        nxgrw.steady_state(disordered(periodic=True), density=density)


@pytest.mark.slow
@pytest.mark.parametrize("index", range(2))
def test_bulk_monte_carlo_against_the_reference(materials, index):
    case = materials["bulk_monte_carlo"][index]
    result = nxgrw.bulk_monte_carlo(box_of(case), carriers=case["carriers"], hops=3e6, seed=0)
    error = np.hypot(result.standard_error, case["accuracy"] * case["mobility"])
    assert abs(result.mobility - case["mobility"]) < 3 * error


@pytest.mark.slow
def test_the_standard_error_is_honest_against_exact_exclusion():
    G = disordered((3, 3, 3), 0.06, periodic=True, field=5e7)
    states = nxgrw.state_graph(G, 2)
    for before, after, arc in states.edges(data=True):
        arc["dx"] = G.edges[*(before - after), *(after - before)]["dx"]
    exact = nxgrw.steady_state(states).velocity[0] / 2 / 5e7 * 1e-5
    runs = [nxgrw.bulk_monte_carlo(G, carriers=2, hops=50_000, seed=seed) for seed in range(60)]
    deviations = [(run.mobility - exact) / run.standard_error for run in runs]
    assert abs(np.mean(deviations)) < 0.45
    assert 0.75 < np.std(deviations) < 1.3


def test_one_carrier_in_a_crystals_cell_and_any_number_of_threads(monkeypatch):
    G = nxgrw.lattice((3, 3, 3), periodic=True).subgraph([0]).copy()
    G.graph.update(cell_ax=1.0, field_x=1e7)
    G.add_edge(0, 0, rate=3e12, dx=1.0, dy=0.0, dz=0.0)
    assert nxgrw.bulk_monte_carlo(G, hops=1000).mobility == close(3, 1e-12)
    G, results = disordered(periodic=True, field=5e7), []
    for threads in "12":
        monkeypatch.setenv("NXGRW_NUM_THREADS", threads)
        results.append(nxgrw.bulk_monte_carlo(G, carriers=5, hops=10**5, seed=1))
    assert results[0] == results[1]


@pytest.mark.parametrize(("carriers", "mobility"), [(3, 2.22e-7), (10, 1.206e-6), (30, 6.58e-6)])
def test_by_default_thiophenes_box_is_sampled_to_two_percent(thiophene, carriers, mobility):
    G = nxgrw.read_votca(thiophene)
    nxgrw.set_rates(G, field=1e8)
    result = nxgrw.bulk_monte_carlo(G, carriers=carriers, seed=0)
    assert result.standard_error <= 0.02 * result.mobility
    assert result.mobility == close(mobility, 0.07)


def test_a_drift_beyond_the_budget_stops_early(monkeypatch):
    monkeypatch.setattr(budget, "MOST_WORK", 1e7)
    G = disordered(sigma=0.0, periodic=True, field=5e7)
    with pytest.warns(nxgrw.ResultWarning, match="short of a precision of 1e-05"):
        result = nxgrw.bulk_monte_carlo(G, precision=1e-5, seed=0)
    assert result.mobility == close(nxgrw.steady_state(G).mobility, 0.03)
    with pytest.raises(nxgrw.InputError, match="not both"):
        nxgrw.bulk_monte_carlo(G, hops=1000, precision=0.1)


def test_a_box_with_no_hop_along_the_field_does_not_use_up_the_budget(monkeypatch):
    monkeypatch.setattr(budget, "MOST_WORK", 1e8)
    G = disordered((4, 4, 4), sigma=0.0, periodic=True, field=5e7)
    G.remove_edges_from([(i, j) for i, j, dx in G.edges(data="dx") if dx])
    G = G.subgraph(nx.descendants(G, 0) | {0}).copy()
    with pytest.warns(nxgrw.ResultWarning, match="the mobility is unknown"):
        result = nxgrw.bulk_monte_carlo(G, seed=0)
    assert result.hops < 10**7


@pytest.mark.parametrize("method", ["auto", "blocks"])
def test_a_seed_fixes_the_drift_whatever_the_threads(method, monkeypatch):
    G, results = disordered(sigma=0.15, periodic=True, field=5e7), []
    for threads in "13":
        monkeypatch.setenv("NXGRW_NUM_THREADS", threads)
        results.append(nxgrw.bulk_monte_carlo(G, carriers=3, method=method, seed=1))
    assert results[0] == results[1]


def test_bulk_monte_carlo_says_when_it_cannot_be_trusted():
    with pytest.warns(nxgrw.ResultWarning, match="unreliable"):
        result = nxgrw.bulk_monte_carlo(
            disordered((8, 8, 8), 0.19, periodic=True, field=1e7), hops=3000, seed=0
        )
    assert np.isnan([result.mobility, result.standard_error]).all()
    with pytest.raises(nxgrw.InputError, match="needs a field"):
        nxgrw.bulk_monte_carlo(disordered(periodic=True))
    with pytest.raises(nxgrw.InputError, match="no vacant site"):
        nxgrw.bulk_monte_carlo(disordered(periodic=True, field=1e7), carriers=80)


@pytest.mark.slow
def test_runs_that_have_not_filled_a_trap_are_not_pooled(cases):
    G, misses = nx.read_graphml(cases / "one_trap.graphml"), 0
    for seed in range(20):
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            result = nxgrw.bulk_monte_carlo(G, carriers=2, hops=10**6, seed=seed)
        missed = abs(result.mobility - 0.045408) > 2.2 * result.standard_error
        assert not missed or warned or abs(result.mobility / 0.045408 - 1) < 0.01
        misses += missed
    assert misses <= 4
