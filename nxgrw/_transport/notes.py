"""The notes on a result: remarks on the hopping model that are no warnings."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nxgrw._base.arrays import Floats, Mask
from nxgrw._base.errors import Error, collecting_warnings
from nxgrw._engine import quantities
from nxgrw._engine.chains import Pairs
from nxgrw._physics.constants import METRES_PER_NM
from nxgrw._physics.material import BULK, SINK, SOURCE, Material
from nxgrw._physics.rates.computing import rate_inputs
from nxgrw._physics.rates.laws import Marcus, MarcusLevichJortner
from nxgrw._transport.box.bulk import periodic_bulk
from nxgrw._transport.box.steady import steady_state
from nxgrw._transport.experiment import Experiment, set_up
from nxgrw._transport.results import AnyResult, remarked, with_estimates_noted

# Whether the current runs where hopping itself is in doubt.
#
# A hopping rate assumes a carrier that is localised on one molecule. Between two equal sites, the
# barrier that localises it vanishes at J = λ/2.
#
# A. Troisi, Chem. Soc. Rev. 40, 2347 (2011).

# A lone strong pair among a few dozen sites carries less than this share of the current.
_LEAST_STRONG_SHARE = 0.2
# In a film of over so many sites a solve is too dear for a note,
_MANY_SITES = 5000
# unless there is a strong pair for every so many. Fewer cannot form a path through it.
_SITES_PER_PAIR = 20
# Ample for a share of the current.
_FLUX_RTOL = 1e-3


def hopping_note(material: Material) -> str | None:
    """A note if pairs that couple too strongly for hopping carry one carrier's current.

    That is between the material's electrodes or, with none, around its cell.
    """
    strong = _strong_arcs(material)
    pairs = strong.sum() / 2
    if not pairs or material.size > max(_MANY_SITES, _SITES_PER_PAIR * pairs):
        return None
    try:
        # Whatever is wrong with the film, the work that was asked for has said.
        with collecting_warnings():
            share = (
                _share_in_flight(material, strong)
                if material.has_electrodes
                else _share_in_box(material)
            )
    except Error:
        # With no current to go by, hops are in proportion to J².
        squares = np.nan_to_num(np.asarray(material.couplings)) ** 2
        share = squares[strong].sum() / squares.sum()
    if not share >= _LEAST_STRONG_SHARE:
        return None
    ratios = np.abs(np.asarray(material.couplings)[strong])
    ratios /= np.asarray(material.reorganizations)[strong]
    return (
        f"hopping is in doubt here. Pairs with J ≥ λ/2 (up to {ratios.max():.2g} λ) carry "
        f"{share:.0%} of the current, and a carrier is not localised on one molecule of such a pair"
    )


def has_strong_pairs(material: Material) -> bool:
    return bool(_strong_arcs(material).any())


def _strong_arcs(material: Material) -> Mask:
    if material.couplings is None or material.reorganizations is None:
        return np.zeros(len(material.tails), bool)
    halves = material.reorganizations / 2
    return (np.abs(material.couplings) >= halves) & (halves > 0)


def _share_in_flight(material: Material, strong: Mask) -> float:
    """The strong pairs' share of a flight's net crossings."""
    experiment = set_up(material, None, None, 1)
    passage = quantities.Passage(experiment.walk, experiment.sources, _FLUX_RTOL)
    _, tails, heads, flux = quantities.net_flux(passage, experiment.arcs)
    crossed = material.replace(tails=tails, heads=heads)
    is_strong = np.isin(crossed.arc_keys(), material.arc_keys()[strong])
    return float(flux[is_strong].sum() / flux.sum())


def _share_in_box(material: Material) -> float:
    """The strong pairs' share of the currents in the box's resistor network.

    Those run along the field, or along x, y and z in turn.
    """
    bulk = periodic_bulk(material, "the note on hopping")
    part = bulk.part.take_arcs(bulk.part.arcs().rates > 0)
    # In the order of the hops.
    strong = _strong_arcs(part)[np.argsort(part.tails, kind="stable")]
    size, tails, heads, rates = bulk.hops.arcs

    # Each hop is a resistor of its own, whose conductance is its rate times Boltzmann's weight.
    conductances = rates
    energies = bulk.energies
    if energies is not None and bulk.thermal_energy:
        conductances = rates * np.exp((energies.min() - energies) / bulk.thermal_energy)[tails]
    resistors = Pairs(size, tails, heads, rates, rates, bulk.hops.steps, bulk.hops.basis)
    flows = quantities.conductivity(resistors, conductances, _FLUX_RTOL, detailed=True).flows
    if flows is None:
        return 0.0
    currents = (
        np.abs(flows).sum(axis=1) if bulk.direction is None else np.abs(flows @ bulk.direction)
    )

    # The flows are of both ways through each resistor, in the order of the sites they leave.
    is_strong = np.tile(strong, 2)[np.argsort(np.concatenate((tails, heads)), kind="stable")]
    return float(currents[is_strong].sum() / currents.sum()) if currents.any() else 0.0


# Whether the field has pushed the hops that carry the current into Marcus's inverted regime.
#
# A Marcus rate peaks where the hop gains −ΔG = λ, and falls beyond that. A stronger field then
# slows the carrier, which real films seldom show, since their molecules' vibrations take up the
# excess. R. A. Marcus, Rev. Mod. Phys. 65, 599 (1993).

# Disorder alone inverts some hops. The field has done it where it gives this share of λ or more.
_FIELDS_PART = 0.5
# Of the drift. An ordered lattice passes it at the peak of its velocity, and others near theirs.
_LEAST_INVERTED_SHARE = 0.5


def has_strong_field(material: Material) -> bool:
    """Whether the field can push any hop into Marcus's inverted regime."""
    conditions = material.conditions
    has_inverted_regime = isinstance(conditions.law, Marcus | MarcusLevichJortner)
    if not (has_inverted_regime and any(conditions.field or ())) or material.rates is None:
        return False
    try:
        return material.reorganizations is not None and bool(_is_pushed(material).any())
    except Error:
        return False


