"""GMRES, which accelerates the multigrid cycles.

With a cycle M⁻¹, it finds the x that minimises ‖M⁻¹·(b − A·x)‖ among the combinations of M⁻¹·b,
(M⁻¹·A)·M⁻¹·b, (M⁻¹·A)²·M⁻¹·b and so on.

Y. Saad and M. H. Schultz, SIAM J. Sci. Stat. Comput. 7, 856 (1986).
"""

from collections.abc import Callable
from typing import NamedTuple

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


class _Minimum(NamedTuple):
    correction: Floats
    length_left: float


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
    small_enough = 0.0
    if criteria.goal is not None:
        largest_component = np.min(criteria.goal / (chain.total_rates() * scale))
        # From that to a length: halfway, in the logarithm, between one state's error and all's.
        small_enough = largest_component * len(rhs) ** 0.25

    def preconditioned(vector: Floats) -> Floats:
        if criteria.scale is None:
            return cycle(chain.apply(vector, transposed))
        return cycle(chain.apply(vector * scale, transposed)) / scale

    steps = restart_after or basis_size(len(rhs))
    basis = np.empty((steps + 1, len(rhs)))
    solution = np.zeros(len(rhs))
    goal = 0.0
    previous_length = np.inf
    with serial_blas, Convergence("iterating") as progress:
        for restart in range(_MOST_ITERATIONS // steps):
            # Estimate the error from the true residual.
            residual = rhs - chain.apply(solution, transposed) if restart else rhs.copy()
            error = cycle(residual) / scale
            del residual
            length = float(np.linalg.norm(error))
            if not restart:
                as_asked = criteria.reduction * length
                goal = max(as_asked, min(small_enough, _LEAST_REDUCTION * length))
            # A length of NaN fails both tests.
            is_unfinished = length > goal
            is_gaining = length < _STALLED * previous_length
            if not (is_unfinished and is_gaining):
                break
            previous_length = length

            # Minimise it in a new Krylov space.
            basis[0] = error / length
            minimum = _arnoldi(preconditioned, basis, length, goal, progress)
            if minimum is None:
                break
            solution += minimum.correction * scale
            if minimum.length_left <= goal:
                break
    return solution


def _arnoldi(
    operator: Callable[[Floats], Floats],
    basis: Floats,
    length: float,
    goal: float,
    progress: Convergence,
) -> _Minimum | None:
    """Fill the `basis` from its first row, until an error of that `length` is down to `goal`.

    None if it breaks down.
    """
    hessenberg = np.zeros((len(basis), len(basis) - 1))
    # The error that is left lies along the vector that is normal to every column of that matrix.
    normal = np.ones(len(basis))
    for step in range(1, len(basis)):
        # Extend the basis.
        vector = operator(basis[step - 1])
        hessenberg[:step, step - 1] = orthogonalise(vector, basis[:step])
        remainder = np.linalg.norm(vector)
        hessenberg[step, step - 1] = remainder
        if not np.isfinite(remainder):
            return None

        # Find how much error the best combination of the basis would leave.
        overlap = normal[:step] @ hessenberg[:step, step - 1]
        normal[step] = -overlap / remainder if remainder else np.inf
        length_left = length / float(np.linalg.norm(normal[: step + 1]))
        progress.report(length_left / goal)
        if length_left <= goal:
            break
        np.multiply(vector, 1 / remainder, out=basis[step])

    rotation, triangle = np.linalg.qr(hessenberg[: step + 1, :step])
    if not triangle.diagonal().all():
        return None
    weights = solve_triangular(triangle, length * rotation[0], check_finite=False)
    return _Minimum(weights @ basis[:step], length_left)
