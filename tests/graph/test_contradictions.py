"""Attributes that contradict each other are mended or refused, and never used."""

import copy
import io
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nxgrw
from nxgrw._cli.main import main
from tests.helpers import assert_same_graph, close, disordered, rates_of, shuffled


def glauber(delta_g, coupling, reorganization, temperature):
    return 1e16 * coupling**2 / (1 + np.exp(delta_g / (8.617e-5 * temperature)))


def crystal(*rows, positions=(0.0, 0.5)):
    """A chain in a cell of 1 nm. Each row is i, j, the image of j, and J."""
    sites = pd.DataFrame({"x": positions, "y": 0.0, "z": 0.0, "energy": 0.0})
    pairs = pd.DataFrame(rows, columns=["i", "j", "na", "coupling"])
    return nxgrw.from_pandas(sites, pairs, box=1.0, reorganization=0.2)


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph])
def test_the_slab_of_an_undirected_graph(kind):
    bulk = nxgrw.lattice((6, 4, 4), periodic=True)
    film = nxgrw.slab(shuffled(kind(bulk), seed=0))
    assert film.is_directed()
    assert_same_graph(nx.DiGraph(film), nxgrw.slab(bulk))
    assert nxgrw.time_of_flight(film).tau == close(6.09e-12, 1e-3)


def test_dropping_a_species_of_an_undirected_crystal_gives_its_loops_both_ways():
    G = nx.Graph(crystal((0, 0, 1, 0.01), positions=[0.0]))
    G.add_node("host", species="host")
    rest = nxgrw.drop_species(G, "host")
    assert sorted(dx for *_, dx in rest.edges(data="dx")) == [-1, 1]


@pytest.mark.parametrize("turn", [nx.reverse, lambda G: G.to_undirected().to_directed()])
@pytest.mark.parametrize("periodic", [True, (False, True, True)])
def test_vectors_that_are_turned_round_are_mended(turn, periodic):
    G = disordered(periodic=periodic, field=5e7)
    turned = turn(G)
    nxgrw.set_rates(turned, field=5e7)
    assert rates_of(turned) == close(rates_of(G), 1e-12)
    assert_same_graph(nxgrw.slab(turned), nxgrw.slab(G), 1e-12)


def test_a_reversed_crystal_is_mended_where_positions_alone_could_not():
    # The pairs of sites 0 and 1 are half a cell long, so both ways fit them.
    G = crystal((0, 1, 0, 0.02), (0, 1, -1, 0.005), (1, 2, 0, 0.01), (2, 0, 1, 0.03),
                positions=(0.0, 0.5, 0.7))  # fmt: skip
    turned = G.reverse()
    for graph in (G, turned):
        nxgrw.set_rates(graph, field=2e8)
    assert nxgrw.steady_state(turned).mobility == close(nxgrw.steady_state(G).mobility, 1e-9)


def without_positions(G):
    for _, site in G.nodes(data=True):
        del site["x"], site["y"], site["z"]
    return G


DIMERISED = ((0, 1, 0, 0.02), (0, 1, -1, 0.005))


@pytest.mark.parametrize(
    "build",
    [
        lambda: crystal(*DIMERISED).to_undirected(),
        lambda: nx.Graph(crystal((0, 0, 1, 0.01), positions=[0.0])),
        lambda: without_positions(nxgrw.lattice((3, 3, 3), periodic=True)).to_undirected(),
    ],
)
def test_copied_vectors_that_positions_cannot_mend(build):
    with pytest.raises(nxgrw.InputError, match="no way back with the opposite dx"):
        nxgrw.set_rates(build().to_directed())


def test_undirected_edges_whose_way_is_unknown():
    with pytest.raises(nxgrw.InputError, match="do not tell which way"):
        nxgrw.steady_state(crystal(*DIMERISED).to_undirected())
    even = crystal((0, 1, 0, 0.02), (0, 1, -1, 0.02))
    expected = nxgrw.steady_state(even).mobility_tensor
    assert nxgrw.steady_state(even.to_undirected()).mobility_tensor == close(expected, 1e-9)


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph])
def test_opposite_loops_of_an_undirected_graph_are_one_hop(kind):
    G = crystal((0, 0, 1, 0.01), positions=[0.0])
    expected = nxgrw.steady_state(G).mobility_tensor
    assert nxgrw.steady_state(kind(G)).mobility_tensor == close(expected, 1e-9)
    assert nxgrw.repeat(kind(G), (3, 1, 1)).size() == 6


@pytest.mark.parametrize(("name", "value"), [("reorganization", 0.3), ("energy_difference", 0.1)])
def test_other_attributes_with_a_direction_are_not_turned_in_silence(name, value):
    G = disordered()
    nx.set_edge_attributes(G, 0.0, "energy_difference")
    G.edges[0, 1][name] = value
    with pytest.raises(nxgrw.InputError, match=f"G.reverse.*Its {name}"):
        nxgrw.set_rates(G.reverse())


