import itertools
import math

import numpy as np
import pandas as pd
import pytest

import nxgrw
from nxgrw._cli.main import main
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
    with pytest.warns(nxgrw.ResultWarning, match="does not hold"):
        fit = nxgrw.gaussian_disorder_fit(table, model=model)
    with pytest.raises(nxgrw.InputError, match=r"does not hold.*extrapolate=True"):
        fit.mobility(300, 0, 0)
    misses = np.abs(np.log(fit.mobility(*GRID.to_numpy().T, extrapolate=True) / table["mobility"]))
    assert 2 < fit.worst_factor == close(math.exp(misses.max()), 1e-9)


def test_a_point_with_a_negative_sample_is_left_out_whole():
    """Its other samples alone would be too high."""
    table = pd.concat([model_table(*WIDE).assign(seed=seed) for seed in (0, 1)], ignore_index=True)
    table.loc[[4, 4 + len(table) // 2], "mobility"] *= [-1, 3]
    with pytest.warns(nxgrw.ResultWarning, match="2 of 72 rows have no mobility"):
        fit = nxgrw.gaussian_disorder_fit(table)
    assert (fit.sigma, fit.worst_factor) == close((0.1, 1), 1e-5)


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


def model_table(temperatures, densities, fields, sigma=0.1):
    table = pd.DataFrame(itertools.product(temperatures, densities, fields), columns=GRID.columns)
    truth = nxgrw.GaussianDisorderFit("egdm", sigma, 1.0, 3e4, 1.0, 0)
    return table.assign(mobility=truth.mobility(*table.to_numpy().T, extrapolate=True))


def noisy(table, seed):
    noise = np.random.default_rng(seed).normal(0, 0.1, len(table))
    return table.assign(mobility=table["mobility"] * np.exp(noise))


NARROW = ([280, 300, 320], [1e15, 1e16], [0])
WIDE = ([220, 260, 300, 380], [0, 1e17, 1e19], [0, 5e7, 1.5e8])


@pytest.mark.parametrize(
    ("model", "s", "c", "f", "expected"),
    [
        ("egdm", 4, 0, 0, -26.8554792),
        ("egdm", 3, 0.01, 0, -23.0760871),
        ("egdm", 5, 0.0001, 1.5, -26.3525227),
        ("ecdm", 4, 0, 0, -25.3632658),
        ("ecdm", 3, 0.05, 0.04, -22.2431749),
        ("ecdm", 5, 0.001, 0.12, -25.0804764),
        ("ecdm", 3, 0.01, 6, -21.8027413),
    ],
)
def test_the_formulas_against_values_worked_out_with_bc(model, s, c, f, expected):
    """`expected` is ln(μ/μ₀)."""
    fit = nxgrw.GaussianDisorderFit(model, 0.1, 2.0, 1.0, 1.0, 0)
    mobility = fit.mobility(0.1 / s / 8.617333262e-5, c / 8e-21, f * 5e7)
    assert math.log(mobility) == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("grid", [NARROW, WIDE], ids=["narrow", "wide"])
def test_the_intervals_hold_the_truth_and_the_note_says_what_is_open(grid):
    fits = [nxgrw.gaussian_disorder_fit(noisy(model_table(*grid), seed)) for seed in range(20)]
    for name, truth in (("sigma", 0.1), ("lattice_constant", 1.0), ("mu_0", 3e4)):
        assert sum(fit.intervals[name][0] < truth < fit.intervals[name][1] for fit in fits) >= 17
    if grid is WIDE:
        assert [fit.note for fit in fits] == [None] * 20
        assert max(fit.intervals["sigma"][1] / fit.intervals["sigma"][0] for fit in fits) < 1.03
    else:
        assert all("not determine lattice_constant: sweep densities" in fit.note for fit in fits)


@pytest.mark.slow
def test_the_rows_own_intervals_widen_those_of_the_fit():
    table = model_table(*WIDE)
    low, high = nxgrw.gaussian_disorder_fit(table).intervals["sigma"]
    assert high / low < 1.0001
    # As for one film whose width is uncertain: its rows all err the same way.
    ends = {
        "mobility_low": model_table(*WIDE, sigma=0.105)["mobility"],
        "mobility_high": model_table(*WIDE, sigma=0.095)["mobility"],
    }
    fit = nxgrw.gaussian_disorder_fit(table.assign(**ends))
    low, high = fit.intervals["sigma"]
    assert 0.09 < low < 0.095 < 0.105 < high < 0.11
    assert f"(95 %: {low:.3g} to {high:.3g})" in str(fit)
    assert fit.to_dict()["intervals"]["sigma"] == [low, high]
    assert (
        "determine sigma"
        in nxgrw.gaussian_disorder_fit(table.assign(**ends | {"mobility_low": 0.0})).note
    )


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (([220, 300], [0, 1e19], [0, 1e8, 3e8]), "eFa/σ = 2, and 4 of the 12"),
        (([150, 300], [0, 1e19], [0, 1e8]), "from 2 to 6, and 4 of the 8"),
        (([220, 300], [0, 1.5e20], [0, 1e8]), "0.1 carriers a site, and 4 of the 8"),
    ],
)
def test_rows_outside_the_models_range(grid, message):
    table = model_table(*grid)
    fit = nxgrw.gaussian_disorder_fit(table)
    assert message in fit.note
    assert fit.notes == (fit.note,)
    with pytest.raises(nxgrw.InputError, match=f"{message} .* extrapolate=True"):
        fit.mobility(*table[GRID.columns].to_numpy().T)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("temperature", 0, "temperature in row 2 cannot be 0"),
        ("temperature", -20, "in K, not °C"),
        ("density_cm3", -1, "density_cm3 in row 2"),
        ("field", math.inf, "field in row 2"),
        ("mobility", "n/a", "'mobility' has 'n/a' in row 2"),
        ("temperature", "300", "'temperature' has '300' in row 2"),
    ],
)
def test_an_impossible_cell_is_named(column, value, message):
    table = model_table(*WIDE).astype(object)
    table.loc[2, column] = value
    with pytest.raises(nxgrw.InputError, match=message):
        nxgrw.gaussian_disorder_fit(table)


