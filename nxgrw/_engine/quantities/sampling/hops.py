"""Kinetic Monte Carlo with exact exclusion and no rejected moves.

In a state whose open hops have the total rate Ω, the carriers wait for the time −ln(u)/Ω, with u
uniform in (0, 1]. Then one hop is taken, with the probability ω/Ω. Each run has its own stream of
random numbers, so its sample does not depend on which thread runs it.

A. B. Bortz, M. H. Kalos and J. L. Lebowitz, J. Comput. Phys. 17, 10 (1975);
A. J. Walker, ACM Trans. Math. Softw. 3, 253 (1977), for the alias tables of a single carrier.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Index, Ints, Mask
from nxgrw._base.compiling import inline, kernel
from nxgrw._base.memory import require_memory
from nxgrw._base.progress import Progress
from nxgrw._base.threads import thread_count
from nxgrw._engine.chains.chain import Chain, arcs_of
from nxgrw._engine.chains.winding import Hops
from nxgrw._engine.quantities.sampling.random_stream import State, draw_seeds, first_state, uniform
from nxgrw._engine.quantities.walk import Walk

# In place of a carrier.
_VACANT = -1
# In place of a site.
_ARRIVED = -1
# A mask: Ctrl-C is looked for once in so many hops.
_CHECK_EVERY = 0xFFFF


class Samples(NamedTuple):
    times: Floats
    steps: Ints
    arrived: Mask


def sample(
    walk: Walk,
    sources: Ints,
    runs: int,
    random: np.random.Generator,
    budget: int,
    run: Callable[..., None] | None = None,
) -> Samples:
    """`run` takes the place of this module's kernels, for carriers that interact."""
    require_memory(64 * runs, f"storing {runs:,} runs", "use fewer runs")
    seeds = draw_seeds(random, runs)
    samples = Samples(np.zeros(runs), np.zeros(runs, np.int64), np.zeros(runs, bool))
    if run is None:
        chain = walk.chain
        sources = walk.numbering[sources]
        if walk.carriers == 1:
            run = partial(_run_alone, chain.starts, _alias_tables(chain))
        else:
            run = partial(_run_together, chain, chain.reversed(), walk.carriers)
    _run_on_threads(partial(run, sources, seeds, budget, samples), runs)
    return samples


def _run_on_threads(run: Callable[[Mask, int, int], None], runs: int) -> None:
    """`run(stop, first, last)` on threads; it must return soon after `stop[0]` is set."""
    stop = np.zeros(1, bool)

    def batch(first: int, last: int) -> int:
        run(stop, first, last)
        return last - first

    cuts = np.linspace(0, runs, min(runs, 64 * thread_count()) + 1).astype(int).tolist()
    with ThreadPoolExecutor(thread_count()) as pool, Progress("sampling", runs, "runs") as progress:
        try:
            pending = {pool.submit(batch, *ends) for ends in pairwise(cuts)}
            while pending:
                done, pending = wait(pending, timeout=0.2)
                progress.advance(sum(future.result() for future in done))
        finally:
            stop[0] = True


@kernel
def _alias_tables(chain: Chain) -> tuple[Floats, Ints, Floats]:
    """Walker's tables, to pick a hop in constant time; and each site's mean holding time.

    A site has one slot per arc and one for its exit. A slot holds two targets, and the
    probability of the first.
    """
    starts, targets, rates, exits, _ = chain
    slots = len(rates) + len(exits)
    first_chances = np.empty(slots)
    choices = np.full((slots, 2), _ARRIVED, np.int32)
    holding = np.empty(len(exits))
    stack = np.empty(slots, np.int64)
    for site in range(len(exits)):
        first = starts[site] + site
        last = starts[site + 1] + site
        first_chances[last] = exits[site]
        total = exits[site]
        for slot in range(first, last):
            first_chances[slot] = rates[slot - site]
            choices[slot, 0] = targets[slot - site]
            choices[slot, 1] = targets[slot - site]
            total += first_chances[slot]
        holding[site] = 1 / total
        # Slots that are short of 1 stack up from the bottom, and the others down from the top.
        short = first
        full = last
        for slot in range(first, last + 1):
            first_chances[slot] = first_chances[slot] / total * (last + 1 - first)
            if first_chances[slot] < 1:
                stack[short] = slot
                short += 1
            else:
                stack[full] = slot
                full -= 1
        # Each short slot is filled up from a full one.
        while short > first and full < last:
            taker = stack[short - 1]
            giver = stack[full + 1]
            choices[taker, 1] = choices[giver, 0]
            first_chances[giver] = (first_chances[giver] - 1) + first_chances[taker]
            short -= 1
            if first_chances[giver] < 1:
                stack[short] = giver
                short += 1
                full += 1
    return first_chances, choices, holding


