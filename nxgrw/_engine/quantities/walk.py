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
    Chain,
    build_chain,
    check_total_rates,
    leading_to,
    reachable,
)
from nxgrw._engine.chains.interacting import Interaction, interacting_chain
from nxgrw._engine.chains.states import binomial_table, product_arc_count, ranks_among
from nxgrw._engine.proof.system import InteractingSystem, System, describe_states, use_sampling

# For carriers that interact: their stored chain, and the vectors of a solve on it.
_BYTES_PER_ARC = 20
_BYTES_PER_STATE = 300


class Walk:
    """`chain` numbers the sites that are not sinks; `sites` and `numbering` translate.

    With an `interaction`, the rates of the arcs are those of a carrier that is alone.
    """

    def __init__(
        self, arcs: Arcs, sinks: Mask, carriers: int = 1, interaction: Interaction | None = None
    ) -> None:
        self.carriers = checks.parameter("carriers", carriers)
        if self.carriers > arcs.size:
            raise InputError(f"{carriers} carriers do not fit on {arcs.size} sites")
        self.interaction = interaction
        # Only an interaction needs them again, and they may be large.
        self._arcs = arcs if interaction else None
        self.sites: Ints = np.flatnonzero(~sinks)
        if carriers > 1:
            # With the sites reversed, descending ranks are the order of itertools.combinations.
            self.sites = self.sites[::-1]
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
        size = self.chain.size
        name = describe_states(carriers, size)
        needed = _BYTES_PER_ARC * product_arc_count(self.chain, carriers)
        needed += _BYTES_PER_STATE * math.comb(size, carriers)
        require_memory(needed, f"the rates of {name} that interact", use_sampling(carriers))
        _, tails, heads, _ = self._arcs
        chain, departures = interacting_chain(
            tails, heads, self.numbering, carriers, self.interaction
        )
        starts = None if sources is None else self.ranks_on(sources, carriers)
        without_interaction = System(self.chain, self.stuck, carriers)
        system = InteractingSystem(chain, departures, without_interaction, starts, lossy)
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
        starts = self.numbering[sources]
        is_start = np.zeros(self.chain.size, bool)
        is_start[starts] = True
        ends = np.flatnonzero(self.stuck & reachable(self.chain, is_start))
        if len(ends) < carriers or _most_carriers_moved(self.chain, starts, ends) < carriers:
            return None
        return int(self.sites[ends[0]])


def _most_carriers_moved(chain: Chain, starts: Ints, ends: Ints) -> int:
    """How many carriers can get from `starts` onto `ends`, with one on each site.

    Carriers are alike, so one in the way is as good as the one behind it. The answer is then a
    maximum flow, of one unit from each start and into each end.
    """
    from scipy.sparse.csgraph import maximum_flow

    inlet = chain.size
    outlet = chain.size + 1
    tails = np.concatenate((chain.tails(), np.full(len(starts), inlet), ends))
    heads = np.concatenate((chain.targets, starts, np.full(len(ends), outlet)))
    capacities = np.ones(len(tails), np.int32)
    capacities[: len(chain.rates)] = len(starts)
    network = scipy.sparse.coo_array(
        (capacities, (tails.astype(np.int32), heads.astype(np.int32))),
        shape=(chain.size + 2, chain.size + 2),
    )
    return int(maximum_flow(network.tocsr(), inlet, outlet).flow_value)
