"""Draws of the true film."""

import collections
import copy
import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nxgrw
from examples.shapes import blend, energies_of, grid, independent, smoothed
from nxgrw._graph.conversion import to_material
from nxgrw._physics.data_errors.films import PlausibleFilms
from nxgrw._physics.data_errors.stated import data_errors
from tests.helpers import assert_same_graph, close, disordered, graph

CUBE = (10, 10, 10)
EVEN = (0.01,) * 3
ALL = {"energy_error": 0.03, "coupling_error": 0.3, "reorganization_error": 0.02}


def drawn_energies(G, draws, **errors):
    films = PlausibleFilms(to_material(G), data_errors(**errors))
    return np.array([films.draw(np.random.default_rng(seed)).energies for seed in range(draws)])


def column(G, key):
    return np.array([value for *_, value in G.edges(data=key)])


def test_32_independent_energies_shrink_by_the_ratio_of_the_variances():
    given = independent(CUBE, 0.1, 0)
    draws = drawn_energies(grid(CUBE, EVEN, given), 100, energy_error=0.06)
    gain = 1 - 0.06**2 / given.var(ddof=1)
    assert np.polyfit(given, draws.mean(axis=0), 1)[0] == close(gain, 0.01)
    assert draws.var(axis=0, ddof=1).mean() == close(gain * 0.06**2, 0.02)


def test_berksons_error_is_added():
    given = independent(CUBE, 0.01, 0)
    draws = drawn_energies(grid(CUBE, EVEN, given), 20, energy_error=0.06, error_model="berkson")
    assert (draws - given).std() == close(0.06, 0.02)


def triclinic_and_shuffled(energies):
    places = np.indices(CUBE).reshape(3, -1).T @ np.array([[1, 0, 0], [0.3, 1, 0], [0, 0.2, 1]])
    sites = pd.DataFrame(places, columns=list("xyz")).assign(energy=energies)
    sites["id"] = [f"m{number}" for number in np.random.default_rng(0).permutation(1000)]
    box = [[10, 0, 0], [3, 10, 0], [0, 2, 10]]
    return nxgrw.from_pandas(
        sites, box=box, cutoff=1.1, coupling=0.01, decay_length=0.3, reorganization=0.2
    )


def without_a_cell(energies):
    G = nxgrw.slab(nxgrw.slab(nxgrw.slab(grid(CUBE, EVEN, energies), "x"), "y"), "z")
    G.graph.clear()
    return G


@pytest.mark.parametrize(
    ("shape", "build"),
    [
        (CUBE, lambda energies: nxgrw.slab(grid(CUBE, EVEN, energies))),
        (CUBE, triclinic_and_shuffled),
        (CUBE, without_a_cell),
        ((1000, 1, 1), lambda energies: grid((1000, 1, 1), (0.01, 0, 0), energies)),
    ],
    ids=["slab", "triclinic", "no cell", "chain"],
)
@pytest.mark.slow
def test_32_the_correlation_is_used_and_the_truth_is_one_of_the_draws(shape, build):
    truth = smoothed(shape, 0.1, 1.5, 0, share=0.9)
    given = truth + independent(shape, 0.06, 1)
    draws = drawn_energies(build(given), 40, energy_error=0.06)
    misses = draws.mean(axis=0) - truth
    site_by_site = 0.06 * truth.std() / given.std()
    assert misses.std() < 0.88 * site_by_site
    assert misses.std() == close(np.sqrt(draws.var(axis=0, ddof=1).mean()), 0.15)


def test_each_species_has_its_own_width_and_a_lone_trap_stays_deep():
    G = blend(CUBE, 0.3, 0.2, 0, sigma=0.05)
    is_guest = np.array([name == "guest" for _, name in G.nodes(data="species")])
    for node in np.flatnonzero(is_guest).tolist():
        G.nodes[node]["energy"] = 3 * (G.nodes[node]["energy"] + 0.2) - 0.2
    lone = int(is_guest.argmin())
    G.nodes[lone].update(species="trap", energy=-0.6)
    nxgrw.set_rates(G)
    is_host = ~is_guest & (np.arange(1000) != lone)
    given, draws = energies_of(G), drawn_energies(G, 200, energy_error=0.04)
    for chosen in (is_host, is_guest):
        assert draws[:, chosen].var() == close(given[chosen].var() - 0.04**2, 0.03)
    assert draws[:, lone].mean() == pytest.approx(-0.6, abs=0.01)
    assert draws[:, lone].std() == close(0.04, 0.15)


