"""No column that matters is passed over in silence, and every command says what it read."""

import ast
import json
import re
import shlex

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nxgrw
from nxgrw._cli.main import main
from tests.helpers import close, rates_of

BOX = "sites.csv pairs.csv --box 3.2"
LAMBDA = "--reorganization 0.2"


@pytest.fixture
def run(cases, monkeypatch, capsys):
    def run_in(folder, line):
        monkeypatch.chdir(cases / "tables" / folder)
        status = main(shlex.split(line))
        out, err = capsys.readouterr()
        return (json.loads(out) if "--json" in line and not status else out), err

    return run_in


@pytest.mark.parametrize(
    ("folder", "options", "mobility", "warning"),
    [
        ("energy_difference_twice", BOX, 1.30116e-4, None),
        ("other_carriers_column", f"{BOX} {LAMBDA} --column coupling=J_LUMO_meV", 5.44679e-4, None),
        ("homo_beside_ip", f"{BOX} {LAMBDA}", 1.3617e-4, "'IP' is used, and not 'HOMO'"),
        ("homo_beside_ip", f"{BOX} {LAMBDA} --column energy=IP", 1.3617e-4, None),
        ("raw_beside_effective", f"{BOX} {LAMBDA}", 1.30116e-4, None),
        ("differences_only", BOX, 1.30116e-4, None),
        ("outer_lambda", BOX, 0.0246379, None),
        ("rates_only", "pairs.csv --no-directed --temperature 300", 0.128939, None),
        *(
            ("ordinary_headers", f"sites.csv {name} --box 3.2 {LAMBDA}", 0.0446734, None)
            for name in ("au.csv", "hole.csv", "r.txt")
        ),
        ("capital_ids", f"{BOX} --reorganization 200meV", 0.0446734, None),
        (
            "orbital_as_site_energy",
            f"{BOX},4,4 {LAMBDA} --column homo=site_energy",
            3.24405e-5,
            None,
        ),
    ],
)
def test_ordinary_tables_give_the_right_mobility(run, folder, options, mobility, warning):
    values, said = run(folder, f"steady {options} --json")
    assert np.trace(values["mobility_tensor"]) / 3 == close(mobility, 1e-5)
    assert warning in said if warning else not said


def test_a_rate_for_the_way_back(run):
    values, said = run("reverse_rate", "tof sites.csv pairs.csv --json")
    assert (values["tau"], said) == (close(1.002e-6, 1e-9), "")


def test_site_energies_that_look_like_orbitals(run):
    line = f"steady {BOX},4,4 {LAMBDA}"
    assert re.search(
        "about -5.6 eV.*--column homo=site_energy", run("orbital_as_site_energy", line)[1]
    )
    assert run("orbital_as_site_energy", f"{line} --column energy=site_energy")[1] == ""


def test_two_nearest_images_are_asked_for(run):
    out, said = run("two_nearest_images", f"steady sites.csv pairs.csv --box 0.8,1.8,1.4 {LAMBDA}")
    assert not out
    assert re.search("row 2: the pair 1, 2 has two images.*na, nb, nc", said)


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", ["tof", "steady", "mobility", "transient", "kmc", "analyze", "info", "sweep"]
)
def test_every_command_says_what_it_read(run, command):
    line = f"{command} {BOX} {LAMBDA}"
    out, _ = run("other_carriers_column", line)
    assert (
        "read for holes    id; x, y, z in nm; energy = −homo_ev in ev; i, j; coupling = J_HOMO_meV "
        "in meV\ncolumns not used  lumo_ev, J_LUMO_meV"
    ) in out
    reading = run("other_carriers_column", f"{line} --json")[0]["reading"]
    assert reading["unused"] == ["lumo_ev", "J_LUMO_meV"]
    energy = {"quantity": "energy", "table": "sites", "column": "homo_ev", "unit": "ev", "sign": -1}
    assert energy in reading["columns"]


SITES = {"id": [0, 1, 2], "x": [0.0, 1.0, 2.0], "y": 0.0, "z": 0.0, "energy": [0.0, 0.125, -0.125]}
PAIRS = {"i": [0, 1], "j": [1, 2], "J": 0.01, "lambda": 0.2}


def read(sites=(), pairs=(), without=(), **options):
    frames = (pd.DataFrame(usual | dict(more)) for usual, more in ((SITES, sites), (PAIRS, pairs)))
    return nxgrw.from_pandas(
        *(frame.drop(columns=list(without), errors="ignore") for frame in frames), **options
    )


def test_describe_says_it_too_and_knows_what_options_replace(tmp_path):
    G = read(pairs={"distance": 1.0, "note": "a"}, reorganization="300meV", sigma="50meV", seed=0)
    nx.write_graphml(G, tmp_path / "film.graphml")
    reading = nxgrw.describe(nx.read_graphml(tmp_path / "film.graphml"))["reading"]
    assert reading["unused"] == ["lambda", "distance", "energy"]
    assert rates_of(G) == close(rates_of(read(reorganization=0.3, sigma=0.05, seed=0)), 1e-12)


