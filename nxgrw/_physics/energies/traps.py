"""A film's own traps: the sites that lie too deep for their species' Gaussian.

Let e_k be the number of sites that the Gaussian expects below the k-th deepest. The traps are the k
deepest, for the greatest k with e_k ≤ q·k: Eq. (29) of docs/theory.md. Then about the share q of
them are false alarms. The Gaussian is fitted to the other sites, and the test is repeated.

Y. Benjamini and Y. Hochberg, J. R. Stat. Soc. B 57, 289 (1995).
"""

import math

import numpy as np
import scipy

from nxgrw._base.argument_types import Widths
from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._physics.energies.density_of_states import (
    LEAST_SAMPLE,
    NO_SPREAD,
    NO_TRAPS,
    Traps,
    fit_density_of_states,
    host_species,
    stated_widths,
)
from nxgrw._physics.energies.width_likelihood import WidthLikelihood
from nxgrw._physics.material import Material

#: The share q of false alarms. Of 1,000 sites, a lone one is then a trap from 4.3 widths down.
FALSE_ALARMS = 0.01
# The fit and the test agree after a few rounds, unless one site goes in and out for ever.
_MOST_ROUNDS = 20
# A Gaussian's width over its median absolute deviation.
_WIDTH_PER_DEVIATION = 1.4826
# A species of a few sites is one of traps if it lies so many of the host's widths below it, and at
# least so many eV, which is kT at room temperature.
_LABELLED_WIDTHS = 2.0
_LABELLED_DEPTH = 0.025
# In eV: traps within one such step share a level. That changes what they hold by 2 % at 77 K.
_LEVEL_STEP = 0.005


def traps_in(
    material: Material,
    purpose: str,
    sigma: Widths | None = None,
    excess: Floats | None = None,
    false_alarms: float = FALSE_ALARMS,
) -> Traps:
    """The film's traps, with `sigma` and `excess` as in `fit_density_of_states`.

    A deep species with too few sites for a Gaussian is all traps, unless its width is stated.
    """
    states = fit_density_of_states(material, purpose)
    energies = np.asarray(material.energies)
    errors = np.zeros(material.size) if excess is None else excess
    stated = stated_widths(states.names, sigma)
    is_sample = states.counts >= LEAST_SAMPLE * max(states.copies, 1)

    # Among the sites of each species. One with a stated width of 0 is a crystal's.
    is_trap = np.zeros(material.size, bool)
    expected = np.zeros(material.size)
    means = states.means.copy()
    widths = states.widths.copy()
    for species in np.flatnonzero(is_sample & (states.widths > 0)).tolist():
        if stated.get(species) != 0:
            own = states.labels == species
            is_trap[own], expected[own] = _too_deep(energies[own], errors[own], false_alarms)
            means[species] = energies[own & ~is_trap].mean()
            widths[species] = energies[own & ~is_trap].std()

    # Whole species.
    host = host_species(states.counts, means)
    is_deep = means[host] - means > max(_LABELLED_WIDTHS * widths[host], _LABELLED_DEPTH)
    is_labelled = is_deep & ~is_sample & is_sample[host]
    is_labelled[list(stated)] = False
    is_trap |= is_labelled[states.labels]
    if not is_trap.any():
        return NO_TRAPS

    sites = np.flatnonzero(is_trap)
    sites = sites[np.argsort(energies[sites], kind="stable")]
    groups = states.labels[sites]
    hosts = np.where(is_labelled[groups], host, groups)
    levels = _levels(energies[sites], errors[sites], groups)
    return Traps(sites, means[hosts] - energies[sites], levels, groups, hosts, expected[sites])


def _too_deep(energies: Floats, errors: Floats, false_alarms: float) -> tuple[Mask, Floats]:
    """The traps among one species' sites, and how many sites the Gaussian expects below each.

    The `errors` are variances. A site with a greater one than the others must lie deeper.
    """
    ranks = np.arange(1, len(energies) + 1)
    # The median hardly notices the traps, so the first round starts from it.
    mean = float(np.median(energies))
    width = _WIDTH_PER_DEVIATION * np.median(np.abs(energies - mean))
    greater_errors = errors - errors.min()
    is_trap = np.ones(len(energies), bool)
    for _ in range(_MOST_ROUNDS):
        spreads = np.sqrt(max(width, NO_SPREAD) ** 2 + greater_errors)
        expected = len(energies) * scipy.special.ndtr((energies - mean) / spreads)
        in_order = np.sort(expected)
        limit = in_order[in_order <= false_alarms * ranks].max(initial=-1.0)
        if np.array_equal(expected <= limit, is_trap):
            break
        is_trap = expected <= limit
        mean, width = _fitted(energies[~is_trap], greater_errors[~is_trap])
    return is_trap, expected


def _fitted(energies: Floats, errors: Floats) -> tuple[float, float]:
    """The mean, and the width of the sites whose `errors` are 0."""
    variance = energies.var()
    if errors.any():
        variance = WidthLikelihood(energies, errors).likeliest(NO_SPREAD**2)
    weights = 1 / (max(variance, NO_SPREAD**2) + errors)
    return float(np.average(energies, weights=weights)), math.sqrt(variance)


def _levels(energies: Floats, errors: Floats, groups: Ints) -> Floats:
    """The energy that each trap is counted at.

    Errors scatter a group's energies, and the deepest would then count for too much. So they are
    drawn together, until they have the variance that the errors leave.
    """
    levels = np.empty(len(energies))
    for group in np.unique(groups):
        own = groups == group
        seen = energies[own]
        from_errors = errors[own].clip(0).mean() / max(seen.var(), NO_SPREAD**2)
        true = seen.mean() + (seen - seen.mean()) * np.sqrt(max(1 - from_errors, 0.0))
        _, steps = np.unique(np.rint((true - true.min()) / _LEVEL_STEP), return_inverse=True)
        levels[own] = (np.bincount(steps, true) / np.bincount(steps))[steps]
    return levels
