"""The options of a table that are lengths, and the signs that one is in another unit."""

import dataclasses

import numpy as np
import scipy

from nxgrw._io.tables.options import TableOptions
from nxgrw._io.units import in_nm
from nxgrw._physics.material import Material

# In distances to the nearest site: the most that each option plausibly is.
_PLAUSIBLE = {"cutoff": 5.0, "coupling_distance": 3.0, "decay_length": 1.0}
LENGTH_OPTIONS = ("box", *_PLAUSIBLE)


def with_lengths_in_nm(options: TableOptions) -> TableOptions:
    lengths = {name: in_nm(name, getattr(options, name)) for name in LENGTH_OPTIONS}
    return dataclasses.replace(options, **lengths)


def doubtful_lengths(sites: Material, given: TableOptions, factor: float) -> list[str]:
    """Bare numbers that make sense only in the unit of the positions, which is `factor` nm."""
    found: list[str] = []
    if (positions := sites.positions) is None or sites.size < 2:
        return found
    sample = positions[:: 1 + sites.size // 200]
    spacing = float(np.median(scipy.spatial.KDTree(positions).query(sample, [2])[0]))
    for name, most in _PLAUSIBLE.items():
        value = getattr(given, name)
        if factor < 1 and isinstance(value, int | float) and value > most * spacing:
            found.append(
                f"{name}={value:g} is read as nm, though the positions are in another unit and "
                f"sites are {spacing:.3g} nm apart; write its unit, as in {value:g}A or {value:g}nm"
            )
    filled = np.ptp(sites.cell.fractions(positions), axis=0) + spacing / sites.cell.widths()
    bare = np.asarray(given.box, object).ravel()
    if given.box is not None and not any(isinstance(part, str) for part in bare):
        filled = filled[list(sites.cell.periodic)]
        if len(filled) and filled.max() < 0.2:
            found.append(
                f"the sites span only {filled.max():.0%} of the box, which is read as nm; if it is "
                "in Å, write its unit, as in 30A"
            )
        elif len(filled) and sites.size > 100 * abs(np.linalg.det(sites.cell.vectors)):
            found.append("the box holds over 100 sites per nm³; is it too small?")
    return found