@pytest.mark.slow
def test_more_seeds_of_one_film_do_not_narrow_what_they_share():
    def sigma_interval(seeds, **columns):
        one = model_table(*WIDE)
        spread = np.exp((0.1 / 0.02585 * 300 / one["temperature"]) ** 2 / 20)
        one = one.assign(
            mobility_low=one["mobility"] / spread, mobility_high=one["mobility"] * spread
        )
        table = pd.concat(one.assign(seed=seed) for seed in range(seeds))
        table = table.assign(**dict.fromkeys(columns, spread.tolist() * seeds))
        low, high = nxgrw.gaussian_disorder_fit(table).intervals["sigma"]
        return math.log(high / low)

    assert sigma_interval(16) == close(sigma_interval(1), 0.02)
    assert sigma_interval(16, uncertainty_sampling=True) == close(sigma_interval(1) / 4, 0.1)


def test_the_scatter_between_realisations_enters_the_intervals():
    sigmas = np.random.default_rng(0).normal(0.1, 0.002, 12)
    table = pd.concat(model_table(*WIDE, sigma=s).assign(seed=k) for k, s in enumerate(sigmas))
    low, high = nxgrw.gaussian_disorder_fit(table).intervals["sigma"]
    assert (high - low) / 2 == close(1.96 * sigmas.std(ddof=1) / 12**0.5, 0.3)
    table.attrs["settings"] = {"data_errors": {}}
    low, high = nxgrw.gaussian_disorder_fit(table).intervals["sigma"]
    assert (high - low) / 2 == close(1.96 * sigmas.std(ddof=1), 0.1)


def film_table(spacing):
    """The model's own for 1 nm, as if it came from a film whose sites are `spacing` nm apart."""
    table = model_table([250, 300, 350], [1e15, 1e17, 1e19], [0])
    return table.assign(density=table["density_cm3"] * (spacing * 1e-7) ** 3)


def test_the_films_own_lattice_constant_is_compared_and_can_be_held():
    table = film_table(2.0)
    free = nxgrw.gaussian_disorder_fit(table)
    assert (free.lattice_constant, free.film_lattice_constant) == close((1, 2), 1e-4)
    assert "8 times the film's density of sites" in free.note
    with pytest.warns(nxgrw.ResultWarning, match="does not hold"):
        held = nxgrw.gaussian_disorder_fit(table, lattice_constant="20A")
    assert (held.lattice_constant, held.intervals["lattice_constant"]) == (2, (2, 2))
    fitted = held.mobility(*table[GRID.columns].to_numpy().T, extrapolate=True)
    misses = np.log(fitted / table["mobility"])
    assert 1.1 < free.film_worst_factor == close(math.exp(misses.abs().max()), 1e-6)
    assert held.free_worst_factor == close(1, 1e-6)
    assert f"2 nm; held at that, the fit misses by {held.worst_factor:.3g}" in str(free)


def test_the_note_advises_no_sweep_that_was_done():
    table = film_table(1.0)
    wide = {"mobility_low": table["mobility"] / 5, "mobility_high": table["mobility"] * 5}
    note = nxgrw.gaussian_disorder_fit(table.assign(**wide)).note
    assert "determine lattice_constant: sweep fields up to 1e+08 V/m, or hold it" in note
    assert "densities" not in note


def test_the_command_holds_the_lattice_constant(capsys):
    line = "sweep --lattice 6x6x6 --sigma 0.08 --measure steady --density 0.01 0.03"
    assert main([*line.split(), "--lattice-constant", "1"]) == 2
    assert "several temperatures" in capsys.readouterr().err
    assert main([*line.split(), "--lattice-constant", "1", "--temperature", "250", "300"]) == 0
    assert "1 nm, held" in capsys.readouterr().out


@pytest.mark.slow
def test_sigma_from_pasveers_lattice_in_a_field():
    film = nxgrw.Film((16,) * 3, sigma=0.075, cutoff=1.8, decay_length=0.05, coupling=0.01)
    grid = {"temperature": [220, 290, 400], "density": [5e-3, 3e-2], "field": [3e7, 7e7, 1.3e8]}
    table = nxgrw.sweep(film, measure="steady", law="miller-abrahams", rtol=1e-3, **grid)
    fit = nxgrw.gaussian_disorder_fit(table)
    assert fit.sigma == close(0.075, 0.1)


@pytest.mark.parametrize("measure", ["tof", "transient", "kmc"])
def test_flights_are_refused_and_sent_to_the_fit_of_a_measurement(measure):
    table = nxgrw.sweep((4, 3, 3), measure=measure, field=5e7)
    with pytest.raises(nxgrw.InputError, match=r"for the steady state.*fit_measurement"):
        nxgrw.gaussian_disorder_fit(table.assign(density_cm3=0.0))
