"""Aggregation multigrid for any chain: no symmetry, no detailed balance, no Boltzmann weights.

States that exchange a carrier quickly merge into a group. With θ_i the time spent on state i, the
rate from the group I to the group J is

    ω_IJ = Σ_{i in I, j in J} θ_i·ω_ij / Σ_{i in I} θ_i.

Every coarse level is thus again a chain with positive rates, built without subtraction, so slow
escapes from deep traps survive on it. The times spent come from the same hierarchy.

G. Horton and S. T. Leutenegger, "A multi-level solution algorithm for steady-state Markov chains",
Perform. Eval. Rev. 22, 191 (1994).
"""

from functools import cached_property, partial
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
# A state keeps so many strong arcs. A hub's would otherwise take a quadratic time to sort.
_MOST_STRONG = 64
# Flows are compared to so many bits, about a tenth. A finer order would scatter neighbours.
_FLOW_BITS = 3
# In place of a group, for a state that mostly exits.
_LEFT_OUT = -1
# The dwell times are good enough once a cycle changes none by more than this logarithm.
_SETTLED = 1.0


class _Level(NamedTuple):
    chain: Chain
    #: By state: its total rate, its group on the next level, and its share of that group's time.
    totals: Floats
    groups: Ints
    shares: Floats


class Aggregation:
    name = "aggregation"

    def __init__(
        self, chain: Chain, shape: Floats | None = None, settled: float = _SETTLED
    ) -> None:
        """`shape` is about proportional to the time spent on each state, where that is known.

        With a good one, fewer cycles serve to build the levels.
        """
        self._chain = chain
        self._levels: list[_Level] = []
        self._arriving: list[Chain] = []
        self._strong = _strong_arcs(chain)
        totals = chain.total_rates()
        dwell = 1 / totals
        if shape is not None:
            # Scaled so that as much leaves by the exits as is supplied.
            dwell = shape * (chain.size / (chain.exits @ shape))
        with Progress("finding traps", unit="cycles") as progress:
            for cycle in range(_MOST_SETUP_CYCLES):
                self._levels.clear()
                before = dwell.copy()
                self._improve_dwell(chain, totals, np.ones(chain.size), dwell, relaxed=cycle > 0)
                progress.advance()
                change = np.abs(np.log(dwell / before)).max()
                if not np.isfinite(change):
                    raise AccuracyError("the times exceed the range of a double")
                if change < settled:
                    break
        del self._strong
        self._visits = self._plan_visits()
        #: Roughly A⁻ᵀ·1.
        self.dwell = dwell

    @cached_property
    def _rough_times(self) -> Floats:
        times = self._cycle(0, np.ones(self._chain.size), transposed=False)
        return np.maximum(times, 1 / self._chain.total_rates())

    def _improve_dwell(
        self, chain: Chain, totals: Floats, supply: Floats, dwell: Floats, relaxed: bool = False
    ) -> None:
        """One cycle toward Aᵀ·dwell = supply, which builds the levels on its way down."""
        if chain.size <= _COARSEST:
            self._eliminate_bottom(chain, supply, dwell)
            return

        # Smooth, and form the groups.
        if not relaxed:
            _relax_dwell(chain, totals, supply, dwell)
        strong = self._strong if chain is self._chain else _strong_arcs(chain)
        busiest_first = highest_bin_first(magnitude_bins(dwell * totals, _FLOW_BITS))
        groups, count = _group(strong, chain.exits, totals, busiest_first)
        if count == chain.size:
            self._eliminate_bottom(chain, supply, dwell)
            return

        # Build the chain of the groups.
        kept = groups != _LEFT_OUT
        coarse_dwell = sum_by(groups[kept], dwell[kept], count)
        shares = np.zeros(chain.size)
        shares[kept] = dwell[kept] / coarse_dwell[groups[kept]]
        self._levels.append(_Level(chain, totals, groups, shares))
        coarse = Chain(*_merge(chain, groups, count, shares), exits_low=np.zeros(count))
        coarse_supply = _merge_supply(chain, groups, count, supply, dwell)

        # Share out what it finds, and smooth again.
        self._improve_dwell(coarse, coarse.total_rates(), coarse_supply, coarse_dwell)
        dwell[kept] = shares[kept] * coarse_dwell[groups[kept]]
        _relax_dwell(chain, totals, supply, dwell)

    def _eliminate_bottom(self, chain: Chain, supply: Floats, dwell: Floats) -> None:
        # Nothing is left where every state mostly exits.
        if not chain.size:
            return
        fronts = one_front(chain.size) if chain.size <= _COARSEST else plan_elimination(chain)
        self._bottom = Elimination(chain, fronts)
        dwell[:] = self._bottom.solve(supply, transposed=True)

    def _plan_visits(self) -> list[int]:
        """By level, how often it visits the next: twice (a W-cycle) where the work still falls."""
        visits = []
        visits_per_cycle = 1
        allowance = float(len(self._chain.rates))
        for level in self._levels[1:]:
            allowance *= _WORK_RATIO
            is_affordable = 2 * visits_per_cycle * len(level.chain.rates) <= allowance
            visits.append(2 if is_affordable else 1)
            visits_per_cycle *= visits[-1]
        return [*visits, 1]

    def _cycle(self, depth: int, rhs: Floats, transposed: bool) -> Floats:
        """Smooth, correct on the next level, and smooth again."""
        if depth == len(self._levels):
            return self._bottom.solve(rhs, transposed) if len(rhs) else rhs
        level = self._levels[depth]
        # A row of Aᵀ holds a state's arriving arcs.
        rows = self._arriving[depth] if transposed else level.chain
        x = np.zeros(len(rhs))
        if transposed:
            residual = _first_sweep(level.chain, level.totals, x, rhs)
        else:
            _sweep(rows, level.totals, x, rhs, backward=False)
            residual = rhs - rows.apply(x)

        coarse_rhs = _restrict(level, residual, transposed)
        coarse = self._cycle(depth + 1, coarse_rhs, transposed)
        if self._visits[depth] == 2:
            coarse_rhs -= self._levels[depth + 1].chain.apply(coarse, transposed)
            coarse += self._cycle(depth + 1, coarse_rhs, transposed)
        _prolong(level, coarse, x, transposed)

        _sweep(rows, level.totals, x, rhs, backward=True)
        return x

    def solve(
        self, rhs: Floats, transposed: bool = False, criteria: StoppingCriteria | None = None
    ) -> Floats:
        criteria = criteria or StoppingCriteria()
        if transposed and not self._arriving:
            self._arriving = [level.chain.reversed() for level in self._levels]
        if criteria.scale is None:
            criteria = criteria._replace(scale=self.dwell if transposed else self._rough_times)
        cycle = partial(self._cycle, 0, transposed=transposed)
        return minimise_error(self._chain, cycle, rhs, transposed, criteria)


