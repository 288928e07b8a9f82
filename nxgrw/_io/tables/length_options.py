"""The options of a table that are lengths, and the signs that one is in another unit."""

import numpy as np

from nxgrw._io.tables.options import TableOptions
from nxgrw._physics.geometry.cell import median_neighbour_distance
from nxgrw._physics.material import Material

# In distances to the nearest site: the most that each option plausibly is.
_PLAUSIBLE = {"cutoff": 5.0, "coupling_distance": 3.0, "decay_length": 1.0}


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
