"""The same film, saved by other programs in every format that is read without a warning."""

import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import nxgrw
from nxgrw._cli.main import main
from nxgrw._io.atoms.formats import CHECKED, format_of
from nxgrw._physics.geometry.cell import make_cell
from tests.io.atoms.writers import (
    by_ase,
    by_chemfiles,
    by_gsd,
    by_h5py,
    by_mdanalysis,
    by_mdtraj,
    snapshot,
)


class Case(NamedTuple):
    format: str
    suffix: str
    writer: object
    #: "frames": it holds several; "alone": it needs no topology; "free": it has no fixed unit;
    #: "walls": it knows open directions; "turns": its cell may lie any way; "no-cell"; "lengths":
    #: it has no angles; "centred" or "fitted": its cell is around zero, or begins at the atoms;
    #: "one-cell": it has one for all frames.
    traits: str = ""


CASES = [
    Case("GRO", "gro", by_mdanalysis, "alone"),
    Case("GRO", "gro", partial(by_ase, format="gromacs"), "alone"),
    Case("GRO", "gro", by_mdtraj, "alone frames"),
    Case("GRO", "gro", by_chemfiles, "alone frames"),
    *(Case("PDB", "pdb", by, "alone frames") for by in (by_ase, by_chemfiles)),
    *(Case("PDB", "pdb", by, "alone frames one-cell") for by in (by_mdanalysis, by_mdtraj)),
    Case("PDB", "ent", by_mdanalysis, "alone"),
    Case("PQR", "pqr", by_mdanalysis, "no-cell"),
    Case("PDBQT", "pdbqt", by_mdanalysis, "alone"),
    Case("DATA", "data", by_mdanalysis, "alone free"),
    Case(
        "DATA",
        "data",
        partial(by_ase, format="lammps-data", atom_style="full", masses=True),
        "alone free",
    ),
    Case("LAMMPSDUMP", "lammpstrj", by_mdtraj, "frames free fitted"),
    Case("XYZ", "extxyz", by_ase, "alone frames free walls turns"),
    Case("XYZ", "xyz", by_chemfiles, "frames free"),
    Case("XYZ", "xyz", by_mdanalysis, "free no-cell"),
    *(
        Case(name, suffix, by, "frames")
        for name, suffix in [("XTC", "xtc"), ("TRR", "trr"), ("DCD", "dcd"), ("NCDF", "nc")]
        for by in (by_mdanalysis, by_mdtraj, by_chemfiles)
    ),
    Case("NCDF", "ncrst", by_mdtraj),
    Case("NCDF", "ncrst", by_chemfiles),
    Case("INPCRD", "rst7", by_mdtraj),
    Case("MDCRD", "mdcrd", by_mdtraj, "frames lengths"),
    Case("GSD", "gsd", by_gsd, "alone frames free"),
    Case("H5MD", "h5md", by_mdanalysis, "frames"),
    Case("H5MD", "h5", by_h5py, "frames free walls turns"),
    Case("CRD", "crd", by_mdanalysis, "no-cell"),
    Case("COOR", "coor", by_mdanalysis, "no-cell"),
    Case("MOL2", "mol2", by_chemfiles, "alone frames"),
    Case("CONFIG", "config", partial(by_ase, format="dlp4"), "turns centred"),
    Case("ARC", "arc", by_chemfiles, "frames"),
    Case("TRZ", "trz", by_mdanalysis, "frames"),
]


def cases_with(trait=None):
    chosen = [case for case in CASES if trait is None or trait in case.traits.split()]
    names = [f"{c.suffix}-{getattr(c.writer, 'func', c.writer).__name__}" for c in chosen]
    return pytest.mark.parametrize("case", chosen, ids=names)


def saved(case, film, folder, scale=1.0):
    """The files to read. The film is the last frame, after one with another volume."""
    frames = [film.scaled(1.125), film] if "frames" in case.traits else [film]
    if "one-cell" in case.traits:
        frames[0] = film._replace(positions=film.positions + 1)
    path = folder / f"film.{case.suffix}"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        by_mdanalysis(folder / "topology.gro", [film if "no-cell" in case.traits else frames[0]])
        if "lengths" in case.traits:
            frames = [f._replace(vectors=np.diag(f.dimensions[:3])) for f in frames]
        case.writer(path, [frame.scaled(scale) for frame in frames])
    assert format_of(path) == case.format
    return [path] if "alone" in case.traits else [folder / "topology.gro", path]


