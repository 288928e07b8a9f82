"""The fit of the Poole–Frenkel law to a sweep over fields."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nxgrw._base import checks
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError, warn
from nxgrw._studies.statistics import (
    REALISATION,
    is_of_draws,
    log_half_widths,
    require_columns,
    require_only_varied,
)
from nxgrw._transport.material.interval import NORMAL_95
from nxgrw._transport.results import Result
from nxgrw._transport.summary import MOBILITY, Caption, Rows, quantity

_ONE_SAMPLE = "the fit is of one realisation, so its errors leave out the scatter between samples"
_UNBOUNDED = "a row's interval has no lower or upper end, and so neither have the parameters"
_DRAWS = "the realisations are draws of one true film, so the errors have their whole scatter"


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
        The largest factor by which it misses the mobility at one of those fields.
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
            "it holds": self._validity(),
        }
        return rows | ({"note": self.note} if self.note else {})

    def _validity(self) -> str:
        least, most = self.field_range
        text = f"from {least:.3g} to {most:.3g} V/m, within a factor of {self.worst_factor:.3g}"
        if self.zero_field_mobility is None:
            return text
        ratio = self.mu_0 / self.zero_field_mobility
        return (
            f"{text}; mu_0 is {max(ratio, 1 / ratio):.3g} times {'over' if ratio > 1 else 'under'} "
            f"the row for no field, {self.zero_field_mobility:.3g}, which is not fitted"
        )

    def mobility(self, field: ArrayLike) -> Floats:
        """Evaluate the fit.

        Parameters
        ----------
        field : array_like
            In V/m.

        Returns
        -------
        ndarray
            The mobility in cm²/(V s).
        """
        return self.mu_0 * np.exp(self.beta * np.sqrt(np.asarray(field, float)))


def poole_frenkel(table: pd.DataFrame, *, average: str = "mean") -> PooleFrenkel:
    r"""Fit the Poole–Frenkel law to mobilities at several fields.

    Parameters
    ----------
    table : pandas.DataFrame
        With the columns ``field`` (V/m) and ``mobility`` (cm²/(V s)), as from `sweep`.
        ``mobility_low`` and ``mobility_high``, if it has them, are each row's 95 % interval.
    average : {"mean", "median"}
        How to combine the realisations at each field.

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
    data, the scatter between their own fits takes the jackknife's place.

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
    require_columns(table, "field", "mobility")
    checks.one_of("average", average, ("mean", "median"))
    require_only_varied(table, "field")
    grid = _complete_realisations(table)
    roots = np.sqrt(grid.columns.to_numpy(float))
    values = grid.to_numpy(float)
    count = len(values)

    def logs(rows: Floats) -> Floats:
        return np.log(np.mean(rows, axis=0) if average == "mean" else np.median(rows, axis=0))

    below, above = _standard_errors(table, grid.columns, count)
    own_errors = (below + above) / 2
    line = _Line(roots, own_errors)
    log_mu_0, beta = line.through(logs(values))
    residuals = logs(values) - log_mu_0 - beta * roots

    # The errors of ln μ₀ and β: from those that the fields share, and from each one's own.
    if count == 1:
        shared = np.zeros(2)
        note = None if own_errors.any() else _ONE_SAMPLE
    elif is_of_draws(table):
        # More draws do not make the one true film any better known.
        shared = np.std([line.through(np.log(row)) for row in values], axis=0, ddof=1)
        note = _DRAWS
    else:
        # The jackknife.
        refits = [line.through(logs(np.delete(values, row, axis=0))) for row in range(count)]
        shared = np.sqrt((count - 1) * np.var(refits, axis=0))
        note = None
    if np.isfinite(own_errors).all():
        shared = np.max([shared, np.abs(line.through(below)), np.abs(line.through(above))], axis=0)
        separate = np.maximum(line.errors_from_scatter(residuals), line.errors_from(own_errors))
        log_mu_0_error, beta_error = np.hypot(shared, separate).tolist()
    else:
        log_mu_0_error = beta_error = math.inf
        note = _UNBOUNDED

    at_rest = table.loc[(table["field"] == 0) & (table["mobility"] > 0), "mobility"]
    variance = float(np.var(logs(values)))
    return PooleFrenkel(
        mu_0=math.exp(log_mu_0),
        mu_0_error=math.exp(log_mu_0) * log_mu_0_error,
        beta=float(beta),
        beta_error=beta_error,
        r_squared=1 - float(np.mean(residuals**2)) / variance if variance else 0.0,
        rms_residual=math.sqrt(np.mean(residuals**2)),
        fields=len(roots),
        realisations=count,
        note=note,
        field_range=(float(grid.columns.min()), float(grid.columns.max())),
        worst_factor=math.exp(np.abs(residuals).max()),
        zero_field_mobility=float(at_rest.agg(average)) if len(at_rest) else None,
    )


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


def _standard_errors(table: pd.DataFrame, fields: pd.Index, realisations: int) -> Floats:
    """Of ln μ by field, from the rows' intervals: a row for below, and one for above."""
    usable = table[table["mobility"] > 0]
    half_widths = log_half_widths(usable).groupby(usable["field"].to_numpy()).mean().loc[fields]
    independent = 1 if is_of_draws(table) else realisations
    return half_widths.to_numpy(float).T / NORMAL_95 / math.sqrt(independent)  # type: ignore[no-any-return]


def _complete_realisations(table: pd.DataFrame) -> pd.DataFrame:
    """Mobilities, with a column for each positive field and a row for each that has them all."""
    driven = table[table["field"] > 0]
    usable = driven[driven["mobility"] > 0]
    names = [name for name in REALISATION if name in table]
    labels = usable.groupby(names, dropna=False).ngroup() if names else np.zeros(len(usable), int)
    grid = usable.assign(label=labels).pivot_table("mobility", "label", "field")
    complete = grid.dropna()
    if len(grid.columns) < 3 or not len(complete):
        raise InputError("a Poole–Frenkel fit needs a mobility at three or more positive fields")
    if len(usable) < len(driven) or len(complete) < len(grid):
        warn(
            f"some points have no mobility, so the fit uses {len(grid.columns)} fields and the "
            f"{len(complete)} realisations that have them all"
        )
    return complete
