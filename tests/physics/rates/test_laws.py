import math

import numpy as np
import pytest
import scipy.constants
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import nxgrw
from nxgrw.testing import material_graphs
from tests.helpers import close

BOLTZMANN = scipy.constants.k / scipy.constants.e
COSTS, COUPLINGS, LAMBDAS = np.linspace(-0.8, 0.1, 10), np.full(10, 0.01), np.full(10, 0.3)


def glauber(delta_g, coupling, reorganization, temperature):
    return coupling**2 / (1 + np.exp(delta_g / (BOLTZMANN * temperature)))


LAWS = [
    "marcus",
    "miller-abrahams",
    "marcus-levich-jortner",
    nxgrw.MarcusLevichJortner(0.02, 0.8),
    glauber,
]


@pytest.mark.parametrize("law", LAWS)
@given(material_graphs(), st.floats(100, 400), st.floats(0, 1))
def test_detailed_balance(law, G, temperature, scale):
    nxgrw.set_rates(G, law=law, temperature=temperature, field=5e7, disorder_scale=scale)
    for i, j, arc in G.edges(data=True):
        cost = scale * (G.nodes[j]["energy"] - G.nodes[i]["energy"]) - 0.05 * arc["dx"]
        assert arc["rate"] / G[j][i]["rate"] == close(
            math.exp(-cost / (BOLTZMANN * temperature)), 1e-10
        )


def test_miller_abrahams_is_flat_downhill():
    assert nxgrw.MillerAbrahams(1e13, 0.02)(COSTS, COUPLINGS, LAMBDAS, 300)[:8] == close(
        [2.5e12] * 8, 1e-14
    )


def test_jortner_becomes_marcus_without_a_quantum_mode_or_with_a_soft_one():
    marcus = nxgrw.Marcus()(COSTS, COUPLINGS, LAMBDAS, 300)
    assert nxgrw.MarcusLevichJortner(quantum_fraction=0)(COSTS, COUPLINGS, LAMBDAS, 300) == close(
        marcus, 1e-14
    )
    assert nxgrw.MarcusLevichJortner(0.002)(COSTS, COUPLINGS, LAMBDAS, 300) == close(marcus, 1e-2)


def test_jortner_is_the_textbook_sum_when_the_mode_is_frozen():
    expected = sum(
        math.exp(-0.75)
        * 0.75**n
        / math.factorial(n)
        * nxgrw.Marcus()(COSTS + 0.2 * n, COUPLINGS, LAMBDAS / 2, 100)
        for n in range(30)
    )
    assert nxgrw.MarcusLevichJortner()(COSTS, COUPLINGS, LAMBDAS, 100) == close(expected, 1e-4)


def test_the_materials_for_testing_catch_a_law_that_ignores_the_temperature():
    def at_room_temperature(delta_g, coupling, reorganization, temperature):
        return nxgrw.Marcus()(delta_g, coupling, reorganization, 300.0)

    @settings(max_examples=20, phases=[Phase.generate])
    @given(material_graphs())
    def keeps_detailed_balance(G):
        nxgrw.set_rates(G, law=at_room_temperature)
        for i, j in G.edges:
            gap = G.nodes[j]["energy"] - G.nodes[i]["energy"]
            per_ev = 1 / (8.617333e-5 * G.graph["temperature"])
            assert np.isclose(np.log(G[j][i]["rate"] / G[i][j]["rate"]), gap * per_ev)

    with pytest.raises(AssertionError):
        keeps_detailed_balance()
