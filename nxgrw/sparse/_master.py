"""The master equation dP/dt = −Aᵀ·P, solved by dense diagonalisation.

It calls none of the solvers for hitting times, so it is an independent check on them.
"""

import math

import numpy as np
import scipy.linalg

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.errors import AccuracyError, TooLargeError
from nxgrw._base.memory import spell_count
from nxgrw.sparse._corrector import Effort
from nxgrw.sparse._moments import compound, mean
from nxgrw.sparse._refinement import prove
from nxgrw.sparse._walk import Walk

MOST_STATES = 4_000
_CHECK_RTOL = 1e-12


class Relaxation:
    """A = right · core · left, with `core` diagonal or, failing that, triangular."""

    name = "master equation"

    def __init__(self, right: np.ndarray, core: np.ndarray, left: np.ndarray) -> None:
        self._right, self._core, self._left = right, core, left

    def solve(self, rhs: Floats, transposed: bool = False, effort: Effort | None = None) -> Floats:
        """The integral of exp(−A·t)·rhs over all time."""
        amplitudes = self._left @ rhs
        if self._core.ndim == 1:
            return (self._right @ (amplitudes / self._core)).real
        integrals = scipy.linalg.solve_triangular(self._core, amplitudes, check_finite=False)
        return (self._right @ integrals).real

    def survival(self, starts: Ints, times: Floats) -> Floats:
        initial, total = self._right[starts].mean(axis=0), self._left.sum(axis=1)
        if self._core.ndim == 1:
            return (np.exp(-np.outer(times, self._core)) @ (initial * total)).real
        return np.array([initial @ scipy.linalg.expm(-t * self._core) @ total for t in times]).real


def solve_master_equation(
    walk: Walk, sources: Ints, rtol: float
) -> tuple[float, float, Relaxation, Ints]:
    """The mean arrival time, its error bound, the solution, and the ranks of the source states."""
    if (size := math.comb(walk.chain.size, walk.carriers)) > MOST_STATES:
        raise TooLargeError(
            f"{spell_count(size)} states are too large a system for the master equation, which "
            f"diagonalises a dense matrix (at most {MOST_STATES:,} states); use time_of_flight or "
            "transient"
        )
    system, starts = walk.start_from(sources)
    chain, ones = system.explicit, np.ones(size)
    dense = np.diag(chain.total_rates()) - chain.matrix().toarray()

    def diagonalise() -> Relaxation:
        right = scipy.linalg.eig(dense)[1]
        left = np.linalg.inv(right)
        # Differences across arcs recover slow rates that the dense diagonal has rounded away.
        images = [chain.apply(v.real.copy()) + 1j * chain.apply(v.imag.copy()) for v in right.T]
        return Relaxation(right, np.einsum("ij,ij->i", left, np.array(images)), left)

    def triangularise() -> Relaxation:
        core, basis = scipy.linalg.schur(dense, output="complex")
        return Relaxation(basis, core, basis.conj().T)

    best = math.inf
    # Equal rates in a row can leave too few eigenvectors; the Schur form always exists.
    for decompose in (diagonalise, triangularise):
        with np.errstate(all="ignore"):
            try:
                relaxation = decompose()
                times = relaxation.solve(ones * system.active)[starts]
                check = prove(system, relaxation, ones, _CHECK_RTOL, False)
            except np.linalg.LinAlgError:
                continue
            if not (check.bound < 1 and np.isfinite(times).all()):
                continue
        tau = mean(times)
        bound = compound(abs(tau / mean(check.values[starts]) - 1), check.bound)
        if bound <= rtol:
            return tau, bound, relaxation, starts
        best = min(best, bound)
    reached = f"is off by {best:.1e}" if best < 1 else "has no correct digit that can be proven"
    raise AccuracyError(
        f"the system is too stiff for the master equation: its diagonalisation {reached}, with "
        f"rtol={rtol:g}; use time_of_flight or transient"
    )
