"""Sparse elimination that never subtracts (Grassmann–Taksar–Heyman), on dense fronts.

Removing the state k reroutes the arcs through it,

    ω_ij ← ω_ij + ω_ik·ω_kj / Ω_k,

and its total rate Ω_k is summed afresh from what leaves it. Every number is then a sum, product or
quotient of positive ones, so the error is small in every component at any conditioning.
docs/theory.md derives the bound.

W. K. Grassmann, M. I. Taksar and D. P. Heyman, Oper. Res. 33, 1107 (1985);
C. A. O'Cinneide, Numer. Math. 65, 109 (1993), for the error of each component.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import kernel
from nxgrw._base.errors import AccuracyError, TooLargeError
from nxgrw._base.memory import available_memory, require_memory
from nxgrw._base.progress import Progress
from nxgrw._base.threads import over_range, serial_blas
from nxgrw._engine.chains.chain import Chain, arcs_of, build_chain
from nxgrw._engine.chains.doubledouble import ROUNDOFF
from nxgrw._engine.proof.corrector import Factors, StoppingCriteria
from nxgrw._engine.routes.elimination.arithmetic import (
    DOUBLE_DOUBLE,
    DOUBLE_DOUBLE_ROUNDOFF,
    add_multiple,
    matrix_product,
    over,
    plus,
    sum_of,
    times,
)
from nxgrw._engine.routes.elimination.fronts import Fronts, plan_fronts, positions_of

_BLOCK = 64
_STRIP = 96
_SMALLEST_NORMAL = 2.0**-1022
# Roughly, on two cores.
_OPERATIONS_PER_MINUTE = 1.5e12


def plan_elimination(
    chain: Chain, most_operations: float = math.inf, precise: bool = False
) -> Fronts:
    """The fronts of an elimination that fits in memory and in `most_operations`."""
    work = f"eliminating {chain.size:,} states"
    require_memory(60 * len(chain.rates), work, "use an iterative method")
    # Some way past the memory there is, the cost is still worth knowing.
    most_entries = available_memory() / 4
    if (fronts := plan_fronts(chain, most_entries)) is None:
        raise TooLargeError(f"{work} needs over {most_entries * 8e-9:.3g} GB of memory")
    largest = int(np.diff(fronts.starts).max())
    needed = (16 if precise else 8) * (int(fronts.entries().sum()) + 3 * largest**2)
    operations = fronts.operations().sum()
    minutes = math.ceil(operations / _OPERATIONS_PER_MINUTE * (10 if precise else 1))
    offer = f'method="elimination" (--method elimination) would take about {minutes:,} minutes'
    require_memory(needed, work, f"with that much, {offer}")
    if operations > most_operations:
        raise TooLargeError(f"{work} was not begun; {offer} and {needed / 1e9:.2g} GB")
    return fronts


class Elimination(Factors):
    """The factors of a chain's matrix.

    For rhs ≥ 0, every component of `solve(rhs)` is within `relative_error`, but for underflow.
    `precise` works in double-double, which leaves little more than the last rounding.
    """

    name = "elimination"

    def __init__(self, chain: Chain, fronts: Fronts, precise: bool = False) -> None:
        self.fronts = fronts
        # A power of two, so exact: it brings the fastest total rate to about 1.
        self._scale = math.ldexp(1.0, min(-math.frexp(chain.total_rates().max())[1], 1000))
        self._offsets = np.concatenate(([0], np.cumsum(fronts.entries())))
        self._factors: Floats = np.empty(self._offsets[-1], DOUBLE_DOUBLE if precise else float)
        self._pivots = np.empty(chain.size, self._factors.dtype)
        with serial_blas:
            self._factor(chain)
        if not (self._pivots.real >= _SMALLEST_NORMAL).all():
            raise AccuracyError("an escape rate underflows: the times exceed the range of a double")
        pivots, sizes = np.diff(fronts.pivots), np.diff(fronts.starts)
        row_updates = int((pivots * sizes - pivots * (pivots + 1) // 2).sum())
        roundings = (
            10 * row_updates
            + 4 * int(sizes.sum())
            + 2 * int((pivots * (sizes + 1)).sum())
            + 2 * len(chain.rates)
            + 24 * chain.size
        )
        # In double-double a pivot's sum is not compensated, so a rounding counts once per term.
        unit = DOUBLE_DOUBLE_ROUNDOFF * int(sizes.max()) if precise else ROUNDOFF
        self.relative_error = math.expm1(1.01 * (unit * roundings + ROUNDOFF))
        self._underflow = 8 * _SMALLEST_NORMAL * (fronts.operations().sum() + roundings)

    def underflow_residual(self, largest: float) -> float:
        return float(self._underflow * (1 + largest / self._scale))

    def _factor(self, chain: Chain) -> None:
        fronts = self.fronts
        positions = positions_of(fronts.order)
        leaving = build_chain(chain.tails(), chain.targets, chain.rates * self._scale, positions)
        leaving = leaving._replace(
            exits=chain.exits[fronts.order] * self._scale,
            exits_low=chain.exits_low[fronts.order] * self._scale,
        )
        arriving = leaving.reversed()
        slots = np.empty(chain.size, np.int64)
        waiting: dict[int, list[tuple[Ints, Floats]]] = defaultdict(list)
        operations = fronts.operations()
        with Progress("eliminating", int(operations.sum() / 1e6) + 1, "Mflop") as progress:
            for f, parent in enumerate(fronts.parents.tolist()):
                members = fronts.members[fronts.starts[f] : fronts.starts[f + 1]]
                pivots = self._pivots[fronts.pivots[f] : fronts.pivots[f + 1]]
                front = np.zeros((len(members), len(members) + 1), pivots.dtype)
                _assemble(front, members, len(pivots), leaving, arriving, slots)
                for boundary, remainder in waiting.pop(f, ()):
                    _add_remainder(front, slots, boundary, remainder)
                _eliminate(front, pivots)
                count = len(pivots)
                stored = self._factors[self._offsets[f] : self._offsets[f + 1]]
                stored[: front[:count].size] = front[:count].ravel()
                stored[front[:count].size :] = front[count:, :count].ravel()
                if parent >= 0:
                    waiting[parent].append((members[count:], front[count:, count:].copy()))
                progress.advance(int(operations[f] / 1e6))

    def rows_in_reverse(self) -> Iterator[tuple[int, float, Ints, Floats]]:
        """By position in the order, last first: the total rate, and where hops lead how often.

        The exit has the position after the last state.
        """
        fronts = self.fronts
        for f in range(len(fronts.parents))[::-1]:
            members = np.append(
                fronts.members[fronts.starts[f] : fronts.starts[f + 1]], len(fronts.order)
            )
            for k in range(fronts.pivots[f + 1] - fronts.pivots[f])[::-1]:
                row = self._factors[self._offsets[f] + k * len(members) :][k + 1 : len(members)]
                total = self._pivots[members[k]].real / self._scale
                yield int(members[k]), float(total), members[k + 1 :], row.real

    def solve(
        self, rhs: Floats, transposed: bool = False, criteria: StoppingCriteria | None = None
    ) -> Floats:
        order = self.fronts.order
        vector = rhs[order].astype(self._pivots.dtype, copy=False)
        substitute = _substitute_transposed if transposed else _substitute
        substitute(self.fronts, self._offsets, self._factors, self._pivots, vector)
        solution = np.empty(len(vector))
        solution[order] = vector.real * self._scale
        return solution


@kernel
def _assemble(
    front: Floats, members: Ints, count: int, leaving: Chain, arriving: Chain, slots: Ints
) -> None:
    """Enter the arcs whose earlier end is one of the `count` pivots. Exits go last in a row."""
    for slot in range(len(members)):
        slots[members[slot]] = slot
    for slot in range(count):
        i = members[slot]
        front[slot, -1] = leaving.exits[i]
        front[slot, -1] = plus(front[slot, -1], leaving.exits_low[i])
        for arc in arcs_of(leaving.starts, i):
            if leaving.targets[arc] > i:
                other = slots[leaving.targets[arc]]
                front[slot, other] = plus(front[slot, other], leaving.rates[arc])
        for arc in arcs_of(arriving.starts, i):
            if arriving.targets[arc] > i:
                other = slots[arriving.targets[arc]]
                front[other, slot] = plus(front[other, slot], arriving.rates[arc])


@kernel
def _add_remainder(front: Floats, slots: Ints, boundary: Ints, remainder: Floats) -> None:
    columns = np.empty(len(boundary) + 1, np.uint64)
    for j in range(len(boundary)):
        columns[j] = slots[boundary[j]]
    columns[len(boundary)] = len(front)
    for i in range(len(boundary)):
        row, addend = front[columns[i]], remainder[i]
        for j in range(len(columns)):
            row[columns[j]] = plus(row[columns[j]], addend[j])


def _eliminate(front: Floats, pivots: Floats) -> None:
    """Leave hop probabilities right of the diagonal and rates into the pivots below it."""
    for first in range(0, len(pivots), _BLOCK):
        _eliminate_block(front, pivots, first, min(first + _BLOCK, len(pivots)))


def _eliminate_block(front: Floats, pivots: Floats, first: int, stop: int) -> None:
    onward = _eliminate_rows(front, pivots, first, stop)
    rest = len(front) - stop
    over_range(
        lambda a, b: _reroute(front, onward, first, stop, stop + a, stop + b),
        rest,
        rest * rest * (stop - first) / 16,
    )


@kernel
def _eliminate_rows(front: Floats, pivots: Floats, first: int, stop: int) -> Floats:
    """Eliminate within rows first:stop, and return their probabilities past the block."""
    for k in range(first, stop):
        row = front[k, k + 1 :]
        pivots[k] = total = sum_of(row)
        for j in range(len(row)):
            row[j] = over(row[j], total)
        for i in range(k + 1, stop):
            if front[i, k] != 0:
                add_multiple(front[i, k + 1 :], front[i, k], row)
    return front[first:stop, stop:].copy()


@kernel
def _reroute(front: Floats, onward: Floats, first: int, stop: int, top: int, bottom: int) -> None:
    """Send the arcs of rows top:bottom that enter the block first:stop on through it."""
    width = stop - first
    for start in range(top, bottom, _STRIP):
        height = min(_STRIP, bottom - start)
        entering = np.empty((width, height), front.dtype)
        for i in range(height):
            for k in range(width):
                entering[k, i] = front[start + i, first + k]
        for k in range(width):
            for later in range(k + 1, width):
                add_multiple(entering[later], front[first + k, first + later], entering[k])
        rerouted = matrix_product(entering.T, onward)
        for i in range(height):
            for k in range(width):
                front[start + i, first + k] = entering[k, i]
            add_multiple(front[start + i, stop:], 1.0, rerouted[i])


@kernel
def _substitute(fronts: Fronts, offsets: Ints, factors: Floats, pivots: Floats, x: Floats) -> None:
    for f in range(len(fronts.parents)):
        members = fronts.members[fronts.starts[f] : fronts.starts[f + 1]]
        first, size = fronts.pivots[f], len(members)
        count = fronts.pivots[f + 1] - first
        own = x[first : first + count]
        for i in range(size):
            start = i * (size + 1) if i < count else count * (size + 1) + (i - count) * count
            row = factors[offsets[f] + start :]
            total = x[members[i]]
            for k in range(min(i, count)):
                total = plus(total, times(row[k], own[k]))
            x[members[i]] = over(total, pivots[first + i]) if i < count else total
    for f in range(len(fronts.parents) - 1, -1, -1):
        members = fronts.members[fronts.starts[f] : fronts.starts[f + 1]]
        for k in range(fronts.pivots[f + 1] - fronts.pivots[f] - 1, -1, -1):
            row, later = factors[offsets[f] + k * (len(members) + 1) + k + 1 :], members[k + 1 :]
            total = x[members[k]]
            for j in range(len(later)):
                total = plus(total, times(row[j], x[np.uint64(later[j])]))
            x[members[k]] = total


@kernel
def _substitute_transposed(
    fronts: Fronts, offsets: Ints, factors: Floats, pivots: Floats, x: Floats
) -> None:
    for f in range(len(fronts.parents)):
        members = fronts.members[fronts.starts[f] : fronts.starts[f + 1]]
        for k in range(fronts.pivots[f + 1] - fronts.pivots[f]):
            row, later = factors[offsets[f] + k * (len(members) + 1) + k + 1 :], members[k + 1 :]
            own = x[members[k]]
            for j in range(len(later)):
                target = np.uint64(later[j])
                x[target] = plus(x[target], times(row[j], own))
    for f in range(len(fronts.parents) - 1, -1, -1):
        members = fronts.members[fronts.starts[f] : fronts.starts[f + 1]]
        first, size = fronts.pivots[f], len(members)
        count = fronts.pivots[f + 1] - first
        for i in range(size - 1, -1, -1):
            start = i * (size + 1) if i < count else count * (size + 1) + (i - count) * count
            if i < count:
                x[first + i] = over(x[first + i], pivots[first + i])
            add_multiple(
                x[first : first + min(i, count)], x[members[i]], factors[offsets[f] + start :]
            )
