"""How far errors in the data move a result, and whose errors those are."""

import json
import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy

import nxgrw
from examples.shapes import blend, energies_of, grid, independent, smoothed
from nxgrw._graph.conversion import to_material
from nxgrw._physics.data_errors.energies import TrueEnergies
from nxgrw._physics.energies.energy_fit import EnergyFit, unfitted_correlation
from nxgrw._transport.uncertainty.interval import interval_of_draws
from tests.helpers import close, disordered

slow = pytest.mark.slow
TINY = 1e-6


def log_value(G, measure, carriers):
    conditions = {key: G.graph[key] for key in ("field", "temperature", "disorder_scale")}
    nxgrw.set_rates(G, **conditions)
    if measure == "tof":
        return math.log(nxgrw.time_of_flight(G, carriers=carriers, rtol=1e-10).tau)
    steady = nxgrw.steady_state(G, rtol=1e-10)
    return math.log(steady.mobility or np.trace(steady.mobility_tensor))


def slope(G, attributes, key, measure, carriers, step=1e-5):
    """By finite differences, for a change in `key` of all these `attributes` at once."""
    ends = []
    for change in (step, -2 * step, step):
        for data in attributes:
            data[key] = data[key] * math.exp(change) if key == "coupling" else data[key] + change
        ends.append(log_value(G, measure, carriers))
    return (ends[0] - ends[1]) / (2 * step)


@slow
@pytest.mark.parametrize(
    ("measure", "field", "carriers"),
    [
        ("tof", 5e7, 1),
        pytest.param("tof", 5e7, 2, marks=slow),
        pytest.param("tof", 0, 3, marks=slow),
        pytest.param("steady", 5e7, 1, marks=slow),
        pytest.param("steady", 0, 1, marks=slow),
    ],
)
def test_33_the_shares_are_those_of_finite_differences(measure, field, carriers):
    G = grid((3, 3, 3), (0.01, 0.003, 0.02), independent((3, 3, 3), 0.1, 0), spread=0.5)
    if measure == "tof":
        G = nxgrw.slab(G)
    G = nx.relabel_nodes(G, {node: ("site", 7 * node % 27) for node in G})
    nxgrw.set_rates(G, field=field, temperature=250, disorder_scale=0.8)
    options = {"measure": measure, "carriers": carriers, "samples": 2}

    by_energy = pd.Series([slope(G, [G.nodes[n]], "energy", measure, carriers) ** 2 for n in G])
    shares = nxgrw.data_uncertainty(G, energy_error=TINY, **options).worth_recomputing.to_dict()
    assert [shares[node] for node in G] == pytest.approx(by_energy / by_energy.sum(), abs=1e-3)

    by_node = dict.fromkeys(G, 0.0)
    for i, j in list(G.edges):
        if i < j:
            square = slope(G, [G[i][j], G[j][i]], "coupling", measure, carriers) ** 2
            by_node[i] += square / 2
            by_node[j] += square / 2
    of_lambda = (0.02 * slope(G, list(G.edges.values()), "reorganization", measure, carriers)) ** 2
    total = sum(by_node.values()) + of_lambda
    errors = {"coupling_error": TINY, "reorganization_error": 0.02 * TINY}
    result = nxgrw.data_uncertainty(G, **errors, **options)
    assert result.shares["reorganization"] == close(of_lambda / total, 1e-3)
    expected = {node: (by_node[node] + of_lambda / 27) / total for node in G}
    assert result.worth_recomputing.to_dict() == pytest.approx(expected, abs=1e-3)


@slow
def test_a_small_error_agrees_with_the_first_order_formula():
    G = disordered(field=5e7)
    slopes = nxgrw.sensitivities(G)
    of_energies = 0.002**2 * sum(value**2 for value in slopes.energy.values())
    of_couplings = 0.1**2 * sum(value**2 for value in slopes.coupling.values()) / 2
    result = nxgrw.data_uncertainty(G, energy_error=0.002, coupling_error=0.1, samples=800)
    total = of_energies + of_couplings
    assert np.log(result.samples).std() == close(math.sqrt(total), 0.08)
    assert 0.2 < of_energies / total < 0.8
    assert result.shares["energy"] == close(of_energies / total, 0.05)
    assert math.log(result.interval[1] / result.interval[0]) == close(3.92 * math.sqrt(total), 0.12)


