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
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Index, Ints
from nxgrw._base.compiling import inline, kernel
from nxgrw._base.errors import AccuracyError, TooLargeError
from nxgrw._base.memory import available_memory, require_memory
from nxgrw._base.progress import Progress
from nxgrw._base.threads import over_range, serial_blas
from nxgrw._engine.chains.chain import Chain, arcs_of
from nxgrw._engine.chains.doubledouble import HIGHER_ORDERS, ROUNDOFF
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

# Pivots that are eliminated together, so that rerouting through them is one matrix product.
_BLOCK = 64
# Rows that are rerouted together. With a block's width they stay in the cache.
_STRIP = 96
# Fronts up to this size are eliminated a pivot at a time, in one compiled loop.
_SMALL_FRONT = 100
# That loop returns after so many operations, so that Ctrl-C is felt. A front adds some in any case.
_MOMENT = 1e9
_OPERATIONS_PER_FRONT = 5e3
_SMALLEST_NORMAL = 2.0**-1022
# Roughly, on two cores.
_OPERATIONS_PER_MINUTE = 1.5e12


class Row(NamedTuple):
    """A state as it is eliminated. States are positions in the order, and the exit is the last."""

    state: int
    total_rate: float
    targets: Ints
    probabilities: Floats


def plan_elimination(chain: Chain) -> Fronts:
    """The fronts of an elimination that fits in memory."""
    work = f"eliminating {chain.size:,} states"
    require_memory(40 * len(chain.rates), work, "use an iterative method")
    fronts = plan_fronts(chain)
    if fronts is None:
        raise TooLargeError(f"{work} needs over {2e-9 * available_memory():.3g} GB of memory")
    require_room(fronts)
    return fronts


def require_room(fronts: Fronts, precise: bool = False, most_operations: float = math.inf) -> None:
    """Refuse an elimination that does not fit in memory, or in `most_operations`."""
    work = f"eliminating {len(fronts.order):,} states"
    bytes_per_entry = 16 if precise else 8
    largest_front = int(fronts.sizes.max())
    needed = bytes_per_entry * (int(fronts.offsets[-1]) + 3 * largest_front**2)
    operations = fronts.operations.sum()
    slowdown = 10 if precise else 1
    minutes = math.ceil(operations / _OPERATIONS_PER_MINUTE * slowdown)
    offer = f'method="elimination" (--method elimination) would take about {minutes:,} minutes'
    require_memory(needed, work, f"with that much, {offer}")
    if operations > most_operations:
        raise TooLargeError(f"{work} was not begun; {offer} and {needed / 1e9:.2g} GB")


def _count_roundings(chain: Chain, fronts: Fronts) -> int:
    """How many roundoffs can add up in one component of a solution.

    Eliminating a state changes each row that points to it by five roundings, and a change in one
    row moves a time twice as much. The other terms are for the assembly and the substitutions.
    """
    pivots = fronts.pivots[1:] - fronts.pivots[:-1]
    sizes = fronts.sizes
    row_updates = int(pivots @ (2 * sizes - pivots - 1)) // 2
    rows_assembled = int(sizes.sum())
    stored_in_rows = int(pivots @ (sizes + 1))
    return (
        10 * row_updates
        + 4 * rows_assembled
        + 2 * stored_in_rows
        + 2 * len(chain.rates)
        + 24 * chain.size
    )


