"""The modes of a block that holds several carriers, and the draws that they allow.

With j carriers a block is a small exclusion graph, whose states s have the Boltzmann weights π_s
and are left at the rates e_s. Its symmetrised generator has the eigenvalues λ_a and the unit
vectors v_a. With u_as = √π_s·v_as, the chance of the state s after the time t, from the state r and
with no attempt to leave before, is

    P_rs(t) = Σ_a u_ar·u_as·exp(−λ_a·t) / π_r.                                              (41)

The rates span many decades, and the slow modes need their own digits. So the generator is factored
as RᵀR by elimination that never subtracts, and Jacobi's rotations make the rows of R orthogonal.

The modes are then checked, from each state, against the exit time that the elimination gives. From
a state that fails, the block is *split*: its carriers take one plain hop, and it starts afresh.

W. K. Grassmann, M. I. Taksar and D. P. Heyman, Oper. Res. 33, 1107 (1985);
J. Demmel and K. Veselić, SIAM J. Matrix Anal. Appl. 13, 1204 (1992).
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Index, Ints, Mask
from nxgrw._base.compiling import inline, kernel, memory_fence
from nxgrw._engine.quantities.sampling.blocks import ALL, OUTWARD, Blocks
from nxgrw._engine.quantities.sampling.random_stream import State, uniform

# The rows of a table. By mode: λ_a, Σ_s u_as, and Σ_s u_as·x_s. By state: e_s, and the sum of the
# positive terms of Σ_a u_as·Σ_r u_ar, or 0 where the block is split. Then u, a row for each mode.
_DECAY, _MASS, _MOMENT, _EXIT, _POSITIVE, _VECTORS = range(6)
# A mode has decayed once it has fallen by e to this power more than the slowest one.
_DECAYED = 28.0
# How closely the modes must give each state's exit time, and the sums of its probabilities.
_CHECKED_TO = 1e-8
# Where the modes nearly cancel, a draw takes many tries. It may take so many for each plain hop
# from its state that it saves.
_TRIES_PER_VISIT = 4.0
# A draw from a table takes as long as one more plain hop for so many of its states.
_STATES_PER_HOP = 5.0
# The cosine up to which two rows are orthogonal. The sweep that finds them so squares it.
_ORTHOGONAL = 1e-10
# Six are usual.
_MOST_SWEEPS = 30


class Modes(NamedTuple):
    """A table for each block and number of carriers, filled in when a run first needs it."""

    #: By number of carriers, and then by block.
    is_solved: Mask
    counts: Ints
    offsets: Ints
    store: Floats
    #: By number of carriers, the masks of the states in rising order; and by mask, its number.
    masks: Ints
    numbers: Ints


def _table_sizes(blocks: Blocks, carriers: int) -> tuple[Ints, Ints]:
    """The states of each table, and the numbers that it stores."""
    most = blocks.members.shape[1]
    held = np.arange(min(most, carriers) + 1)[:, None]
    binomials = np.rint(scipy.special.comb(np.arange(most + 1), held)).astype(np.int64)
    counts = np.ascontiguousarray(binomials[:, blocks.sizes])
    return counts, counts * (counts + _VECTORS)


def bytes_for_modes(blocks: Blocks, carriers: int) -> int:
    """If every table were filled in. Those that no run needs take no memory."""
    _, lengths = _table_sizes(blocks, carriers)
    return 8 * int(lengths.sum())


def unsolved_modes(blocks: Blocks, carriers: int) -> Modes:
    counts, lengths = _table_sizes(blocks, carriers)
    every_mask = np.arange(1 << blocks.members.shape[1])
    bits = np.bitwise_count(every_mask)
    masks = np.zeros((len(counts), counts.max()), np.int64)
    numbers = np.zeros(len(every_mask), np.int16)
    for held in range(len(counts)):
        own = every_mask[bits == held]
        masks[held, : len(own)] = own
        numbers[own] = np.arange(len(own))
    return Modes(
        is_solved=np.zeros(counts.shape, bool),
        counts=counts,
        offsets=np.cumsum(lengths).reshape(lengths.shape) - lengths,
        store=np.empty(lengths.sum()),
        masks=masks,
        numbers=numbers,
    )


@kernel
def solve_block(blocks: Blocks, modes: Modes, block: int, held: int) -> None:
    """Fill in one table. Two threads may do so at once, and then write the same numbers."""
    count = modes.counts[held, block]
    table = np.zeros((_VECTORS + count, count))
    exits = table[_EXIT]

    # The exclusion graph.
    sites = blocks.members[block, : blocks.sizes[block]]
    rates = np.zeros((count, count))
    attempts = np.zeros(count)
    levels = np.zeros(count)
    places = np.zeros(count)
    highest = -math.inf
    for state in range(count):
        mask = modes.masks[held, state]
        for i in range(len(sites)):
            if mask >> i & 1:
                exits[state] += blocks.totals[OUTWARD, sites[i]]
                attempts[state] += blocks.totals[ALL, sites[i]]
                levels[state] += blocks.levels[sites[i]]
                places[state] += blocks.places[sites[i]]
                for j in range(len(sites)):
                    if not mask >> j & 1:
                        after = modes.numbers[mask ^ (1 << i) ^ (1 << j)]
                        rates[state, after] = blocks.inner[sites[i], j]
        highest = max(highest, levels[state])
    roots = np.empty(count)
    for state in range(count):
        roots[state] = math.exp((levels[state] - highest) / 2)

    # Its modes, the slowest first.
    rows, exit_times = _root_factor(rates, exits.copy())
    decays = _orthogonalise(rows)
    for mode in range(count):
        row = 0
        for other in range(count):
            if decays[other] < decays[row]:
                row = other
        table[_DECAY, mode] = decays[row]
        decays[row] = math.inf
        length = math.sqrt(table[_DECAY, mode])
        for state in range(count):
            value = rows[row, state] / length * roots[state]
            table[_VECTORS + mode, state] = value
            table[_MASS, mode] += value
            table[_MOMENT, mode] += value * places[state]
        for state in range(count):
            table[_POSITIVE, state] += max(table[_VECTORS + mode, state] * table[_MASS, mode], 0.0)

    _mark_splits(table, roots, exit_times, attempts)
    offset = modes.offsets[held, block]
    for row in range(len(table)):
        for state in range(count):
            modes.store[offset + row * count + state] = table[row, state]
    memory_fence()
    modes.is_solved[held, block] = True


@kernel
def _root_factor(rates: Floats, exits: Floats) -> tuple[Floats, Floats]:
    """R, and each state's exit time. It uses up its arguments.

    Nothing is subtracted, so the times have a relative error of a few roundings for each state.
    The fastest state goes first, which keeps each entry of R below the first of its row.
    """
    count = len(exits)
    factor = np.zeros((count, count))
    totals = np.zeros(count)
    times = np.ones(count)
    order = np.arange(count)
    for step in range(count):
        for place in range(step, count):
            i = order[place]
            total = exits[i]
            for later in range(step, count):
                total += rates[i, order[later]]
            totals[i] = total
            if total > totals[order[step]]:
                order[place], order[step] = order[step], i
        k = order[step]
        factor[step, k] = math.sqrt(totals[k])
        for place in range(step + 1, count):
            i = order[place]
            share = rates[i, k] / totals[k]
            factor[step, i] = -math.sqrt(rates[k, i]) * math.sqrt(share)
            exits[i] += share * exits[k]
            times[i] += share * times[k]
            for j in range(count):
                rates[i, j] += share * rates[k, j]
            rates[i, i] = rates[i, k] = 0.0
    for step in range(count - 1, -1, -1):
        k = order[step]
        for j in range(count):
            times[k] += rates[k, j] * times[j]
        times[k] /= totals[k]
    return factor, times


@kernel
def _orthogonalise(rows: Floats) -> Floats:
    """Rotate pairs of rows until all are orthogonal, and return their squared lengths.

    Even the least rotation is made, since it gives a slow mode its tiny values on fast states.
    """
    count = len(rows)
    squares = np.zeros(count)
    for _ in range(_MOST_SWEEPS):
        is_done = True
        for p in range(count):
            for q in range(p + 1, count):
                alpha = beta = gamma = 0.0
                for s in range(count):
                    alpha += rows[p, s] * rows[p, s]
                    beta += rows[q, s] * rows[q, s]
                    gamma += rows[p, s] * rows[q, s]
                if gamma == 0:
                    continue
                is_done &= abs(gamma) <= _ORTHOGONAL * math.sqrt(alpha) * math.sqrt(beta)
                # The cotangent of twice the angle, whose square may overflow.
                zeta = (beta - alpha) / (2 * gamma)
                root = math.sqrt(1 + zeta * zeta) if abs(zeta) < 1e8 else abs(zeta)
                tangent = 1 / (zeta + math.copysign(root, zeta))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                sine = tangent * cosine
                upper = rows[p]
                lower = rows[q]
                for s in range(count):
                    above = upper[s]
                    upper[s] = cosine * above - sine * lower[s]
                    lower[s] = sine * above + cosine * lower[s]
        if is_done:
            break
    for p in range(count):
        for s in range(count):
            squares[p] += rows[p, s] * rows[p, s]
    return squares


@kernel
def _mark_splits(table: Floats, roots: Floats, exit_times: Floats, attempts: Floats) -> None:
    """Split the block at the states where its modes are wrong, or slower than plain hops.

    They must give the exit time, and chances that add up to 1 both at the start and at the exit.
    `attempts` is each state's rate of all hops.
    """
    count = len(roots)
    leaving = np.zeros(count)
    hopping = np.zeros(count)
    for mode in range(count):
        for state in range(count):
            leaving[mode] += table[_VECTORS + mode, state] * table[_EXIT, state]
            hopping[mode] += table[_VECTORS + mode, state] * attempts[state]
    for state in range(count):
        at_start = at_exit = time = hops = visits = 0.0
        for mode in range(count):
            value = table[_VECTORS + mode, state]
            weight = value / roots[state] / roots[state]
            at_start += weight * table[_MASS, mode]
            weight /= table[_DECAY, mode]
            at_exit += weight * leaving[mode]
            time += weight * table[_MASS, mode]
            hops += weight * hopping[mode]
            visits += weight * value * attempts[state]
        error = abs(at_start - 1) + abs(at_exit - 1) + abs(time / exit_times[state] - 1)
        tries = table[_POSITIVE, state] / roots[state] / roots[state]
        pays = hops > 1 + count / _STATES_PER_HOP and tries <= _TRIES_PER_VISIT * (1 + visits)
        if not (error <= _CHECKED_TO and pays):
            table[_POSITIVE, state] = 0.0


@inline
def _entry(table: Index, count: Index, row: Index, column: Index) -> np.uint64:
    """A place in the store. Unsigned, which spares Numba a test of its sign."""
    return np.uint64(table + row * count + column)


@inline
def is_split(store: Floats, table: Index, count: Index, start: Index) -> bool:
    return not store[_entry(table, count, _POSITIVE, start)] > 0


@inline
def _amplitudes(
    store: Floats, table: Index, count: Index, start: Index, time: float, amplitudes: Floats
) -> int:
    """Fill in u_ar·exp(−(λ_a − λ_0)·t) for the modes that have not decayed, and count those."""
    slowest = store[_entry(table, count, _DECAY, 0)]
    amplitudes[0] = store[_entry(table, count, _VECTORS, start)]
    alive = 1
    while alive < count:
        exponent = (store[_entry(table, count, _DECAY, alive)] - slowest) * time
        if exponent > _DECAYED:
            break
        amplitudes[alive] = store[_entry(table, count, _VECTORS + alive, start)] * math.exp(
            -exponent
        )
        alive += 1
    return alive


@inline
def draw_wait(
    store: Floats, table: Index, count: Index, start: Index, amplitudes: Floats, state: State
) -> tuple[float, int, State]:
    """The time until a carrier attempts to leave, the terms that this took, and the random stream.

    Its density is a sum of exponentials. The time is drawn from the positive terms, and accepted
    with the ratio of the whole sum to those.
    """
    terms = 0
    while True:
        draw, state = uniform(state)
        mark = draw * store[_entry(table, count, _POSITIVE, start)]
        mode = 0
        while mode < count - 1:
            value = store[_entry(table, count, _VECTORS + mode, start)]
            mark -= max(value * store[_entry(table, count, _MASS, mode)], 0.0)
            if mark < 0:
                break
            mode += 1
        draw, state = uniform(state)
        time = -math.log(1.0 - draw) / store[_entry(table, count, _DECAY, mode)]

        alive = _amplitudes(store, table, count, start, time, amplitudes)
        terms += alive
        whole = positive = 0.0
        for mode in range(alive):
            term = amplitudes[mode] * store[_entry(table, count, _MASS, mode)]
            term *= store[_entry(table, count, _DECAY, mode)]
            whole += term
            positive += max(term, 0.0)
        draw, state = uniform(state)
        if draw * positive <= whole:
            return time, terms, state


@inline
def draw_state(
    store: Floats,
    table: Index,
    count: Index,
    start: Index,
    time: float,
    is_leaving: bool,
    amplitudes: Floats,
    chances: Floats,
    draw: float,
) -> tuple[int, int]:
    """The state after a `time` with no attempt to leave, and the terms that this took.

    If it `is_leaving`, an attempt comes at that time, which favours the states with fast exits.
    """
    alive = _amplitudes(store, table, count, start, time, amplitudes)
    for s in range(np.uint64(count)):
        chances[s] = 0.0
    for mode in range(alive):
        row = _entry(table, count, _VECTORS + mode, 0)
        amplitude = amplitudes[mode]
        for s in range(np.uint64(count)):
            chances[s] += amplitude * store[row + s]
    exits = _entry(table, count, _EXIT, 0)
    total = 0.0
    for s in range(np.uint64(count)):
        total += max(chances[s], 0.0) * (store[exits + s] if is_leaving else 1.0)
        chances[s] = total
    mark = draw * total
    passed = 0
    for s in range(np.uint64(count - 1)):
        passed += chances[s] <= mark
    return passed, alive + (alive + 8) * count // 32


@inline
def mean_place(
    store: Floats, table: Index, count: Index, start: Index, time: float, amplitudes: Floats
) -> float:
    """The mean of the carriers' summed x, after a `time` with no attempt to leave."""
    moment = mass = 0.0
    for mode in range(_amplitudes(store, table, count, start, time, amplitudes)):
        moment += amplitudes[mode] * store[_entry(table, count, _MOMENT, mode)]
        mass += amplitudes[mode] * store[_entry(table, count, _MASS, mode)]
    return moment / mass
