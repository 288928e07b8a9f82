import json

import networkx as nx
import numpy as np
import pytest

import nxgrw
from nxgrw import plots
from nxgrw._cli.main import main
from nxgrw._io.tables.options import Purpose
from nxgrw._io.votca.state import read_state
from nxgrw._physics.energies.disorder import Disorder
from nxgrw._physics.energies.growth import grow
from nxgrw._physics.geometry.cell import pairs_within
from nxgrw._physics.lattice import build_lattice
from tests.helpers import close, disordered


def correlations(material, edges, pairs=None):
    tails, heads, steps = pairs or pairs_within(material.cell, material.positions, edges[-1])
    scores = (material.energies - material.energies.mean()) / material.energies.std()
    shells = np.searchsorted(edges, np.linalg.norm(steps, axis=1))
    return np.bincount(shells, scores[tails] * scores[heads]) / np.bincount(shells)


@pytest.mark.parametrize("carrier_type", ["hole", "electron"])
@pytest.mark.slow
def test_grown_thiophene_has_the_originals_statistics(thiophene, carrier_type):
    film, edges = read_state(thiophene, carrier_type, None, Purpose()), [0.55, 0.75, 1.3, 1.8]
    grown = grow(film, (3, 3, 3), 0)
    assert grown.energies.std() == close(film.energies.std(), 0.03)
    assert grown.energies.mean() == pytest.approx(film.energies.mean(), abs=0.01)
    assert correlations(grown, edges) == pytest.approx(correlations(film, edges), abs=0.04)


@pytest.mark.slow
def test_a_lattices_known_correlation_is_recovered_from_small_boxes():
    disorder, edges = Disorder(0.1, True), [1.1, 1.5, 2.1, 3.1, 4.1]
    truth = correlations(build_lattice((36, 36, 36), disorder, 99, True), edges)
    boxes = [build_lattice((16, 16, 16), disorder, seed, True) for seed in range(8)]
    films = [grow(box, (2, 2, 1), seed) for seed, box in enumerate(boxes)]
    assert np.mean([film.energies.std() for film in films]) == close(0.1, 0.03)

    def mean_correlations(alike):
        pairs = pairs_within(alike[0].cell, alike[0].positions, edges[-1])
        return np.mean([correlations(material, edges, pairs) for material in alike], 0)

    grown, small = mean_correlations(films), mean_correlations(boxes)
    assert grown == pytest.approx(truth, abs=0.05)
    assert abs(grown - truth)[-1] < abs(small - truth)[-1]


@pytest.mark.slow
def test_independent_energies_stay_so_and_each_species_keeps_its_own():
    G = disordered((10, 10, 10), periodic=True, field=5e7, temperature=250)
    for node, site in G.nodes.items():
        site.update({"species": "a"} if node % 5 else {"species": "b", "energy": -1.0})
    nxgrw.set_rates(G, field=5e7, temperature=250)
    grown = nxgrw.grow(G, (3, 2, 1), seed=0)
    statistics = nxgrw.describe(grown)["energy_statistics"]
    assert {kind["name"]: (kind["mean"], kind["sigma"]) for kind in statistics["species"]} == {
        "a": close((-0.76, 0.1), 0.05),
        "b": (-1.0, 0.0),
    }
    assert not any(nxgrw.describe(G)["energy_statistics"]["correlation"]["fitted"])
    assert set(grown.edges) == set(nxgrw.repeat(G, (3, 2, 1)).edges)
    rates = nx.get_edge_attributes(grown, "rate")
    nxgrw.set_rates(grown, field=5e7, temperature=250)
    assert rates == nx.get_edge_attributes(grown, "rate")


@pytest.mark.slow
def test_commands_and_sweeps_grow_as_the_function_does(thiophene, tmp_path, capsys):
    G = nxgrw.slab(nxgrw.grow(nxgrw.read_votca(thiophene), (2, 1, 1), seed=3))
    nxgrw.set_rates(G, field=5e7)
    expected = nxgrw.time_of_flight(G).tau
    table = nxgrw.sweep(nxgrw.Film(thiophene, grow=(2, 1, 1)), field=5e7, seed=[3, 4])
    assert table["tau"][1] != table["tau"][0] == close(expected, 1e-9)
    assert main(f"tof {thiophene} --grow 2x1x1 --seed 3 --field 5e7 --json".split()) == 0
    assert json.loads(capsys.readouterr().out)["tau"] == close(expected, 1e-9)
    assert main(["info", str(thiophene), "--plot", str(tmp_path / "fit.png")]) == 0
    assert "fitted energies" in capsys.readouterr().out
    assert (tmp_path / "fit.png").exists()
    assert plots.energies(G, quantity="correlation").lines[-1].get_ydata().max() > 0.2


def test_a_grown_film_knows_its_width_no_better_than_its_seed():
    G = disordered((7, 7, 7), 0.12, periodic=True)
    low, high = nxgrw.material_mobility(nxgrw.grow(G, (2, 2, 2), seed=0)).interval
    assert high / low > np.exp(2 * 1.7 * (0.12 / 0.02585) ** 2 / np.sqrt(2 * 343))


def test_refusals():
    with pytest.raises(nxgrw.InputError, match="not periodic along x"):
        nxgrw.grow(disordered(), (2, 1, 1))
    with pytest.raises(nxgrw.TooLargeError):
        nxgrw.grow(disordered(periodic=True), (10**3,) * 3)
    cell = disordered((3, 3, 3), periodic=True)
    for crystal in (cell, nxgrw.repeat(cell, (2, 2, 2))):
        with pytest.raises(nxgrw.InputError, match=r"27 energies of its own.*use repeat"):
            nxgrw.grow(crystal, (2, 1, 1))
