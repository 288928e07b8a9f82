import shutil
from urllib.parse import unquote

import ase.io
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nxgrw
from nxgrw import plots
from nxgrw._cli.main import main
from tests.helpers import close, disordered

HOSTILE = '</script><img src=x onerror="window.hacked=1"> <b>$x$ %{y} &amp; é'


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    """A film whose deepest site has a name that looks like markup, and what analyze wrote."""
    folder, G = tmp_path_factory.mktemp("film"), disordered((6, 5, 5), 0.03)
    G.nodes[62]["energy"] -= 0.3
    nxgrw.set_rates(G, field=5e7)
    G = nx.relabel_nodes(G, {node: HOSTILE if node == 62 else f"m{node}" for node in G})
    nx.write_graphml(G, folder / "film.graphml")
    assert (
        main(
            [
                "analyze",
                f"{folder}/film.graphml",
                "--plot",
                f"{folder}/film.html",
                "-o",
                str(folder),
            ]
        )
        == 0
    )
    return G, folder


def traces(figure, start):
    return [trace for trace in figure.data if trace.name.startswith(start)]


def test_pathways_are_broken_at_periodic_faces():
    figure = plots.film_3d(disordered((8, 4, 4), 0.1, field=5e7), pathways=8)
    lines = [np.array([t.x, t.y, t.z], float).T for t in traces(figure, "path")]
    hops = np.concatenate([np.linalg.norm(np.diff(line, axis=0), axis=1) for line in lines])
    assert np.isnan(hops).any()
    assert np.nanmax(hops) < 1.5
    assert [len(traces(figure, name)[0].x) for name in ("sites", "sources", "sinks")] == [
        128,
        16,
        16,
    ]


def test_a_large_film_is_thinned_out_but_keeps_its_traps():
    G = disordered((8, 8, 8), 0.15, field=5e7)
    figure = plots.film_3d(G, max_sites=50, color="time_spent")
    sites = figure.data[0]
    assert figure.layout.title.text == f"Thinned out: {len(sites.x)} of 512 sites are shown"
    assert len(sites.x) < 200
    assert max(sites.marker.color) == close(np.log10(nxgrw.time_spent(G).traps(1)[0].time), 1e-9)


def test_a_periodic_box_shows_its_energies_alone():
    G = disordered(periodic=True)
    assert [trace.name for trace in plots.film_3d(G).data] == ["sites", "cell"]
    with pytest.raises(nxgrw.InputError, match="no sources and sinks"):
        plots.film_3d(G, color="time_spent")


def test_ase_reads_the_sites_and_the_table_names_their_regions(analysed):
    G, folder = analysed
    atoms, table = ase.io.read(folder / "sites.extxyz"), pd.read_csv(folder / "sites.csv")
    assert list(map(unquote, atoms.arrays["site_id"])) == list(G)
    assert atoms.positions == pytest.approx(
        10 * np.array([[s[a] for a in "xyz"] for s in G.nodes.values()])
    )
    assert (atoms.cell.lengths().tolist(), atoms.pbc.tolist()) == (
        [60, 50, 50],
        [False, True, True],
    )
    assert atoms.arrays["time_spent"].tolist() == close(list(nxgrw.time_spent(G).values()), 1e-9)
    assert table["id"][table["region"] == 1].tolist() == [HOSTILE]
    assert atoms.arrays["region"].tolist() == table["region"].fillna(0).tolist()


@pytest.mark.browser
def test_the_page_opens_offline_in_a_browser_and_ids_stay_text(analysed):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "there is no Chromium on the path"
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        flags = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
        browser = driver.chromium.launch(executable_path=chromium, args=flags)
        page, errors, requests = browser.new_page(offline=True), [], []
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto((analysed[1] / "film.html").as_uri())
        page.wait_for_selector(".gl-container canvas")
        assert "region 1" in page.text_content(".legend")
        # Only the region is left, and the camera looks at it, so that it is under the pointer.
        page.evaluate("""async () => {
            const plot = document.querySelector(".js-plotly-plot");
            const region = plot.data.find(trace => trace.name.startsWith("region 1"));
            await Plotly.react(plot, [region], {margin: {l: 0, r: 0, t: 0, b: 0}});
        }""")
        box = page.locator(".gl-container canvas").last.bounding_box()
        for wobble in range(100):
            page.mouse.move(box["x"] + box["width"] / 2 + wobble % 3, box["y"] + box["height"] / 2)
            page.wait_for_timeout(100)
            if page.locator(".hovertext").count():
                break
        assert f"site {HOSTILE}" in page.text_content(".hovertext")
        assert page.evaluate("window.hacked") is None
        browser.close()
    assert errors == []
    assert [url for url in requests if not url.startswith(("file:", "data:", "blob:"))] == []
