import math

import numpy as np
import pytest

import nxgrw
from examples.shapes import grid, independent, polymer
from nxgrw._bulk.anisotropy import run_over_width
from nxgrw._graph.conversion import to_material
from tests.helpers import close

CUBE = (10, 10, 10)


def run_of(G, has_stacks=False):
    return run_over_width(to_material(G), has_stacks)


def stacks(ratio):
    return grid(CUBE, (0.05, 0.05 / ratio, 0.05 / ratio), np.zeros(1000))


def test_a_run_ends_where_a_carrier_changes_to_another_strand():
    # Along is 64 times quicker than each of four ways across, which allows √16 steps.
    assert run_of(stacks(7.99)) == close(0.4, 1e-9)
    assert run_of(stacks(7.99), has_stacks=True) == 0
    assert run_of(stacks(3)) == 0


def test_a_run_ends_with_its_strand():
    G = stacks(100)
    for tail, head, arc in G.edges(data=True):
        if {G.nodes[tail]["x"] % 5, G.nodes[head]["x"] % 5} == {0, 4}:
            arc["coupling"] = 0.0005
    nxgrw.set_rates(G)
    expected = math.sqrt(np.mean(np.arange(5) ** 2)) / 10
    assert run_of(G) == close(expected, 1e-9)
    assert run_of(G, has_stacks=True) == close(expected, 1e-9)


@pytest.mark.parametrize("sigma", [0, 0.05])
@pytest.mark.parametrize("is_rod", [False, True])
def test_a_stiff_polymer_gets_a_caveat(sigma, is_rod):
    with pytest.warns(nxgrw.ResultWarning) as warned:
        result = nxgrw.material_mobility(polymer(CUBE, sigma, 0, is_rod=is_rod), true_sigma=sigma)
    assert any("run along chains" in str(warning.message) for warning in warned)
    # Films of 36³ are up to four times as fast.
    assert 4 * result.mobility < result.interval[1] < math.inf


def test_short_chains_and_uneven_couplings_get_none():
    uneven = grid(CUBE, (1e-4,) * 3, independent(CUBE, 0.05, 0), spread=2.0)
    assert run_of(uneven) < 0.1
    assert not nxgrw.material_mobility(polymer(CUBE, 0.05, 0, longest=4), true_sigma=0.05).caveats
