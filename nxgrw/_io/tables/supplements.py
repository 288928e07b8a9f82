"""What the options add to the tables, or put in their place: the box, pairs, couplings and λ."""

import numpy as np

from nxgrw._base import checks
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError
from nxgrw._io.tables.columns import Columns
from nxgrw._io.tables.options import TableOptions
from nxgrw._io.tables.pairs import OUTER, read_pairs
from nxgrw._physics.completion import connect
from nxgrw._physics.couplings.near_pairs import asking_for_estimates, with_pairs_within
from nxgrw._physics.geometry.cell import OPEN_SPACE, Cell, make_cell, three_flags
from nxgrw._physics.geometry.electrodes import separating_axis
from nxgrw._physics.lattice import coupling_decay
from nxgrw._physics.material import Material


def with_geometry(material: Material, options: TableOptions) -> Material:
    cell = material.cell
    if options.box is not None:
        stored = None if cell is OPEN_SPACE else cell.periodic
        cell = make_cell(
            checks.box_in_nm(options.box), stored if options.periodic is None else options.periodic
        )
    elif options.periodic is not None:
        if cell is OPEN_SPACE and any(three_flags(options.periodic)):
            raise InputError("a periodic material needs its box; pass box= (--box)")
        cell = cell if cell is OPEN_SPACE else Cell(cell.vectors, three_flags(options.periodic))
    carrier_type = options.carrier_type or material.carrier_type
    if material.conditions.field is not None and carrier_type != material.carrier_type:
        raise InputError(
            f"the tables were written for {material.carrier_type}s, not {carrier_type}s"
        )
    material = material.replace(cell=cell, carrier_type=carrier_type)
    return material.replace(axis=material.axis or separating_axis(material))


def with_pairs(material: Material, pairs: list[Columns], options: TableOptions) -> Material:
    if pairs and options.cutoff is not None and not options.allows_gaps:
        raise InputError(
            "a cutoff finds pairs where there is no table of them; give only one, or have the "
            f"pairs that the table lacks estimated, with {asking_for_estimates()}"
        )
    cutoff = checks.optional("cutoff", options.cutoff)
    if not pairs:
        return material if cutoff is None else connect(material, cutoff)
    material = read_pairs(material, pairs, options)
    return material if cutoff is None else with_pairs_within(material, cutoff)


def with_couplings(material: Material, options: TableOptions) -> Material:
    if (options.coupling, options.decay_length, options.coupling_distance) == (None, None, None):
        return material
    if options.allows_gaps:
        raise InputError(
            "couplings are either estimated or set by distance; leave out coupling= and "
            "decay_length= (--coupling, --decay-length)"
        )
    if not len(material.tails):
        raise InputError("couplings by distance need pairs; find them with cutoff= (--cutoff)")
    if options.coupling is None or options.decay_length is None:
        raise InputError(
            "couplings by distance need both coupling= and decay_length= "
            "(--coupling, --decay-length)"
        )
    steps = material.steps("a coupling by distance")
    distance = options.coupling_distance
    if distance is None:
        distance = float(np.linalg.norm(steps, axis=1).min())
    decay = coupling_decay(options.coupling, distance, options.decay_length)
    return material.replace(couplings=decay.at(steps), rates=None)


def with_reorganizations(
    material: Material, sites: Columns | None, readers: list[Columns], options: TableOptions
) -> Material:
    """The inner λ from the option, the pairs or the sites; and an outer one added to it."""
    arc_extras = dict(material.arc_extras)
    outer = arc_extras.pop(OUTER, None)
    inner = material.reorganizations
    if options.reorganization is not None:
        value = checks.parameter("reorganization", options.reorganization)
        inner = np.full(len(material.tails), value)
        material = material.replace(rates=material.rates if material.couplings is None else None)

    # A pair takes the mean of its sites' values.
    def from_sites(name: str, given: Floats | None) -> Floats | None:
        by_site = sites.numbers(name) if sites else None
        if sites is None or by_site is None:
            return given
        if given is not None:
            sites.set_aside(name, is_settled=options.reorganization is not None)
            return given
        return (by_site[material.tails] + by_site[material.heads]) / 2

    by_site = sites.numbers("reorganization") if sites else None
    if sites and by_site is not None:
        sites.refuse(by_site <= 0, "reorganization", "λ must be positive")
        material = material.replace(site_extras=material.site_extras | {"reorganization": by_site})
    inner = from_sites("reorganization", inner)
    outer = from_sites("outer_reorganization", outer)
    if inner is None:
        for reader in readers:
            reader.set_aside("outer_reorganization")
    total = inner if inner is None or outer is None else inner + outer
    return material.replace(reorganizations=total, arc_extras=arc_extras)
