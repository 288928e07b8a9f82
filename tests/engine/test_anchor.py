import numpy as np
import pytest
import scipy.linalg

from nxgrw._engine.chains.anchor import anchor_at
from nxgrw._engine.chains.arcs import Arcs


@pytest.mark.parametrize("anchor", range(4))
def test_the_times_between_visits_to_any_anchor_give_the_occupation(anchor):
    rates = np.random.default_rng(0).uniform(0.1, 2.0, (4, 4))
    tails, heads = np.indices(rates.shape).reshape(2, -1)
    generator = rates - np.diag(rates.sum(axis=1))
    occupation = scipy.linalg.null_space(generator.T)[:, 0]

    chain, sites, supply = anchor_at(Arcs(4, tails, heads, rates.ravel()), anchor)

    matrix = np.diag(chain.total_rates()) - chain.matrix().toarray()
    times = np.linalg.solve(matrix.T, supply)
    assert times == pytest.approx(occupation[sites] / occupation[anchor], rel=1e-12)
