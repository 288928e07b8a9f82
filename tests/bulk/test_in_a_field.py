"""The estimate in a field, against independent values for the infinite material."""

import math

import networkx as nx
import numpy as np
import pytest
import scipy.constants

import nxgrw
from nxgrw._physics.energies.disorder import Disorder
from nxgrw._physics.geometry.periodicity import repeat_unit
from nxgrw._physics.lattice import build_lattice
from nxgrw._studies.disorder_models import GaussianDisorderFit
from tests.helpers import close, disordered

THERMAL = scipy.constants.k * 300 / scipy.constants.e
PASVEER = {"periodic": True, "coupling": 0.01, "decay_length": 0.05}


def agrees(result, case):
    """Whether the two 95 % intervals, combined, reach from one value to the other."""
    low, high = result.interval
    ours = math.log(
        high / result.mobility if case["mobility"] > result.mobility else result.mobility / low
    )
    return abs(math.log(result.mobility / case["mobility"])) < math.hypot(
        ours, 1.96 * case["accuracy"]
    )


def short_range(sigma, side=12):
    """Half the variance is correlated as exp(−r²/(2·(1.5 nm)²))."""
    G, random = nxgrw.lattice((side,) * 3, periodic=True), np.random.default_rng(0)
    spectrum = np.exp(-((2 * np.pi * np.fft.fftfreq(side) * 1.5) ** 2) / 2)
    spectrum = np.einsum("a,b,c->abc", *[spectrum / spectrum.mean()] * 3)
    smooth = np.fft.ifftn(np.fft.fftn(random.standard_normal((side,) * 3)) * spectrum**0.5).real
    energies = sigma * (smooth.ravel() + random.standard_normal(len(G))) / math.sqrt(2)
    nx.set_node_attributes(G, dict(enumerate(energies.tolist())), "energy")
    nxgrw.set_rates(G, field=5e7)
    return G


@pytest.mark.filterwarnings("ignore:the box is .* wide")
@pytest.mark.parametrize("index", [1, 2])
@pytest.mark.slow
def test_short_range_correlation(materials, index):
    case = materials["in_a_field"][index]
    G = short_range(case["sigma"])
    result = nxgrw.material_mobility(G, true_sigma=case["sigma"], density=case["density"])
    assert agrees(result, case)
    assert result.interval[1] < 6 * result.interval[0]


@pytest.mark.slow
def test_strong_short_range_correlation_against_plain_boxes_of_58_carriers():
    """The value is the harmonic mean of ten boxes of 72³ sites, in mean field."""
    result = nxgrw.material_mobility(short_range(0.13, side=18), true_sigma=0.13, density=1.56e-4)
    low, high = result.interval
    assert low < 0.00384 < high < 3 * low
    assert not result.caveats


@pytest.mark.parametrize(
    ("reduced", "tilt"),
    [
        (3, 0.5),
        *(pytest.param(*case, marks=pytest.mark.large) for case in ((3, 1), (5, 0.5), (5, 1))),
    ],
)
@pytest.mark.slow
def test_dipolar_lattices_follow_the_ecdm(materials, reduced, tilt):
    sigma = reduced * THERMAL
    G = nxgrw.lattice((16,) * 3, sigma=sigma, correlated="dipolar", seed=0, **PASVEER)
    nxgrw.set_rates(G, field=tilt * sigma * 1e9, law="miller-abrahams")
    result = nxgrw.material_mobility(G, true_sigma=sigma, correlated="dipolar")
    ecdm = GaussianDisorderFit("ecdm", sigma, 1.0, 1e-2 * math.exp(20) / sigma, 1.0, 0)
    assert 1 / 2.5 < result.mobility / ecdm.mobility(300, 0, tilt * sigma * 1e9) < 2.5
    assert "1/r" in result.assumption
    if (reduced, tilt) == (3, 0.5):
        assert agrees(result, materials["in_a_field"][3])


@pytest.mark.slow
def test_thiophene_rises_with_the_field(materials, thiophene):
    G, mobilities = nxgrw.read_votca(thiophene), []
    for case in materials["in_a_field"][4:]:
        nxgrw.set_rates(G, field=case["field"])
        result = nxgrw.material_mobility(G)
        assert 0.5 < result.mobility / case["mobility"] < 2
        assert result.interval[1] < 50 * result.interval[0]
        assert max(result.uncertainty, key=result.uncertainty.get) == "energies"
        mobilities.append(result.mobility)
    assert mobilities == sorted(mobilities)


@pytest.mark.slow
@pytest.mark.parametrize(("density", "expected"), [(1e-2, 1.63e-6), (1e-3, 1.55e-7)])
def test_thiophene_at_a_density_against_plain_grown_boxes(thiophene, density, expected):
    G = nxgrw.read_votca(thiophene)
    nxgrw.set_rates(G, field=5e7)
    result = nxgrw.material_mobility(G, density=density)
    assert result.interval[0] < expected < result.interval[1] < 5 * result.interval[0]
    assert not result.caveats


