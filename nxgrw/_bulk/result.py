"""The result of `material_mobility`, and the fields and summary that every estimate has."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nxgrw._base.argument_types import Widths
from nxgrw._bulk.interval import HalfWidths, IntervalPart, rare_species_error
from nxgrw._bulk.plan import Plan
from nxgrw._bulk.sample import FilmStatistics
from nxgrw._physics.energies.guests import Guests
from nxgrw._transport.results import Result
from nxgrw._transport.summary import MOBILITY, Caption, Rows, filling_rows, traps_in_words

_PARTS_IN_WORDS = {
    "sampling": ("sampling", "a smaller precision narrows it"),
    "box_size": ("the box's size", "a longer film may narrow it"),
    "structure": ("this one structure", "only a larger film narrows it"),
    "energies": ("the fitted energies", "a larger film narrows it, or the true sigma"),
    "traps": ("the traps", "only a larger film tells their number and depths better"),
    "formula": ("the formula", "it is best for a thick film"),
}
#: The parts of a flight's interval, and of a mobility's.
FLIGHT_PARTS = tuple(_PARTS_IN_WORDS)
PARTS = FLIGHT_PARTS[:-1]


class Estimate(Result):
    """The summary that the estimates for the material share. Each has these fields."""

    interval: tuple[float, float] | None
    uncertainty: dict[str, float]
    sigma: Widths
    assumption: str
    boxes: int
    solved: str
    guests: float
    guest_depth: float
    guest_sigma: float | None
    traps: dict[Hashable, float]
    faster_without_traps: float | None

    def _rows(self) -> Rows:
        return self._findings() | {"it assumes that": self.assumption}

    def _findings(self, doubts: str = "caveats", origin_of_sigma: str = "") -> Rows:
        """The summary's rows, less the assumption and the caveats, which it calls `doubts`."""
        return self._value_rows(doubts) | self._method_rows(origin_of_sigma) | self._state_rows()

    def _value_rows(self, doubts: str) -> Rows:
        raise NotImplementedError

    def _state_rows(self) -> Rows:
        return {}

    def _interval_rows(self, doubts: str) -> Rows:
        rows = {}
        if self.interval is not None:
            low, high = self.interval
            warning = f", but see the {doubts}" if self.caveats else ""
            rows["95 % interval"] = f"{low:.2g} to {high:.2g}{warning}"
        for name, (label, remedy) in _PARTS_IN_WORDS.items():
            factor = self.uncertainty.get(name, 1.0)
            # A smaller one would print as 1.
            if factor >= 1.005:
                rows[f"  from {label}"] = f"a factor of {factor:.3g}; {remedy}"
        return rows

    def _method_rows(self, origin_of_sigma: str) -> Rows:
        rows = {"solved": self.solved} if self.solved else {}
        if self.boxes:
            rows["boxes sampled"] = f"{self.boxes:,}"
        widths = self.sigma if isinstance(self.sigma, dict) else {None: self.sigma}
        words = []
        for name, width in widths.items():
            whose = f" ({name or 'not named'})" if len(widths) > 1 else ""
            words.append(f"{width:.4g} eV{whose}")
        rows["sigma"] = ", ".join(words) + origin_of_sigma
        if self.guests:
            side = "below" if self.guest_depth >= 0 else "above"
            rows["guests"] = (
                f"{100 * self.guests:g} % of the sites, {abs(self.guest_depth):g} eV {side} the "
                f"host and {self.guest_sigma:.4g} eV wide"
            )
        if self.traps:
            rows["traps"] = traps_in_words(self.traps)
        if self.faster_without_traps is not None:
            factor = float(f"{self.faster_without_traps:.2g}")
            rows["without them"] = f"the material would be about {factor:,g} times as fast"
        return rows