@pytest.mark.parametrize("model", ["classical", "berkson"])
@pytest.mark.parametrize("kind", [dict, pd.Series, "defaultdict"])
def test_some_molecules_are_known_exactly(model, kind):
    G = disordered()
    errors = {node: 0.0 if node < 7 else 0.03 for node in G}
    if kind == "defaultdict":
        errors = collections.defaultdict(lambda: 0.03, dict.fromkeys(range(7), 0.0))
    else:
        errors = kind(errors)
    size = len(errors)
    film = nxgrw.plausible_film(G, energy_error=errors, error_model=model, seed=0)
    assert np.flatnonzero(energies_of(film) == energies_of(G)).tolist() == list(range(7))
    assert len(errors) == size


def test_the_draw_is_a_new_graph_in_detailed_balance_under_the_same_conditions():
    G = disordered(temperature=250, field=3e7, law="marcus-levich-jortner")
    G.nodes[0]["note"] = ("kept",)
    before = copy.deepcopy(G)
    film = nxgrw.plausible_film(G, seed=1, **ALL)
    assert_same_graph(G, before)
    assert_same_graph(film, nxgrw.plausible_film(G, seed=1, **ALL), 1e-12)
    assert (film.graph, film.nodes[0]["note"]) == (G.graph, ("kept",))
    for i, j, arc in film.edges(data=True):
        cost = film.nodes[j]["energy"] - film.nodes[i]["energy"] - 0.03 * arc["dx"]
        assert arc["coupling"] == film[j][i]["coupling"]
        assert arc["rate"] / film[j][i]["rate"] == close(np.exp(-cost / 0.021543333), 1e-5)
    assert np.log(column(film, "coupling") / column(G, "coupling")).std() == close(0.3, 0.1)
    assert_same_graph(nxgrw.plausible_film(G), G, 1e-12)


def test_a_lambda_has_one_error_for_a_species_and_else_one_for_each_pair():
    G = blend((6, 6, 6), 0.4, 0.1, 0)
    film = nxgrw.plausible_film(G, reorganization_error=0.02, seed=0)
    low, mixed, high = np.unique(column(film, "reorganization"))
    assert mixed == close((low + high) / 2, 1e-12)

    for i, j, arc in G.edges(data=True):
        arc["reorganization"] += 1e-4 * (i + j)
    nxgrw.set_rates(G)
    film = nxgrw.plausible_film(G, reorganization_error=0.02, seed=0)
    changes = column(film, "reorganization") - column(G, "reorganization")
    assert changes.std() == close(0.02, 0.1)
    assert all(
        value == film[j][i]["reorganization"] for i, j, value in film.edges.data("reorganization")
    )


def test_hops_to_different_images_are_different_pairs():
    sites = pd.DataFrame({"x": [0.0, 0.5], "y": 0.0, "z": 0.0, "energy": 0.0})
    model = {"coupling": 0.01, "decay_length": 0.3, "reorganization": 0.2}
    cell = nxgrw.from_pandas(sites, box=1, cutoff=1.05, **model)
    film = nxgrw.plausible_film(cell, coupling_error=0.5, seed=0)
    counts = np.unique(column(film, "coupling"), return_counts=True)[1]
    assert counts.tolist() == [2] * 8
    assert nxgrw.steady_state(film).mobility_tensor is not None


