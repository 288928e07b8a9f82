import numpy as np
import pytest
import scipy.stats

import nxgrw
from nxgrw._physics.energies.disorder import Disorder, sums_over_morphology
from nxgrw._physics.geometry.cell import OPEN_SPACE, make_cell
from nxgrw._physics.lattice import build_lattice
from tests.helpers import close, with_role


def test_geometry_and_schema():
    G = nxgrw.lattice((4, 3, 5), sigma=0.19, seed=7)
    assert [G.nodes[22][axis] for axis in "xyz"] == [1, 1, 2]
    assert (with_role(G, "source"), with_role(G, "sink")) == (list(range(15)), list(range(45, 60)))
    assert [G.out_degree(0), G.out_degree(22), G.edges[0, 4]["dz"]] == [13, 18, -1]
    assert G.edges[0, 16]["coupling"] ** 2 == close(1.79e-4 * np.exp(1 - 2**0.5), 1e-14)
    expected = -0.76 + 0.19 * np.random.default_rng(7).standard_normal(60)
    assert [energy for _, energy in G.nodes(data="energy")] == expected.tolist()
    everything = [G.graph, *G.nodes.values(), *G.edges.values()]
    assert {type(value) for data in everything for value in data.values()} <= {
        int,
        float,
        str,
        bool,
    }


@pytest.mark.slow
def test_correlated_energies_have_the_variance_and_the_range():
    disorder = Disorder(0.19, correlated=True, mean_energy=0.0)
    fields = np.array(
        [build_lattice((20, 20, 20), disorder, seed, True).energies for seed in range(30)]
    )
    fields = fields.reshape(30, 20, 20, 20) / 0.19
    assert (fields**2).mean() == close(1, 0.05)
    near, far = ((fields * np.roll(fields, step, 1)).mean() for step in (1, 10))
    assert 0.35 < near < 0.6
    assert abs(far) < 0.05


def test_correlation_on_a_small_lattice_is_reproducible():
    first, second = (nxgrw.lattice((3, 3, 3), sigma=0.1, correlated=True, seed=3) for _ in range(2))
    assert first.nodes(data="energy")[5] == second.nodes(data="energy")[5] != -0.76


@pytest.mark.parametrize(
    "cell",
    [
        OPEN_SPACE,
        make_cell([9, 2, 3]),
        make_cell([[4, 0, 0], [1, 4, 0], [0, 2, 4]], (True, True, False)),
    ],
)
def test_moving_averages_on_a_morphology_use_the_nearest_other_sites(cell):
    random = np.random.default_rng(0)
    positions, noise = random.random((320, 3)) @ cell.vectors, random.standard_normal((2, 320))
    sums = sums_over_morphology(cell, positions)(noise, np.array([9, 280]))
    for site in range(0, 320, 17):
        order = np.argsort(np.linalg.norm(cell.nearest_image(positions - positions[site]), axis=1))
        assert sums[:, site] == pytest.approx(
            [noise[0, order[1:10]].sum(), noise[1, order[1:281]].sum()]
        )


def test_exponential_density_of_states():
    energies = build_lattice((20, 20, 20), Disorder(0.05, distribution="exponential"), 0).energies
    assert scipy.stats.kstest((-0.71 - energies) / 0.05, "expon").pvalue > 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": (8, 2, 8)}, "two images.*along y"),
        ({"shape": (8, 4, 4), "cutoff": 2.0}, "two images"),
        ({"shape": (1, 4, 4)}, "overlap"),
        ({"shape": (4, 4)}, "shape"),
        ({"sigma": -1}, "sigma"),
        ({"seed": -1}, "seed"),
        ({"reorganization": 0}, "reorganization"),
        ({"periodic": "yz"}, "periodic"),
        ({"carrier_type": "proton"}, "carrier_type"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(nxgrw.InputError, match=message):
        nxgrw.lattice(**options)


def test_a_huge_lattice_is_refused_at_once():
    with pytest.raises(nxgrw.TooLargeError, match="GB"):
        nxgrw.lattice((10**4,) * 3)


def test_correlation_favours_no_direction():
    disorder = Disorder(1.0, True, mean_energy=0.0, weights=(0.2, 0.8, 0.0))
    material = build_lattice((30, 30, 30), disorder, 0, periodic=True)
    energies = material.energies.reshape(30, 30, 30)
    along = [np.mean(energies * np.roll(energies, 1, axis)) for axis in range(3)]
    assert np.ptp(along) < 0.02


@pytest.mark.parametrize("periodic", [True, (False, True, True)])
def test_a_lattice_and_a_morphology_break_ties_alike(periodic):
    disorder = Disorder(0.1, True)
    material = build_lattice((9, 8, 7), disorder, 3, periodic=periodic)
    sums = sums_over_morphology(material.cell, material.positions)
    assert disorder.draw(material.cell, material.positions, 3, sums) == pytest.approx(
        material.energies, abs=1e-12
    )
