"""The symbolic part of sparse elimination: an order, and the dense fronts it leads to.

I. S. Duff and J. K. Reid, ACM Trans. Math. Softw. 9, 302 (1983), for the multifrontal method;
G. Karypis and V. Kumar, SIAM J. Sci. Comput. 20, 359 (1998), for the nested dissection.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from nxgrw._base.arrays import Ints
from nxgrw._base.compiling import kernel
from nxgrw._engine.chains.chain import Chain, arcs_of

# A subtree this small is one front: fewer and fuller fronts cost less than their zeros.
_SMALL_SUBTREE = 24
# A chain keeps its own order if it has at least this many states,
_LONG_BAND = 5_000
# and no arc spans more than this many.
_NARROW_BAND = 250
# A front may hold this many zeros, and a tenth of its entries besides, to take in another column.
_FREE_ZEROS = 64


class Fronts(NamedTuple):
    """Front f eliminates positions pivots[f]:pivots[f + 1] of `order`.

    It touches the positions members[starts[f]:starts[f + 1]]: its pivots, then its boundary.
    """

    order: Ints
    pivots: Ints
    starts: Ints
    members: Ints
    parents: Ints

    def entries(self) -> Ints:
        """The length of each front's stored rows and columns."""
        pivots = np.diff(self.pivots)
        sizes = np.diff(self.starts)
        return pivots * (sizes + 1) + (sizes - pivots) * pivots

    def operations(self) -> np.ndarray:
        sizes = np.diff(self.starts).astype(float)
        return 2 / 3 * (sizes**3 - (sizes - np.diff(self.pivots)) ** 3)


def is_thin(chain: Chain) -> bool:
    """Whether the states' own order is a long, narrow band, which no dissection improves on."""
    if chain.size < _LONG_BAND or not len(chain.targets):
        return False
    rows = np.flatnonzero(np.diff(chain.starts))
    lowest = np.minimum.reduceat(chain.targets, chain.starts[rows])
    highest = np.maximum.reduceat(chain.targets, chain.starts[rows])
    return bool(max((rows - lowest).max(), (highest - rows).max()) <= _NARROW_BAND)


def one_front(size: int) -> Fronts:
    """Dense elimination, for a chain so small or full that planning would take longer."""
    everything = np.arange(size)
    ends = np.array([0, size])
    return Fronts(
        order=everything, pivots=ends, starts=ends, members=everything, parents=np.array([-1])
    )


def plan_fronts(chain: Chain, most_entries: float) -> Fronts | None:
    """Plan the elimination, or return None if its factors would exceed `most_entries` numbers."""
    pattern = chain.matrix().astype(bool)
    pattern = scipy.sparse.csr_array(pattern + pattern.T)
    starts = pattern.indptr.astype(np.int64)
    neighbours = pattern.indices.astype(np.int64)
    order = np.arange(chain.size) if is_thin(chain) else _fill_reducing_order(pattern)
    order = order[_postorder(_elimination_tree(starts, neighbours, order))]
    tree = _elimination_tree(starts, neighbours, order)
    counts = _column_counts(starts, neighbours, order, tree, most_entries / 2)
    if not len(counts):
        return None
    pivots = _group_columns(tree, counts)
    return Fronts(order, pivots, *_list_members(starts, neighbours, order, pivots))


def _fill_reducing_order(pattern: scipy.sparse.csr_array) -> Ints:
    if pattern.shape[0] <= _SMALL_SUBTREE or pattern.nnz == 0:
        return np.arange(pattern.shape[0])
    try:
        import pymetis
    except ImportError:  # It has no Windows build; a band order fills more but works.
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        return reverse_cuthill_mckee(pattern, symmetric_mode=True).astype(np.int64)
    index = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(pattern.indptr.astype(index), pattern.indices.astype(index))
    order, _ = pymetis.nested_dissection(adjacency)
    return np.array(order, np.int64)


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
def _column_counts(starts: Ints, neighbours: Ints, order: Ints, tree: Ints, most: float) -> Ints:
    """The entries below each pivot, or an empty array once they total more than `most`."""
    positions = positions_of(order)
    counts = np.zeros(len(order), np.int64)
    visited = np.full(len(order), -1)
    total = 0
    for k in range(len(order)):
        for arc in arcs_of(starts, order[k]):
            i = positions[neighbours[arc]]
            while i < k and visited[i] != k:
                visited[i] = k
                counts[i] += 1
                total += 1
                i = tree[i]
        if total > most:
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
            parent = owners[members[boundary:end].min()]
            parents[f] = parent
            previous_sibling[f] = last_child[parent]
            last_child[parent] = f
    return member_starts, members[: member_starts[fronts]].copy(), parents