def test_an_energy_difference_that_is_the_same_both_ways():
    G = disordered()
    nx.set_edge_attributes(G, 0.1, "energy_difference")
    with pytest.raises(nxgrw.InputError, match="same energy_difference as its way back"):
        nxgrw.set_rates(G)


def test_a_view_whose_arcs_share_their_attributes_cannot_get_rates():
    with pytest.raises(nxgrw.InputError, match="share their attributes"):
        nxgrw.set_rates(disordered().to_undirected().to_directed(as_view=True))


STALE = "rates do not follow"


def both_ways(**attributes):
    return lambda G: [G.edges[arc].update(attributes) for arc in ((0, 1), (1, 0))]


# Each with the conditions that it stands for.
EDITS = {
    "energy": (lambda G: G.nodes[20].update(energy=-1.0), {}),
    "coupling": (both_ways(coupling=0.1), {}),
    "reorganization": (both_ways(reorganization=0.3), {}),
    "rate": (lambda G: G.edges[0, 1].update(rate=0.0), {}),
    "temperature": (lambda G: G.graph.update(temperature=200), {"temperature": 200}),
    "scale": (lambda G: G.graph.update(disorder_scale=0.5), {"disorder_scale": 0.5}),
    "carrier": (lambda G: G.graph.update(carrier_type="electron"), {}),
    "field": (lambda G: G.graph.update(field=1e8), {"field": 1e8}),
    "no field": (lambda G: G.graph.update(field=0), {"field": 0}),
    "field turned": (lambda G: G.graph.update(field=-5e7), {"field": -5e7}),
    "component": (lambda G: G.graph.update(field_y=1e7), {"field": (5e7, 1e7, 0)}),
    "axis": (lambda G: G.graph.update(axis="y"), {}),
    "two at once": (
        lambda G: G.graph.update(field=1e8, temperature=200),
        {"field": 1e8, "temperature": 200},
    ),
}


@pytest.mark.parametrize("law", [None, glauber])
@pytest.mark.parametrize(("edit", "meant"), EDITS.values(), ids=EDITS)
def test_an_edit_is_refused_until_the_rates_are_set(edit, meant, law):
    G = disordered(field=5e7, law=law)
    edit(G)
    with pytest.raises(nxgrw.InputError, match=f"{STALE}.*call set_rates") as caught:
        nxgrw.hitting_times(G)
    assert str(caught.value) in nxgrw.describe(G)["suspicious"]

    expected = G.copy()
    nxgrw.set_rates(expected, **{"field": 5e7, "temperature": 300} | meant, law=law)
    nxgrw.set_rates(G, law=law)
    assert dict(nxgrw.hitting_times(G)) == dict(nxgrw.hitting_times(expected))


MISFIT = "do not lead from the tail"
DAMAGE = {
    "law": (lambda G: G.graph.update(law="MLJ"), STALE),
    "law object": (lambda G: G.graph.update(law=glauber), STALE),
    "part": (lambda G: nxgrw.set_rates(G.subgraph(range(30)), field=1e7), STALE),
    "position": (lambda G: G.nodes[20].update(y=0.4), MISFIT),
    "cell": (lambda G: G.graph.update(cell_by=5.0), MISFIT),
    "periodicity": (lambda G: G.graph.update(periodic_y=False), MISFIT),
    "no energy": (lambda G: G.nodes[20].update(energy=None), "site 20 has a missing"),
    "no coupling": (lambda G: G.edges[0, 1].pop("coupling"), "0 → 1 has a missing"),
    "no lambda": (both_ways(reorganization=0.0), "λ must be positive"),
    "0 K": (lambda G: G.graph.update(temperature=0), "temperature is 0 K"),
    "both fields": (lambda G: G.graph.update(field=1e8, field_x=2e8), "say which is meant"),
}


@pytest.mark.parametrize(("edit", "message"), DAMAGE.values(), ids=DAMAGE)
def test_other_contradictions_are_refused_and_described(edit, message):
    G = disordered(field=5e7)
    edit(G)
    for work in (nxgrw.time_of_flight, nxgrw.slab, nxgrw.to_pandas, nxgrw.sweep):
        with pytest.raises(nxgrw.InputError, match=message) as caught:
            work(G)
    assert str(caught.value).partition(". Also")[0] in nxgrw.describe(G)["suspicious"]


