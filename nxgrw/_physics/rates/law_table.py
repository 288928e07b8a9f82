"""Any rate law as a table in ΔG, for compiled loops that cannot call it.

The rate's logarithm is quadratic piece by piece, which is exact for Marcus and Miller–Abrahams.
"""

import math
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Index, Ints
from nxgrw._base.compiling import inline
from nxgrw._base.errors import InputError
from nxgrw._base.memory import require_memory
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import apply_law, is_builtin

#: In the logarithm of a rate: far below what sampling resolves.
TOLERANCE = 1e-4
# A law that needs more has a kink or a step, which no number of pieces would resolve.
_MOST_PIECES = 1 << 16
# A rate this many powers of e below the law's fastest need not be right.
_IRRELEVANT = 200


class LawTable(NamedTuple):
    #: A row for each kind of arc, at evenly spaced ΔG within ±`largest_cost`. Piece p has the
    #: three points from 2p on.
    logs: Floats
    largest_cost: float
    #: By arc: its row, and the factor that its rate has besides.
    kinds: Ints
    factors: Floats


@inline
def tabulated_rate(table: LawTable, arc: Index, cost: float) -> float:
    """From the parabola through the three tabulated logarithms around `cost`."""
    logs, largest_cost, kinds, factors = table
    pieces = logs.shape[1] // 2
    kind = kinds[arc]
    place = min(max((cost / largest_cost + 1) / 2, 0.0), 1.0) * pieces
    piece = min(int(place), pieces - 1)
    left = logs[kind, 2 * piece]
    middle = logs[kind, 2 * piece + 1]
    right = logs[kind, 2 * piece + 2]
    # From −1 at the left to 1 at the right.
    t = 2 * (place - piece) - 1
    log_rate = middle + t * (right - left) / 2 + t * t * ((right + left) / 2 - middle)
    return factors[arc] * math.exp(log_rate)


def tabulate(
    material: Material, couplings: Floats, reorganizations: Floats, largest_cost: float
) -> LawTable:
    factors = np.ones(len(couplings))
    if is_builtin(material.conditions.law):
        # These laws are in proportion to J², so arcs need a row only for each λ.
        factors = couplings**2
        couplings = np.ones(len(couplings))
    # Both in one number, which sorts far faster than rows do.
    keys = couplings + 1j * np.nan_to_num(reorganizations)
    _, examples, kinds = np.unique(keys, return_index=True, return_inverse=True)

    def logs_at(costs: Floats) -> Floats:
        work = f"a table of the rate law for {len(examples):,} kinds of pair"
        require_memory(100 * len(examples) * len(costs), work, "round λ to fewer values")
        arcs = np.repeat(examples, len(costs))
        all_costs = np.tile(costs, len(examples))
        rates = apply_law(material, arcs, all_costs, couplings[arcs], reorganizations[arcs])
        return np.log(np.maximum(rates, 1e-300)).reshape(-1, len(costs))

    # Halve the pieces until their parabolas follow the law.
    pieces = 2
    while pieces <= _MOST_PIECES:
        fine = logs_at(np.linspace(-largest_cost, largest_cost, 4 * pieces + 1))
        left = fine[:, :-1:4]
        middle = fine[:, 2::4]
        right = fine[:, 4::4]

        # Each piece's parabola is checked at its quarter points.
        first_error = np.abs((3 * left + 6 * middle - right) / 8 - fine[:, 1::4])
        second_error = np.abs((3 * right + 6 * middle - left) / 8 - fine[:, 3::4])
        highest = np.maximum.reduce([left, middle, right])
        relevant = highest > fine.max(axis=1, keepdims=True) - _IRRELEVANT
        wrong = relevant & (np.maximum(first_error, second_error) > TOLERANCE)

        # A kink or a step is as narrow as it can be made.
        if not wrong.any() or (pieces == _MOST_PIECES and wrong.sum(axis=1).max() <= 8):
            table = np.ascontiguousarray(fine[:, ::2])
            # Between a rate and an underflow, a parabola could overshoot.
            table[:, 1::2] = np.where(wrong | ~relevant, (left + right) / 2, middle)
            return LawTable(table, largest_cost, kinds, factors)
        pieces *= 2
    raise InputError("the rate law is too rough in ΔG for Monte Carlo with repulsion")
