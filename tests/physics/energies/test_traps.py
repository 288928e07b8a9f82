"""Finding a film's own traps, and keeping them out of its Gaussian."""

import json

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure

import nxgrw
from examples.shapes import energies_of, smoothed, with_traps
from nxgrw._cli.main import main
from nxgrw._graph.conversion import to_material
from nxgrw._physics.energies.traps import traps_in
from tests.helpers import close, shuffled

CUBE = (10, 10, 10)


def host(sigma=0.07, seed=1):
    return nxgrw.lattice(CUBE, sigma=sigma, seed=seed, mean_energy=0, periodic=True)


def statistics(G):
    return nxgrw.describe(G)["energy_statistics"]


def found(energies, excess=None, film=to_material(host())):  # noqa: B008
    return traps_in(film.replace(energies=energies), "a test", excess=excess).sites.tolist()


def test_gaussian_films_seldom_raise_a_false_alarm():
    random = np.random.default_rng(0)
    alarms = sum(bool(found(random.standard_normal(1000))) for _ in range(1000))
    # The rule's rate is 1 %.
    assert 2 <= alarms <= 25
    assert sum(bool(found(smoothed(CUBE, 0.1, 1.0, seed, 0.5))) for seed in range(100)) <= 3


@pytest.mark.parametrize("count", [1, 3, 10, 100, 250])
@pytest.mark.parametrize("sigma", [0, 0.07])
def test_planted_traps_are_found_deepest_first(count, sigma):
    energies = sigma * np.random.default_rng(0).standard_normal(1000).clip(-2.5)
    energies[:count] = np.linspace(-0.6, -0.45, count)
    assert found(energies) == list(range(count))


def test_a_site_with_a_large_error_is_no_trap():
    energies = 0.07 * np.random.default_rng(0).standard_normal(1000).clip(-2.5)
    energies[:2] = -0.5
    assert found(energies, excess=np.where(np.arange(1000) == 0, 0.2**2, 0.0)) == [1]


def test_thiophene_has_none(thiophene):
    assert statistics(nxgrw.read_votca(thiophene))["traps"] == {}


def test_a_crystal_with_two_kinds_of_site_has_none():
    assert found(np.where(np.arange(1000) % 10 == 0, -0.5, 0.0)) == []


def test_the_gaussian_and_the_correlation_are_those_of_the_other_sites():
    G = host()
    nx.set_node_attributes(G, dict(enumerate(smoothed(CUBE, 0.08, 1.0, 0, 0.5))), "energy")
    clean = statistics(G)
    trapped = statistics(with_traps(G, 30, 0.6, 0.03, seed=0))
    assert len(trapped["traps"]) == 30
    assert trapped["species"][0]["sigma"] == close(clean["species"][0]["sigma"], 0.02)
    fitted = [each["correlation"]["fitted"][0] for each in (clean, trapped)]
    assert fitted[1] == close(fitted[0], 0.1)


def test_the_order_of_the_nodes_does_not_matter():
    G = with_traps(host(), 10, 0.45, 0.03, seed=0)
    assert statistics(shuffled(G, 1))["traps"] == pytest.approx(statistics(G)["traps"])


def test_grow_keeps_their_depths_and_share_and_scatters_their_places():
    G = with_traps(host(), 3, 0.5, 0.03, seed=0)
    grown = energies_of(nxgrw.grow(G, (4, 1, 1), seed=0))
    deep = np.flatnonzero(grown < -0.35)
    assert sorted(grown[deep]) == np.repeat(np.sort(energies_of(G))[:3], 4).tolist()
    assert len(set(deep % 1000)) > 3
    assert np.delete(grown, deep).std() == close(0.07, 0.05)
    assert energies_of(nxgrw.grow(G, (4, 1, 1), seed=0, traps=False)).min() > -0.35


def test_errors_in_the_data_do_not_pull_a_trap_toward_the_mean():
    G = with_traps(host(), 1, 0.6, 0, seed=0)
    films = [nxgrw.plausible_film(G, energy_error=0.04, seed=seed) for seed in range(12)]
    assert np.mean([energies_of(film).min() for film in films]) == close(-0.6, 0.06)


def test_traps_are_no_sign_that_the_box_lacks_a_tail():
    assert nxgrw.describe(with_traps(host(0.05), 250, 0.5, 0, seed=0))["missing_tail"] is None


def test_info_and_its_plot_show_them(tmp_path, capsys):
    G = host()
    G.nodes[42]["energy"] = -0.5
    nxgrw.set_rates(G)
    nx.write_graphml(G, path := tmp_path / "film.graphml")
    assert main(["info", str(path)]) == 0
    assert "42 (0.5 eV deep)" in capsys.readouterr().out.replace("'", "")
    assert main(["info", str(path), "--json"]) == 0
    traps = json.loads(capsys.readouterr().out)["energy_statistics"]["traps"]
    assert traps == {"42": close(0.5, 0.02)}

    ax = nxgrw.plots.energies(G, ax=Figure().subplots())
    (ticks,) = (line for line in ax.lines if line.get_label() == "1 trap, 0.5 eV deep")
    assert ticks.get_xdata().tolist() == [-0.5]
