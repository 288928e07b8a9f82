import json
import re
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nxgrw
from nxgrw._cli.main import main
from tests.helpers import close, disordered

SMALL = "--lattice 5x4x4 --sigma 0.1 --field 5e7"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run_line(line, *paths, status=0):
        assert main([*line.split(), *map(str, paths)]) == status
        out, err = capsys.readouterr()
        if "--json" in line:
            return json.loads(out, parse_constant=pytest.fail)
        return err if status == 2 and not out else out

    return run_line


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "nxgrw", "tof", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "--lattice" in done.stdout
    assert "argparse" in imported
    assert not imported & {"numpy", "scipy", "networkx", "numba", "pandas", "h5py"}


def test_tof_equals_the_graph_interface(run):
    expected = nxgrw.time_of_flight(disordered(field=5e7), carriers=2).to_dict(
        std=True, transit=True
    )
    assert run(f"tof {SMALL} --carriers 2 --std --transit --json") == expected
    summary = run(f"tof {SMALL} --carriers 2")
    assert f"{expected['tau']:.6g} s" in summary
    assert f"{expected['mobility']:.6g} cm²/(V s)" in summary


def test_tof_shows_a_field_across_the_axis(run):
    nx.write_graphml(disordered(periodic=True, field=(5e7, 0, 0)), "film.graphml")
    assert "0 V/m along the axis, and 5e+07 V/m across it" in run("tof film.graphml --axis y")
    assert "across" not in run("tof film.graphml --axis x")


@pytest.mark.parametrize("command", ["tof", "steady", "sweep"])
def test_a_stored_field_that_was_a_number_follows_the_axis(run, command):
    nx.write_graphml(disordered(periodic=True, field=5e7), "film.graphml")
    stored = run(f"{command} film.graphml --axis y --json")
    stated = run(f"{command} film.graphml --axis y --field 5e7 --json")
    if command == "sweep":
        (stored,), (stated,) = stored["rows"], stated["rows"]
    assert stored["mobility"] == close(stated["mobility"], 1e-9)


def test_a_factor_is_printed_only_beside_the_number_that_it_converts(run):
    box = "--lattice 8x8x8 --sigma 0.19"
    (factor,) = re.findall(r"about (\S+) times too high", " ".join(run(f"steady {box}").split()))
    of_box = np.trace(run(f"steady {box} --json")["mobility_tensor"]) / 3
    G = nxgrw.lattice((8, 8, 8), sigma=0.19, seed=0, periodic=True)
    of_material = nxgrw.material_mobility(G).mobility
    assert of_box / float(factor.replace(",", "")) == close(of_material, 0.05)
    for command in ("tof", "steady", "sweep"):
        printed = " ".join(run(f"{command} {box} --field 5e7").split())
        assert "the material is slower" in printed
        assert not re.search(r"\d times", printed)


@pytest.mark.parametrize("command", ["tof", "steady", "kmc", "transient", "analyze", "sweep"])
def test_a_result_for_one_random_draw_says_so(run, command):
    line = f"{command} --lattice 4x3x3 --field 5e7"
    assert "one random draw of the site energies (--seed 3)" in run(f"{line} --sigma 0.02 --seed 3")
    assert "random draw" not in run(line)


