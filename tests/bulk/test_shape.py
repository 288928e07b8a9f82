"""Eq. (17) of docs/theory.md."""

import numpy as np
import pytest

from examples.shapes import AXES, grid
from nxgrw._bulk.anisotropy import anisotropy_of, resting_tensor
from nxgrw._graph.conversion import to_material
from nxgrw._transport.box.bulk import periodic_bulk
from tests.helpers import close


def shape(sides, couplings, steps=AXES):
    G = grid(sides, couplings, np.zeros(np.prod(sides)), steps=steps)
    bulk = periodic_bulk(to_material(G), "a test")
    return anisotropy_of(bulk, resting_tensor(bulk, np.zeros(len(G))))


def test_a_run_is_the_ratio_of_the_couplings_long():
    stacks = shape((6, 6, 6), (0.02, 4e-4, 8e-4))
    assert stacks.runs == close([6 / 50, 6, 6 / 2], 2e-3)
    assert stacks.long_axes.tolist() == [True, False, False]
    assert stacks.is_too_short
    assert stacks.copies(0, 1, 1e9).tolist() == [42, 1, 2]


def test_an_even_box_is_long_enough_and_grows_as_a_cube():
    even = shape((4, 4, 4), (0.02, 0.02, 0.015))
    assert not even.is_too_short
    assert shape((4, 4, 4), (0.02,) * 3).copies(0, 27, 1e9).tolist() == [3, 3, 3]
    assert even.copies(17, 1, 1e9).tolist() == [5, 5, 5]


def test_the_box_stops_growing_at_the_most_that_we_can_afford():
    assert shape((6, 6, 6), (0.02, 2e-6, 2e-6)).copies(0, 1, 40).tolist() == [40, 1, 1]


@pytest.mark.parametrize("step", [(1, 1, 0), (1, -1, 1), (1, 2, 0)])
def test_one_vector_of_the_cell_comes_to_lie_along_the_stacks(step):
    stacks = shape((6, 6, 6), (0.02, 2e-4, 2e-4), (step, (0, 1, 0), (0, 0, 1)))
    (along,) = stacks.cell.vectors[stacks.long_axes]
    assert np.abs(along) == pytest.approx(6 * np.abs(step))
    assert abs(np.linalg.det(stacks.cell.vectors)) == close(216, 1e-12)


def test_nothing_is_repeated_where_no_path_leads():
    chain, sheet = shape((8, 1, 1), (0.02, 0, 0)), shape((1, 6, 6), (0, 0.02, 0.02))
    assert (chain.is_chain, sheet.is_chain) == (True, False)
    assert chain.copies(0, 9, 1e9).tolist() == [9, 1, 1]
    assert sheet.copies(0, 9, 1e9).tolist() == [1, 3, 3]
