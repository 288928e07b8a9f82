import networkx as nx
import pandas as pd
import pytest

import nxgrw
from nxgrw._cli.main import main
from tests.helpers import close

ONE = pd.DataFrame({"id": ["A"], "x": 0.0, "y": 0.0, "z": 0.0, "energy": 0.0})
STACK = pd.DataFrame({"i": ["A"], "j": "A", "na": 1, "J": 0.05, "lambda": 0.2})


@pytest.fixture
def herringbone(cases):
    folder = cases
    files = folder / "herringbone_sites.csv", folder / "herringbone_pairs.csv"
    return nxgrw.read_tables(*files, box=(0.6, 0.8, 1.5))


def test_the_herringbone_cell_and_its_supercells(herringbone):
    assert nxgrw.steady_state(herringbone).mobility_tensor.diagonal() == close(
        [8.68823, 0.248182, 0], 2e-6
    )
    assert [nxgrw.describe(herringbone)[key] for key in ("pairs", "arcs")] == [6, 12]
    nxgrw.set_rates(herringbone, field=1e6)
    for copies in ((1, 1, 1), (2, 1, 1), (3, 3, 1)):
        G = nxgrw.repeat(herringbone, copies)
        assert nxgrw.steady_state(G).mobility == close(8.688232, 1e-7)
    assert not G.is_multigraph()


def test_a_field_across_the_layers_moves_nothing(herringbone):
    nxgrw.set_rates(herringbone, field=(0, 0, 1e7))
    with pytest.warns(nxgrw.ResultWarning, match=r"no path.*along the field"):
        assert nxgrw.steady_state(herringbone).mobility == 0


def test_a_cell_survives_every_container(herringbone, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nxgrw.write_tables(herringbone, "s.csv", "p.csv")
    assert main(["convert", "s.csv", "p.csv", "-o", "cell.graphml"]) == 0
    assert main(["convert", "cell.graphml", "-o", "s.parquet", "p.parquet"]) == 0
    sites, pairs = nxgrw.to_pandas(herringbone)
    pairs.attrs = {}
    for G in (
        nx.read_graphml("cell.graphml"),
        nxgrw.read_tables("s.parquet", "p.parquet"),
        nxgrw.from_pandas(sites, pairs),
    ):
        assert nxgrw.steady_state(G).mobility_tensor[0, 0] == close(8.68823, 2e-6)


def test_one_molecule_hops_to_its_own_image():
    G = nxgrw.from_pandas(ONE, STACK, box=0.5)
    rate = G.edges["A", "A", 0]["rate"]
    undirected = nx.Graph(**G.graph)
    undirected.add_edge("A", "A", rate=rate, dx=0.5)
    for cell in (G, undirected):
        assert nxgrw.steady_state(cell).diffusion[0, 0] == close(rate / 4, 1e-14)
    with pytest.raises(nxgrw.InputError, match=r"too thin.*repeat"):
        nxgrw.slab(G)


def test_a_cutoff_beyond_the_cell_gives_the_lattice():
    options = {"coupling": 0.01, "decay_length": 1.0, "reorganization": 0.2, "cutoff": 1.5}
    G = nxgrw.slab(nxgrw.repeat(nxgrw.from_pandas(ONE, box=1, **options), (6, 3, 3)))
    expected = nxgrw.time_of_flight(nxgrw.lattice((6, 3, 3), **options)).tau
    assert nxgrw.time_of_flight(G).tau == close(expected, 1e-10)


@pytest.mark.parametrize(
    ("pairs", "box", "message"),
    [
        (STACK, None, "needs.*unit cell"),
        (STACK.assign(na=0.5), 1, "whole number"),
        (STACK.drop(columns="na"), 1, "to itself.*na, nb, nc"),
        (pd.concat([STACK, STACK]), 1, "duplicate"),
        (STACK.assign(dx=-1.0, dy=0.0, dz=0.0), 1, "contradict"),
    ],
)
def test_refusals(pairs, box, message):
    with pytest.raises(nxgrw.InputError, match=message):
        nxgrw.from_pandas(ONE, pairs, box=box)


def test_a_row_and_its_reverse_are_one_pair():
    G = nxgrw.from_pandas(ONE, pd.concat([STACK, STACK.assign(na=-1)]), box=0.5)
    assert sorted(dx for *_, dx in G.edges(data="dx")) == [-0.5, 0.5]
