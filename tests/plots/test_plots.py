import contextlib
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import nxgrw
from nxgrw import plots
from nxgrw._cli.main import main
from tests.helpers import close, disordered
from tests.io.test_votca import write_state

FILM = nxgrw.Film((5, 4, 4), sigma=0.05)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_poole_frenkel_draws_the_means_and_the_fit(ax):
    table = nxgrw.sweep(FILM, field=[4e7, 6e7, 9e7], seed=range(2), temperature=[250, 300])
    assert plots.poole_frenkel(table, ax=ax) is ax
    cold = table[table["temperature"] == 250]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["250 K", "300 K"]
    assert list(ax.lines[0].get_xdata()) == close(np.sqrt([4e7, 6e7, 9e7]), 1e-12)
    assert list(ax.lines[0].get_ydata()) == close(nxgrw.ensemble(cold)["mean"].tolist(), 1e-12)
    assert list(ax.lines[3].get_ydata()) == close(
        nxgrw.poole_frenkel(cold).mobility([4e7, 6e7, 9e7]), 1e-12
    )


def test_time_against_disorder(ax):
    table = nxgrw.sweep(FILM, disorder_scale=[0, 1])
    plots.time_against_disorder(table, ax=ax)
    assert list(ax.lines[0].get_ydata()) == table["tau"].tolist()
    with pytest.raises(nxgrw.InputError, match="no mobility"):
        plots.poole_frenkel(table, ax=ax)


def test_transient(ax):
    result = nxgrw.transient(disordered(field=5e7))
    plots.transient(result, ax=ax)
    assert ax.lines[0].get_ydata()[:100].tolist() == result.current[:100].tolist()


@pytest.mark.parametrize("quantity", ["times", "steps"])
def test_a_histogram_holds_every_run(ax, quantity):
    plots.histogram(
        nxgrw.kinetic_monte_carlo(disordered(sigma=0.0), seed=0), ax=ax, quantity=quantity
    )
    heights, edges, _ = ax.patches[0].get_data()
    assert heights @ np.diff(np.log10(edges)) == close(1, 1e-12)


def test_node_names_stay_text(ax, tmp_path):
    G = nx.relabel_nodes(disordered(field=5e7), r"$\bad{{{}}}$".format)
    plots.film(G, ax=ax).figure.savefig(tmp_path / "film.png")
    assert ax.texts[0].get_text().startswith(nxgrw.time_spent(G).traps(1)[0].node)


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(nxgrw.MissingExtraError, match=r"\.\[plot\]"):
        plots.film(disordered())


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("plot", "along"),
    [
        (plots.poole_frenkel, "field"),
        (plots.mobility_against_density, "density"),
        (plots.mobility_against_temperature, "temperature"),
        (plots.mobility_against_guests, "guests"),
        (plots.time_against_disorder, "disorder_scale"),
    ],
)
def test_sweeps_share_one_axes_by_their_labels(plot, along, ax):
    table = pd.DataFrame({along: [0.1, 0.2], "mobility": [1.0, 2.0], "tau": 1.0})
    table = table.assign(mobility_low=0.5, mobility_high=3.0)
    for label in ("_as cast", "$5"):
        plot(table, ax=ax, label=label)
    band = [] if along == "disorder_scale" else ["one box's 95 % interval"]
    assert legend_of(ax) == ["as cast", r"\$5", *band]
    assert "95" not in ax.get_ylabel()


def test_fields_are_shown_in_the_unit_asked_for(ax):
    table = nxgrw.sweep(FILM, field=[4e7, 9e7], temperature=[250, 300])
    plots.poole_frenkel(table, ax=ax, field_unit="V/cm")
    assert list(ax.lines[0].get_xdata()) == close(np.sqrt([4e5, 9e5]), 1e-12)
    assert "V/cm" in ax.get_xlabel()
    other = plots.mobility_against_temperature(table, ax=Figure().subplots(), field_unit="V/um")
    assert legend_of(other) == ["40 V/µm", "90 V/µm"]


@pytest.mark.parametrize(
    ("flags", "along"),
    [
        ("--lattice 5x4x4 --axis x y z", "axis"),
        ("--lattice 5x4x4 --sigma 0.05 --carriers 1 2 --seed 0..2", "carriers"),
        ("STATE --measure steady --frame all", "frame"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_sweep_at_one_field_is_drawn_against_what_varies(flags, along, ax, tmp_path, monkeypatch):
    write_state(tmp_path / "STATE")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("nxgrw._cli.sweep.saved_panels", lambda _: contextlib.nullcontext([ax]))
    assert main(f"sweep {flags} --field 5e7 -o rows.csv --plot figure.png".split()) == 0
    assert ax.get_xlabel() == along
    means = (
        1 / (1 / nxgrw.read_sweep("rows.csv").set_index(along)["mobility"]).groupby(along).mean()
    )
    assert list(ax.lines[0].get_xdata()) == list(means.index)
    assert list(ax.lines[0].get_ydata()) == close(means.tolist(), 1e-9)
