import numpy as np
import pandas as pd
import pytest

import nxgrw
from nxgrw import plots
from nxgrw._cli.main import main
from tests.helpers import close, disordered

FILM = nxgrw.Film((7, 7, 7), sigma=0.08)


def test_steady_rows_are_those_of_the_function_and_resume(tmp_path):
    path, G = tmp_path / "rows.csv", disordered((7, 7, 7), 0.08, periodic=True, field=5e7)
    nxgrw.sweep(FILM, measure="steady", field=5e7, density=0.01, output=path)
    table = nxgrw.sweep(FILM, measure="steady", field=5e7, density=[0, 0.01], output=path)
    expected = [nxgrw.steady_state(G, density=density).mobility for density in (None, 0.01)]
    assert table["mobility"].tolist() == close(expected, 1e-12)
    assert table["mobility_error_bound"].notna().tolist() == [True, False]
    stored = nxgrw.read_sweep(path).sort_values("density", ignore_index=True)
    pd.testing.assert_frame_equal(stored, table)
    with pytest.raises(nxgrw.InputError, match=r"other settings.*measure"):
        nxgrw.sweep(FILM, field=5e7, output=path)


@pytest.mark.slow
def test_material_rows_and_their_plots():
    grid = {"density": [1e-4, 1e-2], "temperature": [250, 300], "seed": [0, 1]}
    table = nxgrw.sweep(FILM, measure="material", **grid)
    G = disordered((7, 7, 7), 0.08, 1, True)
    result = nxgrw.material_mobility(G, density=1e-2, true_sigma=0.08)
    last = table.iloc[-1][["mobility", "mobility_low", "mobility_high", "density_cm3"]]
    assert last.tolist() == close([result.mobility, *result.interval, 1e19], 1e-9)
    means = nxgrw.ensemble(table)["mean"].to_numpy()
    line = plots.mobility_against_density(table).containers[0][0]
    assert np.array(line.get_data(), float) == close(np.array([grid["density"], means[::2]]), 1e-12)
    line = plots.mobility_against_temperature(table).containers[0][0]
    assert list(line.get_xdata()) == close([16, 100 / 9], 1e-12)


@pytest.mark.parametrize(
    "options",
    [{"density": 0.1}, {"measure": "steady", "carriers": 2}, {"true_sigma": 0.1}, {"measure": "x"}],
)
def test_parameters_of_another_measure_are_refused(options):
    with pytest.raises(nxgrw.InputError, match="measure"):
        nxgrw.sweep(FILM, **options)


@pytest.mark.slow
def test_one_command_writes_a_device_simulators_table(tmp_path, capsys):
    line = "sweep --lattice 10x10x10 --sigma 0.08 --measure material --density 1e-5:1e-3:3:log"
    line += " --temperature 250 300 --field 0 --table"
    assert main([*line.split(), str(tmp_path / "table.csv")]) == 0
    printed = capsys.readouterr().out
    assert "estimates, not proofs" in printed
    assert "EGDM" in printed
    table = pd.read_csv(tmp_path / "table.csv")
    assert len(table) == 6
    assert table["density_cm3"].unique() == close([1e16, 1e17, 1e18], 1e-12)
    assert (table["mobility_low"] < table["mobility"]).all()


@pytest.mark.parametrize("command", ["tof", "steady", "sweep", "info"])
def test_summaries_point_to_the_material(command, capsys):
    for sigma in (0.19, 0.02):
        assert main(f"{command} --lattice 6x6x6 --field 5e7 --sigma {sigma}".split()) == 0
        assert ("nxgrw mobility" in capsys.readouterr().out) == (sigma > 0.1)


@pytest.mark.filterwarnings("ignore:.*too narrow")
def test_transient_rows_are_those_of_the_function_and_are_stored(tmp_path):
    film, path = nxgrw.Film((40, 4, 4), sigma=0.05), tmp_path / "rows.csv"
    table = nxgrw.sweep(film, measure="transient", field=[1e6, 5e7], output=path)
    result = nxgrw.transient(disordered((40, 4, 4), 0.05, field=5e7))
    row = table.iloc[1][["transit_time", "mobility", "slope_before", "slope_after"]]
    assert row.tolist() == close([result.transit_time, result.mobility, *result.slopes], 1e-9)
    assert table["dispersive"].tolist()[1] is result.dispersive
    assert "diffusion" in table["no_kink"][0]
    pd.testing.assert_frame_equal(nxgrw.read_sweep(path), table)


@pytest.mark.slow
def test_the_command_reads_kinks_and_plots_them(tmp_path, capsys):
    line = "sweep --lattice 30x4x4 --sigma 0.04 --measure transient --field 3e7:9e7:3 --plot"
    assert main([*line.split(), str(tmp_path / "kinks.png")]) == 0
    assert "kinks of photocurrents" in capsys.readouterr().out
    assert (tmp_path / "kinks.png").exists()


def test_sampled_rows_are_those_of_the_function_and_resume(tmp_path):
    path, G = tmp_path / "rows.csv", disordered(sigma=0.05, field=1e8)
    options = {"measure": "kmc", "precision": 0.05, "sampling_seed": 3}
    nxgrw.sweep(G, carriers=2, output=path, **options)
    table = nxgrw.sweep(G, carriers=[2, 6], output=path, **options)
    assert len(path.read_text().splitlines()) == 2 + 2
    pd.testing.assert_frame_equal(nxgrw.read_sweep(path), table)
    result = nxgrw.kinetic_monte_carlo(G, carriers=6, transit=True, precision=0.05, seed=3)
    for name in ("tau_mean", "tau_transit", "mobility", "mobility_standard_error", "runs"):
        assert table[name][1] == close(getattr(result, name), 1e-12)
    errors = nxgrw.ensemble(table)["standard_error"].tolist()
    assert errors == close(table["mobility_standard_error"].tolist(), 1e-12)
    with pytest.raises(nxgrw.InputError, match="other settings"):
        nxgrw.sweep(G, carriers=2, output=path, measure="kmc")
    with pytest.raises(nxgrw.InputError, match="Monte Carlo takes precision"):
        nxgrw.sweep(G, measure="kmc", rtol=1e-3)


def test_the_command_prints_a_sampled_sweep_as_such(capsys):
    line = "sweep --lattice 5x4x4 --measure kmc --field 6e7:1e8:3 --carriers 4"
    assert main(line.split()) == 0
    printed = capsys.readouterr().out
    assert "tau_transit (s)" in printed
    assert "sampled, not proven" in printed
    assert "Poole-Frenkel fit" in printed
