"""A Markov chain with absorption, stored so that no small rate is lost in a sum."""

from functools import partial
from typing import Final, NamedTuple

import numpy as np
import scipy.sparse

from nxgrw._base.arrays import Floats, Index, Ints, Mask
from nxgrw._base.compiling import inline, kernel
from nxgrw._base.errors import InputError
from nxgrw._base.threads import over_range
from nxgrw._engine.chains.doubledouble import add_value

#: Numbers an absorbing site in the `numbering` of `build_chain`.
ABSORBING = -1
# Sites are mostly numbered along the film, and then so few sweeps find every path.
_SWEEPS = 4


class Chain(NamedTuple):
    """Arcs between transient states by row, and each state's rate of absorption in two doubles.

    It stands for the matrix A with (A x)_i = exits_i·x_i + Σ_j rate_ij·(x_i − x_j). The diagonal
    is never stored, and parallel arcs stay apart. Unsigned targets spare Numba a sign test.
    """

    #: The arcs of state i are starts[i]:starts[i + 1].
    starts: Ints
    targets: Ints
    rates: Floats
    exits: Floats
    #: What rounding `exits` to one double has left out.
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
        return _total_rates(self.starts, self.rates, self.exits)

    def reversed(self) -> "Chain":
        """The same arcs by head."""
        return Chain(*_by_head(self), self.exits, self.exits_low)

    def with_decay(self, rate: float | Floats) -> "Chain":
        """The chain whose matrix is A + rate."""
        return self._replace(exits=self.exits + rate)

    def apply(self, vector: Floats, transposed: bool = False) -> Floats:
        """A·vector, or Aᵀ·vector."""
        result = np.zeros(self.size)
        if transposed:
            _apply_transposed(self, vector, result)
        else:
            over_range(partial(apply_rows, self, vector, result), self.size, len(self.rates))
        return result


@inline
def arcs_of(starts: Ints, row: Index) -> range:
    return range(np.uint64(starts[row]), np.uint64(starts[row + 1]))


@kernel
def _total_rates(starts: Ints, rates: Floats, exits: Floats) -> Floats:
    totals = np.empty(len(exits))
    for i in range(len(exits)):
        total = 0.0
        for arc in arcs_of(starts, i):
            total += rates[arc]
        totals[i] = total + exits[i]
    return totals


@kernel
def _by_head(chain: Chain) -> tuple[Ints, Ints, Floats]:
    """SciPy's transpose spends more on its checks than on a small chain's arcs."""
    size = len(chain.exits)
    starts = np.zeros(size + 2, np.int64)
    for head in chain.targets:
        starts[head + 2] += 1
    for i in range(size):
        starts[i + 2] += starts[i + 1]
    # Each row's next free place moves on to the start of the row after it.
    tails = np.empty(len(chain.targets), np.uint32)
    rates = np.empty(len(chain.targets))
    for i in range(size):
        for arc in arcs_of(chain.starts, i):
            row = chain.targets[arc] + 1
            place = np.uint64(starts[row])
            tails[place] = i
            rates[place] = chain.rates[arc]
            starts[row] += 1
    return starts[:-1], tails, rates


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
    # Any other type or layout would compile the kernel once more.
    layout: Final = ("C_CONTIGUOUS", "WRITEABLE")
    arrays = _sort_arcs(
        np.require(tails, np.int32, layout),
        np.require(heads, np.int32, layout),
        np.require(rates, np.float64, layout),
        np.require(numbering, np.int64, layout),
        int(numbering.max(initial=-1)) + 1,
    )
    return Chain(*arrays)


def check_total_rates(chain: Chain, carriers: int = 1) -> None:
    if not np.isfinite(chain.total_rates().max(initial=0.0) * carriers):
        raise InputError("the rates add up to more than a double holds; use a larger unit")


@kernel
def _sort_arcs(
    tails: Ints, heads: Ints, rates: Floats, numbering: Ints, size: int
) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    # Count each state's arcs, and sum its exits.
    starts = np.zeros(size + 1, np.int64)
    exits = np.zeros(size)
    exits_low = np.zeros(size)
    for arc in range(len(tails)):
        i = numbering[tails[arc]]
        j = numbering[heads[arc]]
        if i != ABSORBING and i != j and rates[arc] > 0:
            if j == ABSORBING:
                exits[i], exits_low[i] = add_value(exits[i], exits_low[i], rates[arc], 0.0)
            else:
                starts[i + 1] += 1
    for i in range(size):
        starts[i + 1] += starts[i]

    # Put each arc in its row.
    next_slot = starts.copy()
    targets = np.empty(starts[size], np.uint32)
    sorted_rates = np.empty(starts[size])
    for arc in range(len(tails)):
        i = numbering[tails[arc]]
        j = numbering[heads[arc]]
        if i != ABSORBING and j != ABSORBING and i != j and rates[arc] > 0:
            targets[next_slot[i]] = j
            sorted_rates[next_slot[i]] = rates[arc]
            next_slot[i] += 1
    return starts, targets, sorted_rates, exits, exits_low


def reachable(chain: Chain, seeds: Mask) -> Mask:
    """The states that arcs lead to from `seeds`, these included."""
    return hops_from(chain, np.flatnonzero(seeds)) >= 0


@kernel
def hops_from(chain: Chain, seeds: Ints) -> Ints:
    """By state, the fewest hops from one of the `seeds`; −1 if there is no path."""
    distances = np.full(len(chain.exits), -1)
    queue = np.empty(len(chain.exits), np.int64)
    for place in range(len(seeds)):
        queue[place] = seeds[place]
        distances[seeds[place]] = 0
    done = 0
    queued = len(seeds)
    while done < queued:
        i = queue[done]
        done += 1
        for arc in arcs_of(chain.starts, i):
            j = chain.targets[arc]
            if distances[j] < 0:
                distances[j] = distances[i] + 1
                queue[queued] = j
                queued += 1
    return distances


def leading_to(chain: Chain, ends: Mask) -> Mask:
    """The states that have a path to `ends`. A few sweeps mostly spare reversing the arcs."""
    found = ends.copy()
    for sweep in range(_SWEEPS):
        changed = _spread_back(chain, found, backward=sweep % 2 == 0)
        if not changed:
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
                    found[i] = True
                    changed = True
                    break
    return changed
