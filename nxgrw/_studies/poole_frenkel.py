"""The fit of the Poole–Frenkel law to a sweep over fields."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nxgrw._base import checks
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError, warn
from nxgrw._bulk.interval import NORMAL_95
from nxgrw._studies.conditions import checked_table, each_realisation_once, require_only_varied
from nxgrw._studies.remarks import with_remarks_of_rows
from nxgrw._studies.statistics import (
    EXTRAPOLATE,
    MOST_MISFIT,
    by_realisation,
    errors_from_realisations,
    is_grown_from_one_film,
    is_of_draws,
    mean_mobility,
    pooled_half_widths,
)
from nxgrw._transport.results import Result, with_caveats
from nxgrw._transport.summary import MOBILITY, Caption, Rows, quantity

_ONE_SAMPLE = "the fit is of one realisation, so its errors leave out the scatter between samples"
_UNBOUNDED = "a row's interval has no lower or upper end, and so neither have the parameters"
_DRAWS = "the realisations are draws of one true film, so the errors have their whole scatter"
_GROWN = (
    "the realisations are grown from one film, so the errors have their whole scatter; another "
    "film of the material would give other statistics to grow from"
)
# A double holds no greater power of e.
_LARGEST_LOG = 700


@dataclass(frozen=True)
class PooleFrenkel(Result):
    """A fit of μ = μ₀·exp(β·√F).

    Attributes
    ----------
    mu_0, mu_0_error : float
        In cm²/(V s). This is the fit's intercept, not the mobility at zero field.
    beta, beta_error : float
        In √(m/V); multiply by 10 for √(cm/V).
    r_squared, rms_residual : float
        The quality of the fit: the share of ln μ's variance explained, and the misfit in ln μ.
    note : str or None
        What the errors leave out, if anything.
    fields, realisations : int
        How many of each were fitted.
    field_range : tuple
        The least and the greatest field that was fitted (V/m). The law is tested only between them.
    worst_factor : float
        The largest factor by which it misses the mobility at one of those fields. Beyond 2, the law
        does not hold.
    zero_field_mobility : float or None
        The table's own for no field, if it has one. That row is not fitted, since a mobility levels
        off in weak fields, where √F does not.
    """

    mu_0: float
    mu_0_error: float
    beta: float
    beta_error: float
    r_squared: float
    rms_residual: float
    fields: int
    realisations: int
    note: str | None = None
    field_range: tuple[float, float] = (0.0, math.inf)
    worst_factor: float = 1.0
    zero_field_mobility: float | None = None

    def _caption(self) -> Caption:
        return Caption("Poole–Frenkel fit: estimated parameters", is_proven=False)

    def _rows(self) -> Rows:
        rows = {
            "mu_0": f"{self.mu_0:.3g} ± {self.mu_0_error:.2g} {MOBILITY}",
            "beta": f"{self.beta:.3g} ± {self.beta_error:.2g} sqrt(m/V)",
            "R²": quantity(self.r_squared),
            "fitted to": f"{self.fields} fields and {self.realisations} realisations",
            "validity": f"it {self._validity()}",
        }
        return rows

    def _validity(self) -> str:
        least, most = self.field_range
        fields = f"from {least:.3g} to {most:.3g} V/m"
        if self.worst_factor > MOST_MISFIT:
            return f"does not hold {fields}, where it is off by a factor of {self.worst_factor:.3g}"
        text = f"holds {fields}, within a factor of {self.worst_factor:.3g}"
        if self.zero_field_mobility is None:
            return text
        ratio = self.mu_0 / self.zero_field_mobility
        return (
            f"{text}; mu_0 is {max(ratio, 1 / ratio):.3g} times {'over' if ratio > 1 else 'under'} "
            f"the row for no field, {self.zero_field_mobility:.3g}, which is not fitted"
        )

    def mobility(self, field: ArrayLike, *, extrapolate: bool = False) -> Floats:
        """Evaluate the fit, within its `field_range`.

        Parameters
        ----------
        field : array_like
            In V/m.
        extrapolate : bool
            Whether to evaluate the formula also beyond that range, or where the fit does not hold.

        Returns
        -------
        ndarray
            The mobility in cm²/(V s).

        Raises
        ------
        InputError
            Beyond the `field_range`, or if the `worst_factor` is over 2.
        """
        fields = checks.array("field", checks.in_our_unit("field", field, "field"))
        least, most = self.field_range
        if not (fields >= 0).all():
            raise InputError(f"field is a strength in V/m, and cannot be {fields.min():g}")
        # The ends may have been rounded on their way through a file.
        is_beyond = (fields < least * (1 - 1e-9)) | (fields > most * (1 + 1e-9))
        if not checks.flag("extrapolate", extrapolate):
            if self.worst_factor > MOST_MISFIT:
                raise InputError(f"the fit {self._validity()}; {EXTRAPOLATE}")
            if is_beyond.any():
                raise InputError(
                    f"the law was fitted from {least:.3g} to {most:.3g} V/m, and says nothing of "
                    f"{fields[is_beyond][0]:.3g} V/m; sweep that field, or {EXTRAPOLATE}"
                )
        return self.mu_0 * np.exp(self.beta * np.sqrt(fields))


@with_caveats
def poole_frenkel(table: pd.DataFrame, *, average: str = "mean") -> PooleFrenkel:
    r"""Fit the Poole–Frenkel law to mobilities at several fields.

    Parameters
    ----------
    table : pandas.DataFrame
        With the columns ``field`` (V/m) and ``mobility`` (cm²/(V s)), as from `sweep`. Rows
        with no mobility are left out.
        ``mobility_low`` and ``mobility_high``, if it has them, are each row's 95 % interval.
    average : {"mean", "median"}
        How to combine the realisations at each field. The mean is harmonic, as in `ensemble`.

    Returns
    -------
    PooleFrenkel
        The two parameters, each with its standard error.

    Raises
    ------
    InputError
        With fewer than three fields, or if other conditions vary too: fit each ``groupby`` group.

    Notes
    -----
    It is a least-squares fit of [1]_

    .. math::

       \ln \mu = \ln \mu_0 + \beta \sqrt{F}.

    The errors add in quadrature the scatter about the line and a jackknife over realisations, whose
    points at different fields are not independent. If the realisations are draws for errors in the
    data, or are grown from one film, the scatter between their own fits takes the jackknife's
    place.

    Rows with intervals count by how narrow those are. Their errors may be independent, and then
    replace a smaller scatter about the line; or shared, and then replace a smaller jackknife.

    References
    ----------
    .. [1] W. D. Gill, J. Appl. Phys. 43, 5033 (1972).

    Examples
    --------
    >>> fields = np.array([1e7, 4e7, 9e7])
    >>> table = pd.DataFrame({"field": fields, "mobility": 2 * np.exp(3e-4 * fields**0.5)})
    >>> fit = poole_frenkel(table)
    >>> round(fit.mu_0, 9), round(fit.beta, 9)
    (2.0, 0.0003)
    """
    table = each_realisation_once(checked_table(table, "field", "mobility"))
    checks.one_of("average", average, ("mean", "median"))
    pool = mean_mobility if average == "mean" else partial(np.median, axis=0)
    require_only_varied(table, "field")
    grid = _complete_realisations(table, pool)
    roots = np.sqrt(grid.columns.to_numpy(float))
    values = grid.to_numpy(float)
    logs = np.log(pool(values))

    half_widths = pooled_half_widths(table[table["mobility"] > 0], "field").loc[grid.columns]
    below, above = half_widths.to_numpy(float).T / NORMAL_95
    own_errors = (below + above) / 2
    line = _Line(roots, own_errors)
    log_mu_0, beta = line.through(logs)
    residuals = logs - log_mu_0 - beta * roots
    if not max(abs(log_mu_0), np.abs(residuals).max()) < _LARGEST_LOG:
        raise InputError(
            "these mobilities change far too steeply with the field for the Poole–Frenkel law: its "
            f"mu_0 would be 10^{log_mu_0 / math.log(10):.0f} {MOBILITY}"
        )

    # The errors of ln μ₀ and β: from those that the fields share, and from each one's own.
    note = _note_on_errors(table, len(values), own_errors)
    log_mu_0_error = beta_error = math.inf
    if np.isfinite(own_errors).all():
        shared = errors_from_realisations(table, values, line.through, pool)
        shared = np.maximum(shared, np.abs([line.through(below), line.through(above)]).max(axis=0))
        separate = np.maximum(line.errors_from_scatter(residuals), line.errors_from(own_errors))
        log_mu_0_error, beta_error = np.hypot(shared, separate).tolist()

    at_rest = table.loc[(table["field"] == 0) & (table["mobility"] > 0), "mobility"]
    variance = float(np.var(logs))
    fit = PooleFrenkel(
        mu_0=math.exp(log_mu_0),
        mu_0_error=math.exp(log_mu_0) * log_mu_0_error,
        beta=float(beta),
        beta_error=beta_error,
        r_squared=1 - float(np.mean(residuals**2)) / variance if variance else 0.0,
        rms_residual=math.sqrt(np.mean(residuals**2)),
        fields=len(roots),
        realisations=len(values),
        note=note,
        field_range=(float(grid.columns.min()), float(grid.columns.max())),
        worst_factor=math.exp(np.abs(residuals).max()),
        zero_field_mobility=float(pool(at_rest.to_numpy())) if len(at_rest) else None,
    )
    if fit.worst_factor > MOST_MISFIT:
        warn(f"the Poole–Frenkel fit {fit._validity()}; fit a narrower range of fields")
    return with_remarks_of_rows(fit, table, note)


def _note_on_errors(table: pd.DataFrame, realisations: int, own_errors: Floats) -> str | None:
    if not np.isfinite(own_errors).all():
        return _UNBOUNDED
    if realisations == 1:
        return None if own_errors.any() else _ONE_SAMPLE
    if is_of_draws(table):
        return _DRAWS
    return _GROWN if is_grown_from_one_film(table) else None


class _Line:
    """Least squares for an intercept and a slope. The `errors` weigh, if each point has one."""

    def __init__(self, x: Floats, errors: Floats) -> None:
        has_errors = ((errors > 0) & np.isfinite(errors)).all()
        self._weights = 1 / errors if has_errors else np.ones(len(x))
        # Both are linear in the points' values, and these two rows are their coefficients.
        self._rows = np.polynomial.polynomial.polyfit(x, np.eye(len(x)), 1, w=self._weights)

    def through(self, values: Floats) -> Floats:
        return self._rows @ values

    def errors_from(self, errors: Floats) -> Floats:
        """For independent `errors` of the values."""
        return np.sqrt(self._rows**2 @ errors**2)

    def errors_from_scatter(self, residuals: Floats) -> Floats:
        variance = np.sum((self._weights * residuals) ** 2) / (len(residuals) - 2)
        return self.errors_from(math.sqrt(variance) / self._weights)


def _complete_realisations(table: pd.DataFrame, pool: Callable[[Floats], Floats]) -> pd.DataFrame:
    """Mobilities, with a column for each field, and a row for each realisation that has all."""
    driven = table[(table["field"] > 0) & np.isfinite(table["field"])]
    usable = driven[(driven["mobility"] >= 0) & np.isfinite(driven["mobility"])]
    complete = by_realisation(usable, "field").dropna() if len(usable) else pd.DataFrame()
    if len(complete):
        complete = complete.loc[:, pool(complete.to_numpy(float)) > 0]
    if len(complete.columns) < 3 or not len(complete):
        raise InputError("a Poole–Frenkel fit needs a mobility at three or more positive fields")
    if len(usable) < len(driven) or complete.shape != by_realisation(driven, "field").shape:
        warn(
            f"some points have no mobility, so the fit uses {len(complete.columns)} fields and the "
            f"{len(complete)} realisations that have them all"
        )
    return complete
