"""Sweeps of the estimate for a thick film."""

import json

import pandas as pd
import pytest

import nxgrw
from nxgrw import plots
from nxgrw._cli.main import main
from nxgrw._studies import measures
from tests.helpers import close, disordered

CRYSTAL = nxgrw.Film((3, 3, 3))


@pytest.fixture
def solves(monkeypatch):
    calls = []
    trapping_of = measures.trapping_of
    monkeypatch.setattr(measures, "trapping_of", lambda *a: calls.append(a) or trapping_of(*a))
    return calls


@pytest.mark.slow
def test_lengths_share_their_solves_and_resume(tmp_path, solves):
    grid = {"measure": "transient", "field": [1e7, 5e7], "output": tmp_path / "rows.csv"}
    nxgrw.sweep(CRYSTAL, length=[100, "0.3um"], **grid)
    assert len(solves) == 2
    table = nxgrw.sweep(CRYSTAL, length=[100, 300, "1um", "10um"], **grid)
    assert len(solves) == 4
    stored = nxgrw.read_sweep(grid["output"]).sort_values(["length", "field"], ignore_index=True)
    pd.testing.assert_frame_equal(stored, table)
    result = nxgrw.material_transient(
        disordered((3, 3, 3), 0, periodic=True, field=5e7), length=300
    )
    row = table.iloc[3][["length", "mobility", "mobility_low", "mobility_high", "median_time"]]
    assert row.tolist() == close(
        [300, result.mobility, *result.interval, result.quantile(0.5)], 1e-9
    )
    assert len(nxgrw.ensemble(table)) == 8
    with pytest.raises(nxgrw.InputError, match="also varies length"):
        nxgrw.poole_frenkel(table[["length", "field", "mobility"]])
    with pytest.raises(nxgrw.InputError, match="other settings"):
        nxgrw.sweep(CRYSTAL, **grid)


def test_a_file_of_direct_transients_is_left_as_it_is(tmp_path):
    grid = {"measure": "transient", "field": 5e7, "output": tmp_path / "rows.csv"}
    nxgrw.sweep(CRYSTAL, **grid)
    before = grid["output"].read_bytes()
    with pytest.raises(nxgrw.InputError, match="other settings"):
        nxgrw.sweep(CRYSTAL, length=100, **grid)
    assert grid["output"].read_bytes() == before


def test_a_length_that_fails_or_warns_loses_only_its_own_row():
    with pytest.warns(nxgrw.ResultWarning):
        table = nxgrw.sweep(CRYSTAL, measure="transient", field=5e7, length=[1, 6, 100])
    assert table["error"].notna().tolist() == [True, False, False]
    assert table["warning"].notna().tolist() == [False, True, False]


def test_the_length_of_a_time_of_flight_is_still_no_parameter():
    table = nxgrw.sweep(nxgrw.Film((5, 4, 4), sigma=0.1), field=5e7, seed=[0, 1])
    assert len(nxgrw.ensemble(table.assign(length=[4.0, 4.1]))) == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"measure": "tof"}, 'for measure="transient"'),
        ({"carriers": 2}, "too few to meet"),
        ({"density": 0.01}, "too few to meet"),
        ({"length": []}, "no values"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(nxgrw.InputError, match=words):
        nxgrw.sweep(CRYSTAL, **{"measure": "transient", "length": 100, "field": 5e7} | options)


def test_the_figure_marks_the_dispersive_points():
    columns = {"field": [1e7, 4e7, 9e7], "length": 1e3, "mobility": [1.0, 2, 4], "transit_time": 1}
    table = pd.DataFrame(columns | {"dispersive": pd.array([False, True, True], "boolean")})
    ax = plots.poole_frenkel(table)
    marks, _key = [line for line in ax.lines if line.get_markerfacecolor() == "white"]
    assert marks.get_ydata().tolist() == [2, 4]
    assert "dispersive" in ax.get_legend().get_texts()[-1].get_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "axes", ["--length 1um --field 2e7:8e7:3 --temperature 250 300", "--length 50 0.1um:1um:3:log"]
)
def test_the_command(axes, tmp_path, capsys):
    line = f"sweep --lattice 3x3x3 --measure transient --field 5e7 {axes} --plot"
    assert main([*line.split(), str(tmp_path / "figure.png")]) == 0
    printed = capsys.readouterr().out
    assert "estimates, not proofs" in printed
    assert printed.count("not dispersive") == (6 if "temperature" in axes else 4)
    assert (tmp_path / "figure.png").exists()


@pytest.mark.slow
def test_a_disordered_row_is_the_commands_estimate(capsys):
    film = "--lattice 8x8x8 --sigma 0.1 --field 5e7 --json"
    assert main(f"transient {film} --length 1um".split()) == 0
    alone = json.loads(capsys.readouterr().out)
    assert main(f"sweep {film} --measure transient --length 30nm 1um".split()) == 0
    thin, thick = json.loads(capsys.readouterr().out)["rows"]
    assert [thick["mobility_low"], thick["mobility_high"]] == close(alone["interval"], 1e-6)
    assert thin["dispersive"]
