"""The master equation dP/dt = −Aᵀ·P, solved by dense diagonalisation.

It calls none of the solvers for hitting times, so it is an independent check on them.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.errors import AccuracyError, TooLargeError
from nxgrw._base.memory import spell_count
from nxgrw._engine.chains.chain import Chain
from nxgrw._engine.chains.doubledouble import ROUNDOFF
from nxgrw._engine.proof.corrector import StoppingCriteria
from nxgrw._engine.proof.refinement import prove
from nxgrw._engine.quantities.exponential import survival_by_squaring
from nxgrw._engine.quantities.moments import compound, mean
from nxgrw._engine.quantities.walk import Walk

#: The time of a dense diagonalisation grows as the cube of the states.
MOST_STATES = 4_000
# The mean time is checked against one that is refined and proven this far.
_CHECK_RTOL = 1e-12
# Where the modes give the survival less exactly than this, it is found by squaring.
_SURVIVAL_ERROR = 1e-9
# Allowed for the rounding in adding up the modes, relative to their sizes.
_SUMMING = 100 * ROUNDOFF


class Exponentials(NamedTuple):
    """The survival as Σ amplitude·exp(−rate·t)."""

    rates: Floats
    amplitudes: Floats
    #: A bound on its error at any time.
    error: float


class Decomposition:
    """A = right · core · left, with `core` diagonal or, failing that, triangular."""

    name = "master equation"

    def __init__(self, right: np.ndarray, core: np.ndarray, left: np.ndarray) -> None:
        self._right = right
        self._core = core
        self._left = left

    def solve(
        self, rhs: Floats, transposed: bool = False, criteria: StoppingCriteria | None = None
    ) -> Floats:
        """The integral of exp(−A·t)·rhs over all time."""
        amplitudes = self._left @ rhs
        if self._core.ndim == 1:
            return (self._right @ (amplitudes / self._core)).real
        integrals = scipy.linalg.solve_triangular(self._core, amplitudes, check_finite=False)
        return (self._right @ integrals).real

    def exponentials(self, chain: Chain, start: Floats) -> Exponentials:
        """The error is infinite unless the core is diagonal and every mode decays."""
        rates = self._core
        # The vector of ones, in the modes.
        weights = self._left.sum(axis=1)
        if rates.ndim > 1 or rates.real.min() <= 0:
            return Exponentials(rates, weights, math.inf)

        at_time_zero = np.abs(self._right @ weights - 1).max()
        # exp(−A·t) magnifies nothing, so each mode errs by at most its defect over its lifetime.
        defects = np.abs(_images(chain, self._right) - self._right.T * rates[:, None]).max(axis=1)
        from_defects = np.abs(weights) @ (defects / rates.real)
        rounding = _SUMMING * (np.abs(self._right) @ np.abs(weights)).max()
        error = at_time_zero + from_defects + rounding
        return Exponentials(rates, start @ self._right * weights, float(error))


class Survival(NamedTuple):
    """From the modes where they are within `tolerance`, which a right mean does not ensure."""

    chain: Chain
    decomposition: Decomposition
    start: Floats
    tolerance: float

    def at(self, times: Floats) -> Floats:
        rates, amplitudes, error = self.decomposition.exponentials(self.chain, self.start)
        if error <= self.tolerance:
            values = (np.exp(-np.outer(times, rates)) @ amplitudes).real
        else:
            values = survival_by_squaring(self.chain, self.start, times)
        return np.clip(values, 0.0, 1.0)


def _images(chain: Chain, vectors: np.ndarray) -> np.ndarray:
    """A times each column, as rows. Differences across arcs keep the slow rates."""
    return np.array(
        [chain.apply(v.real.copy()) + 1j * chain.apply(v.imag.copy()) for v in vectors.T]
    )


class MasterSolution(NamedTuple):
    #: The mean arrival time, and its relative error bound.
    tau: float
    bound: float
    survival: Survival


def solve_master_equation(walk: Walk, sources: Ints, rtol: float) -> MasterSolution:
    size = math.comb(walk.chain.size, walk.carriers)
    if size > MOST_STATES:
        raise TooLargeError(
            f"{spell_count(size)} states are too large a system for the master equation, which "
            f"diagonalises a dense matrix (at most {MOST_STATES:,} states); use time_of_flight or "
            "transient"
        )
    system, starts = walk.start_from(sources)
    chain = system.explicit
    ones = np.ones(size)
    dense = np.diag(chain.total_rates()) - chain.matrix().toarray()

    def diagonalise() -> Decomposition:
        _, right = scipy.linalg.eig(dense)
        left = np.linalg.inv(right)
        # LAPACK's own eigenvalues drown the slow rates in the rounding of the fast ones.
        rates = np.einsum("ij,ij->i", left, _images(chain, right))
        return Decomposition(right, rates, left)

    def triangularise() -> Decomposition:
        core, basis = scipy.linalg.schur(dense, output="complex")
        return Decomposition(basis, core, basis.conj().T)

    best = math.inf
    # Equal rates in a row can leave too few eigenvectors; the Schur form always exists.
    for decompose in (diagonalise, triangularise):
        with np.errstate(all="ignore"):
            try:
                decomposition = decompose()
                times = decomposition.solve(ones * system.active)[starts]
                check = prove(system, decomposition, ones, _CHECK_RTOL, transposed=False)
            except np.linalg.LinAlgError:
                continue
            if not (check.bound < 1 and np.isfinite(times).all()):
                continue
        tau = mean(times)
        # The modes' own mean is reported, so its distance from the proven one adds to the bound.
        distance = abs(tau / mean(check.values[starts]) - 1)
        bound = compound(distance, check.bound)
        if bound <= rtol:
            start = np.bincount(starts, minlength=size) / len(starts)
            survival = Survival(chain, decomposition, start, min(rtol, _SURVIVAL_ERROR))
            return MasterSolution(tau, bound, survival)
        best = min(best, bound)
    reached = f"is off by {best:.1e}" if best < 1 else "has no correct digit that can be proven"
    raise AccuracyError(
        f"the system is too stiff for the master equation: its diagonalisation {reached}, with "
        f"rtol={rtol:g}; use time_of_flight or transient"
    )