def inversion_note(material: Material) -> str | None:
    """A note if the field has pushed the hops that carry one carrier into the inverted regime.

    That is between the material's electrodes or, with none, around its cell.
    """
    try:
        # Whatever is wrong with the film, the work that was asked for has said.
        with collecting_warnings():
            costs, _, reorganizations = rate_inputs(material)
            is_inverted = _is_pushed(material) & (costs(slice(None)) < -reorganizations)
            if not is_inverted.any():
                return None
            hops = _occupations(material)[material.tails] * material.arcs().rates
    except Error:
        return None
    # What each arc adds to the drift along the field.
    drifts = hops * _work_of_the_field(material)
    share = min(drifts[is_inverted].sum() / drifts.sum(), 1.0) if drifts.sum() > 0 else 0.0
    if share < _LEAST_INVERTED_SHARE:
        return None
    return (
        f"the field has pushed hops that carry {share:.0%} of the current into Marcus's inverted "
        "regime (−ΔG > λ), where a stronger field makes them slower"
    )


def _work_of_the_field(material: Material) -> Floats:
    """The work of the field on each arc, in eV."""
    force = material.charge * METRES_PER_NM * np.array(material.conditions.field)
    return material.steps("a field") @ force


def _is_pushed(material: Material) -> Mask:
    return _work_of_the_field(material) >= _FIELDS_PART * np.asarray(material.reorganizations)


def _occupations(material: Material) -> Floats:
    """The sites' occupations in any unit, or equal ones if there is no solution."""
    try:
        if not material.has_electrodes:
            return steady_state(material, _FLUX_RTOL, mobility_only=True).occupation._values
        experiment = set_up(material, None, None, 1)
        passage = quantities.Passage(experiment.walk, experiment.sources, _FLUX_RTOL)
        times, _ = quantities.time_spent(passage)
    except Error:
        return np.ones(material.size)
    return times


# The notes on a result: remarks on the model that are no warnings.

# A quick test of whether a note is possible, and the solve that decides on it.
_NOTES = ((has_strong_pairs, hopping_note), (has_strong_field, inversion_note))


def notes_on(material: Material, *, is_bulk: bool = False) -> list[str]:
    """The notes for one carrier between the electrodes or, in the bulk, around the cell."""
    material = material.replace(roles=None) if is_bulk else material
    return list(filter(None, (find() for find in _finders(material))))


def noted(result: AnyResult, material: Material) -> AnyResult:
    """The result, which will find its `notes_on` the material when it is asked for them."""
    return remarked(with_estimates_noted(result, material), _note_finders=_finders(material))


def noted_box(result: AnyResult, material: Material) -> AnyResult:
    return noted(result, material.replace(roles=None))


def noted_flight(result: AnyResult, experiment: Experiment) -> AnyResult:
    roles = np.where(experiment.sinks, SINK, BULK)
    roles[experiment.sources] = SOURCE
    return noted(result, experiment.material.replace(roles=roles))


def _finders(material: Material) -> tuple[Callable[[], str | None], ...]:
    """The functions that find the notes which are possible.

    With none, the result does not keep the material alive.
    """
    if material.doubts:
        return ()
    return tuple(partial(find, material) for is_possible, find in _NOTES if is_possible(material))
