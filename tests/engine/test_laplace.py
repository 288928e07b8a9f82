import numpy as np
import pytest
import scipy

import nxgrw
from nxgrw._engine.quantities import invert_laplace


def test_a_power_law_over_many_decades():
    times = np.geomspace(1e-12, 1e6, 19)
    exact = (np.pi * times) ** -0.5
    np.testing.assert_allclose(invert_laplace(lambda s: s**-0.5, times, 1e-7 * exact), exact, 1e-6)


@pytest.mark.parametrize("stages", [1, 100, 10**6])
def test_a_front_however_sharp(stages):
    times = np.append(
        scipy.stats.gamma.ppf([1e-3, 0.3, 0.5, 0.999], stages), [stages / 3, 9 * stages]
    )
    values = invert_laplace(lambda s: np.exp(-stages * scipy.special.log1p(s)) / s, times, 1e-7)
    np.testing.assert_allclose(values, scipy.stats.gamma.cdf(times, stages), atol=1e-6)


def test_a_step_is_refused():
    with pytest.raises(nxgrw.AccuracyError, match="too sharp"):
        invert_laplace(lambda s: np.exp(-s) / s, np.array([1 + 1e-6]), 1e-7)