@slow
def test_a_molecule_that_may_be_a_trap_counts():
    """As given, site 14 holds far less of the time than site 5, but it is far less well known."""
    energies = np.zeros(20)
    energies[[5, 14]] = -0.2, -0.03
    G = nxgrw.slab(grid((20, 1, 1), (0.01, 0, 0), energies))
    nxgrw.set_rates(G, field=5e7)
    errors = dict.fromkeys(G, 0.0) | {5: 0.01, 14: 0.12}
    slopes = nxgrw.sensitivities(G).energy
    assert abs(slopes[14]) * errors[14] < abs(slopes[5]) * errors[5] / 3
    result = nxgrw.data_uncertainty(G, energy_error=errors, error_model="berkson")
    assert result.worth_recomputing.index[0] == 14


@slow
def test_a_seed_gives_the_same_on_any_number_of_threads(monkeypatch):
    G = nxgrw.lattice((7, 7, 7), sigma=0.1, correlated="dipolar", seed=0)
    results = []
    for threads in "13":
        monkeypatch.setenv("NXGRW_NUM_THREADS", threads)
        results.append(nxgrw.data_uncertainty(G, energy_error=0.03, samples=9).to_dict())
    assert results[0] == results[1]
    assert nxgrw.data_uncertainty(G, energy_error=0.03, samples=9, seed=1).to_dict() != results[0]


def test_the_result_says_that_it_is_an_estimate():
    G = nx.relabel_nodes(disordered(), lambda node: f"<b>{node}")
    result = nxgrw.data_uncertainty(G, energy_error=0.02, samples=5)
    assert (result.quantity, len(result.samples)) == ("tau", 5)
    assert result.as_given == close(nxgrw.time_of_flight(G).tau, 1e-6)
    assert result.worth_recomputing.is_monotonic_decreasing
    assert result.worth_recomputing.sum() == close(1, 1e-12)
    assert "an estimate, not a proof" in str(result)
    assert "&lt;b&gt;" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    values = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert list(values["worth_recomputing"]) == list(result.worth_recomputing.index)
    assert values["shares"] == {"energy": close(1, 1e-12), "coupling": 0, "reorganization": 0}


@pytest.mark.parametrize("kind", ["energy_error", "coupling_error", "reorganization_error"])
@pytest.mark.parametrize("error", [0, 1e-300])
def test_no_error_moves_nothing(kind, error):
    result = nxgrw.data_uncertainty(disordered(field=5e7), samples=3, **{kind: error})
    assert result.worth_recomputing.empty
    assert result.to_dict()["worth_recomputing"] == {}
    assert result.interval == close((result.as_given,) * 2, 1e-9)
    assert "worth" not in str(result)


