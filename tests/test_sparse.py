import itertools
from fractions import Fraction

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import nxgrw
from nxgrw._engine.chains.arcs import Arcs
from nxgrw._engine.proof.system import System
from nxgrw._engine.quantities.walk import Walk
from nxgrw.testing import exact_hitting_times, rate_graphs
from tests.helpers import close, exact_system, with_role, within

RATES = scipy.sparse.csr_array([[0, 2.0, 0], [1.0, 0, 4.0], [0, 0, 0]])
LAST = [False, False, True]


def walk_of(G, carriers=1):
    rates = nxgrw.rate_matrix(G)[0].tocoo()
    sinks = np.isin(list(G), with_role(G, "sink"))
    return Walk(Arcs(len(G), rates.row, rates.col, rates.data), sinks, carriers)


@given(st.data(), st.integers(2, 3))
def test_states_come_in_the_order_of_combinations(data, carriers):
    G = data.draw(rate_graphs(carriers=carriers))
    rates, nodes = nxgrw.rate_matrix(G)
    sinks = np.arange(len(G)) == data.draw(st.integers(0, len(G) - 1))
    result = nxgrw.sparse.hitting_times(rates, sinks, carriers=carriers)
    exact = exact_hitting_times(G, np.flatnonzero(sinks).tolist(), carriers=carriers)
    states = itertools.combinations(np.array(nodes)[~sinks].tolist(), carriers)
    for time, state in zip(result.times, states, strict=True):
        assert within(time, exact[frozenset(state)], result.error_bound)


@given(rate_graphs(decades=30), st.booleans(), st.integers(0, 100))
def test_the_residual_majorant_is_never_below_the_exact_residual(G, transposed, seed):
    walk = walk_of(G)
    system, random = System(walk.chain, walk.stuck), np.random.default_rng(seed)
    matrix = exact_system(G)[1]
    x = 10 ** random.uniform(-3, 3, system.size)
    low = x * random.uniform(-1e-16, 1e-16, system.size)
    image = (matrix.T if transposed else matrix) @ [
        Fraction(a) + Fraction(b) for a, b in zip(x, low, strict=True)
    ]
    # With this right-hand side nearly everything cancels.
    rhs = image.astype(float)
    majorant = system.residual(rhs, x, low, transposed).majorant
    for bound, b, exact in zip(majorant, rhs, image, strict=True):
        assert abs(Fraction(b) - exact) <= bound <= 1e-15 * abs(b) + 1e-9


@given(st.data(), st.integers(1, 3))
def test_dead_ends_found_by_flow_are_those_of_the_state_graph(data, carriers):
    G = data.draw(rate_graphs(carriers=carriers, connected=False))
    sources = with_role(G, "source")
    exact = exact_hitting_times(G, carriers=carriers)
    starts = sources if carriers == 1 else map(frozenset, itertools.combinations(sources, carriers))
    infinite = any(exact[start] == np.inf for start in starts)
    assert (walk_of(G, carriers).dead_end(np.array(sources), carriers) is not None) == infinite


def test_the_diagonal_is_ignored_and_the_input_unchanged():
    generator = scipy.sparse.csr_array(RATES - scipy.sparse.diags_array(RATES.sum(axis=1)))
    before = generator.copy()
    assert nxgrw.sparse.hitting_times(generator, LAST).times == pytest.approx([0.875, 0.375, 0])
    assert (generator != before).nnz == 0


def test_all_sinks_and_no_free_states():
    assert nxgrw.sparse.hitting_times(RATES, [True] * 3).times.tolist() == [0, 0, 0]
    assert nxgrw.sparse.hitting_times(RATES, LAST, carriers=3).times.size == 0


@pytest.mark.parametrize(
    ("rates", "sinks", "options", "message"),
    [
        (-RATES, LAST, {}, "from site 0 to 1 is -2"),
        (RATES * np.nan, LAST, {}, "nan"),
        (RATES[:2], LAST, {}, "square"),
        ("rates", LAST, {}, "sparse array"),
        (RATES, [2], {}, "boolean mask"),
        (RATES, [False] * 3, {}, "no sinks"),
        (RATES, LAST, {"carriers": 0}, "carriers"),
        (RATES, LAST, {"carriers": 4}, "do not fit"),
        (RATES, LAST, {"rtol": 1e-20}, "rtol"),
        (RATES, LAST, {"method": "lu"}, "method"),
    ],
)
def test_refusals(rates, sinks, options, message):
    with pytest.raises(nxgrw.InputError, match=message):
        nxgrw.sparse.hitting_times(rates, sinks, **options)


def test_a_generator_whose_columns_sum_to_zero_is_refused(cases):
    generator = scipy.io.mmread(cases / "chains" / "column_generator.mtx")
    sinks = np.array([False, False, True])
    with pytest.raises(nxgrw.InputError, match=r"transpose, rates\.T"):
        nxgrw.sparse.hitting_times(generator, sinks)
    assert nxgrw.sparse.hitting_times(generator.T, sinks).times[0] == close(1.25, 1e-9)
