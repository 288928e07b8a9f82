"""Dimers for quantum chemistry, read back with ASE, and the loop that they close."""

import gzip
import json
import re
from contextlib import nullcontext
from pathlib import Path

import ase
import ase.io
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.spatial.transform import Rotation

import nxgrw
from nxgrw._cli.main import main

SYMBOLS = ["H", "C", "C", "C", "S"]
# In Å: a bent rod.
ROD = np.array([[-2.6, 0.5, 0], [-1.7, 0, 0], [-0.4, 0.3, 0], [0.9, 0, 0], [2.5, 0, 0.2]])
CELL = np.array([[36.0, 0, 0], [9, 27, 0], [-9, 6, 27]])
COUNT = 36


@pytest.fixture
def film(tmp_path, monkeypatch):
    """Its atoms are wrapped one by one into a triclinic cell, so the faces cut many molecules."""
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    centres = np.indices((4, 3, 3)).reshape(3, -1).T / (4, 3, 3) @ CELL
    centres += random.uniform(-0.7, 0.7, centres.shape)
    turns = Rotation.from_quat(random.normal(size=(COUNT, 4)))
    positions = np.vstack([turns[k].apply(ROD) + centres[k] for k in range(COUNT)])
    atoms = ase.Atoms(SYMBOLS * COUNT, positions, cell=CELL, pbc=True)
    atoms.wrap()
    ase.io.write("film.extxyz", atoms)
    sites = {"id": range(1, COUNT + 1), "energy": random.normal(0, 0.05, COUNT)}
    pd.DataFrame(sites).to_csv("sites.csv", index=False)
    return atoms


def centre(atoms, number):
    own = 5 * (number - 1) + np.arange(5)
    offsets = atoms.get_distances(own[0], own, mic=True, vector=True)
    return atoms.positions[own[0]] + np.average(offsets, axis=0, weights=atoms.get_masses()[own])


def contact(dimer):
    return cdist(dimer.positions[1:5], dimer.positions[6:]).min() / 10


def compute(table):
    """In place of quantum chemistry: J falls with the distance between the nearest atoms."""
    rows = pd.read_csv(table)
    files = [Path(table).with_name(name) for name in rows["file"]]
    rows["coupling (eV)"] = [0.3 * np.exp(-5 * contact(ase.io.read(file))) for file in files]
    rows.to_csv(table, index=False)
    return rows


def run(capsys, line):
    assert main([*line.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_each_file_has_both_molecules_whole_at_the_nearest_image(film):
    near = nxgrw.read_morphology("film.extxyz", group_by=5, cutoff=1.1)
    pairs = [(i, j) for i, j in near.edges if i < j]
    table = pd.read_csv(nxgrw.write_dimers("film.extxyz", group_by=5, pairs=pairs, folder="a/b"))
    assert list(zip(table["i"], table["j"], strict=True)) == pairs
    assert table["coupling (eV)"].isna().all()
    crossing = 0
    for (i, j), name in zip(pairs, table["file"], strict=True):
        dimer = ase.io.read(f"a/b/{name}")
        assert dimer.get_chemical_symbols() == SYMBOLS * 2
        assert [dimer.info[f"{which}_molecule"] for which in ("first", "second")] == [i, j]
        split = dimer.info["first_atoms"]
        first, second = dimer[:split], dimer[split:]
        for molecule in first, second:
            assert pdist(molecule.positions) == pytest.approx(pdist(ROD), abs=1e-4)
        direct = centre(film, j) - centre(film, i)
        expected, _ = ase.geometry.find_mic(direct, CELL)
        crossing += not np.allclose(direct, expected)
        separation = second.get_center_of_mass() - first.get_center_of_mass()
        assert separation == pytest.approx(expected, abs=2e-3)
        # They are turned as in the film, too.
        in_film = film.get_distance(5 * j - 5, 5 * j - 1, mic=True, vector=True)
        assert second.positions[4] - second.positions[0] == pytest.approx(in_film, abs=1e-4)
    assert crossing > 20


def test_another_image_can_be_named(film):
    step, _ = ase.geometry.find_mic(centre(film, 2) - centre(film, 1), CELL)
    images = (step + np.array([[0, 0, 0], -CELL[2]])) / 10
    pairs = pd.DataFrame(images, columns=["dx", "dy", "dz"]).assign(i=1, j=2)
    table = pd.read_csv(nxgrw.write_dimers("film.extxyz", group_by=5, pairs=pairs, folder="."))
    assert table["file"].nunique() == 2
    for name, image in zip(table["file"], images, strict=True):
        assert ase.io.read(name)[5:].get_center_of_mass() == pytest.approx(10 * image, abs=2e-3)


def test_nothing_is_overwritten(film, tmp_path):
    def write(*pairs):
        return nxgrw.write_dimers("film.extxyz", group_by=5, pairs=pairs, folder="d").name

    assert write((1, 2), (2, 1)) == write((1, 2)) == "pairs.csv"
    filled = compute("d/pairs.csv")
    assert write((1, 2), (1, 4)) == "pairs_2.csv"
    assert pd.read_csv("d/pairs.csv")["coupling (eV)"].tolist() == pytest.approx(
        filled["coupling (eV)"].tolist()
    )
    (tmp_path / "d" / "dimer_1_4.xyz").write_text("the user's own")
    files = set((tmp_path / "d").iterdir())
    with pytest.raises(nxgrw.InputError, match="not overwritten"):
        write((2, 3), (1, 4))
    assert set((tmp_path / "d").iterdir()) == files


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pairs": [(1, 99)]}, "unknown site id 99"),
        ({"pairs": [1, 2]}, "pairs of molecules' numbers"),
        ({"pairs": []}, "no pairs"),
        ({"pairs": [(1, 2)], "masses": {"S": 30.0}}, "does not tell the element"),
        ({"pairs": [(1, 2)], "folder": "sites.csv"}, "cannot make the folder"),
    ],
)
def test_refusals(film, options, message):
    with pytest.raises(nxgrw.InputError, match=message):
        nxgrw.write_dimers("film.extxyz", **{"group_by": 5, "folder": "d"} | options)


