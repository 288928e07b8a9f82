"""Guests of a stated share and depth, against reference values, formulas and plain boxes."""

import math

import numpy as np
import pytest

import nxgrw
from examples.shapes import blend, grid, independent
from tests.helpers import close

THERMAL = 0.025852
CUBE = (8, 8, 8)
COUPLINGS = (0.01,) * 3


def host(sigma, field=0.0, shape=CUBE, couplings=COUPLINGS):
    G = grid(shape, couplings, independent(shape, sigma, 0))
    nxgrw.set_rates(G, field=field)
    return G


def estimate(sigma, guests, guest_depth, field=0.0, **options):
    stated = {"true_sigma": sigma, "guests": guests, "guest_depth": guest_depth}
    return nxgrw.material_mobility(host(sigma, field), **stated, **options)


def holds(result, truth):
    low, high = result.interval
    return low < truth < high < 2 * low


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize("number", [1, *map(slow, (2, 3, 4, 5, 6, 7))])
def test_the_reference_values(materials, number):
    case = materials["guests"][number]
    result = estimate(case["sigma"], case["guests"], case["depth"])
    assert holds(result, case["mobility"])
    assert result.uncertainty["energies"] == 1


@pytest.mark.parametrize(
    ("share", "depth", "width"), [(1e-6, 0.45, None), slow(1e-4, 0.2, 0.09), slow(1e-5, 0.5, 0.0)]
)
def test_few_guests_follow_the_trapping_formula(materials, share, depth, width):
    alone = materials["guests"][0]
    sigma = alone["sigma"]
    wider = 0.0 if width is None else (width**2 - sigma**2) / (2 * THERMAL**2)
    truth = alone["mobility"] / (1 - share + share * math.exp(depth / THERMAL + wider))
    assert holds(estimate(sigma, share, depth, guest_sigma=width), truth)


