import json
import re
import shutil
import sqlite3
import sys
from contextlib import closing

import h5py
import numpy as np
import pytest

import nxgrw
from nxgrw._cli.main import main
from nxgrw._sources.formats import recognise
from tests.helpers import assert_same_graph, close

BOHR, HARTREE = 0.052917721092, 27.21138602


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "carrier", "temperature", "field"),
    [
        ("hole_F0", "hole", 300, (0, 0, 0)),
        ("hole_oblique_250K", "hole", 250, (3e7, -2e7, 5e7)),
        ("electron_Fx1e8", "electron", 300, (1e8, 0, 0)),
    ],
)
def test_rates_equal_votcas(thiophene, thiophene_folder, name, carrier, temperature, field):
    G = nxgrw.read_votca(thiophene, carrier_type=carrier)
    nxgrw.set_rates(G, temperature=temperature, field=field)
    table = np.loadtxt(thiophene_folder / f"rates_{name}.dat")
    ours = [
        [G.get_edge_data(*arc, {"rate": 0})["rate"] for arc in ((i, j), (j, i))]
        for i, j in table[:, 1:3].astype(int).tolist()
    ]
    assert G.size() == 2 * 6993
    np.testing.assert_allclose(ours, table[:, 3:], rtol=1e-5)


@pytest.mark.slow
def test_both_layouts_give_the_same_graph(thiophene, thiophene_folder):
    G, H = nxgrw.read_votca(thiophene), nxgrw.read_votca(thiophene_folder / "state_2022.hdf5")
    assert_same_graph(G, H)
    assert G.graph == H.graph


def write_state(path, steps=(10, 200), coupling=1e-7, inner=0.004, with_pairs=True):
    atom = [("element", h5py.string_dtype()), *((f"pos.{axis}", float) for axis in "xyz")]
    names = ("delta_Rx", "delta_Ry", "delta_Rz", "lambda0h", "jeff2h", "lambda0e", "jeff2e")
    pair = [("Seg1Id", int), ("Seg2Id", int), *((name, float) for name in names)]
    with h5py.File(path, "w") as file:
        file["frames"] = np.array(steps)[:, None]
        for step in steps:
            frame = file.create_group(f"frame_{step}")
            frame["box"] = [[120.0, 30, 0], [0, 100, 0], [0, 0, 100]]
            for site in range(12):
                group = frame.create_group(f"segments/segment{site}")
                terms = {
                    "site_eng_h": 1e-6 * step * (site or -1),
                    "U_xX_nN_h": 0.1,
                    "U_nX_nN_h": inner * (1 + site),
                    "U_xN_xX_h": inner,
                }
                terms |= {name[:-1] + "e": 2 * value for name, value in terms.items()}
                group.attrs.update(
                    {
                        name: [value]
                        for name, value in (terms | {"id": site, "type": "Alq3"}).items()
                    }
                )
                group["atoms"] = np.array(
                    [[("Al", 10 * site, 0, 0)], [("N", 10 * site, 4, 0)]], atom
                )
            if with_pairs:
                frame["neighborlist/pairs"] = np.array(
                    [
                        [(i, (i + 1) % 12, 10, 0, 0, inner, coupling, inner, coupling)]
                        for i in range(12)
                    ],
                    pair,
                )
    return path


def test_frames_cell_masses_and_reorganization(tmp_path):
    path = write_state(tmp_path / "state.hdf5")
    G = nxgrw.read_votca(path)
    assert (nxgrw.votca_frames(path), list(G)) == ([10, 200], list(range(12)))
    assert G.nodes[10]["energy"] == close(0.102 * HARTREE, 1e-12)
    assert nxgrw.read_votca(path, frame=10).nodes[10]["energy"] == close(0.1001 * HARTREE, 1e-12)
    assert G.nodes[0]["y"] == close(4 * BOHR * 14.007 / (14.007 + 26.9815), 1e-4)
    assert (G.graph["cell_bx"], G.graph["cell_ay"]) == close((30 * BOHR, 0), 1e-12)
    assert [G[0][1]["reorganization"], G[1][0]["reorganization"]] == close(
        [0.012 * HARTREE, 0.016 * HARTREE], 1e-12
    )
    with pytest.raises(nxgrw.InputError, match="no frame 3; its frames are 10, 200"):
        nxgrw.read_votca(path, frame=3)
    table = nxgrw.sweep(path, frame="all")
    assert table["frame"].tolist() == [10, 200]
    assert table["tau"][1] == nxgrw.time_of_flight(nxgrw.slab(G)).tau


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coupling": 0}, "no hole couplings"),
        ({"with_pairs": False}, "no hole couplings"),
        ({"inner": 0}, "no hole reorganization"),
        ({"coupling": np.nan}, "NaN J²"),
    ],
)
def test_what_was_never_computed(tmp_path, options, message):
    with pytest.raises(nxgrw.InputError, match=message):
        nxgrw.read_votca(write_state(tmp_path / "state.hdf5", **options))


@pytest.mark.slow
def test_a_film_with_half_its_couplings_computed(thiophene, tmp_path, capsys):
    path = shutil.copyfile(thiophene, tmp_path / "half.hdf5")
    with h5py.File(path, "r+") as file:
        frame = recognise(path, {}).default_frame()
        stored = file[f"frame_{frame}/neighborlist/pairs"]
        pairs = stored[...]
        pairs["jeff2h"][::2] = 0
        stored[...] = pairs
    with pytest.warns(nxgrw.DataWarning, match=r"half.hdf5: [45]\d% of the pairs within"):
        nxgrw.read_votca(path)
    assert main(["tof", str(path)]) == 0
    assert "--estimate-couplings --cutoff" in capsys.readouterr().err

    options = "--field 5e7 --estimate-couplings --cutoff 0.8 --json"
    assert main(["tof", str(path), *options.split()]) == 0
    printed = capsys.readouterr()
    assert "pairs within" not in printed.err
    whole = nxgrw.slab(nxgrw.read_votca(thiophene))
    nxgrw.set_rates(whole, field=5e7)
    low, high = json.loads(printed.out)["data_uncertainty"]["interval"]
    assert low < nxgrw.time_of_flight(whole).mobility < high


