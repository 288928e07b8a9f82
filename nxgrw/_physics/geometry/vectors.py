"""Whether the arcs' vectors lead from their tails to their heads, up to whole cell vectors.

NetworkX copies an arc's attributes as they are when it reverses the arc or makes two of one edge.
That leaves vectors which point the wrong way, and the positions usually tell which.
"""

from typing import NamedTuple

import numpy as np

from nxgrw._base.arrays import Floats, Mask, group_numbers
from nxgrw._physics.geometry.cell import OPEN_SPACE
from nxgrw._physics.material import MISMATCH, Material, mirror

# Vectors (nm) and energies (eV) that agree to this many decimals are the same.
_DECIMALS = 4


class _Fit(NamedTuple):
    """By arc. One that has no vector is none of these."""

    #: It fits only once it is turned round.
    backward: Mask
    #: It fits neither way.
    wrong: Mask
    #: It fits both ways, as half a cell vector does, or its ends have no positions.
    undecided: Mask
    #: Whether some arc fits only as it is.
    has_forward: bool


def _fit(material: Material, steps: Floats) -> _Fit:
    cell = material.cell
    positions = material.positions
    if positions is None:
        positions = np.full((material.size, 3), np.nan)
    separations = positions.take(material.heads, axis=0) - positions.take(material.tails, axis=0)

    def misses(gaps: Floats) -> Mask:
        """False where a gap is unknown."""
        is_off = np.abs(gaps - cell.nearest_whole_cells(gaps) @ cell.vectors) > MISMATCH
        return is_off[:, 0] | is_off[:, 1] | is_off[:, 2]

    with np.errstate(invalid="ignore"):
        misses_as_given = misses(separations - steps)
        misses_turned = misses(separations + steps)
    undecided = ~misses_as_given & ~misses_turned
    undecided[undecided] = np.abs(steps[undecided]).max(axis=1) > MISMATCH
    return _Fit(
        backward=misses_as_given & ~misses_turned,
        wrong=misses_as_given & misses_turned,
        undecided=undecided,
        has_forward=bool((misses_turned & ~misses_as_given).any()),
    )


def _turned(material: Material, steps: Floats, which: Mask) -> Material:
    if not which.any():
        return material
    # Unlike negation, this leaves no negative zeros.
    return material.replace(displacements=np.where(which[:, None], 0.0 - steps, steps))


def _has_way_back(arcs: Material, own: Floats, on_way_back: Floats) -> Mask:
    """By arc: whether an arc leads back whose `own` values are this one's `on_way_back`."""
    forth = np.column_stack((arcs.tails, arcs.heads, own))
    back = np.column_stack((arcs.heads, arcs.tails, on_way_back))
    rows = np.nan_to_num(np.vstack((forth, back)), posinf=0, neginf=0).round(_DECIMALS) + 0.0
    listed, wanted = group_numbers(rows).reshape(2, -1)
    return np.isin(wanted, listed)


def _is_copied(arcs: Material, directed: Floats) -> Mask:
    """By arc: whether its way back has the same `directed` values, and not the opposite."""
    same = np.column_stack((directed, _log_strengths(arcs)))
    opposite = np.column_stack((-directed, _log_strengths(arcs)))
    return _has_way_back(arcs, same, same) & ~_has_way_back(arcs, same, opposite)


def _log_strengths(arcs: Material) -> Floats:
    """They tell the images of a pair apart."""
    strengths = arcs.rates if arcs.couplings is None else arcs.couplings
    if strengths is None:
        return np.zeros(len(arcs.tails))
    return np.log(np.abs(strengths) + np.finfo(float).tiny)


def _example(arcs: Material, which: Mask) -> str:
    others = int(which.sum()) - 1
    name = arcs.arc_name(int(which.argmax()))
    return f"{name} (and {others:,} more)" if others else name


def _misfits(material: Material, wrong: Mask) -> list[str]:
    if not wrong.any():
        return []
    cell = "check the cell"
    if material.cell is OPEN_SPACE:
        cell = "if the arc wraps around a periodic box, record that as cell_ax … and periodic_x …"
    return [
        f"dx, dy, dz of {_example(material, wrong)} do not lead from the tail's position to the "
        f"head's, so the two describe different films. Correct or delete them and call set_rates, "
        f"or {cell}"
    ]


