"""The material of a film with traps, against closed forms, plain boxes and real films."""

import json
import math

import networkx as nx
import numpy as np
import pytest
import scipy

import nxgrw
from examples.shapes import energies_of, with_traps
from nxgrw._cli.main import main
from tests.helpers import close

pytestmark = pytest.mark.filterwarnings("ignore:the film has too few traps")

THERMAL = 0.025852
SIGMA = 0.07


def host(seed=0, sigma=SIGMA, side=10, field=0.0):
    G = nxgrw.lattice((side,) * 3, sigma=sigma, seed=seed + 1, mean_energy=0, periodic=True)
    nxgrw.set_rates(G, field=field)
    return G


def trapped(count, depth=0.45, scatter=0.0, seed=0, species=None, **options):
    return with_traps(host(seed, **options), count, depth, scatter, seed, species=species)


def holds(result, truth):
    low, high = result.interval
    return low < truth < high


def trapping_factor(share, depth, scatter=0.0):
    """Hoesterey and Letson's, for few carriers at rest."""
    log_ratio = depth / THERMAL + (scatter**2 - SIGMA**2) / (2 * THERMAL**2)
    return 1 - share + share * math.exp(log_ratio)


@pytest.fixture(scope="module")
def of_host():
    return nxgrw.material_mobility(host(side=16), true_sigma=SIGMA).mobility


@pytest.mark.parametrize("count", [1, 3, 10])
def test_traps_divide_the_mobility_as_the_formula_says(count, of_host):
    G = trapped(count)
    result = nxgrw.material_mobility(G)
    factor = trapping_factor(count / 1000, 0.45)
    assert result.mobility == close(of_host / factor, 0.3)
    assert holds(result, of_host / factor)
    assert result.faster_without_traps * result.mobility == close(of_host, 0.3)
    assert result.sigma == close(SIGMA, 0.05)
    assert set(result.traps) == set(np.flatnonzero(energies_of(G) == -0.45))
    assert list(result.traps.values()) == [close(0.45, 0.02)] * count


@pytest.mark.parametrize("seed", range(5))
def test_a_film_with_none_is_as_if_none_were_sought(seed):
    G = nxgrw.lattice((10, 10, 10), sigma=0.1, seed=seed, periodic=True)
    result = nxgrw.material_mobility(G)
    assert result.to_dict() == nxgrw.material_mobility(G, traps=False).to_dict()
    assert (result.traps, result.faster_without_traps, result.uncertainty["traps"]) == ({}, None, 1)


def test_traps_of_one_depth_get_the_exact_limits_of_a_poisson_count():
    result = nxgrw.material_mobility(trapped(10, sigma=0.01))
    most, fewest = scipy.stats.chi2.ppf([0.975, 0.025], [22, 20]) / 2
    assert result.uncertainty["traps"] == close(10 / fewest, 0.08)
    assert result.mobility / result.interval[0] == close(most / 10, 0.08)


def test_ten_scattered_traps_get_an_interval_that_holds_and_is_of_use(of_host):
    results = [nxgrw.material_mobility(trapped(10, scatter=0.03, seed=seed)) for seed in range(16)]
    truth = of_host / trapping_factor(0.01, 0.45, 0.03)
    assert sum(holds(result, truth) for result in results) >= 14
    assert np.median([high / low for low, high in (r.interval for r in results)]) < 30


@pytest.mark.parametrize("count", [1, 2, 10])
def test_labelled_traps_go_the_same_way(count):
    plain, labelled = (
        nxgrw.material_mobility(trapped(count, scatter=0.03, species=name)) for name in (None, "X")
    )
    assert labelled.traps == pytest.approx(plain.traps)
    assert labelled.interval == pytest.approx(plain.interval, rel=1e-6)
    assert labelled.interval[1] < 1e6 * labelled.interval[0]
    assert labelled.sigma == {"host": close(plain.sigma, 1e-9), "X": 0}


@pytest.mark.parametrize("score", [4.15, 4.45])
def test_a_site_that_may_be_either_gets_an_interval_for_both(score):
    G = host(sigma=0.15)
    others = energies_of(G)[1:]
    G.nodes[0]["energy"] = others.mean() - score * others.std()
    nxgrw.set_rates(G)
    result = nxgrw.material_mobility(G, density=1e-4)
    assert bool(result.traps) == (score > 4.3)
    as_tail = nxgrw.material_mobility(G, density=1e-4, traps=False)
    nx.set_node_attributes(G, {node: "host" if node else "X" for node in G}, "species")
    as_trap = nxgrw.material_mobility(G, density=1e-4)
    assert as_tail.mobility > 10 * as_trap.mobility
    assert result.interval[0] < as_trap.mobility / 3
    assert result.interval[1] > 1.3 * as_tail.mobility


def test_carriers_fill_the_traps():
    G = trapped(3)
    few, many = (nxgrw.material_mobility(G, density=density) for density in (1e-4, 0.1))
    assert few.faster_without_traps > 1000
    assert many.faster_without_traps == close(1, 0.15)
    assert many.uncertainty["traps"] < 2