class Elimination(Factors):
    """The factors of a chain's matrix.

    For rhs ≥ 0, every component of `solve(rhs)` is within `relative_error`, but for underflow.
    `precise` works in double-double, which leaves little more than the last rounding.
    """

    name = "elimination"

    def __init__(self, chain: Chain, fronts: Fronts, precise: bool = False) -> None:
        self.fronts = fronts
        # A power of two, so exact: it brings the fastest total rate to about 1.
        _, exponent = math.frexp(chain.total_rates().max())
        self._scale = math.ldexp(1.0, min(-exponent, 1000))
        self._factors: Floats = np.empty(fronts.offsets[-1], DOUBLE_DOUBLE if precise else float)
        self._pivots = np.empty(chain.size, self._factors.dtype)
        self._factor(chain)
        if not (self._pivots.real >= _SMALLEST_NORMAL).all():
            raise AccuracyError("an escape rate underflows: the times exceed the range of a double")

        roundings = _count_roundings(chain, fronts)
        roundoff = ROUNDOFF
        if precise:
            # In double-double a pivot's sum is not compensated, so a rounding counts once per term.
            roundoff = DOUBLE_DOUBLE_ROUNDOFF * int(fronts.sizes.max())
        # n roundings compound to (1 + roundoff)ⁿ − 1, and returning a double adds one more.
        self.relative_error = math.expm1(HIGHER_ORDERS * (roundoff * roundings + ROUNDOFF))
        # An operation that underflows loses less than the smallest normal number.
        self._underflow = 8 * _SMALLEST_NORMAL * (fronts.operations.sum() + roundings)

    def underflow_residual(self, largest: float) -> float:
        return float(self._underflow * (1 + largest / self._scale))

    def _factor(self, chain: Chain) -> None:
        fronts = self.fronts
        work = _Work(
            fronts,
            _ArcsByPivot(*_arcs_by_pivot(chain, fronts.order, self._scale)),
            self._factors,
            self._pivots,
            slots=np.empty(chain.size, np.int64),
            stack=np.empty(_stack_size(fronts), self._factors.dtype),
            stacked=np.empty(len(fronts.parents), np.int64),
            top=np.zeros(2, np.int64),
        )
        count = len(fronts.sizes)
        total = fronts.operations.sum() + _OPERATIONS_PER_FRONT * count
        # Holding BLAS to one thread takes longer than a small chain does.
        has_large_fronts = fronts.sizes.max() > _SMALL_FRONT
        with (
            serial_blas if has_large_fronts else nullcontext(),
            Progress("eliminating", total / 1e6, "Mflop") as progress,
        ):
            f = 0
            while f < count:
                if fronts.sizes[f] > _SMALL_FRONT:
                    front = _assemble(work, f)
                    _eliminate(front, self._pivots[fronts.pivots[f] : fronts.pivots[f + 1]])
                    _put_away(work, f, front)
                    operations = fronts.operations[f] + _OPERATIONS_PER_FRONT
                    f += 1
                else:
                    f, operations = _factor_small_fronts(work, f)
                progress.advance(operations / 1e6)

    def rows_in_reverse(self, of_front: int | None = None) -> Iterator[Row]:
        """From the state that was eliminated last, back to the first; or those of one front."""
        fronts = self.fronts
        exit_position = len(fronts.order)
        for f in reversed(range(len(fronts.parents))) if of_front is None else [of_front]:
            members = np.append(
                fronts.members[fronts.starts[f] : fronts.starts[f + 1]], exit_position
            )
            for k in reversed(range(fronts.pivots[f + 1] - fronts.pivots[f])):
                start = fronts.offsets[f] + k * len(members)
                probabilities = self._factors[start + k + 1 : start + len(members)].real
                total = self._pivots[members[k]].real / self._scale
                yield Row(int(members[k]), float(total), members[k + 1 :], probabilities)

    def solve(
        self, rhs: Floats, transposed: bool = False, criteria: StoppingCriteria | None = None
    ) -> Floats:
        order = self.fronts.order
        vector = rhs[order].astype(self._pivots.dtype, copy=False)
        substitute = _substitute_transposed if transposed else _substitute
        substitute(self.fronts, self._factors, self._pivots, vector)
        solution = np.empty(len(vector))
        solution[order] = vector.real * self._scale
        return solution


class _ArcsByPivot(NamedTuple):
    """The scaled arcs by the position of their earlier end, and the exits by position."""

    starts: Ints
    #: The later end: as it is for an arc that leads there, and as ~end for one that comes from it.
    others: Ints
    rates: Floats
    exits: Floats
    exits_low: Floats


class _Work(NamedTuple):
    fronts: Fronts
    arcs: _ArcsByPivot
    factors: Floats
    pivots: Floats
    #: By position, its place in the present front.
    slots: Ints
    #: What fronts have left on their boundaries for their parents, and which fronts those are.
    stack: Floats
    stacked: Ints
    #: How much of those two is in use.
    top: Ints


@kernel
def _arcs_by_pivot(
    chain: Chain, order: Ints, scale: float
) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    size = len(order)
    positions = positions_of(order)
    starts = np.zeros(size + 2, np.int64)
    exits = np.empty(size)
    exits_low = np.empty(size)
    for i in range(size):
        exits[positions[i]] = chain.exits[i] * scale
        exits_low[positions[i]] = chain.exits_low[i] * scale
        for arc in arcs_of(chain.starts, i):
            starts[min(positions[i], positions[chain.targets[arc]]) + 2] += 1
    for k in range(size):
        starts[k + 2] += starts[k + 1]
    # Each row's next free place moves on to the start of the row after it.
    others = np.empty(len(chain.rates), np.int32)
    rates = np.empty(len(chain.rates))
    for i in range(size):
        tail = positions[i]
        for arc in arcs_of(chain.starts, i):
            head = positions[chain.targets[arc]]
            row = min(tail, head) + 1
            others[starts[row]] = head if tail < head else ~tail
            rates[starts[row]] = chain.rates[arc] * scale
            starts[row] += 1
    return starts, others, rates, exits, exits_low


