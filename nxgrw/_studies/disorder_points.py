"""The points of a sweep that a disorder model is fitted to."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError, warn
from nxgrw._studies.conditions import checked_table, each_realisation_once, require_only_varied
from nxgrw._studies.disorder_formulas import CM_PER_NM
from nxgrw._studies.statistics import by_realisation, mean_mobility, pooled_half_widths


class Points(NamedTuple):
    #: Rows of temperatures, densities and fields.
    conditions: Floats
    logs: Floats
    #: Rows of how far ln μ may lie below and above, by the table's own 95 % intervals; or zeros.
    half_widths: Floats
    #: In nm: the cube root of the film's volume per site, if the table tells it.
    film_spacing: float | None
    #: The mobilities, with a row for each realisation and NaN where it has none.
    realisations: Floats
    #: The rows that they are from.
    table: pd.DataFrame


def points_of(table: pd.DataFrame, is_spacing_known: bool) -> Points:
    """The mean over the realisations at each set of conditions."""
    names = ["temperature", "density_cm3", "field"]
    table = each_realisation_once(checked_table(table, *names, "mobility"))
    require_only_varied(table, "density", *names)
    _require_physical(table)

    # Frames differ in volume, so their rows belong together by the density per site.
    keys = ["temperature", "density", "field"] if "density" in table else names
    # One carrier has no density at all.
    densities = table["density_cm3"].mask(table[keys[1]] == 0, 0.0)
    rows = table.assign(density_cm3=densities).dropna(subset=[*keys, *names, "mobility"])
    rows = rows[rows["mobility"] >= 0]
    rows = rows[rows.groupby(keys)["mobility"].transform("min") > 0]
    conditions = rows.groupby([rows[key] for key in keys])[names].mean().to_numpy(float).T

    temperatures, densities, fields = conditions
    tells_spacing = is_spacing_known or densities.any() or fields.any()
    if not (len(temperatures) >= 4 and np.ptp(temperatures) and tells_spacing):
        raise InputError(
            "the fit needs a mobility at four or more points, with two temperatures and with a "
            "density, a field or a lattice_constant"
        )
    if len(rows) < len(table):
        warn(f"{len(table) - len(rows)} of {len(table)} rows have no mobility, and are not fitted")
    realisations = by_realisation(rows, *keys).to_numpy(float)
    return Points(
        conditions=conditions,
        logs=np.log(mean_mobility(realisations)),
        half_widths=pooled_half_widths(rows, *keys).to_numpy(float).T,
        film_spacing=_film_spacing(rows),
        realisations=realisations,
        table=table,
    )


def _require_physical(table: pd.DataFrame) -> None:
    is_impossible = {
        "temperature": table["temperature"] <= 0,
        "density_cm3": table["density_cm3"] < 0,
        "field": False,
        "mobility": False,
    }
    for name, is_bad in is_impossible.items():
        bad = table.loc[is_bad | np.isinf(table[name]), name]
        if len(bad):
            unit = "; it is in K, not °C" if name == "temperature" else ""
            raise InputError(f"the {name} in row {bad.index[0]} cannot be {bad.iloc[0]:g}{unit}")


def _film_spacing(table: pd.DataFrame) -> float | None:
    if "density" not in table:
        return None
    filled = table[(table["density"] > 0) & (table["density_cm3"] > 0)]
    if filled.empty:
        return None
    return float((filled["density"] / filled["density_cm3"]).mean() ** (1 / 3) / CM_PER_NM)
