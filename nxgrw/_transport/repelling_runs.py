"""The kernels that the engine's sampler runs for carriers that repel.

A hop changes every other carrier's costs by one term each, so it takes a time in proportion to
their number.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Index, Ints, Mask
from nxgrw._base.compiling import inline, kernel
from nxgrw._engine.quantities import PeriodicRuns, Samples, first_state, place_on, uniform
from nxgrw._physics.rates.law_table import LawTable, tabulate, tabulated_rate
from nxgrw._physics.rates.repulsion import Repulsion, Space, pair_energy

# In place of a carrier.
_VACANT = -1
_NOBODY = -1
# In place of a choice, where every rate is 0.
_STUCK = -1
# A mask: Ctrl-C is looked for once in so many hops.
_CHECK_EVERY = 0x3FF


class _Model(NamedTuple):
    """The arcs by tail, and their costs for a carrier that is alone."""

    starts: Ints
    heads: Ints
    costs: Floats
    law: LawTable
    space: Space


class _Carriers(NamedTuple):
    """By carrier, and then by the arcs from its site; `occupants` is by site."""

    sites: Ints
    totals: Floats
    costs: Floats
    rates: Floats
    occupants: Ints


def _model(repulsion: Repulsion, chosen: Mask, carriers: int) -> _Model:
    material = repulsion.material
    arcs = np.flatnonzero(chosen)
    arcs = arcs[np.argsort(material.tails[arcs], kind="stable")]
    starts = np.searchsorted(material.tails[arcs], np.arange(material.size + 1))
    # Even carriers packed on one side push no harder than this.
    pushes = repulsion.greatest * min(carriers - 1, 2 + 4 * carriers ** (1 / 3))
    largest_cost = float(np.abs(repulsion.costs).max()) + pushes + 0.01
    law = tabulate(material, repulsion.couplings, repulsion.reorganizations, largest_cost)
    law = law._replace(kinds=law.kinds[arcs], factors=law.factors[arcs])
    heads = material.heads[arcs].astype(np.int64)
    return _Model(starts, heads, repulsion.costs[arcs], law, repulsion.space)


def flights(repulsion: Repulsion, sinks: Mask, carriers: int) -> Callable[..., None]:
    hopping = repulsion.material.tails != repulsion.material.heads
    return partial(_run_flights, _model(repulsion, hopping, carriers), sinks, carriers)


def periodic_runs(repulsion: Repulsion, carriers: int) -> Callable[..., None]:
    """Over the arcs of the bulk's hops, in their order."""
    return partial(_run_periodic, _model(repulsion, repulsion.material.arcs().rates > 0, carriers))


@inline
def _new_carriers(model: _Model, count: int) -> _Carriers:
    shape = (count, np.diff(model.starts).max())
    occupants = np.full(len(model.starts) - 1, _VACANT, np.int32)
    return _Carriers(
        np.empty(count, np.int64), np.empty(count), np.empty(shape), np.empty(shape), occupants
    )


@kernel
def _update(model: _Model, carriers: _Carriers, mover: Index, old: Index) -> None:
    """The rates once `mover` has come from `old`. With `_NOBODY`, every cost is new."""
    starts, heads, alone, law, space = model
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
            if occupants[heads[first + k]] in (_VACANT, carrier):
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
    occupants[old] = _VACANT
    sites[mover] = model.heads[arc]
    occupants[sites[mover]] = mover
    _update(model, carriers, mover, old)
    return arc


@kernel
def _run_flights(
    model: _Model,
    sinks: Mask,
    count: int,
    sources: Ints,
    seeds: Ints,
    budget: int,
    samples: Samples,
    stop: Mask,
    first: int,
    last: int,
) -> None:
    carriers = _new_carriers(model, count)
    for run in range(first, last):
        state = first_state(seeds, run)
        state = place_on(sources, carriers.sites, carriers.occupants, state)
        _update(model, carriers, np.int64(_NOBODY), np.int64(_NOBODY))
        time = 0.0
        steps = 0
        arrived = False
        while steps < budget and not arrived:
            if steps & _CHECK_EVERY == 0 and stop[0]:
                return
            wait, state = uniform(state)
            who, state = uniform(state)
            where, state = uniform(state)
            time -= math.log(1.0 - wait) / carriers.totals.sum()
            steps += 1
            arc = _hop(model, carriers, who, where)
            if arc == _STUCK:
                break
            arrived = sinks[model.heads[arc]]
        samples.times[run] = time
        samples.steps[run] = steps
        samples.arrived[run] = arrived
        for site in carriers.sites:
            carriers.occupants[site] = _VACANT


@kernel
def _run_periodic(
    model: _Model,
    advances: Floats,
    beginnings: Ints,
    seeds: Ints,
    burn_in: int,
    counted: int,
    tallies: PeriodicRuns,
    stop: Mask,
    first: int,
    last: int,
) -> None:
    for run in range(first, last):
        carriers = _new_carriers(model, beginnings.shape[1])
        state = first_state(seeds, run)
        for carrier, site in enumerate(beginnings[run]):
            carriers.sites[carrier] = site
            carriers.occupants[site] = carrier
        _update(model, carriers, np.int64(_NOBODY), np.int64(_NOBODY))
        time = 0.0
        advance = 0.0
        # The steps below 0 are the burn-in.
        for step in range(-burn_in, counted):
            if step & _CHECK_EVERY == 0 and stop[0]:
                return
            who, state = uniform(state)
            where, state = uniform(state)
            # The mean waiting time, as in the engine's sampler.
            waited = 1 / carriers.totals.sum()
            arc = _hop(model, carriers, who, where)
            if arc == _STUCK:
                time = math.inf
                break
            if step >= 0:
                time += waited
                advance += advances[arc]
                tallies.entered[model.heads[arc]] = True
        tallies.times[run] = time
        tallies.advances[run] = advance
