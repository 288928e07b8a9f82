"""The fit of the Poole–Frenkel law to a sweep over fields."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nxgrw._base import checks
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError, warn
from nxgrw._studies.statistics import REALISATION, is_of_draws, require_columns, require_only_varied
from nxgrw._transport.results import Result
from nxgrw._transport.summary import MOBILITY, Caption, Rows, quantity

_ONE_SAMPLE = "the fit is of one realisation, so its errors leave out the scatter between samples"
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

    def _caption(self) -> Caption:
        return Caption("Poole–Frenkel fit: estimated parameters", is_proven=False)

    def _rows(self) -> Rows:
        rows = {
            "mu_0": f"{self.mu_0:.3g} ± {self.mu_0_error:.2g} {MOBILITY}",
            "beta": f"{self.beta:.3g} ± {self.beta_error:.2g} sqrt(m/V)",
            "R²": quantity(self.r_squared),
            "fitted to": f"{self.fields} fields and {self.realisations} realisations",
        }
        return rows | ({"note": self.note} if self.note else {})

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
    from scipy.stats import linregress  # It takes longer to import than most commands to run.

    require_columns(table, "field", "mobility")
    checks.one_of("average", average, ("mean", "median"))
    require_only_varied(table, "field")
    grid = _complete_realisations(table)
    roots = np.sqrt(grid.columns.to_numpy(float))
    values = grid.to_numpy(float)
    count = len(values)

    def logs(rows: Floats) -> Floats:
        return np.log(np.mean(rows, axis=0) if average == "mean" else np.median(rows, axis=0))

    def line_through(log_mobilities: Floats) -> tuple[float, float]:
        line = linregress(roots, log_mobilities)
        return line.slope, line.intercept

    # The scatter between realisations adds to the errors of the fit itself.
    if count == 1:
        scatter = np.zeros(2)
        note = _ONE_SAMPLE
    elif is_of_draws(table):
        # More draws do not make the one true film any better known.
        scatter = np.std([line_through(np.log(row)) for row in values], axis=0, ddof=1)
        note = _DRAWS
    else:
        # The jackknife.
        refits = [line_through(logs(np.delete(values, row, axis=0))) for row in range(count)]
        scatter = np.sqrt((count - 1) * np.var(refits, axis=0))
        note = None
    slope_scatter, intercept_scatter = scatter

    fit = linregress(roots, logs(values))
    mu_0 = math.exp(fit.intercept)
    return PooleFrenkel(
        mu_0=mu_0,
        mu_0_error=mu_0 * math.hypot(fit.intercept_stderr, intercept_scatter),
        beta=float(fit.slope),
        beta_error=math.hypot(fit.stderr, slope_scatter),
        r_squared=float(fit.rvalue**2),
        rms_residual=float(np.std(logs(values) - fit.slope * roots)),
        fields=len(roots),
        realisations=count,
        note=note,
    )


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
