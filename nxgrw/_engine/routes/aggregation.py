"""Aggregation multigrid for any chain: no symmetry, no detailed balance, no Boltzmann weights.

States that exchange a carrier quickly merge into a group. With θ_i the time spent on state i, the
rate from the group I to the group J is

    ω_IJ = Σ_{i in I, j in J} θ_i·ω_ij / Σ_{i in I} θ_i.

Every coarse level is thus again a chain with positive rates, built without subtraction, so slow
escapes from deep traps survive on it. The times spent come from the same hierarchy.

G. Horton and S. T. Leutenegger, "A multi-level solution algorithm for steady-state Markov chains",
Perform. Eval. Rev. 22, 191 (1994).
"""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._base.compiling import kernel
from nxgrw._base.errors import AccuracyError
from nxgrw._base.progress import Progress
from nxgrw._engine.chains.binning import highest_bin_first, magnitude_bins
from nxgrw._engine.chains.chain import Chain, arcs_of
from nxgrw._engine.proof.corrector import StoppingCriteria
from nxgrw._engine.routes.elimination.factors import Elimination, plan_elimination
from nxgrw._engine.routes.elimination.fronts import one_front
from nxgrw._engine.routes.krylov import minimise_error

# A level this small is eliminated, as a dense matrix, in about a millisecond.
_COARSEST = 200
# The dwell times usually settle in a few cycles; cold films take more.
_MOST_SETUP_CYCLES = 40
# Each level may cost this share of the one above, so that the sum over levels stays bounded.
_WORK_RATIO = 0.85
# Smoothing alone settles a state of whose rate this share is exits.
_MOSTLY_EXITS = 2 / 3
# An arc is strong if it has this share of its tail's fastest rate.
_STRONG = 0.5
# Flows are compared to so many bits, about a tenth. A finer order would scatter neighbours.
_FLOW_BITS = 3
_LEFT_OUT = -1
# The dwell times are good enough once a cycle changes none by more than this logarithm.
_SETTLED = 1.0


class _Level(NamedTuple):
    chain: Chain
    totals: Floats
    groups: Ints
    shares: Floats


class Aggregation:
    name = "aggregation"

    def __init__(self, chain: Chain, shape: Floats | None = None) -> None:
        """`shape` is about proportional to the time spent on each state, where that is known."""
        self._chain = chain
        self._levels: list[_Level] = []
        self._arriving: list[Chain] = []
        totals, self._strong = chain.total_rates(), _strong_arcs(chain)
        dwell = 1 / totals if shape is None else shape * (chain.size / (chain.exits @ shape))
        with Progress("finding traps", unit="cycles") as progress:
            for cycle in range(_MOST_SETUP_CYCLES):
                self._levels.clear()
                before = dwell.copy()
                self._improve_dwell(chain, totals, np.ones(chain.size), dwell, cycle > 0)
                progress.advance()
                change = np.abs(np.log(dwell / before)).max()
                if not np.isfinite(change):
                    raise AccuracyError("the times exceed the range of a double")
                if change < _SETTLED:
                    break
        del self._strong
        self._visits = self._plan_visits()
        self._dwell = dwell
        self._rough_times = np.maximum(self._cycle(0, np.ones(chain.size), False), 1 / totals)

    def _improve_dwell(
        self, chain: Chain, totals: Floats, supply: Floats, dwell: Floats, relaxed: bool = False
    ) -> None:
        """One cycle toward Aᵀ·dwell = supply, which builds the levels on its way down."""
        if chain.size > _COARSEST:
            if not relaxed:
                _relax_dwell(chain, totals, supply, dwell)
            strong = self._strong if chain is self._chain else _strong_arcs(chain)
            busiest_first = highest_bin_first(magnitude_bins(dwell * totals, _FLOW_BITS))
            groups, count = _group(strong, chain.exits, totals, busiest_first)
            if count < chain.size:
                kept = groups != _LEFT_OUT
                merged = sum_by(groups[kept], dwell[kept], count)
                shares = np.zeros(chain.size)
                shares[kept] = dwell[kept] / merged[groups[kept]]
                self._levels.append(_Level(chain, totals, groups, shares))
                *arrays, fed = _merge(chain, groups, count, shares, supply, dwell)
                coarse = Chain(*arrays, np.zeros(count))  # type: ignore[call-arg]
                self._improve_dwell(coarse, coarse.total_rates(), fed, merged)
                dwell[kept] = shares[kept] * merged[groups[kept]]
                _relax_dwell(chain, totals, supply, dwell)
                return
        # Nothing is left where every state mostly exits.
        if chain.size:
            fronts = one_front(chain.size) if chain.size <= _COARSEST else plan_elimination(chain)
            self._bottom = Elimination(chain, fronts)
            dwell[:] = self._bottom.solve(supply, transposed=True)

    def _plan_visits(self) -> list[int]:
        """Visit a coarse level twice wherever that keeps the work per level falling."""
        visits, repeats, allowance = [], 1, float(len(self._chain.rates))
        for level in self._levels[1:]:
            allowance *= _WORK_RATIO
            visits.append(2 if 2 * repeats * len(level.chain.rates) <= allowance else 1)
            repeats *= visits[-1]
        return [*visits, 1]

    def _cycle(self, depth: int, rhs: Floats, transposed: bool) -> Floats:
        """Smooth, correct on the next level, and smooth again."""
        if depth == len(self._levels):
            return self._bottom.solve(rhs, transposed) if len(rhs) else rhs
        level = self._levels[depth]
        below = self._levels[depth + 1].chain if self._visits[depth] == 2 else None
        # A row of Aᵀ holds a state's arriving arcs.
        rows, x = self._arriving[depth] if transposed else level.chain, np.zeros(len(rhs))
        if transposed:
            residual = _first_sweep(rows, level.totals, x, rhs)
        else:
            _sweep(rows, level.totals, x, rhs, False)
            residual = rhs - rows.apply(x)
        coarse_rhs = _restrict(level, residual, transposed)
        coarse = self._cycle(depth + 1, coarse_rhs, transposed)
        if below is not None:
            coarse_rhs -= below.apply(coarse, transposed)
            coarse += self._cycle(depth + 1, coarse_rhs, transposed)
        _prolong(level, coarse, x, transposed)
        _sweep(rows, level.totals, x, rhs, True)
        return x

    def solve(
        self, rhs: Floats, transposed: bool = False, criteria: StoppingCriteria | None = None
    ) -> Floats:
        criteria = criteria or StoppingCriteria()
        if transposed and not self._arriving:
            self._arriving = [level.chain.reversed() for level in self._levels]
        if criteria.scale is None:
            criteria = criteria._replace(scale=self._dwell if transposed else self._rough_times)
        return minimise_error(
            self._chain, lambda r: self._cycle(0, r, transposed), rhs, transposed, criteria
        )


