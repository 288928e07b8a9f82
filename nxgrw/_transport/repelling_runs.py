"""The sampler for carriers that repel.

A hop changes every other carrier's costs by one term each, so it takes a time in proportion to
their number.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Index, Ints, Mask
from nxgrw._base.compiling import inline, kernel
from nxgrw._engine.quantities import VACANT, Runs, Sampler, begin, end, tally, uniform
from nxgrw._physics.rates.law_table import LawTable, tabulate, tabulated_rate
from nxgrw._physics.rates.repulsion import Repulsion, Space, pair_energy

# In place of a carrier.
_NOBODY = -1
# In place of a choice, where every rate is 0.
_STUCK = -1
# A mask: Ctrl-C is looked for once in so many hops.
_CHECK_EVERY = 0x3FF
# In plain hops: a term is one arc of one carrier.
_WORK_PER_TERM = 0.5


class _Model(NamedTuple):
    """The arcs by tail, and their costs for a carrier that is alone."""

    starts: Ints
    heads: Ints
    advances: Floats
    costs: Floats
    sinks: Mask
    law: LawTable
    space: Space


class _Carriers(NamedTuple):
    """By carrier, and then by the arcs from its site; `occupants` is by site."""

    sites: Ints
    totals: Floats
    costs: Floats
    rates: Floats
    occupants: Ints


def flights(repulsion: Repulsion, carriers: int, sinks: Mask, heights: Floats | None) -> Sampler:
    material = repulsion.material
    arcs = _by_tail(repulsion, material.tails != material.heads)
    if heights is None:
        heights = np.zeros(material.size)
    advances = heights[material.heads[arcs]] - heights[material.tails[arcs]]
    return _sampler(repulsion, carriers, arcs, advances, sinks)


def periodic_runs(repulsion: Repulsion, carriers: int, advances: Floats) -> Sampler:
    """The `advances` are those of the bulk's hops, in their order."""
    arcs = _by_tail(repulsion, repulsion.material.arcs().rates > 0)
    return _sampler(repulsion, carriers, arcs, advances, np.zeros(repulsion.material.size, bool))


def _by_tail(repulsion: Repulsion, chosen: Mask) -> Ints:
    arcs = np.flatnonzero(chosen)
    return arcs[np.argsort(repulsion.material.tails[arcs], kind="stable")]


def _sampler(
    repulsion: Repulsion, carriers: int, arcs: Ints, advances: Floats, sinks: Mask
) -> Sampler:
    material = repulsion.material
    starts = np.searchsorted(material.tails[arcs], np.arange(material.size + 1))
    # Even carriers packed on one side push no harder than this.
    pushes = repulsion.greatest * min(carriers - 1, 2 + 4 * carriers ** (1 / 3))
    largest_cost = float(np.abs(repulsion.costs).max()) + pushes + 0.01
    law = tabulate(material, repulsion.couplings, repulsion.reorganizations, largest_cost)
    law = law._replace(kinds=law.kinds[arcs], factors=law.factors[arcs])
    heads = material.heads[arcs].astype(np.int64)
    model = _Model(starts, heads, advances, repulsion.costs[arcs], sinks, law, repulsion.space)
    work = _WORK_PER_TERM * carriers * len(arcs) / material.size
    return Sampler("hops", partial(_run, model), work, 0.0)


@inline
def _new_carriers(model: _Model, count: int) -> _Carriers:
    shape = (count, np.diff(model.starts).max())
    occupants = np.full(len(model.starts) - 1, VACANT, np.int32)
    return _Carriers(
        np.empty(count, np.int64), np.empty(count), np.empty(shape), np.empty(shape), occupants
    )


