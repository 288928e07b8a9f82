import json
import pickle

import networkx as nx
import numpy as np
import pytest

import nxgrw
from examples.shapes import grid
from nxgrw._cli.main import main

NOTE = "hopping is in doubt"
# The grid's λ is 0.23 eV.
STRONG, WEAK = 0.12, 0.01


def crystal(couplings, shape=(4, 4, 4)):
    return grid(shape, couplings, np.zeros(np.prod(shape)))


def test_every_summary_of_a_strongly_coupled_crystal_has_the_note():
    G = crystal((STRONG,) * 3)
    film = nxgrw.slab(G)
    nxgrw.set_rates(G, field=5e7)
    results = [
        nxgrw.steady_state(G),
        nxgrw.material_mobility(G),
        nxgrw.bulk_monte_carlo(G, hops=10**5, seed=0),
        nxgrw.time_of_flight(film),
        nxgrw.master_equation(film),
        nxgrw.transient(film),
        nxgrw.kinetic_monte_carlo(film, seed=0),
    ]
    for result in results:
        assert NOTE in str(result)
        assert NOTE in result._repr_html_()
    assert "(up to 0.52 λ) carry 100% of" in nxgrw.describe(G)["notes"][0]
    assert NOTE in str(pickle.loads(pickle.dumps(nxgrw.steady_state(G))))


def test_just_under_the_limit_there_is_none():
    G = crystal((0.114,) * 3)
    assert NOTE not in str(nxgrw.steady_state(G))
    assert nxgrw.describe(G)["notes"] == []


@pytest.mark.parametrize(("axis", "is_noted"), [("x", True), ("y", False)])
def test_strong_pairs_across_the_current_do_not_count(axis, is_noted):
    G = crystal((STRONG, WEAK, WEAK))
    assert (NOTE in str(nxgrw.time_of_flight(nxgrw.slab(G, axis)))) == is_noted
    nxgrw.set_rates(G, field=[5e7 * (name == axis) for name in "xyz"])
    assert (NOTE in str(nxgrw.steady_state(G))) == is_noted


def test_one_strong_pair_in_a_film_does_not_count():
    G = crystal((WEAK,) * 3)
    G.edges[16, 32]["coupling"] = G.edges[32, 16]["coupling"] = 0.5
    nxgrw.set_rates(G)
    assert nxgrw.describe(G)["notes"] == nxgrw.describe(nxgrw.slab(G))["notes"] == []


def test_dimers_in_a_chain_carry_half_of_its_crossings():
    G = crystal((WEAK, 0, 0), (6, 1, 1))
    for i in (0, 2, 4):
        G.edges[i, i + 1]["coupling"] = G.edges[i + 1, i]["coupling"] = STRONG
    nxgrw.set_rates(G)
    assert "carry 50% of" in nxgrw.describe(G)["notes"][0]


@pytest.mark.slow
def test_the_few_strong_pairs_of_the_real_film_do_not_count(thiophene):
    G = nxgrw.read_votca(thiophene, carrier_type="electron")
    assert any(arc["coupling"] > arc["reorganization"] / 2 for *_, arc in G.edges(data=True))
    assert nxgrw.describe(G)["notes"] == []


@pytest.mark.parametrize("command", ["tof", "steady", "mobility", "info", "sweep"])
def test_the_commands_have_it_and_no_warning(command, tmp_path, capsys):
    nx.write_graphml(crystal((STRONG,) * 3), tmp_path / "crystal.graphml")
    assert main([command, str(tmp_path / "crystal.graphml")]) == 0
    printed = capsys.readouterr()
    assert (printed.out.count(NOTE), printed.err) == (1, "")
    main([command, str(tmp_path / "crystal.graphml"), "--json"])
    assert NOTE in json.loads(capsys.readouterr().out)["notes"][0]
