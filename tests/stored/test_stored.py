"""Files written by released versions. They must keep opening, so never regenerate them."""

import re
import shutil
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

import nxgrw
from tests.helpers import close, rates_of

FORMAT_1 = Path(__file__).parent / "format1"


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
    nxgrw.set_rates(G)
    assert rates_of(G) == close(stored, 1e-8)


SWEEPS = [
    path
    for path in sorted(Path(__file__).parent.glob("format*/*.csv"))
    if path.read_text().startswith("# nxgrw sweep")
]


@pytest.mark.parametrize("stored", SWEEPS, ids=lambda path: path.name)
def test_a_sweep_opens_whole_and_gets_no_rows_of_another_version(stored, tmp_path):
    path = shutil.copyfile(stored, tmp_path / "sweep.csv")
    table = nxgrw.read_sweep(path)
    as_text = pd.read_csv(path, skiprows=1)
    assert list(table.columns) == list(as_text.columns)
    for name, column in as_text.dropna(axis=1).items():
        values = column.tolist()
        assert table[name].tolist() == (close(values, 1e-12) if column.dtype == float else values)
    assert nxgrw.ensemble(table)["realisations"].sum() == len(table)

    with pytest.raises(nxgrw.InputError, match=r"another version of nxgrw.*left as it is"):
        nxgrw.sweep(nxgrw.Film((4, 3, 3), sigma=0.1), field=5e7, seed=range(3), output=path)
    assert path.read_bytes() == stored.read_bytes()


def test_a_sweep_in_format_1_has_the_times_of_today():
    stored = nxgrw.read_sweep(FORMAT_1 / "sweep.csv")
    table = nxgrw.sweep(nxgrw.Film((4, 3, 3), sigma=0.1), field=5e7, seed=range(2))
    assert table["tau"].tolist() == close(stored["tau"].tolist(), 1e-8)


def test_a_new_sweep_is_in_format_2_and_resumes_only_with_its_version(tmp_path):
    path = tmp_path / "sweep.csv"
    nxgrw.sweep((4, 3, 3), field=5e7, output=path)
    assert len(nxgrw.sweep((4, 3, 3), field=[5e7, 6e7], output=path)) == 2
    text = path.read_text()
    assert text.startswith('# nxgrw sweep {"format_version": 2, "results_version": ')

    path.write_text(re.sub(r'(?<="results_version": )\d+', "999", text))
    assert len(nxgrw.read_sweep(path)) == 2
    with pytest.raises(nxgrw.InputError, match="another version of nxgrw"):
        nxgrw.sweep((4, 3, 3), field=7e7, output=path)
