"""Averages over a sweep's realisations, and what of their errors does not average out."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError
from nxgrw._studies.conditions import (
    CONDITIONS,
    REALISATION,
    checked_table,
    conditions_of,
    each_realisation_once,
)
from nxgrw._studies.remarks import remarks_in
from nxgrw._transport.uncertainty.interval import interval_of_draws

_MOBILITIES = ("mobility", "mobility_low", "mobility_high", "box_mobility")
#: A fit that misses a point by more than this factor does not hold.
MOST_MISFIT = 2.0
# So many refits give a standard error to 5 %. Further realisations are left out in groups.
_MOST_REFITS = 200
EXTRAPOLATE = "pass extrapolate=True to evaluate the formula all the same"


def is_of_draws(table: pd.DataFrame) -> bool:
    """Whether a sweep's seeds are draws of the true film, given errors in the data."""
    return "data_errors" in table.attrs.get("settings", ()) or has_estimated_couplings(table)


def has_estimated_couplings(table: pd.DataFrame) -> bool:
    return "estimated_couplings" in table.attrs.get("settings", ())


def is_grown_from_one_film(table: pd.DataFrame) -> bool:
    return "grow" in table.attrs.get("settings", ()) and not _has_a_film_for_each_seed(table)


def _has_a_film_for_each_seed(table: pd.DataFrame) -> bool:
    """Whether the sweep is of a lattice, whose source is a shape. Its seeds share no chance."""
    source = table.attrs.get("settings", {}).get("source")
    is_lattice = isinstance(source, list) and not isinstance(source[0], str)
    return is_lattice and not is_of_draws(table)


def draw_intervals(table: pd.DataFrame, quantity: str = "mobility") -> Floats:
    """The 95 % interval of the draws for each row of `ensemble`; NaN if there are not two."""
    groups = table.groupby(conditions_of(table, quantity), dropna=False, observed=True)
    draws = [values.dropna() for _, values in groups[quantity]]
    nothing = (math.nan, math.nan)
    return np.array([interval_of_draws(d.to_numpy()) if len(d) > 1 else nothing for d in draws])


def dispersive_shares(table: pd.DataFrame) -> Floats:
    """Of the realisations that have a kink, for each row of `ensemble`; NaN if none has."""
    return ensemble(table, "dispersive")["mean"].to_numpy()  # type: ignore[no-any-return]


def mean_mobility(mobilities: Floats) -> Floats:
    """The harmonic mean down each column, without the NaNs. It is the mobility of the mean time."""
    with np.errstate(divide="ignore", invalid="ignore"):
        slowness = np.nansum(1 / mobilities, axis=0) / (~np.isnan(mobilities)).sum(axis=0)
        return 1 / slowness  # type: ignore[no-any-return]


