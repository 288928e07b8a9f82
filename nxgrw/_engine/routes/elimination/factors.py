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
from typing import Any, NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Index, Ints
from nxgrw._base.compiling import inline, kernel
from nxgrw._base.errors import AccuracyError, TooLargeError
from nxgrw._base.memory import available_memory, require_memory
from nxgrw._base.progress import Progress
from nxgrw._base.threads import over_range, serial_blas
from nxgrw._engine.chains.chain import Chain, arcs_of, build_chain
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
_SMALLEST_NORMAL = 2.0**-1022
# Roughly, on two cores.
_OPERATIONS_PER_MINUTE = 1.5e12


class Row(NamedTuple):
    """A state as it is eliminated. States are positions in the order, and the exit is the last."""

    state: int
    total_rate: float
    targets: Ints
    probabilities: Floats


def plan_elimination(
    chain: Chain, most_operations: float = math.inf, precise: bool = False
) -> Fronts:
    """The fronts of an elimination that fits in memory and in `most_operations`."""
    work = f"eliminating {chain.size:,} states"
    require_memory(60 * len(chain.rates), work, "use an iterative method")
    # Some way past the memory there is, the cost is still worth knowing.
    most_entries = available_memory() / 4
    fronts = plan_fronts(chain, most_entries)
    if fronts is None:
        raise TooLargeError(f"{work} needs over {most_entries * 8e-9:.3g} GB of memory")

    bytes_per_entry = 16 if precise else 8
    largest_front = int(np.diff(fronts.starts).max())
    needed = bytes_per_entry * (int(fronts.entries().sum()) + 3 * largest_front**2)
    operations = fronts.operations().sum()
    slowdown = 10 if precise else 1
    minutes = math.ceil(operations / _OPERATIONS_PER_MINUTE * slowdown)
    offer = f'method="elimination" (--method elimination) would take about {minutes:,} minutes'
    require_memory(needed, work, f"with that much, {offer}")
    if operations > most_operations:
        raise TooLargeError(f"{work} was not begun; {offer} and {needed / 1e9:.2g} GB")
    return fronts


