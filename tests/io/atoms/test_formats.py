"""64 rods of three atoms, as different programs write them."""

import bz2
import gzip
import json
import lzma
import re
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext

import MDAnalysis
import numpy as np
import periodictable
import pytest

import nxgrw
from nxgrw._cli.main import main
from nxgrw._io.atoms import files, records, text_frames
from tests.helpers import close

PAIRS = "pairs.csv --reorganization 0.2 --sigma 0"
CUTOFF = "--cutoff 0.9 --coupling 0.01 --decay-length 0.3 --reorganization 0.2 --sigma 0"
BY_DISTANCE = {"cutoff": 0.9, "coupling": 0.01, "decay_length": 0.3, "reorganization": 0.2}
MOBILITY = 0.13402


@pytest.fixture
def atoms(cases, monkeypatch):
    monkeypatch.chdir(cases / "atoms")
    return cases / "atoms"


@pytest.fixture
def run(atoms, capsys):
    """The JSON of a command, with what it complained of under "said"."""

    def run(line):
        status = main([*shlex.split(line), "--json"])
        printed = capsys.readouterr()
        return (json.loads(printed.out) if status == 0 else {}) | {"said": printed.err}

    return run


def tensor(values):
    assert "mobility_tensor" in values, values["said"]
    return np.diag(values["mobility_tensor"]).tolist()


@pytest.mark.parametrize(
    "files",
    [
        "full.data",
        "full.data rods.inpcrd",
        "full.data rods.rst7",
        "full.data nocell.dcd --box 3.2",
        "full.data rods_traj.xyz --box 3.2",
        "rods.extxyz",
        "rods.extxyz --group-by bonds",
        "two_frames.gro",
        "time.dump",
        "units_real.dump",
        "units_nano.dump",
        "full.data time.dump",
        "nano.dump --unit length=nm",
        "ter.pdb",
        "wide.pqr --box 3.2",
        "two_residues.gro --group-by bonds",
        "two_residues.gro --group-by 3",
        "mol_by_kind.data --group-by bonds",
        "argon.gro",
    ],
)
@pytest.mark.parametrize("model", [PAIRS, CUTOFF])
def test_every_format_gives_the_rods_mobility(run, files, model):
    values = run(f"steady {files} {model}")
    assert tensor(values) == close([MOBILITY] * 3, 1e-4)
    assert "eprecat" not in values["said"]


@pytest.mark.parametrize("extra", ["rods.inpcrd", "nocell.dcd --box 3.2"])
def test_coordinates_with_no_cell(run, extra):
    values = run(f"tof full.data {extra} {CUTOFF} --field 1e8")
    assert values["mobility"] == close(0.144858, 1e-5)


def test_the_first_frame_of_a_gro_file(run):
    assert tensor(run(f"steady two_frames.gro {PAIRS} --frame 0"))[0] == close(0.209406, 1e-4)


def test_walls_are_not_periodic(run):
    assert tensor(run(f"steady slab_ff.dump {CUTOFF}")) == close([MOBILITY, MOBILITY, 0], 1e-4)


def test_a_box_that_does_not_start_at_zero(run):
    times = [
        run(f"tof {name} {CUTOFF} --axis z --field 1e8")["tau"]
        for name in ("film_xyz.dump", "film_scaled.dump", "film.data")
    ]
    assert times == close([times[0]] * 3, 1e-4)


def test_a_film_in_vacuum_is_cut_at_the_vacuum(atoms):
    G = nxgrw.read_morphology("film.data", sigma=0, **BY_DISTANCE)
    whole = nxgrw.time_of_flight(nxgrw.slab(G, "z"))
    for site in G.nodes.values():
        site["z"] = (site["z"] - 3.2) % 6.4
    straddling = nxgrw.time_of_flight(nxgrw.slab(G, "z"))
    assert (straddling.tau, straddling.length) == close((whole.tau, whole.length), 1e-9)


def test_general_triclinic_boxes(atoms, tmp_path):
    vectors = [[3.2, 0, 0], [-0.8, 3.2, 0], [0.5, 0.6, 3.2]]
    G = nxgrw.read_morphology("general.dump")
    assert np.array(nxgrw.describe(G)["cell"]) == pytest.approx(np.array(vectors))
    header = "32 0 0 avec\n0 32 0 bvec\n0 0 32 cvec\n0 0 0 abc origin"
    text = (atoms / "full.data").read_text()
    text = text.replace("0 32 xlo xhi\n0 32 ylo yhi\n0 32 zlo zhi", header)
    (tmp_path / "general.data").write_text(text)
    assert dict(nxgrw.read_morphology(tmp_path / "general.data").nodes) == dict(
        nxgrw.read_morphology("full.data").nodes
    )


