"""The points of a sweep that a disorder model is fitted to."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError
from nxgrw._studies.disorder_formulas import CM_PER_NM
from nxgrw._studies.statistics import log_half_widths, require_columns, require_only_varied


class Points(NamedTuple):
    #: Rows of temperatures, densities and fields.
    conditions: Floats
    logs: Floats
    #: Rows of how far ln μ may lie below and above, by the table's own 95 % intervals; or zeros.
    half_widths: Floats
    #: In nm: the cube root of the film's volume per site, if the table tells it.
    film_spacing: float | None


def points_of(table: pd.DataFrame, is_spacing_known: bool) -> Points:
    """The mean over the realisations at each set of conditions."""
    names = ["temperature", "density_cm3", "field"]
    require_columns(table, *names, "mobility")
    require_only_varied(table, "density", *names)
    usable = table[table["mobility"] > 0]

    # Frames differ in volume, so their rows belong together by the density per site.
    keys = [name for name in ("temperature", "density", "field") if name in usable]
    groups = usable.assign(**log_half_widths(usable)).groupby(keys if "density" in keys else names)
    means = groups[[*names, "mobility", "below", "above"]].mean()
    if "density" in keys:
        # One carrier has no density at all.
        means.loc[means.index.get_level_values("density") == 0, "density_cm3"] = 0.0
    half_widths = means[["below", "above"]].div(np.sqrt(groups.size()), axis=0)

    is_known = means[names].notna().all(axis=1).to_numpy()
    conditions = means[names].to_numpy(float)[is_known].T
    temperatures, densities, fields = conditions
    tells_spacing = is_spacing_known or densities.any() or fields.any()
    if not (is_known.sum() >= 4 and np.ptp(temperatures) and tells_spacing):
        raise InputError(
            "the fit needs a mobility at four or more points, with two temperatures and with a "
            "density, a field or a lattice_constant"
        )
    logs = np.log(means["mobility"].to_numpy(float)[is_known])
    return Points(conditions, logs, half_widths.to_numpy(float)[is_known].T, _film_spacing(usable))


def _film_spacing(table: pd.DataFrame) -> float | None:
    if "density" not in table:
        return None
    filled = table[(table["density"] > 0) & (table["density_cm3"] > 0)]
    if filled.empty:
        return None
    return float((filled["density"] / filled["density_cm3"]).mean() ** (1 / 3) / CM_PER_NM)
