import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.constants
from hypothesis import given, settings
from hypothesis import strategies as st

import nxgrw
from nxgrw.testing import crystal_graphs
from tests.helpers import close, disordered, exact_motion, within


def test_steady_state_without_disorder():
    G = disordered((4, 4, 4), 0.0, periodic=True, field=(5e7, 2e7, 0))
    rates = np.array([arc["rate"] for arc in G[0].values()])
    steps = np.array([[arc[k] for k in ("dx", "dy", "dz")] for arc in G[0].values()])
    result = nxgrw.steady_state(G)
    assert result.velocity == pytest.approx(rates @ steps, rel=1e-12, abs=1.0)
    assert result.diffusion == pytest.approx((steps.T * rates) @ steps / 2, rel=1e-12, abs=1.0)
    assert list(result.occupation.values()) == close([1 / 64] * 64, 1e-12)


def test_steady_state_of_a_one_way_ring_is_a_renewal_process():
    holding = np.array([1.0, 0.1, 5.0])
    G = nx.DiGraph((i, (i + 1) % 3, {"rate": 1 / holding[i], "dx": 1.0}) for i in range(3))
    result = nxgrw.steady_state(G)
    assert result.velocity[0] == close(3 / holding.sum(), 1e-12)
    assert result.diffusion[0, 0] == close(9 * (holding**2).sum() / holding.sum() ** 3 / 2, 1e-12)


@pytest.mark.parametrize(
    ("temperature", "carrier_type"), [(300, "hole"), (300, "electron"), (100, "hole")]
)
def test_einstein_relation_and_boltzmann_occupation(temperature, carrier_type):
    G = nxgrw.lattice((6, 6, 6), sigma=0.19, seed=0, periodic=True, carrier_type=carrier_type)
    thermal = scipy.constants.k * temperature / scipy.constants.e
    nxgrw.set_rates(G, temperature=temperature)
    rest = nxgrw.steady_state(G)
    weights = np.exp(-np.array([e + 0.76 for _, e in G.nodes(data="energy")]) / thermal)
    assert rest.mobility is None
    assert list(rest.occupation.values()) == close(weights / weights.sum(), 1e-9)
    nxgrw.set_rates(G, temperature=temperature, field=100.0)
    assert nxgrw.steady_state(G).mobility == close(1e-14 * rest.diffusion[0, 0] / thermal, 1e-4)


def test_steady_state_of_a_bulk_that_does_not_percolate_is_at_rest():
    G = disordered((4, 4, 4), periodic=True, field=5e7)
    G.remove_nodes_from([node for node in list(G) if node not in (0, 1, 4, 16)])
    for field in (5e7, 0):
        nxgrw.set_rates(G, field=field)
        with pytest.warns(nxgrw.ResultWarning, match=r"no path.*around the cell"):
            result = nxgrw.steady_state(G)
        assert result.mobility == 0 if field else not result.mobility_tensor.any()
        assert not result.diffusion.any()


def test_steady_state_refusals():
    with pytest.raises(nxgrw.InputError, match="not periodic along x"):
        nxgrw.steady_state(disordered(field=5e7))
    G = disordered(periodic=True)
    G.add_node("lone", x=0.5, y=0.5, z=0.5)
    with pytest.warns(nxgrw.ResultWarning, match="'lone'"):
        assert nxgrw.steady_state(G).occupation["lone"] == 0
    G.add_edge(0, "lone", rate=1.0)
    with pytest.raises(nxgrw.InputError, match="'lone' is a dead end"):
        nxgrw.steady_state(G)


def from_arcs(*arcs, **attributes):
    return nx.MultiDiGraph([(i, j, {"rate": w, "dx": d}) for i, j, w, d in arcs], **attributes)


def test_a_fast_dimer_does_not_drown_the_drift():
    G = from_arcs((0, 1, 1e17, 0.5), (1, 0, 2e17, -0.5), (1, 0, 2.6, 0.5), (0, 1, 1.1, -0.5))
    assert nxgrw.steady_state(G).velocity[0] == close(2 / 15, 1e-12)


# Two images of a pair may by chance get equal rates, and then look like a copied edge.
@pytest.mark.filterwarnings("ignore:the arc .* has no way back")
@given(st.data(), st.integers(2, 6), st.sampled_from([2, 12, 30]))
def test_the_drift_is_within_its_bound(data, size, decades):
    rate = st.floats(-decades / 2, decades / 2).map(lambda exponent: 10.0**exponent)
    site, step = st.integers(0, size - 1), st.sampled_from([-1.0, -0.25, 0.5, 1.0])
    pairs = [(i, (i + 1) % size, 0.75) for i in range(size)]
    pairs += data.draw(st.lists(st.tuples(site, site, step), max_size=5))
    arcs = [(i, j, data.draw(rate), d) for i, j, d in pairs]
    arcs += [(j, i, 1.37 * data.draw(rate), -d) for i, j, d in pairs]
    G = from_arcs(*arcs, field=1.0)
    result, (velocity, diffusion) = nxgrw.steady_state(G), exact_motion(G)
    assert result.mobility_error_bound <= 1e-6
    assert within(abs(result.velocity[0]), abs(velocity), result.mobility_error_bound)
    assert result.diffusion[0, 0] == close(float(diffusion), 1e-6)


def ring_with_cluster(link, field, energies=0.0):
    sites = pd.DataFrame({"x": [*range(6), 0, 1, 0.5], "y": [0] * 6 + [1, 1, 2], "z": 0.0})
    rows = [(i, (i + 1) % 6, 0.01) for i in range(6)]
    rows += [(0, 6, link), (6, 7, 0.01), (7, 8, 0.01), (6, 8, 0.01)]
    G = nxgrw.from_pandas(
        sites.assign(energy=energies),
        pd.DataFrame(rows, columns=["i", "j", "J"]),
        box=(6, 20, 20),
        reorganization=0.2,
        units={"energy": "eV"},
    )
    nxgrw.set_rates(G, field=field)
    return G


