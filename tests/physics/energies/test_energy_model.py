"""Eqs. (8) to (11) of docs/theory.md."""

import math

import numpy as np
import pytest
import scipy

from examples.shapes import smoothed
from nxgrw._physics.energies.correlation import Correlogram
from nxgrw._physics.energies.disorder import Disorder
from nxgrw._physics.energies.energy_fit import EnergyFit
from nxgrw._physics.energies.energy_model import Term
from nxgrw._physics.energies.random_field import RandomField
from nxgrw._physics.lattice import build_lattice
from tests.helpers import close

DISTANCES = np.linspace(1, 5, 17)
GRID = 0.4


def fit_to(correlations, dipolar=False):
    """The model of a box of 10³ sites that has just these correlations."""
    fit = EnergyFit(build_lattice((10, 10, 10), Disorder(0.1), 0, True), "a test", dipolar=dipolar)
    measured = Correlogram(DISTANCES, correlations, np.full(len(DISTANCES), 10**5))
    fit._bins.correlogram = lambda residuals: measured
    fit._candidates = None
    # The step after the fit has a test of its own, on drawn films.
    fit._matched_to_neighbours = lambda model, widths: model
    return fit.refit(fit.material.energies)


def test_8_the_terms_as_the_grid_blurs_them():
    squared = 1.5**2 + GRID**2 / 6
    gaussian = (1.5**2 / squared) ** 1.5 * np.exp(-(DISTANCES**2) / (2 * squared))
    assert Term(1.0, 1.5).shape(DISTANCES, GRID) == pytest.approx(gaussian, abs=1e-6)
    oscillation = np.exp(-(DISTANCES**2) / 2) * np.sin(3.5 * DISTANCES) / (3.5 * DISTANCES)
    assert Term(1.0, 1.0, 3.5).shape(DISTANCES, 0.0) == pytest.approx(oscillation, abs=1e-6)


def test_9_what_the_boxs_mean_took_is_given_back():
    length = 0.55 * 1.35**4
    in_the_mean = (2 * math.pi * length**2) ** 1.5 / 1000
    model = fit_to(0.5 * (Term(1.0, length).shape(DISTANCES, GRID) - in_the_mean) - 1 / 1000)
    variance = 1 + 0.5 * in_the_mean
    assert (model.widths / model.states.widths) ** 2 == close([variance], 1e-5)
    expected = 0.5 / variance * Term(1.0, length).shape(DISTANCES, GRID)
    assert model.correlation(DISTANCES) == pytest.approx(expected, abs=1e-5)


def test_10_a_tail_is_fitted_to_the_variogram_of_a_periodic_box():
    core, tail, own = 0.6, 1.1, 0.15
    near = scipy.special.erf(DISTANCES / math.sqrt(2 * core**2 + GRID**2 / 3)) / DISTANCES
    images = 2 * math.pi * DISTANCES**2 / (3 * 1000)
    variogram = own + tail * (1 - math.sqrt(math.pi / 2) * core * (near + images))
    model = fit_to(1 - variogram, dipolar=True)
    assert (model.widths / model.states.widths) ** 2 == close([tail + own], 1e-6)
    assert model.terms[0][:2] == close((tail / (tail + own), core), 1e-6)


def test_11_drawn_energies_have_the_models_covariance_also_in_two_parts():
    model = fit_to(np.zeros(len(DISTANCES)))._replace(terms=[Term(0.6, 1.2)])
    lattice, random = build_lattice((12, 12, 12), Disorder(0.1), 0, True), np.random.default_rng(0)
    field = RandomField(lattice.cell, lattice.positions, model)
    expected = [1, *model.correlation(np.array([1.0, 2.0]))]
    for parts in ([field], field.split(2.0)):
        draws = [sum(part.values(part.noise(random)) for part in parts) for _ in range(60)]
        cubes = np.reshape(draws, (-1, 12, 12, 12))
        measured = [np.mean(cubes * np.roll(cubes, shift, axis=1)) for shift in range(3)]
        assert measured == pytest.approx(expected, abs=0.03)
    column = field.covariances(np.zeros(3), np.array([0]), np.array([2.0]))
    assert column[[0, 144, 288]] / 2 == pytest.approx(expected, abs=0.08)


@pytest.mark.slow
def test_drawn_neighbours_differ_as_much_as_the_films_do():
    """The fit alone makes them too alike by 0.007, and with a stated σ scatters twice as much."""
    shape = (18, 18, 18)
    lattice = build_lattice(shape, Disorder(0.1), 0, True)
    errors = []
    for seed in range(30):
        given = smoothed(shape, 1, 1.5, seed, 0.5)
        model = EnergyFit(lattice.replace(energies=given), "a test", sigma=1.0).model
        field = RandomField(lattice.cell, lattice.positions, model)
        draws = [field.values(field.noise(np.random.default_rng((seed, n)))) for n in range(8)]
        drawn, seen = (
            np.mean((values[..., lattice.tails] - values[..., lattice.heads]) ** 2) / 2
            for values in (np.array(draws), given)
        )
        errors.append(drawn - seen)
    assert abs(np.mean(errors)) < 0.004
    assert np.std(errors) < 0.012
