"""Choosing a route by its cost, and falling back until one gives a proof."""

import math
from collections.abc import Callable
from functools import cache, partial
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
from nxgrw._engine.routes.cost import Costs, Use
from nxgrw._engine.routes.elimination.factors import Elimination, plan_elimination, require_room
from nxgrw._engine.routes.elimination.fronts import ONE_FRONT, Fronts
from nxgrw._engine.routes.krylov import basis_size
from nxgrw._engine.routes.qmr import QuasiMinimalResidual
from nxgrw._engine.routes.relaxation import OverRelaxation
from nxgrw._engine.routes.spectral.iteration import Spectral
from nxgrw._engine.routes.spectral.pairs import InteractingPair

#: Rounding and averaging the times add tens of roundoffs to any bound. This leaves room for those.
SMALLEST_RTOL = 1e-13
_Result = TypeVar("_Result")
_PRECISE = "elimination in double-double"

# Elimination, if its plan proves cheaper than iteration.
_IF_CHEAP = "elimination, if cheap"
_ONCE = Use()

# The thresholds below only order the routes; no result depends on them.
# About a quarter of an hour: `auto` starts no longer elimination.
_MOST_OPERATIONS = {"elimination": 2e13, _PRECISE: 2e12}
# Seconds. Several carriers' states are not even listed for an elimination that should take longer.
_HOPELESS = 1e4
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

    Its `use` decides between the routes. For any but the default it keeps to those that can also
    solve with Aᵀ. More than one matrix stands for A + γ with many γ, which one backbone serves.
    A solver that it is `like` lends it its order of elimination, if their systems differ only in
    their rates.
    """

    def __init__(
        self, system: System, method: str = "auto", use: Use = _ONCE, like: "Solver | None" = None
    ) -> None:
        self._method = method
        self._use = use
        self._like = like
        self.start_over(system)

    def start_over(self, system: System) -> None:
        self.system = system
        self._corrector: Corrector | None = None
        self._failures: list[tuple[str, Exception]] = []
        self._fronts = self._borrowed_fronts()
        self._costs = cache(partial(Costs, system.chain, self._use, system.carriers, system.size))
        self._routes = [self._method]
        if self._method == "auto":
            is_planned = self._fronts is not None or system.size <= ONE_FRONT
            self._routes = _routes(system, self._use, None if is_planned else self._costs())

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
                    if self._routes[0] == _IF_CHEAP:
                        self._plan_or_pass()
                    self._corrector = self._build(self._routes[0])
            except (AccuracyError, MemoryError, np.linalg.LinAlgError) as error:
                self._give_up(error.with_traceback(None))
        return self._corrector

    def _plan_or_pass(self) -> None:
        """Put elimination first if its plan is cheap, and otherwise leave it as the last resort."""
        self._require_matrix_memory()
        self._fronts = self._costs().fronts_that_pay(self.system.explicit)
        later = self._routes[1:]
        if self._fronts is not None:
            later = ["elimination", *(route for route in later if route != "elimination")]
        self._routes = later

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
        if self._fronts is None:
            require_memory(72 * system.arc_count, f"eliminating {system}", system.alternative)
            self._fronts = plan_elimination(system.explicit)
        most_operations = _MOST_OPERATIONS[route] if self._method == "auto" else math.inf
        require_room(self._fronts, precise, most_operations)
        return Elimination(system.explicit, self._fronts, precise)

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


def _suits_spectral(system: System) -> bool:
    log_weights = system.log_weights
    return log_weights is not None and -log_weights.min() < _SPECTRAL_WEIGHT_SPREAD


def _routes(system: System, use: Use, costs: Costs | None) -> list[str]:
    """The routes to try, in order. With no `costs`, elimination needs no plan and goes first."""
    if costs is None:
        return ["elimination", "aggregation"]
    cheap = [_IF_CHEAP] if costs.elimination_may_pay() else []
    quick = ["relaxation"] if use == _ONCE and costs.relaxation_pays() else []
    if _is_one_carrier(system):
        backbone = ["backbone"] if use.matrices > 1 else []
        first, second = (
            (backbone, cheap) if backbone and costs.backbone_pays() else (cheap, backbone)
        )
        return [*quick, *first, *second, "aggregation", "elimination"]

    last_resort = ["elimination"] if costs.elimination() < _HOPELESS else []
    if isinstance(system, InteractingSystem):
        alone = system.without_interaction
        if use == _ONCE and alone.carriers == 2 and _suits_spectral(alone):
            return [*cheap, "spectral", "aggregation", *last_resort]
        return [*cheap, "aggregation", *last_resort]
    if _suits_spectral(system):
        return [*cheap, "spectral", "aggregation", *last_resort]
    spectral = [] if system.log_weights is None else ["spectral"]
    return [*quick, *cheap, "aggregation", *spectral, *last_resort]
