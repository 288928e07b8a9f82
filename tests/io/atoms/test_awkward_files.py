"""Valid files that are easy to misread, and damaged ones."""

import gc
import gzip
import re
import sqlite3
import sys
from contextlib import closing

import gsd.hoomd
import h5py
import numpy as np
import pytest

import nxgrw
from nxgrw._io.votca.sqlite import read_only_address
from nxgrw._physics.geometry.cell import make_cell
from tests.helpers import close

pytestmark = pytest.mark.filterwarnings("ignore:.*guessed")


@pytest.fixture
def atoms(cases):
    return cases / "atoms"


def centres(*files, **options):
    G = nxgrw.read_morphology(*files, **options)
    return np.array([[site[axis] for axis in "xyz"] for site in G.nodes.values()])


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("long_unwrapped.dump", 1.11),
        ("long_molecules.gro", 1.11),
        ("rigid_bodies.gsd", 1.5),
        ("frames_by_end.pdb", 0.47),
    ],
)
def test_the_first_centre(atoms, name, x):
    units = {"length": "angstrom"} if name.endswith("gsd") else None
    assert centres(atoms / name, units=units)[0, 0] == close(x, 1e-6)


@pytest.mark.parametrize(
    ("end", "encoding", "newline"),
    [
        ("END", "ascii", "\n"),
        ("ENDMDL", "ascii", "\n"),
        ("END", "ascii", "\r"),
        ("END", "utf-16", "\r\n"),
    ],
)
def test_frames_that_open_with_no_model(atoms, tmp_path, end, encoding, newline):
    text = (atoms / "frames_by_end.pdb").read_text().replace("END", end)
    (tmp_path / "a.pdb").write_text(text, encoding, newline=newline)
    first = [centres(tmp_path / "a.pdb", frame=frame)[0, 0] for frame in range(3)]
    assert first == close([0.27, 0.37, 0.47], 1e-6)


@pytest.mark.parametrize(
    "name", ["hyphenated_key", "quoted_key", "fortran_exponent", "atomic_numbers"]
)
def test_spellings_of_extended_xyz(atoms, name):
    G = nxgrw.read_morphology(atoms / f"{name}.extxyz")
    assert nxgrw.describe(G)["cell"] == (2 * np.eye(3)).tolist()
    assert G.nodes[1]["x"] == close(0.2 + 0.17 * 32.06 / (32.06 + 12.011), 1e-4)


@pytest.mark.parametrize("files", [["type_labels.data"], ["lammps.data", "lammps.nc"]])
def test_what_lammps_writes(atoms, files):
    expected = centres(atoms / "lammps.data")
    assert centres(*(atoms / name for name in files)) == pytest.approx(expected, abs=1e-6)


def test_molecule_zero_is_none_unless_it_is_one(atoms, tmp_path):
    with pytest.warns(nxgrw.DataWarning, match="3 atoms have the molecule 0"):
        assert centres(atoms / "molecule_zero.data") == pytest.approx(
            centres(atoms / "lammps.data")
        )
    text = (atoms / "lammps.data").read_text()
    from_zero = text.replace("\n1 1 1 0 ", "\n1 0 1 0 ").replace("\n2 1 2 0 ", "\n2 0 2 0 ")
    (tmp_path / "zero.data").write_text(from_zero)
    assert list(nxgrw.read_morphology(tmp_path / "zero.data"))[:2] == [0, 2]


SKEWED = np.array([[30.0, 0, 0], [6, 28, 0], [-4, 5, 32]])


def dump(path, molecules, columns):
    """Of these whole molecules, in Å."""
    whole = np.concatenate(molecules)
    images = np.floor(whole @ np.linalg.inv(SKEWED))
    wrapped = whole - images @ SKEWED
    values = {
        "x y z": wrapped,
        "xu yu zu": whole,
        "x y z ix iy iz": np.column_stack((wrapped, images)),
        "xu yu zu ": wrapped,
    }[columns]
    owners = np.repeat(np.arange(len(molecules)) + 1, list(map(len, molecules)))
    box = "".join(f"{x} {y} {z} 0\n" for x, y, z in SKEWED)
    head = f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{len(whole)}\n"
    head += f"ITEM: BOX BOUNDS abc origin pp pp pp\n{box}ITEM: ATOMS id mol mass {columns}"
    rows = np.column_stack((np.arange(len(whole)) + 1, owners, np.ones(len(whole)), values))
    np.savetxt(path, rows, "%.10g", header=head, comments="")
    return path