@kernel
def _run_alone(
    starts: Ints,
    tables: tuple[Floats, Ints, Floats],
    sources: Ints,
    seeds: Ints,
    budget: int,
    samples: Samples,
    stop: Mask,
    first: int,
    last: int,
) -> None:
    first_chances, choices, holding = tables
    for run in range(first, last):
        state = first_state(seeds, run)
        draw, state = uniform(state)
        site = sources[int(draw * len(sources))]
        time = 0.0
        steps = 0
        while steps < budget and site != _ARRIVED:
            if steps & _CHECK_EVERY == 0 and stop[0]:
                return
            steps += 1
            draw, state = uniform(state)
            time -= math.log(1.0 - draw) * holding[site]
            draw, state = uniform(state)
            # The whole part of one number picks the slot, and its fraction the target there.
            place = draw * (starts[site + 1] - starts[site] + 1)
            slot = np.uint64(starts[site] + site + int(place))
            takes_second = place - int(place) >= first_chances[slot]
            site = np.int64(choices[slot, np.uint64(takes_second)])
        samples.times[run] = time
        samples.steps[run] = steps
        samples.arrived[run] = site == _ARRIVED


class _Stretch(NamedTuple):
    """What `_walk` has done, and the `state` of the random stream afterwards."""

    time: float
    advance: float
    hops: int
    arrived: bool
    state: State


@inline
def _refresh(
    starts: Ints,
    targets: Ints,
    rates: Floats,
    exits: Floats,
    occupants: Ints,
    tree: Floats,
    site: Index,
) -> None:
    """Sum the open hops from `site` afresh, so that no rounding builds up, and update the tree."""
    total = exits[site]
    for arc in arcs_of(starts, site):
        # A carrier's own image moves out of its way. A factor is quicker here than a branch.
        is_open = (occupants[targets[arc]] == _VACANT) | (targets[arc] == site)
        total += rates[arc] * is_open
    node = len(tree) // 2 + occupants[site]
    tree[node] = total
    while node > 1:
        node >>= 1
        tree[node] = tree[2 * node] + tree[2 * node + 1]


@inline
def _new_tree(carriers: int) -> Floats:
    """A binary tree of the carriers' total rates picks the mover in logarithmic time."""
    leaves = 1
    while leaves < carriers:
        leaves *= 2
    return np.zeros(2 * leaves)


@kernel
def _walk(
    chain: Chain,
    arriving: Chain,
    sites: Ints,
    occupants: Ints,
    tree: Floats,
    state: State,
    hops: int,
    advances: Floats,
    entered: Mask,
    stop: Mask,
) -> _Stretch:
    """Take so many `hops`, or fewer if a carrier arrives.

    With `advances`, each arc's step along the field, the box is periodic, and the sites `entered`
    are marked. A function for one hop would spend most of its time counting references to arrays.
    """
    starts, targets, rates, exits, _ = chain
    arrival_starts = arriving.starts
    origins = arriving.targets
    time = 0.0
    advance = 0.0
    leaves = len(tree) // 2
    is_periodic = len(advances) > 0
    for site in sites:
        _refresh(starts, targets, rates, exits, occupants, tree, site)
    for step in range(hops):
        if step & _CHECK_EVERY == 0 and stop[0]:
            break

        # Wait.
        if is_periodic:
            # The mean waiting time gives the same drift as a random one, with less noise.
            time += 1 / tree[1]
        else:
            draw, state = uniform(state)
            time -= math.log(1.0 - draw) / tree[1]

        # Pick the mover, by descending the tree without a branch.
        draw, state = uniform(state)
        mark = draw * tree[1]
        node = 1
        while node < leaves:
            goes_right = (mark >= tree[2 * node]) & (tree[2 * node + 1] > 0)
            mark -= tree[2 * node] * goes_right
            node = 2 * node + goes_right
        mover = node - leaves
        site = sites[mover]

        # Pick its hop. Rounding may carry the mark past the last open one, which is then taken.
        taken = starts[0]
        draw, state = uniform(state)
        mark = draw * tree[node]
        passed = exits[site]
        if mark < passed:
            return _Stretch(time, advance, step + 1, arrived=True, state=state)
        occupants[site] = _VACANT
        for arc in range(starts[site], starts[site + 1]):
            if occupants[targets[np.uint64(arc)]] == _VACANT:
                taken = arc
                passed += rates[np.uint64(arc)]
                if mark < passed:
                    break

        # Move it, and update every carrier that this blocks or frees.
        target = np.int64(targets[taken])
        occupants[target] = mover
        sites[mover] = target
        if is_periodic:
            advance += advances[taken]
            entered[target] = True
        _refresh(starts, targets, rates, exits, occupants, tree, target)
        for changed in (site, target):
            for entry in arcs_of(arrival_starts, changed):
                neighbour = np.int64(origins[entry])
                if occupants[neighbour] != _VACANT and neighbour != target:
                    _refresh(starts, targets, rates, exits, occupants, tree, neighbour)
    return _Stretch(time, advance, hops, arrived=False, state=state)