def assert_is_read(case, film, files, **options):
    if "no-cell" in case.traits:
        with pytest.raises(nxgrw.InputError, match="has no cell"):
            nxgrw.read_morphology(*files, **options)
        options["box"] = film.vectors / 10
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        G = nxgrw.read_morphology(*files, **options)
    assert not any("unchecked" in str(warning.message) for warning in said)
    facts = nxgrw.describe(G)
    assert tuple(facts["periodic"]) == film.periodic
    periodic = list(film.periodic)
    assert np.array(facts["cell"])[periodic] == pytest.approx(film.vectors[periodic] / 10, abs=1e-3)
    corner = -film.vectors.sum(axis=0) / 2 if "centred" in case.traits else 0
    if "fitted" in case.traits:
        corner = film.positions.min(axis=0)
    gaps = [[site[axis] for axis in "xyz"] for site in G.nodes.values()] - (
        film.centres - corner
    ) / 10
    assert np.abs(make_cell(facts["cell"], film.periodic).nearest_image(gaps)).max() < 1e-3


def test_the_cases_are_the_formats_that_count_as_checked():
    assert {case.format for case in CASES} == CHECKED


@cases_with()
@pytest.mark.parametrize("unit", [None, "angstrom", "nm"])
def test_the_film_comes_back(case, unit, tmp_path):
    scale = 0.1 if unit == "nm" and "free" in case.traits else 1.0
    files = saved(case, snapshot(), tmp_path, scale)
    own = "nm" if case.format in ("GRO", "H5MD") else "angstrom"
    if "free" not in case.traits and unit not in (None, own):
        with pytest.raises(nxgrw.InputError, match="has a unit of its own"):
            nxgrw.read_morphology(*files, units={"length": unit})
    elif case.format == "GSD" and "alone" in case.traits and unit is None:
        with pytest.raises(nxgrw.InputError, match="states no unit of length"):
            nxgrw.read_morphology(*files)
    else:
        assert_is_read(case, snapshot(), files, units=unit and {"length": unit})


@cases_with()
def test_commands_recognise_it(case, tmp_path, capsys):
    files = saved(case, snapshot(), tmp_path)
    assert main(["info", *map(str, files[::-1])]) == 0
    assert "sites         12," in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:.*guessed")
@pytest.mark.parametrize("suffix", ["pdb", "pdbqt"])
def test_a_file_with_no_count_of_atoms_that_ends_within_a_molecule(suffix, tmp_path):
    (path,) = saved(Case(suffix.upper(), suffix, by_mdanalysis, "alone"), snapshot(), tmp_path)
    lines = path.read_text().splitlines(keepends=True)
    atoms = [number for number, line in enumerate(lines) if line.startswith("ATOM")]
    path.write_text("".join(lines[: atoms[20]]))
    with pytest.raises(nxgrw.InputError, match="ends within its last residue"):
        nxgrw.read_morphology(path)
    path.write_text("".join(lines[: atoms[21]])[:-20])
    with pytest.raises(nxgrw.InputError, match="cut short"):
        nxgrw.read_morphology(path)
    path.write_text("".join(lines[: atoms[20]]) + "END\n")
    assert len(nxgrw.read_morphology(path)) == 7
    # A smaller molecule of another kind is no sign of that.
    guest = "".join(lines[atoms[18] : atoms[20]]).replace("MOL", "DOP")
    path.write_text("".join(lines[: atoms[18]]) + guest)
    assert len(nxgrw.read_morphology(path)) == 7


@cases_with("walls")
@pytest.mark.parametrize("has_vector", [True, False])
def test_an_open_direction(case, has_vector, tmp_path):
    film = snapshot((True, True, False))
    film = film._replace(vectors=film.vectors * [[1], [1], [has_vector]])
    units = {"length": "angstrom"} if "free" in case.traits else None
    assert_is_read(case, film, saved(case, film, tmp_path), units=units)


@cases_with("turns")
def test_a_cell_in_any_orientation(case, tmp_path):
    turn, film = Rotation.from_rotvec([0.3, -0.5, 0.9]).as_matrix(), snapshot()
    film = type(film)(*(lengths @ turn for lengths in film[:3]), film.periodic)
    assert_is_read(case, film, saved(case, film, tmp_path))


@pytest.mark.filterwarnings("ignore:.*guessed", "ignore:::MDAnalysis")
def test_any_other_format_says_that_it_is_unchecked(tmp_path):
    by_mdanalysis(tmp_path / "geometry.in", [snapshot()])
    with pytest.warns(nxgrw.DataWarning, match="cell and unit of length are unchecked"):
        nxgrw.read_morphology(tmp_path / "geometry.in", group_by=3)
