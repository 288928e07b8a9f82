"""The paper's solver, for comparison: QMR to a residual of 1e-5, then BiCGSTAB if need be.

R. W. Freund and N. M. Nachtigal, Numer. Math. 60, 315 (1991), for QMR;
Z. Chen, P. van der Hoorn and B. Baumeier, arXiv:2405.15836, for the recipe and its tolerance.
"""

import math

import numpy as np
import scipy.sparse

from nxgrw._base.arrays import Floats
from nxgrw._base.progress import Progress
from nxgrw._engine.proof.refinement import Solution, residual_bound
from nxgrw._engine.proof.system import System

# The paper's.
_TOLERANCE = 1e-5
# On a stiff film QMR may never converge.
_MOST_ITERATIONS = 10_000


def solve_as_published(system: System, rhs: Floats) -> Solution:
    """Solve (I − P)·τ = holding times, and find out afterwards how wrong the answer may be."""
    from scipy.sparse.linalg import LinearOperator, bicgstab, qmr

    chain = system.explicit
    holding = 1 / chain.total_rates()
    matrix = scipy.sparse.eye_array(chain.size, format="csr") - (
        scipy.sparse.diags_array(holding) @ chain.matrix()
    )
    # Given a matrix, SciPy would copy it for the transposed product.
    operator = LinearOperator(matrix.shape, matrix.dot, matrix.T.dot, dtype=float)
    target = holding * rhs * system.active
    # SciPy's tests for breakdown are absolute, and times in seconds would trip them.
    unit = np.linalg.norm(target)
    with Progress("QMR", unit="iterations") as progress:
        options = {
            "rtol": _TOLERANCE,
            "maxiter": _MOST_ITERATIONS,
            "callback": lambda _: progress.advance(),
        }
        values, failed = qmr(operator, target / unit, **options)
        if failed:
            values, _ = bicgstab(operator, target / unit, x0=values, **options)
    values = values * unit
    low = np.zeros(chain.size)
    bound = residual_bound(system, system.residual(rhs, values, low).majorant, rhs)
    if not np.all(values > 0, where=system.active):
        bound = math.inf
    return Solution(values, low, bound, "qmr")
