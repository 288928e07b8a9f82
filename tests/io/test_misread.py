"""Ordinary input that could pass for something else gets the right result, or its cause named."""

import gzip
import json
import re
import shutil

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nxgrw
from nxgrw._cli.main import main
from tests.helpers import close, disordered, rates_of


@pytest.fixture
def case(cases, capsys):
    def run(line):
        command, pattern, *options = line.split()
        files = sorted(map(str, cases.glob(pattern)))
        status = main([command, *files, *options, "--json"])
        out, err = capsys.readouterr()
        return (json.loads(out).get("mobility") if status == 0 else None), err

    return run


@pytest.mark.parametrize("command", ["tof", "steady"])
@pytest.mark.parametrize("box", ["", "--box 30,30,60"])
def test_a_forgotten_box_is_suggested(case, command, box):
    assert "--box 3,3,6" in case(f"{command} rods_* --field 5e7 {box}")[1]


@pytest.mark.parametrize("box", ["3,3,6", "30,30,60A", "30A 30A 60A", "3,3,6,90,90,90"])
def test_spellings_of_a_box(case, box):
    assert case(f"tof rods_* --field 5e7 --box {box}") == (close(0.72865, 1e-5), "")


def test_a_triclinic_box(case):
    line = "steady triclinic_* --field 0,1e7,0 --box 2.4,2.8,4"
    assert case(f"{line},0,0,.3,0,.2,1.2") == (close(0.121528, 1e-5), "")
    assert "--box 2.4,0,0,0.3,2.8,0,0.2,1.2,4" in case(line)[1]


def bare_tables(G):
    sites, pairs = nxgrw.to_pandas(G)
    sites.attrs = pairs.attrs = {}
    return sites, pairs[["i", "j", "coupling", "reorganization"]]


@pytest.mark.slow
def test_a_real_films_box_is_found_to_a_percent(thiophene):
    tables = bare_tables(nxgrw.read_votca(thiophene))
    with pytest.raises(nxgrw.InputError, match="box=") as error:
        nxgrw.from_pandas(*tables)
    suggested = re.search(r"box=\[(.*?)]", str(error.value))[1]
    assert list(map(float, suggested.split(","))) == close([5.156] * 3, 0.01)
    assert len(nxgrw.from_pandas(*tables, box=5.15643928)) == 1000


def scattered(vectors, cutoff, seed, **geometry):
    positions = np.random.default_rng(seed).random((200, 3)) @ vectors
    sites = pd.DataFrame(positions, columns=list("xyz")).assign(energy=0.0)
    options = {"coupling": 0.01, "decay_length": 2.0, "reorganization": 0.2}
    return bare_tables(nxgrw.from_pandas(sites, cutoff=cutoff, **options, **geometry))


@pytest.mark.parametrize("seed", range(4))
def test_amorphous_films_with_and_without_their_box(seed):
    vectors = np.array([[4, 0, 0], [0.8, 4, 0], [-0.6, 1.2, 5]])
    tables = scattered(vectors, 1.2, seed, box=vectors)
    assert len(nxgrw.from_pandas(*tables, box=vectors)) == 200
    for box in (None, 10 * vectors, (4, 4, 5)):
        with pytest.raises(nxgrw.InputError, match="wrap"):
            nxgrw.from_pandas(*tables, box=box)


@pytest.mark.parametrize("cutoff", [1.0, 2.0, 3.0, 9.0])
@pytest.mark.parametrize("lengths", [(3, 3, 3), (8, 4, 1)])
def test_an_open_cluster_with_long_pairs_needs_no_box(cutoff, lengths):
    assert len(nxgrw.from_pandas(*scattered(np.diag(lengths), cutoff, 0))) == 200
    G = nxgrw.lattice(lengths, periodic=False, cutoff=cutoff)
    assert len(nxgrw.from_pandas(*bare_tables(G))) == len(G)


@pytest.mark.parametrize("more", ["", "--column x=1 --column y=2 --column z=3 --column energy=4"])
def test_column_numbers_leave_the_other_files_header_alone(case, more):
    numbers = "--column i=0 --column j=1 --column coupling=2"
    line = f"tof unsorted_* {numbers} {more} --reorganization .2 --field 5e7"
    assert case(line) == (close(0.0344059, 2e-6), "")


def test_ids_in_a_column_that_nothing_names_are_not_passed_over():
    sites = pd.DataFrame({"label": [2, 0, 1], "x": [2.0, 0, 1], "y": 0, "z": 0, "energy": 0})
    pairs = pd.DataFrame({"i": [0, 1], "j": [1, 2], "J": 0.01, "lambda": 0.2})
    with pytest.raises(nxgrw.InputError, match="'label' seems to hold ids"):
        nxgrw.from_pandas(sites, pairs)


