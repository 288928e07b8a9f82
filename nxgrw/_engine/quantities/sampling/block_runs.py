"""Kinetic Monte Carlo that takes no hop within a block.

Each block that holds carriers has drawn the time of its next attempt to hop out. At the earliest
of those times, its state is drawn, and then the hop. If the target's block holds carriers, its
state is drawn too, given that none of them has tried to leave yet. The hop happens if the target is
vacant, and both blocks start afresh. This is first-passage kinetic Monte Carlo, on fixed domains
that may hold several carriers.

T. Opplestrup et al., Phys. Rev. Lett. 97, 230602 (2006);
M. A. Novotny, Phys. Rev. Lett. 74, 1 (1995), for one absorbing chain.
"""

import math
from functools import partial

import numpy as np

from nxgrw._base.arrays import Floats, Index, Ints
from nxgrw._base.compiling import inline, kernel, memory_fence
from nxgrw._engine.quantities.sampling.block_modes import (
    Modes,
    draw_state,
    draw_wait,
    is_split,
    mean_place,
    solve_block,
)
from nxgrw._engine.quantities.sampling.blocks import ALL, OUTWARD, Blocks
from nxgrw._engine.quantities.sampling.random_stream import uniform
from nxgrw._engine.quantities.sampling.runs import (
    ARRIVED,
    VACANT,
    Runs,
    Sampler,
    begin,
    end,
    leaves_for,
    tally,
    work_in_tree,
)

# A mask: Ctrl-C is looked for once in so many events.
_CHECK_EVERY = 0xFF
# The clock is set back to 0 before a wait under this share of its time, to keep its digits.
_SHORT_WAIT = 1e-8
# In place of a table, for a block that is split, or full.
_NO_TABLE = -1
# Fitted to the times of lattices and real films with 1 to 300 carriers. A term is one mode.
_WORK_PER_EVENT = 1.6
_WORK_PER_TERM = 0.09


def block_by_block(blocks: Blocks, modes: Modes, carriers: int) -> Sampler:
    per_event = _WORK_PER_EVENT + work_in_tree(carriers)
    return Sampler("blocks", partial(_run, blocks, modes), per_event, _WORK_PER_TERM)


@inline
def _set_due(due: Floats, winners: Ints, slot: Index, time: float) -> None:
    """A binary tree holds the slot that is due first under each of its nodes."""
    due[slot] = time
    node = len(due) + slot
    while node > 1:
        node >>= 1
        left = winners[2 * node]
        right = winners[2 * node + 1]
        winners[node] = right if due[right] < due[left] else left


@inline
def _sum_rates(
    totals: Floats, kind: Index, members: Ints, block: Index, mask: Index, sums: Floats
) -> float:
    """The total rate of a block's carriers. It fills in the `sums` up to each of its sites."""
    total = 0.0
    for bit in range(members.shape[1]):
        total += totals[kind, members[block, bit]] * (mask >> bit & 1)
        sums[bit] = total
    return total