@pytest.mark.slow
@pytest.mark.parametrize("first_id", [1, pytest.param(0, marks=pytest.mark.slow)])
def test_the_loop_from_no_coupling_to_a_mobility(film, first_id, capsys):
    sites = pd.read_csv("sites.csv")
    sites.assign(id=sites["id"] - 1 + first_id).to_csv("sites.csv", index=False)
    given = "film.extxyz sites.csv --group-by 5 --cutoff 1.15 --reorganization 0.2"
    first = run(capsys, f"dimers {given} --count 30 -o d")
    assert (first["known"], first["dimers"], first["data_uncertainty"]) == (0, 30, None)
    rows = compute(first["table"])
    lengths = np.linalg.norm(rows.filter(like="(nm)"), axis=1)
    assert lengths.min() < 0.85 < 1.13 < lengths.max()

    given += f" {first['table']}"
    second = run(capsys, f"dimers {given} --count 20 --measure steady -o d")
    ranked = second["data_uncertainty"]["pairs_worth_computing"]
    more = compute(second["table"])
    assert more[["i", "j"]].to_numpy().tolist() == [[p["i"], p["j"]] for p in ranked[:20]]

    # The nearest atoms predict these couplings exactly, and the centres would not.
    facts = run(capsys, f"info {given} {second['table']} --estimate-couplings")
    assert facts["estimated_couplings"] == {
        "known": 50,
        "estimated": first["pairs"] - 50,
        "from": "the distance between nearest atoms",
    }
    draws = second["data_uncertainty"]["samples"]
    assert max(draws) / min(draws) < 1.001


@pytest.mark.slow
@pytest.mark.parametrize("computed", [0, 25])
def test_pairs_that_were_written_and_not_computed_can_be_chosen_again(film, computed, capsys):
    given = "film.extxyz sites.csv --group-by 5 --cutoff 1.15 --reorganization 0.2 -o d"
    first = run(capsys, f"dimers {given} --count 40")
    rows = compute(first["table"]).sample(frac=1, random_state=0)
    pending = rows[computed:]
    rows.loc[pending.index, "coupling (eV)"] = np.nan
    rows.to_csv(first["table"], index=False)
    second = run(capsys, f"dimers {first['table']} {given} --count 1000 --measure steady")
    assert second["known"] == computed
    assert set(pending["file"]) <= set(pd.read_csv(second["table"])["file"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("film.extxyz --group-by 5", "--cutoff"),
        ("--lattice 4x4x4", "need a file of atoms"),
        ("film.extxyz --group-by 5 --cutoff 1 --repeat 2x1x1", "--repeat does not apply"),
    ],
)
def test_the_commands_refusals(film, line, message, capsys):
    assert main(f"dimers {line} -o d".split()) == 2
    assert message in capsys.readouterr().err


def test_the_first_batch_needs_no_lambda_and_the_second_asks_for_it(film, capsys):
    given = "film.extxyz sites.csv --group-by 5 --cutoff 1.15 -o d"
    compute(run(capsys, f"dimers {given} --count 30")["table"])
    assert main(f"dimers d/pairs.csv {given}".split()) == 2
    assert "--reorganization" in capsys.readouterr().err


