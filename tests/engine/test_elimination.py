"""Elimination in double-double, and the arithmetic that it rests on."""

from fractions import Fraction

import networkx as nx
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nxgrw
from nxgrw._engine.chains.doubledouble import ROUNDOFF
from nxgrw._engine.routes.elimination import factors as elimination
from nxgrw._engine.routes.elimination import fronts as planning
from nxgrw._engine.routes.elimination.arithmetic import DOUBLE_DOUBLE_ROUNDOFF, over, plus, times
from nxgrw._engine.routes.solver import SMALLEST_RTOL
from nxgrw._graph.conversion import to_material
from nxgrw._transport.experiment import set_up
from nxgrw.testing import exact_hitting_times, rate_graphs
from tests.helpers import close, disordered, exact_system, solve_exactly, within


@numba.njit
def operations(a, b):
    return plus(a, b), times(a, b), over(a, b)


def value_of(number):
    return Fraction(number.real) + Fraction(number.imag)


double_doubles = st.builds(
    lambda high, share: complex(high, high * share * ROUNDOFF),
    st.floats(1e-100, 1e100),
    st.floats(-1, 1),
)


@given(double_doubles, double_doubles)
def test_each_operation_is_within_its_unit(a, b):
    x, y = value_of(a), value_of(b)
    for result, exact in zip(operations(a, b), (x + y, x * y, x / y), strict=True):
        assert abs(value_of(result) - exact) <= Fraction(DOUBLE_DOUBLE_ROUNDOFF) * exact


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("in_blocks", [False, True])
@pytest.mark.slow
def test_double_double_leaves_only_the_last_rounding(transposed, in_blocks, monkeypatch):
    monkeypatch.setattr(elimination, "_BLOCK", 4)
    monkeypatch.setattr("nxgrw._engine.routes.elimination.fronts.ONE_FRONT", 0)
    G = disordered((11, 2, 2), 0.19, periodic=False, temperature=60, field=(2e7, 3e7, 0))
    chain = set_up(to_material(G), None, None, 1).walk.chain
    fronts = elimination.plan_elimination(chain)
    assert len(fronts.parents) > 1
    if in_blocks:
        # Every front then goes the way of the large ones.
        monkeypatch.setattr(elimination, "_SMALL_FRONT", 0)
    matrix = exact_system(G)[1]
    exact = solve_exactly(matrix.T if transposed else matrix, [Fraction(1)] * chain.size)

    def is_rounded_once(precise):
        factors = elimination.Elimination(chain, fronts, precise)
        found = factors.solve(np.ones(chain.size), transposed)
        assert all(map(within, found, exact, [factors.relative_error] * chain.size))
        return found.tolist() == list(map(float, exact))

    assert is_rounded_once(precise=True)
    assert not is_rounded_once(precise=False)


@pytest.mark.parametrize("carriers", [1, 2, 3])
@given(data=st.data())
def test_the_tightest_tolerance_holds_over_60_decades(carriers, data):
    G = data.draw(rate_graphs(carriers=carriers, decades=60, max_sites=6))
    found = nxgrw.hitting_times(G, carriers=carriers, rtol=SMALLEST_RTOL)
    assert found.error_bound <= SMALLEST_RTOL
    for state, time in exact_hitting_times(G, carriers=carriers).items():
        assert within(found[state], time, found.error_bound)


@pytest.mark.parametrize(
    ("shape", "carriers", "method"),
    [((14, 14, 14), 1, "auto"), ((12, 12, 12), 1, "elimination"), ((5, 3, 3), 2, "auto")],
)
def test_a_cold_film_is_proven_to_the_tightest_tolerance(shape, carriers, method):
    G = disordered(shape, 0.19, temperature=40)
    rough = nxgrw.time_of_flight(G, carriers=carriers)
    fine = nxgrw.time_of_flight(G, carriers=carriers, rtol=SMALLEST_RTOL, method=method)
    assert fine.error_bound <= SMALLEST_RTOL < rough.error_bound
    assert fine.tau == close(rough.tau, rough.error_bound)


def test_the_order_of_minimum_degree_leaves_a_tree_no_fill():
    tree = nx.to_scipy_sparse_array(nx.barabasi_albert_graph(300, 1, seed=0))
    links = tree.indptr.astype(np.int64), tree.indices.astype(np.uint32)
    order = planning._minimum_degree(*links)
    assert sorted(order) == list(range(300))
    # Each state is a leaf when its turn comes.
    later_neighbours = np.triu(tree.toarray()[order][:, order]).sum(axis=1)
    assert later_neighbours.max() == 1
