import math
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.constants

import nxgrw
from examples.shapes import grid, independent
from tests.helpers import close, disordered

THERMAL = scipy.constants.k * 300 / scipy.constants.e


def box(side, sigma=0.1, seed=0, **conditions):
    return disordered((side,) * 3, sigma, seed, True, **conditions)


def boxes(side, sigma, seeds, **grid):
    film = nxgrw.Film((side,) * 3, sigma=sigma)
    return nxgrw.sweep(film, measure="material", seed=range(seeds), workers=1, **grid)


@pytest.mark.parametrize("index", range(6))
@pytest.mark.slow
def test_the_infinite_sample(materials, index, request):
    case, full = materials["infinite"][index], request.config.getoption("--large")
    seeds = 1 if case["field"] else 8
    table = boxes(
        20 if full else 14, case["sigma"], seeds, field=case["field"], density=case["density"]
    )
    assert table["mobility"].mean() == close(case["mobility"], 0.25 if case["field"] else 0.15)


def test_a_large_box_has_a_narrow_interval():
    row = boxes(20, 0.19, 1).iloc[0]
    assert row["mobility_high"] < 2 * row["mobility_low"]
    assert row["box_mobility"] > 20 * row["mobility_high"]


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the film has too few traps")
def test_the_interval_covers_the_truth(materials, given):
    truth = materials["infinite"][2]["mobility"]
    G, intervals = box(9), []
    for seed in range(60):
        nxgrw.draw_energies(G, 0.19, seed=seed)
        intervals.append(nxgrw.material_mobility(G, true_sigma=0.19 if given else None).interval)
    low, high = np.transpose(intervals)
    assert np.mean((low < truth) & (truth < high)) > 0.86
    # An interval a third as wide must fail, or the first was too wide to mean anything.
    assert np.mean(np.abs(np.log(low * high / truth**2)) < np.log(high / low) / 3) < 0.75


@pytest.mark.slow
@pytest.mark.parametrize("reduced", [2, 3.5, 5])
@pytest.mark.parametrize("density", [1e-9, 1e-2])
def test_pasveers_fit(reduced, density):
    sigma = reduced * THERMAL
    G = nxgrw.lattice((16,) * 3, sigma=sigma, seed=0, periodic=True, cutoff=1.8, decay_length=0.05)
    nxgrw.set_rates(G, law=nxgrw.MillerAbrahams(math.exp(-20), math.sqrt(1.79e-4)))
    power = 2 * (math.log(reduced**2 - reduced) - math.log(math.log(4))) / reduced**2
    crowding = (reduced**2 - reduced) * (2 * density) ** power / 2
    fit = 1.8e-9 * 1e-14 / sigma * math.exp(-0.42 * reduced**2 + crowding)
    assert (
        1 / 1.6 < nxgrw.material_mobility(G, density=density, true_sigma=sigma).mobility / fit < 1.6
    )


@pytest.mark.slow
def test_thiophene(thiophene):
    result = nxgrw.material_mobility(nxgrw.read_votca(thiophene))
    assert (result.mobility, result.box_mobility) == close((4.1e-10, 4.4e-8), 0.02)
    assert result.interval[1] / result.mobility > 2.2**1.8
    assert "Gaussian" in result.assumption


def test_the_dilute_correction_has_its_closed_form():
    G = box(7, 0.12)
    energies = np.array([energy for _, energy in G.nodes(data="energy")])
    factor = np.exp((energies.mean() - energies) / THERMAL).mean() / np.exp(
        (0.12 / THERMAL) ** 2 / 2
    )
    own = np.trace(nxgrw.steady_state(G).mobility_tensor) / 3
    result = nxgrw.material_mobility(G, true_sigma=0.12)
    assert (result.box_mobility, result.mobility) == close((own, own * factor), 1e-6)
    assert nxgrw.material_mobility(G, true_sigma=0.12, density=1e-16).mobility == close(
        own * factor, 1e-4
    )


@pytest.mark.parametrize("field", [0, 5e7])
@pytest.mark.parametrize("density", [0.0, 0.2])
def test_with_no_disorder_it_is_the_steady_state(field, density):
    G = box(4, 0.0, field=field)
    steady, result = (
        nxgrw.steady_state(G, density=density),
        nxgrw.material_mobility(G, density=density),
    )
    expected = steady.mobility if field else steady.mobility_tensor[0, 0]
    assert (result.mobility, result.box_mobility, *result.interval) == close((expected,) * 4, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("temperature", "density"),
    [(300, 0), pytest.param(130, 0, marks=pytest.mark.slow), (300, 1e-3)],
)
def test_a_weak_field_joins_on_to_none(temperature, density):
    G = box(12, 0.08, temperature=temperature)
    rest = nxgrw.material_mobility(G, true_sigma=0.08, density=density)
    nxgrw.set_rates(G, field=1e3, temperature=temperature)
    weak = nxgrw.material_mobility(G, true_sigma=0.08, density=density, precision=0.3)
    assert rest.interval[0] < weak.mobility < rest.interval[1]
    assert (rest.boxes, rest.uncertainty["sampling"]) == (0, 1)