@kernel
def _update(model: _Model, carriers: _Carriers, mover: Index, old: Index) -> None:
    """The rates once `mover` has come from `old`. With `_NOBODY`, every cost is new."""
    starts, heads, _, alone, _, law, space = model
    sites, totals, costs, rates, occupants = carriers
    for carrier in range(len(sites)):
        site = sites[carrier]
        first = starts[site]
        count = starts[site + 1] - starts[site]
        if mover in (carrier, _NOBODY):
            # Its costs afresh, from all the others.
            for k in range(count):
                costs[carrier, k] = alone[first + k]
            for other in sites:
                if other != site:
                    here = pair_energy(space, site, other)
                    for k in range(count):
                        costs[carrier, k] += pair_energy(space, heads[first + k], other) - here
        else:
            # Only the mover's term has changed.
            new = sites[mover]
            here = pair_energy(space, site, new) - pair_energy(space, site, old)
            for k in range(count):
                head = heads[first + k]
                there = pair_energy(space, head, new) - pair_energy(space, head, old)
                costs[carrier, k] += there - here

        total = 0.0
        for k in range(count):
            rates[carrier, k] = 0.0
            if occupants[heads[first + k]] in (VACANT, carrier):
                rates[carrier, k] = tabulated_rate(law, first + k, costs[carrier, k])
            total += rates[carrier, k]
        totals[carrier] = total


@inline
def _pick(weights: Floats, mark: float) -> int:
    """The first index at which the summed weights pass the `mark`, or else the last with any."""
    chosen = _STUCK
    for k in range(len(weights)):
        if weights[k] > 0:
            chosen = k
            mark -= weights[k]
            if mark < 0:
                break
    return chosen


@kernel
def _hop(model: _Model, carriers: _Carriers, first_draw: float, second_draw: float) -> int:
    """Move one carrier, and return the arc that it took."""
    sites, totals, _, rates, occupants = carriers
    mover = _pick(totals, first_draw * totals.sum())
    if mover == _STUCK:
        return _STUCK
    old = sites[mover]
    first = model.starts[old]
    stop = model.starts[old + 1]
    arc = first + _pick(rates[mover, : stop - first], second_draw * totals[mover])
    occupants[old] = VACANT
    sites[mover] = model.heads[arc]
    occupants[sites[mover]] = mover
    _update(model, carriers, mover, old)
    return arc


@inline
def _without(carriers: _Carriers, site: Index) -> _Carriers:
    """The other carriers, once the one on this `site` is removed. The last takes its number."""
    sites, totals, costs, rates, occupants = carriers
    last = len(sites) - 1
    sites[occupants[site]] = sites[last]
    occupants[sites[last]] = occupants[site]
    occupants[site] = VACANT
    return _Carriers(sites[:last], totals[:last], costs, rates, occupants)


@kernel
def _run(model: _Model, runs: Runs, first: int, last: int) -> None:
    everyone = _new_carriers(model, runs.carriers)
    wanted = runs.arrivals.shape[1]
    for run in range(first, last):
        carriers = everyone
        state = begin(runs, run, carriers.sites, carriers.occupants)
        _update(model, carriers, np.int64(_NOBODY), np.int64(_NOBODY))
        steps = arrived = bin_ = 0
        time = advance = tallied = 0.0
        while steps < runs.budget and not 0 < wanted == arrived:
            if steps & _CHECK_EVERY == 0 and runs.stop[0]:
                return
            steps += 1
            # In a box it takes the mean wait, as the engine's sampler does.
            if wanted:
                wait, state = uniform(state)
                time -= math.log(1.0 - wait) / carriers.totals.sum()
            else:
                time += 1 / carriers.totals.sum()
            who, state = uniform(state)
            where, state = uniform(state)
            arc = _hop(model, carriers, who, where)
            if arc == _STUCK:
                break
            while time > runs.edges[bin_]:
                tally(runs, run, bin_, advance - tallied)
                tallied = advance
                bin_ += 1
            advance += model.advances[arc]
            head = model.heads[arc]
            runs.entered[head] = True
            if model.sinks[head]:
                runs.arrivals[run, arrived] = time
                arrived += 1
                carriers = _without(carriers, head)
                if arrived < wanted:
                    _update(model, carriers, np.int64(_NOBODY), np.int64(_NOBODY))
        tally(runs, run, bin_, advance - tallied)
        runs.times[run] = time
        runs.advances[run] = advance
        runs.steps[run] = steps
        end(runs, run, carriers.sites, carriers.occupants)
