"""The linear system of some number of carriers on a chain."""

import math
from functools import cached_property

import numpy as np

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.memory import require_memory, spell_count
from nxgrw._base.threads import over_range
from nxgrw._engine.chains import states
from nxgrw._engine.chains.balance import log_equilibrium
from nxgrw._engine.chains.chain import Chain, leading_to, reachable
from nxgrw._engine.chains.interacting import Departures
from nxgrw._engine.proof.residual import forward_residual, transposed_residual

USE_SAMPLING = (
    "use fewer carriers or sites, or sample with kinetic_monte_carlo (nxgrw kmc), "
    "which stores no states"
)
# The leanest route holds six vectors of doubles, its diagonal and its slow modes.
_BYTES_PER_STATE = 60


def describe_states(carriers: int, sites: int) -> str:
    noun = "carrier" if carriers == 1 else "carriers"
    return (
        f"{carriers} {noun} on {sites:,} sites ({spell_count(math.comb(sites, carriers))} states)"
    )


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
        require_memory(self.size * _BYTES_PER_STATE, f"solving for {self}", USE_SAMPLING)
        self.table = states.binomial_table(chain.size, carriers)
        self.arc_count = states.product_arc_count(chain, carriers)
        self.active: Mask = np.ones(self.size, bool)
        # While one carrier has a path out, the one furthest along that path can take it.
        if self.stuck.sum() >= carriers:
            hopeless = states.ranks_among(self.table, np.flatnonzero(self.stuck))
            if lossy:
                self.active[hopeless] = False
            else:
                doomed = states.reachable_states(self._arriving, self.table, hopeless, self.size)
                self.active = ~doomed
        # Where every site leads to every other, so does every state.
        if sources is not None and carriers == 1:
            self.active &= reachable(chain, np.bincount(sources, minlength=chain.size) > 0)
        elif sources is not None and not self._is_irreducible():
            starts = states.ranks_among(self.table, sources)
            self.active &= states.reachable_states(chain, self.table, starts, self.size)

    def _is_irreducible(self) -> bool:
        first = np.arange(self.chain.size) == 0
        return bool(reachable(self.chain, first).all() and leading_to(self.chain, first).all())

    def __str__(self) -> str:
        return describe_states(self.carriers, self.chain.size)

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
        require_memory(12 * self.arc_count, f"the rate matrix of {self}", USE_SAMPLING)
        return states.product_chain(self.chain, self.table, self.active)

    @cached_property
    def _arriving(self) -> Chain:
        return self.chain.reversed()

    def residual(
        self, rhs: Floats, x: Floats, x_low: Floats, transposed: bool = False
    ) -> tuple[Floats, Floats]:
        """The residual of x + x_low, and a rigorous upper bound on its magnitude."""
        residual, ceiling = np.zeros(self.size), np.zeros(self.size)
        rhs = rhs if rhs.strides[0] else rhs[:1].copy()
        shared = (self.table, self.active, rhs, x, x_low, residual, ceiling)
        arriving = self._arriving if transposed else None

        def stretch(first: int, stop: int) -> None:
            if arriving is None:
                forward_residual(self.chain, *shared, first, stop)
            else:
                transposed_residual(self.chain, arriving, *shared, first, stop)

        over_range(stretch, self.size, 5 * self.arc_count)
        return residual, ceiling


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
        self.departures, self.without_interaction = departures, without_interaction
        super().__init__(chain, ~leading_to(chain, chain.exits > 0), 1, starts, lossy)

    def __str__(self) -> str:
        return str(self.without_interaction)
