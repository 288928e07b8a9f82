import copy
import pickle

import networkx as nx
import numpy as np
import pytest

import nxgrw
from nxgrw._graph.conversion import copy_of, to_graph, to_whole_material
from nxgrw._physics.energies.disorder import Disorder
from nxgrw._physics.lattice import build_lattice
from nxgrw._physics.pairs import with_directions
from nxgrw._physics.rates.computing import with_rates


def test_arcs_with_recurring_numbers_get_their_own_exact_dictionaries():
    material = with_rates(build_lattice((12, 12, 12), Disorder(0.1), 0, True), 300, 5e7)
    couplings = material.couplings.copy()
    # One rare value, between the arcs that are sampled.
    couplings[10_001] = 0.5
    material = with_rates(with_directions(material.replace(couplings=couplings), True), 300, 5e7)
    G = to_graph(material)
    back = to_whole_material(G)
    ours, theirs = (np.lexsort((m.heads, m.tails)) for m in (material, back))
    for name in ("rates", "couplings", "reorganizations", "displacements"):
        assert np.array_equal(getattr(material, name)[ours], getattr(back, name)[theirs])

    first, second = G.edges[0, 1], G.edges[1, 2]
    before = dict(second)
    first.update({"mine": 1, 2: 3, "dz": 7.0})
    del first["coupling"]
    assert type(second) is dict
    assert second == before == copy.deepcopy(second) == pickle.loads(pickle.dumps(second))


@pytest.mark.parametrize("is_view", [False, True])
def test_the_quick_copy_is_networkxs_and_shares_nothing(is_view):
    G = nxgrw.lattice((3, 3, 3), sigma=0.1, seed=0)
    G = G.subgraph([9, 0, 4, 1, 3]) if is_view else G
    quick = copy_of(G)
    assert nx.utils.graphs_equal(quick, G)
    assert dict(quick.pred) == dict(G.copy().pred)
    assert list(quick.edges) == list(G.edges)
    quick.edges[0, 1]["rate"] = quick.nodes[0]["energy"] = quick.graph["temperature"] = -1
    assert -1 not in (G.edges[0, 1]["rate"], G.nodes[0]["energy"], G.graph["temperature"])
