import numpy as np
import pandas as pd
import pytest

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
    assert (fit.mu_0, fit.beta, fit.r_squared) == close((prefactors.mean(), 3e-4, 1), 1e-10)
    assert fit.mu_0_error == close(prefactors.std(ddof=1) / 40**0.5, 1e-2)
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
