"""Kinetic Monte Carlo with exact exclusion and no rejected moves.

In a state whose open hops have the total rate Ω, the carriers wait for the time −ln(u)/Ω, with u
uniform in (0, 1]. Then one hop is taken, with the probability ω/Ω.

A. B. Bortz, M. H. Kalos and J. L. Lebowitz, J. Comput. Phys. 17, 10 (1975);
A. J. Walker, ACM Trans. Math. Softw. 3, 253 (1977), for the alias tables of a single carrier.
"""

import math
from functools import partial

import numpy as np

from nxgrw._base.arrays import Floats, Index, Ints
from nxgrw._base.compiling import inline, kernel
from nxgrw._engine.chains.chain import Chain, arcs_of
from nxgrw._engine.quantities.sampling.random_stream import first_state, uniform
from nxgrw._engine.quantities.sampling.runs import (
    ARRIVED,
    VACANT,
    Course,
    Runs,
    Sampler,
    begin,
    end,
    leaves_for,
    tally,
    work_in_tree,
)

# A mask: Ctrl-C is looked for once in so many hops.
_CHECK_EVERY = 0xFFFF
# Fitted to the times of lattices and real films with 1 to 300 carriers. A term is one arc.
_WORK_ALONE = 0.2
_WORK_PER_HOP = 0.1
_WORK_PER_TERM = 0.04


def hop_by_hop(course: Course, carriers: int) -> Sampler:
    chain = course.chain
    has_advances = course.advances.any() or course.exit_advances.any()
    if carriers == 1 and chain.exits.any() and not has_advances:
        fill = partial(_run_alone, chain.starts, _alias_tables(chain))
        return Sampler("hops", fill, _WORK_ALONE, 0.0)
    fill = partial(_run_together, course, chain.reversed())
    return Sampler("hops", fill, _WORK_PER_HOP + work_in_tree(carriers), _WORK_PER_TERM)


@kernel
def _alias_tables(chain: Chain) -> tuple[Floats, Ints, Floats]:
    """Walker's tables, to pick a hop in constant time; and each site's mean holding time.

    A site has one slot per arc and one for its exit. A slot holds two targets, and the
    probability of the first.
    """
    starts, targets, rates, exits, _ = chain
    slots = len(rates) + len(exits)
    first_chances = np.empty(slots)
    choices = np.full((slots, 2), ARRIVED, np.int32)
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
    starts: Ints, tables: tuple[Floats, Ints, Floats], runs: Runs, first: int, last: int
) -> None:
    first_chances, choices, holding = tables
    sources = runs.sources
    stop = runs.stop
    for run in range(first, last):
        state = first_state(runs.seeds, run)
        draw, state = uniform(state)
        site = sources[int(draw * len(sources))]
        time = 0.0
        steps = 0
        while steps < runs.budget and site != ARRIVED:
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
        runs.times[run] = time
        runs.steps[run] = steps
        if site == ARRIVED:
            runs.arrivals[run, 0] = time


@inline
def _set_leaf(tree: Floats, carrier: Index, total: float) -> None:
    """A binary tree of the carriers' total rates picks the mover in logarithmic time."""
    node = len(tree) // 2 + carrier
    tree[node] = total
    while node > 1:
        node >>= 1
        tree[node] = tree[2 * node] + tree[2 * node + 1]


@inline
def _refresh(
    starts: Ints,
    targets: Ints,
    rates: Floats,
    exits: Floats,
    occupants: Ints,
    tree: Floats,
    site: Index,
) -> int:
    """Sum the open hops from `site` afresh, so that no rounding builds up. Returns its arcs."""
    total = exits[site]
    for arc in arcs_of(starts, site):
        # A carrier's own image moves out of its way. A factor is quicker here than a branch.
        is_open = (occupants[targets[arc]] == VACANT) | (targets[arc] == site)
        total += rates[arc] * is_open
    _set_leaf(tree, occupants[site], total)
    return starts[site + 1] - starts[site]  # type: ignore[no-any-return]


@kernel
def _run_together(course: Course, arriving: Chain, runs: Runs, first: int, last: int) -> None:
    """A function for one hop would spend most of its time counting references to arrays."""
    starts, targets, rates, exits, _ = course.chain
    advances = course.advances
    arrival_starts = arriving.starts
    origins = arriving.targets
    entered = runs.entered
    stop = runs.stop
    wanted = runs.arrivals.shape[1]
    leaves = leaves_for(runs.carriers)
    tree = np.zeros(2 * leaves)
    sites = np.empty(runs.carriers, np.int64)
    occupants = np.full(len(exits), VACANT, np.int32)
    for run in range(first, last):
        state = begin(runs, run, sites, occupants)
        steps = terms = arrived = bin_ = 0
        time = advance = tallied = 0.0
        edge = runs.edges[0]
        for site in sites:
            terms += _refresh(starts, targets, rates, exits, occupants, tree, site)
        while steps < runs.budget:
            if steps & _CHECK_EVERY == 0 and stop[0]:
                return
            steps += 1

            # Wait. In a box the mean wait gives the same drift as a random one, with less noise.
            if wanted:
                draw, state = uniform(state)
                time -= math.log(1.0 - draw) / tree[1]
            else:
                time += 1 / tree[1]
            if not tree[1] > 0:
                break
            while time > edge:
                tally(runs, run, bin_, advance - tallied)
                tallied = advance
                bin_ += 1
                edge = runs.edges[bin_]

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
            occupants[site] = VACANT

            draw, state = uniform(state)
            mark = draw * tree[node]
            passed = exits[site]
            if mark < passed:
                # It arrives, and is removed.
                target = site
                sites[mover] = ARRIVED
                _set_leaf(tree, mover, 0.0)
                advance += course.exit_advances[site]
                runs.arrivals[run, arrived] = time
                arrived += 1
                if arrived == wanted:
                    break
            else:
                # It hops. Rounding may carry the mark past the last open arc, which is then taken.
                taken = starts[0]
                for arc in range(starts[site], starts[site + 1]):
                    if occupants[targets[np.uint64(arc)]] == VACANT:
                        taken = arc
                        passed += rates[np.uint64(arc)]
                        if mark < passed:
                            break
                target = np.int64(targets[taken])
                occupants[target] = mover
                sites[mover] = target
                advance += advances[taken]
                if not entered[target]:
                    entered[target] = True
                terms += _refresh(starts, targets, rates, exits, occupants, tree, target)

            # Update every carrier that this blocks or frees.
            for changed in (site, target):
                for entry in arcs_of(arrival_starts, changed):
                    other = np.int64(origins[entry])
                    if occupants[other] != VACANT and other != target:
                        terms += _refresh(starts, targets, rates, exits, occupants, tree, other)
        tally(runs, run, bin_, advance - tallied)
        runs.times[run] = time
        runs.advances[run] = advance
        runs.steps[run] = steps
        runs.terms[run] = terms
        end(runs, run, sites, occupants)
