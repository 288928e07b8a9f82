import json

import numpy as np
import pandas as pd
import pytest

import nxgrw
from nxgrw._cli.main import main
from tests.helpers import close, disordered

FIELDS = [4e7, 8e7]


def crystal(coupling, **grid):
    return nxgrw.sweep(nxgrw.Film((5, 3, 3), coupling=coupling), **{"field": FIELDS} | grid)


def test_proven_results_have_a_proven_ratio_at_their_common_conditions():
    ratios = nxgrw.compare(crystal(0.02, field=[8e7, 9e7, 4e7]), crystal(0.01))
    assert ratios["field"].tolist() == FIELDS
    for column in ("ratio", "ratio_low", "ratio_high"):
        assert ratios[column].tolist() == close([4, 4], 1e-6)
    assert set(ratios["verdict"]) == {"the first is faster"}
    assert set(nxgrw.compare(crystal(0.01), crystal(0.02))["verdict"]) == {"the second is faster"}
    assert set(nxgrw.compare(crystal(0.01), crystal(0.01))["verdict"]) == {"no difference is shown"}


def test_the_interval_holds_the_ratio_of_the_mean_times():
    random = np.random.default_rng(0)

    def table(mean_time):
        rows = pd.DataFrame({"field": np.arange(1, 201) * 1e6}).merge(
            pd.DataFrame({"seed": range(8)}), how="cross"
        )
        times = mean_time * random.lognormal(-(0.5**2) / 2, 0.5, len(rows))
        return rows.assign(temperature=300, mobility=1 / times, error_bound=0.0)

    ratios = nxgrw.compare(table(1), table(3))
    assert 0.92 < ((ratios["ratio_low"] < 3) & (ratios["ratio_high"] > 3)).mean() < 1
    assert (ratios["verdict"] == "the first is faster").mean() > 0.8


def test_an_estimate_beside_a_measurement():
    estimate = pd.DataFrame({"temperature": [300.0], "field": 5e7, "mobility": 2e-3})
    estimate = estimate.assign(mobility_low=1e-3, mobility_high=3e-3)
    measured = pd.DataFrame({"T (°C)": [26.85], "E (V/cm)": 5e5, "mu (m2/Vs)": 1e-7})
    with pytest.warns(nxgrw.ResultWarning, match="second table states no mobility_error"):
        (row,) = nxgrw.compare(estimate, measured).to_dict("records")
    assert row["ratio"] == close(2, 1e-9)
    assert row["ratio_low"] == close(2 / np.exp(np.hypot(np.log(2), 0.2)), 1e-9)
    assert row["ratio_high"] == close(2 * np.exp(np.hypot(np.log(1.5), 0.2)), 1e-9)
    assert row["verdict"] == "no difference is shown"


def test_measured_lengths_are_conditions():
    measured = pd.DataFrame({"T": 300, "F": 5e7, "L": [100, 200], "mu": [1, 2], "err": 0.01})
    ratios = nxgrw.compare(measured, measured.assign(mu=[2, 2]))
    assert ratios[["length", "ratio"]].to_numpy().tolist() == [[100, 0.5], [200, 1]]


def test_an_axis_may_be_what_is_compared_but_no_temperature():
    ratios = nxgrw.compare(crystal(0.01, axis="x"), crystal(0.01, axis="y"))
    assert len(ratios) == 2
    assert "the first has the axis x, and the second y" in ratios["warning"][0]
    with pytest.raises(
        nxgrw.InputError, match=r"first has the temperature 300.0, and the second 2"
    ):
        nxgrw.compare(crystal(0.01), crystal(0.01, temperature=250))


def test_one_draw_tells_nothing_of_a_material():
    table = nxgrw.sweep(nxgrw.Film((5, 3, 3), sigma=0.05), field=FIELDS)
    with pytest.warns(nxgrw.ResultWarning, match="first table has one random draw"):
        nxgrw.compare(table, crystal(0.01))


def test_the_command_reads_a_sweep_and_its_means_alike(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    line = "sweep --lattice 5x3x3 --sigma 0.03 --field 4e7 8e7 --seed 0..5"
    assert main(f"{line} -o a.csv --table means.csv".split()) == 0
    nxgrw.read_sweep("a.csv").to_csv("rows.csv")
    crystal(0.001, output="b.csv")
    capsys.readouterr()
    rows = []
    for first in ("a.csv", "rows.csv", "means.csv"):
        assert main(["compare", first, "b.csv", "--json"]) == 0
        rows.append(json.loads(capsys.readouterr().out)["rows"][0])
    for column in ("ratio", "ratio_low"):
        assert [row[column] for row in rows] == close([rows[0][column]] * 3, 0.01)
    assert main(["compare", "a.csv", "b.csv"]) == 0
    assert "The mobility of a.csv is higher at 2 of the 2 conditions." in capsys.readouterr().out
    assert main(["compare", "a.csv"]) == main(["compare", "a.csv", "b.csv", "-o", "b.csv"]) == 2


def test_the_command_takes_a_row_with_no_temperature(tmp_path, capsys):
    crystal(0.01).head(1).drop(columns="temperature").to_csv(tmp_path / "row.csv", index=False)
    assert main(["compare", *[str(tmp_path / "row.csv")] * 2]) == 0
    assert "do not differ beyond their errors" in capsys.readouterr().out


# The carrier as an axis.


def test_one_command_sets_holes_against_electrons(thiophene, tmp_path, capsys):
    line = ["sweep", str(thiophene), "--field", "5e7", "-o", str(tmp_path / "rows.csv"), "--json"]
    assert main([*line, "--carrier-type", "hole", "electron"]) == 0
    (ratio,) = json.loads(capsys.readouterr().out)["holes_over_electrons"]
    for kind, column in (("hole", "first"), ("electron", "second")):
        alone = nxgrw.sweep(nxgrw.Film(thiophene, carrier_type=kind), field=5e7)
        assert ratio[column] == close(alone["mobility"].item(), 1e-6)
    # In the other order it is the same sweep.
    again = nxgrw.sweep(
        thiophene, field=5e7, carrier_type=["electron", "hole"], output=tmp_path / "rows.csv"
    )
    assert again["carrier_type"].tolist() == ["electron", "hole"]
    assert len(nxgrw.read_sweep(tmp_path / "rows.csv")) == 2


def test_a_graph_has_one_kind_of_carrier():
    with pytest.raises(nxgrw.InputError, match="only one kind of carrier in a graph"):
        nxgrw.sweep(disordered(), carrier_type=["hole", "electron"])


def test_a_table_with_one_set_of_energies_says_so(tmp_path):
    sites, _ = nxgrw.to_pandas(disordered((4, 3, 3), 0.05, periodic=False))
    sites[["x", "y", "z", "energy"]].to_csv(tmp_path / "sites.csv", index_label="id")
    model = {"cutoff": 1.1, "coupling": 0.01, "decay_length": 0.3, "reorganization": 0.2}
    with pytest.warns(nxgrw.ResultWarning, match="holes and electrons cannot differ"):
        nxgrw.sweep(nxgrw.Film(tmp_path / "sites.csv", **model), carrier_type=["hole", "electron"])
