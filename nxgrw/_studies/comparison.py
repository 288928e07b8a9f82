"""The ratio of two tables' mobilities, at the conditions that they have in common."""

from __future__ import annotations

import math
import os

import numpy as np
import pandas as pd
import scipy

from nxgrw._base.errors import InputError, warn
from nxgrw._base.files import PathLike
from nxgrw._io.tables.measurement import read_measurement
from nxgrw._studies import statistics
from nxgrw._studies.conditions import (
    checked_table,
    conditions_of,
    each_realisation_once,
    with_a_mobility,
)
from nxgrw._studies.remarks import Remarks, remarks_in
from nxgrw._studies.store import is_a_sweeps_file, read_sweep

#: The relative standard error of a measured mobility that states none. It is a convention, so
#: every result that uses it says so.
ASSUMED_ERROR = 0.1
# Mobilities are only ever compared at the same values of these.
_ALWAYS_SHARED = ("temperature", "field")
# Conditions that agree to so many digits are the same.
_DIGITS = 6
_BOUNDS = ("error_bound", "mobility_error_bound", "equation_error")
# A table has one of these if it was computed, and none if it was measured.
_OF_A_SWEEP = frozenset((*_BOUNDS, "mobility_low", "mobility_standard_error", "disorder_scale"))
# A margin for the kink of a solved photocurrent, which has no error bound. On six lattices it moved
# by under 3e-5 between an rtol of 1e-3 and of 1e-9.
_KINK_ERROR = 0.01
_VERDICTS = ("the first is faster", "the second is faster", "no difference is shown")


def table_of_mobilities(source: pd.DataFrame | PathLike) -> pd.DataFrame:
    """A sweep or a measurement, from its table or its file."""
    if isinstance(source, str | os.PathLike) and is_a_sweeps_file(source):
        return read_sweep(source)
    if isinstance(source, pd.DataFrame) and _OF_A_SWEEP & set(source):
        return source
    return read_measurement(source)


def compare(first: pd.DataFrame | PathLike, second: pd.DataFrame | PathLike) -> pd.DataFrame:
    """Divide the mobilities of one table by those of another, and say whether they differ.

    Rows are paired by their conditions. A condition that has one value in each table, such as the
    kind of carrier or the axis, may differ between the two, since it is then what is compared. The
    temperature and the field never may.

    Parameters
    ----------
    first, second : pandas.DataFrame, str or path
        Each is the table or the file of a `sweep`, or a measurement as `fit_measurement` takes it.

    Returns
    -------
    pandas.DataFrame
        A row for each common set of conditions. It has the mobilities ``first`` and ``second``,
        which are harmonic means over the realisations; their ``ratio``; its 95 % interval from
        ``ratio_low`` to ``ratio_high``; the ``verdict`` in words; and the rows' ``warning``.

    Raises
    ------
    InputError
        If the tables have no conditions in common at which both have a mobility.

    See Also
    --------
    sweep, fit_measurement

    Notes
    -----
    The interval takes the two tables' errors as independent. Each is made of the scatter between
    realisations and of the rows' own intervals, standard errors or error bounds. A measurement with
    no ``mobility_error`` is taken to have one of 10 %.

    Examples
    --------
    >>> import nxgrw
    >>> narrow, wide = (
    ...     nxgrw.sweep(nxgrw.Film((6, 6, 6), sigma=sigma), field=5e7, seed=range(8))
    ...     for sigma in (0.03, 0.08)
    ... )
    >>> compare(narrow, wide)["verdict"].tolist()
    ['the first is faster']
    """
    tables = [table_of_mobilities(first), table_of_mobilities(second)]
    one, other = (
        _means(table, name) for table, name in zip(tables, ("first", "second"), strict=True)
    )
    shared = [name for name in one.index.names if name in other.index.names]
    compared = [name for name in shared if _is_what_is_compared(name, one, other)]
    keys = [name for name in shared if name not in compared]
    if not keys:
        raise InputError("the tables have no condition in common, such as a temperature or a field")
    both = pd.merge(*(_with_conditions(means, keys, compared) for means in (one, other)), on=keys)
    if both.empty:
        raise InputError(_why_nothing_is_common(one, other, keys))

    ratio = both["first"] / both["second"]
    low = ratio / np.exp(np.hypot(both["below_x"], both["above_y"]))
    high = ratio * np.exp(np.hypot(both["above_x"], both["below_y"]))
    conditions = [n for n in dict.fromkeys([*one.index.names, *other.index.names]) if n in both]
    differences = [
        f"the first has the {name} {_values_of(name, one)[0]}, and the second "
        f"{_values_of(name, other)[0]}"
        for name in compared
    ]
    cells = zip(both["warning_x"], both["warning_y"], strict=True)
    noted = Remarks([], differences).as_cell()
    return both[[*conditions, "first", "second"]].assign(
        ratio=ratio,
        ratio_low=low,
        ratio_high=high,
        verdict=np.select([low > 1, high < 1], _VERDICTS[:2], _VERDICTS[2]),
        warning=[remarks_in((noted, *pair)).as_cell() for pair in cells],
    )


