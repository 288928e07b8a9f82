"""GMRES, which accelerates the multigrid cycles.

With a cycle M⁻¹, it finds the x that minimises ‖M⁻¹·(b − A·x)‖ among the combinations of M⁻¹·b,
(M⁻¹·A)·M⁻¹·b, (M⁻¹·A)²·M⁻¹·b and so on.

Y. Saad and M. H. Schultz, SIAM J. Sci. Stat. Comput. 7, 856 (1986).
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from nxgrw._base.arrays import Floats
from nxgrw._base.progress import Convergence
from nxgrw._base.threads import serial_blas
from nxgrw._engine.chains.chain import Chain
from nxgrw._engine.proof.corrector import StoppingCriteria

# A hierarchy that suits the chain needs about twenty.
_MOST_ITERATIONS = 200
# A vector that shrinks to this share has lost a digit to cancellation, and is orthogonalised again.
_CANCELLED = 0.1
# A restart that leaves more than this share of the error has stalled.
_STALLED = 0.3
# However loose the goal, the error is cut by this factor.
_LEAST_REDUCTION = 1e-3


def basis_size(states: int) -> int:
    """Shorter where the basis would outweigh the matrix by gigabytes."""
    return 50 if states < 3_000_000 else 20


def orthogonalise(vector: Floats, basis: Floats) -> Floats:
    """Remove the rows of `basis` from `vector`, in place, and return how much of each there was."""
    before = np.linalg.norm(vector)
    parts = basis @ vector
    vector -= parts @ basis
    if np.linalg.norm(vector) < _CANCELLED * before:
        again = basis @ vector
        vector -= again @ basis
        parts += again
    return parts


def minimise_error(
    chain: Chain,
    cycle: Callable[[Floats], Floats],
    rhs: Floats,
    transposed: bool,
    criteria: StoppingCriteria,
    restart_after: int | None = None,
) -> Floats:
    """GMRES on cycle(A·x) = cycle(rhs), with components measured against `criteria.scale`.

    A cycle turns a residual into nearly the error, so this minimises the relative error, where a
    residual norm would overlook the traps. Unlike SciPy's GMRES it restarts from the true
    residual and gives up when it stalls, so that a safer route can take over soon. The `cycle` may
    overwrite its argument.
    """
    scale = np.ones(len(rhs)) if criteria.scale is None else criteria.scale
    enough = 0.0
    if criteria.goal is not None:
        # From the largest component to the length: halfway between one state's error and all's.
        enough = np.min(criteria.goal / (chain.total_rates() * scale)) * len(rhs) ** 0.25

    def preconditioned(vector: Floats) -> Floats:
        if criteria.scale is None:
            return cycle(chain.apply(vector, transposed))
        return cycle(chain.apply(vector * scale, transposed)) / scale

    solution = np.zeros(len(rhs))
    most = restart_after or basis_size(len(rhs))
    basis = np.empty((most + 1, len(rhs)))
    goal, previous = 0.0, np.inf
    with serial_blas, Convergence("iterating") as progress:
        for restart in range(_MOST_ITERATIONS // most):
            start = (
                cycle(rhs - chain.apply(solution, transposed) if restart else rhs.copy()) / scale
            )
            length = float(np.linalg.norm(start))
            goal = goal or max(criteria.reduction * length, min(enough, _LEAST_REDUCTION * length))
            if not goal < length < _STALLED * previous:
                break
            previous = length
            basis[0] = start / length
            hessenberg = np.zeros((most + 1, most))
            for step in range(1, most + 1):
                vector = preconditioned(basis[step - 1])
                hessenberg[:step, step - 1] = orthogonalise(vector, basis[:step])
                hessenberg[step, step - 1] = remainder = np.linalg.norm(vector)
                if not np.isfinite(remainder):
                    return solution
                rotation, triangle = np.linalg.qr(hessenberg[: step + 1, :step], "complete")
                left = length * abs(rotation[0, step])
                progress.report(left / goal)
                if left <= goal or remainder == 0:
                    break
                np.multiply(vector, 1 / remainder, out=basis[step])
            if not triangle.diagonal().all():
                break
            weights = solve_triangular(triangle[:step], length * rotation[0, :step])
            solution += (weights @ basis[:step]) * scale
            if left <= goal:
                break
    return solution
