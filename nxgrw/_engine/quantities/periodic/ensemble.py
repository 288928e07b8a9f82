"""Many periodic boxes that have the same hops and differ in their rates: steady, and with decay.

These are samples for an estimate, so nothing is proven and no diffusion is found. The occupation is
the time spent on each site between two visits to an anchor (see `chains.anchor`).
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from nxgrw._base.arrays import Floats, sum_by
from nxgrw._base.errors import AccuracyError
from nxgrw._engine.chains.anchor import anchor_at
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.chain import Chain, build_chain
from nxgrw._engine.chains.winding import Hops, sum_along, unwound
from nxgrw._engine.proof.corrector import StoppingCriteria
from nxgrw._engine.proof.system import System
from nxgrw._engine.routes.aggregation import Aggregation
from nxgrw._engine.routes.cost import Use, fronts_that_pay
from nxgrw._engine.routes.elimination.factors import Elimination
from nxgrw._engine.routes.elimination.fronts import Fronts
from nxgrw._engine.routes.solver import Solver

# A pattern serves some tens of boxes, each with a rough solve or two.
_USE = Use(solves=30, matrices=30)
# Each correction cuts the error by this factor. A guess that is decades off needs three or four.
_REDUCTION = 1e-3
_MOST_CORRECTIONS = 10
# With decay, a short correction checks a full one, and may move no time by more than this share.
_CHECKING_REDUCTION = 0.3
_DECAY_RTOL = 1e-2
# In ln(time). A hierarchy that moves its guess by more is built again, since one from a guess that
# was many decades off took 50 times the iterations.
_SETTLED_WITH_DECAY = 5.0
# One pair of those corrections mostly does. If three do not, rounding is in the way.
_MOST_CHECKS = 3
# The drive over the longest hop, below which it is weak. For 1 nm at 300 K that is 2.6e6 V/m.
_WEAK_BIAS = 0.1


class SharedPattern:
    """The order of elimination is found once, for all the rates that `hops` may be given."""

    def __init__(self, hops: Hops) -> None:
        self.hops = hops
        self._links = hops.arcs._replace(rates=np.ones(len(hops.steps)))
        self._fronts = fronts_that_pay(anchor_at(self._links, 0).chain, _USE)

    @cached_property
    def _closed_fronts(self) -> Fronts | None:
        """For the chain with no anchor."""
        return fronts_that_pay(_closed_chain(self._links), _USE) if self._fronts else None

    def occupation(self, rates: Floats, guess: Floats, rtol: float) -> Floats:
        """To about `rtol` on each site. `guess` is roughly in proportion to it."""
        arcs = self.hops.arcs._replace(rates=rates)
        if arcs.size == 1:
            return np.ones(1)
        with np.errstate(all="ignore"):
            if self._fronts:
                anchor = 0
                chain, _, supply = anchor_at(arcs, anchor)
                times = Elimination(chain, self._fronts).solve(supply, transposed=True)
            else:
                # Any anchor serves elimination, but iteration needs one that is often visited.
                visits = sum_by(arcs.tails, guess[arcs.tails] * rates, arcs.size)
                anchor = int(visits.argmax())
                chain, sites, supply = anchor_at(arcs, anchor)
                times = _iterate(chain, supply, guess[sites] / guess[anchor], rtol)
        occupation = np.insert(times, anchor, 1.0)
        if not (np.isfinite(occupation).all() and occupation.min() > 0):
            raise AccuracyError("the occupations exceed the range of a double")
        occupation /= occupation.max()
        return occupation / occupation.sum()

    def current(self, flows: Floats) -> Floats:
        """The sum of flow times vector over all hops."""
        hops = unwound(self.hops, flows).hops
        return flows @ hops.steps @ hops.basis


class DecayingWalk:
    """Walkers start evenly on all sites of a periodic box, and decay at a rate s.

    With one s on all sites, the times that they spend are the Laplace transforms of their
    occupations: (s + Aᵀ)·p = 1/n.
    """

    def __init__(
        self,
        pattern: SharedPattern,
        rates: Floats,
        occupation: Floats,
        advances: Floats,
        direction: Floats,
        drive: float = math.inf,
    ) -> None:
        """The hops make their `advances` along the `direction`; `occupation` is the steady one.

        A hop is exp(`drive` × its advance) times as likely against its reverse as it is at rest.
        """
        arcs = pattern.hops.arcs._replace(rates=rates)
        self._chain = _closed_chain(arcs)
        self._fronts = pattern._closed_fronts
        # A hop's advance is its winding plus a rise in height. The busiest hops do not wind, so
        # their flows, which would cancel, never enter the sum.
        hops, tree = unwound(pattern.hops, occupation[arcs.tails] * rates)
        windings = hops.steps @ (hops.basis @ direction)
        self._winding_velocities = sum_by(arcs.tails, rates * windings, arcs.size)
        self._heights = sum_along(tree, arcs.heads, (advances - windings)[:, None]).ravel()
        self._occupation = occupation

        # As walkers settle in a small box they move a little by chance, with or without a drive.
        # That can outweigh a weak one, so the same walk at rest is subtracted.
        self._at_rest = None
        self._rtol = _DECAY_RTOL
        bias = drive * np.abs(advances).max()
        if bias < _WEAK_BIAS:
            resting = rates * np.exp(-drive * advances / 2)
            self._at_rest = DecayingWalk(pattern, resting, occupation, advances, direction)
            self._rtol *= bias / _WEAK_BIAS

    @cached_property
    def steady(self) -> Floats:
        """The `slownesses` with no decay."""
        return self._occupation / (self._occupation @ self._winding_velocities)  # type: ignore[no-any-return]

    def slownesses(self, decays: Floats | float, guess: Floats) -> Floats:
        """By site, the time spent there over the distance travelled. `guess` is about as those."""
        times, travelled = self._solve(decays, guess, self._rtol)
        if self._at_rest is not None:
            travelled -= self._at_rest._solve(decays, times, self._rtol)[1]
        return times / travelled

    def _solve(self, decays: Floats | float, guess: Floats, rtol: float) -> tuple[Floats, float]:
        """The time spent on each site, and the distance travelled."""
        chain = self._chain.with_decay(decays)
        starts = np.full(chain.size, 1 / chain.size)
        guess = np.abs(guess)
        with np.errstate(all="ignore"):
            if self._fronts:
                times = Elimination(chain, self._fronts).solve(starts, transposed=True)
            else:
                times = _iterate_with_decay(chain, starts, guess, rtol)
        ends = chain.exits * times
        return times, float(times @ self._winding_velocities + self._heights @ (ends - starts))


def _closed_chain(arcs: Arcs) -> Chain:
    return build_chain(arcs.tails, arcs.heads, arcs.rates, np.arange(arcs.size))


def _iterate(chain: Chain, supply: Floats, guess: Floats, rtol: float) -> Floats:
    """An iteration is trusted once a further correction moves no time by more than `rtol`."""
    with suppress(AccuracyError):
        hierarchy = Aggregation(chain, guess)
        times = guess.copy()
        for _ in range(_MOST_CORRECTIONS):
            if _correct(hierarchy, chain, supply, times, _REDUCTION) < rtol:
                return times
    return _solve_surely(chain, supply, rtol)


def _iterate_with_decay(chain: Chain, starts: Floats, guess: Floats, rtol: float) -> Floats:
    """For even `starts`, whose times the hierarchy has roughly found as it was built."""
    with suppress(AccuracyError):
        hierarchy = Aggregation(chain, guess, _SETTLED_WITH_DECAY)
        times = hierarchy.dwell / chain.size
        for _ in range(_MOST_CHECKS):
            _correct(hierarchy, chain, starts, times, _REDUCTION)
            if _correct(hierarchy, chain, starts, times, _CHECKING_REDUCTION) < rtol:
                return times
    return _solve_surely(chain, starts, _DECAY_RTOL * rtol)


def _correct(
    hierarchy: Aggregation, chain: Chain, supply: Floats, times: Floats, reduction: float
) -> float:
    """The `times`, in place. Returns the largest relative change."""
    criteria = StoppingCriteria(reduction, scale=np.abs(times) + 1e-290)
    residual = supply - chain.apply(times, transposed=True)
    change = hierarchy.solve(residual, transposed=True, criteria=criteria)
    times += change
    # An iteration that breaks down returns no change at all.
    if not (change.any() and (times > 0).all()):
        return math.inf
    return float(np.abs(change / times).max())


def _solve_surely(chain: Chain, supply: Floats, rtol: float) -> Floats:
    solver = Solver(System(chain), use=Use(solves=3))
    return solver.solve(supply, rtol, transposed=True).values
