"""Orbital energies, ionisation energies and electron affinities, into the carrier's own energy.

A hole's energy is −HOMO = IP, and an electron's is LUMO = −EA. Orbital energies are negative, but
device programs and many papers list their magnitudes, as in "a HOMO of 5.5 eV".
"""

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError
from nxgrw._io.tables.columns import Columns
from nxgrw._io.tables.headers import Level
from nxgrw._io.tables.vocabulary import OWN_ENERGY

# eV. Levels nearer to zero may be measured from their own mean, or be a computed LUMO.
_NEAR_ZERO = 1.0
# eV. Orbital energies and electron affinities of organic semiconductors lie beyond these.
_HIGHEST_HOMO = -3.0
_LEAST_AFFINITY = 2.0


def carrier_energies(sites: Columns) -> Floats | None:
    """The column of energies, with the sign by which a low one is favoured."""
    values = sites.numbers("energy")
    if values is None:
        return None
    level = sites.columns["energy"].level
    if level is None:
        _doubt_if_like_a_level(sites, values)
        return values
    # Subtracting from 0.0 makes no negative zeros.
    orbitals = 0.0 - values if level.is_negated else values
    _refuse_mixed_signs(sites, orbitals)
    if _is_above_zero(orbitals):
        judge = _occupied if level.carrier_type == "hole" else _unoccupied
        orbitals = judge(sites, level, orbitals, _about(values))
    energies = 0.0 - orbitals if level.carrier_type == "hole" else orbitals
    sites.signs["energy"] = 1 if np.array_equal(energies, values) else -1
    return energies


def _doubt_if_like_a_level(sites: Columns, values: Floats) -> None:
    """Some programs call the orbital's energy the site energy, which for holes is minus ours."""
    column = sites.columns["energy"]
    # Naming a column that would have been found anyway confirms it.
    is_confirmed = sites.is_own_energy or (column.meaning == "energy" and "energy" in sites.named)
    if sites.table.is_ours or not np.ptp(values) or is_confirmed:
        return
    typical = np.median(values)
    if sites.carrier_type == "hole" and typical < _HIGHEST_HOMO:
        level = "HOMO"
    elif sites.carrier_type == "electron" and typical > _LEAST_AFFINITY:
        level = "EA"
    else:
        return
    sites.doubt(
        "energy",
        f"{_about(values)}, as the {level} is, which is minus the {sites.carrier_type}'s own "
        f"energy. If it is the {level}, pass {sites.naming(level.lower(), column)}; if "
        f"{sites.carrier_type}s favour its lowest values, pass {sites.naming(OWN_ENERGY, column)}",
    )


def _is_above_zero(orbitals: Floats) -> bool:
    # A failed job's 0 has a doubt of its own.
    return bool(orbitals.min() >= 0 and np.median(orbitals) > _NEAR_ZERO)


def _refuse_mixed_signs(sites: Columns, orbitals: Floats) -> None:
    above = orbitals > _NEAR_ZERO
    below = orbitals < -_NEAR_ZERO
    # Levels that are measured from their mean, or are in meV, have no gap around zero.
    if above.any() and below.any() and (above | below).all():
        odd = above if above.sum() <= below.sum() else below
        sites.refuse(odd, "energy", "its sign differs from that of the other levels")


def _about(values: Floats) -> str:
    return f"is about {np.median(values):+.3g} eV"


def _occupied(sites: Columns, level: Level, orbitals: Floats, about: str) -> Floats:
    """A molecule holds on to its electrons, so a HOMO far above zero has the wrong sign."""
    reading = "HOMO energies" if level.is_negated else "magnitudes (ionisation energies)"
    sites.warn(
        "energy",
        f"{about}, so it is read as {reading}, and holes favour the smallest "
        f"magnitude. To confirm that, head it {'HOMO' if level.is_negated else 'IP'}; if these are "
        "orbital energies from another zero, subtract a constant from them",
    )
    return -orbitals


def _unoccupied(sites: Columns, level: Level, orbitals: Floats, about: str) -> Floats:
    """A LUMO far above zero may be a magnitude, or be unbound. The HOMO beside it tells which."""
    homo = _homo_written_alike(sites, level)
    if homo is not None and np.median(homo) < -_NEAR_ZERO:
        return orbitals
    other_name = "LUMO" if level.is_negated else "EA"
    if homo is not None and _is_above_zero(homo) and (homo > orbitals).all():
        sites.warn(
            "energy",
            f"{about}, and the occupied level beside it has the wrong sign, so this "
            f"one is reversed too. To confirm that, head it {other_name}",
        )
        return -orbitals
    if sites.named_level is None:
        other_reading = "LUMO energies" if level.is_negated else "magnitudes (electron affinities)"
        column = sites.columns["energy"]
        sites.doubt(
            "energy",
            f"{about}. If these are {other_reading}, electrons favour the largest magnitude: pass "
            f"{sites.naming(other_name.lower(), column)}. If the level is above the vacuum, they "
            "favour the smallest: pass "
            f"{sites.naming('ea' if level.is_negated else 'lumo', column)}",
        )
    return orbitals


def _homo_written_alike(sites: Columns, lumo: Level) -> Floats | None:
    """In eV, from a HOMO beside a LUMO, or from an IP beside an EA."""
    for column in sites.other_columns():
        level = column.level if column.is_level else None
        if level and level.carrier_type == "hole" and level.is_negated == lumo.is_negated:
            try:
                values = sites.table.numbers(column.place) * sites.factor("energy", column)
            except InputError:
                # It is only a hint, and need not be complete.
                continue
            return -values if level.is_negated else values
    return None
