"""Carriers walking on arcs until one reaches a sink: what every method starts from."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse

from nxgrw._base import checks
from nxgrw._base.arrays import Ints, Mask
from nxgrw._base.errors import InputError
from nxgrw._base.memory import require_memory
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.chains.chain import (
    ABSORBING,
    build_chain,
    check_total_rates,
    leading_to,
    reachable,
)
from nxgrw._engine.chains.interacting import Interaction, interacting_chain
from nxgrw._engine.chains.states import binomial_table, product_arc_count, ranks_among
from nxgrw._engine.proof.system import USE_SAMPLING, InteractingSystem, System, describe_states


class Walk:
    """`chain` numbers the sites that are not sinks; `sites` and `numbering` translate.

    With an `interaction`, the rates of the arcs are those of a carrier that is alone.
    """

    def __init__(
        self, arcs: Arcs, sinks: Mask, carriers: int = 1, interaction: Interaction | None = None
    ) -> None:
        self.carriers = checks.count("carriers", carriers)
        if self.carriers > arcs.size:
            raise InputError(f"{carriers} carriers do not fit on {arcs.size} sites")
        self.interaction, self._arcs = interaction, arcs if interaction else None
        # With the sites reversed, descending ranks are the order of itertools.combinations.
        self.sites: Ints = np.flatnonzero(~sinks)[:: 1 if carriers == 1 else -1]
        self.numbering: Ints = np.full(arcs.size, ABSORBING)
        self.numbering[self.sites] = np.arange(len(self.sites))
        self.chain = build_chain(arcs.tails, arcs.heads, arcs.rates, self.numbering)
        check_total_rates(self.chain, self.carriers)

    @cached_property
    def stuck(self) -> Mask:
        """The chain's sites that have no path to a sink."""
        return ~leading_to(self.chain, self.chain.exits > 0)

    def system(self, carriers: int, sources: Ints | None = None, lossy: bool = False) -> System:
        """Of so many carriers: of all their states, or of those that `sources` lead to."""
        if self._arcs is None or self.interaction is None or carriers == 1:
            sites = None if sources is None else self.numbering[sources]
            return System(self.chain, self.stuck, carriers, sites, lossy)
        name, size = describe_states(carriers, self.chain.size), self.chain.size
        needed = 20 * product_arc_count(self.chain, carriers) + 300 * math.comb(size, carriers)
        require_memory(needed, f"the rates of {name} that interact", USE_SAMPLING)
        _, tails, heads, _ = self._arcs
        chain, departures = interacting_chain(
            tails, heads, self.numbering, carriers, self.interaction
        )
        starts = None if sources is None else self.ranks_on(sources, carriers)
        system = InteractingSystem(
            chain, departures, System(self.chain, self.stuck, carriers), starts, lossy
        )
        if starts is not None and not lossy and not system.active[starts].all():
            raise InputError("the time is infinite: the carriers can block each other's every hop")
        return system

    def ranks_on(self, sources: Ints, carriers: int) -> Ints:
        return ranks_among(binomial_table(self.chain.size, carriers), self.numbering[sources])

    def start_from(self, sources: Ints, lossy: bool = False) -> tuple[System, Ints]:
        """The system of the states that `sources` lead to, and the ranks of the source states."""
        return self.system(self.carriers, sources, lossy), self.ranks_on(sources, self.carriers)

    def dead_end(self, sources: Ints, carriers: int) -> int | None:
        """A site that shows that `carriers` from `sources` can all get stuck, if they can."""
        if not self.stuck.any():
            return None
        size, starts = self.chain.size, self.numbering[sources]
        seeds = np.zeros(size, bool)
        seeds[starts] = True
        ends = np.flatnonzero(self.stuck & reachable(self.chain, seeds))
        if len(ends) < carriers:
            return None
        # Carriers are alike, so one in the way is as good as the one behind it. They can fill
        # the dead ends exactly if that many units flow there, one per source and one per end.
        tails = np.concatenate((self.chain.tails(), np.full(len(starts), size), ends))
        heads = np.concatenate((self.chain.targets, starts, np.full(len(ends), size + 1)))
        capacities = np.where(np.arange(len(tails)) < len(self.chain.rates), len(starts), 1)
        network = scipy.sparse.coo_array(
            (capacities.astype(np.int32), (tails.astype(np.int32), heads.astype(np.int32))),
            shape=(size + 2, size + 2),
        ).tocsr()
        from scipy.sparse.csgraph import maximum_flow

        if maximum_flow(network, size, size + 1).flow_value < carriers:
            return None
        return int(self.sites[ends[0]])