def _means(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """By conditions: the mean mobility as `name`, its half widths in ln μ, and its warnings."""
    table = checked_table(table, *table.filter(_ALWAYS_SHARED), "mobility")
    if not _OF_A_SWEEP & set(table):
        table = _with_standard_errors(table, name)
        conditions = list(dict.fromkeys([*conditions_of(table), *table.filter(["length"])]))
    else:
        table = each_realisation_once(table)
        if "realisations" in table:
            # The means of `nxgrw sweep --table`, whose scatter is now their standard error.
            student = scipy.special.stdtrit(table["realisations"] - 1, 0.975)
            errors = table["standard_error"] * np.nan_to_num(student / 2, nan=1.0)
            table = table.drop(columns=["standard_error", "realisations", "missing"])
            table = table.assign(mobility_standard_error=errors.fillna(0.0))
        conditions = conditions_of(table)
    if not conditions:
        raise InputError(f"the {name} table has no conditions, such as a temperature or a field")
    # Only a mobility that is above 0 in every realisation has a ratio.
    table = with_a_mobility(table, conditions)
    if table.empty:
        raise InputError(f"the {name} table has no mobility above 0")

    groups = table.groupby(conditions, dropna=False, observed=True)
    numbered = table.assign(conditions=groups.ngroup())
    own = statistics.pooled_half_widths(numbered, "conditions")
    scatter = [_half_width_from_scatter(table, rows["mobility"]) for _, rows in groups]
    bounds = table.filter(_BOUNDS).astype(float).max(axis=1).fillna(0.0)
    if "transit_time" in table:
        bounds = bounds.clip(lower=_KINK_ERROR)
    proven = bounds.groupby(numbered["conditions"]).max()
    _warn_of_one_draw(table, name, groups.size().min())

    means = groups["mobility"].agg(lambda values: statistics.mean_mobility(values.to_numpy()))
    return means.to_frame(name).assign(
        **{side: (np.hypot(own[side], scatter) + proven).to_numpy() for side in own},
        warning=[remarks_in(rows.get("warning", ())).as_cell() for _, rows in groups],
    )


def _with_standard_errors(measured: pd.DataFrame, name: str) -> pd.DataFrame:
    """A measurement in the form of a sampled sweep."""
    errors = measured.get("mobility_error", pd.Series(math.nan, measured.index))
    if errors[measured["mobility"].notna()].isna().any():
        warn(
            f"the {name} table states no mobility_error for some mobilities, so those are taken to "
            f"have a standard error of {ASSUMED_ERROR:.0%}"
        )
    return measured.drop(columns="mobility_error", errors="ignore").assign(
        mobility_standard_error=errors.fillna(ASSUMED_ERROR * measured["mobility"])
    )


def _half_width_from_scatter(table: pd.DataFrame, mobilities: pd.Series) -> float:
    """Student's, in ln μ, for the realisations of one set of conditions."""
    if len(mobilities) < 2:
        return 0.0
    error = statistics.errors_from_realisations(table, mobilities.to_numpy()[:, None], np.asarray)
    return float(scipy.special.stdtrit(len(mobilities) - 1, 0.975) * np.max(error))


def _warn_of_one_draw(table: pd.DataFrame, name: str, fewest: int) -> None:
    """An estimate's interval covers other draws of its film, but no solve's does."""
    is_drawn = "seed" in table and table["seed"].notna().any()
    if is_drawn and fewest == 1 and "mobility_low" not in table:
        warn(
            f"the {name} table has one random draw of its film, so the verdict is on that draw and "
            "not on the material; sweep several seeds (--seed 0..19)"
        )


def _values_of(name: str, means: pd.DataFrame) -> np.ndarray:
    return _rounded(means.index.get_level_values(name).to_series()).unique()  # type: ignore[no-any-return]


def _rounded(column: pd.Series) -> pd.Series:
    """With one type, so that 300 in one table meets 300.0 in the other."""
    if pd.api.types.is_numeric_dtype(column) or column.isna().all():
        return column.astype("Float64").astype(float).map(lambda x: float(f"{x:.{_DIGITS}g}"))
    return column.astype(object)


def _is_what_is_compared(name: str, one: pd.DataFrame, other: pd.DataFrame) -> bool:
    values = [_values_of(name, means) for means in (one, other)]
    are_single = all(len(own) == 1 for own in values)
    return (
        are_single and name not in _ALWAYS_SHARED and len({*map(str, np.concatenate(values))}) > 1
    )


def _with_conditions(means: pd.DataFrame, keys: list[str], compared: list[str]) -> pd.DataFrame:
    rows = means.reset_index().drop(columns=compared)
    return rows.assign(**{name: _rounded(rows[name]) for name in keys})


def _why_nothing_is_common(one: pd.DataFrame, other: pd.DataFrame, keys: list[str]) -> str:
    problem = "the tables have no conditions in common at which both have a mobility"
    for name in keys:
        first, second = (_values_of(name, means).tolist() for means in (one, other))
        if not {*map(str, first)} & {*map(str, second)}:
            return (
                f"{problem}: the first has the {name} {', '.join(map(str, first[:5]))}, and the "
                f"second {', '.join(map(str, second[:5]))}; sweep the same values"
            )
    return f"{problem}; sweep the same grid"
