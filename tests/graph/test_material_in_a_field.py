"""Sampling the traps, against independent values for the infinite material."""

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
@pytest.mark.parametrize("index", [1, pytest.param(2, marks=pytest.mark.large)])
@pytest.mark.slow
def test_short_range_correlation(materials, index):
    case = materials["in_a_field"][index]
    G = short_range(case["sigma"])
    result = nxgrw.material_mobility(G, sigma=case["sigma"], density=case["density"])
    assert agrees(result, case)
    assert result.interval[1] < 6 * result.interval[0]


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
    result = nxgrw.material_mobility(G, sigma=sigma, correlated="dipolar")
    ecdm = GaussianDisorderFit("ecdm", sigma, 1.0, 1e-2 * math.exp(20) / sigma, 1.0, 0)
    assert 1 / 2.5 < result.mobility / ecdm.mobility(300, 0, tilt * sigma * 1e9) < 2.5
    assert "1/r" in result.assumption
    if (reduced, tilt) == (3, 0.5):
        assert agrees(result, materials["in_a_field"][3])


@pytest.mark.large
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


@pytest.mark.large
def test_deep_independent_traps_against_inserting_them_into_a_large_box():
    """A deep site exchanges too few carriers to disturb its neighbours, like a very high one."""
    G = disordered((36,) * 3, 0.19, periodic=True, field=5e7)
    steady, law = nxgrw.steady_state(G), nxgrw.Marcus()
    occupation = np.array(list(steady.occupation.values()))
    energies = np.array([energy + 0.76 for _, energy in G.nodes(data="energy")])
    tails, heads, couplings, dx = np.array(
        [(i, j, a["coupling"], a["dx"]) for i, j, a in G.edges(data=True)]
    ).T
    tails, heads, held = tails.astype(int), heads.astype(int), 0.0
    for score in np.arange(-12, -3.5, 0.25):
        costs = energies[heads] - 0.19 * score - 0.05 * dx
        arriving = np.bincount(tails, occupation[heads] * law(-costs, couplings, 0.23, 300))
        leaving = np.bincount(tails, law(costs, couplings, 0.23, 300))
        share = 0.25 * math.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
        held += share * np.mean((arriving / leaving)[energies > 0])
    expected = {"mobility": steady.mobility * occupation.mean() / held, "accuracy": 0.15}
    assert agrees(nxgrw.material_mobility(G, sigma=0.19), expected)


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

    result = nxgrw.material_mobility(film(10), sigma=0.05, law=law, precision=0.03)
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