def test_length_options_carry_units(case):
    line = "tof angstrom_* --unit length=angstrom --coupling .01 --reorganization .2 --field 1e8"
    for lengths in ("--cutoff 5A --decay-length 1Å", "--cutoff 0.5 --decay-length 0.1nm"):
        assert case(f"{line} {lengths} --thickness 5A") == (close(0.0363789, 2e-6), "")
    assert "--cutoff 5 would be in nm" in case(f"{line} --cutoff 5 --decay-length 1")[1]


@pytest.mark.parametrize(
    ("levels", "asked", "carrier_type", "energies"),
    [
        ({"HOMO": [-5.0, -5.25]}, None, "hole", [5.0, 5.25]),
        ({"E_LUMO (meV)": [-2000, -2250]}, None, "electron", [-2.0, -2.25]),
        ({"homo": [-5.0, -5.25], "lumo": [-2.0, -2.25]}, "electron", "electron", [-2.0, -2.25]),
        ({"LUMO": [-2.0, -2.25], "energy": [0.0, 0.1]}, None, "hole", [0.0, 0.1]),
    ],
)
def test_orbital_levels_are_energies(levels, asked, carrier_type, energies):
    sites = pd.DataFrame({"id": [0, 1], "x": [0, 1], "y": 0, "z": 0, **levels})
    pairs = pd.DataFrame({"i": [0], "j": 1, "J": 0.01, "lambda": 0.2})
    G = nxgrw.from_pandas(sites, pairs, carrier_type=asked)
    assert G.graph["carrier_type"] == carrier_type
    assert [energy for _, energy in G.nodes(data="energy")] == energies


@pytest.mark.parametrize("mark", ["-", "–", "[-]", "1", ""])
@pytest.mark.parametrize("delimiter", [",", "\t", " "])
def test_a_row_of_units_with_unitless_columns(mark, delimiter, tmp_path):
    mark = mark or ("-" if delimiter == " " else "")
    texts = {
        "s.txt": f"id,x,y,z,energy,species\n{mark},A,A,A,meV,{mark}\n0,0,0,0,0,a\n1,8,0,0,50,a\n",
        "p.txt": f"i,j,J,lambda\n{mark},{mark},meV,eV\n0,1,10,0.2\n",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text.replace(",", delimiter), "utf-8")
    G = nxgrw.read_tables(tmp_path / "s.txt", tmp_path / "p.txt")
    assert (G.nodes[1]["x"], G.nodes[1]["energy"], G.edges[0, 1]["coupling"]) == (0.8, 0.05, 0.01)


def test_no_weight_means_one_on_every_arc():
    assert nxgrw.hitting_times(nx.path_graph(4), [3], weight=None)[0] == close(6, 1e-12)
    assert nxgrw.rate_matrix(disordered(), weight=None)[0].max() == 1


@pytest.mark.slow
def test_state_files_that_are_compressed_or_open_or_list_one_frame(thiophene, tmp_path):
    expected = rates_of(nxgrw.read_votca(thiophene))
    packed = tmp_path / "state.hdf5.gz"
    packed.write_bytes(gzip.compress(thiophene.read_bytes(), 1))
    assert rates_of(nxgrw.read_votca(packed)) == expected
    path = shutil.copyfile(thiophene, tmp_path / "state.hdf5")
    (step,) = nxgrw.votca_frames(path)
    with h5py.File(path, "r+") as file:
        file.copy(f"frame_{step}", f"frame_{step + 5}")
        del file[f"frame_{step + 5}/neighborlist/pairs"]
        assert nxgrw.votca_frames(path) == [step, step + 5]
        assert rates_of(nxgrw.read_votca(path)) == expected


@pytest.mark.parametrize(
    ("header", "units", "coupling"),
    [("J", "-,-,-,-", 0.02), ("J", "# -,-,meV,eV", 2e-5), ("J (meV)", "-,-,meV,-", 2e-5)],
)
@pytest.mark.filterwarnings("ignore:.*implausibly small")
def test_other_rows_of_units(header, units, coupling, tmp_path):
    (tmp_path / "s.csv").write_text("id,x,y,z,energy\nA ,0,0,0,0\nB ,1,0,0,0\n")
    (tmp_path / "p.csv").write_text(f"i,j,{header},lambda\n{units}\nA ,B ,0.02,0.2\n")
    G = nxgrw.read_tables(tmp_path / "s.csv", tmp_path / "p.csv")
    assert G.edges["A", "B"]["coupling"] == close(coupling, 1e-15)
