"""Guests in a host: a stated share of the sites, whose energies lie a stated depth lower."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nxgrw._base import checks
from nxgrw._base.argument_types import Seed
from nxgrw._base.arrays import Ints
from nxgrw._base.errors import InputError, ResultWarning
from nxgrw._physics.energies.density_of_states import (
    fit_density_of_states,
    host_species,
    species_labels,
)
from nxgrw._physics.energies.disorder import generator
from nxgrw._physics.energies.traps import traps_in
from nxgrw._physics.material import Material

GUEST = "guest"
HOST = "host"
#: The public names of their share and depth, which can be swept, and of those and their width.
GUEST_AXES = ("guests", "guest_depth")
GUEST_OPTIONS = (*GUEST_AXES, "guest_sigma")
#: A guest's attribute: the species of the molecule whose place, couplings and λ it has.
REPLACES = "replaces"
# With fewer of the rarer kind, rounding and chance change what they hold by over a fifth.
_FEWEST_PLACED = 20


class Guests(NamedTuple):
    """Their `depth` and `width` are in eV. A `width` of None is the host's."""

    share: float
    depth: float
    width: float | None = None


def checked_guests(guests: object, guest_depth: object, guest_sigma: object) -> Guests | None:
    """The guests for the public arguments, which are None unless given.

    A share alone or a depth alone is refused, since either would give the host's mobility.
    """
    share, depth, width = map(checks.optional, GUEST_OPTIONS, (guests, guest_depth, guest_sigma))
    is_described = not (depth is None and width is None)
    if share is None and is_described:
        raise InputError("a guest's depth or width needs their share, guests= (--guests)")
    if share and not is_described:
        raise InputError("guests need their depth in eV, guest_depth= (--guest-depth)")
    return None if share is None else Guests(share, depth or 0.0, width)


def guests_in(options: Mapping[str, Any]) -> Guests | None:
    """The guests that a command's options or a sweep's point has, under their public names."""
    return checked_guests(*map(options.get, GUEST_OPTIONS))


def with_guests(material: Material, guests: Guests, seed: Seed) -> Material:
    """Without rates. One seed places the same guests at every share, and more at a greater one."""
    states = fit_density_of_states(material, "a blend", traps=traps_in(material, "a blend"))
    if GUEST in states.names:
        raise InputError(f"the film has a species {GUEST!r} already; rename it to add other guests")
    random = generator(seed)
    count = round(guests.share * material.size)
    material = _with_share_checked(material, guests.share, count)
    sites = random.permutation(material.size)[:count]

    # A guest keeps its site's place in the density of states, and so the energies' correlation.
    scores = np.where(states.disordered, states.residuals, random.standard_normal(material.size))
    host = host_species(states.counts, states.means)
    width = states.widths[host] if guests.width is None else guests.width
    energies = np.array(material.energies, float)
    energies[sites] = states.means[host] - guests.depth + width * scores[sites]

    species = np.full(material.size, HOST, object)
    if set(states.names) != {None}:
        species[:] = material.species
    replaced = np.full(material.size, None, object)
    replaced[sites] = ["" if name is None else name for name in species[sites]]
    species[sites] = GUEST
    extras = material.site_extras | {REPLACES: replaced}
    return material.replace(energies=energies, species=species, rates=None, site_extras=extras)


def structure_labels(material: Material) -> Ints:
    """By site, a number for the species whose couplings and λ it has. A guest has its site's."""
    replaced = material.site_extras.get(REPLACES)
    if replaced is not None and material.species is not None:
        # A table reads an empty cell back as a gap.
        hosts = np.where(replaced == "", None, replaced)  # type: ignore[call-overload]
        material = material.replace(
            species=np.where(material.species == GUEST, hosts, material.species)
        )
    return species_labels(material).labels


def _with_share_checked(material: Material, share: float, count: int) -> Material:
    """The film must have a guest and a host, and gets a caveat if it has few of either."""
    rarer_share = min(share, 1 - share)
    rarer_count = min(count, material.size - count)
    if not rarer_share or rarer_count >= _FEWEST_PLACED:
        return material
    problem = (
        f"the film is too small for a share of {share:g}: {count:,} of its {material.size:,} sites "
        f"are guests. Repeat or grow it to {_FEWEST_PLACED / rarer_share:,.0f} sites or more, or "
        "give the guests to material_mobility (nxgrw mobility --guests)"
    )
    if not rarer_count:
        raise InputError(problem)
    return material.warned(problem, ResultWarning)
