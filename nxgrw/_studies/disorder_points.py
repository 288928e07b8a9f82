"""The points of a sweep that a disorder model is fitted to."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError
from nxgrw._studies.statistics import require_columns, require_only_varied


class Points(NamedTuple):
    #: Rows of temperatures, densities and fields.
    conditions: Floats
    logs: Floats
    #: Rows of how far ln μ may lie below and above, by the table's own 95 % intervals; or zeros.
    half_widths: Floats


def points_of(table: pd.DataFrame) -> Points:
    """The mean over the realisations at each set of conditions."""
    names = ["temperature", "density_cm3", "field"]
    require_columns(table, *names, "mobility")
    require_only_varied(table, "density", *names)
    usable = table[table["mobility"] > 0]

    # The half-widths of each row's interval, in the logarithm.
    below = 0.0
    above = 0.0
    if {"mobility_low", "mobility_high"} <= set(usable):
        with np.errstate(divide="ignore"):
            above = np.log(usable["mobility_high"] / usable["mobility"]).fillna(0.0)
            below = np.log(usable["mobility"] / usable["mobility_low"]).fillna(0.0)

    # Frames differ in volume, so their rows belong together by the density per site.
    keys = [name for name in ("temperature", "density", "field") if name in usable]
    groups = usable.assign(below=below, above=above).groupby(keys if "density" in keys else names)
    means = groups[[*names, "mobility", "below", "above"]].mean()
    if "density" in keys:
        # One carrier has no density at all.
        means.loc[means.index.get_level_values("density") == 0, "density_cm3"] = 0.0
    half_widths = means[["below", "above"]].div(np.sqrt(groups.size()), axis=0)

    is_known = means[names].notna().all(axis=1).to_numpy()
    conditions = means[names].to_numpy(float)[is_known].T
    temperatures, densities, fields = conditions
    is_enough = is_known.sum() >= 4 and np.ptp(temperatures) and (densities.any() or fields.any())
    if not is_enough:
        raise InputError(
            "the fit needs a mobility at four or more points, with two temperatures and with a "
            "density or a field"
        )
    logs = np.log(means["mobility"].to_numpy(float)[is_known])
    return Points(conditions, logs, half_widths.to_numpy(float)[is_known].T)