@kernel
def _run(blocks: Blocks, modes: Modes, runs: Runs, first: int, last: int) -> None:
    """The inner functions are compiled in place, and so count no references to arrays."""
    sizes, members, block_of, bit_of, _, places, _, starts, targets, windings, sums, totals = blocks
    is_solved, counts, offsets, store, state_masks, numbers = modes
    stop = runs.stop
    entered = runs.entered
    wanted = runs.arrivals.shape[1]
    sites = np.empty(runs.carriers, np.int64)
    occupants = np.full(len(block_of), VACANT, np.int32)
    amplitudes = np.empty(state_masks.shape[1])
    chances = np.empty(state_masks.shape[1])

    # By block: its carriers, their mask when it last started afresh, and its slot while it has any.
    held = np.zeros(len(members), np.int64)
    masks = np.zeros(len(members), np.int64)
    slots = np.zeros(len(members), np.int64)
    # By slot: its block, its table, which hops it attempts, since when, and when the next is due.
    # A hop needs a slot for its target before it gives up its own.
    leaves = leaves_for(runs.carriers + 1)
    block_in = np.zeros(leaves, np.int64)
    tables = np.zeros(leaves, np.int64)
    kinds = np.zeros(leaves, np.int64)
    since = np.zeros(leaves)
    due = np.full(leaves, math.inf)
    winners = np.zeros(2 * leaves, np.int64)
    for node in range(2 * leaves - 1, 0, -1):
        winners[node] = node - leaves if node >= leaves else winners[2 * node]
    # The slots in use come first, and the free ones after them.
    order = np.arange(leaves)
    place_of = np.arange(leaves)
    # The blocks that must start afresh.
    changed = np.empty(runs.carriers + 1, np.int64)

    def add_carrier(site: Index, used: int) -> int:
        """Returns the number of slots in use."""
        block = block_of[site]
        if held[block] == 0:
            slots[block] = order[used]
            block_in[order[used]] = block
            used += 1
        held[block] += 1
        masks[block] |= 1 << bit_of[site]
        return used

    def free_slot(slot: int, used: int) -> int:
        _set_due(due, winners, slot, math.inf)
        other = order[used - 1]
        order[place_of[slot]] = other
        place_of[other] = place_of[slot]
        order[used - 1] = slot
        place_of[slot] = used - 1
        return used - 1

    def look(block: int, now: float, is_leaving: bool, draw: float) -> int:
        """Draw a block's state. Returns the terms that this took."""
        slot = slots[block]
        if held[block] == 0 or tables[slot] == _NO_TABLE:
            return 0
        count = counts[held[block], block]
        start = numbers[masks[block]]
        time = now - since[slot]
        number, terms = draw_state(
            store, tables[slot], count, start, time, is_leaving, amplitudes, chances, draw
        )
        masks[block] = state_masks[held[block], number]
        return terms

    def summed_places(now: float, used: int) -> float:
        """The mean, given all that was drawn, which has less noise than one more draw."""
        total = 0.0
        for place in range(used):
            slot = order[place]
            block = block_in[slot]
            if tables[slot] == _NO_TABLE:
                for bit in range(sizes[block]):
                    total += places[members[block, bit]] * (masks[block] >> bit & 1)
            else:
                count = counts[held[block], block]
                start = numbers[masks[block]]
                total += mean_place(
                    store, tables[slot], count, start, now - since[slot], amplitudes
                )
        return total

    for run in range(first, last):
        state = begin(runs, run, sites, occupants)
        steps = terms = arrived = bin_ = used = 0
        # The time is `epoch + now`. The carriers' advance is `wound` plus their places.
        epoch = now = wound = tallied = 0.0
        for site in sites:
            occupants[site] = VACANT
            wound -= places[site]
            used = add_carrier(site, used)
        for place in range(used):
            changed[place] = block_in[order[place]]
        changes = used
        while True:
            # Start the blocks that have changed afresh.
            for change in range(changes):
                block = changed[change]
                slot = slots[block]
                carriers = held[block]
                if carriers == 0:
                    used = free_slot(slot, used)
                    continue
                count = counts[carriers, block]
                start = numbers[masks[block]]
                tables[slot] = _NO_TABLE
                # A full block has no inner hops to take.
                kinds[slot] = ALL if count > 1 else OUTWARD
                if count > 1:
                    if not is_solved[carriers, block]:
                        solve_block(blocks, modes, block, carriers)
                    memory_fence()
                    if not is_split(store, offsets[carriers, block], count, start):
                        tables[slot] = offsets[carriers, block]
                        kinds[slot] = OUTWARD
                if tables[slot] != _NO_TABLE:
                    wait, taken, state = draw_wait(
                        store, tables[slot], count, start, amplitudes, state
                    )
                    terms += taken
                else:
                    draw, state = uniform(state)
                    total = _sum_rates(totals, kinds[slot], members, block, masks[block], chances)
                    wait = -math.log(1.0 - draw) / total
                if wait < _SHORT_WAIT * now:
                    for other in range(leaves):
                        due[other] -= now
                        since[other] -= now
                    epoch += now
                    now = 0.0
                since[slot] = now
                _set_due(due, winners, slot, now + wait)
            if steps == runs.budget or (wanted and arrived == wanted):
                break
            if steps & _CHECK_EVERY == 0 and stop[0]:
                return
            steps += 1

            # Go to the next attempt.
            slot = winners[1]
            block = block_in[slot]
            if not due[slot] < math.inf:
                epoch = math.inf
                break
            while epoch + due[slot] > runs.edges[bin_]:
                advance = wound + summed_places(max(runs.edges[bin_] - epoch, now), used)
                tally(runs, run, bin_, advance - tallied)
                tallied = advance
                bin_ += 1
            now = due[slot]
            draw, state = uniform(state)
            terms += look(block, now, True, draw)

            if not wanted:
                # A stay that outlasts a site's holding time has sampled whatever that adds.
                for bit in range(members.shape[1]):
                    site = members[block, bit]
                    if not entered[site] and (now - since[slot]) * totals[ALL, site] > 1:
                        entered[site] = True

            # Pick the mover, and its hop.
            kind = kinds[slot]
            total = _sum_rates(totals, kind, members, block, masks[block], chances)
            draw, state = uniform(state)
            bit = 0
            for passed in range(members.shape[1] - 1):
                bit += chances[passed] <= draw * total
            site = members[block, bit]
            draw, state = uniform(state)
            mark = draw * totals[kind, site]
            hop = starts[site]
            for passed in range(np.uint64(starts[site]), np.uint64(starts[site + 1] - 1)):
                hop += sums[kind, passed] <= mark
            target = targets[hop]

            # Take it, if the target is vacant.
            changed[0] = block
            changes = 1
            is_vacant = True
            if target == ARRIVED:
                runs.arrivals[run, arrived] = epoch + now
                arrived += 1
            else:
                onto = block_of[target]
                if onto != block:
                    changed[1] = onto
                    changes = 2
                    draw, state = uniform(state)
                    terms += look(onto, now, False, draw)
                if not entered[target]:
                    entered[target] = True
                # A carrier's own image moves out of its way.
                is_vacant = target == site or not masks[onto] >> bit_of[target] & 1
                if is_vacant and target != site:
                    used = add_carrier(target, used)
            if is_vacant:
                wound += windings[hop]
                if target != site:
                    held[block] -= 1
                    masks[block] ^= 1 << bit

        # Find where the carriers are, and take them off.
        remaining = 0
        while used:
            slot = order[0]
            block = block_in[slot]
            draw, state = uniform(state)
            look(block, now, False, draw)
            for bit in range(members.shape[1]):
                if masks[block] >> bit & 1:
                    sites[remaining] = members[block, bit]
                    wound += places[sites[remaining]]
                    remaining += 1
            held[block] = masks[block] = 0
            used = free_slot(slot, used)
        tally(runs, run, bin_, wound - tallied)
        runs.times[run] = epoch + now
        runs.advances[run] = wound
        runs.steps[run] = steps
        runs.terms[run] = terms
        end(runs, run, sites[:remaining], occupants)
