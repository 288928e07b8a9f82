import itertools
import tracemalloc

import numpy as np
import pytest

import nxgrw
from nxgrw._physics.energies.dipoles import dipole_potentials
from nxgrw._physics.energies.disorder import Disorder
from nxgrw._physics.energies.energy_fit import EnergyFit
from nxgrw._physics.energies.growth import grow
from nxgrw._physics.geometry.cell import OPEN_SPACE, Cell
from nxgrw._physics.lattice import build_lattice
from tests.helpers import close

DIPOLAR = Disorder(1.0, "dipolar", mean_energy=0.0)


def fields(shape, seeds):
    return np.array([build_lattice(shape, DIPOLAR, s, True).energies.reshape(shape) for s in seeds])


def variogram(energies, distance, axis=1):
    return np.mean((energies - np.roll(energies, distance, axis)) ** 2) / 2


@pytest.mark.slow
def test_a_triclinic_cell_against_the_sum_over_waves():
    random = np.random.default_rng(0)
    cell = Cell(np.array([[4.0, 0, 0], [1, 4, 0], [-0.5, 1, 4]]), (True,) * 3)
    grid = np.indices((4, 4, 4)).reshape(3, -1).T + 0.4 * random.random((64, 3))
    positions, moments = grid / 4 @ cell.vectors, random.standard_normal((64, 3))
    orders = np.array([n for n in itertools.product(range(-22, 23), repeat=3) if any(n)])
    waves = orders @ (2 * np.pi * np.linalg.inv(cell.vectors).T)
    squares, phases = (waves**2).sum(axis=1), np.exp(1j * waves @ positions.T)
    # A Gaussian far narrower than any distance leaves nothing for real space.
    green = 4 * np.pi / 64 * np.exp(-squares * 0.2**2 / 4) / squares
    exact = ((green * -1j * (waves @ moments.T * phases.conj()).sum(axis=1)) @ phases).real
    assert np.std(dipole_potentials(cell, positions, moments)[0] - exact) < 0.02 * np.std(exact)


def test_open_space_against_the_direct_sum():
    random = np.random.default_rng(1)
    positions = np.indices((6, 6, 6)).reshape(3, -1).T + 0.3 * random.random((216, 3))
    moments, gaps = random.standard_normal((216, 3)), positions[:, None] - positions
    cubes = np.linalg.norm(gaps, axis=2) ** 3 + np.eye(216)
    exact = (np.einsum("ijk,jk->ij", gaps, moments) / cubes).sum(axis=1)
    assert np.std(dipole_potentials(OPEN_SPACE, positions, moments)[0] - exact) < 0.06 * exact.std()


@pytest.mark.slow
def test_the_lattices_variance_and_correlation():
    energies = fields((12, 12, 12), range(30))
    assert np.mean(energies**2) == close(0.82, 0.04)
    assert 1 - variogram(energies, 1) == close(0.69, 0.02)
    assert 1 - variogram(energies, 3) == close(0.74 / 3, 0.12)


@pytest.mark.slow
def test_a_long_thin_cell_has_no_more_variance_than_the_material():
    assert 0.75 < np.mean(fields((120, 8, 8), range(6)) ** 2) < 1.05


@pytest.mark.slow
def test_memory_is_linear_in_the_sites():
    tracemalloc.start()
    build_lattice((44, 44, 44), DIPOLAR, 0, True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000 * 44**3


@pytest.mark.slow
def test_a_small_box_tells_the_width_and_grows_with_its_tail():
    boxes = [build_lattice((10, 10, 10), DIPOLAR, seed, True) for seed in range(30)]
    models = [EnergyFit(box, "", dipolar=True).model for box in boxes]
    assert np.mean([model.widths for model in models]) == close(1, 0.04)
    films = np.array([grow(box, (3, 3, 3), k, True).energies for k, box in enumerate(boxes[:10])])
    films = (
        films.reshape(-1, 3, 3, 3, 10, 10, 10)
        .transpose(0, 1, 4, 2, 5, 3, 6)
        .reshape(-1, 30, 30, 30)
    )
    for distance, correlation in ((1, 0.69), (6, 0.74 / 6)):
        assert variogram(films, distance) == close(1 - correlation, 0.1)


def test_every_builder_takes_it_and_other_words_are_refused():
    G = nxgrw.lattice((5, 5, 5), sigma=0.1, correlated="dipolar", seed=3, mean_energy=0)
    drawn = dict(G.nodes(data="energy"))
    nxgrw.draw_energies(G, 0.1, correlated="dipolar", seed=3)
    assert dict(G.nodes(data="energy")) == close(drawn, 1e-9)
    with pytest.raises(nxgrw.InputError, match="dipolar"):
        nxgrw.lattice(sigma=0.1, correlated="dipole")