@dataclass(frozen=True, eq=False)
class MaterialMobility(Estimate):
    """The result of `material_mobility`: an estimate, and not a proof.

    Attributes
    ----------
    mobility, interval : float, tuple
        In cm²/(V s): along the field, or a third of the tensor's trace without one; and the low and
        high ends of its 95 % interval, if the `assumption` holds.
    box_mobility : float
        The same quantity for this box as it is, from `steady_state`.
    sigma : float or dict
        The width of the density of states (eV), given or estimated; by species for a blend.
    fermi_level, transport_energy : float or None
        In eV, as in `SteadyState`, for the ideal density of states. A dilute material has no Fermi
        level.
    density, density_cm3 : float or None
        The carriers per site and per cm³.
    assumption, caveats : str, tuple
        What the estimate rests on, and each reason to doubt it here. Caveats are warnings too.
    uncertainty : dict
        The factor by which each cause alone would widen the interval: "sampling", "box_size",
        "structure", "energies" and "traps".
    boxes : int
        How many boxes with new energies were solved; 0 if the box's own energies served.
    solved : str
        What was solved, and why, in words.
    guests, guest_depth, guest_sigma : float
        The share, depth (eV) and width (eV) of the guests that were added. `sigma` and
        `box_mobility` are the film's without them.
    traps : dict
        The nodes that were counted as traps, deepest first, each with its depth (eV) below the mean
        of its host's other sites. `sigma` is the width of those other sites.
    faster_without_traps : float or None
        How many times the mobility would be greater without them. None if there are none, or if
        the graph has rates but no couplings.
    """

    mobility: float
    interval: tuple[float, float]
    box_mobility: float
    sigma: Widths
    fermi_level: float | None
    transport_energy: float | None
    density: float
    density_cm3: float | None
    assumption: str
    uncertainty: dict[str, float] = dataclasses.field(default_factory=dict)
    boxes: int = 0
    solved: str = ""
    guests: float = 0.0
    guest_depth: float = 0.0
    guest_sigma: float | None = None
    traps: dict[Hashable, float] = dataclasses.field(default_factory=dict)
    faster_without_traps: float | None = None

    def _caption(self) -> Caption:
        return Caption("The material's mobility: an estimate, not a proof", is_proven=False)

    def _value_rows(self, doubts: str) -> Rows:
        estimate = f"about {self.mobility:.2g} {MOBILITY}"
        rows = {"material's mobility": f"{estimate}: an estimate, not a proof"}
        rows |= self._interval_rows(doubts)
        alone = ", without guests" if self.guests else ""
        return rows | {"this box's mobility": f"{self.box_mobility:.3g} {MOBILITY}{alone}"}

    def _state_rows(self) -> Rows:
        return filling_rows(self)


# An interval whose ends differ by more than this factor is of little use to anyone.
_WIDEST_USEFUL = 30
_STATE_GUESTS = (
    "If you know their share and depth, give the host alone with guests= and guest_depth= "
    "(--guests, --guest-depth)"
)


def error_from_rare_species(sample: FilmStatistics, slope: float) -> IntervalPart:
    noise = sample.per_ev**2 * sample.states.excess
    error = rare_species_error(
        sample.count, sample.rare, sample.estimated, sample.level, slope, noise
    )
    if error.down + error.up < math.log(_WIDEST_USEFUL):
        return IntervalPart(error)
    fullest = int(np.where(sample.rare, sample.carriers, -1.0).argmax())
    caveat = (
        f"the film has too few sites of {sample.states.name_of(fullest)} "
        f"({sample.states.counts[fullest]}) to tell their depth, which leaves "
        f"{(error.down + error.up) / math.log(10):.1f} decades open. {_STATE_GUESTS}"
    )
    return IntervalPart(error, [caveat])


def few_traps(count: int, part: HalfWidths) -> list[str]:
    """A caveat if the interval's `part` for the traps makes it of little use."""
    if not count or part.down + part.up < math.log(_WIDEST_USEFUL):
        return []
    return [
        f"the film has too few traps ({count:,}) to tell how many there are and "
        f"how deep, which leaves {(part.down + part.up) / math.log(10):.1f} decades open. Use a "
        f"larger film. {_STATE_GUESTS}"
    ]


def guest_fields(sample: FilmStatistics, guests: Guests | None) -> dict[str, Any]:
    """A result's fields for the guests' share, and for their depth and width in eV."""
    if guests is None or sample.guests is None:
        return {}
    width = (
        float(sample.states.widths[sample.guests.host]) if guests.width is None else guests.width
    )
    return {"guests": guests.share, "guest_depth": guests.depth, "guest_sigma": width}


def assumption_of(sample: FilmStatistics, plan: Plan) -> str:
    text = "the material has no energies but those of the box"
    if sample.guests is not None:
        text += " and the guests"
    if sample.is_disordered:
        text = "the density of states keeps a Gaussian tail below the box's lowest sites"
    clauses = [text]
    if len(sample.traps.sites):
        clauses.append("the traps that the box lacks are like those that it has")
    if sample.excess is not None:
        clauses.append("the energies' errors are independent and as large as stated")
    if plan.is_mixture:
        clauses.append("the species are mixed at random")
    if sample.guests is not None:
        host = "the host"
        if len(set(sample.states.names)) > 1:
            host = sample.states.name_of(sample.guests.host)
        clauses.append(f"the guests' depth is measured from {host}")
        clauses.append("they take the place, couplings and λ of molecules at random")
    if sample.is_dipolar and sample.model.has_tail:
        clauses.append("the energies' correlation goes on as 1/r")
    if sample.density:
        clauses.append("carriers interact only by exclusion, in mean field")
    *first, last = clauses
    return ", ".join([*first, f"and {last}"]) if first else last
