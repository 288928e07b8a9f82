"""The vector operations of conjugate gradients, in the inner product of the equilibrium weights.

A state's weight is that of its highest site times that of the others, so it is not stored. Sums are
taken over fixed stretches of states, and so do not depend on the number of threads.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import inline, kernel
from nxgrw._base.threads import in_threads
from nxgrw._engine.chains.states import sum_over_carriers

# States in a stretch: enough to be worth a thread.
_STRETCH = 1 << 16


class Weights(NamedTuple):
    """The states starts[p]:starts[p + 1] have the weights factors[p]·shared[offsets[p]:]."""

    starts: Ints
    offsets: Ints
    factors: Floats
    shared: Floats

    @classmethod
    def of_sites(cls, table: Ints, log_weights: Floats) -> "Weights":
        shared = np.exp(sum_over_carriers(log_weights, len(table) - 2))
        return cls(
            table[-1].copy(), np.zeros(len(log_weights), np.int64), np.exp(log_weights), shared
        )

    @classmethod
    def of_states(cls, weights: Floats) -> "Weights":
        starts = np.append(np.arange(0, len(weights), _STRETCH), len(weights))
        return cls(starts, starts[:-1].copy(), np.ones(len(starts) - 1), weights)

    def by_state(self) -> Floats:
        parts = zip(self.factors, self.offsets, np.diff(self.starts), strict=True)
        return np.concatenate([factor * self.shared[at : at + size] for factor, at, size in parts])

    def over_states(self, operation: Callable[..., Any], *arguments: Any) -> Floats:
        """A row for each stretch of what one of this module's kernels returns."""
        size = int(self.starts[-1])
        cuts = np.searchsorted(self.starts, np.arange(0, size, _STRETCH))
        cuts = np.unique(np.append(cuts, len(self.factors)))

        def on_stretch(first: int, stop: int) -> Any:
            return operation(self, first, stop, *arguments)

        return np.array(in_threads(on_stretch, cuts, 3 * size))


@inline
def _part(weights: Weights, p: int) -> tuple[np.uint64, np.uint64, np.uint64]:
    """Its first state, its offset into the shared weights, and its length."""
    first = weights.starts[p]
    length = weights.starts[p + 1] - first
    return np.uint64(first), np.uint64(weights.offsets[p]), np.uint64(length)


@kernel
def add_diagonal(
    weights: Weights,
    first: int,
    stop: int,
    z: Floats,
    residual: Floats,
    holding: Floats,
    image: Floats,
) -> tuple[float, float, float]:
    """z += holding·residual, and 0 where `holding` is.

    Returns ⟨z, residual⟩, ⟨z, image⟩ and ⟨|z|, 1⟩.
    """
    energy = 0.0
    overlap = 0.0
    total = 0.0
    shared = weights.shared
    for p in range(first, stop):
        start, offset, size = _part(weights, p)
        own_energy = 0.0
        own_overlap = 0.0
        own_total = 0.0
        for k in range(size):
            i = start + k
            value = z[i] + residual[i] * holding[i] if holding[i] > 0 else 0.0
            z[i] = value
            own_energy += shared[offset + k] * value * residual[i]
            own_overlap += shared[offset + k] * value * image[i]
            own_total += shared[offset + k] * abs(value)
        energy += weights.factors[p] * own_energy
        overlap += weights.factors[p] * own_overlap
        total += weights.factors[p] * own_total
    return energy, overlap, total


@kernel
def inner(weights: Weights, first: int, stop: int, left: Floats, right: Floats) -> float:
    total = 0.0
    shared = weights.shared
    for p in range(first, stop):
        start, offset, size = _part(weights, p)
        own = 0.0
        for k in range(size):
            own += shared[offset + k] * left[start + k] * right[start + k]
        total += weights.factors[p] * own
    return total


@kernel
def update_direction(
    weights: Weights, first: int, stop: int, direction: Floats, z: Floats, beta: float
) -> None:
    for i in range(np.uint64(weights.starts[first]), np.uint64(weights.starts[stop])):
        direction[i] = z[i] + beta * direction[i]


@kernel
def jacobi_direction(
    weights: Weights, first: int, stop: int, direction: Floats, residual: Floats, holding: Floats
) -> None:
    for i in range(np.uint64(weights.starts[first]), np.uint64(weights.starts[stop])):
        direction[i] = residual[i] * holding[i]


@kernel
def take_step(
    weights: Weights,
    first: int,
    stop: int,
    alpha: float,
    x: Floats,
    residual: Floats,
    direction: Floats,
    image: Floats,
    holding: Floats,
    goal: Floats,
) -> tuple[float, float]:
    """Returns the largest residual, and its largest ratio to the goal.

    A goal of one number holds for all states.
    """
    largest = 0.0
    ratio = 0.0
    stride = np.uint64(1 if len(goal) > 1 else 0)
    for i in range(np.uint64(weights.starts[first]), np.uint64(weights.starts[stop])):
        if holding[i] > 0:
            x[i] += alpha * direction[i]
            residual[i] -= alpha * image[i]
            size = abs(residual[i])
            if size > largest:
                largest = size
            if size > ratio * goal[i * stride]:
                ratio = size / goal[i * stride]
    return largest, ratio
