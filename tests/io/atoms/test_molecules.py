import gzip
import json
import sqlite3
from contextlib import closing

import MDAnalysis
import numpy as np
import pandas as pd
import pytest

import nxgrw
from nxgrw._cli.main import main
from nxgrw._physics.geometry.cell import make_cell
from tests.helpers import close

pytestmark = pytest.mark.filterwarnings("ignore:::MDAnalysis")
SKEWED = np.array([[3.0, 0, 0], [0.5, 3.0, 0], [-0.4, 0.7, 3.5]])
BY_DISTANCE = {"cutoff": 1.2, "coupling": 0.01, "decay_length": 0.3, "reorganization": 0.2}


def positions_of(G):
    return np.array([[site[axis] for axis in "xyz"] for site in G.nodes.values()])


def worst_gap(G, expected, move_origin=False):
    cell = make_cell(nxgrw.describe(G)["cell"])
    gaps = positions_of(G) - expected
    return np.abs(cell.nearest_image(gaps - gaps[0] * move_origin)).max()


def test_methanes_centres(shared):
    folder = shared / "data" / "methane"
    G = nxgrw.read_morphology(folder / "conf.gro")
    with closing(sqlite3.connect(f"{(folder / 'state.sql').as_uri()}?mode=ro", uri=True)) as state:
        expected = state.execute("SELECT posX, posY, posZ FROM segments ORDER BY id").fetchall()
    assert worst_gap(G, expected) < 1e-4
    assert (next(iter(G)), G.nodes[1]["species"]) == (1, "ALAB")


@pytest.fixture(scope="module")
def film(thiophene, thiophene_folder):
    state = nxgrw.read_votca(thiophene)
    sites, pairs = nxgrw.to_pandas(state)
    sites.attrs = pairs.attrs = {}
    atoms = [thiophene_folder / f"morphology.{kind}.gz" for kind in ("data", "dump")]
    return state, atoms, sites[["id", "energy"]], pairs[["i", "j", "coupling", "reorganization"]]


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.slow
def test_thiophenes_atoms_give_the_state_files_mobility(film, first):
    state, atoms, sites, pairs = film
    sites, pairs = sites.eval(f"id = id + {first}"), pairs.eval(f"i = i + {first}\nj = j + {first}")
    G = nxgrw.read_morphology(*atoms, sites=sites, pairs=pairs)
    assert worst_gap(G, positions_of(state), move_origin=True) < 1e-4
    nxgrw.set_rates(G, field=1e8)
    assert nxgrw.steady_state(G).mobility == close(6.6034e-8, 1e-4)


@pytest.mark.slow
def test_tables_that_count_from_0_and_from_1_are_refused_with_the_cause(film):
    _, atoms, sites, pairs = film
    from_one = pairs.eval("i = i + 1\nj = j + 1").query("i < 1000 and j < 1000")
    with pytest.raises(nxgrw.InputError, match="count from 0 if any table does"):
        nxgrw.read_morphology(*atoms, sites=sites, pairs=from_one)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("renumber", "message"),
    [
        (lambda ids: (ids + 1) % 1000, "off by one"),
        (lambda ids: (ids - 1) % 1000 + 1, "off by one"),
        (lambda ids: ids * 377 % 1000, "does not fit the geometry"),
        (lambda ids: ids + 2, "unknown site id 1001"),
    ],
)
def test_a_numbering_that_does_not_fit(film, renumber, message):
    _, atoms, _, pairs = film
    pairs = pairs.assign(i=renumber(pairs["i"]), j=renumber(pairs["j"]))
    with pytest.raises(nxgrw.InputError, match=message):
        nxgrw.read_morphology(*atoms, pairs=pairs, sigma=0.1)


