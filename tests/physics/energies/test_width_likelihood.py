import numpy as np
import scipy

from nxgrw._physics.energies.width_likelihood import WidthLikelihood
from tests.helpers import close


def test_31_equal_errors_come_off_the_sample_variance():
    energies = np.random.default_rng(0).normal(3.0, 0.1, 12)
    likeliest = WidthLikelihood(energies, np.full(12, 0.03**2)).likeliest(1e-9)
    assert likeliest == close(energies.var(ddof=1) - 0.03**2, 1e-4)


def test_31_a_site_with_a_huge_error_tells_nothing():
    energies = np.random.default_rng(0).normal(3.0, 0.1, 12)
    likelihood = WidthLikelihood(np.append(energies, 9.0), np.append(np.zeros(12), 1e4))
    assert likelihood.likeliest(1e-9) == close(energies.var(ddof=1), 1e-4)


def test_with_equal_errors_the_variance_is_distributed_as_chi_squared_says():
    energies = np.random.default_rng(0).normal(3.0, 0.1, 100)
    likelihood = WidthLikelihood(energies, np.full(100, 0.03**2))
    probabilities, variances = likelihood.distribution(likelihood.likeliest(1e-9), 1e-9)
    expected = 99 * energies.var(ddof=1) / scipy.stats.chi2.ppf([0.975, 0.025], 99) - 0.03**2
    assert np.interp([0.025, 0.975], probabilities, variances) == close(expected, 0.005)