def assert_centres(path, molecules):
    gaps = centres(path) - [molecule.mean(axis=0) / 10 for molecule in molecules]
    assert np.abs(make_cell(SKEWED / 10).nearest_image(gaps)).max() < 1e-6


# The last has the name of unwrapped coordinates, as after a run that began with cut molecules.
@pytest.mark.parametrize("columns", ["x y z", "xu yu zu", "x y z ix iy iz", "xu yu zu "])
def test_long_molecules_with_their_atoms_in_any_order(tmp_path, columns):
    random = np.random.default_rng(0)
    molecules = []
    for length in random.integers(2, 16, 40):
        axis = random.standard_normal(3)
        along = 1.4 * random.permutation(length)
        molecules.append(random.random(3) @ SKEWED + np.outer(along, axis / np.linalg.norm(axis)))
    assert_centres(dump(tmp_path / "a.dump", molecules, columns), molecules)


@pytest.mark.parametrize("columns", ["xu yu zu", "x y z ix iy iz"])
def test_only_the_file_can_tell_beads_that_are_far_apart(tmp_path, columns):
    molecules = [np.array([[x, y, 5.0], [x + 18, y, 5]]) for x, y in ((3, 3), (25, 14))]
    molecules.append(np.outer(np.arange(30), [1.45, 0, 0]) + 9)
    assert_centres(dump(tmp_path / "a.dump", molecules, columns), molecules)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("damaged_box.dump", "", "", "line 5 should have ITEM: and one of.*BOX BOUNDS"),
        ("long_unwrapped.dump", "3.4 3 5", "3.4 3", "line 11 should have an atom's id mol"),
        ("long_unwrapped.dump", "0 30.0", "0 3O.0", "line 6 should have the bounds of the box"),
        ("long_molecules.gro", "2   0.340", "2   *****", "line 4 should have an atom in the"),
        ("long_molecules.gro", "3.00000   3.00000", "3.0x", "line 115 should have the 3 or 9"),
        ("quoted_key.extxyz", "7.0 3 3 2", "7.0", "line 5 should have an atom"),
        ("quoted_key.extxyz", '0 0 0 20"', '"', "Lattice has nine numbers"),
        ("frames_by_end.pdb", "   2.000", "   two  ", "line 2 should have three coordinates"),
        ("lammps.data", "2 1 2 0 -1.35", "2 1 2 0 x1.35", "line 31 should have an atom's numbers"),
        ("long_unwrapped.dump", "0 30.0", "0 nan", "cell of frame 0 are not finite"),
        ("long_unwrapped.dump", "pp pp pp", "pp pp p", "damaged or not a LAMMPS dump"),
        ("general.dump", "32 0 0 0", "\n32 0 0 0", "line 6 should have the bounds of the box"),
        ("quoted_key.extxyz", '"20 0', '"*0 0', "Lattice has nine numbers"),
        ("lammps.data", "zlo zhi", "zlo zhi\n0 0 O xy xz yz", "line 11 should have three tilts"),
        ("lammps.data", "2 32.06", "", "a mass for each type"),
        (
            "lammps.data",
            "Atoms # full",
            "Atoms # bond",
            "10 values, which do not fit its atom_style",
        ),
    ],
)
def test_a_damaged_file_is_explained_in_our_words(atoms, tmp_path, name, old, new, message):
    (tmp_path / name).write_text((atoms / name).read_text().replace(old, new, 1))
    with pytest.raises(nxgrw.InputError, match=f"{name} cannot be read as atoms: .*{message}"):
        nxgrw.read_morphology(tmp_path / name)


def test_a_data_file_that_is_cut_short_is_no_smaller_film(atoms, tmp_path):
    lines = (atoms / "lammps.data").read_text().splitlines(keepends=True)
    first_atom = lines.index("Atoms # full\n") + 2
    for count, message in [(0, "empty"), (21, "should have 54 atoms, but 21 can be read")]:
        (tmp_path / "cut.data").write_text("".join(lines[: first_atom + count]))
        with pytest.raises(nxgrw.InputError, match=message):
            nxgrw.read_morphology(tmp_path / "cut.data")


@pytest.mark.parametrize(("last_bond", "count"), [("", 26), ("27 1 53 99", 0)])
def test_bonds_that_are_lost_are_refused(atoms, tmp_path, last_bond, count):
    text, _, _ = (atoms / "lammps.data").read_text().rstrip().rpartition("\n")
    (tmp_path / "cut.data").write_text(f"{text}\n{last_bond}\n")
    with pytest.raises(nxgrw.InputError, match=f"should have 27 bonds, but {count} can be read"):
        centres(tmp_path / "cut.data")


