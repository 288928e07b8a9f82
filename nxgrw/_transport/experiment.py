"""Choosing and checking the sources and sinks of a time-of-flight experiment."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from nxgrw._base import checks
from nxgrw._base.argument_types import Nodes, RateLaw
from nxgrw._base.arrays import Ints, Mask
from nxgrw._base.errors import InputError, UnknownNodeError, warn
from nxgrw._engine.chains import Arcs
from nxgrw._engine.quantities import Walk
from nxgrw._physics.material import ROLES, SINK, SOURCE, Material
from nxgrw._physics.rates.repulsion import Repulsion, repulsion_of


class Experiment(NamedTuple):
    """From `sources`, which all have a path to a sink, arrival is certain unless waived."""

    material: Material
    arcs: Arcs
    walk: Walk
    sources: Ints
    sinks: Mask
    left_out: int
    repulsion: Repulsion | None


def select(material: Material, nodes: object, what: str) -> Mask:
    """The mask of one node or an iterable of nodes."""
    places = {site: place for place, site in enumerate(material.ids)}

    def place_of(node: object) -> int | None:
        try:
            return places.get(node)
        except TypeError:
            return None

    if place_of(nodes) is not None or isinstance(nodes, str) or not isinstance(nodes, Iterable):
        nodes = [nodes]
    mask = np.zeros(material.size, bool)
    for node in nodes:
        place = place_of(node)
        # True equals 1, so a boolean mask would silently pick the nodes 0 and 1.
        is_flag = isinstance(node, bool | np.bool_)
        if place is None or (is_flag and material.ids[place] is not node):
            hint = " (GraphML turns nodes into text)" if str(node) in places else ""
            raise UnknownNodeError(
                f"unknown node {node!r} among the {what}: it is not in the graph{hint}"
            )
        mask[place] = True
    if not mask.any():
        raise InputError(f"there are no {what}: the list is empty")
    return mask


def electrode(material: Material, nodes: Nodes | Hashable, role: int) -> Mask:
    """The given nodes, or by default those with `role`."""
    name = ROLES[role]
    if nodes is not None:
        return select(material, nodes, f"{name}s")
    mask = material.with_role(role)
    if not mask.any():
        raise InputError(
            f"there are no {name}s: no node has the role {name!r}. Pass {name}s=, or cut the "
            "material open with slab"
        )
    return mask


def set_up(
    material: Material,
    sources: Nodes | None,
    sinks: Nodes | None,
    carriers: int,
    permittivity: float | None = None,
    law: RateLaw | None = None,
    *,
    certain: bool = True,
) -> Experiment:
    carriers = checks.parameter("carriers", carriers)
    ends = electrode(material, sinks, SINK)
    starts = electrode(material, sources, SOURCE)
    both = starts & ends
    if both.any():
        raise InputError(f"sources overlap the sinks: site {material.ids[both.argmax()]!r} is both")
    if carriers > starts.sum():
        raise InputError(
            f"there are more carriers ({carriers}) than sources ({starts.sum()}), and each needs "
            "a source of its own"
        )
    arcs = material.arcs()
    repulsion = repulsion_of(material, carriers, permittivity, law)
    walk = Walk(arcs, ends, carriers, repulsion)
    usable = _usable_sources(material, walk, np.flatnonzero(starts))
    dead_end = walk.dead_end(usable, carriers) if certain else None
    if dead_end is not None:
        raise InputError(
            f"the time is infinite: site {material.ids[dead_end]!r} is a dead end that carriers "
            "can reach, with no path to a sink. Remove it, or give it a way out"
        )
    left_out = int(starts.sum()) - len(usable)
    return Experiment(material, arcs, walk, usable, ends, left_out, repulsion)


def _usable_sources(material: Material, walk: Walk, sources: Ints) -> Ints:
    """Those with a path to a sink."""
    stranded = walk.stuck[walk.numbering[sources]]
    usable = sources[~stranded]
    if not stranded.any():
        return usable
    example = f"site {material.ids[sources[stranded][0]]!r}"
    if not len(usable):
        raise InputError(f"no source has a path to a sink: from {example} they are unreachable")
    if len(usable) < walk.carriers:
        raise InputError(
            f"there are more carriers ({walk.carriers}) than sources with a path to a sink "
            f"({len(usable)}); {example} has none"
        )
    warn(
        f"{stranded.sum()} of {len(sources)} sources have no path to a sink and are left out, "
        f"such as {example}"
    )
    return usable
