"""A `Film`: what it takes its source for, and in which order it works on it."""

import shutil

import networkx as nx
import numpy as np
import pytest

import nxgrw
from nxgrw._cli.main import main
from nxgrw._sources.film import Electrodes
from tests.helpers import disordered


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    G = disordered(periodic=True)
    nx.write_graphml(G, "film.txt")
    nxgrw.write_tables(G, "sites.csv", "pairs.csv")
    return G


def realised(film, seed=0):
    return film._realise(film._load(None), seed, None, Electrodes.NONE)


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
        film = nxgrw.Film(source)
        return film._identity(film._load(None))

    shutil.copy("film.txt", "copy.graphml")
    assert identity("film.txt") == identity("copy.graphml")
    stored.nodes[0]["energy"] += 0.01
    nxgrw.set_rates(stored)
    nx.write_graphml(stored, "copy.graphml")
    assert identity("film.txt") != identity("copy.graphml")


@pytest.fixture
def with_gaps(tmp_path, monkeypatch):
    """The files of a box in which a third of the couplings were not computed."""
    monkeypatch.chdir(tmp_path)
    sites, arcs = nxgrw.to_pandas(disordered((5, 5, 5), periodic=True))
    pairs = arcs.loc[arcs["i"] < arcs["j"], ["i", "j", "coupling", "reorganization"]]
    scatter = np.random.default_rng(0).lognormal(0, 0.5, len(pairs))
    pairs["coupling"] = (pairs["coupling"] * scatter).mask(np.arange(len(pairs)) % 3 == 0)
    sites[["id", "x", "y", "z", "energy"]].to_csv("sites.csv", index=False)
    pairs.to_csv("pairs.csv", index=False)
    return ["sites.csv", "pairs.csv"]


def couplings(G):
    return {(i, j): J for i, j, J in G.edges(data="coupling")}


@pytest.mark.filterwarnings("ignore::nxgrw.ResultWarning")
@pytest.mark.parametrize("sigma", [None, 0.05])
def test_one_seed_gives_one_film_in_a_reader_a_sweep_and_a_command(with_gaps, sigma):
    options = {"box": 5, "estimate_couplings": True, "sigma": sigma}
    tau = nxgrw.time_of_flight(nxgrw.slab(nxgrw.read_tables(*with_gaps, seed=3, **options))).tau
    swept = nxgrw.sweep(nxgrw.Film(with_gaps, **options), seed=[3, 4])["tau"]
    assert swept[0] == pytest.approx(tau, rel=1e-5, abs=0)
    assert swept[1] != pytest.approx(tau, rel=1e-3, abs=0)

    flags = ["--box", "5", "--estimate-couplings", *(["--sigma", "50meV"] if sigma else [])]
    assert main(["convert", *with_gaps, *flags, "--seed", "3", "-o", "s.csv", "p.csv"]) == 0
    converted = nxgrw.slab(nxgrw.read_tables("s.csv", "p.csv"))
    assert nxgrw.time_of_flight(converted).tau == pytest.approx(tau, rel=1e-5, abs=0)


def test_a_seed_draws_the_same_couplings_in_every_function(with_gaps):
    G, other = (
        nxgrw.read_tables(*with_gaps, box=5, estimate_couplings=True, seed=seed) for seed in (3, 4)
    )
    expected = pytest.approx(couplings(G), rel=1e-9)
    assert couplings(other) != expected
    assert couplings(nxgrw.estimate_couplings(other, seed=3)) == expected
    assert couplings(nxgrw.plausible_film(other, seed=3)) == expected
    assert couplings(nxgrw.Film(other).graph(3)) == expected
    # With no seed, a stored draw stays.
    assert couplings(nxgrw.Film(G).graph()) == expected


@pytest.mark.filterwarnings("ignore::nxgrw.ResultWarning")
@pytest.mark.parametrize("measure", ["tof", "steady"])
@pytest.mark.parametrize(
    ("options", "guests"),
    [
        ({"sigma": 0.08, "repeat": (2, 1, 1)}, {}),
        ({"grow": (2, 1, 1), "energy_error": 0.02, "coupling_error": 0.2}, {}),
        ({}, {"guests": "30%", "guest_depth": "100meV"}),
    ],
)
def test_any_row_of_a_sweep_can_be_rebuilt_as_a_graph(stored, options, guests, measure):
    film = nxgrw.Film(stored, **options)
    table = nxgrw.sweep(film, measure=measure, seed=[1, 2], axis="y", field=9e7, **guests)
    assert table["mobility"].nunique() == 2
    for row in table.itertuples():
        G = film.graph(row.seed, axis=row.axis, electrodes=measure == "tof", **guests)
        nxgrw.set_rates(G, field=row.field)
        result = nxgrw.time_of_flight(G) if measure == "tof" else nxgrw.steady_state(G)
        assert result.mobility == pytest.approx(row.mobility, rel=1e-5, abs=0)


def test_a_films_lattice_is_that_of_the_function():
    G, expected = (
        nxgrw.Film((4, 4, 4), sigma=0.1).graph(2),
        nxgrw.lattice((4, 4, 4), sigma=0.1, seed=2),
    )
    assert nx.utils.graphs_equal(G, expected)