@kernel
def _relax_dwell(chain: Chain, totals: Floats, supply: Floats, dwell: Floats) -> None:
    """A Gauss–Seidel sweep on Aᵀ each way, in a form that keeps `dwell` positive."""
    starts, targets, rates, _, _ = chain
    size = len(dwell)
    for backward in (False, True):
        inflow = supply.copy()
        for i in range(size):
            for arc in arcs_of(starts, i):
                inflow[targets[arc]] += rates[arc] * dwell[i] * ((targets[arc] > i) == backward)
        for step in range(size):
            i = size - 1 - step if backward else step
            dwell[i] = own = inflow[i] / totals[i]
            for arc in arcs_of(starts, i):
                inflow[targets[arc]] += rates[arc] * own


@kernel
def _strong_arcs(chain: Chain) -> tuple[Ints, Ints]:
    """By state, the targets of its strong arcs, the fastest first."""
    starts, targets, rates, exits, _ = chain
    ends = np.zeros(len(starts), np.int64)
    kept, sizes = np.empty(len(rates), np.uint32), np.empty(len(rates) and np.diff(starts).max())
    end = 0
    for i in range(len(exits)):
        fastest, begin = 0.0, end
        for arc in arcs_of(starts, i):
            fastest = max(fastest, rates[arc])
        for arc in arcs_of(starts, i):
            if rates[arc] >= _STRONG * fastest:
                place = end - begin
                while place and sizes[place - 1] < rates[arc]:
                    sizes[place], kept[begin + place] = sizes[place - 1], kept[begin + place - 1]
                    place -= 1
                sizes[place], kept[begin + place] = rates[arc], targets[arc]
                end += 1
        ends[i + 1] = end
    return ends, kept[:end].copy()


