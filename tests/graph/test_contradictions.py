"""Attributes that contradict each other are mended or warned of, and never used in silence."""

import copy
import io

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
    with pytest.warns(nxgrw.DataWarning, match="no way back with the opposite dx"):
        nxgrw.set_rates(build().to_directed())


def test_undirected_edges_whose_way_is_unknown():
    with pytest.warns(nxgrw.DataWarning, match="do not tell which way"):
        nxgrw.steady_state(crystal(*DIMERISED).to_undirected())
    with pytest.warns(nxgrw.DataWarning, match="counts twice"):
        nxgrw.steady_state(crystal((0, 0, 1, 0.01), positions=[0.0]).to_undirected())
    even = crystal((0, 1, 0, 0.02), (0, 1, -1, 0.02))
    expected = nxgrw.steady_state(even).mobility_tensor
    assert nxgrw.steady_state(even.to_undirected()).mobility_tensor == close(expected, 1e-9)


@pytest.mark.parametrize(("name", "value"), [("reorganization", 0.3), ("energy_difference", 0.1)])
def test_other_attributes_with_a_direction_are_not_turned_in_silence(name, value):
    G = disordered()
    nx.set_edge_attributes(G, 0.0, "energy_difference")
    G.edges[0, 1][name] = value
    with pytest.warns(nxgrw.DataWarning, match=f"G.reverse.*Its {name}"):
        nxgrw.set_rates(G.reverse())


def test_an_energy_difference_that_is_the_same_both_ways():
    G = disordered()
    nx.set_edge_attributes(G, 0.1, "energy_difference")
    with pytest.warns(nxgrw.DataWarning, match="same energy_difference as its way back"):
        nxgrw.set_rates(G)


def test_a_view_whose_arcs_share_their_attributes_cannot_get_rates():
    with pytest.raises(nxgrw.InputError, match="share their attributes"):
        nxgrw.set_rates(disordered().to_undirected().to_directed(as_view=True))


STALE = "rates do not follow"
EDITS = {
    "energy": (lambda G: G.nodes[20].update(energy=-1.0), STALE),
    "coupling": (lambda G: G.edges[0, 1].update(coupling=0.1), f"{STALE}.*the arc 0 → 1"),
    "reorganization": (lambda G: G.edges[0, 1].update(reorganization=0.3), STALE),
    "rate": (lambda G: G.edges[0, 1].update(rate=0.0), STALE),
    "temperature": (lambda G: G.graph.update(temperature=200), STALE),
    "law": (lambda G: G.graph.update(law="miller-abrahams"), STALE),
    "carrier": (lambda G: G.graph.update(carrier_type="electron"), STALE),
    "part": (lambda G: nxgrw.set_rates(G.subgraph(range(30)), field=1e7), STALE),
    "field": (lambda G: G.graph.update(field=1e8), "field_x.*are used"),
    "position": (lambda G: G.nodes[20].update(y=0.4), "do not lead from the tail"),
    "cell": (lambda G: G.graph.update(cell_by=5.0), "do not lead from the tail"),
    "periodicity": (lambda G: G.graph.update(periodic_y=False), "do not lead from the tail"),
}


@pytest.mark.parametrize(("edit", "message"), EDITS.values(), ids=EDITS)
def test_an_edit_is_noticed(edit, message):
    G = disordered(field=5e7)
    edit(G)
    with pytest.warns(nxgrw.DataWarning, match=message) as caught:
        nxgrw.hitting_times(G)
    assert str(caught[0].message) in nxgrw.describe(G)["suspicious"]


def test_the_commands_notice_it_in_a_file(tmp_path, capsys):
    G = disordered()
    G.nodes[20]["energy"] = -1.0
    nx.write_graphml(G, tmp_path / "film.graphml")
    assert main(["tof", str(tmp_path / "film.graphml")]) == 0
    assert STALE in capsys.readouterr().err


def test_rates_from_a_function_are_held_to_the_balance_that_they_had():
    G = disordered(field=5e7, law=glauber)
    stored = io.BytesIO()
    nx.write_graphml(G, stored)
    G = nx.parse_graphml(stored.getvalue(), node_type=int)
    nxgrw.time_of_flight(G)
    with pytest.warns(nxgrw.DataWarning, match="out of detailed balance"):
        nxgrw.time_of_flight(G.reverse())
    G.nodes[20]["energy"] -= 0.01
    with pytest.warns(nxgrw.DataWarning, match="out of detailed balance"):
        nxgrw.time_of_flight(G)
    # A law that never had it is not accused of an edit.
    nxgrw.set_rates(G, field=5e7, law=lambda cost, coupling, *_: 1e16 * coupling**2)
    assert nxgrw.describe(G)["suspicious"] == []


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
    with pytest.warns(nxgrw.DataWarning, match=STALE):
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
