import re
from xml.etree import ElementTree

import networkx as nx
import pytest

import nxgrw
from nxgrw._cli.main import main
from tests.helpers import disordered


def film():
    return disordered(sigma=0.03, field=5e7)


def box(**conditions):
    return disordered((7, 7, 7), 0.03, periodic=True, **conditions)


@pytest.mark.parametrize(
    ("solve", "proven"),
    [
        (lambda: nxgrw.time_of_flight(film()), True),
        (lambda: nxgrw.master_equation(film()), True),
        (lambda: nxgrw.steady_state(box()), True),
        (lambda: nxgrw.transient(film()), False),
        (lambda: nxgrw.kinetic_monte_carlo(film(), seed=0), False),
        (lambda: nxgrw.steady_state(box(field=5e7), density=0.1), False),
        (lambda: nxgrw.bulk_monte_carlo(box(field=5e7), hops=10**5, seed=0), False),
        (lambda: nxgrw.material_mobility(box()), False),
        (lambda: nxgrw.poole_frenkel(nxgrw.sweep(film(), field=[4e7, 6e7, 8e7])), False),
    ],
)
def test_a_summary_is_short_has_units_and_shows_its_standing(solve, proven):
    result = solve()
    text, table = str(result), ElementTree.fromstring(result._repr_html_())
    assert not re.search(r"None|\d{8}", text)
    assert re.search(r"\d s\b|cm²/\(V s\)", text)
    assert [row[0].text.strip() for row in table.iter("tr")] == [
        re.split(r"\s{2,}", line.strip())[0] for line in text.splitlines()
    ]
    assert ("solid" in table.get("style")) == proven
    assert bool(re.search("estimate|not proven|±", text)) != proven


def test_the_command_prints_the_results_own_lines(capsys):
    main(["transient", "--lattice", "5x4x4", "--sigma", "0.03", "--field", "5e7"])
    assert capsys.readouterr().out.partition("\n\nNote: ")[0] == str(nxgrw.transient(film()))


def test_a_species_name_stays_text():
    G = box()
    nx.set_node_attributes(G, {node: "<b>" if node % 2 else "a" for node in G}, "species")
    assert "(&lt;b&gt;)" in nxgrw.material_mobility(G)._repr_html_()
