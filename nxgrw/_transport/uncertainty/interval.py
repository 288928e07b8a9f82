"""The 95 % interval of some draws."""

import math

import numpy as np
import scipy

from nxgrw._base.arrays import Floats

# A further draw falls outside n others 2/(n + 1) of the time, which is 5 % for this many.
_ENOUGH_FOR_QUANTILES = 39


def interval_of_draws(values: Floats) -> tuple[float, float]:
    """That holds one more draw 95 % of the time. Where they are few, it takes them as lognormal."""
    low, high = np.quantile(values, [0.025, 0.975], method="weibull")
    count = len(values)
    if count < _ENOUGH_FOR_QUANTILES and values.min() > 0:
        logs = np.log(values)
        student = scipy.special.stdtrit(count - 1, 0.975)
        half_width = student * logs.std(ddof=1) * math.sqrt(1 + 1 / count)
        low = min(low, np.exp(logs.mean() - half_width))
        high = max(high, np.exp(logs.mean() + half_width))
    return float(low), float(high)
