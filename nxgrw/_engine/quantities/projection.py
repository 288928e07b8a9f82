"""The states that carriers visit in some window of time, which are often few.

A chain on those alone, in which a hop to any other state ends the walk, is wrong by no more than
the probability that leaks out in this way. The states are taken in *layers*: by the number of hops
from the start.

B. Munsky and M. Khammash, "The finite state projection algorithm for the solution of the chemical
master equation", J. Chem. Phys. 124, 044104 (2006).
"""

import math
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._base.compiling import kernel
from nxgrw._engine.chains.chain import Chain, arcs_of, hops_from
from nxgrw._engine.proof.system import System

# A set that leaks grows by this share of its layers, and by this many besides. Each growth costs
# a factorisation, and each layer too many a little in every step.
_GROWTH = 0.4
_LEAST_LAYERS = 6
# A set with more than this share of the states saves less than its copy costs.
_MOST_SHARE = 0.85


class Projection(NamedTuple):
    """The layers first:stop."""

    first: int
    stop: int
    #: A slice of everything, if these are all the states.
    states: Ints | slice
    system: System
    #: By state, its rates to the layers before and after. They are exits of the `system`.
    backward: Floats
    forward: Floats


class Layers:
    def __init__(self, system: System, start: Floats) -> None:
        self._system = system
        self._numbers = hops_from(system.explicit, np.flatnonzero(start))
        self._count = int(self._numbers.max()) + 1

    def holding(self, vector: Floats, negligible: float, stop: int = 0) -> tuple[int, int]:
        """The layers outside which `vector` has a `negligible` sum, with a margin; up to `stop`."""
        # The states that the start does not lead to have the number −1.
        sums = sum_by(self._numbers + 1, np.abs(vector), self._count + 1)[1:]
        first = int(np.searchsorted(sums.cumsum(), negligible / 2))
        last = self._count - int(np.searchsorted(sums[::-1].cumsum(), negligible / 2))
        margin = _LEAST_LAYERS + math.ceil(_GROWTH * (last - first))
        # Carriers also diffuse backward, so a short stretch behind them is not worth leaving out.
        first = first - margin if first > 2 * margin else 0
        return first, max(last + margin, stop)

    def widened(self, leaky: Projection, leaks_backward: bool) -> Projection:
        if leaks_backward and leaky.first > 0:
            # That leak is spread thinly over all that the carriers have passed.
            return self.project(0, leaky.stop)
        growth = _LEAST_LAYERS + math.ceil(_GROWTH * (leaky.stop - leaky.first))
        first = leaky.first if leaky.stop < self._count else 0
        return self.project(first, leaky.stop + growth)

    def project(self, first: int, stop: int) -> Projection:
        first = max(first, 0)
        stop = min(stop, self._count)
        states = np.flatnonzero((self._numbers >= first) & (self._numbers < stop))
        if len(states) > _MOST_SHARE * self._system.active.sum():
            return whole(self._system)
        explicit = self._system.explicit
        starts, targets, rates, backward, forward = _restrict(
            explicit, states, self._numbers, first
        )
        exits = explicit.exits[states] + backward + forward
        chain = Chain(starts, targets, rates, exits, np.zeros(len(states)))
        system = System(chain)
        return Projection(first, stop, states, system, backward, forward)


def whole(system: System) -> Projection:
    nothing = np.zeros(0)
    return Projection(0, system.size, slice(None), system, nothing, nothing)


@kernel
def _restrict(
    chain: Chain, states: Ints, layers: Ints, first: int
) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    """The arcs among these `states`, and their summed rates to earlier and to later layers."""
    places = np.full(len(layers), -1)
    most = 0
    for place in range(len(states)):
        places[states[place]] = place
        most += chain.starts[states[place] + 1] - chain.starts[states[place]]
    starts = np.zeros(len(states) + 1, np.int64)
    targets = np.empty(most, np.uint32)
    rates = np.empty(most)
    backward = np.zeros(len(states))
    forward = np.zeros(len(states))
    end = 0
    for place in range(len(states)):
        for arc in arcs_of(chain.starts, states[place]):
            j = chain.targets[arc]
            if places[j] >= 0:
                targets[end] = places[j]
                rates[end] = chain.rates[arc]
                end += 1
            elif layers[j] < first:
                backward[place] += chain.rates[arc]
            else:
                forward[place] += chain.rates[arc]
        starts[place + 1] = end
    return starts, targets[:end], rates[:end], backward, forward
