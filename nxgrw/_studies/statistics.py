"""A sweep's conditions, and averages over its realisations."""

import math

import numpy as np
import pandas as pd

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError
from nxgrw._studies.store import PARAMETERS
from nxgrw._transport.uncertainty.interval import interval_of_draws

REALISATION = ("frame", "seed")
_CONDITIONS = tuple(name for name in PARAMETERS if name not in REALISATION)


def require_columns(table: pd.DataFrame, *names: str) -> None:
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"expected a table from sweep, not a {type(table).__name__}")
    for name in names:
        if name not in table:
            raise InputError(f"the table has no column {name!r}")


def conditions_of(table: pd.DataFrame) -> list[str]:
    """The columns that are parameters, besides those that tell realisations apart."""
    # In a table of times of flight, the length is a result.
    measure = table.attrs.get("settings", {}).get("measure")
    of_transients = measure == "transient" or "transit_time" in table
    names = ("length", *_CONDITIONS) if of_transients else _CONDITIONS
    return [name for name in names if name in table]


def varied(table: pd.DataFrame, besides: str | None = None) -> list[str]:
    """The conditions that take more than one value."""
    names = [name for name in conditions_of(table) if name != besides]
    return [name for name in names if table[name].nunique(dropna=False) > 1]


def require_only_varied(table: pd.DataFrame, *fitted: str) -> None:
    others = [name for name in varied(table) if name not in fitted]
    if others:
        raise InputError(
            f"the table also varies {others[0]}; fit each group of table.groupby({others})"
        )


def is_of_draws(table: pd.DataFrame) -> bool:
    """Whether a sweep's seeds are draws of the true film, given errors in the data."""
    return "data_errors" in table.attrs.get("settings", ()) or has_estimated_couplings(table)


def has_estimated_couplings(table: pd.DataFrame) -> bool:
    return "estimated_couplings" in table.attrs.get("settings", ())


def draw_intervals(table: pd.DataFrame, quantity: str = "mobility") -> Floats:
    """The 95 % interval of the draws for each row of `ensemble`; NaN if there are not two."""
    conditions = conditions_of(table)
    draws = [values.dropna() for _, values in table.groupby(conditions, dropna=False)[quantity]]
    nothing = (math.nan, math.nan)
    return np.array([interval_of_draws(d.to_numpy()) if len(d) > 1 else nothing for d in draws])


def log_half_widths(table: pd.DataFrame) -> pd.DataFrame:
    """By row, how far ln(mobility) may lie `below` and `above`; zeros if it has no interval."""
    if not {"mobility_low", "mobility_high"} <= set(table):
        return pd.DataFrame({"below": 0.0, "above": 0.0}, index=table.index)
    with np.errstate(divide="ignore"):
        below = np.log(table["mobility"] / table["mobility_low"])
        above = np.log(table["mobility_high"] / table["mobility"])
    return pd.DataFrame({"below": below, "above": above}).fillna(0.0)


def dispersive_shares(table: pd.DataFrame) -> Floats:
    """Of the realisations that have a kink, for each row of `ensemble`; NaN if none has."""
    flags = table.assign(dispersive=table["dispersive"].astype("Float64").astype(float))
    return ensemble(flags, "dispersive")["mean"].to_numpy()  # type: ignore[no-any-return]


def ensemble(table: pd.DataFrame, quantity: str = "mobility") -> pd.DataFrame:
    """Average a sweep's results over its seeds and frames.

    Parameters
    ----------
    table : pandas.DataFrame
        The rows of `nxgrw.sweep`.
    quantity : str
        The column to average.

    Returns
    -------
    pandas.DataFrame
        A row for each set of conditions, with the ``mean``, ``median`` and ``standard_error``.
        ``realisations`` counts the values averaged, and ``missing`` those that failed or are
        undefined.

    Examples
    --------
    >>> table = pd.DataFrame({"field": 1e7, "seed": [0, 1, 2], "tau": [1.0, 2.0, 6.0]})
    >>> ensemble(table, "tau")[["mean", "median", "realisations"]].values.tolist()
    [[3.0, 2.0, 3.0]]
    """
    require_columns(table, quantity)
    conditions = conditions_of(table)
    if not conditions:
        raise InputError(f"the table has none of a sweep's columns ({', '.join(_CONDITIONS)})")
    summary = table.groupby(conditions, dropna=False)[quantity].agg(
        mean="mean", median="median", standard_error="sem", realisations="count", missing="size"
    )
    summary["missing"] -= summary["realisations"]
    return summary.reset_index()
