"""Options that are lengths: numbers in nm, or text with a unit such as "5A"."""

import dataclasses
import re
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from nxgrw._base.errors import InputError
from nxgrw._io.columns import TableOptions
from nxgrw._io.headers import unit_factor
from nxgrw._physics.material import Material

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
# In distances to the nearest site: the most that each option plausibly is.
_PLAUSIBLE = {"cutoff": 5.0, "coupling_distance": 3.0, "decay_length": 1.0}
LENGTH_OPTIONS = ("box", *_PLAUSIBLE)


def in_nm(name: str, value: Any) -> Any:
    """Anything but text is passed on as it is, for its user to check."""
    if isinstance(value, list | tuple):
        if name == "box":
            return _box_in_nm(value)
        return [in_nm(name, part) for part in value]
    if not isinstance(value, str):
        return value
    match = _QUANTITY.fullmatch(value)
    if not match or not (factor := unit_factor(match[2] or "nm", "x")):
        raise InputError(
            f"{name} must be a length, such as 0.5 (nm), '0.5nm' or '5A', not {value!r}"
        )
    return float(match[1]) * factor


def _box_in_nm(parts: Any) -> list[Any]:
    lengths = list(parts[:3] if len(parts) == 6 else parts)
    units = [m[2] for p in lengths if isinstance(p, str) and (m := _QUANTITY.fullmatch(p)) and m[2]]
    if len(units) == 1 and isinstance(lengths[-1], str) and lengths[-1].rstrip().endswith(units[0]):
        # "30,30,60A" names its unit once.
        lengths[:-1] = [f"{length}{units[0]}" for length in lengths[:-1]]
    elif units and len(units) < sum(length not in (0, "0") for length in lengths):
        raise InputError(f"the box {parts!r} names a unit for only some of its lengths")
    return [in_nm("the box", length) for length in lengths] + list(parts[len(lengths) :])


def with_lengths_in_nm(options: TableOptions) -> TableOptions:
    lengths = {name: in_nm(name, getattr(options, name)) for name in LENGTH_OPTIONS}
    return dataclasses.replace(options, **lengths)


def doubtful_lengths(sites: Material, given: TableOptions, factor: float) -> list[str]:
    """Bare numbers that make sense only in the unit of the positions, which is `factor` nm."""
    found: list[str] = []
    if (positions := sites.positions) is None or sites.size < 2:
        return found
    sample = positions[:: 1 + sites.size // 200]
    spacing = float(np.median(KDTree(positions).query(sample, [2])[0]))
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