@inline
def place_on(sources: Ints, sites: Ints, occupants: Ints, state: State) -> State:
    """Floyd's algorithm draws every set of sources with equal probability."""
    for carrier in range(len(sites)):
        highest = len(sources) - len(sites) + carrier
        draw, state = uniform(state)
        site = sources[int(draw * (highest + 1))]
        sites[carrier] = site if occupants[site] == _VACANT else sources[highest]
        occupants[sites[carrier]] = carrier
    return state


@kernel
def _run_together(
    chain: Chain,
    arriving: Chain,
    carriers: int,
    sources: Ints,
    seeds: Ints,
    budget: int,
    samples: Samples,
    stop: Mask,
    first: int,
    last: int,
) -> None:
    tree = _new_tree(carriers)
    sites = np.empty(carriers, np.int64)
    occupants = np.full(len(chain.exits), _VACANT, np.int32)
    no_advances = np.zeros(0)
    no_marks = np.zeros(0, np.bool_)
    for run in range(first, last):
        state = first_state(seeds, run)
        state = place_on(sources, sites, occupants, state)
        flight = _walk(
            chain, arriving, sites, occupants, tree, state, budget, no_advances, no_marks, stop
        )
        samples.times[run] = flight.time
        samples.steps[run] = flight.hops
        samples.arrived[run] = flight.arrived
        if stop[0]:
            return
        for site in sites:
            occupants[site] = _VACANT


class PeriodicRuns(NamedTuple):
    """By run, after its burn-in: its time, and the carriers' summed advance."""

    times: Floats
    advances: Floats
    #: By site: whether any carrier hopped onto it.
    entered: Mask


def sample_around(
    hops: Hops,
    advances: Floats,
    starts: Ints,
    burn_in: int,
    counted: int,
    random: np.random.Generator,
    run: Callable[..., None] | None = None,
) -> PeriodicRuns:
    """One run from each row of `starts`: `burn_in` hops, then `counted` ones. See `sample`."""
    size, _, heads, rates = hops.arcs
    if run is None:
        chain = Chain(hops.starts, heads.astype(np.uint32), rates, np.zeros(size), np.zeros(size))
        run = partial(_run_around, chain, chain.reversed())
    seeds = draw_seeds(random, len(starts))
    tallies = PeriodicRuns(np.zeros(len(starts)), np.zeros(len(starts)), np.zeros(size, bool))
    _run_on_threads(partial(run, advances, starts, seeds, burn_in, counted, tallies), len(starts))
    return tallies


@kernel
def _run_around(
    chain: Chain,
    arriving: Chain,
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
    size = len(chain.exits)
    tree = _new_tree(beginnings.shape[1])
    entered = np.zeros(size, np.bool_)
    ignored = np.zeros(size, np.bool_)
    for run in range(first, last):
        state = first_state(seeds, run)
        sites = beginnings[run].copy()
        occupants = np.full(size, _VACANT, np.int32)
        for carrier in range(len(sites)):
            occupants[sites[carrier]] = carrier
        settling = _walk(
            chain, arriving, sites, occupants, tree, state, burn_in, advances, ignored, stop
        )
        state = settling.state
        measured = _walk(
            chain, arriving, sites, occupants, tree, state, counted, advances, entered, stop
        )
        tallies.times[run] = measured.time
        tallies.advances[run] = measured.advance
        if stop[0]:
            return
    for site in np.flatnonzero(entered):
        tallies.entered[site] = True