def by_realisation(table: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """The mobilities, with a row for each realisation and a column for each value of the `keys`."""
    names = [name for name in REALISATION if name in table]
    labels = table.groupby(names, dropna=False).ngroup() if names else pd.Series(0, table.index)
    by = [labels.rename("realisation"), *(table[key] for key in keys)]
    means = 1 / (1 / table["mobility"]).groupby(by).mean()
    return means.unstack(list(keys)).sort_index(axis=1)


def errors_from_realisations(
    table: pd.DataFrame,
    mobilities: Floats,
    fit: Callable[[Floats], Floats],
    average: Callable[[Floats], Floats] = mean_mobility,
) -> Floats | float:
    """The standard errors of a `fit`'s parameters that come from the scatter between realisations.

    `mobilities` has a row for each of those, and `fit` takes the logarithms of one row. More draws
    do not make the one film that they are drawn from any better known, so their whole scatter
    counts. Other realisations are samples, and get the jackknife.
    """
    count = min(len(mobilities), _MOST_REFITS)
    is_of_one_film = is_of_draws(table) or is_grown_from_one_film(table)
    rows = list(mobilities[:count])
    if not is_of_one_film and count > 1:
        groups = np.arange(len(mobilities)) % count
        rows = [average(mobilities[groups != left_out]) for left_out in range(count)]
    fits = [fit(np.log(row)) for row in rows if (row > 0).all()]
    if len(fits) < 2:
        return 0.0
    if is_of_one_film:
        return np.std(fits, axis=0, ddof=1)  # type: ignore[no-any-return]
    return np.sqrt((count - 1) * np.var(fits, axis=0))  # type: ignore[no-any-return]


def pooled_half_widths(table: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """How far ln(mobility) may lie `below` and `above` its mean over the realisations.

    There is a row for each value of the `keys`, from the 95 % intervals or the standard errors of
    the table's rows, or zeros if those have none. Only the part that is a seed's own averages out.
    """
    squares = pd.DataFrame({"below": 0.0, "above": 0.0}, index=table.index)
    if {"mobility_low", "mobility_high"} <= set(table):
        with np.errstate(divide="ignore"):
            squares["below"] = np.log(table["mobility"] / table["mobility_low"]) ** 2
            squares["above"] = np.log(table["mobility_high"] / table["mobility"]) ** 2
    squares = squares.fillna(0.0)

    own_parts = ["sampling"]
    if _has_a_film_for_each_seed(table):
        own_parts += ["structure", "energies"]
    factors = table.filter([f"uncertainty_{part}" for part in own_parts])
    own_square = (np.log(factors.astype(float)) ** 2).sum(axis=1)
    if "mobility_standard_error" in table:
        relative = table["mobility_standard_error"].astype(float) / table["mobility"]
        sampled = ((2 * relative) ** 2).fillna(0.0)
        own_square += sampled
        squares = squares.add(sampled, axis=0)
    groups = [table[key] for key in keys]
    counts = table.groupby(groups)["mobility"].transform("size")
    # An open end stays open.
    own = squares.clip(upper=own_square, axis=0).where(np.isfinite(squares), 0.0)
    return np.sqrt(squares - own.mul(1 - 1 / counts, axis=0)).groupby(groups).mean()


def ensemble(table: pd.DataFrame, quantity: str = "mobility") -> pd.DataFrame:
    """Average a sweep's results over its seeds and frames.

    Times add, so the mean of mobilities is the harmonic one. Every other quantity gets the
    arithmetic mean. Rows that a column of your own tells apart, such as the name of a material, are
    not pooled.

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
        undefined. If the table has the column ``warning``, so has this, with all of its rows'.

    Raises
    ------
    InputError
        If two rows have the same conditions, seed and frame, but different results.

    Examples
    --------
    >>> table = pd.DataFrame({"field": 1e7, "seed": [0, 1, 2], "tau": [1.0, 2.0, 6.0]})
    >>> ensemble(table, "tau")[["mean", "median", "realisations"]].values.tolist()
    [[3.0, 2.0, 3.0]]
    """
    table = each_realisation_once(checked_table(table, quantity), quantity)
    conditions = conditions_of(table, quantity)
    if not conditions:
        raise InputError(f"the table has none of a sweep's columns ({', '.join(CONDITIONS)})")
    groups = table.groupby(conditions, dropna=False, observed=True)
    summary = groups[quantity].agg(
        mean="mean", median="median", standard_error="sem", realisations="count", missing="size"
    )
    summary["missing"] -= summary["realisations"]
    if quantity in _MOBILITIES:
        summary["mean"] = groups[quantity].agg(lambda values: mean_mobility(values.to_numpy()))
        summary["standard_error"] = summary["mean"] * groups[quantity].agg(_relative_error)
    sampled = "standard_error" if quantity == "tau_mean" else f"{quantity}_standard_error"
    if sampled in table:
        # One realisation has no scatter, and a few may agree better than their samples allow.
        squares = (checked_table(table, sampled)[sampled].to_numpy() / table[quantity]) ** 2
        pooled = squares.groupby(groups.ngroup()).mean().to_numpy() / summary["realisations"]
        summary["standard_error"] = np.fmax(
            summary["standard_error"], summary["mean"] * pooled**0.5
        )
    if "warning" in table:
        summary["warning"] = groups["warning"].agg(lambda cells: remarks_in(cells).as_cell())
    return summary.reset_index()


def _relative_error(mobilities: pd.Series) -> float:
    """That of the mean of their inverses, and so to first order that of their harmonic mean."""
    if not (mobilities.dropna() != 0).all():
        return math.nan
    return float((mean_mobility(mobilities.to_numpy()) / mobilities).sem())
