"""Whether the current runs where hopping itself is in doubt.

A hopping rate assumes a carrier that is localised on one molecule. Between two equal sites, the
barrier that localises it vanishes at J = λ/2.

A. Troisi, Chem. Soc. Rev. 40, 2347 (2011).
"""

import numpy as np

from nxgrw._base.arrays import Mask
from nxgrw._base.errors import Error, collecting_warnings
from nxgrw._engine import quantities
from nxgrw._engine.chains import Pairs
from nxgrw._physics.material import Material
from nxgrw._transport.box.bulk import periodic_bulk
from nxgrw._transport.experiment import set_up

# A lone strong pair among a few dozen sites carries less than this share of the current.
_LEAST_SHARE = 0.2
# In a film of over so many sites a solve is too dear for a note,
_MANY_SITES = 5000
# unless there is a strong pair for every so many. Fewer cannot form a path through it.
_SITES_PER_PAIR = 20
_RTOL = 1e-3


def hopping_note(material: Material) -> str | None:
    """For one carrier: between the material's electrodes or, with none, around its cell."""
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
    if not share >= _LEAST_SHARE:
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
    """Of the net crossings."""
    experiment = set_up(material, None, None, 1)
    passage = quantities.Passage(experiment.walk, experiment.sources, _RTOL)
    _, tails, heads, flux = quantities.net_flux(passage, experiment.arcs)
    crossed = material.replace(tails=tails, heads=heads)
    is_strong = np.isin(crossed.arc_keys(), material.arc_keys()[strong])
    return float(flux[is_strong].sum() / flux.sum())


def _share_in_box(material: Material) -> float:
    """Of the currents in its resistor network: along the field, or along x, y and z in turn."""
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
    flows = quantities.conductivity(resistors, conductances, _RTOL, detailed=True).flows
    if flows is None:
        return 0.0
    currents = (
        np.abs(flows).sum(axis=1) if bulk.direction is None else np.abs(flows @ bulk.direction)
    )

    # The flows are of both ways through each resistor, in the order of the sites they leave.
    is_strong = np.tile(strong, 2)[np.argsort(np.concatenate((tails, heads)), kind="stable")]
    return float(currents[is_strong].sum() / currents.sum()) if currents.any() else 0.0
