"""The paper's model: a simple cubic lattice with couplings that decay with distance."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from nxgrw._base import checks
from nxgrw._base.argument_types import Energy, Length, Periodic, Seed
from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._base.compiling import kernel
from nxgrw._base.errors import InputError
from nxgrw._base.memory import require_memory, spell_count
from nxgrw._physics.constants import AXES
from nxgrw._physics.energies.disorder import Disorder, tie_breaker
from nxgrw._physics.geometry.cell import Cell, three_flags
from nxgrw._physics.material import SINK, SOURCE, Material

#: eV, at one lattice spacing, from the paper's J² = 1.79e-4 eV².
ALQ3_COUPLING = math.sqrt(1.79e-4)
ALQ3_REORGANIZATION = 0.23
#: nm. The cutoff gives 18 neighbours, and J² falls by a factor of e over the decay length.
ALQ3_SPACING = 1.0
ALQ3_CUTOFF = 1.5
ALQ3_DECAY_LENGTH = 1.0
# Leaves room for the square of a coupling in a double.
_LARGEST_EXPONENT = 200


@dataclass(frozen=True)
class CouplingDecay:
    """J² = coupling²·exp(−(r − distance)/decay_length)."""

    coupling: float = ALQ3_COUPLING
    distance: float = ALQ3_SPACING
    decay_length: float = ALQ3_DECAY_LENGTH

    def at(self, steps: Floats) -> Floats:
        excess = np.linalg.norm(steps, axis=1) - self.distance
        exponents = -excess / (2 * self.decay_length)
        if exponents.max(initial=0) > _LARGEST_EXPONENT:
            raise InputError(
                f"the coupling is given at {self.distance:g} nm, so far beyond the shortest pair "
                "that it overflows there; check coupling_distance and decay_length"
            )
        return self.coupling * np.exp(exponents)


_ALQ3_DECAY = CouplingDecay()


def coupling_decay(coupling: Energy, distance: Length, decay_length: Length) -> CouplingDecay:
    """The decay for the public arguments, checked and in our units."""
    return CouplingDecay(
        checks.parameter("coupling", coupling),
        checks.parameter("coupling_distance", distance),
        checks.parameter("decay_length", decay_length),
    )


def build_lattice(
    shape: Sequence[int],
    disorder: Disorder,
    seed: Seed,
    periodic: Periodic = (False, True, True),
    cutoff: Length = ALQ3_CUTOFF,
    decay: CouplingDecay = _ALQ3_DECAY,
    reorganization: Energy = ALQ3_REORGANIZATION,
    carrier_type: str = "hole",
) -> Material:
    """The lattice, without rates. Its spacing is the distance at which `decay` starts."""
    spacing = decay.distance
    if np.shape(shape) != (3,):
        raise InputError(f"shape must be three whole numbers, not {shape!r}")
    sizes = [checks.count("each entry of shape", number) for number in shape]
    flags = three_flags(periodic)
    total = math.prod(sizes)
    radius = _radius_in_spacings(sizes, flags, spacing, checks.parameter("cutoff", cutoff))
    if not flags[0] and sizes[0] < 2:
        raise InputError("sources would overlap the sinks: the lattice needs two layers along x")
    reorganization = checks.parameter("reorganization", reorganization)
    checks.parameter("carrier_type", carrier_type)
    # About 4π/3·radius³ sites lie within the cutoff.
    neighbours = math.ceil(min(4.2 * radius**3, total))
    work = f"a lattice of {spell_count(total)} sites"
    require_memory(total * (100 + 60 * neighbours), work, "use a smaller shape or cutoff")

    dimensions = np.array(sizes)
    wraps = np.array(flags)
    arcs = _arcs(dimensions, wraps, radius, spacing, decay)
    roles = None
    if not flags[0]:
        per_layer = total // sizes[0]
        roles = np.zeros(total, np.int8)
        roles[:per_layer] = SOURCE
        roles[-per_layer:] = SINK
    positions = np.indices(sizes, float).reshape(3, -1).T * spacing
    cell = Cell(np.diag(dimensions * float(spacing)), flags)
    return Material(
        ids=range(total),
        tails=arcs.tails,
        heads=arcs.heads,
        positions=positions,
        energies=disorder.draw(cell, positions, seed, partial(_neighbour_sums, dimensions, wraps)),
        roles=roles,
        couplings=arcs.couplings,
        reorganizations=np.broadcast_to(float(reorganization), len(arcs.tails)),
        displacements=arcs.steps,
        cell=cell,
        axis=None if flags[0] else "x",
        carrier_type=carrier_type,
    )


def _radius_in_spacings(
    sizes: list[int], periodic: tuple[bool, ...], spacing: float, cutoff: float
) -> float:
    # A little more, so that a shell at exactly the cutoff is not lost to rounding.
    radius = cutoff / spacing * (1 + 1e-12)
    if radius < 1:
        raise InputError(f"a cutoff of {cutoff:g} nm joins no sites {spacing:g} nm apart")
    for axis, size, repeats in zip(AXES, sizes, periodic, strict=True):
        if repeats and size <= 2 * math.floor(radius):
            raise InputError(
                f"a cutoff of {cutoff:g} nm reaches two images of the same site: the lattice is "
                f"periodic and only {size * spacing:g} nm wide along {axis}. Use a larger shape, a "
                "smaller cutoff or an open axis"
            )
    return radius


class _ArcColumns(NamedTuple):
    tails: Ints
    heads: Ints
    couplings: Floats
    steps: Floats


def _arcs(
    sizes: Ints, periodic: Mask, radius: float, spacing: float, decay: CouplingDecay
) -> _ArcColumns:
    offsets = _offsets(sizes, periodic, radius)
    steps = offsets * float(spacing)
    couplings = decay.at(steps)
    most = int(sizes.prod()) * len(offsets)
    columns = _ArcColumns(
        np.empty(most, np.int32), np.empty(most, np.int32), np.empty(most), np.empty((most, 3))
    )
    count = _join(sizes, periodic, offsets, couplings, steps, columns)
    return _ArcColumns._make(column[:count] for column in columns)


def _neighbour_sums(sizes: Ints, periodic: Mask, noise: Floats, counts: Ints) -> Floats:
    """As `disorder.NeighbourSums`, with no search."""
    # A corner of an open lattice has the fewest neighbours; widen until it has enough.
    radius = 2.0
    while True:
        offsets = _offsets(sizes, periodic, radius)
        at_corner = ((offsets >= 0) | periodic).all(axis=1).sum()
        if at_corner >= counts.max():
            break
        radius *= 1.3
    squares = (offsets**2).sum(axis=1)
    order = np.argsort(squares, kind="stable")
    return _sum_nearest(sizes, periodic, offsets[order], squares[order], noise, counts)


def _offsets(sizes: Ints, periodic: Mask, radius: float) -> Ints:
    """Offsets to distinct other sites within `radius` spacings, in lexicographic order."""
    ranges = []
    for size, repeats in zip(sizes, periodic, strict=True):
        if repeats:
            low = -((size - 1) // 2)
            high = size // 2
        else:
            low = 1 - size
            high = size - 1
        ranges.append(range(max(low, -int(radius)), min(high, int(radius)) + 1))
    offsets = np.array(list(itertools.product(*ranges)))
    squares = (offsets**2).sum(axis=1)
    return offsets[(squares > 0) & (squares <= radius**2)]


@kernel
def _neighbour(sizes: Ints, periodic: Mask, x: int, y: int, z: int) -> int:
    """The site at these coordinates, or −1 beyond an open face."""
    site = 0
    for axis, coordinate in enumerate((x, y, z)):
        if not 0 <= coordinate < sizes[axis]:
            if not periodic[axis]:
                return -1
            coordinate %= sizes[axis]
        site = site * sizes[axis] + coordinate
    return site


@kernel
def _join(
    sizes: Ints,
    periodic: Mask,
    offsets: Ints,
    couplings: Floats,
    steps: Floats,
    columns: _ArcColumns,
) -> int:
    """Fill in each arc's tail, head, coupling and step, and count the arcs."""
    tails, heads, arc_couplings, arc_steps = columns
    count = 0
    for site, (x, y, z) in enumerate(np.ndindex(sizes[0], sizes[1], sizes[2])):
        for kind in range(len(offsets)):
            dx, dy, dz = offsets[kind, 0], offsets[kind, 1], offsets[kind, 2]
            other = _neighbour(sizes, periodic, x + dx, y + dy, z + dz)
            if other >= 0:
                tails[count] = site
                heads[count] = other
                arc_couplings[count] = couplings[kind]
                for axis in range(3):
                    arc_steps[count, axis] = steps[kind, axis]
                count += 1
    return count


