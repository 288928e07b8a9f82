"""Guests in a host: a stated share of the sites, whose energies lie a stated depth lower."""

from typing import NamedTuple

import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.errors import InputError, warn
from nxgrw._base.hints import Seed
from nxgrw._physics.energies.density_of_states import fit_density_of_states
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.material import Material

GUEST = "guest"
HOST = "host"
# eV. No two molecules' levels are further apart, so a greater number was meant in meV.
_DEEPEST = 3.0
# With fewer of the rarer kind, rounding and chance change what they hold by over a fifth.
_FEWEST_PLACED = 20


class Guests(NamedTuple):
    """Their `depth` and `width` are in eV. A `width` of None is the host's."""

    share: float
    depth: float
    width: float | None = None


def check_share(name: str, share: float) -> float:
    if not 0 <= checks.finite(name, share) <= 1:
        raise InputError(f"{name} is a share of the sites from 0 to 1 (1 % is 0.01), not {share!r}")
    return float(share)


def check_depth(name: str, depth: float) -> float:
    if abs(checks.finite(name, depth)) > _DEEPEST:
        raise InputError(f"{name} is in eV, from -{_DEEPEST:g} to {_DEEPEST:g}, not {depth!r}")
    return float(depth)


def checked_guests(share: float, depth: float, width: float | None) -> Guests:
    return Guests(
        share=check_share("guests", share),
        depth=check_depth("guest_depth", depth),
        width=None if width is None else checks.non_negative("guest_sigma", width),
    )


def require_share_and_depth(share: object, depth: object, width: float | None) -> None:
    """For options that are None unless given, of which a share alone would change nothing."""
    if share is None and not (depth is None and width is None):
        raise InputError("a guest's depth or width needs their share, guests= (--guests)")
    if share is not None and depth is None and width is None:
        raise InputError("guests need their depth in eV, guest_depth= (--guest-depth)")


def host_species(sites: Ints | Floats, means: Floats) -> int:
    """That from which the depth is measured: of the common species, the one that carriers prefer.

    A species is common if it has at least half as many `sites` as the commonest.
    """
    return int(np.where(2 * sites >= sites.max(), means, np.inf).argmin())


def with_guests(material: Material, guests: Guests, seed: Seed) -> Material:
    """Without rates. One seed places the same guests at every share, and more at a greater one."""
    states = fit_density_of_states(material, "a blend")
    if GUEST in states.names:
        raise InputError(f"the film has a species {GUEST!r} already; rename it to add other guests")
    random = generator(seed)
    count = round(guests.share * material.size)
    _warn_if_too_few(guests.share, count, material.size)
    sites = random.permutation(material.size)[:count]

    # A guest keeps its site's place in the density of states, and so the energies' correlation.
    scores = np.where(states.disordered, states.residuals, random.standard_normal(material.size))
    host = host_species(states.counts, states.means)
    width = states.widths[host] if guests.width is None else guests.width
    energies = np.array(material.energies, float)
    energies[sites] = states.means[host] - guests.depth + width * scores[sites]

    species = np.full(material.size, HOST, object)
    if states.names != [None]:
        species[:] = material.species
    species[sites] = GUEST
    return material.replace(energies=energies, species=species, rates=None)


def _warn_if_too_few(share: float, count: int, size: int) -> None:
    rarer_share = min(share, 1 - share)
    if not rarer_share or min(count, size - count) >= _FEWEST_PLACED:
        return
    warn(
        f"the film is too small for a share of {share:g}: {count:,} of its {size:,} sites are "
        f"guests. Repeat or grow it to {_FEWEST_PLACED / rarer_share:,.0f} sites or more, or give "
        "the guests to material_mobility (nxgrw mobility --guests)"
    )
