import gzip
import io
import re
from unittest import mock

import networkx as nx
import pandas as pd
import pytest

import nxgrw
from nxgrw._io.tables import delimited
from tests.helpers import assert_same_graph, close, disordered, rates_of

SITES = (
    "id,x,y,z,energy,role\n"
    "0,0.0,0.0,0.0,0.05,source\n1,0.8,0.1,0.0,-0.02,bulk\n2,1.6,0.0,0.25,0.0,sink\n"
)
PAIRS = "i,j,coupling,reorganization\n0,1,0.01,0.2\n1,2,0.002,0.25\n"


@pytest.fixture
def read(tmp_path):
    def read_texts(sites=SITES, pairs=PAIRS, **options):
        paths = []
        for name, content in (("sites.csv", sites), ("pairs.csv", pairs)):
            paths.append(content and tmp_path / name)
            if content:
                paths[-1].write_bytes(content if isinstance(content, bytes) else content.encode())
        return nxgrw.read_tables(*paths, **options)

    return read_texts


def test_the_clean_tables(read):
    G = read()
    assert G.nodes[1] == {"x": 0.8, "y": 0.1, "z": 0.0, "energy": -0.02, "role": "bulk"}
    assert G.edges[2, 1] == pytest.approx(
        {
            "coupling": 0.002,
            "reorganization": 0.25,
            "dx": -0.8,
            "dy": 0.1,
            "dz": -0.25,
            "rate": nxgrw.Marcus()(-0.02, 0.002, 0.25, 300),
        }
    )


def as_binary(write):
    def convert(text):
        buffer = io.BytesIO()
        write(pd.read_csv(io.StringIO(text)), buffer)
        return buffer.getvalue()

    return convert


SAVED = {
    "semicolons and decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda t: re.sub(r"(-?\d)\.(\d+)", r'"\1,\2"', t),
    "tabs": lambda t: t.replace(",", "\t"),
    "whitespace": lambda t: "  " + t.replace(",", "   "),
    "savetxt header": lambda t: "# " + t.replace(",", " "),
    "padded": lambda t: t.replace(",", " , "),
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "windows line ends": lambda t: t.replace("\n", "\r\n"),
    "old mac line ends": lambda t: t.replace("\n", "\r"),
    "title in a code page": lambda t: ("Résultats, série 2\n\n" + t).encode("cp1252"),
    "comments and empty rows": lambda t: t.replace("\n", "\n# note, here\n,,,\n\n"),
    "trailing delimiters": lambda t: t.replace("\n", ",,\n"),
    "upper case": str.upper,
    "fortran": lambda t: re.sub(r"\d\.\d+", lambda m: f"{float(m[0]):.6E}".replace("E", "D"), t),
    "typographic minus": lambda t: t.replace("-", "−"),
    "float ids": lambda t: re.sub(r"(?m)^(\d),", r"\1.0,", t),
    "pandas index": lambda t: pd.read_csv(io.StringIO(t)).to_csv(),
    "gzip": lambda t: gzip.compress(t.encode()),
    "xlsx": as_binary(lambda frame, buffer: frame.to_excel(buffer, index=False, startrow=2)),
    "parquet": as_binary(pd.DataFrame.to_parquet),
}


@pytest.mark.parametrize("saved", SAVED)
def test_tables_as_people_save_them(read, saved):
    assert_same_graph(read(SAVED[saved](SITES), SAVED[saved](PAIRS)), read())