@kernel
def _relax_dwell(chain: Chain, totals: Floats, supply: Floats, dwell: Floats) -> None:
    """A Gauss–Seidel sweep on Aᵀ each way, in a form that keeps `dwell` positive."""
    starts, targets, rates, _, _ = chain
    size = len(dwell)
    # What flows in from the states that a sweep reaches later. The first pass only finds that.
    from_later = np.empty(size)
    for sweep in range(3):
        from_earlier = supply.copy() if sweep == 1 else np.zeros(size)
        for step in range(size):
            i = np.uint64(step if sweep == 1 else size - 1 - step)
            if sweep:
                dwell[i] = (from_earlier[i] + from_later[i]) / totals[i]
            from_later[i] = from_earlier[i]
            own = dwell[i]
            for arc in arcs_of(starts, i):
                from_earlier[targets[arc]] += rates[arc] * own


@kernel
def _strong_arcs(chain: Chain) -> tuple[Ints, Ints]:
    """The starts of the rows, and in each the targets of the strong arcs, the fastest first."""
    starts, targets, rates, exits, _ = chain
    strong_starts = np.zeros(len(starts), np.int64)
    strong_targets = np.empty(len(rates), np.uint32)
    row_rates = np.empty(_MOST_STRONG + 1)
    end = 0
    for i in range(len(exits)):
        begin = end
        fastest = 0.0
        for arc in arcs_of(starts, i):
            fastest = max(fastest, rates[arc])
        for arc in arcs_of(starts, i):
            if rates[arc] >= _STRONG * fastest:
                # Insertion sort, in which the slowest falls off the end of a full row.
                place = end - begin
                while place and row_rates[place - 1] < rates[arc]:
                    row_rates[place] = row_rates[place - 1]
                    strong_targets[begin + place] = strong_targets[begin + place - 1]
                    place -= 1
                row_rates[place] = rates[arc]
                strong_targets[begin + place] = targets[arc]
                end = min(end + 1, begin + _MOST_STRONG)
        strong_starts[i + 1] = end
    return strong_starts, strong_targets[:end].copy()


