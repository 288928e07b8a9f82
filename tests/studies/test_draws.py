"""Sweeps whose seeds are draws of the true film."""

import numpy as np
import pytest

import nxgrw
from tests.helpers import close, disordered

ERRORS = {"energy_error": 0.03, "coupling_error": 0.2, "reorganization_error": 0.01}
FIELDS = [3e7, 5e7, 1e8]


def test_a_seed_is_that_of_plausible_film_before_it_is_repeated_and_cut():
    G = disordered(periodic=True, field=5e7)
    table = nxgrw.sweep(nxgrw.Film(G, repeat=(2, 1, 1), **ERRORS), seed=[3, 4])
    film = nxgrw.slab(nxgrw.repeat(nxgrw.plausible_film(G, seed=4, **ERRORS), (2, 1, 1)))
    assert table["tau"][1] == close(nxgrw.time_of_flight(film).tau, 1e-5)
    assert table["tau"][0] != close(table["tau"][1], 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["steady", "material", "transient"])
@pytest.mark.filterwarnings("ignore:.*too narrow")
def test_every_measure_gets_its_spread(measure):
    grow = (4, 1, 1) if measure == "transient" else None
    film = nxgrw.Film(disordered((7, 7, 7), 0.06, periodic=True), grow=grow, **ERRORS)
    field = 0 if measure == "material" else 5e7
    table = nxgrw.sweep(film, measure=measure, field=field, seed=range(3))
    assert table["mobility"].nunique() == 3


@pytest.mark.slow
def test_it_resumes_in_processes_and_refuses_other_errors(tmp_path):
    G, path = disordered(field=5e7), tmp_path / "draws.csv"
    errors = dict.fromkeys(G, 0.03)
    nxgrw.sweep(nxgrw.Film(G, energy_error=errors), seed=[0], output=path)
    table = nxgrw.sweep(nxgrw.Film(G, energy_error=errors), seed=range(3), output=path, workers=2)
    whole = nxgrw.sweep(nxgrw.Film(G, energy_error=0.03), seed=range(3))
    assert table["tau"].tolist() == close(whole["tau"].tolist(), 1e-6)
    with pytest.raises(nxgrw.InputError, match=r"other settings \(data_errors"):
        nxgrw.sweep(nxgrw.Film(G, energy_error=errors | {0: 0.0}), seed=[0], output=path)


@pytest.mark.slow
def test_the_band_and_the_fits_errors_do_not_shrink_with_more_draws(tmp_path):
    pytest.importorskip("matplotlib")
    path = tmp_path / "draws.csv"
    film = nxgrw.Film(disordered(), **ERRORS)
    nxgrw.sweep(film, field=FIELDS, temperature=[280, 320], seed=range(39), output=path)
    table = nxgrw.read_sweep(path)
    cold = table[table["temperature"] == 280]
    ax = nxgrw.plots.poole_frenkel(table)
    band = next(c for c in ax.collections if c.get_alpha() == 0.2).get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == close((cold["mobility"].min(), cold["mobility"].max()), 1e-9)
    assert "95 % of the draws" in ax.get_legend_handles_labels()[1]

    fit = nxgrw.poole_frenkel(cold)
    betas = [nxgrw.poole_frenkel(draw).beta for _, draw in cold.groupby("seed")]
    assert fit.beta_error >= np.std(betas, ddof=1)
    assert "draws of one true film" in fit.note