@pytest.mark.parametrize(
    ("pairs", "options"),
    [
        ("i,j,J,λ\n0,1,0.01,0.2\n1,2,-0.002,0.25", {}),
        ("I,J,J,LAMBDA\n0,1,0.01,0.2\n1,2,0.002,0.25", {}),
        ("J,i,j,lambda\n0.01,0,1,0.2\n0.002,1,2,0.25", {}),
        ("site1,site2,J2,lambda\n0,1,1e-4,0.2\n1,2,4e-6,0.25", {}),
        ("site1 site2 J (meV) lambda [meV]\n0 1 10 200\n1 2 2 250", {}),
        ("i,j,|J|² (meV²),reorg_meV\n0,1,100,200\n1,2,4,250", {}),
        ("I,J,J IN MEV,LAMBDA (IN MEV)\n0,1,10,200\n1,2,2,250", {}),
        ("i,j,J_in_meV,lambda\n0,1,10,0.2\n1,2,2,0.25", {}),
        ("i,j,J/meV,lambda\n0,1,10,0.2\n1,2,2,0.25", {}),
        ("i,j,J,lambda\n-,-,meV,eV\n0,1,10,0.2\n1,2,2,0.25", {}),
        ("i,j,J,lambda\n0,1,10,200\n1,2,2,250", {"units": {"energy": "meV"}}),
        (
            "a,b,t (meV),lambda\n0,1,10,0.2\n1,2,2,0.25",
            {"columns": {"i": "a", "j": "b", "coupling": "t"}},
        ),
        ("i,j,J,lambda\n0,1,0.01,0.2\n1,0,0.01,0.2\n2,1,0.002,0.25\n0,2,0,0", {}),
        ("i,j,J,λ\n0,1,0.01,0.2\n1,2,0.002,0.25".encode("cp1253"), {"encoding": "cp1253"}),
    ],
)
def test_names_and_units_of_pairs(read, pairs, options):
    assert rates_of(
        read(SITES.replace("energy", "ε (eV)").encode("utf-16"), pairs, **options)
    ) == close(rates_of(read()), 1e-12)


@pytest.mark.parametrize(
    ("length", "nm", "energy", "ev"),
    [("Å", 0.1, "meV", 1e-3), ("bohr", 0.0529177210544, "hartree", 27.211386246)],
)
def test_units_of_sites(read, length, nm, energy, ev):
    sites = pd.read_csv(io.StringIO(SITES))
    sites[["x", "y", "z"]] /= nm
    sites["energy"] /= ev
    sites.columns = ["ID", *(f"{axis} [{length}]" for axis in "xyz"), f"eps ({energy})", "Role"]
    assert_same_graph(read(sites.to_csv(index=False).encode("cp1252")), read(), 1e-8)


@pytest.mark.parametrize("ids", [(1, 2, 3), ("NA", "007", "7"), ("m-1", "=b", "ü")])
def test_ids_from_one_or_as_text(read, ids):
    sites = re.sub(r"(?m)^(\d),", lambda m: f"{ids[int(m[1])]},", SITES)
    pairs = re.sub(r"(?m)^(\d),(\d),", lambda m: f"{ids[int(m[1])]},{ids[int(m[2])]},", PAIRS)
    assert_same_graph(read(sites, pairs), nx.relabel_nodes(read(), dict(enumerate(ids))))


def test_sites_without_ids_or_header(read):
    bare = re.sub(r"(?m)^\w+,", "", SITES)
    assert list(read(bare)) == [0, 1, 2]
    assert list(read(bare, "i,j,J,lambda\n1,2,0.01,0.2\n2,3,0.01,0.2")) == [1, 2, 3]
    G = read(None, "# no header\n0 1 5.0\n1 0 2.0\n", columns={"i": 0, "j": 1, "rate": 2})
    assert rates_of(G) == {(0, 1): 5.0, (1, 0): 2.0}


def test_reorganization_for_all_or_by_site(read):
    pairs = "i,j,J\n0,1,0.01\n1,2,0.002"
    assert read(SITES, pairs, reorganization=0.3).edges[0, 1]["reorganization"] == 0.3
    sites = "id,x,y,z,energy,lambda\n0,0,0,0,0,0.1\n1,1,0,0,0,0.3\n2,2,0,0,0,0.3"
    assert read(sites, pairs).edges[0, 1]["reorganization"] == 0.2


