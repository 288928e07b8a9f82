"""From one periodic box to the traps of its material, which serve flights of many lengths.

The sample, the plan, the boxes and the interval are those of the material's mobility.
"""

import dataclasses
import math
from functools import partial
from typing import Any

import numpy as np

from nxgrw._base import checks
from nxgrw._base.errors import InputError
from nxgrw._base.hints import Length, Widths
from nxgrw._io.units import in_nm
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.material import Material
from nxgrw._transport.box.bulk import Bulk, Components
from nxgrw._transport.box.steady import motion_in
from nxgrw._transport.kink import LEAST_HOPS, long_hop
from nxgrw._transport.material.box_plan import NewBoxes
from nxgrw._transport.material.estimate import (
    Request,
    assumption_of,
    check_precision,
    components_of,
    error_from_rare_species,
    guest_fields,
)
from nxgrw._transport.material.flight.curves import Flight, spreading_length
from nxgrw._transport.material.flight.pooling import Arrival, Flights
from nxgrw._transport.material.flight.spectrum import Spectrum, mean_spectrum
from nxgrw._transport.material.flight.traps import own_spectrum
from nxgrw._transport.material.interval import HalfWidths, combined
from nxgrw._transport.material.no_disorder import estimate_from_own_arrangement
from nxgrw._transport.material.plan import OwnArrangement, plan_for
from nxgrw._transport.material.redrawn import Survey, survey_boxes
from nxgrw._transport.material.result import FLIGHT_PARTS
from nxgrw._transport.material.sample import FEW_ENERGIES, STATE_THE_WIDTH, sample_of

# In nm: one sample of boxes serves every film up to this thickness. Thicker ones need deeper wells,
# and each further sample serves films up to so many times thicker.
_USUAL_REACH = 2e4
_FURTHER_REACH = 1e3
# The sampling aims at the median times through these shares of its reach: 100 nm and 1 µm.
_AIMED_AT = (1 / 200, 1 / 20)
# In nm: a centimetre. An ordered film's arrival is then as sharp as the inversion can follow.
_THICKEST = 1e7
# A flight of L hops is shaped by the traps that one carrier in ten meets. Their share of the sites
# is this over L.
_TRAPS_MET = 0.1
# In hops. Through a thinner film there is no flight to speak of.
_THINNEST = 4
# In ln(time), at 95 %: what multiple trapping leaves out however thick the film is, which is the
# spread between paths; and, in hops, how far off the electrodes may in effect be.
_FORMULA_ERROR = 0.05
_ELECTRODES_ERROR = 4.0
# In ln(time). A box 8 stacks wide made the last carriers 18 % later than one of 5. If that falls as
# one over the cross-section, so much is still missing.
_FEW_STACKS_ERROR = 0.12
# Copies of one component agree to this, even after rounding in a file.
_SAME_MOBILITY = 1e-4


def check_length(name: str, length: Length) -> float:
    """In nm."""
    # Rounded, so that 0.3um and 300 are one length.
    nanometres = float(f"{checks.positive(name, in_nm(name, length)):.12g}")
    if nanometres > _THICKEST:
        raise InputError(
            f"{name} is in nm, and {nanometres:g} is over a centimetre; material_mobility is for "
            "a film of any thickness"
        )
    return nanometres


def reach_for(length: float) -> float:
    """The thickest film of those that share their boxes with this one."""
    reach = _USUAL_REACH
    while reach < length:
        reach *= _FURTHER_REACH
    return reach


@dataclasses.dataclass(frozen=True, eq=False)
class MaterialTraps:
    """All that is known of the material. It is small, and no flight needs more."""

    spectrum: Spectrum
    #: In nm: a long hop along the field, and ℓ.
    hop: float
    spreading: float
    #: In V/m, and in kT per nm.
    field: float
    drive: float
    #: Of new boxes, if any were solved; and the parts of the interval that are not theirs.
    survey: Survey | None
    parts: dict[str, HalfWidths]
    has_heavy_tail: bool
    sigma: Widths
    guest_fields: dict[str, Any]
    assumption: str
    solved: str
    caveats: list[str]

    def flight(self, length: float) -> Flight:
        _require_hops(length, self.hop)
        return Flight(self.spectrum, length, self.spreading)

    def half_widths(self, length: float, probability: float) -> dict[str, HalfWidths]:
        """By cause, for the speed of that share of the carriers."""
        parts = dict.fromkeys(FLIGHT_PARTS, HalfWidths())
        if self.survey:
            parts |= self.survey.outcome(Arrival(length, self.spreading, probability).pool).parts
        for name, part in self.parts.items():
            parts[name] = combined(parts[name], part)
        off_by = math.hypot(_FORMULA_ERROR, _ELECTRODES_ERROR * self.hop / length)
        return parts | {"formula": HalfWidths.symmetric(off_by)}

    def caveats_at(self, length: float) -> list[str]:
        caveats = list(self.caveats)
        hops = length / self.hop
        if hops < LEAST_HOPS:
            caveats.append(
                f"the film is only {hops:.0f} hops thick, so its electrodes matter as much as its "
                "traps; compare with transient on a wide grown film"
            )
        return caveats