def plain_box(sigma, share, depth, field, density, width):
    grid = {"guests": share, "guest_depth": depth, "field": field, "density": density}
    film = nxgrw.Film(host(0.0, shape=(4, 4, 4)), repeat=(width // 4,) * 3, sigma=sigma)
    return nxgrw.sweep(film, measure="steady", rtol=1e-3, **grid)["mobility"].item()


@pytest.mark.parametrize(
    ("sigma", "share", "depth", "field", "density", "width"),
    [
        slow(0.0, 1e-3, 0.25, 5e7, 0.0, 28),
        slow(0.0, 0.999, -0.25, 5e7, 0.0, 28),
        slow(0.04, 0.3, -0.25, 5e7, 0.0, 28),
        slow(0.08, 0.01, 0.3, 0.0, 0.01, 28),
        slow(0.08, 0.01, 0.3, 5e7, 0.01, 28),
        slow(0.03, 5e-4, 0.4, 5e7, 6e-4, 40),
    ],
)
def test_against_a_plain_box(sigma, share, depth, field, density, width):
    result = estimate(sigma, share, depth, field, density=density)
    assert holds(result, plain_box(sigma, share, depth, field, density, width))


def test_a_rare_trap_in_a_field_holds_carriers_in_proportion_to_its_share():
    alone = nxgrw.steady_state(host(0.0, 5e7)).mobility
    # One guest among 512 sites, for which the box's own mobility is proven.
    with pytest.warns(nxgrw.ResultWarning, match="too small"):
        one = nxgrw.blend(host(0.0, 5e7), guests=1 / 512, guest_depth=0.45)
    per_share = 512 * (alone / nxgrw.steady_state(one).mobility - 1)
    assert holds(estimate(0.0, 1e-6, 0.45, 5e7), alone / (1 + 1e-6 * per_share))


@pytest.mark.slow
def test_the_mobility_rises_steeply_as_carriers_fill_the_guests():
    below, above = (estimate(0.05, 1e-4, 0.5, 5e7, density=n).mobility for n in (5e-5, 2e-4))
    assert above > 300 * below


@pytest.mark.slow
@pytest.mark.parametrize("depth", [0.3, -0.3])
def test_with_guests_alone_the_depth_does_not_matter(materials, depth):
    assert holds(estimate(0.08, 1, depth), materials["guests"][0]["mobility"])


@pytest.mark.slow
@pytest.mark.parametrize("held", [0.25, 0.003])
def test_a_wide_scatterers_tail_holds_its_carriers_in_a_weak_field_too(held):
    """The host has no width, and the guests have a smaller share of the carriers than of sites."""
    width = 0.11
    depth = THERMAL * math.log(held / (1 - held) * 0.7 / 0.3) - width**2 / (2 * THERMAL)
    at_rest, driven = (
        estimate(0.0, 0.3, depth, field, guest_sigma=width, precision=0.03) for field in (0, 1e5)
    )
    assert "wells" in driven.solved
    assert driven.mobility == close(at_rest.mobility, 0.08)


def test_no_guests_is_the_host_alone():
    G = host(0.08)
    ours = nxgrw.material_mobility(G, guests=0, guest_depth=0.3)
    assert ours.to_dict() == nxgrw.material_mobility(G).to_dict()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this film is too narrow")
def test_a_flight_among_rare_guests_against_a_wide_film():
    """Some carriers meet no guest, and the others wait for one, two or more releases."""
    stated = {"guests": 2e-3, "guest_depth": 0.3}
    result = nxgrw.material_transient(host(0.0, 5e7), length=100, times=[], **stated)
    film = nxgrw.slab(nxgrw.blend(host(0.0, shape=(101, 12, 12)), seed=0, **stated))
    nxgrw.set_rates(film, field=5e7)
    times = [result.quantile(share) for share in (0.3, 0.6, 0.9)]
    survival = nxgrw.transient(film, times=times, rtol=1e-3).survival
    assert survival == pytest.approx([0.7, 0.4, 0.1], abs=0.04)
    assert times[2] > 10 * times[0]


@pytest.mark.slow
def test_the_slow_tail_of_rare_guests_does_not_draw_the_kink_before_the_arrivals():
    G = nxgrw.lattice((8, 8, 8), sigma=0.05, seed=0, periodic=True)
    nxgrw.set_rates(G, field=5e7)
    options = {"length": 1000, "times": [], "true_sigma": 0.05, "precision": 0.5}
    result = nxgrw.material_transient(G, guests=1e-4, guest_depth=0.3, **options)
    assert result.quantile(0.02) < result.transit_time < result.quantile(0.5)


def test_the_result_says_what_it_assumes():
    result = estimate(0.05, 0.01, -0.2, guest_sigma=0.03)
    assert (result.guests, result.guest_depth, result.guest_sigma) == (0.01, -0.2, 0.03)
    assert "take the place, couplings and λ of molecules at random" in result.assumption
    assert "1 % of the sites, 0.2 eV above the host and 0.03 eV wide" in str(result)
    assert "without guests" in str(result)


@pytest.mark.slow
def test_guests_lie_below_the_common_species_that_carriers_prefer():
    G = blend(CUBE, 0.45, 0.05, seed=0, sigma=0.05)
    # One of its sites is four widths deep, which the formula below does not know.
    stated = {"true_sigma": 0.05, "traps": False}
    result = nxgrw.material_mobility(G, guests=1e-4, guest_depth=0.4, **stated)
    assert "depth is measured from 'guest'" in result.assumption
    alone = nxgrw.material_mobility(G, **stated)
    means = {"host": [], "guest": []}
    for site in G.nodes.values():
        means[site["species"]].append(site["energy"])
    gap = (np.mean(means["host"]) - np.mean(means["guest"])) / THERMAL
    held = (len(means["guest"]) + len(means["host"]) * math.exp(-gap)) / len(G)
    trapping = 1 + 1e-4 * math.exp(0.4 / THERMAL) / held
    assert result.mobility == close(alone.mobility / trapping, 0.05)


@pytest.mark.large
@pytest.mark.parametrize("field", [0, 1e6])
def test_at_the_percolation_threshold_there_is_a_caveat(field):
    with pytest.warns(nxgrw.ResultWarning, match="barely percolate"):
        estimate(0.0, 0.312, 0.4, field, precision=0.5)


@pytest.mark.slow
def test_rare_barriers_on_a_chain_widen_the_interval():
    G = host(0.0, shape=(50, 1, 1), couplings=(0.01, 0, 0))
    with pytest.warns(nxgrw.ResultWarning, match="block their stacks or chain"):
        result = nxgrw.material_mobility(G, guests=1e-6, guest_depth=-0.4)
    # Each guest puts two uphill hops in series with the others.
    rates = nxgrw.Marcus()(np.array([0.0, 0.4]), 0.01, 0.23, 300.0)
    truth = result.box_mobility / (1 + 2e-6 * rates[0] / rates[1])
    assert result.interval[0] < truth < result.box_mobility / 4


@pytest.mark.parametrize("traps", [3, 10])
def test_a_few_labelled_guests_get_a_caveat_that_points_to_the_options(traps):
    G = host(0.08)
    for node, depth in enumerate(np.linspace(0.25, 0.45, traps).tolist()):
        G.nodes[50 * node].update(species="dye", energy=-depth)
    nxgrw.set_rates(G)
    with pytest.warns(nxgrw.ResultWarning):
        result = nxgrw.material_mobility(G)
    assert set(result.traps) >= set(range(0, 50 * traps, 50))
    assert any(
        f"traps ({len(result.traps)})" in text and "--guest-depth" in text
        for text in result.caveats
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"guests": 5}, "1 % is 0.01"),
        ({"guests": -0.1}, "from 0 to 1"),
        ({"guests": 0.1, "guest_depth": 250}, "guest_depth is in eV"),
        ({"guests": 0.1, "guest_depth": math.nan}, "guest_depth must be a finite"),
        ({"guests": 0.1, "guest_sigma": -1}, "guest_sigma must not be negative"),
        ({"guests": 0.1, "guest_depth": 0.1, "true_sigma": 0}, "its own species"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(nxgrw.InputError, match=message):
        nxgrw.material_mobility(host(0.05, shape=(4, 4, 4)), **options)