@kernel
def _group(
    strong: tuple[Ints, Ints], exits: Floats, totals: Floats, busiest_first: Ints
) -> tuple[Ints, int]:
    """Each state's group, and their number. States gather around busier ones, the roots."""
    starts, targets = strong
    size = len(totals)

    # First pass: join the first root among the strong targets, or become a root.
    roots = np.full(size, _LEFT_OUT)
    has_members = np.zeros(size, np.bool_)
    for i in busiest_first:
        if exits[i] > _MOSTLY_EXITS * totals[i]:
            continue
        roots[i] = i
        for arc in arcs_of(starts, i):
            j = targets[arc]
            if roots[j] == j:
                roots[i] = j
                has_members[j] = True
                break

    # Second pass: a root that is alone may also join through a member from the first pass.
    joined_late = np.zeros(size, np.bool_)
    for i in busiest_first:
        if roots[i] != i or has_members[i]:
            continue
        for arc in arcs_of(starts, i):
            j = targets[arc]
            if roots[j] != _LEFT_OUT and not joined_late[j]:
                roots[i] = roots[j]
                has_members[roots[j]] = True
                joined_late[i] = True
                break

    groups = np.full(size, _LEFT_OUT, np.int32)
    count = 0
    for i in range(size):
        if roots[i] == i:
            groups[i] = count
            count += 1
    for i in range(size):
        if roots[i] != _LEFT_OUT:
            groups[i] = groups[roots[i]]
    return groups, count


@kernel
def _merge(
    chain: Chain, groups: Ints, count: int, shares: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    """The starts, targets, rates and exits of the chain of groups."""
    starts, targets, rates, exits, _ = chain
    # Each group's members, as a linked list.
    last_member = np.full(count, -1)
    previous_member = np.empty(len(groups), np.int64)
    for i in range(len(groups)):
        if groups[i] != _LEFT_OUT:
            previous_member[i] = last_member[groups[i]]
            last_member[groups[i]] = i

    new_starts = np.zeros(count + 1, np.int64)
    new_targets = np.empty(len(rates) + 1, np.uint32)
    new_rates = np.empty(len(rates))
    new_exits = np.empty(count)
    # One group's rate to each other, and the latest group that had one. The last place stands for
    # the states that are left out.
    sums = np.zeros(count + 1)
    seen_by = np.full(count + 1, -1)
    places = np.empty(len(groups), np.uint32)
    for i in range(len(groups)):
        places[i] = count if groups[i] == _LEFT_OUT else groups[i]
    end = np.uint64(0)
    for group in range(count):
        begin = end
        seen_by[group] = seen_by[count] = group
        i = last_member[group]
        while i >= 0:
            share = shares[i]
            sums[count] += share * exits[i]
            for arc in arcs_of(starts, i):
                other = places[targets[arc]]
                sums[other] += share * rates[arc]
                # Written anyway and kept if new, since a branch would often be mispredicted.
                new_targets[end] = other
                end += np.uint64(seen_by[other] != group)
                seen_by[other] = group
            i = previous_member[i]
        for arc in range(begin, end):
            new_rates[arc] = sums[new_targets[arc]]
            sums[new_targets[arc]] = 0.0
        new_exits[group] = sums[count]
        sums[group] = sums[count] = 0.0
        new_starts[group + 1] = end
    return new_starts, new_targets[:end].copy(), new_rates[:end].copy(), new_exits


@kernel
def _merge_supply(chain: Chain, groups: Ints, count: int, supply: Floats, dwell: Floats) -> Floats:
    """By group, its members' supply and what arrives from the states that are left out."""
    starts, targets, rates, _, _ = chain
    merged = np.zeros(count)
    for i in range(len(groups)):
        if groups[i] != _LEFT_OUT:
            merged[groups[i]] += supply[i]
            continue
        for arc in arcs_of(starts, i):
            if groups[targets[arc]] != _LEFT_OUT:
                merged[groups[targets[arc]]] += rates[arc] * dwell[i]
    return merged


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
def _first_sweep(chain: Chain, totals: Floats, x: Floats, rhs: Floats) -> Floats:
    """A forward sweep on Aᵀ from x = 0. Returns the residual.

    That is what flows into each state after the sweep has passed it.
    """
    starts, targets, rates, _, _ = chain
    inflow = rhs.copy()
    for i in range(len(x)):
        own = inflow[i] / totals[i]
        x[i] = own
        inflow[i] = 0.0
        for arc in arcs_of(starts, i):
            inflow[targets[arc]] += rates[arc] * own
    return inflow


@kernel
def _restrict(level: _Level, residual: Floats, transposed: bool) -> Floats:
    groups = level.groups
    shares = level.shares
    coarse = np.zeros(groups.max() + 1)
    for i in range(len(groups)):
        if groups[i] != _LEFT_OUT:
            coarse[groups[i]] += residual[i] if transposed else shares[i] * residual[i]
    return coarse


@kernel
def _prolong(level: _Level, coarse: Floats, x: Floats, transposed: bool) -> None:
    groups = level.groups
    shares = level.shares
    for i in range(len(groups)):
        if groups[i] != _LEFT_OUT:
            x[i] += shares[i] * coarse[groups[i]] if transposed else coarse[groups[i]]