@pytest.mark.slow
def test_deep_independent_traps_in_dead_ends_are_counted(materials):
    case = materials["in_a_field"][0]
    G = disordered((10, 10, 10), case["sigma"], periodic=True, field=case["field"])
    result = nxgrw.material_mobility(G, true_sigma=case["sigma"])
    assert agrees(result, case)
    assert result.interval[1] < 2 * result.interval[0]


@pytest.mark.filterwarnings("ignore:the box is .* wide")
@pytest.mark.slow
def test_wells_and_plain_boxes_agree_where_both_can_be_used(monkeypatch):
    G, options = short_range(0.1, side=16), {"true_sigma": 0.1, "density": 1e-3, "precision": 0.05}
    with monkeypatch.context() as patch:
        patch.setattr("nxgrw._bulk.plan._LEAST_SITES", 40_000)
        plain = nxgrw.material_mobility(G, **options)
    monkeypatch.setattr("nxgrw._bulk.plan.FAIR_SAMPLE", 10**6)
    with_wells = nxgrw.material_mobility(G, **options)
    assert with_wells.uncertainty["box_size"] > plain.uncertainty["box_size"]
    assert with_wells.mobility == close(plain.mobility, 0.15)


@pytest.mark.slow
def test_any_law_and_two_species_against_a_large_plain_box():
    def law(delta_g, coupling, reorganization, temperature):
        return 1e16 * coupling**2 / (1 + np.exp(delta_g / THERMAL))

    def film(side):
        G = disordered((side,) * 3, 0.05, periodic=True)
        for node, site in G.nodes.items():
            is_guest = (site["x"] + site["y"] + site["z"]) % 2 == 0 and node % 2 == 0
            site.update(
                species="guest" if is_guest else "host", energy=site["energy"] - 0.08 * is_guest
            )
        nxgrw.set_rates(G, field=5e7, law=law)
        return G

    result = nxgrw.material_mobility(film(10), true_sigma=0.05, law=law, precision=0.03)
    assert agrees(result, {"mobility": nxgrw.steady_state(film(22)).mobility, "accuracy": 0.04})
    assert result.interval[1] < 2 * result.interval[0]


@pytest.mark.slow
def test_a_seed_repeats_on_any_number_of_threads_and_precision_buys_boxes(monkeypatch):
    G, results = disordered((7, 7, 7), 0.04, periodic=True, field=5e7), []
    for threads in "12":
        monkeypatch.setenv("NXGRW_NUM_THREADS", threads)
        results.append(nxgrw.material_mobility(G))
    assert results[0].mobility == results[1].mobility != nxgrw.material_mobility(G, seed=1).mobility
    finer = nxgrw.material_mobility(G, precision=0.004)
    assert finer.boxes > results[0].boxes
    assert finer.uncertainty["sampling"] < 1.01 < finer.uncertainty["energies"]
    table = nxgrw.sweep(G, measure="material")
    assert table["mobility"][0] == close(results[0].mobility, 1e-9)


@pytest.mark.slow
def test_guests_that_barely_percolate_get_a_caveat():
    G = disordered((10, 10, 10), 0.05, periodic=True)
    for site, draw in zip(G.nodes.values(), np.random.default_rng(5).random(1000), strict=True):
        site.update(species=str(draw < 0.2), energy=site["energy"] - 0.4 * (draw < 0.2))
    # With a λ of their own, the guests stay where they are.
    for i, j, arc in G.edges(data=True):
        arc["reorganization"] += 0.01 * (G.nodes[i]["species"] == G.nodes[j]["species"] == "True")
    nxgrw.set_rates(G, field=5e7)
    with pytest.warns(nxgrw.ResultWarning, match="barely percolate"):
        nxgrw.material_mobility(G, precision=1)


def test_a_repeated_structure_is_found_and_a_flaw_in_it_kept():
    lattice = build_lattice((6, 9, 10), Disorder(0.1), 0, True)
    unit = repeat_unit(lattice)
    assert (unit.size, len(unit.tails)) == (1, 18)
    assert unit.cell.vectors == pytest.approx(np.eye(3))
    couplings = lattice.couplings * np.where(lattice.positions[lattice.tails, 0] == 2, 1.01, 1)
    assert repeat_unit(lattice.replace(couplings=couplings)).size == 6


@pytest.mark.parametrize("options", [{"precision": 0}, {"correlated": True}, {"seed": "x"}])
def test_refusals(options):
    with pytest.raises(nxgrw.InputError, match=next(iter(options))):
        nxgrw.material_mobility(disordered(periodic=True), **options)
