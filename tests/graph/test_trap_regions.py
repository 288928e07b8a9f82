import itertools

import networkx as nx
import numpy as np
import pytest

import nxgrw
from tests.helpers import close, disordered, graph

SHAPE = (14, 10, 10)


def block(x, y, z):
    """20 sites."""
    return {
        int(np.ravel_multi_index((x + a, y + b, z + c), SHAPE, "wrap"))
        for a, b, c in np.ndindex(2, 2, 5)
    }


@pytest.mark.parametrize("field", [0, 5e7])
@pytest.mark.parametrize("law", ["marcus", "miller-abrahams"])
@pytest.mark.parametrize(("sigma", "depth"), [(0, 0.12), (0.01, 0.15), (0.02, 0.25)])
@pytest.mark.parametrize(
    "cluster", [block(3, 2, 2), block(3, 9, 8)], ids=["inside", "across a face"]
)
def test_a_shallow_cluster_and_a_lone_deep_site(cluster, sigma, depth, law, field):
    G, lone = disordered(SHAPE, sigma), 955
    for site in cluster:
        G.nodes[site]["energy"] -= depth
    G.nodes[lone]["energy"] -= 0.3
    nxgrw.set_rates(G, field=field, law=law)
    regions, spent = nxgrw.trap_regions(G), nxgrw.time_spent(G)
    assert {frozenset(region.nodes) for region in regions} == {
        frozenset(cluster),
        frozenset([lone]),
    }
    assert regions[0].time > regions[1].time
    for region in regions:
        ways_out = {
            (i, j): spent[i] * a["rate"]
            for i, j, a in G.edges(region.nodes, data=True)
            if j not in region.nodes
        }
        assert region.time == close(sum(spent[site] for site in region.nodes), 1e-9)
        assert region.share == close(region.time / nxgrw.time_of_flight(G).tau_mean, 1e-6)
        assert region.dwell == close(region.time / sum(ways_out.values()), 1e-9)
        assert ways_out[region.exit] == close(max(ways_out.values()), 1e-9)


@pytest.mark.parametrize("field", [0, 5e7, (5e7, 3e7, 0)])
def test_ordinary_energies_behind_weak_couplings(field):
    G, cluster = disordered(SHAPE, 0.01), block(5, 3, 3)
    for i, j, arc in G.edges(data=True):
        arc["coupling"] *= 0.03 if (i in cluster) != (j in cluster) else 1
    nxgrw.set_rates(G, field=field)
    assert [set(region.nodes) for region in nxgrw.trap_regions(G)] == [cluster]


@pytest.mark.parametrize("field", [0, 5e7, 5e8])
@pytest.mark.parametrize("shape", [(8, 8, 8), (120, 3, 3)])
@pytest.mark.parametrize("stacks", [1, 30])
def test_a_film_with_no_disorder_has_none(shape, field, stacks):
    G = disordered(shape, 0.0)
    for *_, arc in G.edges(data=True):
        arc["coupling"] *= stacks if not arc["dx"] and not arc["dy"] else 1
    nxgrw.set_rates(G, field=field)
    assert nxgrw.trap_regions(G) == []


def test_a_smooth_well_is_one_region_though_no_site_stands_out():
    G = disordered((16, 12, 12), 0.0)
    for site in G.nodes.values():
        site["energy"] -= 0.25 * np.exp(-sum((site[axis] - 6) ** 2 for axis in "xyz") / 8)
    nxgrw.set_rates(G)
    (region,) = nxgrw.trap_regions(G)
    assert len(region.nodes) > 18
    assert region.share > 0.9


def test_a_one_way_loop_needs_no_detailed_balance():
    G = graph(*((k, k + 1, 1.0) for k in range(12)), (4, "a", 1.0), ("c", 5, 1e-3))
    nx.add_cycle(G, "abc", rate=1.0)
    (region,) = nxgrw.trap_regions(G, [0], [12])
    assert (set(region.nodes), region.exit) == (set("abc"), ("c", 5))
    assert region.dwell == close(3002, 1e-3)


@pytest.mark.slow
def test_a_real_films_regions_hold_its_worst_traps(thiophene):
    G = nxgrw.slab(nxgrw.read_votca(thiophene))
    nxgrw.set_rates(G, field=5e7)
    regions = nxgrw.trap_regions(G, count=3)
    assert nxgrw.time_spent(G).traps(1)[0].node in regions[0].nodes
    assert sum(region.share for region in regions) > 0.75
    assert max(len(region.nodes) for region in regions) < 100


def shuffled(G, seed):
    random, H = np.random.default_rng(seed), nx.DiGraph(**G.graph)
    nodes, edges = list(G.nodes(data=True)), list(G.edges(data=True))
    H.add_nodes_from(nodes[k] for k in random.permutation(len(nodes)))
    H.add_edges_from(edges[k] for k in random.permutation(len(edges)))
    return H


def sets_of(G):
    return [set(region.nodes) for region in nxgrw.trap_regions(G, count=len(G))]


@pytest.mark.slow
@pytest.mark.parametrize("carrier_type", ["hole", "electron"])
@pytest.mark.parametrize("axis", "xyz")
def test_a_real_films_regions_are_cores_in_any_order_of_its_nodes(thiophene, carrier_type, axis):
    G = nxgrw.slab(nxgrw.read_votca(thiophene, carrier_type=carrier_type), axis)
    H = shuffled(G, 0)
    for field, temperature in itertools.product([1e7, 3e7, 5e7, 1e8], [250, 300, 350]):
        for film in (G, H):
            nxgrw.set_rates(film, field=field, temperature=temperature)
        sets = sets_of(G)
        assert max(map(len, sets)) <= 100
        assert sum(region.share for region in nxgrw.trap_regions(G)) > 0.5
        assert sets_of(H) == sets


@pytest.mark.parametrize("seed", range(3))
def test_a_lattices_regions_do_not_depend_on_the_order_of_its_nodes(seed):
    G = nxgrw.lattice((8, 6, 6), sigma=0.1, correlated="dipolar", seed=seed)
    assert sets_of(G)
    assert sets_of(shuffled(G, seed)) == sets_of(G)
