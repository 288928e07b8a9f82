"""Eqs. (36) to (40) of docs/theory.md, each against an answer that does not come from it."""

import math

import networkx as nx
import numpy as np
import pytest

import nxgrw
from examples.shapes import grid, independent
from nxgrw._bulk.photocurrent import traps
from nxgrw._bulk.photocurrent.spectrum import (
    Flight,
    Spectrum,
    fit_spectrum,
    mean_spectrum,
    spreading_length,
)
from nxgrw._bulk.photocurrent.traps import ArrivalTime
from nxgrw._bulk.plan import large_box
from nxgrw._bulk.request import Request
from nxgrw._bulk.sample import components_of, statistics_of
from nxgrw._bulk.sampling import PlantedWells
from nxgrw._bulk.supercell import repeat_cell_of
from nxgrw._bulk.wells import Wells
from nxgrw._engine.quantities import DecayingWalk, SharedPattern
from nxgrw._engine.routes.elimination.factors import plan_elimination
from nxgrw._graph.conversion import to_material
from tests.helpers import close

THERMAL = 0.025852
NO_TRAPS = Spectrum(np.zeros(0, int), np.zeros(0), math.inf)


def spectrum(release_times, delays):
    return NO_TRAPS.with_traps(np.array(release_times), np.array(delays))


def bulk_of(G, field):
    nxgrw.set_rates(G, field=field)
    return components_of(to_material(G), None).whole


@pytest.mark.parametrize("eliminates", [False, True])
@pytest.mark.parametrize("s", [1e5, 1e9, 1e12])
def test_36_kappa_is_one_over_the_transformed_current(s, eliminates, monkeypatch):
    monkeypatch.setattr(
        "nxgrw._engine.quantities.periodic.ensemble.fronts_that_pay",
        lambda chain, _: plan_elimination(chain) if eliminates else None,
    )
    shape = (8, 6, 6)
    G = grid(shape, (0.02, 0.01, 0.005), independent(shape, 0.1, 0), spread=0.5)
    field = np.array([3e7, 4e7, 0])
    bulk = bulk_of(G, field)
    generator = nxgrw.generator_matrix(G)[0].toarray()
    transformed = np.linalg.solve(s * np.eye(len(G)) - generator.T, np.full(len(G), 1 / len(G)))
    arcs = G.edges(data=True)
    current = sum(transformed[i] * a["rate"] * (0.6 * a["dx"] + 0.8 * a["dy"]) for i, _, a in arcs)

    size, tails, heads, rates = bulk.hops.arcs
    pattern = SharedPattern(bulk.hops)
    advances = bulk.vectors(tails, heads, bulk.hops.steps) @ bulk.direction
    occupation = pattern.occupation(rates, np.ones(size), 1e-6)
    walk = DecayingWalk(pattern, rates, occupation, advances, bulk.direction)
    assert s * walk.slownesses(s, walk.steady).sum() == close(1 / current, 2e-3)
    assert 1e-5 / 5e7 / walk.steady.sum() == close(nxgrw.steady_state(G).mobility, 1e-4)


def test_37_a_spectrum_is_found_again_between_the_solves():
    times = np.geomspace(1e-11, 1e-6, 40)
    delays = np.exp(-(np.log(times / 1e-8) ** 2) / 8) * 1e-9

    def slowness(s):
        return 1e-12 + (delays / (1 + np.multiply.outer(s, times))).sum(axis=-1)

    rates = np.geomspace(1e4, 1e11, 8)
    fitted = fit_spectrum(rates, slowness(rates), slowness(0.0), hop=1e-3)
    assert fitted.delays.min() >= 0
    between = np.append(0, np.geomspace(1e4, 1e10, 50))
    assert fitted.slowness(between) == close(slowness(between), 0.01)
    assert fitted.slowness(1e8j) == close(slowness(1e8j), 0.03)


def test_37_the_fit_ends_where_it_cannot_follow():
    rates = np.geomspace(1, 1e4, 5)
    assert fit_spectrum(rates, np.array([1, 1, 1, 1, 3.0]), 1.0, hop=1.0).fastest == close(
        1e3, 1e-9
    )


