"""Choosing between plain hops and blocks of several sizes, by a race of short trial runs.

The race counts work and reads no clock, and it has random numbers of its own. So the choice depends
on the job alone, and its runs are no part of any sample.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints, sum_by
from nxgrw._base.memory import available_memory
from nxgrw._engine.quantities.sampling.block_modes import (
    Modes,
    bytes_for_modes,
    unsolved_modes,
)
from nxgrw._engine.quantities.sampling.block_runs import block_by_block
from nxgrw._engine.quantities.sampling.blocks import (
    ALL,
    OUTWARD,
    Blocks,
    busiest_arcs,
    cut_into_blocks,
)
from nxgrw._engine.quantities.sampling.hops import hop_by_hop
from nxgrw._engine.quantities.sampling.runs import Course, Runs, Sampler, make

# The size that stands for plain hops.
_HOPS = 1
# Blocks of 8 sites have at most 70 states. Larger ones have up to 120 with so few carriers.
_USUAL = 8
_SMALL = 4
_LARGEST = {1: 16, 2: 16, 3: 10}
# The share of the job's work that one step of the race may take.
_RACE_SHARE = 0.03
# A trial sees about so many independent placements of its carriers.
_PLACEMENTS = 30
# Where blocks already lead, others of another size are likely to pay, and get more room to enter.
_ROOM_ONCE_BLOCKS_LEAD = 5
# The work of a trial in the first round, and its growth from round to round.
_FIRST_ALLOWANCE = 8_000
_GROWTH = 4
# So many flights, or so much work in a box, tell the pace to about a tenth.
_ENOUGH_FLIGHTS = 400
_ENOUGH_WORK = 4e6
# An entrant that is this many times slower than the best drops out.
_HOPELESS = 5
# Blocks must beat hops by this factor, which allows for the noise in the trials.
_MARGIN = 1.2
# An event costs several hops, so blocks must leave out more than this share of the attempts.
_LEAST_INNER_SHARE = 0.7
# The work of a table for each cube of its states; and of a cut, for each arc and in any case.
_WORK_PER_CUBE = 0.05
_WORK_PER_ARC = 0.45
_WORK_PER_CUT = 8_000
# The blocks are cut anew if ln of a flight's duration is off their guess by this much.
_WRONG_DURATION = math.log(4)


class Job(NamedTuple):
    """What the race must know of the sampling that follows it."""

    course: Course
    carriers: int
    #: From a number of runs, the steps of each and a generator, to runs that are yet to be made.
    runs: Callable[[int, int, np.random.Generator], Runs]
    #: How many times the progress of these trial runs the job needs.
    multiple: Callable[[Runs], float]
    #: By site, in any unit: for how long it is occupied in a run that lasts so long.
    occupancy: Callable[[float], Floats]
    #: The fewest runs in a trial.
    trial_size: int = 8
    #: A guess of that duration.
    duration: float = math.inf
    #: The work of finding the occupancy.
    preparation: float = 0.0


class _Entrant(NamedTuple):
    sampler: Sampler
    modes: Modes | None = None

    def table_work(self) -> float:
        """Of the tables that its runs have needed so far."""
        if self.modes is None:
            return 0.0
        return _WORK_PER_CUBE * float((self.modes.counts[self.modes.is_solved] ** 3).sum())

    def table_work_ahead(self, multiple: float) -> float:
        """Longer sampling visits more blocks, and finds more carriers in them."""
        if self.modes is None:
            return 0.0
        visited = max(self.modes.is_solved.any(axis=0).mean(), 1e-9)
        return self.table_work() * max(min(math.sqrt(multiple), 3 / visited) - 1, 0.0)


class Race:
    """For one job, and a `method` that is "hops", "blocks" or "auto"."""

    def __init__(self, job: Job, method: str) -> None:
        self._job = job
        self._allows_hops = method != "blocks"
        self._random = np.random.default_rng(0)
        self._allowance = max(_FIRST_ALLOWANCE, 4.0 * job.trial_size * job.carriers)
        self._duration = job.duration
        self._busiest: Ints | None = None
        # By size: those in the race, their trials in this round, and the work of one flight.
        self._entrants: dict[int, _Entrant] = {}
        self._trials: dict[int, Runs] = {}
        self._flight_work: dict[int, float] = {}
        # The sizes that have yet to enter, and the room that each is known to need.
        sizes = (_USUAL, _LARGEST.get(job.carriers, _USUAL), _SMALL) if method != "hops" else ()
        self._waiting = dict.fromkeys(sizes, 0.0)
        while not self._allows_hops and self._waiting and not self._entrants:
            self._enter(next(iter(self._waiting)), math.inf)
        if not self._entrants:
            self._entrants[_HOPS] = _Entrant(hop_by_hop(job.course, job.carriers))

    def winner(self) -> Sampler:
        """The quickest so far. If the job proves longer, a new call takes the race further."""
        while self._waiting or len(self._entrants) > 1:
            trials = {size: self._trial(size) for size in self._entrants}
            work = self._work_of_the_job(trials)
            best = min(work, key=work.__getitem__)
            if self._tells_the_pace(trials[best]):
                for size in work:
                    if work[size] > _HOPELESS * work[best]:
                        del self._entrants[size]
            room = _RACE_SHARE * work[best]
            if self._admit(room * (1 if best == _HOPS else _ROOM_ONCE_BLOCKS_LEAD), trials[best]):
                continue
            if self._is_over(best, trials[best], room):
                return self._entrants[best].sampler
            self._allowance *= _GROWTH
            self._trials = {}
        (last,) = self._entrants.values()
        return last.sampler

    def _tells_the_pace(self, trial: Runs) -> bool:
        """The start of a flight, before the carriers are trapped, says little about the rest."""
        if _is_in_a_box(trial):
            return self._allowance >= _ENOUGH_WORK / _GROWTH**2
        return self._have_ended(trial)

    def _is_over(self, best: int, trial: Runs, room: float) -> bool:
        """Whether a further round would tell nothing new, or take more work than the `room`."""
        # Each loser would solve about as many tables again.
        wasted = sum(other.table_work() for size, other in self._entrants.items() if size != best)
        is_dear = _GROWTH * self._allowance * len(self._entrants) + wasted > room
        if _is_in_a_box(trial):
            return is_dear or self._allowance >= _ENOUGH_WORK
        is_cut_off = trial.budget < self._steps(best)
        is_enough = _finished(trial) >= _ENOUGH_FLIGHTS
        return is_cut_off or is_enough or (is_dear and self._have_ended(trial))

    def _have_ended(self, trial: Runs) -> bool:
        return _finished(trial) >= self._job.trial_size / 2

    def _steps(self, size: int) -> int:
        """Of one run in a trial, at most."""
        # With its terms, a step takes about twice its own work.
        work_per_step = 2 * self._entrants[size].sampler.work_per_step
        return max(int(self._allowance / self._job.trial_size / work_per_step), 1)

    def _trial(self, size: int) -> Runs:
        if size in self._trials:
            return self._trials[size]
        sampler = self._entrants[size].sampler
        count = int(self._allowance / self._flight_work.get(size, math.inf))
        count = min(max(count, self._job.trial_size), _ENOUGH_FLIGHTS)
        runs = make(sampler, self._job.runs(count, self._steps(size), self._random))
        if _finished(runs):
            self._flight_work[size] = sampler.work(runs) / _finished(runs)
        self._trials[size] = runs
        return runs

    def _work_of_the_job(self, trials: dict[int, Runs]) -> dict[int, float]:
        """By size. Progress is counted in flights, or in time while too few of those have ended."""
        progress = {size: max(_finished(runs), 0.5) for size, runs in trials.items()}
        if not any(map(self._have_ended, trials.values())):
            progress = {size: float(np.median(runs.times)) for size, runs in trials.items()}
        leader = max(progress, key=progress.__getitem__)
        needed = self._job.multiple(trials[leader])
        work = {}
        for size, runs in trials.items():
            entrant = self._entrants[size]
            multiple = needed * (1.0 if size == leader else progress[leader] / progress[size])
            work[size] = multiple * entrant.sampler.work(runs) + entrant.table_work_ahead(multiple)
            work[size] *= 1.0 if size == _HOPS else _MARGIN
        return work

    def _admit(self, room: float, leading: Runs) -> bool:
        """Bring in blocks of further sizes, or cut them anew, if there is `room` for that work."""
        job = self._job
        cutting = _WORK_PER_ARC * len(job.course.advances) + _WORK_PER_CUT
        sizes = []
        has_ended = job.carriers > 1 and _finished(leading) >= 0.9 * len(leading.times)
        if has_ended and self._duration == job.duration:
            duration = float(leading.times.mean())
            in_blocks = [size for size in self._entrants if size != _HOPS]
            redoing = sum(cutting + self._entrants[size].table_work() for size in in_blocks)
            if room > redoing and abs(math.log(self._duration / duration)) > _WRONG_DURATION:
                self._duration = duration
                self._busiest = None
                sizes = in_blocks
        entered = [self._enter(size, math.inf) for size in sizes]
        room -= job.preparation if self._busiest is None else 0.0
        for size in list(self._waiting):
            if room > max(cutting, self._waiting.get(size, math.inf)):
                entered.append(self._enter(size, room))
                room -= cutting
        return any(entered)

    def _enter(self, size: int, room: float) -> bool:
        """Unless such blocks cannot pay, do not fit in memory, or must wait for more `room`."""
        job = self._job
        self._waiting.pop(size, None)
        occupancy = job.occupancy(self._duration)
        if self._busiest is None:
            self._busiest = busiest_arcs(job.course, occupancy)
        blocks = cut_into_blocks(job.course, self._busiest, size)
        outward_share = occupancy @ blocks.totals[OUTWARD] / (occupancy @ blocks.totals[ALL])
        if not blocks.inner.any() or (self._allows_hops and 1 - outward_share < _LEAST_INNER_SHARE):
            # Smaller blocks would do no better.
            self._waiting = {other: need for other, need in self._waiting.items() if other > size}
            return False
        if bytes_for_modes(blocks, job.carriers) > available_memory() / 2:
            return False
        modes = unsolved_modes(blocks, job.carriers)
        needed = _first_table_work(blocks, modes, job.carriers * occupancy / occupancy.sum())
        if needed > room:
            self._waiting[size] = needed
            return False
        self._trials.pop(size, None)
        self._entrants[size] = _Entrant(block_by_block(blocks, modes, job.carriers), modes)
        return True


def _first_table_work(blocks: Blocks, modes: Modes, occupations: Floats) -> float:
    """A guess for one trial, as if each block held a Poisson number of carriers."""
    means = sum_by(blocks.block, occupations, len(blocks.sizes))
    held = np.arange(len(modes.counts))[:, None]
    chances = means**held * np.exp(-means) / scipy.special.factorial(held)
    return _WORK_PER_CUBE * float(((_PLACEMENTS * chances).clip(max=1) * modes.counts**3).sum())


def _is_in_a_box(runs: Runs) -> bool:
    return len(runs.sources) == 0


def _finished(runs: Runs) -> int:
    """How many flights have ended. No run in a box does."""
    return int(np.isfinite(runs.arrivals[:, -1:]).sum())
