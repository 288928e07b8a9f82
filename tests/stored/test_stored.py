"""Files written by released versions. They must keep opening, so never regenerate them."""

import re
import shutil
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

import nxgrw
from examples.shapes import blend, grid, independent, smoothed
from tests.helpers import close, rates_of

FORMAT_1 = Path(__file__).parent / "format1"
FORMAT_2 = Path(__file__).parent / "format2"


@pytest.mark.parametrize("container", ["graphml", "tables"])
def test_a_material_in_format_1(container):
    if container == "graphml":
        G = nx.read_graphml(FORMAT_1 / "film.graphml", node_type=int)
    else:
        G = nxgrw.read_tables(FORMAT_1 / "sites.csv", FORMAT_1 / "pairs.csv")
    result, stored = nxgrw.time_of_flight(G), rates_of(G)
    first, back, last = stored[0, 1], stored[1, 0], stored[1, 2]
    assert result.tau == close((first + back + last) / (first * last), 1e-12)
    assert (result.length, result.field, result.temperature) == (2, 5e7, 250)
    nxgrw.set_rates(G, field=5e7, temperature=250)
    assert rates_of(G) == close(stored, 1e-8)


def test_a_sweep_in_format_1_opens_and_resumes(tmp_path):
    path = shutil.copyfile(FORMAT_1 / "sweep.csv", tmp_path / "sweep.csv")
    stored = nxgrw.read_sweep(path)
    film = nxgrw.Film((4, 3, 3), sigma=0.1)
    table = nxgrw.sweep(film, field=5e7, seed=range(3), output=path)
    assert table["tau"][:2].tolist() == stored["tau"].tolist()
    assert table["tau"].tolist() == close(
        nxgrw.sweep(film, field=5e7, seed=range(3))["tau"].tolist(), 1e-8
    )


def test_old_correlated_energies_open_but_are_never_mixed_with_new_ones(tmp_path):
    path = shutil.copyfile(FORMAT_1 / "correlated_sweep.csv", tmp_path / "sweep.csv")
    before = path.read_bytes()
    assert len(nxgrw.read_sweep(path)) == 2
    film = nxgrw.Film((4, 3, 3), sigma=0.1, correlated=True)
    with pytest.raises(nxgrw.InputError, match="drew correlated energies"):
        nxgrw.sweep(film, field=5e7, seed=range(3), output=path)
    assert path.read_bytes() == before


def test_stored_estimates_resume_with_no_field_and_never_in_one(tmp_path):
    film, grid = nxgrw.Film((7, 7, 7), sigma=0.06), {"measure": "material", "seed": [0, 1]}
    at_rest, in_a_field = (
        shutil.copyfile(FORMAT_2 / name, tmp_path / name)
        for name in ("material_at_rest.csv", "material_in_a_field.csv")
    )
    stored, before = nxgrw.read_sweep(at_rest), in_a_field.read_bytes()
    table = nxgrw.sweep(film, output=at_rest, **grid)
    pd.testing.assert_frame_equal(table[:1][stored.columns], stored, check_flags=False)
    assert table["mobility"].tolist() == close(nxgrw.sweep(film, **grid)["mobility"].tolist(), 1e-8)
    assert nxgrw.read_sweep(in_a_field)["mobility"].notna().all()
    with pytest.raises(nxgrw.InputError, match="did not sample the traps"):
        nxgrw.sweep(film, field=5e7, output=in_a_field, **grid)
    assert in_a_field.read_bytes() == before


@pytest.mark.filterwarnings("ignore::nxgrw.DataWarning")
@pytest.mark.parametrize(
    ("name", "complaint"),
    # Those levels had the wrong sign, but are all equal.
    [("grid.gro", None), ("tilted.gsd", "read these"), ("homo_positive.csv", None)],
)
def test_stored_sweeps_of_atoms_resume_unless_they_were_misread(name, complaint, cases, tmp_path):
    path = shutil.copyfile(FORMAT_2 / f"{Path(name).stem}_sweep.csv", tmp_path / "sweep.csv")
    files = [cases / "atoms" / name]
    if name.endswith(".csv"):
        files = [cases / "atoms" / "grid.gro", FORMAT_2 / name]
    near = {"cutoff": 1.1, "coupling": 0.01, "decay_length": 0.3, "reorganization": 0.2}
    film = nxgrw.Film(files, sigma=None if name.endswith(".csv") else 0.05, **near)
    assert len(nxgrw.read_sweep(path)) == 1
    if complaint is None:
        assert len(nxgrw.sweep(film, field=[1e7, 2e7], measure="steady", output=path)) == 2
    else:
        with pytest.raises(nxgrw.InputError, match=complaint):
            nxgrw.sweep(film, field=[1e7, 2e7], measure="steady", output=path)


CUBE, CHAIN = (7, 7, 7), (200, 1, 1)
GROWN = {"measure": "steady", "field": 1e7, "seed": 0}


def stacks(across):
    return grid(CUBE, (0.02, across, across), independent(CUBE, 0.06, 0).round(4))


def grown_chain():
    energies = smoothed(CHAIN, 0.05, 1.3, 0).round(4)
    return nxgrw.Film(grid(CHAIN, (0.02, 0, 0), energies, box=(200, 5, 5)), grow=(2, 1, 1))


@pytest.mark.parametrize(
    ("name", "build", "options", "complaint"),
    [
        ("material_even", lambda: stacks(0.02), {"measure": "material"}, None),
        ("material_stacks", lambda: stacks(2e-4), {"measure": "material"}, "size its boxes"),
        ("material_blend", lambda: blend(CUBE, 0.45, 0.3, 0), {"measure": "material"}, "size its"),
        ("material_mixture", lambda: blend(CUBE, 0.6, 0.3, 0), {"measure": "material"}, "one arr"),
        ("grown_even", lambda: nxgrw.Film(stacks(0.02), grow=(2, 1, 1)), GROWN, None),
        ("grown_chain", grown_chain, GROWN, "another correlation"),
    ],
)
@pytest.mark.slow
def test_stored_sweeps_resume_unless_their_material_was_corrected(
    name, build, options, complaint, tmp_path
):
    film, path = build(), tmp_path / "sweep.csv"
    # A graph's hash takes in the last bits of its rates, which differ between processors.
    source = nxgrw.sweep(film, **options).attrs["settings"]["source"]
    text = re.sub(
        '"source": "\\w+"', f'"source": "{source}"', (FORMAT_2 / f"{name}.csv").read_text()
    )
    path.write_text(text)
    stored = nxgrw.read_sweep(path)
    if complaint:
        with pytest.raises(nxgrw.InputError, match=complaint):
            nxgrw.sweep(film, output=path, **options)
        assert path.read_text() == text
    else:
        table = nxgrw.sweep(film, output=path, **options)
        assert table["mobility"].tolist() == stored["mobility"].tolist()
