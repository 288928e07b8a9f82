"""Tables that have only some of the couplings, and several tables of pairs."""

import numpy as np
import pandas as pd
import pytest

import nxgrw
from nxgrw._cli.main import main
from tests.helpers import close, disordered

BOX = (5, 4, 4)


@pytest.fixture
def tables():
    sites, arcs = nxgrw.to_pandas(disordered(BOX, periodic=True))
    pairs = arcs.loc[arcs["i"] < arcs["j"], ["i", "j", "coupling", "reorganization"]]
    sites = sites[["id", "x", "y", "z", "energy"]]
    return (pd.DataFrame(frame.to_dict("list")) for frame in (sites, pairs))


def estimated(G):
    return {(i, j) for i, j, mark in G.edges(data="estimated") if mark and i < j}


def ends(pairs):
    return set(zip(pairs["i"], pairs["j"], strict=True))


@pytest.mark.parametrize("gap", ["", "NaN", "#N/A"])
def test_empty_cells_are_estimated_only_when_asked(tables, gap, tmp_path):
    sites, pairs = tables
    pairs.loc[100:, ["coupling", "reorganization"]] = np.nan
    files = tmp_path / "sites.csv", tmp_path / "pairs.csv"
    for frame, file in zip((sites, pairs), files, strict=True):
        frame.to_csv(file, index=False, na_rep=gap)
    with pytest.raises(
        nxgrw.InputError, match=r"row 102, column 'coupling'.*estimate_couplings=True"
    ):
        nxgrw.read_tables(*files, box=BOX)
    G = nxgrw.read_tables(*files, box=BOX, estimate_couplings=True, seed=0)
    assert estimated(G) == ends(pairs[100:])
    assert {value for *_, value in G.edges(data="reorganization")} == {0.23}


def test_a_cutoff_adds_pairs_and_a_known_zero_stays(tables):
    sites, pairs = tables
    known = pairs[:100].copy()
    known.loc[0, "coupling"] = 0.0
    known.loc[1, "coupling"] = np.nan
    before = known.copy()
    with pytest.raises(nxgrw.InputError, match="estimate_couplings=True"):
        nxgrw.from_pandas(sites, known[2:], box=BOX, cutoff=1.5)
    G = nxgrw.from_pandas(sites, known, box=BOX, cutoff=1.5, estimate_couplings=True, seed=0)
    assert estimated(G) == ends(pairs[100:]) | ends(pairs[1:2])
    assert G[known["i"][0]][known["j"][0]]["rate"] == 0
    assert known.equals(before)


def test_new_pairs_take_their_lambda_from_the_sites(tables):
    sites, pairs = tables
    sites["reorganization"] = 0.2 + sites["id"] / 1000
    options = {"box": BOX, "cutoff": 1.5, "estimate_couplings": True}
    G = nxgrw.from_pandas(sites, pairs[:100].drop(columns="reorganization"), **options)
    for i, j, value in G.edges(data="reorganization"):
        assert value == close(0.2 + (i + j) / 2000, 1e-12)


def test_several_tables_of_pairs_are_one(tables):
    sites, pairs = tables
    whole = nxgrw.steady_state(nxgrw.from_pandas(sites, pairs, box=BOX)).mobility_tensor
    # They overlap, and the second has other headers, another unit and its pairs turned round.
    first = pairs[:400]
    second = pairs[300:].rename(columns={"i": "j", "j": "i"})
    second = second.assign(**{"mine (meV)": 1000 * second.pop("coupling")})
    options = {"box": BOX, "columns": {"coupling": "mine (meV)"}}
    G = nxgrw.from_pandas(sites, [first, second], **options)
    assert G.size() == 2 * len(pairs)
    assert np.trace(nxgrw.steady_state(G).mobility_tensor) == close(np.trace(whole), 1e-6)

    pending = first.assign(coupling=first["coupling"].where(first.index < 290))
    G = nxgrw.from_pandas(sites, [pending, second], estimate_couplings=True, **options)
    assert estimated(G) == ends(pairs[290:300])
    for other in (0.02, 0.0):
        with pytest.raises(nxgrw.InputError, match="different couplings"):
            nxgrw.from_pandas(sites, [first.assign(coupling=other), second], **options)


def test_the_command_takes_the_tables_in_any_order(tables, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sites, pairs = tables
    for name, frame in {"s": sites, "a": pairs[::6], "b": pairs[1::6]}.items():
        frame.to_csv(f"{name}.csv", index=False)
    line = "info a.csv s.csv b.csv --box 5,4,4"
    assert main(line.split()) == 0
    assert "--estimate-couplings" in capsys.readouterr().out
    assert main(f"{line} --cutoff 1.5 --estimate-couplings".split()) == 0
    assert "240 known, and 480 estimated" in capsys.readouterr().out
    sites.to_csv("t.csv", index=False)
    assert main(["info", "a.csv", "s.csv", "t.csv"]) == 2
    assert "one table of sites" in capsys.readouterr().err


@pytest.mark.parametrize("asked", [None, True])
def test_a_table_that_lacks_half_its_pairs_is_not_read_in_silence(tables, asked):
    sites, pairs = tables
    half = pairs.sample(frac=0.5, random_state=0)
    with pytest.warns(nxgrw.DataWarning, match=r"[45]\d% of the pairs within .* --cutoff NM"):
        nxgrw.from_pandas(sites, half, box=BOX, estimate_couplings=asked)


def test_listed_zeros_and_our_own_tables_lack_nothing(tables, tmp_path):
    sites, pairs = tables
    pairs.loc[pairs.sample(frac=0.5, random_state=0).index, "coupling"] = 0.0
    G = nxgrw.from_pandas(sites, pairs, box=BOX)
    files = tmp_path / "sites.csv", tmp_path / "pairs.csv"
    nxgrw.write_tables(G, *files)
    assert nxgrw.read_tables(*files).size() == G.size() == len(pairs)


def test_a_large_table_that_was_cut_short_is_told_from_a_sample_of_its_sites():
    shape = (20, 20, 15)
    numbers = np.arange(6000).reshape(shape)
    sites = pd.DataFrame(np.indices(shape).reshape(3, -1).T, columns=list("xyz"))
    heads = np.stack([np.roll(numbers, 1, axis) for axis in range(3)], axis=-1)
    pairs = pd.DataFrame({"i": numbers.ravel().repeat(3), "j": heads.ravel(), "coupling": 0.01})
    options = {"box": shape, "reorganization": 0.2, "sigma": 0.05}
    assert nxgrw.from_pandas(sites, pairs, **options).size() == 36000
    with pytest.warns(nxgrw.DataWarning, match=r"(39|40|41)% of the pairs within 1 nm"):
        nxgrw.from_pandas(sites, pairs[:10800], **options)
