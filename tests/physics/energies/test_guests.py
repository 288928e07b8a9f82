import copy

import networkx as nx
import numpy as np
import pytest

import nxgrw
from tests.helpers import assert_same_graph, close, disordered, rates_of


def guests_of(G):
    return {node for node, name in G.nodes(data="species") if name == "guest"}


def energies(G, nodes):
    return np.array([G.nodes[node]["energy"] for node in nodes])


@pytest.fixture(scope="module")
def film():
    return disordered((8, 6, 6), field=3e7, temperature=250)


def test_guests_take_their_sites_places_and_the_rates_follow(film):
    before = copy.deepcopy(film)
    G = nxgrw.blend(film, guests=0.25, guest_depth=0.3, seed=1)
    assert_same_graph(film, before)
    guests = guests_of(G)
    hosts = set(G) - guests
    assert len(guests) == 72
    assert {G.nodes[node]["species"] for node in hosts} == {"host"}
    assert energies(G, guests) == close(energies(film, guests) - 0.3, 1e-12)
    assert energies(G, hosts).tolist() == energies(film, hosts).tolist()
    assert nx.get_edge_attributes(G, "coupling") == nx.get_edge_attributes(film, "coupling")
    rates = rates_of(G)
    nxgrw.set_rates(G, field=3e7, temperature=250)
    assert rates == close(rates_of(G), 1e-12)


def test_one_seed_adds_guests_to_those_of_a_smaller_share(film):
    few, many, other = (
        guests_of(nxgrw.blend(film, guests=share, guest_depth=0.2, seed=seed))
        for share, seed in ((0.1, 0), (0.3, 0), (0.1, 1))
    )
    assert few < many
    assert few != other


@pytest.mark.parametrize("sigma", [0.0, 0.1])
def test_a_stated_width(sigma):
    film = disordered((8, 6, 6), sigma)
    G = nxgrw.blend(film, guests=1, guest_depth=-0.2, guest_sigma=0.03, seed=0)
    assert energies(G, G).std() == close(0.03, 0.15)
    assert (energies(G, G) - energies(film, G)).mean() == close(0.2, 0.03)


@pytest.mark.parametrize("share", [0.02, 0.99])
def test_a_film_that_is_too_small_for_the_share(film, share):
    with pytest.warns(nxgrw.ResultWarning, match=f"{round(288 * share)} of its 288 sites"):
        nxgrw.blend(film, guests=share, guest_depth=0.2)


@pytest.mark.parametrize("share", [1e-4, 0.9999])
def test_a_blend_that_would_lack_a_species_is_refused(film, share):
    with pytest.raises(nxgrw.InputError, match=r"too small for a share.*material_mobility"):
        nxgrw.blend(film, guests=share, guest_depth=0.2)


def test_guests_are_not_mixed_up_with_earlier_ones(film):
    G = nxgrw.blend(film, guests=0.1, guest_depth=0.2)
    with pytest.raises(nxgrw.InputError, match="'guest' already"):
        nxgrw.blend(G, guests=0.1, guest_depth=0.4)


def test_drawn_energies_keep_each_species_mean(film):
    G = nxgrw.blend(film, guests=0.1, guest_depth=0.3, seed=0)
    G.nodes[0].update(species="trap", energy=-2.0)
    kinds = {
        name: [n for n, s in G.nodes(data="species") if s == name]
        for name in ("host", "guest", "trap")
    }
    means = {name: energies(G, nodes).mean() for name, nodes in kinds.items()}
    nxgrw.draw_energies(G, 0.0)
    for name, nodes in kinds.items():
        assert energies(G, nodes) == pytest.approx(means[name])
    nxgrw.draw_energies(G, 0.05, seed=0)
    assert energies(G, kinds["host"]).std() == pytest.approx(0.05, rel=0.15)
    assert energies(G, kinds["guest"]).mean() == pytest.approx(means["guest"], abs=0.03)


def test_a_species_with_no_energy_has_no_mean_to_keep(film):
    G = film.copy()
    G.nodes[0].update(species="trap", energy=None)
    with pytest.raises(nxgrw.InputError, match="no site of 'trap' has an energy"):
        nxgrw.draw_energies(G, 0.05)
