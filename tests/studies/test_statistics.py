import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import nxgrw
from nxgrw._cli.main import main
from nxgrw._studies.statistics import errors_from_realisations
from tests.helpers import close


def test_ensemble_counts_what_is_missing():
    table = pd.DataFrame(
        {"field": [1.0, 1, 1, 2], "seed": [0, 1, 2, 0], "mobility": [1, 3, np.nan, 5]}
    )
    first = nxgrw.ensemble(table).iloc[0].to_dict()
    assert first == pytest.approx(
        {
            "field": 1,
            "mean": 1.5,
            "median": 2,
            "standard_error": 0.75,
            "realisations": 2,
            "missing": 1,
        }
    )


def test_one_realisation_that_does_not_conduct_stops_the_mean():
    table = pd.DataFrame({"field": [1.0, 1, 2, 2], "seed": [0, 1] * 2, "mobility": [0, 3, 2, 2]})
    assert nxgrw.ensemble(table)["mean"].tolist() == [0, 2]
    ax = nxgrw.plots.poole_frenkel(table, ax=Figure().subplots())
    assert ax.lines[0].get_ydata().tolist() == [2]


def test_the_mean_mobility_is_that_of_the_mean_time(tmp_path, capsys):
    line = "sweep --lattice 6x4x4 --sigma 0.19 --field 5e7 --seed 0..9 --json --table"
    assert main([*line.split(), str(tmp_path / "table.csv")]) == 0
    values = json.loads(capsys.readouterr().out)
    rows = pd.DataFrame(values["rows"])
    expected = 1e-5 * 5 / (rows["tau"].mean() * 5e7)
    assert rows["mobility"].mean() > 3 * expected

    drawn = nxgrw.plots.poole_frenkel(rows, ax=Figure().subplots()).lines[0].get_ydata()
    written = pd.read_csv(tmp_path / "table.csv")["mobility"]
    assert [values["mobility"][0]["mean"], *written, *drawn] == close([expected] * 3, 1e-9)


def of_carrier(mobility, seeds=(0, 1)):
    rows = [(field, seed, mobility * (1 + seed)) for field in (1e7, 2e7, 3e7) for seed in seeds]
    return pd.DataFrame(rows, columns=["field", "seed", "mobility"])


@pytest.mark.parametrize("labels", [("hole", "$electron$"), (1, -1), (0.1, 0.2), (True, False)])
@pytest.mark.parametrize("seeds", [(0, 1), (2, 3)])
def test_only_seeds_and_frames_are_pooled(labels, seeds):
    parts = of_carrier(1.0), of_carrier(100.0, seeds)
    table = pd.concat(part.assign(kind=label) for part, label in zip(parts, labels, strict=True))
    table["velocity"] = table["mobility"] * table["field"]
    means = nxgrw.ensemble(table).groupby("kind")["mean"].max()
    assert means.min() == close(4 / 3, 1e-12)
    assert (len(means), means.max() > 100) == (2, True)

    ax = nxgrw.plots.poole_frenkel(table, ax=Figure().subplots())
    assert len(ax.get_legend().get_texts()) == 2
    with pytest.raises(nxgrw.InputError, match="also varies kind"):
        nxgrw.poole_frenkel(table)


def test_a_result_of_ones_own_is_no_label():
    table = of_carrier(1.0, range(4))
    table["velocity"] = table["mobility"] * table["field"]
    assert nxgrw.ensemble(table)["realisations"].tolist() == [4] * 3
    assert nxgrw.poole_frenkel(table).realisations == 4


def test_rows_that_nothing_tells_apart():
    twice = pd.concat([of_carrier(1.0)] * 2)
    assert nxgrw.ensemble(twice)["realisations"].tolist() == [2] * 3
    with pytest.raises(nxgrw.InputError, match="add a column that names them"):
        nxgrw.ensemble(pd.concat([of_carrier(1.0), of_carrier(100.0)]))


@pytest.mark.filterwarnings("ignore::nxgrw.DataWarning")
def test_each_frame_has_its_own_draw(tmp_path, cases):
    path = tmp_path / "still.gro"
    path.write_text((cases / "atoms" / "grid.gro").read_text() * 3)
    model = {"cutoff": 1.1, "coupling": 0.01, "decay_length": 0.3, "reorganization": 0.2}
    film = nxgrw.Film(path, sigma=0.1, **model)
    rows = nxgrw.sweep(film, frame="all", seed=[0, 1], measure="steady", field=1e7)
    assert len(set(rows["mobility"].round(9))) == 6

    # A row is the same alone, and from the reader.
    for frame, mobility in rows[rows["seed"] == 1][["frame", "mobility"]].to_numpy():
        G = nxgrw.read_morphology(path, frame=int(frame), sigma=0.1, seed=1, **model)
        nxgrw.set_rates(G, field=1e7)
        assert nxgrw.steady_state(G).mobility == close(mobility, 1e-5)


def test_the_jackknife_of_many_realisations_is_the_standard_error_of_their_mean():
    """They are left out in groups, so that the refits do not grow with their number."""
    times = np.random.default_rng(0).lognormal(0, 0.2, (5000, 1))
    refits = []
    error = errors_from_realisations(pd.DataFrame(), 1 / times, lambda x: refits.append(x) or x)
    assert error == pytest.approx(times.std() / times.mean() / np.sqrt(5000), rel=0.15)
    assert len(refits) == 200