@kernel
def _group(
    strong: tuple[Ints, Ints], exits: Floats, totals: Floats, busiest_first: Ints
) -> tuple[Ints, int]:
    """Gather states around busier ones that they hop to strongly."""
    starts, targets = strong
    size = len(totals)
    leaders = np.full(size, _LEFT_OUT)
    followed, late = np.zeros(size, np.bool_), np.zeros(size, np.bool_)
    for second_pass in (False, True):
        for state in busiest_first:
            i = np.int64(state)
            if exits[i] > _MOSTLY_EXITS * totals[i] or (
                second_pass and (followed[i] or leaders[i] != i)
            ):
                continue
            chosen = i
            for arc in arcs_of(starts, i):
                j = np.int64(targets[arc])
                # A state left alone by the first pass may join through a follower.
                open_to_join = leaders[j] == j or (second_pass and not late[j])
                if leaders[j] != _LEFT_OUT and open_to_join:
                    chosen = leaders[j]
                    break
            leaders[i] = i
            if chosen != i:
                leaders[i], followed[chosen], late[i] = chosen, True, second_pass
    groups, count = np.full(size, _LEFT_OUT, np.int32), 0
    for i in range(size):
        if leaders[i] == i:
            groups[i] = count
            count += 1
    for i in range(size):
        if leaders[i] != _LEFT_OUT:
            groups[i] = groups[leaders[i]]
    return groups, count


@kernel
def _merge(
    chain: Chain, groups: Ints, count: int, shares: Floats, supply: Floats, dwell: Floats
) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    """The arcs and exits of the chain of groups, and the supply that feeds it."""
    starts, targets, rates, exits, _ = chain
    heads, links = np.full(count, -1), np.empty(len(groups), np.int64)
    fed = np.zeros(count)
    for i in range(len(groups)):
        if groups[i] != _LEFT_OUT:
            links[i], heads[groups[i]] = heads[groups[i]], i
            fed[groups[i]] += supply[i]
        else:
            for arc in arcs_of(starts, i):
                if groups[targets[arc]] != _LEFT_OUT:
                    fed[groups[targets[arc]]] += rates[arc] * dwell[i]
    new_starts, new_exits = np.zeros(count + 1, np.int64), np.zeros(count)
    new_targets, new_rates = np.empty(len(rates), np.uint32), np.empty(len(rates))
    slots = np.full(count, -1)
    end = 0
    for group in range(count):
        begin, i = end, heads[group]
        while i >= 0:
            new_exits[group] += shares[i] * exits[i]
            for arc in arcs_of(starts, i):
                other, rate = groups[targets[arc]], shares[i] * rates[arc]
                if other == _LEFT_OUT:
                    new_exits[group] += rate
                elif other != group:
                    if slots[other] < begin:
                        slots[other], new_targets[end], new_rates[end] = end, other, 0.0
                        end += 1
                    new_rates[slots[other]] += rate
            i = links[i]
        new_starts[group + 1] = end
    return new_starts, new_targets[:end].copy(), new_rates[:end].copy(), new_exits, fed


@kernel
def _sweep(rows: Chain, totals: Floats, x: Floats, rhs: Floats, backward: bool) -> None:
    """A Gauss–Seidel sweep."""
    starts, targets, rates, _, _ = rows
    for step in range(len(x)):
        i = len(x) - 1 - step if backward else step
        total = rhs[i]
        for arc in arcs_of(starts, i):
            total += rates[arc] * x[targets[arc]]
        x[i] = total / totals[i]


@kernel
def _first_sweep(rows: Chain, totals: Floats, x: Floats, rhs: Floats) -> Floats:
    """A forward sweep from x = 0, for rows in rising order of their columns; and its residual.

    The sweep reads the lower triangle alone, and the residual the upper.
    """
    starts, columns, rates, _, _ = rows
    middles, residual = np.empty(len(x), np.uint64), np.empty(len(x))
    for i in range(len(x)):
        total, arc, end = rhs[i], np.uint64(starts[i]), np.uint64(starts[i + 1])
        while arc < end and columns[arc] < i:
            total += rates[arc] * x[columns[arc]]
            arc += np.uint64(1)
        x[i], middles[i] = total / totals[i], arc
    for i in range(len(x)):
        total = 0.0
        for upper in range(middles[i], np.uint64(starts[i + 1])):
            total += rates[upper] * x[columns[upper]]
        residual[i] = total
    return residual


@kernel
def _restrict(level: _Level, residual: Floats, transposed: bool) -> Floats:
    groups, shares = level.groups, level.shares
    coarse = np.zeros(groups.max() + 1)
    for i in range(len(groups)):
        if groups[i] != _LEFT_OUT:
            coarse[groups[i]] += residual[i] if transposed else shares[i] * residual[i]
    return coarse


@kernel
def _prolong(level: _Level, coarse: Floats, x: Floats, transposed: bool) -> None:
    groups, shares = level.groups, level.shares
    for i in range(len(groups)):
        if groups[i] != _LEFT_OUT:
            x[i] += shares[i] * coarse[groups[i]] if transposed else coarse[groups[i]]
