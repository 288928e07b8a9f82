"""Films that conduct far better one way than another: stacks, layers, chains and polymers."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints, Mask, group_numbers, sum_by
from nxgrw._bulk.counting import FAIR_SAMPLE
from nxgrw._bulk.interval import RTOL, HalfWidths, IntervalPart
from nxgrw._bulk.request import PURPOSE
from nxgrw._engine import quantities
from nxgrw._engine.chains import unwound, winding_directions
from nxgrw._physics.geometry.cell import Cell
from nxgrw._physics.material import Material
from nxgrw._transport.box.bulk import Bulk
from nxgrw._transport.box.filling import paired

# How long a box must be in each direction: Eq. (17) of docs/theory.md.
#
# A carrier runs along its stack for many sites before it changes to another, and meets the worst
# barrier of that whole run. A shorter box shows it the same few sites again and again, and is too
# fast. So lengths are measured by the time that diffusion takes over them, and in that measure the
# box is a cube.

# In runs, and in correlation lengths: the least width of a box that stands for the material.
LEAST_WIDTH = 5
# A direction is long if runs along it are more than this many times the shortest.
_ANISOTROPIC = 2.0
# Lattices meet these limits exactly, and rounding must not decide on which side they fall.
_TIE = 1.01


class Anisotropy(NamedTuple):
    """How far carriers diffuse in each direction of a cell, measured in runs.

    A *run* is as far as a carrier diffuses while it makes one hop in the slowest direction.
    """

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
        """The cell's widths in runs.

        They are infinite where no path leads, so that none is too short.
        """
        widths = Cell(self.cell.vectors @ self.metric, self.cell.periodic).widths()
        # Rounded, so that equal widths are equal on every processor.
        return np.where(self.percolating, np.exp(np.log(widths).round(3)), np.inf)

    @property
    def long_axes(self) -> Mask:
        """The cell vector that lies along stacks, or the two that lie along layers."""
        hops_per_run = self.cell.widths() / self.hop / self.runs
        return hops_per_run > _TIE * max(_ANISOTROPIC, hops_per_run.max() / _ANISOTROPIC)

    @property
    def is_too_short(self) -> bool:
        """Whether the cell is narrow in runs, and much narrower one way than another."""
        runs = self.runs[self.percolating]
        if not runs.size:
            return False
        return bool(runs.min() < min(LEAST_WIDTH, runs.max() / _ANISOTROPIC) / _TIE)

    def of_cell(self, cell: Cell) -> "Anisotropy":
        """The anisotropy of another cell of the same material."""
        return _shape(cell, int(self.percolating.sum()), self.metric, self.hop)

    def copies(self, least_width: float, least_cells: float, most_cells: float) -> Ints:
        """The copies of the cell for a box `least_width` nm wide, and nearly a cube in runs."""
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


def anisotropy_of(bulk: Bulk, tensor: Floats) -> Anisotropy:
    """The anisotropy of a box whose diffusion at rest is in proportion to a nonzero `tensor`."""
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


def _shape(cell: Cell, dimensions: int, metric: Floats, hop: float) -> Anisotropy:
    cell = _reduced(cell, metric)
    # Where no path leads a vector is very many runs long, so the shortest ones percolate.
    lengths = np.where(cell.periodic, np.linalg.norm(cell.vectors @ metric, axis=1), np.inf)
    percolating = np.isin(np.arange(3), np.argsort(lengths)[:dimensions]) & cell.periodic
    return Anisotropy(cell, percolating, metric, hop)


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


# Whether a film is wide enough for its strands: the chains of a polymer, or stacks in domains.
#
# Strands that point all ways leave the diffusion isotropic, so the runs of Eq. (17) of
# docs/theory.md do not show them. A film that is no wider than they are long has cut or bent them
# to fit, and no repeating of it undoes that. So the strands themselves are followed.

# A link is part of a strand if it conducts this many times better than the third best of its ends.
_STRONG = 10.0
# Longer walks take time, and films that are hundreds of sites wide have room for them.
_MOST_STEPS = 100
# The root mean square of the runs along strands, over the film's width. Rods that the box had cut
# short were covered at 0.2, and hardly ever at 0.3. Coiled chains are covered well beyond that.
_LONG_RUNS = 0.22


class _Strands(NamedTuple):
    arcs: Ints
    #: By arc of a strand, the place among `arcs` of the one that goes on from it; -1 at an end.
    following: Ints
    #: How many steps a carrier diffuses along a strand before it changes to another.
    steps: int


def long_strands(part: Material, has_stacks: bool) -> IntervalPart:
    """The interval's part for a film that is too narrow for its strands.

    It cannot tell how far they run in the material. At most they are straight for all the steps
    that a carrier takes along one, and diffusion goes as the square of that distance.

    If it `has_stacks`, strands that close around the cell are those, and are provided for.
    """
    run = run_over_width(part, has_stacks)
    if run <= _LONG_RUNS:
        return IntervalPart()
    strands = _strands_of(part)
    assert strands is not None
    hops = np.linalg.norm(_hops_in_cells(part, strands), axis=1)
    straight = strands.steps * float(hops.mean())
    caveat = (
        f"carriers run along chains of strongly coupled sites for {run:.0%} of the film's width, "
        "so it is too narrow for them, and the estimate can be several times too low; use a film "
        f"at least {math.ceil(1.5 * run / _LONG_RUNS)} times as wide"
    )
    return IntervalPart(HalfWidths(up=2 * math.log(max(straight / run, 1.0))), [caveat])


def _hops_in_cells(part: Material, strands: _Strands) -> Floats:
    return part.cell.fractions(part.take_arcs(strands.arcs).steps(PURPOSE)) * part.cell.periodic


def run_over_width(part: Material, has_stacks: bool) -> float:
    """The root mean square run along strands, over the film's width.

    The mean is over all sites, and both ways along their strands.
    """
    strands = _strands_of(part)
    if strands is None:
        return 0.0
    # Past an end, the index −1 finds a last row that adds nothing and leads to itself.
    hops = np.vstack((_hops_in_cells(part, strands), np.zeros(3)))
    following = np.append(strands.following, -1)

    places = np.arange(len(strands.arcs))
    if has_stacks:
        places = places[~_never_ends(following)[:-1]]
    runs = np.zeros((len(places), 3))
    for _ in range(strands.steps):
        runs += hops[places]
        places = following[places]
    return math.sqrt(np.sum(runs**2) / (2 * part.size))


def _strands_of(part: Material) -> _Strands | None:
    """The film's strands; None if it has none, or no couplings to tell them by."""
    if part.couplings is None:
        return None
    strengths = np.nan_to_num(part.couplings) ** 2
    if not strengths.max(initial=0) > _STRONG * strengths.min(initial=math.inf):
        return None
    third_best = _third_best(part, strengths)
    across = np.maximum(third_best[part.tails], third_best[part.heads])
    arcs = np.flatnonzero(strengths > _STRONG * across)
    # Sites with under three links are a sparse network, and have no other strand to change to.
    has_way_out = across[arcs] > 0
    if not has_way_out.any():
        return None
    # A site has about four ways out, and diffusion goes as the root of the time.
    ratio = np.median(strengths[arcs][has_way_out] / across[arcs][has_way_out])
    steps = min(math.ceil(math.sqrt(ratio / 4)), _MOST_STEPS)
    return _Strands(arcs, _following(part.tails[arcs], part.heads[arcs], part.size), steps)


