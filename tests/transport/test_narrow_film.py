import pytest

import nxgrw
from tests.helpers import disordered


def test_a_few_traps_decide_the_kink():
    with pytest.warns(
        nxgrw.ResultWarning, match="too narrow.*hold the carriers.*material_transient"
    ):
        nxgrw.transient(disordered((40, 4, 4), 0.12, field=5e7), rtol=1e-4)


def test_a_current_that_rises():
    G = disordered((60, 3, 3), 0.0, field=5e7)
    for i, j, arc in G.edges(data=True):
        arc["coupling"] *= 1 + (G.nodes[i]["x"] + G.nodes[j]["x"]) / 40
    nxgrw.set_rates(G, field=5e7)
    with pytest.warns(nxgrw.ResultWarning, match="too narrow.*rises"):
        assert nxgrw.transient(G).slopes[0] > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "sigma", "periodic"),
    [
        ((40, 14, 14), 0.05, (False, True, True)),
        ((14, 3, 3), 0.0, (False, True, True)),
        ((40, 4, 4), 0.12, False),
    ],
    ids=["wide", "ordered", "a wire"],
)
def test_no_warning(shape, sigma, periodic, recwarn):
    G = disordered(shape, sigma, periodic=periodic, field=5e7)
    assert nxgrw.transient(G, rtol=1e-4).transit_time
    assert not recwarn.list
