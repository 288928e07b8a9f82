import math
import random
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

import nxgrw


def close(expected, rel):
    """pytest.approx without its absolute tolerance, under which all picoseconds are equal."""
    return pytest.approx(expected, rel=rel, abs=0)


def graph(*arcs):
    return nx.DiGraph((i, j, {"rate": rate}) for i, j, rate in arcs)


def disordered(shape=(5, 4, 4), sigma=0.1, seed=0, periodic=(False, True, True), **conditions):
    G = nxgrw.lattice(shape, sigma=sigma, seed=seed, periodic=periodic)
    nxgrw.set_rates(G, **conditions)
    return G


def shuffled(G, seed):
    """The same graph, with its nodes and arcs in another order and its edges from either end."""
    shuffle = random.Random(seed).shuffle
    nodes, edges = list(G.nodes(data=True)), list(G.edges(data=True))
    shuffle(nodes)
    shuffle(edges)
    if not G.is_directed():
        edges[::2] = [(j, i, data) for i, j, data in edges[::2]]
    H = type(G)(**G.graph)
    H.add_nodes_from(nodes)
    H.add_edges_from(edges)
    return H


def with_role(G, role):
    return [node for node, own in G.nodes(data="role") if own == role]


def within(value, exact, bound):
    """In exact arithmetic."""
    if exact == math.inf:
        return value == math.inf
    return math.isfinite(value) and abs(Fraction(value) - exact) <= Fraction(bound) * exact


def rates_of(G):
    return {(i, j): rate for i, j, rate in G.edges(data="rate")}


def assert_same_graph(G, H, rel=0.0):
    assert set(G) == set(H)
    assert set(G.edges) == set(H.edges)
    for ours, theirs in ((G.nodes, H.nodes), (G.edges, H.edges)):
        for key, data in ours.items():
            assert set(data) == set(theirs[key])
            for name, value in data.items():
                inexact = rel and isinstance(value, float)
                assert theirs[key][name] == (close(value, rel) if inexact else value)


def solve_exactly(matrix, rhs):
    """Gauss–Jordan on Fractions, for an M-matrix."""
    rows = np.column_stack((matrix, rhs)).astype(object)
    for k in range(len(rows)):
        rows[k] = rows[k] / rows[k, k]
        for i in range(len(rows)):
            if i != k:
                rows[i] = rows[i] - rows[i, k] * rows[k]
    return list(rows[:, -1])


def exact_system(G):
    """The nodes that are not sinks, and the matrix A on them as Fractions."""
    nodes = [node for node, role in G.nodes(data="role") if role != "sink"]
    matrix = np.full((len(nodes), len(nodes)), Fraction(0))
    for row, i in enumerate(nodes):
        for j, data in G[i].items():
            matrix[row, row] += Fraction(data["rate"])
            if j in nodes:
                matrix[row, nodes.index(j)] -= Fraction(data["rate"])
    return nodes, matrix


def exact_time_spent(G):
    nodes, matrix = exact_system(G)
    sources = with_role(G, "source")
    start = [Fraction(node in sources, len(sources)) for node in nodes]
    return dict.fromkeys(G, 0) | dict(zip(nodes, solve_exactly(matrix.T, start), strict=True))


def exact_motion(G):
    """The drift and diffusion along x, as Fractions."""
    place = {node: k for k, node in enumerate(G)}
    arcs = [
        (place[i], place[j], Fraction(arc["rate"]), Fraction(arc["dx"]))
        for i, j, arc in G.edges(data=True)
    ]
    matrix, drift = np.full((len(G), len(G)), Fraction(0)), np.full(len(G), Fraction(0))
    for i, j, rate, step in arcs:
        matrix[i, i] += rate
        matrix[i, j] -= rate
        drift[i] += rate * step
    dwell = np.array([1, *solve_exactly(matrix[1:, 1:].T, -matrix[0, 1:])])
    occupation = dwell / dwell.sum()
    velocity = occupation @ drift
    shift = [0, *solve_exactly(matrix[1:, 1:], drift[1:] - velocity)]
    spread = sum(occupation[i] * w * (d + shift[j] - shift[i]) ** 2 for i, j, w, d in arcs)
    return velocity, spread / 2
