"""What all samplers share: the arrays that hold a set of runs, and the threads that fill them.

Each run has its own stream of random numbers, so it does not depend on which thread makes it.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, Mask, sum_by
from nxgrw._base.compiling import inline
from nxgrw._base.memory import require_memory
from nxgrw._base.progress import Progress
from nxgrw._base.threads import thread_count
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.chain import ABSORBING, Chain
from nxgrw._engine.chains.winding import Hops
from nxgrw._engine.quantities.sampling.random_stream import State, draw_seeds, first_state, uniform
from nxgrw._engine.quantities.walk import Walk

#: In place of a carrier.
VACANT = -1
#: In place of a site.
ARRIVED = -1
# The runs' displacements are summed in so many fixed groups, so that threads do not change the
# order of any sum.
_GROUPS = 256
# Pieces of work for each thread. More would even out long runs better, and cost more calls.
_PIECES_PER_THREAD = 8
# So few steps take less time than starting threads does.
_FEW_STEPS = 4_000
# Fitted to the times of 1 to 300 carriers.
_WORK_PER_LEVEL = 0.13
# What an `int64` counts, with room to add.
_MOST_STEPS = 2**62


class Course(NamedTuple):
    """A chain, and how far each of its hops takes a carrier along one axis."""

    chain: Chain
    #: By arc.
    advances: Floats
    #: By site: the mean advance of its hops onto the sinks.
    exit_advances: Floats


def course_around(hops: Hops, advances: Floats) -> Course:
    """That of a periodic box, which no carrier leaves."""
    size, _, heads, rates = hops.arcs
    nothing = np.zeros(size)
    chain = Chain(hops.starts, heads.astype(np.uint32), rates, nothing, nothing)
    return Course(chain, advances, nothing)


def course_across(walk: Walk, arcs: Arcs, heights: Floats | None) -> Course:
    """That of a flight, with no advances unless the `heights` of all sites are given."""
    chain = walk.chain
    if heights is None:
        return Course(chain, np.zeros(len(chain.rates)), np.zeros(chain.size))
    own = heights[walk.sites]
    _, tails, heads, rates = arcs
    last = (walk.numbering[tails] != ABSORBING) & (walk.numbering[heads] == ABSORBING)
    rises = rates[last] * (heights[heads[last]] - heights[tails[last]])
    summed = sum_by(walk.numbering[tails[last]], rises, chain.size)
    exit_advances = summed / np.where(chain.exits > 0, chain.exits, 1.0)
    return Course(chain, own[chain.targets] - own[chain.tails()], exit_advances)


class Runs(NamedTuple):
    """Independent runs: what they start from, and then what a sampler has found, by run.

    A flight starts on the `sources`, and lasts until its row of `arrivals` is full. A run in a
    periodic box has no sources. It starts on its row of `sites`, and leaves its carriers there.
    """

    carriers: int
    sources: Ints
    sites: Ints
    seeds: Ints
    #: A run ends after so many steps at the latest.
    budget: int
    #: Where each bin of time ends. The last ends at infinity.
    edges: Floats
    times: Floats
    #: The carriers' summed advance.
    advances: Floats
    steps: Ints
    #: The terms of the loops within the steps, which with the steps tell the work.
    terms: Ints
    #: The times of arrival, in order; NaN for those that did not come.
    arrivals: Floats
    #: By group of runs: the sum of their advances in each bin, and the sum of the squares.
    moved: Floats
    #: By site: whether a carrier may have been on it.
    entered: Mask
    #: Once this is set, a sampler returns soon.
    stop: Mask


class Sampler(NamedTuple):
    """One way to make runs. Work is counted in plain hops of a few carriers on a cubic lattice."""

    method: str
    #: `fill(runs, first, last)` makes those runs.
    fill: Callable[[Runs, int, int], None]
    work_per_step: float
    work_per_term: float

    def work(self, runs: Runs) -> float:
        steps = float(runs.steps.sum(dtype=float))
        return self.work_per_step * steps + self.work_per_term * float(runs.terms.sum(dtype=float))


def work_in_tree(carriers: int) -> float:
    """Of one step, in the binary tree that tells which of so many carriers moves next."""
    return _WORK_PER_LEVEL * math.log2(carriers)


class Flights(NamedTuple):
    """So many `carriers` start on the `sources`, and a flight lasts until `wanted` have arrived."""

    size: int
    sources: Ints
    carriers: int
    wanted: int
    edges: Floats

    def runs(self, count: int, budget: int, random: np.random.Generator) -> Runs:
        needed = (100 + 24 * self.wanted) * count
        require_memory(needed, f"storing {count:,} runs", "use fewer runs")
        no_sites = np.zeros((0, self.carriers), np.int64)
        return _new_runs(self, no_sites, count, budget, random)


def runs_in_a_box(size: int, sites: Ints, steps: int, random: np.random.Generator) -> Runs:
    """A run of so many `steps` from each row of `sites`."""
    count, carriers = sites.shape
    endless = Flights(size, np.zeros(0, np.int64), carriers, 0, np.array([np.inf]))
    return _new_runs(endless, sites.astype(np.int64), count, steps, random)


def _new_runs(
    flights: Flights, sites: Ints, count: int, budget: int, random: np.random.Generator
) -> Runs:
    return Runs(
        carriers=flights.carriers,
        sources=flights.sources.astype(np.int64),
        sites=sites,
        seeds=draw_seeds(random, count),
        budget=min(budget, _MOST_STEPS),
        edges=flights.edges,
        times=np.zeros(count),
        advances=np.zeros(count),
        steps=np.zeros(count, np.int64),
        terms=np.zeros(count, np.int64),
        arrivals=np.full((count, flights.wanted), np.nan),
        moved=np.zeros((min(count, _GROUPS), 2, len(flights.edges))),
        entered=np.zeros(flights.size, bool),
        stop=np.zeros(1, bool),
    )


def make(sampler: Sampler, runs: Runs) -> Runs:
    """Fill in the `runs` on all threads."""
    count = len(runs.times)
    if count * runs.budget <= _FEW_STEPS:
        sampler.fill(runs, 0, count)
        return runs
    groups = len(runs.moved)
    pieces = min(groups, _PIECES_PER_THREAD * thread_count())
    # Each piece begins with the first run of a group.
    cuts = [-(-(piece * groups // pieces) * count // groups) for piece in range(pieces + 1)]
    with ThreadPoolExecutor(thread_count()) as pool, Progress("sampling", count, "runs") as bar:
        try:
            pending = {pool.submit(sampler.fill, runs, *ends) for ends in pairwise(cuts)}
            shown = 0
            while pending:
                done, pending = wait(pending, timeout=0.2)
                for future in done:
                    future.result()
                finished = int(np.count_nonzero(runs.steps))
                bar.advance(finished - shown)
                shown = finished
        finally:
            runs.stop[0] = True
    return runs


@inline
def begin(runs: Runs, run: int, sites: Ints, occupants: Ints) -> State:
    """Put a run's carriers on their `sites`, and return its random stream.

    Floyd's algorithm draws every set of sources with equal probability.
    """
    state = first_state(runs.seeds, run)
    sources = runs.sources
    for carrier in range(len(sites)):
        if len(sources):
            highest = len(sources) - len(sites) + carrier
            draw, state = uniform(state)
            site = sources[int(draw * (highest + 1))]
            sites[carrier] = site if occupants[site] == VACANT else sources[highest]
        else:
            sites[carrier] = runs.sites[run, carrier]
            runs.entered[sites[carrier]] = True
        occupants[sites[carrier]] = carrier
    return state


@inline
def end(runs: Runs, run: int, sites: Ints, occupants: Ints) -> None:
    """Take the carriers off their `sites`. A run in a box keeps those, to go on from."""
    for carrier in range(len(sites)):
        if sites[carrier] != ARRIVED:
            occupants[sites[carrier]] = VACANT
        if len(runs.sites):
            runs.sites[run, carrier] = sites[carrier]


@inline
def tally(runs: Runs, run: int, bin_: int, advance: float) -> None:
    """Add how far a run's carriers have moved within one bin of time."""
    group = run * len(runs.moved) // len(runs.times)
    runs.moved[group, 0, bin_] += advance
    runs.moved[group, 1, bin_] += advance * advance


@inline
def leaves_for(count: int) -> int:
    """The leaves of the least binary tree that holds so many."""
    leaves = 1
    while leaves < count:
        leaves *= 2
    return leaves
