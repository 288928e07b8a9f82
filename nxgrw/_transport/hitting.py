"""Hitting times, keyed by node or by state."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from nxgrw._base.argument_types import Nodes, RateLaw
from nxgrw._base.arrays import Ints
from nxgrw._engine.quantities import HittingTimes, Walk, solve_walk
from nxgrw._physics.material import SINK, Material
from nxgrw._physics.rates.repulsion import repulsion_of
from nxgrw._transport.experiment import electrode
from nxgrw._transport.results import SiteValues, in_a_row


class TimesByNode(SiteValues):
    """A read-only mapping from nodes or states to times (s): the result of `hitting_times`.

    Attributes
    ----------
    error_bound : float
        A proven bound on the relative error of each.
    method : str
        The solver that found them.
    """

    def __init__(self, ids: Sequence[Hashable], solved: HittingTimes) -> None:
        super().__init__(ids, solved.times, solved.error_bound)
        self.method = solved.method


class TimesByState(TimesByNode):
    """Keyed by the `frozenset` of occupied sites. States are computed from the key, not stored."""

    def __init__(
        self, ids: Sequence[Hashable], solved: HittingTimes, numbering: Ints, carriers: int
    ) -> None:
        super().__init__(ids, solved)
        self._numbering = numbering
        self._carriers = carriers

    def __getitem__(self, state: Any) -> float:
        try:
            sites = sorted(int(self._numbering[self._places[node]]) for node in frozenset(state))
        except (TypeError, KeyError):
            raise KeyError(state) from None
        if len(sites) != self._carriers or isinstance(state, str) or len(state) != len(sites):
            raise KeyError(state)
        # A carrier is on a sink already.
        if sites[0] < 0:
            return 0.0
        rank = sum(math.comb(site, place + 1) for place, site in enumerate(sites))
        # The times are stored by descending rank.
        return float(self._values[-1 - rank])

    def _key_in_words(self, key: Any) -> str:
        return in_a_row(sorted(key, key=self._places.__getitem__))

    def __iter__(self) -> Iterator[Hashable]:
        return map(frozenset, itertools.combinations(self._ids, self._carriers))

    def __len__(self) -> int:
        return math.comb(len(self._ids), self._carriers)


def hitting_times(
    material: Material,
    sinks: Nodes | None,
    carriers: int,
    rtol: float,
    method: str,
    permittivity: float | None,
    law: RateLaw | None,
) -> TimesByNode:
    repulsion = repulsion_of(material, carriers, permittivity, law)
    walk = Walk(material.arcs(), electrode(material, sinks, SINK), carriers, repulsion)
    solved = solve_walk(walk, rtol, method)
    if carriers == 1:
        return TimesByNode(material.ids, solved)
    return TimesByState(material.ids, solved, np.asarray(walk.numbering), walk.carriers)
