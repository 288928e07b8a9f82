"""Any rate law as a table in ΔG, for compiled loops that cannot call it.

The rate's logarithm is quadratic piece by piece, which is exact for Marcus and Miller–Abrahams.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import inline
from nxgrw._base.errors import InputError
from nxgrw._base.memory import require_memory
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import apply_law, is_builtin

#: In the logarithm of a rate: far below what sampling resolves.
TOLERANCE = 1e-4
_MOST_PIECES = 1 << 16
# A rate this many powers of e below the law's fastest need not be right.
_IRRELEVANT = 200


class LawTable(NamedTuple):
    """`logs` has a row for each kind of arc, at evenly spaced ΔG from −`reach` to `reach`."""

    logs: Floats
    reach: float
    kinds: Ints
    factors: Floats


@inline
def tabulated_rate(table: LawTable, arc: Any, cost: float) -> float:
    logs, reach, kinds, factors = table
    pieces, kind = logs.shape[1] // 2, kinds[arc]
    place = min(max((cost / reach + 1) / 2, 0.0), 1.0) * pieces
    piece = min(int(place), pieces - 1)
    left, middle, right = (
        logs[kind, 2 * piece],
        logs[kind, 2 * piece + 1],
        logs[kind, 2 * piece + 2],
    )
    t = 2 * (place - piece) - 1
    return factors[arc] * math.exp(
        middle + t * (right - left) / 2 + t * t * ((right + left) / 2 - middle)
    )


def tabulate(
    material: Material, couplings: Floats, reorganizations: Floats, reach: float
) -> LawTable:
    factors = np.ones(len(couplings))
    if is_builtin(material.conditions.law):
        factors, couplings = couplings**2, factors
    keys = couplings + 1j * np.nan_to_num(reorganizations)
    _, examples, kinds = np.unique(keys, return_index=True, return_inverse=True)

    def logs_at(costs: Floats) -> Floats:
        work = f"a table of the rate law for {len(examples):,} kinds of pair"
        require_memory(100 * len(examples) * len(costs), work, "round λ to fewer values")
        arcs = np.repeat(examples, len(costs))
        inputs = np.tile(costs, len(examples)), couplings[arcs], reorganizations[arcs]
        return np.log(np.maximum(apply_law(material, arcs, *inputs), 1e-300)).reshape(
            -1, len(costs)
        )

    pieces = 2
    while pieces <= _MOST_PIECES:
        fine = logs_at(np.linspace(-reach, reach, 4 * pieces + 1))
        left, middle, right = fine[:, :-1:4], fine[:, 2::4], fine[:, 4::4]
        guesses = (3 * left + 6 * middle - right) / 8, (3 * right + 6 * middle - left) / 8
        errors = np.maximum(np.abs(guesses[0] - fine[:, 1::4]), np.abs(guesses[1] - fine[:, 3::4]))
        relevant = (
            np.maximum.reduce([left, middle, right]) > fine.max(axis=1, keepdims=True) - _IRRELEVANT
        )
        wrong = (errors > TOLERANCE) & relevant
        # A kink or a step is as narrow as it can be made.
        if not wrong.any() or (pieces == _MOST_PIECES and wrong.sum(axis=1).max() <= 8):
            table = np.ascontiguousarray(fine[:, ::2])
            # Between a rate and an underflow, a parabola could overshoot.
            table[:, 1::2] = np.where(wrong | ~relevant, (left + right) / 2, middle)
            return LawTable(table, reach, kinds, factors)
        pieces *= 2
    raise InputError("the rate law is too rough in ΔG for Monte Carlo with repulsion")