@pytest.mark.parametrize(
    ("table", "quantity", "header"),
    [
        *(("pairs", "coupling", h) for h in ("Hab", "t_ij", "J_b3lyp", "S", "foo (meV)", "V_DA")),
        *(("pairs", "reorganization", h) for h in ("lambda_ji", "E_reorg", "ReorgEnergyB3LYP")),
        *(("pairs", "rate", h) for h in ("k12", "w_ij", "hopping rate", "kET", "nu [1/s]")),
        *(("pairs", "energy_difference", h) for h in ("dG", "dE", "e1", "driving force")),
        ("pairs", "reverse_rate", "k_back"),
        ("pairs", "outer_reorganization", "lambda_s"),
        *(("sites", "energy", h) for h in ("HOMO", "E_pol", "site_eng", "U (eV)", "IP_gas")),
        *(("sites", "energy", h) for h in ("Ecoul", "elstat", "V_ext", "pol", "onsite")),
        *(("sites", "energy", h) for h in ("U", "P", "shift", "env", "Esolv", "U_xX_nN_h", "H_ii")),
        *(("pairs", "coupling", h) for h in ("Javg", "log10J", "Vel", "Hif", "Fij", "hopping")),
        *(("pairs", "rate", h) for h in ("kh", "logk", "nu_ij")),
        *(("pairs", "energy_difference", h) for h in ("dU", "Ediff", "barrier")),
        ("pairs", "reorganization", "lmbda"),
        ("pairs", "outer_reorganization", "solvent"),
        ("pairs", "reorganization", "RE_out"),
        ("sites", "reorganization", "lambda"),
    ],
)
def test_a_column_that_may_matter_is_named_until_it_is_confirmed(table, quantity, header):
    more = {table: {header: [0.5, 0.75, 0.375][: 3 if table == "sites" else 2]}}
    with pytest.raises(nxgrw.InputError, match=re.escape(f"{header!r} may be")) as caught:
        read(**more)
    choice, confirmation = map(ast.literal_eval, re.findall(r"columns=({.*?})", str(caught.value)))
    assert choice == {quantity: header}
    assert rates_of(read(**more, columns=confirmation)) == rates_of(read())


@pytest.mark.parametrize(
    ("table", "header"),
    [
        *(
            ("pairs", h)
            for h in ("distance", "r (nm)", "angle", "frame", "type_j", "weight", "x_i")
        ),
        *(
            ("pairs", h)
            for h in ("J_electron", "J(LUMO)", "Je", "jeff2e", "lambda_e", "k_electron")
        ),
        *(("sites", h) for h in ("mass", "charge", "vx", "volume", "element", "resid", "dipole")),
        *(("sites", h) for h in ("u_x", "uid", "P2", "px", "entry", "error", "shift_x", "env_id")),
        *(("pairs", h) for h in ("job", "time", "theta", "hbond", "key", "value", "set", "γ")),
        *(("sites", h) for h in ("LUMO", "EA (eV)", "E_electron", "site_eng_e", "lambda(anion)")),
    ],
)
def test_other_columns_and_the_other_carriers_get_no_warning(table, header):
    G = read(**{table: {header: 0.5}})
    assert rates_of(G) == rates_of(read())
    assert nxgrw.describe(G)["reading"]["unused"] == [header]


def test_tables_that_we_wrote_get_none_and_mean_what_they_meant():
    G = read()
    nx.set_node_attributes(G, -5.0, "HOMO")
    for i, j, arc in G.edges(data=True):
        arc.update(V_eff=0.5, energy_difference=G.nodes[j]["energy"] - G.nodes[i]["energy"])
    nxgrw.set_rates(G)
    assert nx.utils.graphs_equal(nxgrw.from_pandas(*nxgrw.to_pandas(G)), G)


@pytest.mark.parametrize(
    ("sites", "pairs", "without"),
    [
        ({}, {"J": 0.5, "Jeff": 0.01}, ()),
        ({}, {"J": 0.5, "V": 0.01, "S": 0.1}, ()),
        ({}, {"J_h": 0.01, "J_e": 0.5}, ["J"]),
        ({}, {"lambda_in": 0.125, "lambda_out": 0.075}, ["lambda"]),
        ({}, {"lambda_inner": 0.1, "lambda_outer": 0.05, "lambda_total": 0.2}, ["lambda"]),
        ({"lambda_i": 0.125}, {"lambda(outer) [meV]": 75}, ["lambda"]),
        ({"E_hole": SITES["energy"], "E_electron": 0.5}, {}, ["energy"]),
        ({}, {"dE": [0.125, -0.25]}, ()),
        ({}, {"energy_difference": [-0.124, 0.251]}, ()),
        ({}, {"ΔE (meV)": [125, -250]}, ["energy"]),
        ({}, {"dE_HOMO": [-0.125, 0.25]}, ["energy"]),
    ],
)
def test_physics_decides(sites, pairs, without):
    assert rates_of(read(sites, pairs, without)) == close(rates_of(read()), 1e-12)