@pytest.mark.parametrize("as_tables", [False, True])
def test_the_commands_refuse_an_edit_in_a_file_and_info_lists_it(as_tables, tmp_path, capsys):
    G = disordered()
    files = [str(tmp_path / name) for name in (["s.csv", "p.csv"] if as_tables else ["G.graphml"])]
    if as_tables:
        nxgrw.write_tables(G, *files)
    G.graph["temperature"] = 200.0
    if as_tables:
        Path(files[0]).write_text(Path(files[0]).read_text().replace("= 300.0", "= 200.0"))
    else:
        nx.write_graphml(G, files[0])

    for command in ("tof", "sweep"):
        assert main([command, *files]) == 2
        assert STALE in capsys.readouterr().err
    assert main(["info", *files]) == 0
    assert STALE in capsys.readouterr().out
    assert main(["tof", *files, "--law", "marcus", "--json"]) == 0
    expected = nxgrw.time_of_flight(disordered(temperature=200)).tau
    assert json.loads(capsys.readouterr().out)["tau"] == close(expected, 1e-6)


def test_rates_from_a_function_are_checked_through_files_and_subgraphs():
    stored = io.BytesIO()
    nx.write_graphml(disordered(field=5e7, law=glauber), stored)
    G = nxgrw.from_pandas(*nxgrw.to_pandas(nx.parse_graphml(stored.getvalue(), node_type=int)))
    G.remove_node(20)
    assert nxgrw.time_of_flight(G).caveats == ()
    with pytest.raises(nxgrw.InputError, match=STALE):
        nxgrw.time_of_flight(G.reverse())
    nxgrw.set_rates(G, law="marcus")
    assert "rate_check" not in G.edges[0, 1]


def test_a_function_that_an_earlier_release_stored_is_held_to_its_balance():
    G = disordered(field=5e7, law=glauber)
    for *_, arc in G.edges(data=True):
        del arc["rate_check"]
    G.graph["law_in_balance"] = True
    nxgrw.time_of_flight(G)
    G.nodes[20]["energy"] -= 0.01
    with pytest.raises(nxgrw.InputError, match=STALE):
        nxgrw.time_of_flight(G)


@pytest.mark.parametrize("kept", [(), ("energy",)])
def test_rates_that_know_nothing_of_the_recorded_field(kept):
    box = disordered(sigma=0.1 if kept else 0.0, periodic=True)
    bare = nx.DiGraph(field=5e7, temperature=300.0)
    bare.graph.update({k: v for k, v in box.graph.items() if k.startswith(("cell", "periodic"))})
    bare.add_nodes_from((n, {k: site[k] for k in (*"xyz", *kept)}) for n, site in box.nodes.items())
    bare.add_edges_from((i, j, {"rate": rate}) for i, j, rate in box.edges(data="rate"))
    with pytest.raises(nxgrw.InputError, match="as if there were no field"):
        nxgrw.steady_state(bare)

    bare.graph["law"] = "own"
    with pytest.warns(nxgrw.ResultWarning, match="a time but no mobility"):
        result = nxgrw.time_of_flight(nxgrw.slab(bare))
    assert result.tau == close(nxgrw.time_of_flight(nxgrw.slab(box)).tau, 1e-6)
    assert result.mobility is None


def test_rates_that_are_the_users_own_are_left_alone(tmp_path):
    G = disordered()
    expected = nxgrw.time_of_flight(G).tau / 2
    for *_, arc in G.edges(data=True):
        arc["doubled"] = arc["rate"] = 2 * arc["rate"]
    assert nxgrw.time_of_flight(G, weight="doubled").tau == close(expected, 1e-9)
    G.graph["law"] = "own"
    files = tmp_path / "sites.csv", tmp_path / "pairs.csv"
    nxgrw.write_tables(G, *files)
    assert nxgrw.time_of_flight(nxgrw.read_tables(*files)).tau == close(expected, 1e-9)
    with pytest.raises(nxgrw.InputError, match="marked as your own"):
        nxgrw.sweep(G, field=5e7)


def test_an_electrode_of_the_users_own_neither_trips_nor_ends_the_check():
    G = disordered(field=5e7)
    G.add_edge("contact", 0, rate=1e12)
    assert nxgrw.time_of_flight(G, ["contact"]).tau > 1e-12
    G.nodes[20]["energy"] = -1.0
    with pytest.raises(nxgrw.InputError, match=STALE):
        nxgrw.time_of_flight(G, ["contact"])


@pytest.mark.parametrize("law", ["marcus", "miller-abrahams", "mlj", glauber])
def test_our_own_builders_never_trip_it(law):
    G = disordered((4, 4, 4), periodic=True, law=law, temperature=80, field=(3e7, -2e7, 1e7))
    own = {"law": law} if callable(law) else {}
    redrawn = copy.deepcopy(G)
    nxgrw.draw_energies(redrawn, 0.1, seed=0, **own)
    built = [
        redrawn,
        nxgrw.slab(G, "y"),
        nxgrw.repeat(G, (2, 1, 1)),
        nxgrw.grow(G, (2, 1, 1), seed=0, **own),
        nxgrw.plausible_film(G, energy_error=0.02, coupling_error=0.1, seed=0, **own),
        nxgrw.from_pandas(*nxgrw.to_pandas(G)),
    ]
    for graph in built:
        assert nxgrw.describe(graph)["suspicious"] == []
