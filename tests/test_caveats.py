"""Caveats and notes travel with the number."""

import json
import pickle
import warnings

import networkx as nx
import pandas as pd
import pytest

import nxgrw
from nxgrw._cli.main import main
from tests.helpers import close, disordered

FROM_READING = "their mean is used"
INVERTED = "inverted regime"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With tables in which one pair has two couplings that are a little apart."""
    folder = tmp_path_factory.mktemp("tables")
    sites, pairs = nxgrw.to_pandas(disordered((7, 6, 6), 0.03, periodic=True))
    pairs.loc[0, "coupling"] *= 1.1
    sites.to_csv(folder / "sites.csv", index=False)
    pairs.drop(columns="rate").to_csv(folder / "pairs.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def box(folder):
    with pytest.warns(nxgrw.DataWarning, match=FROM_READING):
        G = nxgrw.read_tables(folder / "sites.csv", folder / "pairs.csv", box=(7, 6, 6))
    nxgrw.set_rates(G, field=5e7)
    return G


def at_rest(G):
    G = G.copy()
    nxgrw.set_rates(G, field=0)
    return G


def trapped(G):
    G = nxgrw.slab(G)
    for site in (114, 115):
        G.nodes[site]["energy"] -= 0.3
    nxgrw.set_rates(G)
    return G


def fit_of_disorder(G):
    grid = {"temperature": [100, 120], "density": [1e-3, 1e-2], "field": 0}
    return nxgrw.gaussian_disorder_fit(nxgrw.sweep(G, measure="steady", **grid))


RESULTS = {
    "time_of_flight": lambda G: nxgrw.time_of_flight(nxgrw.slab(G)),
    "hitting_times": lambda G: nxgrw.hitting_times(nxgrw.slab(G)),
    "transient": lambda G: nxgrw.transient(nxgrw.slab(G), rtol=1e-3),
    "master_equation": lambda G: nxgrw.master_equation(nxgrw.slab(G)),
    "kinetic_monte_carlo": lambda G: nxgrw.kinetic_monte_carlo(nxgrw.slab(G), seed=0),
    "steady_state": nxgrw.steady_state,
    "occupation": lambda G: nxgrw.steady_state(G).occupation,
    "material_mobility": lambda G: nxgrw.material_mobility(at_rest(G)),
    "material_transient": lambda G: nxgrw.material_transient(G, length=100, true_sigma=0),
    "bulk_monte_carlo": lambda G: nxgrw.bulk_monte_carlo(G, hops=10**5, seed=0),
    "committor": lambda G: nxgrw.committor(G, [0], [9]),
    "sink_probabilities": lambda G: nxgrw.sink_probabilities(nxgrw.slab(G)),
    "time_spent": lambda G: nxgrw.time_spent(nxgrw.slab(G)),
    "traps": lambda G: nxgrw.time_spent(nxgrw.slab(G)).traps()[0],
    "trap_regions": lambda G: nxgrw.trap_regions(trapped(G))[0],
    "pathways": lambda G: nxgrw.pathways(nxgrw.slab(G))[0],
    "sensitivities": lambda G: nxgrw.sensitivities(nxgrw.slab(G)),
    "data_uncertainty": lambda G: nxgrw.data_uncertainty(
        nxgrw.slab(G), coupling_error=0.1, samples=2
    ),
    "poole_frenkel": lambda G: nxgrw.poole_frenkel(nxgrw.sweep(G, field=[4e7, 6e7, 8e7])),
    "gaussian_disorder_fit": fit_of_disorder,
}


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_has_those_from_reading(name, box):
    result = RESULTS[name](box)
    (caveat,) = result.caveats
    assert FROM_READING in caveat
    assert result.to_dict()["caveats"] == [caveat]
    assert FROM_READING in result._repr_html_()


def redrawn(G):
    G = G.copy()
    nxgrw.draw_energies(G, 0.05, seed=0)
    return G


def labelled(G):
    G = G.copy()
    nx.set_node_attributes(G, {0: "other"}, "species")
    return G


EDITS = {
    "repeat": lambda G: nxgrw.repeat(G, (2, 1, 1)),
    "grow": lambda G: nxgrw.grow(G, (2, 1, 1), seed=0),
    "blend": lambda G: nxgrw.blend(G, guests=0.2, guest_depth=0.05, seed=0),
    "draw_energies": redrawn,
    "drop_species": lambda G: nxgrw.drop_species(labelled(G), "other"),
    "plausible_film": lambda G: nxgrw.plausible_film(G, coupling_error=0.1, seed=0),
    "estimate_couplings": nxgrw.estimate_couplings,
    "tables": lambda G: nxgrw.from_pandas(*nxgrw.to_pandas(G)),
    "graphml": lambda G: nx.parse_graphml("".join(nx.generate_graphml(G))),
    "net_flux": lambda G: nxgrw.net_flux(nxgrw.slab(G)),
    "state_graph": lambda G: nxgrw.state_graph(G, 1),
    "resistor_network": lambda G: nxgrw.resistor_network(at_rest(G)),
}


@pytest.mark.parametrize("name", EDITS)
def test_they_stay_with_the_film(name, box):
    assert nxgrw.describe(EDITS[name](box))["caveats"] == [box.graph["caveats"]]


def test_those_from_editing_stay_too():
    with pytest.warns(nxgrw.ResultWarning, match="too small for a share") as warned:
        G = nxgrw.blend(disordered(), guests=0.1, guest_depth=0.1, seed=0)
    assert nxgrw.time_of_flight(G).caveats == (str(warned[0].message),)


@pytest.fixture
def run(folder, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run_line(line):
        tables = f"{folder / 'sites.csv'} {folder / 'pairs.csv'} --box 7 6 6"
        assert main([*line.replace("TABLES", tables).split(), "--json"]) == 0
        printed, said = capsys.readouterr()
        return json.loads(printed), said

    return run_line


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", ["tof", "steady", "mobility", "transient", "kmc", "analyze", "info", "sweep"]
)
def test_every_command_has_them_after_converting(command, run):
    run("convert TABLES -o film.graphml")
    run("convert film.graphml -o s.csv p.csv")
    values, said = run(f"{command} s.csv p.csv")
    (caveat,) = values["caveats"]
    assert FROM_READING in caveat
    assert (values["notes"], said) == ([], f"nxgrw: warning: {caveat}\n")


@pytest.mark.slow
def test_they_reach_a_sweeps_rows_table_and_fits(run):
    line = "sweep TABLES --field 3e8:5e8:3 --temperature 600 --table t.csv -o rows.csv"
    for _ in ("solved", "resumed"):
        values, _ = run(line)
        cells = [row["warning"] for row in values["rows"] + values["mobility"]]
        cells += [*pd.read_csv("t.csv")["warning"], *nxgrw.read_sweep("rows.csv")["warning"]]
        assert len(cells) == 12
        assert all(FROM_READING in cell and INVERTED in cell for cell in cells)
        for result in (values, *values["poole_frenkel"]):
            assert FROM_READING in result["caveats"][0]
            assert INVERTED in result["notes"][-1]


def test_a_loop_shows_each_warning_and_each_result_keeps_its_own():
    G = disordered(field=1e5)
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("default")
        results = [nxgrw.time_of_flight(G) for _ in range(5)]
    assert [(str(warning.message),) for warning in shown] == [r.caveats for r in results]
    assert {warning.filename for warning in shown} == {__file__}
    assert "caveat " in str(results[-1])


def test_a_note_is_no_warning_and_survives_pickling():
    G = nxgrw.lattice((4, 3, 3), coupling=0.15)
    result = pickle.loads(pickle.dumps(nxgrw.time_of_flight(G)))
    assert (result.caveats, len(result.notes)) == ((), 1)
    assert "hopping is in doubt" in result.to_dict()["notes"][0]
    assert nxgrw.sweep(G)["warning"].item() == f"note: {result.notes[0]}"


@pytest.mark.parametrize("periodic", [True, (False, True, True)])
@pytest.mark.parametrize("sigma", [0.0, 0.05])
def test_the_inverted_regime_is_noted_once_the_carrier_slows(sigma, periodic):
    def solved(field, **conditions):
        G = disordered(sigma=sigma, periodic=periodic, field=field, **conditions)
        return (nxgrw.steady_state if periodic is True else nxgrw.time_of_flight)(G)

    rising, before, beyond, falling = map(solved, (1.5e8, 1.7e8, 3e8, 3.2e8))
    assert rising.mobility * 1.5 < before.mobility * 1.7
    assert beyond.mobility * 3 > falling.mobility * 3.2
    assert (before.notes, len(beyond.notes)) == ((), 1)
    assert INVERTED in beyond.notes[0]
    assert solved(3e8, law="miller-abrahams").notes == ()


def test_weak_long_hops_that_are_inverted_get_no_note():
    G = nxgrw.lattice((7, 7, 7), cutoff=3.1, decay_length=0.1, periodic=True)
    nxgrw.set_rates(G, field=1e8)
    result = nxgrw.steady_state(G)
    assert max(0.1 * step for *_, step in G.edges(data="dx")) == close(0.3, 1e-9)
    assert result.notes == ()