def test_the_units_style_of_a_data_file_holds_for_its_dump(run, atoms, tmp_path):
    text = (atoms / "full.data").read_text().partition("\n")[2]
    for style in ("nano", "lj"):
        (tmp_path / f"{style}.data").write_text(f"LAMMPS data file, units = {style}\n{text}")
    assert tensor(run(f"steady {tmp_path}/nano.data nano.dump {CUTOFF}"))[0] == close(
        MOBILITY, 1e-4
    )
    assert "no unit of length" in run(f"info {tmp_path}/lj.data")["said"]
    scaled = run(f"steady {tmp_path}/lj.data --unit length=0.1nm {CUTOFF}")
    assert tensor(scaled)[0] == close(MOBILITY, 1e-4)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("name", ["full.data", "two_frames.gro", "ter.pdb", "time.dump"])
def test_compressed_files(run, atoms, tmp_path, name, compress):
    (tmp_path / f"{name}.xz").write_bytes(compress((atoms / name).read_bytes()))
    assert tensor(run(f"steady {tmp_path / name}.xz {PAIRS}"))[0] == close(MOBILITY, 1e-4)


@pytest.mark.parametrize(
    ("name", "symbols"),
    [("metals.gro", "Ir Al Pt Se Si Br Cu Zn"), ("hidden_si.gro", "N N N N O O O O Si")],
)
@pytest.mark.parametrize("spelling", [str, str.upper])
def test_the_elements_of_oleds(atoms, tmp_path, name, symbols, spelling):
    (tmp_path / name).write_text(spelling((atoms / name).read_text()))
    # In capitals, SI may be a sulfur.
    is_ambiguous = spelling is not str
    with pytest.warns(nxgrw.DataWarning, match="as Si") if is_ambiguous else nullcontext():
        G = nxgrw.read_morphology(tmp_path / name)
    masses = [periodictable.elements.symbol(symbol).mass for symbol in symbols.split()]
    expected = np.average(1 + 0.15 * np.arange(len(masses)), weights=masses)
    assert G.nodes[1]["x"] == close(expected, 1e-9)


def test_stated_masses_and_a_dumps_elements(atoms, tmp_path):
    G = nxgrw.read_morphology("hidden_si.gro", masses={"N": 0, "O": 0, "Si1": "Ge"})
    assert G.nodes[1]["x"] == close(2.2, 1e-12)
    head = "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n4\nITEM: BOX BOUNDS pp pp pp\n" + "0 20\n" * 3
    rows = "2 1 Cl 3 1 1\n1 1 H 1 1 1\n3 2 H 9 9 9\n4 2 H 9 9 10\n"
    (tmp_path / "a.dump").write_text(f"{head}ITEM: ATOMS id mol element x y z\n{rows}")
    assert nxgrw.read_morphology(tmp_path / "a.dump").nodes[1]["x"] == close(0.29447, 1e-4)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"steady monoclinic.pdb {CUTOFF}", "space group P 1 21/c 1"),
        (f"steady two_residues.gro {PAIRS}", "64 whole molecules.*--group-by bonds"),
        (f"steady two_residues.gro {CUTOFF}", "bonded into 64 molecules.*--group-by bonds"),
        (f"steady grid.gro --unit length=angstrom {CUTOFF}", "leave out the unit angstrom"),
        (f"steady tilted.gsd {CUTOFF}", "no unit of length.*--unit length=nm"),
        (f"steady full.data nocell.dcd {CUTOFF}", "has no cell.*--box 3.2,3.2,3.2"),
        ("info mol_by_kind.data", "separate molecules.*--group-by"),
        ("info nano.dump", "atoms per nm³.*--unit length=nm"),
        ("info units_real.dump --unit length=nm", "contradicts"),
        ("info rods_traj.xyz", "which atoms form a molecule"),
        ("info rods_traj.xyz --group-by 3", "in pieces far apart.*--box"),
        ("info full.data --box 6", "in pieces far apart"),
        ("info full.data --group-by 5", "no multiple of 5"),
        ("info full.data metals.gro", "has 8 atoms, where full.data has 192"),
        ("info nm.gsd --unit length=pm", "not in the unit that is stated"),
        ("info monolayer.extxyz --group-by 1 --periodic xyz", "no cell vector along z"),
        ("info netcdf.rst7", "only coordinates; give a topology"),
        ("info no_units.h5md", "only coordinates; give a topology"),
        ("info metals.gro --mass Xx=3", "no atom is called so"),
    ],
)
def test_where_we_cannot_be_right(run, line, message):
    assert re.search(message, run(line)["said"])


def test_a_lone_tpr_on_a_version_that_misreads_it(tmp_path, monkeypatch):
    (tmp_path / "run.tpr").write_bytes(b"\0\0\0\x0d\0\0\0\x0cVERSION 2021")
    monkeypatch.setattr(MDAnalysis, "__version__", "2.10.0")
    monkeypatch.setattr(files.AtomFile, "topology", lambda _: records.Topology(3))
    with pytest.raises(nxgrw.InputError, match=r"2\.11 does.*give a trajectory"):
        nxgrw.read_morphology(tmp_path / "run.tpr")


@pytest.mark.slow
def test_a_fresh_process_hears_nothing_from_mdanalysis(atoms):
    command = [sys.executable, "-m", "nxgrw", "info", "full.data", "nocell.dcd", "--box", "3.2"]
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""


