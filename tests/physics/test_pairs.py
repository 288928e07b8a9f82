"""A pair of molecules has one coupling."""

import json

import networkx as nx
import pandas as pd
import pytest

import nxgrw
from nxgrw._cli.main import main
from tests.helpers import close, disordered


def uneven(G, factor):
    """The hops toward +x have a coupling that is greater by this factor."""
    for *_, arc in G.edges(data=True):
        arc["coupling"] *= factor if arc["dx"] > 0 else 1
    return G


def tables_of(G):
    sites, pairs = nxgrw.to_pandas(disordered((6, 5, 5), 0.0, periodic=True))
    couplings = [G.edges[arc]["coupling"] for arc in zip(pairs["i"], pairs["j"], strict=True)]
    sites.attrs = pairs.attrs = {}
    return sites, pairs.drop(columns="rate").assign(coupling=couplings)


def along_x(G):
    nxgrw.set_rates(G, field=1e5)
    return nxgrw.steady_state(G)


@pytest.fixture
def box():
    return disordered((6, 5, 5), 0.0, periodic=True)


def test_near_couplings_are_averaged_with_a_caveat(box):
    expected = along_x(box).mobility * 1.025**2
    with pytest.warns(nxgrw.DataWarning, match="their mean is used"):
        read = nxgrw.from_pandas(*tables_of(uneven(box, 1.05)), box=(6, 5, 5))
    with pytest.warns(nxgrw.DataWarning, match="their mean is used"):
        nxgrw.set_rates(box)
    for G in (read, box):
        result = along_x(G)
        assert result.mobility == close(expected, 1e-5)
        assert len(result.caveats) == 1


def test_couplings_that_were_rounded_apart_drive_no_current(box):
    expected = along_x(box).mobility
    assert along_x(uneven(box, 1.0005)).mobility == close(expected, 1e-3)


@pytest.mark.parametrize("factor", [10, 0, 1.6])
def test_far_couplings_are_refused_unless_they_are_directed(box, factor):
    uneven(box, factor)
    with pytest.raises(nxgrw.InputError, match=r"A pair has one J.*directed=True"):
        nxgrw.from_pandas(*tables_of(box), box=(6, 5, 5))
    with pytest.raises(nxgrw.InputError, match=r"A pair has one J.*directed=True"):
        nxgrw.set_rates(box)

    nxgrw.set_rates(box, directed=True)
    read = nxgrw.from_pandas(*tables_of(box), box=(6, 5, 5), directed=True)
    for G in (box, read, nxgrw.from_pandas(*nxgrw.to_pandas(box))):
        nxgrw.set_rates(G, temperature=250)
        forth = G.edges[0, 25]["rate"] if G.has_edge(0, 25) else 0.0
        assert forth == close(factor**2 * G.edges[25, 0]["rate"], 1e-9)


def test_one_edited_arc_among_many_is_found():
    G = disordered((8, 8, 8))
    G.edges[100, 101]["coupling"] *= 10
    with pytest.raises(nxgrw.InputError, match="100 → 101"):
        nxgrw.set_rates(G)


def test_the_sign_of_a_coupling_does_not_count(box):
    assert along_x(uneven(box, -1)).caveats == ()


def test_the_images_of_a_pair_are_pairs_of_their_own():
    sites = pd.DataFrame({"x": [0.0, 0.4], "y": 0.0, "z": 0.0, "energy": 0.0})
    pairs = pd.DataFrame({"i": 0, "j": [1, 1, 0], "na": [0, -1, 1], "coupling": [0.05, 0.01, 1e-3]})
    G = nxgrw.from_pandas(sites, pairs, box=1.0, reorganization=0.2)
    G.edges[0, 0, 0]["coupling"] *= 3
    with pytest.raises(nxgrw.InputError, match="0 → 0"):
        nxgrw.set_rates(G)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1.05, 3])
def test_a_graph_that_was_stored_with_uneven_couplings(box, factor, tmp_path, capsys):
    expected = along_x(box).mobility * 1.025**2
    nxgrw.set_rates(uneven(box, factor), directed=True)
    del box.graph["directed_couplings"]
    path = str(tmp_path / "box.graphml")
    nx.write_graphml(box, path)

    assert main(["info", path, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert "A pair has one J" in " ".join(facts["suspicious"] + facts["caveats"])
    assert main(["steady", path, "--json"]) == (2 if factor > 1.5 else 0)
    if factor < 1.5:
        assert json.loads(capsys.readouterr().out)["mobility"] == close(expected, 1e-5)
    assert main(["steady", path, "--directed"]) == 0
