"""The reasons for a time of flight: traps, currents, endings and sensitivities."""

from __future__ import annotations

import heapq
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nxgrw._base import checks
from nxgrw._base.argument_types import Nodes, RateLaw
from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.errors import InputError
from nxgrw._engine import quantities
from nxgrw._engine.chains import Arcs
from nxgrw._engine.routes import check_request
from nxgrw._physics.material import Material
from nxgrw._physics.rates.computing import with_verified_law
from nxgrw._physics.rates.derivatives import energy_derivatives, log_slopes
from nxgrw._transport.experiment import Experiment, select
from nxgrw._transport.flight import TimeOfFlight, flight_of
from nxgrw._transport.results import (
    Remarked,
    SiteValues,
    in_a_row,
    plain,
    plain_by_arc,
    plain_node,
    remarked,
)
from nxgrw._transport.summary import Caption, Rows, html_table, quantity

Arc = tuple[Hashable, Hashable]
# As many as fit one line.
_DERIVATIVES_SHOWN = 3


class _TrapFields(NamedTuple):
    node: Hashable
    time: float
    share: float


class Trap(_TrapFields, Remarked):
    """A site that holds a carrier for long.

    Attributes
    ----------
    node : node
        The site.
    time : float
        The expected time (s) spent on it.
    share : float
        That time over the total.
    """

    def to_dict(self) -> dict[str, Any]:
        """Convert the fields to plain values.

        Returns
        -------
        dict
            By field name, ready for `json.dumps`. Nodes are whole numbers or text.
        """
        return self._asdict() | {"node": plain_node(self.node)} | self._plain_remarks()

    def _repr_html_(self) -> str:
        rows = {"node": str(self.node), "time": quantity(self.time, "s")}
        return _table(self, "A trap", rows | {"share": f"{self.share:.2%}"})


class _TrapRegionFields(NamedTuple):
    nodes: list[Hashable]
    time: float
    share: float
    dwell: float
    exit: Arc


class TrapRegion(_TrapRegionFields, Remarked):
    """Sites within which a carrier stays far longer than elsewhere.

    Attributes
    ----------
    nodes : list
        Its sites, by falling time spent.
    time : float
        The expected time (s) that a carrier spends there during its flight.
    share : float
        That time over the whole flight's.
    dwell : float
        The mean time (s) from entering the region to leaving it.
    exit : tuple
        The arc by which most carriers leave.
    """

    def to_dict(self) -> dict[str, Any]:
        """Convert the fields to plain values.

        Returns
        -------
        dict
            By field name, ready for `json.dumps`. Nodes are whole numbers or text.
        """
        return (
            self._asdict() | _plain_nodes(nodes=self.nodes, exit=self.exit) | self._plain_remarks()
        )

    def _repr_html_(self) -> str:
        rows = {
            "nodes": in_a_row(self.nodes),
            "time": quantity(self.time, "s"),
            "share": f"{self.share:.2%}",
            "dwell": quantity(self.dwell, "s"),
            "exit": in_a_row(self.exit, " → "),
        }
        return _table(self, "A trap region", rows)


class _PathwayFields(NamedTuple):
    nodes: list[Hashable]
    flux: float
    bottleneck: Arc


class Pathway(_PathwayFields, Remarked):
    """A path from a source to a sink.

    Attributes
    ----------
    nodes : list
        Its sites, in order.
    flux : float
        The share of the net flux that it carries.
    bottleneck : tuple
        The arc that limits that.
    """

    def to_dict(self) -> dict[str, Any]:
        """Convert the fields to plain values.

        Returns
        -------
        dict
            By field name, ready for `json.dumps`. Nodes are whole numbers or text.
        """
        return (
            self._asdict()
            | _plain_nodes(nodes=self.nodes, bottleneck=self.bottleneck)
            | self._plain_remarks()
        )

    def _repr_html_(self) -> str:
        rows = {
            "nodes": in_a_row(self.nodes, " → "),
            "flux": f"{self.flux:.2%}",
            "bottleneck": in_a_row(self.bottleneck, " → "),
        }
        return _table(self, "A pathway", rows)


