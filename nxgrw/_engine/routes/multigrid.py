"""Classical algebraic multigrid, from PyAMG, for chains in detailed balance.

With the equilibrium weights W, the matrix W·A is a symmetric graph Laplacian, which is what this
method was made for. "auto" never takes it, since on real films it needs many times the cycles of
aggregation; it stays for callers who name it.

J. W. Ruge and K. Stüben, "Algebraic multigrid", in "Multigrid Methods" (SIAM, 1987), p. 73.
"""

import numpy as np
import scipy.sparse

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import AccuracyError
from nxgrw._engine.chains.chain import Chain
from nxgrw._engine.proof.corrector import Effort
from nxgrw._engine.routes.krylov import minimise_error

# States at which a direct solve costs less than another level.
_COARSEST = 300


class Multigrid:
    """Ruge–Stüben on the symmetric Laplacian of rows times equilibrium weights. Not for Aᵀ."""

    name = "multigrid"

    def __init__(self, chain: Chain, log_weights: Floats) -> None:
        import pyamg

        self._chain = chain
        totals = chain.total_rates()
        self._weights = np.exp(log_weights - log_weights.min() / 2) / totals.max()
        laplacian = scipy.sparse.diags_array(totals, format="csr") - chain.matrix()
        laplacian.data *= np.repeat(self._weights, np.diff(laplacian.indptr))
        hierarchy = pyamg.ruge_stuben_solver(
            laplacian,
            # The default interpolation prints to standard output when weights are tiny.
            interpolation="direct",
            presmoother=("gauss_seidel", {"sweep": "forward"}),
            postsmoother=("gauss_seidel", {"sweep": "backward"}),
            max_coarse=_COARSEST,
            coarse_solver="splu",
        )
        self._preconditioner = hierarchy.aspreconditioner()
        try:
            rough_times = self._cycle(np.ones(chain.size))
        except RuntimeError as error:
            raise AccuracyError("its coarsest matrix is singular to rounding") from error
        self._scale = np.maximum(np.abs(rough_times), 1 / totals)

    def _cycle(self, residual: Floats) -> Floats:
        return self._preconditioner @ (residual * self._weights)

    def solve(self, rhs: Floats, transposed: bool = False, effort: Effort | None = None) -> Floats:
        effort = effort or Effort()
        if effort.scale is None:
            effort = effort._replace(scale=self._scale)
        return minimise_error(self._chain, self._cycle, rhs, False, effort)
