"""The result of `material_mobility`, and the rows that every estimate's summary has."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from nxgrw._transport.results import Result
from nxgrw._transport.summary import MOBILITY, Caption, Rows, filling_rows

_PARTS_IN_WORDS = {
    "sampling": ("sampling", "a smaller precision narrows it"),
    "box_size": ("the box's size", "a longer film may narrow it"),
    "structure": ("this one structure", "only a larger film narrows it"),
    "energies": ("the fitted energies", "a larger film narrows it, or the true sigma"),
    "formula": ("the formula", "it is best for a thick film"),
}
#: The parts of a flight's interval, and of a mobility's.
FLIGHT_PARTS = tuple(_PARTS_IN_WORDS)
PARTS = FLIGHT_PARTS[:-1]


@dataclass(frozen=True, eq=False)
class MaterialMobility(Result):
    """The result of `material_mobility`: an estimate, and not a proof.

    Attributes
    ----------
    mobility, interval : float, tuple
        In cm²/(V s): along the field, or a third of the tensor's trace without one; and the low and
        high ends of its 95 % interval, if the `assumption` holds.
    box_mobility : float
        The same quantity for this box as it is, from `steady_state`.
    sigma : Any
        The width of the density of states (eV), given or estimated; by species for a blend.
    fermi_level, transport_energy : float or None
        In eV, as in `SteadyState`, for the ideal density of states. A dilute material has no Fermi
        level.
    density, density_cm3 : float or None
        The carriers per site and per cm³.
    assumption, caveats : str, list
        What the estimate rests on, and each reason to doubt it here. Caveats are warnings too.
    uncertainty : dict
        The factor by which each cause alone would widen the interval: "sampling", "box_size",
        "structure" and "energies".
    boxes : int
        How many boxes with new energies were solved; 0 if the box's own energies served.
    solved : str
        What was solved, and why, in words.
    guests, guest_depth, guest_sigma : float
        The share, depth (eV) and width (eV) of the guests that were added. `sigma` and
        `box_mobility` are the film's without them.
    """

    mobility: float
    interval: tuple[float, float]
    box_mobility: float
    sigma: Any
    fermi_level: float | None
    transport_energy: float | None
    density: float
    density_cm3: float | None
    assumption: str
    caveats: list[str]
    uncertainty: dict[str, float] = dataclasses.field(default_factory=dict)
    boxes: int = 0
    solved: str = ""
    guests: float = 0.0
    guest_depth: float = 0.0
    guest_sigma: float | None = None

    def _caption(self) -> Caption:
        return Caption("The material's mobility: an estimate, not a proof", is_proven=False)

    def _rows(self) -> Rows:
        estimate = f"about {self.mobility:.2g} {MOBILITY}"
        rows = {"material's mobility": f"{estimate}: an estimate, not a proof"}
        rows |= interval_rows(self)
        alone = ", without guests" if self.guests else ""
        rows["this box's mobility"] = f"{self.box_mobility:.3g} {MOBILITY}{alone}"
        return rows | method_rows(self) | filling_rows(self) | assumption_rows(self)


def interval_rows(estimate: Any) -> Rows:
    rows = {}
    if estimate.interval is not None:
        low, high = estimate.interval
        rows["95 % interval"] = f"{low:.2g} to {high:.2g}"
        if estimate.caveats:
            rows["95 % interval"] += ", but see the caveats"
    for name, (label, remedy) in _PARTS_IN_WORDS.items():
        factor = estimate.uncertainty.get(name, 1.0)
        # A smaller one would print as 1.
        if factor >= 1.005:
            rows[f"  from {label}"] = f"a factor of {factor:.3g}; {remedy}"
    return rows


def method_rows(estimate: Any) -> Rows:
    rows = {"solved": estimate.solved} if estimate.solved else {}
    if estimate.boxes:
        rows["boxes sampled"] = f"{estimate.boxes:,}"
    widths = estimate.sigma if isinstance(estimate.sigma, dict) else {None: estimate.sigma}
    words = []
    for name, width in widths.items():
        whose = f" ({name or 'not named'})" if len(widths) > 1 else ""
        words.append(f"{width:.4g} eV{whose}")
    rows["sigma"] = ", ".join(words)
    if estimate.guests:
        side = "below" if estimate.guest_depth >= 0 else "above"
        rows["guests"] = (
            f"{100 * estimate.guests:g} % of the sites, {abs(estimate.guest_depth):g} eV {side} "
            f"the host and {estimate.guest_sigma:.4g} eV wide"
        )
    return rows


def assumption_rows(estimate: Any) -> Rows:
    caveats = {f"caveat {number}": text for number, text in enumerate(estimate.caveats, 1)}
    return {"it assumes that": estimate.assumption} | caveats