def test_rates_alone(read):
    assert rates_of(read(None, "i,j,rate\na,b,1\nb,a,2\nb,c,3")) == {
        ("a", "b"): 1,
        ("b", "a"): 2,
        ("b", "c"): 3,
    }
    assert rates_of(read(None, "i,j,rate\na,b,1", directed=True)) == {("a", "b"): 1}
    assert rates_of(read(None, "i,j,rate\na,b,1", directed=False)) == {("a", "b"): 1, ("b", "a"): 1}
    with pytest.raises(nxgrw.InputError, match="lists every pair once"):
        read(None, "i,j,rate\na,b,1")


@pytest.mark.parametrize(
    ("sites", "pairs", "message"),
    [
        (SITES, PAIRS + "\n0,1,0.02,0.2", "row 5: the pair 0, 1 is a duplicate of row 2"),
        (SITES, PAIRS + "2,9,0.02,0.2", "row 4, column 'j': unknown site id 9"),
        (SITES, PAIRS + "#N/A,2,0.02,0.2", "row 4, column 'i': unknown site id '#N/A'"),
        (SITES, PAIRS + "0,2,,0.2", "row 4, column 'coupling': the cell is empty"),
        (SITES, PAIRS + "0,2,0.01", "row 4, column 'reorganization': the cell is empty"),
        (SITES, PAIRS + ",2,0.01,0.2", "row 4, column 'i': the cell is empty"),
        (SITES, PAIRS + "0,2,0,01,0,2", "row 4: 6 cells"),
        (SITES, PAIRS + "0,2,1_0,0.2", "'1_0' is not a number"),
        (SITES, PAIRS + "0,2,0.01,-0.2", "row 4.*must be positive"),
        (SITES, "i j J lambda\n0 1 0.2", "row 2: 3 cells"),
        (SITES, "i,j,J2,lambda\n0,1,-1e-4,0.2", "negative"),
        (SITES, "i,j,J,J2,lambda\n0,1,0.01,0.01,0.2", "contradicts"),
        (SITES, "i,j,J (eV^2),lambda\n0,1,1e-4,0.2", "call it J2"),
        (SITES, "i,j,J (furlong),lambda\n0,1,1,0.2", "unknown energy unit 'furlong'"),
        (SITES, "i,j,J,coupling,lambda\n0,1,0.01,0.01,0.2", "could each be"),
        (SITES, "i,j,strength,lambda\n0,1,0.01,0.2", "no column for the coupling"),
        (SITES, "i,j,J\n0,1,0.01", "no column for λ"),
        (SITES, "i;j;J;lambda\n0;1;0,01;0.2", "another decimal mark"),
        (SITES, "i;j;J (meV);lambda (meV)\n0;1;1,234;200", "decimals or thousands"),
        (
            SITES,
            "i,j,J,lambda,dx,dy,dz\n0,1,.01,.2,.8,.1,0\n1,0,.01,.2,.8,.1,0",
            "row 3.*contradicts row 2",
        ),
        (SITES, "i,j,J,lambda,dx,dy,dz\n0,1,.01,.2,-.8,-.1,0", "row 2.*do not lead"),
        (SITES, "i,j,J,lambda\n", "no couplings"),
        (SITES, "0,1,0.01,0.2", "no header"),
        (SITES, "from here to there " * 20, "no header"),
        (SITES, b"\x00\x01\x02\x03\xff" * 9, "neither text"),
        (SITES, gzip.compress(PAIRS.encode(), mtime=0)[:-12], "truncated"),
        (SITES, None, "only sites"),
        (SITES.replace("-0.02", "nan"), PAIRS, "row 3, column 'energy'.*NaN"),
        (SITES + "Total,2.4,0.1,0.25,0.03,", PAIRS, "row 5.*summary"),
        (SITES.replace("bulk", "drain"), PAIRS, "row 3.*'drain'"),
        (SITES + "1,5,5,5,0,bulk", PAIRS, "row 5.*duplicate id 1, first in row 3"),
        (SITES.replace("x,", "x (Å),"), PAIRS, "only some"),
        (SITES.replace("energy", "level"), PAIRS, "no energy, only 'level'.*columns="),
    ],
)
def test_refusals(read, sites, pairs, message):
    with pytest.raises(nxgrw.InputError, match=message):
        read(sites, pairs)


