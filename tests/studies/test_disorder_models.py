import itertools
import math

import numpy as np
import pandas as pd
import pytest

import nxgrw
from tests.helpers import close

GRID = pd.DataFrame(
    itertools.product([220, 260, 300], [0, 1e16, 1e18], [0, 3e7, 1e8]),
    columns=["temperature", "density_cm3", "field"],
)


@pytest.mark.parametrize("model", ["egdm", "ecdm"])
def test_a_models_own_table_gives_its_parameters_back(model):
    truth = nxgrw.GaussianDisorderFit(model, 0.11, 1.4, 3e4, 1.0, 0)
    table = GRID.assign(mobility=truth.mobility(*GRID.to_numpy().T))
    fit = nxgrw.gaussian_disorder_fit(table, model=model)
    assert (fit.sigma, fit.lattice_constant, fit.mu_0, fit.worst_factor) == close(
        (0.11, 1.4, 3e4, 1), 1e-5
    )
    table.loc[4, "mobility"] *= 3
    fit = nxgrw.gaussian_disorder_fit(table, model=model)
    misses = np.abs(np.log(fit.mobility(*GRID.to_numpy().T) / table["mobility"]))
    assert 2 < fit.worst_factor == close(math.exp(misses.max()), 1e-9)


@pytest.mark.slow
def test_sigma_from_a_sweep_of_pasveers_lattice():
    film = nxgrw.Film((14,) * 3, sigma=0.1, cutoff=1.8, decay_length=0.05, coupling=0.01)
    grid = {"temperature": [220, 280, 380], "density": [0, 1e-5, 1e-3, 2e-2], "seed": [0, 1]}
    fit = nxgrw.gaussian_disorder_fit(
        nxgrw.sweep(film, measure="material", law="miller-abrahams", **grid)
    )
    assert fit.sigma == close(0.1, 0.1)
    assert fit.worst_factor < 1.6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table[table["temperature"] == 300], "two temperatures"),
        (lambda table: table.drop(columns="density_cm3"), "no column 'density_cm3'"),
        (lambda table: table.assign(axis=list("xyz") * 9), "also varies axis"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(nxgrw.InputError, match=message):
        nxgrw.gaussian_disorder_fit(change(GRID.assign(mobility=1.0)))
