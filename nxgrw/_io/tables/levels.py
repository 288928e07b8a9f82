"""Orbital energies, ionisation energies and electron affinities, into the carrier's own energy.

A hole's energy is −HOMO = IP, and an electron's is LUMO = −EA. Orbital energies are negative, but
device programs and many papers list their magnitudes, as in "a HOMO of 5.5 eV".
"""

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import DataWarning, InputError, warn
from nxgrw._io.tables.columns import Columns
from nxgrw._io.tables.headers import Column, Level, column_factor, level_of, split_header

# eV. Levels nearer to zero may be measured from their own mean, or be a computed LUMO.
_NEAR_ZERO = 1.0
_OTHER_CARRIER = {"hole": "electron", "electron": "hole"}


def choose_level(sites: Columns, carrier_type: str | None) -> str | None:
    """Take the carrier's level as the energy, if there is no other. Returns the carrier type."""
    levels = _levels(sites)
    if "energy" in sites.columns:
        given = sites.columns["energy"]
        level = level_of(given.header, loosely=True)
        levels = {} if level is None else {given: level}
    if not levels:
        return carrier_type
    carrier_type = carrier_type or min(levels.values(), key=_precedence).carrier_type
    if carrier_type not in _OTHER_CARRIER:
        return carrier_type
    name = sites.table.name
    chosen = _best_for(carrier_type, levels)
    if len(chosen) > 1:
        raise InputError(
            f"{name}: the columns {' and '.join(repr(c.header) for c in chosen)} could each be "
            "the energy; choose one with columns= (--column energy=NAME)"
        )
    if chosen:
        sites.adopt("energy", chosen[0])
        return carrier_type
    header = next(iter(levels)).header
    other = _OTHER_CARRIER[carrier_type]
    problem = f"{name}: the column {header!r} is for {other}s, not {carrier_type}s"
    if "energy" in sites.columns:
        raise InputError(problem)
    warn(f"{problem}, so it is not their energy", DataWarning)
    return carrier_type


def _levels(sites: Columns) -> dict[Column, Level]:
    found = {}
    for place, header in enumerate(sites.table.headers):
        level = level_of(header)
        if level is not None and f"own {header}" not in sites.table.metadata:
            found[Column(place, header, split_header(header, "sites").unit)] = level
    return found


def _precedence(level: Level) -> tuple[bool, bool]:
    """Orbitals come before IP and EA, and holes before electrons."""
    return level.name not in ("HOMO", "LUMO"), level.carrier_type != "hole"


def _best_for(carrier_type: str, levels: dict[Column, Level]) -> list[Column]:
    own = {c: level for c, level in levels.items() if level.carrier_type == carrier_type}
    best = min(map(_precedence, own.values()), default=None)
    return [column for column, level in own.items() if _precedence(level) == best]


def carrier_energies(sites: Columns) -> Floats | None:
    """The column of energies, with the sign by which a low one is favoured."""
    values = sites.numbers("energy")
    if values is None:
        return None
    level = level_of(sites.columns["energy"].header, loosely=True)
    if level is None:
        return values
    # Subtracting from 0.0 makes no negative zeros.
    orbitals = 0.0 - values if level.is_negated else values
    if level.carrier_type == "hole":
        return 0.0 - _occupied(sites, level, orbitals)
    return _unoccupied(sites, level, orbitals)


def has_magnitudes(sites: Columns, carrier_type: str | None) -> bool:
    """Whether the carrier's energies come from a level that is written with positive numbers."""
    choose_level(sites, carrier_type)
    values = sites.numbers("energy")
    if values is None or level_of(sites.columns["energy"].header, loosely=True) is None:
        return False
    return _is_above_zero(values)


def _is_above_zero(orbitals: Floats) -> bool:
    return bool(orbitals.min() > 0 and np.median(orbitals) > _NEAR_ZERO)


def _refuse_mixed_signs(sites: Columns, orbitals: Floats) -> None:
    above = orbitals > _NEAR_ZERO
    below = orbitals < -_NEAR_ZERO
    # Levels that are measured from their mean, or are in meV, have no gap around zero.
    if above.any() and below.any() and (above | below).all():
        odd = above if above.sum() <= below.sum() else below
        sites.refuse(odd, "energy", "its sign differs from that of the other levels")


def _description(sites: Columns) -> str:
    typical = np.median(sites.numbers("energy"))  # type: ignore[arg-type]
    header = sites.columns["energy"].header
    return f"{sites.table.name}: the column {header!r} is about {typical:+.3g} eV"


def _occupied(sites: Columns, level: Level, orbitals: Floats) -> Floats:
    """A molecule holds on to its electrons, so a HOMO far above zero has the wrong sign."""
    _refuse_mixed_signs(sites, orbitals)
    if not _is_above_zero(orbitals):
        return orbitals
    reading = "HOMO energies" if level.is_negated else "magnitudes (ionisation energies)"
    warn(
        f"{_description(sites)}, so it is read as {reading}, and holes favour the smallest "
        f"magnitude. To confirm that, head it {'HOMO' if level.is_negated else 'IP'}; if these are "
        "orbital energies from another zero, subtract a constant from them",
        DataWarning,
    )
    return -orbitals


def _unoccupied(sites: Columns, level: Level, orbitals: Floats) -> Floats:
    """A LUMO far above zero may be a magnitude, or be unbound. The HOMO beside it tells which."""
    _refuse_mixed_signs(sites, orbitals)
    if not _is_above_zero(orbitals):
        return orbitals
    homo = _homo_written_alike(sites, level)
    if homo is not None and np.median(homo) < -_NEAR_ZERO:
        return orbitals
    other_name = "LUMO" if level.is_negated else "EA"
    if homo is not None and _is_above_zero(homo) and (homo > orbitals).all():
        warn(
            f"{_description(sites)}, and the occupied level beside it has the wrong sign, so this "
            f"one is reversed too. To confirm that, head it {other_name}",
            DataWarning,
        )
        return -orbitals
    other_reading = "LUMO energies" if level.is_negated else "magnitudes (electron affinities)"
    warn(
        f"{_description(sites)}. It is read as it stands, for a level above the vacuum, where "
        f"electrons favour the smallest magnitude. If these are {other_reading}, they favour the "
        f"largest: then head the column {other_name}",
        DataWarning,
    )
    return orbitals


def _homo_written_alike(sites: Columns, lumo: Level) -> Floats | None:
    """In eV, from a HOMO beside a LUMO, or from an IP beside an EA."""
    for column, level in _levels(sites).items():
        if level.carrier_type == "hole" and level.is_negated == lumo.is_negated:
            try:
                factor = column_factor(sites.table.name, "energy", column, sites.units)
                values = sites.table.numbers(column.place) * (factor or 1.0)
            except InputError:
                # It is only a hint, and need not be complete.
                continue
            return -values if level.is_negated else values
    return None
