import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import nxgrw
from tests.helpers import close

FIELDS = np.linspace(1e7, 1e8, 6)


def realisations(prefactors, slopes):
    rows = [
        {
            "field": field,
            "seed": seed,
            "temperature": 300.0,
            "mobility": mu * np.exp(beta * field**0.5),
        }
        for seed, (mu, beta) in enumerate(zip(prefactors, slopes, strict=True))
        for field in FIELDS
    ]
    return pd.DataFrame(rows)


def test_the_fit_carries_the_spread_between_realisations():
    prefactors = np.random.default_rng(0).normal(1, 0.1, 40)
    fit = nxgrw.poole_frenkel(realisations(prefactors, [3e-4] * 40))
    mean = 1 / np.mean(1 / prefactors)
    assert (fit.mu_0, fit.beta, fit.r_squared) == close((mean, 3e-4, 1), 1e-10)
    assert fit.mu_0_error == close(mean**2 * (1 / prefactors).std(ddof=1) / 40**0.5, 1e-2)
    assert fit.beta_error < 1e-10


def test_the_fit_of_one_realisation_has_the_textbook_errors():
    table = realisations([2.0], [3e-4])
    table["mobility"] *= np.exp(np.random.default_rng(0).normal(0, 0.05, 6))
    (beta, _), covariance = np.polyfit(FIELDS**0.5, np.log(table["mobility"]), 1, cov=True)
    fit = nxgrw.poole_frenkel(table)
    assert (fit.beta, fit.beta_error, fit.mu_0_error / fit.mu_0) == close(
        (beta, *np.diag(covariance) ** 0.5), 1e-8
    )


def test_the_fit_refuses_or_warns():
    table = realisations([1, 2], [3e-4, 3e-4])
    with pytest.raises(nxgrw.InputError, match="three or more"):
        nxgrw.poole_frenkel(table[table["field"] < 3e7])
    with pytest.raises(nxgrw.InputError, match="also varies temperature"):
        nxgrw.poole_frenkel(table.assign(temperature=table["seed"]))
    with pytest.warns(nxgrw.ResultWarning, match="1 realisations"):
        assert nxgrw.poole_frenkel(table.iloc[:-1]).mu_0 == close(1, 1e-10)


def with_intervals(table, factors):
    return table.assign(
        mobility_low=table["mobility"] / factors, mobility_high=table["mobility"] * factors
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*does not hold")
def test_the_errors_hold_the_truth_whether_the_rows_err_together_or_apart():
    exact = realisations([2.0], [3e-4])
    random = np.random.default_rng(0)
    for size in (1, len(FIELDS)):
        held = 0
        for _ in range(40):
            noise = np.exp(0.5 * random.standard_normal(size))
            table = with_intervals(exact.assign(mobility=exact["mobility"] * noise), np.exp(0.98))
            fit = nxgrw.poole_frenkel(table)
            held += abs(np.log(fit.mu_0 / 2)) < 1.96 * fit.mu_0_error / fit.mu_0 < 2.5
        assert held >= 36


@pytest.mark.filterwarnings("ignore:.*does not hold")
def test_a_row_with_a_wide_interval_counts_for_little():
    table = realisations([2.0], [3e-4])
    table.loc[0, "mobility"] *= 10
    fit = nxgrw.poole_frenkel(with_intervals(table, [100, 1.1, 1.1, 1.1, 1.1, 1.1]))
    assert (fit.beta, fit.worst_factor) == close((3e-4, 10), 0.01)
    unbounded = nxgrw.poole_frenkel(with_intervals(table, 2).assign(mobility_low=0.0))
    assert unbounded.beta_error == np.inf


def test_the_row_for_no_field_is_compared_and_drawn():
    at_rest = pd.DataFrame([{"field": 0.0, "seed": 0, "temperature": 300.0, "mobility": 6.0}])
    table = pd.concat([at_rest, realisations([2.0], [3e-4])])
    fit = nxgrw.poole_frenkel(table)
    assert (fit.field_range, fit.zero_field_mobility) == ((1e7, 1e8), 6.0)
    assert "from 1e+07 to 1e+08 V/m" in str(fit)
    assert "mu_0 is 3 times under the row for no field, 6" in str(fit)
    ax = nxgrw.plots.poole_frenkel(table, ax=Figure().subplots())
    assert ax.lines[0].get_xydata()[0].tolist() == [0, 6]
    assert ax.lines[-1].get_xydata()[0] == pytest.approx([0, 2])


def test_the_fit_is_evaluated_only_where_it_was_tested():
    fit = nxgrw.poole_frenkel(realisations([2.0], [3e-4]))
    assert fit.mobility([1e7, 1e8]) == close(2 * np.exp(3e-4 * np.sqrt([1e7, 1e8])), 1e-9)
    for field in (0, [5e7, 1e9]):
        with pytest.raises(nxgrw.InputError, match=r"fitted from 1e\+07 to 1e\+08.*extrapolate"):
            fit.mobility(field)
    assert fit.mobility(0, extrapolate=True) == close(2, 1e-9)


def test_a_fit_that_is_off_by_over_two_does_not_hold():
    table = realisations([2.0], [3e-4])
    table.loc[2, "mobility"] *= 5
    with pytest.warns(nxgrw.ResultWarning, match="does not hold"):
        fit = nxgrw.poole_frenkel(table)
    assert "does not hold" in fit.caveats[0]
    assert "it holds" not in str(fit)
    with pytest.raises(nxgrw.InputError, match="does not hold"):
        fit.mobility(5e7)


@pytest.mark.filterwarnings("ignore::nxgrw.ResultWarning")
def test_rows_in_which_diffusion_carries_the_charge_are_not_fitted():
    table = nxgrw.sweep((8, 3, 3), field=np.linspace(1e6, 2e7, 20))
    fit = nxgrw.poole_frenkel(table)
    assert (fit.fields, fit.field_range) == (9, close((1.2e7, 2e7), 1e-9))
    # Earlier releases stored L/(τF) for every row.
    stored = table.assign(mobility=1e-5 * table["length"] / table["tau"] / table["field"])
    assert nxgrw.poole_frenkel(stored).beta == close(fit.beta, 1e-9)


def test_seeds_grown_from_one_film_do_not_average_out():
    slopes = np.random.default_rng(0).normal(3e-4, 1e-5, 30)
    table = realisations([2.0] * 30, slopes)
    assert nxgrw.poole_frenkel(table).beta_error == close(slopes.std(ddof=1) / 30**0.5, 0.1)
    table.attrs["settings"] = {"source": "a hash", "grow": [2, 2, 2]}
    fit = nxgrw.poole_frenkel(table)
    assert fit.beta_error == close(slopes.std(ddof=1), 0.01)
    assert "grown from one film" in fit.note

    one, many = (with_intervals(realisations([2.0] * n, [3e-4] * n), 3.0) for n in (1, 25))
    assert nxgrw.poole_frenkel(many).mu_0_error == close(nxgrw.poole_frenkel(one).mu_0_error, 1e-6)


def test_a_column_of_text_is_named():
    table = realisations([2.0], [3e-4])
    for name in ("field", "mobility"):
        with pytest.raises(nxgrw.InputError, match=f"column '{name}' has .* row 0, which is text"):
            nxgrw.poole_frenkel(table.astype({name: str}))
