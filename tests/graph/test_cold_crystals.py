"""Cells whose rates span a hundred decades, against exact and many-digit arithmetic."""

import warnings
from fractions import Fraction

import mpmath
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nxgrw
from tests.helpers import close, exact_motion


def cold_crystal(seed, temperature):
    random = np.random.default_rng(seed)
    size = int(random.integers(2, 7))
    # Eighths of a nanometre add up exactly, so that paths close in fractions too.
    sites = pd.DataFrame(random.integers(0, 8, (size, 3)) / 8, columns=list("xyz"))
    sites = sites.assign(id=range(size), energy=random.normal(0, 0.35, size))
    ends = {(site - 1, site, 0) for site in range(1, size)}
    ends |= {(*sorted(random.integers(0, size, 2).tolist()), 1) for _ in range(3)}
    pairs = pd.DataFrame(sorted(ends), columns=["i", "j", "na"])
    pairs["J"] = 10 ** random.uniform(-7, -1.5, len(pairs))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nxgrw.DataWarning)
        G = nxgrw.from_pandas(sites, pairs, box=1, reorganization=0.2, units={"coupling": "eV"})
    field = 10 ** random.uniform(5, 8)
    nxgrw.set_rates(G, temperature=temperature, field=field, law="miller-abrahams")
    return G


@mpmath.workdps(200)
def precise_mean_field_velocity(G, density, occupation):
    """Newton's method from the occupations given."""
    arcs = [(i, j, mpmath.mpf(arc["rate"]), arc["dx"]) for i, j, arc in G.edges(data=True)]
    p = mpmath.matrix([min(occupation[site], 1 - 1e-15) for site in G])
    for _ in range(25):
        surplus, jacobian = mpmath.zeros(len(G), 1), mpmath.zeros(len(G))
        for i, j, rate, _step in arcs:
            for site, sign in ((j, 1), (i, -1)) if i != j else ():
                surplus[site] += sign * rate * p[i] * (1 - p[j])
                jacobian[site, i] += sign * rate * (1 - p[j])
                jacobian[site, j] -= sign * rate * p[i]
        surplus[0], jacobian[0, :] = sum(p) - mpmath.mpf(density) * len(G), mpmath.ones(1, len(G))
        p -= mpmath.lu_solve(jacobian, surplus)
    return float(sum(rate * p[i] * (1 - p[j]) * step for i, j, rate, step in arcs) / sum(p))


def test_the_diffusion_of_a_cold_crystal(cases):
    result = nxgrw.steady_state(nx.read_graphml(cases / "cold_crystal.graphml"))
    assert np.trace(result.diffusion) == close(3.29e-7, 2e-3)


def test_a_current_through_a_sites_own_image_hides_no_imbalance(cases):
    result = nxgrw.steady_state(nx.read_graphml(cases / "half_filled.graphml"), density=0.5)
    assert result.mobility == close(2.455991e-3, 1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the diffusion tensor could not be resolved")
@pytest.mark.parametrize("temperature", [30, 60])
def test_a_diffusion_is_right_or_nan(temperature):
    resolved, seeds = 0, 40
    for seed in range(80, 80 + seeds):
        G = cold_crystal(seed, temperature)
        if not np.isnan(diffusion := nxgrw.steady_state(G).diffusion[0, 0]):
            assert abs(Fraction(diffusion) / exact_motion(G)[1] - 1) < 1e-5, seed
            resolved += 1
    assert resolved > 0.9 * seeds


@pytest.mark.slow
@pytest.mark.parametrize("density", [0.1, 0.5])
def test_a_mean_field_is_within_its_error_or_refused(density):
    solved, seeds = 0, 15
    for seed in range(seeds):
        G = cold_crystal(seed, 150)
        try:
            result = nxgrw.steady_state(G, density=density)
        except nxgrw.AccuracyError:
            continue
        exact = precise_mean_field_velocity(G, density, result.occupation)
        assert result.velocity[0] == close(exact, 3 * result.equation_error), seed
        solved += 1
    assert solved > 0.8 * seeds