def test_a_rate_function_must_be_given_again():
    def law(delta_g, coupling, reorganization, temperature):
        return 1e15 * coupling**2 * np.exp(-delta_g / 0.05)

    G = disordered(law=law)
    with pytest.raises(nxgrw.InputError, match="pass it as law="):
        nxgrw.plausible_film(G, energy_error=0.01)
    film = nxgrw.plausible_film(G, coupling_error=0.2, law=law)
    ratios = column(film, "coupling") / column(G, "coupling")
    assert column(film, "rate") == close(column(G, "rate") * ratios**2, 1e-12)


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ({"energy_error": 0.2}, "exceeds the spread.*berkson"),
        ({"energy_error": -0.01}, "must not be negative"),
        ({"energy_error": "0.02nm"}, "must be an energy"),
        ({"energy_error": {0: 0.01}}, "no value for the node 1"),
        ({"energy_error": {"a": 0.01}}, "'a', which is not in the graph"),
        ({"energy_error": {0: float("nan")}}, "energy_error of 0"),
        ({"coupling_error": 20}, "error in ln J"),
        ({"reorganization_error": 0.2}, "could be negative"),
        ({"error_model": "bergson"}, "'classical', 'berkson'"),
    ],
)
def test_errors_that_make_no_sense(errors, message):
    with pytest.raises(nxgrw.InputError, match=message):
        nxgrw.plausible_film(disordered(), **errors)


def test_graphs_whose_rates_cannot_follow():
    with pytest.raises(nxgrw.InputError, match="rates but no couplings"):
        nxgrw.plausible_film(graph((0, 1, 1.0), (1, 0, 2.0)), energy_error=0.01)
    G = disordered()
    G[0][1]["rate"] *= 2
    with pytest.raises(nxgrw.InputError, match="call set_rates first"):
        nxgrw.plausible_film(G, energy_error=0.01)
    with pytest.raises(nxgrw.InputError, match="need a DiGraph"):
        nxgrw.plausible_film(nx.Graph(G), energy_error=0.01)


@pytest.mark.parametrize("model", ["classical", "berkson"])
def test_the_copies_in_a_repeated_film_share_one_draw(model):
    box = disordered(periodic=True, field=5e7)
    errors = {"energy_error": 0.04, "coupling_error": 0.3, "error_model": model}
    film = nxgrw.plausible_film(nxgrw.repeat(box, (2, 1, 2)), seed=0, **errors)
    assert len({energy for _, energy in film.nodes(data="energy")}) == len(box)
    assert len({coupling for *_, coupling in film.edges(data="coupling")}) == box.size() // 2

    cut = nxgrw.plausible_film(nxgrw.slab(nxgrw.repeat(box, (3, 1, 1))), seed=0, **errors)
    assert len({energy for _, energy in cut.nodes(data="energy")}) == len(box)


def test_repeating_a_box_does_not_narrow_its_interval():
    box = disordered(periodic=True, field=5e7)
    options = {"energy_error": 0.04, "measure": "steady", "samples": 12}
    one, four = (nxgrw.data_uncertainty(G, **options) for G in (box, nxgrw.repeat(box, (2, 2, 1))))
    assert four.interval == close(one.interval, 1e-4)
    assert four.worth_recomputing.head(3).to_dict() == close(
        one.worth_recomputing.head(3).to_dict(), 0.02
    )


def test_a_repeated_crystal_has_one_error_for_each_of_its_pairs():
    sites = pd.DataFrame({"x": [0.0], "y": 0.0, "z": 0.0, "energy": 0.0})
    model = {"cutoff": 1.1, "coupling": 0.01, "decay_length": 0.3, "reorganization": 0.2}
    crystal = nxgrw.repeat(nxgrw.from_pandas(sites, box=1.0, **model), (4, 3, 3))
    film = nxgrw.plausible_film(crystal, coupling_error=0.3, seed=0)
    assert len({coupling for *_, coupling in film.edges(data="coupling")}) == 3


def test_copies_that_are_not_on_record_are_refused():
    G = nxgrw.repeat(disordered(periodic=True), (2, 1, 1))
    del G.graph["repeated"]
    with pytest.raises(nxgrw.InputError, match=r"each of its energies 2 times.*repeat"):
        nxgrw.plausible_film(G, energy_error=0.01)


@pytest.mark.slow
def test_memory_is_linear_in_the_sites():
    shape = (30, 30, 30)
    given = smoothed(shape, 0.1, 1.5, 0, share=0.7)
    material = to_material(grid(shape, EVEN, given))
    tracemalloc.start()
    film = PlausibleFilms(material, data_errors(0.04)).draw(np.random.default_rng(0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * material.size**2 / 20
    assert film.energies.var() == close(given.var() - 0.04**2, 0.02)