def test_files_that_are_not_state_files(tmp_path):
    whole = write_state(tmp_path / "whole.hdf5").read_bytes()
    (tmp_path / "cut").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "text").write_text("hello")
    (tmp_path / "empty").touch()
    h5py.File(tmp_path / "other", "w").close()
    with closing(sqlite3.connect(tmp_path / "database")) as database:
        database.execute("CREATE TABLE other (a)")
    causes = {
        "cut": "truncated",
        "text": "not a VOTCA",
        "other": "neither a VOTCA state file",
        "database": "no table",
        "absent": "no such file",
        "empty": "empty",
        ".": "folder",
    }
    for name, message in causes.items():
        with pytest.raises(nxgrw.InputError, match=message):
            nxgrw.read_votca(tmp_path / name)


def test_an_sqlite_file_is_recognised_without_h5py(monkeypatch, tmp_path):
    path = tmp_path / "state.sql"
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE frames (id)")
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert recognise(path, {}).description == "a VOTCA state file"


def test_sqlite_without_couplings(shared):
    with pytest.raises(nxgrw.InputError, match="no hole couplings"):
        nxgrw.read_votca(shared / "data/methane/state.sql")


@pytest.mark.parametrize(
    ("carrier", "energy", "inner"), [("hole", 1 - 0.0264692, 0.3), ("electron", 1 + 0.0516698, 0.7)]
)
def test_sqlite_with_couplings_filled_in(shared, tmp_path, carrier, energy, inner):
    path, c = shutil.copyfile(shared / "data/methane/state.sql", tmp_path / "a #1?.sql"), carrier[0]
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(f"UPDATE pairs SET Jeff2{c} = 1e-4, lO{c} = 0.05, has_{c} = id > 1")
        (count,) = database.execute("SELECT count(*) FROM pairs").fetchone()
    before = path.read_bytes()
    G = nxgrw.read_votca(path, carrier_type=carrier)
    assert (G.size(), G.has_edge(1, 101), G.nodes[1]["species"]) == (
        2 * count - 2,
        False,
        "Methane",
    )
    assert G.nodes[1]["energy"] == close(energy, 1e-12)
    arc = next(iter(G.edges.values()))
    assert (arc["coupling"], arc["reorganization"]) == close((0.01, inner + 0.05), 1e-12)
    assert 2 < nxgrw.time_of_flight(nxgrw.slab(G)).length < 3.3
    assert path.read_bytes() == before
    path.write_bytes(before[:50_000])
    with pytest.raises(nxgrw.InputError, match="truncated"):
        nxgrw.read_votca(path)


def without_energies(path, carriers, sites=range(12), kind="Alq3"):
    with h5py.File(write_state(path, steps=[10]), "r+") as file:
        for site in sites:
            attributes = file[f"frame_10/segments/segment{site}"].attrs
            attributes.update({f"site_eng_{carrier}": [0.0] for carrier in carriers}, type=[kind])
    return path


def test_site_energies_that_were_not_all_computed(tmp_path, capsys):
    path = without_energies(tmp_path / "state.hdf5", "h", range(4, 9))
    with pytest.raises(nxgrw.InputError, match=r"5 of 12 segments .* first is 4.*sigma=0\.1"):
        nxgrw.read_votca(path)
    assert len(nxgrw.read_votca(path, carrier_type="electron")) == 12
    drawn = nxgrw.read_votca(path, sigma=0.1, seed=0)
    assert nxgrw.describe(drawn)["energy"]["std"] == close(0.1, 0.5)
    assert main(["info", str(path)]) == 0
    assert re.search(r"suspicious: .* 5 of 12 segments .*--sigma 0\.1", capsys.readouterr().out)


def test_a_species_with_no_energies_can_be_left_out(tmp_path, capsys):
    path = str(without_energies(tmp_path / "state.hdf5", "h", [0], "guest"))
    assert main(["tof", path]) == 2
    assert "--exclude guest" in capsys.readouterr().err
    assert main(["tof", path, "--exclude", "guest"]) == 0
    assert main(["tof", path, "--sigma", "0.1"]) == 2


def test_no_site_energies_are_refused_only_if_the_other_carrier_has_them(tmp_path):
    path = without_energies(tmp_path / "holes.hdf5", "e")
    with pytest.raises(nxgrw.InputError, match="for electrons, though it has them for holes"):
        nxgrw.read_votca(path, carrier_type="electron")
    assert len(nxgrw.read_votca(path, carrier_type="electron", sigma=0.1, seed=0)) == 12
    with pytest.warns(nxgrw.DataWarning, match="no energetic disorder"):
        nxgrw.read_votca(without_energies(tmp_path / "neither.hdf5", "eh"))


@pytest.mark.parametrize(
    ("name", "said"),
    [("complete", ""), ("some_energies", "exactly 0"), ("no_energies", "for holes")],
)
def test_the_stages_of_votcas_own_calculation(shared, capsys, name, said):
    path = shared / "data" / "cases" / "votca" / f"{name}.hdf5.gz"
    status = main(["steady", str(path), "--carrier-type=electron", "--field=1e7", "--json"])
    printed, error = capsys.readouterr()
    if said:
        assert (status, said in error) == (2, True)
    else:
        assert json.loads(printed)["mobility"] == close(1.18147e-4, 1e-5)
