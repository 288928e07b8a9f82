import json
import math
import pickle
from functools import cache

import networkx as nx
import numpy as np
import pytest

import nxgrw
from examples.shapes import grid, independent, smoothed
from nxgrw import plots
from nxgrw._bulk.photocurrent.transient import transient_through, trapping_of
from nxgrw._bulk.request import Request
from nxgrw._graph.conversion import to_material
from tests.helpers import close

SHARES = (0.1, 0.5, 0.9)


def cubic(shape=(10, 10, 10), sigma=0.0, field=5e7, couplings=(0.01,) * 3, seed=0, **options):
    G = grid(shape, couplings, independent(shape, sigma, seed), **options)
    nxgrw.set_rates(G, field=field)
    return G


@cache
def traps_of(sigma, field=5e7, couplings=(0.01,) * 3):
    box = to_material(cubic(sigma=sigma, field=field, couplings=couplings))
    return trapping_of(box, 1000.0, Request(sigma=sigma))


def assert_near_truth(result, truth, tolerance):
    times = [result.quantile(share) for share in SHARES]
    assert times[:2] == close(truth["times"][:2], tolerance)
    for share, time in zip(SHARES, truth["times"], strict=True):
        early, late = result.quantile_interval(share)
        assert early < time < late
    assert not result.caveats


@pytest.mark.parametrize(
    "rows",
    [
        *(pytest.param(rows, marks=pytest.mark.slow) for rows in ([4, 5], [6, 7], [9, 10])),
        *(pytest.param(rows, marks=pytest.mark.large) for rows in ([0, 1], [2, 3])),
    ],
    ids=str,
)
def test_lattices_against_monte_carlo(rows, materials):
    for row in rows:
        truth = materials["thick_flights"][row]
        traps = traps_of(truth["sigma"], truth["field"], tuple(truth["couplings"]))
        result = transient_through(traps, truth["length"], None)
        assert_near_truth(result, truth, 0.15)
        early, late = result.quantile_interval(0.5)
        assert late / early < 1.4


@pytest.mark.large
def test_correlated_energies_against_monte_carlo(materials):
    """A smaller box tells the correlation to no better than 15 % in the times."""
    shape = (32, 32, 32)
    G = grid(shape, (0.01,) * 3, smoothed(shape, 0.1, 1.5, 0, share=0.5))
    nxgrw.set_rates(G, field=5e7)
    result = nxgrw.material_transient(G, length=100, true_sigma=0.1)
    assert_near_truth(result, materials["thick_flights"][8], 0.15)


@pytest.mark.slow
def test_thiophene_against_wide_grown_films(thiophene, materials):
    G = nxgrw.read_votca(thiophene)
    nxgrw.set_rates(G, field=5e7)
    result = nxgrw.material_transient(G, length=103, true_sigma=0.1544)
    assert_near_truth(result, materials["thick_flights"][11], 0.3)
    assert result.dispersive
    # That of a film 36 nm wide.
    assert result.slopes[0] == pytest.approx(-0.47, abs=0.06)


@pytest.mark.slow
def test_a_very_thick_film_has_the_materials_mobility():
    """Both are sampled to 1.5 %, from different boxes."""
    G = cubic(sigma=0.075)
    stated = {"true_sigma": 0.075, "precision": 0.015}
    material = nxgrw.material_mobility(G, seed=1, **stated).mobility
    trapping = trapping_of(to_material(G), 5e6, Request(sigma=0.075, precision=0.015))
    thin, thick, thickest = (transient_through(trapping, nm, None) for nm in (30.0, 1e3, 5e6))
    assert thin.mobility > thick.mobility > 1.1 * material
    assert thickest.mobility == close(material, 0.05)
    assert thin.dispersive
    assert not thickest.dispersive


@pytest.mark.slow
def test_a_very_thick_crystal_has_its_own_mobility():
    G = cubic((3, 3, 3), field=(3e7, 4e7, 0), couplings=(0.02, 0.01, 0.01))
    result = nxgrw.material_transient(G, length="1mm")
    assert result.mobility == close(nxgrw.material_mobility(G).mobility, 1e-3)


def test_a_cell_of_one_site_is_the_same_crystal():
    one, many = (nxgrw.material_transient(cubic((n, n, n)), length=50) for n in (1, 4))
    assert one.quantile(0.9) == close(many.quantile(0.9), 1e-3)


@pytest.mark.parametrize("field", [1e5, 5e6, 2e8])
def test_an_ordered_film_in_any_field_against_the_direct_transient(field):
    film = nxgrw.slab(cubic((61, 3, 3)))
    nxgrw.set_rates(film, field=field)
    direct = nxgrw.transient(film)
    result = nxgrw.material_transient(cubic((3, 3, 3), field=field), length=60)
    for share in SHARES:
        assert result.quantile(share) == close(direct.quantile(share), 0.025)
    assert result.no_kink == direct.no_kink
    assert (result.interval is None) == (field == 1e5)
    if direct.mobility:
        assert result.mobility == close(direct.mobility, 0.025)
        assert result.slopes == pytest.approx(direct.slopes, rel=0.05, abs=0.01)


