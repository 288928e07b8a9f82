"""The truths are plain boxes, solved by `steady_state`. `examples/fit_coverage.py` has more."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import nxgrw
from nxgrw import plots
from nxgrw._cli.main import main
from tests.helpers import close

FILM = nxgrw.Film((8, 8, 8), sigma=0.12)
DENSITY = 0.01
fit = functools.partial(nxgrw.fit_measurement, density=DENSITY, workers=1)


@functools.cache
def truth():
    """For σ = 0.08 eV and half the couplings, with no field."""
    G = nxgrw.lattice((16, 16, 16), sigma=0.08, seed=1, periodic=True)
    for *_, arc in G.edges(data=True):
        arc["coupling"] /= 2
    nxgrw.set_rates(G)
    table = nxgrw.sweep(G, measure="steady", density=DENSITY, temperature=[220, 280, 350])
    return table[["temperature", "field", "mobility"]]


@functools.cache
def fitted():
    return fit(FILM, truth())


def test_it_finds_the_width_and_the_factor():
    result = fitted()
    assert (result.sigma, result.coupling_factor) == (close(0.08, 0.1), close(0.5, 0.2))
    assert result.sigma_interval[0] < 0.08 < result.sigma_interval[1] < result.film_sigma == 0.12
    assert result.coupling_factor_interval[0] < 0.5 < result.coupling_factor_interval[1]
    assert result.worst_factor < 1.05
    assert result.caveats == ()
    assert "λ of 0.23 eV" in result.notes[0]


def test_the_film_as_given_is_its_own_sweep():
    own = nxgrw.sweep(FILM, measure="material", density=DENSITY, temperature=[220, 280, 350])
    assert fitted().table["as_given"].tolist() == close(own["mobility"].tolist(), 1e-5)


def test_the_factor_is_the_root_of_that_on_the_mobilities():
    faster = fit(FILM, truth().assign(mobility=9 * truth()["mobility"]))
    assert faster.sigma == close(fitted().sigma, 3e-3)
    assert faster.coupling_factor == close(3 * fitted().coupling_factor, 0.01)


def test_a_lattice_with_no_disorder_gets_some():
    result = fit((8, 8, 8), truth())
    assert (result.sigma, result.film_sigma) == (close(0.08, 0.1), 0)
    assert (result.table["as_given"] > result.table["fitted"]).all()


def test_many_points_cost_no_more_and_a_rerun_nothing(tmp_path, monkeypatch):
    kelvins = np.linspace(220, 350, 400)
    curve = np.polyfit(1 / truth()["temperature"], np.log(truth()["mobility"]), 2)
    many = pd.DataFrame({"T": kelvins, "F": 0, "mu": np.exp(np.polyval(curve, 1 / kelvins))})
    result = fit(FILM, many, output=tmp_path / "rows.csv")
    rows = nxgrw.read_sweep(tmp_path / "rows.csv")
    assert len(rows) == 3 * rows["trial_sigma"].nunique() <= 3 * 6
    assert result.sigma == close(fitted().sigma, 0.03)
    monkeypatch.setattr("nxgrw._studies.measures.material_mobility", None)
    assert fit(FILM, many, output=tmp_path / "rows.csv").sigma == close(result.sigma, 1e-9)


def with_mobilities(*factors):
    return truth().assign(mobility=truth()["mobility"] * np.array(factors))


@pytest.mark.parametrize(
    ("measured", "caveat"),
    [
        (lambda: with_mobilities(1, 4, 1), "more than their errors"),
        (lambda: with_mobilities(1, 1.6, 1).eval("mobility_error = mobility / 50"), "more than"),
        (lambda: with_mobilities(1000, 30, 1), "at the edge .* narrowest"),
        (lambda: with_mobilities(1, np.nan, 1), "1 of the 3 rows have no measured"),
        (lambda: truth().head(2), "two points fit any model"),
        (lambda: truth().eval("mobility_error = mobility"), "do not determine sigma"),
        (lambda: with_mobilities(1e4, 1e4, 1e4), "check the unit"),
    ],
)
def test_what_the_data_cannot_tell(measured, caveat):
    with pytest.warns(nxgrw.ResultWarning) as caught:
        result = fit(FILM, measured())
    assert list(result.caveats) == [str(warning.message) for warning in caught]
    assert pd.Series(result.caveats).str.contains(caveat).any()


def test_mobilities_that_look_like_m2_per_vs_must_name_their_unit():
    slow = with_mobilities(1e-4, 1e-4, 1e-4)
    with pytest.raises(nxgrw.InputError, match="as if they were in m2/Vs"):
        fit(FILM, slow)
    result = fit(FILM, slow.rename(columns={"mobility": "mobility (m2/Vs)"}))
    assert result.coupling_factor == close(fitted().coupling_factor, 1e-3)
    with pytest.warns(nxgrw.ResultWarning, match="couplings are seldom off"):
        fit(FILM, slow.rename(columns={"mobility": "mobility (cm2/Vs)"}))


def linear_in_the_coupling(delta_g, coupling, reorganization, temperature):
    return 1e12 * coupling * np.exp(-delta_g / (2 * 8.617333e-5 * temperature))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"temperature": [300, 300.5, 299.8]}, {}, "one temperature does not fix sigma"),
        ({"carrier_type": "electron"}, {}, "carrier_type electron, and the fit is for hole"),
        ({"density": 0.1}, {}, "density 0.1"),
        ({"n (cm^-3)": 1e17}, {"density": 0}, "carriers per volume"),
        ({"n (cm^-3)": [1e16, 1e17, 1e18]}, {}, "also varies density_cm3"),
        ({"axis": list("xyz")}, {}, "also varies axis"),
        ({"length": 500}, {"length": "1um", "density": 0}, "lengths of its own"),
        ({"field": 1e7}, {"length": 500}, "give no density"),
        ({}, {"length": 500, "density": 0}, "needs a field"),
        ({}, {"law": linear_in_the_coupling}, "proportional to J²"),
    ],
)
def test_a_refusal(columns, options, message):
    with pytest.raises(nxgrw.InputError, match=message):
        fit(FILM, truth().assign(**columns), **options)


def test_a_crystals_cell_is_no_sample_of_disorder():
    cell = nxgrw.lattice((3, 3, 3), sigma=0.05, seed=0, periodic=True)
    with pytest.raises(nxgrw.InputError, match="30 or more sites"):
        fit(cell, truth())
    with pytest.raises(nxgrw.InputError, match="as a crystal does"):
        fit(nxgrw.Film(cell, repeat=(3, 3, 3)), truth())


@pytest.mark.slow
def test_points_with_no_kink_are_left_out_or_refused(monkeypatch):
    # Under 10 kT drop across 100 nm in the weaker field. No estimate need be good here.
    monkeypatch.setattr("nxgrw._bulk.plan._LEAST_SITES", 500)
    monkeypatch.setattr("nxgrw._bulk.sampling._LEAST_SITES_FOR_A_FLIGHT", 0)
    monkeypatch.setattr("nxgrw._bulk.sampling._LEAST_WELLS", 1)
    film = nxgrw.Film((8, 8, 8), sigma=0.05)
    measured = pd.DataFrame({"T (K)": [250, 350] * 2, "F (V/m)": [2e6, 2e6, 5e7, 5e7]})
    measured["mobility"] = [0.1, 0.3, 0.17, 0.42]
    flights = functools.partial(fit, film, length=100, density=0, precision=1)
    with pytest.warns(nxgrw.ResultWarning) as caught:
        result = flights(measured)
    assert "no mobility at 2 of the 4 points" in str(caught[0].message)
    assert result.table["fitted"].isna().tolist() == [True, True, False, False]
    with pytest.raises(nxgrw.InputError, match="nothing to fit: the field drops under 10 kT"):
        flights(measured.head(2))


def test_the_figure_has_the_points_the_fit_and_the_film():
    ax = plots.measurement_fit(fitted(), ax=Figure().subplots(), label="as cast")
    table = fitted().table[::-1]
    for line, name in zip(ax.lines, ("mobility", "fitted", "as_given"), strict=False):
        assert list(line.get_ydata()) == table[name].tolist()
    first, *_, last = (text.get_text() for text in ax.get_legend().get_texts())
    assert (first, last) == ("as cast, 0 V/m", "film as given: σ = 0.12 eV")


def test_the_command_gives_what_the_function_does(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    in_a_laboratory = {
        "T (°C)": truth()["temperature"] - 273.15,
        "E [V/cm]": 0,
        "μ (m²/(V s))": truth()["mobility"] / 1e4,
    }
    pd.DataFrame(in_a_laboratory).to_csv("lab.csv", index=False, sep=";", decimal=",")
    line = "fit --lattice 8x8x8 --sigma 0.12 --density 0.01 --measured lab.csv --workers 1"
    assert main(f"{line} --json --table fit.csv --plot fit.svg".split()) == 0
    values = json.loads(capsys.readouterr().out)
    assert values["sigma"] == close(fitted().sigma, 3e-3)
    assert values["notes"] == list(fitted().notes)
    assert pd.read_csv("fit.csv")["temperature"].tolist() == [220, 280, 350]
    assert (tmp_path / "fit.svg").exists()
    for flag in ("-o lab.csv", "--table lab.csv", "--temperature 300"):
        assert main(f"{line} {flag}".split()) == 2