@pytest.mark.slow
def test_commands_take_atoms_and_tables_in_any_order(film, tmp_path, capsys):
    _, atoms, _, pairs = film
    pairs.to_csv(tmp_path / "pairs.csv", index=False)
    files = [str(file) for file in (tmp_path / "pairs.csv", *atoms[::-1])]
    options = ["--frame", "all", "--sigma", "0.1", "--field", "5e7", "--json"]
    assert main(["sweep", *files, *options]) == 0
    rows = json.loads(capsys.readouterr().out)["rows"]
    G = nxgrw.slab(nxgrw.read_morphology(*atoms, frame=0, pairs=pairs, sigma=0.1, seed=0))
    nxgrw.set_rates(G, field=5e7)
    assert [row["frame"] for row in rows] == [0, 1]
    assert rows[1]["tau"] != rows[0]["tau"] == close(nxgrw.time_of_flight(G).tau, 1e-9)


@pytest.fixture
def rods(tmp_path):
    """Rods longer than half the box, cut by its faces, and their true centres."""
    random = np.random.default_rng(0)
    centres, axes = random.random((40, 3)) @ SKEWED, random.standard_normal((40, 3))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    atoms = centres[:, None] + np.linspace(-1.1, 1.1, 7)[:, None] * axes[:, None]
    universe = MDAnalysis.Universe.empty(
        280, 40, atom_resindex=np.arange(280) // 7, trajectory=True
    )
    for name, values in {
        "names": ["S1", *"CCCCC", "S2"] * 40,
        "resnames": ["ROD"] * 30 + ["SOL"] * 10,
        "resids": range(1, 41),
    }.items():
        universe.add_TopologyAttr(name, list(values))
    universe.atoms.positions = 10 * make_cell(SKEWED).wrap(atoms.reshape(-1, 3))
    universe.dimensions = MDAnalysis.lib.mdamath.triclinic_box(*10 * SKEWED)
    for name in ("rods.gro", "rods.pdb", "rods.xtc"):
        universe.atoms.write(str(tmp_path / name))
    return centres


@pytest.mark.filterwarnings("ignore:.*guessed")
@pytest.mark.parametrize(
    "files", [["rods.gro"], ["rods.pdb"], ["rods.gro", "rods.xtc"], ["unnamed"]]
)
def test_rods_are_made_whole_in_a_triclinic_box(rods, files, tmp_path):
    text = (tmp_path / "rods.gro").read_text().replace("\n", "\r\n")
    (tmp_path / "unnamed").write_bytes(gzip.compress(text.encode("utf-16")))
    before = set(tmp_path.iterdir())
    G = nxgrw.read_morphology(*(tmp_path / name for name in files), sigma=0.1, **BY_DISTANCE)
    assert worst_gap(G, rods) < 1e-3
    assert np.array(nxgrw.describe(G)["cell"]) == pytest.approx(SKEWED, abs=1e-3)
    assert set(tmp_path.iterdir()) == before


@pytest.mark.filterwarnings("ignore:.*guessed")
def test_a_table_of_sites_may_leave_out_a_species_but_not_a_molecule(rods, tmp_path):
    sites = pd.DataFrame({"id": range(30, 0, -1), "HOMO": -5 - np.arange(30) / 100})
    G = nxgrw.read_morphology(tmp_path / "rods.gro", sites=sites, **BY_DISTANCE)
    assert (len(G), G.nodes[30]["energy"], G.nodes[30]["species"]) == (30, 5.0, "ROD")
    with pytest.raises(nxgrw.InputError, match="no row for molecule 30"):
        nxgrw.read_morphology(tmp_path / "rods.gro", sites=sites[1:], **BY_DISTANCE)


def test_refusals(rods, film, tmp_path):
    (tmp_path / "cut.gro").write_text((tmp_path / "rods.gro").read_text()[:2000])
    for files, frame, message in (
        ([tmp_path / "cut.gro"], None, "cannot be read as atoms"),
        (film[1], 2, "no frame 2; its frames are 0 to 1"),
        (film[1][1:], None, "which atoms form a molecule"),
    ):
        with pytest.raises(nxgrw.InputError, match=message):
            nxgrw.read_morphology(*files, frame=frame)
