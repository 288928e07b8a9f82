"""The estimate for stacks, layers, chains, monolayers and blends."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nxgrw
from examples.shapes import blend, derridas_mobility, grid, independent, smoothed
from tests.helpers import close

CUBE, CHAIN, SHEET = (10, 10, 10), (1000, 1, 1), (32, 32, 1)
STACKS = (0.02, 2e-4, 2e-4)
slow = pytest.mark.slow


def estimate(G, field=0, **options):
    """With its caveats in the result alone."""
    nxgrw.set_rates(G, field=field)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nxgrw.ResultWarning)
        return nxgrw.material_mobility(G, **options)


def covers(result, truth, accuracy=0.0):
    low, high = result.interval
    return low * (1 - 2 * accuracy) < truth < high * (1 + 2 * accuracy)


@slow
@pytest.mark.parametrize("index", [1, 4, *(pytest.param(k, marks=slow) for k in (0, 2, 3, 5))])
def test_stacks_and_layers(materials, index):
    case = materials["anisotropic"][index]
    energies = independent(CUBE, case["sigma"], 0)
    G = grid(CUBE, case["couplings"], energies, spread=case.get("spread", 0))
    result = estimate(G, case["field"], true_sigma=case["sigma"])
    assert covers(result, case["mobility"], case["accuracy"])
    assert result.interval[1] < 2 * result.interval[0]
    assert result.boxes
    assert not result.caveats


@slow
@pytest.mark.parametrize("step", [(1, 1, 1), (1, -1, 0)])
def test_stacks_along_a_diagonal(materials, step):
    """It is the same network, whose fast hops are longer."""
    case = materials["anisotropic"][1]
    G = grid(CUBE, STACKS, independent(CUBE, 0.075, 0), steps=(step, (0, 1, 0), (0, 0, 1)))
    result = estimate(G, true_sigma=0.075)
    assert covers(result, np.dot(step, step) * case["mobility"], case["accuracy"])


@slow
def test_hexagonal_columns_that_are_no_crystal_in_a_tilted_cell():
    def film(length, width, sigma, seed):
        vectors = np.array([[0.1, 0.05, 0.35], [1.8, 0, 0], [0.9, 1.56, 0]])
        places = np.indices((length, width, width)).reshape(3, -1).T @ vectors
        places += 0.002 * np.random.default_rng(seed).standard_normal(places.shape)
        sites = pd.DataFrame(places, columns=list("xyz"))
        sites["energy"] = independent((len(sites),), sigma, seed)
        model = {"coupling": 0.03, "coupling_distance": 0.37, "decay_length": 0.15}
        box = vectors * np.array([[length], [width], [width]])
        return nxgrw.from_pandas(sites, box=box, cutoff=1.82, reorganization=0.2, **model)

    # A disorder this weak needs no count of rare sites.
    long = nxgrw.steady_state(film(500, 5, 0.05, 1), rtol=1e-3)
    result = estimate(film(15, 8, 0.05, 0), true_sigma=0.05)
    assert covers(result, np.trace(long.mobility_tensor) / 3, 0.05)
    assert result.boxes
    assert not result.caveats


def test_short_stacks_with_very_uneven_couplings_get_a_caveat():
    G = grid(CUBE, STACKS[::-1], independent(CUBE, 0.0, 0), spread=1.0)
    assert "far better along (0, 0, 1)" in " ".join(estimate(G).caveats)


@slow
def test_the_same_with_disorder_and_not_with_even_couplings_in_a_cold_film():
    uneven = grid(CUBE, STACKS, independent(CUBE, 0.06, 0), spread=1.0)
    assert "longer that way" in " ".join(estimate(uneven).caveats)
    assert not estimate(grid(CUBE, STACKS, independent(CUBE, 0.15, 0))).caveats


def test_stacks_with_rates_alone_cannot_be_lengthened():
    G = grid(CUBE, STACKS, independent(CUBE, 0.075, 0))
    for arc in G.edges.values():
        del arc["coupling"]
    with pytest.warns(nxgrw.ResultWarning, match="too short and too fast.*no couplings"):
        assert nxgrw.material_mobility(G).boxes == 0


@slow
def test_a_correlation_along_the_stacks_alone_gets_a_caveat():
    G = grid(CUBE, (0.02, 0.002, 0.002), smoothed(CUBE, 0.05, (1.5, 0, 0), 0))
    assert "same in all directions" in " ".join(estimate(G, true_sigma=0.05).caveats)


@slow
@pytest.mark.parametrize("sigma", [0.04, 0.052])
def test_a_chain_against_derridas_closed_form(sigma):
    result = estimate(
        grid(CHAIN, (0.02, 0, 0), independent(CHAIN, sigma, 0)), 2e7, true_sigma=sigma
    )
    assert covers(result, derridas_mobility(sigma, 2e7))
    assert result.interval[1] < 2 * result.interval[0]
    assert not result.caveats


@slow
@pytest.mark.parametrize(
    ("sigma", "density", "message"), [(0.075, 0, "ruled by rare steps"), (0.04, 0.01, "queue")]
)
def test_a_chain_with_no_mobility_of_its_own(sigma, density, message):
    G = grid(CHAIN, (0.02, 0, 0), independent(CHAIN, sigma, 0))
    result = estimate(G, 5e7, true_sigma=sigma, density=density)
    assert message in " ".join(result.caveats)
    assert result.interval[0] <= (0 if density else derridas_mobility(sigma, 5e7))


@slow
@pytest.mark.parametrize("field", [0, 2e7])
@pytest.mark.parametrize(
    ("shape", "box", "large"),
    [
        (CHAIN, CHAIN, (30_000, 1, 1)),
        (CHAIN, (1000, 5, 5), (30_000, 1, 1)),
        (SHEET, (32, 32, 20), (150, 150, 1)),
    ],
)
def test_correlated_chains_and_monolayers_against_a_large_box(shape, box, large, field):
    couplings = (0.02, 0.02 * (shape == SHEET), 0)
    G = grid(large, couplings, smoothed(large, 0.04, 1.3, 1))
    nxgrw.set_rates(G, field=field)
    steady = nxgrw.steady_state(G, rtol=1e-3)
    truth = steady.mobility if field else np.trace(steady.mobility_tensor) / 3
    result = estimate(grid(shape, couplings, smoothed(shape, 0.04, 1.3, 0), box=box), field)
    assert covers(result, truth, 0.05)
    assert result.interval[1] < 4 * result.interval[0]
    assert not result.caveats


@slow
def test_a_random_blend_is_no_crystal(materials):
    case = materials["anisotropic"][7]
    results = [estimate(blend(CUBE, case["guests"], case["depth"], seed)) for seed in range(10)]
    assert sum(covers(result, case["mobility"]) for result in results) >= 9
    assert np.median([result.interval[1] / result.interval[0] for result in results]) < 4
    assert not any(result.caveats for result in results)


@slow
def test_a_blend_at_its_threshold_holds_whether_or_not_this_box_percolates(materials):
    case = materials["anisotropic"][8]
    films = [blend(CUBE, case["guests"], case["depth"], seed) for seed in range(10)]
    films.sort(key=lambda G: np.trace(nxgrw.steady_state(G, rtol=1e-3).mobility_tensor))
    slowest, fastest = estimate(films[0]), estimate(films[-1])
    assert fastest.box_mobility > 100 * slowest.box_mobility
    assert covers(slowest, case["mobility"])
    assert covers(fastest, case["mobility"])


@slow
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_random_blend_in_a_field_has_the_dead_ends_of_large_boxes(seed):
    # From steady_state on four boxes of 125,000 sites, and good to 3 %.
    truth = 0.0089
    result = estimate(blend(CUBE, 0.45, 0.3, seed), 3e7)
    assert covers(result, truth)
    assert result.mobility == close(truth, 0.3)
    assert "mixed at random" in result.assumption
    assert not result.caveats


@slow
def test_wells_in_a_random_blend_of_like_species_are_those_of_the_pure_material():
    pure, mixed = (
        estimate(G, 5e7, true_sigma=0.1)
        for G in (grid(CUBE, (0.01,) * 3, independent(CUBE, 0.1, 0)), blend(CUBE, 0.3, 0, 0, 0.1))
    )
    assert "mixed at random" in mixed.assumption
    assert mixed.mobility == close(pure.mobility, 0.35)


@pytest.mark.parametrize("flaw", ["own couplings", "rates alone", "energies in the structure"])
def test_a_blend_that_cannot_be_mixed_afresh_keeps_its_arrangement(flaw):
    G = blend(CUBE, 0.6, 0.3, 0, 0.02 * (flaw == "energies in the structure"))
    for i, j, arc in G.edges(data=True):
        if flaw == "own couplings" and G.nodes[i]["species"] == G.nodes[j]["species"] == "guest":
            arc["coupling"] *= 2
        elif flaw == "rates alone":
            del arc["coupling"]
    if flaw == "own couplings":
        nxgrw.set_rates(G)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nxgrw.ResultWarning)
        result = nxgrw.material_mobility(G, true_sigma=0)
    assert result.mobility == result.box_mobility
    assert result.interval[0] < 0.95 * result.mobility
    assert "mixed" not in result.assumption


@slow
def test_a_repeated_blend_is_no_better_a_sample():
    G = blend(CUBE, 0.45, 0.3, 0)
    assert estimate(nxgrw.repeat(G, (2, 2, 1))).interval == close(estimate(G).interval, 1e-4)


@pytest.mark.parametrize("field", [0, 5e7])
@pytest.mark.parametrize("is_labelled", [True, False])
def test_an_ordered_blend_is_a_crystal(field, is_labelled):
    shape = (6, 6, 6)
    is_guest = (np.indices(shape).reshape(3, -1) % 3 == 0).all(axis=0)
    G = grid(shape, (0.01,) * 3, -0.2 * is_guest)
    if is_labelled:
        nx.set_node_attributes(G, dict(enumerate(map(str, is_guest))), "species")
    result, steady = estimate(G, field, true_sigma=0), nxgrw.steady_state(G)
    exact = steady.mobility if field else np.trace(steady.mobility_tensor) / 3
    assert (result.mobility, *result.interval) == close((exact,) * 3, 1e-6)
    assert not result.caveats


@slow
def test_a_reorganization_energy_by_direction_in_a_field():
    G = grid(CUBE, (0.01,) * 3, independent(CUBE, 0.03, 0))
    for _, _, arc in G.edges(data=True):
        arc["reorganization"] = 0.2 if arc["dx"] > 0 else 0.23
    result = estimate(G, 5e7)
    assert result.mobility == close(result.box_mobility, 0.1)


@pytest.mark.parametrize("field", [0, 3e7])
def test_a_chain_has_no_mobility_from_a_width_on(field):
    shape = (1000, 1, 1)
    G = grid(shape, (0.02, 0, 0), independent(shape, 0.1, 1))
    nxgrw.set_rates(G, field=field)
    with pytest.warns(nxgrw.ResultWarning, match="no mobility once σ² ≥ λkT"):
        result = nxgrw.material_mobility(G)
    assert (result.mobility, result.interval) == (0, (0, 0))
    assert result.box_mobility > 0
    assert len(result.caveats) == 1


@slow
def test_two_sites_of_a_species_cannot_show_that_a_chain_has_no_mobility():
    energies = independent(CHAIN, 0.03, 1)
    energies[[100, 600]] = -0.07, 0.09
    species = np.where(np.isin(np.arange(1000), (100, 600)), "B", "host")
    result = estimate(grid(CHAIN, (0.02, 0, 0), energies, species=species), precision=1)
    assert 0 < result.mobility <= result.interval[1]
    assert "no mobility once" not in " ".join(result.caveats)