@pytest.mark.slow
def test_a_trajectory_is_passed_over_once_and_not_copied(atoms, tmp_path, monkeypatch):
    (tmp_path / "long.dump").write_text((atoms / "time.dump").read_text() * 30)
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    scanned, on_disk = [], []
    note, read = text_frames.TextFrames._note_frame, text_frames.TextFrames.__getitem__

    def counting_read(self, index):
        on_disk.append(len(list(scratch.glob("nxgrw-*/*"))))
        return read(self, index)

    monkeypatch.setattr(
        text_frames.TextFrames, "_note_frame", lambda s: scanned.append(1) or note(s)
    )
    monkeypatch.setattr(text_frames.TextFrames, "__getitem__", counting_read)
    film = nxgrw.Film(tmp_path / "long.dump", sigma=0.0, **BY_DISTANCE)
    with ProcessPoolExecutor(1) as pool:
        table = nxgrw.sweep(film, frame="all", measure="steady", executor=pool)
    assert table["mobility"].tolist() == close([MOBILITY] * 30, 1e-4)
    assert len(scanned) == 31
    assert 1 <= max(on_disk) <= 4


def test_a_frame_that_is_still_being_written_is_left_out(atoms, tmp_path):
    text = (atoms / "time.dump").read_text()
    (tmp_path / "running.dump").write_text(text + text[:2000])
    with pytest.warns(nxgrw.DataWarning, match="ends within frame 1"):
        assert len(nxgrw.read_morphology(tmp_path / "running.dump")) == 64


GRID = [[4, 0, 0], [0, 3, 0], [0, 0, 3]]


@pytest.mark.parametrize(
    ("line", "cell", "periodic", "said"),
    [
        ("tilted.gsd --unit length=angstrom", [[4, 0, 0], [1.2, 3, 0], [0, 0, 3]], "xyz", "^$"),
        ("nm.gsd --unit length=nm", GRID, "xyz", "^$"),
        ("brackets_pbc.extxyz --group-by 1", GRID, "xy", "^$"),
        ("brackets_lattice.extxyz --group-by 1", GRID, "xyz", "^$"),
        ("monolayer.extxyz --group-by 1", [*GRID[:2], [0, 0, 1]], "xy", "^$"),
        ("cell.pqr", GRID, "xyz", "^$"),
        ("grid.gro netcdf.rst7", GRID, "xyz", "^$"),
        ("grid.gro no_units.h5md", GRID, "xyz", "in nm, which fits the cell of grid.gro"),
        ("grid.gro no_units.h5md --unit length=nm", GRID, "xyz", "^$"),
    ],
)
def test_the_cell_of_a_grid(run, line, cell, periodic, said):
    facts = run(f"info {line}")
    assert re.search(said, facts["said"])
    assert np.array(facts["cell"]) == pytest.approx(np.array(cell))
    assert facts["periodic"] == [axis in periodic for axis in "xyz"]


def test_atoms_are_taken_in_the_order_of_their_ids(atoms):
    first, second = (
        nxgrw.read_morphology("shuffled_ids.extxyz", group_by=1, frame=frame) for frame in (0, 1)
    )
    assert dict(first.nodes) == dict(second.nodes)


def test_atoms_that_change_their_order_and_have_no_ids(tmp_path):
    head = '2\nLattice="9 0 0 0 9 0 0 0 9"\n'
    (tmp_path / "a.extxyz").write_text(f"{head}C 0 0 0\nO 1 0 0\n{head}O 1 0 0\nC 0 0 0\n")
    with pytest.raises(nxgrw.InputError, match="in another order"):
        nxgrw.read_morphology(tmp_path / "a.extxyz", group_by=2)


def test_lettered_ligands_are_not_weighed_as_metals(atoms):
    with pytest.warns(nxgrw.DataWarning, match="Na as N, Nb as N, Ca as C"):
        G = nxgrw.read_morphology("ligand_letters.gro")
    symbols = "Al", "N", "N", "C", "C", "C", "H", "O"
    masses = [periodictable.elements.symbol(symbol).mass for symbol in symbols]
    assert G.nodes[1]["y"] == close(np.average(0.3 + 0.04 * np.arange(8), weights=masses), 1e-9)


def test_a_metal_in_another_molecule_stays_one(atoms, tmp_path):
    text = (atoms / "ligand_letters.gro").read_text()
    for name in ("Cb1", "Ha1", " Oa"):
        text = text.replace(f"    2ALQ    {name}", "    2ALQ      C")
    (tmp_path / "salt.gro").write_text(text.replace("    2ALQ", "    2SLT"))
    with pytest.warns(nxgrw.DataWarning, match="Na as N,"):
        G = nxgrw.read_morphology(tmp_path / "salt.gro")
    with pytest.warns(nxgrw.DataWarning):
        sodium = nxgrw.read_morphology(tmp_path / "salt.gro", masses={"Na": "Na"})
    assert G.nodes[2] == sodium.nodes[2]
    assert G.nodes[1] != sodium.nodes[1]