@pytest.mark.slow
def test_the_real_films_small_molecules_are_told_better_by_their_centres(thiophene_folder):
    sites, pairs = nxgrw.to_pandas(nxgrw.read_votca(thiophene_folder / "state.hdf5"))
    pairs = pairs.loc[pairs["i"] < pairs["j"], ["i", "j", "coupling", "reorganization"]]
    G = nxgrw.read_morphology(
        thiophene_folder / "morphology.data.gz",
        thiophene_folder / "morphology.dump.gz",
        sites=sites[["id", "energy"]],
        pairs=pairs.assign(coupling=pairs["coupling"].sample(600, random_state=0)),
        estimate_couplings=True,
    )
    assert nxgrw.describe(G)["estimated_couplings"]["from"] == "the distance between centres"
    assert all(0.28 < gap < 0.9 for *_, gap in G.edges(data="contact_distance"))


@pytest.fixture
def thiophenes(cases, tmp_path, monkeypatch):
    """A function that saves a film of 64 of them, with some of its text replaced."""
    monkeypatch.chdir(tmp_path)

    def saved(name, changes=()):
        text = gzip.decompress((cases / "atoms" / f"{name}.gz").read_bytes()).decode()
        for old, new in dict(changes).items():
            text = text.replace(old, new)
        Path(name).write_text(text)
        return name

    return saved


HEAVY_HYDROGENS = {"1 12.011": "1 8.987", "2 1.008": "2 4.032"}


@pytest.mark.parametrize(
    ("name", "changes", "more"),
    [
        ("plain.data", {}, ""),
        ("plain.data", {"12.011": "12.0", "1.008": "1", "32.06": "32.07"}, ""),
        ("plain.data", {"2 1.008": "2 2.014"}, ""),
        ("plain.data", HEAVY_HYDROGENS, "--mass 1=C --mass 2=H"),
        ("alternates.pdb", {}, ""),
    ],
)
def test_the_dimers_are_the_films_molecules(thiophenes, capsys, name, changes, more):
    line = f"dimers {thiophenes(name, changes)} --cutoff 0.7 --count 2 -o out {more}"
    assert main(line.split()) == 0
    assert re.search(r"molecules +(THI: )?C4H4S \(64\)", capsys.readouterr().out)
    assert {ase.io.read(file).get_chemical_formula() for file in Path("out").glob("*.xyz")} == {
        "C8H8S2"
    }


def test_the_likeliest_alternate_is_taken_wherever_it_stands(thiophenes):
    first = nxgrw.read_morphology(thiophenes("alternates.pdb"))
    changes = {" 0.70 ": " 0.20 ", " 0.30 ": " 0.80 "}
    second = nxgrw.read_morphology(thiophenes("alternates.pdb", changes))
    # The sulfur of the second is 0.25 Å further along, and has 32 of the molecule's 84 u.
    assert second.nodes[1]["x"] - first.nodes[1]["x"] == pytest.approx(0.025 * 32.06 / 84.14, 1e-3)


@pytest.mark.parametrize(
    ("changes", "unsure"),
    [
        (HEAVY_HYDROGENS, "'1', '2'"),
        ({"1 12.011": "1 14.027"}, "'1'"),
        ({"1 12.011": "1 13.019"}, "'1'"),
    ],
)
def test_no_element_is_written_that_is_not_certain(thiophenes, changes, unsure):
    with pytest.raises(nxgrw.InputError, match=f"atoms {unsure} for certain.*needs all atoms"):
        nxgrw.write_dimers(thiophenes("plain.data", changes), pairs=[(1, 2)], folder="out")
    assert not Path("out").exists()


@pytest.mark.parametrize(("carbon", "is_whole"), [("8.987", True), ("12.011", False)])
def test_labels_count_only_if_the_molecules_mass_fits_them(thiophenes, carbon, is_whole):
    labels = "Atom Type Labels\n\n1 C\n2 H\n3 S\n\nMasses"
    changes = {"Masses": labels, "1 12.011": f"1 {carbon}", "2 1.008": "2 4.032"}
    name = thiophenes("plain.data", changes)
    text = re.sub(
        r"(?m)^(\d+ \d+) (\d) 0\.0",
        lambda m: f"{m[1]} {' CHS'[int(m[2])]} 0.0",
        Path(name).read_text(),
    )
    Path(name).write_text(text)
    with nullcontext() if is_whole else pytest.raises(nxgrw.InputError, match="for certain"):
        nxgrw.write_dimers(name, pairs=[(1, 2)], folder="out")
        assert ase.io.read("out/dimer_1_2.xyz").get_chemical_formula() == "C8H8S2"


def test_united_atoms_make_no_dimer_whatever_is_stated(thiophenes):
    name = thiophenes("plain.data", {"1 12.011": "1 13.019"})
    with pytest.raises(nxgrw.InputError, match="needs all atoms"):
        nxgrw.write_dimers(name, pairs=[(1, 2)], folder="out", masses={"1": "C"})
