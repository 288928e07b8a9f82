"""The symbolic part of sparse elimination: an order, and the dense fronts it leads to.

I. S. Duff and J. K. Reid, ACM Trans. Math. Softw. 9, 302 (1983), for the multifrontal method;
G. Karypis and V. Kumar, SIAM J. Sci. Comput. 20, 359 (1998), for the nested dissection;
J. W. H. Liu, ACM Trans. Math. Softw. 11, 141 (1985), for the order of minimum degree.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy

from nxgrw._base.arrays import Floats, Ints
from nxgrw._base.compiling import kernel
from nxgrw._base.memory import TRIVIAL_BYTES, available_memory
from nxgrw._engine.chains.chain import Chain, arcs_of

#: So few states are eliminated as one dense front sooner than they are planned.
ONE_FRONT = 100
# A subtree this small is one front: fewer and fuller fronts cost less than their zeros.
_SMALL_SUBTREE = 24
# A front may hold this many zeros, and a tenth of its entries besides, to take in another column.
_FREE_ZEROS = 64

# Seconds, as in `cost.py`. Factoring takes so long for each call, state, entry and operation,
_PER_CALL = 3e-4
_PER_STATE = 1e-7
_PER_ENTRY = 6e-9
_PER_OPERATION = 4.4e-11
# and the orders of dissection and of minimum degree so long for each neighbour of each state.
_DISSECTING = 5e-7
_BY_DEGREE = 1.5e-7
# The second leaves up to so many times the work of the first. Its own time grows with the square of
# a hub's neighbours.
_DEGREES_SURPLUS = 1.7
_HUB = 100
# In a cube or a film, dissection leaves this share of the operations of a band.
_DISSECTED_SHARE = 0.3
# The guess of its factoring may be this many times too high, as it is for graphs with hubs.
_ROUGH_GUESS = 4


class Fronts(NamedTuple):
    """Front f eliminates positions pivots[f]:pivots[f + 1] of `order`.

    It touches the positions members[starts[f]:starts[f + 1]]: its pivots, then its boundary.
    """

    order: Ints
    pivots: Ints
    starts: Ints
    members: Ints
    parents: Ints
    #: By front: how many states it touches, and the operations that it takes.
    sizes: Ints
    operations: Floats
    #: Front f stores its rows and columns at offsets[f]:offsets[f + 1].
    offsets: Ints


def _fronts(order: Ints, pivots: Ints, starts: Ints, members: Ints, parents: Ints) -> Fronts:
    sizes = starts[1:] - starts[:-1]
    left = sizes - (pivots[1:] - pivots[:-1])
    operations = 2 / 3 * (sizes**3.0 - left**3.0)
    offsets = np.zeros(len(starts), np.int64)
    np.cumsum((sizes - left) * (sizes + left + 1), out=offsets[1:])
    return Fronts(order, pivots, starts, members, parents, sizes, operations, offsets)


def _seconds(states: float, entries: float, operations: float) -> float:
    return _PER_CALL + _PER_STATE * states + _PER_ENTRY * entries + _PER_OPERATION * operations


class Outline(NamedTuple):
    """A chain's layers from one of its ends. They foretell an elimination's cost, with no plan."""

    widths: Floats
    states: float
    arcs: float
    #: Those of an elimination layer after layer.
    band_operations: float
    #: The share of the states with so many neighbours that eliminating them adds arcs.
    core: float
    has_hubs: bool = False

    def of_several(self, carriers: int, states: int) -> "Outline":
        """That of their states. A state's layer is the sum of its carriers'."""
        sites = self.states
        shares = functools.reduce(np.convolve, [self.widths / sites] * carriers)
        arcs = states * carriers * self.arcs / sites * (1 - (carriers - 1) / sites)
        return _outline(states * shares, states, arcs, core=1.0)

    def seconds(self, matrices: float) -> float:
        """To plan, and then factor so many `matrices` of this pattern, in the better order."""
        return min(matrices * self._in_a_band(), self.reordered(matrices))

    def may_take_under(self, seconds: float, matrices: float) -> bool:
        return self.seconds(matrices) < seconds or self.reordered(matrices / _ROUGH_GUESS) < seconds

    def _in_a_band(self) -> float:
        return self._factoring(self.band_operations, entries_per_root=math.sqrt(2))

    def reordered(self, matrices: float) -> float:
        return min(self.dissected(matrices), self.by_degree(matrices))

    def dissected(self, matrices: float) -> float:
        return _DISSECTING * self.arcs + matrices * self._with_little_fill()

    def by_degree(self, matrices: float) -> float:
        if self.has_hubs:
            return math.inf
        return _BY_DEGREE * self.arcs + matrices * _DEGREES_SURPLUS * self._with_little_fill()

    def _with_little_fill(self) -> float:
        operations = _DISSECTED_SHARE * self.core**3 * self.band_operations
        return self._factoring(operations, entries_per_root=1)

    def _factoring(self, operations: float, entries_per_root: float) -> float:
        """With c entries below each pivot, n states have 2nc entries and take 2nc² operations."""
        entries = entries_per_root * math.sqrt(self.states * operations)
        return _seconds(self.states, entries, operations)


def _outline(widths: Floats, states: float, arcs: float, core: float) -> Outline:
    # No front is wider than the graph has cycles, so a tree has no fill.
    fronts = np.minimum(widths, max(arcs / 2 - states, 0) + 2)
    return Outline(widths, states, arcs, 2 * float(widths @ fronts**2), core)


def outline_of(chain: Chain) -> Outline:
    """From the arcs as they are, which is quicker than joining each to its reverse."""
    _, outline = _layers(chain.starts, chain.targets)
    return outline


def _layers(starts: Ints, neighbours: Ints) -> tuple[Ints, Outline]:
    order, widths = _breadth_first(starts, neighbours)
    # A state with two neighbours adds no arc, and one with three adds about as many as it removes.
    degrees = starts[1:] - starts[:-1]
    core = float(np.minimum(np.maximum(degrees, 2), 4).sum()) / len(degrees) / 2 - 1
    outline = _outline(widths, len(order), len(neighbours), core)
    return order, outline._replace(has_hubs=bool(degrees.max() > _HUB))


def one_front(size: int) -> Fronts:
    """Dense elimination, for a chain so small or full that planning would take longer."""
    everything = np.arange(size)
    ends = np.array([0, size])
    return _fronts(everything, ends, ends, everything, parents=np.array([-1]))


def plan_fronts(chain: Chain, most_seconds: float = math.inf, matrices: float = 1) -> Fronts | None:
    """Plan to factor so many `matrices` of one pattern.

    None if that would take over `most_seconds`, or far more memory than there is.
    """
    if chain.size <= ONE_FRONT:
        return one_front(chain.size)
    starts, neighbours = _pattern(chain)
    order, outline = _layers(starts, neighbours)
    order = order[::-1].copy()

    # From the last layer back costs no search, and suits trees, bands and small graphs.
    most = min(most_seconds, outline.reordered(matrices)) / matrices
    fronts = _fronts_in(starts, neighbours, order, most)
    if fronts is not None or outline.reordered(matrices / _ROUGH_GUESS) > most_seconds:
        return fronts
    # Some way past the memory there is, the cost is still worth knowing.
    most_entries = available_memory() / 4 if 8 * chain.size**2 > TRIVIAL_BYTES else math.inf
    # A plan that pays only if the guess is too high gets the order that suits so little fill.
    hoped = matrices if outline.reordered(matrices) <= most_seconds else matrices / _ROUGH_GUESS
    if outline.by_degree(hoped) < outline.dissected(hoped):
        order = _minimum_degree(starts, neighbours)
    else:
        order = _dissection(starts, neighbours, order)
    return _fronts_in(starts, neighbours, order, most_seconds / matrices, most_entries)


def _fronts_in(
    starts: Ints, neighbours: Ints, order: Ints, most_seconds: float, most_entries: float = math.inf
) -> Fronts | None:
    tree = _elimination_tree(starts, neighbours, order)
    most_seconds -= _seconds(len(order), 0, 0)
    counts = _column_counts(starts, neighbours, order, tree, most_seconds, most_entries)
    if not len(counts):
        return None
    # Renumber, so that each subtree's columns stand together.
    postorder = _postorder(tree)
    order = order[postorder]
    tree = np.append(positions_of(postorder), len(order))[tree[postorder]]
    pivots = _group_columns(tree, counts[postorder])
    return _fronts(order, pivots, *_list_members(starts, neighbours, order, pivots))


def _minimum_degree(starts: Ints, neighbours: Ints) -> Ints:
    """SciPy gives this order only with factors, so it is asked for ones that drop every arc."""
    size = len(starts) - 1
    links = (np.ones(len(neighbours)), neighbours.view(np.int32), starts.astype(np.int32))
    matrix = scipy.sparse.csc_array(links, (size, size))
    matrix += scipy.sparse.eye_array(size, format="csc") * size
    factors = scipy.sparse.linalg.spilu(
        matrix,
        drop_tol=1,
        fill_factor=1,
        drop_rule="basic",
        permc_spec="MMD_AT_PLUS_A",
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True, "Equil": False},
    )
    return positions_of(factors.perm_c.astype(np.int64))


def _dissection(starts: Ints, neighbours: Ints, otherwise: Ints) -> Ints:
    try:
        import pymetis
    except ImportError:  # It has no Windows build; a band order fills more but works.
        return otherwise
    index = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(starts.astype(index), neighbours.astype(index))
    order, _ = pymetis.nested_dissection(adjacency)
    return np.array(order, np.int64)


@kernel
def _pattern(chain: Chain) -> tuple[Ints, Ints]:
    """The starts of the rows, and in each the states that an arc joins to it either way."""
    size = len(chain.exits)
    ends = np.zeros(size + 2, np.int64)
    for i in range(size):
        ends[i + 2] += chain.starts[i + 1] - chain.starts[i]
        for arc in arcs_of(chain.starts, i):
            ends[chain.targets[arc] + 2] += 1
    for i in range(size):
        ends[i + 2] += ends[i + 1]
    neighbours = np.empty(2 * len(chain.targets), np.uint32)
    for i in range(size):
        for arc in arcs_of(chain.starts, i):
            j = np.int64(chain.targets[arc])
            neighbours[ends[i + 1]] = j
            neighbours[ends[j + 1]] = i
            ends[i + 1] += 1
            ends[j + 1] += 1

    # Keep each neighbour once, in place.
    starts = np.zeros(size + 1, np.int64)
    listed_in = np.zeros(size, np.int64)
    kept = 0
    for i in range(size):
        for entry in arcs_of(ends, i):
            other = neighbours[entry]
            neighbours[kept] = other
            kept += listed_in[other] != i + 1
            listed_in[other] = i + 1
        starts[i + 1] = kept
    return starts, neighbours[:kept]


@kernel
def _breadth_first(starts: Ints, neighbours: Ints) -> tuple[Ints, Floats]:
    """The states layer by layer, and the layers' widths.

    The first search only finds a state at one end, from which the second starts. That is the order
    of E. Cuthill and J. McKee, Proc. 24th ACM National Conference, 157 (1969).
    """
    size = len(starts) - 1
    order = np.empty(size, np.int64)
    widths = np.empty(size)
    found_in = np.zeros(size, np.int64)
    root = layers = 0
    for search in range(1, 3):
        done = queued = layers = unseen = 0
        while done < size:
            if done == queued:
                while found_in[root] == search:
                    root = unseen
                    unseen += 1
                found_in[root] = search
                order[queued] = root
                queued += 1
            layer_end = queued
            widths[layers] = layer_end - done
            layers += 1
            for place in range(done, layer_end):
                for arc in arcs_of(starts, order[place]):
                    other = neighbours[arc]
                    if found_in[other] != search:
                        found_in[other] = search
                        order[queued] = other
                        queued += 1
            done = layer_end
        root = order[size - 1]
    return order, widths[:layers]


@kernel
def positions_of(order: Ints) -> Ints:
    positions = np.empty(len(order), np.int64)
    for position in range(len(order)):
        positions[order[position]] = position
    return positions


@kernel
def _elimination_tree(starts: Ints, neighbours: Ints, order: Ints) -> Ints:
    """Each position's parent; roots point one past the end. Liu's algorithm, with shortcuts."""
    size = len(order)
    positions = positions_of(order)
    parents = np.full(size, size)
    ancestors = np.full(size, size)
    for k in range(size):
        for arc in arcs_of(starts, order[k]):
            i = positions[neighbours[arc]]
            while i < k:
                above = ancestors[i]
                ancestors[i] = k
                if above == size:
                    parents[i] = k
                i = above
    return parents


@kernel
def _subtree_sizes(parents: Ints) -> Ints:
    sizes = np.full(len(parents) + 1, 1)
    for i in range(len(parents)):
        sizes[parents[i]] += sizes[i]
    return sizes


@kernel
def _postorder(parents: Ints) -> Ints:
    size = len(parents)
    sizes = _subtree_sizes(parents)
    order = np.empty(size, np.int64)
    ends = np.full(size + 1, size)
    for i in range(size - 1, -1, -1):
        ends[i] = ends[parents[i]] - 1
        order[ends[i]] = i
        ends[parents[i]] -= sizes[i]
    return order


@kernel
def _column_counts(
    starts: Ints,
    neighbours: Ints,
    order: Ints,
    tree: Ints,
    most_seconds: float,
    most_entries: float,
) -> Ints:
    """The entries below each pivot, or an empty array once those cost more than is allowed."""
    positions = positions_of(order)
    counts = np.zeros(len(order), np.int64)
    visited = np.full(len(order), -1)
    entries = operations = 0
    for k in range(len(order)):
        for arc in arcs_of(starts, order[k]):
            i = positions[neighbours[arc]]
            while i < k and visited[i] != k:
                visited[i] = k
                entries += 2
                operations += 4 * counts[i] + 2
                counts[i] += 1
                i = tree[i]
        if (
            entries > most_entries
            or _PER_ENTRY * entries + _PER_OPERATION * operations > most_seconds
        ):
            return counts[:0]
    return counts


@kernel
def _group_columns(tree: Ints, counts: Ints) -> Ints:
    """Cut the postordered columns into runs of nearly the same structure (relaxed supernodes)."""
    size = len(tree)
    subtree_sizes = _subtree_sizes(tree)
    cuts = np.zeros(size + 1, np.int64)
    fronts = 0
    first = 0
    while first < size:
        # From a leaf, take the largest small subtree that begins with it.
        last = first
        while subtree_sizes[first] == 1 and tree[last] < size:
            parent = tree[last]
            begins_at = parent - subtree_sizes[parent] + 1
            if subtree_sizes[parent] > _SMALL_SUBTREE or begins_at != first:
                break
            last = parent

        # Then take parent after parent, while that adds few zeros.
        zeros = 0
        while last + 1 < size and tree[last] == last + 1:
            width = last + 1 - first
            zeros += width * (counts[last + 1] + 1 - counts[last])
            if zeros > _FREE_ZEROS + (width + 1) * counts[last + 1] // 10:
                break
            last += 1

        first = last + 1
        fronts += 1
        cuts[fronts] = first
    return cuts[: fronts + 1]


@kernel
def _list_members(
    starts: Ints, neighbours: Ints, order: Ints, pivots: Ints
) -> tuple[Ints, Ints, Ints]:
    """A front holds its pivots, their later neighbours and its children's boundaries."""
    size = len(order)
    fronts = len(pivots) - 1
    positions = positions_of(order)
    owners = np.empty(size, np.int64)
    for f in range(fronts):
        for k in range(pivots[f], pivots[f + 1]):
            owners[k] = f
    member_starts = np.zeros(fronts + 1, np.int64)
    members = np.empty(2 * size, np.int64)
    parents = np.full(fronts, -1)
    # Each front's children, as a linked list.
    last_child = np.full(fronts, -1)
    previous_sibling = np.full(fronts, -1)
    # By position, the latest front that has listed it.
    listed_in = np.full(size, -1)
    for f in range(fronts):
        end = member_starts[f]
        if end + size > len(members):
            members = np.concatenate((members, members))

        # The pivots.
        for k in range(pivots[f], pivots[f + 1]):
            members[end] = k
            listed_in[k] = f
            end += 1
        boundary = end

        # Their later neighbours.
        for k in range(pivots[f], pivots[f + 1]):
            for arc in arcs_of(starts, order[k]):
                i = positions[neighbours[arc]]
                if i > k and listed_in[i] != f:
                    members[end] = i
                    listed_in[i] = f
                    end += 1

        # The children's boundaries.
        child = last_child[f]
        while child >= 0:
            for slot in arcs_of(member_starts, child):
                i = members[slot]
                if i >= pivots[f + 1] and listed_in[i] != f:
                    members[end] = i
                    listed_in[i] = f
                    end += 1
            child = previous_sibling[child]

        # The parent is the front that eliminates the earliest of the boundary.
        member_starts[f + 1] = end
        if end > boundary:
            # NumPy's `min` would take longer to compile than all the rest.
            parent = fronts
            for slot in range(boundary, end):
                parent = min(parent, owners[members[slot]])
            parents[f] = parent
            previous_sibling[f] = last_child[parent]
            last_child[parent] = f
    return member_starts, members[: member_starts[fronts]], parents