@pytest.mark.slow
def test_uneven_couplings_against_a_wide_film():
    film = nxgrw.slab(cubic((41, 16, 16), spread=0.5))
    nxgrw.set_rates(film, field=5e7)
    direct = nxgrw.transient(film, rtol=1e-4)
    result = nxgrw.material_transient(cubic((12, 12, 12), spread=0.5, seed=1), length=40)
    assert not result.boxes
    assert result.uncertainty["structure"] > 1.01
    for share in SHARES:
        early, late = result.quantile_interval(share)
        assert early < direct.quantile(share) < late


@pytest.mark.slow
def test_the_curves_agree_with_each_other_and_end_where_nothing_is_known():
    result = transient_through(traps_of(0.13), 1000.0, None)
    assert np.isfinite([result.survival, result.density, result.current]).all()
    assert (np.diff(result.current) < 0).all()
    logs = np.log(result.times)
    assert np.trapezoid(result.density * result.times, logs) == close(0.999, 0.005)
    assert np.trapezoid(result.current * result.times, logs) == close(1000, 0.01)
    median = result.quantile(0.5)
    times = np.array([0, result.times[0] / 2, median, 2 * result.times[-1]])
    asked = transient_through(traps_of(0.13), 1000.0, times)
    assert asked.survival[2] == close(0.5, 1e-6)
    for curve in (asked.survival, asked.density, asked.current):
        assert np.isnan(curve).tolist() == [True, True, False, True]
    with pytest.raises(nxgrw.InputError, match="where the estimate resolves"):
        result.quantile(0.9999)


@pytest.mark.slow
def test_it_never_looks_like_a_proof_and_can_be_kept():
    result = transient_through(traps_of(0.13), 1000.0, None)
    assert "an estimate, not a proof" in str(result)
    assert "proven" not in str(result) + result._repr_html_()
    assert result.interval[0] < result.mobility < result.interval[1]
    assert list(result.uncertainty) == [
        "sampling",
        "box_size",
        "structure",
        "energies",
        "traps",
        "formula",
    ]
    assert json.loads(json.dumps(result.to_dict()))["length"] == 1000
    kept = pickle.dumps(result)
    assert len(kept) < 10**6
    assert pickle.loads(kept).quantile_interval(0.3) == result.quantile_interval(0.3)
    assert "estimate" in plots.transient(result).get_legend().get_texts()[0].get_text()


def test_a_film_of_a_few_hops_has_a_caveat_or_is_refused():
    G = cubic((3, 3, 3))
    with pytest.warns(nxgrw.ResultWarning, match="only 6 hops thick"):
        result = nxgrw.material_transient(G, length=6)
    assert result.caveats
    assert result.mobility is None
    # A micrometre, in metres by mistake.
    with pytest.raises(nxgrw.InputError, match=r"length is in nm.*under 4 hops"):
        nxgrw.material_transient(G, length=1e-6)


@pytest.mark.large
def test_a_chain_that_rare_steps_rule_has_a_caveat():
    G = cubic((1000, 1, 1), 0.1, couplings=(0.02, 0, 0))
    with pytest.warns(nxgrw.ResultWarning, match="ruled by rare steps"):
        nxgrw.material_transient(G, length="20um", true_sigma=0.1, precision=1)


@pytest.mark.parametrize(
    ("change", "arguments", "words"),
    [
        ({"field": 0}, {}, "needs a field"),
        ({"couplings": (0, 0.01, 0.01)}, {}, "no path"),
        ({}, {"length": "1 furlong"}, "must be a length"),
        ({}, {"length": -5}, "length"),
        ({}, {"length": math.inf}, "length"),
        ({}, {"length": "1m"}, "up to a centimetre"),
        ({}, {"times": [-1]}, "times"),
        ({}, {"precision": 0}, "precision"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*cut off")
def test_refusals(change, arguments, words):
    with pytest.raises(nxgrw.InputError, match=words):
        nxgrw.material_transient(cubic((3, 3, 3), **change), **{"length": 100} | arguments)


def test_a_slab_is_refused_and_the_graph_is_left_as_it_was():
    G = cubic((4, 4, 4))
    before = G.copy()
    assert nxgrw.material_transient(G, length="0.3 µm").length == 300
    assert nx.utils.graphs_equal(G, before)
    with pytest.raises(nxgrw.InputError, match="before slab"):
        nxgrw.material_transient(nxgrw.slab(G), length=100)


@pytest.mark.slow
def test_chains_against_ten_thousand_of_them():
    """The truth is from `transient` on chains of 100 sites side by side, to about 1 %."""
    G = cubic((1000, 1, 1), 0.05, couplings=(0.02, 0, 0))
    result = nxgrw.material_transient(G, length=99, true_sigma=0.05)
    times = [result.quantile(share) for share in SHARES]
    assert times == close([8.72e-11, 1.47e-10, 3.30e-10], 0.03)
    assert result.transit_time == close(1.064e-10, 0.05)


@pytest.mark.slow
def test_a_weak_field_gives_the_time_of_the_steady_drift():
    """The box's carriers move further by chance than such a field carries them."""
    G = nxgrw.lattice((8, 8, 8), sigma=0.1, seed=1, periodic=True)
    nxgrw.set_rates(G, field=1e4)
    result = nxgrw.material_transient(G, length="1mm", true_sigma=0.1, precision=1)
    # The infinite lattice has 0.00385 cm²/(V s) at rest.
    assert result.quantile(0.5) == close(0.1 / (0.00385 * 100), 0.15)