def _third_best(part: Material, strengths: Floats) -> Floats:
    """The third greatest strength among the arcs that leave each site; 0 if those are fewer."""
    left = strengths.copy()
    for _ in range(3):
        best = np.zeros(part.size)
        np.maximum.at(best, part.tails, left)
        # Just one of equal arcs is taken out each time.
        one_best = np.full(part.size, -1)
        equal = np.flatnonzero(left == best[part.tails])
        one_best[part.tails[equal]] = equal
        left[one_best[one_best >= 0]] = 0.0
    return best


def _following(tails: Ints, heads: Ints, size: int) -> Ints:
    """The arc that goes on from each arc of a strand.

    At most two of these arcs leave a site, and it is the one that does not lead back.
    """
    numbers = np.arange(len(tails))
    first = np.full(size, -1)
    first[tails] = numbers
    second = np.full(size, -1)
    others = numbers[first[tails] != numbers]
    second[tails[others]] = others
    leads_back = heads[first[heads]] == tails
    return np.where(leads_back, second[heads], first[heads])


def _never_ends(following: Ints) -> Mask:
    """Whether the strand from each arc is closed.

    It is found by doubling the number of steps until they outnumber the arcs.
    """
    for _ in range(len(following).bit_length()):
        following = following[following]
    return following >= 0