def _count_roundings(chain: Chain, fronts: Fronts) -> int:
    """How many roundoffs can add up in one component of a solution.

    Eliminating a state changes each row that points to it by five roundings, and a change in one
    row moves a time twice as much. The other terms are for the assembly and the substitutions.
    """
    pivots = np.diff(fronts.pivots)
    sizes = np.diff(fronts.starts)
    row_updates = int((pivots * sizes - pivots * (pivots + 1) // 2).sum())
    rows_assembled = int(sizes.sum())
    stored_in_rows = int((pivots * (sizes + 1)).sum())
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
        self._offsets = np.concatenate(([0], np.cumsum(fronts.entries())))
        self._factors: Floats = np.empty(self._offsets[-1], DOUBLE_DOUBLE if precise else float)
        self._pivots = np.empty(chain.size, self._factors.dtype)
        with serial_blas:
            self._factor(chain)
        if not (self._pivots.real >= _SMALLEST_NORMAL).all():
            raise AccuracyError("an escape rate underflows: the times exceed the range of a double")

        roundings = _count_roundings(chain, fronts)
        roundoff = ROUNDOFF
        if precise:
            # In double-double a pivot's sum is not compensated, so a rounding counts once per term.
            roundoff = DOUBLE_DOUBLE_ROUNDOFF * int(np.diff(fronts.starts).max())
        # n roundings compound to (1 + roundoff)ⁿ − 1, and returning a double adds one more.
        self.relative_error = math.expm1(HIGHER_ORDERS * (roundoff * roundings + ROUNDOFF))
        # An operation that underflows loses less than the smallest normal number.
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
        # By position, its place in the present front.
        slots = np.empty(chain.size, np.int64)
        # By front, its children's boundaries and what they left on those.
        remainders: dict[int, list[tuple[Ints, Floats]]] = defaultdict(list)
        operations = fronts.operations()
        with Progress("eliminating", int(operations.sum() / 1e6) + 1, "Mflop") as progress:
            for f, parent in enumerate(fronts.parents.tolist()):
                members = fronts.members[fronts.starts[f] : fronts.starts[f + 1]]
                pivots = self._pivots[fronts.pivots[f] : fronts.pivots[f + 1]]
                count = len(pivots)

                front = np.zeros((len(members), len(members) + 1), pivots.dtype)
                _assemble(front, members, count, leaving, arriving, slots)
                for boundary, remainder in remainders.pop(f, ()):
                    _add_remainder(front, slots, boundary, remainder)
                _eliminate(front, pivots)

                # The pivots' rows are kept, then their columns below those.
                stored = self._factors[self._offsets[f] : self._offsets[f + 1]]
                pivot_rows = front[:count]
                stored[: pivot_rows.size] = pivot_rows.ravel()
                stored[pivot_rows.size :] = front[count:, :count].ravel()
                if parent >= 0:
                    remainders[parent].append((members[count:], front[count:, count:].copy()))
                progress.advance(int(operations[f] / 1e6))

    def rows_in_reverse(self) -> Iterator[Row]:
        """From the state that was eliminated last, back to the first."""
        fronts = self.fronts
        exit_position = len(fronts.order)
        for f in reversed(range(len(fronts.parents))):
            members = np.append(
                fronts.members[fronts.starts[f] : fronts.starts[f + 1]], exit_position
            )
            for k in reversed(range(fronts.pivots[f + 1] - fronts.pivots[f])):
                start = self._offsets[f] + k * len(members)
                probabilities = self._factors[start + k + 1 : start + len(members)].real
                total = self._pivots[members[k]].real / self._scale
                yield Row(int(members[k]), float(total), members[k + 1 :], probabilities)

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
        row = front[columns[i]]
        addend = remainder[i]
        for j in range(len(columns)):
            row[columns[j]] = plus(row[columns[j]], addend[j])


def _eliminate(front: Floats, pivots: Floats) -> None:
    """Leave hop probabilities right of the diagonal and rates into the pivots below it."""
    for first in range(0, len(pivots), _BLOCK):
        _eliminate_block(front, pivots, first, min(first + _BLOCK, len(pivots)))


def _eliminate_block(front: Floats, pivots: Floats, first: int, stop: int) -> None:
    onward = _eliminate_rows(front, pivots, first, stop)
    rows_below = len(front) - stop

    def reroute(top: int, bottom: int) -> None:
        _reroute(front, onward, first, stop, stop + top, stop + bottom)

    # BLAS does some sixteen operations in the time of one.
    over_range(reroute, rows_below, rows_below**2 * (stop - first) / 16)


@kernel
def _eliminate_rows(front: Floats, pivots: Floats, first: int, stop: int) -> Floats:
    """Eliminate within rows first:stop, and return their probabilities past the block."""
    for k in range(first, stop):
        row = front[k, k + 1 :]
        total = sum_of(row)
        pivots[k] = total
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
        # Within the block, on from each pivot to the later ones; then out of the block.
        for k in range(width):
            for later in range(k + 1, width):
                add_multiple(entering[later], front[first + k, first + later], entering[k])
        rerouted = matrix_product(entering.T, onward)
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
def _substitute(fronts: Fronts, offsets: Ints, factors: Floats, pivots: Floats, x: Floats) -> None:
    # Forward, with the rates into the pivots.
    for f in range(len(fronts.parents)):
        members = fronts.members[fronts.starts[f] : fronts.starts[f + 1]]
        size = len(members)
        first = fronts.pivots[f]
        count = fronts.pivots[f + 1] - first
        own = x[first : first + count]
        for i in range(size):
            row = factors[offsets[f] + _row_start(i, size, count) :]
            total = x[members[i]]
            for k in range(min(i, count)):
                total = plus(total, times(row[k], own[k]))
            x[members[i]] = over(total, pivots[first + i]) if i < count else total

    # Backward, with the probabilities of the hops from the pivots.
    for f in range(len(fronts.parents) - 1, -1, -1):
        members = fronts.members[fronts.starts[f] : fronts.starts[f + 1]]
        count = fronts.pivots[f + 1] - fronts.pivots[f]
        for k in range(count - 1, -1, -1):
            row = factors[offsets[f] + _row_start(k, len(members), count) + k + 1 :]
            later = members[k + 1 :]
            total = x[members[k]]
            for j in range(len(later)):
                total = plus(total, times(row[j], x[np.uint64(later[j])]))
            x[members[k]] = total


@kernel
def _substitute_transposed(
    fronts: Fronts, offsets: Ints, factors: Floats, pivots: Floats, x: Floats
) -> None:
    # Forward, with the probabilities of the hops from the pivots.
    for f in range(len(fronts.parents)):
        members = fronts.members[fronts.starts[f] : fronts.starts[f + 1]]
        count = fronts.pivots[f + 1] - fronts.pivots[f]
        for k in range(count):
            row = factors[offsets[f] + _row_start(k, len(members), count) + k + 1 :]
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
            row = factors[offsets[f] + _row_start(i, size, count) :]
            add_multiple(x[first : first + min(i, count)], x[members[i]], row)