def mend_arcs(material: Material) -> Material:
    """A directed graph's material with its vectors the right way round, or else with doubts."""
    doubts = _copied_differences(material)
    steps = material.displacements
    if steps is None:
        return material.with_doubts(doubts)
    fit = _fit(material, steps)
    # Where every arc that can tell is backward, the whole graph was reversed.
    is_reversed = fit.backward.any() and not fit.has_forward
    turned = fit.backward | fit.undecided if is_reversed else fit.backward
    mended = _turned(material, steps, turned)
    doubts += _misfits(material, fit.wrong)
    if turned.any():
        doubts += _turned_with_more(mended, turned)
    if fit.undecided.any():
        doubts += _copied_vectors(mended.take_arcs(fit.undecided))
    return mended.with_doubts(doubts)


def _copied_differences(material: Material) -> list[str]:
    differences = material.energy_differences
    if differences is None or not differences.any():
        return []
    copied = _is_copied(material, differences)
    if not copied.any():
        return []
    return [
        f"{_example(material, copied)} has the same energy_difference as its way back, as in an "
        "undirected graph; give the two opposite signs and call set_rates"
    ]


def _turned_with_more(material: Material, turned: Mask) -> list[str]:
    """Other attributes that have a direction may be turned too, and nothing tells."""
    directed = {}
    if material.energy_differences is not None:
        directed["energy_difference"] = np.nan_to_num(material.energy_differences) != 0
    values = material.reorganizations
    if values is not None and np.ptp(np.nan_to_num(values)):
        nothing = np.zeros(len(values))
        is_paired = _has_way_back(material, nothing, nothing)
        directed["reorganization"] = is_paired & ~_has_way_back(material, values, values)
    return [
        f"dx, dy, dz of {_example(material, turned & differs)} point backwards, as after "
        f"G.reverse(), and were turned round. Its {name} may be that of the way back too: "
        "correct both, and call set_rates"
        for name, differs in directed.items()
        if (turned & differs).any()
    ]


def _copied_vectors(arcs: Material) -> list[str]:
    """Among arcs whose positions do not tell which way they point."""
    steps = np.asarray(arcs.displacements)
    # A loop that is listed once is its own copy.
    copied = _is_copied(arcs, steps)
    if arcs.couplings is None:
        # Rates alone may be meant to go one way around a ring of one site or of two.
        copied &= (arcs.tails != arcs.heads) & (arcs.size > 2)
    if not copied.any():
        return []
    return [
        f"{_example(arcs, copied)} has no way back with the opposite dx, dy, dz, as after "
        "to_directed(), and the positions cannot mend that; give each pair both arcs, with "
        "opposite vectors, and call set_rates"
    ]


def direct_edges(material: Material) -> tuple[Material, Mask]:
    """An undirected graph's material as arcs, and the loops whose way back was appended.

    NetworkX lists each edge both ways, and each loop once.
    """
    doubts = _copied_differences(material)
    steps = material.displacements
    if steps is None:
        return material.with_doubts(doubts), np.zeros(len(material.tails), bool)
    steps = np.where((material.tails > material.heads)[:, None], 0.0 - steps, steps)
    material = material.replace(displacements=steps)
    fit = _fit(material, steps)
    doubts += _misfits(material, fit.wrong)
    if fit.undecided.any():
        doubts += _unoriented(material.take_arcs(fit.undecided))

    # A loop goes both ways, unless the opposite loop is there to be its way back.
    lacks_way_back = material.tails == material.heads
    loops = steps[lacks_way_back]
    if len(loops):
        has_opposite = _has_way_back(material.take_arcs(lacks_way_back), loops, -loops)
        lacks_way_back[lacks_way_back] = ~has_opposite
    arcs = mirror(_turned(material, steps, fit.backward), lacks_way_back)
    return arcs.with_doubts(doubts), lacks_way_back


def _unoriented(edges: Material) -> list[str]:
    """Among edges whose positions do not tell which way they point."""
    values = np.column_stack((np.asarray(edges.displacements), _log_strengths(edges)))
    # The way back of the opposite edge has this one's vector.
    has_opposite = _has_way_back(edges, values, values)
    has_unknown_way = (edges.tails != edges.heads) & ~has_opposite
    if not has_unknown_way.any():
        return []
    return [
        f"the graph is undirected, and the positions do not tell which way dx, dy, dz of "
        f"{_example(edges, has_unknown_way)} point; use a DiGraph, with an arc each way"
    ]
