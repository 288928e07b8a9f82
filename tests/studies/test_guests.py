"""Guests as axes of a sweep, and as options of the commands."""

import json
from functools import partial

import pytest
from matplotlib.figure import Figure

import nxgrw
from nxgrw import plots
from nxgrw._cli.main import main
from tests.helpers import close

LATTICE = "--lattice 6x6x6 --sigma 0.05"


def run(capsys, line):
    assert main([*line.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.slow
def test_one_command_gives_the_curve_and_resumes(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = f"sweep {LATTICE} --measure material --guest-depth 250meV -o rows.csv --plot curve.png"
    rows = run(capsys, f"{line} --guests 0 0.1% 5% 1")["rows"]
    one = run(capsys, f"mobility {LATTICE} --guests 0.05 --guest-depth 0.25")
    assert [rows[2][name] for name in ("mobility_low", "mobility_high")] == close(
        one["interval"], 1e-6
    )
    monkeypatch.setattr("nxgrw._studies.measures.material_mobility", None)
    assert run(capsys, f"{line} --guests 1 0.05")["rows"] == [rows[3], rows[2]]

    ax = plots.mobility_against_guests(nxgrw.read_sweep("rows.csv"), ax=Figure().subplots())
    (minimum,) = ax.texts
    assert minimum.xy == close((0.05, rows[2]["mobility"]), 1e-12)
    band = ax.collections[-1].get_paths()[0].vertices[:, 1]
    assert band.min() == close(rows[2]["mobility_low"], 1e-12)
    assert ax.get_xscale() == "log"
    host_alone = next(line for line in ax.lines if line.get_linestyle() == ":")
    assert host_alone.get_ydata()[0] == close(rows[0]["mobility"], 1e-12)


def test_a_sweep_places_guests_for_each_seed_as_the_commands_do(capsys):
    film = nxgrw.Film((6, 6, 6), sigma=0.05)
    table = nxgrw.sweep(film, guests=[0, 0.1], guest_depth=[0.2, -0.2], seed=[0, 1])
    times = table.set_index(["guests", "guest_depth", "seed"])["tau"]
    assert times[0.0, 0.2, 1] == close(nxgrw.sweep(film, seed=1)["tau"].item(), 1e-6)
    assert times[0.1, 0.2, 1] > 20 * times[0.1, -0.2, 1]
    single = run(capsys, f"tof {LATTICE} --guests 10% --guest-depth -0.2 --seed 1")
    assert single["tau"] == close(times[0.1, -0.2, 1], 1e-6)
    ax = plots.mobility_against_guests(
        table.assign(mobility=table["tau"]), along="guest_depth", ax=Figure().subplots()
    )
    assert ax.containers[1].lines[0].get_xdata().tolist() == [-0.2, 0.2]


def test_a_graph_gets_seeds_from_its_guests():
    G = nxgrw.lattice((6, 6, 6))
    first, second = nxgrw.sweep(G, guests=0.1, guest_depth=0.2, seed=[0, 1])["tau"]
    assert first != close(second, 1e-3)


def test_rows_with_other_guests_do_not_mix(tmp_path):
    film = nxgrw.Film((6, 6, 6), sigma=0.05)
    output = tmp_path / "rows.csv"
    nxgrw.sweep(film, guests=0.1, guest_depth=0.2, output=output)
    for other in ({}, {"guests": 0.1, "guest_depth": 0.2, "guest_sigma": 0.01}):
        with pytest.raises(nxgrw.InputError, match=r"other settings \(guests\)"):
            nxgrw.sweep(film, output=output, **other)


@pytest.mark.parametrize("command", ["tof", "mobility", "sweep"])
@pytest.mark.parametrize(
    ("options", "message"),
    [("--guests 0.1", "need their depth"), ("--guest-depth 0.1", "needs their share")],
)
def test_a_share_and_a_depth_need_each_other(command, options, message, capsys):
    assert main(f"{command} {LATTICE} {options}".split()) == 2
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_sigma_on_a_stored_blend_keeps_its_guests_deep(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(capsys, f"convert {LATTICE} --guests 0.1 --guest-depth 0.3 -o blend.graphml")
    assert run(capsys, "info blend.graphml")["species"] == {"host": 194, "guest": 22}
    traps = run(capsys, "info blend.graphml --sigma 0.01")["energy_statistics"]["traps"]
    assert list(traps.values()) == [close(0.3, 0.2)] * 22


@pytest.mark.parametrize(
    "estimate", [nxgrw.material_mobility, partial(nxgrw.material_transient, length=99)]
)
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"guests": 0.1}, "need their depth"),
        ({"guest_depth": 0.1}, "needs their share"),
        ({"guest_sigma": 0.1}, "needs their share"),
    ],
)
def test_they_do_in_python_too(estimate, options, message):
    with pytest.raises(nxgrw.InputError, match=message):
        estimate(nxgrw.lattice((3, 3, 3), periodic=True), **options)


@pytest.mark.parametrize("none", [0, "0%", ["0 %"]])
def test_no_guests_need_no_depth_however_they_are_written(none):
    table = nxgrw.sweep((4, 3, 3), field=5e7, guests=none)
    assert table[["guests", "guest_depth"]].to_numpy().tolist() == [[0, 0]]
    with pytest.raises(nxgrw.InputError, match="need their depth"):
        nxgrw.sweep((4, 3, 3), field=5e7, guests=["0%", "10%"])