def test_37_it_is_kappa_that_is_averaged_and_each_box_pulls_by_its_own():
    boxes = [traps.BoxTraps(spectrum([1e-20], [delay])) for delay in (1.0, 2.0, 6.0)]
    assert mean_spectrum([box.spectrum for box in boxes]).slowness(1.0) == close(3.0, 1e-9)
    pooled = ArrivalTime(1000.0, 1.0, 0.5).pool(boxes)
    assert math.exp(-pooled.log_value) == close(3000, 0.005)
    assert pooled.influences == close([2 / 3, 1 / 3, -1], 0.02)


def test_37_faster_rates_only_shorten_the_times():
    slow = spectrum([1e-9, 1.0, 30.0], [1.0, 1.0, 1.0])
    times = [Flight(each, 50.0, 1.0).quantile(0.9) for each in (slow, slow.faster_by(1.7))]
    assert times[0] == close(1.7 * times[1], 0.005)


@pytest.mark.slow
def test_38_a_wells_release_time_is_that_of_a_lone_trap():
    """The time that a carrier spends on one trap, returns included, before it leaves for good.

    Probed all at once these 64 wells give 0.66 of it, and in groups 0.88.
    """
    field, depth = 1e7, 0.3
    film = grid((31, 25, 25), (0.01,) * 3, 0.0)
    trap = np.ravel_multi_index((15, 7, 7), (31, 25, 25)).item()
    film = nxgrw.slab(film)
    film.nodes[trap]["energy"] = -depth
    nxgrw.set_rates(film, field=field)
    alone = nxgrw.time_spent(film, sources=[trap])[trap]

    shape = (10, 10, 10)
    bulk = bulk_of(grid(shape, (0.01,) * 3, independent(shape, 0.01, 0)), field)
    sample = statistics_of(bulk, 0.0, Request())
    box = large_box(sample, repeat_cell_of(sample, None))
    places = np.rint(box.material.positions).astype(int)
    sites = np.flatnonzero((places % 5 == 0).all(axis=1))
    sites = np.random.default_rng(0).permutation(sites)
    energies, changes = np.zeros((2, box.size))
    changes[sites] = -depth / THERMAL
    planted = PlantedWells(Wells(sites, None, None, None), changes, None, box.dilute(energies))
    times, _ = traps._probe_wells(box, energies, planted, 1.0)
    assert times.mean() == close(alone, 0.05)


@pytest.mark.parametrize("drop", [0.3, 3.0, 30.0])
def test_39_the_flight_is_that_of_a_chain_with_traps_beside_it(drop):
    """Drift, diffusion, both electrodes and one kind of trap. The field drops `drop` kT in all."""
    sites, capture, release = 200, 2e-3, 1e-3
    forward, back = math.exp(drop / sites / 2), math.exp(-drop / sites / 2)
    G = nx.DiGraph()
    for k in range(sites):
        G.add_edge(k, k + 1, rate=forward)
        G.add_edge(k + 1, k, rate=back)
        G.add_edge(k, ("trap", k), rate=capture)
        G.add_edge(("trap", k), k, rate=release)
    nx.set_node_attributes(G, {n: float(n if isinstance(n, int) else n[1]) for n in G}, "x")
    velocity = forward - back
    free_and_trapped = spectrum([1e-9, 1 / release], [1 / velocity, capture / release / velocity])
    # The reflecting wall is half a hop behind the first site.
    flight = Flight(free_and_trapped, sites + 0.5, spreading_length(drop / sites, 1.0))
    times = np.array([flight.quantile(p) for p in (0.02, 0.3, 0.9)])
    direct = nxgrw.transient(G, sources=[0], sinks=[sites], times=times)
    assert 1 - direct.survival == close([0.02, 0.3, 0.9], 0.02)
    assert flight.density(times) == close(direct.density, 0.02)
    assert flight.current(times) == close(direct.current, 0.02)


@pytest.mark.parametrize("field", [1e7, 3e8])
def test_40_the_spreading_length_is_diffusion_over_drift(field):
    G = grid((3, 3, 3), (0.01,) * 3, 0.0)
    bulk = bulk_of(G, field)
    steady = nxgrw.steady_state(G)
    assert spreading_length(bulk.drive, 1.0) == close(
        steady.diffusion[0, 0] / steady.velocity[0], 1e-6
    )