def test_a_grown_film_is_no_surer_of_its_traps_than_its_seed():
    G = trapped(3)
    seed, grown = map(nxgrw.material_mobility, (G, nxgrw.grow(G, (2, 2, 1), seed=0)))
    assert len(grown.traps) == 12
    assert grown.mobility == close(seed.mobility, 0.3)
    assert grown.uncertainty["traps"] == close(seed.uncertainty["traps"], 0.2)


def test_rates_alone_give_no_mobility_without_the_traps():
    G = trapped(3)
    expected = nxgrw.material_mobility(G)
    for *_, arc in G.edges(data=True):
        del arc["coupling"], arc["reorganization"]
    result = nxgrw.material_mobility(G)
    assert result.mobility == close(expected.mobility, 1e-6)
    assert result.faster_without_traps is None


@pytest.mark.slow
@pytest.mark.parametrize(("count", "density"), [(1, 0), (10, 0), (10, 3e-3), (100, 0)])
def test_in_a_field_against_a_plain_box(count, density):
    # What one trap holds scatters widely with its surroundings, so a box needs many.
    boxes = (
        trapped(count * 27, seed=seed, side=30, field=5e7) for seed in range(1, 2 + 3 // count)
    )
    truth = scipy.stats.hmean(
        [nxgrw.steady_state(G, rtol=1e-3, density=density).mobility for G in boxes]
    )
    result = nxgrw.material_mobility(trapped(count, field=5e7), density=density, precision=0.1)
    assert holds(result, truth)
    assert result.mobility == close(truth, 0.4)
    of_host = nxgrw.steady_state(host(1, side=24, field=5e7), rtol=1e-3, density=density).mobility
    assert result.faster_without_traps * result.mobility == close(of_host, 0.4)


@pytest.mark.slow
def test_a_flight_against_a_wide_film():
    wide = nxgrw.lattice((40, 24, 24), sigma=0.04, seed=1, mean_energy=0)
    nxgrw.set_rates(with_traps(wide, len(wide) // 100, 0.3, 0, seed=1), field=5e7)
    truth = nxgrw.transient(wide, times=[], rtol=1e-3).quantile(0.9)
    result = nxgrw.material_transient(trapped(10, 0.3, sigma=0.04, field=5e7), length=39)
    early, late = result.quantile_interval(0.9)
    assert early < truth < late
    assert result.quantile(0.9) == close(truth, 0.3)
    assert len(result.traps) == 10
    assert result.uncertainty["traps"] > 1.5


def test_one_deep_trap_in_a_state_file(shared, capsys):
    line = ["mobility", str(shared / "data/cases/votca/one_deep_trap.hdf5.gz"), "--density=1e-4"]
    assert main([*line, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["mobility"] == close(1.2e-12, 0.3)
    assert result["interval"][0] < 1.2e-12 < result["interval"][1]
    assert result["traps"] == {"444": close(0.91, 0.01)}
    assert main(line) == 0
    summary = capsys.readouterr().out
    assert "site 444 (0.91 eV deep)" in summary
    assert "times as fast" in summary
    assert main([*line, "--no-traps", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["mobility"] == close(3.3e-9, 0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the energies, apart from the traps, are not Gaussian")
def test_the_real_polymer_film_from_its_tables(shared):
    tables = (shared / "data" / "p3ht" / name for name in ("singles.csv", "pairs.csv"))
    G = nxgrw.read_tables(
        *tables,
        columns={"id": 0, "x": 1, "y": 2, "z": 3, "homo": 5, "i": 0, "j": 1, "coupling": 6},
        units={"length": "angstrom", "coupling": "eV"},
        box="85.18963A",
        reorganization=0.3063,
    )
    result = nxgrw.material_mobility(G, density=1e-3)
    assert len(result.traps) == 152
    # The carriers sit in traps that the box has, so it is nearly the material.
    assert result.box_mobility == close(3.6e-10, 0.02)
    assert result.mobility == close(result.box_mobility, 0.5)
    assert holds(result, result.box_mobility)
    assert result.interval[1] < 100 * result.interval[0]


def test_energies_that_a_film_draws_from_a_gaussian_have_no_traps():
    film = nxgrw.Film((6, 6, 6), sigma=0.1)
    films = ((seed, film.graph(seed, electrodes=False)) for seed in range(500))
    seed, G = next((s, G) for s, G in films if nxgrw.describe(G)["energy_statistics"]["traps"])
    (row,) = nxgrw.sweep(film, measure="material", seed=seed).itertuples()
    as_gaussian = nxgrw.material_mobility(G, true_sigma=0.1, traps=False)
    assert row.mobility == close(as_gaussian.mobility, 1e-6)
    assert row.uncertainty_traps == 1


def test_with_no_disorder_scale_a_trap_holds_nothing():
    G = trapped(3)
    nxgrw.set_rates(G, disorder_scale=0)
    result = nxgrw.material_mobility(G)
    assert result.faster_without_traps == close(1, 1e-3)
    assert result.uncertainty["traps"] == 1
