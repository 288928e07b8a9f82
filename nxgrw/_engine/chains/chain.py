"""A Markov chain with absorption, stored so that no small rate is lost in a sum."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.compiling import inline, kernel
from nxgrw._base.errors import InputError
from nxgrw._base.threads import over_range
from nxgrw._engine.chains.doubledouble import add_value

#: Numbers an absorbing site in the `numbering` of `build_chain`.
ABSORBING = -1


class Chain(NamedTuple):
    """Arcs between transient states by row, and each state's rate of absorption in two doubles.

    It stands for the matrix A with (A x)_i = exits_i·x_i + Σ_j rate_ij·(x_i − x_j). The diagonal
    is never stored, and parallel arcs stay apart. Unsigned targets spare Numba a sign test.
    """

    starts: Ints
    targets: Ints
    rates: Floats
    exits: Floats
    exits_low: Floats

    @property
    def size(self) -> int:
        return len(self.exits)

    def matrix(self) -> scipy.sparse.csr_array:
        """The off-diagonal rates. It shares memory with the chain: copy before changing it."""
        starts = self.starts.astype(np.int32) if self.starts[-1] < 2**31 else self.starts
        return scipy.sparse.csr_array(
            (self.rates, self.targets.view(np.int32), starts), shape=(self.size, self.size)
        )

    def tails(self) -> Ints:
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.starts))

    def total_rates(self) -> Floats:
        return self.matrix() @ np.ones(self.size) + self.exits

    def reversed(self) -> "Chain":
        """The same arcs by head."""
        by_head = self.matrix().tocsc()
        return self._replace(
            starts=by_head.indptr.astype(np.int64),
            targets=by_head.indices.astype(np.uint32),
            rates=by_head.data,
        )

    def with_decay(self, rate: float | Floats) -> "Chain":
        """The chain whose matrix is A + rate."""
        return self._replace(exits=self.exits + rate)

    def apply(self, vector: Floats, transposed: bool = False) -> Floats:
        """A·vector, or Aᵀ·vector."""
        result = np.zeros(self.size)
        if transposed:
            _apply_transposed(self, vector, result)
        else:
            over_range(
                lambda a, b: apply_rows(self, vector, result, a, b), self.size, len(self.rates)
            )
        return result


@inline
def arcs_of(starts: Ints, row: Any) -> range:
    return range(np.uint64(starts[row]), np.uint64(starts[row + 1]))


@kernel
def apply_rows(chain: Chain, vector: Floats, result: Floats, first: int, stop: int) -> None:
    starts, targets, rates, exits, _ = chain
    for i in range(first, stop):
        own = vector[i]
        total = exits[i] * own
        for arc in arcs_of(starts, i):
            total += rates[arc] * (own - vector[targets[arc]])
        result[i] = total


@kernel
def _apply_transposed(chain: Chain, vector: Floats, result: Floats) -> None:
    starts, targets, rates, exits, _ = chain
    for i in range(len(exits)):
        own = vector[i]
        outflow = exits[i] * own
        for arc in arcs_of(starts, i):
            flow = rates[arc] * own
            outflow += flow
            result[targets[arc]] -= flow
        result[i] += outflow


def build_chain(tails: Ints, heads: Ints, rates: Floats, numbering: Ints) -> Chain:
    """The chain on the sites that `numbering` numbers. Loops and zero rates are dropped."""
    return Chain(
        *_sort_arcs(
            np.require(tails, np.int32, ("C", "W")),
            np.require(heads, np.int32, ("C", "W")),
            np.require(rates, np.float64, ("C", "W")),
            np.require(numbering, np.int64, ("C", "W")),
            int(numbering.max(initial=-1)) + 1,
        )
    )


def check_total_rates(chain: Chain, carriers: int = 1) -> None:
    if not np.isfinite(chain.total_rates().max(initial=0.0) * carriers):
        raise InputError("the rates add up to more than a double holds; use a larger unit")


@kernel
def _sort_arcs(
    tails: Ints, heads: Ints, rates: Floats, numbering: Ints, size: int
) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    starts = np.zeros(size + 1, np.int64)
    exits, exits_low = np.zeros(size), np.zeros(size)
    for arc in range(len(tails)):
        i, j = numbering[tails[arc]], numbering[heads[arc]]
        if i != ABSORBING and i != j and rates[arc] > 0:
            if j == ABSORBING:
                exits[i], exits_low[i] = add_value(exits[i], exits_low[i], rates[arc], 0.0)
            else:
                starts[i + 1] += 1
    for i in range(size):
        starts[i + 1] += starts[i]
    free = starts.copy()
    targets, sorted_rates = np.empty(starts[size], np.uint32), np.empty(starts[size])
    for arc in range(len(tails)):
        i, j = numbering[tails[arc]], numbering[heads[arc]]
        if i != ABSORBING and j != ABSORBING and i != j and rates[arc] > 0:
            targets[free[i]], sorted_rates[free[i]] = j, rates[arc]
            free[i] += 1
    return starts, targets, sorted_rates, exits, exits_low


@kernel
def reachable(chain: Chain, seeds: Mask) -> Mask:
    """The states that arcs lead to from `seeds`, these included."""
    starts, targets = chain.starts, chain.targets
    found = seeds.copy()
    stack = np.empty(len(seeds), np.int64)
    depth = 0
    for i in range(len(seeds)):
        if seeds[i]:
            stack[depth] = i
            depth += 1
    while depth:
        depth -= 1
        for arc in arcs_of(starts, stack[depth]):
            if not found[targets[arc]]:
                found[targets[arc]] = True
                stack[depth] = targets[arc]
                depth += 1
    return found


@kernel
def hops_from(chain: Chain, seeds: Ints) -> Ints:
    """By state, the fewest hops from one of the `seeds`; −1 if there is no path."""
    numbers = np.full(len(chain.exits), -1)
    queue = np.empty(len(chain.exits), np.int64)
    for place in range(len(seeds)):
        queue[place] = seeds[place]
        numbers[seeds[place]] = 0
    done, queued = 0, len(seeds)
    while done < queued:
        i = queue[done]
        done += 1
        for arc in arcs_of(chain.starts, i):
            j = chain.targets[arc]
            if numbers[j] < 0:
                numbers[j] = numbers[i] + 1
                queue[queued] = j
                queued += 1
    return numbers


def leading_to(chain: Chain, ends: Mask) -> Mask:
    """The states that have a path to `ends`. A few sweeps mostly spare reversing the arcs."""
    found = ends.copy()
    for sweep in range(4):
        if not _spread_back(chain, found, sweep % 2 == 0):
            return found
    return reachable(chain.reversed(), found)


@kernel
def _spread_back(chain: Chain, found: Mask, backward: bool) -> bool:
    changed = False
    for step in range(len(found)):
        i = len(found) - 1 - step if backward else step
        if not found[i]:
            for arc in arcs_of(chain.starts, i):
                if found[chain.targets[arc]]:
                    found[i] = changed = True
                    break
    return changed
