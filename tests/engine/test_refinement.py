import tracemalloc

import numpy as np
import pytest

from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.proof import refinement
from nxgrw._engine.quantities.walk import Walk


def on_a_path(sites, carriers):
    tails = np.arange(sites - 1)
    arcs = Arcs(sites, tails, tails + 1, np.full(sites - 1, 2.0))
    return Walk(arcs, np.arange(sites) == sites - 1, carriers).system(carriers)


def test_judging_a_residual_takes_two_vectors_at_most():
    system = on_a_path(1000, carriers=2)
    ones = np.ones(system.size)
    tracemalloc.start()
    noise = refinement._noise(system, ones, ones, signed=False)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert noise == pytest.approx(1 / 4)
    assert peak < 2.5 * ones.nbytes


def test_judging_a_residual_leaves_the_systems_rates_as_they_are():
    system = on_a_path(5, carriers=1)
    values = np.full(system.size, 3.0)
    refinement._noise(system, values, values, signed=False)
    assert system.total_rates().tolist() == [2.0] * 4