@kernel
def _sum_nearest(
    sizes: Ints, periodic: Mask, offsets: Ints, squares: Ints, noise: Floats, counts: Ints
) -> Floats:
    """`offsets` are sorted by length. Only a shell that a count ends in needs its ties broken."""
    sums = np.zeros(noise.shape)
    shell = np.empty(len(offsets), np.int64)
    ties = np.empty(len(offsets), np.uint64)
    for site, (x, y, z) in enumerate(np.ndindex(sizes[0], sizes[1], sizes[2])):
        taken = 0
        found = 0
        for kind in range(len(offsets)):
            # Collect one shell of equally distant sites.
            dx, dy, dz = offsets[kind, 0], offsets[kind, 1], offsets[kind, 2]
            other = _neighbour(sizes, periodic, x + dx, y + dy, z + dz)
            if other >= 0:
                shell[found] = other
                found += 1
            if kind + 1 < len(offsets) and squares[kind + 1] == squares[kind]:
                continue

            # Add as much of it as each count still lacks.
            if taken < counts[0] < taken + found or taken < counts[1] < taken + found:
                _break_ties(site, shell[:found], ties)
            for scale in range(2):
                for place in range(min(found, counts[scale] - taken)):
                    sums[scale, site] += noise[scale, shell[place]]
            taken += found
            found = 0
            if taken >= max(counts[0], counts[1]):
                break
    return sums


@kernel
def _break_ties(site: int, shell: Ints, ties: Ints) -> None:
    """An insertion sort of the `shell` around `site`, with `ties` as room for its keys."""
    for last in range(len(shell)):
        other = shell[last]
        tie = tie_breaker(np.uint64(site), np.uint64(other))
        place = last
        while place and ties[place - 1] > tie:
            shell[place] = shell[place - 1]
            ties[place] = ties[place - 1]
            place -= 1
        shell[place] = other
        ties[place] = tie
