"""How long a box must be in each direction: Eq. (17) of docs/theory.md.

A carrier runs along its stack for many sites before it changes to another, and meets the worst
barrier of that whole run. A shorter box shows it the same few sites again and again, and is too
fast. So lengths are measured by the time that diffusion takes over them, and in that measure the
box is a cube.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints, Mask
from nxgrw._engine import quantities
from nxgrw._engine.chains import unwound, winding_directions
from nxgrw._physics.geometry.cell import Cell
from nxgrw._transport.box.bulk import Bulk
from nxgrw._transport.box.filling import paired
from nxgrw._transport.material.interval import RTOL

# In runs, and in correlation lengths: the least width of a box that stands for the material.
LEAST_WIDTH = 5
# A direction is long if runs along it are more than this many times the shortest.
_ANISOTROPIC = 2.0
# Lattices meet these limits exactly, and rounding must not decide on which side they fall.
_TIE = 1.01


class Shape(NamedTuple):
    """A *run* is as far as a carrier diffuses while it makes one hop in the slowest direction."""

    #: The material's own lattice, by those of its vectors that are shortest in runs.
    cell: Cell
    #: The vectors along which some path of hops leads on for ever.
    percolating: Mask
    #: A vector in nm, times this matrix, is in runs.
    metric: Floats
    #: The usual length of a hop, in nm.
    hop: float

    @property
    def is_chain(self) -> bool:
        return int(self.percolating.sum()) == 1

    @property
    def runs(self) -> Floats:
        """The cell's widths; infinite where no path leads, so that none is too short."""
        widths = Cell(self.cell.vectors @ self.metric, self.cell.periodic).widths()
        # Rounded, so that equal widths are equal on every processor.
        return np.where(self.percolating, np.exp(np.log(widths).round(3)), np.inf)

    @property
    def long_axes(self) -> Mask:
        """The one that lies along stacks, or the two that lie along layers."""
        hops_per_run = self.cell.widths() / self.hop / self.runs
        return hops_per_run > _TIE * max(_ANISOTROPIC, hops_per_run.max() / _ANISOTROPIC)

    @property
    def is_too_short(self) -> bool:
        """Whether the cell is narrow in runs, and much narrower one way than another."""
        runs = self.runs[self.percolating]
        if not runs.size:
            return False
        return bool(runs.min() < min(LEAST_WIDTH, runs.max() / _ANISOTROPIC) / _TIE)

    def of_cell(self, cell: Cell) -> "Shape":
        """For another cell of the same material."""
        return _shape(cell, int(self.percolating.sum()), self.metric, self.hop)

    def copies(self, least_width: float, least_cells: float, most_cells: float) -> Ints:
        """Of the cell, for a box `least_width` nm wide that is as near a cube in runs as it can."""
        width = max(least_width, LEAST_WIDTH * self.hop)
        copies = np.where(self.percolating, np.ceil(width / self.cell.widths() / _TIE), 1)
        copies = copies.clip(1).astype(np.int64)
        runs = self.runs
        while True:
            shortest = int((copies * runs).argmin())
            is_short = copies[shortest] * runs[shortest] < LEAST_WIDTH / _TIE
            if copies.prod() >= (most_cells if is_short else least_cells):
                return copies
            # By one cell, or by 2 % where those are many.
            copies[shortest] += math.ceil(copies[shortest] / 50)


def resting_tensor(bulk: Bulk, logits: Floats) -> Floats:
    """The conductivity at these Fermi–Dirac `logits`, up to a factor.

    Each pair conducts with the geometric mean of its two flows, so the rates need no balance.
    """
    pairs = paired(bulk)
    log_roots = (scipy.special.log_expit(logits) + scipy.special.log_expit(-logits)) / 2
    roots = np.exp(log_roots - log_roots.max())
    rates = np.sqrt(pairs.forward) * np.sqrt(pairs.backward)
    conductances = rates * roots[pairs.tails] * roots[pairs.heads]
    return quantities.conductivity(pairs, conductances, RTOL).tensor


def shape_of(bulk: Bulk, tensor: Floats) -> Shape:
    """For a material whose diffusion at rest is in proportion to `tensor`, which is not 0."""
    hops = bulk.hops
    cell = bulk.part.cell
    vectors = bulk.vectors(hops.arcs.tails, hops.arcs.heads, hops.steps)
    hop = float(np.median(np.linalg.norm(vectors, axis=1)))

    windings = winding_directions(unwound(hops, hops.arcs.rates).hops)
    dimensions = int(np.linalg.matrix_rank(windings.T @ windings, hermitian=True, rtol=1e-10))

    # Eq. (17), along each principal axis of the diffusion.
    principal, directions = np.linalg.eigh(tensor / np.abs(tensor).max())
    principal = principal.clip(RTOL)
    slowest = principal[-dimensions]
    # Where no path leads, any distance is very many runs.
    principal[:-dimensions] = RTOL * slowest
    metric = directions * np.sqrt(slowest / principal) / hop

    return _shape(cell, dimensions, metric, hop)


def _shape(cell: Cell, dimensions: int, metric: Floats, hop: float) -> Shape:
    cell = _reduced(cell, metric)
    # Where no path leads a vector is very many runs long, so the shortest ones percolate.
    lengths = np.where(cell.periodic, np.linalg.norm(cell.vectors @ metric, axis=1), np.inf)
    percolating = np.isin(np.arange(3), np.argsort(lengths)[:dimensions]) & cell.periodic
    return Shape(cell, percolating, metric, hop)


def _reduced(cell: Cell, metric: Floats) -> Cell:
    """The same lattice, by vectors none of which gets shorter by adding another.

    One then lies along the stacks, whichever way those run. This is Gauss's reduction, pair by
    pair (P. Q. Nguyen and D. Stehlé, ACM Trans. Algorithms 5, 46 (2009)).
    """
    vectors = cell.vectors.copy()
    pairs = list(itertools.permutations(np.flatnonzero(cell.periodic).tolist(), 2))
    has_changed = True
    while has_changed:
        has_changed = False
        for first, second in pairs:
            longer = vectors[first] @ metric
            shorter = vectors[second] @ metric
            overlap = (longer @ shorter) / (shorter @ shorter)
            if abs(overlap) > _TIE / 2:
                vectors[first] -= round(overlap / _TIE) * vectors[second]
                has_changed = True
    return Cell(vectors, cell.periodic)