def test_an_energy_difference_that_is_no_copy_is_added_only_if_named():
    pairs = {"energy_difference": [0.25, 0.125]}
    with pytest.raises(nxgrw.InputError, match="differs from the differences"):
        read(pairs=pairs)
    G = read(pairs=pairs, columns={"energy_difference": "energy_difference"})
    assert rates_of(G) == close(rates_of(read({"energy": [0, 0.375, 0.25]})), 1e-12)
    assert rates_of(read(pairs=pairs, columns={"energy_difference": None})) == rates_of(read())


@pytest.mark.parametrize("header", ["dE_ij", "dE12", "ΔE(AB)", "delta_E_ij [eV]"])
def test_a_difference_that_authors_take_either_way_must_be_confirmed(header):
    pairs = {header: [0.125, -0.25]}
    with pytest.raises(nxgrw.InputError, match="or the opposite"):
        read(pairs=pairs, without=["energy"])
    G = read(pairs=pairs, without=["energy"], columns={"energy_difference": header})
    assert rates_of(G) == close(rates_of(read()), 1e-12)


def test_the_summary_says_which_way_a_difference_is_taken(run):
    assert "(ε_j − ε_i) = dE in eV" in run("differences_only", f"steady {BOX}")[0]


def test_an_outer_lambda_beside_the_option_is_added_only_if_asked():
    pairs = {"lambda_outer": 0.075}
    with pytest.raises(nxgrw.InputError, match="'lambda_outer' may be an outer"):
        read(pairs=pairs, reorganization=0.125)
    G = read(pairs=pairs, reorganization=0.125, columns={"outer_reorganization": "lambda_outer"})
    assert rates_of(G) == close(rates_of(read()), 1e-12)


def test_so_is_one_beside_a_lambda_that_may_be_the_whole():
    with pytest.raises(nxgrw.InputError, match="'lambda_outer' may be an outer"):
        read(pairs={"lambda_outer": 0.05, "full": 0.2}, columns={"reorganization": "full"})
    columns = {"reorganization": "full", "outer_reorganization": None}
    G = read(pairs={"lambda_outer": 0.05, "full": 0.2}, columns=columns)
    assert rates_of(G) == rates_of(read())


def test_the_summary_has_the_unit_that_was_used_and_not_the_brackets():
    G = read(pairs={"J (b3lyp)": 10}, without=["J"], units={"coupling": "meV"})
    units = {entry["quantity"]: entry["unit"] for entry in nxgrw.describe(G)["reading"]["columns"]}
    assert (units["coupling"], G.edges[0, 1]["coupling"]) == ("meV", close(0.01, 1e-12))


def test_a_raw_j_is_no_site_though_an_effective_one_is_used():
    pairs = pd.DataFrame({"I": [0, 1], "J": [1, 2], "j": 0.5, "V_EFF": 0.01, "LAMBDA": 0.2})
    assert rates_of(nxgrw.from_pandas(pd.DataFrame(SITES), pairs)) == rates_of(read())


def test_a_row_of_units_serves_every_candidate(tmp_path):
    (tmp_path / "s.csv").write_text(
        "id,x,y,z,HOMO,LUMO\n-,A,A,A,eV,meV\n0,0,0,0,-5,-2000\n1,8,0,0,-5,0\n"
    )
    (tmp_path / "p.csv").write_text("i,j,J_h,J_e,lambda\n-,-,eV,meV,eV\n0,1,0.01,20,0.2\n")
    G = nxgrw.read_tables(tmp_path / "s.csv", tmp_path / "p.csv", carrier_type="electron")
    assert (G.nodes[0]["energy"], G.edges[0, 1]["coupling"]) == (-2, 0.02)


def test_an_empty_species_has_no_name(tmp_path, capsys):
    G = read({"species": ["host", None, "host"]})
    assert nxgrw.describe(G)["species"] == {"host": 2}
    nx.write_graphml(G, tmp_path / "film.graphml")
    main(["info", str(tmp_path / "film.graphml")])
    main(["analyze", str(tmp_path / "film.graphml"), "--output", str(tmp_path)])
    assert "host (2), and 1 not named" in capsys.readouterr().out
    assert "None" not in (tmp_path / "sites.extxyz").read_text()
    assert read({"type": ["source", None, "sink"]}).nodes[2]["role"] == "sink"
