"""Signs, outside its headers, that a table or an option is in other units or for the other carrier.

None is obeyed, but none may pass unnoticed.
"""

import re

import numpy as np

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import DataWarning, warn
from nxgrw._io.tables.columns import Columns
from nxgrw._io.tables.headers import Level
from nxgrw._io.tables.options import TableOptions
from nxgrw._io.tables.vocabulary import CARRIER_CELLS, OTHER_UNITS
from nxgrw._io.units import DIMENSIONS, unit_factor
from nxgrw._physics.geometry.cell import median_neighbour_distance
from nxgrw._physics.material import Material

# eV. A film's energies spread by more. In hartree they spread by less, up to σ = 0.27 eV.
_LEAST_SPREAD = 0.01
# Fewer distinct energies may be those of a crystal.
_MANY_ENERGIES = 10
# Hartree. Any organic molecule's ionisation energy lies between these: 2.7 and 13.6 eV.
_LEAST_HOMO = 0.1
_MOST_HARTREES = 0.5
# The same upper limit, in joule.
_MOST_JOULES = 2.2e-18
# 0.1 meV. Smaller energies would not matter in joule either.
_LEAST_JOULES = 1.6e-23
# In distances to the nearest site: the most that each option plausibly is.
_PLAUSIBLE = {"cutoff": 5.0, "coupling_distance": 3.0, "decay_length": 1.0}


def warn_of_hints(reader: Columns) -> None:
    # By header, the text of each unused column that says the same in its first rows.
    texts = {c.header: reader.table.sole_text(c.place) for c in reader.other_columns()}
    remarks = {header: text for header, text in texts.items() if header and text}
    for message in (
        _unit_in_words(reader, remarks),
        _carrier_in_words(reader, remarks),
    ):
        if message:
            warn(f"{reader.table.name}{message}", DataWarning)


def _unit_in_words(reader: Columns, remarks: dict[str, str]) -> str | None:
    """As in the title "energies in meV", or a column "unit"."""
    texts = {"above its header": " ".join(reader.table.titles)}
    texts |= {f"in the column {header!r}": text for header, text in remarks.items()}
    for place, text in texts.items():
        for unit in re.finditer(OTHER_UNITS, text, re.IGNORECASE):
            names = [n for n in reader.columns if n in DIMENSIONS and unit_factor(unit[0], n)]
            if names and not any(map(reader.has_unit, names)):
                return (
                    f" mentions {unit[0]} {place}, but no such column names a unit, so nm and eV "
                    "are used; if that is wrong, pass units= (--unit)"
                )
    return None


def _carrier_in_words(reader: Columns, remarks: dict[str, str]) -> str | None:
    """As in a column "orbital" that says LUMO."""
    other = "electron" if reader.carrier_type == "hole" else "hole"
    for header, text in remarks.items():
        if text.lower() in CARRIER_CELLS[other]:
            return (
                f": the column {header!r} says {text!r}, but the table is read for "
                f'{reader.carrier_type}s; pass carrier_type="{other}" (--carrier-type {other}), '
                "or delete the column"
            )
    return None


def warn_of_small_energies(sites: Columns, values: Floats) -> None:
    """Read as eV, they would leave the film with next to no disorder."""
    has_unit = sites.table.is_ours or sites.has_unit("energy")
    if not has_unit and _are_in_another_unit(values, sites.columns["energy"].level):
        sites.warn(
            "energy",
            f"is read as {values.mean():.2g} ± {values.std():.2g} eV, which is implausibly little: "
            "is it in hartree or joule? Name the unit in its header, or that of all energies with "
            "units= (--unit energy=hartree, or energy=eV to confirm)",
        )


def _are_in_another_unit(values: Floats, level: Level | None) -> bool:
    if _LEAST_JOULES < np.abs(values).max() < _MOST_JOULES:
        return True
    # Computed levels have one sign. Small energies around zero are a model's weak disorder.
    sizes = values * np.sign(values[0])
    if sizes.min() <= 0 or sizes.max() > _MOST_HARTREES:
        return False
    if level is not None and level.carrier_type == "hole":
        ionisation_energies = values if level.is_negated else -values
        if ionisation_energies.min() > _LEAST_HOMO:
            return True
    return len(np.unique(values)) >= _MANY_ENERGIES and bool(values.std() < _LEAST_SPREAD)


def implausible_lengths(sites: Material, given: TableOptions, factor: float) -> list[str]:
    """Bare numbers that make sense only in the unit of the positions, which is `factor` nm."""
    found: list[str] = []
    positions = sites.positions
    if positions is None or sites.size < 2:
        return found
    sample = positions[:: 1 + sites.size // 200]
    spacing = median_neighbour_distance(positions, sample)
    for name, most in _PLAUSIBLE.items():
        value = getattr(given, name)
        if factor < 1 and isinstance(value, int | float) and value > most * spacing:
            found.append(
                f"{name}={value:g} is read as nm, though the positions are in another unit and "
                f"sites are {spacing:.3g} nm apart; write its unit, as in {value:g}A or {value:g}nm"
            )

    is_bare = not any(isinstance(part, str) for part in np.asarray(given.box, object).ravel())
    if given.box is None or not is_bare or not any(sites.cell.periodic):
        return found
    filled = np.ptp(sites.cell.fractions(positions), axis=0) + spacing / sites.cell.widths()
    most_filled = filled[list(sites.cell.periodic)].max()
    # A box in Å that is read as nm is filled to a tenth.
    if most_filled < 0.2:
        found.append(
            f"the sites span only {most_filled:.0%} of the box, which is read as nm; if it is "
            "in Å, write its unit, as in 30A"
        )
    elif sites.size > 100 * abs(np.linalg.det(sites.cell.vectors)):
        found.append("the box holds over 100 sites per nm³; is it too small?")
    return found