@pytest.mark.slow
def test_a_dopant_has_its_own_density_of_states():
    G, random = box(12, 0.05), np.random.default_rng(1)
    nx.set_node_attributes(G, "host", "species")
    for node in random.choice(len(G), 60, replace=False).tolist():
        G.nodes[node].update(species="guest", energy=-1.06 + 0.1 * random.standard_normal())
        # With couplings of their own, the guests stay where they are.
        for neighbour in G[node]:
            G[node][neighbour]["coupling"] *= 1.5
            G[neighbour][node]["coupling"] *= 1.5
    nxgrw.set_rates(G)
    result = nxgrw.material_mobility(G, true_sigma={"guest": 0.1})
    assert result.sigma == {"host": close(0.05, 0.05), "guest": 0.1}
    energies = np.array([energy for _, energy in G.nodes(data="energy")]) / THERMAL
    guests = np.array([name == "guest" for _, name in G.nodes(data="species")])
    ideal = 60 * np.exp((0.1 / THERMAL) ** 2 / 2 - energies[guests].mean())
    assert result.mobility == close(result.box_mobility * np.exp(-energies).sum() / ideal, 1e-4)
    nxgrw.set_rates(G, field=1e3)
    weak = nxgrw.material_mobility(G, true_sigma={"guest": 0.1}, precision=0.3)
    assert weak.mobility == close(result.mobility, 0.2)
    nx.set_node_attributes(G, "host", "species")
    with pytest.warns(nxgrw.ResultWarning, match=r"not Gaussian.*species"):
        nxgrw.material_mobility(G, traps=False)


def blend(sigma, guests, depth, seed=0):
    G = box(10, sigma, seed)
    nx.set_node_attributes(G, "host", "species")
    for node in np.random.default_rng((seed, 1)).choice(1000, guests, replace=False).tolist():
        G.nodes[node].update(species="guest", energy=G.nodes[node]["energy"] - depth)
    nxgrw.set_rates(G)
    return G


def barely_connected(seed):
    sites = pd.DataFrame(np.random.default_rng(seed).random((1000, 3)) * 10, columns=list("xyz"))
    model = {"coupling": 0.01, "decay_length": 0.3, "reorganization": 0.2, "sigma": 0.05}
    return nxgrw.from_pandas(sites, box=10, cutoff=0.924, seed=seed, **model)


@pytest.mark.parametrize("traps", [1, 10])
@pytest.mark.slow
def test_a_few_labelled_traps_widen_the_interval(traps):
    host = nxgrw.material_mobility(box(16, 0.07), true_sigma=0.07).mobility
    truth = host / (1 + traps / 1000 * math.expm1(0.35 / THERMAL))
    with pytest.warns(nxgrw.ResultWarning, match="--guests|cannot tell the width"):
        results = [nxgrw.material_mobility(blend(0.07, traps, 0.35, seed)) for seed in range(15)]
    assert sum(r.interval[0] < truth < r.interval[1] for r in results) >= 13
    # The estimate has the traps at their own depths, and most films lack the deepest.
    assert np.median([r.interval[1] / r.interval[0] for r in results]) < 1e6


def correlated(side, field):
    G = nxgrw.lattice((side,) * 3, sigma=0.1, correlated=True, seed=0, periodic=True)
    nxgrw.set_rates(G, field=field)
    return G


@pytest.mark.parametrize(
    ("build", "sigma", "message"),
    [
        (lambda: box(4), None, "64 sites are too few"),
        (lambda: correlated(10, 0), None, "near the correlation length"),
        (lambda: blend(0.03, 1, 0.35), None, r"too few traps \(1\)"),
        (lambda: blend(0.1, 2, 0.0), None, "too few sites of 'guest'"),
        (lambda: barely_connected(0), 0.05, "barely percolate.*times as wide"),
        (lambda: nxgrw.repeat(box(7), (2, 1, 1)), None, "repeats its energies 2 times"),
    ],
)
def test_where_the_method_does_not_hold(build, sigma, message):
    with pytest.warns(nxgrw.ResultWarning) as warned:
        result = nxgrw.material_mobility(build(), true_sigma=sigma)
    assert result.caveats == tuple(str(warning.message) for warning in warned)
    assert re.search(message, " ".join(result.caveats))


@pytest.mark.parametrize(("sigma", "stated"), [(0.1, 0.15), (0.1, 0.05), (0, 0.1)])
def test_a_width_that_the_energies_contradict_is_refused(sigma, stated):
    with pytest.raises(nxgrw.InputError, match=r"contradicts true_sigma.*--sigma.*energy_error"):
        nxgrw.material_mobility(box(8, sigma), true_sigma=stated)