def _require_hops(length: float, hop: float) -> None:
    if length < _THINNEST * hop:
        raise InputError(
            f"length is in nm, and {length:g} is under {_THINNEST} hops of {hop:.2g} nm; for so "
            "thin a film use transient on a slab"
        )


def _hop_and_spreading(bulk: Bulk) -> tuple[float, float]:
    _, tails, heads, rates = bulk.hops.arcs
    advances = np.abs(bulk.vectors(tails, heads, bulk.hops.steps) @ bulk.direction)
    if not advances.any():
        raise _no_path()
    step = float(rates @ advances**2 / (rates @ advances))
    return max(long_hop(advances), step), spreading_length(bulk.drive, step)


def _no_path() -> InputError:
    return InputError(
        "no path of hops leads around the cell along the field, so no carrier arrives"
    )


def _one_for_all(components: Components) -> Bulk:
    """The component that stands for the film, which any others must be copies of."""
    first, *others = components
    if not others:
        return first
    first_mobility, *mobilities = (
        motion_in(bulk, _SAME_MOBILITY / 10, mobility_only=True).mobility(bulk)
        for bulk in (first, *others)
    )
    if not np.allclose(mobilities, first_mobility, rtol=_SAME_MOBILITY, atol=0):  # type: ignore[arg-type]
        raise InputError(
            f"the film falls into {len(components):,} components that no coupling joins, and each "
            "has a transit time of its own; give them one at a time, or the couplings between them"
        )
    return first


def find_traps(material: Material, length: float, request: Request) -> MaterialTraps:
    """The result is the same for every `length` of one reach."""
    stated = request.stated()
    precision = check_precision(request.precision)
    random = generator(request.seed)
    components = components_of(material, request.law)
    if components.whole.direction is None:
        raise InputError("a time of flight needs a field; give one to set_rates (--field)")
    bulk = _one_for_all(components)
    reach = reach_for(length)
    # With hops of a nanometre. This only guides the depths at which wells are drawn.
    sample = sample_of(bulk, 0.0, stated, rarest_traps=_TRAPS_MET / reach)
    if sample.may_be_a_crystal:
        raise InputError(
            f"{FEW_ENERGIES}, which may be a crystal's or a sample of disorder; {STATE_THE_WIDTH}"
        )
    hop, spreading = _hop_and_spreading(bulk)
    _require_hops(length, hop)
    plan = plan_for(sample, request.law)
    if not plan.box_mobility:
        raise _no_path()

    way = plan.way
    survey = None
    rare = error_from_rare_species(sample, slope=1.0)
    parts = {"energies": rare.half_widths}
    caveats = [*sample.findings.caveats, *plan.caveats, *rare.caveats]
    if isinstance(way, NewBoxes):
        arrivals = [Arrival(share * reach, spreading, 0.5) for share in _AIMED_AT]
        survey = survey_boxes(sample, way, partial(Flights, hop, arrivals), precision, random)
        spectrum = mean_spectrum([box.spectrum for box in survey.summaries])
        if survey.gain:
            spectrum = spectrum.faster_by(math.exp(survey.gain))
        caveats += survey.caveats
        if way.unit.shape.long_axes.any() and not way.unit.shape.is_chain:
            parts["box_size"] = HalfWidths(down=_FEW_STACKS_ERROR)
    else:
        spectrum = own_spectrum(bulk, hop)
    if isinstance(way, OwnArrangement):
        own = estimate_from_own_arrangement(sample, way.filled)
        parts |= own.parts
        caveats += own.caveats

    return MaterialTraps(
        spectrum=spectrum,
        hop=hop,
        spreading=spreading,
        field=float(np.linalg.norm(bulk.field)),
        drive=bulk.drive,
        survey=survey,
        parts=parts,
        has_heavy_tail=sample.findings.heavy_tail,
        sigma=sample.states.by_name(sample.states.widths),
        guest_fields=guest_fields(sample, request.guests),
        assumption=f"{assumption_of(sample, plan)}, and carriers are too few to meet",
        solved=plan.in_words(),
        caveats=caveats,
    )