def _plain_nodes(**fields: Iterable[Hashable]) -> dict[str, list[int | str]]:
    return {name: list(map(plain_node, nodes)) for name, nodes in fields.items()}


def _table(result: Remarked, caption: str, rows: Rows) -> str:
    rows = rows | result._remark_rows()
    return html_table(Caption(f"{caption}, for the rates as given", is_proven=False), rows)


class TimeSpent(SiteValues):
    """The expected time (s) for which each node is occupied: the result of `time_spent`.

    Attributes
    ----------
    error_bound : float
        A proven bound on the relative error of each.
    """

    def traps(self, count: int = 10) -> list[Trap]:
        """Rank the sites by the time spent on them.

        Parameters
        ----------
        count : int
            How many to return.

        Returns
        -------
        list of Trap
            The worst first.
        """
        order = np.argsort(-self._values, kind="stable")[: checks.count("count", count)]
        total = float(self._values.sum())
        times = zip(order.tolist(), self._values[order].tolist(), strict=True)
        traps = [Trap(self._ids[site], time, time / total) for site, time in times if time > 0]
        return remarked(traps, caveats=self.caveats, _note_finders=self._note_finders)


@dataclass(frozen=True, eq=False)
class Sensitivities(Remarked):
    """The derivatives of ln τ: the result of `sensitivities`.

    Attributes
    ----------
    energy : dict
        By node: with respect to its site energy, in 1/eV.
    coupling : dict
        By arc: with respect to ln J of the pair, changed in both directions at once. Both arcs of a
        pair hold the same value.
    rate : dict
        By arc: with respect to the logarithm of that arc's rate alone. These sum to −1.
    tau : float
        τ itself (s).
    """

    tau: float
    energy: dict[Hashable, float] = field(repr=False)
    coupling: dict[Arc, float] = field(repr=False)
    rate: dict[Arc, float] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Convert the fields to plain values.

        Returns
        -------
        dict
            By field name, ready for `json.dumps`. Arcs are records of ``i``, ``j`` and ``value``.
        """
        return {
            "tau": self.tau,
            "energy": plain(self.energy),
            "coupling": plain_by_arc(self.coupling, "value"),
            "rate": plain_by_arc(self.rate, "value"),
            **self._plain_remarks(),
        }

    def _repr_html_(self) -> str:
        rows = {"time of flight": quantity(self.tau, "s")}
        derivatives: dict[str, dict[Any, float]] = {
            "energy (1/eV)": self.energy,
            "ln J": self.coupling,
            "ln rate": self.rate,
        }
        for name, values in derivatives.items():
            largest = heapq.nlargest(
                _DERIVATIVES_SHOWN, values.items(), key=lambda item: abs(item[1])
            )
            if largest:
                rows[f"largest by {name}"] = "; ".join(f"{k}: {value:.3g}" for k, value in largest)
        return _table(self, "The derivatives of ln τ", rows)


class Analysis:
    """The answers about one experiment, which share their solves."""

    def __init__(self, experiment: Experiment, rtol: float) -> None:
        check_request(rtol)
        self.experiment = experiment
        self._rtol = rtol
        self._passage = quantities.Passage(experiment.walk, experiment.sources, rtol)

    def flight(self) -> TimeOfFlight:
        arrival = quantities.arrival_from(self._passage.times, self._passage.starts)
        return flight_of(self.experiment, arrival, self._rtol)

    @cached_property
    def time_spent(self) -> TimeSpent:
        return TimeSpent(self.experiment.material.ids, *quantities.time_spent(self._passage))

    @property
    def times(self) -> Floats:
        """The time spent, by site."""
        return self.time_spent._values

    @cached_property
    def region_numbers(self) -> Ints:
        """By site, from 0 by falling time; −1 outside all regions. For one carrier."""
        return quantities.find_regions(self.experiment.arcs, self.times)

    def trap_regions(self, count: int) -> list[TrapRegion]:
        arcs = self.experiment.arcs
        numbers = self.region_numbers
        origins = numbers[arcs.tails]
        is_wanted = (origins != quantities.NO_REGION) & (origins < count)
        leaving = np.flatnonzero(is_wanted & (origins != numbers[arcs.heads]))
        regions = []
        for number in range(min(count, numbers.max() + 1)):
            sites = np.flatnonzero(numbers == number)
            arcs_out = leaving[origins[leaving] == number]
            regions.append(self._trap_region(sites, arcs_out))
        return regions

    def _trap_region(self, sites: Ints, arcs_out: Ints) -> TrapRegion:
        arcs = self.experiment.arcs
        ids = self.experiment.material.ids
        times = self.times
        # Parallel arcs are one way out.
        ends = np.column_stack((arcs.tails[arcs_out], arcs.heads[arcs_out]))
        ways_out, which = np.unique(ends, axis=0, return_inverse=True)
        crossings = np.bincount(which.ravel(), times[arcs.tails[arcs_out]] * arcs.rates[arcs_out])
        tail, head = ways_out[crossings.argmax()]
        longest_first = sites[np.argsort(-times[sites], kind="stable")]
        time = float(times[sites].sum())
        return TrapRegion(
            nodes=[ids[site] for site in longest_first],
            time=time,
            share=time / float(times.sum()),
            dwell=time / float(crossings.sum()),
            exit=(ids[tail], ids[head]),
        )

    def sink_probabilities(self) -> SiteValues:
        experiment = self.experiment
        sinks = np.flatnonzero(self.experiment.sinks)
        arrivals, bound = quantities.arrivals(self._passage, experiment.arcs)
        return SiteValues([experiment.material.ids[sink] for sink in sinks], arrivals[sinks], bound)

    @cached_property
    def net_flux(self) -> Arcs:
        return quantities.net_flux(self._passage, self.experiment.arcs)

    def pathways(self, count: int) -> list[Pathway]:
        experiment = self.experiment
        paths = []
        found = quantities.widest_paths(self.net_flux, experiment.sources, experiment.sinks, count)
        for path in found:
            nodes = [experiment.material.ids[site] for site in path.sites]
            bottleneck = (nodes[path.bottleneck], nodes[path.bottleneck + 1])
            paths.append(Pathway(nodes, path.flux, bottleneck))
        return paths

    def sensitivities(self, mean: str, law: RateLaw | None) -> Sensitivities:
        harmonic = checks.one_of("mean", mean, ("harmonic", "arithmetic")) == "harmonic"
        return _sensitivities(self.experiment, self._passage, harmonic, law)


def committor(material: Material, origin: Nodes, target: Nodes, rtol: float) -> SiteValues:
    check_request(rtol)
    start = select(material, origin, "origins")
    end = select(material, target, "targets")
    both = start & end
    if both.any():
        raise InputError(
            f"origin and target overlap: site {material.ids[both.argmax()]!r} is in both"
        )
    return SiteValues(material.ids, *quantities.committor(material.arcs(), start, end, rtol))


def _sensitivities(
    experiment: Experiment, passage: quantities.Passage, harmonic: bool, law: RateLaw | None
) -> Sensitivities:
    material = experiment.material
    arcs = experiment.arcs
    slopes = None
    if material.couplings is not None or law is not None:
        material = with_verified_law(material, law, "derivatives by these would be wrong")
        slopes = log_slopes(material)
    gradient = quantities.time_gradient(passage, arcs, harmonic)

    ids = material.ids
    keys = [(ids[i], ids[j]) for i, j in zip(arcs.tails.tolist(), arcs.heads.tolist(), strict=True)]

    def by_arc(values: np.ndarray) -> dict[Arc, float]:
        sums = dict.fromkeys(keys, 0.0)
        for key, value in zip(keys, values.tolist(), strict=True):
            sums[key] += value
        return sums

    energy = {}
    coupling = {}
    if slopes is not None:
        by_energy = energy_derivatives(material, gradient.by_rate * slopes.by_cost)
        energy = dict(zip(ids, by_energy.tolist(), strict=True))
        one_way = by_arc(gradient.by_rate * slopes.by_coupling)
        # A pair's coupling sets its rates both ways.
        coupling = {(i, j): value + one_way.get((j, i), 0.0) for (i, j), value in one_way.items()}
    return Sensitivities(gradient.tau, energy, coupling, by_arc(gradient.by_rate))
