"""Markov chains as arrays: the solver without graphs or physics."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError
from nxgrw._engine.chains import Arcs, first_bad_rate
from nxgrw._engine.quantities import Walk, solve_walk
from nxgrw._transport.results import Result
from nxgrw._transport.summary import Caption, Rows

__all__ = ["HittingTimes", "hitting_times"]

# A sum is 0 if it is under this share of the diagonal, after rounding in a file.
_ROUNDED_SUM = 1e-3


@dataclass(frozen=True, eq=False)
class HittingTimes(Result):
    """The result of `nxgrw.sparse.hitting_times`.

    Attributes
    ----------
    times : ndarray
        By site or state, in the inverse of the rates' unit.
    error_bound : float
        A proven bound on the relative error of each.
    method : str
        The solver that found them.
    """

    times: Floats
    error_bound: float
    method: str

    def _caption(self) -> Caption:
        return Caption("Hitting times: proven, for these rates", is_proven=True)

    def _rows(self) -> Rows:
        return {
            "times": f"{len(self.times):,}, up to {self.times.max(initial=0):.6g}",
            "error bound": self._bound(self.error_bound, self.method),
        }


def hitting_times(
    rates: scipy.sparse.sparray | scipy.sparse.spmatrix,
    sinks: ArrayLike,
    *,
    carriers: int = 1,
    rtol: float = 1e-6,
    method: str = "auto",
) -> HittingTimes:
    """Compute the expected time until a carrier first reaches a sink, from a matrix of rates.

    Parameters
    ----------
    rates : scipy.sparse array
        Square, with the rate from i to j at (i, j). The diagonal is ignored.
    sinks : array_like of bool
        A mask over the sites.
    carriers : int
        How many carriers walk at once, never two on a site.
    rtol : float
        The relative error to prove, from 1e-13 up.
    method : str
        The solver, as in `nxgrw.time_of_flight`.

    Returns
    -------
    HittingTimes
        For one carrier, a time for each site. For several, one for each combination of the sites
        that are not sinks, in the order of `itertools.combinations`. It is infinite where arrival
        is not certain.

    Raises
    ------
    InputError
        For a negative or NaN rate, a mask of another length, or a generator whose columns sum to 0
        and whose rows do not.
    TooLargeError
        At once, if the states do not fit in memory.
    AccuracyError
        If no solver reaches `rtol`.

    See Also
    --------
    nxgrw.hitting_times : The same for a graph, and the equation.

    Examples
    --------
    >>> from scipy.sparse import csr_array
    >>> hitting_times(csr_array([[0, 2.0, 0], [0, 0, 4.0], [0, 0, 0]]), [False, False, True]).times
    array([0.75, 0.25, 0.  ])
    """
    arcs = _arcs_of(rates)
    mask = np.asarray(sinks)
    if mask.dtype != bool or mask.shape != (arcs.size,):
        raise InputError(
            f"sinks must be a boolean mask of length {arcs.size}, not {mask.dtype} of shape "
            f"{mask.shape}"
        )
    if not mask.any():
        raise InputError("there are no sinks: the mask is all False")
    solved = solve_walk(Walk(arcs, mask, carriers), rtol, method)
    return HittingTimes(solved.times, solved.error_bound, solved.method)


def _arcs_of(rates: scipy.sparse.sparray | scipy.sparse.spmatrix) -> Arcs:
    try:
        matrix = rates if scipy.sparse.issparse(rates) else scipy.sparse.coo_array(rates)
    except (TypeError, ValueError) as error:
        raise InputError(f"rates must be a square SciPy sparse array ({error})") from error
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "iuf":
        raise InputError(f"rates must be square and real, not {matrix.dtype} {matrix.shape}")
    matrix = matrix.tocoo(copy=False)
    is_diagonal = matrix.row == matrix.col
    if is_diagonal.any():
        _refuse_column_generator(scipy.sparse.coo_array(matrix))
    values = np.where(is_diagonal, 0.0, matrix.data).astype(float, copy=False)
    bad = first_bad_rate(values)
    if bad is not None:
        raise InputError(
            f"the rate from site {matrix.row[bad]} to {matrix.col[bad]} is {values[bad]}; rates "
            "must be finite and not negative"
        )
    return Arcs(matrix.shape[0], matrix.row, matrix.col, values)


def _refuse_column_generator(matrix: scipy.sparse.coo_array) -> None:
    """A master equation dp/dt = W p has the rate from j to i at (i, j)."""
    diagonal = matrix.diagonal()
    is_left = diagonal < 0
    if not is_left.any():
        return
    slack = -_ROUNDED_SUM * diagonal[is_left]
    columns, rows = ((np.abs(matrix.sum(axis)[is_left]) <= slack).all() for axis in (0, 1))
    if columns and not rows:
        raise InputError(
            "the columns of this generator sum to 0 and its rows do not, so it has the rate from j "
            "to i at (i, j); pass its transpose, rates.T"
        )
