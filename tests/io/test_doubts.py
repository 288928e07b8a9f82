"""A doubtful table is refused until the option that the error shows is given. No other is."""

import json
import re
import shlex
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import constants

import nxgrw
from nxgrw._cli.main import main
from tests.helpers import assert_same_graph, close, rates_of

HARTREE = constants.value("Hartree energy in eV")
FILM = nxgrw.lattice((4, 4, 4), sigma=0.1, seed=0, periodic=True, cutoff=1.1, mean_energy=0)
SITES = pd.DataFrame([{"id": site} | data for site, data in FILM.nodes(data=True)])
SITES = SITES[["id", "x", "y", "z", "energy"]]
PAIRS = pd.DataFrame([(i, j) for i, j in FILM.edges if i < j], columns=["i", "j"])
PAIRS = PAIRS.assign(J=np.random.default_rng(0).lognormal(-5, 0.5, len(PAIRS)), lam=0.2)
NOISE = np.random.default_rng(1).normal(0, 0.05, len(PAIRS))
E = SITES["energy"]
IN_ANGSTROM = SITES.assign(**{axis: 10 * SITES[axis] for axis in "xyz"})
NO_ENERGIES = SITES.drop(columns="energy")
RISES = E.to_numpy()[PAIRS["j"]] - E.to_numpy()[PAIRS["i"]]
UNDERFLOW = "ignore:.*too small for a double"
MODEL = {"cutoff": 1.1, "coupling": 0.01, "decay_length": 0.2, "reorganization": 0.2}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(sites=SITES, pairs=PAIRS):
    """The files, of which a text is taken as it stands."""
    tables = {"sites.csv": sites} | ({} if pairs is None else {"pairs.csv": pairs})
    for name, table in tables.items():
        with open(name, "w", encoding="utf-8", newline="") as file:
            file.write(table if isinstance(table, str) else table.to_csv(index=False))
    return list(tables)


def in_python(files, options, pasted=()):
    """Each of `pasted` is text from an error, such as 'units={"length": "nm"}'."""
    options = dict(options)
    for text in pasted:
        name, value = text.split("=", 1)
        value = json.loads(
            value.replace("None", "null").replace("True", "true").replace("Fa", "fa")
        )
        options[name] = options.get(name, {}) | value if isinstance(value, dict) else value
    return nxgrw.read_tables(*files, **options)


