"""Choosing a route by size, structure and memory, and falling back until one gives a proof."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import AccuracyError, InputError, TooLargeError
from nxgrw._base.memory import require_memory
from nxgrw._engine.proof.corrector import Corrector, Stalled
from nxgrw._engine.proof.refinement import Solution, prove, refine_signed
from nxgrw._engine.proof.system import InteractingSystem, System
from nxgrw._engine.routes.aggregation import Aggregation
from nxgrw._engine.routes.backbone import Backbone, backbone_of
from nxgrw._engine.routes.elimination.factors import Elimination, plan_elimination
from nxgrw._engine.routes.elimination.fronts import Fronts, is_thin
from nxgrw._engine.routes.krylov import basis_size
from nxgrw._engine.routes.qmr import QuasiMinimalResidual
from nxgrw._engine.routes.relaxation import OverRelaxation
from nxgrw._engine.routes.spectral.iteration import Spectral
from nxgrw._engine.routes.spectral.pairs import InteractingPair

#: Rounding and averaging the times add tens of roundoffs to any bound. This leaves room for those.
SMALLEST_RTOL = 1e-13
_Result = TypeVar("_Result")
_PRECISE = "elimination in double-double"

# The thresholds below only order the routes; no result depends on them.
# States up to which elimination is the quickest. Several carriers' states fill in faster.
_SMALL_ONE_CARRIER = 2_500
_SMALL_SEVERAL_CARRIERS = 1_000
# The same where the factors serve many solves.
_REUSABLE_FACTORS = 5_000
# The same where, besides, iteration is likely to fail.
_COLD_FACTORS = 40_000
# States of several carriers whose factors fit no memory, so that planning them is a waste.
_HOPELESS_FILL = 300_000
# About a quarter of an hour: `auto` starts no longer elimination.
_MOST_OPERATIONS = {"elimination": 2e13, _PRECISE: 2e12}
# The spread of ln(total rate) up to which a film has no deep traps.
_RELAXATION_RATE_SPREAD = 14
# That from which it is cold.
_COLD_RATE_SPREAD = 20
# The spread of ln(equilibrium weight) up to which the modes fit single precision.
_SPECTRAL_WEIGHT_SPREAD = 70
# That up to which the weights fit a double.
_REPRESENTABLE_SPREAD = 600


def check_request(rtol: float, method: str = "auto") -> None:
    checks.parameter("method", method)
    if not SMALLEST_RTOL <= checks.parameter("rtol", rtol) < 1:
        raise InputError(f"rtol must be at least {SMALLEST_RTOL} and below 1, not {rtol!r}")


class Solver:
    """Solves one system for any number of right-hand sides, keeping the route that works.

    `many_solves` favours factoring, which costs more once and less each time after, and keeps to
    the routes that can also solve with Aᵀ. A solver that it is `like` lends it its order of
    elimination, if their systems differ only in their rates. `many_shifts` says that A + γ will be
    solved too, for many γ, which one backbone serves. `is_rough` says that a few digits will do,
    which iteration gives even for most cold films.
    """

    def __init__(
        self,
        system: System,
        method: str = "auto",
        many_solves: bool = False,
        like: "Solver | None" = None,
        many_shifts: bool = False,
        is_rough: bool = False,
    ) -> None:
        self._method = method
        self._many_solves = many_solves
        self._many_shifts = many_shifts
        self._is_rough = is_rough
        self._like = like
        self.start_over(system)

    def start_over(self, system: System) -> None:
        self.system = system
        self._routes = [self._method]
        if self._method == "auto":
            self._routes = _routes(system, self._many_solves, self._is_rough)
        if self._many_shifts and _is_one_carrier(system) and self._routes[0] == "aggregation":
            self._routes.insert(0, "backbone")
        self._corrector: Corrector | None = None
        self._failures: list[tuple[str, Exception]] = []

    def solve(self, rhs: Floats, rtol: float, transposed: bool = False) -> Solution:
        """A⁻¹·rhs or A⁻ᵀ·rhs, for rhs ≥ 0, proven to `rtol` in every component."""
        system = self.system
        if not np.any(rhs > 0, where=system.active):
            return Solution(np.zeros(system.size), np.zeros(system.size), 0.0, "elimination")

        def proven(corrector: Corrector) -> Solution:
            solution = prove(system, corrector, rhs, rtol, transposed)
            if solution.bound <= rtol:
                return solution
            # Where only rounding kept elimination from the proof, more digits will give it.
            if self._routes[0] == "elimination" and solution.bound < 1:
                self._routes.append(_PRECISE)
            reached = f"{solution.bound:.1e}" if solution.bound < 1 else "nothing"
            raise Stalled(f"proved {reached}, short of {rtol:.1e}")

        return self.attempt(proven)

    def attempt(self, work: Callable[[Corrector], _Result]) -> _Result:
        """`work` on the first route for which it does not raise `Stalled`."""
        # Overflow on a failing route shows up in its bound.
        with np.errstate(all="ignore"):
            while True:
                try:
                    return work(self.corrector())
                except Stalled as error:
                    self._give_up(error.with_traceback(None))

    def solve_signed(
        self, rhs: Floats, transposed: bool = False, start: Solution | None = None
    ) -> Solution:
        """In two doubles, by the route that has worked, with no proof."""
        with np.errstate(all="ignore"):
            return refine_signed(self.system, self.corrector(), rhs, transposed, start)

    def corrector(self) -> Corrector:
        """The first route that has not failed yet."""
        while self._corrector is None:
            try:
                with np.errstate(all="ignore"):
                    self._corrector = self._build(self._routes[0])
            except (AccuracyError, MemoryError, np.linalg.LinAlgError) as error:
                self._give_up(error.with_traceback(None))
        return self._corrector

    def _give_up(self, reason: Exception) -> None:
        self._corrector = None
        self._failures.append((self._routes.pop(0), reason))
        if self._routes:
            return
        if all(isinstance(error, MemoryError) for _, error in self._failures):
            _, first_error = self._failures[0]
            raise TooLargeError(str(first_error))
        tried = "; ".join(f"{route}: {error}" for route, error in self._failures)
        advice = (
            "Try a larger rtol, a smaller system or a higher temperature"
            if self._method == "auto"
            else 'Try method="auto"'
        )
        raise AccuracyError(f"no proven solution for {self.system} ({tried}). {advice}")

    def _build(self, route: str) -> Corrector:
        system = self.system
        if route == "spectral":
            return _spectral(system)
        if route in ("elimination", _PRECISE):
            return self._elimination(route)
        self._require_matrix_memory()
        if route == "relaxation":
            return OverRelaxation(system.explicit)
        if route == "qmr":
            return QuasiMinimalResidual(system.explicit)
        if route == "backbone":
            return Backbone(system.explicit, backbone_of(system))
        aggregation = Aggregation(system.explicit)
        # It is a multigrid, and results keep the name by which it was asked for.
        aggregation.name = route
        return aggregation

    def _elimination(self, route: str) -> Elimination:
        system = self.system
        precise = route == _PRECISE
        fronts = None if precise else self._borrowed_fronts()
        if fronts is None:
            most_operations = _MOST_OPERATIONS[route] if self._method == "auto" else math.inf
            require_memory(72 * system.arc_count, f"eliminating {system}", system.alternative)
            fronts = plan_elimination(system.explicit, most_operations, precise)
        return Elimination(system.explicit, fronts, precise)

    def _borrowed_fronts(self) -> Fronts | None:
        if self._like is None or not isinstance(self._like._corrector, Elimination):
            return None
        ours = self.system.explicit
        theirs = self._like.system.explicit
        has_same_rows = np.array_equal(ours.starts, theirs.starts)
        if has_same_rows and np.array_equal(ours.targets, theirs.targets):
            return self._like._corrector.fronts
        return None

    def _require_matrix_memory(self) -> None:
        system = self.system
        # One carrier's matrix is there already.
        bytes_per_arc = 16 if system.carriers == 1 else 36
        vectors = basis_size(system.size) + 20
        needed = bytes_per_arc * system.arc_count + 8 * vectors * system.size
        require_memory(needed, f"the rate matrix of {system}", system.alternative)


def _is_one_carrier(system: System) -> bool:
    return system.carriers == 1 and not isinstance(system, InteractingSystem)


def _spectral(system: System) -> Corrector:
    if isinstance(system, InteractingSystem):
        alone = system.without_interaction
        if alone.carriers > 2:
            raise InputError('method="spectral" takes at most two carriers that repel')
        return InteractingPair(system, _log_weights(system), _log_weights(alone))
    if system.carriers == 1:
        raise InputError('method="spectral" is for two or more carriers')
    sites = system.chain.size
    # On its way to the modes it passes through the states of every smaller number.
    is_crowded = 2 * system.carriers > sites
    if is_crowded and math.comb(sites, sites // 2) > 10 * system.size + 10**5:
        raise AccuracyError("spectral needs carriers on at most half the sites")
    log_weights = _log_weights(system)
    require_memory(24 * sites**2, f"the modes of {system}", system.alternative)
    return Spectral(system, log_weights)


def _log_weights(system: System) -> Floats:
    if system.log_weights is None:
        raise AccuracyError("spectral needs rates in detailed balance")
    if -system.log_weights.min() * system.carriers > _REPRESENTABLE_SPREAD:
        raise AccuracyError("the equilibrium weights underflow")
    return system.log_weights


def _rate_spread(system: System) -> float:
    return float(np.ptp(np.log(system.site_rates)))


def _suits_spectral(system: System) -> bool:
    log_weights = system.log_weights
    return log_weights is not None and -log_weights.min() < _SPECTRAL_WEIGHT_SPREAD


def _is_worth_factoring(system: System, is_rough: bool) -> bool:
    """For many solves: where the factors are small, or iteration is likely to fail."""
    if system.size <= _REUSABLE_FACTORS:
        return True
    may_stall = not is_rough and _rate_spread(system) >= _COLD_RATE_SPREAD
    return (may_stall and system.size <= _COLD_FACTORS) or is_thin(system.chain)


def _routes(system: System, many_solves: bool, is_rough: bool) -> list[str]:
    """The routes to try, in order. docs/theory.md describes each."""
    if _is_one_carrier(system):
        is_small = system.size <= _SMALL_ONE_CARRIER
        if is_small or (many_solves and _is_worth_factoring(system, is_rough)):
            return ["elimination", "aggregation"]
        return [*_quick_routes(system, many_solves), "aggregation", "elimination"]

    if system.size <= _SMALL_SEVERAL_CARRIERS:
        return ["elimination", "aggregation"]
    last_resort = ["elimination"] if system.size <= _HOPELESS_FILL else []
    if isinstance(system, InteractingSystem):
        alone = system.without_interaction
        if not many_solves and alone.carriers == 2 and _suits_spectral(alone):
            return ["spectral", "aggregation", *last_resort]
        return ["aggregation", *last_resort]
    if _suits_spectral(system):
        return ["spectral", "aggregation", *last_resort]
    if system.log_weights is None:
        return [*_quick_routes(system, many_solves), "aggregation", *last_resort]
    return [*_quick_routes(system, many_solves), "aggregation", "spectral", *last_resort]


def _quick_routes(system: System, many_solves: bool) -> list[str]:
    """Those that need no set-up, and so pay for a single solve on a film with no deep traps."""
    if not many_solves and _rate_spread(system) < _RELAXATION_RATE_SPREAD:
        return ["relaxation"]
    return []