def test_so_it_is_for_correlated_energies_unless_errors_explain_it(thiophene):
    G = nxgrw.read_votca(thiophene)
    with pytest.raises(nxgrw.InputError, match=r"0\.153 eV, which contradicts true_sigma=0\.08"):
        nxgrw.material_mobility(G, true_sigma=0.08)
    assert nxgrw.material_mobility(G, true_sigma=0.145, energy_error=0.05).sigma == 0.145


@pytest.mark.filterwarnings("ignore::nxgrw.ResultWarning")
@pytest.mark.parametrize("seed", range(3))
def test_an_exponential_tail_needs_a_density(seed):
    options = {"sigma": 0.05, "distribution": "exponential", "periodic": True}
    G = nxgrw.lattice((10, 10, 10), seed=seed, **options)
    with pytest.raises(nxgrw.InputError, match=r"exponential tail.*--density"):
        nxgrw.material_mobility(G)
    plain = nxgrw.steady_state(nxgrw.lattice((20, 20, 20), seed=9, **options), density=0.02)
    low, high = nxgrw.material_mobility(G, density=0.02).interval
    assert low < np.trace(plain.mobility_tensor) / 3 < high


@pytest.mark.parametrize("field", [0, 5e7])
def test_refusals(field):
    G = box(6, field=field)
    G.nodes[3]["energy"] += 0.05
    with pytest.raises(nxgrw.InputError, match="set_rates"):
        nxgrw.material_mobility(G)
    with pytest.raises(nxgrw.InputError, match="sigma names 'x'"):
        nxgrw.material_mobility(box(6, field=field), true_sigma={"x": 0.1})


def test_describe_says_what_the_box_lacks():
    G = box(8, 0.19)
    result = nxgrw.material_mobility(G)
    lack = nxgrw.describe(G)["missing_tail"]
    assert lack["factor"] == close(result.box_mobility / result.mobility, 1e-6)
    assert nxgrw.describe(box(8, 0.03))["missing_tail"] is None


@pytest.mark.parametrize("field", [0, 5e7])
@pytest.mark.parametrize("law", ["miller-abrahams", "nonsense"])
@pytest.mark.parametrize("sigma", [0.0, 0.05])
def test_a_law_that_is_not_the_graphs_is_refused(sigma, law, field):
    G = box(7, sigma, field=field)
    with pytest.raises(nxgrw.InputError, match="law"):
        nxgrw.material_mobility(G, law=law)
    with pytest.raises(nxgrw.InputError, match="law"):
        nxgrw.material_transient(G, length=100, law=law)


def test_a_few_energies_are_a_crystals_and_the_interval_covers_a_sample():
    G = box(3, 0.08)
    with pytest.warns(nxgrw.ResultWarning, match="taken for a crystal's cell"):
        result = nxgrw.material_mobility(G)
    assert result.mobility == close(np.trace(nxgrw.steady_state(G).mobility_tensor) / 3, 1e-6)
    of_the_material = nxgrw.material_mobility(box(14, 0.08), true_sigma=0.08).mobility
    assert result.interval[0] < of_the_material < result.interval[1]
    nxgrw.set_rates(G, field=5e7)
    with pytest.raises(nxgrw.InputError, match="with 0 for a crystal"):
        nxgrw.material_transient(G, length=100)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nxgrw.ResultWarning", "ignore::nxgrw.DataWarning")
def test_the_interval_includes_the_couplings_that_were_estimated():
    shape = (10, 10, 10)
    whole = grid(shape, (0.01,) * 3, independent(shape, 0.03, 1), spread=1.0)
    truth = nxgrw.material_mobility(whole, true_sigma=0.03).mobility
    results = []
    for seed in range(8):
        G = whole.copy()
        pairs = [(i, j) for i, j in G.edges if i < j]
        for place in np.random.default_rng(seed).permutation(len(pairs))[40:]:
            for arc in (pairs[place], pairs[place][::-1]):
                del G.edges[arc]["coupling"], G.edges[arc]["rate"]
        drawn = nxgrw.estimate_couplings(G, seed=seed)
        results.append(nxgrw.material_mobility(drawn, true_sigma=0.03))
    assert sum(low < truth < high for low, high in (r.interval for r in results)) >= 7
    assert np.ptp(np.log([result.mobility for result in results])) > 0.5


@pytest.mark.filterwarnings("ignore::nxgrw.ResultWarning")
def test_a_steep_exponential_tail_has_a_dilute_mobility():
    options = {"sigma": 0.008, "distribution": "exponential", "periodic": True}
    result = nxgrw.material_mobility(nxgrw.lattice((10, 10, 10), seed=0, **options))
    plain = nxgrw.steady_state(nxgrw.lattice((20, 20, 20), seed=9, **options))
    assert result.interval[0] < np.trace(plain.mobility_tensor) / 3 < result.interval[1]
