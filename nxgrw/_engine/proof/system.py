"""The linear system of some number of carriers on a chain."""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.memory import require_memory, spell_count
from nxgrw._base.threads import over_range
from nxgrw._engine.chains import states
from nxgrw._engine.chains.balance import log_equilibrium
from nxgrw._engine.chains.chain import Chain, hops_from, leading_to, reachable
from nxgrw._engine.chains.interacting import Departures
from nxgrw._engine.proof.residual import forward_residual, transposed_residual

# The leanest route holds six vectors of doubles, its diagonal and its slow modes.
_BYTES_PER_STATE = 60


def use_sampling(carriers: int) -> str:
    """The way out of a solve that is too large."""
    return (
        f"use fewer carriers or sites, or sample with kinetic_monte_carlo(G, carriers={carriers}, "
        f"precision=0.01), which stores no states (nxgrw kmc --carriers {carriers} "
        "--precision 0.01)"
    )


def describe_states(carriers: int, sites: int) -> str:
    noun = "carrier" if carriers == 1 else "carriers"
    return (
        f"{carriers} {noun} on {sites:,} sites ({spell_count(math.comb(sites, carriers))} states)"
    )


class Residual(NamedTuple):
    values: Floats
    #: By state, a rigorous upper bound on the exact residual's magnitude.
    majorant: Floats


def is_broadcast(vector: Floats) -> bool:
    """Whether it is one number, repeated without taking memory."""
    return vector.strides[0] == 0


class System:
    """A·x = b over the `active` states: those from which absorption is certain.

    With `sources`, only the states that carriers can reach from those sites stay active. No arc
    leaves the active set, and every solution is zero outside it. `stuck` marks the sites with no
    path to an exit, if there are any. A `lossy` system keeps every state from which absorption is
    possible; its arcs may leave the active set, and it serves only for Aᵀ.
    """

    #: Where a right-hand side has zeros, components below this share of the largest are bounded
    #: relative to that share instead of to themselves. By default that spares only underflow.
    negligible = 1e-200

    def __init__(
        self,
        chain: Chain,
        stuck: Mask | None = None,
        carriers: int = 1,
        sources: Ints | None = None,
        lossy: bool = False,
    ) -> None:
        self.chain = chain
        self.stuck = np.zeros(chain.size, bool) if stuck is None else stuck
        self.carriers = carriers
        self.size = math.comb(chain.size, carriers)
        require_memory(self.size * _BYTES_PER_STATE, f"solving for {self}", self.alternative)
        self.table = states.binomial_table(chain.size, carriers)
        self.arc_count = states.product_arc_count(chain, carriers)
        self.active = self._absorbed(lossy)
        # Where every site leads to every other, so does every state.
        if sources is not None and (carriers == 1 or not self._is_irreducible()):
            self.active &= self._reached_from(sources)

    def _absorbed(self, lossy: bool) -> Mask:
        """The states from which absorption is certain or, if `lossy`, possible."""
        absorbed = np.ones(self.size, bool)
        # While one carrier has a path out, the one furthest along that path can take it.
        if self.stuck.sum() < self.carriers:
            return absorbed
        all_stuck = states.ranks_among(self.table, np.flatnonzero(self.stuck))
        if not lossy:
            return ~states.reachable_states(self._arriving, self.table, all_stuck, self.size)
        absorbed[all_stuck] = False
        return absorbed

    def _reached_from(self, sources: Ints) -> Mask:
        if self.carriers == 1:
            return hops_from(self.chain, np.unique(sources)) >= 0
        starts = states.ranks_among(self.table, sources)
        return states.reachable_states(self.chain, self.table, starts, self.size)

    def _is_irreducible(self) -> bool:
        first = np.arange(self.chain.size) == 0
        return bool(reachable(self.chain, first).all() and leading_to(self.chain, first).all())

    def __str__(self) -> str:
        return describe_states(self.carriers, self.chain.size)

    @property
    def alternative(self) -> str:
        return use_sampling(self.carriers)

    @cached_property
    def site_rates(self) -> Floats:
        """Each site's total rate, made positive even where nothing moves."""
        totals = self.chain.total_rates()
        totals[totals == 0] = totals[totals > 0].min(initial=totals.max())
        return totals

    def ones(self) -> Floats:
        """The right-hand side of the hitting times. For several carriers it takes no memory."""
        return np.ones(self.size) if self.carriers == 1 else np.broadcast_to(1.0, self.size)

    def exit_rates(self) -> Floats:
        return states.sum_over_carriers(self.chain.exits, self.carriers)

    def total_rates(self) -> Floats:
        """Each state's total rate as if no hop were blocked."""
        return states.sum_over_carriers(self.site_rates, self.carriers)

    @cached_property
    def log_weights(self) -> Floats | None:
        """The sites' log equilibrium weights, or None without detailed balance."""
        return log_equilibrium(self.chain)

    @cached_property
    def explicit(self) -> Chain:
        """The chain whose sites are this system's states."""
        if self.carriers == 1 and self.active.all():
            return self.chain
        require_memory(12 * self.arc_count, f"the rate matrix of {self}", self.alternative)
        return states.product_chain(self.chain, self.table, self.active)

    @cached_property
    def _arriving(self) -> Chain:
        return self.chain.reversed()

    def residual(self, rhs: Floats, x: Floats, x_low: Floats, transposed: bool = False) -> Residual:
        """rhs − A·(x + x_low), or the same with Aᵀ."""
        if is_broadcast(rhs):
            rhs = rhs[:1].copy()
        residual = Residual(np.zeros(self.size), np.zeros(self.size))
        arguments = (self.table, self.active, rhs, x, x_low, *residual)
        if transposed:
            fill = partial(transposed_residual, self.chain, self._arriving, *arguments)
        else:
            fill = partial(forward_residual, self.chain, *arguments)
        over_range(fill, self.size, 5 * self.arc_count)
        return residual


class InteractingSystem(System):
    """One walker on the stored chain of the states of several carriers that interact."""

    def __init__(
        self,
        chain: Chain,
        departures: Departures,
        without_interaction: System,
        starts: Ints | None,
        lossy: bool,
    ) -> None:
        self.departures = departures
        self.without_interaction = without_interaction
        stuck = ~leading_to(chain, chain.exits > 0)
        super().__init__(chain, stuck, 1, starts, lossy)

    def __str__(self) -> str:
        return str(self.without_interaction)

    @property
    def alternative(self) -> str:
        return self.without_interaction.alternative