@inline
def _left_by(fronts: Fronts, f: Index) -> Any:
    """How many states are on a front's boundary."""
    return fronts.sizes[f] - (fronts.pivots[f + 1] - fronts.pivots[f])


def _stack_size(fronts: Fronts) -> int:
    """A front comes after all below it, so its children's remainders are the last on a stack."""
    left = fronts.sizes - (fronts.pivots[1:] - fronts.pivots[:-1])
    remainders = left * (left + 1.0)
    # A root's parent is −1.
    of_children = np.bincount(fronts.parents + 1, remainders, len(left) + 1)[1:]
    return int((remainders - of_children).cumsum().max())


@kernel
def _assemble(work: _Work, f: int) -> Floats:
    """A front's arcs whose earlier end is a pivot, and its children's remainders. Exits go last."""
    fronts, arcs, _, _, slots, stack, stacked, top = work
    members = fronts.members
    first = fronts.starts[f]
    size = fronts.sizes[f]
    front = np.zeros((size, size + 1), stack.dtype)
    for slot in range(size):
        slots[members[first + slot]] = slot

    for slot in range(fronts.pivots[f + 1] - fronts.pivots[f]):
        i = members[first + slot]
        front[slot, size] = arcs.exits[i]
        front[slot, size] = plus(front[slot, size], arcs.exits_low[i])
        for arc in arcs_of(arcs.starts, i):
            other = arcs.others[arc]
            row = slot if other >= 0 else slots[~other]
            column = slots[other] if other >= 0 else slot
            front[row, column] = plus(front[row, column], arcs.rates[arc])

    columns = np.empty(size + 1, np.int64)
    while top[1] and fronts.parents[stacked[top[1] - 1]] == f:
        top[1] -= 1
        child = stacked[top[1]]
        left = _left_by(fronts, child)
        top[0] -= left * (left + 1)
        for j in range(left):
            columns[j] = slots[members[fronts.starts[child + 1] - left + j]]
        columns[left] = size
        for i in range(left):
            row = np.uint64(columns[i])
            remainder = np.uint64(top[0] + i * (left + 1))
            for j in range(np.uint64(left + 1)):
                column = np.uint64(columns[j])
                front[row, column] = plus(front[row, column], stack[remainder + j])
    return front


@kernel
def _put_away(work: _Work, f: int, front: Floats) -> None:
    """Store the pivots' rows, then their columns below those, and stack what is left."""
    fronts, _, factors, _, _, stack, stacked, top = work
    size = np.uint64(len(front))
    count = np.uint64(fronts.pivots[f + 1] - fronts.pivots[f])
    stored = np.uint64(fronts.offsets[f])
    left = np.uint64(top[0])
    for i in range(size):
        width = size + np.uint64(1) if i < count else count
        for j in range(width):
            factors[stored + j] = front[i, j]
        stored += width
        for j in range(size + np.uint64(1) - width):
            stack[left + j] = front[i, width + j]
        left += size + np.uint64(1) - width
    if count < size:
        stacked[top[1]] = f
        top[1] += 1
        top[0] = left


@kernel
def _factor_small_fronts(work: _Work, first: int) -> tuple[int, float]:
    """Until a large one comes, or a moment has passed. Returns the next, and the operations."""
    fronts = work.fronts
    f = first
    operations = 0.0
    while f < len(fronts.sizes) and fronts.sizes[f] <= _SMALL_FRONT and operations < _MOMENT:
        front = _assemble(work, f)
        count = fronts.pivots[f + 1] - fronts.pivots[f]
        _eliminate_rows(front, work.pivots[fronts.pivots[f] :], np.int64(0), count, len(front))
        _put_away(work, f, front)
        operations += fronts.operations[f] + _OPERATIONS_PER_FRONT
        f += 1
    return f, operations


def _eliminate(front: Floats, pivots: Floats) -> None:
    """Leave hop probabilities right of the diagonal and rates into the pivots below it."""
    for first in range(0, len(pivots), _BLOCK):
        _eliminate_block(front, pivots, first, min(first + _BLOCK, len(pivots)))


