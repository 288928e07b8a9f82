"""The transient's smaller sets of states, and its backbone."""

import numpy as np
import pytest
import scipy

import nxgrw
from examples.shapes import grid, independent
from nxgrw._engine.proof.corrector import Stalled, StoppingCriteria
from nxgrw._engine.quantities import resolvent
from nxgrw._engine.quantities.projection import Layers
from nxgrw._engine.routes import backbone, solver
from nxgrw._engine.routes.sparse_lu import SparseLU
from nxgrw._graph.conversion import to_material
from nxgrw._transport.experiment import set_up
from tests.helpers import close, disordered

pytestmark = pytest.mark.slow


def uneven(shape=(60, 5, 5), sigma=0.1, field=5e7):
    """Its couplings scatter as a real film's do."""
    G = nxgrw.slab(grid(shape, (0.001,) * 3, independent(shape, sigma, 0), spread=1.5))
    nxgrw.set_rates(G, field=field)
    return G


def system_of(G):
    experiment = set_up(to_material(G), None, None, 1)
    system, starts = experiment.walk.start_from(experiment.sources)
    return system, np.bincount(starts, minlength=system.size) / len(starts)


def matrix_of(chain):
    return scipy.sparse.csr_array(scipy.sparse.diags_array(chain.total_rates()) - chain.matrix())


@pytest.mark.parametrize("transposed", [False, True])
def test_the_factors_solve_exactly(transposed):
    matrix = matrix_of(system_of(disordered((6, 4, 4), field=5e7))[0].chain)
    x = np.random.default_rng(0).random(matrix.shape[0])
    rhs = (matrix.T if transposed else matrix) @ x
    assert SparseLU(matrix).solve_in_place(rhs, transposed) == close(x, 1e-7)


def test_a_backbone_is_nearly_a_tree_and_converges():
    system, start = system_of(uneven())
    rates = backbone.backbone_of(system)
    assert 2 * (system.size - 1) <= rates.nnz < 2.6 * system.size
    assert scipy.sparse.csgraph.connected_components(rates)[0] == 1
    chain = system.chain.with_decay(1e8)
    exact = scipy.sparse.linalg.spsolve(matrix_of(chain).T, start)
    found = backbone.Backbone(chain, rates).solve(start, True, StoppingCriteria(1e-9))
    assert np.abs(found - exact).sum() < 1e-7 * exact.sum()


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: disordered((9, 5, 5), 0.01), "conduct alike"),
        (lambda: uneven((9, 5, 5), field=(5e7, 5e7, 0)), "detailed balance"),
    ],
)
def test_where_a_backbone_is_of_no_use(build, reason):
    with pytest.raises(Stalled, match=reason):
        backbone.backbone_of(system_of(build())[0])


def test_what_leaks_from_a_set_is_its_error():
    system, start = system_of(uneven())
    part = Layers(system, start).project(0, 8)
    assert part.system.size == 8 * 25
    whole, within = np.zeros((2, system.size))
    whole[:] = scipy.sparse.linalg.spsolve(matrix_of(system.chain.with_decay(1e8)).T, start)
    matrix = matrix_of(part.system.chain.with_decay(1e8))
    within[part.states] = scipy.sparse.linalg.spsolve(matrix.T, start[part.states])
    leak = part.forward @ within[part.states]
    assert leak > 1e-3
    assert 1e8 * np.abs(whole - within).sum() == close(leak, 1e-3)


@pytest.mark.parametrize("route", ["backbone", "stalling backbone", "aggregation", "elimination"])
@pytest.mark.parametrize("build", [uneven, lambda: uneven((400, 3, 3), 0.02, 1e8)])
@pytest.mark.filterwarnings("ignore:.*too narrow")
def test_the_curves_are_those_of_the_whole_film(route, build, monkeypatch):
    G = build()
    exact = nxgrw.transient(G, rtol=1e-9)
    monkeypatch.setattr(resolvent, "_WORTH_PROJECTING", 0)
    first = "elimination" if route == "elimination" else "aggregation"
    routes = [first] if route == "elimination" else ["backbone", first]
    monkeypatch.setattr(solver, "_routes", lambda *_: list(routes))
    if route == "aggregation":
        monkeypatch.setattr(backbone, "_MOST_ARCS", 0)
    used, shift = [], resolvent.Resolvent._shift

    def recorded(self):
        if route == "stalling backbone" and len(used) == 3 and self._backbone is not None:
            raise Stalled("as a cold film's would")
        shifted = shift(self)
        used.append((shifted.name, self._part.system.size))
        return shifted

    monkeypatch.setattr(resolvent.Resolvent, "_shift", recorded)
    result = nxgrw.transient(G, times=exact.times)
    assert (used[0][0], used[-1][0]) == (
        route.split()[-1],
        route.replace("stalling backbone", first),
    )
    assert used[0][1] < len(G) / 4
    assert np.abs(result.survival - exact.survival).max() <= result.error_estimate < 1e-6
    present = exact.survival > 1e-3
    assert result.current[present] == close(exact.current[present], 1e-3)
