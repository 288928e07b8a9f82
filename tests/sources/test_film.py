"""A `Film`: what it takes its source for, and in which order it works on it."""

import shutil

import networkx as nx
import numpy as np
import pytest

import nxgrw
from nxgrw._sources.film import Electrodes, recipe_of
from tests.helpers import disordered


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    G = disordered(periodic=True)
    nx.write_graphml(G, "film.txt")
    nxgrw.write_tables(G, "sites.csv", "pairs.csv")
    return G


def realised(film, seed=0):
    recipe = recipe_of(film)
    return recipe.realise(recipe.load(None), seed, None, Electrodes.NONE)


def test_a_source_is_known_by_its_content(stored, cases):
    sources = {
        "a lattice": (4, 4, 4),
        "a graph": stored,
        "a GraphML file": "film.txt",
        "tables": ["pairs.csv", "sites.csv"],
        "a file of atoms": [cases / "atoms" / "pairs.csv", cases / "atoms" / "grid.gro"],
    }
    for description, source in sources.items():
        assert repr(nxgrw.Film(source)) == f"<Film from {description}>"


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ((4, 4, 4), {"box": 4}, "'box' does not apply to a lattice"),
        ((4, 4, 4), {"estimate_couplings": True}, "does not apply to a lattice"),
        ("film.txt", {"cutoff": 1}, "unless with estimate_couplings"),
        ("film.txt", {"correlated": True}, "needs sigma="),
        ("film.txt", {"grow": (2, 1, 1), "repeat": (2, 1, 1)}, "leave out repeat="),
        ("absent.csv", {}, "no such file"),
        ([], {}, "got nothing"),
    ],
)
def test_refusals(stored, source, options, message):
    with pytest.raises(nxgrw.InputError, match=message):
        realised(nxgrw.Film(source, **options))


def test_energies_are_drawn_after_the_film_is_repeated_and_errors_before(stored):
    def distinct_energies(**options):
        return len(np.unique(realised(nxgrw.Film(stored, repeat=(2, 1, 1), **options)).energies))

    assert distinct_energies() == distinct_energies(energy_error=0.02) == 80
    assert distinct_energies(sigma=0.1) == 160


def test_a_films_identity_is_its_data_and_not_their_path(stored):
    def identity(source):
        recipe = recipe_of(source)
        return recipe.identity(recipe.load(None))

    shutil.copy("film.txt", "copy.graphml")
    assert identity("film.txt") == identity("copy.graphml")
    stored.nodes[0]["energy"] += 0.01
    nxgrw.set_rates(stored)
    nx.write_graphml(stored, "copy.graphml")
    assert identity("film.txt") != identity("copy.graphml")
