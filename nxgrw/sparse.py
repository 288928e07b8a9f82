"""Markov chains as arrays: the solver without graphs or physics."""

from typing import Any

import numpy as np
import scipy.sparse

from nxgrw._base.errors import InputError
from nxgrw._engine.chains import Arcs, first_bad_rate
from nxgrw._engine.quantities import HittingTimes, Walk, solve_walk

__all__ = ["HittingTimes", "hitting_times"]


def hitting_times(
    rates: Any, sinks: Any, *, carriers: int = 1, rtol: float = 1e-6, method: str = "auto"
) -> HittingTimes:
    """The expected time until a carrier first reaches a sink, from every state.

    Parameters
    ----------
    rates
        A square SciPy sparse array; entry (i, j) is the rate from i to j. The diagonal is ignored.
    sinks
        A boolean mask over the sites.
    carriers, rtol, method
        As in `nxgrw.hitting_times`.

    Returns
    -------
    HittingTimes
        For one carrier, a time per site. For several, a time per combination of the sites that
        are not sinks, in `itertools.combinations` order. It is `inf` where arrival is uncertain.

    Raises
    ------
    InputError, TooLargeError, AccuracyError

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
    return solve_walk(Walk(arcs, mask, carriers), rtol, method)


def _arcs_of(rates: Any) -> Arcs:
    try:
        matrix = scipy.sparse.coo_array(rates)
    except (TypeError, ValueError) as error:
        raise InputError(f"rates must be a square SciPy sparse array ({error})") from error
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "iuf":
        raise InputError(f"rates must be square and real, not {matrix.dtype} {matrix.shape}")
    values = np.where(matrix.row == matrix.col, 0.0, matrix.data).astype(float, copy=False)
    if (bad := first_bad_rate(values)) is not None:
        raise InputError(
            f"the rate from site {matrix.row[bad]} to {matrix.col[bad]} is {values[bad]}; rates "
            "must be finite and not negative"
        )
    return Arcs(matrix.shape[0], matrix.row, matrix.col, values)