# What a box cannot tell because of how its molecules are arranged.

# Beyond this relative variance of the stacks' currents, it no longer says how far off a box is.
_MOST_UNEVEN = 0.25
# A chain is ruled by rare steps if a fair sample of its slowest sites take over this share of its
# time. Up to there, by Derrida's closed form, steps that are rarer still take under twice as much.
_MOST_RARE = 0.06


class CurrentPath(NamedTuple):
    """Where a solved box's current runs. Both arrays are by site, and sum to 1."""

    shares: Floats
    #: Where the time goes: the power that is dissipated at rest, and the carriers in a field.
    delays: Floats
    #: The transport energy, in kT.
    energy: float


def short_box_error(
    material: Material, shape: Anisotropy, kinds: Ints, paths: Sequence[CurrentPath]
) -> IntervalPart:
    """The interval's part for a box that repeats too short a cell, and so may be too fast.

    Sites of one kind are alike on average. The `paths` are of boxes with different energies.
    """
    if shape.is_chain:
        return _rare_steps(paths)
    if not (shape.long_axes.any() and shape.is_too_short):
        return IntervalPart()
    stacks = _stacks(material, shape)
    excesses = np.array([_excess_currents(path.shares, stacks, kinds) for path in paths])
    products = excesses @ excesses.T
    if len(paths) == 1 or shape.of_cell(material.cell).is_too_short:
        variance = float(products.diagonal().mean())
    else:
        # The box is long enough for its energies, so only what its boxes have in common counts.
        variance = max(float(products[np.triu_indices(len(paths), 1)].mean()), 0.0)
    caveats = []
    if variance > _MOST_UNEVEN:
        shortest_in_runs = np.where(shape.long_axes, shape.runs, np.inf).argmin()
        along = shape.cell.vectors[shortest_in_runs]
        components = (along / abs(along).max()).round(2) + 0.0
        direction = ", ".join(f"{component:.2g}" for component in components)
        caveats.append(
            f"it conducts far better along ({direction}) than across, in stacks or layers whose "
            f"currents differ by {math.sqrt(variance):.0%}: they are too short to have their "
            "weakest links, so the estimate may be several times too high; use a film that is "
            "longer that way"
        )
    return IntervalPart(HalfWidths(down=2 * math.log1p(variance)), caveats)


def _stacks(material: Material, shape: Anisotropy) -> Ints:
    """The number of each site's stack or layer, which is the same along the long axes."""
    positions = material.located(PURPOSE)
    across = ~shape.long_axes
    cell = material.cell
    # Half a hop thick. The odd numbers keep a lattice's planes off the slices' edges.
    slices = np.ceil(1.99 * cell.widths() / shape.hop)
    places = np.rint(cell.fractions(positions - positions[0]) * slices + 0.01).astype(np.int64)
    places = np.where(cell.periodic, places % slices.astype(np.int64), places)
    return group_numbers(places[:, across])


def _excess_currents(shares: Floats, stacks: Ints, kinds: Ints) -> Floats:
    """Each stack's excess current, scaled so that the squares sum to the variance of Eq. (18).

    In the material a carrier passes through strong and weak stacks in turn, and their currents have
    the harmonic mean. A box has them side by side, with the arithmetic mean, which is greater by
    about this variance.
    """
    sizes = np.bincount(kinds)
    excess = shares - (sum_by(kinds, shares, len(sizes)) / sizes.clip(1))[kinds]
    members = np.bincount(stacks)
    return sum_by(stacks, excess, len(members)) * np.sqrt(len(shares) / members)


def _rare_steps(paths: Sequence[CurrentPath]) -> IntervalPart:
    """The interval's part for a chain, which has no way round a slow step.

    A longer chain has slower steps.
    """
    delays = np.concatenate([path.delays for path in paths]) / len(paths)
    share = float(np.sum(np.sort(delays)[-FAIR_SAMPLE:] - 1 / len(delays)))
    caveats = []
    if share > _MOST_RARE:
        caveats.append(
            f"this chain is ruled by rare steps: {FAIR_SAMPLE} of {len(delays):,} sites take "
            f"{share:.0%} of the time beyond their due, so a longer chain is slower, and an "
            "infinite one may have no mobility; use time_of_flight on chains of the length that "
            "you have"
        )
    return IntervalPart(HalfWidths(down=2 * share), caveats)
