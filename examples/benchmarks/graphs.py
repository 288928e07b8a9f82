"""Graphs of many shapes and any size, as a matrix of rates and a mask of sinks."""

from collections.abc import Callable

import networkx as nx
import numpy as np
import scipy.sparse

Problem = tuple[scipy.sparse.csr_array, np.ndarray]
#: The spread of the site energies, in kT.
WARM = 1.0
COLD = 7.0


def _with_rates(size: int, tails, heads, sinks, spread: float, directed: bool = False) -> Problem:
    """Miller and Abrahams's, for random energies and couplings."""
    random = np.random.default_rng(size)
    energies = spread * random.standard_normal(size)
    links = np.exp(0.5 * random.standard_normal(len(tails)))
    if not directed:
        tails, heads, links = np.append(tails, heads), np.append(heads, tails), np.tile(links, 2)
    rates = links * np.exp(-(energies[heads] - energies[tails]).clip(0))
    mask = np.zeros(size, bool)
    mask[sinks] = True
    return scipy.sparse.csr_array((rates, (tails, heads)), (size, size)), mask


def _grid(spread: float, *sides: float) -> Problem:
    """The sinks are its last layer."""
    sites = np.arange(np.prod(shape := [max(round(side), 2) for side in sides])).reshape(shape)
    tails = np.concatenate([np.delete(sites, -1, axis).ravel() for axis in range(sites.ndim)])
    heads = np.concatenate([np.delete(sites, 0, axis).ravel() for axis in range(sites.ndim)])
    return _with_rates(sites.size, tails, heads, sites[-1].ravel(), spread)


def _of(G: nx.Graph, spread: float) -> Problem:
    """One node in a hundred is a sink."""
    G = nx.convert_node_labels_to_integers(G.subgraph(max(nx.connected_components(G), key=len)))
    return _with_rates(len(G), *np.transpose(G.edges), slice(-1, None, -100), spread)


def star(size: int, spread: float) -> Problem:
    return _with_rates(size, np.zeros(size - 1, int), np.arange(1, size), -1, spread)


def expander(size: int, spread: float) -> Problem:
    """Each node has an arc to the next, and four to random ones."""
    tails = np.tile(np.arange(size), 5)
    heads = np.random.default_rng(0).integers(size, size=len(tails))
    heads[:size] = np.roll(tails[:size], -1)
    kept = tails != heads
    return _with_rates(size, tails[kept], heads[kept], slice(-1, None, -100), spread, directed=True)


def tree(size: int, spread: float) -> Problem:
    children = np.arange(1, size)
    parents = (np.random.default_rng(0).random(size - 1) * children).astype(int)
    return _with_rates(size, parents, children, -1, spread)


def shuffled_path(size: int, spread: float) -> Problem:
    order = np.random.default_rng(0).permutation(size)
    return _with_rates(size, order[:-1], order[1:], order[size // 2], spread)


def geometric(size: int, spread: float) -> Problem:
    """Random points in a cube, with about ten neighbours each."""
    return _of(nx.random_geometric_graph(size, (2.4 / size) ** (1 / 3), dim=3, seed=0), spread)


Shapes = dict[str, Callable[[int, float], Problem]]
#: Those on which the costs of the routes were fitted.
TUNED: Shapes = {
    "path": lambda size, spread: _grid(spread, size),
    "ladder": lambda size, spread: _grid(spread, size / 2, 2),
    "sheet": lambda size, spread: _grid(spread, *[size ** (1 / 2)] * 2),
    "cube": lambda size, spread: _grid(spread, *[size ** (1 / 3)] * 3),
    "plate": lambda size, spread: _grid(spread, 4, *[(size / 4) ** (1 / 2)] * 2),
    "geometric": geometric,
    "star": star,
    "expander": expander,
    "scale-free": lambda size, spread: _of(nx.barabasi_albert_graph(size, 2, seed=0), spread),
    "small world": lambda size, spread: _of(nx.watts_strogatz_graph(size, 4, 0.05, seed=0), spread),
}
#: Those that were kept out of that.
HELD_OUT: Shapes = {
    "tree": tree,
    "shuffled path": shuffled_path,
    "bar": lambda size, spread: _grid(spread, size ** (3 / 5), *[size ** (1 / 5)] * 2),
    "clusters": lambda size, spread: _of(nx.ring_of_cliques(max(size // 12, 2), 12), spread),
    "honeycomb": lambda size, spread: _of(
        nx.hexagonal_lattice_graph(*[round((size / 2) ** (1 / 2))] * 2), spread
    ),
}