@pytest.mark.parametrize("draws", [3, 12, 39, 200])
def test_the_interval_holds_a_further_draw(draws):
    values = np.exp(np.random.default_rng(0).standard_normal((600, draws)))
    low, high = np.log([interval_of_draws(row) for row in values]).T
    assert 0.94 < np.mean(scipy.special.ndtr(high) - scipy.special.ndtr(low)) < 0.97


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "material"}, "'tof', 'steady'"),
        ({"measure": "steady", "carriers": 2}, "for one carrier"),
        ({"samples": 1}, "at least 2"),
        ({"measure": "steady"}, "not periodic along x"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(nxgrw.InputError, match=message):
        nxgrw.data_uncertainty(disordered(field=5e7), energy_error=0.01, **options)


@slow
def test_a_unit_cell_of_one_site_and_a_box_with_a_site_cut_off():
    sites = pd.DataFrame({"x": [0.0], "y": 0.0, "z": 0.0, "energy": 0.0})
    model = {"coupling": 0.01, "decay_length": 0.3, "reorganization": 0.2}
    cell = nxgrw.from_pandas(sites, box=1, cutoff=1.05, **model)
    result = nxgrw.data_uncertainty(cell, coupling_error=0.01, measure="steady", samples=300)
    # The mobility is a mean of three J².
    assert np.log(result.samples).std() == close(0.02 / math.sqrt(3), 0.12)

    G = disordered(periodic=True, field=5e7)
    G.remove_edges_from([*G.in_edges(3), *G.out_edges(3)])
    with pytest.warns(nxgrw.ResultWarning, match="cut off"):
        result = nxgrw.data_uncertainty(G, energy_error=0.02, measure="steady", samples=4)
    assert result.worth_recomputing[3] == 0


@pytest.fixture(scope="module")
def film(thiophene):
    G = nxgrw.slab(nxgrw.read_votca(thiophene))
    nxgrw.set_rates(G, field=5e7)
    return G


@slow
@pytest.mark.parametrize("index", [0, 1])
def test_thiophenes_reference_values(film, materials, index):
    case = materials["data_errors"][index]
    model = case.get("error_model", "classical")
    result = nxgrw.data_uncertainty(film, energy_error=case["energy_error"], error_model=model)
    low, median, high = case["points"]
    assert result.as_given == close(case["as_given"], 1e-3)
    assert result.median == close(median, 0.12)
    assert result.interval == close((low, high), 0.3)


@slow
def test_a_large_error_in_thiophene_against_a_dense_filter(film):
    """With the covariance that has the greatest likelihood: 0.147 eV, and exp(−r/0.437 nm)."""
    places = np.array([[site[axis] for axis in "xyz"] for site in film.nodes.values()])
    separations = places[:, None] - places
    width = film.graph["cell_by"]
    separations[..., 1:] -= width * np.rint(separations[..., 1:] / width)
    covariance = 0.147**2 * np.exp(-np.linalg.norm(separations, axis=2) / 0.437)
    variances, modes = np.linalg.eigh(covariance)
    gains, given = variances / (variances + 0.05**2), energies_of(film)
    centre = given.mean() + modes @ (gains * (modes.T @ (given - given.mean())))
    scatter = (modes * np.sqrt(gains)) @ modes.T * 0.05
    G, mobilities = film.copy(), []
    for noise in np.random.default_rng(0).standard_normal((100, 1000)):
        nx.set_node_attributes(G, dict(zip(G, centre + scatter @ noise, strict=True)), "energy")
        nxgrw.set_rates(G, field=5e7)
        mobilities.append(nxgrw.time_of_flight(G).mobility)
    result = nxgrw.data_uncertainty(film, energy_error=0.05)
    assert result.median == close(np.median(mobilities), 0.3)
    assert np.log(result.samples).std() == close(np.log(mobilities).std(), 0.25)


@slow
def test_knowing_twenty_molecules_narrows_thiophenes_interval_threefold(film):
    before = nxgrw.data_uncertainty(film, energy_error=0.02, samples=60)
    known = set(before.worth_recomputing.index[:20])
    errors = {node: 0.0 if node in known else 0.02 for node in film}
    after = nxgrw.data_uncertainty(film, energy_error=errors, samples=60)
    assert np.ptp(np.log(after.interval)) < np.ptp(np.log(before.interval)) / 3


CUBE, EVEN = (10, 10, 10), (0.01,) * 3


@slow
@pytest.mark.parametrize("field", [0, 5e7])
def test_the_materials_mobility_is_that_of_the_true_energies(field):
    truth = smoothed(CUBE, 0.08, 1.0, 3, share=0.5)
    films = [grid(CUBE, EVEN, truth), grid(CUBE, EVEN, truth + independent(CUBE, 0.06, 1))]
    for G in films:
        nxgrw.set_rates(G, field=field)
    clean, as_given = (nxgrw.material_mobility(G) for G in films)
    corrected = nxgrw.material_mobility(films[1], energy_error=0.06)
    assert as_given.interval[1] < clean.mobility
    assert corrected.interval[0] < clean.mobility < corrected.interval[1]
    assert corrected.sigma == close(0.08, 0.08)
    assert corrected.uncertainty["energies"] > clean.uncertainty["energies"]
    assert "errors are independent" in corrected.assumption


@slow
def test_predicted_energies_are_too_narrow_for_the_material():
    stated = nxgrw.material_mobility(grid(CUBE, EVEN, independent(CUBE, 0.08, 0)), true_sigma=0.08)
    for width, error in ((0.0, 0.08), (0.064, 0.048)):
        G = grid(CUBE, EVEN, independent(CUBE, width, 0))
        result = nxgrw.material_mobility(G, energy_error=error, error_model="berkson")
        assert result.sigma == close(0.08, 0.03)
        assert result.mobility == close(stated.mobility, 0.25)


@slow
def test_the_materials_error_beside_a_stated_width_a_blend_and_too_narrow_energies():
    noisy = grid(CUBE, EVEN, independent(CUBE, 0.05, 0))
    crystal = nxgrw.material_mobility(grid(CUBE, EVEN, np.zeros(1000)))
    result = nxgrw.material_mobility(noisy, energy_error=0.045, true_sigma=0)
    assert result.mobility == close(crystal.mobility, 1e-3)
    with pytest.raises(nxgrw.InputError, match="exceeds the spread"):
        nxgrw.material_mobility(noisy, energy_error=0.06)
    mixed = nxgrw.material_mobility(blend(CUBE, 0.6, 0.2, 0, sigma=0.05), energy_error=0.03)
    assert mixed.sigma == {"host": close(0.04, 0.12), "guest": close(0.04, 0.12)}


def with_errors(truth, errors, seed=1):
    """A periodic film whose energies have these errors, and those by node."""
    G = grid(CUBE, EVEN, truth + errors * independent(CUBE, 1.0, seed))
    return G, dict(zip(G, errors.tolist(), strict=True))


@slow
def test_large_errors_on_a_few_molecules_leave_the_others_their_say(thiophene):
    G = nxgrw.read_votca(thiophene)
    nxgrw.set_rates(G)
    errors = dict.fromkeys(G, 0.0) | dict.fromkeys(list(G)[::20], 0.5)
    plain = nxgrw.material_mobility(G)
    result = nxgrw.material_mobility(G, energy_error=errors)
    assert result.sigma == close(plain.sigma, 0.03)
    assert plain.interval[0] < result.mobility < plain.interval[1]
    assert not result.caveats


@slow
@pytest.mark.parametrize(("share", "error"), [(0.05, 0.5), (0.5, 0.3), (0.8, 0.4)])
def test_rightly_stated_errors_by_node_raise_no_alarm(share, error):
    truth = independent(CUBE, 0.06, 0)
    errors = np.where(np.random.default_rng(2).random(1000) < share, error, 0.0)
    G, by_node = with_errors(truth, errors)
    result = nxgrw.material_mobility(G, energy_error=by_node)
    assert result.sigma == close(truth[errors == 0].std(), 0.03)
    assert not result.caveats
    films = [nxgrw.plausible_film(G, energy_error=by_node, seed=seed) for seed in range(6)]
    drawn = np.array([energies_of(film) for film in films])
    assert drawn[0, errors == 0] == pytest.approx(truth[errors == 0], abs=1e-12)
    assert drawn[:, errors > 0].std() == close(0.06, 0.15)
    assert abs(drawn[:, errors > 0].mean()) < 0.02


@slow
def test_energies_that_are_only_guessed_raise_no_alarm_either():
    is_guessed = np.arange(1000) % 5 < 2
    G = grid(CUBE, EVEN, 5.4 + np.where(is_guessed, 0.0, independent(CUBE, 0.06, 0)))
    errors = dict(zip(G, (0.06 * is_guessed).tolist(), strict=True))
    result = nxgrw.material_mobility(G, energy_error=errors, error_model="berkson")
    assert result.sigma == close(0.06, 0.05)
    assert not result.caveats


@pytest.mark.parametrize("is_clustered", [False, True])
def test_the_correlation_is_that_of_the_well_known_sites(is_clustered):
    truth = smoothed(CUBE, 0.08, 1.0, 3, share=0.7)
    order = np.arange(1000) if is_clustered else np.random.default_rng(0).permutation(1000)
    errors = np.where(order < 400, 0.6, 0.01)
    noisy = to_material(with_errors(truth, errors)[0])
    model = EnergyFit(noisy, "a test", excess=errors**2).model
    clean = EnergyFit(noisy.replace(energies=truth), "a test").model
    assert model.correlation(np.ones(1)) == pytest.approx(clean.correlation(np.ones(1)), abs=0.08)
    assert unfitted_correlation(noisy, model) is None


def test_the_draws_differ_in_width_as_much_as_the_width_is_uncertain():
    G, _ = with_errors(independent(CUBE, 0.05, 0), np.full(1000, 0.1))
    energies = TrueEnergies(to_material(G), np.full(1000, 0.1))
    random = np.random.default_rng(0)
    variances = [energies.draw(random).var() for _ in range(300)]
    # That of the variance that was seen, from which the errors' known one is taken.
    assert np.std(variances) == close(energies_of(G).var() * math.sqrt(2 / 1000), 0.15)


@pytest.mark.parametrize("error", [1e-300, 1e-160, 1e-19])
def test_a_tiny_error_is_no_failure(error):
    G = grid(CUBE, EVEN, smoothed(CUBE, 0.05, 1.0, 0))
    for stated in (error, dict.fromkeys(G, 0.0) | {3: error}):
        film = nxgrw.plausible_film(G, energy_error=stated, seed=0)
        assert energies_of(film) == pytest.approx(energies_of(G), abs=1e-15)
