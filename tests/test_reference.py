"""Against times that were computed independently."""

import numpy as np
import pytest

import nxgrw
from nxgrw._physics.energies.disorder import Disorder
from nxgrw._physics.lattice import build_lattice
from nxgrw._physics.rates.computing import with_rates
from nxgrw._transport.experiment import set_up
from nxgrw._transport.flight import time_of_flight
from tests.helpers import close


def marcus_with_ten_digit_constants(delta_g, coupling, reorganization, temperature):
    """The references use k and ħ cut to ten digits, which moves a cold time by 1e-9."""
    width = 4 * reorganization * 8.617333262e-5 * temperature
    prefactor = 2 * np.pi / 6.582119569e-16 * coupling**2 / np.sqrt(np.pi * width)
    return prefactor * np.exp(-((delta_g + reorganization) ** 2) / width)


@pytest.mark.parametrize(
    "number",
    [
        *range(13),
        *(pytest.param(n, marks=pytest.mark.slow) for n in (13, 14, 15)),
        *(pytest.param(n, marks=pytest.mark.large) for n in (16, 17, 18)),
    ],
)
def test_lattice(reference, number):
    assert len(reference["lattice"]) == 19
    case = reference["lattice"][number]
    carriers = case["carriers"]
    lattice = build_lattice(case["shape"], Disorder(case["sigma"]), case["seed"])
    material = with_rates(
        lattice, case["temperature"], case["field"], marcus_with_ten_digit_constants
    )
    result = time_of_flight(set_up(material, None, None, carriers), 1e-10, "auto")
    first = time_of_flight(set_up(material, range(carriers), None, carriers), 1e-6, "auto")
    assert result.error_bound <= 1e-10
    assert result.tau == close(case["tau"], case["accuracy"] + result.error_bound)
    assert result.tau_mean == close(case["tau_mean"], case["accuracy"] + result.error_bound)
    assert first.tau == close(case["tau_first"], case["accuracy"] + first.error_bound)


def test_scipys_constants_move_the_coldest_case_by_under_1e_8(reference):
    case = next(case for case in reference["lattice"] if case["temperature"] == 77)
    G = nxgrw.lattice(case["shape"], sigma=case["sigma"], seed=case["seed"])
    nxgrw.set_rates(G, temperature=77)
    assert nxgrw.time_of_flight(G).tau == close(case["tau"], 1e-8)


@pytest.mark.parametrize(
    "number", [0, 1, 3, 4, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 5))]
)
def test_film(reference, thiophene, number):
    case = reference["thiophene"][number]
    G = nxgrw.slab(nxgrw.read_votca(thiophene, carrier_type=case["carrier"]))
    nxgrw.set_rates(G, field=case["field"])
    result = nxgrw.time_of_flight(G, carriers=case["carriers"])
    assert (result.sources, result.sinks) == (case["sources"], case["sinks"])
    assert result.length == close(case["length"], 1e-9)
    assert (result.tau, result.tau_mean) == close((case["tau"], case["tau_mean"]), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("carrier", "mobility"), [("hole", 6.6034e-8), ("electron", 4.2651e-6)])
def test_film_steady_state(thiophene, carrier, mobility):
    G = nxgrw.read_votca(thiophene, carrier_type=carrier)
    nxgrw.set_rates(G, field=(1e8, 0, 0))
    assert nxgrw.steady_state(G).mobility == close(mobility, 2e-5)