def test_a_mass_that_is_not_known_is_not_taken_for_none(atoms, tmp_path):
    (tmp_path / "a.data").write_text((atoms / "lammps.data").read_text().replace("32.06", "nan"))
    with pytest.warns(nxgrw.DataWarning, match="has no masses"):
        nxgrw.read_morphology(tmp_path / "a.data")


def test_an_impossible_cell_is_named_with_its_file(atoms, tmp_path):
    text = (atoms / "frames_by_end.pdb").read_text()
    (tmp_path / "a.pdb").write_text(text.replace("90.00  90.00  90.00", "10.00  10.00  90.00"))
    with pytest.raises(nxgrw.InputError, match=r"a\.pdb: no cell has the angles"):
        nxgrw.read_morphology(tmp_path / "a.pdb")


def test_a_reader_that_could_not_open_its_file_prints_no_traceback(atoms, tmp_path, monkeypatch):
    ignored = []
    monkeypatch.setattr(sys, "unraisablehook", ignored.append)
    (tmp_path / "a.dcd").write_bytes((atoms / "nocell.dcd").read_bytes()[:50])
    with pytest.raises(nxgrw.InputError, match=r"a\.dcd cannot be read as atoms"):
        nxgrw.read_morphology(atoms / "full.data", tmp_path / "a.dcd")
    gc.collect()
    assert not any("DCDReader" in str(event.exc_value) for event in ignored)


def test_a_file_with_no_atoms(tmp_path):
    frame = gsd.hoomd.Frame()
    frame.particles.types = ["bead"]
    frame.configuration.box = [3, 3, 3, 0, 0, 0]
    with gsd.hoomd.open(tmp_path / "a.gsd", "w") as file:
        file.append(frame)
    with pytest.raises(nxgrw.InputError, match=r"a\.gsd has no atoms"):
        nxgrw.read_morphology(tmp_path / "a.gsd")


def test_another_programs_hdf5_file(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["orbitals"] = [1.0]
    with pytest.raises(nxgrw.InputError, match=r"neither a VOTCA state file.*it holds 'orbitals'"):
        nxgrw.read_votca(tmp_path / "other.h5")
    with h5py.File(tmp_path / "other.h5", "a") as file:
        file["frames"] = [0]
    with pytest.raises(nxgrw.InputError, match="it lacks 'frame_0'"):
        nxgrw.read_votca(tmp_path / "other.h5")


@pytest.mark.skipif(sys.platform == "win32", reason="there these names are on a network")
def test_sqlite_takes_no_part_of_a_path_for_a_host(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in (r"\\server\share\a b#?.sql", f"/{tmp_path}/state.sql"):
        with closing(sqlite3.connect(path)) as database:
            database.execute("CREATE TABLE frames (id)")
        with closing(sqlite3.connect(read_only_address(path), uri=True)) as database:
            assert database.execute("SELECT * FROM frames").fetchall() == []
            with pytest.raises(sqlite3.OperationalError, match="readonly"):
                database.execute("DROP TABLE frames")


def unpacked(atoms, name):
    return gzip.decompress((atoms / f"{name}.gz").read_bytes()).decode()


@pytest.mark.parametrize(
    ("pattern", "spelling"),
    [
        (r"(?m)^(?=.)", "  "),
        (r"\Atitle", "Atoms of thiophene, with 3 atom types"),
        (r"(?m)^(Masses|Bonds)$", r"\1 # as we have them"),
        (r"(?m)^Bonds\n\n", "Bonds\n# id, type, atoms\n"),
        (r"(?m)^Bonds$", "Molecules\n\n" + "1 1\n" * 576 + "\nBonds"),
    ],
    ids=["indented", "title", "comment", "no blank line", "own section"],
)
def test_data_files_as_lammps_takes_them(atoms, tmp_path, pattern, spelling):
    (tmp_path / "a.data").write_text(re.sub(pattern, spelling, unpacked(atoms, "plain.data")))
    assert centres(tmp_path / "a.data") == close(centres(atoms / "plain.data.gz"), 1e-12)


@pytest.mark.parametrize(
    "files",
    ["own_section.data", "plain.data with_thermo.nc", "plain.data scaled.nc", "alternates.pdb"],
)
def test_one_film_as_other_programs_write_it(atoms, files):
    found = centres(*(atoms / f"{name}.gz" for name in files.split()))
    gaps = make_cell(2.6).nearest_image(found - centres(atoms / "plain.data.gz"))
    assert np.abs(gaps).max() < 2e-4
