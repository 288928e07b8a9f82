"""A table of results: its numbers, and the columns that tell its sets of conditions apart."""

import numbers

import pandas as pd

from nxgrw._base.errors import InputError
from nxgrw._studies.measures import RESULTS
from nxgrw._studies.store import PARAMETERS, flight_time_in
from nxgrw._transport.flight import LEAST_DROP, drop_across

#: Rows that differ in these alone are realisations of one thing, and only those are pooled.
REALISATION = ("frame", "seed")
CONDITIONS = tuple(name for name in PARAMETERS if name not in REALISATION)
# Results that tell two sweeps apart where those have the same seeds.
_OF_THE_FILM = ("sigma", "length")
_INTERVAL = ("mobility_low", "mobility_high")


def checked_table(table: pd.DataFrame, *names: str) -> pd.DataFrame:
    """A copy in which the columns `names` are floats, and no row has a mobility that is none."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"expected a table from sweep, not a {type(table).__name__}")
    for name in names:
        if not isinstance(name, str) or name not in table:
            raise InputError(f"the table has no column {name!r}")
    also = [name for name in (*_INTERVAL, "density") if name in table]
    checked = table.reset_index(drop=True)
    checked = checked.assign(**{name: _floats(checked[name]) for name in (*names, *also)})
    if {"tau", "mobility", "length", "field", "temperature"} <= set(table):
        # Sweeps that 0.4.0 stored have L/(τF) also where diffusion carries the charge.
        length, field, kelvins = (_floats(checked[n]) for n in ("length", "field", "temperature"))
        is_diffusive = (field > 0) & (drop_across(length, field, kelvins) < LEAST_DROP)
        checked["mobility"] = checked["mobility"].mask(is_diffusive)
    checked.attrs = table.attrs
    return checked


def _floats(column: pd.Series) -> pd.Series:
    if not pd.api.types.is_numeric_dtype(column):
        for row, cell in column.dropna().items():
            if not isinstance(cell, numbers.Real):
                raise InputError(
                    f"the column {column.name!r} has {cell!r} in row {row}, which is text and not "
                    "a number; convert it with pandas.to_numeric"
                )
    return column.astype("Float64").astype(float)


def conditions_of(table: pd.DataFrame, quantity: str = "mobility") -> list[str]:
    """The columns by which rows are not pooled: a sweep's parameters, and the user's own labels."""
    # In a table of times of flight, the length is a result.
    measure = table.attrs.get("settings", {}).get("measure")
    of_transients = measure == "transient" or (
        "transit_time" in table and not flight_time_in(table)
    )
    names = ("length", *CONDITIONS) if of_transients else CONDITIONS
    conditions = [name for name in names if name in table]
    if "density_cm3" in table and "density" not in table:
        conditions.append("density_cm3")

    known = {*conditions, *REALISATION, *RESULTS, "warning", "error", quantity}
    own = [name for name in table if name not in known]
    conditions += [name for name in own if _is_text(table[name])]
    # A column of numbers may be a label or a further result. Labels have fewer values.
    numeric = [name for name in own if name not in conditions]
    for name in sorted(numeric, key=lambda name: table[name].nunique()):
        if _is_a_label(table, conditions, name):
            conditions.append(name)
    for name in _OF_THE_FILM:
        is_candidate = name in table and name not in (*conditions, quantity)
        if is_candidate and _is_a_label(table, conditions, name):
            conditions.append(name)
    return conditions


def _is_text(column: pd.Series) -> bool:
    kind = pd.api.types.infer_dtype(column, skipna=True)
    return kind in ("string", "categorical")


def _is_a_label(table: pd.DataFrame, conditions: list[str], name: str) -> bool:
    """Whether the column tells apart rows of one realisation, or each of its values has several."""
    realisation = [column for column in REALISATION if column in table]
    if realisation and (_counts(table, conditions + realisation, name)["nunique"] > 1).any():
        return True
    counts = _counts(table, conditions, name)
    split = counts[counts["nunique"] > 1]
    # An estimate's sigma, or a flight's length, may be one for all the seeds of a frame.
    is_a_result = name in RESULTS and (
        "mobility_low" in table if name == "sigma" else flight_time_in(table)
    )
    if split.empty or is_a_result:
        return False
    return bool((2 * split["nunique"] <= split["count"]).all())


def _counts(table: pd.DataFrame, keys: list[str], name: str) -> pd.DataFrame:
    groups = table.groupby(keys or (lambda _: 0), dropna=False, observed=True)
    return groups[name].agg(["nunique", "count"])


def varied(table: pd.DataFrame, besides: str | None = None) -> list[str]:
    """The conditions that take more than one value."""
    names = [name for name in conditions_of(table) if name != besides]
    return [name for name in names if table[name].nunique(dropna=False) > 1]


def with_a_mobility(table: pd.DataFrame, conditions: list[str]) -> pd.DataFrame:
    """The rows that have one, of the sets of `conditions` in which every one is above 0."""
    least = table.groupby(conditions, dropna=False, observed=True)["mobility"].transform("min")
    return table[(least > 0) & table["mobility"].notna()]


def require_only_varied(table: pd.DataFrame, *fitted: str) -> None:
    others = [name for name in varied(table) if name not in fitted]
    if others:
        raise InputError(
            f"the table also varies {others[0]}; fit each group of table.groupby({others})"
        )


def each_realisation_once(table: pd.DataFrame, quantity: str = "mobility") -> pd.DataFrame:
    """Without rows that repeat another. It refuses two that differ only in their result."""
    realisation = [name for name in REALISATION if name in table]
    if not realisation:
        return table
    keys = conditions_of(table, quantity) + realisation
    once = table.drop_duplicates([*keys, quantity])
    solved = once[once[quantity].notna()]
    clashes = solved.index[solved.duplicated(keys)]
    if len(clashes):
        raise InputError(
            f"row {clashes[0]} has the conditions, seed and frame of an earlier row, but another "
            f"{quantity}. If they are of different materials, add a column that names them; if "
            "they are samples of one, number them in the column seed"
        )
    once.attrs = table.attrs
    return once