@pytest.mark.parametrize(
    ("sites", "pairs", "message"),
    [
        (SITES, PAIRS + "1,0,0.011,0.2", "pairs.csv: the arc 0 → 1.*their mean is used"),
        (
            SITES.replace("role", "species").replace("bulk", "é").encode("cp1252"),
            PAIRS,
            "Windows-1252",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*too small for a double")
def test_warnings(read, sites, pairs, message):
    with pytest.warns(nxgrw.DataWarning, match=message):
        read(sites, pairs)


@pytest.mark.parametrize(
    "columns",
    [
        ["i", "j", "coupling", "reorganization"],
        ["i", "j", "coupling", "reorganization", "dx", "dy", "dz"],
    ],
)
@pytest.mark.parametrize("side", [4, 8])
def test_pairs_that_wrap_need_their_box(columns, side):
    G = disordered((5, side, side), field=5e7)
    sites, pairs = nxgrw.to_pandas(G)
    pairs = pairs.loc[pairs["i"] < pairs["j"], columns]
    sites.attrs = pairs.attrs = {}
    for box in (None, (50, 10 * side, 10 * side)):
        with pytest.raises(nxgrw.InputError, match=r"row \d+.*wrap.*box"):
            nxgrw.from_pandas(sites, pairs, box=box)
    H = nxgrw.from_pandas(sites, pairs, box=(5, side, side))
    nxgrw.set_rates(H, field=5e7)
    assert nxgrw.time_of_flight(H).mobility == close(nxgrw.time_of_flight(G).mobility, 1e-10)


def decorated():
    G = disordered((3, 3, 3), field=(1e7, 2e7, 0), temperature=250, law=nxgrw.MillerAbrahams(2e12))
    G = nx.relabel_nodes(
        G,
        dict(enumerate(["=1+1", "#2", " 3", "007", "'q", 'a,"b"\nc', "NA"]))
        | {n: str(n) for n in range(7, 27)},
    )
    G.remove_edge("7", "8")
    G.graph.update(note="5", batch=5, text='a,b;"c"')
    G.nodes["9"].update(species="@host", charge=1, flagged=True, type="-", E=0.25)
    G.edges["8", "7"].update(label="1.50", weight=0.1)
    return G


@pytest.mark.parametrize("suffix", [".csv", ".tsv.gz", ".parquet", None])
def test_round_trips_lose_nothing(tmp_path, suffix):
    G = decorated()
    if suffix is None:
        H = nxgrw.from_pandas(*nxgrw.to_pandas(G))
    else:
        paths = tmp_path / f"sites{suffix}", tmp_path / f"pairs{suffix}"
        nxgrw.write_tables(G, *paths)
        H = nxgrw.read_tables(*paths)
    assert nx.utils.graphs_equal(G, H)
    assert type(H.nodes["9"]["charge"]) is int


def test_text_is_not_written_as_a_formula(tmp_path):
    nxgrw.write_tables(decorated(), tmp_path / "s.csv", tmp_path / "p.csv")
    assert '"\'=1+1"' in (tmp_path / "s.csv").read_text()


def test_frames_are_not_changed_and_edits_are_not_lost_silently():
    sites, pairs = nxgrw.to_pandas(disordered())
    sites.loc[20, "energy"] -= 0.2
    before = sites.copy()
    stale = nxgrw.from_pandas(sites, pairs)
    with pytest.raises(nxgrw.InputError, match="rates do not follow"):
        nxgrw.time_of_flight(stale)
    pd.testing.assert_frame_equal(sites, before)
    fresh = nxgrw.from_pandas(sites.set_index("id"), pairs.drop(columns="rate"))
    assert fresh.out_degree(20, "rate") < stale.out_degree(20, "rate")


def test_frames_that_were_edited_obey_the_usual_rules():
    G = disordered(field=5e7)
    sites, pairs = nxgrw.to_pandas(G)
    once = pairs[pairs["i"] < pairs["j"]]
    for edited in (
        once,
        once[["i", "j", "coupling", "reorganization"]].rename(columns={"coupling": "J"}),
    ):
        assert_same_graph(nxgrw.from_pandas(sites, edited), G, 1e-12)
    with pytest.raises(nxgrw.InputError, match="duplicate"):
        nxgrw.from_pandas(sites, pd.concat([pairs, pairs[:1]]))
    with pytest.raises(nxgrw.InputError, match="only one direction"):
        nxgrw.from_pandas(sites, once.assign(rate=1.0))


def test_parallel_arcs_and_any_nodes_survive_data_frames():
    G = nx.MultiDiGraph(
        [((0, 1), "b", {"rate": 1.0}), ((0, 1), "b", {"rate": 2.0}), ("b", 3, {"rate": 0.0})]
    )
    assert list(nxgrw.from_pandas(*nxgrw.to_pandas(G)).edges(data=True)) == list(G.edges(data=True))


def test_a_later_format_is_refused(read):
    with pytest.raises(nxgrw.InputError, match="format version 2"):
        read("# nxgrw: format_version = 2\n" + SITES)


@pytest.mark.parametrize("saved", ["tabs", "gzip", "xlsx", "parquet"])
def test_the_size_limit(read, monkeypatch, saved):
    monkeypatch.setattr("nxgrw._io.content.MOST_BYTES", 20_000)
    with pytest.raises(nxgrw.TooLargeError, match="size limit"):
        read(SITES, SAVED[saved](PAIRS + "0,1,0.01,0.2\n" * 2000))


def long_chain(delimiter=",", count=400):
    sites = [("id", "x", "y", "z", "energy", "species", "batch")]
    sites += [
        (f"{k:04}", 0.8 * k, 0.0, 0.0, 0.01 * (k % 7), f"1.{k % 2}0", k % 3) for k in range(count)
    ]
    pairs = [("i", "j", "coupling", "reorganization")]
    pairs += [(f"{k:04}", f"{k + 1:04}", 1 / (90 + k), 0.2) for k in range(count - 1)]
    return [
        "".join(delimiter.join(map(str, row)) + "\n" for row in rows) for rows in (sites, pairs)
    ]


@pytest.mark.parametrize("delimiter", [",", ", ", ";", "\t", "  ", " | "])
@pytest.mark.parametrize("late", ["", "\n", "# a remark\n", "#1,2,0.5,0.2\n"])
def test_a_long_table_reads_as_it_does_row_by_row(read, delimiter, late, monkeypatch):
    sites, pairs = long_chain(delimiter)
    pairs = pairs.replace("\n0390", f"\n{late}0390")
    parse = mock.Mock(wraps=delimited.np.loadtxt)
    monkeypatch.setattr(delimited.np, "loadtxt", parse)
    quick = read(sites, pairs)
    assert parse.call_count == (1 if late else 2)
    monkeypatch.setattr(delimited, "_FIRST_ROWS", 10**6)
    assert_same_graph(quick, read(sites, pairs))


@pytest.mark.parametrize(
    ("cell", "options", "words"),
    [
        ("nan", {}, "row 392, column 'coupling': the cell is empty or NaN"),
        ("1_0", {}, "row 392, column 'coupling': '1_0' is not a number"),
        ("0.002", {"decimal": ","}, "row 2, .* has another decimal mark"),
    ],
)
def test_a_fault_late_in_a_long_table_is_named(read, cell, options, words):
    sites, pairs = long_chain(";")
    with pytest.raises(nxgrw.InputError, match=words):
        read(sites, pairs.replace(str(1 / 480), cell), **options)