def _eliminate_block(front: Floats, pivots: Floats, first: int, stop: int) -> None:
    _eliminate_rows(front, pivots, first, stop, stop)
    onward = front[first:stop, stop:].copy()
    rows_below = len(front) - stop

    def reroute(top: int, bottom: int) -> None:
        _reroute(front, onward, first, stop, stop + top, stop + bottom)

    # BLAS does some sixteen operations in the time of one.
    over_range(reroute, rows_below, rows_below**2 * (stop - first) / 16)


@kernel
def _eliminate_rows(front: Floats, pivots: Floats, first: Index, stop: Index, bottom: int) -> None:
    """Eliminate the pivots first:stop from the rows above `bottom`."""
    for k in range(first, stop):
        row = front[k, k + 1 :]
        total = sum_of(row)
        pivots[k] = total
        for j in range(len(row)):
            row[j] = over(row[j], total)
        for i in range(k + 1, bottom):
            rate = front[i, k]
            if rate != 0:
                later = front[i, k + 1 :]
                for j in range(len(row)):
                    later[j] = plus(later[j], times(row[j], rate))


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
        # Within the block, on from each pivot to the later ones; then out of the block.
        for k in range(width):
            for later in range(k + 1, width):
                add_multiple(entering[later], front[first + k, first + later], entering[k])
        rerouted = np.empty((height, onward.shape[1]), front.dtype)
        matrix_product(entering.T, onward, rerouted)
        for i in range(height):
            for k in range(width):
                front[start + i, first + k] = entering[k, i]
            add_multiple(front[start + i, stop:], 1.0, rerouted[i])


@inline
def _row_start(row: Index, size: Index, count: Index) -> Any:
    """Among the stored entries of a front of `size` members, of which `count` are pivots."""
    if row < count:
        return row * (size + 1)
    return count * (size + 1) + (row - count) * count


@kernel
def _substitute(fronts: Fronts, factors: Floats, pivots: Floats, x: Floats) -> None:
    # Forward, with the rates into the pivots.
    for f in range(len(fronts.parents)):
        members = fronts.members[fronts.starts[f] : fronts.starts[f + 1]]
        size = len(members)
        first = fronts.pivots[f]
        count = fronts.pivots[f + 1] - first
        own = x[first : first + count]
        for i in range(size):
            row = factors[fronts.offsets[f] + _row_start(i, size, count) :]
            total = x[members[i]]
            for k in range(min(i, count)):
                total = plus(total, times(row[k], own[k]))
            x[members[i]] = over(total, pivots[first + i]) if i < count else total

    # Backward, with the probabilities of the hops from the pivots.
    for f in range(len(fronts.parents) - 1, -1, -1):
        members = fronts.members[fronts.starts[f] : fronts.starts[f + 1]]
        count = fronts.pivots[f + 1] - fronts.pivots[f]
        for k in range(count - 1, -1, -1):
            row = factors[fronts.offsets[f] + _row_start(k, len(members), count) + k + 1 :]
            later = members[k + 1 :]
            total = x[members[k]]
            for j in range(len(later)):
                total = plus(total, times(row[j], x[np.uint64(later[j])]))
            x[members[k]] = total


@kernel
def _substitute_transposed(fronts: Fronts, factors: Floats, pivots: Floats, x: Floats) -> None:
    # Forward, with the probabilities of the hops from the pivots.
    for f in range(len(fronts.parents)):
        members = fronts.members[fronts.starts[f] : fronts.starts[f + 1]]
        count = fronts.pivots[f + 1] - fronts.pivots[f]
        for k in range(count):
            row = factors[fronts.offsets[f] + _row_start(k, len(members), count) + k + 1 :]
            later = members[k + 1 :]
            own = x[members[k]]
            for j in range(len(later)):
                target = np.uint64(later[j])
                x[target] = plus(x[target], times(row[j], own))

    # Backward, with the rates into the pivots.
    for f in range(len(fronts.parents) - 1, -1, -1):
        members = fronts.members[fronts.starts[f] : fronts.starts[f + 1]]
        size = len(members)
        first = fronts.pivots[f]
        count = fronts.pivots[f + 1] - first
        for i in range(size - 1, -1, -1):
            if i < count:
                x[first + i] = over(x[first + i], pivots[first + i])
            row = factors[fronts.offsets[f] + _row_start(i, size, count) :]
            add_multiple(x[first : first + min(i, count)], x[members[i]], row)
