"""The paper's solver: QMR on (I − P)·τ = holding times, where P has the hops' probabilities.

The paper takes the first answer with a small residual. Here that is one correction of many, which
go on until the error is proven.

R. W. Freund and N. M. Nachtigal, Numer. Math. 60, 315 (1991), for QMR;
Z. Chen, P. van der Hoorn and B. Baumeier, arXiv:2405.15836, for the recipe and its tolerance.
"""

import numpy as np
import scipy.sparse

from nxgrw._base.arrays import Floats
from nxgrw._base.progress import Progress
from nxgrw._engine.chains.chain import Chain
from nxgrw._engine.proof.corrector import Stalled, StoppingCriteria

# The paper's.
_TOLERANCE = 1e-5
# On a stiff film QMR may never converge.
_MOST_ITERATIONS = 10_000


class QuasiMinimalResidual:
    """For A alone, and not Aᵀ."""

    name = "qmr"

    def __init__(self, chain: Chain) -> None:
        self._holding_times = 1 / chain.total_rates()
        probabilities = scipy.sparse.diags_array(self._holding_times) @ chain.matrix()
        self._matrix = scipy.sparse.eye_array(chain.size, format="csr") - probabilities

    def solve(
        self, rhs: Floats, transposed: bool = False, criteria: StoppingCriteria | None = None
    ) -> Floats:
        """As in the paper, BiCGSTAB goes on where QMR breaks down."""
        from scipy.sparse.linalg import LinearOperator, bicgstab, qmr

        matrix = self._matrix
        # Given a matrix, SciPy would copy it for the transposed product.
        operator = LinearOperator(matrix.shape, matrix.dot, matrix.T.dot, dtype=float)
        target = self._holding_times * rhs
        # SciPy's tests for breakdown are absolute, and times in seconds would trip them.
        unit = np.abs(target).max() or 1.0
        with Progress("QMR", unit="iterations") as progress:
            options = {
                "rtol": _TOLERANCE,
                "maxiter": _MOST_ITERATIONS,
                "callback": lambda _: progress.advance(),
            }
            values, failed = qmr(operator, target / unit, **options)
            if failed:
                values, failed = bicgstab(operator, target / unit, x0=values, **options)
        if failed > 0:
            raise Stalled(f"it did not converge in {_MOST_ITERATIONS:,} iterations")
        return values * unit  # type: ignore[no-any-return]