@pytest.mark.parametrize(
    ("line", "result"),
    [
        ("sweep --field 1e5 2e5 --table table.csv", "tau (s)"),
        ("sweep --table table.csv", "tau (s)"),
        ("kmc --max-steps 1 --runs 5 -o table.csv", "5 cut off"),
    ],
)
def test_a_figure_with_nothing_to_show_costs_no_result(line, result, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(f"{line} --lattice 4x3x3 --plot figure.png".split()) == 2
    printed, said = capsys.readouterr()
    assert result in printed
    assert re.search("error: .*plot", said)
    assert [path.name for path in tmp_path.iterdir()] == ["table.csv"]


def test_a_sweep_that_no_law_fits_has_its_rows(run):
    line = "--measure steady --reorganization 0.1 --temperature 77 --field 8e8:1e9:3 --json"
    values = run(f"sweep --lattice 4x4x4 {line}")
    assert (len(values["rows"]), values["poole_frenkel"]) == (3, [])
    with pytest.raises(nxgrw.InputError, match="far too steeply"):
        nxgrw.poole_frenkel(pd.DataFrame(values["rows"]))


def test_tof_on_the_film(run, thiophene, reference):
    assert run("tof --field 5e7 --json", thiophene)["tau"] == close(
        reference["thiophene"][1]["tau"], 1e-5
    )


@pytest.mark.slow
def test_tofet_files_in_any_order(run, shared):
    folder = shared / "data/tofet"
    values = run(
        "tof --temperature 250 --json", folder / "tof.sim", folder / "scl.edge", folder / "scl.xyz"
    )
    assert values["tau_mean"] == close(1.972790e-12, 1e-6)


def test_negative_and_vector_fields(run):
    electron = run("tof --lattice 5x4x4 --carrier-type electron --field -5e7 0 0 --json")
    assert electron["mobility"] == run("tof --lattice 5 4 4 --field 5e7 --json")["mobility"]


def test_warnings_go_to_standard_error(capsys):
    main(["tof", "--lattice", "4x4x4", "--field", "1e4", "--json"])
    out, err = capsys.readouterr()
    values = json.loads(out)
    assert (values["mobility"], len(values["caveats"])) == (None, 1)
    assert err == f"nxgrw: warning: {values['caveats'][0]}\n"
    assert "the field drops only" in err


@pytest.mark.slow
def test_convert_loses_nothing_and_every_format_is_an_input(run):
    G = disordered(field=5e7, temperature=250)
    G.nodes[3]["note"] = "=trap"
    nx.write_graphml(G, "first.graphml")
    run("convert first.graphml -o sites.csv pairs.csv")
    run("convert pairs.csv sites.csv -o second.graphml")
    assert nx.utils.graphs_equal(
        nx.read_graphml("first.graphml"), nx.read_graphml("second.graphml")
    )
    expected = nxgrw.time_of_flight(G).to_dict()
    from_tables = run("tof sites.csv --json pairs.csv")
    assert from_tables.pop("reading")["unused"] == []
    assert run("tof second.graphml --json") == from_tables == expected
    assert run("tof second.graphml --field 9e7 --json")["temperature"] == 250


def test_incomplete_data(run):
    sites = nxgrw.to_pandas(disordered(periodic=True))[0][["x", "y", "z"]]
    sites.to_csv("sites.csv", index=False)
    model = f"--box 5 4 4 --cutoff 1.5 --coupling {1.79e-4**0.5} --decay-length 1"
    model += " --reorganization 0.23"
    assert run(f"tof sites.csv {model} --sigma 0.1 --field 5e7 --json")["tau"] == close(
        run(f"tof {SMALL} --json")["tau"], 1e-9
    )
    assert run(f"tof sites.csv {model} --sigma 0 --repeat 3x1x1 --json")["length"] == 14
    assert run(f"info sites.csv {model} --json")["energy"] is None
    assert run("info sites.csv --json")["pairs"] == 0


@pytest.mark.slow
def test_one_workbook_with_both_tables(run):
    G = disordered(periodic=True)
    with pd.ExcelWriter("film.xlsx") as book:
        for name, frame in zip(("molecules", "couplings"), nxgrw.to_pandas(G), strict=True):
            frame.to_excel(book, sheet_name=name)
    assert run("tof film.xlsx --box 5x4x4 --json")["tau"] == close(
        nxgrw.time_of_flight(nxgrw.slab(G)).tau, 1e-9
    )


def test_kmc_follows_every_carrier(run, tmp_path):
    line = "kmc --lattice 5x4x4 --field 1e8 --carriers 5 --transit --precision 0.01 --method blocks"
    values = run(f"{line} --json -o curves.csv --plot curves.png")
    options = {"carriers": 5, "transit": True, "precision": 0.01, "method": "blocks", "seed": 0}
    assert values == nxgrw.kinetic_monte_carlo(disordered(sigma=0, field=1e8), **options).to_dict()
    errors = pd.read_csv("curves.csv")["current_standard_error (nm/s)"].tolist()
    assert errors == close(values["transient"]["current_standard_error"], 1e-12)
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")
    assert "--transit is for flights" in run(f"{line} --bulk", status=2)


def test_kmc(run, tmp_path):
    values = run(
        "kmc --lattice 5x4x4 --carriers 5 --runs 50 --seed 3 --json -o runs.csv --plot runs.png"
    )
    expected = nxgrw.kinetic_monte_carlo(disordered(sigma=0.0), carriers=5, runs=50, seed=3)
    assert values == expected.to_dict()
    assert pd.read_csv("runs.csv")["steps"].tolist() == values["steps"]
    assert (tmp_path / "runs.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_transient(run):
    values = run(f"transient {SMALL} --json -o curves.csv --plot curves.svg")
    assert values["quantiles"]["0.5"] == close(
        nxgrw.transient(disordered(field=5e7)).quantile(0.5), 1e-9
    )
    assert pd.read_csv("curves.csv")["current (nm/s)"].tolist() == close(values["current"], 1e-12)
    assert "survival" in run(f"transient {SMALL} --times 0 1e-12")


@pytest.mark.slow
def test_sweep(run):
    line = (
        "sweep --lattice 5x4x4 --sigma 0.1 --field 4e7:9e7:3 --seed 0..2 --carriers 1 2 -o rows.csv"
    )
    values = run(f"{line} --plot fit.pdf --json")
    table = nxgrw.read_sweep("rows.csv")
    assert len(values["rows"]) == len(table) == 18
    assert (
        values["poole_frenkel"][1]["beta"]
        == nxgrw.poole_frenkel(table[table["carriers"] == 2]).beta
    )
    assert "sqrt(m/V)" in run(line)
    assert run("sweep --lattice 5x4x4 --carriers 1 99 --json", status=1)["failed"] == 1


@pytest.mark.parametrize("carriers", [1, 2])
def test_analyze(run, carriers):
    values = run(f"analyze {SMALL} --carriers {carriers} -o out --plot out/film.png --json")
    assert (
        values["traps"][0]["node"]
        == nxgrw.time_spent(disordered(field=5e7), carriers=carriers).traps(1)[0].node
    )
    assert pd.read_csv("out/sites.csv")["time_spent (s)"].sum() == close(
        carriers * values["tau_mean"], 2e-6
    )
    assert (
        len(pd.read_csv("out/pathways.csv"))
        == len(values["pathways"])
        == (5 if carriers == 1 else 0)
    )
    assert "time spent (s)" in run(f"analyze {SMALL} --carriers {carriers}")


def test_steady_and_info(run):
    assert (
        run(f"steady {SMALL} --json")["mobility"]
        == nxgrw.steady_state(disordered(periodic=True, field=5e7)).mobility
    )
    assert "cm²/(V s)" in run(f"steady {SMALL}")
    assert run(f"info {SMALL} --json") == nxgrw.describe(disordered(field=5e7)) | {"frames": None}
    assert "Nothing looks suspicious" in run(f"info {SMALL}")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tof", "FILE or --lattice"),
        ("tof absent.hdf5", "no such file"),
        ("tof notes.txt", "not a state file"),
        ("tof cut.graphml", "truncated"),
        ("tof --lattice 8x8", "three whole numbers"),
        ("tof --lattice 4x4x4 --temperature -5", "temperature must be positive"),
        ("tof --lattice 4x4x4 --field nan", "finite"),
        ("tof --lattice 4x4x4 --box 4", "'box' does not apply"),
        ("tof --lattice 4x4x4 --correlated", "sigma"),
        ("tof --lattice 4x4x4 --fiel 1", "unknown option"),
        ("tof --lattice 8x8x8 --carriers 9", "nxgrw kmc --carriers 9 --precision 0.01"),
        ("tof film.graphml --carrier-type electron", "holes"),
        ("kmc --lattice 4x4x4 --plot absent/a.png", "does not exist"),
        ("kmc --lattice 4x4x4 --max-steps inf", "expected a number"),
        ("kmc --lattice 4x4x4 --plot a.doc", ".png"),
        ("sweep --lattice 4x4x4 --carriers 99", "every point failed"),
        ("sweep --lattice 4x4x4 -o notes.txt", "not a sweep file"),
        ("convert film.graphml -o film.graphml", "never changed"),
        ("convert film.graphml -o a.csv", "one .graphml file"),
        ("convert film.graphml -o a.csv a.csv", "two files"),
    ],
)
def test_bad_input_gets_a_short_message(run, tmp_path, line, message):
    nx.write_graphml(disordered((3, 3, 3)), "film.graphml")
    (tmp_path / "cut.graphml").write_bytes((tmp_path / "film.graphml").read_bytes()[:5000])
    (tmp_path / "notes.txt").write_text("hello\n")
    complaint = run(line, status=2)
    assert message in complaint
    assert len(complaint.splitlines()) <= 2


