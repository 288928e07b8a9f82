"""SciPy's LU factors of a chain that is nearly a tree, laid out for quick substitution.

Most columns have only one or two entries, so one flat loop over all entries is twice as quick as a
loop for each column, or as SciPy's own substitution.
"""

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import kernel
from nxgrw._engine.chains.binning import highest_bin_first
from nxgrw._engine.proof.corrector import Stalled


class SparseLU:
    """A = L·D·U, for a matrix with a symmetric pattern whose diagonal dominates its rows.

    This elimination subtracts, so slow escapes are rough. That suits only a preconditioner.
    """

    def __init__(self, matrix: scipy.sparse.csr_array) -> None:
        states, lower, upper = _factor(matrix)
        pivots = lower.diagonal()
        if not (pivots > 0).all():
            raise Stalled("its slowest escapes are lost to rounding")
        if not (
            np.array_equal(lower.indptr, upper.indptr)
            and np.array_equal(lower.indices, upper.indices)
        ):
            raise Stalled("some of its rates underflow")
        self._inverse_pivots = np.empty(len(states))
        self._inverse_pivots[states] = 1 / pivots

        # List the entries off the diagonal by their turn, with rows and columns as states.
        columns = np.repeat(np.arange(len(states), dtype=np.int32), np.diff(lower.indptr))
        turns = _turns(lower.indptr, lower.indices)
        # The first turn is the diagonal's.
        order = highest_bin_first(-turns)[len(states) :]
        self._rows = states[lower.indices[order]]
        self._columns = states[columns[order]]
        #: The entries of L, and those of U at the mirrored places.
        self._lower = lower.data[order] * self._inverse_pivots[self._columns]
        self._upper = upper.data[order]

    def solve_in_place(self, x: Floats, transposed: bool) -> Floats:
        first, second = (self._upper, self._lower) if transposed else (self._lower, self._upper)
        _substitute(self._rows, self._columns, first, self._inverse_pivots, second, x)
        return x


def _factor(
    matrix: scipy.sparse.csr_array,
) -> tuple[Ints, scipy.sparse.csc_array, scipy.sparse.csc_array]:
    """The states in the order of elimination; and L·D and Uᵀ in that order."""
    try:
        # SuperLU takes columns, so it gets the transpose, which needs no pivoting.
        factors = scipy.sparse.linalg.splu(
            scipy.sparse.csc_array(matrix.T),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True, "Equil": False},
        )
    except RuntimeError as error:
        raise Stalled("its matrix is singular to rounding") from error
    if not np.array_equal(factors.perm_r, factors.perm_c):
        raise Stalled("a pivot is lost to rounding")
    states = np.argsort(factors.perm_c).astype(np.uint32)
    lower = factors.U.T
    upper = factors.L
    del factors
    upper.sort_indices()
    return states, lower.tocsc(), upper


@kernel
def _turns(starts: Ints, rows: Ints) -> Ints:
    """For each entry of a lower triangle, its turn. Those of one turn do not wait for each other.

    That order serves the forward substitution and, in reverse, the backward one.
    """
    ready = np.ones(len(starts) - 1, np.int32)
    turns = np.zeros(len(rows), np.int32)
    for column in range(len(starts) - 1):
        for entry in range(starts[column] + 1, starts[column + 1]):
            # Backward, a column's entries all add to one number, so they take turns too.
            turns[entry] = ready[column] + (entry - starts[column]) // 2
            ready[rows[entry]] = max(ready[rows[entry]], turns[entry] + 1)
    return turns


@kernel
def _substitute(
    rows: Ints, columns: Ints, first: Floats, inverse_pivots: Floats, second: Floats, x: Floats
) -> None:
    for entry in range(len(rows)):
        x[rows[entry]] -= first[entry] * x[columns[entry]]
    for state in range(len(x)):
        x[state] *= inverse_pivots[state]
    for entry in range(len(rows) - 1, -1, -1):
        x[columns[entry]] -= second[entry] * x[rows[entry]]
