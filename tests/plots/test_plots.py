import sys

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure

import nxgrw
from nxgrw import plots
from tests.helpers import close, disordered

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