def as_flags(options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


def by_command(files, options, pasted=()):
    words = [word for text in pasted for word in shlex.split(text)]
    assert main(["convert", *files, *as_flags(options), *words, "-o", "film.graphml"]) == 0
    return nx.read_graphml("film.graphml", node_type=int)


# By name: the sites, the pairs and the options; the remedy in Python and on the command line; and
# the tables and options that were meant, where those are not the plain ones.
DOUBTS = {
    "Å as nm": (
        IN_ANGSTROM,
        PAIRS,
        {"box": "40A"},
        'units={"length": "angstrom"}',
        "--unit length=angstrom",
    ),
    "J in meV": (
        SITES,
        PAIRS.assign(J=1e3 * PAIRS["J"]),
        {},
        'units={"coupling": "meV"}',
        "--unit coupling=meV",
    ),
    "J² as J": (
        SITES,
        PAIRS.assign(J=PAIRS["J"] ** 2 / 4),
        {},
        'columns={"coupling_squared": "J"}',
        "--column coupling_squared=J",
        SITES,
        PAIRS.assign(J=PAIRS["J"] / 2),
        {},
    ),
    "energies in meV": (
        SITES.assign(energy=1e3 * E),
        PAIRS,
        {},
        'units={"site_energy": "meV"}',
        "--unit site_energy=meV",
    ),
    "HOMO in hartree": (
        NO_ENERGIES.assign(HOMO=(-5.5 - E) / HARTREE),
        PAIRS,
        {},
        'units={"site_energy": "hartree"}',
        "--unit site_energy=hartree",
    ),
    "λ in hartree": (
        SITES,
        PAIRS.assign(lam=0.2 / HARTREE),
        {},
        'units={"reorganization": "hartree"}',
        "--unit reorganization=hartree",
    ),
    "λ in meV as an option": (
        SITES,
        PAIRS,
        {"reorganization": 200},
        'reorganization="200meV"',
        "--reorganization 200meV",
    ),
    "a box in Å": (SITES, PAIRS, {"box": 40}, 'box="40A"', "--box 40A"),
    "a decay in Å": (
        IN_ANGSTROM.rename(columns={a: f"{a} (A)" for a in "xyz"}),
        None,
        MODEL | {"decay_length": 2},
        'decay_length="2A"',
        "--decay-length 2A",
        SITES,
        None,
        MODEL,
    ),
    "a title": (
        "energies in meV\n" + SITES.assign(energy=E).to_csv(index=False),
        PAIRS,
        {},
        'units={"site_energy": "eV"}',
        "--unit site_energy=eV",
    ),
    "a HOMO as the site energy": (
        NO_ENERGIES.assign(site_energy=-5.5 - E),
        PAIRS,
        {},
        'columns={"homo": "site_energy"}',
        "--column homo=site_energy",
    ),
    "a low own energy": (
        SITES.assign(energy=E - 5.5),
        PAIRS,
        {},
        'columns={"own_energy": "energy"}',
        "--column own_energy=energy",
    ),
    "an EA as the LUMO": (
        NO_ENERGIES.assign(LUMO=2.5 - E),
        PAIRS,
        {},
        'columns={"ea": "LUMO"}',
        "--column ea=LUMO",
    ),
    "an unbound LUMO": (
        NO_ENERGIES.assign(LUMO=2.5 + E),
        PAIRS,
        {},
        'columns={"lumo": "LUMO"}',
        "--column lumo=LUMO",
    ),
    "dE_ij": (
        NO_ENERGIES,
        PAIRS.assign(dE_ij=RISES),
        {},
        'columns={"energy_difference": "dE_ij"}',
        "--column energy_difference=dE_ij",
    ),
    "the other carrier": (
        NO_ENERGIES.assign(HOMO=-5.5 + E, LUMO=E - 2),
        PAIRS.assign(orbital="LUMO"),
        {},
        'carrier_type="electron"',
        "--carrier-type electron",
    ),
    "a difference beside energies": (
        SITES,
        PAIRS.assign(energy_difference=NOISE),
        {},
        'columns={"energy_difference": None}',
        "--column energy_difference=none",
    ),
    "E_total": (
        SITES.assign(energy=E / 2, E_total=E),
        PAIRS,
        {},
        'columns={"energy": "E_total"}',
        "--column energy=E_total",
    ),
    "J_corrected": (
        SITES,
        PAIRS.assign(J=3 * PAIRS["J"], J_corrected=PAIRS["J"]),
        {},
        'columns={"coupling": "J_corrected"}',
        "--column coupling=J_corrected",
    ),
    "lambda_env": (
        SITES,
        PAIRS.assign(lam=0.15, lambda_env=0.05),
        {},
        'columns={"outer_reorganization": "lambda_env"}',
        "--column outer_reorganization=lambda_env",
    ),
    "other rates": (
        SITES,
        pd.concat([PAIRS, PAIRS.assign(i=PAIRS["j"], j=PAIRS["i"])]).assign(rate=1e9),
        {},
        'columns={"rate": None}',
        "--column rate=none",
    ),
    "two equal claims": (
        SITES,
        PAIRS.assign(V=2 * PAIRS["J"]).rename(columns={"J": "coupling"}),
        {},
        'columns={"coupling": "coupling"}',
        "--column coupling=coupling",
    ),
}


@pytest.mark.parametrize("name", DOUBTS)
def test_the_option_that_is_shown_gives_the_film_that_was_meant(name, capsys):
    sites, pairs, options, keyword, flag, *meant = DOUBTS[name]
    *right_tables, right_options = meant or (SITES, PAIRS, {})
    right = close(rates_of(nxgrw.from_pandas(*right_tables, box=4, **right_options)), 1e-6)
    files = saved(sites, pairs)
    options = {"box": 4} | options

    with pytest.raises(nxgrw.InputError, match=re.escape(keyword)) as refusal:
        in_python(files, options)
    assert "--" not in str(refusal.value)
    assert rates_of(in_python(files, options, [keyword])) == right

    assert main(["tof", *files, *as_flags(options)]) == 2
    printed, said = capsys.readouterr()
    assert (printed, said.count("\n")) == ("", 1)
    assert flag in said
    assert keyword not in said
    assert rates_of(by_command(files, options, [flag])) == right
    assert capsys.readouterr().err == ""

    assert main(["info", *files, *as_flags(options), "--json"]) == 0
    assert any(flag in text for text in json.loads(capsys.readouterr().out)["suspicious"])
    assert any(
        keyword in text for text in nxgrw.describe(nxgrw.Film(files, **options))["suspicious"]
    )


def test_all_doubts_come_in_one_error_and_one_more_try_settles_them():
    sites = IN_ANGSTROM.assign(energy=1e3 * E)
    pairs = PAIRS.assign(J=1e3 * PAIRS["J"], lam=0.2 / HARTREE, Hab=NOISE)
    files = saved(sites, pairs)
    with pytest.raises(nxgrw.InputError, match=r"^5 things") as refusal:
        in_python(files, {"box": 40})
    lines = str(refusal.value).splitlines()[1:]
    remedies = [re.findall(r"\w+={.*?}", line)[-1 if "Hab" in line else 0] for line in lines]
    remedies += re.findall(r'box=".*?"', str(refusal.value))
    G = in_python(files, {"box": 40}, remedies)
    assert rates_of(G) == close(rates_of(nxgrw.from_pandas(SITES, PAIRS, box=4)), 1e-9)


def test_an_error_names_the_doubts_before_it():
    files = saved("in meV\n" + SITES.to_csv(index=False), PAIRS.assign(i=PAIRS["i"] + 100))
    with pytest.raises(nxgrw.InputError, match=r"(?s)mentions meV.*unknown site id"):
        nxgrw.read_tables(*files, box=4)


def test_a_sweep_refuses_before_it_stores_a_row(tmp_path):
    film = nxgrw.Film(saved(SITES, PAIRS.assign(J=1e3 * PAIRS["J"])), box=4)
    with pytest.raises(nxgrw.InputError, match="couplings would reach"):
        nxgrw.sweep(film, field=5e7, output="rows.csv")
    assert not (tmp_path / "rows.csv").exists()


@pytest.mark.parametrize(
    ("header", "energies", "failed"),
    [
        ("energy", 5.5 + E, [7]),
        ("HOMO", -5.5 - E, [7, 20]),
        ("HOMO", np.full(64, -5.5), list(range(3, 60))),
        ("LUMO", -1.2 + E, [7]),
        ("energy", E - 0.3, list(range(7, 39))),
    ],
)
@pytest.mark.filterwarnings(UNDERFLOW)
def test_the_energies_of_failed_jobs(header, energies, failed):
    is_failed = SITES["id"].isin(failed)
    sites = NO_ENERGIES.assign(**{header: np.where(is_failed, 0, energies)})
    with pytest.raises(nxgrw.InputError, match=rf"^[^(]* {len(failed)} of .*\(site {failed[0]}\b"):
        nxgrw.from_pandas(sites, PAIRS, box=4)
    G = nxgrw.from_pandas(sites.assign(species=np.where(is_failed, "own", "host")), PAIRS, box=4)
    assert G.nodes[failed[0]]["energy"] == 0
    assert len(nxgrw.from_pandas(sites, PAIRS, box=4, sigma=0.1, seed=0)) == 64


def test_drawn_energies_settle_no_doubt_about_a_blends_levels():
    sites = SITES.assign(energy=1e3 * E, species=["a", "b"] * 32)
    with pytest.raises(nxgrw.InputError, match="site energies would spread"):
        nxgrw.from_pandas(sites, PAIRS, box=4, sigma=0.1, seed=0)


@pytest.mark.parametrize(("header", "factor"), [("J", 1), ("J (eV)", 1), ("J (meV)", 1e3)])
def test_a_coupling_that_marks_a_failed_job_in_any_unit(header, factor):
    pairs = PAIRS.drop(columns="J").assign(
        **{header: (factor * PAIRS["J"]).mask(PAIRS.index == 1, -1)}
    )
    with pytest.raises(nxgrw.InputError, match=r"has -1 for the pair 0, 12 .* failed job"):
        nxgrw.from_pandas(SITES, pairs, box=4)


def test_a_site_that_is_paired_with_itself_and_no_image():
    pairs = pd.concat([PAIRS, PAIRS.head(1).assign(j=0)])
    with pytest.raises(nxgrw.InputError, match=r"joins a site to itself.*na, nb, nc"):
        nxgrw.from_pandas(SITES, pairs, box=4)


TRAP = SITES["id"] == 7
ORDINARY = {
    "a trap of 5 σ": (SITES.assign(energy=(1.9 * E).mask(TRAP, -0.95)), PAIRS),
    "measured from that trap": (SITES.assign(energy=(E + 0.5).mask(TRAP, 0)), PAIRS),
    "an ordered host with traps": (
        SITES.assign(energy=np.where(SITES["id"] % 5, 0, E - 0.4)),
        PAIRS,
    ),
    "an unlabelled blend": (SITES.assign(energy=np.where(SITES["id"] % 2, 5.5, 6.5) + E), PAIRS),
    "two levels": (SITES.assign(energy=np.where(SITES["id"] % 9, 1.0, 0.0)), PAIRS),
    "a wide blend": (SITES.assign(energy=E + [0, 2.5] * 32, species=["a", "b"] * 32), PAIRS),
    "rounded energies": (SITES.assign(energy=E.round(1)), PAIRS),
    "a small λ": (SITES, PAIRS.assign(lam=0.035)),
    "a tiny λ with its unit": (SITES, PAIRS.drop(columns="lam").assign(**{"λ (meV)": 15})),
    "a polymer": (SITES, PAIRS.drop(columns="J").assign(**{"J (eV)": 1.8 * np.sin(PAIRS.index)})),
    "errors": (
        SITES.assign(E_err=E**2, energy_std=E**2),
        PAIRS.assign(J_err=NOISE, dlambda_sd=NOISE),
    ),
    "an error with a unit": (SITES, PAIRS.assign(**{"± (meV)": NOISE, "Jerror": NOISE})),
    "other levels": (
        NO_ENERGIES.assign(**{"HOMO": -5.5 - E, "HOMO-1": -6 + E, "gap (eV)": 3 + E}),
        PAIRS,
    ),
    "a copy": (
        SITES.assign(HOMO=-5.5 - E),
        PAIRS.assign(J_abs=PAIRS["J"], J_sq_eV2=PAIRS["J"] ** 2),
    ),
    "the parts of a sum": (SITES.assign(E_el=1.5 * E, E_pol=-0.5 * E - 1), PAIRS),
    "a column of zeros": (SITES.assign(E_ext=0.0), PAIRS.assign(lambda_env=0.0)),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_correct_but_unusual_tables_are_read_in_silence(name):
    G = nxgrw.read_tables(*saved(*ORDINARY[name]), box=4)
    assert (len(G), nxgrw.describe(G)["caveats"]) == (64, [])


def test_a_dimerised_chain_with_one_second_neighbour():
    sites = pd.DataFrame(
        {"id": range(60), "x": np.cumsum([0.35, 0.75] * 30), "y": 0, "z": 0, "E": 0}
    )
    pairs = pd.DataFrame({"i": range(59), "j": range(1, 60), "J": ([0.01, 0.2] * 30)[:59]})
    pairs.loc[59] = 10, 12, 0.001
    G = nxgrw.from_pandas(sites, pairs, reorganization=0.1)
    assert G.size() == 120


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.filterwarnings(UNDERFLOW)
def test_a_table_that_we_wrote_is_never_refused(suffix):
    sites = IN_ANGSTROM.assign(energy=(5500 + 1e3 * E).mask(TRAP, 0), E_total=E)
    pairs = PAIRS.assign(J=1e3 * PAIRS["J"], lam=1e3, Hab=NOISE)
    units = {"length": "nm", "energy": "eV"}
    columns = {"own_energy": "energy", "coupling": "J"}
    G = nxgrw.from_pandas(sites.assign(species=TRAP), pairs, box=40, units=units, columns=columns)
    nx.set_node_attributes(G, "one", "species")
    nxgrw.write_tables(G, f"s.{suffix}", f"p.{suffix}")
    assert_same_graph(nxgrw.read_tables(f"s.{suffix}", f"p.{suffix}"), G)


@pytest.mark.slow
def test_the_real_polymer_film(shared, capsys):
    columns = "id=0 x=1 y=2 z=3 homo=5 i=0 j=1 coupling=6"
    words = [str(shared / "data" / "p3ht" / name) for name in ("singles.csv", "pairs.csv")]
    words += [f"--column={entry}" for entry in columns.split()]
    words += ["--unit=length=angstrom", "--box=85.18963A", "--reorganization=0.3063", "--json"]
    assert main(["steady", *words]) == 2
    assert "--unit coupling=eV" in capsys.readouterr().err
    assert main(["steady", *words, "--unit=coupling=eV"]) == 0
    tensor = json.loads(capsys.readouterr().out)["mobility_tensor"]
    assert np.trace(tensor) / 3 == close(1.241918e-10, 1e-5)


@pytest.mark.parametrize("copies", [(1, 1, 1), (2, 1, 1)])
def test_a_computed_coupling_of_zero_stays_known(copies):
    is_zero = PAIRS.index % 4 == 0
    known = PAIRS.assign(J=PAIRS["J"].mask(is_zero, 0))[PAIRS.index % 7 > 0]
    G = nxgrw.from_pandas(SITES, known, box=4)
    assert G.size() == 2 * (known["J"] > 0).sum()
    nxgrw.write_tables(nxgrw.repeat(G, copies), "s.csv", "p.csv")
    film = nxgrw.estimate_couplings(nxgrw.read_tables("s.csv", "p.csv"), cutoff=1.1, seed=0)
    estimated = sum(1 for *_, mark in film.edges(data="estimated") if mark)
    assert estimated == 2 * copies[0] * (len(PAIRS) - len(known))


def test_a_named_column_is_found_in_each_table_of_pairs_whatever_its_unit():
    first = PAIRS[:100].rename(columns={"J": "t"})
    second = PAIRS[100:].drop(columns="J").assign(**{"t (meV)": 1e3 * PAIRS["J"]})
    G = nxgrw.from_pandas(SITES, [first, second], box=4, columns={"coupling": "t"})
    assert rates_of(G) == close(rates_of(nxgrw.from_pandas(SITES, PAIRS, box=4)), 1e-12)


@pytest.mark.parametrize(("stored", "coupling"), [("", None), ("0", None), ("0.02", 0.02)])
def test_a_formula_that_was_never_calculated(stored, coupling):
    book = openpyxl.Workbook()
    for row in [list(PAIRS), *PAIRS.to_numpy().tolist()]:
        book.active.append(row)
    book.active["C3"] = "=2*0.01"
    book.save("written.xlsx")
    with zipfile.ZipFile("written.xlsx") as written, zipfile.ZipFile("pairs.xlsx", "w") as changed:
        for name in written.namelist():
            result = f"</f><v>{stored}</v>".encode()
            changed.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", result, written.read(name)))
    options = {"box": 4, "estimate_couplings": True, "seed": 0}
    if coupling:
        G = nxgrw.read_tables(saved()[0], "pairs.xlsx", **options)
        assert G.edges[0, 12]["coupling"] == coupling
        return
    with pytest.raises(nxgrw.InputError, match="the cell C3 was never calculated"):
        nxgrw.read_tables(saved()[0], "pairs.xlsx", **options)


@pytest.mark.parametrize("name", ["parallel_rates.csv", "generator_rows.csv"])
def test_rates_alone_add_and_a_generators_diagonal_is_no_arc(cases, name):
    G = nxgrw.read_tables(cases / "chains" / "sites.csv", cases / "chains" / name)
    assert nxgrw.time_of_flight(G).tau == close(1.25, 1e-9)


def test_a_diagonal_that_is_no_generators_is_refused(cases):
    rows = pd.read_csv(cases / "chains" / "generator_rows.csv")
    with pytest.raises(nxgrw.InputError, match="transposed: swap i and j"):
        nxgrw.from_pandas(None, rows.assign(i=rows["j"], j=rows["i"]))
    with pytest.raises(nxgrw.InputError, match=r"row 0.*not minus the sum .* this site$"):
        nxgrw.from_pandas(None, rows.replace(-4, -5))


@pytest.mark.parametrize(
    ("encoding", "stated"),
    [
        ("utf-8", None),
        ("utf-8-sig", None),
        ("utf-16", None),
        ("cp1252", None),
        ("utf-16-be", "utf-16-be"),
        ("cp850", "cp850"),
        ("utf-16", "cp850"),
    ],
)
def test_encodings(encoding, stated, tmp_path):
    _, pairs = saved()
    sites = IN_ANGSTROM.rename(columns={axis: f"{axis} [Å]" for axis in "xyz"})
    sites.to_csv("sites.csv", index=False, encoding=encoding)
    PAIRS.to_csv(pairs, index=False, encoding=encoding)
    G = nxgrw.read_tables("sites.csv", pairs, box=4, encoding=stated)
    assert rates_of(G) == close(rates_of(nxgrw.from_pandas(SITES, PAIRS, box=4)), 1e-9)


@pytest.mark.parametrize(
    ("encoding", "stated"),
    [("utf-16-le", None), ("shift_jis", None), ("cp1251", None), ("cp1251", "utf-8")],
)
def test_any_other_encoding_gets_a_message_that_names_the_option(encoding, stated, capfd):
    _, pairs = saved()
    SITES.assign(species="Ял").to_csv("sites.csv", index=False, encoding=encoding)
    with pytest.raises((nxgrw.InputError, nxgrw.DataWarning), match="encoding="):
        nxgrw.read_tables("sites.csv", pairs, box=4, encoding=stated)
    PAIRS.to_csv(pairs, index=False, encoding=encoding)
    G = nxgrw.read_tables("sites.csv", pairs, box=4, encoding=encoding)
    assert G.nodes[0]["species"] == "Ял"
    assert capfd.readouterr() == ("", "")