def test_steady_without_a_field_gives_the_tensor_and_its_axes(run, tmp_path):
    (tmp_path / "s.csv").write_text("id,x,y,z,energy\nA,0,0,0,0\n")
    (tmp_path / "p.csv").write_text("i,j,na,nb,J,lambda\nA,A,1,1,0.02,0.2\nA,A,1,-1,0.01,0.2\n")
    result = run("steady s.csv p.csv --box 1 --json --plot rose.png")
    fast, slow, none = result["principal_mobilities"]
    assert (result["mobility"], fast / slow, none) == (None, close(4, 1e-12), 0)
    assert result["principal_axes"][0] == pytest.approx([0.5**0.5, 0.5**0.5, 0])
    assert (tmp_path / "rose.png").exists()
    assert f"{fast:.6g}" in run("steady s.csv p.csv --box 1")


@pytest.mark.slow
def test_a_lattice_needs_no_library_for_files_or_fits():
    command = [sys.executable, "-X", "importtime", "-m", "nxgrw", "tof", "--lattice", "4x4x4"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numba" in imported
    assert not imported & {"pandas", "h5py", "scipy.spatial", "scipy.optimize"}


def test_the_bulk_commands_equal_their_functions(run):
    line, G = "--lattice 7x7x7 --sigma 0.1", disordered((7, 7, 7), periodic=True)
    expected = nxgrw.material_mobility(G, density=0.01, true_sigma=0.1).to_dict()
    assert run(f"mobility {line} --density 0.01 --json") == expected
    assert "not a proof" in run(f"mobility {line}")
    nxgrw.set_rates(G, field=5e7)
    line += " --field 5e7"
    expected = nxgrw.steady_state(G, density=0.01).mobility
    assert run(f"steady {line} --density 0.01 --json")["mobility"] == expected
    expected = nxgrw.bulk_monte_carlo(G, carriers=9, hops=10**6, seed=0).to_dict()
    assert run(f"kmc {line} --bulk --carriers 9 --hops 1e6 --json") == expected
    assert "--runs is for flights" in run(f"kmc {line} --bulk --runs 5", status=2)


@pytest.mark.slow
def test_transient_through_a_length(run, tmp_path):
    line = "transient --lattice 3x3x3 --field 5e7 --length 1um"
    expected = nxgrw.material_transient(
        disordered((3, 3, 3), 0, periodic=True, field=5e7), length=1e3
    )
    values = run(f"{line} --json")
    assert values["interval"] == close(list(expected.interval), 1e-9)
    assert values["quantile_intervals"]["0.9"] == close(list(expected.quantile_interval(0.9)), 1e-9)
    assert "not a proof" in run(f"{line} --plot curves.png -o curves.csv")
    assert pd.read_csv("curves.csv")["current (nm/s)"].tolist() == close(expected.current, 1e-6)
    assert (tmp_path / "curves.png").exists()
    assert "too few to meet" in run(f"{line} --carriers 2", status=2)
    assert "needs --length" in run(f"transient {SMALL} --precision 0.1", status=2)
