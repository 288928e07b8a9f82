import copy
import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nxgrw
from tests.helpers import assert_same_graph, close, disordered, rates_of, with_role

SKEWED = np.array([[4.0, 0, 0], [1.5, 4.0, 0], [1.0, -1.2, 4.0]])


def amorphous(box=SKEWED, size=150, **options):
    positions = np.random.default_rng(0).uniform(-1, 2, (size, 3)) @ box
    sites = pd.DataFrame(positions, columns=list("xyz")).assign(
        species=["host", "guest", "guest"] * (size // 3)
    )
    model = {"cutoff": 1.3, "coupling": 0.01, "decay_length": 0.5, "reorganization": 0.2}
    return nxgrw.from_pandas(sites, box=box, sigma=0.05, seed=0, **model, **options)


def test_slab_of_the_periodic_lattice_is_the_open_one():
    bulk = disordered(periodic=True)
    bulk.nodes[3]["colour"] = "red"
    before = copy.deepcopy(bulk)
    film = nxgrw.slab(bulk)
    assert film.nodes[3].pop("colour") == "red"
    assert_same_graph(film, disordered())
    assert film.graph == disordered().graph
    assert nx.utils.graphs_equal(bulk, before)


@pytest.mark.parametrize("axis", "xyz")
def test_slab_of_a_triclinic_cell(axis):
    bulk, index = amorphous(), "xyz".index(axis)
    film = nxgrw.slab(bulk, axis)
    normal = np.cross(SKEWED[(index + 1) % 3], SKEWED[(index + 2) % 3])
    normal /= np.linalg.norm(normal)
    heights = {
        n: normal @ [d[a] for a in "xyz"] % (normal @ SKEWED[index])
        for n, d in bulk.nodes(data=True)
    }
    rises = {(i, j): normal @ [d["dx"], d["dy"], d["dz"]] for i, j, d in bulk.edges(data=True)}
    assert set(film.edges) == {
        (i, j) for (i, j), rise in rises.items() if abs(heights[j] - heights[i] - rise) < 1e-9
    }
    sources = [n for n in bulk if heights[n] <= min(heights.values()) + 0.5]
    assert with_role(film, "source") == sources
    nxgrw.set_rates(film, field=1e8)
    assert [film.graph[f"field_{a}"] for a in "xyz"] == pytest.approx(1e8 * normal)
    lowest_sink = min(heights[n] for n in with_role(film, "sink"))
    assert nxgrw.time_of_flight(film).length == close(
        lowest_sink - np.mean([heights[n] for n in sources]), 1e-12
    )


def test_slab_refusals():
    for options, message in (
        ({"thickness": 2.0}, "overlap"),
        ({"axis": "w"}, "axis"),
        ({"thickness": -1}, "thickness"),
    ):
        with pytest.raises(nxgrw.InputError, match=message):
            nxgrw.slab(disordered(periodic=True), **options)
    with pytest.raises(nxgrw.InputError, match="position"):
        nxgrw.slab(nx.path_graph(3))


def test_pairs_by_cutoff_are_those_of_a_brute_force_search():
    G = amorphous(size=60)
    positions = np.array([[d[a] for a in "xyz"] for _, d in G.nodes(data=True)])
    shifts = (np.indices((9, 9, 9)).reshape(3, -1).T - 4) @ SKEWED
    distances = np.linalg.norm(
        positions[:, None, None] - positions[None, :, None] + shifts, axis=3
    ).min(axis=2)
    assert set(G.edges) == {(i, j) for i, j in np.argwhere(distances <= 1.3).tolist() if i != j}
    shortest = min(distances[arc] for arc in G.edges)
    for i, j, coupling in G.edges(data="coupling"):
        assert coupling**2 == close(1e-4 * math.exp(-(distances[i, j] - shortest) / 0.5), 1e-10)


@pytest.mark.slow
def test_a_cutoff_that_reaches_two_images_lists_both():
    G = amorphous(SKEWED / 2)
    assert G.is_multigraph()
    assert not nxgrw.repeat(G, (2, 2, 2)).is_multigraph()


def test_repeating_a_cell_keeps_its_bulk_mobility():
    G = amorphous()
    nxgrw.set_rates(G, field=5e7)
    thick = nxgrw.repeat(G, (3, 1, 2))
    assert (len(thick), thick.size()) == (6 * len(G), 6 * G.size())
    assert nxgrw.steady_state(thick).velocity == close(nxgrw.steady_state(G).velocity, 1e-9)
    assert nxgrw.time_of_flight(nxgrw.slab(thick)).length > 2 * SKEWED[0, 0]
    assert "m0#1" in nxgrw.repeat(nx.relabel_nodes(G, "m{}".format), (2, 1, 1))
    with pytest.raises(nxgrw.InputError, match="not periodic along x"):
        nxgrw.repeat(nxgrw.slab(G), (2, 1, 1))


def test_dropping_a_species():
    G = amorphous()
    assert list(nxgrw.drop_species(G, "host")) == [node for node in G if node % 3]
    with pytest.raises(nxgrw.InputError, match="'guest', 'host'"):
        nxgrw.drop_species(G, "hots")


def test_drawing_energies_keeps_the_conditions():
    G, expected = (
        disordered(seed=1, field=5e7, temperature=200),
        disordered(seed=2, field=5e7, temperature=200),
    )
    nxgrw.draw_energies(G, 0.1, seed=2)
    assert rates_of(G) == close(rates_of(expected), 1e-11)


@pytest.mark.parametrize(
    ("node", "arc", "options", "message"),
    [
        ({"energy": math.nan}, {}, {}, "site 1 has a missing or NaN energy"),
        ({}, {"reorganization": 0.0}, {}, "0 → 1 has the reorganization energy 0"),
        ({}, {"coupling": None}, {}, "0 → 1 has a missing or NaN coupling"),
        ({}, {}, {"temperature": 0}, "temperature must be positive"),
        ({}, {}, {"field": (1, 2)}, "field"),
        ({}, {}, {"field": math.inf}, "field"),
        ({}, {}, {"law": "arrhenius"}, "law must be"),
        ({}, {}, {"law": lambda cost, *_: cost}, "the rate law gave -"),
        ({}, {}, {"law": lambda *_: 1.0}, "one real rate per arc"),
        (
            {},
            {},
            {"law": lambda cost, coupling: cost},
            r"takes \(cost, coupling\), but it is called",
        ),
        ({}, {}, {"law": lambda coupling, delta_g, *_: coupling}, r"called as law\(delta_g, coupl"),
        ({}, {}, {"law": lambda cost, *_: math.exp(-cost)}, "failed.*three arrays"),
        ({}, {}, {"law": lambda cost, *_: 1 if cost < 0 else 0}, "failed.*three arrays"),
    ],
)
def test_set_rates_refuses_and_changes_nothing(node, arc, options, message):
    G = disordered()
    G.nodes[1].update(node)
    G.edges[0, 1].update(arc)
    before = rates_of(G), dict(G.graph)
    with pytest.raises(nxgrw.InputError, match=message):
        nxgrw.set_rates(G, **options)
    assert (rates_of(G), G.graph) == before


CONDITIONS = {
    "temperature": 200,
    "field": 1e7,
    "law": nxgrw.MillerAbrahams(attempt_frequency=3e12),
    "disorder_scale": 2,
}


@pytest.mark.parametrize("field", [1e7, (1e7, 2e7, 0)])
def test_a_condition_that_is_left_out_stays(field):
    conditions = CONDITIONS | {"field": field}
    for order in (conditions, reversed(conditions)):
        G = disordered()
        for name in order:
            nxgrw.set_rates(G, **{name: conditions[name]})
        assert_same_graph(G, disordered(**conditions))
        assert G.graph == disordered(**conditions).graph


def test_a_law_that_the_graph_cannot_store_is_asked_for():
    G = disordered(law=lambda *arguments: nxgrw.Marcus()(*arguments))
    with pytest.raises(nxgrw.InputError, match="pass it as law="):
        nxgrw.set_rates(G, field=1e7)
    G.graph["law"] = "own"
    with pytest.raises(nxgrw.InputError, match="marked as your own"):
        nxgrw.set_rates(G, field=1e7)


@pytest.mark.parametrize("axis", "xyz")
@pytest.mark.parametrize("law", [None, lambda *arguments: nxgrw.MillerAbrahams()(*arguments)])
@pytest.mark.parametrize("carrier", ["hole", "electron"])
def test_a_field_that_is_a_number_follows_the_axis(axis, law, carrier):
    box = nxgrw.lattice((4, 4, 4), sigma=0.1, seed=0, periodic=True, carrier_type=carrier)
    expected = nxgrw.slab(box, axis)
    for G in (box, expected):
        nxgrw.set_rates(G, field=5e7, temperature=250, law=law)
    film = nxgrw.slab(box, axis, law=law)
    assert_same_graph(film, expected, 1e-12)
    assert film.graph == expected.graph


def test_a_field_that_is_a_vector_stays():
    box = disordered(periodic=True, field=(5e7, 0, 0))
    nxgrw.set_rates(box, temperature=250)
    film = nxgrw.slab(nxgrw.from_pandas(*nxgrw.to_pandas(box)), "z")
    assert (film.graph["field"], film.graph["field_x"]) == (0, 5e7)
    assert rates_of(film).items() <= rates_of(box).items()


def test_rates_of_ones_own_cannot_follow_the_field():
    box = disordered(periodic=True, field=5e7)
    box.graph["law"] = "own"
    with pytest.raises(nxgrw.InputError, match="cannot follow it to another axis"):
        nxgrw.slab(box, "z")
    box.graph["field_is_vector"] = True
    assert nxgrw.slab(box, "z").graph["field"] == 0


@pytest.mark.parametrize("law", [nxgrw.Marcus(), nxgrw.MillerAbrahams()])
@pytest.mark.parametrize("sigma", [0.0, 0.1])
def test_a_law_with_the_wrong_sign_is_refused(law, sigma):
    with pytest.raises(nxgrw.InputError, match="uphill faster"):
        disordered(sigma=sigma, law=lambda cost, *rest: law(-cost, *rest))
    disordered(sigma=sigma, law=lambda cost, *rest: law(cost, *rest))


def test_rates_that_underflow_are_warned_of_only_where_no_other_hops_lead():
    with pytest.warns(nxgrw.ResultWarning, match="too small for a double"):
        disordered(temperature=1)
    G = disordered()
    G.edges[0, 1]["reorganization"] = G.edges[1, 0]["reorganization"] = 100.0
    nxgrw.set_rates(G)
    assert (G.edges[0, 1]["rate"], nxgrw.time_of_flight(G).caveats) == (0, ())


def test_describe_finds_what_is_suspicious():
    G = disordered()
    assert nxgrw.describe(G)["suspicious"] == []
    G.remove_edge(5, 6)
    G.add_node("twin", x=0.0, y=0.0, z=0.0, energy=9.0, role="source")
    facts = nxgrw.describe(G)
    assert (facts["components"], facts["isolated_sites"], facts["arcs"]) == (2, 1, G.size())
    for doubt in ("cut off", "no arc back", "exactly on another", "'twin'", "no path to a sink"):
        assert doubt in " ".join(facts["suspicious"])


@pytest.mark.parametrize("edit", [nxgrw.set_rates, lambda G: nxgrw.draw_energies(G, 0.1)])
@pytest.mark.parametrize("through_a_view", [False, True])
def test_edits_in_place_clear_networkxs_cache(edit, through_a_view):
    G = nxgrw.lattice((3, 3, 3))
    G.__networkx_cache__["backends"] = {"some": "copy with the old rates"}
    edit(G.subgraph(range(20)) if through_a_view else G)
    assert not G.__networkx_cache__