@pytest.mark.parametrize("link", [1e-3, 1e-9, 1e-13, 1e-16, 1e-20, 1e-40, 1e-80])
@pytest.mark.parametrize("field", [1e6, 0])
def test_a_cluster_on_a_weak_link(link, field):
    G = ring_with_cluster(link, field)
    result, (velocity, diffusion) = nxgrw.steady_state(G), exact_motion(G)
    assert result.diffusion[0, 0] == close(float(diffusion), 1e-6)
    if field:
        assert within(result.velocity[0], velocity, result.mobility_error_bound)
    else:
        assert within(result.diffusion[0, 0], diffusion, result.mobility_error_bound)


@pytest.mark.parametrize("link", [1e-10, 1e-18, 1e-25, 1e-40, 1e-80])
def test_the_diffusion_grows_as_the_time_in_the_cluster(link):
    diffusion = nxgrw.steady_state(ring_with_cluster(link, 3e7)).diffusion[0, 0]
    assert diffusion * link**2 == close(5.59e7, 1e-3)


@pytest.mark.slow
@settings(max_examples=5 * settings().max_examples)
@given(
    st.floats(-100, -2),
    st.floats(3, 8.5),
    st.lists(st.floats(-0.2, 0.2), min_size=9, max_size=9) | st.just(0.0),
)
def test_a_cluster_on_any_link_in_any_field(link_exponent, field_exponent, energies):
    G = ring_with_cluster(10**link_exponent, 10**field_exponent, energies)
    result, (velocity, diffusion) = nxgrw.steady_state(G), exact_motion(G)
    assert within(result.diffusion[0, 0], diffusion, 1e-6)
    assert within(result.velocity[0], velocity, result.mobility_error_bound)


@pytest.mark.parametrize("weak", [1e-6, 1e-12, 1e-30])
@pytest.mark.parametrize("field", [100.0, 0])
def test_a_stack_of_dimers(weak, field):
    sites = pd.DataFrame({"x": [0, 0.375], "y": 0.0, "z": 0.0, "energy": [0, 0.02]})
    pairs = pd.DataFrame({"i": 0, "j": 1, "na": [0, -1], "J": [0.1, weak]})
    G = nxgrw.from_pandas(sites, pairs, box=1, reorganization=0.2)
    nxgrw.set_rates(G, field=field)
    result, (velocity, diffusion) = nxgrw.steady_state(G), exact_motion(G)
    value, exact = (result.velocity[0], velocity) if field else (result.diffusion[0, 0], diffusion)
    assert within(value, exact, result.mobility_error_bound)


@given(crystal_graphs(), st.sampled_from([(2, 1, 1), (1, 3, 2)]), st.sampled_from([0, 4e7]))
def test_a_cell_equals_its_supercell(G, copies, field):
    nxgrw.set_rates(G, field=(field, field / 3, 0))
    cell, repeated = nxgrw.steady_state(G), nxgrw.steady_state(nxgrw.repeat(G, copies))
    if field:
        assert repeated.mobility == close(cell.mobility, 2e-6)
    sizes = np.sqrt(cell.diffusion.diagonal())
    assert (np.abs(repeated.diffusion - cell.diffusion) <= 2e-6 * np.outer(sizes, sizes)).all()


@pytest.mark.parametrize("field", [0, 5e7])
def test_iteration_agrees_with_elimination(field, monkeypatch):
    G = disordered((10, 9, 9), 0.19, periodic=True, field=field)
    direct = nxgrw.steady_state(G, rtol=1e-9)
    monkeypatch.setattr("nxgrw._engine.routes.solver._routes", lambda *_: ["aggregation"])
    result = nxgrw.steady_state(G)
    bound = result.mobility_error_bound + direct.mobility_error_bound
    assert result.diffusion.diagonal() == close(
        direct.diffusion.diagonal(), 1e-6 if field else bound
    )
    assert result.velocity[0] == close(direct.velocity[0], bound)


@pytest.mark.slow
def test_a_cold_real_film(thiophene):
    G = nxgrw.read_votca(thiophene, carrier_type="electron")
    mobilities = []
    for field in (1e7, 1.0, 0):
        nxgrw.set_rates(G, temperature=100, field=field)
        result = nxgrw.steady_state(G)
        assert result.mobility_error_bound <= 1e-6
        mobilities.append(result.mobility or result.mobility_tensor[0, 0])
    assert mobilities[1] == close(mobilities[2], 1e-5)


def test_vectors_that_a_file_has_rounded_add_no_diffusion():
    G = disordered((4, 4, 4), 0.19, periodic=True, temperature=150)
    exact, random = nxgrw.steady_state(G).mobility_tensor, np.random.default_rng(0)
    for *_, arc in G.edges(data=True):
        arc["dx"] += random.uniform(-5e-4, 5e-4)
    assert nxgrw.steady_state(G).mobility_tensor == close(exact, 1e-9)


def test_a_field_that_the_rates_do_not_feel():
    G = disordered((3, 3, 3), 0.0, periodic=True)
    G.graph.update(field_x=1e7, law="own")
    with pytest.warns(nxgrw.ResultWarning, match="as if there were no field"):
        assert nxgrw.steady_state(G).mobility == 0


@pytest.mark.parametrize("density", [None, 0.1])
def test_a_field_that_rounding_would_blur_is_refused(density):
    with pytest.raises(nxgrw.InputError, match="with a field of 0, mobility_tensor"):
        nxgrw.steady_state(disordered(periodic=True, field=1e-4), density=density)
